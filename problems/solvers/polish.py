"""Semismooth Newton steps on the optimality conditions of a conic program.

An interior-point answer is good to about the square root of its gap. A few of these steps make it exact, and the
residual that they reduce is also the measure by which any answer is judged.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...base.arrays import Array
from ..parts.cones import Cone, project_soc, triangle_map, triangle_side
from .region import TOLERANCE, Point, Region, ridge

_STEPS = 14
_FLOOR = 1e-16
_ROUNDING = 1e-14
_PATIENCE = 5
_SPARSE = 200
_packing = lru_cache(maxsize=16)(triangle_map)

Mask = NDArray[np.bool_]
Linearised = tuple[Array, Array, Array]
"""For a row value e and its multiplier p in the same units: a residual R, and the M and N in R + M de − N dp = 0."""


def polish(region: Region, H: Array, g: Array, point: Point, floor: float) -> tuple[Point, float]:
    """The best point met, and its largest residual, each relative to its own terms.

    The first step takes multipliers below `floor` times the largest slope for an interior point's leftovers.
    """
    best, least, gained = point, np.inf, 0
    far = 1e6 * (1 + np.abs(point.z).max())  # out there every residual is small beside its terms
    with np.errstate(all="ignore"):
        for iteration in range(_STEPS):
            try:
                error, following = _newton(region, H, g, point, *((_FLOOR, _ROUNDING) if iteration else (floor, -1.0)))
            except np.linalg.LinAlgError:
                break
            # One step beyond the tolerance serves data far from the origin, whose terms are large beside what matters.
            done = least <= TOLERANCE
            if iteration and error < least and np.abs(point.z).max() < far:
                best, least, gained = point, error, iteration
            if done or least <= _ROUNDING or iteration >= gained + _PATIENCE:
                break
            if not np.isfinite(following.z.sum() + following.y.sum()):
                break
            point = following
    return Point(region.clip(best.z), best.y), least


def _newton(region: Region, H: Array, g: Array, point: Point, floor: float, enough: float) -> tuple[float, Point]:
    """The error at this point, and the next point."""
    z, y = point
    sizes = region.sizes(z)
    slope, scale = region.stationarity(H, g, point)
    scale += np.abs(H) @ sizes + (not (g.any() or H.any()))
    for rows, _ in region.cone_rows():
        # A cone's multipliers share their rounding, so one that should be 0 is judged by the others.
        scale += 1e-2 * np.abs(y[rows]).max() * region.magnitudes[rows].max(axis=0)
    scale += floor * scale.max()
    row_scale = region.magnitudes @ sizes + np.abs(region.b) + 1e-200
    # A multiplier is large when it matters to the gradient of one of its variables.
    inverse_price = (region.magnitudes / scale).max(axis=1)
    for rows, _ in region.cone_rows():
        row_scale[rows], inverse_price[rows] = row_scale[rows].max(), inverse_price[rows].max()
    rate = row_scale * np.where(inverse_price > 0, inverse_price, 1 / scale.max())
    residual, tight, curved = _complementarity(region, region.A @ z - region.b, rate * y)
    trial = z - slope / scale * sizes
    target = region.clip(trial)
    error = max(float((np.abs(z - target) / sizes).max()), float((np.abs(residual) / row_scale).max(initial=0.0)))
    if error <= enough:
        return error, point

    n, held = len(z), (trial <= region.lower) | (trial >= region.upper)
    system, places = np.zeros((n + len(y), n + len(y))), n + np.arange(len(y))
    system[:n, :n], system[:n, n:] = H + np.diag(ridge(H, scale, z)), region.A.T
    system[n:, :n], system[places, places] = region.A * tight[:, None], (tight - 1.0) * rate
    for rows, on_rows, on_prices in curved:
        system[n:, :n][rows], system[n:, n:][rows, rows] = on_rows @ region.A[rows], -on_prices * rate[rows]
        tight[rows] = on_rows.any(axis=1)
    system[places, places] -= 1e-14 * rate
    system[:n][held] = np.eye(n, len(system))[held]
    right = np.concatenate([np.where(held, target - z, -slope), -residual])
    step = _solve(system, right, np.concatenate([sizes, row_scale / rate]))
    return error, Point(np.where(held, target, z + step[:n]), (y + step[n:]) * tight)


def _solve(system: Array, right: Array, units: Array) -> Array:
    """With the unknowns in these units, and each row over its largest entry."""
    if len(right) < _SPARSE:
        system *= units
        norms = np.abs(system).max(axis=1)
        return np.asarray(np.linalg.solve(system / norms[:, None], right / norms) * units)
    from scipy.sparse.linalg import splu

    rows, columns = np.nonzero(system != 0)
    entries, norms = system[rows, columns] * units[columns], np.zeros(len(right))
    np.maximum.at(norms, rows, np.abs(entries))
    try:
        factors = splu(sparse.csc_array((entries / norms[rows], (rows, columns)), shape=system.shape))
    except RuntimeError:
        raise np.linalg.LinAlgError from None
    return np.asarray(factors.solve(right / norms) * units)


def _complementarity(region: Region, e: Array, p: Array) -> tuple[Array, Mask, list[tuple[slice, Array, Array]]]:
    """The residual, which linear rows are tight, and the M and N of each curved cone."""
    tight = e + p > 0
    tight[: region.equalities] = True
    residual, curved = np.where(tight, e, -p), []
    for rows, cone in region.cone_rows():
        residual[rows], on_rows, on_prices = _linearise(cone, e[rows], p[rows])
        curved.append((rows, on_rows, on_prices))
    return residual, tight, curved


def _linearise(cone: Cone, e: Array, p: Array) -> Linearised:
    if cone.kind in ("exp", "power"):
        return _on_surface(cone, e, p)
    projected, derivative = _soc(e + p) if cone.kind == "soc" else _psd(e + p)
    return e - projected, np.eye(len(e)) - derivative, derivative


def _soc(u: Array) -> tuple[Array, Array]:
    """The projection, and its derivative."""
    norm = float(np.linalg.norm(u[1:]))
    if norm <= abs(u[0]):
        return project_soc(u), np.eye(len(u)) * (u[0] > 0)
    unit, ratio = u[1:] / norm, u[0] / norm
    derivative = np.eye(len(u))
    derivative[0, 1:] = derivative[1:, 0] = unit
    derivative[1:, 1:] = (1 + ratio) * np.eye(len(unit)) - ratio * np.outer(unit, unit)
    return project_soc(u), derivative / 2


def _psd(u: Array) -> tuple[Array, Array]:
    side = triangle_side(len(u))
    pack = _packing(side)
    values, vectors = np.linalg.eigh((u @ pack).reshape(side, side))
    kept = np.maximum(values, 0.0)
    # Divided differences of max(·, 0) between eigenvalues, in a form that needs no case for equal ones.
    passed = (kept + kept[:, None]) / (np.abs(values) + np.abs(values)[:, None] + 1e-300)
    basis = pack @ np.kron(vectors, vectors)
    return pack @ ((vectors * kept) @ vectors.T).ravel(), (basis * passed.ravel()) @ basis.T


def _on_surface(cone: Cone, e: Array, p: Array) -> Linearised:
    """These cones have no closed-form projection, but away from their edges each is one smooth inequality."""
    identity = np.eye(3)
    surface = _exp_surface(e) if cone.kind == "exp" else _power_surface(e, cone.exponent)
    if surface is None:
        return _on_edge(cone, e, p)
    height, gradient, hessian = surface
    steepness = float(np.linalg.norm(gradient))
    normal, distance = gradient / steepness, height / steepness
    if distance + p @ normal <= 0:
        return -p, 0 * identity, identity
    tangent = identity - np.outer(normal, normal)
    bending = (p @ normal) / steepness * tangent @ hessian
    return normal * distance - tangent @ p, identity - tangent + bending, tangent


def _on_edge(cone: Cone, e: Array, p: Array) -> Linearised:
    """The nearest point of the cone's flat part: right where the optimum lies there, and a large residual if not."""
    u = e + p
    if cone.kind == "exp":
        kept = np.array([u[0] < 0, False, u[2] > 0])
        a, b, c = u * ~kept
        polar = (a == 0 and b <= 0) or (a > 0 and c < 0 and math.log(a / -c) + b / a <= 1)
    else:
        kept = np.array([u[0] > 0, u[1] > 0, False])
        (a, b, c), share = np.abs(u * ~kept), cone.exponent
        polar = (a / share) ** share * (b / (1 - share)) ** (1 - share) >= c
    residual = e - u * kept if polar else np.full(3, np.abs(e).max() + np.abs(p).max())
    return residual, np.diag(~kept * 1.0), np.diag(kept * 1.0)


def _exp_surface(e: Array) -> tuple[float, Array, Array] | None:
    """a − b log(c/b) ≤ 0, with its gradient and Hessian."""
    a, b, c = e.tolist()
    if b > 0 and a < -b and c < b:
        # Where c is tiny its logarithm bends too sharply, and b exp(a/b) − c ≤ 0 says the same.
        rise, across = math.exp(a / b), np.array([1.0, -a / b, 0.0])
        return b * rise - c, np.array([rise, rise * (1 - a / b), -1.0]), np.outer(across, across) * (rise / b)
    if min(b, c) <= 0:
        return None
    log, across = math.log(c) - math.log(b), np.array([0.0, 1.0, -b / c])
    return a - b * log, np.array([1.0, 1 - log, -b / c]), np.outer(across, across) / b


def _power_surface(e: Array, share: float) -> tuple[float, Array, Array] | None:
    """|c| − a^share b^(1 − share) ≤ 0, with its gradient and Hessian."""
    a, b, c = e.tolist()
    if min(a, b) <= 0:
        return None
    mean, across = a**share * b ** (1 - share), np.array([1 / a, -1 / b, 0.0])
    gradient = np.array([-share * mean / a, -(1 - share) * mean / b, math.copysign(1.0, c)])
    return abs(c) - mean, gradient, share * (1 - share) * mean * np.outer(across, across)
