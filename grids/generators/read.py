"""Generator tables, as people and other tools save them: a row for each unit, with its cost and its limits."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...base.errors import InputError, listing
from ...files.tables.cells import Cell, Row, Uncomputed, computed, is_error
from ...files.tables.numbers import decimal_mark, readings
from ...files.text import guess_notes, is_guessed, located, read_bytes
from ...problems.model.problem import Problem
from ..dispatch import Generator, check_limits, dispatch_problem, idle, polynomial_cost
from .dialects import PYPSA_DEFAULTS, heat_rate_columns, heat_rate_cost, pypsa_notes, with_shares
from .header import OWN_FIELDS, Header
from .rows import Columns, GeneratorTable, check_widths, data_rows, find_table, has_digits
from .status import read_statuses
from .units import NUMBERS, parsed_unit, unit_factors
from .words import Column, letters

_OTHER_UNIT = re.compile(r"\b(?:[kG]Wh?|(?:kilo|giga)watts?|p\.u\b\.?|pu|per[ -]unit)(?!\w)", re.IGNORECASE)
# A first column under such a heading has the names, if its cells are text and all differ.
_INDEX_HEADINGS = ("", "unnamed0", "index", "label", "station", "technology", "tech", "source")
_ABSENT = dict.fromkeys(NUMBERS, 0.0) | {"pmax": math.inf}


def read_generators(
    path: Path,
    demand: float | None,
    encoding: str | None,
    decimal: str | None,
    stated: Mapping[str, str],
    members: Collection[str],
) -> Problem:
    """`stated` is problem.columns. `members` are the agents of a run for which this is new data."""
    table = find_table(path, encoding, stated)
    header = table.header
    with located(header.row.place):
        columns = header.columns(table.sample) | (heat_rate_columns(header) if header.has_heat_rates else {})
    left_out: list[str] = []
    rows = data_rows(table, columns, left_out)
    factors = _take_units(table, columns, rows)
    if not rows:
        raise InputError(f"{header.row.place}: no generators follow the header; add a row for each")
    check_widths(table, rows, columns)
    columns = _with_names(header, columns, rows)

    used = {column.index for column in columns.values()}
    statuses = read_statuses(header, columns.get("status"), used, rows)
    notes = [*left_out, *_comment_note(table, columns), *statuses.notes]
    names = _names(header, columns.get("name"), rows, members, notes)
    notes += guess_notes(path, encoding, "problem.encoding", {name: f"{place}: " for place, name in names.items()})
    running, off = [row for row in rows if row.place not in statuses.off], [names[each] for each in statuses.off]
    generators = _Numbers(table, columns, factors, running, decimal).generators(names)
    if not (generators := generators or [idle(name) for name in sorted(off) if name in members]):
        raise InputError(f"no generator is in service; switch one on, or to ignore that, {header.line(status='')}")
    if demand is None:
        low, high = sum(unit.pmin for unit in generators), sum(unit.pmax for unit in generators)
        raise InputError(
            "a generator table does not say what the demand is; give it in MW, as in --set problem.demand=4242 "
            f"(these generators can make {low:,.10g} to {high:,.10g} MW)"
        )
    if off := [names[row.place] for row in rows if row.place in statuses.off]:
        notes.append(f"Generators out of service are left out: {listing(off)}.")
    notes += _reading_notes(header, columns) + _column_notes(header.headings, used | statuses.used, factors)
    notes += pypsa_notes(header, running, path) if header.is_pypsa else []
    former = left_out + _column_notes(_undecoded(header.headings, path, encoding), used, factors)
    return dispatch_problem(generators, demand, notes, off, former)


def _undecoded(headings: list[str], path: Path, encoding: str | None) -> list[str]:
    """The former notes have the bytes of a heading that is not UTF-8."""
    if all(map(str.isascii, headings)) or not is_guessed(path, encoding):
        return headings
    data = read_bytes(path)
    found = (re.search(re.escape(each.encode("cp1252", "replace")).replace(rb"\?", b"."), data) for each in headings)
    return [raw[0].decode(errors="surrogateescape") if raw else each for raw, each in zip(found, headings, strict=True)]


def _take_units(table: GeneratorTable, columns: dict[str, Column], rows: list[Row]) -> dict[str, float]:
    """Each field's factor to MW. A row of units under the header moves from `rows` into `columns`."""
    units = {field: columns[field].unit for field in NUMBERS if field in columns}
    place = table.header.row.place
    if rows and not has_digits(rows[0], columns):
        below = {field: rows[0].text(columns[field].index) for field in units}
        said = {field: text for field, text in below.items() if text.strip("-")}
        agrees = all(
            parsed_unit(field, said[field]) == parsed_unit(field, units[field]) for field in said if units[field]
        )
        if any(below.values()) and agrees:
            units, place = units | said, rows.pop(0).place
            columns |= {field: replace(columns[field], unit=unit) for field, unit in said.items()}
    mentions = [found[0] for row in table.remarks for text in row.texts if (found := _OTHER_UNIT.search(text))]
    used = {column.index for column in columns.values()}
    extra = (text for row in (table.header.row, *rows) for index, text in enumerate(row.texts) if index not in used)
    mentions += [text for text in extra if _OTHER_UNIT.fullmatch(text.strip("()[]"))]
    with located(place):
        return unit_factors(units, mentions[0] if mentions else "")


def _with_names(header: Header, columns: Columns, rows: list[Row]) -> dict[str, Column]:
    """pandas writes a table's index as a first column without a heading, and pandapower may leave all names empty."""
    others = {field: column for field, column in columns.items() if field != "name"}
    if "name" in columns:
        return dict(columns) if any(row.text(columns["name"].index) for row in rows) else others
    is_index = letters(header.headings[0]) in _INDEX_HEADINGS and "name" not in header.stated
    labels = {row.text(0) for row in rows}
    is_text = len(labels) == len(rows) and all(label and not readings(label) for label in labels)
    return others | ({"name": Column(0)} if is_index and is_text else {})


def _names(
    header: Header, column: Column | None, rows: list[Row], members: Collection[str], notes: list[str]
) -> dict[str, str]:
    """By the rows' places. An agent's own table of one row need not repeat its name."""
    if column is None:
        names = list(members) if len(members) == len(rows) == 1 else [f"gen{k + 1}" for k in range(len(rows))]
        notes.append(f"The table has no names, so the units are named by their rows, from {names[0]}.")
        return {row.place: name for row, name in zip(rows, names, strict=True)}
    places: dict[str, str] = {}
    for row in rows:
        with located(row.place):
            name = computed(row.text(column.index))
            if not name or is_error(name):
                raise InputError(f"the name is {name or 'empty'}; give every generator one")
            if places.setdefault(name, row.place) != row.place:
                raise InputError(
                    f"the name {name!r} is already used ({places[name]}); give every generator its own, "
                    f"or to name them by their rows, {header.line(name='')}"
                )
    return {place: name for name, place in places.items()}


class _Numbers:
    """The numbers of the rows that are in service, under one decimal mark."""

    def __init__(
        self, table: GeneratorTable, columns: Columns, factors: dict[str, float], rows: list[Row], decimal: str | None
    ) -> None:
        self._header, self._factors, self._rows = table.header, factors, rows
        self._columns = {field: column for field, column in columns.items() if field not in ("name", "status")}
        self._defaults = PYPSA_DEFAULTS if table.header.is_pypsa and not table.header.is_own else {}
        cells = ((row.place, self._cell(row, field)) for row in rows for field in self._columns)
        texts = ((place, cell) for place, cell in cells if isinstance(cell, str))
        self._decimal = decimal or decimal_mark(texts, comma_separated=table.separator == ",")

    def generators(self, names: Mapping[str, str]) -> list[Generator]:
        generators = []
        for row in self._rows:
            with located(row.place):
                generators.append(self._generator(row, names[row.place]))
        self._refuse_shares(generators)
        return generators

    def _generator(self, row: Row, name: str) -> Generator:
        fields = (field for field in (*NUMBERS, "pmin_pu", "pmax_pu", "sign") if field in self._columns)
        values = with_shares(_ABSENT | {field: self._number(row, field) for field in fields})
        *coefficients, pmin, pmax = (values[field] for field in NUMBERS)
        check_limits(pmin, pmax)
        if self._header.has_heat_rates:
            return Generator(name, heat_rate_cost(partial(self._optional, row), pmin, pmax), pmin, pmax)
        return Generator(name, polynomial_cost(coefficients, pmin, pmax), pmin, pmax)

    def _refuse_shares(self, generators: list[Generator]) -> None:
        """Some tools mean a share of the capacity by a heading such as "Min_Power"."""
        column, floors = self._columns.get("pmin"), [unit for unit in generators if unit.pmin]
        are_small = all(0 < unit.pmin <= 1 for unit in floors) and any(unit.pmax > 20 for unit in floors)
        if are_small and column and column.rank > 0 and not column.unit:
            heading = self._header.headings[column.index]
            cause = f"{heading!r} is never above 1, so it may be a share of the capacity"
            raise self._header.refusal(cause, "Convert it to MW, or if it is in MW", pmin=heading)

    def _cell(self, row: Row, field: str) -> Cell:
        """Without the currency sign, or the "MW", that a cell format adds."""
        cell = row.cell(self._columns[field].index)
        if not isinstance(cell, str) or isinstance(cell, Uncomputed):
            return cell
        if field.startswith("c"):
            return re.sub(r"^(-?)[$€£]\s?|\s?[$€£]$", r"\1", cell)
        return cell.removesuffix("MW").rstrip() if self._factors.get(field) == 1 else cell

    def _optional(self, row: Row, field: str) -> float | None:
        return None if field not in self._columns or self._cell(row, field) in ("", "NA") else self._number(row, field)

    def _number(self, row: Row, field: str) -> float:
        cell = computed(self._cell(row, field))
        if cell == "" and field in self._defaults:
            return self._defaults[field]
        if cell == "":
            none = {"pmin": "0 or -inf", "pmax": "inf", "pmax_pu": "1"}.get(field, "0")
            raise InputError(f"{field} is empty; give a number ({none} for none)")
        value = readings(cell).get(self._decimal, math.nan) if isinstance(cell, str) else cell
        if math.isnan(value):
            raise InputError(f"{field} is {cell!r:.42}, which is not a number; write it like 1234{self._decimal}5")
        return value * self._factors.get(field, 1.0)


def _comment_note(table: GeneratorTable, columns: Columns) -> list[str]:
    if not table.commented_out or "name" not in columns or columns["name"].index:
        return []
    name, cure = table.commented_out[0].text(0), table.header.line(name=table.header.headings[0])
    return [f"If {name!r} is a unit's name and not a comment, {cure}"] if table.header.headings[0] else []


def _reading_notes(header: Header, columns: Columns) -> list[str]:
    """What was taken for granted, where the table has other words than ours, or fewer columns."""
    fields = [field for field in (*NUMBERS, "pmin_pu", "pmax_pu") if field in columns]
    read = [
        f"{header.headings[columns[field].index]!r} as {field.replace('_pu', ', a share of the capacity')}"
        for field in fields
        if columns[field].rank > 0 or field not in NUMBERS
    ]
    lacking = [field for field in OWN_FIELDS[1:-1] if field not in columns and f"{field}_pu" not in columns]
    cubic = header.find("c3") and "c3" not in header.stated
    remarks = [
        (read, f"Columns were read by their words: {'; '.join(read)}."),
        (header.has_heat_rates, "Costs come from the heat rates, the fuel price and VOM, as in RTS-GMLC."),
        (lacking and not header.has_heat_rates, f"These are 0, since the table has none: {', '.join(lacking)}."),
        (cubic, f"If c3 is the cost's cubic term, {header.line(c3='c3')}"),
    ]
    return [note for applies, note in remarks if applies]


def _column_notes(headings: list[str], used: set[int], factors: dict[str, float]) -> list[str]:
    extra = [text for index, text in enumerate(headings) if text and index not in used]
    converted = [field for field, factor in factors.items() if factor != 1]
    notes = [f"These columns are ignored: {listing(map(repr, extra))}."] if extra else []
    if converted:
        notes.append(f"The columns {', '.join(converted)} were converted to MW, the unit of the demand and the result.")
    return notes
