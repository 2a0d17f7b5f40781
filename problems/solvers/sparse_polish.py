"""From an interior-point answer to an exact one: take the rows that seem to hold as equalities, and solve again."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from ...base.arrays import Array
from ..parts import matrices
from ..parts.matrices import Matrix

# It keeps the system regular where rows repeat or the cost is flat, and so the answer near the one given.
_RIDGE = 1e-12
_REFINEMENTS, _GUESSES = 6, 3
_ROUNDING = 1e-13


class Polisher:
    """For ½ uᵀPu + qᵀu with Au ≤ b, or = b in the `equal` rows. In a run the same rows soon hold at every call."""

    def __init__(self, P: Matrix, A: Matrix, b: Array, equal: NDArray[np.bool_]) -> None:
        self._A, self._b, self._equal = A, b, equal
        self._curvatures, self._entries = matrices.entries(P), matrices.entries(A)
        self._latest: tuple[bytes, Matrix, Any] = b"-", None, None

    def polish(self, q: Array, u: Array, y: Array, slack: Array) -> tuple[Array, Array, Array] | None:
        """u, the multipliers and the slacks. The caller judges them."""
        holds = self._equal | (y > slack)
        for _ in range(_GUESSES):
            if (found := self._solve(holds, q, u, y)) is None:
                return None
            new, multipliers = found
            slack = self._b - self._A @ new
            broken = ~holds & (slack < -_ROUNDING)
            pulling = ~self._equal & (multipliers < -_ROUNDING)
            if not (broken.any() or pulling.any()):
                break
            holds = (holds | broken) & ~pulling
        multipliers = np.where(self._equal, multipliers, np.maximum(multipliers, 0.0))
        return new, multipliers, np.where(holds, 0.0, np.maximum(slack, 0.0))

    def _solve(self, holds: NDArray[np.bool_], q: Array, u: Array, y: Array) -> tuple[Array, Array] | None:
        if self._latest[0] != holds.tobytes():
            self._latest = holds.tobytes(), *self._factorise(holds, len(u))
        _, system, factors = self._latest
        if factors is None:
            return None
        right, both, before = np.append(-q, self._b[holds]), np.append(u, y[holds]), np.inf
        for _ in range(_REFINEMENTS):
            residual = right - system @ both
            size = float(np.abs(residual).max())
            if not size < before / 2:
                break
            both, before = both + factors.solve(residual), size
        multipliers = np.zeros(len(y))
        multipliers[holds] = both[len(u) :]
        return (both[: len(u)], multipliers) if np.isfinite(both).all() else None

    def _factorise(self, holds: NDArray[np.bool_], size: int) -> tuple[Matrix, Any]:
        (i, j, curvatures), (rows, columns, values) = self._curvatures, self._entries
        kept, side = holds[rows], size + int(holds.sum())
        rows, columns, values = (size - 1 + np.cumsum(holds))[rows[kept]], columns[kept], values[kept]
        all_places = np.arange(side)
        places = np.concatenate([i, rows, columns, all_places]), np.concatenate([j, columns, rows, all_places])
        system = sparse.csc_array((np.concatenate([curvatures, values, values, np.zeros(side)]), places), (side, side))
        regular = system.copy()
        on_diagonal = regular.indices == np.repeat(all_places, np.diff(regular.indptr))
        regular.data[on_diagonal] += np.where(all_places < size, _RIDGE, -_RIDGE)
        try:
            return system, _factors(regular, flat=2 * int(np.count_nonzero(i == j)) < size)
        except RuntimeError:
            return system, None


def _factors(system: Matrix, flat: bool) -> Any:
    """A flat cost leaves no pivots on the diagonal, and a symmetric order then fills in ten times as much."""
    if flat:
        return splu(system, "COLAMD", diag_pivot_thresh=0.1)
    return splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
