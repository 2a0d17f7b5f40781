"""A quadratic cost over a region: by daqp if that is small and has no curved cone, and otherwise by clarabel."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import daqp
import numpy as np

from ...base.arrays import Array
from ..parts.matrices import Matrix, is_sparse
from .active_set import MOST_VARIABLES, ActiveSet
from .base import Inaccurate
from .region import TOLERANCE, Point, Region
from .sizes import CURVED_ACCURACY, ROUGH, SPARSE_ACCURACY

if TYPE_CHECKING:
    from .conic import ConicSolver

_NO_BOUND = 1e30
_SOLVED, _UNDER_WAY = 1, (-3, -4)
"""daqp's exit flags. It gives up on a distant answer as unbounded, or at its limit of iterations."""


class _Pass(NamedTuple):
    """The weight and tolerance of daqp's proximal iterations, and the least curvature by which flat variables are
    scaled, as a share of the largest. If it `eliminates`, daqp solves within the equalities however few they are."""

    weight: float
    tolerance: float
    stiffness: float
    eliminates: bool = False


class _Answer(NamedTuple):
    """`sides` has the bound that holds each variable: −1, 0 or 1."""

    point: Point
    sides: Array


# Rounding may defeat the first. A great weight is slow, but near the answer it leaves the least rounding.
_PASSES = _Pass(1e-3, 1e-14, 0.0, eliminates=True), _Pass(1e-3, 1e-9, 1e-3), _Pass(1.0, 1e-14, 0.0)
_QUICK = _Pass(1e-3, 1e-11, 0.0)
"""For a step of many variables, whose last digits can take a hundred times as long as the others."""


class Tilted(Inaccurate):
    """The answer is good but for a slight slope. That may go on for ever, so the cost's error is unknown."""


class QPSolver:
    def __init__(self, region: Region) -> None:
        self._region = region

    def solve(self, H: Matrix, g: Array, coercive: bool, step: bool, centre: Array | None = None) -> Point:
        """argmin ½ zᵀHz + gᵀz. `coercive` says that there is one, and `centre` is near it.

        A `step` of a method takes a rougher answer. The `best` of an `Inaccurate` from here is always a Point.
        """
        region = self._region
        centre = _first_guess(region, H, g) if centre is None else centre
        point, error, exact = None, math.inf, not (is_sparse(region.A) or region.cones)
        if exact:
            answer, error = _by_daqp(region, H, g, centre, coercive, quick=step and len(g) > MOST_VARIABLES)
            point = answer.point if answer else None
            if error > TOLERANCE and len(g) <= MOST_VARIABLES:
                mended = _mended(region, H, g, centre, coercive, answer if error <= ROUGH else None)
                if mended is not None:
                    return mended
        usable = CURVED_ACCURACY if step or region.cones else SPARSE_ACCURACY
        if point is None or error > SPARSE_ACCURACY:
            point, error = self._conic.solve(H, g, centre, coercive, step, usable)
            error = max(error, 10 * TOLERANCE)  # it is one number for all variables, so never as good as daqp's
        if not (step or coercive or region.cones) and 10 * TOLERANCE < error <= ROUGH:
            raise Tilted(best=point)
        if error > (TOLERANCE if exact and not step else usable):
            raise Inaccurate(best=point, error=max(error, SPARSE_ACCURACY))
        return point

    @cached_property
    def _conic(self) -> ConicSolver:
        from .conic import ConicSolver

        return ConicSolver(self._region)


def _first_guess(region: Region, H: Matrix, g: Array) -> Array:
    """Each variable's own minimum, if that is within its natural length, else near 0."""
    diagonal = H.diagonal()
    return region.clip(np.divide(-g, diagonal, out=np.zeros(len(g)), where=np.abs(g) < 8 * diagonal))


def _by_daqp(
    region: Region, H: Array, g: Array, centre: Array, coercive: bool, quick: bool
) -> tuple[_Answer | None, float]:
    """Its best answer, and the error of that. Each solve starts from the last, and so gains digits."""
    best, least = None, math.inf
    for settings in (_QUICK, *_PASSES[1:]) if quick else _PASSES:
        flag, answer = _daqp(region, H, H @ centre + g, centre, settings)
        if flag == _SOLVED and (error := _error(region, H, g, answer.point, coercive)) < least:
            best, least = answer, error
        if least <= (SPARSE_ACCURACY if quick else TOLERANCE):
            break
        if flag in (_SOLVED, *_UNDER_WAY) and np.abs(answer.point.z).max() < _NO_BOUND:
            centre = answer.point.z
    return best, least


def _mended(region: Region, H: Array, g: Array, centre: Array, coercive: bool, near: _Answer | None) -> Point | None:
    """From a nearly right answer, or else from the feasible point nearest the centre."""
    if near is not None and (point := ActiveSet(region, H, g, *near).solve(coercive)) is not None:
        return point
    flag, feasible = _daqp(region, np.eye(len(g)), np.zeros(len(g)), centre, _PASSES[0])
    return ActiveSet(region, H, g, *feasible).solve(coercive) if flag == _SOLVED else None


def _daqp(region: Region, H: Array, slope: Array, centre: Array, settings: _Pass) -> tuple[int, _Answer]:
    n, diagonal = len(slope), H.diagonal()
    # A variable is flat if its curvature is far below that which would undo the slope within one length.
    stiffest = float(diagonal.max())
    telling = float(np.abs(slope).max() / max(np.abs(centre).max(), 1.0)) or stiffest or 1.0
    # A unit diagonal, and a step of about unit length, are what daqp's absolute tolerances expect.
    unit = np.where(diagonal < 1e-9 * telling, max(1e-3 * telling, settings.stiffness * stiffest), diagonal) ** -0.5
    A, f = region.A * unit, slope * unit
    norms = np.abs(A).max(axis=1)
    norms[norms == 0] = 1.0
    room = (region.b - region.A @ centre) / norms
    upper = np.concatenate([(region.upper - centre) / unit, room])
    lower = np.concatenate([(region.lower - centre) / unit, room])
    lower[n + region.equalities :] = -np.inf
    reach = max(float(np.abs(f).max()), -float(upper.min()), float(lower.max())) or 1.0
    bounds = np.minimum(upper / reach, _NO_BOUND), np.maximum(lower / reach, -_NO_BOUND)
    data = H * unit * unit[:, None], f / reach, A / norms[:, None], *bounds
    options = {"eps_prox": -settings.weight, "eta_prox": settings.tolerance, "eq_reduction": int(settings.eliminates)}
    step, _, flag, info = daqp.solve(*data, primal_tol=1e-13, iter_limit=300 + 10 * len(upper), **options)
    z = region.clip(centre + step * unit * reach) if flag in (_SOLVED, *_UNDER_WAY) else centre
    multipliers = info["lam"] if flag == _SOLVED else np.zeros(len(upper))
    sides = np.sign(multipliers[:n])
    z = np.where(sides > 0, region.upper, np.where(sides < 0, region.lower, z))
    return flag, _Answer(Point(z, multipliers[n:] * reach / norms), sides)


def _error(region: Region, H: Array, g: Array, point: Point, coercive: bool) -> float:
    """The largest misfit of an optimality condition, relative to its own terms."""
    z, y = point
    own, bent = H @ z + g, np.abs(H) @ np.abs(z)
    if not coercive and g.any():
        bent = np.minimum(bent, 1e3 * max(np.abs(g).max(), np.abs(own).max()))  # far along a ray, any slope looks small
    slope, scale = own + y @ region.A, bent + np.abs(g) + np.abs(y) @ region.magnitudes + 1e-200
    misfits = np.abs(slope) * np.where(slope > 0, z > region.lower, z < region.upper) / (scale + 1e-3 * scale.max())
    if len(y):
        excess, tight = region.A @ z - region.b, y != 0
        tight[: region.equalities] = True
        if y[region.equalities :].min(initial=0.0) < -TOLERANCE * scale.max():
            return math.inf
        misfits = np.concatenate([misfits, np.where(tight, np.abs(excess), excess) / region.row_scale(z, 1e-2)])
    return float(misfits.max())
