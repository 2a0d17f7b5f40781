"""Agents built apart in CVXPY: several variables, named rows, `values`, and large sparse models."""

import json
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import peeropt
from peeropt import Agent, Coupling, Problem
from peeropt.base.errors import InputError
from peeropt.problems.central.solve import solve_centrally
from peeropt.problems.model.variables import values_of

SENSE, TOTAL = {"balance": "==", "emissions": "<=", "reserve": ">="}, {"emissions": 3, "reserve": 6.2}


def plant(price, load):
    power, spare, hidden = cp.Variable(2, name="power"), cp.Variable((1, 2), name="spare"), cp.Variable()
    model = cp.Problem(
        cp.Minimize(price * cp.sum_squares(power) + cp.sum_squares(spare) + cp.square(hidden - price)),
        [power >= 0, power + spare[0] <= 9],
    )
    rows = {
        "balance": power - load + hidden,
        "emissions": cp.sum_squares(power) / price,
        "reserve": cp.sqrt(spare) + 2,
    }
    return [power, spare], model, rows


def test_named_rows_match_the_central_model():
    north, south = plant(1, np.array([9, 4])), plant(3, np.array([2, 5]))
    agents = [Agent.from_cvxpy(name, v, m, coupling=rows) for name, (v, m, rows) in (("n", north), ("s", south))]
    stated = Problem("coupled", agents, sense=SENSE, total=TOTAL)
    problem = Problem.from_dict(json.loads(json.dumps(stated.to_dict())))
    assert problem.row_names == ["balance[0]", "balance[1]", "emissions", "reserve[0,0]", "reserve[0,1]"]
    sums = {row: north[2][row] + south[2][row] for row in SENSE}
    ties = [sums["balance"] == 0, sums["emissions"] <= 3, sums["reserve"] >= 6.2]
    best = cp.Problem(north[1].objective + south[1].objective, [*north[1].constraints, *south[1].constraints, *ties])
    result = peeropt.solve(problem, runtime="sim")
    assert (result.status, result.objective) == ("converged", pytest.approx(best.solve(cp.CLARABEL), rel=1e-5))
    assert min(np.abs(tie.dual_value).min() for tie in ties) > 0.01
    expected = {f"{name}.{v.name()}": v.value for name, part in (("n", north), ("s", south)) for v in part[0]}
    assert list(result.values) == list(expected)
    for name, value in expected.items():
        assert result.values[name] == pytest.approx(value, abs=1e-3)


def test_affine_rows_add_no_variable():
    x, Y = cp.Variable(name="x"), cp.Variable((2, 2), name="Y")
    rows = {"r": cp.cumsum(Y[:, 1]) + 2 * x - [5, 6], "load": -3}
    agent = Agent.from_cvxpy("a", cp.Problem(cp.Minimize(x**2)), coupling=rows)
    assert (agent.size, agent.variables) == (5, {"x": (), "Y": (2, 2)})
    assert agent.coupling.A.tolist() == [[2, 0, 1, 0, 0], [2, 0, 1, 0, 1], [0] * 5]
    assert (agent.coupling.b.tolist(), agent.coupling.rows) == ([5, 6, 3], ("r[0]", "r[1]", "load"))


def test_one_nameless_variable_gives_the_same_problem_every_time():
    def build():
        x = cp.Variable(2)
        return Problem("coupled", [Agent.from_cvxpy("a", x, cp.norm(x), [], Coupling([[1, 1]], [1]))]).to_dict()

    assert build() == build()


def test_in_a_consensus_a_name_is_one_thing_only_at_one_place():
    def values(*orders):
        agents = [Agent(name, 2, variables=dict.fromkeys(order, ())) for name, order in zip("ab", orders, strict=True)]
        return values_of((agent.variables, np.array([1.0, 2])) for agent in Problem("consensus", agents).agents)

    assert values("uv", "uv") == {"u": 1, "v": 2}
    assert values("uv", "vu") == {"a.u": 1, "a.v": 2, "b.v": 1, "b.u": 2}


@pytest.mark.parametrize(
    ("spans", "cause"),
    [([[0, 5]], "stop must be"), ([[1, 2], [0, 1]], "start must be"), ([[0]], "a span is"), ([[0, 3]], "size is 2")],
)
def test_spans_are_checked(spans, cause):
    with pytest.raises(InputError, match=cause):
        Agent("a", 2, variables={"x": {"shape": [4], "spans": spans}})


X = cp.Variable(2, name="x")


@pytest.mark.parametrize(
    ("arguments", "sense", "cause"),
    [
        ((X, 0, [], {"r": cp.abs(X)}), "==", r"'r\[0\]' is convex, so the sense '=='.*use '<='"),
        ((X, 0, [], {"r": cp.min(X)}), {"r": "<="}, "'r' is concave.*use '>='"),
        ((X, 0, [], {"r": X[0] * X[1]}), "==", r"coupling\['r'\] is neither convex nor concave"),
        ((X, 0, [], {"r": X <= 1}), "==", "is a constraint"),
        ((X, 0, [], {"r": X + cp.Parameter()}), "==", "no value"),
        ((X, 0, [], {"r": "x"}), "==", r"coupling\['r'\] must hold"),
        ((X, 0, [], {1: X}), "==", "name must be text"),
        ((X, 0, [], X), "==", "needs a name"),
        (([X, X], 0), "==", "listed twice"),
        ((X,), "==", "objective is missing"),
        ((cp.Problem(cp.Minimize(cp.sum(X))), 0), "==", "its own objective"),
    ],
)
def test_refusals(arguments, sense, cause):
    with pytest.raises(InputError, match=f"agent 'a': .*{cause}"):
        Problem("coupled", [Agent.from_cvxpy("a", *arguments)], sense=sense)


def large_model(name, size):
    rng, x = np.random.default_rng(0), cp.Variable(size)
    y, band = (
        rng.normal(size=size),
        sparse.diags_array(rng.normal(size=(3, size)), offsets=[0, 1, 5], shape=(size,) * 2),
    )
    pairs = cp.reshape(x, (size // 2, 2), order="C")
    cost, constraints = {
        "squares": (cp.sum_squares(band @ x - y) + cp.norm1(x) + 3, [band.T @ x <= 0.5]),
        "far": (cp.sum_squares(x - y - 1e3) + cp.tv(x), []),
        "storage": (cp.sum_squares(x - y), [cp.cumsum(x) <= 2, cp.cumsum(x) >= 0]),
        "cones": (y @ x, [cp.SOC(np.ones(size // 2), pairs, axis=1)]),
        "total": (cp.square(cp.sum(x) - 5) + cp.sum_squares(x - y), []),
    }[name]
    return x, cp.Problem(cp.Minimize(cost), constraints)


LARGE = ["squares", "far", "storage", "cones", "total"]


@pytest.mark.long
@pytest.mark.parametrize("name", LARGE)
def test_a_large_model_keeps_its_optimum(name):
    x, model = large_model(name, 1200)
    problem = Problem("consensus", [Agent.from_cvxpy("a", x, model)])
    assert solve_centrally(problem).objective == pytest.approx(model.solve(cp.CLARABEL), rel=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("name", LARGE)
def test_memory_grows_with_the_nonzeros(name):
    """One dense square matrix would take 3,200 MB."""
    x, model = large_model(name, 20_000)
    tracemalloc.start()
    try:
        assert Agent.from_cvxpy("a", x, model, coupling={"r": x}).size == 20_000
        assert tracemalloc.get_traced_memory()[1] < 150e6
    finally:
        tracemalloc.stop()
