"""The agents of a group. Those of one shape step as a stack, and the others alone; either way gives the same bits."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

from ...base.arrays import Array, Flags
from ...base.errors import RunError
from ...base.stacks import shape_of, stacked
from ...problems.local.problem import LocalProblem, drawing_for
from ...problems.local.stack import stack_of
from ..agent import UNEVEN, AgentFailure, RunningAgent, blaming, blown_up
from ..methods.base import Algorithm
from ..methods.exchange import Layout
from ..stacks.stack import Stack, taken_apart
from ..stacks.stacking import Stacking
from ..stacks.wiring import Hearing, Wiring
from ..states import flatten, rebuild
from .agreement import Agreement

T = TypeVar("T")
Table = Any
"""A payload for each agent, as a 2-D array, or as a list while all step alone."""


class Team:
    """`lone` and `stacks` are empty until the agents have agreed on the method's options."""

    def __init__(self, problems: Sequence[LocalProblem], method: Algorithm, horizon: int, cycle: Sequence[Wiring]):
        self.problems = problems
        self.lone: list[RunningAgent] = []
        self.stacks: list[Stack] = []
        self.agreement = Agreement(problems, method, horizon)
        self._stacking = Stacking(problems, method, cycle)
        if not self.agreement.rounds_left:
            self._start()

    def send(self, wiring: Wiring) -> Table:
        if self.stacks:
            return self._send_stacked(wiring)
        if not self.lone:
            return self.agreement.maxima
        payloads, degrees = [], wiring.degrees
        try:
            for agent in self.lone:
                payloads.append(agent.send(degrees[agent.row]))
        except Exception as error:
            raise AgentFailure(agent.local, error) from error
        return payloads

    @property
    def layout(self) -> Layout:
        return (self.stacks or self.lone)[0].layout

    def silence(self) -> Flags | None:
        """Whose last message was silent; None if nobody's was."""
        if not self.stacks and not any(agent.silent for agent in self.lone):
            return None
        silent = np.zeros(len(self.problems), bool)
        for stack in self.stacks:
            silent[stack.rows] = stack.silent
        silent[[agent.row for agent in self.lone if agent.silent]] = True
        return silent if silent.any() else None

    def receive(self, table: Table, hearing: Hearing, awake: Flags | None = None) -> None:
        """`table` has the group's own payloads, then those from outside. Agents that are not `awake` sit this out."""
        if type(table) is list:
            sources = hearing.lists or hearing.make_lists()
            try:
                for agent in self.lone:
                    heard = []
                    for source in sources[agent.row]:
                        heard.append(table[source])
                    agent.receive(table[agent.row], heard, hearing.names and hearing.senders(agent.row))
            except Exception as error:
                raise AgentFailure(agent.local, error, blown_up(table)) from error
        elif self.agreement.rounds_left:
            self.agreement.receive(table, hearing)
            if not self.agreement.rounds_left:
                self._start()
        else:
            self._receive_stacked(table, hearing, awake)
        if self._stacking.rounds_apart and self._stacking.count_round():
            self._regroup()

    def each(self, call: Callable[[Any], T]) -> list[tuple[Any, T]]:
        """What a call gives for every stack and lone agent, with its rows or its row."""
        found: list[tuple[Any, T]] = [*self._for_stacks(call)]
        results = blaming([agent.local for agent in self.lone], lambda _, agent: call(agent), self.lone)
        return found + [(agent.row, result) for agent, result in zip(self.lone, results, strict=True)]

    def _send_stacked(self, wiring: Wiring) -> Array:
        degrees = wiring.degree_column
        pieces = self.each(lambda part: part.send(degrees if isinstance(part, Stack) else int(degrees[part.row, 0])))
        if len(pieces) == 1:
            return np.asarray(pieces[0][1])
        table = np.empty((len(self.problems), pieces[0][1].shape[-1]))
        for rows, payloads in pieces:
            if payloads.shape[-1] != table.shape[1]:
                culprit = self.problems[np.min(rows)]
                raise AgentFailure(culprit, RunError(UNEVEN))
            table[rows] = payloads
        return table

    def _receive_stacked(self, table: Array, hearing: Hearing, awake: Flags | None) -> None:
        self._for_stacks(lambda stack: stack.receive(table, hearing, awake))
        try:
            for agent in self.lone:
                if awake is None or awake[agent.row]:
                    agent.receive(table[agent.row], list(table[hearing.of(agent.row)]), hearing.senders(agent.row))
        except Exception as error:
            raise AgentFailure(agent.local, error, blown_up(table)) from error

    def _for_stacks(self, call: Callable[[Stack], T]) -> list[tuple[Any, T]]:
        """A stack for which the call fails comes apart. Its agents then go on, or show whose error it is."""
        found = []
        for stack in list(self.stacks):
            try:
                found.append((stack.rows, call(stack)))
            except Exception as error:
                self.stacks.remove(stack)
                self._stacking.came_apart(error)
                self._add_lone(taken_apart(stack.rows, stack.local.items, stack.method, stack.state))
        return found

    def _add_lone(self, agents: list[RunningAgent]) -> None:
        self.lone = sorted([*self.lone, *agents], key=attrgetter("row"))

    def _problems_at(self, rows: Sequence[int]) -> list[LocalProblem]:
        return [self.problems[row] for row in rows]

    def _try_stack(self, rows: list[int], method: Algorithm, state_of: Callable[..., Any]) -> bool:
        local = stack_of(self._problems_at(rows))
        try:
            self.stacks.append(Stack(np.array(rows), local, method, state_of(local)))
        except Exception as error:
            self._stacking.came_apart(error)
            return False
        return True

    def _start(self) -> None:
        methods = self.agreement.methods()
        alone = set(range(len(methods)))
        for rows in self._stacking.sets((row, method, None) for row, method in enumerate(methods)):
            if self._try_stack(rows, methods[rows[0]], methods[rows[0]].start):
                alone.difference_update(rows)
        rows = sorted(alone)
        self.lone = blaming(
            self._problems_at(rows),
            lambda local, row: RunningAgent(row, local, methods[row], methods[row].start(drawing_for("start", local))),
            rows,
        )

    def _regroup(self) -> None:
        agents = {agent.row: agent for agent in self.lone}
        for rows in self._stacking.sets((row, agent.method, shape_of(agent.state)) for row, agent in agents.items()):
            states = [agents[row].state for row in rows]
            if self._try_stack(rows, agents[rows[0]].method, lambda _, states=states: stacked(states)):
                for row in rows:
                    del agents[row]
        self.lone = list(agents.values())

    def save(self) -> dict[str, Any]:
        return {
            "setup_left": self.agreement.rounds_left,
            "maxima": flatten(self.agreement.maxima),
            "stacks": [[stack.rows.astype("<i8").tobytes(), flatten(stack.state)] for stack in self.stacks],
            "lone": [[agent.row, flatten(agent.state)] for agent in self.lone],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.agreement.rounds_left, self.agreement.maxima = saved["setup_left"], rebuild(saved["maxima"], None)
        self.lone, self.stacks = [], []
        if self.agreement.rounds_left:
            return
        methods = self.agreement.methods()

        def state_of(local: LocalProblem, row: int, data: Any) -> Any:
            return rebuild(data, methods[row].start(local))

        alone = [row for row, _ in saved["lone"]]
        self.lone = blaming(
            self._problems_at(alone),
            lambda local, each: RunningAgent(each[0], local, methods[each[0]], state_of(local, *each)),
            saved["lone"],
        )
        for content, data in saved["stacks"]:
            rows = np.frombuffer(content, "<i8").tolist()
            problems, method = self._problems_at(rows), methods[rows[0]]
            (state,) = blaming(problems[:1], state_of, rows[:1], [data])
            if not self._try_stack(rows, method, lambda _, state=state: state):
                self._add_lone(taken_apart(np.array(rows), problems, method, state))
        self._regroup()
