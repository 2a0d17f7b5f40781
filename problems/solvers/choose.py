"""The quickest tool for a task. Each is imported only when it is needed."""

import numpy as np

from ..parts import matrices
from ..parts.cones import LINEAR_CONES
from ..parts.costs import LeastSquares
from ..parts.functions import Function
from ..parts.objective import DENSE_SIZE
from .base import Solver, Task

_FEW_SPARSE_ROWS = 50


def choose_solver(task: Task) -> Solver:
    if any(cone.kind == "exp" for term in task.objective.conic for cone in term.cones):
        from .losses import with_smooth_losses

        task = with_smooth_losses(task)
    objective = task.objective
    for term in objective.curved:
        if isinstance(term, Function):
            lower, upper = term.usable_box(task.lower, task.upper)
            task = task._replace(lower=lower, upper=upper)
    if len(task.lower) == 1 and _is_polyhedral(task) and not (objective.proximal or objective.conic):
        from .scalar import ScalarSolver

        return ScalarSolver(task)
    if len(rows := np.flatnonzero(matrices.largest(task.coupling, 1))) < len(task.target):
        from .touched import TouchedRowsSolver

        return TouchedRowsSolver(task, rows, choose_solver)
    if objective.separable and not task.constraints:
        from .separable import SeparableSolver

        return SeparableSolver(task, joint_solver)
    return joint_solver(task)


def joint_solver(task: Task) -> Solver:
    """For variables that cannot be solved for one at a time."""
    if task.objective.proximal:
        from .splitting import SplittingSolver

        return SplittingSolver(task, choose_solver)
    if _is_wide(task):
        from .wide import WideSolver

        return WideSolver(task)
    from .general import GeneralSolver

    return GeneralSolver(task)


def _is_polyhedral(task: Task) -> bool:
    return all(constraint.cone in LINEAR_CONES for constraint in task.constraints)


def _is_wide(task: Task) -> bool:
    objective, size = task.objective, len(task.lower)
    if size <= DENSE_SIZE or objective.hessian.ndim == 2 or objective.pieces or objective.conic:
        return False
    ties = [term for term in objective.curved if not term.separable]
    squares = [term for term in ties if isinstance(term, LeastSquares)]
    rows = len(task.target) + sum(len(constraint.b) for constraint in task.constraints)
    data = [task.coupling, *(constraint.A for constraint in task.constraints), *(term.A for term in squares)]
    if any(map(matrices.is_sparse, data)) and sum(A.shape[0] for A in data) > _FEW_SPARSE_ROWS:
        return False
    return _is_polyhedral(task) and len(squares) == len(ties) and 2 * rows <= size
