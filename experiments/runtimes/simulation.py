"""The `sim` runtime: hosts and coordinator in one process, on virtual time."""

import select
import threading
from functools import partial

import numpy as np

from ...agents.host.holdings import Assignment, Revision
from ...agents.host.host import Host
from ...agents.host.setup import HostSetup
from ...base.errand import unless_stopped
from ...base.store import DiskStore, MemoryStore, Store
from ...coordinator.injection import FaultInjector
from ...coordinator.plan import Step
from ...coordinator.record.news import News, Outcome
from ...coordinator.service import Coordinator, CoordinatorState
from ...transport.messages import COORDINATOR
from ...transport.node import World
from ...transport.sim import Simulator
from ..script import locals_of
from .jobs import COORDINATOR_FOLDER, group_folder
from .launch import Feed, Launch


class Simulation:
    def __init__(self, launch: Launch) -> None:
        self.simulator = Simulator(launch.setup.conditions.seed)
        self.stores: dict[str, Store] = {}
        self.outcome: Outcome | None = None
        self._launch = launch
        self._plan = launch.plan()
        self._interrupting = threading.Lock()
        self._fed: tuple[int, Step] | None = None
        self.simulator.spawn(COORDINATOR, self._coordinator)
        self._hosts = {launch.setup.problems[groups[0][0]].name: groups for groups in launch.placement}
        for name, groups in self._hosts.items():
            self.simulator.spawn(name, partial(self._host, groups))

    def _host(self, groups: list[list[int]], world: World, instance: str) -> Host:
        launch, setup = self._launch, self._launch.setup
        assignments = [
            Assignment(
                [setup.problems[index] for index in group], self._store(group_folder(group[0])), secret=launch.secret
            )
            for group in groups
        ]
        given = assignments, setup.method, setup.choice.label, setup.conditions, launch.startup_seconds
        revisions = setup.script.revisions(launch.names_in(groups))
        host = HostSetup(*given, revisions=revisions, fed=launch.feed is not None, own_faults=setup.own_faults)
        return Host(host, world, instance)

    def _store(self, name: str) -> Store:
        if name not in self.stores:
            folder = self._launch.checkpoints
            self.stores[name] = DiskStore(folder / name, durable=True) if folder else MemoryStore()
        return self.stores[name]

    def _coordinator(self, world: World, instance: str) -> FaultInjector:
        plan, store = self._plan, self._store(COORDINATOR_FOLDER)
        self._current = Coordinator(plan, world, store, self._tell, lambda *claim: True)
        if self._fed:
            self._current.course.add_step(*self._fed)
        return FaultInjector(self._current, plan.conditions, world, self._tell)

    def _tell(self, news: News) -> None:
        if isinstance(news, Outcome):
            self.outcome, news.restarts = news, self.simulator.restarts
        else:
            self._launch.tell(news, self.simulator.now)

    def run(self) -> Outcome:
        simulator, stop, feed = self.simulator, self._launch.stop, self._launch.feed
        # Iterates that overflow are the coordinator's to report, once and in words.
        with np.errstate(all="ignore"):
            while self.outcome is None:
                if not simulator.step():
                    raise RuntimeError("the simulation has no event left, though the coordinator's timer never ends")
                if feed and self._current.state is CoordinatorState.IDLE:
                    self._await_change(feed)
                if stop.is_set():
                    with self._interrupting:
                        self._current.interrupt()
        return self.outcome

    def interrupt_beside_a_host(self) -> bool:
        """From another thread, once `stop` is set. The coordinator is at rest for as long as a host is at work."""
        with self._interrupting, np.errstate(all="ignore"):
            acting = self.simulator.acting
            if acting is not None and acting.name != COORDINATOR:
                self._current.interrupt()
                return True
            return False

    def _await_change(self, feed: Feed) -> None:
        """Virtual time stands still meanwhile. A process that is down gets the change when it starts again."""
        while not (fed := feed.take()):
            if self._launch.stop.is_set():
                return
            select.select([feed], [], [])
        self._fed, step, script = fed, fed[0], self._launch.setup.script
        for name, groups in self._hosts.items():
            process = self.simulator.processes[name]
            assert isinstance(process.node, Host)
            revision = Revision(step, locals_of(script.revision(step, self._launch.names_in(groups))))
            process.call_later(0, partial(process.node.revise, revision))
        self._current.add_step(*fed)


def default_workers() -> int:
    return 1


def run(launch: Launch) -> Outcome:
    simulation = Simulation(launch)
    unless_stopped(simulation.run, launch.stop, simulation.interrupt_beside_a_host)
    assert simulation.outcome is not None
    return simulation.outcome
