"""What `converged` asks of the totals: how far off a row may be, and how near a lower bound must come."""

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import EPSILON, NO_LIMIT, RESOLUTION, Array
from ..questions import Bounded, Price
from .certificate import Certificate
from .duals import Valid
from .measures import Measures
from .stiffness import Detail

# A figure within this many times its rounding will not get better.
_NOISE = 100.0
# Prices and slopes are the method's word. They count for at most this many times what the costs themselves show.
_MOST_FORCE = 10.0


class Failed(NamedTuple):
    """`rounding` says that doubles are too coarse to do better."""

    reason: str
    rounding: bool = False


def allowance(lengths: Array, sizes: Array, tolerance: float) -> Array:
    """How far off a coordinate or row may be: 10 tolerances of its length, or up to 100 if rounding needs that.

    One without a length must be exact but for rounding.
    """
    rounding = RESOLUTION * sizes
    return np.asarray(np.fmin(np.fmax(rounding, 10 * tolerance * lengths), 100 * tolerance * lengths))


def infeasibility(measures: Measures, detail: Array, tolerance: float, word: str) -> Failed | None:
    """`word` is "coupling row" or "coordinate"."""
    discrepancy = measures.discrepancy
    noise = bool((discrepancy <= np.fmax(_NOISE * RESOLUTION * measures.sizes, 10 * tolerance * detail)).all())
    coarse = EPSILON * measures.sizes > 100 * tolerance * measures.lengths
    if coarse.any():
        return Failed(f"{word} {coarse.argmax()} (from 0) is too far from 0 for the detail in its data", noise)
    excess = discrepancy / (allowance(detail, measures.sizes, tolerance) + 1e-300)
    if not excess.max() <= 1:
        return Failed(f"{word} {excess.argmax()} (from 0) is off by {discrepancy[excess.argmax()]:.2g}", noise)
    return None


def box_width(measures: Measures, tolerance: float) -> float:
    """In lengths. By default the slopes must then cancel to nine digits, unless the data has fewer left."""
    coarseness = EPSILON * np.fmax.reduce(measures.sizes / measures.lengths, initial=1.0)
    return float(max(min(tolerance ** (-2 / 3), tolerance / coarseness), 20.0))


class LowerBound(NamedTuple):
    """It lies `gap` below the objective, give or take `doubt`, and holds within `radius` of x.

    At its dual the violation is `worth` so much. Some agents' x seem to beat their least values, by `above` in all.
    """

    gap: float
    worth: float = 0.0
    doubt: float = 0.0
    radius: float = math.inf
    above: float = 0.0


def lower_bound(measures: Measures, valid: Valid, totals: Bounded) -> LowerBound:
    worth, doubt = totals.worth, totals.doubt
    if isinstance(valid.dual, Price):
        worth, doubt = valid.dual.rows @ measures.offsets, doubt + 4 * EPSILON * valid.sizes @ measures.sizes
    radius = max(totals.nearness, 1e-60) ** -0.5 if totals.boxed else math.inf
    found = LowerBound(*map(float, (totals.depth - worth, worth, doubt, radius, totals.above)))
    return LowerBound(math.inf) if any(map(math.isnan, found)) else found


class Standard(NamedTuple):
    """By which the cost is judged. Each amount is the costs' own change and that of the prices or slopes: `stake`
    over a length, `near_stake` over the detail, and `rounding` over the last bits of x."""

    tolerance: float
    objective: float
    stake: float
    near_stake: float
    rounding: float
    peak: float = 0.0
    size: float = 0.0
    """Of x, or of the rows' terms."""

    @classmethod
    def of(cls, measures: Measures, detail: Detail, tolerance: float, peak: float) -> "Standard":
        def with_forces(own: float, steps: Array) -> float:
            return own + min(float(np.nansum(np.abs(measures.forces) * steps)), _MOST_FORCE * own)

        stake = with_forces(measures.stake, measures.lengths)
        near_stake = with_forces(detail.share * measures.stake, detail.lengths)
        rounding = with_forces(measures.rounding, RESOLUTION * measures.sizes)
        return cls(tolerance, measures.objective, stake, near_stake, rounding, peak, float(measures.sizes.max()))

    def allowed(self, doubt: float, tolerances: float = 10.0) -> float:
        """The error that the objective may have, where the solvers' own is `doubt`."""
        tolerance, size, stake = self.tolerance, abs(self.objective), self.stake
        # A constant can make the objective as large as one likes, so the stake counts if that is less.
        scale = min(size, stake)
        zero = min(max(1e-5 * tolerance * stake, doubt), 10 * tolerance)
        aim = 10 * tolerance * min(scale, self.near_stake)
        wanted = zero if size <= zero else max(aim, min(doubt, 40 * tolerance * scale))
        allowed = max(wanted, self.rounding) * tolerances / 10
        # Rounding excuses no more than the promise, unless all that is at stake is rounding too.
        return allowed if self.is_all_rounding else min(allowed, 100 * tolerance * stake)

    def is_met_by(self, bound: LowerBound) -> bool:
        gap, doubt = max(abs(bound.gap), bound.worth), bound.doubt
        if (bound.radius < math.inf or self.size >= NO_LIMIT) and self._has_run_away:
            return False
        return gap <= min(self.allowed(doubt), self._most_gap) and gap + doubt <= self.allowed(doubt, 25.0)

    @property
    def has_too_few_digits(self) -> bool:
        """Whether rounding leaves the objective fewer than are promised."""
        return self.rounding >= min(100 * self.tolerance, 1 / _NOISE) * abs(self.objective)

    @property
    def is_all_rounding(self) -> bool:
        """Whether all that is at stake is, as at the very bottom of a smooth cost."""
        return self.stake <= _NOISE * self.rounding

    @property
    def _most_gap(self) -> float:
        """Rounding is reckoned generously. A gap that breaks the promise on a cost that is not itself rounding is
        excused by the very last bit alone."""
        size = abs(self.objective)
        last_bit = self.rounding * EPSILON / RESOLUTION
        return max(100 * self.tolerance * size, last_bit) if size > _NOISE * self.rounding else math.inf

    @property
    def _has_run_away(self) -> bool:
        """Whether x is so far out that a steady fall is lost in the rounding of the cost.

        At an exact answer the slopes themselves are rounding, which leaves far less than a cost's last digit.
        """
        return self.is_all_rounding and self.rounding > 1e-2 * EPSILON * self.peak

    def refutation(self, bounds: list[LowerBound]) -> Failed | None:
        for each in bounds:
            if -each.gap > self.allowed(each.doubt) + each.doubt:
                return Failed(f"the cost is {-each.gap:.2g} below a bound on the optimum", self._is_noise(each))
        return None

    def shortfall(self, best: LowerBound) -> Failed:
        return Failed(f"the cost may be {best.gap + best.doubt:.2g} above the optimum", self._is_noise(best))

    def _is_noise(self, bound: LowerBound) -> bool:
        return abs(bound.gap) <= 4 * self.rounding + bound.doubt

    def certificate(self, bound: LowerBound, terms: float, apart: float) -> Certificate:
        """`terms` is the size of the costs' terms, and the agents' x lie `apart` from their mean."""
        # It also holds for the data as it was before it was rounded to doubles.
        margin = 10 * bound.doubt + 2 * EPSILON * terms + 2 * bound.above
        radius = max(bound.radius - apart, bound.radius * (1 - 100 * self.tolerance), 0.0)
        return Certificate(self.objective - max(bound.gap, 0.0) - margin, radius if radius < math.inf else None)
