"""The alternating direction method of multipliers on a fixed graph, for each of the two problem forms."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar, Self

import numpy as np

from ....base.arrays import Array
from ....base.last_axis import larger
from ....problems.local.problem import LocalProblem
from ..base import Algorithm, Estimate
from ..exchange import Inbox, Outgoing
from ..magnitudes import dual_scales, primal_scales
from ..options import Positive, given, settled
from ..typical import tickets, typical


@dataclass(frozen=True)
class Penalized(Algorithm):
    """Any penalty converges. One that is left out follows from a typical agent's scales and from the graph."""

    penalty: Positive | None = None
    horizon: int = 1

    two_way = True
    static = True
    lossy = False
    needs: ClassVar[tuple[str, ...]] = ("horizon",)

    @abstractmethod
    def stiffness(self, local: LocalProblem) -> float:
        """This agent's scale for the penalty; 0 if it has none."""

    @abstractmethod
    def graph_factor(self) -> float:
        """The default penalty, for a stiffness of 1."""

    def propose(self, local: LocalProblem) -> Mapping[str, float]:
        return tickets(local.name, self.stiffness(local)) if self.penalty is None else {}

    def settle(self, local: LocalProblem, maxima: Mapping[str, float]) -> Self:
        return replace(self, penalty=typical(maxima) * self.graph_factor()) if self.penalty is None else self


@dataclass(slots=True)
class Agreeing:
    x: Array
    multiplier: Array  # sums to 0 over the agents
    slope: Array
    solved: bool


@dataclass(frozen=True)
class Admm(Penalized):
    """Consensus problems with any convex cost and constraints; linear rate on smooth, strongly convex ones.

    a ← a + c Σ_j (x_i − x_j); x = argmin f + aᵀx + c Σ_j ‖x − (x_i + x_j)/2‖² over the agent's set.
    Source: Shi, Ling, Yuan, Wu and Yin, IEEE Transactions on Signal Processing 62(7), 2014.
    """

    agents: int = 1

    forms = ("consensus",)
    needs = ("horizon", "agents")
    stackable = True

    def stiffness(self, local: LocalProblem) -> float:
        scales = primal_scales(local)
        return scales["force"] / scales["span"] if scales["span"] else 0.0

    def graph_factor(self) -> float:
        # The best penalty grows with the graph's length and falls with its degree, which is about N^(1/H).
        horizon = max(self.horizon, 1)
        return float(horizon / (2 * self.agents ** (1 / horizon)))

    def start(self, local: LocalProblem) -> Agreeing:
        zero = np.zeros(local.size)
        return Agreeing(local.start(), zero, zero, False)

    def send(self, state: Agreeing) -> Outgoing:
        return Outgoing(copy={"x": state.x})

    def receive(self, state: Agreeing, inbox: Inbox, local: LocalProblem) -> Agreeing:
        penalty = settled(self.penalty)
        pull = penalty * sum((state.x - other for other in inbox.each("x")), np.zeros(local.size))
        multiplier = state.multiplier + pull
        # A lone agent takes proximal steps on its own cost.
        reach = 1 / (2 * penalty * larger(inbox.count, 1))
        v = state.x - reach * (multiplier + pull)
        x = local.prox(v, reach)
        return Agreeing(x, multiplier, (v - x) / reach, True)

    def estimate(self, state: Agreeing, local: LocalProblem) -> Estimate:
        return Estimate(state.x, slope=state.slope, exact=state.solved, extras={"penalty": settled(self.penalty)})


@dataclass(slots=True)
class Balancing:
    x: Array
    price: Array
    residual: Array  # Ax − b, plus the agent's slack in a `<=` row
    tracker: Array  # has the same sum over the agents
    divisor: float  # of the penalty
    solved: bool


@dataclass(frozen=True)
class TrackingAdmm(Penalized):
    """Coupled problems with any convex cost and constraints.

    δ, l = (d, λ + metropolis(d, λ))/2; x = argmin f + lᵀAx + c‖A(x − x_old) + δ‖²/2; d = δ + A(x − x_old); λ = l + cd.
    Source: Falsone, Notarnicola, Notarstefano and Prandini, Automatica 117, 2020.
    """

    adaptive: bool | None = None

    forms = ("coupled",)
    stackable = True
    _steering = ("divisor",)

    def stiffness(self, local: LocalProblem) -> float:
        scales = dual_scales(local)
        return scales["span"] / scales["force"] if scales["force"] else 0.0

    def graph_factor(self) -> float:
        # The best penalty is about the spectral gap of the weights.
        return 1 / (4 + self.horizon**2 / 2)

    def settle(self, local: LocalProblem, maxima: Mapping[str, float]) -> Self:
        return replace(super().settle(local, maxima), adaptive=given(self.adaptive, self.penalty is None))

    def start(self, local: LocalProblem) -> Balancing:
        x = local.start()
        residual = local.residual(x)
        return Balancing(x, np.zeros(local.rows), residual, residual, 1.0, False)

    def send(self, state: Balancing) -> Outgoing:
        news = {"divisor": state.divisor} if self.adaptive else {}
        return Outgoing(copy={"price": state.price, "tracker": state.tracker, **news})

    def receive(self, state: Balancing, inbox: Inbox, local: LocalProblem) -> Balancing:
        divisor = self._divisor(inbox) if self.adaptive else 1.0
        penalty = settled(self.penalty) / divisor
        # The proof needs weights without a negative eigenvalue.
        others = (state.tracker + inbox.metropolis("tracker")) / 2 - state.residual
        v = (state.price + inbox.metropolis("price")) / 2 + penalty * others
        x, price = local.prox_price(v, penalty)
        residual = (price - v) / penalty
        return Balancing(x, price, residual, others + residual, divisor, True)

    def estimate(self, state: Balancing, local: LocalProblem) -> Estimate:
        penalty = settled(self.penalty) / state.divisor
        return Estimate(state.x, state.price, exact=state.solved, extras={"penalty": penalty})

    def _divisor(self, inbox: Inbox) -> float:
        """An agent that hangs on a hub mixes slowly, which the horizon does not show. After H rounds all know of it."""
        crowding = (1 + reduce(larger, inbox.degrees(), inbox.count)) / larger(inbox.count, 1)
        divisor: float = larger(inbox.largest("divisor"), 3 * crowding * self.graph_factor())
        return divisor
