"""Interior-point solves by clarabel, of dense and sparse programs alike, and how good their answers are.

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
from ..parts.cones import Cone, triangle_side
from ..parts.conic_form import ConicForm
from ..parts.matrices import Matrix
from ..parts.scaling import power_of_two
from .face import Faces
from .region import TOLERANCE, Point, Region

_WEIGHT_STEP = 16.0


class Effort(NamedTuple):
    """Clarabel's settings. It factorises without pivoting, so full rows need a firmer `regularisation`.

    On a polyhedron a `sharp` answer always ends with a solve on its face, and any other only if it misses its aim.
    If it is `trusted`, we take Clarabel's word that it has met its aim, which must leave digits to spare.
    """

    aim: float
    regularisation: float
    refine: bool = True
    step_fraction: float = 0.99
    sharp: bool = False
    trusted: bool = False


QUICK, TIGHT, FIRM = Effort(1e-10, 1e-8, refine=False), Effort(1e-11, 1e-8), Effort(1e-12, 1e-7)
CAREFUL = Effort(1e-13, 1e-11, step_fraction=0.9)


class Outcome(NamedTuple):
    """`rows` is Az − b, moved into the cones. If the status says "Infeasible", `rows` or y is the ray that shows it."""

    status: str
    point: Point
    rows: Array
    error: float


class _Curvature:
    """What follows from one Hessian, and the solver that was set up for it divided by `weight`."""

    solver: Any
    faces: Faces | None = None

    def __init__(self, H: Matrix) -> None:
        self.H, self.magnitudes, self.largest = H, abs(H), float(H.diagonal().max())
        self.flat = np.bincount(matrices.entries(H)[0], minlength=H.shape[0]) != 1
        self.weight = 0.0


class InteriorPoint:
    """Solves for (z − centre)/length, and is set up once for as long as only the linear term and the centre change.

    Clarabel's rows say b − Az ∈ cone, and the box is the last of them. Those far from `home` are scaled down, or they
    would set the scale of the whole problem.
    """

    def __init__(self, region: Region, home: Array, length: float, effort: Effort) -> None:
        self._region, self._length, self._effort = region, length, effort
        self._curvature: _Curvature | None = None
        pinned, height = region.lower == region.upper, len(region.b)
        sides = pinned, np.isfinite(region.upper) & ~pinned, np.isfinite(region.lower) & ~pinned
        bounded, (held, capped, floored) = np.nonzero(sides)[1], np.sum(sides, axis=1).tolist()
        counts = region.equalities, region.linear - region.equalities, height - region.linear, held, capped, floored
        signs, loose = np.repeat([1.0, 1.0, -1.0, 1.0, 1.0, -1.0], counts), np.repeat([0, 1, 0, 0, 1, 1], counts)
        cones = [Cone("zero", counts[0]), Cone("nonnegative", counts[1]), *region.cones]
        cones += [Cone("zero", held), Cone("nonnegative", capped + floored)]
        self._equal = loose == 0
        self._cones = [cone for cone in cones if cone.rows]
        box = (len(bounded), len(home)), np.arange(len(bounded)), bounded, np.ones(len(bounded))
        A = matrices.stack([region.A, matrices.from_entries(*box, matrices.is_sparse(region.A))])
        b = np.concatenate([region.b, region.upper[pinned], region.upper[sides[1]], region.lower[sides[2]]])
        factors = signs / power_of_two(np.maximum(signs * loose * (b - A @ home) / length, 1.0))
        self._A, self._b, self._factors = matrices.scaled(A, factors), factors * b, factors[:height]

    def solve(self, H: Matrix, g: Array, centre: Array, judged_on: Region | None = None) -> Outcome:
        """`judged_on` is the same region with another box."""
        if self._curvature is None or self._curvature.H is not H:
            self._curvature = _Curvature(H)
        curvature, length, height = self._curvature, self._length, len(self._factors)
        slope = H @ centre + g
        steepest, bend = float(np.abs(slope).max()), length * curvature.largest
        if not math.isfinite(steepest + bend):
            return self._breakdown(centre)
        # A projection has no slope at its centre, so only the curvature tells the size of its cost.
        size = (max(steepest, 1e-8 * bend) if steepest > 1e-14 * bend else bend) or 1.0
        if (weight := _WEIGHT_STEP ** round(math.log(size, _WEIGHT_STEP))) != curvature.weight:
            curvature.weight, curvature.solver = weight, self._set_up(H * (length / weight))
            curvature.faces = None
        q, b = slope / weight, (self._b - self._A @ centre) / length
        curvature.solver.update(q=q.tolist(), b=b.tolist())
        try:
            answer = curvature.solver.solve()
        except BaseException as raised:
            # Clarabel panics if an eigenvalue fails it. Python cannot import that class, and it is no Exception.
            if type(raised).__name__ != "PanicException":
                raise
            self._curvature = None
            return self._breakdown(centre)
        status, found = str(answer.status), (np.array(answer.x), np.array(answer.z), np.array(answer.s))

        def judged(move: Array, multipliers: Array, slacks: Array) -> Outcome:
            point = Point(self._region.clip(centre + length * move), multipliers[:height] * (self._factors * weight))
            rows = slacks[:height] * (-length / self._factors)
            if status == "Solved" and self._effort.trusted:
                return Outcome(status, point, rows, self._effort.aim)
            error = math.inf if "Infeasible" in status else _error(judged_on or self._region, curvature, g, point, rows)
            return Outcome(status, point, rows, error)

        outcome = judged(*found)
        is_enough = outcome.error <= self._effort.aim and not self._effort.sharp
        if is_enough or self._region.cones or outcome.error == math.inf:
            return outcome
        curvature.faces = curvature.faces or Faces(H * (length / weight), self._A, self._equal)
        exact = judged(*curvature.faces.minimum(q, b, *found))
        return exact if exact.error <= max(outcome.error, TOLERANCE) else outcome

    def _breakdown(self, centre: Array) -> Outcome:
        height = len(self._factors)
        return Outcome("NumericalError", Point(centre, np.zeros(height)), np.full(height, np.nan), math.inf)

    def _set_up(self, P: Matrix) -> Any:
        settings, effort = clarabel_settings(False), self._effort
        settings.presolve_enable = False  # it would forbid updates
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = effort.aim
        settings.static_regularization_constant = effort.regularisation
        settings.iterative_refinement_enable, settings.max_step_fraction = effort.refine, effort.step_fraction
        data = _csc(P, upper=True), np.ones(P.shape[0]), _csc(self._A), np.ones(len(self._b))
        return clarabel.DefaultSolver(*data, list(map(clarabel_cone, self._cones)), settings)


def _error(region: Region, curvature: _Curvature, g: Array, point: Point, rows: Array) -> float:
    """The larger of the relative violation and the relative duality gap, for multipliers in their cones."""
    z, y = point
    sizes, slope = region.sizes(z), curvature.H @ z + g + region.transposed @ y
    excess = np.abs(region.A @ z - region.b - rows)
    room = np.where(slope > 0, z - region.lower, region.upper - z)
    # Along a flat direction a slight slope adds up all the way to a distant bound.
    reach = np.minimum(room, np.where(curvature.flat & (room < np.inf), 1e5 * sizes, sizes))
    gap = abs(float(y @ rows)) + float(np.abs(y) @ excess + np.abs(slope) @ reach)
    breach = float((excess / _row_sizes(region, sizes)).max(initial=0.0))
    sizes = np.minimum(sizes, np.abs(z) + 1)  # a variable that runs away must not make the others' terms look large
    if not g.any():
        sizes = np.maximum(sizes, 1.0)  # at an answer of 0 every term vanishes, and only the curvature is left
    error = gap / (float(sizes @ (curvature.magnitudes @ sizes + np.abs(g))) or float(sizes.sum()))
    return max(error, breach) if math.isfinite(error + breach) else math.inf


def _row_sizes(region: Region, sizes: Array) -> Array:
    constants = np.abs(region.b)
    found = region.magnitudes @ sizes + constants + 1e-200
    if sizes[region.size :].max(initial=0.0) > 10 * sizes[: region.size].max():
        # Auxiliary variables may drift off together, and their size must not excuse a breach of a row's own data.
        data = (region.magnitudes @ (sizes * (np.arange(len(sizes)) < region.size)) + constants)[: region.linear]
        found[: region.linear] = np.minimum(found[: region.linear], np.where(data > 0, 10 * data, np.inf))
    return region.alike_in_cones(found)


def rough_value(term: ConicForm, x: Array) -> float | None:
    """A conic term at x, as clarabel gives it; None if it cannot tell."""
    if not term.auxiliary:
        return None
    size, A, P = len(x), matrices.csr(term.A), matrices.csr(term.P)
    signs = np.repeat(
        [1.0 if cone.kind == "nonpositive" else -1.0 for cone in term.cones], [cone.rows for cone in term.cones]
    )
    kinds = [cone._replace(kind="nonnegative") if cone.kind == "nonpositive" else cone for cone in term.cones]
    cost = sparse.triu(P[size:, size:], format="csc"), term.q[size:] + P[size:, :size] @ x
    rows = matrices.scaled(A[:, size:], signs).tocsc(), signs * (term.b - A[:, :size] @ x)
    answer = clarabel.DefaultSolver(*cost, *rows, list(map(clarabel_cone, kinds)), clarabel_settings(False)).solve()
    value = answer.obj_val + float(x @ (P[:size, :size] @ x / 2 + term.q[:size])) + term.r
    return {"Solved": value, "AlmostSolved": value, "PrimalInfeasible": np.inf}.get(str(answer.status))


def clarabel_settings(careful: bool) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.chordal_decomposition_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-13 if careful else 1e-8
    if careful:
        settings.max_step_fraction, settings.static_regularization_constant = 0.9, 1e-11
    return settings


def clarabel_cone(cone: Cone) -> Any:
    if cone.kind == "exp":
        return clarabel.ExponentialConeT()
    if cone.kind == "power":
        return clarabel.PowerConeT(cone.exponent)
    if cone.kind == "psd_triangle":
        return clarabel.PSDTriangleConeT(triangle_side(cone.rows))
    if cone.kind == "soc" and cone.rows > 1:
        return clarabel.SecondOrderConeT(cone.rows)
    return clarabel.ZeroConeT(cone.rows) if cone.kind == "zero" else clarabel.NonnegativeConeT(cone.rows)


def _csc(A: Matrix, upper: bool = False) -> Any:
    if matrices.is_sparse(A):
        return sparse.triu(A, format="csc") if upper else A.tocsc()
    columns, rows = np.nonzero((np.triu(A) if upper else A).T)
    starts = np.searchsorted(columns, np.arange(A.shape[1] + 1))
    return sparse.csc_array((A[rows, columns], rows, starts), shape=A.shape)
