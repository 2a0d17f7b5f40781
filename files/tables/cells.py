"""The cells and rows of a table."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from ...base.errors import InputError

MAX_TABLE_BYTES = 32 * 2**20
MAX_CELLS = 5_000_000
# What a spreadsheet shows for a formula that fails, in English and in other languages.
_ERROR = re.compile(r"#N/[ABD]|#NV|#[¡¿]?[A-Z/0]+[!?]")

# A workbook's numbers stay numbers, so that no decimal mark has to be found for them.
Cell = str | float
C = TypeVar("C", bound=Cell)


class Uncomputed(str):
    """A formula whose value is not known. That matters only in a cell that is used."""


@dataclass(frozen=True)
class Row:
    place: str
    cells: list[Cell]
    fault: str = ""  # Why the line cannot be cut into cells. That matters only below the header.

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    def text(self, column: int) -> str:
        cell = self.cell(column)
        return cell if isinstance(cell, str) else f"{cell:.15g}"

    @property
    def texts(self) -> list[str]:
        return [self.text(column) for column in range(len(self.cells))]


def trim(text: str) -> str:
    return text.strip().strip("\u200b\u200e\u200f\ufeff").strip()


def spaced(name: str) -> str:
    """With a plain space for one that does not break, or has another width."""
    return name if name.isascii() else "".join(" " if unicodedata.category(char) == "Zs" else char for char in name)


def headed(headings: Sequence[str], wanted: str) -> list[int]:
    """The columns that a user means. Case, spacing and a unit in brackets count only where they tell some apart."""
    for dropped in (None, r"^[#%]+|\s", r"[\W_]", r"[(\[].*|[\W_]"):
        word, *words = (_without(dropped, text) if dropped else text.strip() for text in (wanted, *headings))
        if word and (same := [index for index, each in enumerate(words) if each == word]):
            return same
    return []


def _without(pattern: str, text: str) -> str:
    return re.sub(pattern, "", unicodedata.normalize("NFKC", text[:100]).lower())


def computed(cell: C) -> C:
    """A cell that a reader is about to use."""
    if isinstance(cell, Uncomputed):
        raise InputError(
            f"the formula {cell[:60]} was saved without being computed; open the workbook in Excel or LibreOffice, "
            "recalculate all of it and save it, or write the value itself"
        )
    return cell


def is_error(text: str) -> bool:
    return _ERROR.fullmatch(text) is not None


def is_comment(row: Row) -> bool:
    return row.text(0).startswith(("#", "%")) and not is_error(row.text(0))


def numbered_labels(rows: Sequence[Row]) -> set[str]:
    """The places of the rows that begin like "#1". But "#3" among 1 and 2, or "#3a" among 1a and 2a, is a comment."""
    others = [row.text(0) for row in rows if row.text(0)[:1].isdigit()]
    if any(not re.search(r"[^\W\deE]", text) for text in others):
        return set()
    return {row.place for row in rows if re.match(r"[#%] ?[0-9]+$" if others else r"[#%] ?[0-9]", row.text(0))}


def too_many_cells() -> InputError:
    return InputError(f"the table has more than {MAX_CELLS:,} cells, which is the limit; remove what is not needed")
