"""When to examine a report, and for what. Only what an examination proves can end a run as solved or unsolvable."""

from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ..distorting import Distorting
from ..questions import Clean, Cleaned, Point, Show
from . import optimality
from .accuracy import Failed
from .diagnosis import Diagnosis, diagnose
from .inquiry import Candidate, Inquiry
from .measures import Measures, measure
from .optimality import Passed
from .residuals import Residuals
from .snapshot import Snapshot
from .trends import Trends

_MOST_BACKOFF = 0.5
_STILL = 1e-12
# In ordinary units, an x this small may be 0 but for rounding. Then all relative figures mislead.
_NOISE = 1e-13
_THROWN = 1e4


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
        if not (self.tolerance and snapshot.is_finite):
            return findings
        if not early and self._looks_solved(snapshot, residuals, review or last):
            findings = Findings((yield from self.examine(snapshot)))
        if not (review or last) or trends.mark is None or isinstance(findings.optimality, Passed):
            return findings
        diagnosis = yield from diagnose(self.candidate(snapshot), residuals, self.horizon, trends, trends.mark, last)
        return findings._replace(diagnosis=diagnosis)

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
            moved, size = snapshot.totals.step, snapshot.totals.size
            agreed, late = residuals.disagreement <= self.tolerance, snapshot.round > 10 * self.horizon
            # Agents that have yet to set off agree too.
            under_way = (moved > 0 and snapshot.round > 0) or late
            settled = residuals.violation <= self.tolerance or moved <= _STILL * size
            if (agreed and under_way and settled) or (late and size < _NOISE * snapshot.agents):
                return True
        return residuals.worst <= self.tolerance and snapshot.round >= self.trends.next_examination

    def candidate(self, snapshot: Snapshot) -> Candidate:
        return Candidate(snapshot, self.tolerance, self.trends.peaks.objective)

    def examine(self, snapshot: Snapshot) -> Inquiry[Passed | Failed]:
        candidate = yield from self.candidate(snapshot).at(Point.REPORTED)
        if self.distorting.has_struck(snapshot.round):
            before = yield from measure((yield from candidate.at(Point.UNDISTORTED)))
            if is_thrown_out((yield from measure(candidate)), before):
                return Failed("x has been thrown far beyond the problem's data")
        found = yield from optimality.examine(candidate)
        if isinstance(found, Failed):
            for point in cleanings((yield from candidate.ask(Clean(), Cleaned)), snapshot.agents):
                cleaned = yield from candidate.at(point)
                if isinstance(other := (yield from optimality.examine(cleaned)), Passed):
                    return other._replace(points=(yield from _points(cleaned))) if snapshot.outline.open_rows else other
        return found


def is_thrown_out(now: Measures, before: Measures) -> bool:
    """Whether x lies far beyond what the data marks, as seen from where the run stood before a fault.

    An examination takes its scales at x. Out there it cannot tell a slope or a breach from rounding.
    """
    extent = before.sizes + np.nan_to_num(before.lengths)
    return bool(((now.sizes > _THROWN * extent) & (extent > 0)).any())


def cleanings(totals: Cleaned, agents: int) -> list[Point]:
    """The points with more zeros that are worth a try."""
    worth = totals.once > 0, totals.twice > 0, 0 < totals.size < _NOISE * agents
    return list(compress((Point.CLEANED, Point.CLEANED_MORE, Point.ZERO), worth))


def _points(candidate: Candidate) -> Inquiry[list[Array]]:
    sizes = candidate.snapshot.outline.sizes
    return [row[:size] for row, size in zip((yield from candidate.ask_each(Show(), max(sizes))), sizes, strict=True)]
