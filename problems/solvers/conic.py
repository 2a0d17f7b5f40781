"""Programs with curved cones: clarabel, then Newton steps to full accuracy, in new units for as long as they fail."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from .base import EmptySet, Inaccurate, Unbounded, all_finite
from .domain import binding_blocks
from .frame import Frame, is_lopsided, rows_facing
from .interior import ConicSolution, cost_error, interior_error, interior_point
from .polish import polish
from .region import TOLERANCE, Point, Region, build_region

_ATTEMPTS = 7
_RAYS = 3
_FENCE = 30.0
_CLOSE = 1e-6
_PATIENCE = 3
_NEARLY = 1e-3
_SHARP = 100 * TOLERANCE
_USABLE = 1e-8
"""The error allowed where the optimum is so degenerate that Newton steps cannot sharpen the interior-point answer."""


def solve_conic(region: Region, H: Array, g: Array, centre: Array, coercive: bool) -> Point:
    search, fenced = _Search(Frame(region, H, g), centre), False
    with np.errstate(all="ignore"):
        for attempt in range(_ATTEMPTS):
            status = search.attempt(careful=attempt % 2 == 1)
            if search.sharp or (attempt and search.least <= _USABLE):
                return search.best
            if not fenced and search.least > _USABLE and _has_drifted(region, search.best.z):
                if (point := _fenced(region, H, g, search.best.z)) is not None:
                    return point
                fenced = True
            if "PrimalInfeasible" in status and _is_empty(region):
                raise EmptySet
            if search.rays >= _RAYS and not coercive:
                break
            if search.least <= _NEARLY and search.stale >= _PATIENCE:
                raise Inaccurate(best=search.best, error=search.least)
    if _is_empty(region):
        raise EmptySet
    raise Unbounded if search.rays >= _RAYS and not coercive else Inaccurate(best=search.best, error=search.least)


def solve_at_once(region: Region, H: Array, g: Array, centre: Array) -> Point | None:
    """The answer, if the first attempt gives it exactly."""
    search = _Search(Frame(region, H, g), centre)
    with np.errstate(all="ignore"):
        search.attempt(careful=False)
    return search.best if search.sharp and search.least <= TOLERANCE else None


def _fence(region: Region, z: Array) -> float:
    return _FENCE * max(1.0, float(np.abs(z[: region.size]).max()))


def _has_drifted(region: Region, z: Array) -> bool:
    return bool(np.abs(z).max() > _fence(region, z))


def _fenced(region: Region, H: Array, g: Array, z: Array) -> Point | None:
    """Auxiliary variables that cost nothing may drift off. Fence them in, and judge the answer without the fence."""
    limit = _fence(region, z)
    fence = np.where(np.arange(len(z)) < region.size, np.inf, limit)
    within = replace(region, lower=np.maximum(region.lower, -fence), upper=np.minimum(region.upper, fence))
    outcome = interior_point(within, H, g, np.where(fence == limit, 0.0, z), limit / _FENCE, careful=True)
    error = np.inf if "Infeasible" in outcome.status else interior_error(region, H, g, outcome)
    if _USABLE < error <= _CLOSE:
        raise Inaccurate(best=outcome.point, error=error)  # further attempts would only follow the drift
    return outcome.point if error <= _USABLE else None


class _Search:
    """Each attempt starts from where the last one ended. `best` is in the first frame, and `centre` in the latest."""

    def __init__(self, frame: Frame, centre: Array) -> None:
        self.frame, self.centre = frame, centre
        self.length = max(1.0, float(np.abs(centre[: frame.region.size]).max()))
        self.best, self.least = Point(centre, np.zeros(len(frame.region.b))), np.inf
        self.sharp, self.rays, self.stale = False, 0, 0

    def attempt(self, careful: bool) -> str:
        outcome = interior_point(*self.frame.program, self.centre, self.length, careful)
        self.stale += 1
        if not all_finite(*outcome.point, outcome.rows):
            self.length *= 1e2
        elif "Infeasible" in outcome.status:
            self._look_further(outcome)
        else:
            for point, error, polished in self._candidates(outcome, 1e-6 if careful else 1.0):
                self.sharp = polished and error <= _SHARP
                if self.sharp or error < self.least:
                    self.best, self.least, self.stale = self.frame.original(point), error, 0
                if self.sharp:
                    break
        return outcome.status

    def _look_further(self, outcome: ConicSolution) -> None:
        """Clarabel may take a distant answer for none at all. Its ray then tells which way the units are off."""
        region, falling = self.frame.region, "Dual" in outcome.status
        self.rays += falling
        rows = outcome.rows if falling else rows_facing(region, outcome.point.y)
        if is_lopsided(region, rows):
            self.frame, (self.centre, _) = self.frame.around(Point(self.centre, outcome.point.y), rows, 1e30)
            self.length *= 1e2 if falling else 1.0
        else:
            self.length *= 1e4

    def _candidates(self, outcome: ConicSolution, floor: float) -> Iterator[tuple[Point, float, bool]]:
        """Points in the frame of the moment, their errors, and whether they are polished. This moves the frame on."""
        lopsided = is_lopsided(self.frame.region, outcome.rows)
        if not lopsided:
            yield self._polished(outcome.point, floor)
        yield outcome.point, interior_error(*self.frame.program, outcome), False
        # A unit far above the variable's own size would make any error look small.
        self.frame, point = self.frame.around(outcome.point, outcome.rows, np.maximum(np.abs(outcome.point.z), 1.0))
        self.centre, self.length = point.z, 1.0
        if lopsided:
            yield self._polished(point, floor)

    def _polished(self, point: Point, floor: float) -> tuple[Point, float, bool]:
        point, error = polish(*self.frame.program, point, floor)
        return point, max(error, cost_error(*self.frame.program, point) * (1 if error > _SHARP else 1e-2)), True


def _is_empty(region: Region) -> bool:
    """Judged without the cones that a free variable can always meet, and from near and far."""
    zero = np.zeros(len(region.lower))
    blocks = binding_blocks(region.blocks(), np.isinf(region.lower) & np.isinf(region.upper))
    bare = build_region(region.lower, region.upper, blocks, zero + 1, region.size)
    centre = bare.clip(zero)
    reach = max(1.0, float(np.abs(bare.A @ centre - bare.b).max(initial=0.0)))
    return all("PrimalInfeasible" in _feasibility(bare, centre, length) for length in (1.0, reach))


def _feasibility(region: Region, centre: Array, length: float) -> str:
    return interior_point(region, np.diag(0 * centre), 0 * centre, centre, length, careful=False).status
