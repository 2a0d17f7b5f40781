"""The coordinator: it admits hosts, hands out the schedule, and ends the run. It does no I/O of its own."""

import logging
import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto

import msgspec

from ..base.errors import InputError, ProtocolError, RunError, listing
from ..base.store import Store
from ..transport.frames import encode
from ..transport.messages import (
    COORDINATOR,
    Answer,
    Event,
    Failure,
    Heartbeat,
    Join,
    Message,
    Report,
    Stop,
    Welcome,
)
from ..transport.node import World
from .membership import Membership, Vouches
from .monitor import Judged, Monitor
from .news import News, Waiting
from .plan import Plan
from .routes import Routes
from .snapshot import check_report
from .stopping import Verdict

log = logging.getLogger("peeropt")

RESUMABLE = ("interrupted", "failed", "max_rounds")
_LINGER_SECONDS = 5.0


class CoordinatorState(Enum):
    """GATHERING → RUNNING once every group has joined. Either → ENDED, with an outcome."""

    GATHERING = auto()
    RUNNING = auto()
    ENDED = auto()


class Memory(msgspec.Struct):
    """The coordinator's checkpoint. The last three fields are the fault injector's."""

    session: str
    fingerprint: bytes
    judged: Judged
    instances: dict[str, str] = {}
    restarts: int = 0
    injected: list[int] = msgspec.field(default_factory=list, name="struck")
    announced: set[tuple[str, int]] = set()
    gone_for_good: bool = False


class Coordinator:
    """`tell` gets the news; the last of it is the outcome."""

    def __init__(self, plan: Plan, world: World, store: Store, tell: Callable[[News], None], vouches: Vouches) -> None:
        self.state = CoordinatorState.GATHERING
        self._ending: Stop | None = None
        self._plan = plan
        self._world = world
        self._store = store
        self._tell = tell
        self.memory = self._recall()
        self._monitor = Monitor(plan, self.memory.judged, time.perf_counter)
        self._routes = Routes(plan.cycle, plan.names, plan.members, plan.lockstep)
        groups = {name: [plan.names[index] for index in group] for name, group in plan.members.items()}
        self.members = Membership(groups, plan.shape, vouches)
        self._waited_seconds = 0.0
        self._waiting_for: list[str] = []
        self._failure: Failure | None = None

    def _recall(self) -> Memory:
        fingerprint = self._plan.fingerprint()
        memory = self._store.newest(
            Memory, math.inf, lambda at: self._tell(Event("damaged-checkpoint", at, [COORDINATOR]))
        )
        if memory is None:
            return Memory(os.urandom(8).hex(), fingerprint, Judged())
        if memory.fingerprint != fingerprint:
            raise InputError(
                "the checkpoints are of a run with other agents, another network or another method. "
                "Put the experiment back as it was, or remove them to start afresh"
            )
        memory.restarts += 1
        self._tell(Event("restored", max(memory.judged.round, 0), [COORDINATOR]))
        return memory

    def start(self) -> None:
        self.save()
        self._beat()

    def on_connect(self, peer: str) -> None:
        """A host is known once it has sent its Join."""

    def on_disconnect(self, peer: str) -> None:
        host = self.members.hosts.get(peer)
        if host is not None:
            host.connected = False
            if self.state is CoordinatorState.RUNNING:
                self._tell(Event("left", max(self.memory.judged.round, 0), host.groups))
        if self.state is CoordinatorState.ENDED and not self.members.connected():
            self._world.process.exit()

    def on_message(self, peer: str, message: Message) -> None:
        if self.state is CoordinatorState.ENDED:
            if isinstance(message, Join):
                self._send_ending(peer)
        elif isinstance(message, Join):
            self._on_join(peer, message)
        elif (host := self.members.hosts.get(peer)) and host.connected:
            host.silent_seconds = 0.0
            self._on_member_message(peer, message)
            self._judge()

    def _on_member_message(self, peer: str, message: Message) -> None:
        match message:
            case Heartbeat():
                self._send(peer, message)
            case Report() | Answer() if self.members.host_of.get(message.group) != peer:
                raise ProtocolError(f"it speaks for {message.group!r}, which it does not run")
            case Report():
                check_report(message, self.members.shapes[message.group])
                self._monitor.add(message)
            case Answer():
                self._monitor.add_answer(message)
            case Event():
                self._tell(message)
            case Failure():
                failures = [message, self._failure or message]
                self._failure = min(failures, key=lambda failure: (failure.round, failure.reason))
            case _:
                raise ProtocolError(f"a host may not send a {type(message).__name__}")

    def _on_join(self, peer: str, join: Join) -> None:
        members, memory = self.members, self.memory
        if refusal := members.admit(peer, join, self._world.network.origin(peer)):
            log.warning("turned away %r: %s", peer, refusal.reason)
            self._send(peer, refusal)
            return
        groups = members.hosts[peer].groups
        again = memory.instances.get(peer, join.instance) != join.instance
        memory.instances[peer] = join.instance
        if again:
            memory.restarts += 1
            self._tell(Event("restarted", max(memory.judged.round, 0), groups))
        if self.state is CoordinatorState.RUNNING:
            self.save()
            neighbours = set().union(*(self._routes.neighbours[name] for name in groups))
            for host in sorted({members.host_of[name] for name in neighbours} - {peer}):
                self._send(host, members.directory(groups))
            self._welcome(peer)
        elif members.complete:
            self._begin()

    def _begin(self) -> None:
        judged = self.memory.judged
        judged.sizes = {name: shape.sizes for name, shape in self.members.shapes.items()}
        self.state = CoordinatorState.RUNNING
        self.save()
        self._monitor.start_clock()
        if judged.round >= self._plan.rule.max_rounds:
            self.end(Verdict("max_rounds", f"{judged.round:,} rounds are done already. Raise stop.max_rounds to go on"))
        for host in self.members.connected() if self.state is CoordinatorState.RUNNING else ():
            self._welcome(host)

    def _welcome(self, host: str) -> None:
        plan, groups = self._plan, self.members.hosts[host].groups
        for name in groups:
            for frame in self._routes.blocks[name]:
                self._world.network.send(host, frame)
        self._send(host, self.members.directory(set().union(*(self._routes.neighbours[name] for name in groups))))
        rule, grant = plan.rule, self._monitor.grant()
        self._send(
            host,
            Welcome(self.memory.session, len(plan.names), plan.horizon, rule.max_rounds, rule.tolerance > 0, grant),
        )
        self._ask(groups)

    def _ask(self, groups: list[str]) -> None:
        for name in groups:
            if question := self._monitor.question(name):
                self._send(self.members.host_of[name], question)

    def _judge(self) -> None:
        monitor = self._monitor
        while self.state is CoordinatorState.RUNNING:
            if monitor.advance():
                self._ask(list(self._plan.members))
            if not monitor.can_finish:
                break
            checkpoint = monitor.calendar.checkpoint_at(max(monitor.judged.round, 0))
            progress, verdict = monitor.finish_check()
            self._tell(progress)
            if verdict is not None:
                self.end(verdict)
                return
            # The checkpoint comes first: the grant lets agents forget what a restart from an older one would need.
            if monitor.calendar.checkpoint_at(progress.round) > checkpoint:
                self.save()
            grant = monitor.grant()
            for host in self.members.connected():
                self._send(host, grant)
        if (failure := self._failure) and failure.round < monitor.next_round:
            diverged = failure.status == "diverged"
            self.end(monitor.judge.diverged(failure.reason) if diverged else Verdict(failure.status, failure.reason))

    def _beat(self) -> None:
        if self.state is CoordinatorState.ENDED:
            return
        links, members = self._plan.conditions.links, self.members
        for host in members.hosts.values():
            host.silent_seconds += links.beat_seconds
        self._waited_seconds += links.beat_seconds
        running = self.state is CoordinatorState.RUNNING
        if running and (missing := members.away(links.patience_seconds + links.beat_seconds)):
            self.end(self.missing(missing, links.patience_seconds))
        elif not running and self._waited_seconds > self._plan.startup_seconds:
            self.end(self.missing(members.away(), self._plan.startup_seconds))
        elif (away := members.away()) != self._waiting_for:
            self._waiting_for = away
            self._tell(Waiting(away))
        self._world.clock.call_later(links.beat_seconds, self._beat)

    def missing(self, agents: list[str], seconds: float) -> Verdict:
        when = f"after round {self.memory.judged.round:,}" if self.memory.judged.round >= 0 else "before round 0"
        cure = "Start what is missing, or raise links.patience_seconds"
        return Verdict("failed", f"no word from {listing(agents)} for {seconds:g} seconds, {when}. {cure}")

    def interrupt(self, stop_agents: bool = True) -> None:
        """End with the result so far. Agents that are not stopped wait for this coordinator to start again."""
        self.end(Verdict("interrupted", "stopped by a signal; this is the result so far"), stop_agents)

    def end(self, verdict: Verdict, stop_agents: bool = True) -> None:
        if self.state is CoordinatorState.ENDED:
            return
        self.state = CoordinatorState.ENDED
        self._ending = Stop(*verdict, resumable=verdict.status in RESUMABLE)
        if verdict.status in RESUMABLE:
            with suppress(RunError):
                self._write_checkpoint()
        self._tell(self._monitor.outcome(verdict, self.memory.restarts))
        if verdict.status not in RESUMABLE:
            self._store.clear()
        hosts = self.members.connected() if stop_agents else []
        for host in hosts:
            self._send_ending(host)
        self._world.clock.call_later(_LINGER_SECONDS if hosts else 0, self._world.process.exit)

    def _send_ending(self, host: str) -> None:
        assert self._ending is not None
        self._send(host, self._ending)

    def save(self) -> None:
        try:
            self._write_checkpoint()
        except RunError as error:
            self.end(Verdict("failed", str(error)))

    def _write_checkpoint(self) -> None:
        round = max(self.memory.judged.round, 0)
        self._store.save_round(round, self.memory)
        self._store.forget_before(self._monitor.calendar.checkpoint_at(round, back=1))

    def _send(self, host: str, message: Message) -> None:
        self._world.network.send(host, encode(message))
