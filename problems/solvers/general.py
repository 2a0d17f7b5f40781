"""Any cost that is known by its data or its gradient, over any set."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...base.arrays import Array
from ...base.errors import RunError
from ..parts.checks import Numbers
from ..parts.matrices import is_sparse
from ..parts.objective import add_hessians
from .base import Inaccurate, Solver, Task, all_finite, lowest_on_box
from .newton import Newton, solve_once
from .program import Program
from .qp import first_guess, solve_qp
from .region import Point, Region

if TYPE_CHECKING:
    from .sparse_qp import SparseQP


class GeneralSolver(Solver):
    __slots__ = ("_programs", "_sparse")

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._programs: dict[bool, tuple[Program, Newton | None]] = {}
        self._sparse: dict[Program, SparseQP] = {}

    def minimize(self, linear: Array, curvature: Numbers) -> Array:
        if not all_finite(linear, curvature):
            return np.full(len(linear), np.nan)
        if (x := self._unconstrained(linear, curvature)) is not None:
            return x
        program = self.program(priced=False)[0]
        try:
            return program.own(self.solve(linear, curvature)[1].z)
        except Inaccurate as miss:
            raise miss.recast(lambda point: program.own(point.z)) from None

    def _unconstrained(self, linear: Array, curvature: Numbers) -> Array | None:
        """One linear system does it for a quadratic cost that is safely definite and meets no bound."""
        task, objective = self.task, self.task.objective
        if task.constraints or objective.has_l1 or objective.curved or objective.pieces or objective.conic:
            return None
        hessian = objective.hessian
        if hessian.ndim == 1 or is_sparse(hessian) or not (curvature > 1e-5 * hessian.diagonal()).all():
            return None
        H = add_hessians(objective.hessian, np.full(len(linear), curvature))
        unit = H.diagonal() ** -0.5
        x: Array = np.linalg.solve(H * unit * unit[:, None], (objective.linear + linear) * -unit) * unit
        return x if ((task.lower <= x) & (x <= task.upper)).all() else None

    def prox_price(self, v: Array, r: Numbers, linear: Numbers = 0.0, curvature: Numbers = 0.0) -> tuple[Array, Array]:
        if not all_finite(v, r):
            return np.full(len(self.task.lower), np.nan), np.full(len(v), np.nan)
        try:
            return self._with_price(self.solve(linear, curvature, v, r)[1])
        except Inaccurate as miss:
            raise miss.recast(self._with_price) from None

    def _with_price(self, point: Point) -> tuple[Array, Array]:
        program = self.program(priced=True)[0]
        w = program.region.given_multipliers(point.y)[-len(self.task.target) :]
        return program.own(point.z), np.maximum(w, 0.0, out=w, where=self.task.inequality)

    def lowest(self, direction: Array, lower: Array, upper: Array) -> float:
        """By weak duality, which holds for any multipliers, so the solver's error cannot raise the bound."""
        on_box = lowest_on_box(direction, lower, upper)
        program = self.program(priced=False)[0]
        region, n = self.within(lower, upper), program.size
        H, g = program.cost(direction, 0.0)
        try:
            z, y = solve_once(region, H, g, region.clip(np.zeros(len(g))))
        except RunError:
            return on_box
        slope, scale = region.stationarity(H, g, Point(z, y))
        bound = lowest_on_box(slope[:n], region.lower[:n], region.upper[:n]) - float(y @ region.b)
        # Auxiliary variables have no box, and multipliers of curved cones may lie a rounding outside their cone.
        doubt = (1e-7 if region.cones or program.sparse else 1e-11) * float(
            scale @ np.abs(z) + np.abs(y) @ np.abs(region.b)
        )
        return max(on_box, bound - doubt - 1e3 * float(np.abs(slope[n:]) @ (1 + np.abs(z[n:]))))

    def solve(self, linear: Numbers, curvature: Numbers, v: Numbers = None, r: Numbers = 0.0) -> tuple[Program, Point]:
        """The answer in the program's own variables. The `best` of an `Inaccurate` from here is such a Point too."""
        program, newton = self.program(priced=v is not None)
        H, g = program.cost(linear, curvature, 0.0 if v is None else v, r)
        coercive = program.is_coercive(np.asarray(curvature))
        if newton is not None:
            return program, newton.solve(H, g, coercive)
        if not program.sparse:
            return program, solve_qp(program.region, H, g, first_guess(program.region, H, g), coercive)
        if program not in self._sparse:
            from . import sparse_qp

            self._sparse[program] = sparse_qp.SparseQP(program.region)
        return program, self._sparse[program].solve(H, g, coercive, endless=v is None)

    def program(self, priced: bool) -> tuple[Program, Newton | None]:
        if priced not in self._programs:
            program = Program(self.task, priced)
            self._programs[priced] = program, Newton(program) if program.curved else None
        return self._programs[priced]

    def within(self, lower: Array, upper: Array) -> Region:
        """The region with another box for x."""
        program = self.program(priced=False)[0]
        region, n = program.region, program.size
        lower, upper = lower / program.lengths[:n], upper / program.lengths[:n]
        return replace(region, lower=np.append(lower, region.lower[n:]), upper=np.append(upper, region.upper[n:]))
