"""Giving out a quadratic cost, so that each owner's part is convex."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...base.arrays import Array
from ...base.errors import InputError
from ...problems.parts.costs import semidefinite
from ...problems.parts.matrices import Indices, Matrix


class Squares(NamedTuple):
    """Entries that add up to P, and the owner who takes each. It needs copies of the variables that it lacks."""

    rows: Indices
    columns: Indices
    values: Array
    takers: Indices


def is_convex(P: Matrix) -> bool:
    try:
        semidefinite(P, P.shape[0])
    except InputError:
        return False
    return True


def given_out(P: Matrix, holders: Indices) -> Squares:
    entries = P.tocoo()
    i, j, values = entries.row.astype(np.intp), entries.col.astype(np.intp), entries.data
    if not (across := holders[i] != holders[j]).any():
        return Squares(i, j, values, holders[i])
    # A product across two owners is part of the square |p| (x ± y)², which the first of them can take.
    first, weights = np.minimum(holders[i], holders[j]), np.abs(values[across])
    diagonal, lent = P.diagonal(), np.bincount(i[across], weights, len(holders))
    left = np.where(np.isclose(diagonal, lent, rtol=1e-14, atol=0), 0.0, diagonal - lent)
    own = np.where(i == j, left[i], values)
    if is_convex(sparse.csr_array((own[~across], (i[~across], j[~across])), P.shape)):
        rows, columns = np.append(i, i[across]), np.append(j, i[across])
        return Squares(rows, columns, np.append(own, weights), np.append(first, first[across]))
    return Squares(i, j, values, _hosts(P, holders)[i])


def _hosts(P: Matrix, holders: Indices) -> Indices:
    """For each variable, the owner who has most of those that products link it with."""
    blocks = connected_components(P, directed=False)[1]
    counts = sparse.csr_array((np.ones(len(holders)), (blocks, holders)))
    return np.asarray(counts.argmax(axis=1)[blocks], np.intp)
