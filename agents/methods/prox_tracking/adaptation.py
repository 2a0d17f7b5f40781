"""The reviews of prox-tracking: when its epochs end, and the chain of rules. Agents that know the same decide alike."""

from dataclasses import dataclass

import numpy as np

from ....base.arrays import Array
from ....base.stacks import Number, per_agent, when, where
from . import rules
from .acceleration import depth_for
from .motion import Motion
from .tuning import AVERAGE, WATCH, Tuning

# A warm start trusts its tuning for this long. The first jolt of a change would look like poor mixing.
_CALM_HORIZONS = 4
_SOME_PLAN = Tuning(WATCH, 0, 1, 1, 0, 0, 0, 0, 0, 0.0, 0.0, np.ones(1))


@dataclass(frozen=True)
class Tuner:
    """`rho` and `q` are the values that the user fixed, if any."""

    horizon: int
    rho: float | None
    q: int | None
    accelerated: bool = False
    lossy: bool = False

    @property
    def adapts(self) -> bool:
        return self.accelerated or self.rho is None or self.q is None

    def leaps(self, plan: Tuning, size: int) -> bool:
        """The last resort is plain ADMM."""
        return self.accelerated and plan.last_resort <= 0 and depth_for(size) > 0

    def first(self, suggested: Array, now: int, warm_rho: Array | None = None, warm_q: int = 0) -> Tuning:
        rho = suggested if self.rho or warm_rho is None else warm_rho
        q = self.q or warm_q or max(1, round(self.horizon / 8))
        plan = self._watch(Tuning(WATCH, 0, q, 1, 0, 0, 0, 0, 0, 0.0, 0.0, rho), now)
        calm = _CALM_HORIZONS * self.horizon // q if warm_q else 0
        return plan._replace(ends=plan.ends + calm * q, iterations=plan.iterations + calm)

    def next(self, plan: Tuning, survey: Array, now: Number, local: object) -> Tuning:
        """The plan for the epoch that begins in round `now`."""
        epoch = plan.epoch + 1
        rounds = where(epoch % 3 == AVERAGE, self._pooling(plan.q) * plan.q - self.horizon, self.horizon)
        plan = Tuning(epoch, now + rounds, *plan[2:])
        return when(epoch % 3 == WATCH, self._review, plan, local, survey, now)

    def _review(self, plan: Tuning, local: object, survey: Array, now: Number) -> Tuning:
        return per_agent(local, self.reviewed, plan, survey, now, like=_SOME_PLAN)

    def reviewed(self, plan: Tuning, survey: Array, now: int) -> Tuning:
        motion = Motion.read(survey, plan.rho)
        is_shock = self.lossy and rules.is_shock(plan, motion)
        return self._watch(rules.recover(plan) if is_shock else self._revise(plan, motion), now)

    def _pooling(self, q: Number) -> Number:
        """The iterations that cover half a horizon of averaging and a whole one of maxima."""
        return -(-(self.horizon + max(1, self.horizon // 2)) // q)

    def _watch(self, plan: Tuning, now: int) -> Tuning:
        watched = max(3, self.horizon // (2 * plan.q)) if plan.opened == plan.iterations else 1
        pause = self.horizon if plan.restarted == plan.iterations > 0 else 0
        iterations = plan.iterations + watched + self._pooling(plan.q)
        return plan._replace(ends=now + pause + watched * plan.q, iterations=iterations)

    def _revise(self, plan: Tuning, measured: Motion) -> Tuning:
        motion = rules.undiluted(measured)
        if rules.is_noise(motion):
            return plan
        plan = rules.last_resort(plan, motion)
        symptoms = rules.diagnose(plan, measured)
        if plan.last_resort > 0:
            plan = plan._replace(q=self.q or plan.last_resort)
            # Going to the mean of its iterates takes ADMM no further from the answer, so restarts can stay.
            return rules.restart(rules.open_window(plan, symptoms), motion, symptoms) if symptoms.circling else plan
        if self.accelerated:
            # The leaps find the centre of a circle sooner than a restart would.
            symptoms = symptoms._replace(circling=False)
        if self.q is None and rules.is_unstable(plan, motion, symptoms):
            plan = rules.stabilise(plan, motion, self.horizon)
        elif self.q is None:
            plan = rules.match_mixing(plan, motion, symptoms, self.horizon)
        if not rules.is_window_over(plan, symptoms, self.accelerated):
            return plan
        change = rules.balancing(motion, symptoms, plan.trend)
        plan = rules.open_window(plan, symptoms)
        if self.q is None:
            plan = rules.unpin(plan, motion, symptoms, self.horizon)
        if self.rho is None:
            plan = rules.climb(plan, symptoms, change)
        return rules.restart(plan, motion, symptoms) if symptoms.circling else plan
