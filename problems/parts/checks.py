"""Turning users' numbers into checked arrays, and saying where they are wrong."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from reprlib import repr as brief
from typing import Any, TypeAlias

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, nearest
from ...base.spelling import as_choice, as_number, as_whole
from .matrices import Matrix, from_entries, is_sparse, pays_to_be_sparse

Numbers: TypeAlias = Any
"""Lists or arrays as a user gives them. Inside an `Agent` or a `Problem` they are read-only float arrays."""

LARGEST = 1e100
"""Beyond this, squares and products of the data overflow."""
MAX_SIZE = 10_000_000


def at(place: str, error: InputError) -> InputError:
    """The same refusal, with the place where it arose in front."""
    return InputError(f"{place}: {error}")


def floats(value: Numbers, key: str, *, infinite: bool = False) -> Array:
    """A private, read-only copy, so that later changes to the user's array cannot undo the checks."""
    try:
        raw = np.array(value.toarray() if hasattr(value, "toarray") else value)
        if raw.dtype.kind in "OU":
            entries = [as_number(item) for item in np.array(value, dtype=object).flat]
            if all(isinstance(item, Real) for item in entries):
                raw = np.array(entries, dtype=float).reshape(raw.shape)
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{key} must hold numbers, in rows of equal length; got {brief(value)}") from None
    if raw.dtype.kind not in "fiub":
        raise InputError(f"{key} must hold only real numbers; got {brief(value)}")
    array: Array = raw.astype(np.float64, order="C", copy=False)
    peak = abs(array.item()) if array.size == 1 else np.abs(array).max(initial=0.0)
    if math.isnan(peak):
        raise InputError(f"{key} holds NaN; replace it with a number")
    if peak > LARGEST and not infinite:
        raise InputError(f"{key} holds {peak:g}; give finite numbers of magnitude at most {LARGEST:g}")
    array.setflags(write=False)
    return array


def number(value: Numbers, key: str) -> float:
    if type(value) is float and abs(value) <= LARGEST:
        return value
    array = floats(value, key)
    if array.size != 1:
        raise InputError(f"{key} must be one number, not {array.size}")
    return float(array.item())


def vector(value: Numbers, key: str, length: int, *, infinite: bool = False) -> Array:
    """`length` numbers. A bare number stands for all of them."""
    array = floats(value, key, infinite=infinite)
    if array.ndim == 0:
        array = np.full(length, array)
        array.setflags(write=False)
    if array.shape != (length,):
        raise InputError(f"{key} has shape {array.shape}; give a flat list of length {length}")
    return array


def bounds(given: Numbers, key: str, size: int, absent: float) -> Array:
    """Lower or upper bounds, where None is the infinity `absent`."""
    if isinstance(given, list | tuple):
        given = [absent if entry is None else entry for entry in given]
    bound = vector(absent if given is None else given, key, size, infinite=True)
    if (abs(bound.item()) if size == 1 else np.abs(bound).max()) <= LARGEST:
        return bound
    huge = np.abs(bound) > LARGEST
    if (np.sign(bound[huge]) != np.sign(absent)).any():
        raise InputError(f"{key} holds {-absent}, which no x can meet; for no bound, give null or {absent}")
    return vector(np.where(huge, absent, bound), key, size, infinite=True)


def matrix(value: Numbers, key: str, columns: int) -> Matrix:
    """One or more rows of `columns` numbers. A flat list is one row."""
    array = dense_or_sparse(value, key)
    rows = array.reshape(1, -1) if array.ndim < 2 else array
    if rows.ndim != 2 or rows.shape[1] != columns or not rows.shape[0]:
        raise InputError(f"{key} has shape {array.shape}; give one or more rows of length {columns}, one a variable")
    return rows


def dense_or_sparse(value: Numbers, key: str) -> Matrix:
    """Like `floats`, but a large scipy.sparse matrix stays sparse, as does one given by its entries."""
    if isinstance(value, Mapping):
        try:
            value = _from_record(value)
        except InputError as error:
            raise at(key, error) from None
    if not (is_sparse(value) and value.ndim == 2):
        return floats(value, key)
    if not pays_to_be_sparse(value.shape, 0):
        return floats(value, key)
    from scipy import sparse

    A = sparse.csr_array(value, copy=True)
    A.sum_duplicates()
    A.eliminate_zeros()
    if not pays_to_be_sparse(A.shape, A.nnz):
        return floats(A, key)
    return sparse.csr_array((floats(A.data, key).copy(), A.indices, A.indptr), A.shape)


def _from_record(value: object) -> Matrix:
    data = record(value, ("shape", "rows", "columns", "values"))
    shape = [whole(side, "each side of shape", 1, MAX_SIZE) for side in items(data["shape"], "shape")]
    if len(shape) != 2:
        raise InputError("shape must give the numbers of rows and of columns")
    if shape[0] * shape[1] > 10 * MAX_SIZE and not pays_to_be_sparse(shape, 0):
        raise InputError(f"it has shape {tuple(shape)}, too many rows for so few columns; leave out the empty ones")
    values = vector(data["values"], "values", len(items(data["values"], "values")))
    places = []
    for key, side in zip(("rows", "columns"), shape, strict=True):
        place = vector(items(data[key], key), key, len(values))
        if (wrong := (place != np.floor(place)) | (place < 0) | (place >= side)).any():
            raise InputError(f"{key} holds {place[wrong][0]:g}; give whole numbers from 0 to {side - 1}")
        places.append(place.astype(np.intp))
    return from_entries((shape[0], shape[1]), places[0], places[1], values)


def whole(value: object, key: str, least: int, most: int) -> int:
    count = value if type(value) is int else as_whole(value)
    if type(count) is not int or not least <= count <= most:
        raise InputError(f"{key} must be a whole number from {least} to {most:,}; got {brief(value)}")
    return count


def choice(value: object, key: str, known: Collection[str]) -> str:
    chosen = as_choice(value, known)
    if not isinstance(chosen, str) or chosen not in known:
        raise _unknown(value, key, known)
    return chosen


def _unknown(value: object, key: str, known: Collection[str]) -> InputError:
    return InputError(f"unknown {key} {brief(value)}; {nearest(str(value)[:100], known)}")


def check_format(value: object, known: Sequence[int]) -> None:
    """Only a later number is a reason to upgrade."""
    version = as_whole(value)
    if type(version) is not int or version < 1:
        raise InputError(f"format is {value!r:.40}, which is not a version; give the number {known[0]}")
    if version not in known:
        raise InputError(f"unknown format {version}; this release reads up to format {known[-1]}, so upgrade peeropt")


def items(value: object, key: str) -> tuple[Any, ...]:
    if isinstance(value, str | bytes | Mapping) or not hasattr(value, "__iter__"):
        raise InputError(f"{key} must be a list; got {brief(value)}")
    return tuple(value)


def record(data: object, required: Collection[str], optional: Collection[str] = ()) -> Mapping[str, Any]:
    """A JSON object with all the required keys and no unknown one."""
    if not isinstance(data, Mapping):
        raise InputError(f"expected an object with the keys {', '.join(required)}; got {brief(data)}")
    for key in data:
        if key not in required and key not in optional:
            raise _unknown(key, "key", [*required, *optional])
    for key in required:
        if key not in data:
            raise InputError(f"the key {key!r} is missing; add it")
    return data
