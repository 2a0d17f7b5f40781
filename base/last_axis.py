"""Arithmetic along the last axis, which gives the same bits for one agent and for its row of a stack.

So sums of products all go through the same routine, and powers are left to Python.
"""

import math
from collections.abc import Sequence
from operator import matmul
from typing import Any

import numpy as np
from numpy import ndarray

from .arrays import Array
from .stacks import Condition, Number, Stacked, per_agent


def join(*parts: Any) -> Array:
    """Numbers and vectors, one after the other."""
    try:
        return np.concatenate(parts, -1)
    except ValueError:
        pass
    agents = next((len(part) for part in parts if isinstance(part, ndarray) and part.ndim > 1), None)
    if agents is None:
        return np.concatenate(parts, None, dtype=np.float64)
    return side_by_side(parts, agents)


def numbers(values: Sequence[Number]) -> Array:
    """The vector that has these entries."""
    if ndarray not in map(type, values):
        return np.array(values, np.float64)
    return side_by_side(values, next(len(value) for value in values if type(value) is ndarray))


def side_by_side(parts: Any, agents: int) -> Array:
    widths = list(map(width_of, parts))
    table, start = np.empty((agents, sum(widths))), 0
    for part, width in zip(parts, widths, strict=True):
        table[:, start : start + width] = part
        start += width
    return table


def width_of(part: Any) -> int:
    return int(part.shape[-1]) if isinstance(part, ndarray) and part.ndim else 1


def entry(vector: Array, index: int) -> Number:
    return vector.item(index) if vector.ndim == 1 else vector[:, index, None]


def entries(vector: Array) -> list[Number]:
    return vector.tolist() if vector.ndim == 1 else list(vector.T[..., None])


def whole(number: Number) -> Number:
    """As an integer. A column whose entries are equal becomes one number, which later steps handle faster."""
    if type(number) is not ndarray:
        return int(number)
    return number.astype(np.int64) if np.count_nonzero(number != number[0]) else int(number.item(0))


def as_bytes(vector: Array) -> Any:
    """For comparing whole vectors: as equal, or in an order that favours neither large nor small values."""
    return vector.tobytes() if vector.ndim == 1 else vector.view(f"S{8 * vector.shape[1]}")


def dot(a: Array, b: Array) -> Number:
    return float(a.dot(b)) if a.ndim == b.ndim == 1 else np.vecdot(a, b)[:, None]


def length(vector: Array) -> Number:
    return math.sqrt(vector.dot(vector)) if vector.ndim == 1 else np.sqrt(dot(vector, vector))


def highest(vector: Array) -> Number:
    return float(np.maximum.reduce(vector)) if vector.ndim == 1 else vector.max(axis=1, keepdims=True)


def every(flags: Any) -> Condition:
    return bool(flags.all()) if flags.ndim == 1 else flags.all(axis=1, keepdims=True)


def matvec(A: Any, x: Array) -> Array:
    """Ax"""
    if isinstance(A, Stacked):
        return np.asarray(per_agent(A, matmul, A, x))
    product: Array = A @ x if x.ndim == 1 else (A @ x[..., None])[..., 0]
    return product


def vecmat(y: Array, A: Any) -> Array:
    """yᵀA"""
    product: Array = y @ A if y.ndim == 1 else (y[..., None, :] @ A)[..., 0, :]
    return product


def solve(A: Array, b: Array) -> Array:
    return np.asarray(np.linalg.solve(A, b[..., None])[..., 0])


def larger(a: Number, b: Number) -> Number:
    """As Python's `max`, which keeps `a` if either is NaN."""
    swap = b > a
    return np.where(swap, b, a) if type(swap) is ndarray else b if swap else a


def smaller(a: Number, b: Number) -> Number:
    swap = b < a
    return np.where(swap, b, a) if type(swap) is ndarray else b if swap else a


def power(base: Number, exponent: float) -> Number:
    if type(base) is not ndarray:
        return base**exponent
    return np.array([[each**exponent] for each in base.ravel().tolist()])
