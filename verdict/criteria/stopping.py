"""The verdict on a report: what its examination found, or else what a review of the slower trends shows."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
import numpy as np

from ..distorting import Distorting
from ..standing import is_review
from .examiner import Findings
from .optimality import Passed
from .residuals import Residuals
from .snapshot import Snapshot
from .trends import Milestone, Trends

_BLOWN_UP = 1e80
_SETTLED = "have settled beside the answer"
_NO_STEP_CURE = "Leave out the method's options, and check that the problem has a minimum"


class Verdict(NamedTuple):
    status: str
    message: str


INTERRUPTED = Verdict("interrupted", "stopped by a signal; this is the result so far")


class Rule(msgspec.Struct, frozen=True):
    """`bias` and `step_option` are the method's own words on what can go wrong with it.

    A stage that is `timed` lasts until `max_rounds`, where the next change is set to come.
    """

    tolerance: float
    max_rounds: int
    bias: str | None = None
    step_option: str | None = None
    timed: bool = False


def _share(move: float, *sizes: float) -> float:
    return float(move / max(*sizes, 1e-300))


@dataclass
class Judge:
    rule: Rule
    horizon: int
    trends: Trends
    distorting: Distorting

    def verdict(self, snapshot: Snapshot, residuals: Residuals, findings: Findings) -> Verdict | None:
        """How the run ends at this report, if it does."""
        rule = self.rule
        if proved := self.proved(findings):
            return proved
        if self.trends.rounding >= 4:
            cure = self._suspected() or "Move the origin nearer to the answer, or raise stop.tolerance"
            return Verdict("stalled", f"doubles are too coarse to settle the answer: {self.trends.objection}. {cure}")
        if not (snapshot.totals.size < _BLOWN_UP and snapshot.totals.common_size < _BLOWN_UP):
            return self.diverged("the iterates have blown up", snapshot.round)
        self._track(snapshot, residuals)
        suspicion = findings.diagnosis.suspicion
        if self.review_is_due(snapshot) and (verdict := self._review(snapshot, residuals, suspicion)):
            return verdict
        return self.out_of_rounds(residuals, snapshot.round) if snapshot.round >= rule.max_rounds else None

    def proved(self, findings: Findings) -> Verdict | None:
        if isinstance(findings.optimality, Passed):
            return Verdict("converged", "x is feasible and its cost meets a lower bound on the optimum")
        if findings.diagnosis.infeasible:
            return Verdict("infeasible", findings.diagnosis.infeasible)
        if findings.diagnosis.unbounded:
            cure = "Add the limit that is missing: x shows which variables run away"
            return Verdict("unbounded", f"the cost falls without end along a ray of feasible points. {cure}")
        if findings.diagnosis.is_final:
            limit = "a private run cannot seek a feasible point"
            return Verdict("stalled", f"there is no optimum. {findings.diagnosis.suspicion}; {limit}")
        return None

    def verdict_on_sums(self, snapshot: Snapshot, residuals: Residuals, findings: Findings) -> Verdict | None:
        """For a method that ends by itself, and whose trends therefore need no review."""
        self._track(snapshot, residuals)
        over = snapshot.round >= self.rule.max_rounds
        return self.proved(findings) or (self.out_of_rounds(residuals, snapshot.round) if over else None)

    def out_of_rounds(self, residuals: Residuals, round: int) -> Verdict:
        rule = self.rule
        if not rule.tolerance:
            return Verdict("finished", f"all {rule.max_rounds:,} rounds are done")
        if rule.timed:
            return Verdict("interrupted", f"the next change has come, and {self._describe(residuals)}")
        bias = self.distorting.bias(round) or rule.bias
        cure = f"Note that {bias}" if bias else "Raise stop.max_rounds or stop.tolerance"
        return Verdict(
            "max_rounds", f"the rounds have run out, and {self._describe(residuals)}. {self._suspected() or cure}"
        )

    def on_failure(self, verdict: Verdict, round: int) -> Verdict:
        """An agent's solver may fail on numbers that a fault has made, and then blames the agent's own problem."""
        if verdict.status == "diverged":
            return self.diverged(verdict.message, round)
        bias = self.distorting.bias(round) if verdict.status == "failed" else None
        note = f"Note that {bias}" if bias else self._suspected() if verdict.status == "failed" else ""
        return Verdict(verdict.status, f"{verdict.message}. {note}") if note else verdict

    def diverged(self, symptom: str, round: int) -> Verdict:
        if bias := self.distorting.bias(round):
            return Verdict("diverged", f"{symptom}. Note that {bias}{self._step_too()}")
        option = self.rule.step_option
        cure = f"Lower algorithm.{option}, or use prox-tracking" if option else _NO_STEP_CURE
        return Verdict("diverged", f"{symptom}. {cure if option else self._suspected() or cure}")

    def review_is_due(self, snapshot: Snapshot) -> bool:
        mark = self.trends.mark
        return self.rule.tolerance > 0 and is_review(snapshot.round, None if mark is None else mark.round)

    def _track(self, snapshot: Snapshot, residuals: Residuals) -> None:
        trends, totals = self.trends, snapshot.totals
        trends.path += _share(totals.common_step, totals.common_size, trends.common_size)
        trends.reports, trends.common_size = trends.reports + 1, float(totals.common_size)
        trends.best = min(trends.best, residuals.worst)

    def _review(self, snapshot: Snapshot, residuals: Residuals, suspicion: str) -> Verdict | None:
        trends, rule = self.trends, self.rule
        trends.suspected = trends.suspected + 1 if suspicion == trends.suspicion and not snapshot.cut_off else 1
        trends.suspicion = suspicion
        if trends.mark is not None:
            self._count_trends(snapshot, residuals, trends.mark)
        trends.mark = Milestone.of(snapshot, residuals)
        trends.earlier_best = min(trends.earlier_best, trends.best)
        trends.best, trends.path, trends.reports = math.inf, 0.0, 0
        if bias := self.distorting.bias(snapshot.round):
            # Agents that are misled may look as if the problem had no answer.
            trends.suspected = 0
            return self._despite(bias, snapshot.round, residuals)
        if rule.step_option and trends.exploding >= 2:
            return self.diverged("the iterates grow without bound", snapshot.round)
        if rule.bias and trends.settled >= 2 and snapshot.round >= 50 + 10 * self.horizon:
            return Verdict("stalled", f"the agents {_SETTLED}: {self._describe(residuals)}. {rule.bias}")
        if rule.step_option and trends.swinging >= 3 and snapshot.round >= 300 + 20 * self.horizon:
            return self.diverged(f"the iterates keep swinging, and {self._describe(residuals)}", snapshot.round)
        if trends.frozen >= 3 and snapshot.round >= 1000 + 50 * self.horizon:
            cure = "Rounding may allow no more: raise stop.tolerance, or rescale the data"
            return Verdict("stalled", f"the iterates no longer change, yet {self._describe(residuals)}. {cure}")
        return None

    def _despite(self, bias: str, round: int, residuals: Residuals) -> Verdict | None:
        """With numbers distorted, swings are no sign of too long a step, nor is a standstill one of rounding."""
        trends = self.trends
        if round < 1000 + 50 * self.horizon or max(trends.settled, trends.frozen, trends.swinging) < 3:
            return None
        what, step = ("keep swinging", self._step_too()) if trends.swinging >= 3 else (_SETTLED, "")
        return Verdict("stalled", f"the agents {what}: {self._describe(residuals)}. Note that {bias}{step}")

    def _step_too(self) -> str:
        """A fault, however faint, must not take the blame for a step that is too long."""
        option = self.rule.step_option
        return f". If the run fails without faults too, lower algorithm.{option}" if option else ""

    def _count_trends(self, snapshot: Snapshot, residuals: Residuals, mark: Milestone) -> None:
        trends, error = self.trends, residuals.worst
        totals, earlier = snapshot.totals, np.frombuffer(mark.centre)
        shift, *sizes = np.abs([snapshot.centre - earlier, snapshot.centre, earlier]).max(axis=1)
        moved = max(_share(totals.drift, totals.size, mark.size), _share(shift, *sizes))
        progress = _share(totals.common_drift, totals.common_size, mark.common_size)
        swing = trends.path / max(trends.reports, 1)
        settled = moved <= 0.01 * min(error, 1.0) and abs(error - mark.error) <= 0.02 * error
        frozen = max(moved, _share(totals.dual_drift, totals.dual_size, mark.dual_size)) <= 1e-14
        # A small swing counts only if it goes to and fro and does not die down: a small step also keeps moving.
        steady = swing >= max(0.01, 0.9 * trends.earlier_swing) and trends.path >= 3 * progress
        # Swings are relative, so those of an overshoot look steady while it shrinks.
        shrinking = totals.common_size < 0.5 * mark.common_size
        swinging = trends.best >= 0.9 * trends.earlier_best and (steady or swing >= 0.2) and not shrinking
        if snapshot.cut_off or self.distorting.will_end(mark.round) or self.distorting.will_end(snapshot.round):
            # Agents that wait for a silent neighbour, or for a fault to end, stand still or drift whatever the method.
            settled = frozen = swinging = False
        trends.settled = trends.settled + 1 if settled else 0
        trends.frozen = trends.frozen + 1 if frozen else 0
        trends.swinging = trends.swinging + 1 if swinging else 0
        trends.exploding = trends.exploding + 1 if totals.common_size >= 1e3 * mark.common_size > 0 else 0
        trends.earlier_swing = swing

    def _describe(self, residuals: Residuals) -> str:
        if self.trends.objection and max(residuals.violation, residuals.disagreement) <= self.rule.tolerance:
            return self.trends.objection
        return (
            f"the relative violation is {residuals.violation:.2g}, the disagreement {residuals.disagreement:.2g} "
            f"and the duality gap {'unknown' if math.isnan(residuals.shown_gap) else format(residuals.gap, '.2g')}"
        )

    def _suspected(self) -> str:
        trends = self.trends
        return f"{trends.suspicion}; that is not proved" if trends.suspicion and trends.suspected >= 3 else ""
