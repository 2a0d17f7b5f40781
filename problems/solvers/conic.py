"""Clarabel's answer to a conic program. Where that misses, it solves again in the units that the answer shows."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from ..parts import matrices
from ..parts.matrices import Matrix
from .base import EmptySet, Unbounded, all_finite
from .domain import binding_blocks
from .frame import Frame, is_lopsided, rows_facing
from .interior import CAREFUL, FIRM, QUICK, TIGHT, Effort, InteriorPoint, Outcome
from .region import Point, Region, build_region
from .sizes import FEW_CURVED, ROUGH, SPARSE_ACCURACY

_ATTEMPTS = 7
_RAYS = 3
_FENCE = 30.0
_PATIENCE = 2
_NEARLY = 1e-3
_ENDLESS = 1e50
"""A solve that gets this far has followed a ray."""


class ConicSolver:
    """argmin ½ zᵀHz + gᵀz over one region."""

    def __init__(self, region: Region) -> None:
        self._region = region
        self._first: dict[Effort, InteriorPoint] = {}

    def solve(
        self, H: Matrix, g: Array, centre: Array, coercive: bool, step: bool, wanted: float
    ) -> tuple[Point, float]:
        """The best answer and its error, which may be more than is wanted."""
        region = self._region
        effort = FIRM if not matrices.is_sparse(region.A) else QUICK if step else TIGHT
        if effort not in self._first:
            self._first[effort] = InteriorPoint(region, region.clip(np.zeros(len(g))), 1.0, effort)
        with np.errstate(all="ignore"):
            outcome = self._first[effort].solve(H, g, centre)
            # Among very many cones some are always lopsided, as at a true 0.
            if not (step and len(g) > FEW_CURVED):
                outcome = _doubted(outcome, region, 10 * wanted)
            if outcome.error <= (wanted if effort is QUICK else SPARSE_ACCURACY):
                return outcome.point, outcome.error
            return _insist(_Search(Frame(region, H, g), centre, outcome), coercive, wanted)


def _doubted(outcome: Outcome, region: Region, least: float) -> Outcome:
    """A lopsided cone hides errors in its small entries."""
    return outcome._replace(error=max(outcome.error, least)) if is_lopsided(region, outcome.rows) else outcome


def _insist(search: _Search, coercive: bool, wanted: float) -> tuple[Point, float]:
    (region, H, g), fenced = search.frame.program, False
    for attempt in range(1, _ATTEMPTS):
        if not fenced and wanted < search.least and np.abs(search.best.z).max() > _fence(region, search.best.z):
            fenced = True
            point, error = _fenced(region, H, g, search.best.z)
            search.consider(point, error)
            if error <= ROUGH:
                break  # further attempts would only follow the drift
        search.attempt((FIRM, CAREFUL, TIGHT)[attempt % 3], 2 * wanted if attempt == 1 else 0.0)
        if search.least <= (wanted if search.stale < _PATIENCE else _NEARLY):
            break
        if search.rays >= _RAYS and not coercive:
            break
        if search.walls == 2 and "PrimalInfeasible" in search.outcome.status and _is_empty(region):
            raise EmptySet
    if search.least > ROUGH and _is_empty(region):
        raise EmptySet
    if search.least > wanted and search.rays >= _RAYS and not coercive:
        raise Unbounded
    return search.best, search.least


class _Search:
    """Each attempt starts from where the last one ended. `best` is in the first frame, and `centre` in the latest.

    `rays` and `walls` count the attempts that found no minimum, and no point.
    """

    def __init__(self, frame: Frame, centre: Array, first: Outcome) -> None:
        self.frame, self.centre, self.length = frame, centre, 1.0
        self.best, self.least = Point(centre, np.zeros(len(frame.region.b))), math.inf
        self.rays = self.walls = self.stale = 0
        self._note(first)

    def attempt(self, effort: Effort, doubt: float) -> None:
        self._move_on()
        region, H, g = self.frame.program
        outcome = InteriorPoint(region, self.centre, self.length, effort).solve(H, g, self.centre)
        self._note(_doubted(outcome, region, doubt) if doubt else outcome)

    def consider(self, point: Point, error: float) -> None:
        if error < self.least:
            self.best, self.least, self.stale = point, error, 0

    def _note(self, outcome: Outcome) -> None:
        if np.abs(outcome.point.z).max() > _ENDLESS:
            outcome = outcome._replace(status="DualInfeasible", error=math.inf)
        self.outcome = outcome
        self.stale += 1
        self.rays += "DualInfeasible" in outcome.status
        self.walls += "PrimalInfeasible" in outcome.status
        self.consider(self.frame.original(outcome.point), outcome.error)

    def _move_on(self) -> None:
        (status, point, rows, _), region = self.outcome, self.frame.region
        if not all_finite(*point, rows):
            self.length *= 1e2
        elif "Infeasible" not in status:
            # A unit far above the variable's own size would make any error look small.
            self.frame, self.centre = self.frame.around(point.z, rows, np.maximum(np.abs(point.z), 1.0))
            self.length = 1.0
        # Clarabel may take a distant answer for none at all. Its ray then tells which way the units are off.
        elif is_lopsided(region, shape := rows if "Dual" in status else rows_facing(region, point.y)):
            self.frame, self.centre = self.frame.around(self.centre, shape, 1e30)
            self.length *= 1e2 if "Dual" in status else 1.0
        else:
            self.length *= 1e4


def _fence(region: Region, z: Array) -> float:
    return _FENCE * max(1.0, float(np.abs(z[: region.size]).max()))


def _fenced(region: Region, H: Matrix, g: Array, z: Array) -> tuple[Point, float]:
    """Auxiliary variables that cost nothing may drift off. Fence them in, and judge the answer without the fence."""
    limit = _fence(region, z)
    fence = np.where(np.arange(len(z)) < region.size, np.inf, limit)
    within = replace(region, lower=np.maximum(region.lower, -fence), upper=np.minimum(region.upper, fence))
    centre = np.where(fence == limit, 0.0, z)
    outcome = InteriorPoint(within, centre, limit / _FENCE, CAREFUL).solve(H, g, centre, judged_on=region)
    return outcome.point, outcome.error


def _is_empty(region: Region) -> bool:
    """Judged with no cost, from near and far, and if it is small without the cones that a free variable can meet."""
    zero = np.zeros(len(region.lower))
    if not matrices.is_sparse(region.A):
        blocks = binding_blocks(region.blocks(), np.isinf(region.lower) & np.isinf(region.upper))
        region = build_region(region.lower, region.upper, blocks, zero + 1, region.size)
    centre = region.clip(zero)
    reach = float(np.abs(region.A @ centre - region.b).max(initial=1.0))
    solvers = (InteriorPoint(region, centre, length, TIGHT) for length in (1.0, reach))
    return all("PrimalInfeasible" in solver.solve(matrices.csr(zero), zero, centre).status for solver in solvers)
