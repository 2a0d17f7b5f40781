"""What each agent adds to a report. The coordinator reads only the total."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import EPSILON, Array
from ..base.stacks import Number
from .records import length_of, unpacked

_HEAD = 16
_REVIEW_FACTOR = 1.5


class Standing(NamedTuple):
    """The size of a vector is its largest entry. `common` is what all must agree on: their prices, or else their x.

    Where the agents take sums, each has a voice in the prices of its own rows only, and the root in all. Under a method
    that ends by itself the root alone has one, and nothing is said of sizes and moves.
    """

    objective: Number
    costs: Number
    """About |objective|."""
    forces: Number
    """About what the dual is worth at x."""
    slack: Number
    """How far x may be from optimal for the agent's own problem, at its own price or slope."""
    violation: Number
    endless: Number
    """1 if its box is."""
    room: Number
    """About how far its box lets it move the rows. In a consensus, 1 over the width of the box."""
    tuned: Number
    """1 if the method would make use of a warm start."""
    size: Number
    common_size: Number
    dual_size: Number
    step: Number
    """The size of the move since the last report."""
    common_step: Number
    drift: Number
    """The size of the move since the last review."""
    common_drift: Number
    dual_drift: Number
    steady: Number
    """1 if its box is endless, and some variable has kept its pace since the last review."""
    common: Array
    balance: Array
    """What should add up to 0: Ax − b, or the slope."""
    weight: Array
    """About |Ax|, or |slope|."""
    demand: Array
    voices: Array
    squares: Array
    """Of `common`."""
    tails: Array
    tail_squares: Array


class Layout(NamedTuple):
    """Of the rows of a stage's reports. `width` counts the coupling rows, or else the coordinates."""

    coupled: bool
    width: int
    on_sums: bool = False
    ends_itself: bool = False

    @property
    def absent(self) -> tuple[str, ...]:
        if not self.coupled:
            return ("demand", "voices")
        if self.ends_itself:
            return ("voices", "squares", "tails", "tail_squares")
        return () if self.on_sums else ("voices",)

    @property
    def length(self) -> int:
        return length_of(Standing, self.width, self.absent)

    @property
    def blocks(self) -> int:
        """How many times a row has a number for each coupling row or coordinate, after its scalars."""
        return (self.length - length_of(Standing, 0)) // self.width

    def read(self, total: Array) -> Standing:
        return unpacked(Standing, total, self.width, self.absent)


def is_review(round: int, last_review: int | None) -> bool:
    """Slow trends are looked at ever more rarely."""
    return last_review is None or round > _REVIEW_FACTOR * last_review


def tails(values: Array) -> Array:
    """Without their first bits, which numbers that are close share. The cut is at no round number."""
    fractions, exponents = np.frexp(values)
    return np.asarray(values - np.ldexp(np.floor(fractions * 2**_HEAD + 0.3), exponents - _HEAD))


def deviation(totals: Standing, voices: Array) -> Array:
    """The standard deviation of `common`. Squares lose it below eight digits, and there the tails give it to twelve."""
    coarse, noise = _variance(totals.common, totals.squares, voices)
    fine, fine_noise = _variance(totals.tails, totals.tail_squares, voices)
    close = np.minimum(np.where(fine > fine_noise, fine, 0.0), np.maximum(coarse, 0.0) + noise)
    return np.asarray(np.sqrt(np.where(coarse <= 100 * noise, close, coarse)))


def _variance(values: Array, squares: Array, voices: Array) -> tuple[Array, Array]:
    return squares / voices - (values / voices) ** 2, 4 * EPSILON * squares / voices
