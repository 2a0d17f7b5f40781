"""Where dense solvers give way to the sparse one."""

from __future__ import annotations

from ..parts import matrices
from ..parts.cones import LINEAR_CONES
from ..parts.conic_form import ConicForm
from ..parts.costs import LeastSquares, Logistic
from .base import Task

MOST_DENSE = 5000
"""The most variables that a dense solve can tie together."""
MOST_MENDED = 400
"""Up to this many variables, a dense solve takes over where the sparse one misses its accuracy."""
SPARSE_ACCURACY, CURVED_ACCURACY = 1e-9, 1e-8
"""The relative error that the sparse solver may make, with linear and with curved cones."""
# Dense solves are exact, which is worth more where cones are curved.
_FEW, _FEW_CURVED = 80, 250
_FEW_NONZEROS = 0.1


def is_for_sparse_solver(task: Task) -> bool:
    objective, size = task.objective, len(task.lower)
    width = size + sum(term.auxiliary for term in objective.conic)
    if task.sparse is not None or width <= _FEW:
        return bool(task.sparse)
    kinds = {each.cone for each in task.constraints} | {cone.kind for term in objective.conic for cone in term.cones}
    if width <= _FEW_CURVED and not kinds.issubset(LINEAR_CONES):
        return False
    data = [objective.hessian, task.coupling, *(each.A for each in task.constraints)]
    data += [piece.A for piece in objective.pieces]
    data += [term.A for term in objective.curved if isinstance(term, LeastSquares | Logistic)]
    data += [part for term in objective.conic for part in (term.P, term.A)]
    return (
        width * (1 + objective.has_l1) + len(task.target) > MOST_DENSE
        or sum(map(matrices.nonzeros, data)) < _FEW_NONZEROS * width**2
    )


def is_large(term: ConicForm) -> bool:
    """Whether the term's value is left to the sparse solver."""
    width = len(term.q)
    few = _FEW if all(cone.kind in LINEAR_CONES for cone in term.cones) else _FEW_CURVED
    return width > few and (width > MOST_DENSE or matrices.nonzeros(term.A) < _FEW_NONZEROS * width**2)
