"""One agent's view of a problem: its own data, and the exact solves that methods are built from."""

from __future__ import annotations

from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...base.arrays import Array
from ..model.problem import Constraint, Problem, coupling_of
from ..parts.checks import Numbers
from ..parts.conic_form import ConicForm
from ..parts.costs import L1, PiecewiseLinear, Term
from ..parts.functions import Function
from ..parts.objective import Objective
from ..parts.scaling import natural_lengths
from ..solvers.base import Solver, Task, settle
from ..solvers.choose import choose_solver
from ..solvers.sizes import is_for_sparse_solver, is_large
from .chance import Chance

if TYPE_CHECKING:
    from ..solvers.conic_value import ConicValue


class OwnWarmStart(NamedTuple):
    """One agent's part of a warm start, from the end of the stage before. `tuning` is as its method gave it, or empty.

    `balance` is its b − Ax, or in a consensus problem its slope. Over the agents that are present it sums to 0.
    """

    x: Array
    price: Array
    balance: Array
    tuning: Array


class LocalProblem:
    """The cost f and the set X of one agent: its box, private and shared constraints, and the cost's domain.

    Solvers are set up on first use. Their results depend on the arguments alone, so a replay gives the same bits.
    """

    _warm_start: OwnWarmStart | None = None
    _chance: Chance | None = None
    _stated_box: tuple[Array, Array] | None = None
    _conic_constant = 0.0
    """What the conic terms have lost by a change of origin."""
    _blur: Array | None = None
    """How far the rounding of a new origin may have moved the data."""
    _keeps_cones = False

    def __init__(self, problem: Problem, index: int) -> None:
        agent = problem.agents[index]
        self.name, self.size, self.form, self.rows = agent.name, agent.size, problem.form, problem.rows
        self.cost, self._variables, self._origins = agent.cost, agent.variables, agent._origins
        self.lower: Array = agent.domain_lower()
        self.upper: Array = agent.upper
        self.constraints, self.shared_constraints = agent.constraints, problem.shared_constraints
        self.coupling, self.target = coupling_of(problem, agent)
        self.inequality = problem.inequality
        self._prepare()

    def _prepare(self) -> None:
        self.objective = Objective(self.cost, self.size)
        self._solver: Solver | None = None
        self._helpers: dict[str, Solver] = {}
        self._moduli: tuple[float, float] | None = None
        self._lengths: Array | None = None
        self._conic_values: tuple[ConicValue, ...] = ()
        if self.objective.conic:
            from ..solvers import conic_value

            self._conic_values = tuple(conic_value.conic_value_of(term) for term in self.objective.conic)

    @property
    def strong_convexity(self) -> float:
        """The cost's modulus over the box; 0 if it has none."""
        return self._curvature_range()[0]

    @property
    def smoothness(self) -> float:
        """A Lipschitz constant of `gradient` over the box; inf if there is none."""
        return self._curvature_range()[1]

    @property
    def is_smooth(self) -> bool:
        """Whether `gradient` covers the whole cost."""
        parts = self.objective
        return not (parts.has_l1 or parts.pieces or parts.proximal or parts.conic)

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())

    @property
    def random(self) -> np.random.Generator:
        """Its numbers follow from the run's seed, the agent's name and the round, so a restart draws them again."""
        self._chance = self._chance or Chance()
        return self._chance.generator(self.name)

    def start(self) -> Array:
        """The point of the box nearest 0."""
        return np.minimum(np.maximum(self.lower, 0.0), self.upper)

    def value(self, x: Array) -> float:
        x = np.asarray(x, dtype=float)
        return float(self._plain_value(x) + conic_cost(self, x))

    def _plain_value(self, x: Array) -> float:
        return sum(term.value(x) for term in self.cost if not isinstance(term, ConicForm))

    def gradient(self, x: Array) -> Array:
        """Of the smooth terms only."""
        return self.objective.gradient(x)

    def subgradient(self, x: Array) -> Array:
        """Of the whole cost, with sign(0) = 0."""
        parts = self.objective
        total = parts.gradient(x)
        if parts.has_l1:
            total += parts.l1 * np.sign(x)
        for piece in parts.pieces:
            total += piece.subgradient(x)
        for function in parts.proximal:
            total += function.gradient(x)
        for conic in self._conic_values:
            total += conic.subgradient(x)
        return total

    def curvature(self, x: Array) -> Array:
        """The diagonal of the smooth terms' Hessian; zeros where it is unknown."""
        return self.objective.curvature(x)

    def minimize(self, linear: Array, curvature: Numbers = 0.0) -> Array:
        """argmin f + linearᵀx + ½ Σ curvature_j x_j² over X. RunError if that is unbounded or X is empty."""
        return settle((self._solver or self._set_up()).minimize, linear, curvature)

    def prox(self, v: Array, r: Numbers) -> Array:
        """argmin f + Σ (x_j − v_j)²/(2 r_j) over X."""
        return settle((self._solver or self._set_up()).prox, v, r)

    def best_response(self, price: Array) -> Array:
        """argmin f + priceᵀAx over X."""
        return settle((self._solver or self._set_up()).best_response, price)

    def prox_price(self, v: Array, r: Numbers) -> tuple[Array, Array]:
        """The x and w with w = Π(v + r(Ax − b)) for which x is a best response to w. r is a number or one a row."""
        return settle((self._solver or self._set_up()).prox_price, v, r)

    def prox_nonsmooth(self, v: Array, step: Numbers) -> Array:
        """The prox of the terms that `gradient` leaves out, with the box but without the constraints."""
        if "nonsmooth" not in self._helpers:
            rough = [term for term in self.cost if _is_rough(term)]
            self._helpers["nonsmooth"] = self._solver_for(Objective(rough, self.size), ())
        return settle(self._helpers["nonsmooth"].prox, v, step)

    def project(self, v: Array, shared: bool = True) -> Array:
        """The point of X nearest v; `shared=False` leaves the shared constraints out."""
        if not (self.constraints or (shared and self.shared_constraints) or self._conic_values):
            return np.minimum(np.maximum(v, self.lower), self.upper)
        return settle(self._projector(shared).prox, v, 1.0)

    def residual(self, x: Array) -> Array:
        """Ax − b"""
        residual: Array = self.coupling.dot(x) - self.target
        return residual

    def clip_price(self, w: Array) -> Array:
        """Π, which clips the `<=` rows at 0."""
        return np.where(self.inequality, np.maximum(w, 0.0), w)

    def lowest(self, direction: Array, radius: Numbers) -> float:
        """A safe lower bound on directionᵀx over X, with the infinite sides of the box replaced by ±radius."""
        lower = np.where(np.isfinite(self.lower), self.lower, np.minimum(-radius, self.upper))
        upper = np.where(np.isfinite(self.upper), self.upper, np.maximum(radius, self.lower))
        return self._projector(True).lowest(np.asarray(direction, dtype=float), lower, upper)

    def violation(self, x: Array) -> float:
        """The largest violation of the box and the constraints, each relative to the size of its own terms."""
        return self._violation(x, self._conic_values)

    def _violation(self, x: Array, domains: tuple[ConicValue, ...]) -> float:
        outside = np.maximum(self.lower - x, x - self.upper)
        if not (self.constraints or self.shared_constraints or domains) and outside.max() <= 0:
            return 0.0
        if not np.isfinite(x).all():
            return np.inf
        # A coordinate near 0 is judged by the size of the others, and x near 0 by the lengths that the data suggest.
        lengths = self._natural_lengths()
        sizes = np.maximum(np.abs(x), lengths * np.clip((np.abs(x) / lengths).max(), 1e-3, 1.0))
        found = [float((outside / np.maximum(sizes, np.abs(np.clip(x, self.lower, self.upper)))).max()), 0.0]
        found += [_breach(constraint, x, sizes) for constraint in (*self.constraints, *self.shared_constraints)]
        found += [float((np.abs(x - term.nearest(x)) / sizes).max()) for term in domains]
        return max(found)

    def _set_up(self) -> Solver:
        self._solver = self._solver_for(self.objective, (*self.constraints, *self.shared_constraints))
        return self._solver

    def _projector(self, shared: bool) -> Solver:
        key = "all" if shared else "private"
        if key not in self._helpers:
            domains = Objective([term.domain for term in self._conic_values], self.size)
            constraints = (*self.constraints, *(self.shared_constraints if shared else ()))
            self._helpers[key] = self._solver_for(domains, constraints)
        return self._helpers[key]

    def _solver_for(self, objective: Objective, constraints: tuple[Constraint, ...]) -> Solver:
        return choose_solver(self._task(objective, constraints))

    def _task(self, objective: Objective, constraints: tuple[Constraint, ...]) -> Task:
        coupling = self.coupling, self.target, self.inequality
        return Task(
            objective, self.lower, self.upper, constraints, *coupling, blur=self._blur, keeps_cones=self._keeps_cones
        )

    def _curvature_range(self) -> tuple[float, float]:
        if self._moduli is None:
            self._moduli = self.objective.moduli(self.lower, self.upper)
        return self._moduli

    def _natural_lengths(self) -> Array:
        if self._lengths is None:
            rows = [(constraint.A, constraint.b) for constraint in (*self.constraints, *self.shared_constraints)]
            rows.append((self.coupling, self.target))
            self._lengths = natural_lengths(self.objective, self.lower, self.upper, rows)
        return self._lengths


def restated(local: LocalProblem, **data: Any) -> LocalProblem:
    """The problem with other values for some of its attributes. They are our own, and are not checked."""
    other = copy(local)
    vars(other).update(data)
    other._prepare()
    return other


def warm_started(local: LocalProblem, start: OwnWarmStart) -> LocalProblem:
    """The same problem, with its solvers, for a warm start."""
    other = copy(local)
    other._warm_start = start
    return other


def with_chance(local: LocalProblem, chance: Chance) -> LocalProblem:
    other = copy(local)
    other._chance = chance
    return other


def drawing_for(call: str, local: LocalProblem) -> LocalProblem:
    """The problem, ready for this call of its method."""
    if local._chance:
        local._chance.begin(call)
    return local


def solver_of(local: LocalProblem) -> Solver:
    """Unlike the problem's own methods, it says so when it misses its accuracy."""
    return local._solver or local._set_up()


def prox_rough_within_set(local: LocalProblem, v: Array, step: float) -> Array:
    """As `prox_nonsmooth`, but over all of X."""
    if "rough" not in local._helpers:
        rough = Objective([term for term in local.cost if _is_rough(term)], local.size)
        local._helpers["rough"] = local._solver_for(rough, (*local.constraints, *local.shared_constraints))
    return settle(local._helpers["rough"].prox, v, step)


def is_solved_sparsely(local: LocalProblem) -> bool:
    task = local._task(local.objective, (*local.constraints, *local.shared_constraints))
    return is_for_sparse_solver(task) or any(map(is_large, local.objective.conic))


def outside_domains(local: LocalProblem, x: Array) -> Array:
    """How far each coordinate must move to where the conic terms are finite."""
    return np.asarray(np.max([np.abs(term.nearest(x) - x) for term in local._conic_values], axis=0))


def conic_cost(local: LocalProblem, x: Array) -> float:
    return sum(term.value(x) for term in local._conic_values)


def solved_conic_cost(local: LocalProblem, x: Array) -> float:
    """`conic_cost` by arithmetic, at the x of the problem's latest solve; inf if it has none, or that cannot tell."""
    if not (local._conic_values and np.isfinite(x).all()):
        return np.inf
    return float(solver_of(local).conic_cost(x) + local._conic_constant)


def cost_and_violation(local: LocalProblem, x: Array, conic: Numbers) -> tuple[float, float]:
    """`conic` is inf, or the `solved_conic_cost` of x. Such an x lies where the conic terms are finite."""
    if not np.isfinite(conic):
        return local.value(x), local.violation(x)
    return float(local._plain_value(x) + np.asarray(conic).item()), local._violation(x, ())


def _is_rough(term: Term) -> bool:
    return isinstance(term, L1 | PiecewiseLinear | ConicForm) or (isinstance(term, Function) and not term.smooth)


def _breach(constraint: Constraint, x: Array, sizes: Array) -> float:
    excess = np.abs(constraint.project_polar(constraint.A @ x - constraint.b))
    scale = abs(constraint.A) @ sizes + np.abs(constraint.b)
    if constraint.cone in ("soc", "psd"):
        scale = scale.max()
    return float((excess / np.maximum(scale, 1e-300)).max())
