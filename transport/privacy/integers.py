"""Doubles as wide fixed-point integers. These add up exactly and in any order, and a random mask hides one entirely.

An integer is a row of 32-bit *limbs*, the lowest first, and wraps round at its width. While integers are being added
their limbs are doubles, which need no carrying. The lowest limb is no digit: it counts the infinities of either sign.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Array, Flags
from ...base.errors import RunError

LIMB = np.dtype("<u4")
MOST_AGENTS = 2**15
Limbs = NDArray[Any]
_BITS, _BASE = 32, 2.0**32
# Room for the sign and for the sum over all agents.
_HEADROOM = 16
_COUNTED = 2**16
# The 53 digits of a double lie in three limbs.
_SPAN = 3


class Unmaskable(RunError):
    """Some numbers cannot go under a mask. Its text has none of them, so all may read it."""


@dataclass(frozen=True)
class Integers:
    """Of `width` limbs, with `point` binary digits after the point. Any further digits are cut off."""

    width: int
    point: int

    @property
    def resolution(self) -> float:
        return math.ldexp(1.0, -self.point)

    @cached_property
    def limit(self) -> float:
        """Each agent's numbers must be smaller."""
        digits = _BITS * (self.width - 1) - _HEADROOM - self.point
        return math.inf if digits > 1023 else math.ldexp(1.0, digits)

    def encode(self, values: Array) -> Array:
        """A row of limbs for each column, which holds the sum of that column if the values are a table."""
        is_plain = self.check(values)
        finite = values if is_plain else np.where(np.isfinite(values), values, 0.0)
        limbs = self._all_limbs(finite) if values.ndim == 1 and self.limit < math.inf else self._few_limbs(finite)
        table = np.atleast_2d(values)
        limbs[:, 0] = 0 if is_plain else (~(table < np.inf) + _COUNTED * ~(table > -np.inf)).sum(axis=0)
        return limbs

    @cached_property
    def _weights(self) -> Array:
        return np.ldexp(1.0, self.point - _BITS * np.arange(-1, self.width - 1))

    def _all_limbs(self, values: Array) -> Array:
        """The quicker way for narrow integers."""
        limbs: Array = np.trunc(values[:, None] * self._weights)
        # The highest limb of one integer meets the count of the next, which is not yet set.
        limbs[:, 0] = 0.0
        flat = limbs.ravel()
        flat[:-1] -= _BASE * flat[1:]
        return limbs

    def _few_limbs(self, values: Array) -> Array:
        """Only those that hold a number's digits are worked out."""
        nonzero, count = np.nonzero(values), values.shape[-1]
        fractions, exponents = np.frexp(values[nonzero])
        first, shift = np.divmod(exponents + (self.point - 53), _BITS)
        digits = np.trunc(np.ldexp(fractions[:, None], shift[:, None] + (53 - _BITS * np.arange(_SPAN))))
        digits[:, :-1] -= _BASE * digits[:, 1:]
        # The limbs in front take the digits that are cut off.
        stride = self.width + 2 * _SPAN
        places = np.maximum(first, -_SPAN) + _SPAN + stride * nonzero[-1]
        limbs = np.bincount((places[:, None] + np.arange(_SPAN)).ravel(), digits.ravel(), count * stride)
        return limbs.reshape(count, stride)[:, _SPAN - 1 : _SPAN - 1 + self.width].astype(float)

    def check(self, values: Array) -> bool:
        """Whether all are finite. Those that are must be in range."""
        sizes = np.abs(values)
        if np.maximum.reduce(sizes, axis=None, initial=0.0) < self.limit:
            return True
        if ((self.limit <= sizes) & (sizes < np.inf)).any():
            raise Unmaskable(
                f"a number in a masked sum is beyond {self.limit:.0e}, the range of its integers. "
                "Unless x grows without end, state the problem in units that bring its numbers nearer to 1"
            )
        return False

    def decode(self, limbs: Limbs) -> Array:
        """From limbs that are carried. Infinities add up as they do in doubles."""
        counts, digits = limbs[:, 0], limbs[:, 1:]
        signs = np.where(digits[:, -1] >> (_BITS - 1), -1, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = np.ldexp(_sizes(digits, signs < 0), _BITS * np.arange(self.width - 1) - self.point)
            values: Array = signs * sizes.sum(axis=1)
            if counts.any():
                values += np.where(counts % _COUNTED, np.inf, 0.0) - np.where(counts // _COUNTED, np.inf, 0.0)
        return values


def _sizes(digits: Limbs, negative: Flags) -> Array:
    """Of integers in two's complement. Its 1 goes to the lowest limb that is not 0, so nothing is carried."""
    sizes, below = digits.astype(float), digits[negative]
    lowest = (below != 0).argmax(axis=1)[:, None]
    place = np.arange(digits.shape[1])
    sizes[negative] = np.where(place < lowest, 0.0, ~below + (place == lowest).astype(float))
    return sizes


def carried(limbs: Limbs) -> Limbs:
    """The same integers with each limb in its range, which is the only form in which they may be sent."""
    wide, width = limbs.astype(np.int64, order="C").ravel(), limbs.shape[1]
    while True:
        carries = wide >> _BITS
        carries[width - 1 :: width] = 0
        if not np.count_nonzero(carries):
            return wide.astype(LIMB).reshape(limbs.shape)
        wide &= 2**_BITS - 1
        wide[1:] += carries[:-1]


STEPS = Integers(10, 136)
"""For the sums of a method. They reach from 1e-41 to 8e40, and take five times the room of doubles."""
TALLIES = Integers(68, 1074)
"""For all that the coordinator adds up. They hold every double to its last digit, so a verdict loses nothing."""
