"""One interior-point solve by clarabel, and how good its answer is."""

from __future__ import annotations

from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from ...base.arrays import Array
from ..parts import matrices
from ..parts.cones import Cone, triangle_side
from ..parts.conic_form import ConicForm
from .region import Point, Region


class ConicSolution(NamedTuple):
    """`rows` is Az − b, moved into the cones. If the status says "Infeasible", `rows` or y is the ray that shows it."""

    status: str
    point: Point
    rows: Array


def interior_point(region: Region, H: Array, g: Array, centre: Array, length: float, careful: bool) -> ConicSolution:
    """Solve for (z − centre)/length. Clarabel's rows say b − Az ∈ cone."""
    slope, bend = float(np.abs(H @ centre + g).max()), length * float(H.max())
    # A projection has no slope at its centre, so only the curvature tells the size of its cost.
    weight = (max(slope, 1e-8 * bend) if slope > 1e-14 * bend else bend) or 1.0
    identity, pinned = np.eye(len(g)), region.lower == region.upper
    capped, floored = np.isfinite(region.upper) & ~pinned, np.isfinite(region.lower) & ~pinned
    signs = np.where(np.arange(len(region.b)) < region.linear, 1.0, -1.0)
    A = np.vstack([region.A * signs[:, None], identity[pinned], identity[capped], -identity[floored]])
    b = np.concatenate([region.b * signs, region.upper[pinned], region.upper[capped], -region.lower[floored]])
    room = (b - A @ centre) / length
    # A distant linear row is scaled down, or it would set the scale of the whole problem.
    shrink = 1 / np.maximum(1.0, room)
    shrink[region.linear : len(signs)] = 1.0
    cones = [
        Cone("zero", region.equalities),
        Cone("nonnegative", region.linear - region.equalities),
        *region.cones,
        Cone("zero", int(pinned.sum())),
        Cone("nonnegative", int(capped.sum() + floored.sum())),
    ]
    data = _csc(np.triu(H) * (length / weight)), (H @ centre + g) / weight, _csc(A * shrink[:, None]), room * shrink
    answer = clarabel.DefaultSolver(
        *data, [clarabel_cone(cone) for cone in cones if cone.rows], clarabel_settings(careful)
    ).solve()
    y = (np.array(answer.z) * shrink)[: len(signs)] * signs * weight
    rows = (np.array(answer.s) / shrink)[: len(signs)] * -signs * length
    return ConicSolution(str(answer.status), Point(region.clip(centre + length * np.array(answer.x)), y), rows)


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


def interior_error(region: Region, H: Array, g: Array, outcome: ConicSolution) -> float:
    """The larger of the relative violation and the relative duality gap. The multipliers lie in their cones."""
    (z, y), sizes = outcome.point, region.sizes(outcome.point.z)
    excess, scale = region.A @ z - region.b - outcome.rows, region.magnitudes @ sizes + np.abs(region.b) + 1e-200
    # Auxiliary variables may drift off together, and their size must not excuse a breach of the row's own data.
    data = (region.magnitudes[:, : region.size] @ sizes[: region.size] + np.abs(region.b))[: region.linear]
    scale[: region.linear] = np.minimum(scale[: region.linear], np.where(data > 0, 10 * data, np.inf))
    for rows, _ in region.cone_rows():
        scale[rows] = scale[rows].max()
    gap = abs(float(y @ outcome.rows)) + float(np.abs(y) @ np.abs(excess))
    return max(float((np.abs(excess) / scale).max(initial=0.0)), cost_error(region, H, g, outcome.point, gap))


def cost_error(region: Region, H: Array, g: Array, point: Point, gap: float = 0.0) -> float:
    """What the slopes that are left could still gain, with a known gap, relative to the cost's terms."""
    z, sizes, slope = point.z, region.sizes(point.z), region.stationarity(H, g, point)[0]
    room = np.where(slope > 0, z - region.lower, region.upper - z)
    # Along a flat direction a slight slope adds up all the way to a distant bound.
    flat = np.isfinite(room) & (np.count_nonzero(H, axis=1) != 1)
    reach = np.minimum(room, sizes * np.where(flat, 1e5, 1.0))
    sizes = np.minimum(sizes, np.abs(z) + 1)  # a variable that runs away must not make the others' terms look large
    terms = float(sizes @ (np.abs(H) @ sizes + np.abs(g))) or float(sizes.sum())
    return (gap + float(np.abs(slope) @ reach)) / terms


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


def _csc(dense: Array) -> Any:
    columns, rows = np.nonzero(dense.T != 0)
    starts = np.searchsorted(columns, np.arange(dense.shape[1] + 1))
    return sparse.csc_array((dense[rows, columns], rows, starts), shape=dense.shape)
