"""A group of agents that step together: it runs the granted rounds, reports, checkpoints and recovers.

Every group checkpoints at the same agreed rounds. A group that is asked for a parcel or a report it no longer has goes
back to such a checkpoint and replays; the rounds are deterministic, so it sends the very same numbers again.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import msgspec

from peeropt.agents import evidence
from peeropt.agents.agent import Agent, AgentFailure
from peeropt.agents.algorithms.base import Algorithm
from peeropt.agents.checkpoints import Checkpoints
from peeropt.agents.links import Links
from peeropt.agents.lossy import BareLossyRounds, LossyRounds
from peeropt.agents.problems.local import LocalProblem
from peeropt.agents.rounds import Rounds
from peeropt.transport.calendar import Calendar
from peeropt.transport.errors import RunError
from peeropt.transport.faults import process_faults, strike
from peeropt.transport.messages import (
    COORDINATOR,
    Event,
    Failure,
    Grant,
    LinkMessage,
    Message,
    Parcel,
    Reached,
    Report,
    Route,
    Traffic,
    Want,
    Welcome,
)
from peeropt.transport.node import World
from peeropt.transport.settings import Conditions
from peeropt.transport.store import Store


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


class Carrier(Protocol):
    """What a group needs from its host."""

    world: World
    conditions: Conditions
    method: Algorithm

    def post(self, message: LinkMessage, first: bool = False, /) -> float: ...

    def tell(self, message: Message) -> None: ...

    def wake(self, group: "Group") -> None: ...


class Group:
    rounds: Rounds
    links: Links

    def __init__(self, host: Carrier, assignment: Assignment, routes: Sequence[Route], welcome: Welcome) -> None:
        self.name = assignment.name
        self.problems = assignment.problems
        self.checkpoints = Checkpoints(self.name, assignment.store, welcome.session, assignment.fingerprint)
        self.traffic = Traffic()
        self.failure: Failure | None = None
        self._host = host
        self._routes = routes
        self._welcome = welcome
        self._lossy = host.conditions.links.lossy
        self._calendar = Calendar(welcome.max_rounds, self._lossy)
        self._grant = welcome.grant
        self._floor = self._calendar.checkpoint_at(max(welcome.grant.judged, 0), back=1)
        self._reports: dict[int, Report] = {}
        self._faults = [
            item for item in process_faults(host.conditions, self.name) if item[0] not in self.checkpoints.struck
        ]
        self._coordinator_faults = [fault.at_round for _, fault in process_faults(host.conditions, COORDINATOR)]
        self._frozen = False
        self._next_report = self._next_stop = self._saved_round = 0
        self._go_back(math.inf if self._lossy else self._calendar.report_after(welcome.grant.judged))
        if self.rounds.round or welcome.grant.judged >= 0:
            host.tell(Event("restored", self.rounds.round, self._names()))

    def advance(self, budget: int) -> int:
        """Run rounds while they can be run, for about `budget` agent-rounds. Gives what is left of it."""
        rounds, links = self.rounds, self.links
        try:
            while budget > 0 and not self._frozen and self.failure is None:
                if not rounds.under_way:
                    if rounds.round >= self._next_stop:
                        self._arrive()
                        continue
                    if rounds.round >= self._grant.until:
                        break
                    links.send(rounds.begin())
                if rounds.missing and links.expired_round != rounds.round:
                    links.wait()
                    break
                rounds.finish()
                budget -= len(rounds.agents)
        except AgentFailure as error:
            self._fail(error.told(rounds.round))
        return budget

    def on_link(self, message: LinkMessage) -> bool:
        """Take a message from a neighbour. True if the group may now be able to advance."""
        self.links.heard_from(message.sender)
        if isinstance(message, Parcel):
            self.rounds.take(message)
            return not self.rounds.missing
        if isinstance(message, Want):
            if not self._lossy and self._floor <= message.round < self.links.log.first:
                self._go_back(message.round)
            self.links.answer(message)
        return not self.rounds.under_way

    def on_grant(self, grant: Grant) -> None:
        self._grant = grant
        self._reports = {round: report for round, report in self._reports.items() if round > grant.judged}
        floor = self._calendar.checkpoint_at(max(grant.judged, 0), back=1)
        if floor > self._floor and not self._lossy:
            self._floor = floor
            self.links.log.forget_before(floor)
            self.checkpoints.store.forget_before(floor)
            if self.rounds.round < floor:
                self._go_back(floor)

    def on_welcome(self, welcome: Welcome) -> None:
        """After a break, give the coordinator every report that it has not judged."""
        self.on_grant(welcome.grant)
        first = self._calendar.report_after(welcome.grant.judged)
        if not self._lossy and first < self._next_report and first not in self._reports:
            self._reports.clear()
            self._go_back(first)
        for report in self._reports.values():
            self._host.tell(report)

    def save(self) -> None:
        """Checkpoint the present round."""
        rounds = self.rounds
        try:
            state = rounds.save()
        except TypeError as error:
            raise AgentFailure(self.name, error) from error
        self.checkpoints.save(rounds.round, self.traffic, state)
        self._saved_round = rounds.round
        if self._lossy:
            self.checkpoints.store.forget_before(self._calendar.checkpoint_at(rounds.round) - 1)

    def _arrive(self) -> None:
        """Do what is set for the start of this round."""
        rounds, calendar = self.rounds, self._calendar
        round = rounds.round
        if self._faults and self._faults[0][1].at_round <= round:
            self._suffer()
            return
        while self._coordinator_faults and self._coordinator_faults[0] <= round:
            self._host.tell(Reached(self._coordinator_faults.pop(0)))
        if round >= self._next_report:
            # The checkpoint comes first: the coordinator takes the report as word that it exists.
            if calendar.checkpoint_at(round) > self._saved_round:
                self.save()
            self._report()
            self._next_report = calendar.report_after(round) if round < calendar.max_rounds else round + 1
        soonest = [fault.at_round for _, fault in self._faults[:1]] + self._coordinator_faults[:1]
        self._next_stop = min([self._next_report, *soonest])

    def _report(self) -> None:
        round = self.rounds.round
        if self._lossy:
            self._reports.clear()
        elif round <= self._grant.judged or round in self._reports:
            return
        traffic = msgspec.structs.replace(self.traffic)
        try:
            self._reports[round] = evidence.report(self.name, round, self.rounds.agents, self._welcome.prove, traffic)
        except AgentFailure as error:
            self._fail(error.told(round - 1))
        else:
            self._reports[round].cut_off = self.links.cut_off
            self._host.tell(self._reports[round])

    def _suffer(self) -> None:
        index, fault = self._faults.pop(0)
        self.checkpoints.mark_struck(index)
        self._host.tell(Event("fault", self.rounds.round, [self.name], fault.type, index))
        self._frozen = True

        def go_on() -> None:
            self._frozen = False
            self._host.tell(Event("healed", self.rounds.round, [self.name], fault.type, index))
            self._host.wake(self)

        strike(fault, self._host.world, go_on)

    def _go_back(self, round: float) -> None:
        """Start again from the latest whole checkpoint up to this round; round 0 needs none."""
        host = self._host
        found = self.checkpoints.newest(round, lambda at: host.tell(Event("damaged-checkpoint", at, self._names())))
        if (found.round if found else 0) < self._floor and not self._lossy:
            raise RunError(
                f"agent {self.name!r} has no whole checkpoint from round {self._floor:,} on, so it cannot rejoin. "
                "Start the run afresh"
            )
        rounds = self._fresh_rounds()
        saved = found.traffic if found else Traffic()
        self.traffic.sent, self.traffic.bytes = saved.sent, saved.bytes
        self.traffic.dropped = max(self.traffic.dropped, saved.dropped)
        self.traffic.resent = max(self.traffic.resent, saved.resent)
        if found:
            rounds.restore(found.round, found.state)
        replaying = hasattr(self, "links")
        if replaying:
            self.links.stop()
            rounds.arrivals = self.rounds.arrivals
        self.rounds, self.failure = rounds, None
        self.links = Links(rounds, host.conditions, host.world.clock, host.post, lambda: host.wake(self), self._give_up)
        self._saved_round = self._next_stop = rounds.round
        on_calendar = min(self._calendar.report_after(rounds.round - 1), self._calendar.max_rounds)
        self._next_report = rounds.round if self._lossy else on_calendar
        if not self._lossy and (replaying or self._grant.judged >= 0):
            self.links.ask(list(dict.fromkeys(sender for route in self._routes for sender, _ in route.dues)))

    def _fresh_rounds(self) -> Rounds:
        welcome, method, links = self._welcome, self._host.method, self._host.conditions.links
        constants = {"horizon": welcome.horizon, "agents": welcome.agents, "lossy_links": links.lossy}
        if method.needs:
            method = dataclasses.replace(method, **{name: constants[name] for name in method.needs})
        agents = []
        for local in self.problems:
            try:
                agents.append(Agent(local, method, welcome.horizon))
            except Exception as error:
                raise AgentFailure(local.name, error) from error
        kind = (LossyRounds if links.running_totals else BareLossyRounds) if links.lossy else Rounds
        return kind(self.name, agents, self._routes, self.traffic)

    def _give_up(self, sender: str) -> None:
        patience = self._host.conditions.links.patience_seconds
        self._fail(
            Failure(
                f"agent {self.name!r} has not heard from {sender!r} for {patience:g} seconds, in round "
                f"{self.rounds.round:,}. Check that both run and can reach each other, or raise links.patience_seconds"
            )
        )

    def _fail(self, failure: Failure) -> None:
        self.links.stop()
        if self.failure is None:
            self.failure = failure
            self._host.tell(failure)

    def _names(self) -> list[str]:
        return [local.name for local in self.problems]
