"""What every runtime is given."""

import dataclasses
import os
import socket
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event as Flag
from typing import Protocol

from ...coordinator.plan import Plan, Step, WarmStart
from ...coordinator.record.news import News
from ..setup import Setup
from .placement import Placement, groups_of

_STARTUP_SECONDS = 600.0


class Feed:
    """Takes a session's changes to the thread that runs it, one at a time. Their data is in the setup's script.

    It can be read from, as a socket, when there is something to look at.
    """

    def __init__(self) -> None:
        self.newest: tuple[int, Step] | None = None
        self._taken: tuple[int, Step] | None = None
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)

    def fileno(self) -> int:
        return self._bell.fileno()

    def put(self, number: int, step: Step) -> None:
        self.newest = number, step
        self.ring()

    def ring(self) -> None:
        with suppress(OSError):
            self._ringer.send(b"!")

    def take(self) -> tuple[int, Step] | None:
        with suppress(BlockingIOError):
            self._bell.recv(4096)
        before, self._taken = self._taken, self.newest
        return None if self._taken is before else self._taken

    def close(self) -> None:
        self._bell.close()
        self._ringer.close()


class Tell(Protocol):
    def __call__(self, news: News, simulated_seconds: float = 0.0, /) -> None:
        """Only the simulator gives the time, since its clock is not the listener's."""


@dataclass(frozen=True)
class Launch:
    """`tell` gets the news; `stop` asks for the run to be interrupted."""

    setup: Setup
    placement: Placement
    checkpoints: Path | None
    tell: Tell
    stop: Flag
    start: WarmStart | None = None
    feed: Feed | None = None
    secret: bytes = b""
    """That of all the agents' owner, in a private run. The coordinator never gets it."""

    @property
    def startup_seconds(self) -> float:
        return max(_STARTUP_SECONDS, self.setup.conditions.links.patience_seconds)

    def plan(self) -> Plan:
        plan = self.setup.plan(groups_of(self.placement), self.startup_seconds)
        return dataclasses.replace(plan, start=self.start, launch=os.urandom(8).hex(), stays=self.feed is not None)

    def names_in(self, groups: list[list[int]]) -> set[str]:
        agents = self.setup.problem.agents
        return {agents[index].name for group in groups for index in group}
