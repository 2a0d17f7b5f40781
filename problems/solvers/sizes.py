"""Where dense matrices give way to sparse ones, and how accurate the solves are."""

from __future__ import annotations

from ..parts import matrices
from ..parts.cones import LINEAR_CONES
from ..parts.conic_form import ConicForm
from ..parts.costs import LeastSquares, Logistic
from .base import Task

MOST_DENSE = 5000
"""The most variables that a dense solve can tie together."""
MOST_DENSE_PRICES = 100
"""Each coupling row brings a variable that is in no other row, so many of them make any program sparse."""
SPARSE_ACCURACY, CURVED_ACCURACY = 1e-9, 1e-8
"""The relative error that clarabel may make in a least value, with linear and with curved cones.

The step of a method may always make the second.
"""
ROUGH = 1e-6
"""An answer with a greater error tells nothing about a value."""
_FEW, FEW_CURVED = 80, 250
_FEW_NONZEROS = 0.1


def is_for_sparse_solver(task: Task) -> bool:
    objective, size = task.objective, len(task.lower)
    auxiliary = sum(term.auxiliary for term in objective.conic)
    if (width := size + auxiliary) <= _FEW:
        return False
    data = [objective.hessian, task.coupling, *(each.A for each in task.constraints)]
    data += [piece.A for piece in objective.pieces]
    data += [term.A for term in objective.curved if isinstance(term, LeastSquares | Logistic)]
    data += [part for term in objective.conic for part in (term.P, term.A)]
    return (
        auxiliary > max(_FEW, size)
        or width * (1 + objective.has_l1) + len(task.target) > MOST_DENSE
        or sum(map(matrices.nonzeros, data)) < _FEW_NONZEROS * width**2
    )


def is_large(term: ConicForm) -> bool:
    """Whether the term must stay sparse, and so can be neither rotated nor taken apart row by row."""
    width = len(term.q)
    few = _FEW if all(cone.kind in LINEAR_CONES for cone in term.cones) else FEW_CURVED
    return width > few and (width > MOST_DENSE or matrices.nonzeros(term.A) < _FEW_NONZEROS * width**2)
