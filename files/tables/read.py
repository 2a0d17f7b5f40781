"""Rows of cells, from delimited text or from a workbook."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from ...base.text import read_text
from .cells import MAX_CELLS, MAX_TABLE_BYTES, Row, too_many_cells, trim

SEPARATORS = (",", ";", "\t", "|", " ")


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def table_readings(path: Path, encoding: str | None) -> dict[str, Iterator[Row]]:
    """The rows of each sheet of a workbook, or those of a text under each separator."""
    if is_workbook(path):
        from .workbooks import workbook_sheets

        return workbook_sheets(path)
    text = read_text(path, encoding, lenient=True, limit=MAX_TABLE_BYTES)
    return {separator: _text_rows(text, separator) for separator in SEPARATORS}


def _text_rows(text: str, separator: str) -> Iterator[Row]:
    """Cut only as far as they are read."""
    lines = (_tidy(line[0], separator) for line in re.finditer(r".*\n|.+", text))
    # Strict, or one stray quote would swallow the rows after it.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    cells = 0
    while cells <= MAX_CELLS:
        place = f"line {reader.line_num + 1}"
        try:
            row = Row(place, [trim(cell) for cell in next(reader)])
        except StopIteration:
            return
        except csv.Error as error:
            row = Row(place, [], f"the line cannot be cut into cells ({error}); check its quotes")
        cells += len(row.cells) + 1
        yield row
    raise too_many_cells()


def _tidy(line: str, separator: str) -> str:
    if separator == " ":  # A unit in brackets belongs to the word before it.
        return re.sub(r" (?=[(\[])", "\xa0", " ".join(line.split())) + "\n"
    return re.sub(rf'" +(?=[{separator}]|$)', '"', line) if '" ' in line else line
