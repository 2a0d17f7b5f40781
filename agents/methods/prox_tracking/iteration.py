"""The local step of prox-tracking, which is the same however the agents mix."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ....base.arrays import NOTHING, Array
from ....base.last_axis import join
from ....base.stacks import Condition, anyone, per_agent, require_alone, where
from ....problems.local.noise import without_traces
from ....problems.local.stack import QuadraticStack, has_conic_terms, takes_hints
from ....problems.local.substitution import Coordinates, MetricProx
from ....problems.solvers.base import Hint, Unbounded, hinted
from ..base import Estimate
from .acceleration import AndersonStep, Solve
from .motion import ONE, Window, halves, squared_lengths
from .views import View, conic_cost_of, held_near, view_of

if TYPE_CHECKING:
    from ....problems.local.problem import LocalProblem

PLAIN = Coordinates()
_FAR = 1e-4
"""While an agent's steps are so long beside its point, a rough solve will do: that leaves noise of about 1e-6."""


class Iterate(NamedTuple):
    """The last local solve. A point is w followed by t; `point` differs from `solved` only after a restart."""

    x: Array
    solved: Array
    point: Array
    before: Array
    mixed: Array
    window: Window
    exact: bool
    conic_cost: float = math.inf
    """At x, or inf if it is not known. It saves a report a solve, and a restarted agent must report the same."""

    @property
    def step(self) -> Array:
        return self.solved - self.before


def iterate_at(x: Array, w: Array, t: Array) -> Iterate:
    point = join(w, t)
    return Iterate(x, point, point, point, w, Window.at(point), exact=False)


def plain_step(last: Iterate, mixed: Array, rho: Array, local: LocalProblem, coordinates: Coordinates) -> Iterate:
    x, point, conic = _solved(mixed + rho * halves(last.point)[1], rho, last, local, coordinates)
    return Iterate(x, point, point, last.point, mixed, last.window.add(point), True, conic)


def leap_step(last: Iterate, leap: AndersonStep, rho: Array, local: LocalProblem, coordinates: Coordinates) -> Iterate:
    x, point, conic = _solved(leap.v, rho, last, local, coordinates)
    # A point counts only once it has been kept, so the window is one iteration behind.
    window = last.window.add(last.point) if leap.kept else last.window
    return Iterate(x, point, point, last.point, leap.centre, window, True, conic)


def _solved(
    v: Array, rho: Array, last: Iterate, local: LocalProblem, coordinates: Coordinates
) -> tuple[Array, Array, float]:
    """x, the point with t ∈ T(w) and w + ρt = v, and the cost of the conic terms."""
    solver: Any = local if coordinates is PLAIN or coordinates.plain else view_of(local, coordinates)
    try:
        if anyone(wanted := takes_hints(local)):
            x, w = per_agent(local, _hinted_step, solver, v, rho, last.x, last.exact, wanted & _is_far(last, rho))
        else:
            x, w = _step(solver, v, rho, local.form)
    except Unbounded:
        if local.form == "consensus":
            raise
        require_alone(local)
        solver = held_near(local, coordinates, last.x if last.exact else solver.start())
        x, w = solver.prox_price(v, rho)
    conic = per_agent(local, conic_cost_of, solver, x) if has_conic_terms(local) else math.inf
    return x, join(w, (v - w) / rho), conic


def _is_far(last: Iterate, rho: Array) -> Condition:
    step, size = squared_lengths(last.step, last.solved, rho, ONE)
    return step >= _FAR**2 * size


def _step(view: Any, v: Array, rho: Array, form: str) -> tuple[Array, Array]:
    """x and w"""
    if form == "coupled":
        return view.prox_price(v, rho)  # type: ignore[no-any-return]
    return (x := view.prox(v, rho)), x


def _hinted_step(view: View, v: Array, rho: Array, x: Array, is_solved: bool, is_far: bool) -> tuple[Array, Array]:
    """Until an x has been solved for, it is no guide, and is not in the view's coordinates."""
    near, form = (view.coordinates.point_to_user(x), "consensus") if isinstance(view, MetricProx) else (x, view.form)
    return hinted(Hint(near if is_solved else NOTHING, is_far), _step, view, v, rho, form)


def last_solve(last: Iterate, rho: Array, weights: Array) -> Solve:
    return Solve(*halves(last.point), last.mixed, rho, weights)


def estimate_of(
    last: Iterate, coordinates: Coordinates, local: LocalProblem, extras: dict[str, float], tuning: Array
) -> Estimate:
    (w, t), x = halves(last.solved), last.x
    if not coordinates.plain:
        x = where(last.exact, np.clip(coordinates.point_to_user(x), local.lower, local.upper), x)
    if not isinstance(local, QuadraticStack):
        x = per_agent(local, without_traces, local, x)
    price, slope = (None, coordinates.slope_to_user(t)) if local.form == "consensus" else (w, None)
    return Estimate(x, price, slope, last.exact, extras=extras, _tuning=tuning, _conic_cost=last.conic_cost)
