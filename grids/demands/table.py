"""Finding the header, the row of units and the rows of a table of demands."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from ...base.errors import InputError
from ...files.tables.cells import Row, headed, is_comment, numbered_labels
from ...files.tables.numbers import is_number
from ...files.tables.read import is_workbook, table_readings
from .words import LOAD, POWER, is_time, is_unit

_MISSING = re.compile(r"nan?|n/a|null|none|-+|#.*", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_NO_ROW = Row("", [])


@dataclass
class DemandTable:
    """`header` and `units` have no cells where the table lacks them. `remarks` are its titles and comments."""

    header: Row
    units: Row
    rows: list[Row]
    remarks: list[Row]
    separator: str = ""

    @property
    def width(self) -> int:
        return len((self.header if self.header.cells else self.rows[0]).cells)


def find_table(path: Path, encoding: str | None, decimal: str | None, named: Sequence[str]) -> DemandTable:
    """In the one sheet with cells, or under the first separator that the first row has."""
    readings = table_readings(path, encoding).items()
    tables = {key: table for key, rows in readings if key != " " and (table := _table(rows, named))}
    if is_workbook(path):
        if len(tables) != 1:
            raise InputError(f"{len(tables)} sheets have cells; hide or remove all but the one with the demands")
        return tables.popitem()[1]
    if ";" not in tables:
        raise InputError("it is empty; add a demand for each stage")
    lone = tables[";"]
    separators = "\t;|" if decimal == "," and not lone.header.cells and is_number(lone.rows[0].cell(0)) else "\t;|,"
    separator = next((each for each in separators if each in tables and tables[each].width > 1), ";")
    table = tables[separator]
    table.separator = separator
    for row in (table.header, *table.rows):
        if row.fault or any(row.texts[table.width :]):
            cause = row.fault or "it has more cells than the first row; check its separators"
            raise InputError(f"{row.place}: {cause}")
    return table


def _table(reading: Iterator[Row], named: Sequence[str]) -> DemandTable | None:
    """A row of empty cells is a gap in the demands, and stays to be refused."""
    rows = [row for row in reading if (row.cells or row.fault) and not row.text(0).startswith("```")]
    labels = numbered_labels([row for row in rows if any(map(is_number, row.cells[1:]))])
    comments = [row for row in rows if is_comment(row) and row.place not in labels]
    rows = [row for row in rows if not is_comment(row) or row.place in labels]
    filled = [index for index, row in enumerate(rows) if any(row.texts) or row.fault]
    if not filled:
        return None
    start = _header_index(rows, filled, named)
    header = _NO_ROW if start is None else rows[start]
    titles, below = rows[: start or 0], rows[filled[0] if start is None else start + 1 : filled[-1] + 1]
    if len((below[0] if start is None else header).cells) > 1:
        below = [row for row in below if row.cells != [""]]
    units = below.pop(0) if below and _is_units(below[0], header) else _NO_ROW
    return DemandTable(header, units, below, [*titles, *comments])


def _header_index(rows: list[Row], filled: list[int], named: Sequence[str]) -> int | None:
    """The last row above the data that has the named columns, or else a word for the demand."""
    above = list(takewhile(lambda index: not _is_data(rows[index], rows[index + 1 : index + 5]), filled))
    if not above:  # Only the user can tell that a row of numbers is a header.
        first = rows[filled[0]]
        return filled[0] if _has_all(first, named) and all(map(is_number, first.cells[1:])) else None
    width = sum(map(bool, rows[filled[min(len(above), len(filled) - 1)]].texts))

    def merit(index: int) -> tuple[bool, bool, int]:
        texts = rows[index].texts
        is_full = sum(map(bool, texts)) + (not rows[index].text(0)) >= width
        is_worded = any(LOAD.search(text) or POWER.search(text) for text in texts)
        return _has_all(rows[index], named), is_full, index + 1 if is_worded else -index

    return max(
        (index for index in above if index == above[0] or not _is_units(rows[index], rows[index - 1])), key=merit
    )


def _has_all(row: Row, named: Sequence[str]) -> bool:
    return bool(named) and all(headed(row.texts, name) for name in named)


def _is_data(row: Row, later: Sequence[Row] = ()) -> bool:
    """A header may have numbers too, and is then known by a word such as "hour" above a column of them."""
    heads = (index for index, text in enumerate(row.texts) if is_time(text) or LOAD.search(text))
    if any(not row.text(index)[:1].isdigit() and each.text(index)[:1].isdigit() for index in heads for each in later):
        return False
    return any(re.match(r"=|\{=|\W*\d", text) or _MISSING.fullmatch(text) for text in row.texts)


def _is_units(row: Row, header: Row) -> bool:
    """A dash is no unit, but beside a time, or in a table of one column, it is a demand that is missing."""
    texts = [text for text in row.texts if text.strip("-–—[]() ")]
    units = [index for index, text in enumerate(row.texts) if is_unit(text)]
    if not texts:
        return any(row.texts) and len(header.cells) > 1
    if units:
        return all(map(header.text, units)) and not _is_data(Row("", list(texts)))
    return bool(header.cells) and all(re.fullmatch(r"[(\[].*[)\]]|[hms]+(:[hms]+)*|min", text) for text in texts)


def stage_rows(table: DemandTable) -> list[Row]:
    """Without totals and repeated headers."""
    rows = [row for row in table.rows if not _SUMMARY.fullmatch(row.text(0)) and row.cells != table.header.cells]
    if not rows:
        raise InputError("no demands follow the header; add a row for each stage")
    return rows
