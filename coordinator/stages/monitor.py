"""The reports: gathering them round by round, judging each full set, and the outcome that follows."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from zlib import crc32

import msgspec
import numpy as np

from ...base.arrays import Array
from ...base.errors import ProtocolError
from ...transport.calendar import Calendar
from ...transport.messages import Answer, Grant, Question, Report, Samples
from ...transport.privacy.tallies import Form
from ...verdict.criteria import endings
from ...verdict.criteria.examiner import Examiner, Findings
from ...verdict.criteria.inquiry import Ask, Inquiry
from ...verdict.criteria.misleading import has_misled, sizes_of
from ...verdict.criteria.optimality import Passed
from ...verdict.criteria.residuals import Residuals, measure, objective_floor
from ...verdict.criteria.snapshot import Outline, Snapshot
from ...verdict.criteria.stopping import Judge, Verdict
from ...verdict.criteria.trends import Trends
from ...verdict.distorting import Distorting
from ...verdict.questions import Point, blocks_in, with_prices_of
from ...verdict.records import encoded
from ..plan import StagePlan
from ..record.news import Outcome, Progress, record
from ..record.recorder import Recorder
from ..record.rows import OpenRows, fill_sealed, total_traffic
from .totals import beyond_range, fits, total_of

# How many reports agents may run ahead of the last one judged.
_REPORTS_AHEAD = 6


class Judged(msgspec.Struct):
    """Everything up to the last judged report; this is what a checkpoint keeps."""

    round: int = -1
    trends: Trends = msgspec.field(default_factory=Trends)
    history: list[Progress] = []
    reports: list[Report] = []
    sizes: dict[str, list[int]] = {}
    proved: Verdict | None = None
    """That a timed stage has no answer. It is told when the stage's time is up."""
    first_sizes: list[float] = []
    ended: bool = False
    """Whether the method's own ending has been examined."""
    price: list[float] | None = None


@dataclass
class _Check:
    """A full set of reports, which may be waiting for the answers to a question."""

    reports: list[Report]
    snapshot: Snapshot
    residuals: Residuals
    inquiry: Inquiry[Findings]
    findings: Findings | None = None
    ask: Ask | None = None
    questions: dict[str, Question] = field(default_factory=dict)
    """Those that are still unanswered."""
    answers: dict[str, Answer] = field(default_factory=dict)
    sealed: dict[tuple[Point, str], bytes] = field(default_factory=dict)
    """In a private run, each group's rows with the other points that have been examined."""


class Monitor:
    """For one stage. `wall` gives the real time and `clock` the world's, maybe virtual. No verdict uses them."""

    def __init__(self, plan: StagePlan, judged: Judged, wall: Callable[[], float], clock: Callable[[], float]) -> None:
        self.judged = judged
        distorting = Distorting(plan.conditions.faults, plan.first_round)
        self.judge = Judge(plan.rule, plan.horizon, judged.trends, distorting)
        self._lossy = plan.conditions.links.lossy
        self.calendar = Calendar(plan.rule.max_rounds, self._lossy)
        self._plan, self._private, layout = plan, plan.conditions.private, plan.layout
        self._form = Form(layout.length, layout.blocks * layout.coupled, len(plan.shape.inequality))
        self._wall = wall
        self._began: float | None = None
        self._rows = OpenRows(plan, judged.sizes)
        self._pending: dict[int, dict[str, Report]] = {}
        self._examiner = Examiner(plan.rule.tolerance, plan.horizon, judged.trends, distorting)
        self._check: _Check | None = None
        self._passed: Passed | None = None
        self.recorder = Recorder(plan, self.calendar, judged.round, clock, self._sampled)
        # The record has its own, so that its rows cannot move the scales by which reports are judged.
        self._sampled_peaks = deepcopy(judged.trends.peaks)
        self.misled = False
        """Whether the last report has shown that the stage's warm start is not to be trusted."""
        self.objection = ""
        """Why a method that has ended by itself gave no status."""

    @property
    def next_round(self) -> int:
        return self.calendar.report_after(self.judged.round)

    def grant(self) -> Grant:
        # On lossy links a slow agent must not hold up the others, and nothing is kept for it.
        ahead = self.calendar.report_after(self.judged.round, _REPORTS_AHEAD)
        return Grant(self.judged.round, self.calendar.max_rounds if self._lossy else ahead)

    def start_clock(self) -> None:
        history = self.judged.history
        self._began = self._wall() - (history[-1].seconds if history else 0.0)

    def add(self, report: Report) -> None:
        """On lossy links agents are at different rounds, and the latest report of each stands for the next one."""
        self._require_fit(report, self._form)
        if self.judged.round < report.round <= self._furthest_round():
            self._pending.setdefault(self.next_round if self._lossy else report.round, {})[report.group] = report
            self.recorder.add(report)

    def add_samples(self, samples: Samples) -> None:
        for report in samples.reports:
            self._require_fit(report, self._form)
        samples.reports = [each for each in samples.reports if each.round <= self._furthest_round()]
        self.recorder.add_samples(samples)

    def _furthest_round(self) -> int:
        return self.calendar.report_after(self.grant().until, 2 * _REPORTS_AHEAD)

    def add_answer(self, answer: Answer) -> None:
        check = self._check
        if check is None or (asked := check.questions.get(answer.group)) is None or asked.token != answer.token:
            return
        assert check.ask is not None
        self._require_fit(answer, self._form_of(check.ask))
        check.answers[answer.group] = answer
        check.sealed[check.ask.content.subject.point, answer.group] = answer.sealed
        del check.questions[answer.group]

    def _require_fit(self, message: Report | Answer, form: Form) -> None:
        if not fits(message.parts, form, len(self._plan.members[message.group]), self._private):
            raise ProtocolError(f"the {type(message).__name__.lower()} of {message.group!r} does not fit the problem")

    def _form_of(self, ask: Ask) -> Form:
        rows = self._form.rows
        return Form(ask.length, blocks_in(ask.content.query, rows), rows)

    def advance(self) -> bool:
        """Take up the next report round if it is complete, or go on with its inquiry. True if that asks something."""
        check = self._check = self._check or self._begin_check()
        if check is None or check.questions or check.findings is not None:
            return False
        try:
            check.ask = check.inquiry.send(self._answered(check, check.ask)) if check.ask else next(check.inquiry)
        except StopIteration as end:
            check.findings = end.value
            return False
        content = encoded(check.ask.content)
        check.questions = {each.group: self._question(each, content, check.ask) for each in check.reports}
        return True

    def _question(self, report: Report, content: bytes, ask: Ask) -> Question:
        """Its token follows from its content, so an answer to another life of the coordinator cannot be mistaken."""
        own = [np.asarray(ask.own[agent], "<f8").tobytes() for agent in self._plan.members[report.group] if ask.own]
        token = crc32(b"".join([content, *own]), report.round)
        if self._private and (touched := self._plan.touched) is not None:
            rows = np.asarray(touched[self._plan.members[report.group]].any(axis=0))
            content = encoded(with_prices_of(ask.content, rows))
        at, blocks = report.at if self._lossy else 0.0, self._form_of(ask).blocks
        return Question(report.group, token, report.round, content, ask.length, own, at, blocks)

    def _answered(self, check: _Check, ask: Ask) -> Array:
        answers = [check.answers[group] for group in self._plan.members]
        if not ask.each:
            return total_of([each.parts for each in answers], self._form_of(ask), self._private)
        return np.frombuffer(b"".join(each.parts for each in answers), "<f8").reshape(-1, ask.length)[self._rows.order]

    def _begin_check(self) -> _Check | None:
        reports = self._pending.get(self.next_round, {})
        if len(reports) < len(self._plan.members):
            return None
        ordered = [reports[name] for name in self._plan.members]
        snapshot = self._assembled(ordered)
        residuals = measure(snapshot, self.judged.trends.peaks)
        review, last = self.judge.review_is_due(snapshot), snapshot.round >= self._plan.rule.max_rounds
        if self._plan.ends_itself:
            inquiry = endings.inquire(self._examiner, snapshot, ordered[0].ending, last or not self.judged.ended)
        else:
            inquiry = self._examiner.inquire(snapshot, residuals, review, last, self._plan.rule.timed and not last)
        return _Check(ordered, snapshot, residuals, inquiry, Findings() if self.judged.proved else None)

    def _assembled(self, reports: list[Report]) -> Snapshot:
        totals = self._plan.layout.read(total_of([each.parts for each in reports], self._form, self._private))
        round, cut_off = min(each.round for each in reports), any(each.cut_off for each in reports)
        return Snapshot(round, totals, self._outline, cut_off)

    @cached_property
    def _outline(self) -> Outline:
        plan = self._plan
        sizes = np.concatenate([self.judged.sizes[name] for name in plan.members])[self._rows.order].tolist()
        return Outline(np.array(plan.shape.inequality, bool), sizes, plan.names, plan.ends_itself, plan.open_rows)

    def question(self, group: str) -> Question | None:
        """The one that this group has still to answer."""
        return None if self._check is None else self._check.questions.get(group)

    @property
    def can_finish(self) -> bool:
        return self._check is not None and self._check.findings is not None

    def finish_check(self) -> tuple[Progress, Verdict | None]:
        check, self._check = self._check, None
        assert check is not None and check.findings is not None and self._began is not None
        snapshot, residuals, findings, judged = check.snapshot, check.residuals, check.findings, self.judged
        self._examiner.note(snapshot, findings)
        self._passed = findings.optimality if isinstance(findings.optimality, Passed) else None
        shown = residuals
        if self._passed:
            # The examination's figures are exact, and free of the noise in a row whose terms all vanish.
            noisy = not residuals.violation <= self._plan.rule.tolerance
            shown = replace(
                shown, objective=self._passed.objective, violation=self._passed.violation if noisy else shown.violation
            )
        row = self._row(check.reports, snapshot, shown, self._wall() - self._began)
        record(judged.history, row)
        used = self._pending.pop(self.next_round)
        point = self._passed.subject.point if self._passed else Point.REPORTED
        kept = [_kept(each, check.sealed.get((point, each.group))) for each in check.reports]
        judged.round, judged.reports = snapshot.round, kept
        judged.price = snapshot.centre.tolist() if snapshot.coupled else None
        if self._lossy:
            self._pending[self.next_round] = {name: each for name, each in used.items() if each.round > judged.round}
        verdict = self._on_sums(check) if self._plan.ends_itself else self.judge.verdict(snapshot, residuals, findings)
        verdict = verdict or (beyond_range(judged.trends.peaks, snapshot.round) if self._private else None)
        if self._plan.warm and snapshot.totals.tuned:
            self.misled = has_misled(judged.first_sizes, snapshot, residuals, verdict)
            judged.first_sizes = judged.first_sizes or sizes_of(snapshot)
        return row, self._when_time_is_up(verdict) if self._plan.rule.timed else verdict

    def _on_sums(self, check: _Check) -> Verdict | None:
        assert check.findings is not None
        verdict, ending = (
            self.judge.verdict_on_sums(check.snapshot, check.residuals, check.findings),
            check.reports[0].ending,
        )
        examined = bool(ending and self._plan.rule.tolerance)
        if examined and not (verdict or self.judged.ended):
            self.objection = endings.objection(ending, check.findings)
        # A run that is resumed with more rounds has yet to act on its ending.
        self.judged.ended = examined and check.snapshot.round < self._plan.rule.max_rounds
        return verdict

    def _sampled(self, reports: list[Report]) -> Progress:
        snapshot = self._assembled(reports)
        return self._row(reports, snapshot, measure(snapshot, self._sampled_peaks), 0.0)

    def _row(self, reports: list[Report], snapshot: Snapshot, shown: Residuals, seconds: float) -> Progress:
        figures = shown.objective, shown.violation, shown.disagreement, shown.shown_gap
        traces, outputs = self._rows.traces(reports) if self._plan.open_rows else ([], [])
        return Progress(snapshot.round, seconds, total_traffic(reports).sent, *figures, traces, outputs)

    def traced_in(self, group: str) -> list[str]:
        return [self._plan.names[place] for place in np.intersect1d(self._rows.traced, self._plan.members[group])]

    def _when_time_is_up(self, verdict: Verdict | None) -> Verdict | None:
        """Only iterates that have blown up end a timed stage sooner."""
        judged = self.judged
        if verdict and verdict.status in ("infeasible", "unbounded"):
            judged.proved = verdict
        if verdict and (judged.round >= self._plan.rule.max_rounds or verdict.status == "diverged"):
            return judged.proved or verdict
        return None

    def outcome(self, verdict: Verdict) -> Outcome:
        judged, plan = self.judged, self._plan
        outcome = Outcome(*verdict, judged.history, plan.traced)
        if not judged.reports:
            return outcome
        outcome.price = judged.price
        if plan.open_rows:
            self._rows.fill(outcome, judged.reports)
        else:
            fill_sealed(outcome, judged.reports)
        if (passed := self._passed) and verdict.status == "converged":
            outcome.certificate = passed.certificate
            outcome.x.update(zip(plan.names, (x.tolist() for x in passed.points or ()), strict=False))
        outcome.objective_floor = objective_floor(judged.trends.peaks)
        outcome.traffic = total_traffic(judged.reports)
        return outcome


def _kept(report: Report, sealed: bytes | None) -> Report:
    return msgspec.structs.replace(report, parts=b"", sealed=sealed or report.sealed)
