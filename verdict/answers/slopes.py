"""The agents' slopes in a consensus, from a recipe that is the same for all. Tables have a row for each agent."""

import numpy as np

from ...base.arrays import Array
from ..questions import Balanced, Slopes, Takers


def mixed(recipe: Slopes, source: Array, offsets: Array) -> Array:
    slopes = source + recipe.along * offsets if recipe.along.size else source
    return np.where(np.abs(slopes) > recipe.floor, slopes, 0.0) if recipe.floor.size else slopes


def ranks(recipe: Slopes, sturdiness: Array, scores: Array | None) -> Array:
    """From 0 to 3. `sturdiness` is from 1."""
    if recipe.among is None or scores is None:
        return sturdiness
    if recipe.takers == Takers.BEST:
        return np.ones(sturdiness.shape) * (scores <= recipe.among.best)[:, None]
    return np.asarray(sturdiness * (scores < recipe.among.worst)[:, None])


def shifted(slopes: Array, ranks: Array, recipe: Slopes) -> Array:
    for shift in recipe.shifts:
        slopes = slopes - shift * (np.abs(slopes) if recipe.takers == Takers.LARGE else ranks >= recipe.rank)
    return slopes * recipe.scale


def balance(slopes: Array, ranks: Array, recipe: Slopes) -> Balanced:
    now = shifted(slopes, ranks, recipe)
    return Balanced(now, np.abs(now), *((ranks >= rank).astype(float) for rank in (1, 2, 3)))
