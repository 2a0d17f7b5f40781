"""How far a point is from the answer, and when the method stops. That is only its opinion: the examination decides."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....base.arrays import Array
from ....transport.messages import INFEASIBLE, SOLVED, STUCK, UNBOUNDED
from .cones import largest
from .newton import Newton

MOST_ITERATIONS = 150
# With κ this many times τ, the data hardly counts beside the ray, which is then as exact as it will be.
_RAY, _GOOD_RAY, _SIGN_OF_RAY, _FALLEN = 1e13, 1e10, 1e3, 10.0
# Below this error the answer is near, and iterations that gain nothing have met rounding.
_NEAR, _PATIENCE_NEAR, _PATIENCE = 1e-6, 3, 30
# Short steps near the answer gain less than half, but steadily, which rounding does not.
_GAIN, _GAIN_NEAR = 0.5, 0.75
FAR = 0.1
"""With a greater error, a point can still lie anywhere between the limits."""
_LEAST_COST = 1e-9


class Figures(NamedTuple):
    """Of the whole program at a point. `primal` and `dual` are its largest relative residuals."""

    error: float
    mu: float
    primal: float
    dual: float
    cost_of_x: float
    cost_of_z: float


def relative(newton: Newton, residual: Array) -> tuple[float, float]:
    """The largest primal and dual residual among the agent's own, each beside the terms of its row."""
    sizes, n = np.abs(residual) / newton.terms, newton.program.variables
    sizes[newton.program.border] = 0.0
    dual, *primal = np.maximum.reduceat(sizes, [0, n] if n < len(sizes) else [0]).tolist()
    return sum(primal, 0.0), dual


def with_border(newton: Newton, peaks: Array, residual: Array, terms: Array) -> tuple[float, float]:
    """At the root: the peaks of `relative`, and the same for the border's totals."""
    program, found = newton.program, peaks.tolist()
    if len(residual):
        side = int(program.border[0] < program.variables)
        found[side] = largest(found[side], (np.abs(residual) / terms).max())
    return found[0], found[1]


def own_sums(newton: Newton) -> list[float]:
    program, y, n = newton.program, newton.point.unknowns, newton.program.variables
    x, z, constants, worth = y[:n], y[n:], newton.system.constants, np.abs(newton.residual * y)
    worth[program.border] = 0.0
    curvature = x.dot(newton.product[:n]) - z.dot(newton.product[n:])
    costs = x.dot(constants[:n]), -z.dot(constants[n:])
    return [program.degree, newton.gap, worth.sum(), curvature, *costs, newton.system.constant]


def figures_of(newton: Newton, sums: Array, peaks: Array, residual: Array, terms: Array) -> Figures:
    """From the totals of `own_sums` and of `relative`, and those of the border's residuals and terms."""
    degree, gap, worth, curvature, cost_of_x, cost_of_z, constant = sums.tolist()
    primal, dual = with_border(newton, peaks, residual, terms)
    worth += np.abs(residual) @ np.abs(newton.point.unknowns[newton.program.border])
    cost = curvature / 2 + cost_of_x
    error = largest(primal, dual, (gap + worth) / max(min(abs(cost), abs(cost + constant)), _LEAST_COST))
    return Figures(error, (gap + newton.point.kappa) / (degree + 1), primal, dual, cost_of_x, cost_of_z)


class Progress(NamedTuple):
    """`idle` counts the iterations since one last cut the error, or doubled κ. `sign` is what the ray would show,
    while the points seem to follow one."""

    iterations: int = 0
    error: float = math.inf
    idle: int = 0
    kappa: float = 1.0
    sign: str = ""
    ending: str = ""

    def after(self, figures: Figures, kappa: float, wanted: float) -> Progress:
        if not math.isfinite(sum(figures)):
            return self.given_up()
        is_rising = kappa > max(2 * self.kappa, _SIGN_OF_RAY)
        gains = figures.error < self.error * (_GAIN_NEAR if figures.error < _NEAR else _GAIN) or is_rising
        # Regularisation can hold κ down, so one cost that has fallen far below the other is a sign too.
        lower, higher = sorted((figures.cost_of_x, figures.cost_of_z))
        has_fallen = -lower > _FALLEN * max(abs(higher), 1.0)
        looks_endless = (has_fallen or max(kappa, self.kappa) > _SIGN_OF_RAY) and figures.error > FAR
        sign = (INFEASIBLE if figures.cost_of_z < figures.cost_of_x else UNBOUNDED) if looks_endless else ""
        if self.has_good_ray and (lower >= 0 or sign != self.sign or _FALLEN * kappa < self.kappa):
            return self._replace(idle=self.idle + 1, ending=self.sign)
        error, idle = min(self.error, figures.error), 0 if gains else self.idle + 1
        found = Progress(self.iterations + 1, error, idle, max(self.kappa, kappa), sign)
        # Rounding can throw a point off its ray for a while. With neither cost below 0 it would prove nothing.
        is_thrown_off = looks_endless and lower >= 0
        tired = idle >= (_PATIENCE_NEAR if error < _NEAR else _PATIENCE) and not is_thrown_off
        # Once regularisation holds κ down, the cost falls only by a steady step, and the ray hardly gets better.
        tired |= bool(sign) and has_fallen and self.kappa > _SIGN_OF_RAY * max(kappa, 1.0)
        tired |= found.iterations > MOST_ITERATIONS
        return found.given_up() if error <= wanted or kappa > _RAY or tired else found

    @property
    def has_good_ray(self) -> bool:
        """Once rounding throws the points off such a ray, the last one on it is the best that there will be."""
        return bool(self.sign) and self.kappa > _GOOD_RAY

    def given_up(self) -> Progress:
        return self._replace(ending=SOLVED if self.error < _NEAR else self.sign or STUCK)
