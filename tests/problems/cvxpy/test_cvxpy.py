"""Agents stated in CVXPY, against CVXPY's own evaluation and solve of the same model."""

import json
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

from peeropt.base.errors import InputError
from peeropt.problems.central.solve import solve_centrally
from peeropt.problems.local.problem import LocalProblem
from peeropt.problems.model.problem import Agent, Problem
from peeropt.problems.parts.cones import LINEAR_CONES
from support.problems import cvxpy_problem

A, B = np.random.default_rng(0).normal(size=(5, 4)), np.arange(5.0) / 4
OTHER = cp.Variable()
MODELS = {
    "squares": lambda x: (cp.sum_squares(A @ x - B) + 3, [x >= 0.1, cp.sum(x) == 1]),
    "quad_form": lambda x: (cp.quad_form(x, A.T @ A) - cp.sum(x), [x <= [0.1, np.inf, 1, 1]]),
    "lasso": lambda x: (cp.sum_squares(A @ x - B) + cp.norm1(x), [cp.norm_inf(x) <= 0.3]),
    "norm": lambda x: (cp.norm(A @ x - B), [cp.norm(x) <= 0.4]),
    "huber": lambda x: (cp.sum(cp.huber(A @ x - 3 * B)), []),
    "entropy": lambda x: (cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) <= 1]),
    "log": lambda x: (-cp.sum(cp.log(x)), [cp.log_sum_exp(x) <= 2]),
    "logistic": lambda x: (cp.sum(cp.logistic(A @ x)), []),
    "power": lambda x: (-OTHER, [cp.PowCone3D(x[0], x[1], OTHER, 0.3), x <= 2]),
    "geo_mean": lambda x: (-cp.geo_mean(x), [cp.sum(x) <= 2]),
    "eigenvalue": lambda x: (cp.lambda_max(cp.bmat([[x[0], x[1]], [x[1], x[2]]])) - x[3], [x >= -1]),
    "psd": lambda x: (cp.sum(x), [cp.bmat([[x[0], x[1], 1], [x[1], x[2], x[3]], [1, x[3], 2]]) >> 0]),
}


def through_json(agent):
    data = json.dumps(Problem("consensus", [agent]).to_dict(), allow_nan=False)
    return Problem.from_dict(json.loads(data))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", MODELS)
def test_prox_value_and_central_solve_match_cvxpy(name):
    x = cp.Variable(4)
    objective, constraints = MODELS[name](x)
    local = LocalProblem(through_json(Agent.from_cvxpy("a", x, objective, constraints)), 0)
    cost = -objective.expr if isinstance(objective, cp.Maximize) else objective
    # On a curved cone, x has half the digits of the cost.
    cones = {cone.kind for term in local.objective.conic for cone in term.cones}
    in_x = 1e-7 if cones.union(each.cone for each in local.constraints) <= set(LINEAR_CONES) else 1e-5
    for v in np.random.default_rng(1).normal(size=(3, 4)):
        whole = cost + cp.sum_squares(x - v)
        best = cp.Problem(cp.Minimize(whole), constraints).solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
        found = local.prox(v, 0.5)
        assert found == pytest.approx(x.value, abs=1e-4)
        assert local.value(found) + (found - v) @ (found - v) == pytest.approx(best, abs=1e-7)
        assert local.violation(found) <= 1e-8
        for r in (1e-8, 1e-3, 1e3):
            assert local.prox(found + r * 2 * (v - found), r) == pytest.approx(found, abs=in_x)
    central = solve_centrally(through_json(Agent.from_cvxpy("a", x, whole, constraints)))
    assert central.objective == pytest.approx(best, abs=1e-7)


def test_outside_its_constraints_an_agent_has_a_value_and_a_violation():
    x, point = cp.Variable(2), np.array([3.0, 4.0])
    local = LocalProblem(through_json(Agent.from_cvxpy("a", x, cp.norm(x), [cp.norm1(x) <= 1])), 0)
    assert local.value(point) == pytest.approx(5, rel=1e-11)
    assert local.subgradient(point) == pytest.approx([0.6, 0.8], rel=1e-10)
    assert local.project(point) == pytest.approx([0, 1], abs=1e-8)
    assert local.violation(point) > 0.5
    assert -4.001 <= local.lowest(point, 50.0) <= -4
    assert LocalProblem(through_json(Agent.from_cvxpy("a", x, -cp.sum(cp.log(x)))), 0).value(-point) == np.inf


def test_a_quadratic_model_becomes_plain_terms_and_bounds():
    x = cp.Variable(4, nonneg=True)
    agent = Agent.from_cvxpy("a", x, cp.sum_squares(A @ x - B) / 2, [x <= 2])
    assert [term.kind for term in agent.cost] == ["quadratic"]
    assert np.allclose(agent.cost[0].P, A.T @ A)
    assert (agent.lower.tolist(), agent.upper.tolist(), agent.constraints) == ([0] * 4, [2] * 4, ())


def test_a_matrix_variable_is_read_row_by_row():
    X, target = cp.Variable((2, 3)), np.arange(6.0).reshape(2, 3)
    local = LocalProblem(through_json(Agent.from_cvxpy("a", X, cp.sum_squares(X - target))), 0)
    assert local.minimize(np.zeros(6)) == pytest.approx(np.arange(6))
    S = cp.Variable((2, 2), PSD=True)
    local = LocalProblem(through_json(Agent.from_cvxpy("a", S, 0)), 0)
    assert local.project(np.array([1.0, 3, 1, 1])) == pytest.approx([1.5] * 4, rel=1e-10)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("private", [False, True])
@pytest.mark.parametrize(
    "attributes",
    [
        *({key: True} for key in ("nonneg", "nonpos", "pos", "neg", "symmetric", "diag", "PSD", "NSD")),
        {"bounds": [-0.2, 0.3]},
        {"bounds": [np.where(np.eye(3, k=1), 0.5, -np.inf), None]},
        {"sparsity": ([0, 1, 2], [1, 1, 0])},
    ],
    ids=lambda attributes: next(iter(attributes)),
)
def test_a_variable_keeps_to_its_attributes(attributes, private):
    target, X = np.random.default_rng(2).normal(size=(3, 3)), cp.Variable((3, 3), **attributes)
    if private:
        x = cp.Variable((3, 3))
        agent = Agent.from_cvxpy("a", x, cp.sum(cp.abs(X)) / 10, [x == X])
    else:
        agent = Agent.from_cvxpy("a", X, cp.sum(cp.abs(X)) / 10)
    best = cp.Problem(cp.Minimize(cp.sum(cp.abs(X)) / 10 + cp.sum_squares(X - target))).solve(cp.CLARABEL)
    local = LocalProblem(through_json(agent), 0)
    found = local.prox(target.ravel(), 0.5)
    assert local.value(found) + np.sum((found - target.ravel()) ** 2) == pytest.approx(best, abs=1e-6)
    assert local.violation(found) <= 1e-9 < local.violation(target.ravel())


@pytest.mark.parametrize("axis", [0, 1])
def test_many_power_cones_of_many_entries(axis):
    shares = np.array([[0.1, 0.4], [0.2, 0.3], [0.3, 0.2], [0.4, 0.1]])
    W, z, point = cp.Variable((4, 2)), cp.Variable(2), np.arange(1.0, 9).reshape(4, 2)
    cone = cp.PowConeND(W.T, z, shares.T, axis=1) if axis else cp.PowConeND(W, z, shares)
    local = LocalProblem(through_json(Agent.from_cvxpy("a", W, -z @ [1, 2], [cone])), 0)
    assert local.value(point.ravel()) == pytest.approx(-np.prod(point**shares, axis=0) @ [1, 2], rel=1e-10)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda x: (x, cp.sum(cp.sqrt(x))), "objective is not convex"),
        (lambda x: (x, 0, [cp.norm(x) >= 1]), r"constraints\[0\] is not convex"),
        (lambda x: (x, cp.square(x)), "scalar"),
        (lambda x: (x, cp.sum(x) + cp.Variable(integer=True)), "integer"),
        (lambda x: (x, cp.sum(x) * cp.Parameter()), "no value"),
        (lambda x: (x, x @ np.array([1, np.nan])), "NaN"),
        (lambda x: (x, cp.square(OTHER)), "appears in neither"),
        (lambda x: (2 * x, 0), "must be a cvxpy.Variable"),
        (lambda x: (x, cp.sum(x), [cp.FiniteSet(x, [0, 1])]), "FiniteSet"),
        (lambda x: (x, cp.transforms.indicator([cp.FiniteSet(x, [0, 1])])), "FiniteSet"),
        (lambda x: (x, cp.sum(x) + cp.abs(cp.Variable(imag=True))), "variable .* is complex"),
        (lambda x: (cp.Variable((2, 2), hermitian=True), 0), "variable .* is complex"),
        (lambda x: (x, cp.norm(x - 1j)), "a constant is complex"),
        (lambda x: (x, cp.norm(x - cp.Parameter(complex=True, value=1j))), "parameter .* is complex"),
        (lambda x: (cp.Variable(2, boolean=True), 0), "boolean"),
        (lambda x: (cp.Variable(2, boolean=[(0,)]), 0), "boolean"),
        (lambda x: (cp.Variable((2, 2), integer=[(0,), (1,)]), 0), "integer"),
        (lambda x: (x, cp.transforms.indicator([x <= cp.Variable(integer=True)])), "integer"),
        (lambda x: (x, 0, [cp.quad_form(x, np.diag([1, -1]), assume_PSD=True) <= 1]), "not convex"),
    ],
)
def test_refusals(model, cause):
    with pytest.raises(InputError, match=f"agent 'a': .*{cause}"):
        Agent.from_cvxpy("a", *model(cp.Variable(2)))


def test_a_worker_needs_no_cvxpy():
    script = """
import json, sys, numpy as np
from peeropt.problems.local.problem import LocalProblem, Problem
local = LocalProblem(Problem.from_dict(json.load(sys.stdin)), 2)
print(json.dumps([local.value(local.prox_price(np.ones(2), 1.0)[0]), "cvxpy" in sys.modules]))
"""
    problem = cvxpy_problem()
    output = subprocess.check_output([sys.executable, "-c", script], input=json.dumps(problem.to_dict()), text=True)
    local = LocalProblem(problem, 2)
    assert json.loads(output) == [pytest.approx(local.value(local.prox_price(np.ones(2), 1.0)[0]), rel=1e-12), False]
