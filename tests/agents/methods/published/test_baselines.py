"""The defaults of the usual rivals, on drawn problems and on those where one agent or the graph is extreme."""

import numpy as np
import pytest

import peeropt
from peeropt import Agent, Coupling, Linear, Problem, Quadratic
from peeropt.agents.methods.registry import METHODS
from peeropt.agents.methods.typical import tickets, typical
from support import method_problems as problems
from support.runs import assert_right, dispatch

COUPLED = ["nonnegative-surplus", "mirror-push-diging", "tracking-admm"]
RIVALS = [*COUPLED, "dykstra", "extra", "nids", "admm"]


def assert_solves(problem, name, max_rounds, **settings):
    result = peeropt.solve(
        problem, runtime="sim", algorithm=name, tolerance=1e-4, max_rounds=max_rounds, check=True, **settings
    )
    assert result.status == "converged", result.message
    assert result.check["error"] < 1e-3
    return result


@pytest.mark.parametrize("name", RIVALS)
@pytest.mark.parametrize("seed", [0, 1, 4, 5, 6])  # Those between take minutes.
@pytest.mark.long
def test_each_converges_with_no_options_on_smooth_strongly_convex_problems(name, seed):
    problem, graph = problems.drawn(METHODS[name].forms[0], seed, rows=1 if name == "nonnegative-surplus" else 3)
    assert_solves(problem, name, 100_000, seed=seed)
    assert_solves(problem, name, 100_000, network={"graph": graph, "schedule": "static"}, seed=seed)


def unit(name, cost, lower=0.0, upper=100.0, coefficient=1.0, share=50.0):
    return Agent(name, 1, [cost], [lower], [upper], coupling=Coupling([[coefficient]], [share]))


ODD_ONES = {
    "soft": unit("odd", Quadratic([[1e-5]], [5])),
    "stiff, with a deficit": unit("odd", Quadratic([[1e4]], [0]), share=-20),
    "dear": unit("odd", Quadratic([[0.1]], [1e5])),
    "fixed": unit("odd", Linear([1]), 5, 5),
    "in no row": unit("odd", Quadratic([[1]], [-1]), coefficient=0),
}


@pytest.mark.parametrize("name", ["nonnegative-surplus", "tracking-admm"])
@pytest.mark.parametrize("odd", ODD_ONES)
def test_one_odd_agent_does_not_spoil_the_defaults(name, odd):
    assert_solves(Problem("coupled", [*dispatch(9)[0].agents, ODD_ONES[odd]]), name, 2000)


@pytest.mark.long
def test_the_default_surplus_step_is_not_blamed_for_a_slow_run():
    """On a star whose hub moves, little surplus reaches those who are never the hub."""
    problem, _ = problems.drawn("coupled", 0)
    result = peeropt.solve(problem, runtime="sim", algorithm="nonnegative-surplus", network="star", max_rounds=2500)
    assert result.status == "max_rounds"


@pytest.mark.long
def test_the_surplus_gets_round_a_long_directed_ring():
    problem, optimum = dispatch(30)
    ring = {"graph": "ring", "schedule": "static"}
    result = peeropt.solve(problem, runtime="sim", algorithm="nonnegative-surplus", network=ring, max_rounds=10_000)
    assert_right(result, optimum)


def test_tracking_admm_lowers_its_penalty_on_a_star():
    result = assert_solves(dispatch(20)[0], "tracking-admm", 2000, network="star")
    assert len({extras["penalty"] for extras in result.extras.values()}) == 1


@pytest.mark.parametrize("name", RIVALS)
def test_a_lone_agent(name):
    coupling = Coupling([[1]], [-0.5]) if name in COUPLED else None
    problem = Problem(METHODS[name].forms[0], [Agent("a", 1, [Quadratic([[2]], [1], 3)], coupling=coupling)])
    assert assert_solves(problem, name, 500).x["a"] == pytest.approx(-0.5, rel=1e-2)


@pytest.mark.parametrize("name", RIVALS)
def test_an_infeasible_problem_is_called_so(name):
    form, cost = METHODS[name].forms[0], Quadratic([[1]], [1])
    agents = [
        unit(f"a{i}", cost, share=200) if name in COUPLED else Agent(f"a{i}", 1, [cost], i, i + 1) for i in range(4)
    ]
    assert peeropt.solve(Problem(form, agents), runtime="sim", algorithm=name).status == "infeasible"


def agreed(figures):
    proposals = [tickets(f"a{i}", figure) for i, figure in enumerate(figures)]
    return typical({lot: max(proposal[lot] for proposal in proposals) for lot in proposals[0]})


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_the_typical_figure_is_near_the_median_whatever_the_extremes(scale):
    figures = np.geomspace(1, 100, 99)
    assert 4 < agreed(scale * np.array([1e-30, *figures, 1e30])) / scale < 25
    assert agreed([0, np.inf, 3 * scale, np.nan, 0]) == pytest.approx(3 * scale, rel=1e-7)
    assert agreed([0, np.inf]) == 1
