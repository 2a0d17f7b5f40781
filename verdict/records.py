"""Records as they travel: questions as msgpack, and what is added up as rows of doubles."""

from collections.abc import Callable, Collection
from functools import cache
from typing import Any, TypeVar

import msgspec
import numpy as np

from ..base.arrays import Array

T = TypeVar("T")

_ENCODER = msgspec.msgpack.Encoder(enc_hook=lambda vector: np.asarray(vector, "<f8").tobytes())


def encoded(record: object) -> bytes:
    return _ENCODER.encode(record)


def decoded(content: bytes, kind: type[T]) -> T:
    return msgspec.msgpack.decode(content, type=kind, dec_hook=lambda _, vector: np.frombuffer(vector, "<f8"))


@cache
def _vectors(kind: Any) -> frozenset[str]:
    return frozenset(name for name, hint in kind.__annotations__.items() if hint is Array)


def length_of(kind: Any, width: int, absent: Collection[str] = ()) -> int:
    """Of a named tuple whose arrays have `width` numbers each. Those that are `absent` take no room."""
    return len(kind._fields) + len(_vectors(kind)) * (width - 1) - len(absent) * width


def unpacked(kind: Callable[..., T], row: Array, width: int, absent: Collection[str] = ()) -> T:
    """Arrays that are `absent` are 0."""
    fields, start, vectors = [], 0, _vectors(kind)
    for name in kind.__annotations__:
        if name in absent:
            fields.append(np.zeros(width))
        else:
            fields.append(row[start : start + width] if name in vectors else row[start])
            start += width if name in vectors else 1
    return kind(*fields)
