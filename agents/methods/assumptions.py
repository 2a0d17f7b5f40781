"""The assumptions that several methods make about an agent's problem."""

import math

import numpy as np

from ...problems.local.problem import LocalProblem
from .base import Unsuitable


def modulus(local: LocalProblem) -> float:
    """The cost's strong convexity. Over a box that is one point, any cost has as much as one likes."""
    return math.inf if np.array_equal(local.lower, local.upper) else local.strong_convexity


def require_strongly_convex(local: LocalProblem) -> None:
    if modulus(local) <= 0:
        raise Unsuitable("its cost is not strongly convex")


def require_equality_rows(local: LocalProblem) -> None:
    if local.inequality.any():
        raise Unsuitable("its coupling has `<=` rows")


def require_minimum(local: LocalProblem) -> None:
    """The cost plus any linear term must have a minimum. Whether constraints bound the set shows only in a solve."""
    if not (local.bounded or local.strong_convexity > 0 or local.constraints or local.shared_constraints):
        raise Unsuitable("its cost is not strongly convex and its variables lack a lower or an upper bound")


def require_unconstrained(local: LocalProblem) -> None:
    if local.constraints or local.shared_constraints:
        raise Unsuitable("it has constraints")
    if np.isfinite(local.lower).any() or np.isfinite(local.upper).any():
        raise Unsuitable("its variables have bounds")


def require_lipschitz_gradient(local: LocalProblem) -> None:
    if not math.isfinite(local.smoothness):
        raise Unsuitable("the gradient of its cost has no known Lipschitz constant")
