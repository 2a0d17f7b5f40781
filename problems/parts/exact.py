"""Sums of products without cancellation, for data that lies far from the origin."""

import math
from itertools import pairwise

import numpy as np

from ...base.arrays import Array
from .matrices import Matrix, is_sparse

_SPLITTER = 2.0**27 + 1


def residual(A: Matrix, x: Array, b: Array) -> Array:
    """Ax − b, with each entry rounded once."""
    return np.array([_sum(row) for row in _terms(A, x, b)])


def quadratic(P: Matrix, q: Array, r: float, x: Array) -> float:
    """½ xᵀPx + qᵀx + r, rounded once. A flat P is a diagonal."""
    if P.ndim == 1:
        high, low = _product(P / 2, x)
    else:
        rows = _terms(P / 2, x, np.zeros(len(x)))
        high = np.array([_sum(row) for row in rows])
        low = np.array([_sum([*row, -total]) for row, total in zip(rows, high.tolist(), strict=True)])
    return _sum([*np.concatenate([*_product(high, x), *_product(q, x), low * x]).tolist(), r])


def slope(P: Matrix, q: Array, x: Array) -> Array:
    """Px + q, with each entry rounded once. A flat P is a diagonal."""
    if P.ndim == 2:
        return residual(P, x, -q)
    high, low = _product(P, x)
    return np.asarray((high + q) + low)


def _sum(terms: list[float]) -> float:
    try:
        return math.fsum(terms)
    except (ValueError, OverflowError):
        return math.nan


def _terms(A: Matrix, x: Array, b: Array) -> list[list[float]]:
    if is_sparse(A):
        terms, constants = np.column_stack(_product(A.data, x[A.indices])).ravel().tolist(), (-b).tolist()
        spans = pairwise((2 * A.indptr).tolist())
        return [[*terms[start:end], constant] for (start, end), constant in zip(spans, constants, strict=True)]
    rows: list[list[float]] = np.column_stack([*_product(A, x), -b]).tolist()
    return rows


def _product(a: Array, b: Array) -> tuple[Array, Array]:
    """Dekker's product: the rounded one, and exactly what rounding took from it."""
    rounded, (a_high, a_low), (b_high, b_low) = a * b, _halves(a), _halves(b)
    return rounded, ((a_high * b_high - rounded) + a_high * b_low + a_low * b_high) + a_low * b_low


def _halves(a: Array) -> tuple[Array, Array]:
    scaled = _SPLITTER * a
    high = scaled - (scaled - a)
    return high, a - high
