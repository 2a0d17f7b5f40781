"""The signs that a problem has no answer, and the search for a proof: along the run's own drift, and later by cuts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base.arrays import RESOLUTION, Array
from . import infeasibility, unboundedness
from .inquiry import Candidate, Inquiry, measure
from .residuals import Residuals, discrepancy
from .trends import Milestone, Trends, like

_FEW_VARIABLES = 10
_RAY_ALONE = "The cost falls without end along a ray, so the problem is unbounded if it is feasible"


class Diagnosis(NamedTuple):
    infeasible: str | None = None
    unbounded: bool = False
    suspicion: str = ""
    apart: bool | None = None
    """Whether the violation has persisted; None where that was not looked at."""


class Diagnostician:
    """For one review. `mark` is the run at the review before."""

    def __init__(self, candidate: Candidate, horizon: int, trends: Trends, mark: Milestone) -> None:
        self._candidate, self._snapshot = candidate, candidate.snapshot
        self._horizon, self._trends, self._mark = horizon, trends, mark

    def diagnose(self, residuals: Residuals, last: bool) -> Inquiry[Diagnosis]:
        trends, snapshot = self._trends, self._snapshot
        if not trends.early_x and snapshot.round > self._horizon and trends.previous_x != snapshot.x.tobytes():
            trends.early_x = trends.undistorted_x
        persists = not trends.feasible and self._stays_apart(residuals)
        # Many runs that have an answer look like this for a while, and questions about large sets take long.
        small = len(snapshot.x) <= _FEW_VARIABLES * len(snapshot.places)
        apart, drifting = persists and trends.apart >= (2 if small else 4), self._drifts()
        found = Diagnosis((yield from self._separate())) if apart or (persists and last) else Diagnosis()
        if trends.early_x and not found.infeasible:
            found = yield from self._seek_from_early(apart, drifting)
        suspicion = found.suspicion or self._suspicion(apart and not trends.feasible, drifting)
        return found._replace(suspicion=suspicion, apart=persists)

    def _separate(self) -> Inquiry[str | None]:
        measures, dual = (yield from measure(self._candidate)), self._snapshot.dual
        guesses = infeasibility.guesses(self._snapshot, measures, dual - like(dual, self._mark.dual))
        return (yield from infeasibility.separate(self._candidate, measures, guesses))

    def _seek_from_early(self, apart: bool, drifting: bool) -> Inquiry[Diagnosis]:
        trends, snapshot, early_x = self._trends, self._snapshot, np.frombuffer(self._trends.early_x)
        thorough = snapshot.round >= 200 + 10 * self._horizon
        if not (drifting or (apart and thorough)):
            return Diagnosis()
        since = early_x if thorough else like(early_x, trends.previous_x)
        return (yield from _seek(self._candidate, early_x, since if drifting else None, thorough, apart, trends))

    def _stays_apart(self, residuals: Residuals) -> bool:
        """Whether the violation persists: overall, or in one coordinate or row whose dual keeps growing."""
        overall = residuals.infeasibility(self._snapshot.coupled)
        return overall > max(self._candidate.tolerance, 0.5 * self._mark.infeasibility) or self._winds_up()

    def _winds_up(self) -> bool:
        dual, now = self._snapshot.dual, discrepancy(self._snapshot)
        growing = np.abs(dual).max(axis=0) > 1.2 * np.abs(like(dual, self._mark.dual)).max(axis=0)
        return bool((growing & (now > 0.5 * like(now, self._mark.discrepancy))).any())

    def _drifts(self) -> bool:
        """Whether some variable keeps its pace, and the boxes leave it room to do so for ever."""
        snapshot, trends, endless = self._snapshot, self._trends, self._snapshot.span == 0
        if not (endless.any() if snapshot.coupled else endless.all()):
            return False
        since: Array = snapshot.x - like(snapshot.x, self._mark.x)
        lately = (snapshot.x - like(snapshot.x, trends.previous_x)) * np.sign(since)
        share = (snapshot.round - trends.previous_round) / max(snapshot.round - self._mark.round, 1)
        steady = (lately >= 0.3 * share * np.abs(since)) & (np.abs(since) > RESOLUTION * np.abs(snapshot.x))
        return any(steady[snapshot.places[agent]].any() for agent in np.flatnonzero(endless).tolist())

    def _suspicion(self, apart: bool, drifting: bool) -> str:
        x = self._snapshot.x
        if apart and self._winds_up():
            return "The duals keep growing while the violation stays, so the problem may be infeasible"
        if drifting and np.abs(x).max() > 1.2 * np.abs(like(x, self._mark.x)).max():
            return "x keeps growing, so the problem may be unbounded"
        return ""


def _seek(
    candidate: Candidate, early_x: Array, since: Array | None, thorough: bool, apart: bool, trends: Trends
) -> Inquiry[Diagnosis]:
    """A ray along the way that x has gone `since` that point, and a feasible point or the proof that there is none."""
    snapshot = candidate.snapshot
    early = replace(candidate, points=snapshot.by_agent(early_x))
    measures, ray, infeasible = (yield from measure(early)), False, None
    if since is not None:
        ray = yield from unboundedness.has_ray(early, measures, snapshot.by_agent(snapshot.x - since), thorough)
    if not trends.feasible and (ray or (apart and thorough)):
        found = yield from infeasibility.seek_feasible(early, measures)
        trends.feasible = found.points is not None
        if found.dual is not None:
            infeasible = yield from infeasibility.separate(early, measures, [found.dual])
    return Diagnosis(infeasible, ray and trends.feasible, _RAY_ALONE if ray else "")


def prove_infeasible(candidate: Candidate, early_x: Array, trends: Trends) -> Inquiry[Diagnosis]:
    """Where the duals themselves are said to be a separating direction."""
    snapshot = candidate.snapshot
    early = replace(candidate, points=snapshot.by_agent(early_x))
    direction = snapshot.dual[0] if snapshot.coupled else snapshot.dual
    return Diagnosis((yield from infeasibility.separate(early, (yield from measure(early)), [direction])))


def prove_unbounded(candidate: Candidate, early_x: Array, trends: Trends) -> Inquiry[Diagnosis]:
    """Where x is said to lie far out along a ray."""
    return (yield from _seek(candidate, early_x, early_x, True, False, trends))
