"""Clarabel's answer to a conic program. Where that misses, it solves again in the units that the answer shows.

CVXPY states t ≥ x² as a cone on (t + 1, t − 1, 2x), so at x = 10⁴ all that matters is in the eighth digit. Scaling
rows and columns cannot mend that, but every curved cone has linear maps onto itself that can.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import cycle

import numpy as np

from ...base.arrays import Array
from ..parts import matrices
from ..parts.cones import Cone, triangle_side
from ..parts.matrices import Indices, Matrix
from ..parts.scaling import power_of_two
from .base import HINT, EmptySet, Unbounded, all_finite
from .domain import binding_blocks
from .interior import CAREFUL, FIRM, QUICK, TIGHT, Effort, InteriorPoint, Outcome
from .region import Point, Region, build_region, region_of
from .sizes import FEW_CURVED, ROUGH, SPARSE_ACCURACY

_ATTEMPTS = 7
_RAYS = 3
_FENCE = 30.0
_PATIENCE = 2
_NEARLY = 1e-3
_ENDLESS = 1e50
"""A solve that gets this far has followed a ray."""
_LOPSIDED = 1e3
_MOST = 1e8
"""The largest ratio that one change of frame evens out: a greater one may be that of a true 0."""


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
        is_dense, is_rough = not matrices.is_sparse(region.A), HINT.get().is_rough
        effort, *retries = _efforts(is_dense, bool(region.cones), step, is_rough)
        enough = wanted if step and (is_rough or not is_dense) else SPARSE_ACCURACY
        if effort not in self._first:
            self._first[effort] = InteriorPoint(region, region.clip(np.zeros(len(g))), 1.0, effort)
        with np.errstate(all="ignore"):
            outcome = self._first[effort].solve(H, g, centre)
            # Among very many cones some are always lopsided, as at a true 0.
            if not (step and len(g) > FEW_CURVED):
                outcome = _doubted(outcome, region, 10 * wanted)
            if outcome.error <= enough:
                return outcome.point, outcome.error
            return _insist(_Search(_Frame(region, H, g), centre, outcome), retries, coercive, wanted)


@cache
def _efforts(is_dense: bool, is_curved: bool, step: bool, is_rough: bool) -> list[Effort]:
    """The first, and those of the retries."""
    retries = [CAREFUL, TIGHT, FIRM]
    if not step:
        return [FIRM if is_dense else TIGHT, *retries]
    if not is_curved:
        return [(FIRM if is_dense else QUICK)._replace(sharp=not is_rough), *retries]
    first = FIRM._replace(trusted=True) if is_dense else QUICK
    if is_rough:
        # On its way to a finer aim Clarabel often spoils an answer that was good enough.
        return [first._replace(aim=QUICK.aim), *retries]
    # x has only half the digits of the gap, unless the steps are short enough to keep to the central path.
    # So a retry with long steps would win by its gap, with a far worse x.
    return [each._replace(step_fraction=0.75, refine=True) for each in (first, *retries)]


def _doubted(outcome: Outcome, region: Region, least: float) -> Outcome:
    """A lopsided cone hides errors in its small entries."""
    return outcome._replace(error=max(outcome.error, least)) if _is_lopsided(region, outcome.rows) else outcome


def _insist(search: _Search, efforts: Sequence[Effort], coercive: bool, wanted: float) -> tuple[Point, float]:
    (region, H, g), fenced = search.frame.program, False
    for attempt, effort in zip(range(1, _ATTEMPTS), cycle(efforts)):
        if not fenced and wanted < search.least and np.abs(search.best.z).max() > _fence(region, search.best.z):
            fenced = True
            point, error = _fenced(region, H, g, search.best.z)
            search.consider(point, error)
            if error <= ROUGH:
                break  # further attempts would only follow the drift
        search.attempt(effort, 2 * wanted if attempt == 1 else 0.0)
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

    def __init__(self, frame: _Frame, centre: Array, first: Outcome) -> None:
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
        elif _is_lopsided(region, shape := rows if "Dual" in status else _rows_facing(region, point.y)):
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


# New units.


@dataclass(frozen=True, slots=True)
class _Frame:
    """The variables of the `parent` frame are `lengths` times these, and `evening` leads from its rows to these."""

    region: Region
    H: Matrix
    g: Array
    parent: _Frame | None = None
    lengths: Array | float = 1.0
    evening: Matrix = None

    @property
    def program(self) -> tuple[Region, Matrix, Array]:
        return self.region, self.H, self.g

    def original(self, point: Point) -> Point:
        if self.parent is None:
            return point
        y = self.region.given_multipliers(point.y) @ self.evening
        return self.parent.original(Point(point.z * self.lengths, y))

    def around(self, z: Array, shape: Array, longest: Array | float) -> tuple[_Frame, Array]:
        """A frame in which the cones are even at the row values `shape`, and z in that frame.

        No variable's new unit is more than `longest` of its old.
        """
        old, evened = self.region, np.zeros(len(shape), dtype=bool)
        kept, parts = ~evened, []
        for rows, (i, j, values) in _evenings(old, shape):
            evened[rows], kept[rows.start + i] = True, False
            parts.append((rows.start + i, rows.start + j, values))
        parts.append((np.flatnonzero(kept), np.flatnonzero(kept), np.ones(kept.sum())))
        i, j, values = map(np.concatenate, zip(*parts, strict=True))
        evening = matrices.from_entries((len(shape), len(shape)), i, j, values, matrices.is_sparse(old.A))
        A, b = evening @ old.A, evening @ old.b
        # A variable's length is the move that changes one of its cones by that cone's own size.
        sizes = np.maximum(old.alike_in_cones(np.abs(A @ z - b)), 1e-3 * ~evened)[old.linear :]
        lengths = 1 / matrices.largest(matrices.scaled(A[old.linear :], 1 / np.where(sizes > 0, sizes, 1.0)), 0)
        lengths = power_of_two(np.clip(_through_rows(old, lengths, z), 1e-30, longest))
        cones = [Cone("zero", old.equalities), Cone("nonpositive", old.linear - old.equalities), *old.cones]
        region = region_of(old.lower, old.upper, A, b, cones, lengths, old.size)
        H = matrices.scaled(self.H, lengths, lengths)
        return _Frame(region, H, self.g * lengths, self, lengths, evening), z / lengths


def _is_lopsided(region: Region, shape: Array) -> bool:
    return next(_evenings(region, shape), None) is not None


def _rows_facing(region: Region, y: Array) -> Array:
    """Row values that are as lopsided as those to which these multipliers are normal."""
    shape = np.abs(y)
    for rows, cone in region.cone_rows():
        if cone.kind == "exp":
            shape[rows] = 0.0, shape[rows][2], shape[rows][0]
        elif cone.kind == "soc":
            shape[rows][1:] = y[rows][1:]
        else:
            shape[rows] = 1 / np.maximum(shape[rows], 1e-100)
    return shape


def _through_rows(region: Region, lengths: Array, z: Array) -> Array:
    """Variables in no curved cone take their lengths from those that share a linear row with them, or from z."""
    known, (rows, columns, values) = np.isfinite(lengths), matrices.entries(region.magnitudes[: region.linear])
    reach, shared = np.zeros(region.linear), np.zeros(len(z))
    np.maximum.at(reach, rows, values * np.where(known, lengths, 0.0)[columns])
    np.maximum.at(shared, columns, reach[rows] / values)
    alone = 1.0 if region.cones else np.maximum(region.sizes(z), 1e-2)
    return np.where(known, lengths, np.maximum(np.where(shared > 0, shared, alone), np.abs(z)))


def _evenings(region: Region, shape: Array) -> Iterator[tuple[slice, tuple[Indices, Indices, Array]]]:
    """For each cone whose entries are far from alike, the map onto itself that makes them so, in the rows it moves."""
    for (rows, cone), has_factors in zip(region.cone_rows(), region.products, strict=True):
        e = shape[rows]
        if cone.kind == "psd_triangle":
            i, j = np.tril_indices(triangle_side(cone.rows))
            diagonal, each = e[i == j], np.arange(cone.rows)
            if diagonal.max() > max(_LOPSIDED * diagonal.min(), 0.0):
                root = np.sqrt(np.maximum(diagonal / diagonal.max(), 1 / _MOST))
                yield rows, (each, each, 1 / (root[i] * root[j]))
        elif cone.rows > 2 and has_factors and (even := _evening(cone, *e[:3].tolist())) is not None:
            yield rows, matrices.entries(even)


def _evening(cone: Cone, a: float, b: float, c: float) -> Array | None:
    if cone.kind == "exp":
        ratio = _ratio(c, b)
        return None if ratio is None else np.array([[1, -math.log(ratio), 0], [0, 1, 0], [0, 0, 1 / ratio]])
    if cone.kind == "power":
        ratio = _ratio(a, b)
        return None if ratio is None else np.diag([1 / ratio, 1, ratio**-cone.exponent])
    if (ratio := _ratio(a + b, a - b)) is None:
        return None
    root = float(power_of_two(np.sqrt(ratio)))
    same, across = (1 / root + root) / 2, (1 / root - root) / 2
    return np.array([[same, across], [across, same]])


def _ratio(above: float, below: float) -> float | None:
    larger = max(above, below)
    if larger <= max(_LOPSIDED * min(above, below), 0.0):
        return None
    return max(above, larger / _MOST) / max(below, larger / _MOST)
