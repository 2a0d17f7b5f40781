"""Doubles as wide fixed-point integers. These add up exactly and in any order, and a random mask hides one entirely.

An integer is a row of 32-bit *limbs*, the lowest first, and wraps round at its width. While integers are being added
their limbs are doubles, which need no carrying. The lowest limb is no digit: it counts the infinities of either sign.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Array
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

    @property
    def limit(self) -> float:
        """Each agent's numbers must be smaller."""
        digits = _BITS * (self.width - 1) - _HEADROOM - self.point
        return math.inf if digits > 1023 else math.ldexp(1.0, digits)

    def encode(self, values: Array) -> Array:
        """A row of limbs for each column, which holds the sum of that column if the values are a table."""
        table, count = np.atleast_2d(values), values.shape[-1]
        is_plain = bool(np.abs(table).max(initial=0.0) < self.limit)
        fractions, exponents = np.frexp(table if is_plain else self._finite(table))
        first, shift = np.divmod(exponents + (self.point - 53), _BITS)
        digits = np.trunc(np.ldexp(fractions[..., None], shift[..., None] + (53 - _BITS * np.arange(_SPAN))))
        digits[..., :-1] -= _BASE * digits[..., 1:]
        # The limbs in front take the digits that are cut off.
        stride = self.width + 2 * _SPAN
        places = np.maximum(first, -_SPAN) + (_SPAN + stride * np.arange(count))
        limbs = np.bincount((places[..., None] + np.arange(_SPAN)).ravel(), digits.ravel(), count * stride)
        limbs = limbs.reshape(count, stride)[:, _SPAN - 1 : _SPAN - 1 + self.width]
        limbs[:, 0] = 0 if is_plain else (~(table < np.inf) + _COUNTED * ~(table > -np.inf)).sum(axis=0)
        return limbs.astype(float)

    def _finite(self, table: Array) -> Array:
        finite = np.where(np.isfinite(table), table, 0.0)
        if np.abs(finite).max() >= self.limit:
            raise Unmaskable(
                f"a number in a masked sum is beyond {self.limit:.0e}, the range of its integers. "
                "Unless x grows without end, state the problem in units that bring its numbers nearer to 1"
            )
        return finite

    def decode(self, limbs: Limbs) -> Array:
        """From limbs that are carried. Infinities add up as they do in doubles."""
        counts, digits = limbs[:, 0], limbs[:, 1:]
        signs = np.where(digits[:, -1] >> (_BITS - 1), -1, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = np.ldexp(carried(digits * signs[:, None]), _BITS * np.arange(self.width - 1) - self.point)
            values: Array = signs * sizes.sum(axis=1)
            if counts.any():
                values += np.where(counts % _COUNTED, np.inf, 0.0) - np.where(counts // _COUNTED, np.inf, 0.0)
        return values


def carried(limbs: Limbs) -> Limbs:
    """The same integers with each limb in its range, which is the only form in which they may be sent."""
    wide = limbs.astype(np.int64)
    while (carries := wide[:, :-1] >> _BITS).any():
        wide &= 2**_BITS - 1
        wide[:, 1:] += carries
    return wide.astype(LIMB)


STEPS = Integers(10, 136)
"""For the sums of a method. They reach from 1e-41 to 8e40, and take five times the room of doubles."""
TALLIES = Integers(68, 1074)
"""For all that the coordinator adds up. They hold every double to its last digit, so a verdict loses nothing."""
