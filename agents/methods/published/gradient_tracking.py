"""Methods with a constant step along a shared quantity whose total is the gradient of the whole problem."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ....base.arrays import Array
from ....base.last_axis import larger, matvec, numbers, smaller
from ....problems.local.problem import LocalProblem
from ..assumptions import require_equality_rows, require_strongly_convex, require_unconstrained
from ..base import Algorithm, Estimate, Unsuitable
from ..exchange import Inbox, Outgoing
from ..magnitudes import dual_smoothness, ratio, steepest_curvature
from ..options import Positive, given, settled
from .step_control import StepControl, adapted, first_control

_LEAST_WEIGHT = 1e-6


@dataclass(frozen=True)
class Tracking(Algorithm):
    """The step of a tracking method. One that is left out starts at an agreed value, and then adapts."""

    step: Positive | None = None
    adaptive: bool | None = None
    horizon: int = 1
    lossy_links: bool = False

    needs: ClassVar[tuple[str, ...]] = ("horizon", "lossy_links")
    step_option = "step"
    _steering = ("pace", "pace weight")

    @abstractmethod
    def smoothness(self, local: LocalProblem) -> float:
        """The Lipschitz constant of this agent's part of the tracked gradient."""

    def propose(self, local: LocalProblem) -> Mapping[str, float]:
        return {"smoothness": self.smoothness(local)} if self.step is None else {}

    def settle(self, local: LocalProblem, maxima: Mapping[str, float]) -> Self:
        if self.step is not None:
            return self
        caution = min(0.5, 4 / max(self.horizon, 1))
        return replace(self, step=caution * ratio(1.0, maxima["smoothness"]), adaptive=given(self.adaptive, True))

    def _step(self, pace: StepControl) -> float:
        return settled(self.step) / pace.news.divisor

    def _pushed(self, pace: StepControl, point: Array, weight: float, tracker: Array) -> Outgoing:
        """The message of push-sum, after a step against the tracker."""
        # The point moves by step/φ, which an agent with little weight could not bear.
        step = self._step(pace) * (smaller(1.0, weight) if self.adaptive else 1.0)
        return self._outgoing(pace, {"mass": weight * point - step * tracker, "weight": weight, "tracker": tracker}, {})

    def _outgoing(self, pace: StepControl, share: dict[str, Array | float], copy: dict[str, Array]) -> Outgoing:
        if self.adaptive:
            copy["pace"] = numbers(pace.news)
            if self.lossy_links:
                share["pace weight"] = pace.weight
        return Outgoing(share=share, copy=copy)

    def _adapted(self, pace: StepControl, tracker: Array, inbox: Inbox) -> StepControl:
        if not self.adaptive:
            return pace
        window = max(20, 2 * self.horizon)
        if not self.lossy_links:
            return adapted(pace, inbox.each("pace"), tracker, window)
        # Late shares come in lumps that look like a blow-up. A weight that travels with them comes in the same lumps.
        weight = inbox.total("pace weight")
        pace = adapted(pace, inbox.each("pace"), tracker / larger(weight, _LEAST_WEIGHT), 2 * window)
        return pace._replace(weight=weight)


@dataclass(frozen=True)
class DualTracking(Tracking):
    """Tracks Σ(Ax − b), the gradient of a coupled problem's dual."""

    forms = ("coupled",)

    def check(self, local: LocalProblem) -> None:
        require_equality_rows(local)
        require_strongly_convex(local)

    def smoothness(self, local: LocalProblem) -> float:
        return dual_smoothness(local)


@dataclass(slots=True)
class Allocation:
    x: Array
    used: Array
    value: Array  # the paper's p: minus the price
    surplus: Array
    pace: StepControl
    solved: bool


@dataclass(frozen=True)
class DualGradientTracking(DualTracking):
    """Coupled problems with `==` rows and strongly convex costs; linear rate on smooth ones.

    p = mean(p + step · s); x = argmin f − pᵀAx; s = share(s) − A(x − x_old), so that Σ(Ax + s) = Σb throughout.
    """

    stackable = True

    def start(self, local: LocalProblem) -> Allocation:
        zero = np.zeros(local.rows)
        return Allocation(local.start(), zero, zero, local.target, first_control(local.rows), False)

    def send(self, state: Allocation) -> Outgoing:
        value = state.value + self._step(state.pace) * state.surplus
        return self._outgoing(state.pace, share={"surplus": state.surplus}, copy={"value": value})

    def receive(self, state: Allocation, inbox: Inbox, local: LocalProblem) -> Allocation:
        value = inbox.mean("value")
        x = local.best_response(-value)
        used = matvec(local.coupling, x)
        surplus = inbox.total("surplus") - (used - state.used)
        return Allocation(x, used, value, surplus, self._adapted(state.pace, surplus, inbox), True)

    def estimate(self, state: Allocation, local: LocalProblem) -> Estimate:
        return Estimate(state.x, -state.value, exact=state.solved, extras={"step": self._step(state.pace)})


@dataclass(slots=True)
class PushedValue:
    x: Array
    residual: Array
    value: Array  # minus the price
    tracker: Array
    weight: float
    pace: StepControl


@dataclass(frozen=True)
class MirrorPushDiging(DualTracking):
    """Coupled problems with `==` rows and strongly convex costs; push-diging on the dual.

    u, φ = share(u − step · y, φ); x = argmin f − (u/φ)ᵀAx; y = share(y) + A(x − x_old), from y = Ax − b.
    Source: Nedić, Olshevsky and Shi, IEEE Conference on Decision and Control, 2018.
    """

    stackable = True

    def start(self, local: LocalProblem) -> PushedValue:
        value = np.zeros(local.rows)
        x = local.best_response(value)
        residual = local.residual(x)
        return PushedValue(x, residual, value, residual, 1.0, first_control(local.rows))

    def send(self, state: PushedValue) -> Outgoing:
        return self._pushed(state.pace, state.value, state.weight, state.tracker)

    def receive(self, state: PushedValue, inbox: Inbox, local: LocalProblem) -> PushedValue:
        weight = inbox.total("weight")
        value = inbox.total("mass") / weight
        x = local.best_response(-value)
        residual = local.residual(x)
        tracker = inbox.total("tracker") + (residual - state.residual)
        return PushedValue(x, residual, value, tracker, weight, self._adapted(state.pace, tracker, inbox))

    def estimate(self, state: PushedValue, local: LocalProblem) -> Estimate:
        return Estimate(state.x, -state.value, exact=True, extras={"step": self._step(state.pace)})


@dataclass(slots=True)
class Descent:
    x: Array
    gradient: Array
    tracker: Array
    weight: float
    pace: StepControl


@dataclass(frozen=True)
class PrimalTracking(Tracking):
    """y = share(y) + ∇f(x) − ∇f(x_old), from y = ∇f(x). Subclasses say how x is mixed."""

    forms = ("consensus",)

    def check(self, local: LocalProblem) -> None:
        require_unconstrained(local)
        if not local.is_smooth:
            raise Unsuitable("its cost is not smooth")

    def smoothness(self, local: LocalProblem) -> float:
        return steepest_curvature(local)

    def start(self, local: LocalProblem) -> Descent:
        x = local.start()
        gradient = local.gradient(x)
        return Descent(x, gradient, gradient, 1.0, first_control(local.size))

    def _moved(self, state: Descent, x: Array, weight: float, inbox: Inbox, local: LocalProblem) -> Descent:
        gradient = local.gradient(x)
        tracker = inbox.total("tracker") + gradient - state.gradient
        return Descent(x, gradient, tracker, weight, self._adapted(state.pace, tracker, inbox))

    def estimate(self, state: Descent, local: LocalProblem) -> Estimate:
        # Without constraints, x minimises f − ∇f(x)ᵀx.
        return Estimate(state.x, slope=state.gradient, exact=True, extras={"step": self._step(state.pace)})


@dataclass(frozen=True)
class PushPull(PrimalTracking):
    """Smooth consensus problems without bounds or constraints; linear rate on strongly convex ones.

    x = mean(x − step · y).
    """

    stackable = True

    def send(self, state: Descent) -> Outgoing:
        x = state.x - self._step(state.pace) * state.tracker
        return self._outgoing(state.pace, share={"tracker": state.tracker}, copy={"x": x})

    def receive(self, state: Descent, inbox: Inbox, local: LocalProblem) -> Descent:
        return self._moved(state, inbox.mean("x"), 1.0, inbox, local)


@dataclass(frozen=True)
class PushDiging(PrimalTracking):
    """Smooth consensus problems without bounds or constraints; as push-pull, but mixing by push-sum.

    u, φ = share(u − step · y, φ); x = u/φ.
    """

    stackable = True

    def send(self, state: Descent) -> Outgoing:
        return self._pushed(state.pace, state.x, state.weight, state.tracker)

    def receive(self, state: Descent, inbox: Inbox, local: LocalProblem) -> Descent:
        weight = inbox.total("weight")
        return self._moved(state, inbox.total("mass") / weight, weight, inbox, local)
