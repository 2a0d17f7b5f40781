"""Anderson acceleration of prox-tracking, where its averages are exact.

An iteration maps the agents' v to F = y + ρt, where y is the mixed w, and its residual is g = F − v = y − w. The next v
is the blend of the last few F whose residuals most nearly cancel. That takes inner products over all agents. Each is a
sum of the agents' own products, which travel with w, and of terms in the means. So it costs no round.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....base.arrays import Array
from ....base.last_axis import vecmat
from ....base.stacks import common

_DEEPEST, _SHALLOWEST, _MOST_COORDINATES = 20, 3, 200_000  # the last is over all remembered iterations
_RIDGE, _OWN_RIDGE = 1e-8, 1e-12  # of the squared residual, and of each squared difference
_WORSE = 2.0  # a leap that lengthens the residual by more is taken back
_FIRST_RADIUS, _LARGEST_RADIUS = 30.0, 1e4  # of a leap, in residuals


class AndersonMemory(NamedTuple):
    past: Array = np.zeros(0)
    """For each iteration, four rows: this agent's w less the mean, its t, and the means of w and of t."""
    radius: float = _FIRST_RADIUS
    leap: float = 0.0
    """How far the last v lay from that of the plain iteration, in residuals."""


class Solve(NamedTuple):
    """An agent's last local solve, and its metric. All agents have the same `centre`, which lies near their w."""

    w: Array
    t: Array
    centre: Array
    rho: Array
    weights: Array


class Leap(NamedTuple):
    """What the inner products call for. It has no `blend` if the last leap is to be taken back."""

    radius: float
    length: float = 0.0
    blend: Array = np.zeros(0)


class AndersonStep(NamedTuple):
    v: Array
    centre: Array
    memory: AndersonMemory
    kept: bool = True
    """False if the last solve was a leap that has been taken back."""


def depth_for(size: int) -> int:
    """How many iterations to remember; none where the vectors are too long to keep a few."""
    depth = min(_DEEPEST, _MOST_COORDINATES // size)
    return depth if depth >= _SHALLOWEST else 0


def own_products(memory: AndersonMemory, solve: Solve, depth: int = 0) -> Array:
    """This agent's part of the inner products, with room for those of `depth` iterations."""
    past = _extended(memory, solve.w - solve.centre, solve.t, solve.t, solve.t)
    root, t = np.sqrt(common(solve.rho)), solve.t[..., None, :]
    gram = _grams(past[..., 0, :] / -root, (past[..., 1, :] - t) * root, solve.weights)
    stack, depth = gram.shape[:-3], max(depth, past.shape[-3])
    products = np.zeros((*stack, 2, depth * (depth + 1) // 2))
    products[..., _places(past.shape[-3])] = gram
    return products.reshape(*stack, -1)


def remembered(memory: AndersonMemory, solve: Solve, mean_w: Array, mean_t: Array) -> Array:
    return _extended(memory, solve.w - mean_w, solve.t, mean_w, mean_t)


def choose(memory: AndersonMemory, past: Array, solve: Solve, weights: Array, products: Array) -> Leap:
    """`weights` and `products` are both totals, or both means, over the agents. `past` must have all coordinates."""
    means = common(past[..., 2:, :], ndim=3)
    pooled = products, means, means[-1, 0] - common(solve.centre), common(solve.rho), weights
    # All agents choose alike, so the first of a process does it for the others.
    key = memory.radius, memory.leap, *map(np.ndarray.tobytes, pooled)
    if (latest := _latest[0])[0] != key:
        latest = _latest[0] = key, _chosen(memory, *_pooled(*pooled))
    return latest[1]


_latest: list[tuple[object, Leap]] = [(None, Leap(0.0))]


def _chosen(memory: AndersonMemory, residuals: Array, moves: Array) -> Leap:
    if memory.leap and not residuals[-1, -1] <= _WORSE**2 * residuals[-2, -2]:
        return Leap(max(memory.leap / 2, 1.0))
    radius = min(4 * memory.radius, _LARGEST_RADIUS) if memory.leap == memory.radius else memory.radius
    blend, length = _blend(residuals, moves, radius)
    return Leap(radius, length, blend)


def take(leap: Leap, past: Array, solve: Solve, depth: int) -> AndersonStep:
    rho, means, blend = common(solve.rho), common(past[..., 2:, :], ndim=3), leap.blend
    centres = means[:, 0] - rho * means[:, 1]
    images = centres + rho * past[..., 1, :]
    if not len(blend):
        memory = AndersonMemory(past[..., -2:-1, :, :], leap.radius)
        return AndersonStep(images[..., -2, :], centres[-2], memory, kept=False)
    ways = images[..., :-1, :] - images[..., -1:, :]
    v = images[..., -1, :] + vecmat(blend[:-1], ways) + blend[-1] * (centres[-1] - solve.w)
    # The blend's last digits can differ between machines, so it has no part in the centre, which all must share.
    return AndersonStep(v, centres[-1], AndersonMemory(past[..., 1 - depth :, :, :], leap.radius, leap.length))


def _extended(memory: AndersonMemory, *rows: Array) -> Array:
    newest = np.empty((*rows[0].shape[:-1], 1, 4, rows[0].shape[-1]))
    for place, row in enumerate(rows):
        newest[..., 0, place, :] = row
    return np.concatenate((memory.past, newest), axis=-3) if memory.past.ndim > 1 else newest


def _pooled(products: Array, past_means: Array, offset: Array, rho: Array, weights: Array) -> Array:
    """Both tables of `_grams` over all agents. The agents' own products count their means, which are replaced."""
    root = np.sqrt(rho)
    means, z = past_means[:, 0] / root, past_means[:, 1] * root
    offsets = np.zeros(z.shape)
    offsets[-1] = offset / -root
    own = products.reshape(2, -1)[:, _places(len(means))]
    return np.asarray(own - _grams(offsets, z - z[-1], weights) + _grams(-z, means - means[-1], weights))


def _grams(residuals: Array, moves: Array, weights: Array) -> Array:
    """Two tables of inner products: of the residuals, and of the moves from the last F and the last residual."""
    rows = np.empty((*moves.shape[:-2], 2, *moves.shape[-2:]))
    rows[..., 0, :, :], rows[..., 1, :, :], rows[..., 1, -1, :] = residuals, moves, residuals[..., -1, :]
    rows *= np.sqrt(weights)[..., None, None, :]
    return np.asarray(rows @ rows.mT)


@cache
def _places(count: int) -> NDArray[np.intp]:
    """Where the entries of a symmetric table lie in its lower triangle, read row by row."""
    low, high = np.sort(np.indices((count, count)), axis=0)
    return np.asarray(high * (high + 1) // 2 + low)


def _blend(residuals: Array, moves: Array, radius: float) -> tuple[Array, float]:
    """The leap's coefficients, of the moves and of the last residual, and its length."""
    square, blend = residuals[-1, -1], np.zeros(len(residuals))
    if len(blend) == 1 or not (square > 0 and np.isfinite(residuals.sum() + moves.sum())):
        return blend, 0.0
    across = residuals[-1, :-1] / square - 1
    differences = residuals[:-1, :-1] / square - 1 - across - across[:, None]
    differences += np.diag(_RIDGE + _OWN_RIDGE * np.abs(differences.diagonal()))
    try:
        blend[:-1] = np.linalg.solve(differences, -across)
    except np.linalg.LinAlgError:
        return blend, 0.0
    # Every answer lies beyond F as seen from v. Leaps that fall short of that can return to one point for ever.
    blend[-1] = max(-(blend @ moves[-1]) / square, 0.0)
    length = float(np.sqrt(max(blend @ moves @ blend / square, 0.0)))
    if not 0 < length < np.inf:
        return np.zeros(len(blend)), 0.0
    return blend * min(radius / length, 1.0), min(length, radius)
