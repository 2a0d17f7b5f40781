"""A warm start saves rounds, and never changes the answer."""

from dataclasses import replace

import numpy as np
import pytest

from peeropt import Agent, Coupling, InputError, LeastSquares, Problem, Quadratic, Result, load_problem, solve
from support import disguises
from support.runs import IEEE118, assert_right, averaging, dispatch

TRACKING = {"runtime": "sim", "algorithm": "prox-tracking"}


def test_a_warm_stage_needs_half_the_rounds_of_a_cold_one():
    demands = 4242 * 1.01 ** np.array([1, 2, 3, 4, 3, 2, 1, 0, -1, -2, -3])
    stages = solve(IEEE118, changes=[{"demand": each} for each in demands], runtime="sim").stages
    cold = [
        solve(load_problem(IEEE118.with_suffix(".csv"), demand=each), runtime="sim").rounds for each in demands[::2]
    ]
    assert np.median([stage["rounds"] for stage in stages[1:]]) <= np.median(cold) / 2


@pytest.mark.parametrize("make", [dispatch, averaging])
def test_a_result_from_memory_or_a_folder_is_a_start(make, tmp_path):
    problem, optimum = make(12)
    loose = solve(problem, tolerance=1e-4, out=tmp_path, **TRACKING)
    cold, warm, kept = (solve(problem, start=each, **TRACKING) for each in (None, loose, Result.load(tmp_path)))
    assert_right(warm, optimum)
    assert warm.rounds == kept.rounds < cold.rounds / 2


@pytest.mark.parametrize("links", ["reliable", "lossy"])
@pytest.mark.parametrize("make", [dispatch, averaging])
def test_a_start_from_another_problem_leads_to_the_right_answer(make, links):
    problem, optimum = make(9, seed=1)
    start = solve(make(7, seed=2)[0], **TRACKING)
    assert_right(solve(problem, links={"mode": links}, start=start, **TRACKING), optimum)


def test_a_start_that_leads_nowhere_is_passed_over_and_one_of_another_form_is_refused():
    problem = dispatch()[0]
    infeasible = solve(dispatch(load=1.5)[0], runtime="sim")
    assert solve(problem, runtime="sim", start=infeasible).rounds == solve(problem, runtime="sim").rounds
    with pytest.raises(InputError, match="start: its problem had 0 coupling row"):
        solve(problem, start=solve(averaging()[0], runtime="sim"))


@pytest.mark.parametrize(
    ("seed", "of_price", "of_x"), [(150054, 1e9, 1), (150075, 1e4, 1e6), (150094, 1e4, 1e6), (150094, 1, 800)]
)
def test_a_start_that_is_far_too_large_is_given_up(seed, of_price, of_x):
    """These ended `unbounded`, and `converged` with errors in the cost of 1e-3 and 0.24, when it was trusted."""
    case, cold = disguises.try_seed(seed, algorithm="prox-tracking")
    start = replace(cold, price=of_price * cold.price, x={name: of_x * x for name, x in cold.x.items()})
    result = disguises.try_seed(seed, algorithm="prox-tracking", start=start)[1]
    assert (result.status, disguises.falsehood(case, result), result.stages) == ("converged", None, None)
    np.testing.assert_equal(result.x, cold.x)
    assert result.history["round"][-1] == result.rounds >= cold.rounds


def far_units(demand):
    """Each makes about 1e9, and so moves its origin."""
    units = [
        Agent(
            f"g{i}", 1, [LeastSquares([[1.0]], [1e9 + i])], [1e9], [1e9 + 20], coupling=Coupling([[1]], [1e9 + demand])
        )
        for i in range(7)
    ]
    return Problem("coupled", units)


def line_fit(shift):
    """Years as the variable, which the agents must rotate away."""
    years = np.arange(2010.0, 2022.0).reshape(4, 3)
    data = np.sin(years) + shift * (years - 2015)
    fits = [LeastSquares(np.column_stack((t, np.ones(3))), y) for t, y in zip(years, data, strict=True)]
    problem = Problem("consensus", [Agent(f"a{i}", 2, [each]) for i, each in enumerate(fits)])
    return problem, np.polyfit(years.ravel(), data.ravel(), 1)


@pytest.mark.parametrize("links", ["reliable", "lossy"])
def test_warm_stages_in_other_coordinates(links):
    settings = TRACKING | {"links": {"mode": links}}
    result = solve(far_units(5), changes=[{"problem": far_units(8)}], **settings)
    assert np.concatenate(list(result.x.values())) - 1e9 == pytest.approx(np.arange(7) + 5, abs=1e-2)
    problem, line = line_fit(0.3)
    result = solve(line_fit(0.2)[0], changes=[{"problem": problem}], **settings)
    assert (result.status, result.x["a0"]) == ("converged", pytest.approx(line, rel=1e-3))


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_a_change_of_scale_is_survived(factor):
    problem, optimum = dispatch()
    scaled = [
        replace(each, cost=[Quadratic(factor * each.cost[0].P, factor * each.cost[0].q)]) for each in problem.agents
    ]
    assert_right(solve(problem, changes=[{"problem": scaled}], runtime="sim"), factor * optimum)
