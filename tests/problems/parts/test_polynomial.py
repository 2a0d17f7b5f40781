"""The polynomial term, which need be convex only between its limits."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from peeropt import InputError, Problem, solve
from peeropt.problems.central.solve import solve_centrally
from peeropt.problems.parts.polynomial import Polynomial
from support.runs import assert_right

# Both bend the wrong way somewhere outside 10 to 200.
CURVES = [[-1e-5, 0.02, 11, 600], [1e-10, 0, -2e-6, 0.03, 9, 0]]


def stored(curves=CURVES, lower=10):
    """A file of format 3, which every later release must read."""
    agents = [
        {
            "name": f"g{k}",
            "size": 1,
            "cost": [{"type": "polynomial", "coefficients": [curve], "lower": [lower], "upper": [200]}],
            "lower": [10],
            "upper": [200],
            "coupling": {"A": [[1]], "b": [110]},
        }
        for k, curve in enumerate(curves)
    ]
    return {"format": 3, "form": "coupled", "sense": "==", "agents": agents}


def test_agents_and_the_central_solve_find_the_optimum():
    best = minimize_scalar(lambda p: np.polyval(CURVES[0], p) + np.polyval(CURVES[1], 220 - p), bounds=(20, 200))
    problem = Problem.from_dict(stored())
    assert problem.to_dict() == stored()
    assert solve_centrally(problem).objective == pytest.approx(best.fun, rel=1e-8)
    result = solve(problem, runtime="sim")
    assert_right(result, best.fun, tolerance=1e-7)
    assert result.certificate["lower_bound"] <= best.fun + 1e-6


def test_beyond_its_limits_it_goes_on_straight():
    term, slope = Polynomial([CURVES[0]], 10, 200).checked(1), np.polyval(np.polyder(CURVES[0]), 200)
    assert term.value(np.array([1200.0])) == pytest.approx(np.polyval(CURVES[0], 200) + 1000 * slope)
    assert term.scalar()(1200.0) == pytest.approx((slope, 0))


@pytest.mark.parametrize(
    ("curve", "lower", "place"),
    [([1, -400, 5e4, 0, 0], 10, "100"), ([-1, 300, 0, 0], 10, "200"), ([1, 0, 0, 0], None, "-inf")],
)
def test_a_slope_that_falls_within_the_limits_is_refused(curve, lower, place):
    with pytest.raises(InputError, match=f"not convex.*falls at {place};"):
        Problem.from_dict(stored([curve], lower))
