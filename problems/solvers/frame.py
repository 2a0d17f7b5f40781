"""New units for a conic program, chosen around a point.

CVXPY states t ≥ x² as a cone on (t + 1, t − 1, 2x), so at x = 10⁴ all that matters is in the eighth digit. Scaling
rows and columns cannot mend that, but every curved cone has linear maps onto itself that can.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array
from ..parts import matrices
from ..parts.cones import Cone, triangle_side
from ..parts.matrices import Indices, Matrix
from ..parts.scaling import power_of_two
from .region import Point, Region, region_of

_LOPSIDED = 1e3
_MOST = 1e8
"""The largest ratio that one change of frame evens out: a greater one may be that of a true 0."""


@dataclass(frozen=True, slots=True)
class Frame:
    """The variables of the `parent` frame are `lengths` times these, and `evening` leads from its rows to these."""

    region: Region
    H: Matrix
    g: Array
    parent: Frame | None = None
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

    def around(self, z: Array, shape: Array, longest: Array | float) -> tuple[Frame, Array]:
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
        return Frame(region, H, self.g * lengths, self, lengths, evening), z / lengths


def is_lopsided(region: Region, shape: Array) -> bool:
    return next(_evenings(region, shape), None) is not None


def rows_facing(region: Region, y: Array) -> Array:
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
    for rows, cone in region.cone_rows():
        e = shape[rows]
        if cone.kind == "psd_triangle":
            i, j = np.tril_indices(triangle_side(cone.rows))
            diagonal, each = e[i == j], np.arange(cone.rows)
            if diagonal.max() > max(_LOPSIDED * diagonal.min(), 0.0):
                root = np.sqrt(np.maximum(diagonal / diagonal.max(), 1 / _MOST))
                yield rows, (each, each, 1 / (root[i] * root[j]))
        elif (
            cone.rows > 2 and (even := _evening(cone, *e[:3].tolist())) is not None and _has_factors(region, rows, cone)
        ):
            yield rows, matrices.entries(even)


def _has_factors(region: Region, rows: slice, cone: Cone) -> bool:
    """Only a second-order cone that bounds a product has the same variables in its first two rows."""
    return cone.kind != "soc" or matrices.nonzeros(region.A[[rows.start]] * region.A[[rows.start + 1]]) > 0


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
