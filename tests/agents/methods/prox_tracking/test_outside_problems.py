"""Problems from other people's collections, with no option set, judged in their original models."""

import numpy as np
import pytest

from peeropt.problems.central.solve import solve_centrally
from support.outside_problems import PROBLEMS
from support.prox_tracking import PROMISE, simulate

pytestmark = pytest.mark.long

NEAR_ZERO = 1e-6
# A run of these takes many minutes.
TOO_SLOW = ("netlib-blend", "netlib-share2b", "maros-qpcblend")


@pytest.fixture(scope="module", params=PROBLEMS)
def outside(request):
    return PROBLEMS[request.param]()


def test_the_split_problem_is_the_original(outside):
    central = solve_centrally(outside.problem)
    cost, violation = outside.judge(central.x)
    optimum = pytest.approx(outside.optimum, rel=0, abs=outside.accuracy if outside.optimum else NEAR_ZERO)
    assert central.objective == optimum
    assert cost == optimum
    assert violation <= 1e-7


def test_the_judge_refuses_a_wrong_answer(outside):
    rng = np.random.default_rng(0)
    wrong = {agent.name: rng.uniform(1, 2, agent.size) for agent in outside.problem.agents}
    cost, violation = outside.judge(wrong)
    assert violation > PROMISE or cost > outside.optimum + PROMISE * abs(outside.optimum)


@pytest.mark.parametrize("network", ["pool", "split", "ring"])
@pytest.mark.parametrize("name", [name for name in PROBLEMS if name not in TOO_SLOW])
def test_prox_tracking_reaches_the_optimum(name, network):
    outside = PROBLEMS[name]()
    result = simulate(outside.problem, network)
    assert result.status == "converged", result.message
    cost, violation = outside.judge(result.x)
    assert cost == pytest.approx(outside.optimum, rel=PROMISE, abs=0 if outside.optimum else NEAR_ZERO)
    assert violation <= PROMISE
    assert result.certificate["lower_bound"] <= outside.optimum + outside.accuracy
