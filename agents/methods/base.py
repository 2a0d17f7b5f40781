"""The shape of a method: a pure state machine that sees its own problem and its inbox, and nothing else."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from ...base.errors import ProtocolError

if TYPE_CHECKING:
    from ...base.arrays import Array
    from ...problems.local.problem import LocalProblem
    from ..sums.summand import Stepper
    from .exchange import Inbox, Outgoing


class Unsuitable(Exception):
    """The problem breaks an assumption of the method. The text completes "METHOD cannot take agent NAME: ..."."""


@dataclass(frozen=True, slots=True)
class Estimate:
    """What an agent would answer if the run ended now.

    `price` (coupled problems) is signed as in f + priceᵀ(Ax − b). `slope` (consensus problems) is the method's guess
    at the subgradient of this agent's cost and constraints that balances the others' at the answer. Neither is
    trusted: an examination proves a bound from them, so a poor guess can delay `converged` but never fake it. `exact`
    saves a local solve in each report; set it if x came from one whose optimality condition is that price or slope.
    """

    x: Array
    price: Array | None = None
    slope: Array | None = None
    exact: bool = False
    x_average: Array | None = None
    extras: Mapping[str, float] = field(default_factory=dict)
    _tuning: Array | None = field(default=None, kw_only=True)
    """What all agents should be given back when the next stage begins."""
    _figures: Array | None = field(default=None, kw_only=True)
    """The cost, the slack and the violation, where the method knows them and a report need solve nothing."""
    _conic_cost: float = field(default=math.inf, kw_only=True)
    """That of the conic terms at x, if the solve that gave x has told it."""


@dataclass(frozen=True)
class Algorithm(ABC):
    """A method. Subclasses are frozen dataclasses whose fields are the options.

    A state is a dataclass, a named tuple or a dict of arrays, numbers and further such records, so that it can be
    checkpointed. `send` must not change it, and must give the same fields and sizes in every round.
    """

    forms: ClassVar[tuple[str, ...]] = ("coupled", "consensus")
    """The problem forms it solves."""
    two_way: ClassVar[bool] = False
    """Whether every link must carry messages both ways."""
    static: ClassVar[bool] = False
    """Whether the graph must be the same in every round."""
    lossy: ClassVar[bool] = True
    """Whether it stays correct when shares come late and copies are stale. Two-way methods never are."""
    needs: ClassVar[tuple[str, ...]] = ()
    """Fields that the runtime fills in: "horizon", "agents" (their number) or "lossy_links" (a bool)."""
    stackable: ClassVar[bool] = False
    """Whether `start`, `send`, `receive` and `estimate` also serve many agents at once, with a row for each.

    It is not inherited, since a subclass may add code that serves one agent only.
    """
    step_option: ClassVar[str | None] = None
    """The option to lower when the iterates blow up or swing for ever."""

    _steering: ClassVar[tuple[str, ...]] = ()
    """Fields by which the agents tune the method and keep in step. Faults that change numbers spare them."""
    _sums: ClassVar[bool] = False
    """Whether the coordinator may have the agents take exact sums in a stage, in place of these messages."""

    def check(self, local: LocalProblem) -> None:  # noqa: B027
        """Raise `Unsuitable` if this agent's problem breaks an assumption."""

    def propose(self, local: LocalProblem) -> Mapping[str, float]:
        """Numbers whose maxima over all agents `settle` needs. With none, no round is spent on set-up."""
        return {}

    def settle(self, local: LocalProblem, maxima: Mapping[str, float]) -> Self:
        """The method with the options that were left out filled in."""
        return self

    @abstractmethod
    def start(self, local: LocalProblem) -> Any:
        """The state before the first round."""

    @abstractmethod
    def send(self, state: Any) -> Outgoing:
        """What goes to this round's out-neighbours."""

    @abstractmethod
    def receive(self, state: Any, inbox: Inbox, local: LocalProblem) -> Any:
        """The state after the round."""

    def estimate(self, state: Any, local: LocalProblem) -> Estimate:
        """The answer so far; by default the state's `x` and, if it has one, its `price`."""
        fields: list[Any] = [
            state.get(name) if isinstance(state, dict) else getattr(state, name, None) for name in ("x", "price")
        ]
        return Estimate(*fields)

    def bias(self) -> str | None:
        """Why these options settle beside the answer, and the cure; None if they do not."""
        return None

    def _in_run(self, constants: Mapping[str, Any], distorted: bool) -> Algorithm:
        """What the agents step. In a `distorted` run faults may change the numbers sent."""
        return replace(self, **{name: constants[name] for name in self.needs}) if self.needs else self

    def _over_sums(self, local: LocalProblem, is_root: bool) -> Stepper:
        """Its own form over exact sums, at one agent."""
        raise ProtocolError("this agent's method takes no sums")


def is_built_in(method: Algorithm) -> bool:
    """Such a method is never silent, draws nothing, and does not ask whom it hears."""
    return type(method).__module__.startswith("peeropt.")


def with_constants(method: Algorithm, horizon: int, agents: int, lossy: bool, distorted: bool) -> Algorithm:
    """With the fields that it `needs` filled in."""
    return method._in_run({"horizon": horizon, "agents": agents, "lossy_links": lossy}, distorted)
