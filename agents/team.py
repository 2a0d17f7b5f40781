"""The agents of a group. Those of one shape step as a stack, and the others alone; either way gives the same bits."""

import logging
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Array
from ..base.errors import RunError
from ..base.stacks import OneByOne, shape_of, stacked
from ..problems.local import LocalProblem
from ..problems.stack import kind_of, stack_of
from .agent import AgentFailure, RunningAgent, blaming, blown_up
from .agreement import Agreement
from .algorithms.base import Algorithm
from .stack import Stack
from .states import flatten, rebuild
from .wiring import Hearing, Wiring, is_hub

log = logging.getLogger("peeropt")

FEWEST_STACKED = 6
"""With fewer, numpy's cost for each call outweighs what a stack saves."""
_LONGEST_APART = 256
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
        self._kinds: list[Hashable] = [None] * len(problems)
        if len(problems) >= FEWEST_STACKED and vars(type(method)).get("stackable"):
            hubs = is_hub(np.max([wiring.hearing.counts for wiring in cycle], axis=0)).tolist()
            self._kinds = [kind and (kind, hub) for kind, hub in zip(map(kind_of, problems), hubs, strict=True)]
        self._patience = 1
        self._rounds_apart = 0
        self._mishap: Exception | None = None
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

    def receive(self, table: Table, hearing: Hearing, awake: NDArray[np.bool_] | None = None) -> None:
        """`table` has the group's own payloads, then those from outside. Agents that are not `awake` sit this out."""
        if type(table) is list:
            sources = hearing.lists or hearing.make_lists()
            try:
                for agent in self.lone:
                    heard = []
                    for source in sources[agent.row]:
                        heard.append(table[source])
                    agent.receive(table[agent.row], heard)
            except Exception as error:
                raise AgentFailure(agent.local, error, blown_up(table)) from error
        elif self.agreement.rounds_left:
            self.agreement.receive(table, hearing)
            if not self.agreement.rounds_left:
                self._start()
        else:
            self._receive_stacked(table, hearing, awake)
        if self._rounds_apart:
            self._count_round_apart()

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
                raise AgentFailure(culprit, RunError("its messages are of another length than other agents'"))
            table[rows] = payloads
        return table

    def _receive_stacked(self, table: Array, hearing: Hearing, awake: NDArray[np.bool_] | None) -> None:
        self._for_stacks(lambda stack: stack.receive(table, hearing, awake))
        try:
            for agent in self.lone:
                if awake is None or awake[agent.row]:
                    agent.receive(table[agent.row], list(table[hearing.of(agent.row)]))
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
                self._go_apart(stack.agents(), error)
        return found

    def _go_apart(self, agents: Iterable[RunningAgent], cause: Exception) -> None:
        self.lone = sorted([*self.lone, *agents], key=attrgetter("row"))
        self._rounds_apart = self._rounds_apart or self._patience
        if not isinstance(cause, OneByOne | RunError | OverflowError):
            self._mishap = cause

    def _count_round_apart(self) -> None:
        self._rounds_apart -= 1
        if self._rounds_apart:
            return
        if self._mishap is None:
            self._patience = min(2 * self._patience, _LONGEST_APART)
            self._regroup()
        elif any(self._kinds):
            self._kinds = [None] * len(self.problems)
            log.warning("the method fails on a stack of agents, so they step one by one: %r", self._mishap)

    def _start(self) -> None:
        methods = self.agreement.methods()
        alone = set(range(len(self.problems)))
        for rows in self._alike(range(len(methods)), methods, lambda row: None):
            local, method = stack_of([self.problems[row] for row in rows]), methods[rows[0]]
            if self._try_stack(rows, local, method, method.start):
                alone.difference_update(rows)
        rows = sorted(alone)
        self.lone = blaming(
            [self.problems[row] for row in rows],
            lambda local, row: RunningAgent(row, local, methods[row], methods[row].start(local)),
            rows,
        )

    def _regroup(self) -> None:
        agents = {agent.row: agent for agent in self.lone}
        methods = {row: agent.method for row, agent in agents.items()}
        for rows in self._alike(list(agents), methods, lambda row: shape_of(agents[row].state)):
            states = [agents[row].state for row in rows]
            local = stack_of([self.problems[row] for row in rows])
            if self._try_stack(rows, local, methods[rows[0]], lambda _, states=states: stacked(states)):
                for row in rows:
                    del agents[row]
        self.lone = list(agents.values())

    def _try_stack(self, rows: list[int], local: Any, method: Algorithm, state_of: Callable[..., Any]) -> bool:
        try:
            self.stacks.append(Stack(np.array(rows), local, method, state_of(local)))
        except Exception as error:
            self._go_apart((), error)
            return False
        return True

    def _alike(self, rows: Iterable[int], methods: Any, shape: Callable[[int], Hashable]) -> list[list[int]]:
        """The sets of these agents that are worth a stack."""
        sets: defaultdict[Hashable, list[int]] = defaultdict(list)
        options: dict[int, str] = {}
        for row in rows:
            if (kind := self._kinds[row]) is not None:
                if id(method := methods[row]) not in options:
                    options[id(method)] = repr(vars(method))
                sets[kind, options[id(method)], shape(row)].append(row)
        return [rows for rows in sets.values() if len(rows) >= FEWEST_STACKED]

    def save(self) -> dict[str, Any]:
        return {
            "setup_left": self.agreement.rounds_left,
            "maxima": flatten(self.agreement.maxima),
            "stacks": [[stack.rows.astype("<i8").tobytes(), flatten(stack.state)] for stack in self.stacks],
            "lone": [[agent.row, flatten(agent.state)] for agent in self.lone],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        saved = _from_agents(saved["agents"]) if "agents" in saved else saved
        self.agreement.rounds_left, self.agreement.maxima = saved["setup_left"], rebuild(saved["maxima"], None)
        self.lone, self.stacks = [], []
        if self.agreement.rounds_left:
            return
        methods = self.agreement.methods()

        def state_of(local: LocalProblem, row: int, data: Any) -> Any:
            return rebuild(data, methods[row].start(local))

        for content, data in saved["stacks"]:
            rows = np.frombuffer(content, "<i8").astype(np.intp)
            local, first = stack_of([self.problems[row] for row in rows]), int(rows[0])
            (state,) = blaming([self.problems[first]], state_of, [first], [data])
            self.stacks.append(Stack(rows, local, methods[first], state))
        if saved["lone"]:
            places, data = zip(*saved["lone"], strict=True)
            self.lone = blaming(
                [self.problems[row] for row in places],
                lambda local, row, data: RunningAgent(row, local, methods[row], state_of(local, row, data)),
                places,
                data,
            )
            self._regroup()


def _from_agents(agents: list[Any]) -> dict[str, Any]:
    """Checkpoints before format 3 have a record for each agent."""
    setup_left, maxima, states = zip(*agents, strict=True)
    table = flatten(np.array(maxima, np.float64))
    return {"setup_left": setup_left[0], "maxima": table, "stacks": [], "lone": list(enumerate(states))}
