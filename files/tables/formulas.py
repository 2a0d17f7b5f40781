"""The values of a workbook's plain formulas, for workbooks that a program wrote and no spreadsheet has computed."""

import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

from openpyxl.formula.tokenizer import Token, Tokenizer, TokenizerError
from openpyxl.utils.cell import range_boundaries

from .cells import MAX_CELLS, is_error

Place = tuple[str, int, int]
"""A sheet's title, and a row and a column counted from 1."""
Value = str | float | None

_REFERENCE = re.compile(r"(?:(?:'((?:[^']|'')+)'|([^'!]+))!)?((?:\$?[A-Z]{1,3}\$?[0-9]{1,7}(?::|$)){1,2})")
# From the loosest to the tightest. Each works from left to right, ^ too, and a sign binds tighter still.
_LEVELS = ("&", "+-", "*/", "^")
_ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}
_FUNCTIONS: dict[str, Callable[[list[float]], float]] = {
    "SUM(": math.fsum,
    "MIN(": min,
    "MAX(": max,
    "AVERAGE(": lambda numbers: math.fsum(numbers) / len(numbers),
}


class Calculator:
    """Knows arithmetic, &, references and a few functions. `pending` has the formulas whose values are in doubt."""

    def __init__(self, values: Mapping[Place, object], pending: Mapping[Place, str]) -> None:
        self._values, self._pending = values, pending
        self._sheets = {sheet for sheet, _, _ in (*values, *pending)}
        self._results: dict[Place, str | float | None] = {}
        self._steps = 0

    def result(self, place: Place) -> str | float | None:
        """None if the formula is beyond this class, is an error, or depends on one that is."""
        if place not in self._results:
            self._results[place] = None  # Which also ends a circle of references.
            with suppress(ArithmeticError, ValueError, LookupError, TokenizerError, RecursionError):
                value = _Formula(self._pending[place], place[0], self).value()
                self._results[place] = value if isinstance(value, str) else _number(value)
        return self._results[place]

    def cells(self, reference: str, sheet: str) -> Iterator[Value]:
        if not (found := _REFERENCE.fullmatch(reference)):
            raise ValueError(reference)
        sheet = (found[1] or "").replace("''", "'") or found[2] or sheet
        left, top, right, bottom = range_boundaries(found[3])
        self._steps += abs((bottom - top + 1) * (right - left + 1))
        if sheet not in self._sheets or left > right or top > bottom or self._steps > MAX_CELLS:
            raise ValueError(reference)
        return (self._cell((sheet, row, column)) for row in range(top, bottom + 1) for column in range(left, right + 1))

    def _cell(self, place: Place) -> Value:
        value = self.result(place) if place in self._pending else self._values.get(place)
        if value is None and place not in self._pending:
            return None
        if isinstance(value, str) and not is_error(value):
            return value
        return _number(value if value is not None else math.nan)


class _Formula:
    def __init__(self, text: str, sheet: str, calculator: Calculator) -> None:
        self._tokens = [token for token in reversed(Tokenizer(text).items) if token.type != Token.WSPACE]
        self._sheet, self._calculator = sheet, calculator

    def value(self) -> Value:
        value = self._expression()
        if self._tokens:
            raise ValueError(self._tokens[-1].value)
        return value

    def _takes(self, kind: str, among: str) -> str:
        """The next token's text if it is of this kind, and otherwise nothing."""
        fits = self._tokens and self._tokens[-1].type == kind and self._tokens[-1].value in among
        return str(self._tokens.pop().value) if fits else ""

    def _expression(self, level: int = 0) -> Value:
        if level == len(_LEVELS):
            value = self._operand()
            return _number(value) / 100 if self._takes(Token.OP_POST, "%") else value
        left = self._expression(level + 1)
        while sign := self._takes(Token.OP_IN, _LEVELS[level]):
            right = self._expression(level + 1)
            left = _joined(left, right) if sign == "&" else _ARITHMETIC[sign](_number(left), _number(right))
        return left

    def _operand(self) -> Value:
        token = self._tokens.pop()
        if token.type == Token.OP_PRE:
            return -_number(self._operand()) if token.value == "-" else self._operand()
        if token.type == Token.FUNC:
            return _FUNCTIONS[token.value.upper()](self._arguments())
        if token.type == Token.PAREN and token.subtype == Token.OPEN:
            value = self._expression()
            if self._takes(Token.PAREN, ")"):
                return value
        if token.subtype == Token.RANGE:
            (value,) = self._calculator.cells(token.value, self._sheet)
            return value
        if token.subtype == Token.TEXT:
            return str(token.value[1:-1].replace('""', '"'))
        return float(token.value)

    def _arguments(self) -> list[float]:
        """Text and empty cells in a reference do not count."""
        numbers: list[float] = []
        while True:
            if self._tokens[-1].subtype == Token.RANGE and self._tokens[-2].type in (Token.SEP, Token.FUNC):
                cells = self._calculator.cells(self._tokens.pop().value, self._sheet)
                numbers += [cell for cell in cells if isinstance(cell, float)]
            else:
                numbers.append(_number(self._expression()))
            if self._takes(Token.FUNC, ")"):
                return numbers
            if not self._takes(Token.SEP, ","):
                raise ValueError("an argument goes on")


def _number(value: object) -> float:
    """An empty cell is 0. How text and dates count depends on the spreadsheet's settings."""
    if value is None:
        return 0.0
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(value)
    return float(value)


def _joined(*parts: Value) -> str:
    text = "".join(f"{part:.15g}" if isinstance(part, float) else part or "" for part in parts)
    if len(text) > 2**15:
        raise ValueError("more text than a cell holds")
    return text
