"""Any cost that is known by its data or its gradient, over any set."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from ...base.errors import RunError
from ..parts.checks import Numbers
from ..parts.matrices import is_sparse
from ..parts.objective import add_hessians
from .base import Inaccurate, Solver, Task, all_finite, lowest_on_box, settle
from .newton import Newton
from .program import Program
from .qp import QPSolver
from .region import Point, Region
from .sizes import CURVED_ACCURACY

_NEAR = 1e3


class GeneralSolver(Solver):
    __slots__ = ("_auxiliary", "_programs")

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._programs: dict[bool, tuple[Program, Newton | QPSolver]] = {}
        self._auxiliary = np.zeros(0)

    def minimize(self, linear: Array, curvature: Numbers) -> Array:
        if not all_finite(linear, curvature):
            return np.full(len(linear), np.nan)
        if (x := self._unconstrained(linear, curvature)) is not None:
            return x
        try:
            return self._own(self.solve(linear, curvature), priced=False)
        except Inaccurate as miss:
            raise miss.recast(lambda point: self._own(point, priced=False)) from None

    def _own(self, point: Point, priced: bool) -> Array:
        """x. The auxiliary variables are kept for `conic_cost`, and no solve ever reads them."""
        program = self.program(priced)[0]
        self._auxiliary = point.z[program.size :] * program.lengths[program.size :]
        return program.own(point.z)

    def conic_cost(self, x: Array) -> float:
        total, rest = sum(term.value(x) for term in self.task.stand_ins), self._auxiliary
        for term in self.task.objective.conic:
            total += term.cost_at(np.concatenate([x, rest[: term.auxiliary]]))
            rest = rest[term.auxiliary :]
        return total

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
        task = self.task
        if np.count_nonzero(task.inequality):
            # A `<=` row has no price until Ax − b passes −v/r. So far off a threshold would set the solver's scale.
            near = _NEAR * self.program(priced=True)[0].lengths[-len(v) :]
            if (far := task.inequality & (v < -r * near)).any():
                x, w = settle(self._priced, np.where(far, -r * near, v), r, linear, curvature)
                if (task.coupling @ x - task.target < near / 2)[far].all():
                    return x, np.where(far, 0.0, w)
        return self._priced(v, r, linear, curvature)

    def _priced(self, v: Array, r: Numbers, linear: Numbers, curvature: Numbers) -> tuple[Array, Array]:
        try:
            return self._with_price(self.solve(linear, curvature, v, r), v, r)
        except Inaccurate as miss:
            raise miss.recast(lambda point: self._with_price(point, v, r)) from None

    def _with_price(self, point: Point, v: Array, r: Numbers) -> tuple[Array, Array]:
        """The multipliers. That of a row too faint to matter to the cost is lost in rounding, and v + rs tells it."""
        program = self.program(priced=True)[0]
        multipliers, rows = program.region.given_multipliers(point.y), slice(program.width - len(v), None)
        w, rate, s = multipliers[len(multipliers) - len(v) :], r * program.lengths[rows], point.z[rows]
        told, size = v + rate * s, np.abs(v) + rate * (1 + np.abs(s))
        np.copyto(w, told, where=np.abs(w - told) > CURVED_ACCURACY * size)
        return self._own(point, priced=True), np.maximum(w, 0.0, out=w, where=self.task.inequality)

    def lowest(self, direction: Array, lower: Array, upper: Array) -> float:
        """By weak duality, which holds for any multipliers, so the solver's error cannot raise the bound."""
        on_box = lowest_on_box(direction, lower, upper)
        program = self.program(priced=False)[0]
        region, n = self.within(lower, upper), program.size
        H, g = program.cost(direction, 0.0)
        try:
            z, y = QPSolver(region).solve(H, g, coercive=True, step=True)
        except RunError:
            return on_box
        slope, scale = region.stationarity(H, g, Point(z, y))
        bound = lowest_on_box(slope[:n], region.lower[:n], region.upper[:n]) - float(y @ region.b)
        # Auxiliary variables have no box, and multipliers of curved cones may lie a rounding outside their cone.
        doubt = (1e-7 if region.cones or program.sparse else 1e-11) * float(
            scale @ np.abs(z) + np.abs(y) @ np.abs(region.b)
        )
        return max(on_box, bound - doubt - 1e3 * float(np.abs(slope[n:]) @ (1 + np.abs(z[n:]))))

    def solve(self, linear: Numbers, curvature: Numbers, v: Numbers = None, r: Numbers = 0.0) -> Point:
        """The answer in the program's own variables. The `best` of an `Inaccurate` from here is such a Point too."""
        program, solver = self.program(priced=v is not None)
        H, g = program.cost(linear, curvature, 0.0 if v is None else v, r)
        curvature = np.asarray(curvature)
        return solver.solve(H, g, program.is_coercive(curvature), step=v is not None or bool(curvature.all()))

    def program(self, priced: bool) -> tuple[Program, Newton | QPSolver]:
        if priced not in self._programs:
            program = Program(self.task, priced)
            self._programs[priced] = program, Newton(program) if program.curved else QPSolver(program.region)
        return self._programs[priced]

    def within(self, lower: Array, upper: Array) -> Region:
        """The region with another box for x."""
        program = self.program(priced=False)[0]
        region, n = program.region, program.size
        lower, upper = lower / program.lengths[:n], upper / program.lengths[:n]
        return replace(region, lower=np.append(lower, region.lower[n:]), upper=np.append(upper, region.upper[n:]))
