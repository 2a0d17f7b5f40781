"""The quickest tool for a task. Each is imported only when it is needed."""

import numpy as np

from ...base.arrays import Array
from ..parts import matrices
from ..parts.checks import Numbers
from ..parts.cones import LINEAR_CONES
from ..parts.costs import LeastSquares
from ..parts.functions import Function
from ..parts.objective import DENSE_SIZE
from .base import Inaccurate, Solver, Task

_FEW_SPARSE_ROWS = 50


def choose_solver(task: Task) -> Solver:
    if not task.keeps_cones and any(cone.kind == "exp" for term in task.objective.conic for cone in term.cones):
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
        return _TouchedRowsSolver(task, rows)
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


class _TouchedRowsSolver(Solver):
    """For an agent that touches few of the coupling rows. The price of the others follows without a solve."""

    __slots__ = ("_inner", "_rows")

    def __init__(self, task: Task, rows: matrices.Indices) -> None:
        super().__init__(task)
        self._rows = rows
        coupling = matrices.compact(task.coupling[rows])
        self._inner = choose_solver(
            task._replace(coupling=coupling, target=task.target[rows], inequality=task.inequality[rows])
        )

    def minimize(self, linear: Array, curvature: Numbers) -> Array:
        return self._inner.minimize(linear, curvature)

    def conic_cost(self, x: Array) -> float:
        return self._inner.conic_cost(x)

    def lowest(self, direction: Array, lower: Array, upper: Array) -> float:
        return self._inner.lowest(direction, lower, upper)

    def prox_price(self, v: Array, r: Numbers) -> tuple[Array, Array]:
        task, rows = self.task, self._rows
        w = v - r * task.target
        np.maximum(w, 0.0, out=w, where=task.inequality)

        def widened(pair: tuple[Array, Array]) -> tuple[Array, Array]:
            w[rows] = pair[1]
            return pair[0], w

        if not len(rows):
            try:
                return self._inner.minimize(np.zeros(len(task.lower)), 0.0), w
            except Inaccurate as miss:
                raise miss.recast(lambda x: (x, w)) from None
        try:
            return widened(self._inner.prox_price(np.asarray(v)[rows], np.asarray(r)[rows] if np.ndim(r) else r))
        except Inaccurate as miss:
            raise miss.recast(widened) from None
