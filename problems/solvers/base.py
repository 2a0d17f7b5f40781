"""What a local solver is given, and what it offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...base.arrays import NOTHING, Array
from ...base.errors import RunError
from ..parts.checks import Numbers
from ..parts.cones import Constraint
from ..parts.conic_form import ConicForm
from ..parts.costs import Term
from ..parts.matrices import Matrix
from ..parts.objective import Objective

FAR = 1e150
"""A search that gets this far has found no minimum."""

Result = TypeVar("Result")


class Hint(NamedTuple):
    """What a method knows of its next step. It comes from the method's state, so a replay has it too."""

    near: Array = NOTHING
    """An x that the answer is likely to be near."""
    is_rough: bool = False
    """The cost must be as good as ever, but x may have only half as many digits. That saves Clarabel time."""


HINT = ContextVar("hint", default=Hint())  # noqa: B039


class Unbounded(RunError):
    def __init__(self) -> None:
        super().__init__(
            "its local problem is unbounded: the cost falls without end; "
            "give the agent finite bounds (prox-tracking needs none, if the whole problem has a minimum)"
        )


class EmptySet(RunError):
    def __init__(self) -> None:
        super().__init__("no point meets its bounds and constraints together; loosen them")


class Inaccurate(RunError):
    """`best` is what the call would have returned, from the best finite point found, or None if there is no point.

    `error` is the relative error of that point's optimality conditions, or inf if it is unknown.
    """

    def __init__(
        self,
        cure: str = "state the problem in units that bring its numbers closer together",
        *,
        best: Any = None,
        error: float = math.inf,
    ) -> None:
        super().__init__(f"its local problem could not be solved accurately; {cure}")
        self.best, self.error = best, error

    def recast(self, form: Callable[[Any], Any]) -> Inaccurate:
        """The same miss, with `best` in the form that the next caller up returns."""
        self.best = None if self.best is None else form(self.best)
        return self


class Task(NamedTuple):
    objective: Objective
    lower: Array
    upper: Array
    constraints: tuple[Constraint, ...]
    coupling: Matrix
    target: Array
    inequality: Numbers
    stand_ins: tuple[Term, ...] = ()
    """Terms of the objective that have taken the place of conic ones."""
    blur: Array | None = None
    """As `natural_lengths` takes it."""
    keeps_cones: bool = False
    """Far out a loss is all but piecewise linear, which suits its cones better than Newton's steps."""


def task_of(term: ConicForm) -> Task:
    """A conic term alone, with no bounds and no coupling."""
    size, none = len(term.q) - term.auxiliary, np.zeros(0)
    free = np.full(size, np.inf)
    return Task(Objective([term], size), -free, free, (), np.zeros((0, size)), none, none)


class Solver(ABC):
    """The solves of `LocalProblem`, for one cost over one set."""

    __slots__ = ("task",)

    def __init__(self, task: Task) -> None:
        self.task = task

    @abstractmethod
    def minimize(self, linear: Array, curvature: Numbers) -> Array: ...

    @abstractmethod
    def prox_price(self, v: Array, r: Numbers) -> tuple[Array, Array]: ...

    def prox(self, v: Array, r: Numbers) -> Array:
        return self.minimize(np.negative(v) / r, 1.0 / np.asarray(r))

    def best_response(self, price: Array) -> Array:
        return self.minimize(price @ self.task.coupling, 0.0)

    def conic_cost(self, x: Array) -> float:
        """Of the conic terms at the answer x of the latest solve, by arithmetic; inf if this solver cannot tell."""
        return math.inf if self.task.objective.conic else sum(term.value(x) for term in self.task.stand_ins)

    def lowest(self, direction: Array, lower: Array, upper: Array) -> float:
        """A lower bound on directionᵀx over the part of the set within these bounds."""
        return lowest_on_box(direction, lower, upper)


def settle(solve: Callable[..., Result], *arguments: Any) -> Result:
    """The answer of a solve, or its best point if it misses its accuracy."""
    try:
        return solve(*arguments)
    except Inaccurate as miss:
        if miss.best is None:
            raise
        best: Result = miss.best
        return best


def hinted(hint: Hint, solve: Callable[..., Result], *arguments: Any) -> Result:
    before = HINT.set(hint)
    try:
        return solve(*arguments)
    finally:
        HINT.reset(before)


def price_at(task: Task, x: Array, v: Array, r: Numbers) -> Array:
    """Π(v + r(Ax − b)), for a point that came with no price of its own."""
    w: Array = v + r * (task.coupling @ x - task.target)
    return np.maximum(w, 0.0, out=w, where=task.inequality)


def lowest_on_box(direction: Array, lower: Array, upper: Array) -> float:
    return float(direction @ np.where(direction > 0, lower, np.where(direction < 0, upper, 0.0)))


def all_finite(*values: Numbers) -> bool:
    """Solvers answer NaN to arguments that are not finite, so that a run that blows up is seen to diverge."""
    return bool(np.isfinite(np.concatenate(values, None)).all())
