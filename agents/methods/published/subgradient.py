"""Methods for consensus problems that mix x and then take a shrinking step on the agent's own cost."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ....base.arrays import Array
from ....base.last_axis import highest
from ....base.stacks import per_agent, unless, when
from ....problems.local.problem import LocalProblem
from ..assumptions import require_unconstrained
from ..base import Estimate
from ..exchange import Inbox, Outgoing
from ..magnitudes import primal_scales, steepest_curvature
from .diminishing import Diminishing

_STEEPEST = 1e50


def recent_mean(mean: Array, newest: Array, k: int) -> Array:
    """A running mean in which round k weighs (k+1)(k+2), so that the wild first rounds are soon forgotten."""
    return mean + 3.0 / (k + 3.0) * (newest - mean)


@dataclass(frozen=True)
class PrimalSubgradient(Diminishing):
    """A method that steps along subgradients of the agent's cost."""

    forms = ("consensus",)

    def scales(self, local: LocalProblem) -> Mapping[str, float]:
        # In a box no step can blow up, and a kink has no curvature to respect.
        return primal_scales(local) | {"smoothness": 0.0 if local.bounded else steepest_curvature(local)}


@dataclass(slots=True)
class Position:
    rounds: int
    x: Array
    slope: Array


@dataclass(frozen=True)
class MixThenMove(PrimalSubgradient):
    """v = metropolis(x), then a move from v that stays in the agent's set."""

    two_way = True
    lossy = False

    @abstractmethod
    def move(self, v: Array, step: float, local: LocalProblem) -> Array:
        """The next x."""

    def start(self, local: LocalProblem) -> Position:
        return Position(0, local.start(), np.zeros(local.size))

    def send(self, state: Position) -> Outgoing:
        return Outgoing(copy={"x": state.x})

    def receive(self, state: Position, inbox: Inbox, local: LocalProblem) -> Position:
        step, v = self.step_at(state.rounds), inbox.metropolis("x")
        x = self.move(v, step, local)
        return Position(state.rounds + 1, x, recent_mean(state.slope, (v - x) / step, state.rounds))

    def estimate(self, state: Position, local: LocalProblem) -> Estimate:
        return Estimate(state.x, slope=state.slope)


@dataclass(frozen=True)
class ProjectedSubgradient(MixThenMove):
    """Consensus problems with any convex cost and constraints; slow, with a shrinking step.

    x = project(v − α_k ∂f(v)).
    """

    stackable = True

    def move(self, v: Array, step: float, local: LocalProblem) -> Array:
        return local.project(v - step * subgradient_near(v, local))


@dataclass(frozen=True)
class ProximalMinimization(MixThenMove):
    """Consensus problems with any convex cost and constraints; slow, but stable at any step.

    x = argmin f + ‖x − v‖²/(2α_k) over the agent's set.
    """

    stackable = True

    def move(self, v: Array, step: float, local: LocalProblem) -> Array:
        return local.prox(v, step)


def subgradient_near(v: Array, local: LocalProblem) -> Array:
    """A subgradient at v or, where the cost is undefined or infinitely steep there, at a point just inside the box."""
    with np.errstate(all="ignore"):
        slope = local.subgradient(v)
    usable = highest(np.abs(slope)) < _STEEPEST
    return when(unless(usable), lambda _, edgy: per_agent(edgy, _subgradient_inside, v, edgy), slope, local)


def _subgradient_inside(v: Array, local: LocalProblem) -> Array:
    width = local.upper - local.lower
    inset = 1e-3 * np.where(np.isfinite(width), width, np.abs(v).max() or 1.0)
    return local.subgradient(np.clip(v, local.lower + inset, local.upper - inset))


@dataclass(slots=True)
class PushedPoint:
    rounds: int
    x: Array
    mass: Array
    weight: float
    slope: Array


@dataclass(frozen=True)
class SubgradientPush(PrimalSubgradient):
    """Consensus problems with any convex cost but no bounds or constraints; slow, with a shrinking step.

    u, φ = share(u, φ); x = u/φ; u ← u − α_k ∂f(x).
    """

    stackable = True

    def check(self, local: LocalProblem) -> None:
        require_unconstrained(local)

    def start(self, local: LocalProblem) -> PushedPoint:
        return PushedPoint(0, local.start(), local.start(), 1.0, np.zeros(local.size))

    def send(self, state: PushedPoint) -> Outgoing:
        return Outgoing(share={"mass": state.mass, "weight": state.weight})

    def receive(self, state: PushedPoint, inbox: Inbox, local: LocalProblem) -> PushedPoint:
        k, mass, weight = state.rounds, inbox.total("mass"), inbox.total("weight")
        x = mass / weight
        slope = local.subgradient(x)
        return PushedPoint(k + 1, x, mass - self.step_at(k, weight) * slope, weight, recent_mean(state.slope, slope, k))

    def estimate(self, state: PushedPoint, local: LocalProblem) -> Estimate:
        return Estimate(state.x, slope=state.slope)
