"""Where a conic term is finite. Most cones only bound a cost from above, and say nothing about that."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Array
from ..parts.cones import LINEAR_CONES, Block, Cone, triangle_side

_ROW = Cone("nonnegative", 1)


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
