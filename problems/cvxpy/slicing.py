"""Parts of CSR matrices. An owner's are small, so scipy's general indexing would cost many times the work itself."""

from typing import Any

import numpy as np
from scipy import sparse


def row_of(matrix: Any) -> Any:
    """Of each stored entry."""
    return np.arange(matrix.shape[0]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])


def entries_in(matrix: Any, rows: Any) -> tuple[Any, Any, Any]:
    """Those of these rows: each one's place among the rows, its column and its value."""
    starts = matrix.indptr[rows]
    counts = matrix.indptr[rows + 1] - starts
    places = np.arange(len(rows)).repeat(counts)
    stored = np.arange(len(places)) + (starts - counts.cumsum() + counts).take(places)
    return places, matrix.indices.take(stored), matrix.data.take(stored)


def part_of(matrix: Any, rows: Any, columns: Any = None) -> Any:
    """`matrix[rows][:, columns]`, for arrays of indices. No column may be given twice."""
    places, old, values = entries_in(matrix, rows)
    if columns is None:
        return from_rows(places, old, values, (len(rows), matrix.shape[1]))
    new = np.full(matrix.shape[1], -1)
    new[columns] = np.arange(len(columns))
    kept = (new := new.take(old)) >= 0
    return from_rows(places[kept], new[kept], values[kept], (len(rows), len(columns)))


def last_column(matrix: Any, rows: Any) -> Any:
    places, columns, values = entries_in(matrix, rows)
    column, there = np.zeros(len(rows)), columns == matrix.shape[1] - 1
    column[places[there]] = values[there]
    return column


def from_entries(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> Any:
    """From entries in any order. Those at the same place add up."""
    order = np.argsort(rows, kind="stable")
    matrix = from_rows(np.take(rows, order), np.take(columns, order), values[order], shape)
    matrix.sum_duplicates()
    return matrix


def from_rows(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> Any:
    """From entries that are in the order of their rows."""
    return sparse.csr_array((values, columns, rows.searchsorted(np.arange(shape[0] + 1))), shape=shape)
