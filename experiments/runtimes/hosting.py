"""A host in a real process. While it computes, the loop speaks for it, and ends it if it is asked to stop."""

import logging
import socket
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ...agents.host.holdings import Revision
from ...agents.host.host import Host
from ...agents.host.setup import HostSetup
from ...agents.methods.kinds import are_brief
from ...base.errand import GRACE_SECONDS
from ...problems.local.problem import LocalProblem
from ...transport.frames import encode
from ...transport.messages import (
    COORDINATOR,
    Block,
    Conclusion,
    Directory,
    Heartbeat,
    Message,
    NotYet,
    Prepare,
    Roster,
    Stop,
    Trees,
    parcel_number,
)
from ...transport.tcp.node_thread import NodeThread
from ...transport.tcp.process import TcpProcess

log = logging.getLogger("peeropt")

_LOOKS_A_BEAT = 3
# A cost that never returns must not hold up a run for ever. After so long the host falls silent, and is lost.
_MOST_PATIENCES = 100
# Leaving writes a checkpoint, which is worth waiting for.
_LEAVING_SECONDS = 1.0


class Hosting:
    """The node that the network sees. Its methods are for the loop, which may read `host` but not call it."""

    def __init__(self, setup: HostSetup, process: TcpProcess) -> None:
        self.process, self.thread = process, NodeThread(process.world, process.fail)
        listener = partial(self.thread.back, self._hear) if setup.listener else None
        self.host = Host(replace(setup, listener=listener), self.thread.world, process.identity.instance)
        self._setup = setup
        self._handed = 0
        """How much new data is still on its way to the host."""
        self._session, self._stage, self._number = "", -1, -1
        """The last is what the stage's parcels carry."""
        self._conclusion: Conclusion | None = None
        self._hosts: dict[str, str] = {}
        self._links: set[tuple[str, str]] = set()
        """From a group of this host to one that waits for its parcels."""
        self._is_asked = self._must_join = False
        self._busy_looks = 0
        if setup.own_faults or not type(setup.method).__module__.startswith("peeropt."):
            self.begin_thread()
        self._expect(local for each in setup.assignments for local in each.problems)
        self._expect(local for each in setup.revisions for local in each.problems)

    def begin_thread(self) -> None:
        with np.errstate(all="ignore"):
            self.thread.begin()

    def _expect(self, problems: Iterable[LocalProblem]) -> None:
        """Before the host gets these. A thread would make the rounds of brief agents half as long again."""
        if not self.thread.has_begun and not are_brief(problems):
            self.begin_thread()

    def revise(self, revision: Revision) -> None:
        self._expect(revision.problems)
        self.thread.call(self.host.revise, revision)

    def hand(self, problem: LocalProblem, fingerprint: str) -> None:
        self._expect([problem])
        self._handed += 1
        self.thread.call(self.host.hand, problem, fingerprint)
        self.thread.call(self.thread.back, self._note_arrival)

    def _note_arrival(self) -> None:
        self._handed -= 1

    def _hear(self, conclusion: Conclusion, problems: Mapping[str, LocalProblem], used_newest: bool) -> None:
        assert self._setup.listener is not None
        self._setup.listener(conclusion, problems, used_newest and not self._handed)

    async def run(self, listener: socket.socket | None) -> Stop:
        try:
            await self.process.run(self, listener)
        finally:
            self.thread.close()
        assert self.host.ending is not None
        return self.host.ending

    def leave(self) -> None:
        """A host that is in the midst of a round has no state to save, and will replay from its last checkpoint."""
        self.thread.call(self.host.leave)
        self._end_within(_LEAVING_SECONDS, Stop("interrupted", "stopped by a signal; start it again to rejoin", True))

    def start(self) -> None:
        self.thread.call(self.host.start)
        self._look()

    def on_connect(self, peer: str) -> None:
        self._must_join |= peer == COORDINATOR
        self.thread.call(self._connect, peer)

    def _connect(self, peer: str) -> None:
        self._must_join &= peer != COORDINATOR
        self.host.on_connect(peer)

    def on_disconnect(self, peer: str) -> None:
        self.thread.call(self.host.on_disconnect, peer)

    def on_message(self, peer: str, message: Message) -> None:
        if peer == COORDINATOR:
            self._overhear(message)
        self.thread.deliver(self.host, peer, message)

    def _overhear(self, message: Message) -> None:
        match message:
            case Prepare(session, stage) if stage != self._stage:
                self._session, self._stage, self._number, self._links = session, stage, stage, set()
            case Roster():
                self._number = parcel_number(message.digest(self._session))
            case Directory(hosts):
                self._hosts |= {name: host for name, (host, _) in hosts.items()}
            case Block(group, _, routes):
                self._links |= {(group, receiver) for route in routes for receiver, _ in route.sends}
            case Trees():
                self._links |= {(hop.sender, hop.receiver) for hop in message.hops if hop.sender == message.group}
            case Conclusion():
                self._conclusion = message
            case Stop():
                self._end_within(GRACE_SECONDS, message)

    # While the host computes.

    def _look(self) -> None:
        """It is busy if it has not got round to the question of the last look."""
        if self.host.ending is not None:
            return
        if self._is_asked:
            self._speak_for_host()
        else:
            self._is_asked, self._busy_looks = True, 0
            self.thread.call(self._answer)
        self.process.world.clock.call_later(self._setup.conditions.links.beat_seconds / _LOOKS_A_BEAT, self._look)

    def _answer(self) -> None:
        self._is_asked = False

    def _speak_for_host(self) -> None:
        send, links, own = self.process.network.send, self._setup.conditions.links, self.process.identity
        if self._busy_looks * links.beat_seconds / _LOOKS_A_BEAT > _MOST_PATIENCES * links.patience_seconds:
            return
        if self._must_join:
            self._must_join = False
            send(COORDINATOR, encode(self._setup.join(own.instance)))
        if self._busy_looks % _LOOKS_A_BEAT == 0:
            send(COORDINATOR, encode(Heartbeat()))
            for sender, receiver in self._links:
                if (peer := self._hosts.get(receiver, own.name)) != own.name:
                    send(peer, encode(NotYet(sender, receiver, 0, self._number)))
        self._busy_looks += 1
        if self._busy_looks % round(_LOOKS_A_BEAT * links.patience_seconds / links.beat_seconds) == 0:
            seconds = self._busy_looks * links.beat_seconds / _LOOKS_A_BEAT
            log.warning("%s has been computing for %g seconds, and the run waits for it", own.name, seconds)

    def _end_within(self, seconds: float, ending: Stop) -> None:
        self.process.world.clock.call_later(seconds, partial(self._cut_short, ending))

    def _cut_short(self, ending: Stop) -> None:
        if not self.process.is_over:
            self.thread.close()
            # The end comes first, so that the host starts no more work.
            self.host.on_message(COORDINATOR, ending)
            if self._conclusion is not None:
                self.host.on_message(COORDINATOR, self._conclusion)
            self.process.exit()
