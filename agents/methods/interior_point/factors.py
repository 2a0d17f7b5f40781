"""LU factors of matrices that share a pattern, by LAPACK or SuperLU. No choice depends on an earlier matrix."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ....base.arrays import Array
from ....problems.parts.matrices import Indices

Solve = Callable[[Array], Array]

# Up to here numpy's own solver will do, so that a small agent never loads scipy.
_TINY, _SMALL = 20, 130
# Dense arithmetic is so much quicker that it wins once the factors fill this share of the matrix.
_FULL = 0.2
_ACCURACY, _PIVOT = 1e-6, 0.1
_OPTIONS = {"SymmetricMode": True}
# With fewer entries than this in a column of the factors, SuperLU's wide panels cost more than they save.
_THIN, _NARROW = 40, {"panel_size": 2, "relax": 2}


def dense_factors(matrix: Array) -> Solve:
    """They may overwrite the matrix."""
    if len(matrix) <= _TINY:
        return partial(np.linalg.solve, matrix)
    from scipy.linalg.lapack import dgetrf, dgetrs

    factors, pivots, _ = dgetrf(matrix, overwrite_a=True)
    return lambda sides: np.asarray(dgetrs(factors, pivots, sides)[0])


class Pattern:
    """The places of a square matrix's entries, which are symmetric and include the diagonal. Some may be repeated."""

    def __init__(self, rows: Indices, columns: Indices, size: int) -> None:
        self._size, self._places = size, columns * size + rows
        self._order: Indices | None = None
        if size > _SMALL and len(rows) < _FULL * size**2:
            self._find_order(rows, columns)

    def _find_order(self, rows: Indices, columns: Indices) -> None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        size = self._size
        dominant = csc_array((np.where(rows == columns, float(len(rows)), -1.0), (rows, columns)), (size, size))
        trial = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=_OPTIONS)
        if trial.nnz < _FULL * size**2:
            self._rank = trial.perm_c.astype(np.intp)
            self._order = np.argsort(self._rank)
            keys, self._places = np.unique(self._rank[columns] * size + self._rank[rows], return_inverse=True)
            (self._columns, self._rows), self._probe = np.divmod(keys, size), np.cos(np.arange(size))
            self._panels = _NARROW if trial.nnz < _THIN * size else {}
            starts = np.searchsorted(keys, size * np.arange(size + 1))
            self._matrix = csc_array((np.ones(len(keys)), self._rows.astype(np.intc), starts.astype(np.intc)))

    def factorise(self, values: Array) -> Solve:
        """Raises LinAlgError, now or in a solve, if the matrix is singular."""
        if self._order is not None:
            return self._sparsely(np.bincount(self._places, values).astype(float, copy=False), self._order)
        summed = np.bincount(self._places, values, self._size**2).astype(float, copy=False)
        return dense_factors(summed.reshape(self._size, self._size).T)

    def _sparsely(self, values: Array, order: Indices) -> Solve:
        """Pivots from the diagonal keep the factors sparsest. Where they are unsound, another order allows for any."""
        from scipy.sparse.linalg import splu

        matrix, factors = self._matrix, None
        matrix.data = values
        with suppress(RuntimeError):
            factors = splu(matrix, "NATURAL", diag_pivot_thresh=0.0, options=_OPTIONS, **self._panels)
        if factors is None or not self._is_accurate(factors):
            try:
                factors = splu(matrix, "COLAMD", diag_pivot_thresh=_PIVOT)
            except RuntimeError as error:
                raise np.linalg.LinAlgError(str(error)) from None
        return lambda sides: np.asarray(factors.solve(sides.take(order, 0)).take(self._rank, 0))

    def _is_accurate(self, factors: Any) -> bool:
        rows, terms = self._rows, self._matrix.data * factors.solve(self._probe).take(self._columns)
        misses = np.abs(np.bincount(rows, terms) - self._probe)
        return bool((misses <= _ACCURACY * (np.bincount(rows, np.abs(terms)) + 1)).all())
