"""The rows of an .xlsx workbook.

A formula is saved with its value. A program that writes a workbook does not know that value: openpyxl leaves it out,
XlsxWriter puts 0, and pandas uses one of them. Both ask for a calculation on opening, which is how they are known.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils.cell import range_boundaries

from ...base.errors import InputError
from ...base.text import read_bytes
from .cells import MAX_CELLS, MAX_TABLE_BYTES, Cell, Row, Uncomputed, too_many_cells, trim
from .formulas import Calculator, Place

MAX_UNPACKED_BYTES = 64 * 2**20
_UNFINISHED = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false)""")
_FORMULA = re.compile(rb"<(\w+:)?f[\s/>]")
# Excel's "Strict Open XML" differs from the usual form, which alone openpyxl reads, in these names.
_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"http://purl.oclc.org/ooxml/officeDocument/": b"http://schemas.openxmlformats.org/officeDocument/2006/",
}
# A spreadsheet rounds a difference such as 0.3 − 0.2 − 0.1 to 0.
_ROUNDING = 1e-9


def workbook_sheets(path: Path, hidden: bool = False) -> dict[str, Iterator[Row]]:
    """The rows of each visible sheet, and with `hidden` of the others too."""
    data = read_bytes(path, MAX_TABLE_BYTES)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:  # zipfile never unpacks more than a member declares.
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"the workbook unpacks to over {MAX_UNPACKED_BYTES >> 20} MiB; save the sheet as .csv")
            parts = [archive.read(name) for name in archive.namelist() if name.endswith(".xml")]
            if any(name in part for part in parts for name in _STRICT):
                data = _transitional(archive)
        with warnings.catch_warnings(action="ignore"):
            return _sheets(data, any(map(_FORMULA.search, parts)), any(map(_UNFINISHED.search, parts)), hidden)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds of error on a damaged file.
        raise InputError(
            f"this is not a readable workbook ({error!s:.100}); save it again as .xlsx without a password, or as .csv"
        ) from None


def _transitional(strict: zipfile.ZipFile) -> bytes:
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name in strict.namelist():
            archive.writestr(
                name, re.sub(b"|".join(map(re.escape, _STRICT)), lambda found: _STRICT[found[0]], strict.read(name))
            )
    return data.getvalue()


def _sheets(data: bytes, has_formulas: bool, unfinished: bool, hidden: bool) -> dict[str, Iterator[Row]]:
    book = _opened(data, values=True)
    wanted = [sheet for sheet in book.worksheets if hidden or sheet.sheet_state == "visible"]
    values: dict[Place, object] = {}
    for place, cell in _cells(book.worksheets if has_formulas else wanted):
        # A formula that came out as empty text has no value, but it has that type.
        values[place] = "" if cell.value is None and cell.data_type == "str" and not unfinished else cell.value
    if has_formulas:
        values |= _computed(values, _formulas(_opened(data, values=False)), unfinished)
    grids: dict[str, dict[int, dict[int, Cell]]] = {sheet.title: {} for sheet in wanted}
    for (title, row, column), value in values.items():
        if title in grids:
            grids[title].setdefault(row, {})[column] = _as_cell(value)
    return {title: _rows(title, grid) for title, grid in grids.items()}


def _opened(data: bytes, values: bool) -> Any:
    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)


def _cells(sheets: list[Any]) -> Iterator[tuple[Place, Any]]:
    """Those that are not empty, and the last of each row."""
    count = 0
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs declare a wrong size, which would cut rows off.
        for number, cells in enumerate(sheet.iter_rows(), 1):
            if (count := count + len(cells) + 1) > MAX_CELLS:
                raise too_many_cells()
            for column, cell in enumerate(cells, 1):
                if cell.value is not None or cell.data_type == "str" or column == len(cells):
                    yield (sheet.title, number, column), cell


def _formulas(book: Any) -> dict[Place, str]:
    """One that fills several cells is written in braces, as a spreadsheet shows it."""
    formulas: dict[Place, str] = {}
    for place, cell in _cells(book.worksheets):
        if cell.data_type == "f" and isinstance(cell.value, str):
            formulas[place] = cell.value
        elif cell.data_type == "f":
            left, top, right, bottom = range_boundaries(cell.value.ref)
            if len(formulas) + (bottom - top + 1) * (right - left + 1) > MAX_CELLS:
                raise too_many_cells()
            filled = ((place[0], row, column) for row in range(top, bottom + 1) for column in range(left, right + 1))
            formulas |= dict.fromkeys(filled, f"{{{getattr(cell.value, 'text', '=TABLE()')}}}")
    return formulas


def _computed(values: dict[Place, object], formulas: dict[Place, str], unfinished: bool) -> dict[Place, object]:
    """A 0 is checked in any workbook, since LibreOffice may save a writer's 0 again without computing it."""
    pending = {place: text for place, text in formulas.items() if values.get(place) in (None, 0)}
    calculator = Calculator(values, pending)
    results = {place: calculator.result(place) for place in pending}
    saved = [results[place] for place in pending if values.get(place) is not None]
    unfinished = unfinished or any(isinstance(each, float) and abs(each) > _ROUNDING for each in saved)
    return {
        place: Uncomputed(pending[place]) if result is None else result
        for place, result in results.items()
        if unfinished or values.get(place) is None
    }


def _rows(title: str, grid: dict[int, dict[int, Cell]]) -> Iterator[Row]:
    last = 0
    for number, cells in sorted(grid.items()):
        if 0 < last < number - 1:  # One empty row stands for a run of them.
            yield Row(f"sheet {title!r}, row {last + 1}", [])
        yield Row(f"sheet {title!r}, row {number}", [cells.get(column + 1, "") for column in range(max(cells))])
        last = number


def _as_cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return value if isinstance(value, Uncomputed) else "" if value is None else trim(str(value))
