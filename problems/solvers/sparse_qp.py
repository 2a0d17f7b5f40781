"""Large sparse programs: one solve by clarabel, and further ones in other units only if that misses."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...base.arrays import Array
from ..parts import matrices
from ..parts.matrices import Matrix
from ..parts.scaling import power_of_two
from .base import EmptySet, Inaccurate, Unbounded
from .qp import first_guess, solve_qp
from .region import TOLERANCE, Point, Region
from .sizes import CURVED_ACCURACY, MOST_MENDED, SPARSE_ACCURACY
from .sparse_frame import CAREFUL, QUICK, TIGHT, SparseFrame, SparseSolution

_ATTEMPTS = 4
_ROUGH, _USELESS = 1e-6, 1e-2


class SparseQP:
    """argmin ½ zᵀHz + gᵀz over one region."""

    def __init__(self, region: Region) -> None:
        self._region = region
        self._accuracy = CURVED_ACCURACY if region.cones else SPARSE_ACCURACY

    def solve(self, H: Matrix, g: Array, coercive: bool, endless: bool = False) -> Point:
        """The `best` of an `Inaccurate` from here is always a Point. `endless`: nothing pulls x towards a centre."""
        if not self._region.cones and (quick := self._quick.solve(H, g)).error <= TOLERANCE:
            return quick.point
        outcome = self._tight.solve(H, g)
        if endless and not (coercive or self._region.cones) and 10 * TOLERANCE < outcome.error <= _ROUGH:
            # The slope that is left may go on for ever, so the cost's error is unknown.
            raise Inaccurate(best=outcome.point)
        if outcome.error <= self._accuracy:
            return outcome.point
        with np.errstate(all="ignore"):
            return self._insist(outcome, H, g, coercive)

    @cached_property
    def _quick(self) -> SparseFrame:
        return SparseFrame(self._region, np.ones(len(self._region.lower)), QUICK)

    @cached_property
    def _tight(self) -> SparseFrame:
        return SparseFrame(self._region, np.ones(len(self._region.lower)), TIGHT)

    def _insist(self, outcome: SparseSolution, H: Matrix, g: Array, coercive: bool) -> Point:
        """Try again in the units that each answer shows. A distant answer can pass for none at all."""
        region, units, outcomes = self._region, np.ones(len(g)), [outcome]
        for attempt in range(1, _ATTEMPTS):
            if outcome.error < _USELESS:
                units = power_of_two(np.maximum(region.sizes(outcome.point.z), 1e-2 * units))
            else:
                units = units * 2.0**13
            outcome = SparseFrame(region, units, CAREFUL if attempt % 2 else TIGHT).solve(H, g)
            if outcome.error <= self._accuracy:
                return outcome.point
            outcomes.append(outcome)
        best = min(outcomes, key=lambda each: each.error)
        if best.error >= _USELESS:
            if "PrimalInfeasible" in outcomes[0].status and self._is_empty():
                raise EmptySet
            if not coercive and "DualInfeasible" in outcomes[0].status:
                raise Unbounded
        if best.error <= _ROUGH or len(g) > MOST_MENDED:
            raise Inaccurate(best=best.point, error=best.error)
        A, H = matrices.dense(region.A), matrices.dense(H)
        dense = replace(region, A=A, magnitudes=np.abs(A))
        return solve_qp(dense, H, g, best.point.z if best.error < _USELESS else first_guess(dense, H, g), coercive)

    def _is_empty(self) -> bool:
        """Judged with no cost, from near and far."""
        zero = np.zeros(len(self._region.lower))
        reach = float(np.abs(self._region.A @ self._region.clip(zero) - self._region.b).max(initial=1.0))
        frames = (SparseFrame(self._region, zero + length, TIGHT) for length in (1.0, 1e3 * reach))
        return all("PrimalInfeasible" in frame.solve(matrices.csr(zero), zero).status for frame in frames)
