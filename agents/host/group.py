"""A group of agents that step together: it runs the granted rounds, reports, checkpoints and recovers.

Every group checkpoints at the same agreed rounds. A group that is asked for a parcel or a report it no longer has goes
back to such a checkpoint and replays; the rounds are deterministic, so it sends the very same numbers again.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from enum import Enum, auto
from functools import partial
from typing import Protocol

import msgspec

from ...base.errors import RunError
from ...problems.local.lifted import Solution
from ...problems.local.problem import LocalProblem
from ...transport.calendar import Calendar
from ...transport.faults.link_faults import FaultTimes
from ...transport.messages import (
    INTERIOR_POINT,
    SOLVED,
    STUCK,
    Answer,
    Event,
    Failure,
    Grant,
    InLinks,
    LinkMessage,
    Message,
    Parcel,
    Question,
    Report,
    Route,
    Traffic,
    Trees,
    Want,
    Welcome,
)
from ...transport.node import World
from ...transport.settings import Conditions
from ...verdict.answers.answerer import Answerer, unanswered
from ...verdict.answers.dossier import Dossier
from ...verdict.distorting import Distorting
from ..agent import AgentFailure
from ..faults.pace import Pace
from ..methods.base import Algorithm, with_constants
from ..methods.interior_point.method import InteriorPoint
from ..methods.kinds import are_brief
from ..rounds.base import AnyRounds
from ..rounds.flooding import FloodRounds
from ..rounds.links import Links, LockstepLinks
from ..rounds.lockstep import LockstepRounds
from ..rounds.lossy import BareLossyRounds, LossyRounds
from ..rounds.masking import MaskedRounds
from ..rounds.reception import Reception
from ..rounds.reliable import Rounds
from ..rounds.summing import AtAgent, SumRounds
from ..rounds.team import Team
from ..stacks.wiring import Wiring
from ..sums.masked import Masker
from .checkpoints import CannotRejoin, Checkpoints
from .reporting import Reporter
from .sampling import Sampler


class Carrier(Protocol):
    """What a group needs from its host."""

    world: World
    conditions: Conditions
    method: Algorithm
    fault_times: FaultTimes
    in_links: dict[str, InLinks]

    def post(self, message: LinkMessage, first: bool = False, /) -> float: ...

    def tell(self, message: Message) -> None: ...

    def tell_aside(self, message: Message) -> None: ...

    def wake(self, group: "Group") -> None: ...

    def show(self, error: AgentFailure) -> None: ...


class Breakpoints(Protocol):
    """Rounds at whose start something outside the group wants a say."""

    @property
    def next_round(self) -> float: ...

    def holds(self, round: int, resume: Callable[[], None]) -> bool:
        """Whether the group must stand still until `resume` is called."""


class GroupState(Enum):
    """RUNNING ⇄ HELD at a breakpoint, or while slow.

    Either → FAILED, which only going back to a checkpoint leaves. Any → OVER.
    """

    RUNNING = auto()
    HELD = auto()
    FAILED = auto()
    OVER = auto()


_RUNNING = GroupState.RUNNING


class Group:
    """It lasts for one stage, and `problems` are those of its agents that take part in it."""

    rounds: AnyRounds
    links: Links

    def __init__(
        self,
        name: str,
        host: Carrier,
        problems: Sequence[LocalProblem],
        checkpoints: Checkpoints,
        breakpoints: Breakpoints,
        pace: Pace,
        reception: Reception | None,
        routes: Sequence[Route] | Trees,
        welcome: Welcome,
        maskers: Sequence[Masker] = (),
    ) -> None:
        self.name = name
        self.problems = problems
        self.checkpoints = checkpoints
        self.state = GroupState.RUNNING
        self.traffic = Traffic()
        self.failure: Failure | None = None
        self._host = host
        self._size = len(problems)
        self._routes = routes if isinstance(routes, Trees) else [Wiring(route) for route in routes]
        trees = routes if isinstance(routes, Trees) else None
        distorting = Distorting(host.conditions.faults, welcome.first_round)
        self.dossier = Dossier(problems, welcome.horizon, distorting, trees, welcome.method == INTERIOR_POINT)
        self._reporter = Reporter(self.name, problems, welcome.tolerance > 0, self.dossier)
        self._answerer = Answerer(problems, self.dossier, AgentFailure)
        self._born = host.world.clock.time()
        self._welcome, self._maskers = welcome, maskers
        self.sampler = Sampler(name, welcome, host.world.clock.time, host.tell_aside)
        self._lossy = host.conditions.links.lossy
        self._is_costly = not (self._lossy or welcome.method == INTERIOR_POINT or are_brief(problems))
        self._calendar = Calendar(welcome.max_rounds, self._lossy)
        self._grant = welcome.grant
        self._floor = self._calendar.checkpoint_at(max(welcome.grant.judged, 0), back=1)
        self._reports: dict[int, Report] = {}
        self._breakpoints, self._pace, self._reception = breakpoints, pace, reception
        self._next_report = self._saved_round = 0
        self._next_stop = 0.0
        self._complained_at: dict[str, float] = {}
        if maskers:
            # Later checkpoints may be under masks that other groups have not come to.
            checkpoints.store.forget_after(self._floor)
        self._start_from(math.inf if self._lossy else self._calendar.report_after(welcome.grant.judged))
        if welcome.grant.judged >= 0:
            self._ask_neighbours()
        if self.rounds.round or welcome.grant.judged >= 0:
            self._note("restored", self.rounds.round)

    def advance(self, budget: int) -> int:
        """Run rounds while they can be run, for about `budget` agent-rounds. Gives what is left of it."""
        rounds, links, sampler = self.rounds, self.links, self.sampler
        try:
            while budget > 0 and self.state is _RUNNING:
                if not rounds.under_way:
                    if rounds.round >= self._next_stop:
                        if self._arrive():
                            continue
                        sampler.begin_waiting()
                        break
                    if rounds.round >= self._grant.until:
                        sampler.begin_waiting()
                        break
                    links.send(rounds.begin())
                if rounds.missing and links.expired_round != rounds.round:
                    links.wait()
                    sampler.begin_waiting()
                    break
                if sampler.waiting_since is not None:
                    sampler.end_waiting()
                rounds.finish()
                # A report may be the last. Costly rounds would be wasted while its questions wait for an answer.
                budget = 0 if self._is_costly and self._reports else budget - self._size
        except AgentFailure as error:
            self._blame(error, rounds.round)
        return budget

    def on_link(self, message: LinkMessage) -> bool:
        """Take a message from a neighbour. True if the group may now be able to advance."""
        if self.links.worried:
            self.links.heard_from(message.sender)
        if type(message) is Parcel:
            return self.rounds.take(message)
        if isinstance(message, Want):
            if not self._lossy and self._floor <= message.round < self.links.log.first:
                self._go_back(message.round)
            self.links.answer(message)
        else:
            self.links.excuse()
        return not self.rounds.under_way

    def on_grant(self, grant: Grant) -> None:
        self._grant = grant
        self.sampler.forget_through(grant.judged)
        self.dossier.forget_before(grant.judged)
        # On lossy links nothing is replayed, so the one newest report stays for a coordinator that restarts.
        if not self._lossy:
            self._reports = {round: report for round, report in self._reports.items() if round > grant.judged}
        floor = self._calendar.checkpoint_at(max(grant.judged, 0), back=1)
        if floor > self._floor and not self._lossy:
            self._floor = floor
            self.links.log.forget_before(floor)
            # New keys take all back to the coordinator's floor, which is a checkpoint lower if its newest was torn.
            kept = self._calendar.checkpoint_at(floor, back=1) if self._maskers else floor
            for masker in self._maskers:
                masker.masks.key.forget_before(kept)
            self.checkpoints.store.forget_before(kept)
            if self.rounds.round < floor:
                self._go_back(floor)

    def on_welcome(self, welcome: Welcome) -> None:
        """After a break, give the coordinator every report that it has not judged."""
        self.on_grant(welcome.grant)
        self.sampler.send_all()
        first = self._calendar.report_after(welcome.grant.judged)
        if not self._lossy and first < self._next_report and first not in self._reports:
            self._reports.clear()
            self._go_back(first)
        for report in self._reports.values():
            self._host.tell(report)

    def save(self) -> None:
        """Checkpoint the present round."""
        rounds = self.rounds
        try:
            self.checkpoints.save(rounds.round, self.traffic, rounds.save(), self.dossier.save(rounds.round))
        except (TypeError, OverflowError) as error:
            raise AgentFailure(self.problems[0], RunError(f"its state cannot be checkpointed: {error}")) from error
        self._saved_round = rounds.round
        if self._lossy:
            self.checkpoints.store.forget_before(self._calendar.checkpoint_at(rounds.round) - 1)

    def answer(self, question: Question) -> Answer | None:
        """None while a replay has yet to reach the report again, or the end of a method that ends by itself."""
        if self._lossy:
            answer = self._answerer.answer(question) if question.at >= self._born else None
            return answer or unanswered(question, self._size)
        ready = not (isinstance(self.rounds, SumRounds) and self.rounds.ends_itself) or self.rounds.ending
        return self._answerer.answer(question, self._solutions) if ready else None

    def _solutions(self) -> Sequence[Solution]:
        """A ray is no solution."""
        rounds = self.rounds
        return rounds.solutions() if isinstance(rounds, SumRounds) and rounds.ending in (SOLVED, STUCK) else ()

    def stop(self) -> None:
        self.state = GroupState.OVER
        self.links.stop()
        # They refer back to the group, which would keep a stage's solvers until some later garbage collection.
        del self.links

    def _arrive(self) -> bool:
        """Do what is set for the start of this round. False if that must wait for the next grant."""
        round = self.rounds.round
        if not self._welcome.last and self._breakpoints.next_round <= round:
            # If the stage ends at an earlier report, this round of the run belongs to the next stage.
            self._report_if_due(round)
            if self._calendar.report_after(self._grant.judged) <= round:
                return False
        if self._breakpoints.next_round <= round:
            # The state in which a fault finds the group stands for it while it is away.
            self._sample(round)
        if self._breakpoints.holds(round, self._resume):
            self.sampler.end_waiting()
            self.state = GroupState.HELD
        else:
            self._report_if_due(round)
            if self.sampler.is_due(round):
                self._sample(round)
            coming = self._breakpoints.next_round, self.sampler.next_round(round), self._pace.next_round(round)
            self._next_stop = min(self._next_report, *coming)
            self._take_time(round)
        return True

    def _take_time(self, round: int) -> None:
        # Rounds before the judged one are a replay, for which the others should not have to wait all over again.
        if self.state is _RUNNING and round >= self._grant.judged and (seconds := self._pace.seconds(round)):
            self.sampler.end_waiting()
            self.state = GroupState.HELD
            self._host.world.clock.call_later(seconds, self._resume)

    def _sample(self, round: int) -> None:
        # A state that cannot be measured leaves a gap. If it matters to the run, the next report will show that.
        with suppress(AgentFailure):
            if self.sampler.is_new(round):
                self.sampler.add(self._measured(round))

    def _measured(self, round: int, filed: bool = False) -> Report:
        return self._reporter.report(round, self.rounds, msgspec.structs.replace(self.traffic), filed)

    def _report_if_due(self, round: int) -> None:
        calendar = self._calendar
        if round >= self._next_report:
            try:
                # The checkpoint comes first: the coordinator takes the report as word that it exists.
                if calendar.checkpoint_at(round) > self._saved_round:
                    self.save()
                self._report()
            except AgentFailure as error:
                self._blame(error, round - 1)
            self._next_report = calendar.report_after(round) if round < calendar.max_rounds else round + 1

    def _report(self) -> None:
        round = self.rounds.round
        # A replay makes the reports that are judged too, since later ones are examined against them.
        report = self._measured(round, filed=True)
        if not self._lossy and (round <= self._grant.judged or round in self._reports):
            return
        if self._lossy:
            self._reports.clear()
        self._reports[round] = report
        report.cut_off = self.links.cut_off or self._pace.sleeps_through(round)
        self.sampler.keep(report)
        self._host.tell(report)

    def _resume(self) -> None:
        if self.state is GroupState.HELD:
            self.state = GroupState.RUNNING
            self._host.wake(self)

    def _go_back(self, round: int) -> None:
        """Replay from a checkpoint up to this round, keeping the parcels that have come."""
        links, arrivals = self.links, self.rounds.arrivals
        self._start_from(round)
        links.stop()
        self.rounds.arrivals = arrivals
        if self.state is GroupState.FAILED:
            self.state, self.failure = GroupState.RUNNING, None
        self._ask_neighbours()

    def _start_from(self, round: float) -> None:
        """Start from the latest whole checkpoint up to this round; round 0 needs none."""
        host = self._host
        found = self.checkpoints.newest(round, lambda at: self._note("damaged-checkpoint", at))
        if (found.round if found else 0) < self._floor and not self._lossy:
            raise CannotRejoin(
                f"agent {self.name!r} has no whole checkpoint from round {self._floor:,} on, so it cannot rejoin. "
                "Start the run afresh"
            )
        rounds = self._fresh_rounds()
        saved = found.traffic if found else Traffic()
        self.traffic.sent, self.traffic.bytes = saved.sent, saved.bytes
        self.traffic.dropped = max(self.traffic.dropped, saved.dropped)
        self.traffic.resent = max(self.traffic.resent, saved.resent)
        if found:
            rounds.restore(found.round, found.state)
        self.rounds = rounds
        self.dossier.restore(found.past if found else b"")
        kind = LockstepLinks if isinstance(rounds, LockstepRounds) else Links
        self.links = kind(rounds, host.conditions, host.world.clock, host.post, lambda: host.wake(self), self._give_up)
        self._saved_round = self._next_stop = rounds.round
        on_calendar = min(self._calendar.report_after(rounds.round - 1), self._calendar.max_rounds)
        self._next_report = rounds.round if self._lossy else on_calendar

    def _ask_neighbours(self) -> None:
        if not self._lossy:
            self.links.ask(self.rounds.senders())

    def _fresh_rounds(self) -> AnyRounds:
        welcome, host, conditions = self._welcome, self._host, self._host.conditions
        if isinstance(self._routes, Trees):
            given = self.problems, self._routes, self._method_over_sums(), self.traffic
            if self._maskers:
                return MaskedRounds(self._maskers, *given)
            return (FloodRounds if self._routes.places else SumRounds)(*given)
        method = with_constants(host.method, welcome.horizon, welcome.agents, self._lossy, conditions.distorted)
        team = Team(self.problems, method, welcome.horizon, self._routes)
        parts = self.name, team, self._routes, self.traffic, self._reception
        if (in_links := host.in_links.get(self.name)) is not None:
            return LockstepRounds(*parts, in_links, conditions, host.fault_times, host.world.clock.time)
        if self._lossy:
            return (LossyRounds if conditions.links.running_totals else BareLossyRounds)(*parts, self._pace.sleeps)
        return Rounds(*parts)

    def _method_over_sums(self) -> AtAgent:
        if self._welcome.method == INTERIOR_POINT:
            return partial(InteriorPoint, tolerance=self._welcome.tolerance)
        return self._host.method._over_sums

    def _give_up(self, sender: str, receiver: str) -> None:
        links, now = self._host.conditions.links, self._host.world.clock.time()
        reason = (
            f"agent {receiver!r} has not heard from {sender!r} for {links.patience_seconds:g} seconds, in round "
            f"{self._welcome.first_round + self.rounds.round:,}. Check that both run and can reach each other, "
            "or raise links.patience_seconds"
        )
        failure = Failure(reason, cause="silence")
        if not links.continues:
            self._fail(failure)
        # Only the coordinator can tell a broken link from an agent that is away and may yet return.
        elif now >= self._complained_at.get(sender, -math.inf) + links.beat_seconds:
            self._complained_at[sender] = now
            self._host.tell(failure)

    def _blame(self, error: AgentFailure, round: int) -> None:
        self._host.show(error)
        failure = error.told(round, self._host.conditions.private)
        # The coordinator waits for all reports up to that round. On lossy links the group may have jumped over one.
        failure.round = min(round, self._next_report - 1)
        self._fail(failure)

    def _fail(self, failure: Failure) -> None:
        self.links.stop()
        if self.state is not GroupState.FAILED:
            self.state, self.failure = GroupState.FAILED, failure
            self._host.tell(failure)

    def _note(self, kind: str, round: int) -> None:
        round += self._welcome.first_round
        self._host.tell(Event(kind, round, [local.name for local in self.problems], checkpoint=round))
