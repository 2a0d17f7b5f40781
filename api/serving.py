"""`serve`: an agent inside its owner's asyncio program."""

import asyncio
import os
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import numpy as np

from ..base.errors import InputError
from ..base.text import path_from
from ..deploy.folders.agent import AgentFolder, read_agent
from ..deploy.folders.answers import OwnResult, outdating_on_refusal
from ..deploy.folders.common import startup_seconds
from ..deploy.services.station import Station, own_port
from ..problems.model.problem import Agent, Problem
from ..transport.messages import Stop
from ..transport.tcp.addresses import parse_destination, parse_own_addresses
from ..transport.tcp.process import GuestProcess

_MOST_UNREAD_ANSWERS = 1000


class ServedAgent:
    """`async for` gives its answer to each stage until the run ends. `status` and `message` then say how that was."""

    def __init__(self, agent: AgentFolder) -> None:
        self.status: str | None = None
        self.message = ""
        self._station = Station([agent], self._hear)
        self._unread: deque[OwnResult] = deque(maxlen=_MOST_UNREAD_ANSWERS)
        self._stage = -1
        self._news = asyncio.Event()

    def update(self, problem: Agent | Problem) -> None:
        """Use this data from the next stage on. It stays in this process and its folder."""
        if self.status is not None:
            raise InputError(f"the run has ended {self.status}, and takes no more data: {self.message}")
        self._station.hand(self._station.name, problem)

    async def solve(self, problem: Agent | Problem | None = None) -> OwnResult:
        """The answer for the newest data, which is `problem` if that is given. If the run ends first, it has no x."""
        answers = self._station.answers[self._station.name]
        if problem is not None and self.status is None:
            self.update(problem)
        elif problem is not None:
            answers.settled = None
        while answers.settled is None and self.status is None:
            await self._news.wait()
        status, why = "failed" if self.status == "failed" else "interrupted", f"{self.status}: {self.message}"
        return answers.settled or OwnResult(self._stage + 1, status, f"the run has ended {why}")

    async def __aiter__(self) -> AsyncIterator[OwnResult]:
        while self._unread or self.status is None:
            if self._unread:
                yield self._unread.popleft()
            else:
                await self._news.wait()

    def _hear(self, answer: OwnResult) -> None:
        self._unread.append(answer)
        self._stage = answer.stage
        self._wake()

    def _ended(self, running: "asyncio.Task[Stop]") -> None:
        if running.cancelled() or running.exception():
            self.status, self.message = "failed", "cancelled" if running.cancelled() else repr(running.exception())
        else:
            self.status, self.message = running.result().status, running.result().message
        self._wake()

    def _wake(self) -> None:
        self._news.set()
        self._news = asyncio.Event()


@asynccontextmanager
async def serve(
    folder: str | os.PathLike[str],
    coordinator: str,
    *,
    problem: Agent | Problem | None = None,
    listen: str = ":0",
    advertise: str | None = None,
    wait: float | None = None,
    expect: str | None = None,
) -> AsyncIterator[ServedAgent]:
    """Run the agent of a folder for the length of an `async with` block. It computes in a thread of its own.

    `problem` replaces the folder's data. The other arguments are the options of `peeropt agent`.
    """
    destination, own = parse_destination(coordinator, "coordinator"), parse_own_addresses(listen, advertise or None)
    with outdating_on_refusal(path := path_from(folder, "folder")):
        agent = read_agent(path, problem, expect)
    served = ServedAgent(agent)
    station = served._station
    seconds = startup_seconds(wait, agent.conditions.links.patience_seconds)
    with own_port(*own) as (listener, address):
        process = GuestProcess(station.name, station.trust, station.store)
        setup = station.setup(address, destination, seconds, seconds)
        hosting = station.make_hosting(setup, process)
        hosting.begin_thread()
        # The task and its callbacks get a copy of this setting, and the caller keeps its own.
        with np.errstate(all="ignore"):
            running = asyncio.create_task(station.run(hosting, listener))
        running.add_done_callback(served._ended)
        try:
            yield served
        finally:
            hosting.leave()
            await asyncio.shield(running)
