"""New units for a conic program, chosen around a point.

CVXPY states t ≥ x² as a cone on (t + 1, t − 1, 2x), so at x = 10⁴ all that matters is in the eighth digit. Scaling
rows and columns cannot mend that, but every curved cone has linear maps onto itself that can.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array
from ..parts.cones import Cone, triangle_side
from ..parts.scaling import power_of_two
from .region import Point, Region, build_region

_LOPSIDED = 1e3
_MOST = 1e8
"""The largest ratio that one change of frame evens out: a greater one may be that of a true 0."""


@dataclass(frozen=True, slots=True)
class Frame:
    """The variables of the `parent` frame are `lengths` times these, and `maps` lead from its cones' rows to these."""

    region: Region
    H: Array
    g: Array
    parent: Frame | None = None
    lengths: Array | float = 1.0
    maps: tuple[tuple[slice, Array], ...] = ()

    @property
    def program(self) -> tuple[Region, Array, Array]:
        return self.region, self.H, self.g

    def original(self, point: Point) -> Point:
        if self.parent is None:
            return point
        y = self.region.given_multipliers(point.y)
        for rows, even in self.maps:
            y[rows] = y[rows] @ even
        return self.parent.original(Point(point.z * self.lengths, y))

    def around(self, point: Point, shape: Array, longest: Array | float) -> tuple[Frame, Point]:
        """A frame in which the cones are even at the row values `shape`, and the point in that frame.

        No variable's new unit is more than `longest` of its old.
        """
        old, y, maps = self.region, point.y.copy(), []
        blocks, lengths = old.blocks(), np.full(len(point.z), np.inf)
        for index, (rows, cone) in enumerate(old.cone_rows(), 2):
            A, b, least = old.A[rows], old.b[rows], 1e-3
            if (even := _evening(cone, A, shape[rows])) is not None:
                A, b, y[rows], least = even @ A, even @ b, np.linalg.solve(even.T, y[rows]), 0.0
                blocks[index] = A, b, cone
                maps.append((rows, even))
            # A variable's length is the move that changes one of its cones by that cone's own size.
            size = max(float(np.abs(A @ point.z - b).max()), least) or 1.0
            lengths = np.minimum(lengths, size / np.abs(A).max(axis=0))
        lengths = power_of_two(np.clip(_through_rows(old, lengths, point.z), 1e-30, longest))
        region = build_region(old.lower, old.upper, blocks, lengths, old.size)
        frame = Frame(region, self.H * lengths * lengths[:, None], self.g * lengths, self, lengths, tuple(maps))
        return frame, Point(point.z / lengths, y / region.factors)


def is_lopsided(region: Region, shape: Array) -> bool:
    return any(_evening(cone, region.A[rows], shape[rows]) is not None for rows, cone in region.cone_rows())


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
    """Variables in no curved cone take their lengths from those that share a linear row with them."""
    known, rows = np.isfinite(lengths), region.magnitudes[: region.linear]
    reach = (rows * np.where(known, lengths, 0.0)).max(axis=1, keepdims=True)
    shared = np.divide(reach, rows, out=np.zeros_like(rows), where=rows > 0).max(axis=0, initial=0.0)
    return np.where(known, lengths, np.maximum(np.where(shared > 0, shared, 1.0), np.abs(z)))


def _evening(cone: Cone, A: Array, e: Array) -> Array | None:
    """The map of the cone onto itself that makes the entries of e alike, or None if they are alike enough."""
    if cone.kind == "psd_triangle":
        i, j = np.tril_indices(triangle_side(cone.rows))
        diagonal = e[i == j]
        if diagonal.max() <= max(_LOPSIDED * diagonal.min(), 0.0):
            return None
        root = np.sqrt(np.maximum(diagonal / diagonal.max(), 1 / _MOST))
        return np.diag(1 / (root[i] * root[j]))
    if cone.kind == "exp":
        ratio = _ratio(e[2], e[1])
        return None if ratio is None else np.array([[1, -math.log(ratio), 0], [0, 1, 0], [0, 0, 1 / ratio]])
    if cone.kind == "power":
        ratio = _ratio(e[0], e[1])
        return None if ratio is None else np.diag([1 / ratio, 1, ratio**-cone.exponent])
    # Only a cone that bounds a product has the same variables in its first two rows.
    if cone.rows < 3 or not (A[0] * A[1]).any() or (ratio := _ratio(e[0] + e[1], e[0] - e[1])) is None:
        return None
    even, root = np.eye(cone.rows), float(power_of_two(np.sqrt(ratio)))
    even[0, 0] = even[1, 1] = (1 / root + root) / 2
    even[0, 1] = even[1, 0] = (1 / root - root) / 2
    return even


def _ratio(above: float, below: float) -> float | None:
    larger = max(above, below)
    if larger <= max(_LOPSIDED * min(above, below), 0.0):
        return None
    return max(above, larger / _MOST) / max(below, larger / _MOST)
