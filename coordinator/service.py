"""The coordinator: it admits hosts, hands out the schedule, and ends the run. It does no I/O of its own."""

import logging
import math
import os
import time
from collections.abc import Callable
from contextlib import suppress

import msgspec

from peeropt.coordinator.membership import Membership, Vouches
from peeropt.coordinator.news import News, Outcome, Waiting
from peeropt.coordinator.plan import Plan
from peeropt.coordinator.routes import Routes
from peeropt.coordinator.snapshot import check_report
from peeropt.coordinator.stopping import Verdict
from peeropt.coordinator.tally import Judged, Tally
from peeropt.transport.errors import InputError, ProtocolError, RunError, listing
from peeropt.transport.faults import process_faults, strike
from peeropt.transport.frames import encode
from peeropt.transport.messages import (
    COORDINATOR,
    Bounds,
    Event,
    Failure,
    Heartbeat,
    Join,
    Message,
    Reached,
    Report,
    Stop,
    Welcome,
)
from peeropt.transport.node import World
from peeropt.transport.store import Store

log = logging.getLogger("peeropt")

RESUMABLE = ("interrupted", "failed", "max_rounds")
_LINGER_SECONDS = 5.0


class _Memory(msgspec.Struct):
    """The coordinator's checkpoint."""

    session: str
    fingerprint: bytes
    judged: Judged
    instances: dict[str, str] = {}
    restarts: int = 0
    struck: list[int] = []
    announced: set[tuple[str, int]] = set()
    gone_for_good: bool = False


class Coordinator:
    """`tell` gets the news; the last of it is the outcome."""

    def __init__(self, plan: Plan, world: World, store: Store, tell: Callable[[News], None], vouches: Vouches) -> None:
        self.outcome: Outcome | None = None
        self._plan = plan
        self._world = world
        self._store = store
        self._tell = tell
        self._memory = self._recall()
        self._tally = Tally(plan, self._memory.judged, time.perf_counter)
        self._routes = Routes(plan.cycle, plan.members)
        groups = {name: [plan.names[index] for index in group] for name, group in plan.members.items()}
        self.members = Membership(groups, plan.shape, vouches)
        self._faults = [
            item for item in process_faults(plan.conditions, COORDINATOR) if item[0] not in self._memory.struck
        ]
        self._running = self._frozen = self._absent = False
        self._waited_seconds = 0.0
        self._waiting_for: list[str] = []
        self._failure: Failure | None = None

    def _recall(self) -> _Memory:
        fingerprint = self._plan.fingerprint()
        memory = self._store.newest(
            _Memory, math.inf, lambda at: self._tell(Event("damaged-checkpoint", at, [COORDINATOR]))
        )
        if memory is None:
            return _Memory(os.urandom(8).hex(), fingerprint, Judged())
        if memory.fingerprint != fingerprint:
            raise InputError(
                "the checkpoints are of a run with other agents, another network or another method. "
                "Put the experiment back as it was, or remove them to start afresh"
            )
        memory.restarts += 1
        self._tell(Event("restored", max(memory.judged.round, 0), [COORDINATOR]))
        return memory

    def start(self) -> None:
        if self._memory.gone_for_good:
            # An injected crash with no restart: this life only waits out the patience, to hand over the result so far.
            self._memory.gone_for_good = False
            verdict = self._missing([COORDINATOR], self._plan.conditions.links.patience_seconds)
            self._absent = True
            self._world.clock.call_later(self._plan.conditions.links.patience_seconds, lambda: self.end(verdict))
        else:
            self._save()
            self._beat()

    def on_connect(self, peer: str) -> None:
        """A host is known once it has sent its Join."""

    def on_disconnect(self, peer: str) -> None:
        host = self.members.hosts.get(peer)
        if host is not None:
            host.connected = False
            if self.outcome is None and self._running:
                self._tell(Event("left", max(self._memory.judged.round, 0), host.groups))
        if self.outcome is not None and not self.members.connected():
            self._world.process.exit()

    def on_message(self, peer: str, message: Message) -> None:
        if self.outcome is not None:
            if isinstance(message, Join):
                self._send(peer, self._stop(self.outcome))
        elif isinstance(message, Join):
            if not self._absent:
                self._on_join(peer, message)
        elif (host := self.members.hosts.get(peer)) and host.connected:
            host.silent_seconds = 0.0
            self._on_member_message(peer, message)
            self._judge()

    def _on_member_message(self, peer: str, message: Message) -> None:
        match message:
            case Heartbeat():
                self._send(peer, message)
            case Report() | Bounds() if self.members.host_of.get(message.group) != peer:
                raise ProtocolError(f"it speaks for {message.group!r}, which it does not run")
            case Report():
                check_report(message, self.members.shapes[message.group])
                self._tally.add(message)
                self._suffer(message.round)
            case Bounds():
                self._tally.add_bounds(message)
            case Reached(round):
                self._suffer(round)
            case Event():
                self._announce(message)
            case Failure():
                failures = [message, self._failure or message]
                self._failure = min(failures, key=lambda failure: (failure.round, failure.reason))
            case _:
                raise ProtocolError(f"a host may not send a {type(message).__name__}")

    def _on_join(self, peer: str, join: Join) -> None:
        members, memory = self.members, self._memory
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
        if self._running:
            self._save()
            neighbours = set().union(*(self._routes.neighbours[name] for name in groups))
            for host in sorted({members.host_of[name] for name in neighbours} - {peer}):
                self._send(host, members.directory(groups))
            self._welcome(peer)
        elif members.complete:
            self._begin()

    def _begin(self) -> None:
        judged = self._memory.judged
        judged.sizes = {name: shape.sizes for name, shape in self.members.shapes.items()}
        self._running = True
        self._save()
        self._tally.start_clock()
        if judged.round >= self._plan.rule.max_rounds:
            self.end(Verdict("max_rounds", f"{judged.round:,} rounds are done already. Raise stop.max_rounds to go on"))
        for host in self.members.connected() if self.outcome is None else ():
            self._welcome(host)

    def _welcome(self, host: str) -> None:
        plan, groups = self._plan, self.members.hosts[host].groups
        for name in groups:
            for frame in self._routes.blocks[name]:
                self._world.network.send(host, frame)
        self._send(host, self.members.directory(set().union(*(self._routes.neighbours[name] for name in groups))))
        rule, grant = plan.rule, self._tally.grant()
        self._send(
            host,
            Welcome(self._memory.session, len(plan.names), plan.horizon, rule.max_rounds, rule.tolerance > 0, grant),
        )
        self._probe(groups)

    def _probe(self, groups: list[str]) -> None:
        for name in groups:
            if probe := self._tally.probe(name):
                self._send(self.members.host_of[name], probe)

    def _judge(self) -> None:
        tally = self._tally
        while self._running and self.outcome is None and not self._frozen:
            if tally.open_case():
                self._probe(list(self._plan.members))
            if not tally.can_close:
                break
            checkpoint = tally.calendar.checkpoint_at(max(tally.judged.round, 0))
            progress, verdict = tally.close_case()
            self._tell(progress)
            if verdict is not None:
                self.end(verdict)
                return
            # The checkpoint comes first: the grant lets agents forget what a restart from an older one would need.
            if tally.calendar.checkpoint_at(progress.round) > checkpoint:
                self._save()
            grant = tally.grant()
            for host in self.members.connected():
                self._send(host, grant)
        if (failure := self._failure) and failure.round < tally.next_round:
            diverged = failure.status == "diverged"
            self.end(tally.judge.diverged(failure.reason) if diverged else Verdict(failure.status, failure.reason))

    def _announce(self, event: Event) -> None:
        """Every host sees a link fault begin and end; only the first to say so is passed on."""
        faults = self._plan.conditions.faults
        if event.fault is not None and 0 <= event.fault < len(faults) and faults[event.fault].on_links:
            if (event.kind, event.fault) in self._memory.announced:
                return
            self._memory.announced.add((event.kind, event.fault))
        self._tell(event)

    def _suffer(self, round: int) -> None:
        if self._frozen or not self._faults or self._faults[0][1].at_round > round:
            return
        index, fault = self._faults.pop(0)
        self._memory.struck.append(index)
        self._memory.gone_for_good = fault.type == "crash" and fault.restart_after is None
        self._save()
        self._tell(Event("fault", fault.at_round, [COORDINATOR], fault.type, index))
        self._frozen = True

        def go_on() -> None:
            self._frozen = False
            self._tell(Event("healed", fault.at_round, [COORDINATOR], fault.type, index))
            self._suffer(round)
            self._judge()

        strike(msgspec.structs.replace(fault, restart_after=fault.restart_after or 0.0), self._world, go_on)

    def _beat(self) -> None:
        if self.outcome is not None:
            return
        links, members = self._plan.conditions.links, self.members
        for host in members.hosts.values():
            host.silent_seconds += links.beat_seconds
        self._waited_seconds += links.beat_seconds
        if self._running and (missing := members.away(links.patience_seconds + links.beat_seconds)):
            self.end(self._missing(missing, links.patience_seconds))
        elif not self._running and self._waited_seconds > self._plan.startup_seconds:
            self.end(self._missing(members.away(), self._plan.startup_seconds))
        elif (away := members.away()) != self._waiting_for:
            self._waiting_for = away
            self._tell(Waiting(away))
        self._world.clock.call_later(links.beat_seconds, self._beat)

    def _missing(self, agents: list[str], seconds: float) -> Verdict:
        when = f"after round {self._memory.judged.round:,}" if self._memory.judged.round >= 0 else "before round 0"
        cure = "Start what is missing, or raise links.patience_seconds"
        return Verdict("failed", f"no word from {listing(agents)} for {seconds:g} seconds, {when}. {cure}")

    def interrupt(self, stop_agents: bool = True) -> None:
        """End with the result so far. Agents that are not stopped wait for this coordinator to start again."""
        self.end(Verdict("interrupted", "stopped by a signal; this is the result so far"), stop_agents)

    def end(self, verdict: Verdict, stop_agents: bool = True) -> None:
        if self.outcome is not None:
            return
        self.outcome = self._tally.outcome(verdict, self._memory.restarts)
        if verdict.status in RESUMABLE:
            with suppress(RunError):
                self._write_checkpoint()
        self._tell(self.outcome)
        if verdict.status not in RESUMABLE:
            self._store.clear()
        hosts = self.members.connected() if stop_agents else []
        for host in hosts:
            self._send(host, self._stop(self.outcome))
        self._world.clock.call_later(_LINGER_SECONDS if hosts else 0, self._world.process.exit)

    def _stop(self, outcome: Outcome) -> Stop:
        return Stop(outcome.status, outcome.message, outcome.status in RESUMABLE)

    def _save(self) -> None:
        try:
            self._write_checkpoint()
        except RunError as error:
            self.end(Verdict("failed", str(error)))

    def _write_checkpoint(self) -> None:
        round = max(self._memory.judged.round, 0)
        self._store.save_round(round, self._memory)
        self._store.forget_before(self._tally.calendar.checkpoint_at(round, back=1))

    def _send(self, host: str, message: Message) -> None:
        self._world.network.send(host, encode(message))
