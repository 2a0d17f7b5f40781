"""Costs that are a sum over coordinates, on a box: every coordinate at once, with no matrix."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...base.arrays import Array
from ..parts.checks import Numbers
from .base import FAR, Inaccurate, Solver, Task, Unbounded, all_finite


class SeparableSolver(Solver):
    """`joint_solver` makes the solver for steps in which coupling rows tie the coordinates together."""

    __slots__ = ("_joint", "_joint_solver")

    def __init__(self, task: Task, joint_solver: Callable[[Task], Solver]) -> None:
        super().__init__(task)
        self._joint_solver = joint_solver
        self._joint: Solver | None = None

    def minimize(self, linear: Array, curvature: Numbers) -> Array:
        objective, lower, upper = self.task.objective, self.task.lower, self.task.upper
        slope, bend = objective.linear + linear, objective.hessian + curvature
        if objective.curved:
            return self._search(slope, bend) if all_finite(slope, bend) else np.full(len(slope), np.nan)
        if objective.has_l1:
            slope -= np.clip(slope, -objective.l1, objective.l1)
        if bend.all():
            unbounded: Array = -slope / bend
            return np.minimum(np.maximum(unbounded, lower), upper)
        if not all_finite(slope):
            return np.full(len(slope), np.nan)
        edge = np.where(slope > 0, -np.inf, np.where(slope < 0, np.inf, 0.0))
        x: Array = np.clip(np.divide(-slope, bend, out=edge, where=bend > 0), lower, upper)
        if not all_finite(x):
            raise Unbounded
        return x

    def prox_price(self, v: Array, r: Numbers) -> tuple[Array, Array]:
        self._joint = self._joint or self._joint_solver(self.task)
        return self._joint.prox_price(v, r)

    def _search(self, slope: Array, bend: Array) -> Array:
        """Newton steps on every coordinate's rising slope, within brackets that bisection shrinks when they fail."""
        task, l1 = self.task, self.task.objective.l1

        def derivatives(x: Array, linear: Array) -> tuple[Array, Array]:
            first, second = linear + bend * x, bend
            for term in task.objective.curved:
                first, second = first + term.gradient(x), second + term.hessian(x)
            return first, second

        with np.errstate(all="ignore"):
            # The slopes at the point nearest 0 tell on which side of it, and so of the l1 kink, the answer lies.
            x = np.clip(0.0, task.lower, task.upper)
            first = derivatives(x, slope)[0]
            rightwards = first + np.where(x < 0, -l1, l1) < 0
            leftwards = first + np.where(x > 0, l1, -l1) > 0
            low = np.where(leftwards, np.maximum(task.lower, -FAR), x)
            high = np.where(rightwards, np.minimum(task.upper, FAR), x)
            slope = slope + l1 * np.sign(low + high)
            end = np.where(leftwards, low, high)
            at_end = derivatives(np.clip(end, -1e100, 1e100), slope)[0]
            done = (low == high) | np.where(leftwards, at_end >= 0, at_end <= 0)
            endless = done & (np.abs(end) == FAR)
            if (endless & (bend == 0)).any():
                raise Unbounded
            x = np.where(done, end, np.clip(x + np.sign(end - x), low, high))
            older = old = np.full(len(x), np.inf)
            for _ in range(400):
                first, second = derivatives(x, slope)
                low, high = np.where(first < 0, x, low), np.where(first > 0, x, high)
                newton, middle = x - first / second, _middle(low, high)
                step = np.abs(newton - x)
                # Within a few floats of a singular edge, Newton steps are tiny however far the root is.
                done |= (
                    (first == 0)
                    | ((step <= 4e-16 * np.abs(x)) & (x - task.lower > 1e-14 * np.abs(x)))
                    | (middle <= low)
                )
                if done.all():
                    if endless.any():
                        break
                    return x
                new = np.where((low < newton) & (newton < high) & (step <= older / 4), newton, middle)
                older, old, x = old, np.abs(new - x), np.where(done, x, new)
        raise Inaccurate(best=x)


def _middle(low: Array, high: Array) -> Array:
    """Halfway in the order of the floats, for ends of one sign: 64 such bisections close any bracket."""
    ranks = (np.abs(low).view(np.uint64) + np.abs(high).view(np.uint64) + (high <= 0)) >> np.uint64(1)
    return np.copysign(ranks.view(np.float64), low + high)
