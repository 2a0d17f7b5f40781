"""Agents of one shape that a method steps at once, with a row for each."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base.arrays import Array, Flags
from ...base.stacks import Indices, unstacked, when
from ...problems.local.problem import LocalProblem
from ...problems.local.stack import LocalStack
from ..agent import RunningAgent, blaming
from ..methods.base import Algorithm, Estimate
from .exchange import StackInbox, StackLayout
from .wiring import Hearing


class Stack:
    """`rows` are its agents' places in their group. A call that fails leaves the state as it was."""

    def __init__(self, rows: Indices, local: LocalStack, method: Algorithm, state: Any) -> None:
        self.rows, self.method, self.state = rows, method, state
        self.local: Any = local
        self._key = rows.tobytes()
        self.layout = StackLayout(method.send(state), method.two_way)
        self.silent: Any = False

    def send(self, degrees: Indices) -> Array:
        """`degrees` are those of the whole group."""
        own = degrees if len(degrees) == len(self.rows) else degrees.take(self.rows, 0)
        outgoing = self.method.send(self.state)
        self.silent = outgoing.silent is not False and np.broadcast_to(outgoing.silent, own.shape)[:, 0]
        return self.layout.pack_all(outgoing, own)

    def receive(self, table: Array, hearing: Hearing, awake: Flags | None) -> None:
        inbox = StackInbox(self.layout, table, hearing.turns(self.rows, self._key))
        taking_part = True if awake is None else awake[self.rows, None]
        self.state = when(taking_part, self._received, self.state, self.local, inbox)

    def _received(self, state: Any, local: Any, inbox: StackInbox) -> Any:
        return self.method.receive(state, inbox, local)

    def estimate(self) -> Estimate:
        return self.method.estimate(self.state, self.local)


def taken_apart(rows: Indices, problems: Sequence[LocalProblem], method: Algorithm, state: Any) -> list[RunningAgent]:
    """The agents of a stack, each with its own part of the state."""
    (like,) = blaming(problems[:1], method.start)
    states = unstacked(state, np.arange(len(problems)), like)
    return blaming(problems, lambda local, row, own: RunningAgent(row, local, method, own), rows.tolist(), states)
