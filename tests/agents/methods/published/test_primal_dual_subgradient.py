"""The bound on dlpds's multipliers, and the optimal value that it and dppds track."""

import numpy as np
import pytest

import peeropt
from peeropt import Agent, Constraint, Problem, Quadratic
from peeropt.agents.methods.published.shared_limits import limits_at, slater_point
from support import method_problems as problems

CHAPTER = problems.EXAMPLES / "five-agents"


def tracked_values(result):
    return np.array([extras["optimal_value"] for extras in result.extras.values()])


@pytest.mark.parametrize("file", ["one-link.toml", "one-equality.toml"])
def test_every_agent_tracks_the_total_cost(file):
    result = peeropt.solve(CHAPTER / file, runtime="sim", max_rounds=500)
    assert tracked_values(result).mean() == pytest.approx(result.objective, rel=1e-9)
    np.testing.assert_allclose(tracked_values(result), result.objective, rtol=1e-2)


@pytest.mark.long
@pytest.mark.parametrize(("file", "best"), [("one-link.toml", -5), ("one-equality.toml", 82.5)])
def test_ten_thousand_rounds_give_two_digits_of_the_answer_and_its_value(file, best):
    result = peeropt.solve(CHAPTER / file, runtime="sim")
    np.testing.assert_allclose(list(result.x.values()), 1, atol=2e-2)
    np.testing.assert_allclose(tracked_values(result), best, rtol=1e-2)


@pytest.mark.parametrize(("options", "rate"), [({}, 0.55), ({"slater_point": [0.8] * 5}, 0.8)])
def test_the_agents_agree_on_the_radius(options, rate):
    result = peeropt.solve(CHAPTER / "one-link.toml", runtime="sim", algorithm=options, max_rounds=30)
    # The first agent regrets x̄ most: alone, it would take all that the others' lowest rates of 0.5 leave.
    radius = 2 * 5 * (3**0.5 - rate**0.5) / (5 - 5 * rate)
    np.testing.assert_allclose([extras["dual_radius"] for extras in result.extras.values()], radius, rtol=1e-5)


def test_a_radius_that_is_too_small_holds_the_multiplier_back():
    algorithm = {"name": "dlpds", "dual_radius": 1e-3}
    result = peeropt.solve(problems.budgeted(), runtime="sim", algorithm=algorithm, tolerance=0, max_rounds=300)
    assert result.x["a0"] @ [1, 0, 1] > 2.5


def test_there_is_no_radius_if_a_private_constraint_excludes_the_common_point():
    at_least_one = Constraint([[1]], [1], "nonnegative")
    agents = [Agent(f"a{i}", 1, [Quadratic([[1]], [-3])], [0], [4], [at_least_one][:i]) for i in range(2)]
    problem = Problem("consensus", agents, shared_constraints=[Constraint([[1]], [1.5], "nonpositive")])
    result = peeropt.solve(problem, runtime="sim", algorithm="dlpds", tolerance=1e-3)
    assert result.status == "converged"
    assert result.x["a0"] == pytest.approx(1.5, abs=1e-2)
    assert not any("dual_radius" in extras for extras in result.extras.values())


def test_a_slater_point_is_found_inside_a_distant_ball_and_not_in_a_box_that_misses_it():
    ball = [Constraint([[0, 0], [1, 0], [0, 1]], [-1, 10, 10], "soc")]
    point = slater_point(np.full(2, -np.inf), np.full(2, np.inf), ball)
    assert np.linalg.norm(point - 10) < 1
    assert limits_at(point, ball)[0] == pytest.approx(np.linalg.norm(point - 10) - 1)
    assert slater_point(np.zeros(2), np.ones(2), ball) is None


@pytest.mark.parametrize("name", ["dlpds", "dppds", "projected-subgradient"])
def test_a_cost_that_is_infinitely_steep_at_the_start_does_no_harm(name):
    agents = [Agent(f"a{i}", 2, [peeropt.SqrtUtility(np.eye(2)[i])], [0, 0], [2, 2]) for i in range(2)]
    problem = Problem("consensus", agents, shared_constraints=[Constraint([[1, 1]], [2], "nonpositive")])
    result = peeropt.solve(problem, runtime="sim", algorithm=name, tolerance=0, max_rounds=1500)
    np.testing.assert_allclose(list(result.x.values()), 1, atol=5e-2)
