"""The local problems of a stack of agents. Each answer has the very bits that the agent's own problem gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.last_axis import dot, matvec, vecmat
from ...base.stacks import Condition, Number, OneByOne, Stacked, anyone, per_agent, when
from ..parts.checks import Numbers
from ..parts.costs import Linear, Quadratic
from .problem import LocalProblem, OwnWarmStart

# Beyond this an agent's own arithmetic outweighs the interpreter's, and a stack would only copy its data.
_MOST_COORDINATES = 256


class LocalStack(Stacked):
    """For agents of one size that each need their own solver. `memo` keeps what follows from their data."""

    def __init__(self, problems: Sequence[LocalProblem]) -> None:
        super().__init__(problems)
        first = problems[0]
        self.size, self.rows, self.form, self.inequality = first.size, first.rows, first.form, first.inequality
        self.lower, self.upper = self._table("lower"), self._table("upper")
        self.target = self._table("target")
        dense = all(_is_plain(local.coupling) for local in problems)
        self.coupling: Any = self._table("coupling") if dense else Stacked([local.coupling for local in problems])
        self.has_conic_terms = any(local.objective.conic for local in problems)
        self.takes_hints = np.array([[takes_hints(local)] for local in problems])
        self.memo: dict[str, Any] = {}
        # In a private run, which stacks agents only to examine them, some may start cold.
        starts = [each._warm_start for each in problems if each._warm_start]
        is_warm = len(starts) == len(problems)
        self._warm_start = OwnWarmStart(*map(np.array, zip(*starts, strict=True))) if is_warm else None

    def _table(self, name: str) -> Array:
        return np.array([getattr(local, name) for local in self.items])

    def _each(self, name: str, *arguments: Any) -> Any:
        return per_agent(self, lambda local, *own: getattr(local, name)(*own), self, *arguments)

    def _known(self, name: str) -> Number:
        return per_agent(self, getattr, self, name)

    def _steps(self, name: str, vector: Array, steps: Numbers) -> Any:
        """For a call whose second argument is a number or a vector."""
        if np.ndim(steps) == 2 and steps.shape[1] < vector.shape[-1]:
            steps = Stacked(steps.ravel().tolist())
        return self._each(name, vector, steps)

    @property
    def strong_convexity(self) -> Number:
        return self._known("strong_convexity")

    @property
    def smoothness(self) -> Number:
        return self._known("smoothness")

    @property
    def is_smooth(self) -> Number:
        return self._known("is_smooth")

    @property
    def bounded(self) -> Number:
        return self._known("bounded")

    @property
    def random(self) -> np.random.Generator:
        raise OneByOne

    def start(self) -> Array:
        return self._in_box(0.0)

    def value(self, x: Array) -> Number:
        return self._each("value", x)

    def gradient(self, x: Array) -> Any:
        return self._each("gradient", x)

    def subgradient(self, x: Array) -> Any:
        return self._each("subgradient", x)

    def curvature(self, x: Array) -> Any:
        return self._each("curvature", x)

    def minimize(self, linear: Array, curvature: Numbers = 0.0) -> Any:
        return self._steps("minimize", linear, curvature)

    def prox(self, v: Array, r: Numbers) -> Any:
        return self._steps("prox", v, r)

    def best_response(self, price: Array) -> Any:
        return self._each("best_response", price)

    def prox_price(self, v: Array, r: Numbers) -> Any:
        return self._steps("prox_price", v, r)

    def prox_nonsmooth(self, v: Array, step: Numbers) -> Any:
        return self._steps("prox_nonsmooth", v, step)

    def project(self, v: Array, shared: bool = True) -> Any:
        return self._each("project", v, shared)

    def violation(self, x: Array) -> Number:
        return self._each("violation", x)

    def residual(self, x: Array) -> Array:
        return matvec(self.coupling, x) - self.target

    def clip_price(self, w: Array) -> Array:
        return np.where(self.inequality, np.maximum(w, 0.0), w)

    def _in_box(self, x: Numbers) -> Array:
        return np.asarray(np.minimum(np.maximum(self.lower, x), self.upper))


class QuadraticStack(LocalStack):
    """A quadratic cost on a box. The Hessians are all full or all diagonal."""

    def __init__(self, problems: Sequence[LocalProblem]) -> None:
        super().__init__(problems)
        self.hessian = np.array([local.objective.hessian for local in problems])
        self.linear = np.array([local.objective.linear for local in problems])
        constants = list(map(constant_of, problems))
        self.constant = None if None in constants else np.array(constants, float)[:, None]

    def _bent(self, x: Array) -> Array:
        return matvec(self.hessian, x) if self.hessian.ndim == 3 else self.hessian * x

    def value(self, x: Array) -> Number:
        if self.constant is None:
            return super().value(x)
        return dot(x, 0.5 * self._bent(x) + self.linear) + self.constant

    def gradient(self, x: Array) -> Array:
        return self._bent(x) + self.linear

    def subgradient(self, x: Array) -> Array:
        return self.gradient(x)

    def project(self, v: Array, shared: bool = True) -> Array:
        return np.minimum(np.maximum(v, self.lower), self.upper)

    def violation(self, x: Array) -> Number:
        inside = np.maximum(self.lower - x, x - self.upper).max(axis=1, keepdims=True) <= 0
        return when(~inside, lambda _, outside: LocalStack.violation(outside, x), 0.0, self)


class DiagonalStack(QuadraticStack):
    """The closed forms of `SeparableSolver`."""

    def curvature(self, x: Array) -> Any:
        return self.hessian

    def minimize(self, linear: Array, curvature: Numbers = 0.0) -> Any:
        bend = self.hessian + curvature
        return self.project(-(self.linear + linear) / bend) if bend.all() else super().minimize(linear, curvature)

    def prox(self, v: Array, r: Numbers) -> Any:
        return self.minimize(np.negative(v) / r, 1.0 / np.asarray(r))

    def best_response(self, price: Array) -> Any:
        return self.minimize(vecmat(price, self.coupling))


class ScalarStack(DiagonalStack):
    """The closed forms of `ScalarSolver`, for a cost without kinks."""

    def minimize(self, linear: Array, curvature: Numbers = 0.0) -> Any:
        slope, bend, lower, upper = linear + self.linear, self.hessian + curvature, self.lower, self.upper
        x = -slope / bend
        x = np.where(x < lower, lower, np.where(x > upper, upper, x))
        if anyone(flat := ~(bend > 0)):
            nearest = np.where(lower > 0, lower, np.where(upper < 0, upper, 0.0))
            end = np.where(slope > 0, lower, np.where(slope < 0, upper, nearest))
            x = np.where(flat, np.where(np.isfinite(slope), end, np.nan), x)
            return when(flat & np.isinf(x), lambda _, local: LocalStack.minimize(local, linear, curvature), x, self)
        return x

    def best_response(self, price: Array) -> Any:
        return self.minimize(self.coupling[:, 0] * price) if self.rows == 1 else super().best_response(price)

    def prox_price(self, v: Array, r: Numbers) -> Any:
        if self.rows != 1 or self.inequality[0]:
            return super().prox_price(v, r)
        c, b = self.coupling[:, 0], self.target
        stiffness = r * c * c
        x = self.minimize(c * (v - r * b), stiffness)
        price = v + r * (c * x - b)
        slope, pull = self.hessian * x + self.linear, -c * price
        astray = ((x > self.lower) & (pull < slope)) | ((x < self.upper) & (pull > slope))
        return x, np.where(astray & (stiffness > self.hessian), -slope / c, price)


def constant_of(local: LocalProblem) -> float | None:
    """Of a cost that is one linear or quadratic term, whose value the objective then gives to the bit."""
    term = local.cost[0] if len(local.cost) == 1 else None
    return term.r if type(term) is Linear or (type(term) is Quadratic and _is_plain(term.P)) else None


def _is_plain(matrix: Any) -> bool:
    """The last bits of a product depend on how the matrix is stored."""
    return type(matrix) is np.ndarray and matrix.flags.c_contiguous


def _class(local: LocalProblem) -> Callable[[Sequence[LocalProblem]], LocalStack]:
    cost = local.objective
    others = cost.has_l1 or cost.curved or cost.pieces or cost.proximal or cost.conic
    if others or local.constraints or local.shared_constraints or not _is_plain(cost.hessian):
        return LocalStack
    if not _is_plain(local.coupling):
        return LocalStack
    if local.size == 1:
        return ScalarStack
    return DiagonalStack if cost.hessian.ndim == 1 and local.coupling.any(axis=1).all() else QuadraticStack


def is_boxed_scalar(local: LocalProblem | LocalStack) -> bool:
    """Whether it has one variable, a quadratic cost and two limits. A stack's agents are alike in this."""
    if isinstance(local, LocalStack):
        return isinstance(local, ScalarStack) and is_boxed_scalar(local.items[0])
    return local.size == 1 and math.isfinite(local.upper.item() - local.lower.item()) and _class(local) is ScalarStack


def kind_of(local: LocalProblem) -> Hashable:
    """Agents of one kind can share a stack; None for one that is too large to gain by that."""
    if max(local.size, local.rows) > _MOST_COORDINATES:
        return None
    kind = _class(local)
    return kind, local.size, kind is QuadraticStack and local.objective.hessian.ndim, is_boxed_scalar(local)


def stack_of(problems: Sequence[LocalProblem]) -> LocalStack:
    return (_class(problems[0]) if len(set(map(kind_of, problems))) == 1 else LocalStack)(problems)


def has_conic_terms(local: LocalProblem | LocalStack) -> bool:
    return local.has_conic_terms if isinstance(local, LocalStack) else bool(local.objective.conic)


def takes_hints(local: LocalProblem | LocalStack) -> Condition:
    """Whether more than a box limits the agent, or its cost takes Newton's steps."""
    if isinstance(local, LocalStack):
        return local.takes_hints
    cost = local.objective
    return bool(local.constraints or local.shared_constraints or cost.conic or (cost.curved and local.size > 1))
