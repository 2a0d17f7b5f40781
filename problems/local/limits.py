"""An agent's problem without the bounds that stand for "no limit"."""

import numpy as np

from ...base.arrays import NO_LIMIT, Array
from .problem import LocalProblem, restated


def without_big_bounds(local: LocalProblem) -> LocalProblem:
    """The same object if it has none."""
    below = (local.lower <= -NO_LIMIT) & (local.upper > -NO_LIMIT)
    above = (local.upper >= NO_LIMIT) & (local.lower < NO_LIMIT)
    if not (np.isfinite(local.lower[below]).any() or np.isfinite(local.upper[above]).any()):
        return local
    lower, upper = np.where(below, -np.inf, local.lower), np.where(above, np.inf, local.upper)
    return restated(local, lower=lower, upper=upper, _stated_box=(local.lower, local.upper))


def passes_big_bound(local: LocalProblem, x: Array) -> bool:
    """Whether x has gone as far as a bound that was left out. It is then no answer to either problem."""
    lower, upper = local._stated_box or (local.lower, local.upper)
    return bool((((x <= lower) & (lower > local.lower)) | ((x >= upper) & (upper < local.upper))).any())
