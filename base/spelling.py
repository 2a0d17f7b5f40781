"""Other ways to write a value that leave no doubt: "RING" for "ring", 1.0 for 1, and "0.5" for 0.5.

Each `as_` function gives back unchanged what it cannot read, and the caller's own check then refuses it.
"""

import math
import re
from collections.abc import Collection
from numbers import Real
from typing import Any

import msgspec
import msgspec.inspect as types

_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity)", re.IGNORECASE)


def without_numpy(value: Any) -> Any:
    """Python's own numbers, texts and lists, since NumPy's can be neither sent nor stored."""
    if type(value) in (list, tuple):
        return type(value)(map(without_numpy, value))
    return value.tolist() if hasattr(value, "tolist") else value


def as_choice(value: Any, known: Collection[str]) -> Any:
    """The choice that differs only in letter case."""
    if not isinstance(value, str):
        return value
    if value in known:
        return without_numpy(value)
    same = [choice for choice in known if choice.casefold() == value.casefold()]
    return same[0] if len(same) == 1 else value


def as_number(value: Any) -> Any:
    """A number for its text. "1,500" stays text, since it may be 1.5 or 1500."""
    if not (isinstance(value, str) and _NUMBER.fullmatch(text := value.strip())):
        return value
    return int(text) if len(text) < 20 and text.lstrip("+-").isdigit() else float(text)


def as_whole(value: Any) -> Any:
    number = as_number(value)
    is_number = isinstance(number, Real) and not isinstance(number, bool)
    return int(number) if is_number and abs(number) <= 2**53 and number % 1 == 0 else value


def as_flag(value: Any) -> Any:
    return {"true": True, "false": False}.get(value.strip().lower(), value) if isinstance(value, str) else value


def converted(value: Any, annotation: Any) -> Any:
    """`msgspec.convert`, which tries the other ways to write a value only if it does not fit as it is."""
    try:
        return msgspec.convert(value, annotation)
    except msgspec.ValidationError:
        return msgspec.convert(_fitted(value, types.type_info(annotation)), annotation)


def _fitted(value: Any, kind: types.Type) -> Any:
    match kind:
        case types.UnionType():
            return next((fitted for each in kind.types if (fitted := _fitted(value, each)) is not value), value)
        case types.LiteralType():
            chosen = as_choice(value, [each for each in kind.values if isinstance(each, str)])
            return whole if type(whole := as_whole(value)) is int and whole in kind.values else chosen
        case types.IntType():
            return as_whole(value)
        case types.FloatType():
            number = as_number(value)
            return value if isinstance(number, float) and not math.isfinite(number) else number
        case types.BoolType():
            return as_flag(value)
        case types.VarTupleType() | types.ListType() if isinstance(value, list | tuple):
            return [_fitted(each, kind.item_type) for each in value]
        case types.TupleType() if isinstance(value, list | tuple) and len(value) == len(kind.item_types):
            return list(map(_fitted, value, kind.item_types))
    return value
