"""A column of demands, one for each stage."""

import math
import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

from ..base.errors import InputError, listing
from ..files.tables import TABLES
from ..files.tables.cells import Cell, Row, computed, is_comment, numbered_labels
from ..files.tables.numbers import MEGAWATTS, decimal_mark, is_number, readings
from ..files.tables.read import is_workbook, table_readings
from ..files.text import located

_HEADINGS = (re.compile(r"demand|load|^pd\b", re.IGNORECASE), re.compile(r"(?<![a-z])[kmg]w(?![a-z])", re.IGNORECASE))
_UNIT = re.compile(r"(?<![a-z])([kmg]?wh?|p\.?u|%)(?![a-z])", re.IGNORECASE)
_MISSING = re.compile(r"nan?|n/a|null|none|-+|#.*", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


def read_demands(path: Path, encoding: str | None, decimal: str | None) -> list[float]:
    """In MW. Beside other columns, that of the demands must be the only one of numbers, or be headed as such."""
    with located(path):
        if path.suffix.lower() not in TABLES:
            raise InputError(f"give a number, a list, or a table with a column of demands ({', '.join(TABLES)})")
        rows, separator = _rows(path, encoding, decimal)
        header = None if _is_data(rows[0]) else rows.pop(0)
        rows = [row for row in rows if not _SUMMARY.fullmatch(row.text(0))]
        if not rows:
            raise InputError("no demands follow the header; add a row for each stage")
        column = _column(header, rows)
        cells = [(row.place, row.cell(column)) for row in rows]
        texts = ((place, cell) for place, cell in cells if isinstance(cell, str))
        mark = decimal or decimal_mark(texts, comma_separated=separator == ",")
        factor = _factor(header.text(column)) if header else 1.0
        return [factor * _number(place, cell, mark) for place, cell in cells]


def _rows(path: Path, encoding: str | None, decimal: str | None) -> tuple[list[Row], str]:
    """Without comments and blank lines, and the separator: the first that the first row has."""
    candidates = table_readings(path, encoding)
    if is_workbook(path):
        sheets = [rows for rows in map(_filled, candidates.values()) if rows]
        if len(sheets) != 1:
            raise InputError(f"{len(sheets)} sheets have cells; hide or remove all but the one with the demands")
        return sheets[0], ""
    tables = {separator: _filled(rows) for separator, rows in candidates.items() if separator != " "}
    if not tables[";"]:
        raise InputError("it is empty; add a demand for each stage")
    separators = "\t;|" if decimal == "," and is_number(tables[";"][0].cell(0)) else "\t;|,"
    separator = next((each for each in separators if tables[each] and len(tables[each][0].cells) > 1), ";")
    for row in tables[separator]:
        if row.fault or any(row.texts[len(tables[separator][0].cells) :]):
            raise InputError(
                f"{row.place}: {row.fault or 'it has more cells than the first row; check its separators'}"
            )
    return tables[separator], separator


def _filled(rows: Iterator[Row]) -> list[Row]:
    """From the header on, if there is one. A row of empty cells is a gap in the demands, and stays to be refused."""
    kept = [row for row in rows if (row.cells or row.fault) and not row.text(0).startswith("```")]
    labels = numbered_labels([row for row in kept if any(map(is_number, row.cells[1:]))])
    kept = [row for row in kept if row.place in labels or not is_comment(row)]
    filled = [index for index, row in enumerate(kept) if any(row.texts) or row.fault]
    if not filled:
        return []
    above = list(takewhile(lambda index: not _is_data(kept[index]), filled))
    headers = [index for index in above if any(each.search(text) for each in _HEADINGS for text in kept[index].texts)]
    first, *others = kept[max(headers, default=filled[0]) : filled[-1] + 1]
    return [first, *(row for row in others if len(first.cells) == 1 or row.cells != [""])]


def _is_data(row: Row) -> bool:
    return any(re.match(r"=|\{=|\W*\d", text) or _MISSING.fullmatch(text) for text in row.texts)


def _column(header: Row | None, rows: list[Row]) -> int:
    headings = header.texts if header else []
    for pattern in _HEADINGS:
        named = [index for index, heading in enumerate(headings) if pattern.search(heading)]
        exact = [index for index in named if headings[index].lower() == "demand"]
        if len(exact or named) == 1:
            return (exact or named)[0]
    numeric = [index for index, cell in enumerate(rows[0].cells) if is_number(cell)]
    if len(numeric) == 1 or len(rows[0].cells) == 1:
        return next(iter(numeric), 0)
    found = f"the header has {listing(map(repr, headings), 12)}" if header else "there is no header"
    raise InputError(
        f"it is not clear which column has the demands, and {found}; head that one, and no other, 'demand'"
    )


def _factor(heading: str) -> float:
    unit = found[1].lower() if (found := _UNIT.search(heading)) else "mw"
    if unit not in MEGAWATTS:
        raise InputError(f"the column {heading!r} is not a power; give the demands in MW")
    return MEGAWATTS[unit]


def _number(place: str, cell: Cell, mark: str) -> float:
    with located(place):
        value = cell if isinstance(cell, float) else readings(computed(cell)).get(mark, math.nan)
    if not math.isfinite(value):
        raise InputError(f"{place}: {cell!r:.40} is not a demand; give a finite number for each stage")
    return value
