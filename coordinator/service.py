"""The coordinator: it admits hosts, opens each stage, and ends the run. It does no I/O of its own."""

import logging
from collections.abc import Callable, Collection
from contextlib import suppress
from enum import Enum, auto

from ..base.errors import ProtocolError, RunError, listing
from ..base.store import Store
from ..transport.messages import (
    Answer,
    Event,
    Failure,
    Heartbeat,
    Holding,
    Join,
    Message,
    Offer,
    Ready,
    Refusal,
    Report,
    Samples,
    Shares,
    Stood,
    Stop,
)
from ..transport.node import World
from ..verdict.criteria.stopping import INTERRUPTED, Verdict
from .briefing import Briefing
from .intake import Intake
from .membership.absences import Absences
from .membership.announcer import Announcer
from .membership.hosts import Admits, HostTable, Vouches, newcomers_in
from .membership.rosters import Rosters
from .plan import Plan, Step
from .record.news import News, StageEnd
from .stages.choice import Unfit
from .stages.course import Course
from .stages.handover import check_holding, outline_of
from .stages.memory import recall, remember
from .stages.offers import Offers
from .stages.scheduler import CutOff

log = logging.getLogger("peeropt")

RESUMABLE = ("interrupted", "failed", "max_rounds")
_LINGER_SECONDS = 5.0


class CoordinatorState(Enum):
    """GATHERING → RUNNING once every group of the stage is ready → GATHERING for the next, or IDLE until there is news.

    Any → ENDED, with an outcome.
    """

    GATHERING = auto()
    RUNNING = auto()
    IDLE = auto()
    ENDED = auto()


_GATHERING, _RUNNING, _IDLE, _ENDED = CoordinatorState


class Coordinator:
    """`tell` gets the news; the last of it is the outcome."""

    def __init__(
        self,
        plan: Plan,
        world: World,
        store: Store,
        tell: Callable[[News], None],
        vouches: Vouches,
        admits: Admits = lambda admission, name: None,
    ) -> None:
        self._plan, self._world, self._store, self._tell, self._admits = plan, world, store, tell, admits
        self._links, self._private = plan.conditions.links, plan.conditions.private
        self.memory = recall(plan, store, tell)
        self.state = _IDLE if self.memory.stage.over else _GATHERING
        self.course = Course(plan, self.memory, store, world.clock.time)
        scheduler = self.course.scheduler
        groups = {name: [scheduler.names[place] for place in group] for name, group in scheduler.groups.items()}
        self.members = HostTable(groups, plan.shape, vouches)
        self.absences = Absences(plan, self.memory, self.course, self.members)
        self._brief = Briefing(plan, self.memory, self.course, self.members, world.network)
        self._rosters = Rosters(self.memory, self.course, self.members, self._brief.send)
        self._ending: Stop | None = None
        self._holdings: dict[str, Holding] = {}
        self._failure: Failure | None = None
        self._offers = Offers(plan.gather_seconds, world.clock, self._go_on)
        self._announcer = Announcer(self.memory, self.members, self.absences, tell)
        self._intake = Intake(self.course, self.members, self._announcer, tell)

    def start(self) -> None:
        self.save()
        self._beat()
        self._go_on()

    def add_step(self, number: int, step: Step) -> None:
        """A change for a coordinator that stays."""
        self.course.add_step(number, step)
        self._go_on()

    def takes_part(self, peer: str) -> bool:
        """Whether what this host says is about the present stage."""
        host = self.members.hosts.get(peer)
        return host is not None and host.ready_for == self.memory.stage.serial and self.state is not _IDLE

    def _is_timely(self, peer: str) -> bool:
        return self.state is _RUNNING and self.takes_part(peer)

    # What hosts say.

    def on_connect(self, peer: str) -> None:
        """A host is known once it has sent its Join."""

    def on_disconnect(self, peer: str) -> None:
        host = self.members.hosts.get(peer)
        if host is not None:
            host.connected = False
            if self.course.monitor:
                self.course.monitor.recorder.lose_touch(host.groups)
            if self.absences.gathered and self.state is not _ENDED:
                self._announcer.leave(peer)
        if self.state is _ENDED and not self.members.connected():
            self._world.process.exit()

    def on_message(self, peer: str, message: Message) -> None:
        if self._ending is not None:
            if isinstance(message, Join):
                self._brief.send(peer, self._ending)
            return
        if isinstance(message, Samples | Stood):
            self._intake.record(peer, message, self._is_timely(peer))
            return
        if isinstance(message, Join):
            self._on_join(peer, message)
        elif (host := self.members.hosts.get(peer)) and host.connected:
            host.silent_seconds = 0.0
            self._announcer.join(peer, restarted=False)
            self._on_member_message(peer, message)
            if self.memory.lost and self.state is not _ENDED and (back := self.absences.back_with(peer)):
                self._recast(joined=back)
        self._go_on()

    def _on_member_message(self, peer: str, message: Message) -> None:
        match message:
            case Heartbeat():
                self._brief.send(peer, message)
            case Report() | Answer():
                self._intake.take(peer, message, self._is_timely(peer))
            case Ready():
                self._on_ready(peer, message)
            case Shares():
                self._rosters.take(peer, message)
            case Offer(stage):
                if stage == self.memory.stage.serial:
                    self._offers.add(self.members.hosts[peer].groups)
            case Event():
                self._announcer.pass_on(message)
            case Failure():
                if message.cause == "disk" and self.absences.can_spare(peer):
                    self._dismiss(peer, message.reason)
                elif message.cause in ("host", "disk") or self.takes_part(peer):
                    self._on_failure(message)
            case _:
                raise ProtocolError(f"a host may not send a {type(message).__name__}")

    def _on_join(self, peer: str, join: Join) -> None:
        members, memory = self.members, self.memory
        newcomers = newcomers_in(join, self.course.scheduler.names, self._admits)
        if refusal := members.admit(peer, join, self._world.network.origin(peer), newcomers):
            log.warning("turned away %r: %s", peer, refusal.reason)
            self._brief.send(peer, refusal)
            return
        self.course.enrol(newcomers)
        again = memory.instances.get(peer, join.instance) != join.instance
        memory.instances[peer] = join.instance
        memory.restarts += again
        self._announcer.join(peer, again)
        if newcomers:
            self._recast(joined=list(newcomers), new=True)
        elif self.absences.gathered:
            self.save()
        if self.state is not _ENDED:
            self._brief.conclude([peer], self.course.archive.last)
            self._brief.prepare([peer])

    def _on_ready(self, peer: str, ready: Ready) -> None:
        host, stage, shape = self.members.hosts[peer], self.memory.stage, self._plan.shape
        if ready.stage != stage.serial or self.state is _IDLE:
            return
        if list(ready.groups) != host.groups:
            raise ProtocolError("it is ready with other groups than it brought")
        for name, holding in ready.groups.items():
            check_holding(holding, name, len(self.course.scheduler.groups[name]), shape, self._private)
        host.ready_for = stage.serial
        self._holdings |= ready.groups
        self._rosters.note(peer)
        self.absences.awaited.difference_update(host.groups)
        outlines = {name: outline_of(holding) for name, holding in ready.groups.items()}
        if changed := [name for name, outline in outlines.items() if stage.holdings.get(name, outline) != outline]:
            cure = "Put it back, or remove the coordinator's checkpoints to start afresh"
            reason = f"agent {changed[0]!r}: its problem has changed since this run began. {cure}"
            self._on_failure(Failure(reason, cause="rejoin"))
        elif self.state is _RUNNING and (gap := self.members.missing_link(self.course.routes.neighbours, peer)):
            log.warning("turned away %r: %s", peer, gap)
            self._brief.send(peer, Refusal(gap))
            host.connected, host.ready_for = False, None
        elif self.state is _RUNNING and self._private and self._rosters.is_outdated(self._holdings):
            # A new life has new keys. All take them up, and go back to a checkpoint together.
            self.state, self._failure = _GATHERING, None
        elif self.state is _RUNNING:
            self._brief.welcome_back(peer)

    def _on_failure(self, failure: Failure) -> None:
        if not (self._links.continues and failure.cause == "silence" and self.absences.explains_silence()):
            self._failure = min(failure, self._failure or failure, key=lambda each: (each.round, each.reason))

    def _dismiss(self, peer: str, reason: str) -> None:
        """Its agents are lost at once. They come back as any others do, when their process is started again."""
        log.warning("%s", reason)
        self._brief.send(peer, Stop("failed", f"{reason}. The others go on; start it again to rejoin", resumable=True))
        self.members.hosts[peer].connected = False
        if lost := [name for name in self.members.agents_of(peer) if name not in self.memory.absent]:
            self._recast(lost=lost, why=reason)

    # From stage to stage.

    def _go_on(self) -> None:
        """Do all that has become possible."""
        if self.state is _IDLE and (self.course.next_step or self._has_news()):
            self._next_stage(self.course.next_step)
        if self.state is _GATHERING and not self.absences.awaited and not self._ripe_failure():
            self._open()
        if self.state is _RUNNING:
            self._judge()
        if self.state is not _ENDED and (failure := self._ripe_failure()):
            self._act_on(failure)

    def _ripe_failure(self) -> Failure | None:
        """One that no report could still come before."""
        failure, monitor = self._failure, self.course.monitor
        return failure if failure and (monitor is None or failure.round < monitor.next_round) else None

    def _has_news(self) -> bool:
        return self._offers.are_ripe(self.course.needed_groups)

    def _open(self) -> None:
        memory, was_open = self.memory, self.course.monitor is not None
        had_begun = memory.stage.opened
        try:
            totals = self._rosters.totals(self._holdings) if self._private else None
            if self._private and totals is None:
                return
            self.course.open(self._holdings, totals, self.members.portless())
        except CutOff as trouble:
            without = f"without {listing(sorted(memory.absent))}, " if memory.absent else ""
            cure = "Start what is missing, or add links to the network"
            self._conclude(Verdict("failed", f"{without}{trouble}. {cure}"), goes_on=self._plan.stays)
            return
        except Unfit as trouble:
            self._conclude(Verdict("failed", str(trouble)), goes_on=self._plan.stays)
            return
        if reason := self.members.missing_link(self.course.routes.neighbours):
            # When all are started again, the root may then fall on another.
            memory.stage.opened = had_begun
            self._conclude(Verdict("failed", reason), goes_on=self._plan.stays)
            return
        self.state = _RUNNING
        self.absences.stop_starting()
        self._announcer.tell_waiting()
        self.save(for_good=not was_open)
        monitor, rule = self.course.monitor, self.course.plan.rule
        assert monitor is not None
        monitor.start_clock()
        if self.state is _RUNNING and memory.judged.round >= rule.max_rounds:
            done = f"{memory.judged.round:,} rounds are done already. Raise stop.max_rounds to go on"
            self._conclude(Verdict("max_rounds", done))
        elif self.state is _RUNNING:
            self._brief.welcome([host for host in self.members.connected() if self.takes_part(host)])

    def _judge(self) -> None:
        monitor = self.course.monitor
        assert monitor is not None
        while self.state is _RUNNING:
            if monitor.advance():
                self._brief.ask(self.course.cast.members)
            if not monitor.can_finish:
                break
            checkpoint = monitor.calendar.checkpoint_at(max(monitor.judged.round, 0))
            progress, verdict = monitor.finish_check()
            self._intake.pass_on(progress, monitor.recorder.rows_through(progress), self.memory.stage)
            if monitor.misled or monitor.objection:
                self.course.start_again()
                self._gather()
                return
            if verdict is not None:
                self._conclude(verdict)
                return
            # The checkpoint comes first: the grant lets agents forget what a restart from an older one would need.
            if monitor.calendar.checkpoint_at(progress.round) > checkpoint:
                self.save()
            self._brief.grant()

    def _act_on(self, failure: Failure) -> None:
        stays, continues, monitor = self._plan.stays, self._links.continues, self.course.monitor
        verdict = Verdict(failure.status, failure.reason)
        if failure.cause == "data" and monitor:
            self._conclude(monitor.judge.on_failure(verdict, failure.round))
        elif failure.cause == "rejoin" and (stays or continues):
            self._start_over(Verdict("interrupted", "an agent has come back with other data, or no checkpoints"))
        elif failure.cause == "silence" and stays and continues:
            self._start_over(verdict)
        else:
            self.end(verdict)

    def _conclude(self, verdict: Verdict, goes_on: bool = True) -> None:
        """The stage has run to its end."""
        step = self.course.next_step
        if not goes_on or not (step or self._plan.stays or self._offers.groups):
            self.end(verdict)
        elif self._close(verdict, overtaken=False):
            self.memory.losses.clear()
            if step or self._has_news() or not self._plan.stays:
                self._next_stage(step)
            else:
                self.state = _IDLE
                self.save(for_good=True)
                self._brief.prepare(self.members.connected())

    def _start_over(self, verdict: Verdict) -> None:
        if self._close(verdict, overtaken=True):
            self._next_stage(None)

    def _close(self, verdict: Verdict, overtaken: bool) -> bool:
        """False if that has ended the run."""
        outcome = self.course.stage_outcome(verdict)
        try:
            self.course.close(outcome)
        except RunError as error:
            self.end(Verdict("failed", str(error)))
            return False
        self._failure = None
        self._tell(StageEnd(outcome, overtaken))
        self._brief.conclude(self.members.connected(), outcome.stages[0])
        return True

    def _next_stage(self, step: Step | None) -> None:
        self.course.advance(step)
        self._gather()

    def _gather(self) -> None:
        self.state, self._holdings, self._failure = _GATHERING, {}, None
        self._offers.clear()
        self.absences.call_roll()
        self.save(for_good=True)
        if self.state is _GATHERING:
            self._brief.prepare(self.members.connected())

    def _recast(
        self, lost: Collection[str] = (), joined: Collection[str] = (), new: bool = False, why: str = ""
    ) -> None:
        """Go on with other agents. A stage that has begun ends here."""
        memory, stage = self.memory, self.memory.stage
        self._tell(Event("lost" if lost else "joined", memory.round, list(lost or joined)))
        silence = f"no word from {listing(lost)} for {self.absences.patience:g} seconds"
        why = why or (silence if lost else f"{listing(joined)} joined")
        if self.course.monitor is not None and not self._close(Verdict("interrupted", why), overtaken=True):
            return
        memory.left.difference_update(joined if new else ())
        self.absences.recast(lost, joined)
        if stage.over:
            self._next_stage(None)
        else:
            self.save(for_good=True)

    # Time.

    def _beat(self) -> None:
        if self.state is _ENDED:
            return
        absences = self.absences
        absences.count_beat()
        if (missing := absences.missing()) and self._links.continues:
            self._recast(lost=missing)
            self._go_on()
        elif missing:
            self.end(absences.given_up(missing, absences.patience))
        else:
            self._announcer.beat()
        self._world.clock.call_later(self._links.beat_seconds, self._beat)

    # The end.

    def interrupt(self, stop_agents: bool = True) -> None:
        """End with the result so far. Agents that are not stopped wait for this coordinator to start again."""
        last = self.course.archive.last
        if self.state is _IDLE and last and stop_agents:
            self.end(Verdict(last.status, last.message))
        else:
            self.end(INTERRUPTED, stop_agents)

    def end(self, verdict: Verdict, stop_agents: bool = True) -> None:
        if self.state is _ENDED:
            return
        self.state, resumable = _ENDED, verdict.status in RESUMABLE or self._plan.stays
        if resumable:
            with suppress(RunError):
                self._write_checkpoint(for_good=False)
        outcome = self.course.run_outcome(verdict)
        self._ending = Stop(outcome.status, outcome.message, resumable)
        self._tell(outcome)
        if not resumable:
            self._store.clear()
            self.course.archive.clear()
        hosts = self.members.connected() if stop_agents else []
        self._brief.conclude(hosts, outcome.stages[-1] if outcome.stages else None)
        for host in hosts:
            self._brief.send(host, self._ending)
        self._world.clock.call_later(_LINGER_SECONDS if hosts else 0, self._world.process.exit)

    def save(self, for_good: bool = False) -> None:
        """`for_good`: hosts are about to hear something that they cannot take back."""
        try:
            self._write_checkpoint(for_good)
        except RunError as error:
            self.end(Verdict("failed", str(error)))

    def _write_checkpoint(self, for_good: bool) -> None:
        monitor, round = self.course.monitor, max(self.memory.judged.round, 0)
        floor = monitor.calendar.checkpoint_at(round, back=1) if monitor else 0
        remember(self.memory, self._store, None if for_good or self.memory.stage.over else floor)
