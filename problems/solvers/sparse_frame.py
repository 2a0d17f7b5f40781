"""A sparse region as clarabel takes it, set up once for as long as only the linear term changes.

What is kept between calls follows from the arguments alone, never from earlier answers. So a replay is exact.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from ...base.arrays import Array
from ..parts import matrices
from ..parts.cones import Cone
from ..parts.matrices import Matrix
from ..parts.scaling import power_of_two
from .interior import clarabel_cone, clarabel_settings
from .region import TOLERANCE, Point, Region
from .sparse_polish import Polisher

QUICK, TIGHT, CAREFUL = 1e-9, 1e-11, 1e-13
"""What clarabel aims for. A quick answer need only show which rows hold."""
_WEIGHT_STEP = 16.0


class SparseSolution(NamedTuple):
    status: str
    point: Point
    error: float


class _Cost:
    """What follows from one Hessian, and the solvers that were set up for it divided by `weight`."""

    solver: Any
    polisher: Polisher

    def __init__(self, H: Matrix, centre: Array, units: Array) -> None:
        self.H, self.magnitudes, self.slope = H, abs(H), H @ centre
        self.scaled = matrices.scaled(H, units, units)
        self.bend = float(self.scaled.diagonal().max())
        self.flat = np.bincount(matrices.entries(H)[0], minlength=len(units)) != 1
        self.weight = 0.0


class SparseFrame:
    """b − Au lies in cones, with the box as the last rows, for u = (z − centre)/units."""

    def __init__(self, region: Region, units: Array, aim: float) -> None:
        self._region, self._units, self._aim = region, units, aim
        self._centre = region.clip(np.zeros(len(units)))
        self._cone_sizes = [cone.rows for cone in region.cones]
        self._cone_starts = np.cumsum([0, *self._cone_sizes])[:-1]
        self._transposed = region.A.T.tocsr()
        self._cost: _Cost | None = None
        pinned, height = region.lower == region.upper, len(region.b)
        sides = pinned, np.isfinite(region.upper) & ~pinned, np.isfinite(region.lower) & ~pinned
        self._bounded = np.concatenate([np.flatnonzero(side) for side in sides])
        self._bounds = np.concatenate([region.upper[pinned], region.upper[sides[1]], region.lower[sides[2]]])
        counts = [int(side.sum()) for side in sides]
        signs = np.repeat([1.0, -1.0, 1.0, 1.0, -1.0], [region.linear, height - region.linear, *counts])
        self._equal = np.repeat(
            [True, False, True, False], [region.equalities, height - region.equalities, counts[0], sum(counts[1:])]
        )
        cones = [Cone("zero", region.equalities), Cone("nonnegative", region.linear - region.equalities)]
        cones += [*region.cones, Cone("zero", counts[0]), Cone("nonnegative", sum(counts[1:]))]
        self._cones = [cone for cone in cones if cone.rows]
        A = matrices.stack([region.A, sparse.eye_array(len(units), format="csr")[self._bounded]])
        room, A = signs * (np.append(region.b, self._bounds) - A @ self._centre), matrices.scaled(A, signs, units)
        # A distant inequality is scaled down, or it would set the scale of the whole problem.
        loose = ~self._equal
        loose[region.linear : height] = False
        peaks = np.maximum(matrices.largest(A, 1), room * loose)
        self._make_alike_in_cones(peaks[:height])
        shrink = 1 / power_of_two(peaks)
        self._A, self._b, self._factors = matrices.scaled(A, shrink), room * shrink, (shrink * signs)[:height]

    def solve(self, H: Matrix, g: Array) -> SparseSolution:
        if self._cost is None or self._cost.H is not H:
            self._cost = _Cost(H, self._centre, self._units)
        cost, nowhere = self._cost, Point(self._centre, np.zeros(len(self._region.b)))
        slope = (cost.slope + g) * self._units
        size = max(float(np.abs(slope).max()), 1e-8 * cost.bend) or 1.0
        if not math.isfinite(size):
            return SparseSolution("NumericalError", nowhere, math.inf)
        if (weight := _WEIGHT_STEP ** round(math.log(size, _WEIGHT_STEP))) != cost.weight:
            self._set_up(cost, weight)
        slope /= weight
        cost.solver.update(q=slope.tolist())
        answer = cost.solver.solve()
        status, u, y, slack = str(answer.status), np.array(answer.x), np.array(answer.z), np.array(answer.s)
        if "Infeasible" in status or not math.isfinite(u.sum() + y.sum() + slack.sum()):
            return SparseSolution(status, nowhere, math.inf)
        found = []
        if not self._region.cones and (exact := cost.polisher.polish(slope, u, y, slack)) is not None:
            found.append(SparseSolution(status, *self._judged(cost, g, *exact)))
        if not found or not found[0].error <= TOLERANCE:
            found.append(SparseSolution(status, *self._judged(cost, g, u, y, slack)))
        return min(found, key=lambda outcome: outcome.error)

    def _set_up(self, cost: _Cost, weight: float) -> None:
        settings, P = clarabel_settings(self._aim == CAREFUL), cost.scaled / weight
        settings.presolve_enable = False  # it would forbid updates
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = self._aim
        settings.iterative_refinement_enable = self._aim != QUICK
        data = sparse.triu(P, format="csc"), np.ones(P.shape[0]), self._A.tocsc(), self._b
        cost.weight, cost.solver = weight, clarabel.DefaultSolver(*data, [*map(clarabel_cone, self._cones)], settings)
        cost.polisher = Polisher(P, self._A, self._b, self._equal)

    def _judged(self, cost: _Cost, g: Array, u: Array, y: Array, slack: Array) -> tuple[Point, float]:
        height, z = len(self._region.b), self._region.clip(self._centre + self._units * u)
        held = slack[height:] == 0
        z[self._bounded[held]] = self._bounds[held]
        point = Point(z, y[:height] * self._factors * cost.weight)
        error = self._error(cost, g, point, slack[:height] / -self._factors)
        return point, error if error < math.inf else math.inf

    def _error(self, cost: _Cost, g: Array, point: Point, rows: Array) -> float:
        """The larger of the relative violation and the relative duality gap. `rows` is Az − b, moved into the cones."""
        region, (z, y) = self._region, point
        sizes = region.sizes(z)
        excess, scale = np.abs(region.A @ z - region.b - rows), region.magnitudes @ sizes + np.abs(region.b) + 1e-200
        self._make_alike_in_cones(scale)
        slope = cost.H @ z + g + self._transposed @ y
        room = np.where(slope > 0, z - region.lower, region.upper - z)
        # Along a flat direction a slight slope adds up all the way to a distant bound.
        reach = np.minimum(room, np.where(cost.flat & (room < np.inf), 1e5 * sizes, sizes))
        gap = abs(float(y @ rows)) + float(np.abs(y) @ excess + np.abs(slope) @ reach)
        sizes = np.minimum(sizes, np.abs(z) + 1)  # a variable that runs away must not make the others' terms look large
        terms = float(sizes @ (cost.magnitudes @ sizes + np.abs(g))) or float(sizes.sum())
        return max(gap / terms, float((excess / scale).max(initial=0.0)))

    def _make_alike_in_cones(self, sizes: Array) -> None:
        """All rows of a curved cone take the size of its largest."""
        if self._cone_sizes:
            curved = sizes[self._region.linear :]
            curved[:] = np.repeat(np.maximum.reduceat(curved, self._cone_starts), self._cone_sizes)
