"""Biased options end `stalled` at the point that theory gives, and steps that are too large end `diverged`."""

import numpy as np
import pytest

import peeropt
from peeropt.problems.central.solve import solve_centrally
from support import method_problems as problems

RATES = problems.EXAMPLES / "rate-allocation"


def test_drdga_as_printed_stalls_at_three_times_the_capacity():
    result = peeropt.solve(RATES / "as-printed.toml", runtime="sim")
    assert result.status == "stalled"
    assert result.rounds < 1000
    assert "leave algorithm.gamma out" in result.message
    np.testing.assert_allclose(list(result.x.values()), [[1], [1], [1]])
    # Σ(Ax − b) = (1, 2) must equal Σγ × price.
    np.testing.assert_allclose(3 * result.price, [1, 2], rtol=1e-2)


def test_drdga_without_options_finds_the_rates():
    result = peeropt.solve(RATES / "three-sources.toml", runtime="sim", max_rounds=5000)
    np.testing.assert_allclose(list(result.x.values()), [[0.5], [0.5], [0]], atol=1e-2)


def test_rfdgm_stalls_at_the_optimum_of_the_regularised_costs():
    problem = problems.flat_lasso()
    result = peeropt.solve(problem, runtime="sim", algorithm={"name": "rfdgm", "gamma": 2})
    assert result.status == "stalled"
    assert "leave algorithm.gamma out" in result.message
    ridge = peeropt.Quadratic(2 * np.eye(3), np.zeros(3))
    agents = [peeropt.Agent(a.name, 3, [*a.cost, ridge], a.lower, a.upper, a.constraints) for a in problem.agents]
    np.testing.assert_allclose(result.x["a0"], solve_centrally(peeropt.Problem("consensus", agents)).x["a0"], atol=1e-2)


def test_the_epsilon_rule_of_rfdgm_keeps_the_error_within_epsilon():
    problem = problems.budgeted()
    best = solve_centrally(problem).objective
    errors = {}
    for epsilon in (10, 1):
        algorithm = {"name": "rfdgm", "epsilon": epsilon}
        result = peeropt.solve(problem, runtime="sim", algorithm=algorithm, tolerance=1e-9)
        assert result.status == "stalled"
        assert "lower algorithm.epsilon" in result.message
        errors[epsilon] = abs(result.objective - best)
    assert errors[10] < 10
    assert errors[1] < min(1, errors[10] / 5)


@pytest.mark.parametrize(
    ("build", "name", "option", "value"),
    [
        (problems.open_allocation, "ddgt", "step", 50),
        (problems.allocation, "ddgt", "step", 50),
        (problems.open_allocation, "drdga", "q", 1e4),
        (problems.regression, "push-pull", "step", 5),
        (problems.regression, "push-diging", "step", 0.3),
        (problems.lasso, "fdgm", "step", 30),
        (problems.open_allocation, "mirror-push-diging", "step", 50),
        (problems.one_resource, "nonnegative-surplus", "step", 50),
        (problems.regression, "extra", "step", 0.5),
        (problems.lasso, "nids", "step", 0.5),
        (problems.lasso, "dpda-s", "tau0", 5),
        (problems.lasso, "subgradient-push", "step", 1e3),
    ],
)
def test_a_step_that_is_too_large_ends_diverged(build, name, option, value):
    result = peeropt.solve(build(), runtime="sim", algorithm={"name": name, option: value}, max_rounds=5000)
    assert result.status == "diverged", result.message
    assert f"algorithm.{option}" in result.message


def test_an_overshoot_that_is_dying_down_is_not_called_diverged():
    centres = np.random.default_rng(0).normal(1, 1, 30)
    agents = [peeropt.Agent(f"a{i}", 1, [peeropt.Quadratic([[1]], [-c])]) for i, c in enumerate(centres)]
    ring = {"graph": "ring", "schedule": "static"}
    problem = peeropt.Problem("consensus", agents)
    result = peeropt.solve(problem, runtime="sim", algorithm="push-pull", network=ring, max_rounds=4000)
    assert result.status == "max_rounds", result.message
    assert result.disagreement < 0.1
