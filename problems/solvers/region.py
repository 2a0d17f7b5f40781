"""A feasible set in the form that the matrix solvers share, and the scales that their errors are judged by."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Array
from ..parts import matrices
from ..parts.cones import LINEAR_CONES, Block, Cone, cone_rows
from ..parts.matrices import Matrix
from ..parts.scaling import power_of_two

TOLERANCE = 1e-12
"""An answer of daqp is accepted when it is exact for data that differ, entry by entry, by this relative amount."""


class Point(NamedTuple):
    """Variables z and row multipliers y, signed as in cost + yᵀ(Az − b)."""

    z: Array
    y: Array


@dataclass(frozen=True, slots=True)
class Region:
    """lower ≤ z ≤ upper, and rows Az − b: first `equalities` that are 0, up to `linear` those ≤ 0, then the cones.

    Variables are in units of their natural lengths. The first `size` are the agent's own, the others auxiliary.
    """

    lower: Array
    upper: Array
    A: Matrix
    b: Array
    transposed: Matrix
    magnitudes: Matrix
    equalities: int
    linear: int
    cones: tuple[Cone, ...]
    cone_sizes: NDArray[np.intp]
    products: list[bool]
    """Which cones bound a product. A second-order cone that does has the same variables in its first two rows."""
    size: int
    places: NDArray[np.intp]
    factors: Array

    def given_multipliers(self, y: Array) -> Array:
        """The multipliers of the rows as they were given, before sorting and scaling."""
        return y[self.places] * self.factors

    def cone_rows(self) -> Iterator[tuple[slice, Cone]]:
        return cone_rows(self.cones, self.linear)

    def alike_in_cones(self, sizes: Array) -> Array:
        """The rows' sizes, where all rows of a curved cone take that of its largest."""
        if not self.cones:
            return sizes
        largest = np.maximum.reduceat(sizes[self.linear :], self.cone_sizes.cumsum() - self.cone_sizes)
        return np.concatenate([sizes[: self.linear], largest.repeat(self.cone_sizes)])

    def blocks(self) -> list[Block]:
        """The rows as `build_region` takes them."""
        linear = [(slice(self.equalities), "zero"), (slice(self.equalities, self.linear), "nonpositive")]
        blocks = [(self.A[rows], self.b[rows], Cone(kind, len(self.b[rows]))) for rows, kind in linear]
        return blocks + [(self.A[rows], self.b[rows], cone) for rows, cone in self.cone_rows()]

    def sizes(self, z: Array) -> Array:
        """|z|, where a variable near 0 is judged by the agent's largest."""
        return np.abs(z) + 1e-2 * max(float(np.abs(z[: self.size]).max()), 1e-2)

    def clip(self, z: Array) -> Array:
        return np.minimum(np.maximum(z, self.lower), self.upper)

    def row_scale(self, z: Array, floor: float) -> Array:
        """The size of each row's terms. A variable counts as at least `floor` times the largest of the agent's."""
        sizes = np.abs(z)
        sizes += floor * np.maximum.reduce(sizes[: self.size], initial=1e-3)
        return np.asarray(self.magnitudes.dot(sizes) + np.abs(self.b) + 1e-200)

    def stationarity(self, H: Matrix, g: Array, point: Point) -> tuple[Array, Array]:
        """The Lagrangian's gradient, and the size of its terms."""
        z, y = point
        return H @ z + g + self.transposed @ y, abs(H) @ np.abs(z) + np.abs(g) + np.abs(y) @ self.magnitudes + 1e-200


def build_region(lower: Array, upper: Array, blocks: Sequence[Block], lengths: Array, size: int) -> Region:
    A = np.vstack([np.zeros((0, len(lengths))), *(block[0] for block in blocks)])
    b = np.concatenate([np.zeros(0), *(block[1] for block in blocks)])
    return region_of(lower, upper, A, b, [block[2] for block in blocks], lengths, size)


def region_of(
    lower: Array, upper: Array, A: Matrix, b: Array, given: Sequence[Cone], lengths: Array, size: int
) -> Region:
    A = matrices.scaled(A, columns=lengths)
    peaks, signs, ranks = matrices.largest(A, 1), np.ones(len(b)), np.zeros(len(b), dtype=int)
    for rows, cone in cone_rows(given):
        signs[rows] = -1.0 if cone.kind == "nonnegative" else 1.0
        ranks[rows] = 0 if cone.kind == "zero" else 1 if cone.kind in LINEAR_CONES else 2
        if cone.kind not in LINEAR_CONES:
            peaks[rows] = peaks[rows].max()  # only a common factor leaves a cone as it is
    factors, order = signs / power_of_two(peaks), np.argsort(ranks, kind="stable")
    A, b = matrices.scaled(A, factors)[order], (b * factors)[order]
    cones = tuple(cone for cone in given if cone.kind not in LINEAR_CONES)
    equalities, linear = int((ranks == 0).sum()), int((ranks < 2).sum())
    box, sizes = (lower / lengths, upper / lengths), np.array([cone.rows for cone in cones], dtype=np.intp)
    starts, products = linear + sizes.cumsum() - sizes, []
    if cones:
        shared = matrices.largest(A[starts] * A[starts + (sizes > 1)], 1).tolist()
        products = [cone.kind != "soc" or each > 0 for cone, each in zip(cones, shared, strict=True)]
    return Region(*box, A, b, A.T, abs(A), equalities, linear, cones, sizes, products, size, np.argsort(order), factors)
