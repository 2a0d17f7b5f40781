"""A `quad_form` across owners as a sum of squares of totals, by a factor F of its matrix P = FᵀF."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpstrf
from scipy.sparse.linalg import splu

# P is scaled to a unit diagonal. The shift lets elimination pass through a singular one, with tiny pivots.
_SHIFT, _NO_PIVOT, _ACCURACY = 1e-14, 1e-11, 1e-10
_DENSE = 0.3


def factor_of(P: Any, masks: Any) -> Any:
    """Of a semidefinite matrix. `masks` are the owners of its rows, and few rows of F have entries of several."""
    P = sparse.csr_array(P + P.T) / 2
    used = np.flatnonzero(P.diagonal() > 0)
    sizes = np.sqrt(P.diagonal()[used])
    unit = sparse.csc_array(sparse.diags_array(1 / sizes) @ P[used][:, used] @ sparse.diags_array(1 / sizes))
    factor = _sparse_factor(unit, masks[used]) if unit.nnz < _DENSE * len(used) ** 2 else None
    if factor is None:
        factor = _dense_factor(unit.toarray())
    return factor @ sparse.csr_array((sizes, (np.arange(len(used)), used)), (len(used), P.shape[0]))


def _sparse_factor(P: Any, masks: Any) -> Any | None:
    """Entries with no neighbour of another owner are eliminated first, which keeps their rows with their owner."""
    entries, size = P.tocoo(), P.shape[0]
    crosses = np.bincount(entries.row, masks[entries.row] != masks[entries.col], size) > 0
    shifted, options = P + _SHIFT * sparse.eye_array(size, format="csc"), {"SymmetricMode": True}
    try:
        order = np.lexsort((splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).perm_c, crosses))
        factors = splu(shifted[order][:, order], "NATURAL", diag_pivot_thresh=0.0, options=options)
    except RuntimeError:
        return None
    upper = sparse.csr_array(factors.U)
    kept = np.flatnonzero(upper.diagonal() > _NO_PIVOT)
    factor = (sparse.diags_array(upper.diagonal()[kept] ** -0.5) @ upper[kept])[:, factors.perm_c[np.argsort(order)]]
    return factor if abs(factor.T @ factor - P).max() <= _ACCURACY else None


def _dense_factor(P: Any) -> Any:
    """Cholesky's with pivoting, which has a row for each unit of rank."""
    upper, order, rank, _ = dpstrf(P, tol=len(P) * _SHIFT / 10)
    factor = np.triu(upper)[:rank, np.argsort(order)]
    if np.abs(factor.T @ factor - P).max() > _ACCURACY:  # Rounded data can be a little indefinite.
        values, vectors = np.linalg.eigh(P)
        kept = values > _SHIFT * values[-1]
        factor = (vectors[:, kept] * np.sqrt(values[kept])).T
    return sparse.csr_array(factor)
