"""Resource allocation in which what is not yet allocated travels as a surplus, and raises the price where it lies."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....base.arrays import Array
from ....base.last_axis import entry, larger, smaller
from ....base.stacks import anyone, per_agent, when, where
from ....problems.local.problem import LocalProblem
from ..assumptions import require_equality_rows, require_strongly_convex
from ..base import Algorithm, Estimate, Unsuitable
from ..exchange import Inbox, Outgoing, kept
from ..magnitudes import dual_smoothness, ratio
from ..options import Positive, given, settled
from ..typical import tickets, typical

_CUT = 8.0


@dataclass(slots=True)
class SurplusState:
    x: Array
    residual: Array
    value: Array  # the paper's λ: minus the price
    surplus: Array
    give: float  # the most that Ax moves for a unit of λ


@dataclass(frozen=True)
class NonnegativeSurplus(Algorithm):
    """Coupled problems with one `==` row and strongly convex costs; safe, but slow on uneven graphs.

    λ ← λ + min(0, mean(λ) − λ) + step · s/(out-degree + 1); x = argmin f − λAx; s = share(s) − A(x − x_old).
    With a step below every cost's curvature along the row, nobody takes more of the surplus s than it kept.
    Source: Xu, Han, Cai, Lin, Yan and Fu, IEEE Transactions on Signal Processing 65(10), 2017.
    """

    step: Positive | None = None
    adaptive: bool | None = None
    horizon: int = 1

    forms = ("coupled",)
    needs = ("horizon",)
    stackable = True

    @property
    def step_option(self) -> str | None:  # type: ignore[override]
        """A step that adapts is never to blame, though some λ may swing while the lowest creeps."""
        return None if self._adapts() else "step"

    def check(self, local: LocalProblem) -> None:
        if local.rows != 1:
            raise Unsuitable(f"its coupling has {local.rows} rows, and the method shares out only one resource")
        require_equality_rows(local)
        require_strongly_convex(local)

    def propose(self, local: LocalProblem) -> Mapping[str, float]:
        return tickets(local.name, dual_smoothness(local)) if self.step is None else {}

    def settle(self, local: LocalProblem, maxima: Mapping[str, float]) -> Self:
        # All follow the lowest λ, so the softest agent's step would hold them all back, even while it is at a limit.
        return replace(self, step=self.step or self._appetite() / typical(maxima), adaptive=self._adapts())

    def start(self, local: LocalProblem) -> SurplusState:
        value = np.zeros(1)
        x = local.best_response(value)
        residual = local.residual(x)
        return SurplusState(x, residual, value, -residual, per_agent(local, dual_smoothness, local))

    def send(self, state: SurplusState) -> Outgoing:
        return Outgoing(share={"surplus": state.surplus}, copy={"value": state.value})

    def receive(self, state: SurplusState, inbox: Inbox, local: LocalProblem) -> SurplusState:
        mean, own, total = inbox.mean("value"), entry(kept(inbox, "surplus"), 0), inbox.total("surplus")

        def moved(_: SurplusState, local: LocalProblem, step: float) -> SurplusState:
            value = np.minimum(state.value, mean) + step * own
            x = local.best_response(-value)
            residual = local.residual(x)
            return SurplusState(x, residual, value, total - (residual - state.residual), state.give)

        step = settled(self.step)
        if not self.adaptive:
            return moved(state, local, step)
        safe, most = where(state.give > 0, ratio(self._appetite(), state.give), step), self._appetite() * own
        step = where(own < 0, smaller(step, safe), step)
        new = moved(state, local, step)
        while anyone(greedy := (step > safe) & (entry(new.residual - state.residual, 0) > most)):
            step = where(greedy, larger(step / _CUT, safe), step)
            new = when(greedy, moved, new, local, step)
        return new

    def estimate(self, state: SurplusState, local: LocalProblem) -> Estimate:
        return Estimate(state.x, -state.value, exact=True, extras={"step": settled(self.step)})

    def _adapts(self) -> bool:
        return given(self.adaptive, self.step is None)

    def _appetite(self) -> float:
        """The part of its surplus that an agent may take. Near 1, none would reach the agent whose λ is lowest."""
        return 2 / max(self.horizon, 4)
