"""prox-tracking over exact sums: an iteration takes one, and the root tunes and accelerates for all.

The means of w and t are found anew in each sum. So nothing has to be conserved, and any start is sound.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ....base.arrays import NOTHING, Array
from ....base.last_axis import join
from ....problems.local.problem import LocalProblem
from ....problems.local.substitution import Coordinates
from ...sums.parts import Part
from ...sums.summand import Sum, Summing
from ..base import Estimate
from . import acceleration, warm
from .acceleration import AndersonMemory, Leap, Solve
from .adaptation import Tuner
from .iteration import PLAIN, Iterate, estimate_of, iterate_at, last_solve, leap_step, plain_step
from .motion import FIGURES, ONE, Window, add_peaks, halves, open_survey
from .own_rows import OwnRows
from .summed_passes import preconditioned
from .tuning import NUMBERS, Tuning, typical
from .views import handed_over


class State(NamedTuple):
    """Its vectors have the rows that the agent holds."""

    last: Iterate
    plan: Tuning
    typical_rho: float
    """Over all rows."""
    iterations: int = 0
    coordinates: Coordinates = PLAIN
    counts: Array = NOTHING
    """How many agents touch each row."""
    handed: Array = NOTHING
    """The part of Σt that the agents gave up when they moved their origins."""
    memory: AndersonMemory = AndersonMemory()


class Summed:
    def __init__(self, local: LocalProblem, is_root: bool, tuner: Tuner, preconditions: bool) -> None:
        self._local, self._rows = local, OwnRows(local, is_root)
        self._tuner, self._preconditions = tuner, preconditions

    def start(self) -> State:
        rho = self._tuner.rho or 1.0
        return State(iterate_at(*self._first_point(PLAIN)), self._tuner.first(np.full(self._rows.count, rho), 0), rho)

    def step(self, state: State) -> Summing[State]:
        after = yield from (self._iterate(state) if state.iterations else self._set_off(state))
        if self._rows.weights is not ONE:
            # Where the root has no part, nothing would hold its t.
            point = after.last.point * join(np.ones(self._rows.count), self._rows.weights)
            after = after._replace(last=after.last._replace(point=point))
        return after._replace(iterations=state.iterations + 1)

    def estimate(self, state: State) -> Estimate:
        """An agent knows the prices of its own rows only, and gives 0 for the others."""
        rows, plan = self._rows, state.plan
        rho = rows.widened(plan.rho, state.typical_rho) if state.iterations else plan.rho
        tuning = warm.packed(plan._replace(rho=rho), warm.is_rotated(self._local, state.coordinates))
        solved = join(*(rows.widened(half, 0.0) for half in halves(state.last.solved)))
        extras = {"rho": state.typical_rho, "q": 1.0}
        return estimate_of(state.last._replace(solved=solved), state.coordinates, self._local, extras, tuning)

    # The first iteration.

    def _first_point(self, coordinates: Coordinates) -> tuple[Array, Array, Array]:
        local, held = self._local, self._rows.held
        x, w, t = warm.first_point(local, coordinates, ONE, evened=False)
        return x, w[held], t[held]

    def _set_off(self, state: State) -> Summing[State]:
        """w and ρ are the means over the agents that have any from the stage before."""
        local, rows = self._local, self._rows
        coordinates, suggested = PLAIN, state.plan.rho
        if self._preconditions:
            coordinates, suggested = yield from preconditioned(local, rows)
        (x, w, t), ones = self._first_point(coordinates), np.ones(len(rows.held))
        handed = handed_over(local, coordinates)[rows.held] if local.form == "coupled" else 0 * ones
        is_warm, tuning = local._warm_start is not None, warm.last_tuning(local)
        if not (is_tuned := len(tuning) == 2 + rows.count):
            tuning = np.append([0.0, 0.0], np.ones(rows.count))
        columns = ones, handed, t, is_warm * ones, is_warm * w, is_tuned * ones, np.log(tuning[2:][rows.held])
        decide = partial(self._begin_for_all, suggested, warm.is_rotated(local, coordinates))
        reply = yield Sum(rows.part(np.array([is_tuned, tuning[1]], float), *columns), decide)
        counts, handed, mean_w, mean_t, rho = rows.heard(reply)
        last = plain_step(iterate_at(x, mean_w, t), mean_w - rho * mean_t, rho, rows.problem, coordinates)
        return State(last, *_read_plan(reply.sums, rho), coordinates=coordinates, counts=counts, handed=handed)

    def _begin_for_all(self, suggested: Array, rotated: bool, total: Part) -> Part:
        counts, handed, t, warm_counts, w, tuned_counts, logs = self._rows.totals(total)
        (tuned, were_rotated), tuning = total.sums, NOTHING
        if tuned:
            last_rho = np.where(tuned_counts > 0, np.exp(_mean(logs, tuned_counts)), suggested)
            tuning = np.append([1.0, were_rotated], last_rho)
        plan = self._tuner.first(suggested, 0, *warm.first_tuning(tuning, suggested, rotated))
        means = _mean(w, warm_counts), _mean(t + handed, counts)
        return self._rows.reply(_plan_figures(plan), counts, handed, *means, plan.rho)

    # The others.

    def _iterate(self, state: State) -> Summing[State]:
        rows, last, rho = self._rows, state.last, state.plan.rho
        solve, leaps = last_solve(last, rho, rows.weights), self._tuner.leaps(state.plan, rows.count)
        sums, columns = [np.zeros(FIGURES)], [solve.w, solve.t]
        if reviews := state.iterations >= state.plan.iterations:
            survey = open_survey(last.window, last.point, last.step, 1.0, rho, rows.weights)
            survey = add_peaks(survey, last.point, last.step, last.mixed, rho, rows.weights)
            sums, columns = [survey[-FIGURES:]], [*columns, *halves(survey[:-FIGURES])]
        if leaps:
            sums.append(acceleration.own_products(state.memory, solve))
        reply = yield Sum(rows.part(np.concatenate(sums), *columns), partial(self._decide_for_all, state, solve))
        mean_w, mean_t, *new_rho = rows.heard(reply)
        if leaps:
            radius, length = reply.sums[_PLAN_FIGURES : _PLAN_FIGURES + 2].tolist()
            leap = Leap(radius, length, reply.sums[_PLAN_FIGURES + 2 :])
            past = acceleration.remembered(state.memory, solve, mean_w, mean_t)
            step = acceleration.take(leap, past, solve, acceleration.depth_for(rows.count))
            last, memory = leap_step(last, step, rho, rows.problem, state.coordinates), step.memory
        else:
            last, memory = (
                plain_step(last, mean_w - rho * mean_t, rho, rows.problem, state.coordinates),
                AndersonMemory(),
            )
        state = state._replace(last=last, memory=memory)
        return _following(state, *_read_plan(reply.sums, new_rho[0])) if reviews else state

    def _decide_for_all(self, state: State, solve: Solve, total: Part) -> Part:
        w, t, *variances = self._rows.totals(total)
        plan, means = state.plan, (_mean(w, state.counts), _mean(t + state.handed, state.counts))
        if variances:
            plan = self._tuner.reviewed(plan, np.concatenate((*variances, total.sums[:FIGURES])), state.iterations)
        sums = [_plan_figures(plan)]
        if len(products := total.sums[FIGURES:]):
            past = acceleration.remembered(state.memory, solve, *means)
            leap = acceleration.choose(state.memory, past, solve, state.counts, products)
            sums.append(np.append([leap.radius, leap.length], leap.blend))
        return self._rows.reply(np.concatenate(sums), *means, *[plan.rho] * bool(variances))


_PLAN_FIGURES = NUMBERS + 1


def _plan_figures(plan: Tuning) -> Array:
    return np.append(plan.pack()[:NUMBERS], typical(plan.rho))


def _read_plan(figures: Array, rho: Array) -> tuple[Tuning, float]:
    return Tuning.unpack(np.append(figures[:NUMBERS], rho)), float(figures[NUMBERS])


def _mean(total: Array, counts: Array) -> Array:
    return np.asarray(total / np.maximum(counts, 1.0))


def _following(state: State, plan: Tuning, typical_rho: float) -> State:
    last = state.last
    if plan.restarted > state.plan.restarted:
        last = last._replace(point=last.window.mean())
    if plan.opened > state.plan.opened:
        last = last._replace(window=Window.at(last.point))
    return state._replace(last=last, plan=plan, typical_rho=typical_rho)
