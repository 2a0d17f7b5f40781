"""A small quadratic program on a polyhedron by daqp, and how good its answer is."""

from __future__ import annotations

import math
from typing import NamedTuple

import daqp
import numpy as np

from ...base.arrays import Array
from .active_set import ActiveSet
from .region import TOLERANCE, Point, Region
from .sizes import SPARSE_ACCURACY

# Without the wrappers of `ndarray.max` and `min`, which take longer than a short vector does.
_most, _least = np.maximum.reduce, np.minimum.reduce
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


class Answer(NamedTuple):
    """`sides` has the bound that holds each variable: −1, 0 or 1."""

    point: Point
    sides: Array


# Rounding may defeat the first. A great weight is slow, but near the answer it leaves the least rounding.
_PASSES = _Pass(1e-3, 1e-14, 0.0, eliminates=True), _Pass(1e-3, 1e-9, 1e-3), _Pass(1.0, 1e-14, 0.0)
_QUICK = _Pass(1e-3, 1e-11, 0.0)
"""For a step of many variables, whose last digits can take a hundred times as long as the others."""


class _Scaled(NamedTuple):
    """The matrices in variables of this `unit`. `factors` scale the bounds, and then the rows."""

    H: Array
    A: Array
    unit: Array
    factors: Array


class DenseQP:
    """For one Hessian. What it keeps between calls follows from their arguments alone."""

    def __init__(self, region: Region, H: Array) -> None:
        self._region, self.H, self._sizes, self._diagonal = region, H, np.abs(H), H.diagonal()
        self._stiffest = float(self._diagonal.max())
        is_bent = (np.arange(len(H)) >= region.size) & (self._diagonal > 0)
        self._yields = np.divide(1.0, self._diagonal, out=np.zeros(len(H)), where=is_bent)
        self._is_equality = np.arange(len(region.b)) < region.equalities
        floors = np.where(self._is_equality, region.b, -np.inf)
        self._limits = np.array([np.concatenate((region.upper, region.b)), np.concatenate((region.lower, floors))])
        self._latest: tuple[bytes, _Scaled] | None = None

    def solve(self, g: Array, centre: Array, coercive: bool, quick: bool) -> tuple[Answer | None, float]:
        """The best answer, and the error of that. Each pass starts from the last, and so gains digits."""
        best, least = None, math.inf
        for settings in (_QUICK, *_PASSES[1:]) if quick else _PASSES:
            flag, answer = self._pass(self.H.dot(centre) + g, centre, settings)
            if flag == _SOLVED and (error := self._error(g, answer.point, coercive)) < least:
                best, least = answer, error
            if least <= (SPARSE_ACCURACY if quick else TOLERANCE):
                break
            if flag in (_SOLVED, *_UNDER_WAY) and np.abs(answer.point.z).max() < _NO_BOUND:
                centre = answer.point.z
        return best, least

    def mended(self, g: Array, centre: Array, coercive: bool, near: Answer | None) -> Point | None:
        """From a nearly right answer, or else from the feasible point nearest the centre."""
        region = self._region
        if near is not None and (point := ActiveSet(region, self.H, g, *near).solve(coercive)) is not None:
            return point
        flag, feasible = DenseQP(region, np.eye(len(g)))._pass(np.zeros(len(g)), centre, _PASSES[0])
        return ActiveSet(region, self.H, g, *feasible).solve(coercive) if flag == _SOLVED else None

    def _scaled(self, telling: float, stiffness: float) -> _Scaled:
        """A variable is flat if its curvature is far below the `telling` one. daqp expects a unit diagonal."""
        curvatures = self._diagonal.copy()
        curvatures[curvatures < 1e-9 * telling] = max(1e-3 * telling, stiffness * self._stiffest)
        if self._latest is None or self._latest[0] != curvatures.tobytes():
            unit = curvatures**-0.5
            A = self._region.A * unit
            norms = np.abs(A).max(axis=1)
            norms[norms == 0] = 1.0
            scaled = _Scaled(self.H * unit * unit[:, None], A / norms[:, None], unit, 1 / np.concatenate((unit, norms)))
            self._latest = curvatures.tobytes(), scaled
        return self._latest[1]

    def _pass(self, slope: Array, centre: Array, settings: _Pass) -> tuple[int, Answer]:
        region, n = self._region, len(slope)
        # This curvature would undo the slope within one length.
        telling = float(_most(np.abs(slope)) / _most(np.abs(centre), initial=1.0)) or self._stiffest or 1.0
        H, A, unit, factors = self._scaled(telling, settings.stiffness)
        f, limits = slope * unit, (self._limits - np.concatenate((centre, region.A.dot(centre)))) * factors
        # A step of about unit length is what daqp's absolute tolerances expect.
        reach = max(float(_most(np.abs(f))), -float(_least(limits[0])), float(_most(limits[1]))) or 1.0
        upper, lower = np.maximum(np.minimum(limits / reach, _NO_BOUND), -_NO_BOUND)
        options = {"eps_prox": -settings.weight, "eta_prox": settings.tolerance, "iter_limit": 300 + 10 * len(upper)}
        step, _, flag, info = daqp.solve(
            H, f / reach, A, upper, lower, primal_tol=1e-13, eq_reduction=int(settings.eliminates), **options
        )
        z = region.clip(centre + step * unit * reach) if flag in (_SOLVED, *_UNDER_WAY) else centre.copy()
        multipliers = info["lam"] if flag == _SOLVED else np.zeros(len(upper))
        sides = np.sign(multipliers[:n])
        np.copyto(z, region.upper, where=sides > 0)
        np.copyto(z, region.lower, where=sides < 0)
        return flag, Answer(Point(z, multipliers[n:] * factors[n:] * reach), sides)

    def _error(self, g: Array, point: Point, coercive: bool) -> float:
        """The largest misfit of an optimality condition, relative to its own terms."""
        region, (z, y), slopes = self._region, point, np.abs(g)
        own, bent = self.H.dot(z) + g, self._sizes.dot(np.abs(z))
        if not coercive and (steepest := _most(slopes)):
            # Far along a ray, any slope looks small.
            bent = np.minimum(bent, 1e3 * _most(np.abs(own), initial=steepest))
        slope, scale = own + y.dot(region.A), bent + slopes + np.abs(y).dot(region.magnitudes)
        largest = _most(scale) + 1e-200
        can_move = np.where(slope > 0, z > region.lower, z < region.upper)
        error = _most(np.abs(slope) * can_move / (scale + 1e-3 * largest))
        if not len(y):
            return float(error)
        if _least(y[region.equalities :], initial=0.0) < -TOLERANCE * largest:
            return math.inf
        excess = region.A.dot(z) - region.b
        np.abs(excess, out=excess, where=self._is_equality | (y != 0))
        # Moving an auxiliary variable that has curvature is as changing its slope, which thus gives it a size.
        sizes = np.maximum(np.abs(z), np.minimum(slopes * self._yields, 1.0))
        return float(_most(excess / region.row_scale(sizes, 1e-2), initial=error))
