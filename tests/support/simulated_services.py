"""The folders of a split run, served in the simulator: real files, stations and coordinator, on virtual time."""

import errno
import os
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

from peeropt.agents.host.host import Host
from peeropt.api.serving import ServedAgent
from peeropt.base.store import DiskStore
from peeropt.coordinator.record.news import Outcome, StageEnd
from peeropt.coordinator.service import Coordinator, CoordinatorState
from peeropt.deploy.folders.agent import read_agent
from peeropt.deploy.folders.coordinator import read_coordinator
from peeropt.transport.messages import COORDINATOR
from peeropt.transport.sim import Simulator
from peeropt.transport.trust.credentials import MutualTls
from support.deploy import content

NOWHERE = ("", 0)
QUIET_SECONDS, MOST_SECONDS = 1.5, 120


class SimulatedServices:
    """A coordinator that stays, and the `served` agents that are up. `stages` are those that have ended."""

    def __init__(self, run, seed=0, gather=0.0, on_answer=lambda name, answer: None):
        self.run, self.simulator, self.served, self.stages, self.outcome = run, Simulator(seed), {}, [], None
        self.plan = replace(read_coordinator(run / COORDINATOR).plan, stays=True, gather_seconds=gather)
        self._on_answer = on_answer

    def folder(self, name):
        return self.run / "agents" / name

    def result(self, name):
        return content(self.folder(name) / "result.json")

    def is_up(self, name):
        return name in self.simulator.processes and self.simulator.processes[name].alive

    @property
    def coordinator(self):
        return self.simulator.processes[COORDINATOR].node

    def start_coordinator(self):
        store, self.outcome = DiskStore(self.run / "checkpoints", durable=False), None
        given = store, self._hear, _anyone, MutualTls(self.run / COORDINATOR).admits
        self.simulator.spawn(COORDINATOR, lambda world, _: Coordinator(self.plan, world, *given))

    def start(self, name, problem=None, address=NOWHERE, expect=None):
        served = ServedAgent(read_agent(self.folder(name), problem, expect))
        setup = served._station.setup(address, NOWHERE, 3600, 3600)
        self.simulator.spawn(name, partial(_plain_host, served._station, setup))
        self.served[name] = served

    def start_all(self):
        if not self.is_up(COORDINATOR):
            self.start_coordinator()
        for name in self.plan.names:
            if not self.is_up(name):
                self.start(name)

    def kill(self, name):
        self.simulator.processes[name].exit()
        self.served.pop(name, None)

    def leave(self, name):
        self.served[name]._station.host.leave()
        self._tend()

    def go_on(self, seconds):
        passed = []
        self.simulator.at(self.simulator.now + seconds, lambda: passed.append(True))
        while not passed:
            self.simulator.step()
            self._tend()

    def settle(self):
        """Until nothing has happened for a while. Gives the last stage."""
        quiet, deadline = 0.0, self.simulator.now + MOST_SECONDS
        while quiet < QUIET_SECONDS:
            assert self.simulator.now < deadline, f"the run hangs in {self.coordinator.state}"
            count = len(self.stages)
            self.go_on(0.25)
            idle = self.coordinator.state in (CoordinatorState.IDLE, CoordinatorState.ENDED)
            quiet = quiet + 0.25 if idle and count == len(self.stages) else 0.0
        return self.stages[-1] if self.stages else None

    def _hear(self, news):
        if isinstance(news, StageEnd):
            self.stages += news.outcome.stages
        elif isinstance(news, Outcome):
            self.outcome = news

    def _tend(self):
        """What `serve` does around a station."""
        for name, served in list(self.served.items()):
            while served._unread:
                self._on_answer(name, served._unread.popleft())
            if ending := served._station.host.ending:
                self.served.pop(name)._station.close(ending)
                (over := Future()).set_result(ending)
                served._ended(over)


def _plain_host(station, setup, world, life):
    """In place of `make_hosting`, since no work takes time here."""
    station._open(setup, world.clock)
    station.host = Host(setup, world, life)
    station._hand = station.host.hand
    return station.host


def _anyone(*claim):
    return True


@contextmanager
def broken_disk(folder, number=errno.ENOSPC):
    """No file under this folder can be replaced, nor on a read-only disk removed."""

    def failing(call):
        def tried(*paths, **options):
            if Path(paths[-1]).is_relative_to(folder):
                raise OSError(number, os.strerror(number))
            return call(*paths, **options)

        return tried

    unlink = failing(os.unlink) if number == errno.EROFS else os.unlink
    with patch("os.replace", failing(os.replace)), patch("os.unlink", unlink):
        yield
