"""Factors of symmetric matrices that share a pattern, by LAPACK, QDLDL or SuperLU. None depends on an earlier one."""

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
_TINY, _SMALL = 20, 70
# Dense arithmetic is so much quicker that it wins once the factors fill this share of the matrix.
_FULL = 0.2
# Refinement of the whole direction removes an error up to this.
_ACCURACY, _PIVOT = 1e-3, 0.1
_DIAGONAL_PIVOTS = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
# With fewer entries than this in a column of the factors, or in all, SuperLU's panels cost more than they save.
_THIN, _FEW = 40, 150_000


def dense_factors(matrix: Array) -> Solve:
    """They may overwrite the matrix."""
    if len(matrix) <= _TINY:
        return partial(np.linalg.solve, matrix)
    from scipy.linalg.lapack import dgetrf, dgetrs

    factors, pivots, _ = dgetrf(matrix, overwrite_a=True)
    return lambda sides: dgetrs(factors, pivots, sides)[0]


class Pattern:
    """The places of a square matrix's entries, which are symmetric and include the diagonal. Some may be repeated."""

    def __init__(self, rows: Indices, columns: Indices, size: int) -> None:
        self._size, self._places = size, columns * size + rows
        self._unpivoted: Callable[[Array], Solve] | None = None
        if size > _SMALL and len(rows) < _FULL * size**2:
            keys, places = np.unique(self._places, return_inverse=True)
            self._columns, self._rows = np.divmod(keys, size)
            self._unpivoted = _unpivoted(self._rows, self._columns, size)
            if self._unpivoted:
                self._places, self._probe = places, np.cos(np.arange(size))

    def factorise(self, values: Array) -> Solve:
        """The solve serves until the next call. Raises LinAlgError, now or in a solve, if the matrix is singular."""
        if self._unpivoted is None:
            summed = np.bincount(self._places, values, self._size**2).astype(float, copy=False)
            return dense_factors(summed.reshape(self._size, self._size).T)
        # Pivots from the diagonal keep the factors sparsest. Where they are unsound, another order allows for any.
        values = np.bincount(self._places, values).astype(float, copy=False)
        with suppress(RuntimeError):
            if self._is_accurate(solve := self._unpivoted(values), values):
                return solve
        return self._pivoted(values)

    def _is_accurate(self, solve: Solve, values: Array) -> bool:
        rows, terms = self._rows, values * solve(self._probe).take(self._columns)
        misses = np.abs(np.bincount(rows, terms) - self._probe)
        return bool((misses <= _ACCURACY * (np.bincount(rows, np.abs(terms)) + 1)).all())

    def _pivoted(self, values: Array) -> Solve:
        from scipy.sparse.linalg import splu

        try:
            factors = splu(_by_column(self._rows, self._columns, values), "COLAMD", diag_pivot_thresh=_PIVOT)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        return factors.solve  # type: ignore[no-any-return]


def _by_column(rows: Indices, columns: Indices, values: Array) -> Any:
    """From entries in that order."""
    from scipy.sparse import csc_matrix

    size = int(columns[-1]) + 1
    starts = columns.searchsorted(np.arange(size + 1))
    return csc_matrix((values, rows.astype(np.intc), starts.astype(np.intc)), (size, size))


def _unpivoted(rows: Indices, columns: Indices, size: int) -> Callable[[Array], Solve] | None:
    """The quickest way to factorise with pivots from the diagonal; None if the factors would be too full."""
    dominant, most = np.where(rows == columns, float(len(rows)), -1.0), max(_THIN * size, _FEW)
    if len(rows) < most and (thin := _ThinFactors(rows, columns, dominant)).entries < most:
        return thin.factorise
    wide = _WideFactors(rows, columns, dominant)
    return wide.factorise if wide.entries < _FULL * size**2 else None


class _ThinFactors:
    """LDLᵀ by QDLDL, which keeps the order and the places of the factors from one matrix to the next."""

    def __init__(self, rows: Indices, columns: Indices, dominant: Array) -> None:
        import qdldl

        upper = self._upper = np.flatnonzero(rows <= columns)
        self._matrix = _by_column(rows[upper], columns[upper], dominant[upper])
        self._solver = qdldl.Solver(self._matrix, upper=True)
        self.entries = 2 * self._solver.factors()[0].nnz

    def factorise(self, values: Array) -> Solve:
        self._matrix.data = values.take(self._upper)
        self._solver.update(self._matrix, upper=True)
        return self._solve

    def _solve(self, sides: Array) -> Array:
        if sides.ndim == 1:
            return self._solver.solve(sides)  # type: ignore[no-any-return]
        return np.array(list(map(self._solver.solve, sides.T))).reshape(sides.shape[::-1]).T


class _WideFactors:
    """LU by SuperLU, in an order that is found once."""

    def __init__(self, rows: Indices, columns: Indices, dominant: Array) -> None:
        from scipy.sparse.linalg import splu

        trial = splu(_by_column(rows, columns, dominant), "MMD_AT_PLUS_A", **_DIAGONAL_PIVOTS)
        self.entries, self._rank = trial.nnz, trial.perm_c.astype(np.intp)
        rows, columns, self._order = self._rank[rows], self._rank[columns], np.argsort(self._rank)
        self._sorted = np.argsort(columns * len(self._rank) + rows)
        self._matrix = _by_column(rows[self._sorted], columns[self._sorted], dominant)

    def factorise(self, values: Array) -> Solve:
        from scipy.sparse.linalg import splu

        self._matrix.data = values.take(self._sorted)
        factors = splu(self._matrix, "NATURAL", **_DIAGONAL_PIVOTS)
        return lambda sides: factors.solve(sides.take(self._order, 0)).take(self._rank, 0)
