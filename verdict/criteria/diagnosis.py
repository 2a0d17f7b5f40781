"""The signs that a problem has no answer, and the search for a proof: along the run's own drift, and later by cuts."""

from typing import NamedTuple

import numpy as np

from ..questions import Point, Price, Slopes, Source
from . import infeasibility, unboundedness
from .inquiry import Candidate, Inquiry
from .measures import measure
from .residuals import Residuals, discrepancy, dual_sizes
from .snapshot import Snapshot
from .trends import Milestone, Trends

_FEW_VARIABLES = 10
_GROWTH = 1.2
_RAY_ALONE = "The cost falls without end along a ray, so the problem is unbounded if it is feasible"


class Diagnosis(NamedTuple):
    infeasible: str | None = None
    unbounded: bool = False
    suspicion: str = ""
    apart: bool | None = None
    """Whether the violation has persisted; None where that was not looked at."""
    is_final: bool = False
    """Whether it is proved that there is no optimum, and the suspicion is all that totals can tell of the cause."""


def winds_up(snapshot: Snapshot, mark: Milestone) -> bool:
    """Whether the violation of a coordinate or row has persisted since the last review, while its dual has grown."""
    growing = dual_sizes(snapshot) > _GROWTH * np.frombuffer(mark.duals)
    return bool((growing & (discrepancy(snapshot) > 0.5 * np.frombuffer(mark.discrepancy))).any())


def stays_apart(snapshot: Snapshot, residuals: Residuals, mark: Milestone, tolerance: float) -> bool:
    overall = residuals.infeasibility(snapshot.coupled)
    return overall > max(tolerance, 0.5 * mark.infeasibility) or winds_up(snapshot, mark)


def drifts(snapshot: Snapshot) -> bool:
    """Whether some variable keeps its pace, and the boxes leave it room to do so for ever."""
    return bool(snapshot.totals.steady > 0 and (snapshot.coupled or snapshot.totals.endless == snapshot.agents))


def suspicion(snapshot: Snapshot, mark: Milestone, apart: bool) -> str:
    if apart and winds_up(snapshot, mark):
        return "The duals keep growing while the violation stays, so the problem may be infeasible"
    if drifts(snapshot) and snapshot.totals.size > _GROWTH * mark.size:
        return "x keeps growing, so the problem may be unbounded"
    return ""


def diagnose(
    candidate: Candidate, residuals: Residuals, horizon: int, trends: Trends, mark: Milestone, last: bool
) -> Inquiry[Diagnosis]:
    """At one review. `mark` is the run at the review before."""
    snapshot, found = candidate.snapshot, Diagnosis()
    trends.set_off |= bool(snapshot.round > horizon and snapshot.totals.step > 0)
    persists = not trends.feasible and stays_apart(snapshot, residuals, mark, candidate.tolerance)
    # Many runs that have an answer look like this for a while, and questions about large sets take long.
    small = sum(snapshot.outline.sizes) <= _FEW_VARIABLES * snapshot.agents
    apart, thorough = persists and trends.apart >= (2 if small else 4), snapshot.round >= 200 + 10 * horizon
    if apart or (persists and last):
        candidate = yield from candidate.at(Point.REPORTED)
        measures = yield from measure(candidate)
        guesses = infeasibility.guesses(snapshot, measures, np.frombuffer(mark.centre))
        found = Diagnosis((yield from infeasibility.separate(candidate, measures, guesses)))
    if trends.set_off and not found.infeasible and (drifts(snapshot) or (apart and thorough)):
        since = Point.EARLY if thorough else Point.PREVIOUS
        found = yield from _seek(candidate, since if drifts(snapshot) else None, thorough, apart, trends)
    suspected = found.suspicion or suspicion(snapshot, mark, apart and not trends.feasible)
    return found._replace(suspicion=suspected, apart=persists)


def _seek(candidate: Candidate, since: Point | None, thorough: bool, apart: bool, trends: Trends) -> Inquiry[Diagnosis]:
    """A ray along the way that x has gone `since` that point, and a feasible point or the proof that there is none."""
    early = yield from candidate.at(Point.EARLY)
    measures, ray, infeasible = (yield from measure(early)), False, None
    if since is not None:
        ray = yield from unboundedness.has_ray(early, measures, since, thorough)
    if early.snapshot.outline.open_rows and not trends.feasible and (ray or (apart and thorough)):
        found = yield from infeasibility.seek_feasible(early, measures)
        trends.feasible = found.points is not None
        if found.dual is not None and early.snapshot.coupled:
            infeasible = yield from infeasibility.separate(early, measures, [Price(found.dual)])
        elif found.dual is not None:
            infeasible = yield from infeasibility.separate(early.giving([*found.dual]), measures, [Slopes(Source.OWN)])
    is_final = ray and not early.snapshot.outline.open_rows
    return Diagnosis(infeasible, ray and trends.feasible, _RAY_ALONE if ray else "", is_final=is_final)


def prove_infeasible(candidate: Candidate) -> Inquiry[Diagnosis]:
    """Where the duals themselves are said to be a separating direction."""
    early, snapshot = (yield from candidate.at(Point.EARLY)), candidate.snapshot
    direction = Price(snapshot.centre) if snapshot.coupled else Slopes(Source.REPORTED)
    return Diagnosis((yield from infeasibility.separate(early, (yield from measure(early)), [direction])))


def prove_unbounded(candidate: Candidate, trends: Trends) -> Inquiry[Diagnosis]:
    """Where x is said to lie far out along a ray."""
    return (yield from _seek(candidate, Point.EARLY, True, False, trends))
