"""Whole CVXPY models split among owners, against CVXPY's own solve of the model."""

import json
import re
import runpy

import cvxpy as cp
import numpy as np
import pytest

import peeropt
from peeropt import Problem
from peeropt.base.errors import InputError
from peeropt.problems.central.solve import solve_centrally
from peeropt.problems.local.problem import LocalProblem
from support import awkward_models, whole_models
from support.cvxpy_atoms import ATOMS, CONSTRAINTS
from support.runs import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning", "ignore::RuntimeWarning")
QUICK = {"portfolio", "svm"}


def through_json(problem):
    return Problem.from_dict(json.loads(json.dumps(problem.to_dict(), allow_nan=False)))


def least_cost(model):
    return model.solve(cp.CLARABEL) * (-1 if isinstance(model.objective, cp.Maximize) else 1)


def assert_matches(result, model):
    assert (result.status, result.objective) == ("converged", pytest.approx(least_cost(model), rel=1e-5))
    assert set(result.values) == {variable.name() for variable in model.variables()}
    for variable in model.variables():
        assert result.values[variable.name()].shape == variable.shape
        assert result.values[variable.name()] == pytest.approx(variable.value, abs=2e-3)


@pytest.mark.parametrize(
    "build", [pytest.param(f, marks=[] if f.__name__ in QUICK else pytest.mark.long) for f in whole_models.GALLERY]
)
def test_a_run_matches_cvxpy(build):
    model, owners = build()
    assert_matches(peeropt.solve(through_json(Problem.from_cvxpy(model, owners)), runtime="sim"), model)


@pytest.mark.long
def test_over_tcp_and_back_from_the_run_folder(tmp_path):
    model, owners = whole_models.facility_location()
    assert_matches(peeropt.solve(Problem.from_cvxpy(model, owners), workers=2, out=tmp_path / "run"), model)
    assert_matches(peeropt.Result.load(tmp_path / "run"), model)


@pytest.mark.parametrize("build", awkward_models.MODELS)
def test_the_split_problem_has_the_optimum_of_the_model(build):
    model, owners = build(np.random.default_rng(0))
    problem = through_json(Problem.from_cvxpy(model, owners))
    assert solve_centrally(problem).objective == pytest.approx(least_cost(model), rel=1e-6, abs=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("name", sorted({*ATOMS, *CONSTRAINTS} - {"FiniteSet", "OpRelEntrConeQuad"}))
def test_every_atom_and_cone_across_owners(name):
    entry = (ATOMS | CONSTRAINTS)[name]
    if entry.needs and not hasattr(cp, entry.needs):
        pytest.skip("needs a newer CVXPY")
    x, top = cp.Variable(len(entry.inside)), cp.Variable()
    built = entry.build(x)
    cost, constraints = (built if built.is_convex() else -built, []) if name in ATOMS else (0, built)
    whole = cost + cp.sum_squares(x - np.array(entry.inside if name in ATOMS else entry.outside))
    model = cp.Problem(cp.Minimize(whole), constraints)
    others = [variable for variable in model.variables() if variable.id != x.id]
    owners = {"a": [x[0], *others, *(constraints or [cost])], "b": x[1:]}
    best = cp.Problem(cp.Minimize(top), [whole <= top, *constraints]).solve(cp.CLARABEL)
    assert solve_centrally(Problem.from_cvxpy(model, owners)).objective == pytest.approx(best, rel=1e-5, abs=1e-5)


def test_prices_are_the_duals_of_the_constraints():
    x, y = cp.Variable(2), cp.Variable(2)
    constraints = [x >= -9, x + y == [1, 2], x[0] >= y[1] + 1, cp.norm(cp.hstack([x[1], y[0]])) <= 2]
    model = cp.Problem(cp.Minimize(cp.sum_squares(x - [0, 5]) + cp.sum_squares(y - 3)), constraints)
    problem = Problem.from_cvxpy(model, {"a": x, "b": y})
    model.solve(cp.CLARABEL)
    duals = np.concatenate([np.ravel(constraint.dual_value) for constraint in constraints[1:]])
    assert np.abs(duals).min() > 0.1
    names = ["constraint1[0]", "constraint1[1]", "constraint2", "constraint3"]
    prices = dict(zip(problem.row_names, peeropt.solve(problem, runtime="sim").price, strict=True))
    assert prices == pytest.approx(dict(zip(names, duals, strict=True)), rel=1e-3)


@pytest.mark.skipif(not hasattr(cp.Constraint, "set_label"), reason="older CVXPY")
def test_a_label_names_the_rows():
    X = cp.Variable((2, 2, 1))
    model = cp.Problem(cp.Minimize(cp.sum_squares(X)), [(X[0] + X[1] == 1).set_label("demand")])
    assert Problem.from_cvxpy(model, {"a": X[0], "b": X[1]}).row_names == ["demand[0,0]", "demand[1,0]"]


def test_a_maximum_is_reported_as_a_cost_with_a_note():
    x = cp.Variable(2)
    model = cp.Problem(cp.Maximize(10 - cp.sum_squares(x)), [cp.sum(x) == 2])
    result = peeropt.solve(Problem.from_cvxpy(model, {"a": x[0], "b": x[1]}), runtime="sim")
    assert result.objective == pytest.approx(-8, rel=1e-5)
    assert -8.001 <= result.certificate["lower_bound"] <= -8
    assert any("maximises" in note for note in result.notes)


def own_costs(model, owners, x):
    problem = Problem.from_cvxpy(model, owners)
    assert problem.form == "consensus"
    return [LocalProblem(problem, index).value(np.array(x, dtype=float)) for index in range(len(owners))]


def test_shared_terms_are_dealt_out_in_order_unless_they_are_listed():
    w, points = cp.Variable(2), np.array([[1.0, 0], [2, 0], [3, 0], [4, 0]])
    terms, both = [cp.sum_squares(w - point) for point in points], {"a": [w], "b": [w]}
    model = cp.Problem(cp.Minimize(sum(terms) + 100 * cp.sum_squares(w)))
    assert own_costs(model, both, [0, 0]) == pytest.approx([1 + 4, 9 + 16])
    assert own_costs(model, both, [0, 1]) == pytest.approx([7 + 50, 27 + 50])
    listed = {"a": [w, terms[0], terms[3]], "b": [w, terms[1], terms[2]]}
    assert own_costs(model, listed, [0, 0]) == pytest.approx([1 + 16, 4 + 9])
    stacked = cp.Problem(cp.Minimize(cp.sum_squares(points @ w)))
    assert own_costs(stacked, both, [1, 0]) == pytest.approx([1 + 4, 9 + 16])


def test_shared_constraints_are_dealt_out_or_given_to_all():
    w = cp.Variable(2, nonneg=True)
    model = cp.Problem(cp.Minimize(cp.sum(w)), [w <= 7, w @ [1, 2] >= 3, w @ [4, 5] >= 6])
    agents = Problem.from_cvxpy(model, {"a": w, "b": w}).agents
    assert [(agent.lower.tolist(), agent.upper.tolist()) for agent in agents] == [([0, 0], [7, 7])] * 2
    assert [[row.b.tolist() for row in agent.constraints] for agent in agents] == [[[3]], [[6]]]


def test_an_agent_has_none_of_the_data_of_another():
    x = cp.Variable((2, 2))
    cost = cp.sum_squares(x - [[1, 1], [1, 1]]) + cp.norm1(cp.multiply(np.array([[1, 1], [7777, 1]]), x))
    model = cp.Problem(cp.Minimize(cost), [x[1] <= 8888, cp.sum_squares(x[0]) + 9999 * cp.exp(x[1, 0]) <= 5])
    problem = Problem.from_cvxpy(model, {"a": x[0], "b": x[1]})
    texts = [json.dumps(problem.subset([index]).to_dict()) for index in range(2)]
    assert [set(re.findall("7777|8888|9999", text)) for text in texts] == [set(), {"7777", "8888", "9999"}]


def test_variables_of_one_name_and_owners_with_no_coupling():
    p, q, r = (cp.Variable(name="p") for _ in range(3))
    model = cp.Problem(cp.Minimize((p - 1) ** 2 + (q - 2) ** 2 + (r - 3) ** 2))
    for constraints, expected in (([], [1, 2, 3]), ([p + q == 5], [2, 3, 3])):
        problem = Problem.from_cvxpy(cp.Problem(model.objective, constraints), {"a": p, "b": q, "c": r})
        values = peeropt.solve(problem, runtime="sim").values
        assert values == pytest.approx(dict(zip(["a.p", "b.p", "c.p"], expected, strict=True)), abs=1e-4)


X, Y = cp.Variable(2, name="x"), cp.Variable(2, name="y")
SUM, OWN, BOTH = cp.sum_squares(X) + cp.sum_squares(Y), X >= 1, {"a": X, "b": Y}


@pytest.mark.parametrize(
    ("cost", "constraints", "owners", "cause"),
    [
        (cp.norm(cp.hstack([X, Y])), [], BOTH, r"`Pnorm.*Hstack\(x, y\).*` cannot be split.* 'a', 'b' side by side"),
        (SUM, [cp.SOC(X[0], Y)], BOTH, r"`SOC\(.*x\[0\].*y\)` cannot be split"),
        (cp.log_sum_exp(cp.hstack([X, Y] * 40)), [], BOTH, r"^`log_sum_exp.{,109}` cannot be split"),
        (SUM + X @ Y, [], BOTH, "the objective is not convex.*`x @ y`"),
        (SUM, [OWN, cp.norm(X + Y) >= 1], BOTH, r"constraints\[1\] is not convex.*x \+ y"),
        (SUM, [np.inf <= X + Y], BOTH, r"`.*<= x \+ y` holds NaN or an infinity"),
        (SUM * cp.Parameter(nonneg=True, name="g"), [], BOTH, "parameter g has no value"),
        (SUM + cp.Variable(boolean=True), [], BOTH, "boolean"),
        (SUM, [], {"a": X}, "the variable y has no owner"),
        (SUM, [], {"a": X, "b": Y[0]}, r"y\[1\] has no owner"),
        (SUM, [], BOTH | {"c": []}, r"owners\['c'\] has no variable"),
        (SUM, [], BOTH | {"c": cp.Variable(name="z")}, "variable z, which the model does not use"),
        (SUM, [], BOTH | {"c": 2 * X}, "not a variable, a slice of one, or a term"),
        (SUM, [], {"a": ["x"], "b": Y}, r"owners\['a'\] has 'x'; list CVXPY variables"),
        (SUM, [OWN], {"a": [X, OWN], "b": [Y, OWN]}, "both have"),
        (SUM, [OWN], {"a": X, "b": [Y, OWN]}, "but not its variables"),
        (SUM, [], [X, Y], "owners must map"),
        (SUM, [], {"a": X, 2: Y}, "name must be text"),
        (1, [], {"a": []}, "no variables"),
    ],
)
def test_refusals(cost, constraints, owners, cause):
    with pytest.raises(InputError, match=cause):
        Problem.from_cvxpy(cp.Problem(cp.Minimize(cost), constraints), owners)


def test_the_batteries_example_is_its_central_model():
    model, owners = runpy.run_path(str(ROOT / "examples/batteries/model.py"))["central"]()
    assert solve_centrally(Problem.from_cvxpy(model, owners)).objective == pytest.approx(least_cost(model), rel=1e-6)
