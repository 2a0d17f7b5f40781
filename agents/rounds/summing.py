"""Rounds that carry exact sums, on reliable links. A link with nothing to carry is silent."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from ...base.errors import RunError
from ...problems.local.lifted import Solution
from ...problems.local.problem import LocalProblem
from ...transport.messages import Hop, Parcel, Traffic, Trees
from ..agent import AgentFailure, blaming
from ..methods.base import Estimate
from ..methods.interior_point.method import InteriorPoint
from ..methods.interior_point.progress import FAR
from ..sums.parts import KEY, Part, added, cut, packed, size_of, unpacked
from ..sums.summand import Summand
from .base import AnyRounds

T = TypeVar("T")
AtAgent = Callable[[LocalProblem, bool], Any]
"""Gives a method's `Stepper` for an agent, which may be the root. It also has an `estimate` for each state."""


class SumRounds(AnyRounds):
    """All agents take a reply when the last of them has it, so that their states are of one step.

    Only where sums overlap does an agent take it sooner, when its part of the next is due.
    """

    def __init__(self, problems: Sequence[LocalProblem], trees: Trees, method: AtAgent, traffic: Traffic) -> None:
        super().__init__(trees.group, traffic)
        self._problems, self._trees = problems, trees
        self._rows = range(len(problems))
        self._methods = blaming(problems, method, map(self._is_root, self._rows))
        self.ends_itself = isinstance(self._methods[0], InteriorPoint)
        self._agents = [Summand(method) for method in self._methods]
        self._out: dict[int, list[Hop]] = defaultdict(list)
        self._in: dict[int, list[Hop]] = defaultdict(list)
        for hop in trees.hops:
            if hop.sender == self.name:
                self._out[hop.round].append(hop)
            if hop.receiver == self.name:
                self._in[hop.round].append(hop)
        self._summits, self._ends = (set(rounds) for rounds in zip(*trees.turns, strict=True))
        self._below: list[list[Part]] = [[] for _ in problems]
        """For each agent, the parts that it has yet to pass up."""
        self._replies: dict[int, Part] = {}
        self._taken: set[int] = set()
        self.state = object()
        """The same object for as long as the estimates are the same."""
        self._inside: list[Part] = []
        """The parts of this round that do not leave the group."""

    @property
    def ending(self) -> str:
        return str(self._agents[0].state.progress.ending) if self.ends_itself else ""

    @property
    def is_near(self) -> bool:
        """False while an interior point can still lie anywhere between the limits."""
        return not self.ends_itself or bool(self._agents[0].state.progress.error <= FAR)

    def begin(self) -> list[Parcel]:
        self.under_way, self.missing, self._inside = True, {}, []
        if self.ending:
            return []
        turn = self.round % self._trees.length
        leaving: dict[str, list[Part]] = {}
        for hop in self._out.get(turn, ()):
            part = self._carried(hop)
            (self._inside if hop.receiver == self.name else leaving.setdefault(hop.receiver, [])).append(part)
            self.traffic.sent += 1
            self.traffic.bytes += size_of(part)
        due = {hop.sender: 1 for hop in self._in.get(turn, ()) if hop.sender != self.name}
        self.missing = self.arrivals.missing(self.round, due)
        return [Parcel(self.name, name, self.round, memoryview(packed(parts))) for name, parts in leaving.items()]

    def finish(self) -> None:
        if not self.ending:
            turn = self.round % self._trees.length
            for hop in self._out.get(turn, ()):
                if hop.up:
                    self._below[hop.sender_row] = []
            self._hear(self._in.get(turn, []))
            self._after(turn)
        self.round += 1
        self.under_way = False

    def _is_root(self, row: int) -> bool:
        return row == self._trees.root

    def _carried(self, hop: Hop) -> Part:
        if hop.up:
            return self._subtotal(hop.sender_row)
        return cut(self._replies[hop.sender_row], None if hop.rows is None else np.frombuffer(hop.rows, KEY))

    def _take(self, hop: Hop, part: Part) -> None:
        if hop.up:
            self._below[hop.receiver_row].append(part)
        else:
            self._replies[hop.receiver_row] = part

    def _after(self, turn: int) -> None:
        if (root := self._trees.root) is not None and turn + 1 in self._summits:
            self._replies[root] = self._at(root, self._agents[root].decide, self._total(root))
            self._below[root] = []
        if turn + 1 in self._ends:
            self._take_replies(self._rows)
            self._replies, self._taken = {}, set()
        self._take_replies(hop.sender_row for hop in self._out.get(turn + 1, ()) if hop.up)

    def _take_replies(self, rows: Iterable[int]) -> None:
        for row in rows:
            if row in self._replies and row not in self._taken:
                agent, before = self._agents[row], self._agents[row].state
                self._at(row, agent.receive, self._replies[row], self._is_root(row))
                self._taken.add(row)
                self.state = self.state if agent.state is before else object()

    def _hear(self, hops: list[Hop]) -> None:
        parcels = self.arrivals.take(self.round)
        try:
            parts = {name: iter(unpacked(rows)) for name, rows in parcels.items()} | {self.name: iter(self._inside)}
            heard = [next(parts[hop.sender]) for hop in hops]
        except (ValueError, StopIteration):
            raise RunError(f"what {self.name!r} was sent is no part of a sum; all must run one release") from None
        for hop, part in zip(hops, heard, strict=True):
            self._take(hop, part)

    def _subtotal(self, row: int) -> Part:
        own = self._at(row, self._agents[row].offer)
        return self._at(row, added, [own, *self._below[row]]) if self._below[row] else own

    def _total(self, root: int) -> Part:
        return self._subtotal(root)

    def _at(self, row: int, call: Callable[..., T], *arguments: Any) -> T:
        try:
            return call(*arguments)
        except Exception as error:
            raise AgentFailure(self._problems[row], error) from error

    def estimates(self) -> list[Estimate]:
        return [self._at(row, self._methods[row].estimate, self._agents[row].state) for row in self._rows]

    def solutions(self) -> list[Solution]:
        return [method.solution(agent.state) for method, agent in zip(self._methods, self._agents, strict=True)]

    def senders(self) -> list[str]:
        return list(dict.fromkeys(hop.sender for hop in self._trees.hops if hop.sender != self.name))

    def save(self) -> Any:
        replies = [[row, packed([reply])] for row, reply in self._replies.items()]
        return [[agent.save() for agent in self._agents], list(map(packed, self._below)), replies, sorted(self._taken)]

    def restore(self, round: int, saved: Any) -> None:
        self.round, (agents, below, replies, taken) = round, saved
        self._taken = set(taken)
        self._below, self._replies = list(map(unpacked, below)), {row: unpacked(each)[0] for row, each in replies}
        for row, (agent, state) in enumerate(zip(self._agents, agents, strict=True)):
            self._at(row, agent.restore, state, self._is_root(row), row in self._replies)
