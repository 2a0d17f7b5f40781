"""Answers by arithmetic, where the method has left a point of the agent's lifted program and its multipliers.

None of that is trusted. The multipliers must lie in their cones, and whatever they leave of the cost's slope is charged
to the box. Weak duality then gives a least value with no solve.
"""

import math
from functools import cached_property

import numpy as np

from ...base.arrays import EPSILON, RESOLUTION, Array
from ...problems.local import costing
from ...problems.local.lifted import KINDS, Solution
from ...problems.local.problem import LocalProblem
from ...problems.parts import exact, matrices
from ...problems.parts.cones import LINEAR_CONES, Cone, triangle_map, triangle_side
from ...problems.parts.conic_form import ConicForm
from ...problems.solvers.sizes import CURVED_ACCURACY, SPARSE_ACCURACY
from .least_value import Drop
from .lengths import through_rows
from .relaxation import cost_at_least
from .vicinity import Vicinity

_NEXT_TO, _VANISHED = 1e-6, 1e-3


class SolvedVicinity(Vicinity):
    """The auxiliary variables stay as the method left them, so a conic term needs no solve at x or next to it."""

    def __init__(self, local: LocalProblem, x: Array, travelled: Array, solution: Solution) -> None:
        super().__init__(local, x, travelled)
        self._solution, lifted = solution, solution.program
        self._y = np.append(x, solution.y[local.size :])
        self.lengths = self._without_active_limits()
        self.stride = np.nan_to_num(self.lengths)
        self._far: dict[bytes, float | None] = {}
        self._is_sound = bool(np.isfinite(self._y).all()) and all(
            _inside(lifted.cones[kind], vector[lifted.rows_of(kind)], dual)
            for kind in KINDS[1:]
            if lifted.cones[kind]
            for dual, vector in enumerate((solution.slacks, solution.multipliers))
        )

    def _without_active_limits(self) -> Array:
        """An interior point never quite reaches a limit that holds it, and what is left of the way is no length.

        At 0 the coordinate's own past shows that. Elsewhere its weight does, as nothing is at stake over that distance.
        """
        lifted, short = self._solution.program, _NEXT_TO * self.travelled
        forces = lifted.A.sizes.transposed.times(np.abs(self._solution.multipliers), len(self._y))[: len(self.x)]
        stakes = (forces + self.slopes) * self.stride
        held = (self.lengths <= short) & (stakes < _NEXT_TO * stakes.max()) & (forces > 0)
        vanished = np.fmax(np.abs(self.x), self.lengths) <= _VANISHED * self.travelled
        return np.where(vanished, self.travelled / 10, np.where(held, np.nan, self.lengths))

    def _conic_points(self, x: Array) -> list[tuple[ConicForm, Array]]:
        return [(term, np.append(x, self._y[places])) for term, places in self._solution.program.conic]

    def conic_stake(self) -> float:
        steps = [np.append(self.stride, np.abs(self._y[places])) for _, places in self._solution.program.conic]
        slopes = [np.abs(exact.slope(term.P, term.q, y)) for term, y in self._conic_points(self.x)]
        return float(sum(map(np.dot, slopes, steps)))

    def value(self) -> tuple[float, float]:
        return self._value_at(self.x) if self._is_sound else (math.nan, math.nan)

    def _value_at(self, x: Array) -> tuple[float, float]:
        total, size = costing.value(self.local, x, conic=False)
        for term, y in self._conic_points(x):
            value = exact.quadratic(term.P, term.q, term.r, y)
            total, size = total + value, size + abs(value) + float(np.abs(term.q) @ np.abs(y))
        return total, size

    def _is_next_to(self, point: Array) -> bool:
        return bool((np.abs(point - self.x) <= _NEXT_TO * np.fmax(self.lengths, np.abs(self.x))).all())

    def cost_change(self, point: Array) -> float:
        if not self.local.objective.conic:
            return super().cost_change(point)
        if self._is_next_to(point):
            return self._value_at(point)[0] - self._value_at(self.x)[0]
        if (conic := self._conic_cost(point)) is None:
            return super().cost_change(point)
        return costing.value(self.local, self._in_box(point), conic=False)[0] + conic - self._value_at(self.x)[0]

    def least_change(self, point: Array) -> float | None:
        """A lower bound on `cost_change`, where that is far quicker."""
        lifted = self._solution.program
        if not lifted.cones["psd_triangle"] or (cost := cost_at_least(self._solution, point)) is None:
            return None
        return cost - lifted.cost(self._y)

    def _conic_cost(self, point: Array) -> float | None:
        """Away from x it takes a solve, but no exact one: a point there can only refute x."""
        from ...problems.solvers.interior import rough_value

        if point.tobytes() not in self._far:
            values = [rough_value(term, self._in_box(point)) for term in self.local.objective.conic]
            self._far[point.tobytes()] = None if None in values else sum(filter(None, values))
        return self._far[point.tobytes()]

    def outside_conic_terms(self, point: Array, allowed: Array, share: float) -> float:
        if not self._is_next_to(point):
            if (cost := self._conic_cost(point)) is None:
                return super().outside_conic_terms(point, allowed, share)
            return 0.0 if cost < math.inf else math.inf
        lifted, y = self._solution.program, np.append(point, self._y[len(point) :])
        scale = lifted.A.sizes.times(self._extended(allowed, max(share, RESOLUTION)), len(lifted.b))
        for kind in KINDS[2:]:
            if counts := [cone.rows for cone in lifted.cones[kind]]:
                rows = lifted.rows_of(kind)
                scale[rows] = np.repeat(np.maximum.reduceat(scale[rows], np.cumsum(counts) - counts), counts)
        breaches = self._excess(y) / (scale + RESOLUTION * np.abs(lifted.b) + 1e-300)
        return float(breaches[lifted.conic_rows].max(initial=0.0))

    def _excess(self, y: Array) -> Array:
        """By how much each row misses its cone, at most. For a curved cone, the method's slack is a point in it."""
        lifted = self._solution.program
        slack, rows = lifted.b - lifted.A.times(y, len(lifted.b)), lifted.rows_of("nonnegative")
        excess = np.abs(slack - self._solution.slacks)
        excess[: rows.start], excess[rows] = np.abs(slack[: rows.start]), np.maximum(-slack[rows], 0.0)
        return excess

    def _extended(self, steps: Array, share: float) -> Array:
        """With steps for the auxiliary variables too: this share of their size, and as far as x moves their rows."""
        lifted, size = self._solution.program, len(steps)
        own = share * np.abs(self._y[size:])
        if not own.size:
            return steps
        spans = lifted.A.sizes.times(np.append(steps, own), len(lifted.b)) + share * np.abs(lifted.b)
        return np.fmax(through_rows(np.append(steps, own * np.nan), self._matrix, spans), np.append(steps, own))

    @cached_property
    def _matrix(self) -> matrices.Matrix:
        lifted = self._solution.program
        return matrices.from_entries((len(lifted.b), len(lifted.q)), *lifted.A)

    @cached_property
    def _duality(self) -> tuple[Array, Array, Drop]:
        """The Lagrangian's slope at the point and the size of its terms, and how far it lies below the cost there."""
        lifted, y, z = self._solution.program, self._y, self._solution.multipliers
        (width, height), sizes = (len(y), len(z)), np.abs(y)
        bend = lifted.P.times(y, width)
        slope = bend + lifted.q + lifted.A.transposed.times(z, width)
        terms = (
            lifted.P.sizes.times(sizes, width) + np.abs(lifted.q) + lifted.A.sizes.transposed.times(np.abs(z), width)
        )
        # What stands in for a cost term may lie on either side of it.
        costs = [costing.term_value(term, self.x) for term in lifted.restated]
        stand_ins = float(((bend / 2 + lifted.q) * y)[lifted.stand_ins].sum())
        depth = z @ (lifted.b - lifted.A.times(y, height)) + sum(cost for cost, _ in costs) - stand_ins
        rounded = terms @ sizes + np.abs(z) @ np.abs(lifted.b) + sum(size for _, size in costs)
        return slope, terms, Drop(float(depth), float(4 * EPSILON * rounded + np.abs(z) @ self._excess(y)))

    @cached_property
    def _bends(self) -> Array:
        """The curvature of each variable whose cost is apart from the others', and 0 for the rest."""
        (rows, columns, values), width = self._solution.program.P, len(self._y)
        return np.where(np.bincount(rows, rows != columns, width) > 0, 0.0, np.bincount(rows, values, width))

    def suffices(self, linear: Array, radii: Array, width: float) -> bool:
        """Whether `least_value` will do in place of a solve.

        A box is measured along the coordinates, so it says too little of data whose long valleys run across them.
        """
        local = self.local
        is_plain = not (local.constraints or local.shared_constraints or local.objective.conic)
        # In a consensus the coordinator searches along valleys, which costs a conic term far less than a least value.
        if local.form == "consensus" and local.objective.conic:
            return True
        return self.least_value(linear, radii, width).radius == math.inf or not (is_plain or self.coordinates.axes.size)

    def least_value(self, linear: Array, radii: Array, width: float) -> Drop:
        """Within `width` times the radii, if the whole set gives a much poorer bound."""
        curved = any(self._solution.program.cones[kind] for kind in KINDS[2:])
        width = min(width, 1e-7 / (CURVED_ACCURACY if curved else SPARSE_ACCURACY))
        (slope, terms, base), local, spare = self._duality, self.local, np.zeros(len(self._y) - len(linear))
        slope = slope + np.append(linear, spare)
        force = np.where(np.abs(slope) > RESOLUTION * (terms + np.append(np.abs(linear), spare)), np.abs(slope), 0.0)
        room = np.append(np.where(slope[: local.size] > 0, self.x - local.lower, local.upper - self.x), spare + np.inf)
        whole = np.where(force > 0, np.fmin(force * room, force**2 / (2 * self._bends)), 0.0)
        # A variable of little weight has a radius far beyond its length, and the auxiliary ones need not follow that.
        near = np.fmin(radii, np.where(self.lengths > 0, self.lengths, np.nan)) if spare.size else radii
        boxed = np.minimum(whole, force * width * np.append(radii, self._extended(near, 1.0)[local.size :]))
        doubt = base.doubt + RESOLUTION * float(np.abs(linear) @ np.abs(self.x))
        if whole.sum() <= 2 * boxed.sum() + abs(base.depth):
            return Drop(base.depth + float(whole.sum()), doubt)
        return Drop(base.depth + float(boxed.sum()), doubt, width * float(near.min()))


def _inside(cones: list[Cone], v: Array, dual: int) -> bool:
    """Whether v lies in these cones, which are of one kind, or in their duals; but for rounding."""
    kind, counts = cones[0].kind, [cone.rows for cone in cones]
    if kind in LINEAR_CONES:
        return bool((v >= 0).all())
    firsts, more = np.cumsum(counts) - counts, 1 + 4 * RESOLUTION
    if kind == "soc":
        squares = v**2
        squares[firsts] = 0.0
        return bool((more * v[firsts] >= np.sqrt(np.add.reduceat(squares, firsts))).all())
    if kind == "psd_triangle":
        return all(_is_semidefinite(triangle) for triangle in np.split(v, firsts[1:]))
    a, b, c = v.reshape(-1, 3).T
    if kind == "exp":
        a, b = (a - b, -a) if dual else (a, b)
        return bool(((b > 0) & (a - RESOLUTION * np.abs(a) <= b * np.log(more * c / b))).all())
    alpha = np.array([cone.exponent for cone in cones])
    a, b = (a / alpha, b / (1 - alpha)) if dual else (a, b)
    return bool((more * a**alpha * b ** (1 - alpha) >= np.abs(c)).all())


def _is_semidefinite(triangle: Array) -> bool:
    side = triangle_side(len(triangle))
    spectrum = np.linalg.eigvalsh((triangle @ triangle_map(side)).reshape(side, side))
    return bool(spectrum[0] >= -RESOLUTION * spectrum[-1])
