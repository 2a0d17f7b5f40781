"""Many variables tied by few linear rows: Newton steps on the rows' multipliers, with no size × size matrix."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import daqp
import numpy as np

from ...base.arrays import Array
from ...base.errors import RunError
from ..parts.checks import Numbers
from ..parts.costs import LeastSquares
from ..parts.matrices import Matrix, dense
from ..parts.scaling import natural_lengths
from .base import EmptySet, Inaccurate, Solver, Task, Unbounded, all_finite, lowest_on_box, settle
from .separable import SeparableSolver

_TOLERANCE = 1e-11
_ROUNDS = 300
_STEPS = 40


class TyingRows(NamedTuple):
    """Rows whose multipliers satisfy y = v + (Ax − b)/give, clipped at 0 if `signed`. A constraint has no give."""

    A: Array
    b: Array
    signed: Numbers
    v: Array
    give: Array


def _rows(A: Matrix, b: Array, signed: Numbers, v: Numbers = 0.0, give: Numbers = 0.0) -> TyingRows:
    return TyingRows(dense(A), b, np.full(len(b), signed), np.full(len(b), v), np.full(len(b), give))


def _stack(parts: list[TyingRows]) -> TyingRows:
    return TyingRows(*(np.concatenate(field) for field in zip(*parts, strict=True)))


class WideSolver(Solver):
    """The proximal method of multipliers, for a separable cost with least squares and linear constraints."""

    __slots__ = ("_lengths", "_rows", "_separable")

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        objective = copy(task.objective)
        objective.curved = tuple(term for term in objective.curved if term.separable)
        self._separable = SeparableSolver(task._replace(objective=objective, constraints=()), WideSolver)
        parts = [_rows(task.coupling[:0], task.target[:0], False)]
        parts += [_rows(t.A, t.b, False, give=1.0) for t in task.objective.curved if isinstance(t, LeastSquares)]
        for constraint in task.constraints:
            sign = -1.0 if constraint.cone == "nonnegative" else 1.0
            parts.append(_rows(sign * constraint.A, sign * constraint.b, constraint.cone != "zero"))
        self._rows = _stack(parts)
        width = task.upper - task.lower
        self._lengths = np.minimum(
            natural_lengths(objective, task.lower, task.upper, [self._rows[:2], (task.coupling, task.target)]),
            np.where(width > 0, width, np.inf),
        )

    def minimize(self, linear: Array, curvature: Numbers) -> Array:
        if not all_finite(linear, curvature):
            return np.full(len(linear), np.nan)
        try:
            return self._solve(self._rows, linear, curvature)[0]
        except Inaccurate as miss:
            raise miss.recast(lambda pair: pair[0]) from None

    def prox_price(self, v: Array, r: Numbers) -> tuple[Array, Array]:
        task = self.task
        if not all_finite(v, r):
            return np.full(len(task.lower), np.nan), np.full(len(v), np.nan)
        rows = _stack([self._rows, _rows(task.coupling, task.target, task.inequality, v, 1.0 / r)])
        try:
            x, y = self._solve(rows, np.zeros(len(task.lower)), 0.0)
        except Inaccurate as miss:
            raise miss.recast(lambda pair: (pair[0], pair[1][-len(v) :])) from None
        return x, y[-len(v) :]

    def lowest(self, direction: Array, lower: Array, upper: Array) -> float:
        rows, on_box = self._rows, lowest_on_box(direction, lower, upper)
        try:
            y = WideSolver(self.task._replace(lower=lower, upper=upper))._solve(rows, direction, 0.0)[1]
        except RunError:
            return on_box
        bound, paid = lowest_on_box(direction + y @ rows.A, lower, upper), float(y @ rows.b)
        return max(on_box, bound - paid - _TOLERANCE * (abs(bound) + abs(paid)))

    def _solve(self, rows: TyingRows, linear: Array, curvature: Numbers) -> tuple[Array, Array]:
        task, objective, lengths = self.task, self._separable.task.objective, self._lengths
        magnitudes, hard, bend = np.abs(rows.A), rows.give == 0, objective.hessian + curvature
        x, y = np.clip(0.0, task.lower, task.upper), np.zeros(len(rows.b))
        weakness, best, least = 1.0, (x, y), np.inf
        for _ in range(_ROUNDS):
            slopes = np.abs(objective.linear + linear) + objective.l1 + np.abs(y) @ magnitudes + bend * np.abs(x)
            sizes = np.maximum(lengths, np.abs(x))
            if objective.curved:
                slopes += np.abs(objective.gradient(np.clip(x + 0.1 * sizes, task.lower, task.upper)))
            slopes = np.where(slopes > 0, slopes, float((slopes * sizes).max() or 1.0) * 1e-3 / sizes)
            # Flat coordinates are pulled to the last x, ever more weakly, and constraints yield to the last y.
            pull = weakness * slopes / sizes
            pull *= bend < pull
            give = np.where(hard, 1e-10 * (magnitudes**2 @ (1 / (bend + slopes / sizes))) + 1e-200, rows.give)
            eased = rows._replace(v=np.where(hard, y, rows.v), give=give)
            new, y = self._ascend(eased, magnitudes, linear - pull * x, curvature + pull, y)
            excess = rows.A @ new - rows.b - rows.give * (y - rows.v)
            terms = (
                magnitudes @ (np.abs(new) + 1e-3 * lengths) + np.abs(rows.b) + rows.give * (np.abs(y) + np.abs(rows.v))
            )
            breach = (np.where(rows.signed & (y == 0), excess, np.abs(excess)) / (terms + 1e-300)).max(initial=0.0)
            feasible, error = breach <= _TOLERANCE, float(np.maximum(breach, (pull * np.abs(new - x) / slopes).max()))
            if error <= _TOLERANCE:
                return new, y
            if error < least:
                best, least = (new, y), error
            if not feasible and _proves_empty(task, rows, y * hard):
                raise EmptySet
            if (np.abs(new) > 1e20 * lengths)[bend == 0].any():
                raise Unbounded
            x, weakness = new, max(weakness / 10, 1e-10) if feasible or weakness > 1e-3 else 30 * weakness
        raise Inaccurate(best=best, error=least)

    def _ascend(
        self, rows: TyingRows, magnitudes: Array, linear: Array, curvature: Array, y: Array
    ) -> tuple[Array, Array]:
        """Climb the dual function, which is smooth now that the cost is strongly convex. The caller judges the end."""
        task = self._separable.task

        def respond(y: Array) -> tuple[Array, Array]:
            x = settle(self._separable.minimize, linear + y @ rows.A, curvature)
            return x, rows.A @ x - rows.b - rows.give * (y - rows.v)

        x, ascent = respond(y)
        for _ in range(_STEPS):
            free = (task.lower < x) & (x < task.upper) & ((x != 0) | (task.objective.l1 == 0))
            yields = free / (task.objective.curvature(x) + curvature)
            slopes = np.abs(linear) + np.abs(y) @ magnitudes
            limit = 1e-14 * (np.abs(rows.b) + rows.give * (np.abs(y) + np.abs(rows.v)))
            limit += magnitudes @ (1e-14 * np.abs(x) + 4e-16 * yields * slopes)
            step = _newton_step((rows.A * yields) @ rows.A.T + np.diag(rows.give), ascent, y, rows.signed)
            if (np.where(rows.signed & (y == 0), ascent, np.abs(ascent)) <= limit).all():
                # Flat coordinates magnify the rounding of y, so the last step is applied to x directly.
                if (np.abs(step) @ magnitudes <= 1e-12 * slopes)[free].all():
                    return np.clip(x - yields * (step @ rows.A), task.lower, task.upper), y + step
                return x, y
            y, x, ascent = _line_search(respond, y, step, float(ascent @ step))
        return x, y


def _newton_step(hessian: Array, ascent: Array, y: Array, signed: Numbers) -> Array:
    unit = hessian.diagonal() ** -0.5
    reach = float(np.abs(ascent * unit * ~(signed & (y == 0) & (ascent < 0))).max())
    if not reach:
        return np.zeros(len(y))
    scaled = hessian * unit * unit[:, None] + 1e-9 * np.eye(len(y))  # daqp refuses smaller pivots
    lower, far = np.where(signed, -y / unit / reach, -1e30), np.full(len(y), 1e30)
    step, _, flag, info = daqp.solve(
        scaled, -ascent * unit / reach, np.zeros((0, len(y))), far, lower, primal_tol=1e-13, eps_prox=0
    )
    step = step * unit * reach if flag == 1 else ascent * unit**2
    return np.where(signed & ((step < -y) | ((flag == 1) & (info["lam"] < 0))), -y, step)


def _line_search(
    respond: Callable[[Array], tuple[Array, Array]], y: Array, step: Array, rate: float
) -> tuple[Array, Array, Array]:
    """The whole step, or else a share of it at which the dual function has nearly stopped rising."""
    low, high, at_low, at_high, share = 0.0, 1.0, rate, 0.0, 1.0
    for iteration in range(200):
        x, ascent = respond(y + share * step)
        here = float(ascent @ step)
        if abs(here) <= 0.01 * rate or (here > 0 and share == 1) or high - low <= 1e-15 * high:
            break
        if here > 0:
            low, at_low = share, here
        else:
            high, at_high = share, here
        halfway = high / 100 if low == 0 else (low * high) ** 0.5
        share = halfway if iteration % 2 else low + (high - low) * at_low / (at_low - at_high)
    return y + share * step, x, ascent


def _proves_empty(task: Task, rows: TyingRows, y: Array) -> bool:
    paid = float(y @ rows.b)
    return lowest_on_box(y @ rows.A, task.lower, task.upper) > paid + 1e-9 * float(np.abs(y) @ np.abs(rows.b))
