"""Primal-dual methods for consensus problems that project only onto cones, never onto an agent's set."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from ....base.arrays import Array
from ....base.last_axis import join, larger, length
from ....base.stacks import Number, per_agent
from ....problems.local.problem import LocalProblem
from ....problems.model.problem import Constraint
from ....problems.parts.matrices import spectral_norm, stack
from ..assumptions import require_lipschitz_gradient
from ..base import Algorithm, Estimate, Unsuitable
from ..exchange import Inbox, Outgoing
from ..magnitudes import primal_scales, ratio
from ..options import NonNegative, Positive, given, settled


@dataclass(slots=True)
class DpdaState:
    count: int
    x: Array
    ahead: Array  # the paper's x + η(x − x_old)
    theta: Array  # the multipliers of the cones, one after the other
    nu: Array  # the multiplier of agreement
    tau: float
    gamma: float
    gain: float  # ‖A‖ of all the cones together
    x_sum: Array
    gamma_sum: float


def _cones(local: LocalProblem) -> tuple[Constraint, ...]:
    return (*local.constraints, *local.shared_constraints)


def _first_theta(local: LocalProblem) -> tuple[Array, float]:
    """With the cones' gain."""
    rows = stack([np.zeros((0, local.size)), *(cone.A for cone in _cones(local))])
    return np.zeros(rows.shape[0]), spectral_norm(rows) or 1.0


def _cone_step(theta: Array, kappa: Number, ahead: Array, direction: Array, local: LocalProblem) -> tuple[Array, Array]:
    """θ ← the projection of θ + κ(Ay − b) onto the polar cones, and the direction with Aᵀθ added."""
    theta, first = theta.copy(), 0
    for cone in _cones(local):
        rows = slice(first, first + len(cone.b))
        theta[rows] = cone.project_polar(theta[rows] + kappa * (cone.A @ ahead - cone.b))
        direction, first = direction + theta[rows] @ cone.A, rows.stop
    return theta, direction


@dataclass(frozen=True)
class PrimalDual(Algorithm):
    """The iteration and the step sizes of the whole family. Its members differ in how they find ν, and in μ."""

    tau0: Positive | None = None
    gamma0: Positive | None = None
    delta1: Positive = 1.0
    alpha: NonNegative = 0.0

    forms = ("consensus",)
    lossy = False
    step_option = "tau0"

    def __post_init__(self) -> None:
        if self.tau0 and self.acceleration() * self.tau0 >= 1:
            raise ValueError(f"mu × tau0 must be below 1, not {self.acceleration() * self.tau0:g}; lower either")

    @abstractmethod
    def disagreement_gain(self) -> float:
        """A bound on the norm of the map from all agents' x to their disagreements."""

    def acceleration(self) -> float:
        """The μ by which the steps change; 0 keeps them constant."""
        return 0.0

    def check(self, local: LocalProblem) -> None:
        require_lipschitz_gradient(local)

    def propose(self, local: LocalProblem) -> Mapping[str, float]:
        if self.tau0 is not None and self.gamma0 is not None:
            return {}
        return primal_scales(local) | {"smoothness": local.smoothness}

    def settle(self, local: LocalProblem, maxima: Mapping[str, float]) -> Self:
        if self.tau0 is not None and self.gamma0 is not None:
            return self
        # The steps are safe if 1/τ = L + α · gain + δ₂ and γ = δ₂/(gain + δ₁), for any δ₂ > 0.
        curvature = maxima["smoothness"] + self.alpha * self.disagreement_gain()
        load = self.disagreement_gain() + self.delta1
        if self.tau0 is not None:
            delta2 = max(1 / self.tau0 - curvature, 0.1 / self.tau0)
        elif self.gamma0 is not None:
            delta2 = self.gamma0 * load
        else:
            delta2 = max(maxima["smoothness"], ratio(maxima["force"], maxima["span"]))
        return replace(self, tau0=given(self.tau0, 1 / (curvature + delta2)), gamma0=given(self.gamma0, delta2 / load))

    def _first(self, local: LocalProblem) -> DpdaState:
        x, zero = local.start(), np.zeros(local.size)
        theta, gain = per_agent(local, _first_theta, local)
        return DpdaState(0, x, x, theta, zero, settled(self.tau0), settled(self.gamma0), gain, zero, 0.0)

    def _next(self, now: DpdaState, nu: Array, disagreement: Array | float, local: LocalProblem) -> DpdaState:
        theta, direction = now.theta, local.gradient(now.x) + nu + self.alpha * disagreement
        if theta.size:
            kappa = now.gamma * self.delta1 / (now.gain * now.gain)
            theta, direction = per_agent(local, _cone_step, theta, kappa, now.ahead, direction, local)
        x = local.prox_nonsmooth(now.x - now.tau * direction, now.tau)
        # The paper's η = 1/√(1 + μτ̃) and τ̃ ← ητ̃, with τ̃ = 1/(1/τ − μ) written out.
        mu = self.acceleration()
        eta = math.sqrt(1 - mu * now.tau)
        tau = 1 / (eta / now.tau + mu)
        sums = now.x_sum + now.gamma * x, now.gamma_sum + now.gamma
        return DpdaState(now.count + 1, x, x + eta * (x - now.x), theta, nu, tau, now.gamma / eta, now.gain, *sums)

    def _estimate(self, now: DpdaState) -> Estimate:
        average = now.x_sum / now.gamma_sum if now.count else now.x
        return Estimate(now.x, slope=-now.nu, x_average=average, extras={"iterations": now.count})


@dataclass(frozen=True)
class Accelerated(PrimalDual):
    """Steps that change with μ, the strong convexity that every cost has, or that `alpha` lends them all."""

    mu: NonNegative | None = None

    def acceleration(self) -> float:
        return given(self.mu, 0.0)

    def check(self, local: LocalProblem) -> None:
        super().check(local)
        if self.mu and not self.alpha and not local.strong_convexity:
            raise Unsuitable("its cost is not strongly convex, which mu claims; set alpha too, or leave mu out")

    def propose(self, local: LocalProblem) -> Mapping[str, float]:
        return {**super().propose(local), **({"-modulus": -local.strong_convexity} if self.mu is None else {})}

    def settle(self, local: LocalProblem, maxima: Mapping[str, float]) -> Self:
        if self.mu is not None:
            # An honest μ is at most L; this keeps μτ below 1 when it is not.
            smoothness = max(maxima.get("smoothness", 0.0), self.mu)
            return super().settle(local, {**maxima, "smoothness": smoothness})
        method = super().settle(local, maxima)
        return replace(method, mu=min(abs(maxima["-modulus"]), 0.5 / settled(method.tau0)))


@dataclass(frozen=True)
class DpdaS(PrimalDual):
    """Consensus problems with a smooth cost plus l1 or bounds, and cone constraints; constant steps.

    ν ← ν + γ Σ_j (y_i − y_j), the paper's Σ_j (s_i − s_j) without its ever-growing s. Unit weights need steps that
    suit the largest degree, which no agent knows, so Metropolis weights stand in unless both steps are given.
    """

    weights: Literal["laplacian", "metropolis"] | None = None
    agents: int = 1

    two_way = True
    static = True
    stackable = True
    needs: ClassVar[tuple[str, ...]] = ("agents",)

    def disagreement_gain(self) -> float:
        return self.agents if self.weights == "laplacian" else 2.0

    def settle(self, local: LocalProblem, maxima: Mapping[str, float]) -> Self:
        method = super().settle(local, maxima)
        if self.weights is not None:
            return method
        return replace(method, weights="metropolis" if None in (self.tau0, self.gamma0) else "laplacian")

    def start(self, local: LocalProblem) -> DpdaState:
        return self._first(local)

    def send(self, state: DpdaState) -> Outgoing:
        return Outgoing(copy={"ahead": state.ahead, "x": state.x} if self.alpha else {"ahead": state.ahead})

    def receive(self, state: DpdaState, inbox: Inbox, local: LocalProblem) -> DpdaState:
        nu = state.nu + state.gamma * self._excess(state.ahead, inbox, "ahead")
        return self._next(state, nu, self._excess(state.x, inbox, "x") if self.alpha else 0.0, local)

    def estimate(self, state: DpdaState, local: LocalProblem) -> Estimate:
        return self._estimate(state)

    def _excess(self, own: Array, inbox: Inbox, name: str) -> Any:
        if self.weights == "metropolis":
            return own - inbox.metropolis(name)
        return sum(own - other for other in inbox.each(name))


@dataclass(frozen=True)
class Dpda(DpdaS, Accelerated):
    """Consensus problems with a smooth cost plus l1 or bounds, and cone constraints; accelerated if strongly convex."""

    stackable = True


@dataclass(slots=True)
class Averaging:
    iterate: DpdaState  # the last finished one
    rounds_left: int
    mass: Array  # ω, then x if α > 0, on their way to the average
    weight: float


@dataclass(frozen=True)
class DpdaD(PrimalDual):
    """As dpda-s, on changing graphs: iteration k spends ⌈(ln k)² + 1⌉ rounds on an average.

    ω = ν/γ + y; ν = γ(ω − the average of ω, clipped to the ball of `radius`).
    """

    radius: Positive | None = None
    weights: Literal["push-sum", "metropolis"] = "push-sum"

    stackable = True

    def __post_init__(self) -> None:
        super().__post_init__()
        # The class takes any links; only this choice of weights needs them both ways.
        object.__setattr__(self, "two_way", self.weights == "metropolis")

    def disagreement_gain(self) -> float:
        return 1.0

    def mixing_rounds(self, k: int) -> int:
        """The rounds of iteration k, counted from 0."""
        return math.ceil(math.log(k + 1) ** 2 + 1)

    def start(self, local: LocalProblem) -> Averaging:
        return self._begin(self._first(local))

    def send(self, state: Averaging) -> Outgoing:
        if self.two_way:
            return Outgoing(copy={"mass": state.mass})
        return Outgoing(share={"mass": state.mass, "weight": state.weight})

    def receive(self, state: Averaging, inbox: Inbox, local: LocalProblem) -> Averaging:
        mass, weight = (inbox.metropolis("mass"), 1.0) if self.two_way else (inbox.total("mass"), inbox.total("weight"))
        now = state.iterate
        if state.rounds_left > 1:
            return Averaging(now, state.rounds_left - 1, mass, weight)
        mean_omega, mean_x = np.split(mass / weight, [local.size], axis=-1)
        if self.radius is not None:
            mean_omega = mean_omega * (self.radius / larger(length(mean_omega), self.radius))
        nu = now.nu + now.gamma * (now.ahead - mean_omega)
        return self._begin(self._next(now, nu, now.x - mean_x if self.alpha else 0.0, local))

    def estimate(self, state: Averaging, local: LocalProblem) -> Estimate:
        return self._estimate(state.iterate)

    def _begin(self, now: DpdaState) -> Averaging:
        omega = now.nu / now.gamma + now.ahead
        mass = join(omega, now.x) if self.alpha else omega
        return Averaging(now, self.mixing_rounds(now.count), mass, 1.0)


@dataclass(frozen=True)
class DpdaTv(DpdaD, Accelerated):
    """As dpda, on changing graphs: iteration k spends ⌈mixing · ln(k+1)⌉ rounds on an average."""

    mixing: Positive | None = None
    horizon: int = 1

    needs = ("horizon",)
    stackable = True

    def settle(self, local: LocalProblem, maxima: Mapping[str, float]) -> Self:
        return replace(super().settle(local, maxima), mixing=given(self.mixing, max(10.0, self.horizon)))

    def mixing_rounds(self, k: int) -> int:
        return max(1, math.ceil(settled(self.mixing) * math.log(k + 1)))
