"""Conic constraints, A x − b ∈ cone, with the projections onto their cones."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from . import matrices
from .checks import Numbers, choice, items, matrix, vector
from .matrices import Matrix

LINEAR_CONES = ("zero", "nonpositive", "nonnegative")
CONES = (*LINEAR_CONES, "soc", "psd")


@dataclass(frozen=True, slots=True, eq=False)
class Constraint:
    """A x − b ∈ cone: "zero", "nonpositive", "nonnegative", "soc" (e[0] ≥ ‖e[1:]‖) or "psd" (row-major square).

    `rows` may have a name for each row, for messages.
    """

    A: Numbers
    b: Numbers
    cone: str
    rows: Sequence[str] | None = None

    def checked(self, size: int) -> Constraint:
        cone = choice(self.cone, "cone", CONES)
        A = matrix(self.A, "A", size)
        b = vector(self.b, "b", A.shape[0])
        if cone == "psd":
            _require_symmetric(A)
            _require_symmetric(b[:, None])
        rows = None if self.rows is None else items(self.rows, "rows")
        if rows is not None and not (len(rows) == len(b) and all(isinstance(name, str) for name in rows)):
            raise InputError(f"rows must have a name for each of the {len(b)} rows of A")
        return Constraint(A, b, cone, rows)

    def project(self, e: Array) -> Array:
        """The point of the cone nearest e."""
        e = np.asarray(e, dtype=float)
        if self.cone == "zero":
            return np.zeros_like(e)
        if self.cone == "nonpositive":
            return np.minimum(e, 0.0)
        if self.cone == "nonnegative":
            return np.maximum(e, 0.0)
        if self.cone == "soc":
            return project_soc(e)
        side = math.isqrt(len(e))
        return project_psd(e.reshape(side, side)).ravel()

    def project_polar(self, e: Array) -> Array:
        """The point of the polar cone, where this constraint's multipliers lie, nearest e."""
        return e - self.project(e)


class Cone(NamedTuple):
    """A block of rows in a solver's form. A "psd_triangle" is the lower triangle by rows, off-diagonals times √2."""

    kind: str
    rows: int
    exponent: float = 0.0


Block = tuple[Matrix, Array, Cone]
"""Rows A x − b, and the cone that they lie in."""


def cone_rows(cones: Iterable[Cone], start: int = 0) -> Iterator[tuple[slice, Cone]]:
    """Each cone with its rows, where they follow each other from `start` on."""
    for cone in cones:
        yield slice(start, start := start + cone.rows), cone


def solver_form(constraint: Constraint) -> Block:
    if constraint.cone != "psd":
        return constraint.A, constraint.b, Cone(constraint.cone, len(constraint.b))
    pack = triangle_map(math.isqrt(len(constraint.b)))
    return matrices.compact(pack @ constraint.A), pack @ constraint.b, Cone("psd_triangle", pack.shape[0])


def triangle_side(rows: int) -> int:
    return math.isqrt(2 * rows)


def triangle_map(side: int) -> Matrix:
    """The isometry from row-major symmetric matrices to their triangles. Its transpose is the way back."""
    i, j = np.tril_indices(side)
    rows, columns = np.tile(np.arange(len(i)), 2), np.append(i * side + j, j * side + i)
    halves = np.tile(np.where(i == j, 0.5, math.sqrt(0.5)), 2)
    return matrices.from_entries((len(i), side * side), rows, columns, halves)


def project_soc(e: Array) -> Array:
    head, norm = float(e[0]), float(np.linalg.norm(e[1:]))
    if norm <= head:
        return e.copy()
    if norm <= -head:
        return np.zeros_like(e)
    return np.asarray(np.concatenate([[norm], e[1:]]) * ((head + norm) / (2 * norm)))


def project_psd(square: Array) -> Array:
    values, vectors = np.linalg.eigh((square + square.T) / 2)
    projected: Array = (vectors * np.maximum(values, 0.0)) @ vectors.T
    return projected


def _require_symmetric(columns: Matrix) -> None:
    count = columns.shape[0]
    side = math.isqrt(count)
    if side * side != count:
        raise InputError(f"a psd constraint needs n² rows, one for each entry of the matrix; it has {count}")
    rows, places, differences = matrices.entries(columns - columns[np.arange(count).reshape(side, side).T.ravel()])
    uneven = np.abs(differences) > 1e-9 * matrices.largest(columns, 0)[places]
    if uneven.any():
        i, j = divmod(int(rows[uneven].min()), side)
        raise InputError(
            f"the psd matrix is not symmetric: its entries ({i}, {j}) and ({j}, {i}) differ; "
            f"make rows {i * side + j} and {j * side + i} of A and of b equal"
        )
