"""Subgradient methods that price the shared constraints instead of projecting onto them."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ....base.arrays import Array
from ....base.last_axis import entry, length
from ....base.stacks import Number, per_agent, where
from ....problems.local.problem import LocalProblem
from ....problems.parts.matrices import spectral_norm
from ..assumptions import require_minimum
from ..base import Estimate, Unsuitable
from ..exchange import Inbox, Outgoing
from ..magnitudes import ratio
from ..options import Positive, given
from .shared_limits import limits_at, slater_point
from .subgradient import PrimalSubgradient, recent_mean, subgradient_near

# Stands for a missing bound in max-consensus, where every number must be finite.
_NO_BOUND = 1e300


@dataclass(slots=True)
class Saddle:
    rounds: int
    x: Array
    multipliers: Array
    slope: Array
    value: float  # the tracked optimal value
    cost: float  # this agent's last addend to it
    news: Array  # numbers that spread by max-consensus


@dataclass(frozen=True)
class PrimalDualSubgradient(PrimalSubgradient):
    """Mix x and the multipliers, then step x down and the multipliers up the agent's own Lagrangian.

    The multipliers' step is `dual_ratio` times that of x. The chapter's is 1, which suits data of size 1 only.
    """

    dual_ratio: Positive | None = None
    agents: int = 1

    two_way = True
    _steering = ("news",)
    lossy = False
    needs: ClassVar[tuple[str, ...]] = ("agents",)
    dual_boldness: ClassVar[float]

    @abstractmethod
    def limits(self, v: Array, local: LocalProblem) -> tuple[Array, Array]:
        """What the multipliers multiply at v, and its subgradients."""

    def confined(self, multipliers: Array, state: Saddle) -> Array:
        """The projection onto the set that the multipliers live in."""
        return multipliers

    def first_news(self, local: LocalProblem) -> Array:
        return np.zeros(0)

    def settle(self, local: LocalProblem, maxima: Mapping[str, float]) -> Self:
        if self.step is not None:
            return self
        norm = max((spectral_norm(limit.A) for limit in local.shared_constraints), default=0.0)
        balanced = self.dual_boldness * ratio(maxima["force"], maxima["span"] * norm) ** 2
        return replace(super().settle(local, maxima), dual_ratio=given(self.dual_ratio, balanced))

    def start(self, local: LocalProblem) -> Saddle:
        x = local.start()
        multipliers = np.zeros_like(per_agent(local, self.limits, x, local)[0])
        return Saddle(0, x, multipliers, np.zeros(local.size), 0.0, 0.0, per_agent(local, self.first_news, local))

    def send(self, state: Saddle) -> Outgoing:
        return Outgoing(copy={"x": state.x, "multipliers": state.multipliers, "value": state.value, "news": state.news})

    def receive(self, state: Saddle, inbox: Inbox, local: LocalProblem) -> Saddle:
        k, step = state.rounds, self.step_at(state.rounds)
        v, mixed = inbox.metropolis("x"), inbox.metropolis("multipliers")
        values, pull = per_agent(local, self._priced_limits, v, mixed, local)
        x = local.project(v - step * (subgradient_near(v, local) + pull), shared=False)
        multipliers = self.confined(mixed + step * given(self.dual_ratio, 1.0) * values, state)
        cost = local.value(x)
        # A barrier cost on the edge of its domain would spoil the tracked value for ever.
        cost = where(abs(cost) < math.inf, cost, state.cost)
        value = inbox.metropolis("value") + self.agents * (cost - state.cost)
        slope = recent_mean(state.slope, (v - x) / step, k)
        return Saddle(k + 1, x, multipliers, slope, value, cost, inbox.largest("news"))

    def estimate(self, state: Saddle, local: LocalProblem) -> Estimate:
        return Estimate(state.x, slope=state.slope, extras={"optimal_value": state.value})

    def _priced_limits(self, v: Array, multipliers: Array, local: LocalProblem) -> tuple[Array, Array]:
        values, rows = self.limits(v, local)
        return values, multipliers @ rows


@dataclass(frozen=True)
class PenaltyPrimalDual(PrimalDualSubgradient):
    """Consensus problems with shared equalities and inequalities; slow, with a shrinking step.

    The Lagrangian is f + μᵀ[g]⁺ + λᵀ|h|, whose multipliers only ever rise.
    """

    # These multipliers feed on the zigzag that they cause, so they must rise gently.
    dual_boldness = 0.2
    stackable = True

    def limits(self, v: Array, local: LocalProblem) -> tuple[Array, Array]:
        values, rows = limits_at(v, local.shared_constraints)
        return np.maximum(values, 0.0), (values > 0)[:, None] * rows


@dataclass(frozen=True)
class LagrangianPrimalDual(PrimalDualSubgradient):
    """Consensus problems with shared inequalities; slow, with a shrinking step.

    The Lagrangian is f + μᵀg, with μ ≥ 0 and ‖μ‖ ≤ `dual_radius`. Without that option the radius is
    2N · max_i (f_i(x̄) − min f_i) / min(−g(x̄)) for a point x̄ strictly inside g ≤ 0. The maximum rides on the first
    `horizon` rounds, during which μ has no upper limit.
    """

    dual_radius: Positive | None = None
    slater_point: tuple[float, ...] | None = None
    horizon: int = 1

    needs = ("agents", "horizon")
    dual_boldness = 1.0
    stackable = True

    def check(self, local: LocalProblem) -> None:
        if any(limit.cone == "zero" for limit in local.shared_constraints):
            raise Unsuitable("the shared constraints include an equality")
        if self._seeks_radius(local):
            require_minimum(local)
        if self.slater_point is not None and self._radius_from(self.slater_point, local) is None:
            raise Unsuitable(
                f"slater_point must be {local.size} numbers in its set, strictly inside the shared constraints"
            )

    def propose(self, local: LocalProblem) -> Mapping[str, float]:
        proposal = dict(super().propose(local))
        if self._seeks_radius(local) and self.slater_point is None:
            sides = np.maximum(np.concatenate([local.lower, -local.upper]), -_NO_BOUND)
            proposal |= {f"side {j}": side for j, side in enumerate(sides.tolist())}
        return proposal

    def settle(self, local: LocalProblem, maxima: Mapping[str, float]) -> Self:
        method = super().settle(local, maxima)
        if "side 0" not in maxima:
            return method
        sides = np.array([maxima[f"side {j}"] for j in range(2 * local.size)])
        lower, minus_upper = np.split(np.where(sides > -_NO_BOUND, sides, -np.inf), 2)
        point = slater_point(lower, -minus_upper, local.shared_constraints)
        return method if point is None else replace(method, slater_point=tuple(point.tolist()))

    def first_news(self, local: LocalProblem) -> Array:
        """The radius that this agent asks for, and 1 if x̄ is outside its set, so that there is no radius."""
        if not self._seeks_radius(local):
            return np.zeros(0)
        radius = None if self.slater_point is None else self._radius_from(self.slater_point, local)
        return np.array([0.0, 1.0] if radius is None else [radius, 0.0])

    def limits(self, v: Array, local: LocalProblem) -> tuple[Array, Array]:
        return limits_at(v, local.shared_constraints)

    def confined(self, multipliers: Array, state: Saddle) -> Array:
        multipliers = np.maximum(multipliers, 0.0)
        size, radius = length(multipliers), self._radius(state)
        return np.asarray(multipliers * (where(size > radius, radius, 1.0) / where(size > radius, size, 1.0)))

    def estimate(self, state: Saddle, local: LocalProblem) -> Estimate:
        estimate, radius = super().estimate(state, local), self._radius(state)
        return replace(estimate, extras={**estimate.extras, "dual_radius": where(radius < math.inf, radius, math.nan)})

    def _seeks_radius(self, local: LocalProblem) -> bool:
        return self.dual_radius is None and bool(local.shared_constraints)

    def _radius(self, state: Saddle) -> Number:
        stated = given(self.dual_radius, math.inf)
        if not state.news.size or state.rounds < self.horizon:
            return stated
        return where(entry(state.news, 1) == 0, entry(state.news, 0), stated)

    def _radius_from(self, numbers: tuple[float, ...], local: LocalProblem) -> float | None:
        """Twice this agent's term of the bound, for the chapter's slack; None if the point gives no bound."""
        point = np.array(numbers)
        if len(point) != local.size or local.violation(point) > 1e-9:
            return None
        margin = -float(self.limits(point, local)[0].max(initial=-math.inf))
        regret = local.value(point) - local.value(local.minimize(np.zeros(local.size)))
        return 2 * self.agents * max(regret, 0.0) / margin if margin > 0 and math.isfinite(regret) else None
