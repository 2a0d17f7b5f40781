"""Natural lengths for variables, read from the data, so that tolerances mean the same in any units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array
from . import matrices
from .costs import LeastSquares, Logistic, Quartic
from .matrices import Indices, Matrix
from .objective import Objective

_SWEEPS, _SETTLED = 30, 1e-3
_FAINTEST_HINT = 1e-12
_NOISE = 1e-11  # what a long sum of rounded terms, or the sine of a large multiple of π, leaves of a 0
_BOUND_WEIGHT = 0.05  # a bound is often a mere "big number", so it counts for less than a row


def natural_lengths(
    objective: Objective, lower: Array, upper: Array, rows: Sequence[tuple[Matrix, Array]], blur: Array | None = None
) -> Array:
    """Powers of two, one a variable, that make the terms of every row (A, b) and of the cost alike in size.

    Rows wider than the box bring auxiliary variables, which get lengths too. A constant that a move of x by `blur`
    would cancel is the rounding of a change of origin, and shows no length.
    """
    size, linear, hessian = len(lower), objective.linear, objective.hessian
    if blur is not None:
        rows = [(A, b * (np.abs(b) > abs(A[:, :size]) @ blur)) for A, b in rows]
        linear = linear * (np.abs(linear) > (abs(hessian) @ blur if hessian.ndim == 2 else hessian * blur))
    width = max([size, *(A.shape[1] for A, _ in rows)])
    table = _entries([*rows, *_cost_rows(objective, linear)], width)
    hints = [(lower, _BOUND_WEIGHT), (upper, _BOUND_WEIGHT)]
    hints += [(term.center, 0.5) for term in objective.curved if isinstance(term, Quartic)]
    if hessian.ndim == 1:
        hints.append((linear / np.where(hessian > 0, hessian, np.inf), _BOUND_WEIGHT))
    pull, mass = np.zeros(width), np.zeros(width)
    for hint, weight in hints:
        logs, present = _logs(np.where((np.abs(hint) < 1e15) & (np.abs(hint) > _FAINTEST_HINT), hint, 0.0))
        pull[:size] += weight * logs
        mass[:size] += weight * present
    return np.exp2(np.round(_balance(*table, pull, mass)))


def power_of_two(values: Array) -> Array:
    """The nearest powers of two, since scaling by them is exact; 1 for 0."""
    return np.exp2(np.round(_logs(values)[0]))


def blurred(sizes: Array) -> Array:
    """Sizes as others may learn them: the nearest powers of four. 0 and NaN stay."""
    is_size = sizes > 0
    return np.where(is_size, np.exp2(2 * np.rint(np.log2(np.where(is_size, sizes, 1.0)) / 2)), sizes)


def _cost_rows(objective: Objective, linear: Array) -> list[tuple[Matrix, Array]]:
    rows = [(np.zeros((0, len(linear))), np.zeros(0))]
    rows += [(piece.A, piece.b) for piece in objective.pieces]
    if objective.hessian.ndim == 2:
        # One row with the Hessian's own column scales, whose constant is the cost's fall along the best coordinate.
        root = np.sqrt(objective.hessian.diagonal())
        fall = np.abs(linear) / np.where(root > 0, root, np.inf)
        rows.append((root[None], fall.max(keepdims=True)))
    for term in objective.curved:
        if isinstance(term, LeastSquares | Logistic):
            right = term.b if isinstance(term, LeastSquares) else term.y
            rows.append((matrices.column_norms(term.A)[None], np.array([np.linalg.norm(right)])))
    return rows


def _logs(values: Array) -> tuple[Array, Array]:
    present = values != 0
    return np.log2(np.where(present, np.abs(values), 1.0)), present.astype(float)


def _entries(blocks: Sequence[tuple[Matrix, Array]], width: int) -> tuple[Indices, Indices, Array]:
    """The nonzeros of the blocks, one below another, with the constants in column `width`."""
    parts, start = [], 0
    for A, b in blocks:
        (rows, columns, values), given = matrices.entries(A), np.flatnonzero(b)
        parts += [(start + rows, columns, values), (start + given, np.full(len(given), width), b[given])]
        start += len(b)
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return rows, columns, np.abs(values)


def _balance(rows: Indices, columns: Indices, sizes: Array, pull: Array, mass: Array) -> Array:
    """Least squares on logarithms: entry + row scale + column length ≈ 0, where the last column has length 1."""
    height, width = int(rows.max(initial=0)) + 1, len(pull)
    row_peaks, column_peaks = np.zeros(height), np.zeros(width + 1)
    np.maximum.at(row_peaks, rows, sizes)
    np.maximum.at(column_peaks, columns, sizes)
    # Entries that are rounding noise both in their row and in their column say nothing about units.
    kept = (sizes > _NOISE * row_peaks[rows]) | (sizes > _NOISE * column_peaks[columns])
    kept &= np.bincount(rows[kept], minlength=height)[rows] > 1
    rows, columns, logs = rows[kept], columns[kept], np.log2(sizes[kept])
    count, last = np.bincount(rows, minlength=height)[rows], columns == width
    column_count = np.bincount(columns, minlength=width + 1)[:width]
    stiffness, known = (1 - 1 / count[last]).sum() + mass.sum(), column_count + mass > 0
    extended, weights = np.zeros(width + 1), np.maximum(column_count + mass, 1e-9)
    lengths, shares = extended[:width], np.bincount(rows[last], 1 / count[last], height)[rows]
    # The misfits of the constants add up to `level` less `levers` times the lengths.
    level = logs[last].sum() - shares @ logs + pull.sum()
    levers = np.bincount(columns, shares, width + 1)[:width] + mass
    for _ in range(_SWEEPS):
        before, scales = lengths.copy(), np.bincount(rows, logs + extended.take(columns), height).take(rows) / count
        lengths[:] = (pull - np.bincount(columns, logs - scales, width + 1)[:width]) / weights
        # Sweeps alone move the common level slowly, so it is solved for outright.
        if stiffness > 0:
            lengths += known * ((level - levers @ lengths) / stiffness)
        if np.abs(lengths - before).max(initial=0.0) < _SETTLED:
            break
    if known.any():
        lengths[~known] = np.median(lengths[known])
    return lengths
