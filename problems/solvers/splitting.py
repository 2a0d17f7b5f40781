"""Costs with terms that are known only by their prox: ADMM between those terms and an exact solver for the rest."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy

import numpy as np

from ...base.arrays import Array
from ..parts.checks import Numbers
from .base import FAR, Inaccurate, Solver, Task, Unbounded, all_finite
from .general import GeneralSolver

_STEPS = 20_000
_MISSES = 50
_TOLERANCE = 1e-11

Rest = Callable[[Array, float], tuple[Array, Array]]
"""Solves the rest of the problem with a linear term and a curvature added, giving x and any price."""


class SplittingSolver(Solver):
    __slots__ = ("_priced", "_rest")

    def __init__(self, task: Task, choose_solver: Callable[[Task], Solver]) -> None:
        super().__init__(task)
        objective = copy(task.objective)
        objective.proximal = ()
        self._rest = choose_solver(task._replace(objective=objective))
        self._priced = GeneralSolver(task._replace(objective=objective))

    def minimize(self, linear: Array, curvature: Numbers) -> Array:
        if not all_finite(linear, curvature):
            return np.full(len(linear), np.nan)
        if (x := self._one_prox(linear, curvature)) is not None:
            return x
        weight = float(
            np.mean(curvature + self.task.objective.curvature(np.clip(1.0, self.task.lower, self.task.upper)))
        )

        def rest(more: Array, bend: float) -> tuple[Array, Array]:
            try:
                return self._rest.minimize(linear + more, curvature + bend), linear
            except Inaccurate as miss:
                raise miss.recast(lambda x: (x, linear)) from None

        try:
            return self._split(rest, weight, bool(np.all(curvature > 0)))[0]
        except Inaccurate as miss:
            raise miss.recast(lambda pair: pair[0]) from None

    def prox_price(self, v: Array, r: Numbers) -> tuple[Array, Array]:
        if not all_finite(v, r):
            return self._priced.prox_price(v, r)
        return self._split(lambda more, bend: self._priced.prox_price(v, r, more, bend), 1.0, False)

    def _one_prox(self, linear: Array, curvature: Numbers) -> Array | None:
        """The answer, if a single call of the user's prox gives it."""
        task, objective = self.task, self.task.objective
        if len(objective.proximal) > 1 or objective.has_l1 or objective.curved or task.constraints:
            return None
        if objective.hessian.ndim == 2 or objective.pieces or objective.conic:
            return None
        bend = objective.hessian + curvature
        if not 0 < bend.min() == bend.max():
            return None
        x = objective.proximal[0].prox(-(objective.linear + linear) / bend, 1 / float(bend[0]))
        return x if ((task.lower <= x) & (x <= task.upper)).all() else None

    def _split(self, rest: Rest, weight: float, coercive: bool) -> tuple[Array, Array]:
        """Each term holds a copy of x and a subgradient there. At the answer the copies agree and stand still."""
        terms, weight = self.task.objective.proximal, weight or 1.0
        copies = np.tile(np.clip(0.0, self.task.lower, self.task.upper), (len(terms), 1))
        slopes, review, largest = np.zeros_like(copies), 5, 0.0
        best, least, misses = None, np.inf, 0
        for iteration in range(_STEPS):
            try:
                (x, price), inner = rest((slopes - weight * copies).sum(axis=0), weight * len(terms)), 0.0
            except Inaccurate as miss:
                if miss.best is None or (misses := misses + 1) > _MISSES:
                    break
                (x, price), inner = miss.best, miss.error
            last = copies
            copies = np.array([term.prox(x + g / weight, 1 / weight) for term, g in zip(terms, slopes, strict=True)])
            slopes += weight * (x - copies)
            size, force = float(max(np.abs(x).max(), np.abs(copies).max())), float(np.abs(slopes).max())
            if size > FAR**0.2 and not coercive:
                raise Unbounded
            largest = max(largest, size)
            # The floors are the rounding in the arguments of the two steps.
            apart = np.abs(x - copies).max() / (size + 1e-4 * force / weight + 1e-8 * largest + 1e-300)
            moved = np.abs(copies - last).max() / (force / weight + 1e-4 * size + 1e-8 * largest + 1e-300)
            if (error := float(max(apart, moved, inner))) <= _TOLERANCE:
                return x, price
            if best is None or error < least:
                best, least = (x, price), error
            if iteration == review:
                # Ever rarer changes of the weight, since ADMM converges for a fixed one.
                weight *= float(np.clip(np.sqrt((apart + 1e-16) / (moved + 1e-16)), 0.05, 20))
                review += 5 + iteration // 5
        raise Inaccurate("check the Function's prox, or state that term in CVXPY", best=best, error=least)
