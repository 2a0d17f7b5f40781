"""Watches over a coordinator process and a crew of workers until the run has an outcome."""

import os
import select
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

import msgspec

from ...base.clock import Stopwatch
from ...coordinator.record.news import News, Outcome, Progress
from ...transport.frames import FrameDecoder, encode
from ...verdict.criteria.stopping import INTERRUPTED
from .children import Child, describe_exit
from .jobs import COORDINATOR_FOLDER, CoordinatorJob, End, Job, NewStep, Order
from .launch import Launch

_POLL_SECONDS = 0.02
_ANSWER_SECONDS = 30.0
_NEWS: msgspec.msgpack.Decoder[Any] = msgspec.msgpack.Decoder(News)


class Crew(Protocol):
    """The workers of a run, wherever they are."""

    @property
    def restarts(self) -> int: ...

    def hear(self, news: News) -> None:
        """Take note of what the coordinator has told."""

    def tend(self) -> str | None:
        """Restart the workers that were killed. Gives the reason if the run cannot go on."""

    def revise(self, step: int) -> None:
        """Give the workers of a session their data for this step."""


@contextmanager
def checkpoint_folder(launch: Launch) -> Iterator[Path]:
    """Recovery needs no run folder: without one, checkpoints last as long as the run."""
    if launch.checkpoints is not None:
        yield launch.checkpoints.absolute()
    else:
        with TemporaryDirectory(prefix="peeropt-", ignore_cleanup_errors=True) as folder:
            yield Path(folder)


class Supervisor:
    """Starts the coordinator on `listener`. `access` says where its checkpoints are and how it knows the workers."""

    def __init__(self, launch: Launch, access: Job, listener: socket.socket) -> None:
        self._launch = launch
        self._job = CoordinatorJob(**msgspec.structs.asdict(access), plan=b"", listener=listener.fileno())
        store = access.store(COORDINATOR_FOLDER)
        self.child = Child("the coordinator", "coordinator", store, subprocess.PIPE, (listener.fileno(),))
        self._decoder = FrameDecoder(decoder=_NEWS)
        self._order: End | None = None
        self._step: NewStep | None = None
        self.child.backlog = self._backlog
        self._stopwatch = Stopwatch(time.monotonic(), longest_gap=1.0)
        self._deadline = float("inf")

    def close(self) -> None:
        self.child.kill()

    def watch(self, crew: Crew) -> Outcome:
        self.child.assign(msgspec.structs.replace(self._job, plan=msgspec.msgpack.encode(self._launch.plan())))
        outcome = self._await_outcome(crew)
        outcome.restarts = crew.restarts + self.child.restarts
        return outcome

    def _await_outcome(self, crew: Crew) -> Outcome:
        while self._stopwatch.read(time.monotonic()) < self._deadline:
            # Asked before the news is read, so that the outcome of a run that has just ended comes first.
            ended = self.child.process.poll() is not None
            for news in self._news():
                if isinstance(news, Outcome):
                    return news
                if isinstance(news, Progress):
                    self.child.fruitless_restarts = 0
                crew.hear(news)
                self._launch.tell(news)
            if ended and (status := self._revive()) is not None:
                return Outcome("failed", describe_exit(self.child.label, status))
            if self._launch.feed and (fed := self._launch.feed.take()):
                self._step = NewStep(*fed)
                self.child.write(encode(self._step))
                crew.revise(self._step.number)
            if self._launch.stop.is_set():
                self._give(End(*INTERRUPTED))
            elif reason := crew.tend():
                self._give(End("failed", reason))
        assert self._order is not None
        return Outcome(self._order.status, f"{self._order.message}; the coordinator did not answer")

    def _news(self) -> Iterator[News]:
        pipe = self.child.process.stdout
        assert pipe is not None
        if pipe.closed:
            time.sleep(_POLL_SECONDS)
            return
        waiting, either = select.poll(), select.poll()
        waiting.register(pipe)
        either.register(pipe)
        either.register(self._launch.feed or pipe)
        either.poll(1000 * _POLL_SECONDS)
        while waiting.poll(0) and (data := os.read(pipe.fileno(), 2**16)):
            yield from self._decoder.feed(data)

    def _revive(self) -> int | None:
        restarts = self.child.restarts
        status = self.child.tend(hurry=self._order is not None)
        if self.child.restarts != restarts:
            self._decoder = FrameDecoder(decoder=_NEWS)
        return status

    def _backlog(self) -> list[Order]:
        return [order for order in (self._step, self._order) if order is not None]

    def _give(self, order: End) -> None:
        if self._order is None:
            self._order = order
            self._deadline = self._stopwatch.read(time.monotonic()) + _ANSWER_SECONDS
            self.child.write(encode(order))
            self.child.wake()
