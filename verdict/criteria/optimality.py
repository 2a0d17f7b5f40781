"""The examination behind `converged`: the candidate is feasible, and a lower bound on the optimum meets its cost.

At one common price, or at slopes that add up to 0, the agents' least values add up to such a bound.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base.arrays import EPSILON, RESOLUTION, Array
from ..questions import Topic
from .certificate import Certificate
from .inquiry import Candidate, Inquiry, Measures, balanced, measure

# A figure within this many times its rounding will not get better.
_NOISE = 100.0
# Prices and slopes are the method's word. They count for at most this many times what the costs themselves show.
_MOST_FORCE = 10.0
_WALK = 10.0 ** np.arange(1, 19, 2)


class Passed(NamedTuple):
    objective: float
    violation: float
    certificate: Certificate
    points: list[Array]


class Failed(NamedTuple):
    """`rounding` says that doubles are too coarse to do better."""

    reason: str
    rounding: bool = False


class _Bound(NamedTuple):
    """The bound that one dual gives lies `gap` below the objective. At that dual the violation is `worth` so much."""

    dual: Array
    gap: float
    worth: float
    doubt: float
    radius: float
    depths: Array


def examine(candidate: Candidate) -> Inquiry[Passed | Failed]:
    measures = yield from measure(candidate)
    if not math.isfinite(measures.objective + measures.stake + measures.offsets.sum()):
        return Failed("an agent's cost has no value at its x")
    if failed := _feasibility(candidate, measures):
        return failed
    return (yield from _Examination(candidate, measures).run())


def _allowance(lengths: Array, sizes: Array, tolerance: float) -> Array:
    """How far off a coordinate or row may be: 10 tolerances of its length, or up to 100 if rounding needs that.

    One without a length must be exact but for rounding.
    """
    rounding = RESOLUTION * sizes
    return np.asarray(np.fmin(np.fmax(rounding, 10 * tolerance * lengths), 100 * tolerance * lengths))


def _feasibility(candidate: Candidate, measures: Measures) -> Failed | None:
    snapshot = candidate.snapshot
    word = "coupling row" if snapshot.coupled else "coordinate"
    discrepancy = measures.discrepancy(snapshot)
    floor = np.fmax(_NOISE * RESOLUTION * measures.sizes, 10 * candidate.tolerance * measures.detail)
    noise = bool((discrepancy <= floor).all())
    coarse = EPSILON * measures.sizes > 100 * candidate.tolerance * measures.lengths
    if coarse.any():
        return Failed(f"{word} {coarse.argmax()} (from 0) is too far from 0 for the detail in its data", noise)
    excess = discrepancy / (_allowance(measures.detail, measures.sizes, candidate.tolerance) + 1e-300)
    if excess.max() > 1:
        return Failed(f"{word} {excess.argmax()} (from 0) is off by {discrepancy[excess.argmax()]:.2g}", noise)
    return None


def _with_forces(own: float, forces: Array, steps: Array) -> float:
    """The costs' `own` change over these steps, and that of the prices or slopes."""
    return own + min(float(np.nansum(np.abs(forces) * steps)), _MOST_FORCE * own)


class _Examination:
    def __init__(self, candidate: Candidate, measures: Measures) -> None:
        snapshot = candidate.snapshot
        self._candidate, self._measures, self._snapshot = candidate, measures, snapshot
        self._violation = math.nan
        if snapshot.coupled:
            self._dual = forces = snapshot.allowed_price(snapshot.dual.mean(axis=0))
        else:
            self._dual, forces = balanced(snapshot.dual, measures.own), snapshot.dual
        self._stake = _with_forces(measures.stake, forces, measures.lengths)
        self._near_stake = _with_forces(measures.share * measures.stake, forces, measures.detail)
        self._rounding = _with_forces(measures.rounding, forces, RESOLUTION * measures.sizes)

    def run(self) -> Inquiry[Passed | Failed]:
        if failed := (yield from self._inspect()):
            return failed
        first, *steps = yield from self._bounds_from(self._dual)
        bounds = [first]
        if not self._meets(first) or first.radius < math.inf:
            bounds += yield from self._bounds(self._other_duals(first))
        if failed := self._refutation([*bounds, *steps]):
            return failed
        bounds.sort(key=lambda each: each.gap + each.doubt)
        bound = min(filter(self._meets, bounds), key=lambda each: each.radius < math.inf, default=None)
        if bound is None:
            best = bounds[0]
            return Failed(f"the cost may be {best.gap + best.doubt:.2g} above the optimum", self._is_noise(best))
        # A walk from a dual that is far off finds nothing.
        if not self._meets(first) and (failed := self._refutation((yield from self._bounds_from(bound.dual)))):
            return failed
        if bound.radius < math.inf and (failed := (yield from self._search_valley())):
            return failed
        return Passed(self._measures.objective, self._violation, self._certificate(bound), self._candidate.points)

    def _bounds_from(self, dual: Array) -> Inquiry[list[_Bound]]:
        walk = self._walk(dual)
        bounds = yield from self._bounds([dual, *walk[:1]])
        # The bound is concave along the walk, so it rises further only if its first step did.
        if walk and bounds[1].gap < bounds[0].gap:
            bounds += yield from self._bounds(walk[1:])
        return bounds

    def _refutation(self, bounds: list[_Bound]) -> Failed | None:
        for each in bounds:
            if -each.gap > self._allowed(each.doubt) + each.doubt:
                return Failed(f"the cost is {-each.gap:.2g} below a bound on the optimum", self._is_noise(each))
        return None

    def _allowed(self, doubt: float, tolerances: float = 10.0) -> float:
        """The error that the objective may have, where the solvers' own is `doubt`."""
        tolerance, size, stake = self._candidate.tolerance, abs(self._measures.objective), self._stake
        # A constant can make the objective as large as one likes, so the stake counts if that is less.
        scale = min(size, stake)
        zero = min(max(1e-5 * tolerance * stake, doubt), 10 * tolerance)
        aim = 10 * tolerance * min(scale, self._near_stake)
        wanted = zero if size <= zero else max(aim, min(doubt, 40 * tolerance * scale))
        allowed = max(wanted, self._rounding) * tolerances / 10
        # Rounding excuses no more than the promise, unless all that is at stake is rounding too.
        return min(allowed, 100 * tolerance * stake) if stake > _NOISE * self._rounding else allowed

    def _meets(self, bound: _Bound) -> bool:
        gap, doubt = max(abs(bound.gap), bound.worth), bound.doubt
        if bound.radius < math.inf and self._has_run_away:
            return False
        return gap <= self._allowed(doubt) and gap + doubt <= self._allowed(doubt, 25.0)

    @property
    def _has_run_away(self) -> bool:
        """Whether x is so far out that a steady fall across a box is lost in the rounding of the cost.

        At an exact answer the slopes themselves are rounding, which leaves far less than a cost's last digit.
        """
        return self._stake <= _NOISE * self._rounding and self._rounding > 1e-2 * EPSILON * self._candidate.peak

    def _is_noise(self, bound: _Bound) -> bool:
        return abs(bound.gap) <= 4 * self._rounding + bound.doubt

    def _certificate(self, bound: _Bound) -> Certificate:
        measures = self._measures
        # It also holds for the data as it was before it was rounded to doubles.
        margin = 10 * bound.doubt + 2 * EPSILON * measures.terms + 2 * float(np.maximum(-bound.depths, 0.0).sum())
        apart = 0.0 if self._snapshot.coupled else float(np.abs(measures.offsets).max())
        radius = max(bound.radius - apart, bound.radius * (1 - 100 * self._candidate.tolerance), 0.0)
        return Certificate(measures.objective - max(bound.gap, 0.0) - margin, radius if radius < math.inf else None)

    def _at(self, points: Sequence[Array]) -> Inquiry[Array]:
        arguments = self._measures.lengths, np.array([self._candidate.tolerance]), np.ravel(points)
        return (yield from self._candidate.ask(Topic.INSPECT, 1 + 2 * len(points), *arguments))

    def _inspect(self) -> Inquiry[Failed | None]:
        """Each x must lie in its agent's set, and in a consensus problem the one common point must cost the same."""
        measures = self._measures
        common = [] if self._snapshot.coupled else [self._centre]
        table = yield from self._at(common)
        if not (table[:, 0] <= 1).all():
            return Failed("an agent's x is outside its own constraints")
        rows = np.nan_to_num(measures.discrepancy(self._snapshot) / measures.lengths) if not common else 0.0
        self._violation = float(np.max(rows, initial=table[:, 0].max() * 10 * self._candidate.tolerance))
        change = abs(float(table[:, 2].sum())) if common else 0.0
        if not change <= self._allowed(1e-10 * self._stake):
            return Failed(f"the cost at the agents' mean differs by {change:.2g}", change <= 4 * self._rounding)
        return None

    @property
    def _centre(self) -> Array:
        return np.asarray(self._candidate.points[0] - self._measures.offsets[0])

    @property
    def _box_width(self) -> float:
        """In lengths. By default the slopes must then cancel to nine digits, unless the data has fewer left."""
        tolerance, measures = self._candidate.tolerance, self._measures
        coarseness = EPSILON * np.fmax.reduce(measures.sizes / measures.lengths, initial=1.0)
        return float(max(min(tolerance ** (-2 / 3), tolerance / coarseness), 20.0))

    def _bounds(self, duals: Sequence[Array]) -> Inquiry[list[_Bound]]:
        candidate, measures = self._candidate, self._measures
        settings = np.array([self._stake, self._box_width])
        table = yield from candidate.ask(
            Topic.BOUND, 3 * len(duals), measures.lengths, settings, candidate.shares(duals)
        )
        table = np.where(np.isnan(table), np.tile([np.inf, 0.0, np.inf], len(duals)), table)
        found = []
        for dual, (depths, doubts, radii) in zip(duals, table.T.reshape(len(duals), 3, -1), strict=True):
            doubt = float(doubts.sum() + (4 * EPSILON * np.abs(dual) @ measures.sizes if self._snapshot.coupled else 0))
            worth, whole = measures.rise(self._snapshot, dual), np.where(radii < np.inf, np.inf, depths)
            found.append(_Bound(dual, float(depths.sum()) - worth, worth, doubt, float(radii.min()), whole))
        return found

    def _walk(self, start: Array) -> list[Array]:
        """Duals ever further along what is left of the violation. One whose bound passes the cost refutes that."""
        snapshot, measures = self._snapshot, self._measures
        allowed = _allowance(measures.lengths, measures.sizes, self._candidate.tolerance)
        real = measures.discrepancy(snapshot) > RESOLUTION * measures.sizes
        direction = np.divide(measures.offsets, allowed**2, out=np.zeros_like(measures.offsets), where=real)
        direction = direction[0] if snapshot.coupled else -direction
        rise = measures.rise(snapshot, direction)
        if not 0 < rise < math.inf:
            return []
        duals = [start + direction * (self._allowed(1e-12 * self._stake) / rise * step) for step in _WALK]
        return [snapshot.allowed_price(dual) if snapshot.coupled else balanced(dual, np.abs(dual)) for dual in duals]

    def _other_duals(self, bound: _Bound) -> list[Array]:
        """0, and duals that leave the worst agents their own: with a linear cost, only the exact one will do."""
        snapshot, worst = self._snapshot, np.argsort(-bound.depths, kind="stable")[:2]
        if snapshot.coupled:
            return [0 * self._dual, *map(snapshot.allowed_price, snapshot.dual[worst])]
        spared = self._measures.own.copy()
        spared[worst[0]] = -1
        # Even the rounding in the slopes' sum is too much for an agent whose cost is flat for a long way.
        sturdiest = np.zeros_like(spared)
        sturdiest[bound.depths.argmin()] = 1
        return [0 * self._dual, balanced(snapshot.dual, spared), balanced(snapshot.dual, sturdiest)]

    def _search_valley(self) -> Inquiry[Failed | None]:
        """A long valley can leave the box. It runs where all the slopes are small, so try points along there."""
        slopes = self._snapshot.dual
        if self._snapshot.coupled or not 0 < np.abs(slopes.sum(axis=0)).max() < math.inf:
            return None
        units = np.abs(slopes).max(axis=0) + 1e-300
        inverse = np.linalg.pinv(slopes / units, rcond=1e-13)
        direction = -(inverse @ inverse.T @ (slopes.sum(axis=0) / units)) / units
        fall, allowed = -float(slopes.sum(axis=0) @ direction), self._allowed(1e-10 * self._stake)
        if not fall > 0:
            return None
        table = yield from self._at([self._centre + direction * (step * allowed / fall) for step in (4, 40)])
        gains = np.where((table[:, 1::2] <= 1e-6).all(axis=0), -table[:, 2::2].sum(axis=0), 0.0)
        return Failed("a point far from x costs less") if (gains > 2 * allowed).any() else None
