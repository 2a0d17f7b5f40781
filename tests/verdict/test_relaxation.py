"""The quick lower bound on a cost with a semidefinite cone, against the cost's closed form."""

import cvxpy as cp
import numpy as np
import pytest

from peeropt import Agent, Problem, solve
from peeropt.problems.solvers import interior
from peeropt.verdict.answers import multipliers
from peeropt.verdict.answers.relaxation import cost_at_least

CENTRES = np.random.default_rng(0).normal(size=(3, 3, 2))


def cost(W, centre):
    return cp.norm(W - centre, "fro") + 0.3 * cp.normNuc(W)


@pytest.fixture
def run(monkeypatch):
    """The solutions that were relaxed, and the kinds of cone that the examination gave to a solver."""
    solutions, kinds, cone = [], set(), interior.clarabel_cone
    variables = [cp.Variable((3, 2)) for _ in CENTRES]
    agents = [Agent.from_cvxpy(f"a{k}", W, cost(W, CENTRES[k])) for k, W in enumerate(variables)]
    monkeypatch.setattr(interior, "clarabel_cone", lambda each: kinds.add(each.kind) or cone(each))
    monkeypatch.setattr(
        multipliers, "cost_at_least", lambda *given: solutions.append(given[0]) or cost_at_least(*given)
    )
    result = solve(Problem("consensus", agents), runtime="sim")
    assert (result.status, result.algorithm) == ("converged", "interior-point")
    return solutions, kinds


def test_the_search_along_a_valley_solves_over_no_semidefinite_cone(run):
    assert run[1] == {"soc"}


@pytest.mark.parametrize("distance", [0.0, 0.01, 3.0])
def test_the_bound_is_tight_at_the_answer_and_holds_far_from_it(run, distance):
    for solution, centre in zip(run[0], CENTRES, strict=True):
        x = solution.y[:6] + distance * np.cos(np.arange(6))
        true = cost(x.reshape(3, 2), centre).value
        assert true - 1e-6 - 2 * distance <= cost_at_least(solution, x) <= true + 1e-6
