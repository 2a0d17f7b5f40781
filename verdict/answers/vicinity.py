"""An agent's problem as seen from a candidate x: its lengths, what is at stake, and how far x breaks the set."""

from functools import cached_property

import numpy as np

from ...base.arrays import RESOLUTION, Array
from ...problems.local import basis, costing
from ...problems.local.data_rows import is_separable
from ...problems.local.problem import LocalProblem, conic_cost, outside_domains, restated
from ...problems.local.substitution import Coordinates, can_substitute, substitute
from ...problems.parts import exact, matrices
from ...problems.parts.cones import LINEAR_CONES, Constraint
from ...problems.parts.costs import Linear, PiecewiseLinear, Quadratic
from .lengths import OUT_OF_REACH, derivatives, furthest, scale_at

# The solvers square the condition number, and want twelve digits.
_MOST_CONDITION = 1e3
_MOST_EXACT = 100_000


class Vicinity:
    """`travelled` is the largest that each coordinate has been, which unmasks a bound that is a mere big number."""

    def __init__(self, local: LocalProblem, x: Array, travelled: Array) -> None:
        self.local, self.x, self.travelled = local, x, travelled
        self.gradient, self.curvature = derivatives(local, x)
        self.lengths, self._near, self.reach = scale_at(local, x, travelled, self.gradient, self.curvature)
        self.stride = np.nan_to_num(self.lengths)
        self.slopes: Array = np.abs(self.gradient) + local.objective.l1
        for piece in local.objective.pieces:
            self.slopes += matrices.largest(piece.A, 0)

    @property
    def roundings(self) -> Array:
        """How much the cost can change when each variable does so in its last digits. One that is fixed does not."""
        steps = RESOLUTION * np.abs(self.x) * (self.local.lower < self.local.upper)
        return np.asarray(steps * (self.slopes + self.curvature * steps / 2))

    @cached_property
    def stake(self) -> float:
        """The size of the cost, without what a constant or the origin adds to it."""
        local = self.local
        measured = (Linear, Quadratic, PiecewiseLinear, *map(type, local.objective.conic))
        others = [term.value(self.x) for term in local.cost if not isinstance(term, measured)]
        if local.objective.conic:
            others.append(self.conic_stake())
        return float(self.slopes @ self.stride) + sum(map(abs, others))

    def conic_stake(self) -> float:
        return conic_cost(self.view, self.coordinates.point_from_user(self.x))

    def value(self) -> tuple[float, float]:
        """The cost at x, and the size of its terms."""
        local, x = self.local, self.x
        if self.coordinates.plain or not local.objective.conic:
            return costing.value(local, x)
        # A conic term is solved for, which is accurate only near the origin. Substituting has dropped a constant.
        origin, total = self.coordinates.origin, conic_cost(self.view, self.coordinates.point_from_user(x))
        for term in local.objective.conic:
            total += exact.quadratic(term.P, term.q, term.r, np.append(origin, np.zeros(term.auxiliary)))
        plain, size = costing.value(local, x, conic=False)
        return plain + total, size + abs(total) + float(self.slopes @ np.abs(x))

    @cached_property
    def coordinates(self) -> Coordinates:
        """Those in which the solvers are accurate around x."""
        local = self.local
        if (local.size == 1 and not local.objective.conic) or not can_substitute(local, rotate=False):
            return Coordinates()
        if 1 < local.size <= basis.MOST_ROTATED and not is_separable(local) and can_substitute(local, rotate=True):
            fit = basis.own_fit(self._without_big_numbers())
            if fit.condition > _MOST_CONDITION:
                # Not x itself, or the constraints that hold it would seem to mark a length of nearly 0.
                axes = fit.coordinates.axes
                spans = np.fmax.reduce(np.abs(axes) / np.where(self.lengths > 0, self.lengths, np.nan)[:, None])
                return Coordinates(self.x + axes @ (np.cos(np.arange(local.size) + 1.0) / np.fmax(spans, 1.0)), axes)
        return Coordinates(
            basis.far_origin(self.x, np.where(self._near > 0, self._near, np.abs(self.x) / OUT_OF_REACH))
        )

    def _without_big_numbers(self) -> LocalProblem:
        local, far = self.local, furthest(self.travelled)
        lower = np.where(self.x - local.lower > far, -np.inf, local.lower)
        return restated(local, lower=lower, upper=np.where(local.upper - self.x > far, np.inf, local.upper))

    @cached_property
    def view(self) -> LocalProblem:
        return substitute(self.local, self.coordinates)

    def cost_change(self, point: Array) -> float:
        """From x to the point, or to the nearest one at which the cost is defined."""
        x, y = (self.coordinates.point_from_user(each) for each in (self.x, self._in_box(point)))
        change = costing.change(self.view, x, y)[0]
        return change if np.isfinite(change) else costing.change(self.view, x, self.view.project(y))[0]

    def violation(self, point: Array, allowed: Array, share: float = 0.0) -> float:
        """How far a point is outside the set, where 1 is as much as moving each coordinate by `allowed` can cause.

        An auxiliary variable may also be off by this `share` of its size.
        """
        local = self.local
        allowed = allowed + 1e-300
        found = [0.0, float((np.abs(point - self._in_box(point)) / allowed).max())]
        found += [_breach(each, point, allowed) for each in (*local.constraints, *local.shared_constraints)]
        if local.objective.conic:
            found.append(self.outside_conic_terms(point, allowed, share))
        return float(np.max(found))

    def outside_conic_terms(self, point: Array, allowed: Array, share: float) -> float:
        y = self.coordinates.point_from_user(point)
        outside = outside_domains(self.view, y) - 1e-9 * np.abs(y).max()
        move = Coordinates(axes=np.abs(self.coordinates.axes)).point_to_user(np.maximum(outside, 0.0))
        return float((move / allowed).max())

    def _in_box(self, point: Array) -> Array:
        return np.minimum(np.maximum(point, self.local.lower), self.local.upper)


def _breach(constraint: Constraint, x: Array, allowed: Array) -> float:
    A, b = constraint.A, constraint.b
    excess = np.abs(constraint.project_polar(exact.residual(A, x, b) if A.size < _MOST_EXACT else A @ x - b))
    scale = abs(constraint.A) @ allowed + 1e-300
    if constraint.cone not in LINEAR_CONES:
        scale = scale.max() + RESOLUTION * np.abs(constraint.b).max()
    return float((excess / scale).max())
