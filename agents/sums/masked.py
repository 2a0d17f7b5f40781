"""The parts of a private run. Each is masked before it leaves its agent, and only the root's total is bare.

A masked part has the limbs of its integers in the bytes of its doubles.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Array
from ...base.stacks import Indices
from ...transport.privacy.integers import LIMB, MOST_AGENTS, STEPS, Unmaskable, carried
from ...transport.privacy.masks import Masks
from ...transport.privacy.partners import Company
from .parts import KEY, NOTHING, Keyed, Part, added

# A maximum is no sum, but each p-norm lies just above it. The higher p is, the nearer, and the narrower its range.
_POWERS = np.array([1.0, 8.0, 64.0, 512.0])


class Masker:
    """One agent's. All its rows and all their pairs are sent, zeros too, so that partners know where to mask.

    The root's part has the others' pairs, and no entries of its own.
    """

    def __init__(self, company: Company, masks: Masks) -> None:
        self.masks, self._width = masks, np.uint32(company.touched.shape[1])
        self._rows = np.flatnonzero(company.touched[masks.place]).astype(KEY)
        self._circles = company.circles(masks.place)
        self._places: dict[tuple[int, int, int], list[Indices | slice]] = {}

    def masked(self, part: Part, round: int) -> Part:
        if part.is_void:
            return part
        head = np.append(part.sums, _powers(part.peaks))
        rows = _spread(part.rows, lambda: self._rows)
        entries = _spread(part.entries, lambda: self._pairs)
        numbers = np.concatenate((head, rows.values, entries.values), axis=None)
        limbs, nonce = STEPS.encode(numbers), self.masks.nonce(round, b"sum", numbers)
        shape = len(head), rows.values.shape[1], entries.values.shape[1]
        if shape not in self._places:
            self._places[shape] = [self._places_of(*circle, *shape, len(numbers)) for circle in self._circles]
        for places, circle in zip(self._places[shape], self._circles.values(), strict=True):
            common = limbs[places]
            self.masks.add_to(common, circle, nonce)
            limbs[places] = common
        return _refilled(Part(head, NOTHING, rows, entries), carried(limbs).view(float))

    @cached_property
    def _pairs(self) -> NDArray[Any]:
        return np.unique(np.concatenate([np.zeros(0, KEY), *(self._pairs_of(rows) for _, rows in self._circles)]))

    def _pairs_of(self, content: bytes) -> NDArray[Any]:
        rows = np.frombuffer(content, KEY)
        first, second = np.triu_indices(len(rows))
        return np.asarray(rows[first] * self._width + rows[second])

    def _places_of(self, sums: bool, rows: bytes, head: int, width: int, depth: int, count: int) -> Indices | slice:
        """Those of a circle's numbers among all the `count` of a part."""
        found = [np.arange(head * sums), head + _cells(self._rows.searchsorted(np.frombuffer(rows, KEY)), width)]
        if depth:
            found.append(head + len(self._rows) * width + _cells(self._pairs.searchsorted(self._pairs_of(rows)), depth))
        places = np.concatenate(found)
        return slice(None) if len(places) == count else places


def _cells(rows: Indices, width: int) -> Indices:
    return (rows[:, None] * width + np.arange(width)).ravel()


def _spread(table: Keyed, all_keys: Callable[[], NDArray[Any]]) -> Keyed:
    """A table with no columns is not in this sum."""
    if not table.values.shape[1] or np.array_equal(table.keys, keys := all_keys()):
        return table
    values, places = np.zeros((len(keys), table.values.shape[1])), keys.searchsorted(table.keys)
    if (places == len(keys)).any() or (keys[places] != table.keys).any():
        raise Unmaskable("it has a part in rows that were not agreed on")
    values[places] = table.values
    return Keyed(keys, values)


def _refilled(like: Part, numbers: Array, each: int = 1) -> Part:
    """With a row of `numbers` in place of each of its numbers, which are so many doubles wide."""
    sums, _, rows, entries = like
    first = len(sums) // each
    second = first + rows.values.size // each
    tables = (
        Keyed(keys, content.reshape(len(keys), values.shape[1] // each * numbers.shape[1]))
        for (keys, values), content in ((rows, numbers[first:second]), (entries, numbers[second:]))
    )
    return Part(numbers[:first].ravel(), NOTHING, *tables)


def _limbs(part: Part) -> Array:
    limbs: Array = np.concatenate((part.sums, part.rows.values, part.entries.values), axis=None)
    return limbs.reshape(-1, STEPS.width)


def _uncarried(parts: Sequence[Part]) -> Part:
    def wide(numbers: Array) -> Array:
        return numbers.view(LIMB).astype(float) if numbers.shape[-1] else numbers

    return added(
        [
            Part(wide(sums), NOTHING, Keyed(rows.keys, wide(rows.values)), Keyed(entries.keys, wide(entries.values)))
            for sums, _, rows, entries in parts
        ]
    )


def subtotal(parts: Sequence[Part]) -> Part:
    """Of masked parts, and still masked."""
    if len(parts) == 1:
        return parts[0]
    total = _uncarried(parts)
    return total if total.is_void else _refilled(total, carried(_limbs(total)).view(float), STEPS.width)


def unmasked(parts: Sequence[Part], peaks: int) -> Part:
    """The total of all agents' masked parts, which had so many peaks."""
    total = _uncarried(parts)
    if total.is_void:
        return total
    total = _refilled(total, STEPS.decode(carried(_limbs(total)))[:, None], STEPS.width)
    sums, powers = np.split(total.sums, [len(total.sums) - peaks * len(_POWERS)])
    return total._replace(sums=sums, peaks=_norms(powers.reshape(peaks, len(_POWERS))))


def _powers(peaks: Array) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        powers = np.maximum(peaks, 0.0)[:, None] ** _POWERS
    powers[:, 1:][powers[:, 1:] >= STEPS.limit] = np.inf
    return powers


def _norms(powers: Array) -> Array:
    """The least of them. Digits that were cut off must not bring a high power's below the maximum."""
    lost = np.where(_POWERS > 1, MOST_AGENTS * STEPS.resolution, 0.0)
    return np.asarray(((powers + lost) ** (1 / _POWERS)).min(axis=1))
