"""What the agents of prox-tracking measure about their own iterates, and what they learn by pooling it.

A point is w followed by t. Lengths are taken in the metric Σ w²/ρ + ρt², in which an exactly averaged step never grows.
Each coordinate counts with the agent's weight in it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....base.arrays import Array
from ....base.last_axis import dot, join, larger, numbers
from ....base.stacks import Number

ONE = np.ones(1)
"""The weights of an agent that has its full say in everything."""
# numpy is faster with arrays than with Python's numbers.
_TINY, _ZERO = np.array(1e-300), np.array(0.0)
_AVERAGES, _PEAKS = 3, 4
FIGURES = _AVERAGES + _PEAKS
"""What a survey has after its variances."""


class Window(NamedTuple):
    """Sums over the points since `origin`. They are taken from there, so that small motions keep their digits."""

    origin: Array
    total: Array
    squares: Array
    points: int

    @classmethod
    def at(cls, origin: Array) -> "Window":
        return cls(origin, np.zeros(origin.shape[-1]), np.zeros(origin.shape[-1]), 0)

    def add(self, point: Array) -> "Window":
        offset = point - self.origin
        return Window(self.origin, self.total + offset, self.squares + offset * offset, self.points + 1)

    def mean(self) -> Array:
        return np.asarray(self.origin + self.total / larger(self.points, 1))

    def variance(self) -> Array:
        count = np.array(larger(self.points, 1), np.float64)
        mean = self.total / count
        variance: Array = np.maximum(self.squares / count - mean * mean, _ZERO)
        return variance


class Motion(NamedTuple):
    """A finished survey. All but `held` are squared lengths; the first five are roughly means over the agents."""

    of_w: Array
    """The variance of each coordinate of w over the window."""
    of_t: Array
    net: float
    """From the window's first point to its last."""
    step: float
    held: float
    """The share of the mass that is with the agents. The rest waits on lossy links."""
    longest_step: float
    size: float
    """Of the largest point."""
    spread: float
    """How far apart the agents still were after mixing."""

    @classmethod
    def read(cls, survey: Array, rho: Array) -> "Motion":
        size = len(rho)
        net, step, held, longest_step, largest, highest, minus_lowest = survey[2 * size :].tolist()
        of_w, of_t = survey[:size] / rho + _TINY, survey[size : 2 * size] * rho + _TINY
        spread = highest + minus_lowest
        return cls(of_w, of_t, net, step, min(max(held, 1e-3), 1.0), longest_step, largest, spread * spread)


def blank_survey(size: int) -> Array:
    return np.zeros(2 * size + FIGURES)


def open_survey(window: Window, point: Array, step: Array, held: float, rho: Array, weights: Array) -> Array:
    """This agent's figures that are to be averaged."""
    lengths = squared_lengths(point - window.origin, step, rho, weights)
    variance = window.variance()
    if weights is not ONE:
        variance = join(*(half * weights for half in halves(variance)))
    return join(variance, numbers([*lengths, held, *[0.0] * _PEAKS]))


def add_peaks(survey: Array, point: Array, step: Array, mixed: Array, rho: Array, weights: Array) -> Array:
    """The survey with this agent's figures of which the largest is wanted."""
    # One fixed, patternless direction shows the spread in two numbers, whatever the dimension.
    height = dot(mixed, _signs(rho.shape[-1]) / np.sqrt(rho))
    lengths = squared_lengths(step, point, rho, weights)
    return join(survey[..., :-_PEAKS], numbers([*lengths, height, -height]))


@lru_cache(maxsize=4)
def _signs(size: int) -> Array:
    return np.sign(np.cos(np.arange(size, dtype=float) ** 2))


def halves(point: Array) -> tuple[Array, Array]:
    """w and t"""
    size = point.shape[-1] // 2
    return point[..., :size], point[..., size:]


def squared_lengths(first: Array, second: Array, rho: Array, weights: Array) -> list[Number]:
    lengths, size = [], rho.shape[-1]
    for point in (first, second):
        w, t = weighted_w, weighted_t = point[..., :size], point[..., size:]
        if weights is not ONE:
            weighted_w, weighted_t = weights * w, weights * t
        lengths.append(dot(w, weighted_w / rho) + dot(t, weighted_t * rho))
    return lengths
