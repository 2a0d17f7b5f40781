"""The examination behind `converged`: the candidate is feasible, and a lower bound on the optimum meets its cost.

At one common price, or at slopes that add up to 0, the agents' least values add up to such a bound. This file asks the
questions, and `accuracy.py` judges the totals.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base.arrays import RESOLUTION, Array
from .. import questions as q
from ..shortening import within_needs
from . import accuracy, stiffness, valleys
from .accuracy import Failed, LowerBound, Standard
from .certificate import Certificate
from .duals import Valid, balanced, price
from .inquiry import Candidate, Inquiry
from .measures import Measures, measure

_WALK: Array = np.logspace(1, 17, 9)
# So many times further out than the data asks for, x has strayed. A cost that may be 0 needs only to be small.
_ASTRAY, _ASTRAY_AT_0 = 10.0, 1e3


class Passed(NamedTuple):
    """`points` are the agents' x, if rows are open and those are not the reported ones."""

    objective: float
    violation: float
    certificate: Certificate
    subject: q.Subject
    points: list[Array] | None = None


def examine(candidate: Candidate) -> Inquiry[Passed | Failed]:
    measures, coupled = (yield from measure(candidate)), candidate.snapshot.coupled
    if not math.isfinite(measures.objective + measures.stake + measures.offsets.sum()):
        return Failed("an agent's cost has no value at its x")
    detail, word = (yield from stiffness.detail(candidate, measures)), "coupling row" if coupled else "coordinate"
    if failed := accuracy.infeasibility(measures, detail.lengths, candidate.tolerance, word):
        return failed
    (needs,) = yield from candidate.ask(q.Need(), q.Needed)
    short = within_needs(measures.lengths, needs, candidate.tolerance)
    if failed := accuracy.infeasibility(measures._replace(lengths=short), short, candidate.tolerance, word):
        return failed
    standard = Standard.of(measures, detail, candidate.tolerance, candidate.peak)
    if standard.has_too_few_digits and (yield from _has_strayed(candidate, measures, standard, needs)):
        return Failed("x lies so far beyond what the constraints need that the cost is lost in rounding", True)
    inspected = yield from candidate.ask(q.Inspect(short, candidate.tolerance), q.Inspected)
    if inspected.outside != 0:
        return Failed("an agent's x is outside its own constraints")
    if not (change := abs(inspected.change)) <= standard.allowed(1e-10 * standard.stake):
        return Failed(f"the cost at the agents' mean differs by {change:.2g}", bool(change <= 4 * standard.rounding))
    first = [price(candidate, measures.forces)] if coupled else (yield from balanced(candidate, [_REPORTED]))
    if not first:
        return Failed("the agents' slopes do not add up to 0")
    bound = yield from _Search(candidate, measures, standard, first[0]).run()
    if isinstance(bound, Failed):
        return bound
    if bound.radius < math.inf and not coupled and (yield from valleys.is_beaten(candidate, measures, standard)):
        return Failed("a point far from x costs less")
    rows = np.nan_to_num(measures.discrepancy / measures.lengths) if coupled else 0.0
    violation = float(np.max(rows, initial=math.sqrt(inspected.squares) * 10 * candidate.tolerance))
    certificate = standard.certificate(bound, measures.terms, 0.0 if coupled else float(measures.offsets.max()))
    return Passed(measures.objective, violation, certificate, candidate.subject)


def _has_strayed(candidate: Candidate, measures: Measures, standard: Standard, needs: Array) -> Inquiry[bool]:
    """Whether the cost could have had more digits, with an x nearer to what the data asks for."""
    reach = np.fmax(measures.lengths, measures.sizes)
    if standard.rounding > 10 * candidate.tolerance and (within_needs(reach, needs, candidate.tolerance) < reach).any():
        return True
    if standard.is_all_rounding:
        return False
    # A small rounding may be that of a cost of 0, and a small need may be noise. But either can also be in small units.
    (needs,) = yield from candidate.ask(q.Need(of_costs_too=True), q.Needed)
    most = _ASTRAY if abs(standard.objective) > standard.rounding else _ASTRAY_AT_0
    return bool(((needs > RESOLUTION * reach) & (reach > most * needs)).any())


_REPORTED = q.Slopes(q.Source.REPORTED, q.Takers.STURDY)


class _Search:
    """For a lower bound that meets the cost, and for one that passes it."""

    def __init__(self, candidate: Candidate, measures: Measures, standard: Standard, first: Valid) -> None:
        self._candidate, self._measures, self._standard, self._first = candidate, measures, standard, first

    def run(self) -> Inquiry[LowerBound | Failed]:
        standard, duals = self._standard, [self._first]
        first, *steps = yield from self._bounds_from(self._first)
        bounds = [first]
        if not standard.is_met_by(first) or first.radius < math.inf:
            duals += yield from self._other_duals()
            bounds += yield from self._bounds(duals[1:])
        if failed := standard.refutation([*bounds, *steps]):
            return failed
        ranked = sorted(bounds, key=lambda each: each.gap + each.doubt)
        bound = min(filter(standard.is_met_by, ranked), key=lambda each: each.radius < math.inf, default=None)
        if bound is None:
            return standard.shortfall(ranked[0])
        if standard.is_met_by(first):
            return bound
        # A walk from a dual that is far off finds nothing.
        return standard.refutation((yield from self._bounds_from(duals[bounds.index(bound)]))) or bound

    def _bounds_from(self, start: Valid) -> Inquiry[list[LowerBound]]:
        step = yield from self._walk(start.dual, _WALK[:1])
        bounds = yield from self._bounds([start, *step])
        # The bound is concave along the walk, so it rises further only if its first step did.
        if step and bounds[1].gap < bounds[0].gap:
            bounds += yield from self._bounds((yield from self._walk(start.dual, _WALK[1:])))
        return bounds

    def _query(self, duals: Sequence[Valid]) -> q.Bound:
        width = accuracy.box_width(self._measures, self._candidate.tolerance)
        return q.Bound(self._measures.lengths, self._standard.stake, width, self._first.dual, [e.dual for e in duals])

    def _bounds(self, duals: Sequence[Valid]) -> Inquiry[list[LowerBound]]:
        totals = (yield from self._candidate.ask_many(self._query(duals), q.Bounded, len(duals))) if duals else []
        return [accuracy.lower_bound(self._measures, *pair) for pair in zip(duals, totals, strict=True)]

    def _walk(self, start: q.Dual, steps: Array) -> Inquiry[list[Valid]]:
        """Duals ever further along what is left of the violation. One whose bound passes the cost refutes that."""
        candidate, measures, standard = self._candidate, self._measures, self._standard
        allowed = accuracy.allowance(measures.lengths, measures.sizes, candidate.tolerance)
        weights = np.where(measures.discrepancy > RESOLUTION * measures.sizes, allowed**-2.0, 0.0)
        rise = weights @ (measures.offsets**2 if isinstance(start, q.Price) else measures.squares)
        if not 0 < rise < math.inf:
            return []
        moves = np.outer(steps * (standard.allowed(1e-12 * standard.stake) / rise), weights)
        if isinstance(start, q.Price):
            return [price(candidate, start.rows + move * measures.offsets) for move in moves]
        return (yield from balanced(candidate, [q.Slopes(start, along=-move) for move in moves]))

    def _other_duals(self) -> Inquiry[list[Valid]]:
        """0, and duals that leave the worst agents their own: with a linear cost, only the exact one will do."""
        candidate, none = self._candidate, np.zeros(self._candidate.snapshot.width)
        if candidate.snapshot.has_one_price:
            return [price(candidate, none)]
        bound = self._query([])
        among = extremes(bound, (yield from candidate.ask(q.Rank(bound), q.Ranked)))
        if candidate.snapshot.coupled:
            offers = yield from candidate.ask_many(q.Offer(among), q.Offered, 2)
            mean = self._measures.forces
            prices = [np.where(weight > 0, rows / weight, mean) for weight, rows in offers if weight.any()]
            return [price(candidate, rows) for rows in (none, *prices)]
        # Even the rounding in the slopes' sum is too much for an agent whose cost is flat for a long way.
        spared = [q.Slopes(q.Source.REPORTED, who, among=among) for who in (q.Takers.STURDY_BUT_WORST, q.Takers.BEST)]
        return [Valid(q.Slopes(q.Source.ZERO), none), *(yield from balanced(candidate, spared))]


def extremes(bound: q.Bound, totals: q.Ranked) -> q.Rank:
    """The mean of the scores weighed by themselves lies near the highest, and likewise for the lowest."""
    worst, best = totals.square / totals.score, totals.inverse / totals.inverse_square
    return q.Rank(bound, float(worst * (1 - RESOLUTION)), float(best * (1 + RESOLUTION)))
