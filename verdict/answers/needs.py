"""How far from 0 an agent's constraints force its variables. A limit, however big, forces nothing."""

from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array
from ...problems.local.data_rows import AffineRows, kinks
from ...problems.local.problem import LocalProblem
from ...problems.parts import matrices
from ...problems.parts.cones import Cone
from ...problems.parts.costs import LeastSquares
from ...problems.parts.matrices import Matrix
from .lengths import handed_on, through_rows


def needs_of(local: LocalProblem) -> Array:
    """0 for a variable that no row ties to a constraint which 0 breaks."""
    needs = box_needs(local.lower, local.upper)
    constraints = (*local.constraints, *local.shared_constraints)
    blocks = [(each.A, each.b, [Cone(each.cone, len(each.b))]) for each in constraints]
    blocks += [(term.A, term.b, term.cones) for term in local.objective.conic]
    if not blocks:
        return needs
    A = _side_by_side([block[0] for block in blocks], local.size)
    shortfalls = np.concatenate([_shortfalls(b, cones) for _, b, cones in blocks])
    own = np.pad(np.where(needs > 0, needs, np.nan), (0, A.shape[1] - local.size), constant_values=np.nan)
    own = np.fmax(own, through_rows(np.full(len(own), np.nan), A, shortfalls))
    return np.nan_to_num(handed_on(own, [AffineRows(A, shortfalls, "each")])[: local.size])


def needs_of_cost(local: LocalProblem, x: Array) -> Array:
    """How far from 0 the cost's kinks and lowest points lie. For a curved term of another kind, x itself may be one."""
    objective = local.objective
    if objective.proximal or not all(isinstance(term, LeastSquares) for term in objective.curved):
        return np.abs(x)
    bend, unknown = matrices.diagonal(objective.hessian), np.full(local.size, np.nan)
    rows = [(term.A, term.b) for term in local.cost if isinstance(term, LeastSquares)]
    rows += [(each.A, each.b) for each in map(kinks, objective.pieces)]
    lowest = np.divide(np.abs(objective.linear), bend, out=np.zeros(local.size), where=bend > 0)
    return np.asarray(np.fmax.reduce([lowest, *(through_rows(unknown, A, np.abs(b)) for A, b in rows)]))


def box_needs(lower: Array, upper: Array) -> Array:
    return np.maximum(np.maximum(lower, -upper), 0.0)


def _shortfalls(b: Array, cones: Sequence[Cone]) -> Array:
    """By how much 0 misses each row of Ax − b. In a curved cone every constant counts but a ball's radius."""
    counts = np.array([cone.rows for cone in cones])
    kinds = np.array([cone.kind for cone in cones])
    sides = np.repeat((kinds == "nonnegative") * 1.0 - (kinds == "nonpositive"), counts)
    sides[(np.cumsum(counts) - counts)[kinds == "soc"]] = 1.0
    return np.where(sides == 0, np.abs(b), np.maximum(sides * b, 0.0))


def _side_by_side(parts: Sequence[Matrix], size: int) -> Matrix:
    """One below another, and each with columns of its own for its auxiliary variables, which follow the `size`."""
    found, height, width = [], 0, size
    for A in parts:
        rows, columns, values = matrices.entries(A)
        found.append((rows + height, np.where(columns < size, columns, columns + width - size), values))
        height, width = height + A.shape[0], width + A.shape[1] - size
    rows, columns, values = map(np.concatenate, zip(*found, strict=True))
    return matrices.from_entries((height, width), rows, columns, values)
