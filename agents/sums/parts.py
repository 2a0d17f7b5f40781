"""What travels in a sum. Parts are added on their way up, and a reply is cut to those below it on its way down."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import NOTHING, Array

KEY = np.dtype("<u4")
_DOUBLE = np.dtype("<f8")
_MOST_KEPT = 100_000


class Keyed(NamedTuple):
    """Some rows of a table whose other rows are 0. The keys rise."""

    keys: NDArray[Any] = np.zeros(0, KEY)
    values: Array = np.zeros((0, 0))

    def at(self, keys: NDArray[Any]) -> Array:
        """These must be among its own."""
        return self.values if len(keys) == len(self.keys) else self.values[self.keys.searchsorted(keys)]


class Part(NamedTuple):
    """`sums`, `rows` and `entries` are added up over the agents. Of `peaks` the largest are kept."""

    sums: Array = NOTHING
    peaks: Array = NOTHING
    rows: Keyed = Keyed()
    entries: Keyed = Keyed()

    @property
    def is_void(self) -> bool:
        """An agent that cannot give its part gives this, and then there is no total either."""
        return not len(self.sums)


def added(parts: Sequence[Part]) -> Part:
    """In the order given, so that the rounding is the same wherever the parts came from."""
    if len(parts) == 1:
        return parts[0]
    sums, peaks, rows, entries = zip(*parts, strict=True)
    if not all(map(len, sums)):
        return Part()
    return Part(sum(sums[1:], sums[0]), np.maximum.reduce(peaks), _merged(rows), _merged(entries))


def _merged(tables: Sequence[Keyed]) -> Keyed:
    first, *others = tables = [table for table in tables if len(table.keys)] or tables[:1]
    contents = tuple([table.keys.astype(KEY, copy=False).tobytes() for table in tables])
    if contents.count(contents[0]) == len(contents):
        return Keyed(first.keys, sum([other.values for other in others], first.values))
    values = np.concatenate([table.values for table in tables])
    keys, places = (_places if values.size > _MOST_KEPT else _kept_places)(contents, values.shape[1])
    return Keyed(keys, np.bincount(places, values.ravel()).astype(float, copy=False).reshape(len(keys), -1))


def _places(contents: tuple[bytes, ...], width: int) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The keys that occur in these tables, and the place of each of their numbers in a table of those."""
    given = np.frombuffer(b"".join(contents), KEY)
    order = given.argsort(kind="stable")  # which merges rising runs
    rising, is_new, rows = given.take(order), np.ones(len(given), bool), np.empty(len(given), np.intp)
    np.not_equal(rising[1:], rising[:-1], out=is_new[1:])
    rows[order] = is_new.cumsum() - 1
    return rising[is_new], (rows[:, None] * width + np.arange(width)).ravel()


# Each iteration of a method sends the same keys.
_kept_places = lru_cache(16)(_places)


def cut(reply: Part, keys: NDArray[Any] | None) -> Part:
    """With only these of its rows, if it has any."""
    if keys is None or not len(reply.rows.keys):
        return reply
    return Part(reply.sums, reply.peaks, Keyed(keys, reply.rows.at(keys)))


def size_of(part: Part) -> int:
    """In bytes, when it is packed."""
    sums, peaks, (rows, table), (entries, values) = part
    keys = len(rows) + len(entries)
    return 24 + 4 * (keys + keys % 2) + 8 * (sums.size + peaks.size + table.size + values.size)


def packed(parts: Sequence[Part]) -> bytes:
    """For each part six counts, its keys, padded to a whole double, and its doubles."""
    pieces = []
    for sums, peaks, rows, entries in parts:
        counts = np.array([len(sums), len(peaks), *rows.values.shape, *entries.values.shape], KEY)
        padding = np.zeros((len(rows.keys) + len(entries.keys)) % 2, KEY)
        pieces += [each.astype(KEY, copy=False).tobytes() for each in (counts, rows.keys, entries.keys, padding)]
        pieces += [each.astype(_DOUBLE, copy=False).tobytes() for each in (sums, peaks, rows.values, entries.values)]
    return b"".join(pieces)


def unpacked(content: bytes | memoryview) -> list[Part]:
    """Raises ValueError if the counts do not fit the content."""
    parts, start = [], 0

    def take(kind: np.dtype[Any], count: int) -> NDArray[Any]:
        nonlocal start
        # A copy is aligned as any other array is, and some libraries round differently on those that are not.
        numbers = np.frombuffer(content, kind, count, start).copy()
        start += numbers.nbytes
        return numbers

    while start < len(content):
        sums, peaks, height, width, count, depth = take(KEY, 6).tolist()
        rows, entries, _ = take(KEY, height), take(KEY, count), take(KEY, (height + count) % 2)
        figures = take(_DOUBLE, sums), take(_DOUBLE, peaks)
        table, values = take(_DOUBLE, height * width), take(_DOUBLE, count * depth)
        keyed = Keyed(rows, table.reshape(height, width)), Keyed(entries, values.reshape(count, depth))
        parts.append(Part(*figures, *keyed))
    return parts
