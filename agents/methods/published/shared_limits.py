"""The constraints that all agents of a consensus problem know, as functions g(x) ≤ 0 and h(x) = 0."""

import math
from collections.abc import Sequence

import numpy as np

from ....base.arrays import Array
from ....base.last_axis import length
from ....problems.model.problem import Constraint
from ....problems.parts.matrices import dense

_MOST_CUTS = 200


def limits_at(x: Array, constraints: Sequence[Constraint]) -> tuple[Array, Array]:
    """The values at x and their subgradients, one a row. A `zero` cone gives |h(x)|, with sign(0) = 0."""
    if not constraints:
        return np.zeros(0), np.zeros((0, len(x)))
    parts = [_limit_at(x, constraint) for constraint in constraints]
    return np.concatenate([values for values, _ in parts]), np.vstack([rows for _, rows in parts])


def _limit_at(x: Array, constraint: Constraint) -> tuple[Array, Array]:
    A = dense(constraint.A)
    e = A @ x - constraint.b
    match constraint.cone:
        case "nonpositive":
            return e, A
        case "nonnegative":
            return -e, -A
        case "zero":
            return np.abs(e), np.sign(e)[:, None] * A
        case "soc":
            normal = np.concatenate([[-1.0], e[1:] / (length(e[1:]) or 1.0)])
        case _:
            matrix = e.reshape(math.isqrt(len(e)), -1)
            lowest = np.linalg.eigh(matrix + matrix.T).eigenvectors[:, 0]
            normal = -np.outer(lowest, lowest).ravel()
    return np.array([normal @ e]), (normal @ A)[None, :]


def slater_point(lower: Array, upper: Array, constraints: Sequence[Constraint]) -> Array | None:
    """A point of the box well inside g ≤ 0, by cutting planes; None if none is found. Linear g needs one solve."""
    from scipy.optimize import linprog

    if (lower > upper).any():
        return None
    x = np.clip(0.0, lower, upper)
    values, rows = limits_at(x, constraints)
    # The unknowns are x and the margin, which is capped so that an open set has a best point too.
    bounds = [*zip(lower, upper, strict=True), (None, np.abs(values).max() or 1.0)]
    objective = np.append(np.zeros(len(x)), -1.0)
    cuts, sides = [], []
    for _ in range(_MOST_CUTS):
        cuts.append(np.column_stack([rows, np.ones(len(rows))]))
        sides.append(rows @ x - values)
        solution = linprog(objective, A_ub=np.vstack(cuts), b_ub=np.concatenate(sides), bounds=bounds)
        if not solution.success or solution.x[-1] <= 0:
            return None
        x, promised = np.clip(solution.x[:-1], lower, upper), solution.x[-1]
        values, rows = limits_at(x, constraints)
        if -values.max() >= promised / 2:
            return np.asarray(x, dtype=np.float64)
    return None
