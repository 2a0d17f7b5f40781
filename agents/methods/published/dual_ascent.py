"""Methods for coupled problems that mix the price and then move it along the agent's own residual."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....base.arrays import Array
from ....base.stacks import where
from ....problems.local.problem import LocalProblem
from ....problems.parts.matrices import spectral_norm
from ..assumptions import require_minimum, require_strongly_convex
from ..base import Algorithm, Estimate
from ..exchange import Inbox, Outgoing
from ..magnitudes import dual_scales, dual_smoothness, ratio
from ..options import Fraction, NonNegative, Positive, given, settled
from .diminishing import BOLDNESS, Diminishing, default_steps, shrinking_step


@dataclass(slots=True)
class Ascent:
    rounds: int
    x: Array
    price: Array  # the one that x answers
    stepped: Array  # the price after the step, times `weight`
    weight: float
    x_sum: Array
    x_sum_weight: float


def _start(local: LocalProblem) -> Ascent:
    return Ascent(0, local.start(), np.zeros(local.rows), np.zeros(local.rows), 1.0, np.zeros(local.size), 0.0)


def _estimate(state: Ascent) -> Estimate:
    begun = state.x_sum_weight != 0
    average = where(begun, state.x_sum / where(begun, state.x_sum_weight, 1.0), state.x)
    return Estimate(state.x, state.price, exact=state.rounds > 0, x_average=average)


def _scales(local: LocalProblem) -> dict[str, float]:
    # In a box the residual is bounded, so no step can make it blow up.
    can_blow_up = local.strong_convexity > 0 and not local.bounded
    return dual_scales(local) | {
        "smoothness": dual_smoothness(local) if can_blow_up else 0.0,
        "response": spectral_norm(local.coupling) ** 2 / local.smoothness if local.smoothness else 0.0,
    }


def _boldness(maxima: Mapping[str, float]) -> float:
    """Enough for the price to keep moving where even the most responsive agent's cost is at its stiffest."""
    stiffest = 2 / (maxima["response"] * ratio(maxima["span"], maxima["force"])) if maxima["response"] else 0.0
    return min(max(stiffest, BOLDNESS), 10 * BOLDNESS)


@dataclass(frozen=True)
class DualSubgradient(Diminishing):
    """Coupled problems with bounded variables or strongly convex costs; slow, with a shrinking step.

    l = metropolis(λ); x = argmin f + lᵀ(Ax − b); λ = Π(l + α_k(Ax − b)).
    """

    forms = ("coupled",)
    two_way = True
    lossy = False
    stackable = True

    def check(self, local: LocalProblem) -> None:
        require_minimum(local)

    def scales(self, local: LocalProblem) -> Mapping[str, float]:
        return _scales(local)

    def boldness(self, maxima: Mapping[str, float]) -> float:
        return _boldness(maxima)

    def start(self, local: LocalProblem) -> Ascent:
        return _start(local)

    def send(self, state: Ascent) -> Outgoing:
        return Outgoing(copy={"price": state.stepped})

    def receive(self, state: Ascent, inbox: Inbox, local: LocalProblem) -> Ascent:
        step = self.step_at(state.rounds)
        price = inbox.metropolis("price")
        x = local.best_response(price)
        stepped = local.clip_price(price + step * local.residual(x))
        return Ascent(state.rounds + 1, x, price, stepped, 1.0, state.x_sum + step * x, state.x_sum_weight + step)

    def estimate(self, state: Ascent, local: LocalProblem) -> Estimate:
        return _estimate(state)


@dataclass(frozen=True)
class RegularizedDualGradient(Algorithm):
    """Coupled problems with strongly convex costs; slow, with a shrinking step, and biased if `gamma` is set.

    u, ρ = share(θ, ρ); λ = u/ρ; x = argmin f + λᵀ(Ax − b); θ = u + q/(t+1) · (Ax − b − γλ).
    Without `gamma` the regulariser is centred on the current λ, where its gradient γ(λ − λ) vanishes.
    """

    gamma: NonNegative = 0.0
    q: Positive | None = None
    decay: Fraction = 1.0
    max_step: Positive | None = None

    forms = ("coupled",)
    stackable = True
    step_option = "q"

    def check(self, local: LocalProblem) -> None:
        require_strongly_convex(local)

    def propose(self, local: LocalProblem) -> Mapping[str, float]:
        return _scales(local) if self.q is None else {}

    def settle(self, local: LocalProblem, maxima: Mapping[str, float]) -> Self:
        if self.q is not None:
            return self
        q, largest = default_steps(maxima, _boldness(maxima), self.decay)
        if self.gamma:
            # The paper's rate needs qγ ≥ 4; more than the unbiased default would only add noise.
            q, largest = min(q, 4 / self.gamma), min(largest, 1 / self.gamma)
        return replace(self, q=q, max_step=given(self.max_step, largest))

    def start(self, local: LocalProblem) -> Ascent:
        return _start(local)

    def send(self, state: Ascent) -> Outgoing:
        return Outgoing(share={"price": state.stepped, "weight": state.weight})

    def receive(self, state: Ascent, inbox: Inbox, local: LocalProblem) -> Ascent:
        t = state.rounds
        mixed, weight = inbox.total("price"), inbox.total("weight")
        price = local.clip_price(mixed / weight)
        x = local.best_response(price)
        step = shrinking_step(settled(self.q), self.decay, self.max_step, t, weight)
        stepped = local.clip_price(mixed + step * (local.residual(x) - self.gamma * price))
        return Ascent(t + 1, x, price, stepped, weight, state.x_sum + t * x, state.x_sum_weight + t)

    def estimate(self, state: Ascent, local: LocalProblem) -> Estimate:
        return _estimate(state)

    def bias(self) -> str | None:
        if not self.gamma:
            return None
        return (
            f"with gamma = {self.gamma:g} drdga settles where Σ(Ax − b) = agents × gamma × price, not 0; "
            "leave algorithm.gamma out to remove the bias"
        )
