"""A problem as one CVXPY model, with one expression for each kind of term however many agents there are."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ...base.arrays import Array
from ..model.problem import Agent, Problem, coupling_of
from ..parts import matrices
from ..parts.cones import LINEAR_CONES, Cone, solver_form, triangle_map, triangle_side
from ..parts.conic_form import ConicForm
from ..parts.objective import Objective
from ..parts.scaling import natural_lengths

_MANY = 100
"""With more scalar agents than this, their first units come from their limits alone, which is quicker."""

Placed = list[tuple[Any, slice]]
"""Terms or matrices, each with the columns of its agent."""


class CentralSolution(NamedTuple):
    """`size` is that of the costs that make up the objective, which may itself be near 0."""

    status: str
    x: Array = np.zeros(0)
    objective: float = math.nan
    price: Array | None = None
    size: float = 1.0
    tight: bool = False


class CentralModel:
    """All variables in one vector: side by side in a coupled problem, shared in a consensus problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        sizes = [agent.size for agent in problem.agents]
        ends = np.cumsum(sizes).tolist() if problem.form == "coupled" else sizes
        self.columns = [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
        self.lower, self.upper = np.full(ends[-1], -np.inf), np.full(ends[-1], np.inf)
        self.terms: dict[str, Placed] = defaultdict(list)
        self.constraints: Placed = [(constraint, self.columns[0]) for constraint in problem.shared_constraints]
        for agent, columns in zip(problem.agents, self.columns, strict=True):
            self.lower[columns] = np.maximum(self.lower[columns], agent.domain_lower())
            self.upper[columns] = np.minimum(self.upper[columns], agent.upper)
            self.constraints += [(constraint, columns) for constraint in agent.constraints]
            for term in agent.cost:
                self.terms[term.kind].append((term, columns))
        self.functions = [*self.terms.pop("function", []), *self.terms.pop("polynomial", [])]
        self.conic = self.terms.pop("conic", [])

    def first_lengths(self) -> Array:
        logs, counts = np.zeros(len(self.lower)), np.zeros(len(self.lower))
        for agent, columns in zip(self.problem.agents, self.columns, strict=True):
            logs[columns] += np.log(self._agent_lengths(agent))
            counts[columns] += 1
        return np.asarray(np.maximum(np.exp(logs / counts), np.abs(np.clip(0.0, self.lower, self.upper))))

    def cost_size(self, lengths: Array) -> float:
        """How much the costs change over a move of these lengths; where x cannot move, a share of the costs."""
        far, near = (np.clip(share * lengths, self.lower, self.upper) for share in (1.0, 0.5))
        values = np.array(self.values(far))
        changes = np.abs(values - self.values(near)) + 1e-3 * np.abs(values)
        conic = sum(float(np.abs(term.q).max() + term.P.max()) for term, _ in self.conic)
        return float(changes[np.isfinite(changes)].sum()) + conic or 1.0

    def values(self, x: Array) -> list[float]:
        return [term.value(x[columns]) for placed in self.terms.values() for term, columns in placed]

    def is_infeasible(self, lengths: Array) -> bool:
        return _run(cp.Problem(cp.Minimize(0), _Model(self, lengths).constraints), 1e-9, False).startswith("infeasible")

    def solve(
        self, lengths: Array, weight: float, cautious: bool = False, extra: Callable[[Any], Any] | None = None
    ) -> CentralSolution:
        """Minimise cost/weight over z = x/lengths. `extra` makes a further cost from z; it is not in the objective."""
        model = _Model(self, lengths)
        cost = model.cost(weight) + (extra(model.z) if extra else 0.0)
        status = _run(cp.Problem(cp.Minimize(cost), model.constraints), 1e-12, cautious)
        if not status.startswith("optimal"):
            return CentralSolution(status.removesuffix("_inaccurate"))
        x = np.clip(model.z.value * lengths, self.lower, self.upper)
        values = [*self.values(x), *(float(expression.value) for expression in model.conic_costs)]
        size = max(math.fsum(map(abs, values)), 1e-2 * weight)
        return CentralSolution("optimal", x, math.fsum(values), model.price(weight), size, status == "optimal")

    def _agent_lengths(self, agent: Agent) -> Array:
        A, b = coupling_of(self.problem, agent)
        if agent.size == 1 and len(self.columns) > _MANY:
            bounds = [abs(bound) for bound in (agent.lower.item(), agent.upper.item()) if math.isfinite(bound)]
            if len(bounds) < 2 and A.any():
                bounds.append(np.abs(b).max() / np.abs(A).max())
            return np.array([max(bounds, default=0.0) or 1.0])
        rows = [*((part.A, part.b) for part in (*agent.constraints, *self.problem.shared_constraints)), (A, b)]
        return natural_lengths(Objective(agent.cost, agent.size), agent.lower, agent.upper, rows)


class _Model:
    def __init__(self, stacked: CentralModel, lengths: Array) -> None:
        self.stacked, self.lengths, self.z = stacked, lengths, cp.Variable(len(lengths))
        self.constraints: list[Any] = []
        self._coupling: list[tuple[Any, Any, Array]] = []
        self._add_box()
        self._add_constraints()
        if stacked.problem.rows:
            self._add_coupling()
        self.conic_costs = [self._add_conic(term, columns) for term, columns in stacked.conic]

    def cost(self, weight: float) -> Any:
        """Up to a constant. Each kind of term is stated by the method of its name."""
        parts = [getattr(self, f"_{kind}")(placed, weight) for kind, placed in self.stacked.terms.items()]
        return sum(parts, 0 * self.z[0]) + sum(self.conic_costs) / weight

    def price(self, weight: float) -> Array | None:
        price = np.zeros(self.stacked.problem.rows)
        for rows, constraint, norms in self._coupling:
            price[rows] = constraint.dual_value * weight / norms
        return price if len(price) else None

    def _rows(self, placed: Placed) -> Any:
        """Matrices one below another, each under its agent's columns, acting on z."""
        starts = np.cumsum([0, *(A.shape[0] for A, _ in placed)])
        parts = [matrices.entries(A) for A, _ in placed]
        rows = np.concatenate([part[0] + start for part, start in zip(parts, starts, strict=False)])
        indices = np.concatenate([part[1] + columns.start for part, (_, columns) in zip(parts, placed, strict=True)])
        data = np.concatenate([part[2] for part in parts]) * self.lengths[indices]
        return sparse.csr_array((data, (rows, indices)), (starts[-1], len(self.lengths)))

    def _affine(self, placed: Placed, right: str = "b") -> tuple[Any, Array]:
        matrix = self._rows([(term.A, columns) for term, columns in placed])
        return matrix, np.concatenate([getattr(term, right) for term, _ in placed])

    def _entries(self, placed: Placed, *keys: str) -> list[Any]:
        """The columns and the values, in a row, of all the terms' coordinates where the first key is not 0."""
        indices = np.concatenate([np.arange(columns.start, columns.stop) for _, columns in placed])
        values = [np.concatenate([np.full(c.stop - c.start, getattr(term, key)) for term, c in placed]) for key in keys]
        used = values[0] != 0
        return [indices[used], *(value[used] for value in values)]

    def _add_linear(self, A: Any, b: Array, kind: str) -> tuple[Any, Array]:
        norms = np.maximum(abs(A).max(axis=1).toarray().ravel(), 1e-2 * np.abs(b))
        norms[norms == 0] = 1.0
        excess = (sparse.diags_array(1 / norms) @ A) @ self.z - b / norms
        self.constraints.append(_in_cone(excess, Cone(kind, len(b))))
        return self.constraints[-1], norms

    def _add_box(self) -> None:
        lower, upper = self.stacked.lower, self.stacked.upper
        scaled, fixed = sparse.diags_array(self.lengths, format="csr"), lower == upper
        for bound, kind, wanted in (
            (lower, "zero", fixed),
            (lower, "nonnegative", ~fixed),
            (upper, "nonpositive", ~fixed),
        ):
            if len(rows := np.flatnonzero(wanted & np.isfinite(bound))):
                self._add_linear(scaled[rows], bound[rows], kind)

    def _add_constraints(self) -> None:
        for kind in LINEAR_CONES:
            if placed := [entry for entry in self.stacked.constraints if entry[0].cone == kind]:
                self._add_linear(*self._affine(placed), kind)
        for constraint, columns in self.stacked.constraints:
            if constraint.cone not in LINEAR_CONES:
                A, b, cone = solver_form(constraint)
                A = matrices.scaled(A, columns=self.lengths[columns])
                norm = max(abs(A).max(), np.abs(b).max()) or 1.0
                self.constraints.append(_in_cone((A / norm) @ self.z[columns] - b / norm, cone))

    def _add_coupling(self) -> None:
        problem = self.stacked.problem
        parts = [coupling_of(problem, agent) for agent in problem.agents]
        blocks = matrices.stack([A.T for A, _ in parts])
        A, b = matrices.scaled(matrices.csr(blocks.T), columns=self.lengths), np.sum([b for _, b in parts], axis=0)
        for kind, wanted in (("zero", ~problem.inequality), ("nonpositive", problem.inequality)):
            if len(rows := np.flatnonzero(wanted)):
                self._coupling.append((rows, *self._add_linear(A[rows], b[rows], kind)))

    def _add_conic(self, term: ConicForm, columns: slice) -> Any:
        own = cp.multiply(self.lengths[columns], self.z[columns])
        whole = cp.hstack([own, cp.Variable(term.auxiliary)]) if term.auxiliary else own
        self.constraints += [_in_cone(A @ whole - b, cone) for A, b, cone in term.blocks()]
        P = matrices.csr(term.P)
        return term.q @ whole + term.r + (cp.quad_form(whole, P, assume_PSD=True) / 2 if P.nnz else 0.0)

    def _linear(self, placed: Placed, weight: float) -> Any:
        indices, q = self._entries(placed, "q")
        return (np.bincount(indices, q, len(self.lengths)) * self.lengths / weight) @ self.z

    def _quadratic(self, placed: Placed, weight: float) -> Any:
        n = len(self.lengths)
        diagonal, full = np.zeros(n), []
        for term, columns in placed:
            if term.P.ndim == 1 or term.P.shape == (1, 1):
                diagonal[columns] += term.P.ravel()
            else:
                full.append((term.P, columns))
        P = sparse.diags_array(diagonal * self.lengths)
        if full:
            places = [(matrices.identity(block.shape[0]), columns) for block, columns in full]
            P = P + self._rows(places).sign().T @ self._rows(full)
        P = sparse.diags_array(self.lengths / weight) @ P
        return cp.quad_form(self.z, sparse.csc_array(P + P.T) / 4, assume_PSD=True) + self._linear(placed, weight)

    def _least_squares(self, placed: Placed, weight: float) -> Any:
        A, b = self._affine(placed)
        return cp.sum_squares((A @ self.z - b) / math.sqrt(2 * weight))

    def _l1(self, placed: Placed, weight: float) -> Any:
        indices, weights = self._entries(placed, "weight")
        return (np.bincount(indices, weights, len(self.lengths)) * self.lengths / weight) @ cp.abs(self.z)

    def _log_utility(self, placed: Placed, weight: float) -> Any:
        j, weights, offsets = self._entries(placed, "weight", "offset")
        units = self.lengths[j] + np.maximum(offsets, 0.0)
        return -(weights / weight) @ cp.log(self._shifted(j, -offsets, units)) if len(j) else 0.0

    def _sqrt_utility(self, placed: Placed, weight: float) -> Any:
        j, weights = self._entries(placed, "weight")
        return -(weights * np.sqrt(self.lengths[j]) / weight) @ cp.sqrt(self.z[j]) if len(j) else 0.0

    def _quartic(self, placed: Placed, weight: float) -> Any:
        j, weights, centers = self._entries(placed, "weight", "center")
        return cp.sum(cp.power(self._shifted(j, centers, (weight / weights) ** 0.25), 4)) if len(j) else 0.0

    def _logistic(self, placed: Placed, weight: float) -> Any:
        A, labels = self._affine(placed, "y")
        return cp.sum(cp.logistic(cp.multiply(-labels, A @ self.z))) / weight

    def _piecewise_linear(self, placed: Placed, weight: float) -> Any:
        A = self._affine(placed)[0]
        b = np.concatenate([term.b - term.b.max() for term, _ in placed])
        owners = np.repeat(np.arange(len(placed)), [len(term.b) for term, _ in placed])
        units = np.full(len(placed), 1e-9 * weight)
        np.maximum.at(units, owners, abs(A).max(axis=1).toarray().ravel())
        tops = cp.Variable(len(placed))
        self.constraints.append(cp.multiply(1 / units[owners], A @ self.z + b) <= tops[owners])
        return (units / weight) @ tops

    def _shifted(self, j: Sequence[int], origin: Array, units: Array) -> Any:
        """(x_j − origin)/units"""
        return cp.multiply(self.lengths[j] / units, self.z[j]) - origin / units


def _in_cone(e: Any, cone: Cone) -> Any:
    if cone.kind == "zero":
        return e == 0
    if cone.kind == "nonpositive":
        return e <= 0
    if cone.kind == "nonnegative" or cone.rows == 1:
        return e >= 0
    if cone.kind == "soc":
        return cp.SOC(e[0], e[1:])
    if cone.kind == "exp":
        return cp.ExpCone(e[0], e[1], e[2])
    if cone.kind == "power":
        return cp.PowCone3D(e[0], e[1], e[2], cone.exponent)
    side = triangle_side(cone.rows)
    return cp.reshape(triangle_map(side).T @ e, (side, side), order="C") >> 0


def _run(model: Any, tolerance: float, cautious: bool) -> str:
    options: dict[str, Any] = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    options |= dict.fromkeys(("reduced_tol_gap_abs", "reduced_tol_gap_rel", "reduced_tol_feas"), 1e-7)
    if cautious:
        options |= {"max_step_fraction": 0.8, "static_regularization_constant": 1e-11}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            model.solve(solver=cp.CLARABEL, max_iter=400, max_threads=1, **options)
        except cp.SolverError:
            return "failed"
    return str(model.status)
