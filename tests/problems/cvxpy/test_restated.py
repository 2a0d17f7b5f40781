"""Models that are restated before they are split, against CVXPY's own solve."""

import json
import re

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import peeropt
from peeropt import InputError, Problem
from peeropt.problems.cvxpy.whole.factors import factor_of
from support import split_kinds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning", "ignore::RuntimeWarning")
QUICK = {"full_covariance", "power_cones_with_own_exponents", "indicators", "power_control"}


def cases(models):
    return [pytest.param(each, marks=[] if each.__name__ in QUICK else pytest.mark.long) for each in models]


def run(model, owners):
    stored = json.loads(json.dumps(Problem.from_cvxpy(model, owners).to_dict(), allow_nan=False))
    result = peeropt.solve(Problem.from_dict(stored), runtime="sim", max_rounds=400)
    assert result.status == "converged" and set(result.values) == {each.name() for each in model.variables()}
    return result


def assert_is_optimal(model, result, best):
    for variable in model.variables():
        variable.save_value(result.values[variable.name()])
    assert model.objective.value == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("build", cases(split_kinds.MODELS))
def test_a_run_matches_cvxpy(build):
    model, owners = build(np.random.default_rng(0))
    result, best = run(model, owners), model.solve(cp.CLARABEL)
    assert result.objective == pytest.approx(-best if isinstance(model.objective, cp.Maximize) else best, rel=1e-5)
    assert_is_optimal(model, result, best)


@pytest.mark.parametrize("build", cases(split_kinds.GEOMETRIC))
def test_a_geometric_program_matches_cvxpy(build):
    model, owners = build(np.random.default_rng(0))
    result, best = run(model, owners), model.solve(cp.CLARABEL, gp=True)
    maximises = isinstance(model.objective, cp.Maximize)
    assert (np.exp(-result.objective) if maximises else result.objective) == pytest.approx(best, rel=1e-5)
    assert_is_optimal(model, result, best)
    assert all(np.all(each.args[0].value <= (1 + 1e-5) * each.args[1].value) for each in model.constraints)
    assert any("logarithms" in note for note in result.notes)
    assert any("exp(-cost)" in note for note in result.notes) == maximises


@pytest.mark.long
@pytest.mark.parametrize("build", [split_kinds.power_control, split_kinds.full_covariance])
def test_with_owners_by_number(build):
    model = build(np.random.default_rng(0))[0]
    assert_is_optimal(model, run(model, 2), model.solve(cp.CLARABEL, gp=not model.is_dcp()))


@pytest.mark.skipif(not hasattr(cp, "GeoMean"), reason="older CVXPY")
@pytest.mark.long
def test_atoms_along_axes_that_only_a_newer_cvxpy_has():
    x, y, rng = cp.Variable((3, 2, 2), bounds=[0.1, 9]), cp.Variable(), np.random.default_rng(0)
    lines = [cp.max(x, axis=(1, 2)), cp.sum_largest(x[:, 0], 1, axis=1), cp.quad_over_lin(x[:, 1], y, axis=1)]
    lines += [cp.log_sum_exp(x, axis=2), -cp.geo_mean(x[:, :, 0], [1, 2], axis=1)]
    model = cp.Problem(
        cp.Minimize(sum(map(cp.sum, lines)) + y + split_kinds.near(x, rng, 1, 3)), [cp.sum(x) == 9, x >> 0]
    )
    owners = {"a": [x[:2], y], "b": [x[2], y]}
    assert not any(name.startswith("helper") for name in Problem.from_cvxpy(model, owners).row_names)
    assert_is_optimal(model, run(model, owners), model.solve(cp.CLARABEL))


@pytest.mark.skipif(not hasattr(cp, "GeoMean"), reason="older CVXPY")
def test_the_bounds_of_a_geometric_program_s_variables():
    x = cp.Variable(2, pos=True, bounds=[np.array([0, 3]), 5])
    result = run(cp.Problem(cp.Minimize(x[1] / x[0])), split_kinds.by_row(2, x))
    assert result.values[x.name()] == pytest.approx([5, 3], rel=1e-5)


def test_a_factor_is_announced_and_a_form_of_one_owner_is_left_whole():
    model, owners = split_kinds.full_covariance(np.random.default_rng(0))
    assert any("can show them" in note for note in Problem.from_cvxpy(model, owners).notes)
    x, P = cp.Variable((2, 2)), np.array([[2, 1], [1, 2]])
    apart = cp.Problem(cp.Minimize(cp.quad_form(x[0] - 1, P) + cp.quad_form(x[1], P)), [cp.sum(x) == 1])
    problem = Problem.from_cvxpy(apart, split_kinds.by_row(2, x))
    assert not problem.notes and problem.row_names == ["constraint0"]


def test_a_sparse_form_shares_rows_only_where_owners_meet():
    x = cp.Variable(3000)
    model = cp.Problem(cp.Minimize(cp.quad_form(x, split_kinds.chain(3000), True)), [x[0] == 1])
    assert Problem.from_cvxpy(model, split_kinds.in_runs(3, x)).rows <= 4


@pytest.mark.parametrize("noise", [0, 1e-9])
@pytest.mark.parametrize("density", [0.01, 1])
def test_a_factor_of_a_singular_matrix(density, noise):
    rng = np.random.default_rng(0)
    G = sparse.random_array((40, 120), density=density, rng=rng) @ sparse.diags_array(np.logspace(-3, 3, 120))
    P = (G.T @ G).toarray() * (1 - noise * np.eye(120))
    F = factor_of(sparse.csr_array(P), np.arange(120) // 40 + 1).toarray()
    assert (np.abs(F.T @ F - P) <= 1e-8 * np.sqrt(np.outer(P.diagonal(), P.diagonal()))).all() and len(F) <= 40


def test_rows_of_a_cone_and_of_an_indicator_stay_with_their_owner():
    x = cp.Variable((2, 3))
    limits = [cp.PowCone3D(x[:, 0], x[:, 1], x[:, 2], [0.1111, 0.7777]), cp.sum(x) == 1]
    model = cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.transforms.indicator([x[1] <= 8888])), limits)
    problem = Problem.from_cvxpy(model, split_kinds.by_row(2, x))
    texts = [json.dumps(problem.subset([index]).to_dict()) for index in range(2)]
    assert [set(re.findall("1111|7777|8888", text)) for text in texts] == [{"1111"}, {"7777", "8888"}]
    assert problem.row_names == ["constraint1"]


@pytest.mark.long
def test_a_geometric_program_without_an_answer():
    x, y = cp.Variable(pos=True), cp.Variable(pos=True)
    for limits, status in (([x * y <= 1], "unbounded"), ([x + y <= 1, x * y >= 1], "infeasible")):
        problem = Problem.from_cvxpy(cp.Problem(cp.Maximize(x * y**2), limits), {"a": x, "b": y})
        assert peeropt.solve(problem, runtime="sim", max_rounds=1000).status == status


def test_a_geometric_program_is_checked_in_the_user_s_terms():
    x, y = cp.Variable(pos=True, name="x"), cp.Variable(pos=True, name="y")
    with pytest.raises(InputError, match="the variable y has no owner"):
        Problem.from_cvxpy(cp.Problem(cp.Minimize(x / y + y / x)), {"a": x})
    with pytest.raises(InputError, match="parameter g has no value"):
        Problem.from_cvxpy(cp.Problem(cp.Minimize(x * y / cp.Parameter(pos=True, name="g"))), {"a": x, "b": y})
