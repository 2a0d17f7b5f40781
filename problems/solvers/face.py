"""The exact minimum on the face of a polyhedron that an interior-point answer lies near: one factorisation.

Clarabel's regularisation leaves a slight slope, which a lower bound must follow all the way to a distant limit.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...base.arrays import Array, Flags
from ..parts import matrices
from ..parts.matrices import Matrix

_RIDGE = 1e-12
"""It keeps the system regular where rows repeat or the cost is flat, and so the answer near the one given."""
_REFINEMENTS, _GUESSES = 3, 3
_ROUNDING = 1e-13


class Faces:
    """For ½ uᵀPu + qᵀu with Au ≤ b, or = b in the `equal` rows. The factors of the latest face are kept."""

    def __init__(self, P: Matrix, A: Matrix, equal: Flags) -> None:
        (i, j, curvatures), (rows, columns, values) = matrices.entries(P), matrices.entries(A)
        self._size, self._equal = P.shape[0], equal
        self._flat = 2 * np.count_nonzero(i == j) < self._size
        rows, each = rows + self._size, np.arange(self._size + len(equal))
        places = np.concatenate([i, rows, columns, each]), np.concatenate([j, columns, rows, each])
        self._system = sparse.csc_array((np.concatenate([curvatures, values, values, 0.0 * each]), places))
        self._columns = each.repeat(np.diff(self._system.indptr))
        ridge = np.where(self._columns < self._size, _RIDGE, -_RIDGE) * (self._system.indices == self._columns)
        self._regular = self._system.data + ridge
        self._latest: tuple[bytes, Any] = b"", None

    def minimum(self, q: Array, b: Array, u: Array, y: Array, slack: Array) -> tuple[Array, Array, Array]:
        """From a nearly right u with its multipliers and slacks. The caller judges the result."""
        size, holds, right = self._size, self._equal | (y > slack), np.concatenate((-q, b))
        for _ in range(_GUESSES):
            kept = np.concatenate((np.ones(size, bool), holds))
            if (factors := self._factors(kept)) is None:
                return u, y, slack
            both = np.concatenate((u, y * holds))
            for _ in range(_REFINEMENTS):
                both[kept] += factors.solve((right - self._system @ both)[kept])
            room = (right - self._system @ both)[size:]
            wrong = np.where(holds, both[size:], room) * ~self._equal < -_ROUNDING
            if not wrong.any():
                break
            holds = holds ^ wrong
        return both[:size], np.where(self._equal, both[size:], both[size:].clip(0)), room.clip(0) * ~kept[size:]

    def _factors(self, kept: Flags) -> Any:
        if self._latest[0] != kept.tobytes():
            rows, places = self._system.indices, np.cumsum(kept, dtype=np.int32) - 1
            inside = kept[rows] & kept[self._columns]
            starts = np.searchsorted(places[self._columns[inside]], np.arange(places[-1] + 2)).astype(np.int32)
            system = sparse.csc_array((self._regular[inside], places[rows[inside]], starts))
            # A flat cost leaves no pivots on the diagonal, and a symmetric order then fills in ten times as much.
            order, least_pivot = ("COLAMD", 0.1) if self._flat else ("MMD_AT_PLUS_A", 0.01)
            try:
                factors = splu(system, order, least_pivot, options={"SymmetricMode": not self._flat})
            except RuntimeError:
                factors = None
            self._latest = kept.tobytes(), factors
        return self._latest[1]
