"""Gradient descent on the Fenchel dual of a consensus problem: agents trade slopes w that always add up to 0."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np

from ....base.arrays import Array
from ....base.last_axis import larger, length
from ....base.stacks import per_agent
from ....problems.local.problem import LocalProblem
from ..assumptions import require_strongly_convex
from ..base import Algorithm, Estimate, Unsuitable
from ..exchange import Inbox, Outgoing
from ..magnitudes import primal_scales, ratio
from ..options import Count, NonNegative, Positive, given, settled


@dataclass(slots=True)
class Trade:
    rounds: int
    x: Array  # minimises f + γ‖x − centre‖²/2 − wᵀx
    w: Array
    centre: Array
    gamma: float
    kappa: float
    give: float  # the paper's c: how far x + κw can move for a unit of w


@dataclass(frozen=True)
class FenchelDual(Algorithm):
    """Consensus problems with strongly convex costs and any constraints.

    x = argmin f − wᵀx over the agent's set; w ← w − step · Σ_j h_ij (x_i − x_j).
    """

    step: Positive | None = None
    weights: Literal["metropolis", "laplacian"] = "metropolis"
    agents: int = 1

    forms = ("consensus",)
    two_way = True
    lossy = False
    stackable = True
    needs: ClassVar[tuple[str, ...]] = ("agents",)
    step_option = "step"
    _steering = ("give",)

    def regularizers(self, local: LocalProblem) -> tuple[float, float]:
        """This agent's γ and κ."""
        return 0.0, 0.0

    def recenters_after(self, rounds: int) -> bool:
        return False

    def default_step(self) -> float:
        """For Metropolis weights, with which any step below 1 is safe."""
        return 0.9

    def check(self, local: LocalProblem) -> None:
        require_strongly_convex(local)

    def propose(self, local: LocalProblem) -> Mapping[str, float]:
        return {"give": self._give(local)} if self._needs_give() else {}

    def settle(self, local: LocalProblem, maxima: Mapping[str, float]) -> Self:
        if self._needs_give():
            # No degree is known here, but a Laplacian's eigenvalues are at most the number of agents.
            return replace(
                self, step=2 * self.default_step() * ratio(1.0, self.agents * self._largest_give(local, maxima))
            )
        return replace(self, step=given(self.step, self.default_step()))

    def start(self, local: LocalProblem) -> Trade:
        zero, (gamma, kappa) = np.zeros(local.size), per_agent(local, self.regularizers, local)
        return Trade(0, local.minimize(zero, gamma), zero, zero, gamma, kappa, per_agent(local, self._give, local))

    def send(self, state: Trade) -> Outgoing:
        return Outgoing(copy={"gradient": state.x + state.kappa * state.w, "give": state.give})

    def receive(self, state: Trade, inbox: Inbox, local: LocalProblem) -> Trade:
        w, step, own = state.w, settled(self.step), state.x + state.kappa * state.w
        for weight, other in zip(self._link_weights(state.give, inbox), inbox.each("gradient"), strict=True):
            w = w - step * weight * (own - other)
        centre = state.centre
        x = local.minimize(-w - state.gamma * centre, state.gamma)
        if self.recenters_after(state.rounds + 1):
            # The centre must answer the new w: with the old x, nothing damps agents who meet only in such rounds.
            centre, x = x, local.minimize(-w - state.gamma * x, state.gamma)
        return Trade(state.rounds + 1, x, w, centre, state.gamma, state.kappa, state.give)

    def estimate(self, state: Trade, local: LocalProblem) -> Estimate:
        return Estimate(state.x, slope=state.w - state.gamma * (state.x - state.centre), exact=True)

    def _link_weights(self, give: float, inbox: Inbox) -> list[float]:
        degrees = inbox.degrees()
        if self.weights == "laplacian":
            return [1.0] * len(degrees)
        others = zip(degrees, inbox.each("give"), strict=True)
        return [ratio(1.0, larger(inbox.count * give, degree * other)) for degree, other in others]

    def _needs_give(self) -> bool:
        return self.step is None and self.weights == "laplacian"

    def _largest_give(self, local: LocalProblem, maxima: Mapping[str, float]) -> float:
        return maxima["give"]

    def _give(self, local: LocalProblem) -> float:
        gamma, kappa = self.regularizers(local)
        curvature = gamma + local.strong_convexity
        # Without curvature the checks leave only an agent whose x is fixed.
        return (1 / curvature if curvature else 0.0) + kappa


@dataclass(frozen=True)
class RegularizedFenchelDual(FenchelDual):
    """Consensus problems with any convex cost and constraints; biased if `gamma`, `kappa` or `epsilon` is set.

    As fdgm, with γ‖x‖²/2 added to the cost and κw to what is sent. Without those options κ is 0, and every
    `recenter` rounds the regulariser is centred on the current x. That is a proximal-point method, which has no bias.
    """

    gamma: NonNegative | None = None
    kappa: NonNegative | None = None
    epsilon: Positive | None = None
    dual_bound: Positive | None = None
    recenter: Count | None = None
    horizon: int = 1

    needs = ("agents", "horizon")
    stackable = True

    def __post_init__(self) -> None:
        if self.epsilon is not None and (self.gamma is not None or self.kappa is not None):
            raise ValueError("epsilon sets gamma and kappa; give either it or them")
        if self.epsilon is None and self.dual_bound is not None:
            raise ValueError("dual_bound is used only with epsilon; give both or neither")

    def regularizers(self, local: LocalProblem) -> tuple[float, float]:
        if self.epsilon is None:
            return given(self.gamma, 0.0), given(self.kappa, 0.0)
        # Rule (13). An unbounded box gives γ = 0.
        half_square = length(np.maximum(np.abs(local.lower), np.abs(local.upper))) ** 2 / 2
        kappa = self.epsilon / (2 * self.dual_bound**2) if self.dual_bound else 0.0
        return self.epsilon / (4 * self.agents * (half_square or 1.0)), kappa

    def recenters_after(self, rounds: int) -> bool:
        return rounds % self.recenter == 0 if self.recenter else False

    def default_step(self) -> float:
        # Above 1/2 a pair of agents can overshoot, and a moving centre then pumps the swing up.
        recenters = self._needs_gamma() if self.recenter is None else self.recenter > 0
        return 0.5 if recenters else super().default_step()

    def check(self, local: LocalProblem) -> None:
        if not self._needs_gamma() and not self.regularizers(local)[0]:
            try:
                require_strongly_convex(local)
            except Unsuitable as reason:
                cause = "gamma is 0" if self.epsilon is None else "epsilon gives no gamma to unbounded variables"
                raise Unsuitable(f"{reason}, and {cause}") from None

    def propose(self, local: LocalProblem) -> Mapping[str, float]:
        needs_scales = self._needs_gamma() or (self.epsilon is not None and self.dual_bound is None)
        return {**super().propose(local), **(primal_scales(local) if needs_scales else {})}

    def settle(self, local: LocalProblem, maxima: Mapping[str, float]) -> Self:
        method = super().settle(local, maxima)
        if self._needs_gamma():
            return replace(method, gamma=_default_gamma(maxima), recenter=given(self.recenter, max(self.horizon, 2)))
        if self.epsilon is not None and self.dual_bound is None:
            return replace(method, dual_bound=self.agents * maxima["force"] or 1.0)
        return method

    def bias(self) -> str | None:
        if self.epsilon is not None:
            return (
                f"epsilon = {self.epsilon:g} allows an error of about that size in the objective; "
                "lower algorithm.epsilon, or leave it out to remove the bias"
            )
        causes = {}
        if self.gamma and not self.recenter:
            causes["algorithm.gamma"] = f"gamma = {self.gamma:g} adds gamma × ‖x‖²/2 to every cost"
        if self.kappa:
            causes["algorithm.kappa"] = f"kappa = {self.kappa:g} lets agents differ by kappa × their slopes"
        if not causes:
            return None
        return f"{' and '.join(causes.values())}; leave {' and '.join(causes)} out to remove the bias"

    def _needs_gamma(self) -> bool:
        return self.gamma is None and self.epsilon is None

    def _largest_give(self, local: LocalProblem, maxima: Mapping[str, float]) -> float:
        # Agents proposed their c before γ or κ was agreed; these bound it afterwards.
        if self._needs_gamma():
            return 1 / _default_gamma(maxima) + given(self.kappa, 0.0)
        if self.epsilon is not None and self.dual_bound is None:
            return maxima["give"] + self.epsilon / (2 * (self.agents * maxima["force"] or 1.0) ** 2)
        return maxima["give"]


def _default_gamma(maxima: Mapping[str, float]) -> float:
    return float(ratio(maxima["force"], maxima["span"]))
