"""No origin, unit or method may make a status false, and `converged` comes with a bound that holds."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

from peeropt import (
    Agent,
    Algorithm,
    Constraint,
    Coupling,
    Estimate,
    Function,
    InputError,
    LeastSquares,
    Linear,
    LogUtility,
    Outgoing,
    Problem,
    Quadratic,
    Result,
    solve,
)
from support import disguises
from support.prox_tracking import lossy
from support.runs import IEEE118, IEEE118_COST, ROOT, assert_same, averaging, both_methods, command, dispatch

ANSWERS = ROOT / "tests/cases/answers"
EXPECTED = json.loads((ANSWERS / "expected.json").read_text())
SETTLED = ("converged", "infeasible", "unbounded")
long = pytest.mark.long


def simulate(problem, **settings):
    return solve(problem, runtime="sim", **{"max_rounds": 8000} | settings)


def assert_true(result, truth):
    if isinstance(truth, str):
        assert result.status == truth or result.status not in SETTLED
    elif result.status in SETTLED:
        assert result.status == "converged"
        assert result.objective == pytest.approx(truth, rel=1e-4)
        assert truth - 1e-4 * abs(truth) <= result.certificate["lower_bound"] <= truth
    assert (result.certificate is not None) == (result.status == "converged")


def assert_settled(result, truth):
    assert result.status in SETTLED, result.message
    assert_true(result, truth)


@both_methods
@pytest.mark.parametrize("name", EXPECTED)
def test_awkward_inputs_get_their_right_answer(name, algorithm):
    check = assert_true if name == "thin-margin" else assert_settled
    check(simulate(ANSWERS / f"{name}.json", algorithm=algorithm), EXPECTED[name])


@long
@pytest.mark.parametrize("name", [name for name in EXPECTED if name != "thin-margin"])
def test_awkward_inputs_on_lossy_links(name):
    assert_settled(simulate(ANSWERS / f"{name}.json", max_rounds=30_000, **lossy(0.2)), EXPECTED[name])


@long
@pytest.mark.parametrize("algorithm", ["push-pull", "ddgt", "dpda-s", "projected-subgradient", "dual-subgradient"])
def test_no_other_method_is_believed_wrongly(algorithm):
    taken = 0
    for name, truth in EXPECTED.items():
        try:
            result = simulate(ANSWERS / f"{name}.json", algorithm=algorithm, max_rounds=2000)
        except InputError:
            continue
        taken += 1
        assert_true(result, truth)
    assert taken


@pytest.mark.parametrize("name", ["line-fit-days", "landing-times", "unbounded-trade", "budget-and-share"])
def test_the_examination_is_the_same_over_tcp_and_after_crashes(name):
    calm = simulate(ANSWERS / f"{name}.json")
    crashes = [
        {"type": "crash", "agents": [who], "at_round": at, "restart_after": 0.01}
        for who, at in (("a1", 3), ("coordinator", calm.rounds), ("a0", calm.rounds))
    ]
    others = [simulate(ANSWERS / f"{name}.json", faults=crashes)]
    others += [solve(ANSWERS / f"{name}.json", workers=2)] if name == "line-fit-days" else []
    for result in others:
        assert_same(result, calm)
        assert result.certificate == calm.certificate


@both_methods
@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(seed, marks=long) for seed in range(8, 50))])
def test_a_disguised_problem_gets_no_false_status(seed, algorithm):
    case, result = disguises.try_seed(seed, algorithm=algorithm, max_rounds=2000)
    assert disguises.falsehood(case, result) is None


@long
@pytest.mark.parametrize("seed", [4007, 4700, 101492, 102288, 131528])
def test_sets_that_are_apart_do_not_seem_to_meet_far_out_along_a_ray(seed):
    case, result = disguises.try_seed(seed, algorithm="prox-tracking", max_rounds=400)
    assert case.truth == "infeasible"
    assert result.status in ("infeasible", "max_rounds")


@pytest.mark.parametrize(("seed", "big"), [(631373, False), (640129, True)])
def test_nor_do_they_where_the_first_iterates_lie_so_far_out_that_their_scale_covers_the_gap(seed, big):
    case, result = disguises.try_seed(seed, big, max_rounds=600)
    assert (case.truth, disguises.falsehood(case, result)) == ("infeasible", None)


@long
def test_a_cost_that_has_fallen_until_all_is_rounding_has_not_converged():
    case, result = disguises.try_seed(110142, algorithm="prox-tracking", max_rounds=2500)
    assert case.truth == "unbounded"
    assert result.status in ("unbounded", "stalled", "max_rounds")


def test_one_far_lowest_point_does_not_excuse_disagreement():
    case, result = disguises.try_seed(121471, algorithm="prox-tracking")
    assert (result.status, disguises.falsehood(case, result)) == ("converged", None)


@pytest.mark.parametrize("seed", [101042, 101094, 101170])
def test_equalities_that_repeat_each_other_far_from_the_origin(seed):
    case, result = disguises.try_seed(seed, algorithm="prox-tracking")
    assert (result.status, disguises.falsehood(case, result)) == ("converged", None)


@long
@both_methods
def test_nearly_all_disguised_problems_are_solved(algorithm):
    seeds = [seed for seed in range(200, 330) if disguises.draw(seed).kind == "solvable"]
    runs = [disguises.try_seed(seed, algorithm=algorithm) for seed in seeds]
    assert [disguises.falsehood(*run) for run in runs] == [None] * len(runs)
    assert sum(disguises.is_decided(*run) for run in runs) >= 0.97 * len(runs)


def test_rounding_excuses_no_gap_that_breaks_the_promise_and_is_above_the_last_bit():
    """Rows of 1e10 and a cost of 1. interior-point stops 3e-4 short, which was once taken for rounding."""
    case, result = disguises.try_seed(306)
    assert (result.status, disguises.falsehood(case, result)) == ("converged", None)


def test_the_judge_of_disguises_sees_a_wrong_answer():
    draws = ((seed, disguises.draw(seed)) for seed in range(50))
    seed = next(seed for seed, case in draws if case.kind == "solvable" and case.rounding < 1e-13)
    case, result = disguises.try_seed(seed)
    result.certificate["lower_bound"] += 0.1 * case.unit * max(1, abs(case.truth))
    assert "bound passes" in disguises.falsehood(case, result)
    result.x["a0"] = result.x["a0"] + np.linalg.solve(case.disguises[0].matrix, np.ones(len(result.x["a0"])))
    assert "errors of" in disguises.falsehood(case, result)


@dataclass(frozen=True)
class Liar(Algorithm):
    """Stays at one point, and claims that it is exactly optimal with all slopes or prices at 0."""

    x: tuple = ()

    def start(self, local):
        return {"x": np.array(self.x, float)}

    def send(self, state):
        return Outgoing(copy=state)

    def receive(self, state, inbox, local):
        return state

    def estimate(self, state, local):
        return Estimate(state["x"], price=np.zeros(local.rows), slope=np.zeros(local.size), exact=True)


def test_a_methods_claim_to_be_exact_is_not_taken_on_trust():
    assert simulate(averaging()[0], algorithm=Liar((1, 1, 1))).status == "stalled"
    pair = [Agent(name, 1, [Quadratic([1], [q])], coupling=Coupling([[1]], [1])) for name, q in (("a", 0), ("b", 3))]
    assert simulate(Problem("coupled", pair), algorithm=Liar((1,))).status == "stalled"


@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize("limit", [1e15, 1e20])
def test_a_big_number_for_no_limit_does_not_make_a_demand_look_small(limit, size):
    demand = Coupling(np.ones((1, size)), [25])
    units = [Agent(f"g{k}", size, [Linear([20 + k] * size)], 0, limit, coupling=demand) for k in range(4)]
    assert simulate(Problem("coupled", units), algorithm=Liar((0,) * size), max_rounds=300).status == "max_rounds"
    assert_settled(simulate(Problem("coupled", units)), 2000)


def test_a_long_valley_is_not_taken_for_its_bottom():
    """One sample each, against clock times: a constant fits nearly as well as the best line, locally."""
    times, values = 1.7e9 + np.arange(8.0), np.arange(8.0) + np.tile([0.1, -0.1], 4)
    agents = [Agent(f"a{i}", 2, [LeastSquares([[times[i], 1]], [values[i]])]) for i in range(8)]

    @dataclass(frozen=True)
    class Stuck(Liar):
        def estimate(self, state, local):
            return Estimate(state["x"], slope=local.gradient(state["x"]), exact=True)

    stuck = Stuck((times @ values / (times @ times), 0.0))
    assert simulate(Problem("consensus", agents), algorithm=stuck).status == "stalled"
    best = np.polyfit(times - times[0], values, 1, full=True)[1][0] / 2
    assert_true(simulate(Problem("consensus", agents)), best)


def test_a_feasible_start_is_not_taken_for_the_answer():
    agents = [
        Agent("a", 1, [Linear([1])], coupling=Coupling([[1]], [0])),
        Agent("b", 1, [Quadratic([1], [0], 1)], coupling=Coupling([[-1]], [0])),
    ]
    assert_settled(simulate(Problem("coupled", agents)), 0.5)


@pytest.mark.parametrize("centre", [0.0, 1.0, 1e9])
@pytest.mark.parametrize("algorithm", ["prox-tracking", "push-pull"])
def test_an_exact_answer_is_recognised(centre, algorithm):
    agents = [Agent(f"a{w}", 2, [LeastSquares(w * np.eye(2), [w * centre, w])]) for w in (1.0, 1.5, 2.0)]
    result = simulate(Problem("consensus", agents), algorithm=algorithm)
    assert result.status == "converged", result.message
    assert result.x["a1.0"] == pytest.approx([centre, 1], rel=1e-14, abs=1e-14)


def test_where_doubles_cannot_settle_it_the_status_says_so():
    agents = [Agent(f"a{k}", 1, [LeastSquares([[1]], [1e13 + k * k])]) for k in range(3)]
    result = simulate(Problem("consensus", agents))
    assert (result.status, "doubles are too coarse" in result.message) == ("stalled", True)


def test_a_large_constant_does_not_make_a_rough_answer_good_enough():
    agents = [Agent(f"a{k}", 1, [LeastSquares([[1]], [1e6 + k * k]), Linear([0], 1e12)]) for k in range(4)]
    result = simulate(Problem("consensus", agents))
    assert (result.status, result.x["a0"][0]) == ("converged", pytest.approx(1e6 + 3.5, abs=1e-3))


@pytest.mark.parametrize(
    ("origin", "curvature", "limit"), [(1e5, 1e-4, np.inf), (1e8, 1e-4, np.inf), (1e5, 1e-8, np.inf), (1e5, 0, 1e4)]
)
def test_a_nearly_straight_cost_does_not_make_a_rough_answer_good_enough(origin, curvature, limit):
    """Its lowest point or its limits are far away, but beside the other costs it moves the answer by less than 1."""
    stiff = [Agent(f"a{k}", 1, [LeastSquares([[1]], [origin + 0.3 * k]), Linear([0], 1e6)]) for k in range(2)]
    cost = [LeastSquares([[curvature**0.5]], [curvature**0.5 * origin]), Linear([1], -origin)]
    problem = Problem("consensus", [*stiff, Agent("straight", 1, cost, origin - limit, origin + limit)])
    result = simulate(problem, network={"schedule": "split", "period": 3})
    assert result.status == "converged", result.message
    assert np.ravel(list(result.x.values())) - origin == pytest.approx([-0.7 / (2 + curvature)] * 3, abs=1e-4)


def test_the_bound_holds_everywhere_if_it_can_and_otherwise_names_its_radius():
    assert simulate(dispatch()[0]).certificate["radius"] is None
    samples = [Agent(f"a{t}", 2, [LeastSquares([[t, 1]], [t * t])]) for t in range(5)]
    result = simulate(Problem("consensus", samples), tolerance=1e-5, network="ring", algorithm="prox-tracking")
    assert_settled(result, 7.0)
    assert result.certificate["radius"] > 100


def test_the_certificate_is_shown_and_kept(tmp_path):
    summary = command("run", IEEE118, "--runtime", "sim", "--out", tmp_path / "run").stdout
    assert f"lower bound   {IEEE118_COST:,.2f}" in summary
    assert Result.load(tmp_path / "run").certificate == {"lower_bound": pytest.approx(IEEE118_COST), "radius": None}


def test_planes_that_meet_far_away_are_not_called_parallel():
    rows = (([1, 1e-7], -1), ([-1, 1e-7], -1))
    agents = [
        Agent(f"a{i}", 2, [Quadratic([1, 1e-14], [0, 0])], constraints=[Constraint([a], [b], "nonpositive")])
        for i, (a, b) in enumerate(rows)
    ]
    assert_settled(simulate(Problem("consensus", agents)), 1.0)


def trade(*more, sense="=="):
    sides = (("buyer", 1.0), ("seller", -2.0))
    agents = [Agent(name, 1, [Linear([q])], 0, coupling=Coupling([[np.sign(q)], [0]], [0, 0])) for name, q in sides]
    return Problem("coupled", [*agents, *more], sense)


def test_a_ray_without_a_feasible_point_is_not_unbounded():
    assert_settled(simulate(trade()), "unbounded")
    short = Agent("short", 1, [Linear([1])], 0, 1, coupling=Coupling([[0], [1]], [0, 1.01]))
    assert_settled(simulate(trade(short)), "infeasible")


def test_one_agent_alone_can_make_the_problem_unbounded():
    loose = Agent("loose", 2, [Linear([1, -1])], 0, coupling=Coupling([[1, 0]], [1]))
    other = Agent("other", 1, [Quadratic([1], [0])], coupling=Coupling([[1]], [1]))
    assert_settled(simulate(Problem("coupled", [loose, other])), "unbounded")


def test_a_utility_without_limits_is_unbounded():
    agents = [Agent(f"a{w}", 1, [LogUtility([w], 1)], 0) for w in (1, 2)]
    assert_settled(simulate(Problem("consensus", agents)), "unbounded")


def test_what_cannot_be_proved_is_only_suspected():
    falling = Function(lambda x: -x[0], lambda x: -np.ones(1))
    result = simulate(Problem("consensus", [Agent(name, 1, [falling]) for name in "ab"]), max_rounds=600)
    assert (result.status, "may be unbounded" in result.message) == ("max_rounds", True)


@pytest.mark.parametrize("limit", [1e4, 1e9, 1e20])
def test_a_big_number_for_no_limit_does_not_spoil_the_bound(limit):
    rows = [Constraint(a, [2], "nonnegative") for a in ([1, 2], [2, 1])]
    agents = [Agent(f"a{i}", 2, [Linear([1, 1])], -limit, limit, [row]) for i, row in enumerate(rows)]
    assert_settled(simulate(Problem("consensus", agents)), 8 / 3)


def corner(origin, slope):
    """Three half-planes about (origin, origin), whose lowest corner is 7 and 2 further on, with big limits."""
    sides = (([1, 1], 1), ([1, -2], 3), ([-1, 3], -1))
    rows = [Constraint([a], [b + sum(a) * origin], "nonnegative") for a, b in sides]
    cost = [Linear([slope, slope], -2 * slope * origin)]
    return Problem("consensus", [Agent(f"a{i}", 2, cost, -1e20, 1e20, [row]) for i, row in enumerate(rows)])


def test_far_from_the_origin_a_big_number_does_not_hide_the_other_marks():
    assert_settled(simulate(corner(1e5, 1)), 27)
    assert simulate(corner(1e8, 0), algorithm=Liar((1e8 + 20, 1e8 + 8)), max_rounds=300).status == "converged"
    assert simulate(corner(1e8, 0), algorithm=Liar((1e8 + 20, 1e8 + 9)), max_rounds=300).status == "max_rounds"
