"""An agent that touches few of the coupling rows. The price of the others follows without a solve."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...base.arrays import Array
from ..parts import matrices
from ..parts.checks import Numbers
from .base import Inaccurate, Solver, Task


class TouchedRowsSolver(Solver):
    __slots__ = ("_inner", "_rows")

    def __init__(self, task: Task, rows: matrices.Indices, choose_solver: Callable[[Task], Solver]) -> None:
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
