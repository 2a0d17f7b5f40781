"""Generator tables, as people and other tools save them: a row for each unit, with its cost and its limits."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

from ...base.errors import InputError, listing
from ...base.text import guess_notes, is_guessed, located, read_bytes
from ...files.tables.cells import Row, computed, is_error, spaced
from ...files.tables.numbers import readings
from ...problems.model.problem import Problem
from ..dispatch import dispatch_problem, idle
from .beside import read_beside
from .dialects import heat_rate_columns, pypsa_notes
from .header import OWN_FIELDS, Header
from .held import held_units
from .numbers import Numbers
from .rows import Columns, GeneratorTable, check_widths, data_rows, find_table, has_digits
from .status import read_statuses
from .units import NUMBERS, parsed_unit, unit_factors
from .words import Column, letters

_OTHER_UNIT = re.compile(r"\b(?:[kG]Wh?|(?:kilo|giga)watts?|p\.u\b\.?|pu|per[ -]unit)(?!\w)", re.IGNORECASE)
# A first column under such a heading has the names, if its cells are text and all differ.
_INDEX_HEADINGS = ("", "unnamed0", "index", "label", "station", "technology", "tech", "source")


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
    running = [row for row in rows if row.place not in statuses.off]
    off = [names[row.place] for row in rows if row.place in statuses.off]
    held = held_units(header, running, is_own_unit=len(members) == len(rows) == 1)
    numbers = Numbers(table, columns, factors, running, held, decimal)
    beside = read_beside(path, table, numbers.greatest_shares(names), encoding, decimal)
    generators = numbers.generators(names, beside)
    if not (generators := generators or [idle(name) for name in sorted(off) if name in members]):
        raise InputError(f"no generator is in service; switch one on, or to ignore that, {header.line(status='')}")
    if demand is None:
        low, high = sum(unit.pmin for unit in generators), sum(unit.pmax for unit in generators)
        raise InputError(
            "a generator table does not say what the demand is; give it in MW, as in --set problem.demand=4242 "
            f"(these generators can make {low:,.10g} to {high:,.10g} MW)"
        )
    if off:
        notes.append(f"Generators out of service are left out: {listing(off)}.")
    if fixed := [names[row.place] for row in running if row.place in held.places]:
        notes.append(
            f"These units are held at their {header.headings[held.columns['pset'].index]!r}: {listing(fixed)}."
        )
    heeded = (
        used
        | statuses.used
        | numbers.used
        | {column.index for column in [header.find("controllable")] if column and fixed}
    )
    notes += _reading_notes(header, columns) + _column_notes(header.headings, heeded, factors) + beside.notes
    notes += pypsa_notes(header, running) if header.is_pypsa else []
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
            name = name if name in members else spaced(name)
            if not name or is_error(name):
                raise InputError(f"the name is {name or 'empty'}; give every generator one")
            if places.setdefault(name, row.place) != row.place:
                raise InputError(
                    f"the name {name!r} is already used ({places[name]}); give every generator its own, "
                    f"or to name them by their rows, {header.line(name='')}"
                )
    return {place: name for name, place in places.items()}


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
