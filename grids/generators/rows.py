"""Finding a generator table in its file, and the rows of it that are generators."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

from ...base.errors import InputError, listing
from ...base.text import located
from ...files.tables.cells import Row, Uncomputed, computed, is_comment, numbered_labels
from ...files.tables.numbers import is_number
from ...files.tables.read import is_workbook, table_readings
from .header import OWN_FIELDS, Header
from .units import NUMBERS
from .words import Column

MAX_TITLE_ROWS = 100
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe|gesamt", re.IGNORECASE)

Columns = Mapping[str, Column]


@dataclass
class GeneratorTable:
    header: Header
    sample: Row
    """The first row of numbers under the header."""
    below: Iterator[Row]
    remarks: list[Row]
    """The title above the table, its comments, and the notes under it."""
    separator: str = ""
    sheet: str = ""
    commented_out: list[Row] = field(default_factory=list)

    @property
    def merit(self) -> tuple[bool, bool, int, int]:
        header = self.header
        return header.is_own, header.has_essentials, header.recognised, sum(map(bool, header.headings))


def find_table(path: Path, encoding: str | None, stated: Mapping[str, str]) -> GeneratorTable:
    """In the sheet, or under the separator, that gives the best header."""
    found = {key: _best_table(rows, stated, key == " ") for key, rows in table_readings(path, encoding).items()}
    tables = {key: table for key, table in found.items() if table}
    if not tables:
        raise InputError(
            f"no header is found in the first {MAX_TITLE_ROWS} rows; begin the table with {', '.join(OWN_FIELDS)}"
        )
    if " " in tables and not is_workbook(path) and not _is_spaced(tables):
        del tables[" "]
    best = max(tables, key=lambda key: tables[key].merit)
    if is_workbook(path):
        best = _sheet(tables, best)
        tables[best].sheet = best
    else:
        tables[best].separator = best
    with located(tables[best].header.row.place):
        for cell in tables[best].header.row.cells:
            computed(cell)
    return tables[best]


def has_headings(path: Path, encoding: str | None, stated: Mapping[str, str]) -> bool:
    return find_table(path, encoding, stated).header.has_stated


def _is_spaced(tables: dict[str, GeneratorTable]) -> bool:
    """Spaces also cut a heading such as "Min output" into words that are known."""
    others = (table for separator, table in tables.items() if separator != " ")
    return tables[" "].header.is_own or not any(table.sample.cells and table.header.recognised for table in others)


def _sheet(tables: dict[str, GeneratorTable], best: str) -> str:
    """PyPSA's workbooks have like columns for generators, links and storage."""
    rivals = [key for key, table in tables.items() if table.merit[:2] == tables[best].merit[:2] and table.merit[1]]
    named = [key for key in rivals if key.lower() == "generators"]
    if len(rivals) > 1 and not named:
        raise InputError(f"the sheets {listing(map(repr, rivals))} each hold generators; hide or remove all but one")
    return named[0] if named else best


def _best_table(rows: Iterator[Row], stated: Mapping[str, str], spaced: bool) -> GeneratorTable | None:
    head = list(islice(rows, MAX_TITLE_ROWS))
    counts = [sum(map(is_number, row.cells)) for row in head]
    best = None
    for index, row in enumerate(head):
        words = sum(map(bool, row.texts)) - counts[index]
        if words < 2:
            continue
        sample = next((head[k] for k in range(index + 1, len(head)) if counts[k] > 1), Row("", []))
        is_marked = spaced and row.text(0) == "#" and len(row.cells) == len(sample.cells) + 1  # By numpy.savetxt.
        header = Header(Row(row.place, row.cells[1:]) if is_marked else row, stated)
        table = GeneratorTable(header, sample, chain(head[index + 1 :], rows), head[:index])
        if header.is_own:
            return table
        # Words that are not known make a header only above numbers, and with a heading for each.
        heads_numbers = sample.cells and not counts[index] and len(row.cells) <= len(sample.cells) + 1
        is_nearer = best and best.sample is sample and table.merit == best.merit
        if (header.recognised > 1 or heads_numbers) and (not best or table.merit > best.merit or is_nearer):
            best = table
    return best


def has_digits(row: Row, columns: Columns) -> bool:
    cells = (row.text(column.index) for field, column in columns.items() if field in NUMBERS)
    return any(isinstance(cell, Uncomputed) or re.match(r"\W*\d", cell) for cell in cells)


def _is_full(row: Row, columns: Columns) -> bool:
    return all(row.text(column.index) for column in columns.values())


def data_rows(table: GeneratorTable, columns: Columns, notes: list[str]) -> list[Row]:
    """The rows below the header, without blanks, comments, repeated headers, a total and a footnote."""
    rows: list[Row] = []
    after_gap: set[str] = set()
    gap = False
    for row in table.below:
        if row.fault:
            raise InputError(f"{row.place}: {row.fault}")
        if not "".join(row.texts).strip("-:=+`"):
            gap = True
        elif row.cells != table.header.row.cells:
            rows.append(row)
            after_gap.update([row.place] if gap else [])
            gap = False
    rows = _without_comments(table, rows, columns, notes)

    end = len(rows)
    while end > 1 and not (has_digits(rows[end - 1], columns) or _is_full(rows[end - 1], columns)):
        end -= 1
    # A lone name right under the table is a generator whose numbers were forgotten.
    if end < len(rows) and (rows[end].place in after_gap or re.search(r"[:*©]", "".join(rows[end].texts))):
        notes.append(f"The text under the table ({rows[end].place}) is ignored.")
        table.remarks.extend(rows[end:])
        del rows[end:]
    if len(rows) > 1 and _TOTAL.fullmatch(next(text for text in rows[-1].texts if text)):
        notes.append(f"The row of totals ({rows.pop().place}) is left out.")
    return rows


def _without_comments(table: GeneratorTable, rows: list[Row], columns: Columns, notes: list[str]) -> list[Row]:
    """A row that begins with # is a unit if all do, if it is like "#1", or if the user has named that column."""
    filled = [row for row in rows if has_digits(row, columns)]
    names = columns.get("name")
    if all(map(is_comment, filled)) or (names and names.index == 0 and names.rank < 0):
        units = {row.place for row in filled}
    else:
        units = numbered_labels(filled) if all(c.index for f, c in columns.items() if f in NUMBERS) else set()
    comments = [row for row in rows if is_comment(row) and row.place not in units]
    table.commented_out = [row for row in comments if has_digits(row, columns)]
    if table.commented_out:
        notes.append(f"Rows that begin with # or % are left out: {listing(row.place for row in table.commented_out)}.")
    table.remarks.extend(row for row in comments if not has_digits(row, columns))
    return [row for row in rows if not is_comment(row) or row.place in units]


def check_widths(table: GeneratorTable, rows: list[Row], columns: Columns) -> None:
    """One separator too many or too few would shift the numbers into other columns."""
    width, separator = len(table.header.headings), table.separator
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    numeric = [column.index for field, column in columns.items() if field in NUMBERS]
    for row in rows if separator else ():
        if separator == " " and len(row.cells) != width:  # Spaces cannot mark an empty cell.
            cure = "fill every cell, and put text that holds a space in quotes"
        elif any(row.texts[width:]) or len(row.cells) > max(usual, width):
            cure = 'head every column, and put a cell that holds the separator in quotes, as in "0,5"'
        elif separator == "," and any(re.fullmatch(r"0\d+", row.text(index)) for index in numeric):
            raise InputError(f"{row.place}: a number seems cut in two at its comma; write 0.05, with a decimal point")
        else:
            continue
        raise InputError(f"{row.place}: the row has {len(row.cells)} cells, and the header {width}; {cure}")
