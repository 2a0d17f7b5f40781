"""The files or sheets beside a generator table, in which PyPSA and pandapower say more about its units."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import accumulate, chain, islice, repeat
from pathlib import Path

from ...base.errors import InputError, listing
from ...base.text import located
from ...files.tables import TABLES
from ...files.tables.cells import Row, computed, spaced
from ...files.tables.numbers import decimal_mark, readings
from ...files.tables.read import is_workbook, table_readings
from ..dispatch import Point
from .held import EMPTY, PIECEWISE
from .rows import GeneratorTable
from .words import letters

# By the letters of PyPSA's attributes. Excel cuts the title of a sheet off after 31 characters.
_FIELDS = {"marginalcost": "c1", "marginalcostquadr[a-z]*": "c2", "standbycost": "standby", "pset": "pset"}
_CURVE = re.compile(r"marginalcost(pw|piece[a-z]*)")
_READ = re.compile("|".join((*_FIELDS, _CURVE.pattern, "pminpu", "pmaxpu")))
_PYPSA_PARTS = ("storageunits", "stores", "links", "processes", "globalconstraints", "loads", "loadspset")
_PANDAPOWER_PARTS = ("gen", "sgen", "extgrid", "storage", "load", "dcline", "pwlcost")

Series = dict[str, list[float]]
"""Each unit's numbers, with NaN for an empty cell."""


@dataclass(frozen=True)
class Curve:
    """The cost of a MWh up to each share of the capacity, from the share before it."""

    place: str
    shares: list[float]
    slopes: list[float]

    def points(self, capacity: float) -> list[Point]:
        outputs = [share * capacity for share in self.shares]
        steps = (
            (right - left) * slope for left, right, slope in zip(outputs, outputs[1:], self.slopes[1:], strict=False)
        )
        return list(zip(outputs, accumulate(steps, initial=0.0), strict=True))


@dataclass
class Beside:
    """By the units' names. `values` take the place of the table's cells."""

    values: dict[str, dict[str, float]] = field(default_factory=dict)
    curves: dict[str, Curve] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Part:
    """`word` has the letters of its name, after the table's own if it `is_series`."""

    place: str
    word: str
    is_series: bool
    rows: Callable[[], list[Row]]
    decimal: str | None = None

    def series(self, units: Collection[str], rows: list[Row] | None = None) -> Series:
        """A column for each unit, after that of the snapshots. `rows` are its own, unless they are given."""
        header, *body = rows or self.rows() or [Row("", [])]
        columns = {spaced(name): index for index, name in enumerate(header.texts) if spaced(name) in units}
        cells = ((row.place, row.cell(index)) for row in body for index in columns.values())
        texts = ((place, cell) for place, cell in cells if isinstance(cell, str))
        mark = self.decimal or decimal_mark(texts, comma_separated=True)
        return {name: [_number(row, index, mark) for row in body] for name, index in columns.items()}


def read_beside(
    path: Path, table: GeneratorTable, units: Mapping[str, float], encoding: str | None, decimal: str | None
) -> Beside:
    """What gives a unit's cost or holds it is honoured or refused. Any other part of the model is noted.

    `units` has the p_max_pu of each unit in service.
    """
    header, beside, read, unread = table.header, Beside(), [], []
    known = _PYPSA_PARTS if header.is_pypsa else _PANDAPOWER_PARTS if header.find("maxpmw") else ()
    parts = [
        replace(part, decimal=decimal) for part in _parts(path, table, encoding) if part.is_series or part.word in known
    ]
    for part in parts:
        with located(part.place):
            if _take(part, units, beside):
                read.append(part.place)
            elif known or part.word in ("pminpu", "pmaxpu"):
                unread.append(part.place)
    _refuse_pinning({part.word: part for part in parts if part.is_series}, units)
    beside.notes += [f"Costs or set points were read from {listing(read)}."] if read else []
    beside.notes += (
        [f"These tables beside the generators are not read with them: {listing(unread, 20)}."] if unread else []
    )
    return beside


def files_beside(path: Path) -> list[Path]:
    """Those that, by their names, may give the units of this table a cost or hold them."""
    parts = {file: _part(file.name, file.stem, [path.stem, "generators"], list) for file in _other_tables(path)}
    return [
        file
        for file, part in parts.items()
        if (_READ.fullmatch(part.word) if part.is_series else part.word == "pwlcost")
    ]


def _other_tables(path: Path) -> list[Path]:
    return sorted(each for each in path.parent.glob("*") if each.suffix.lower() in TABLES and each.name != path.name)


def _parts(path: Path, table: GeneratorTable, encoding: str | None) -> Iterator[_Part]:
    files = _other_tables(path)
    # A table that has been renamed still has its series under PyPSA's name.
    is_renamed = table.header.is_pypsa and all(each.stem.lower() != "generators" for each in files)
    prefixes = [path.stem, *(["generators"] if is_renamed else [])]
    for file in files:
        yield _part(file.name, file.stem, prefixes, partial(_file_rows, file, encoding))
    if is_workbook(path):
        from ...files.tables.workbooks import workbook_sheets

        for title, rows in workbook_sheets(path, hidden=True).items():
            if title != table.sheet:
                yield _part(f"sheet {title!r}", title, [table.sheet, "generators"], partial(list, rows))


def _part(place: str, name: str, prefixes: list[str], rows: Callable[[], list[Row]]) -> _Part:
    prefix = next((f"{each}-" for each in prefixes if name.lower().startswith(f"{each.lower()}-")), "")
    return _Part(place, letters(name[len(prefix) :]), bool(prefix), cache(lambda: _filled(rows())))


def _file_rows(file: Path, encoding: str | None) -> list[Row]:
    """Under the separator that cuts the first rows into the most cells."""
    found = [rows for key, rows in table_readings(file, encoding).items() if key != " " or is_workbook(file)]
    heads = [list(islice(rows, 3)) for rows in found]
    best = max(range(len(found)), key=lambda k: max((len(row.cells) for row in heads[k]), default=0), default=None)
    return [] if best is None else list(chain(heads[best], found[best]))


def _filled(rows: list[Row]) -> list[Row]:
    for row in rows:
        if row.fault:
            raise InputError(f"{row.place}: {row.fault}")
    return [row for row in rows if any(row.texts[1:]) or re.match(r"\d", row.text(0))]


def _take(part: _Part, units: Collection[str], beside: Beside) -> bool:
    if part.word == "pwlcost" and len(part.rows()) > 1:
        raise InputError(PIECEWISE)
    if part.is_series and _CURVE.fullmatch(part.word):
        curves = _curves(part, units)
        beside.curves |= curves
        return bool(curves)
    target = next((target for words, target in _FIELDS.items() if re.fullmatch(words, part.word)), None)
    if not (part.is_series and target):
        return False
    series = {name: each for name, each in part.series(units).items() if not all(map(math.isnan, each))}
    for name, numbers in series.items():
        if any(number != numbers[0] for number in numbers):
            raise InputError(
                f"its value for {name!r} changes with time, and a dispatch has one; keep the row of the moment that "
                "you mean, or put that value in the table and take this series away"
            )
        beside.values.setdefault(name, {})[target] = numbers[0]
    return bool(series)


def _number(row: Row, index: int, mark: str) -> float:
    if isinstance(cell := computed(row.cell(index)), float):
        return cell
    if cell.lower() not in EMPTY and mark not in readings(cell):
        raise InputError(f"{row.place}: {cell!r:.40} is not a number; write it like 1234{mark}5")
    return readings(cell).get(mark, math.nan)


def _curves(part: _Part, units: Collection[str]) -> dict[str, Curve]:
    """In a file the attributes are a second header. In a workbook they are the second column."""
    rows, attributes = part.rows(), ("p_pu", "marginal_cost")
    if len(rows) < 2:
        return {}
    if rows[0].text(1) == "attribute":
        shares, slopes = (
            part.series(units, [rows[0], *(row for row in rows if row.text(1) == each)]) for each in attributes
        )
    elif rows[1].text(0) == "attribute":
        headers = ([name * (rows[1].text(k) == each) for k, name in enumerate(rows[0].texts)] for each in attributes)
        shares, slopes = (part.series(units, [Row("", list(names)), *rows[2:]]) for names in headers)
    else:
        raise InputError("this is not a cost curve as PyPSA writes it; export the network again")
    curves = {}
    for name in shares | slopes:
        if not shares.get(name) or len(shares[name]) != len(slopes.get(name, ())):
            raise InputError(f"the curve of {name!r} needs a p_pu and a marginal_cost for each point; add them")
        pairs = [pair for pair in zip(shares[name], slopes[name], strict=True) if not math.isnan(sum(pair))]
        if pairs:
            curves[name] = Curve(part.place, *map(list, zip(*pairs, strict=True)))
    return curves


def _refuse_pinning(series: dict[str, _Part], units: Mapping[str, float]) -> None:
    """PyPSA's users also hold a unit by giving it a least output that is its greatest."""
    if "pminpu" not in series:
        return
    with located(series["pminpu"].place):
        floors = series["pminpu"].series(units)
        ceilings = series["pmaxpu"].series(floors) if "pmaxpu" in series else {}
        for name, least in floors.items():
            if any(
                low and low >= high for low, high in zip(least, ceilings.get(name) or repeat(units[name]), strict=False)
            ):
                raise InputError(
                    f"it holds {name!r} at its greatest output, and series of limits are not read; put the limits of "
                    "the moment that you mean in the table, and take this series away"
                )
