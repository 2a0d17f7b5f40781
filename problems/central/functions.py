"""The central solve with Function and Polynomial terms, which CVXPY cannot read: a model of each is refined."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.optimize import approx_fprime, minimize_scalar

from ...base.arrays import Array
from ...base.errors import RunError
from .model import CentralModel, CentralSolution

_NEWTON_STEPS = 200
_SPLITTING_STEPS = 3000
_GAVE_UP = "the central solve did not settle on the Function terms; check them, or run without the check"


def solve_with_functions(stacked: CentralModel) -> CentralSolution:
    return _Refinement(stacked).solve()


class _Refinement:
    """Newton steps for the smooth functions, inside ADMM for those that are known by their prox."""

    def __init__(self, stacked: CentralModel) -> None:
        self.stacked, self.lengths = stacked, stacked.first_lengths()
        self.smooth = [(term, columns) for term, columns in stacked.functions if term.smooth]
        self.rough = [(term, columns) for term, columns in stacked.functions if not term.smooth]
        # A user's gradient need not exist on the bounds themselves.
        margin = 1e-13 * np.minimum(self.lengths, stacked.upper - stacked.lower)
        self.box = stacked.lower + margin, stacked.upper - margin
        far, near = (np.clip(share * self.lengths, *self.box) for share in (0.9, 0.4))
        self.weight = stacked.cost_size(self.lengths) + abs(self._smooth_value(far) - self._smooth_value(near))

    def solve(self) -> CentralSolution:
        if self.stacked.is_infeasible(self.lengths):
            return CentralSolution("infeasible")
        middle = np.clip(0.0, *self.box) + np.clip(0.5 * self.lengths, *self.box)
        x = self._subproblem(lambda z: 1e3 * cp.sum_squares(z - middle / 2 / self.lengths)).x
        return self._split(x) if self.rough else self._newton(x, np.zeros(len(x)), np.zeros(len(x)))

    def _split(self, x: Array) -> CentralSolution:
        copies = [x[columns] for _, columns in self.rough]
        slopes = [np.zeros(len(copy)) for copy in copies]
        stiffness = self.weight / float(self.lengths @ self.lengths)
        for iteration in range(_SPLITTING_STEPS):
            linear, bend = np.zeros(len(x)), np.zeros(len(x))
            for (_, columns), copy, slope in zip(self.rough, copies, slopes, strict=True):
                linear[columns] += slope - stiffness * copy
                bend[columns] += stiffness
            answer = self._newton(x, linear, bend)
            if answer.status != "optimal":
                return answer
            x, apart, moved, values = answer.x, 0.0, 0.0, 0.0
            for k, (term, columns) in enumerate(self.rough):
                copy = term.prox(x[columns] + slopes[k] / stiffness, 1 / stiffness)
                slopes[k] = slopes[k] + stiffness * (x[columns] - copy)
                apart += float(np.linalg.norm((x[columns] - copy) / self.lengths[columns]))
                moved += float(np.linalg.norm(stiffness * (copy - copies[k]) * self.lengths[columns])) / self.weight
                # The tangent at the copy, so that the small gap to x costs only its square.
                copies[k], values = copy, values + term.value(copy) + float(slopes[k] @ (x[columns] - copy))
            if max(apart, moved) <= 1e-7:
                return answer._replace(objective=answer.objective + values)
            if iteration < 200 and iteration % 4 == 3:
                stiffness *= float(np.clip(np.sqrt((apart + 1e-12) / (moved + 1e-12)), 0.2, 5))
        raise RunError(_GAVE_UP)

    def _newton(self, x: Array, linear: Array, bend: Array) -> CentralSolution:
        """Minimise the data terms, the smooth functions and linearᵀx + ½ Σ bend x², from a feasible x."""
        lengths = self.lengths
        for _ in range(_NEWTON_STEPS):
            slope, hessian = self._derivatives(x)
            H = (hessian + np.diag(bend)) * np.outer(lengths, lengths) / self.weight
            H += np.diag(1e-9 / np.maximum(1.0, np.abs(x / lengths)) ** 2)
            g, here = (slope + linear + bend * x) * lengths / self.weight, x / lengths
            answer = self._subproblem(lambda z: cp.quad_form(z, H / 2, assume_PSD=True) + (g - H @ here) @ z)  # noqa: B023
            new = np.clip(answer.x, *self.box)
            if np.abs(new / lengths).max() > 1e12:
                return CentralSolution("unbounded")
            step, miss = new - x, self._gradient(new) - slope - hessian @ (new - x)
            if abs(miss @ step) <= 1e-12 * self.weight and np.abs(step / lengths).max() <= 1e-3 * (
                1 + np.abs(here).max()
            ):
                return answer._replace(objective=answer.objective + self._smooth_value(new))
            x = x + self._best_share(x, step, slope, hessian, bend) * step
        raise RunError(_GAVE_UP)

    def _best_share(self, x: Array, step: Array, slope: Array, hessian: Array, bend: Array) -> float:
        """The model's optimality bounds the other terms' change along the step, so they need not be evaluated."""
        rest = -float(slope @ step + step @ hessian @ step + bend @ step**2)
        search = minimize_scalar(
            lambda share: self._smooth_value(x + share * step) + share * rest + share**2 * float(bend @ step**2) / 2,
            bounds=(0.0, 1.0),
            method="bounded",
            options={"xatol": 1e-9},
        )
        return (
            float(search.x) if step @ hessian @ step > 1e-9 * self.weight or search.x > 1e-6 else self._short(x, step)
        )

    def _short(self, x: Array, step: Array) -> float:
        """Where the model is flat that bound says nothing, so go as far as the true cost falls."""

        def cost(share: float) -> float:
            return self._smooth_value(x + share * step) + sum(self.stacked.values(x + share * step))

        return max(float(minimize_scalar(cost, bounds=(0.0, 1.0), method="bounded").x), 1e-3)

    def _subproblem(self, extra: Callable[[Any], Any]) -> CentralSolution:
        for cautious in (False, True):
            if (answer := self.stacked.solve(self.lengths, self.weight, cautious, extra)).status == "optimal":
                return answer
        raise RunError(f"the central solve ended {answer.status} on a model of the Function terms; bound x")

    def _smooth_value(self, x: Array) -> float:
        return float(sum(term.value(np.clip(x, *self.box)[columns]) for term, columns in self.smooth))

    def _gradient(self, x: Array) -> Array:
        slope = np.zeros(len(x))
        for term, columns in self.smooth:
            slope[columns] += term.gradient(x[columns])
        return slope

    def _derivatives(self, x: Array) -> tuple[Array, Array]:
        x, hessian = np.clip(x, *self.box), np.zeros((len(x), len(x)))
        above, below = self.box[1] - x, x - self.box[0]
        steps = 1e-7 * np.maximum(np.abs(x), 1e-2 * self.lengths) * np.where(above >= below, 1.0, -1.0)
        for term, columns in self.smooth:
            block = np.atleast_2d(approx_fprime(x[columns], term.gradient, steps[columns]))
            values, vectors = np.linalg.eigh((block + block.T) / 2)
            hessian[columns, columns] += (vectors * np.maximum(values, 0.0)) @ vectors.T
        return self._gradient(x), (hessian + hessian.T) / 2
