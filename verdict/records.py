"""Records as they travel: questions as msgpack, and what is added up as rows of doubles."""

from collections.abc import Callable, Collection
from functools import cache, lru_cache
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


def unpacked(kind: Callable[..., T], row: Array, width: int, absent: tuple[str, ...] = ()) -> T:
    """Arrays that are `absent` are 0."""
    places = places_of(kind, width, absent)
    return kind(*[row[places[name]] if name in places else np.zeros(width) for name in kind.__annotations__])


@lru_cache(256)
def places_of(kind: Any, width: int, absent: tuple[str, ...]) -> dict[str, int | slice]:
    """Where each field lies in the row."""
    places: dict[str, int | slice] = {}
    start = 0
    for name in filter(lambda name: name not in absent, kind.__annotations__):
        places[name] = slice(start, start + width) if name in _vectors(kind) else start
        start += width if name in _vectors(kind) else 1
    return places
