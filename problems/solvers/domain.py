"""Where a conic term is finite, and what its cones become with x on the edge of that.

Most cones only bound a cost from above, and say nothing about the domain. On its edge a cone has no interior for a
solver to work in, but a flat face.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Array
from ..parts import matrices
from ..parts.cones import LINEAR_CONES, Block, Cone, triangle_map, triangle_side
from ..parts.conic_form import ConicForm
from .base import EmptySet
from .losses import split_softmax
from .sizes import is_large

_ZERO, _ROW = Cone("zero", 1), Cone("nonnegative", 1)


def domain_of(term: ConicForm) -> ConicForm:
    """The term at no cost, without rows that its auxiliary variables can always meet."""
    if split := split_softmax(term):
        term = split[1]
    free = np.arange(len(term.q)) >= len(term.q) - term.auxiliary
    if is_large(term):
        term = term.with_rows(~_eased_rows(term, free))
    else:
        term = term.with_blocks(binding_blocks(term.densified().blocks(), free))
    kept = np.flatnonzero(~free | (matrices.largest(term.A, 0) > 0))
    zero = np.zeros(len(kept))
    return replace(term, auxiliary=int(free[kept].sum()), P=zero, q=zero, A=term.A[:, kept], r=0.0)


def _eased_rows(term: ConicForm, free: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The inequalities that a free variable can always meet by going far enough."""
    signs = {"nonnegative": 1.0, "nonpositive": -1.0}
    facing = np.repeat([signs.get(cone.kind, 0.0) for cone in term.cones], [cone.rows for cone in term.cones])
    rows, columns, values = matrices.entries(term.A)
    eases = np.abs(np.bincount(columns, facing[rows] * np.sign(values))) == np.bincount(columns)
    return np.isin(np.arange(len(term.b)), rows[eases[columns] & free[columns]])


def single_rows(blocks: Sequence[Block]) -> list[Block]:
    """The same blocks, with each linear row by itself, as "zero" or "nonnegative"."""
    split: list[Block] = []
    for A, b, cone in blocks:
        if cone.kind in LINEAR_CONES:
            sign, row = -1.0 if cone.kind == "nonpositive" else 1.0, Cone("zero", 1) if cone.kind == "zero" else _ROW
            split += [(sign * A[k : k + 1], sign * b[k : k + 1], row) for k in range(cone.rows)]
        else:
            split.append((A, b, cone))
    return split


def binding_blocks(blocks: Sequence[Block], free: NDArray[np.bool_]) -> list[Block]:
    """Blocks that confine the other variables to the same set, up to its edge, when the `free` ones may be anything.

    A free variable that eases every cone it is in can go to infinity, which leaves at most some signs to be met.
    One that only strains its cones, like the t of t² ≤ x, can stay at 0.
    """
    kept, changed = single_rows(blocks), True
    while changed and kept:
        uses = np.array([A.any(axis=0) for A, _, _ in kept])
        eased: dict[int, list[Block]] = {}
        for column in np.flatnonzero(free & uses.any(axis=0)).tolist():
            users = [k for k in np.flatnonzero(uses[:, column]).tolist() if k not in eased or eased[k]]
            if not any(k in eased for k in users):
                using = {k: kept[k] for k in users}
                eased |= _ease_all(using, column) or _rest_at_zero(using, column)
        kept, changed = [part for k, block in enumerate(kept) for part in eased.get(k, [block])], bool(eased)
    return [(A, b, cone) for A, b, cone in kept if cone != _ROW or A.any() or b[0] > 0]


def _ease_all(users: dict[int, Block], column: int) -> dict[int, list[Block]]:
    for sign in (1.0, -1.0):
        eased = {}
        for k, (A, b, cone) in users.items():
            if (signs := _left_over(cone, sign * A[:, column])) is None:
                break
            eased[k] = [((row @ A)[None], (row @ b)[None], _ROW) for row in signs]
        else:
            return eased
    return {}


def _rest_at_zero(users: dict[int, Block], column: int) -> dict[int, list[Block]]:
    eased: dict[int, list[Block]] = {}
    for k, (A, b, cone) in users.items():
        alone = np.count_nonzero(A[-1]) == np.count_nonzero(A[:, column]) == 1 and A[-1, column] and not b[-1]
        if alone and cone == _ROW:
            eased[k] = []
        elif alone and cone.rows == 3 and cone.kind in ("soc", "power"):
            signs = np.array([[1.0, 1, 0], [1, -1, 0]]) if cone.kind == "soc" else np.eye(2, 3)
            eased[k] = [((row @ A)[None], (row @ b)[None], _ROW) for row in signs]
        else:
            return {}
    return eased


def _left_over(cone: Cone, ray: Array) -> list[Array] | None:
    """The combinations of rows that must still be ≥ 0 far along this ray; None if the ray does not ease the cone."""
    signs, unit = tuple(np.sign(ray).tolist()), np.eye(3)
    if cone.kind == "exp":
        return {(0, 0, 1): [unit[1]], (-1, 0, 0): [unit[1], unit[2]]}.get(signs)
    if cone.kind == "power":
        return {(1, 0, 0): [unit[1]], (0, 1, 0): [unit[0]]}.get(signs)
    if cone.kind == "psd_triangle":
        i, j = np.tril_indices(triangle_side(cone.rows))
        return [] if signs == tuple(i == j) else None
    if cone.kind == "zero" or ray[0] <= 0 or ray[2:].any():
        return None
    if cone.rows == 1 or abs(ray[1]) < ray[0]:
        return []
    return [np.r_[1.0, -signs[1], np.zeros(cone.rows - 2)]] if abs(ray[1]) == ray[0] else None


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
            rows = [(row, _ZERO) for row in zeros] + [(row, _ROW) for row in signs]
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
