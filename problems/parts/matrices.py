"""Matrices that are dense or sparse, and the operations whose spelling differs between the two.

scipy is imported only where a matrix is sparse, so that a small agent never loads it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Array

Matrix: TypeAlias = Any
"""A 2-D array or a scipy `csr_array`. Where it is a Hessian, a 1-D array stands for a diagonal."""
Indices = NDArray[np.intp]

_MOST_DENSE_ENTRIES, _MOST_DENSE_COLUMNS = 10_000, 60


def is_sparse(A: Matrix) -> bool:
    return hasattr(A, "tocsr")


def pays_to_be_sparse(shape: Sequence[int], nonzeros: int) -> bool:
    return shape[1] > _MOST_DENSE_COLUMNS and shape[0] * shape[1] > max(_MOST_DENSE_ENTRIES, 3 * nonzeros)


def compact(A: Matrix) -> Matrix:
    """Dense, unless the matrix is sparse and that pays."""
    return A.tocsr() if is_sparse(A) and pays_to_be_sparse(A.shape, A.nnz) else dense(A)


def dense(A: Matrix) -> Array:
    return np.asarray(A.toarray() if is_sparse(A) else A)


def csr(A: Matrix) -> Matrix:
    from scipy import sparse

    return sparse.diags_array(A, format="csr") if A.ndim == 1 else sparse.csr_array(A)


def from_entries(shape: tuple[int, int], rows: Any, columns: Any, values: Any, sparsely: bool | None = None) -> Matrix:
    """Entries at the same place are added up. Unless told, the matrix is sparse if that pays."""
    if not (pays_to_be_sparse(shape, len(values)) if sparsely is None else sparsely):
        places = np.asarray(rows, np.intp) * shape[1] + np.asarray(columns, np.intp)
        return np.bincount(places, values, shape[0] * shape[1]).astype(float, copy=False).reshape(shape)
    from scipy import sparse

    return sparse.csr_array((values, (rows, columns)), shape)


def entries(A: Matrix) -> tuple[Indices, Indices, Array]:
    """The rows, columns and values of the nonzeros, row by row."""
    if not is_sparse(A):
        places = np.flatnonzero(A != 0)  # which is far quicker than `nonzero` of doubles
        return *np.divmod(places, max(A.shape[1], 1)), A.take(places)
    A = A.tocsr()
    kept, rows = A.data != 0, np.arange(A.shape[0]).repeat(A.indptr[1:] - A.indptr[:-1])
    return rows[kept], A.indices[kept].astype(np.intp), A.data[kept]


def nonzeros(A: Matrix) -> int:
    return int(np.count_nonzero(A.data if is_sparse(A) else A))


def identity(size: int) -> Matrix:
    return from_entries((size, size), np.arange(size), np.arange(size), np.ones(size))


def diagonal(P: Matrix) -> Array:
    return np.asarray(P if P.ndim == 1 else P.diagonal())


def largest(A: Matrix, axis: int) -> Array:
    """The largest magnitude in each column (axis 0) or row (axis 1); 0 where there is none."""
    if not is_sparse(A):
        return np.asarray(np.abs(A).max(axis=axis, initial=0.0))
    found, (*places, values) = np.zeros(A.shape[1 - axis]), entries(A)
    np.maximum.at(found, places[1 - axis], np.abs(values))
    return found


def column_norms(A: Matrix) -> Array:
    return np.asarray(np.sqrt((A * A).sum(axis=0)) if is_sparse(A) else np.linalg.norm(A, axis=0))


def scaled(A: Matrix, rows: Array | None = None, columns: Array | None = None) -> Matrix:
    """Each row and column times its factor."""
    if not is_sparse(A):
        A = A if rows is None else A * rows[:, None]
        return A if columns is None else A * columns
    A = A.tocsr(copy=True)
    if rows is not None:
        A.data *= np.repeat(rows, np.diff(A.indptr))
    if columns is not None:
        A.data *= columns[A.indices]
    return A


def stack(parts: Sequence[Matrix]) -> Matrix:
    """One below another; sparse if any is."""
    if not any(map(is_sparse, parts)):
        return np.vstack(parts)
    from scipy import sparse

    return sparse.vstack([sparse.csr_array(np.atleast_2d(A) if A.ndim == 1 else A) for A in parts], format="csr")


def spectral_norm(A: Matrix) -> float:
    """Exact for a dense matrix, and an upper bound for a sparse one."""
    if not is_sparse(A):
        return float(np.linalg.norm(A, 2)) if A.size else 0.0
    return float(np.sqrt((abs(A).sum(axis=1) @ abs(A)).max()))


def to_json(A: Matrix) -> Any:
    if not is_sparse(A):
        return A.tolist()
    rows, columns, values = (part.tolist() for part in entries(A))
    return {"shape": list(A.shape), "rows": rows, "columns": columns, "values": values}
