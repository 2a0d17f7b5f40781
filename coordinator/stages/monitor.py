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
from ...verdict.criteria import endings
from ...verdict.criteria.distorting import Distorting
from ...verdict.criteria.examiner import Examiner, Findings
from ...verdict.criteria.inquiry import Ask, Inquiry
from ...verdict.criteria.misleading import has_misled, sizes_of
from ...verdict.criteria.optimality import Passed
from ...verdict.criteria.residuals import Residuals, measure, objective_floor
from ...verdict.criteria.snapshot import Snapshot, assemble, extras_of, total_traffic, vectors
from ...verdict.criteria.stopping import Judge, Verdict
from ...verdict.criteria.trends import Trends
from ..plan import StagePlan, WarmStart
from ..record.news import Outcome, Progress, record
from ..record.recorder import Recorder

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


@dataclass
class _Check:
    """A full set of reports, which may be waiting for the answers to a question."""

    reports: list[Report]
    snapshot: Snapshot
    residuals: Residuals
    inquiry: Inquiry[Findings]
    findings: Findings | None = None
    counts: list[int] = field(default_factory=list)
    questions: dict[str, Question] = field(default_factory=dict)
    """Those that are still unanswered."""
    answers: dict[int, Array] = field(default_factory=dict)


class Monitor:
    """For one stage. `wall` gives the real time and `clock` the world's, maybe virtual. No verdict uses them."""

    def __init__(self, plan: StagePlan, judged: Judged, wall: Callable[[], float], clock: Callable[[], float]) -> None:
        self.judged = judged
        distorting = Distorting(plan.conditions.faults, plan.first_round)
        self.judge = Judge(plan.rule, plan.horizon, judged.trends, distorting)
        self._lossy = plan.conditions.links.lossy
        self.calendar = Calendar(plan.rule.max_rounds, self._lossy)
        self._plan = plan
        self._wall = wall
        self._began: float | None = None
        self._order = np.argsort(np.concatenate(list(plan.members.values()))).tolist()
        traced = set(plan.traced)
        places = {name: place for place, name in enumerate(plan.names) if name in traced}
        self._traced = np.array([places.get(name, -1) for name in plan.traced])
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
        if self.judged.round < report.round <= self._furthest_round():
            self._pending.setdefault(self.next_round if self._lossy else report.round, {})[report.group] = report
            self.recorder.add(report)

    def add_samples(self, samples: Samples) -> None:
        samples.reports = [each for each in samples.reports if each.round <= self._furthest_round()]
        self.recorder.add_samples(samples)

    def _furthest_round(self) -> int:
        return self.calendar.report_after(self.grant().until, 2 * _REPORTS_AHEAD)

    def add_answer(self, answer: Answer) -> None:
        check = self._check
        if check is None or (asked := check.questions.get(answer.group)) is None or asked.token != answer.token:
            return
        agents = self._plan.members[answer.group]
        sizes = [8 * check.counts[agent] for agent in agents]
        if len(answer.parts) != len(agents) or any(
            len(p) not in (0, n) for p, n in zip(answer.parts, sizes, strict=True)
        ):
            raise ProtocolError(f"the answer of {answer.group!r} does not fit the question")
        for agent, part in zip(agents, answer.parts, strict=True):
            check.answers[agent] = np.frombuffer(part, "<f8") if part else np.full(check.counts[agent], np.nan)
        del check.questions[answer.group]

    def advance(self) -> bool:
        """Take up the next report round if it is complete, or go on with its inquiry. True if that asks something."""
        check = self._check = self._check or self._begin_check()
        if check is None or check.questions or check.findings is not None:
            return False
        answers = [check.answers[agent] for agent in range(len(check.answers))]
        try:
            ask = check.inquiry.send(answers) if answers else next(check.inquiry)
        except StopIteration as end:
            check.findings = end.value
            return False
        check.counts, check.answers = ask.counts, {}
        check.questions = {group: _question(group, agents, ask) for group, agents in self._plan.members.items()}
        return True

    def _begin_check(self) -> _Check | None:
        reports = self._pending.get(self.next_round, {})
        if len(reports) < len(self._plan.members):
            return None
        ordered = [reports[name] for name in self._plan.members]
        snapshot = self._assembled(ordered)
        residuals = measure(snapshot, self.judged.trends.peaks)
        review, last = self.judge.review_is_due(snapshot), snapshot.round >= self._plan.rule.max_rounds
        if self._plan.ends_itself:
            inquiry = endings.inquire(
                self._examiner, snapshot, residuals, ordered[0].ending, last or not self.judged.ended
            )
        else:
            inquiry = self._examiner.inquire(snapshot, residuals, review, last, self._plan.rule.timed and not last)
        return _Check(ordered, snapshot, residuals, inquiry, Findings() if self.judged.proved else None)

    def _assembled(self, reports: list[Report]) -> Snapshot:
        return assemble(reports, self._order, self._plan.shape, self._places, self._plan.names, self._plan.root)

    @cached_property
    def _places(self) -> list[slice]:
        sizes = [size for name in self._plan.members for size in self.judged.sizes[name]]
        ends = np.cumsum(sizes).tolist()
        return [slice(ends[row] - sizes[row], ends[row]) for row in self._order]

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
        judged.round, judged.reports = snapshot.round, check.reports
        if self._lossy:
            self._pending[self.next_round] = {name: each for name, each in used.items() if each.round > judged.round}
        verdict = self._on_sums(check) if self._plan.ends_itself else self.judge.verdict(snapshot, residuals, findings)
        # A method that starts cold in any case has no tuning to report.
        if self._plan.warm and check.reports[0].tuning:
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
        traces, outputs = self._traces(snapshot.consensus), self._traces(snapshot.used) if snapshot.coupled else []
        return Progress(snapshot.round, seconds, total_traffic(reports).sent, *figures, traces, outputs)

    def traced_in(self, group: str) -> list[str]:
        return [self._plan.names[place] for place in np.intersect1d(self._traced, self._plan.members[group])]

    def _traces(self, table: Array) -> list[float]:
        values: list[float] = np.where(self._traced < 0, np.nan, table[self._traced].mean(axis=1)).tolist()
        return values

    def _when_time_is_up(self, verdict: Verdict | None) -> Verdict | None:
        """Only iterates that have blown up end a timed stage sooner."""
        judged = self.judged
        if verdict and verdict.status in ("infeasible", "unbounded"):
            judged.proved = verdict
        if verdict and (judged.round >= self._plan.rule.max_rounds or verdict.status == "diverged"):
            return judged.proved or verdict
        return None

    def _warm_start(self, snapshot: Snapshot) -> WarmStart:
        balance = -snapshot.residual if snapshot.coupled else snapshot.dual
        price = snapshot.consensus.tobytes() if snapshot.coupled else b""
        x = [each.tobytes() for each in snapshot.by_agent(snapshot.x)]
        first = next(report for report in self.judged.reports if 0 in self._plan.members[report.group])
        return WarmStart(self._plan.names, x, price, balance.tobytes(), first.tuning)

    def outcome(self, verdict: Verdict) -> Outcome:
        judged, plan = self.judged, self._plan
        outcome = Outcome(*verdict, judged.history, plan.traced)
        if not judged.reports:
            return outcome
        outcome.x = {name: [] for name in plan.names}
        for report in judged.reports:
            names, sizes = [plan.names[index] for index in plan.members[report.group]], judged.sizes[report.group]
            outcome.x.update(zip(names, vectors(report.x, sizes) or (), strict=True))
            outcome.x_average.update(zip(names, vectors(report.x_average, sizes) or (), strict=False))
            outcome.extras.update({name: extras_of(report, row) for row, name in enumerate(names) if report.extras})
        snapshot = self._assembled(judged.reports)
        if snapshot.coupled:
            outcome.price = snapshot.consensus.mean(axis=0).tolist()
        if np.isfinite(snapshot.x.sum() + snapshot.consensus.sum() + snapshot.dual.sum()):
            outcome.warm_start = self._warm_start(snapshot)
        if self._passed and verdict.status == "converged":
            outcome.certificate = self._passed.certificate
            outcome.x = {name: x.tolist() for name, x in zip(plan.names, self._passed.points, strict=True)}
        outcome.objective_floor = objective_floor(judged.trends.peaks)
        outcome.traffic = total_traffic(judged.reports)
        return outcome


def _question(group: str, agents: list[int], ask: Ask) -> Question:
    """Its token follows from its content, so an answer to another life of the coordinator cannot be mistaken."""
    common = {id(array): _packed(array) for array in ask.parts[agents[0]]}
    parts = [[common.get(id(array)) or _packed(array) for array in ask.parts[agent]] for agent in agents]
    return Question(group, crc32(msgspec.msgpack.encode(parts), ask.topic), int(ask.topic), parts)


def _packed(array: Array) -> bytes:
    return np.asarray(array, "<f8").tobytes()
