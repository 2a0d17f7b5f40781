"""When to examine a report, and for what. Only what an examination proves can end a run as solved or unsolvable."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...base.arrays import RESOLUTION, Array
from . import optimality
from .diagnosis import Diagnosis, Diagnostician
from .distorting import Distorting, is_thrown_out
from .inquiry import Candidate, Inquiry
from .optimality import Failed, Passed
from .residuals import Residuals
from .snapshot import Snapshot
from .trends import Trends, like

_MOST_BACKOFF = 0.5
_STILL = 1e-12
# In ordinary units, an x this small may be 0 but for rounding. Then all relative figures mislead.
_NOISE = 1e-13


class Findings(NamedTuple):
    optimality: Passed | Failed | None = None
    diagnosis: Diagnosis = Diagnosis()


@dataclass
class Examiner:
    """The trends that an inquiry changes are those for which doing so twice, after a restart, changes nothing."""

    tolerance: float
    horizon: int
    trends: Trends
    distorting: Distorting

    def inquire(
        self, snapshot: Snapshot, residuals: Residuals, review: bool, last: bool, early: bool
    ) -> Inquiry[Findings]:
        """`review` says that slow trends are due to be looked at, and `last` that no report will follow.

        At a report that is too `early` to end the stage, it does not matter whether x is the answer.
        """
        trends, findings = self.trends, Findings()
        if not self.tolerance or not np.isfinite(snapshot.x.sum() + snapshot.dual.sum()):
            return findings
        # Where a fault has thrown x says nothing of the problem's scale.
        if not (trends.undistorted_x and self.distorting.has_struck(snapshot.round)):
            trends.undistorted_x, trends.travelled = snapshot.x.tobytes(), self.travelled(snapshot).tobytes()
        if not early and self._looks_solved(snapshot, residuals, review or last):
            findings = Findings((yield from self.examine(snapshot)))
        if not (review or last) or trends.mark is None or isinstance(findings.optimality, Passed):
            return findings
        diagnostician = Diagnostician(self.candidate(snapshot), self.horizon, trends, trends.mark)
        return findings._replace(diagnosis=(yield from diagnostician.diagnose(residuals, last)))

    def note(self, snapshot: Snapshot, findings: Findings) -> None:
        """A failed examination makes the next one rarer."""
        trends = self.trends
        if findings.diagnosis.apart is not None:
            trends.apart = trends.apart + 1 if findings.diagnosis.apart else 0
        if isinstance(failed := findings.optimality, Failed):
            trends.next_examination = snapshot.round * (1 + min(0.02 * 2.0**trends.failures, _MOST_BACKOFF))
            trends.failures = min(trends.failures + 1, 10)
            trends.objection = failed.reason
            trends.rounding = trends.rounding + 1 if failed.rounding and not snapshot.cut_off else 0

    def _looks_solved(self, snapshot: Snapshot, residuals: Residuals, review: bool) -> bool:
        """The residuals are a cheap filter, and can be far too large. So a review does not wait for their gap, nor
        for their violation once x stands still."""
        if review:
            moved = np.abs(snapshot.x - like(snapshot.x, self.trends.previous_x)).max()
            agreed, late = residuals.disagreement <= self.tolerance, snapshot.round > 10 * self.horizon
            # Agents that have yet to set off agree too.
            under_way = (moved > 0 and snapshot.round > 0) or late
            settled = residuals.violation <= self.tolerance or moved <= _STILL * np.abs(snapshot.x).max()
            if (agreed and under_way and settled) or (late and np.abs(snapshot.x).max() < _NOISE):
                return True
        return residuals.worst <= self.tolerance and snapshot.round >= self.trends.next_examination

    def travelled(self, snapshot: Snapshot) -> Array:
        return np.asarray(np.maximum(np.abs(snapshot.x), like(snapshot.x, self.trends.travelled)))

    def candidate(self, snapshot: Snapshot) -> Candidate:
        travelled = snapshot.by_agent(self.travelled(snapshot))
        if not snapshot.coupled:
            travelled = [np.max(travelled, axis=0)] * len(travelled)
        return Candidate(
            snapshot, snapshot.by_agent(snapshot.x), travelled, self.tolerance, self.trends.peaks.objective
        )

    def examine(self, snapshot: Snapshot) -> Inquiry[Passed | Failed]:
        candidate = self.candidate(snapshot)
        if self.distorting.has_struck(snapshot.round):
            undistorted = snapshot.by_agent(np.frombuffer(self.trends.undistorted_x))
            if (yield from is_thrown_out(candidate, undistorted)):
                return Failed("x has been thrown far beyond the problem's data")
        found = yield from optimality.examine(candidate)
        if isinstance(found, Failed):
            for points in _cleaned(candidate):
                if isinstance(other := (yield from optimality.examine(replace(candidate, points=points))), Passed):
                    return other
        return found


def _cleaned(candidate: Candidate) -> Iterator[list[Array]]:
    """Iterates never quite reach an answer of 0, so try that too in the coordinates that have all but vanished.

    That is beside their own past, or, for those that have never been more than noise, beside the agent's others.
    """
    last = candidate.points
    for sizes in (candidate.travelled, [each.max(keepdims=True) for each in candidate.travelled]):
        points = [np.where(np.abs(x) > RESOLUTION * size, x, 0.0) for x, size in zip(last, sizes, strict=True)]
        if not all(map(np.array_equal, points, last)):
            yield points
        last = points
    if 0 < max(np.abs(x).max() for x in last) < _NOISE:
        yield [0 * x for x in last]
