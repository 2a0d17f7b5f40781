"""A host: the groups of agents in one process, sharing its connections. It does no I/O of its own."""

import logging
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from ..base.errors import ProtocolError, RunError
from ..base.store import Store
from ..problems.local import LocalProblem
from ..transport.frames import encode
from ..transport.link_faults import FaultTimes, LinkFaults
from ..transport.messages import (
    COORDINATOR,
    Address,
    Block,
    Directory,
    Event,
    Failure,
    Grant,
    Heartbeat,
    InLinks,
    Join,
    LinkMessage,
    Member,
    Message,
    NotYet,
    Parcel,
    Question,
    Refusal,
    Route,
    Shape,
    Stop,
    Want,
    Welcome,
)
from ..transport.node import World
from ..transport.settings import Conditions
from .agent import AgentFailure
from .algorithms.base import Algorithm
from .answers import Witness
from .checkpoints import Checkpoints
from .group import Group
from .injection import FaultBreakpoints

log = logging.getLogger("peeropt")

# Agent-rounds between two looks at the sockets.
_BUDGET = 256
_MOST_EARLY_MESSAGES = 4096
_MOST_UNSENT_EVENTS = 1024
_REQUESTS = (Want, NotYet)


@dataclass(frozen=True)
class Assignment:
    """What a host is given for one group. The group is named after its first agent."""

    problems: Sequence[LocalProblem]
    store: Store
    fingerprint: str = ""
    voucher: bytes = b""

    @property
    def name(self) -> str:
        return self.problems[0].name


@dataclass(frozen=True)
class HostSetup:
    """`method_label` tells this method and its options from any other; an empty host in `address` is filled in."""

    assignments: Sequence[Assignment]
    method: Algorithm
    method_label: str
    conditions: Conditions
    startup_seconds: float
    address: Address = ("", 0)
    coordinator: Address = ("", 0)

    @property
    def name(self) -> str:
        return self.assignments[0].name


class Host:
    """`ending` says how the run ended for this host, once it has."""

    def __init__(self, setup: HostSetup, world: World, instance: str) -> None:
        self.world = world
        self.conditions = setup.conditions
        self.method = setup.method
        self.groups: dict[str, Group] = {}
        self.ending: Stop | None = None
        self._setup = setup
        self._send = world.network.send
        self._instance = instance
        self.fault_times = FaultTimes(setup.conditions.faults, self.tell)
        self.in_links: dict[str, InLinks] = {}
        self._faults = LinkFaults(setup.conditions, world, self.fault_times) if setup.conditions.faulty_links else None
        self._routes: dict[str, list[Route]] = {assignment.name: [] for assignment in setup.assignments}
        self._witnesses = {assignment.name: Witness(assignment.problems) for assignment in setup.assignments}
        self._hosts: dict[str, str] = {}
        self._session: str | None = None
        self._connected = self._working = self._resumption_is_due = False
        self._failure: Failure | None = None
        self._silent_seconds = 0.0
        self._early: deque[tuple[str, LinkMessage]] = deque(maxlen=_MOST_EARLY_MESSAGES)
        self._unsent: deque[Event] = deque(maxlen=_MOST_UNSENT_EVENTS)
        self._local: deque[LinkMessage] = deque()
        self._ready: dict[Group, None] = {}

    def start(self) -> None:
        self.world.network.locate(COORDINATOR, self._setup.coordinator)
        self._beat()

    def leave(self) -> None:
        """Checkpoint and exit, so that the agents can be started again with little to replay."""
        try:
            for group in self.groups.values():
                if not (self._failure or group.failure or self.ending):
                    group.save()
        except (RunError, AgentFailure) as error:
            self._fail(error)
        said = self._failure.reason if self._failure else "stopped by a signal; start it again to rejoin"
        self._end(Stop("failed" if self._failure else "interrupted", said, resumable=True))

    def on_connect(self, peer: str) -> None:
        if peer == COORDINATOR:
            self._connected = True
            members = [_member(assignment, self._setup.method_label) for assignment in self._setup.assignments]
            self.tell(Join(self._instance, self._setup.address, members))
            while self._unsent:
                self.tell(self._unsent.popleft())
            for failure in (self._failure, *(group.failure for group in self.groups.values())):
                if failure is not None:
                    self.tell(failure)

    def on_disconnect(self, peer: str) -> None:
        if peer == COORDINATOR:
            self._connected = False

    def on_message(self, peer: str, message: Message) -> None:
        try:
            if type(message) is Parcel or isinstance(message, _REQUESTS):
                if self._session is None:
                    self._early.append((peer, message))
                # Anything else is from a host that has no right to that name, or has lost it.
                elif self._hosts.get(message.sender) == peer:
                    group = self.groups.get(message.receiver)
                    if group is not None and group.on_link(message):
                        self._ready[group] = None
            elif peer == COORDINATOR:
                self._silent_seconds = 0.0
                self._on_control(message)
            else:
                raise ProtocolError(f"only the coordinator may send a {type(message).__name__}")
        except (RunError, AgentFailure) as error:
            self._fail(error)
        if self._ready:
            self._work()

    def _on_control(self, message: Message) -> None:
        match message:
            case Grant():
                for group in self.groups.values():
                    group.on_grant(message)
                    self._ready[group] = None
            case Block(name, first, routes) if name in self._routes:
                if self._session is None:
                    self._routes[name][first:] = routes
            case InLinks(name) if name in self._routes:
                # Groups in lockstep meet the faults link by link, so their frames travel unharmed.
                self.in_links[name], self._faults = message, None
            case Directory(hosts):
                for name, (host, address) in hosts.items():
                    self._hosts[name] = host
                    self.world.network.locate(host, address)
            case Welcome():
                self._on_welcome(message)
            case Question(group=name) if name in self.groups:
                self.tell(self._witnesses[name].answer(message))
            case Stop():
                self._end(message)
            case Refusal(reason):
                self._end(Stop("failed", f"the coordinator and this process did not connect: {reason}", True))

    def _on_welcome(self, welcome: Welcome) -> None:
        if self._session not in (None, welcome.session):
            self._end(Stop("failed", "the coordinator has begun another run; start this agent again", True))
        elif self._session is not None:
            for group in self.groups.values():
                group.on_welcome(welcome)
        else:
            self._session = welcome.session
            for each in self._setup.assignments:
                self.groups[each.name] = self._new_group(each, welcome)
            log.info("running from round %d", min(group.rounds.round for group in self.groups.values()))
        self._ready = dict.fromkeys(self.groups.values())
        while self._early:
            self.on_message(*self._early.popleft())

    def _new_group(self, assignment: Assignment, welcome: Welcome) -> Group:
        name = assignment.name
        checkpoints = Checkpoints(name, assignment.store, welcome.session, assignment.fingerprint)
        breakpoints = FaultBreakpoints(name, self.conditions, checkpoints, self.world, self.tell)
        return Group(self, assignment.problems, checkpoints, breakpoints, self._routes[name], welcome)

    # What groups call.

    def post(self, message: LinkMessage, first: bool = False, /) -> float:
        receiver = message.receiver
        if self._faults is not None:
            fate = self._faults.send(
                self._hosts[receiver], (message.sender, receiver), message.round, encode(message), first
            )
            if fate.lost and isinstance(message, Parcel):
                self.groups[message.sender].traffic.dropped += 1
            return fate.delay
        if receiver in self._routes:
            self._local.append(message)
            if not self._working:
                self._resume_soon()
        else:
            self._send(self._hosts[receiver], encode(message))
        return 0.0

    def tell(self, message: Message) -> None:
        """Send to the coordinator. All but events is sent again after a break, so only events are kept."""
        if self._connected:
            self.world.network.send(COORDINATOR, encode(message))
        elif isinstance(message, Event):
            self._unsent.append(message)

    def wake(self, group: Group) -> None:
        self._ready[group] = None
        self._work()

    def _work(self) -> None:
        if self._resumption_is_due or self._failure or self.ending:
            return
        self._working = True
        budget, ready, local = _BUDGET, self._ready, self._local
        try:
            while (ready or local) and budget > 0:
                while local:
                    message = local.popleft()
                    group = self.groups[message.receiver]
                    if group.on_link(message):
                        ready[group] = None
                if not ready:
                    break
                group = next(iter(ready))
                del ready[group]
                budget = group.advance(budget)
                if budget <= 0:
                    ready[group] = None
                    self._resume_soon()
        except (RunError, AgentFailure) as error:
            self._fail(error)
        self._working = False

    def _resume_soon(self) -> None:
        if not self._resumption_is_due:
            self._resumption_is_due = True
            self.world.clock.call_later(0, self._resume)

    def _resume(self) -> None:
        self._resumption_is_due = False
        self._work()

    def _fail(self, error: Exception) -> None:
        if self._failure is None:
            self._failure = error.told(-1) if isinstance(error, AgentFailure) else Failure(str(error))
            self.tell(self._failure)

    def _beat(self) -> None:
        links = self.conditions.links
        limit = self._setup.startup_seconds if self._session is None else links.patience_seconds
        if self._silent_seconds > limit + links.beat_seconds:
            self._end(Stop("failed", f"the coordinator has not answered for {limit:g} seconds", True))
            return
        self._silent_seconds += links.beat_seconds
        self.tell(Heartbeat())
        self.world.clock.call_later(links.beat_seconds, self._beat)

    def _end(self, ending: Stop) -> None:
        if self.ending is None:
            self.ending = ending
            if not ending.resumable:
                for assignment in self._setup.assignments:
                    assignment.store.clear()
            self.world.process.exit()


def _member(assignment: Assignment, method_label: str) -> Member:
    problems = assignment.problems
    shape = Shape(problems[0].form, [local.size for local in problems], problems[0].inequality.tolist(), method_label)
    return Member([local.name for local in problems], shape, assignment.voucher)
