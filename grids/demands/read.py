"""The demand of each stage, from the column or the zones that are meant."""

import json
import math
from collections.abc import Sequence
from pathlib import Path

from ...base.errors import InputError, listing, nearest
from ...base.text import located
from ...files.tables import TABLES
from ...files.tables.cells import Cell, Row, computed, headed, spaced
from ...files.tables.numbers import decimal_mark, is_number, readings
from .table import DemandTable, find_table, stage_rows
from .words import LOAD, POWER, is_no_demand, is_only_a_label, is_unit, is_west, is_whole_demand, to_megawatts, unit_of
from .zones import Zones

_MOST_OFFERED = 100


def read_demands(path: Path, encoding: str | None, decimal: str | None, named: Sequence[str] = ()) -> list[float]:
    """In MW. `named` is problem.columns.demand: the columns, or else the zones, that are added up."""
    with located(path):
        if path.suffix.lower() not in TABLES:
            raise InputError(f"give a number, a list, or a table with a column of demands ({', '.join(TABLES)})")
        table = find_table(path, encoding, decimal, named)
        columns, stages = _meant(table.header, stage_rows(table), named)
        cells = ((row.place, row.cell(column)) for rows in stages for row in rows for column in columns)
        texts = ((place, cell) for place, cell in cells if isinstance(cell, str))
        mark = decimal or decimal_mark(texts, comma_separated=table.separator == ",")
        factors = {column: _factor(table, column) for column in columns}
        return [
            math.fsum(
                factors[column] * _number(row.place, row.cell(column), mark) for row in rows for column in columns
            )
            for rows in stages
        ]


def _meant(header: Row, rows: list[Row], named: Sequence[str]) -> tuple[list[int], list[list[Row]]]:
    """The columns to add up, and the rows of each stage."""
    unknown = [name for name in named if not headed(header.texts, name)]
    if unknown and (column := _evident_column(header, rows)) is not None:
        zones, names = Zones(header, rows, [column]), list(map(spaced, named))
        if strangers := [name for name in names if zones.names and name not in zones.names]:
            raise InputError(
                f"problem.columns.demand: there is no zone {strangers[0]!r}; {nearest(strangers[0], zones.names)}"
            )
        if zones.names:
            return [column], zones.stages(names)
    columns = _named_columns(header, named) if named else [_only_column(header, rows)]
    zones = Zones(header, rows, columns)
    if zones.column is not None:
        cause = f"it has a row for each of {listing(map(repr, zones.names))}, and a stage needs one demand"
        if _evident_column(header, rows) is None or len(zones.names) > _MOST_OFFERED:
            raise InputError(f"{cause}; give each time one row, with a column for each zone")
        parts = [name for name in zones.names if not is_whole_demand(name)]
        raise InputError(f"{cause}. To add up those that you mean, {_line(parts)}")
    zones.refuse_repeats()
    return columns, [[row] for row in rows]


def _named_columns(header: Row, named: Sequence[str]) -> list[int]:
    columns: list[int] = []
    with located("problem.columns.demand"):
        for name in named:
            if not header.cells:
                raise InputError(f"the table has no header; add one with the heading {name!r}")
            if not (found := headed(header.texts, name)):
                raise InputError(f"the header has no column {name!r}; {nearest(name, filter(None, header.texts))}")
            if len(found) > 1:
                raise InputError(f"columns {found[0] + 1} and {found[1] + 1} are both {name!r}; rename one")
            if found[0] in columns:
                raise InputError(f"it names the column {name!r} twice; keep one")
            columns += found
    return columns


def _numeric_columns(rows: list[Row]) -> list[int]:
    return sorted({index for row in rows[:100] for index, cell in enumerate(row.cells) if is_number(cell)})


def _evident_column(header: Row, rows: list[Row]) -> int | None:
    """A heading such as "north load" will do only where no other column could be a demand."""
    headings, numeric = header.texts, _numeric_columns(rows)
    if max(len(headings), len(rows[0].cells)) == 1:
        return 0
    for pattern in (LOAD, POWER):
        found = [index for index, heading in enumerate(headings) if pattern.search(heading)]
        found = [index for index in found if index in numeric and unit_of(headings[index])[-1:] != "h"] or found
        if len(found := [index for index in found if headings[index].lower() == "demand"] or found) == 1:
            rivals = [index for index in numeric if index not in found and not is_no_demand(header.text(index))]
            return found[0] if is_whole_demand(headings[found[0]]) or not rivals else None
        if found:
            return None
    if len(numeric) == 1 and not is_only_a_label(header.text(numeric[0])):
        return numeric[0]
    return None


def _only_column(header: Row, rows: list[Row]) -> int:
    if (column := _evident_column(header, rows)) is not None:
        return column
    cause = "it is not clear which column has the demands"
    if not header.cells:
        raise InputError(f"{cause}, and there is no header; add one, and head that column 'demand'")
    likely = [header.text(index) for index in _numeric_columns(rows) if not is_no_demand(header.text(index))]
    example = likely[0] if likely else "..."
    raise InputError(
        f"{cause}, and the header has {listing(map(repr, header.texts), 40)}. A list of columns is added up. "
        f"If it is {example!r}, {_line(example)}"
    )


def _line(named: str | list[str]) -> str:
    value = json.dumps(named, ensure_ascii=False)
    return f"say so with --set, or with this line under [problem]: columns = {{ demand = {value} }}"


def _factor(table: DemandTable, column: int) -> float:
    heading, below = table.header.text(column), table.units.text(column)
    stated = {
        unit for unit in ("" if is_west(heading, table.header.texts) else unit_of(heading), unit_of(below)) if unit
    }
    if len(stated) > 1 or (below.strip("-–—[]() ") and not unit_of(below)):
        raise InputError(f"{table.units.place}: {below!r} is not the unit of the demands in {heading!r}; correct it")
    if not stated:
        _refuse_other_units(table)
    return to_megawatts(f"{heading} {below}".strip(), stated.pop() if stated else "mw")


def _refuse_other_units(table: DemandTable) -> None:
    """In a title, a comment or a column of units."""
    said = [(row, unit) for row in table.remarks for text in row.texts for unit in POWER.findall(text)]
    said += [(row, text) for row in table.rows for text in row.texts if text[1:2].isalpha() and is_unit(text)]
    for row, unit in said:
        if unit_of(unit) != "mw":
            raise InputError(
                f"{row.place} speaks of {unit}, so the demands need not be in MW; put their unit in their heading, "
                "as in 'demand (MW)'"
            )


def _number(place: str, cell: Cell, mark: str) -> float:
    with located(place):
        value = cell if isinstance(cell, float) else readings(computed(cell)).get(mark, math.nan)
    if not math.isfinite(value):
        raise InputError(f"{place}: {cell!r:.40} is not a demand; give a finite number for each stage")
    return value
