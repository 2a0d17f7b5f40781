"""A host: the groups of agents in one process, sharing its connections. It does no I/O of its own."""

import logging
from collections import deque
from contextlib import suppress

from ...base.errors import ProtocolError, RunError
from ...base.store import DiskFailure
from ...problems.local.chance import Chance
from ...problems.local.limits import without_big_bounds
from ...problems.local.problem import LocalProblem, with_chance
from ...problems.local.stack import is_boxed_scalar
from ...transport.faults.link_faults import FaultTimes, LinkFaults
from ...transport.frames import encode
from ...transport.messages import (
    COORDINATOR,
    Block,
    Conclusion,
    Directory,
    Event,
    Failure,
    Grant,
    Heartbeat,
    InLinks,
    LinkMessage,
    Message,
    NotYet,
    Offer,
    Opening,
    Parcel,
    Prepare,
    Question,
    Ready,
    Refusal,
    Roster,
    Route,
    Stop,
    Trees,
    Want,
    Welcome,
    parcel_number,
)
from ...transport.node import World
from ..agent import AgentFailure
from ..faults.distortion import Distortions
from ..faults.pace import Pace
from ..rounds.reception import Reception, needs_reception
from .checkpoints import CannotRejoin, Checkpoints, began_with_other_data
from .group import Group
from .holdings import Assignment, Holdings, Revision, StageData
from .injection import FaultBreakpoints
from .privacy import Privacy, with_own_rows
from .setup import HostSetup

log = logging.getLogger("peeropt")

# Agent-rounds between two looks at the sockets.
_BUDGET = 256
_MOST_EARLY_MESSAGES = 4096
_MOST_UNSENT_EVENTS = 1024
_REQUESTS = (Want, NotYet)
# Where the others go on without it, a host that has lost the coordinator must outlast them to come back.
_PATIENCES_TO_RETURN = 10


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
        self._holdings = Holdings(setup.assignments, setup.revisions, setup.fed)
        self._stage = Prepare("", -1, 0, False, False)
        self._data: dict[str, StageData] = {}
        self._openings: dict[str, Opening] = {}
        self._routes: dict[str, list[Route]] = {}
        self._trees: dict[str, Trees] = {}
        self._questions: dict[str, Question] = {}
        self._privacy: Privacy | None = None
        self._running: int | None = None
        """The number that the groups' parcels carry: that of their stage, or in a private run of its roster."""
        self._newest_data_since: int | None = None
        self._hosts: dict[str, str] = {}
        self._session: str | None = None
        self._connected = self._working = self._resumption_is_due = False
        self._failure: Failure | None = None
        self._shown = ""
        self._silent_seconds = 0.0
        self._early: deque[tuple[str, LinkMessage]] = deque(maxlen=_MOST_EARLY_MESSAGES)
        self._unsent: deque[Event] = deque(maxlen=_MOST_UNSENT_EVENTS)
        self._local: deque[LinkMessage] = deque()
        self._ready: dict[Group, None] = {}

    @property
    def stays(self) -> bool:
        """Whether the coordinator waits for news between stages."""
        return self._stage.stays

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

    def revise(self, revision: Revision) -> None:
        """Take the data of a change that the coordinator is told of too."""
        self._holdings.revise(revision)
        if not self._data:
            self._get_ready()

    def hand(self, problem: LocalProblem, fingerprint: str) -> None:
        """Take an owner's new data, for the next stage. The coordinator hears only that there is some."""
        self._holdings.hand(problem, fingerprint)
        self._newest_data_since = None
        self.tell(Offer(self._stage.stage))

    def on_connect(self, peer: str) -> None:
        if peer == COORDINATOR:
            self._connected = True
            self.tell(self._setup.join(self._instance))
            while self._unsent:
                self.tell(self._unsent.popleft())

    def on_disconnect(self, peer: str) -> None:
        if peer == COORDINATOR:
            self._connected = False

    def on_message(self, peer: str, message: Message) -> None:
        try:
            if type(message) is Parcel or isinstance(message, _REQUESTS):
                if message.stage != self._running:
                    if message.stage >= self._stage.stage:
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
            case Directory() | Welcome() if self._setup.marked and (reason := self._setup.marked.objection(message)):
                self._end(Stop("failed", reason, resumable=True))
            case Grant():
                for group in self.groups.values():
                    group.on_grant(message)
                    self._ready[group] = None
            case Prepare():
                self._on_prepare(message)
            case Roster(stage) if self._privacy and stage == self._stage.stage:
                if self._privacy.adopt(message):
                    self._drop_stage()
                self.tell(self._privacy.shares(message.entered))
            case Opening(name) if name in self._data:
                self._openings[name] = message
            case Block(name, first, routes) if name in self._data:
                self._routes.setdefault(name, [])[first:] = routes
            case Trees(name) if name in self._data:
                if not self.method._sums:
                    raise ProtocolError("this agent's method takes no sums")
                self._trees[name] = message
            case InLinks(name) if name in self._data:
                # Groups in lockstep meet the faults link by link, so their frames travel unharmed.
                self.in_links[name], self._faults = message, None
            case Directory(hosts):
                for name, (host, address) in hosts.items():
                    self._hosts[name] = host
                    self.world.network.locate(host, address)
            case Welcome():
                self._on_welcome(message)
            case Question(group=name) if name in self.groups:
                self._questions[name] = message
                self._answer(self.groups[name])
            case Conclusion():
                self._on_conclusion(message)
            case Stop():
                self._end(message)
            case Refusal(reason):
                self._end(Stop("failed", f"the coordinator and this process did not connect: {reason}", True))

    def _answer(self, group: Group) -> None:
        if group.name in self._questions and (answer := group.answer(self._questions[group.name])):
            question = self._questions.pop(group.name)
            self.tell(self._privacy.answer(answer, question, group.dossier) if self._privacy else answer)

    def _on_prepare(self, stage: Prepare) -> None:
        if self._session not in (None, stage.session):
            self._end(Stop("failed", "the coordinator has begun another run; start this agent again", True))
            return
        anew = (stage.session, stage.stage) != (self._stage.session, self._stage.stage)
        if anew or stage.over:
            self._drop_stage()
        self._stage, self._data = stage, {} if anew else self._data
        self._get_ready()

    def _on_conclusion(self, conclusion: Conclusion) -> None:
        data, since = self._data.values() if conclusion.stage == self._stage.stage else (), self._newest_data_since
        problems = {local.name: local for each in data for local in each.problems}
        if self._setup.listener:
            told = with_own_rows(conclusion, self._setup.assignments) if conclusion.sealed else conclusion
            self._setup.listener(told, problems, since is not None and conclusion.stage >= since)

    def _drop_stage(self) -> None:
        for group in self.groups.values():
            group.stop()
        for table in (self.groups, self.in_links, self._openings, self._routes, self._trees):
            table.clear()
        for pending in (self._questions, self._ready):
            pending.clear()
        self._local.clear()
        self._running = None
        if self._failure and self._failure.cause not in ("host", "disk"):
            self._failure = None

    def _get_ready(self) -> None:
        stage = self._stage
        if stage.stage < 0 or not self._holdings.knows(stage.step):
            return
        if not self._data and not stage.over:
            self._data = self._holdings.fixed(stage.step)
            self._privacy = Privacy(self._setup, stage, self._data) if self.conditions.private else None
            if self._newest_data_since is None and not self._began_with_other_data():
                self._newest_data_since = stage.stage
        if not stage.over:
            self.tell(Ready(stage.stage, {name: data.outline(self.method._sums) for name, data in self._data.items()}))
        if self._newest_data_since is None:
            self.tell(Offer(stage.stage))
        for failure in (self._failure, *(group.failure for group in self.groups.values())):
            if failure is not None:
                self.tell(failure)

    def _began_with_other_data(self) -> bool:
        """Such a stage may still end on what an earlier life has reported, and is then no answer to the new data."""
        stage = self._stage
        return any(
            began_with_other_data(each.store, stage.session, stage.stage, self._data[each.name].fingerprint)
            for each in self._setup.assignments
        )

    def _on_welcome(self, welcome: Welcome) -> None:
        if self._running is not None:
            for group in self.groups.values():
                group.on_welcome(welcome)
        else:
            first, self._session = self._session is None, welcome.session
            self._running = parcel_number(self._privacy.digest) if self._privacy else self._stage.stage
            self.fault_times.begin_stage(welcome.first_round)
            for each in self._setup.assignments:
                if each.name in self._openings:
                    self.groups[each.name] = self._new_group(each, welcome)
            if first:
                round = min((group.rounds.round for group in self.groups.values()), default=0)
                log.info("running from round %d", welcome.first_round + round)
        self._ready = dict.fromkeys(self.groups.values())
        for _ in range(len(self._early)):
            self.on_message(*self._early.popleft())
        if self._privacy:
            # What is left is under earlier masks. Should it be under later ones, it is asked for again.
            self._early.clear()

    def _new_group(self, assignment: Assignment, welcome: Welcome) -> Group:
        name, data = assignment.name, self._data[assignment.name]
        problems, reception, now = data.opened(self._openings[name], assignment.secret), None, self.world.clock.time
        if self.method._sums:
            # Other methods may need a box, and the units of a dispatch keep theirs for its closed forms.
            problems = [local if is_boxed_scalar(local) else without_big_bounds(local) for local in problems]
        if needs_reception(self.method, self.conditions):
            chance = Chance(self.conditions.seed, welcome.first_round)
            problems = [with_chance(local, chance) for local in problems]
            own, spared = self._setup.own_faults, self.method._steering
            reception = Reception(problems, Distortions(self.conditions, own, spared, self.fault_times, now), chance)
        pace = Pace([local.name for local in problems], self.conditions, self.fault_times, now)
        checkpoints = Checkpoints(name, assignment.store, welcome.session, self._stage.stage, data.fingerprint)
        breakpoints = FaultBreakpoints(name, self.conditions, checkpoints, self.world, self.tell, welcome.first_round)
        routes = self._trees.get(name) or self._routes[name]
        maskers = self._privacy.maskers(name, routes) if self._privacy else ()
        return Group(name, self, problems, checkpoints, breakpoints, pace, reception, routes, welcome, maskers)

    # What groups call.

    def post(self, message: LinkMessage, first: bool = False, /) -> float:
        receiver, message.stage = message.receiver, self._running or 0
        if self._faults is not None:
            fate = self._faults.send(
                self._hosts[receiver], (message.sender, receiver), message.round, encode(message), first
            )
            if fate.lost and isinstance(message, Parcel) and message.rows.nbytes:
                self.groups[message.sender].traffic.dropped += 1
            return fate.delay
        if receiver in self._openings:
            self._local.append(message)
            if not self._working:
                self._resume_soon()
        else:
            self._send(self._hosts[receiver], encode(message))
        return 0.0

    def tell(self, message: Message) -> None:
        """Send to the coordinator. After a break all else is made again, so only events are kept for it."""
        told = self._privacy.concealed(message) if self._privacy else message
        if self._connected:
            self.world.network.send(COORDINATOR, encode(told))
        elif isinstance(message, Event):
            self._unsent.append(message)

    def tell_aside(self, message: Message) -> None:
        if self._connected:
            told = self._privacy.concealed(message) if self._privacy else message
            self.world.network.send_aside(COORDINATOR, encode(told))

    def wake(self, group: Group) -> None:
        self._ready[group] = None
        self._work()

    def show(self, error: AgentFailure) -> None:
        """The traceback of a user's code, and what a private run withholds; once for all agents that fail alike."""
        shown = error.traceback or (str(error) if self.conditions.private else "")
        if shown not in ("", self._shown):
            self._shown = shown
            log.error("%s", f"{error}\n{error.traceback}".rstrip())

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
                if self._questions:
                    self._answer(group)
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
        if isinstance(error, AgentFailure):
            self.show(error)
        if self._failure is None:
            self._failure = self._told(error)
            self.tell(self._failure)

    def _told(self, error: Exception) -> Failure:
        if isinstance(error, AgentFailure):
            return error.told(-1, self.conditions.private)
        if isinstance(error, DiskFailure):
            name = next((each.name for each in self._setup.assignments if each.store is error.store), self._setup.name)
            if self.conditions.private:
                log.error("%s", error)
                return Failure(f"agent {name!r}: its disk has failed, and only its own log says how", cause="disk")
            return Failure(f"agent {name!r}: {error}", cause="disk")
        return Failure(str(error), cause="rejoin" if isinstance(error, CannotRejoin) else "host")

    def _beat(self) -> None:
        links, limit = self.conditions.links, self._longest_silence()
        if self._silent_seconds > limit + links.beat_seconds:
            self._end(Stop("failed", f"the coordinator has not answered for {limit:g} seconds", True))
            return
        self._silent_seconds += links.beat_seconds
        self.tell(Heartbeat())
        for group in self.groups.values():
            group.sampler.tell_waiting()
        self.world.clock.call_later(links.beat_seconds, self._beat)

    def _longest_silence(self) -> float:
        links, setup = self.conditions.links, self._setup
        patience = links.patience_seconds * (_PATIENCES_TO_RETURN if links.continues else 1)
        seconds = setup.startup_seconds if self._session is None else patience
        return max(seconds, setup.outage_seconds) if self.stays else seconds

    def _end(self, ending: Stop) -> None:
        if self.ending is None:
            self.ending = ending
            if not ending.resumable:
                for assignment in self._setup.assignments:
                    with suppress(DiskFailure):
                        assignment.store.clear()
            self.world.process.exit()
