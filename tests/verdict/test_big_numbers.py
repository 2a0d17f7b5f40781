"""A big number that is written for "no limit" neither spoils an answer nor lets a wrong one pass."""

import numpy as np
import pytest

from peeropt import Agent, Constraint, Coupling, Linear, PiecewiseLinear, Problem, Quadratic, solve
from peeropt.base.arrays import NO_LIMIT
from peeropt.problems.local.problem import LocalProblem
from peeropt.verdict.answers.needs import needs_of
from peeropt.verdict.criteria.accuracy import LowerBound, Standard
from peeropt.verdict.shortening import within_needs
from support.disguises import falsehood, try_seed
from support.runs import both_methods


def ring(rating):
    """Three zones for two hours. Each has what it makes, sends and gets, and balances those with its load."""
    agents = []
    for i, (share, most, price) in enumerate(zip((0.2, 0.35, 0.45), (1500, 1200, 800), (20, 35, 60), strict=True)):
        cost = Quadratic(np.repeat([0.02, 0, 0], 2), np.repeat([price, 0, 0], 2))
        balance = Constraint(np.kron([1, -1, 1], np.eye(2)), share * np.array([2310, 3300]), "zero")
        ties = np.kron(np.column_stack([np.zeros(3), np.eye(3)[i], -np.eye(3)[i - 1]]), np.eye(2))
        box = np.repeat([0, -rating, -rating], 2), np.repeat([most, rating, rating], 2)
        agents.append(Agent(f"zone{i}", 6, [cost], *box, [balance], Coupling(ties, np.zeros(6))))
    return Problem("coupled", agents)


@both_methods
@pytest.mark.parametrize("rating", [1e9, 1e10, 1e20])
def test_lines_with_a_big_rating(rating, algorithm):
    result = solve(ring(rating), algorithm=algorithm, runtime="sim", max_rounds=3000)
    assert (result.status, result.objective) == ("converged", pytest.approx(235_911, rel=1e-6))


def trade(limit, lacking=0.0):
    """A trade that pays without end. The two rows ask that it differ from itself by what is `lacking`."""
    sides = (("buyer", 1.0, 1, 0), ("seller", -2.0, -1, lacking))
    agents = [
        Agent(name, 1, [Linear([q])], 0, limit, coupling=Coupling([[a], [a]], [3, 3 + b])) for name, q, a, b in sides
    ]
    return Problem("coupled", agents)


@both_methods
@pytest.mark.parametrize(("limit", "status"), [(1e20, "unbounded"), (1e30, "unbounded"), (1e5, "converged")])
def test_1e20_is_no_limit(limit, status, algorithm):
    assert solve(trade(limit), algorithm=algorithm, runtime="sim", max_rounds=3000).status == status


@both_methods
@pytest.mark.parametrize("limit", [1e6, 1e8, pytest.param(1e12, marks=pytest.mark.long), 1e17, 1e20])
def test_out_at_a_big_limit_a_violation_does_not_look_small(limit, algorithm):
    result = solve(trade(limit, lacking=0.5), algorithm=algorithm, runtime="sim", max_rounds=1500)
    assert result.status in ("infeasible", "stalled", "max_rounds")


def apart(form, limit):
    """One agent wants x₀ − x₁ ≥ 1 and the other x₀ − x₁ ≤ 0.5, and the cost falls as both entries grow."""
    sides = (("a", [-1, -1], 1.0, "nonnegative", 1), ("b", [0.1, 0], 0.5, "nonpositive", -1))
    agents = []
    for name, q, b, cone, sign in sides:
        ties = Coupling(sign * np.eye(2), [0, 0]) if form == "coupled" else None
        agents.append(Agent(name, 2, [Linear(q)], -limit, limit, [Constraint([[1, -1]], [b], cone)], ties))
    return Problem(form, agents)


@both_methods
@pytest.mark.parametrize(("form", "limit"), [("coupled", 1e5), ("consensus", 1e10)])
def test_nor_does_a_conflict_between_two_agents_own_constraints(form, limit, algorithm):
    assert solve(apart(form, limit), algorithm=algorithm, runtime="sim", max_rounds=500).status == "infeasible"


@pytest.mark.parametrize("seed", [1005, 1045, 1140, 1160, 1200, 1240, 1275, 1295])
def test_a_conflict_is_seen_from_any_limit_and_in_any_units(seed):
    case, result = try_seed(seed, big=True, max_rounds=700)
    assert (case.truth, falsehood(case, result)) == ("infeasible", None)


def test_a_limit_needs_nothing_and_a_need_is_handed_on():
    rows = [Constraint([[1, 0, 0, 0]], [3], "nonnegative"), Constraint([[2, -1, 0, 0]], [0], "zero")]
    rows += [Constraint([[0, 0, 1, 0]], [1e9], "nonpositive")]
    agents = [Agent(name, 4, [], [-1e9] * 4, [1e9, 1e9, 1e9, -5], rows) for name in "ab"]
    assert needs_of(LocalProblem(Problem("consensus", agents), 0)).tolist() == [3, 6, 0, 5]


def test_a_length_is_cut_to_its_need_as_far_as_the_solvers_have_digits():
    lengths, needs = np.array([1e3, 1e3, 1e3, 1e9, 1e3]), np.array([2, 0, 1e-3, 1e-3, 1e-14])
    assert within_needs(lengths, needs, 1e-6) == pytest.approx([20, 20, 0.1, 1, 1e3])
    assert within_needs(lengths, np.zeros(5), 1e-6).tolist() == lengths.tolist()


def test_no_answer_passes_a_bound_that_was_left_out():
    agents = [Agent(name, 2, [Quadratic([1, 1], [-1e25, 0])], 0, 1e20) for name in "ab"]
    result = solve(Problem("consensus", agents), runtime="sim", max_rounds=300)
    assert result.status in ("stalled", "max_rounds")


def test_beyond_every_limit_a_cost_that_is_all_rounding_meets_no_bound():
    near, far = (Standard(1e-6, -5e20, 5e19, 5e19, 1e21, 6e24, size) for size in (1.0, NO_LIMIT))
    assert near.is_met_by(LowerBound(1e20)) and not far.is_met_by(LowerBound(1e20))


@pytest.mark.parametrize(
    ("seed", "big"),
    [
        (620092, True),
        (740287, True),
        (751522, False),
        (631676, False),
        pytest.param(610363, False, marks=pytest.mark.long),
    ],
)
def test_far_along_a_flat_direction_a_cost_without_digits_is_no_answer(seed, big):
    assert falsehood(*try_seed(seed, big, max_rounds=1500)) is None


@pytest.mark.parametrize("cost", [1e-12, 1e-6, 1.0])
@pytest.mark.parametrize("row", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("far", [0.0, 1e11, 1e12, 1e13])
def test_whether_x_has_strayed_does_not_depend_on_the_units(cost, row, far):
    """Any amount may be bought and sold again at one price, and the run starts where very much is."""
    trades = {"buys": (1.3, 1.0, 2.7, 1e15), "sells": (-1.3, -1.0, 0.0, 1e15), "makes": (0.5, 1.0, 0.0, 0.8)}
    agents = [
        Agent(name, 1, [Linear([cost * price])], [0], [most], coupling=Coupling([[row * sign]], [row * demand]))
        for name, (price, sign, demand, most) in trades.items()
    ]
    settings = {"runtime": "sim", "algorithm": "prox-tracking", "max_rounds": 150}
    start = solve(Problem("coupled", agents), **settings)
    start.x.update({name: start.x[name] + far for name in ("buys", "sells")})
    result = solve(Problem("coupled", agents), start=start, **settings)
    assert result.status == "converged" or far
    assert result.status != "converged" or result.objective == pytest.approx(cost * (1.3 * 1.9 + 0.4), rel=1e-4, abs=0)


@both_methods
@pytest.mark.parametrize("place", [1e4, 1e7])
def test_a_cost_of_0_at_a_kink_far_beyond_the_needs_is_an_answer(place, algorithm):
    kink = PiecewiseLinear([[1.0], [-1.0]], [-place, place])
    result = solve(
        Problem("consensus", [Agent(name, 1, [kink], [1.0]) for name in "ab"]), runtime="sim", algorithm=algorithm
    )
    assert result.status == "converged"
    assert result.x["a"] == pytest.approx([place], rel=1e-9)
