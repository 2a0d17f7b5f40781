"""A small, safe part of MATLAB's expressions. Every value is a real matrix; what is not understood is refused."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.errors import InputError

Matrix = NDArray[Any]
Lookup = Callable[[str], Matrix | None]

MAX_CELLS = 10_000_000
MAX_DEPTH = 32

_TOKEN = re.compile(
    r"([^\S\n]*)((?:\d+(?:\.(?![*/^'])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|[A-Za-z]\w*(?:\.\w+)*|\.[*/^']|[=~<>]=|&&|\|\||\S|\n)"
)
# Each operator's binding strength and meaning. Ranges bind at 6, and signs at 9.
_OPERATORS: dict[str, tuple[int, Any]] = {
    "||": (1, np.logical_or), "&&": (2, np.logical_and), "|": (3, np.logical_or), "&": (4, np.logical_and),
    "==": (5, np.equal), "~=": (5, np.not_equal), "<": (5, np.less), "<=": (5, np.less_equal),
    ">": (5, np.greater), ">=": (5, np.greater_equal), ":": (6, None), "+": (7, np.add), "-": (7, np.subtract),
    "*": (8, np.multiply), ".*": (8, np.multiply), "/": (8, np.divide), "./": (8, np.divide),
    "^": (10, np.power), ".^": (10, np.power),
}  # fmt: skip
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": True, "false": False}
_ELEMENTWISE: dict[str, Any] = {
    name: getattr(np, name)
    for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "isinf", "isnan")
}


class Expression:
    """Reads and evaluates in one pass."""

    def __init__(self, text: str, lookup: Lookup) -> None:
        self._tokens: list[tuple[str, str]] = [*_TOKEN.findall(text.strip()), ("", ""), ("", "")]
        self._at = 0
        self._lookup = lookup
        self._open: list[str] = []  # The enclosing brackets: a space parts elements only directly inside [ ].
        self._ends: list[int] = []  # What `end` means in each enclosing subscript.

    def value(self) -> Matrix:
        with np.errstate(all="ignore"):
            result = self._binary(0)
        self._expect("")
        return result

    def subscripts(self, shape: Sequence[int]) -> tuple[Matrix, Matrix]:
        """Read "(rows, columns)" as indices from 0."""
        self._expect("(")
        self._open.append("(")
        rows = self._subscript(shape[0])
        self._expect(",")
        columns = self._subscript(shape[1])
        self._expect(")")
        self._open.pop()
        limit_cells(rows.size * columns.size)
        return rows, columns

    def _peek(self, ahead: int = 0) -> str:
        return self._tokens[min(self._at + ahead, len(self._tokens) - 1)][1]

    def _take(self) -> str:
        self._at += 1
        return self._peek(-1)

    def _expect(self, token: str) -> None:
        if (found := self._take()) != token:
            raise _unexpected(found)

    def _parted(self) -> bool:
        return self._open[-1:] == ["["] and bool(self._tokens[self._at][0])

    def _operator(self, weakest: int) -> str:
        token = self._peek()
        if token in ("+", "-") and self._parted() and not self._tokens[self._at + 1][0]:
            return ""  # [1 -2] has two elements, and [1 - 2] one.
        return self._take() if token in _OPERATORS and _OPERATORS[token][0] > weakest else ""

    def _binary(self, weakest: int) -> Matrix:
        left = self._signed(max(weakest, 9))
        while operator := self._operator(weakest):
            right = self._binary(_OPERATORS[operator][0])
            if operator != ":":
                left = _combine(operator, left, right)
            elif self._peek() == ":":
                self._take()
                left = _range(left, right, self._binary(6))
            else:
                left = _range(left, np.ones((1, 1)), right)
        return left

    def _signed(self, weakest: int) -> Matrix:
        if len(self._open) > MAX_DEPTH:
            raise InputError(f"the expression is nested more than {MAX_DEPTH} deep")
        if self._peek() not in ("+", "-", "~"):
            value = self._operand()
            while self._peek() in ("'", ".'") and not self._parted():
                if weakest == 10:
                    raise _unexpected("'")
                self._take()
                value = value.T
            return value
        sign = self._take()
        self._open.append(self._open[-1] if self._open else "")
        value = self._binary(weakest)
        self._open.pop()
        return np.asarray(value == 0) if sign == "~" else value * (-1.0 if sign == "-" else 1.0)

    def _operand(self) -> Matrix:
        token = self._take()
        if token == "(":
            return self._arguments(1)[0]
        if token == "[":
            return self._matrix()
        if re.match(r"\.?[0-9]", token):
            return np.array([[float(token.lower().replace("d", "e"))]])
        if token == "end" and self._ends:
            return np.array([[float(self._ends[-1])]])
        if not token[:1].isalpha():
            raise _unexpected(token)
        applied = self._peek() == "(" and not self._parted()
        if (variable := self._lookup(token)) is not None:
            return variable[np.ix_(*self.subscripts(variable.shape))] if applied else variable
        if token in _CONSTANTS and not applied:
            return np.array([[_CONSTANTS[token]]])
        if not applied or token not in (*_ELEMENTWISE, "find", "size", "zeros", "ones"):
            raise InputError(f"{token!r} is not a variable or a function that is known here")
        self._take()
        return _call(token, self._arguments(2 if token in ("size", "zeros", "ones") else 1))

    def _arguments(self, count: int) -> list[Matrix]:
        self._open.append("(")
        values = []
        for closer in "," * (count - 1) + ")":
            values.append(self._binary(0))
            self._expect(closer)
        self._open.pop()
        return values

    def _subscript(self, length: int) -> Matrix:
        if self._peek() == ":":
            self._take()
            return np.arange(length)
        self._ends.append(length)
        chosen = self._binary(0).ravel(order="F")
        self._ends.pop()
        if chosen.dtype == bool:
            chosen = np.flatnonzero(chosen) + 1
        if not np.all((chosen >= 1) & (chosen <= length) & (chosen == np.floor(chosen))):
            raise InputError(f"a subscript is not a whole number from 1 to {length}")
        return chosen.astype(np.int64) - 1

    def _matrix(self) -> Matrix:
        self._open.append("[")
        rows: list[list[Matrix]] = [[]]
        cells = 0
        while self._peek() != "]":
            if self._peek() in (";", "\n", ","):
                if self._take() != ",":
                    rows.append([])
                continue
            if self._peek(-1) not in ("[", ";", "\n", ",") and not self._parted():
                raise _unexpected(self._peek())
            if (element := self._binary(0)).size:
                rows[-1].append(element)
                limit_cells(cells := cells + element.size)
        self._take()
        self._open.pop()
        try:
            return np.vstack([np.hstack(row) for row in rows if row]) if cells else np.zeros((0, 0))
        except ValueError:
            raise InputError("the rows of a matrix differ in length") from None


def _unexpected(token: str) -> InputError:
    return InputError(f"{token!r} is not understood here" if token else "the expression ends too early")


def limit_cells(cells: float) -> None:
    if not 0 <= cells <= MAX_CELLS:
        raise InputError(f"a computed matrix may have at most {MAX_CELLS:,} entries")


def _combine(operator: str, left: Matrix, right: Matrix) -> Matrix:
    one_left, one_right = left.size == 1, right.size == 1
    if operator in ("^", "&&", "||"):
        elementwise = one_left and one_right
    elif operator == "/":
        elementwise = one_right
    else:
        elementwise = one_left or one_right or (operator != "*" and left.shape == right.shape)
    if not elementwise:
        raise InputError(f"{operator!r} between matrices of shapes {left.shape} and {right.shape} is not evaluated")
    return np.asarray(_OPERATORS[operator][1](left.astype(float), right.astype(float)))


def _range(*parts: Matrix) -> Matrix:
    start, step, stop = map(_whole, parts)
    count = max(0, (stop - start) // step + 1) if step else 0
    limit_cells(count)
    return start + step * np.arange(count, dtype=float)[None, :]


def _whole(value: Matrix) -> int:
    if value.size != 1 or not float(value.item()).is_integer() or abs(value.item()) > MAX_CELLS:
        raise InputError(f"a range or a size needs single whole numbers up to {MAX_CELLS:,}")
    return int(value.item())


def _call(name: str, arguments: list[Matrix]) -> Matrix:
    first = arguments[0]
    if name in _ELEMENTWISE:
        return np.asarray(_ELEMENTWISE[name](first.astype(float)))
    if name == "find":
        places = np.flatnonzero(first.ravel(order="F")) + 1.0
        return places[None, :] if len(first) == 1 else places[:, None]
    if name == "size":
        if (axis := _whole(arguments[1])) not in (1, 2):
            raise InputError("size takes the dimension 1 or 2")
        return np.array([[float(first.shape[axis - 1])]])
    rows, columns = (max(0, _whole(length)) for length in arguments)
    limit_cells(rows * columns)
    return np.full((rows, columns), float(name == "ones"))
