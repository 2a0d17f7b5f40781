"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import re
import unicodedata
from collections.abc import Iterable

from ...base.errors import InputError
from .cells import Cell, Uncomputed

MEGAWATTS = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)"
    return re.compile(rf"[-+]?(?:(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity)")


_NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = str.maketrans({"−": "-", "–": "-", "∞": "inf"})


def readings(text: str) -> dict[str, float]:
    """The text's value under each decimal mark that fits it: "1,5" has one, "1,500" has two."""
    if not text.isascii():  # Only spaces and full-width forms are folded: 10² must not become 102.
        text = re.sub(r"[\s\uff0b-\uff19]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
        text = text.translate(_PLAIN)
    text = text.lower().removeprefix("'")
    return {
        mark: float(re.sub(rf"[^-+\w{mark}]", "", text).replace(",", "."))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(text)
    }


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float | Uncomputed) or bool(readings(cell))


def decimal_mark(cells: Iterable[tuple[str, str]], comma_separated: bool) -> str:
    """The one decimal mark of a table, from its (place, text) cells. Where the cells leave it open, refuse."""
    proofs: dict[str, str] = {}
    doubt = ""
    for place, text in cells:
        values = readings(text)
        if len(values) == 1:
            proofs.setdefault(next(iter(values)), f"{place} has {text!r}")
        elif len(set(values.values())) == 2 and not doubt and not (comma_separated and "." in text):
            doubt = f"{place}: {text!r} may be {values['.']:g} or {values[',']:g}"
    if len(proofs) == 2:
        raise InputError(f"{proofs['.']} and {proofs[',']}; use one decimal mark throughout")
    if doubt and not proofs:
        raise InputError(f"{doubt}; name the decimal mark with --set problem.decimal=. or --set problem.decimal=,")
    return next(iter(proofs), ".")
