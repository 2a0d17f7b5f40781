"""Cones with x fixed on the edge of its domain. They have no interior for a solver to work in, but flat faces."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array
from ..parts.cones import Block, Cone, triangle_map, triangle_side
from .base import EmptySet
from .domain import single_rows

_ZERO, _SIGN = Cone("zero", 1), Cone("nonnegative", 1)


def flattened(blocks: Sequence[Block], forgiving: bool) -> list[Block] | None:
    """The blocks with linear rows for each cone that has a factor 0; None if none has.

    EmptySet if they leave no room. A factor below 0 counts as 0 only if `forgiving`.
    """
    faces = [_face(block, forgiving) for block in blocks]
    if not any(faces):
        return None
    blocks = single_rows([part for rows, block in zip(faces, blocks, strict=True) for part in rows or [block]])
    # A variable that a face holds at 0 may be the factor of another cone.
    held = np.zeros(blocks[0][0].shape[1], dtype=bool)
    for A, b, cone in blocks:
        if cone == _ZERO and b[0] == 0 and np.count_nonzero(A) == 1:
            held |= A[0] != 0
        if cone.rows == 1 and not A.any() and (b[0] != 0 if cone == _ZERO else b[0] > 0):
            raise EmptySet
    blocks = [(A if cone.rows == 1 else A * ~held, b, cone) for A, b, cone in blocks]
    return flattened(blocks, forgiving) or blocks


def _face(block: Block, forgiving: bool) -> list[Block]:
    A, b, cone = block
    if cone.kind == "psd_triangle" and _has_singular_corner(block):
        raise EmptySet
    for factor, zeros, signs in _factors(cone):
        if not (factor @ A).any() and factor @ b >= 0:
            if factor @ b > 0 and not forgiving:
                raise EmptySet
            rows = [(row, _ZERO) for row in zeros] + [(row, _SIGN) for row in signs]
            return [((row @ A)[None], (row @ b)[None], kind) for row, kind in rows]
    return []


def _factors(cone: Cone) -> list[tuple[Array, Sequence[Array], Sequence[Array]]]:
    """Each factor, with the combinations of rows that are 0, and those that are ≥ 0, where it is 0."""
    if cone.kind not in ("exp", "power", "soc") or cone.rows < 3:
        return []
    a, b, *rest = np.eye(cone.rows)
    if cone.kind == "exp":
        return [(b, [], [-a, *rest]), (rest[0], [b], [-a])]
    if cone.kind == "soc":
        a, b = a + b, a - b
    return [(a, rest, [b]), (b, rest, [a])]


def _has_singular_corner(block: Block) -> bool:
    """Whether a principal part of the matrix is constant and not definite, as in log_det at a singular matrix."""
    A, b, cone = block
    side = triangle_side(cone.rows)
    pack = triangle_map(side)
    varies, matrix = (A.any(axis=1) @ pack).reshape(side, side) != 0, (-b @ pack).reshape(side, side)
    fixed = ~varies.diagonal()
    corner = matrix[fixed][:, fixed]
    if not fixed.any() or varies[fixed][:, fixed].any():
        return False
    root = np.sqrt(np.maximum(corner.diagonal(), 0.0))
    return bool(not root.all() or np.linalg.eigvalsh(corner / root / root[:, None])[0] <= 1e-14)
