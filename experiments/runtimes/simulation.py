"""The `sim` runtime: hosts and coordinator in one process, on virtual time."""

from functools import partial

import numpy as np

from peeropt.agents.group import Assignment
from peeropt.agents.host import Host, HostSetup
from peeropt.coordinator.news import News, Outcome
from peeropt.coordinator.service import Coordinator
from peeropt.experiments.runtimes.jobs import COORDINATOR_FOLDER, group_folder
from peeropt.experiments.runtimes.launch import Launch
from peeropt.transport.messages import COORDINATOR
from peeropt.transport.node import World
from peeropt.transport.sim import Simulator
from peeropt.transport.store import DiskStore, MemoryStore, Store


class Simulation:
    def __init__(self, launch: Launch) -> None:
        self.simulator = Simulator(launch.setup.conditions.seed)
        self.stores: dict[str, Store] = {}
        self.outcome: Outcome | None = None
        self._launch = launch
        self._plan = launch.plan()
        self.simulator.spawn(COORDINATOR, self._coordinator)
        setup = launch.setup
        for groups in launch.placement:
            assignments = [
                Assignment([setup.problems[index] for index in group], self._store(group_folder(group[0])))
                for group in groups
            ]
            host = HostSetup(assignments, setup.method, setup.choice.label, setup.conditions, launch.startup_seconds)
            self.simulator.spawn(host.name, partial(Host, host))

    def _store(self, name: str) -> Store:
        if name not in self.stores:
            folder = self._launch.checkpoints
            self.stores[name] = DiskStore(folder / name, durable=True) if folder else MemoryStore()
        return self.stores[name]

    def _coordinator(self, world: World, instance: str) -> Coordinator:
        return Coordinator(self._plan, world, self._store(COORDINATOR_FOLDER), self._tell, lambda *claim: True)

    def _tell(self, news: News) -> None:
        if isinstance(news, Outcome):
            self.outcome = news
        else:
            self._launch.tell(news, self.simulator.now)

    def run(self) -> Outcome:
        simulator, stop = self.simulator, self._launch.stop
        # Iterates that overflow are the coordinator's to report, once and in words.
        with np.errstate(all="ignore"):
            while self.outcome is None:
                if not simulator.step():
                    raise RuntimeError("the simulation has no event left, though the coordinator's timer never ends")
                if stop.is_set():
                    coordinator = simulator.processes[COORDINATOR].node
                    assert isinstance(coordinator, Coordinator)
                    coordinator.interrupt()
        self.outcome.restarts = simulator.restarts
        return self.outcome


def default_workers() -> int:
    return 1


def run(launch: Launch) -> Outcome:
    return Simulation(launch).run()
