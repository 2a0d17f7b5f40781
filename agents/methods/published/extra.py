"""Proximal gradient methods whose constant step is made exact by a sum of the agents' past disagreements."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ....base.arrays import Array
from ....base.stacks import anyone, per_agent, unless
from ....problems.local.problem import LocalProblem, prox_rough_within_set
from ..assumptions import require_lipschitz_gradient
from ..base import Algorithm, Estimate
from ..exchange import Inbox, Outgoing
from ..magnitudes import primal_scales, ratio
from ..options import Positive, settled


@dataclass(slots=True)
class Landing:
    x: Array
    z: Array  # x is its prox
    gradient: Array  # at x
    correction: Array  # sums to 0 over the agents
    message: Array
    smooth: bool


@dataclass(frozen=True)
class Corrected(Algorithm):
    """The gradient is that of the cost's smooth terms. The prox is that of the others, over the agent's set."""

    step: Positive | None = None

    forms = ("consensus",)
    two_way = True
    static = True
    lossy = False
    step_option = "step"
    safe_step: ClassVar[float]
    """Times the largest Lipschitz constant, on any graph."""

    def check(self, local: LocalProblem) -> None:
        require_lipschitz_gradient(local)

    def propose(self, local: LocalProblem) -> Mapping[str, float]:
        return primal_scales(local) | {"smoothness": local.smoothness} if self.step is None else {}

    def settle(self, local: LocalProblem, maxima: Mapping[str, float]) -> Self:
        if self.step is not None:
            return self
        # Where slopes and kinks outweigh the curvature, a longer step would only throw x from bound to bound.
        curvature = max(maxima["smoothness"], ratio(maxima["force"], maxima["span"]))
        return replace(self, step=self.safe_step / curvature)

    def start(self, local: LocalProblem) -> Landing:
        x = local.start()
        return Landing(x, x, local.gradient(x), np.zeros(local.size), x, local.is_smooth)

    def send(self, state: Landing) -> Outgoing:
        return Outgoing(copy={"point": state.message})

    def estimate(self, state: Landing, local: LocalProblem) -> Estimate:
        step = settled(self.step)
        return Estimate(state.x, slope=state.gradient + (state.z - state.x) / step, extras={"step": step})

    def _landed(self, state: Landing, z: Array, correction: Array, local: LocalProblem) -> Landing:
        rough = anyone(unless(state.smooth))
        x = per_agent(local, self._prox, local, z) if rough else local.project(z)
        return Landing(x, z, local.gradient(x), correction, x, state.smooth)

    def _prox(self, local: LocalProblem, z: Array) -> Array:
        return local.project(z) if local.is_smooth else prox_rough_within_set(local, z, settled(self.step))


@dataclass(frozen=True)
class Extra(Corrected):
    """Consensus problems whose costs are smooth plus l1 or the like; linear rate on smooth, strongly convex ones.

    v = metropolis(x); x⁺ = prox(v − step · ∇f(x) − c); c ← c + (x − v)/2. With a prox this is PG-EXTRA.
    Source: Shi, Ling, Wu and Yin, SIAM Journal on Optimization 25(2), 2015, and IEEE Transactions on Signal
    Processing 63(22), 2015.
    """

    stackable = True
    # The limit is (5 + 3λ)/4 (Li and Yan, arXiv:1711.06785), and Metropolis weights have no eigenvalue λ ≤ −1.
    safe_step = 0.5

    def receive(self, state: Landing, inbox: Inbox, local: LocalProblem) -> Landing:
        mixed = inbox.metropolis("point")
        z = mixed - settled(self.step) * state.gradient - state.correction
        return self._landed(state, z, state.correction + (state.x - mixed) / 2, local)


@dataclass(frozen=True)
class Nids(Corrected):
    """Consensus problems as for extra, with a step whose limit of 2/L does not depend on the graph.

    y = 2x − x_old − step · (∇f(x) − ∇f(x_old)); c ← c + (y − metropolis(y))/2; x⁺ = prox(x − step · ∇f(x) − c).
    Source: Li, Shi and Yan, IEEE Transactions on Signal Processing 67(17), 2019.
    """

    stackable = True
    safe_step = 1.0

    def start(self, local: LocalProblem) -> Landing:
        return self._descended(super().start(local), np.zeros(local.size), local)

    def receive(self, state: Landing, inbox: Inbox, local: LocalProblem) -> Landing:
        return self._descended(state, state.correction + (state.message - inbox.metropolis("point")) / 2, local)

    def _descended(self, state: Landing, correction: Array, local: LocalProblem) -> Landing:
        step = settled(self.step)
        new = self._landed(state, state.x - step * state.gradient - correction, correction, local)
        return replace(new, message=new.x + (new.x - state.x) - step * (new.gradient - state.gradient))
