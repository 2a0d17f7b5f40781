"""The answers of a dispatch's units, all at once: each has one variable, a quadratic cost, two limits and one row.

These are the closed forms of `examinee.py`. A unit whose case is not plain gets NaN, and is left to that.
"""

from collections.abc import Sequence

import numpy as np

from ...base.arrays import EPSILON, NO_LIMIT, RESOLUTION, Array
from ...problems.local.costing import HARMLESS_CANCELLATION
from ...problems.local.problem import LocalProblem, restated
from ...problems.local.stack import ScalarStack, constant_of, is_boxed_scalar
from ...problems.parts.costs import Quadratic
from ...problems.parts.scaling import blurred
from .least_value import LAST_DIGITS
from .lengths import OUT_OF_REACH
from .needs import box_needs
from .vicinity import Vicinity


def is_unit(local: LocalProblem) -> bool:
    return local.rows == 1 and is_boxed_scalar(local) and constant_of(local) is not None


class Units:
    """`x`, `travelled` and the answers have a row for each unit."""

    def __init__(self, problems: Sequence[LocalProblem]) -> None:
        stack = self._stack = ScalarStack(problems)
        self._c = stack.coupling[:, 0]
        # A vicinity reads each coordinate of a separable problem by itself, so one problem can stand for all units.
        self._merged = restated(
            problems[0],
            size=len(stack),
            cost=(Quadratic(stack.hessian[:, 0], stack.linear[:, 0]),),
            lower=stack.lower[:, 0],
            upper=stack.upper[:, 0],
            coupling=np.zeros((0, len(stack))),
            target=np.zeros(0),
        )

    def measure(self, x: Array, travelled: Array) -> Array:
        stack, vicinity, sizes = self._stack, self._vicinity(x, travelled), np.abs(x)
        value = stack.value(x)
        terms = sizes * (stack.hessian * sizes / 2 + np.abs(stack.linear)) + np.abs(np.asarray(stack.constant))
        lengths = np.where(vicinity.lengths > 0, vicinity.lengths, 0.0)[:, None]
        figures = [
            np.where(terms > HARMLESS_CANCELLATION * np.abs(value), np.nan, value),
            terms,
            (vicinity.slopes * vicinity.stride)[:, None],
            vicinity.roundings[:, None],
            blurred(np.abs(self._c) * lengths),
            stack.residual(x),
            blurred(np.abs(self._c) * sizes + np.abs(stack.target)),
        ]
        return np.hstack(figures)

    def need(self, x: Array, travelled: Array) -> Array:
        stack = self._stack
        return blurred(np.abs(self._c) * box_needs(stack.lower, stack.upper) + np.abs(stack.target))

    def inspect(self, x: Array, travelled: Array) -> Array:
        return np.where((self._stack.lower <= x) & (x <= self._stack.upper) & (np.abs(x) < NO_LIMIT), 0.0, np.nan)

    def bound(self, x: Array, travelled: Array, width: float, prices: Array) -> Array:
        vicinity, own, linear = self._vicinity(x, travelled), self._stack.linear, prices * self._c
        linear = np.where(np.abs(own + linear) <= 4 * EPSILON * np.abs(own), -own, linear)
        bend, move = self._stack.hessian, self._stack.minimize(linear) - x
        middle, reach = x + move / 2, np.abs(linear) * np.abs(move)
        depth = -((bend * middle + own) * move) - linear * move
        doubt = 4 * EPSILON * ((bend * np.abs(middle) + np.abs(own)) * np.abs(move) + reach)
        doubt += (
            2
            * EPSILON
            * np.abs((vicinity.gradient * (vicinity.slopes * vicinity.stride != 0))[:, None] + linear)
            * np.abs(x)
        )
        distance = np.abs(move) / (width * vicinity.lengths[:, None])
        near = (move == 0) | (distance <= 1) | ((distance <= OUT_OF_REACH) & (depth > LAST_DIGITS * reach))
        table = np.stack((depth, doubt, np.full(depth.shape, np.inf)), axis=2).reshape(len(x), -1)
        return np.where((near & np.isfinite(depth)).all(axis=1, keepdims=True), table, np.nan)

    def separate(self, x: Array, prices: Array) -> Array:
        linear = prices * self._c
        move = np.where(linear > 0, self._stack.lower, self._stack.upper) - x
        doubt = 4 * EPSILON * (np.abs(linear) * np.abs(move)) + 2 * EPSILON * np.abs(linear) * np.abs(x)
        return np.asarray(-linear * move + 100 * doubt + RESOLUTION * np.abs(linear) * np.abs(x))

    def _vicinity(self, x: Array, travelled: Array) -> Vicinity:
        return Vicinity(self._merged, x[:, 0], travelled[:, 0])
