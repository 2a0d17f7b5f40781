"""The parts of a private run. Each is masked before it leaves its agent, and only the root's total is bare.

A masked part has the limbs of its integers in the bytes of its doubles.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import NOTHING, Array
from ...base.stacks import Indices
from ...transport.privacy.integers import LIMB, MOST_AGENTS, STEPS, Unmaskable, carried
from ...transport.privacy.masks import Masks
from ...transport.privacy.partners import Company
from .parts import KEY, Keyed, Part, added

# A maximum is no sum, but each p-norm lies just above it. The higher p is, the nearer, and the narrower its range.
_POWERS = np.array([1.0, 8.0, 64.0, 512.0])
_HIGHEST = np.append(np.inf, (STEPS.limit / 2) ** (1 / _POWERS[1:]))


class Masker:
    """One agent's. All its rows and all their pairs are sent, zeros too, so that partners know where to mask.

    The root's part has the others' pairs, and no entries of its own.
    """

    def __init__(self, company: Company, masks: Masks) -> None:
        self.masks, self._width = masks, np.uint32(company.touched.shape[1])
        self._rows = np.flatnonzero(company.touched[masks.place]).astype(KEY)
        self._circles = {common: masks.circle(others) for common, others in company.circles(masks.place).items()}
        self._places: dict[tuple[int, int, int], list[Indices | slice]] = {}

    def spread(self, part: Part) -> Part:
        """In the form in which it is masked, with the powers of its peaks behind its sums."""
        if part.is_void:
            return part
        head = np.concatenate((part.sums, _powers(part.peaks)), axis=None) if len(part.peaks) else part.sums
        spread = Part(head, NOTHING, _spread(part.rows, lambda: self._rows), _spread(part.entries, lambda: self._pairs))
        STEPS.check(_numbers(spread))
        return spread

    def add_masks(self, limbs: Array, part: Part, nonce: bytes) -> None:
        """To the limbs of a spread part."""
        shape = len(part.sums), part.rows.values.shape[1], part.entries.values.shape[1]
        if shape not in self._places:
            self._places[shape] = [self._places_of(*common, *shape, len(limbs)) for common in self._circles]
        for places, circle in zip(self._places[shape], self._circles.values(), strict=True):
            if count := len(limbs if isinstance(places, slice) else places):
                limbs[places] += circle.mask(count * STEPS.width, nonce).reshape(count, STEPS.width)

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


def masked(maskers: Sequence[Masker], parts: Sequence[Part], round: int) -> list[Part]:
    """The spread parts of a group's agents. Many small ones are much quicker to encode together."""
    own = [_numbers(part) for part in parts]
    numbers, spans = np.concatenate(own), list(pairwise(accumulate(map(len, own), initial=0)))
    limbs, nonce = STEPS.encode(numbers), maskers[0].masks.nonce(round, b"sum", numbers)
    for masker, part, (start, end) in zip(maskers, parts, spans, strict=True):
        if not part.is_void:
            masker.add_masks(limbs[start:end], part, nonce)
    sent = carried(limbs).view(float)
    return [
        part if part.is_void else _refilled(part, sent[slice(*span)]) for part, span in zip(parts, spans, strict=True)
    ]


def _numbers(part: Part) -> Array:
    return np.concatenate((part.sums, part.rows.values, part.entries.values), axis=None)


def _cells(rows: Indices, width: int) -> Indices:
    return (rows[:, None] * width + np.arange(width)).ravel()


def _spread(table: Keyed, all_keys: Callable[[], NDArray[Any]]) -> Keyed:
    """A table with no columns is not in this sum."""
    if not table.values.shape[1] or table.keys.tobytes() == (keys := all_keys()).tobytes():
        return table
    values, places = np.zeros((len(keys), table.values.shape[1])), keys.searchsorted(table.keys)
    if (places == len(keys)).any() or (keys[places] != table.keys).any():
        raise Unmaskable("it has a part in rows that were not agreed on")
    values[places] = table.values
    return Keyed(keys, values)


def _refilled(like: Part, numbers: Array, each: int = 1) -> Part:
    """With a row of `numbers` in place of each of its numbers, which are so many doubles wide."""
    sums, _, (rows, table), (pairs, entries) = like
    first, wide = len(sums) // each, numbers.shape[1]
    second = first + table.size // each
    return Part(
        numbers[:first].ravel(),
        NOTHING,
        Keyed(rows, numbers[first:second].reshape(len(rows), table.shape[1] // each * wide)),
        Keyed(pairs, numbers[second:].reshape(len(pairs), entries.shape[1] // each * wide)),
    )


def _limbs(part: Part) -> Array:
    return _numbers(part).reshape(-1, STEPS.width)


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
    """Any beyond the range is infinite, but for the first, which must be refused."""
    sizes = np.maximum(peaks, 0.0)[:, None]
    return np.asarray(np.where(sizes >= _HIGHEST, np.inf, sizes) ** _POWERS)


def _norms(powers: Array) -> Array:
    """The least of them. Digits that were cut off must not bring a high power's below the maximum."""
    lost = np.where(_POWERS > 1, MOST_AGENTS * STEPS.resolution, 0.0)
    return np.asarray(((powers + lost) ** (1 / _POWERS)).min(axis=1))
