"""Units that a table holds at one output, as pandapower and PyPSA do, and what else in it may bind a unit."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from ...base.errors import InputError
from ...base.text import located
from ...files.tables.cells import Row, computed
from ...files.tables.numbers import readings
from .header import Header
from .status import is_on
from .words import Column, stated_unit, stem

_SET_POINT = re.compile(r"(pset|pfix(ed)?|fixed(p|output|power|generation|dispatch))([kmg]w)?")
EMPTY = ("", "nan", "na", "n/a", "<na>", "none", "null", "-")
PIECEWISE = "the piecewise-linear costs of pandapower are not read; export the grid with its to_mpc, and give that case"


@dataclass
class Held:
    """`places` are those of the rows that are held, and `columns` has `pset` and any `scaling` of it.

    pandapower takes no heed of the limits of such a unit, and needs no cost for it. That is `is_bare`.
    """

    places: set[str] = field(default_factory=set)
    columns: dict[str, Column] = field(default_factory=dict)
    is_bare: bool = False


def held_units(header: Header, rows: list[Row], is_own_unit: bool) -> Held:
    """`is_own_unit` says that the table is an agent's new data about itself."""
    _refuse_other_ties(header, rows)
    if header.stated.get("pset") == "":
        return Held()
    stated = header.stated_column("pset") if "pset" in header.stated else None
    is_sgen = bool(header.find("qmvar") or header.find("currentsource")) and not header.find("vmpu")
    if header.find("controllable") or (is_sgen and header.find("maxpmw") and header.find("pmw")):
        return _not_controllable(header, rows, stated or header.find("pmw"), is_sgen)
    found = (Column(k) for k, heading in enumerate(header.headings) if _SET_POINT.fullmatch(stem(heading)[0]))
    if not (column := stated or next(found, None)):
        return Held()
    places = {row.place for row in rows if _text(row, column)}
    if places and len(places) == len(rows) and not (stated or is_own_unit):
        # Before its version 1, PyPSA wrote a 0 for none, and kept to p_set only in a power flow.
        heading = header.headings[column.index]
        cause = f"every unit has a {heading!r}, which would leave nothing to dispatch"
        raise header.refusal(cause, "Empty it for the units that are free, or if it holds none", pset="")
    return Held(places, {"pset": _with_unit(header, column)}) if places else Held()


def _not_controllable(header: Header, rows: list[Row], output: Column | None, is_sgen: bool) -> Held:
    """By default pandapower dispatches a gen and holds an sgen. It scales the output only of the latter."""
    switch, places = header.find("controllable"), set()
    for row in rows:
        text = _text(row, switch)
        if (is_free := is_on(text, inverted=False) if text else not is_sgen) is None:
            raise InputError(f"{row.place}: controllable is {text!r:.40}; write True or False")
        places.update([] if is_free else [row.place])
    if not places:
        return Held()
    if output is None:
        cause = f"a unit is not controllable ({min(places)}), but no column p_mw has its output"
        raise header.refusal(cause, 'Name that column ("" dispatches every unit)', pset="...")
    columns, scaling = {"pset": _with_unit(header, output)}, header.find("scaling")
    if scaling and is_sgen:
        columns["scaling"] = scaling
    elif scaling and not header.find("vmpu"):
        for row in rows:
            if row.place in places and _value(header, row, "scaling", 1.0) != 1:
                raise InputError(
                    f"{row.place}: scaling counts for pandapower's sgen but not for its gen, and this table may be "
                    "either; put the unit's output in p_mw, and 1 in scaling"
                )
    return Held(places, columns, is_bare=True)


def _with_unit(header: Header, column: Column) -> Column:
    return Column(column.index, stated_unit("pmax", header.headings[column.index]))


def _text(row: Row, column: Column | None) -> str:
    with located(row.place):
        text = computed(row.text(column.index)) if column else ""
    return "" if text.lower() in EMPTY else text


def _value(header: Header, row: Row, word: str, default: float) -> float:
    """Roughly, since the decimal mark is not known yet. A switch is 1 or 0, and any other text is NaN."""
    if not (text := _text(row, header.find(word))):
        return default
    if values := readings(text):
        return min(values.values(), key=abs)
    return math.nan if (switch := is_on(text, inverted=False)) is None else float(switch)


def is_committable(header: Header, row: Row) -> bool:
    return _value(header, row, "committable", 0.0) == 1


Values = Callable[[str, float], float]
_OVER_TIME = "binds the unit over time, and each stage is solved by itself; put what holds in its limits"
_TIES: dict[str, tuple[Callable[[Values], bool], str]] = {
    "e_sum_min": (
        lambda value: not value("esummin", -math.inf) <= (0 if value("pminpu", 0) >= 0 else -math.inf),
        _OVER_TIME,
    ),
    "e_sum_max": (lambda value: value("esummax", math.inf) != math.inf, _OVER_TIME),
    "p_init": (
        lambda value: (
            math.isfinite(value("pinit", math.inf)) and min(value("ramplimitup", 2), value("ramplimitdown", 2)) < 1
        ),
        f"with a ramp limit {_OVER_TIME}",
    ),
    "min_down_time": (
        lambda value: value("committable", 0) == 1 and 0 < value("downtimebefore", 0) < value("mindowntime", 0),
        _OVER_TIME,
    ),
    "maintainable": (lambda value: value("maintainable", 0) == 1, _OVER_TIME),
    "p_nom_set": (
        lambda value: value("pnomextendable", 0) == 1 and value("pnomset", value("pnom", 0)) != value("pnom", 0),
        "gives the unit another capacity; put that in p_nom",
    ),
}


def _refuse_other_ties(header: Header, rows: list[Row]) -> None:
    ties = {heading: tie for heading, tie in _TIES.items() if header.find(heading.replace("_", ""))}
    points = header.find("points")
    for row in rows:
        for heading, (binds, cause) in ties.items():
            if binds(partial(_value, header, row)):
                raise InputError(f"{row.place}: {heading} {cause}, and remove that column")
        if _text(row, points).startswith("[["):
            raise InputError(f"{row.place}: {PIECEWISE}")
