"""What the coordinator tells hosts at each point of a stage. Any of it can be told again after a break."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..transport.frames import encode
from ..transport.messages import Conclusion, Message, Prepare, Welcome
from ..transport.node import Network
from .membership.hosts import HostTable
from .plan import Plan
from .record.news import StageRecord
from .stages.course import Course
from .stages.memory import Memory


@dataclass(frozen=True)
class Briefing:
    plan: Plan
    memory: Memory
    course: Course
    members: HostTable
    network: Network

    def send(self, host: str, message: Message) -> None:
        self.network.send(host, encode(message))

    def prepare(self, hosts: Iterable[str]) -> None:
        stage = self.memory.stage
        for host in hosts:
            self.send(host, Prepare(self.memory.session, stage.serial, stage.step, self.plan.stays, stage.over))

    def welcome(self, hosts: Iterable[str]) -> None:
        course, monitor = self.course, self.course.monitor
        assert monitor is not None
        cast, rule = course.cast, course.plan.rule
        sizes = len(cast.names), cast.horizon, rule.max_rounds
        # After interior-point, the rounds of the run may go to prox-tracking, as they would to another stage.
        is_last = not (course.next_step or self.plan.stays) and not course.plan.ends_itself
        place = self.memory.stage.round_zero, is_last, self.plan.record_every
        method = self.memory.stage.method
        tolerance = rule.tolerance if method.tolerance is None else method.tolerance
        welcome = Welcome(self.memory.session, *sizes, tolerance, monitor.grant(), *place, method=method.name)
        for host in hosts:
            groups = self._groups_of(host)
            for name in groups:
                self.send(host, course.openings[name])
                for frame in course.routes.blocks[name]:
                    self.network.send(host, frame)
            self.send(host, self.members.directory(self._neighbours(groups)))
            self.send(host, welcome)
            self.ask(groups)

    def welcome_back(self, host: str) -> None:
        """It may have moved."""
        groups = self._groups_of(host)
        for other in sorted({self.members.host_of[name] for name in self._neighbours(groups)} - {host}):
            self.send(other, self.members.directory(groups))
        self.welcome([host])

    def ask(self, groups: Iterable[str]) -> None:
        monitor = self.course.monitor
        for name in groups:
            if (
                monitor
                and (question := monitor.question(name))
                and self.members.is_ready(name, self.memory.stage.serial)
            ):
                self.send(self.members.host_of[name], question)

    def grant(self) -> None:
        assert self.course.monitor is not None
        frame, stage = encode(self.course.monitor.grant()), self.memory.stage.serial
        for name, host in self.members.hosts.items():
            if host.connected and host.ready_for == stage:
                self.network.send(name, frame)

    def conclude(self, hosts: Iterable[str], stage: StageRecord | None) -> None:
        """Each host hears its own agents' x, and no other's."""
        for host in hosts if stage else ():
            if stage and self.members.hosts[host].listens:
                x = {name: stage.x[name] for name in self.members.agents_of(host) if name in stage.x}
                sealed = {name: stage.sealed[name] for name in self.members.hosts[host].groups if name in stage.sealed}
                ending = stage.number, stage.serial, stage.status, stage.message, stage.rounds
                self.send(host, Conclusion(*ending, x, None if self.plan.conditions.private else stage.price, sealed))

    def _groups_of(self, host: str) -> list[str]:
        return [name for name in self.members.hosts[host].groups if name in self.course.cast.members]

    def _neighbours(self, groups: list[str]) -> set[str]:
        return set().union(*(self.course.routes.neighbours[name] for name in groups))
