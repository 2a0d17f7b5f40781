"""A quadratic cost over a region: by daqp if that is small and has no curved cone, and otherwise by clarabel."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...base.arrays import Array
from ..parts.matrices import Matrix, is_sparse
from .active_set import MOST_VARIABLES
from .base import Inaccurate
from .dense_qp import DenseQP
from .region import TOLERANCE, Point, Region
from .sizes import CURVED_ACCURACY, ROUGH, SPARSE_ACCURACY

if TYPE_CHECKING:
    from .conic import ConicSolver


class Tilted(Inaccurate):
    """The answer is good but for a slight slope. That may go on for ever, so the cost's error is unknown."""


class QPSolver:
    def __init__(self, region: Region) -> None:
        self._region = region
        self._dense: DenseQP | None = None

    def solve(self, H: Matrix, g: Array, coercive: bool, step: bool, centre: Array | None = None) -> Point:
        """argmin ½ zᵀHz + gᵀz. `coercive` says that there is one, and `centre` is near it.

        A `step` of a method takes a rougher answer. The `best` of an `Inaccurate` from here is always a Point.
        """
        region = self._region
        centre = _first_guess(region, H, g) if centre is None else centre
        point, error, exact = None, math.inf, not (is_sparse(region.A) or region.cones)
        if exact:
            if self._dense is None or self._dense.H is not H:
                self._dense = DenseQP(region, H)
            answer, error = self._dense.solve(g, centre, coercive, quick=step and len(g) > MOST_VARIABLES)
            point = answer.point if answer else None
            if error > TOLERANCE and len(g) <= MOST_VARIABLES:
                mended = self._dense.mended(g, centre, coercive, answer if error <= ROUGH else None)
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
