"""One agent that steps alone, and the failures that name an agent."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, TypeVar

import numpy as np

from ..base.arrays import Array
from ..base.tracebacks import in_words, users_traceback
from ..problems.local.problem import LocalProblem, drawing_for
from ..problems.solvers.base import EmptySet, Inaccurate
from ..transport.messages import Failure
from ..transport.privacy.integers import Unmaskable
from ..verdict.answers.least_value import is_empty
from .methods.base import Algorithm, Estimate
from .methods.exchange import Inbox, Layout, checked

UNEVEN = "its messages are of another length than other agents'"
_WITHHELD = "its own cost or solve has failed. The run is private, so only its own log says how"
_BLOWN_UP = 1e80
T = TypeVar("T")


class AgentFailure(Exception):
    """An exception in an agent's cost or method, told with the agent's name."""

    def __init__(self, local: LocalProblem, cause: Exception, diverged: bool = False) -> None:
        self._infeasible = isinstance(cause, EmptySet) and is_empty(local)
        if isinstance(cause, EmptySet) and not self._infeasible:
            cause = Inaccurate()
        super().__init__(f"agent {local.name!r}: {in_words(cause)}")
        harmless = EmptySet() if self._infeasible else cause if isinstance(cause, Unmaskable) else _WITHHELD
        self._in_private = f"agent {local.name!r}: {harmless}"
        self._diverged = diverged or isinstance(cause, OverflowError)
        self.traceback = "" if self._diverged else users_traceback(cause)
        """It quotes the user's code, so it stays on this machine."""

    def told(self, round: int, private: bool) -> Failure:
        """The word to the coordinator, which first judges the reports up to this round."""
        status: Literal["failed", "diverged", "infeasible"]
        status = "diverged" if self._diverged else "infeasible" if self._infeasible else "failed"
        return Failure(f"{self._in_private if private else self} (in round {max(round, 0):,})", round, status, "data")


def blaming(problems: Iterable[LocalProblem], call: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """`call(local, ...)` for each agent. An exception names the agent."""
    results = []
    for local, *own in zip(problems, *arguments, strict=True):
        try:
            results.append(call(local, *own))
        except Exception as error:
            raise AgentFailure(local, error) from error
    return results


def blown_up(payloads: Iterable[Array]) -> bool:
    """Whether an exception is better explained by the size of the iterates than by its own words."""
    return not all((np.abs(payload) < _BLOWN_UP).all() for payload in payloads)


class RunningAgent:
    """`row` is its place in its group. `silent` is what its message of this round says."""

    __slots__ = ("layout", "local", "method", "row", "silent", "state")

    def __init__(self, row: int, local: LocalProblem, method: Algorithm, state: Any) -> None:
        self.row, self.local, self.method, self.state = row, local, method, state
        outgoing = checked(method.send(state))
        self.layout, self.silent = Layout(outgoing, method.two_way), outgoing.silent

    def send(self, degree: int) -> Array:
        """The payload for each of this round's out-neighbours, and for the agent itself."""
        outgoing = checked(self.method.send(self.state))
        self.silent = outgoing.silent
        return self.layout.pack(outgoing, degree)

    def receive(self, own: Array, heard: list[Array], senders: Sequence[str] = ()) -> None:
        if self.local._chance:
            self.local._chance.begin("receive")
        self.state = self.method.receive(self.state, Inbox(self.layout, own, heard, senders), self.local)

    def estimate(self) -> Estimate:
        return self.method.estimate(self.state, drawing_for("estimate", self.local))
