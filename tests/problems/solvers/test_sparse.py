"""Large sparse agents, from the matrices that users give to the status of a run."""

import json
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from peeropt import (
    L1,
    Agent,
    Constraint,
    Coupling,
    InputError,
    LeastSquares,
    Linear,
    Logistic,
    LogUtility,
    PiecewiseLinear,
    Problem,
    Quadratic,
    solve,
)
from peeropt.problems.local.problem import LocalProblem, is_solved_sparsely
from peeropt.problems.solvers.face import Faces
from support.runs import both_methods

SIZE = 150
long = pytest.mark.long


def differences(size):
    return sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size), format="csr")


def scattered(rng, rows, size):
    return sparse.random_array((rows, size), density=3 / size, rng=rng, data_sampler=rng.standard_normal)


def chain(name, seed, size, kind="quadratic"):
    """An agent with ramp limits, and the same in CVXPY: its cost, its constraints and its part of the two rows."""
    rng, x, D = np.random.default_rng(seed), cp.Variable(size), differences(size)
    A, b, weights = scattered(rng, size, size), rng.normal(size=size), rng.uniform(0, 1, size)
    cost, expression = {
        "quadratic": ([Quadratic(D.T @ D + sparse.diags_array(weights), b)], None),
        "linear": ([Linear(b)], b @ x),
        "lasso": ([LeastSquares(A, b), L1(weights)], cp.sum_squares(A @ x - b) / 2 + weights @ cp.abs(x)),
        "logistic": ([Logistic(A, np.sign(b))], cp.sum(cp.logistic(-cp.multiply(np.sign(b), A @ x)))),
        "utility": ([LogUtility(weights, 3.0), Linear(b / 4)], b @ x / 4 - weights @ cp.log(x + 3)),
        "pieces": ([PiecewiseLinear(A, b), Quadratic(0.01, 0.0)], cp.max(A @ x + b) + cp.sum_squares(x) / 200),
    }[kind]
    if expression is None:
        expression = (cp.sum_squares(D @ x) + weights @ cp.square(x)) / 2 + b @ x
    ramps = [Constraint(D, 0.5, "nonpositive"), Constraint(D, -0.5, "nonnegative")]
    ends = sparse.csr_array(([1.0, 1.0], ([0, 1], [0, size - 1])), (2, size))
    agent = Agent(name, size, cost, -2.0, 2.0, ramps, Coupling(ends))
    return agent, expression, [cp.abs(x) <= 2, cp.abs(D @ x) <= 0.5], ends @ x


def chains(size, kind="quadratic", total=(3.0, -1.0)):
    agents, costs, constraints, ends = zip(
        *(chain(name, seed, size, kind) for seed, name in enumerate("ab")), strict=True
    )
    model = cp.Problem(cp.Minimize(sum(costs)), [*constraints[0], *constraints[1], sum(ends) == np.array(total)])
    return Problem("coupled", agents, total=total), model


def assert_solved(problem, model, **options):
    result, optimum = solve(problem, **{"runtime": "sim", "max_rounds": 3000} | options), model.solve(cp.CLARABEL)
    assert result.status == "converged", result.message
    assert result.objective == pytest.approx(optimum, rel=1e-4)
    assert result.certificate["lower_bound"] <= optimum + 1e-8 * abs(optimum)
    return result


@both_methods
@pytest.mark.parametrize(
    "kind", ["quadratic", "linear", "lasso", "pieces", *(pytest.param(k, marks=long) for k in ("logistic", "utility"))]
)
def test_every_kind_of_cost_over_sparse_constraints(kind, algorithm):
    problem, model = chains(SIZE, kind)
    assert is_solved_sparsely(LocalProblem(problem, 0))
    result = assert_solved(problem, model, algorithm=algorithm, check=True)
    assert result.check["objective"] == pytest.approx(model.value, rel=1e-6)


def test_many_variables_under_a_few_sparse_rows():
    """Each row adds up a tenth of x, so the least ‖x‖² deals each total out evenly."""
    sums, totals = sparse.kron(sparse.eye_array(10), np.ones((1, 200))), np.arange(10.0)
    agents = [Agent(name, 2000, [Quadratic(1.0, 0.0)], coupling=Coupling(sums)) for name in "ab"]
    result = solve(Problem("coupled", agents, total=totals), runtime="sim")
    assert result.status == "converged"
    assert result.x["a"] == pytest.approx(np.repeat(totals / 400, 200), abs=1e-5)


def test_few_variables_in_many_coupling_rows_take_no_dense_solve(monkeypatch):
    monkeypatch.delattr("daqp.solve")
    A, v = np.random.default_rng(0).normal(size=(600, 3)), np.cos(np.arange(600))
    local = LocalProblem(Problem("coupled", [Agent("a", 3, [Quadratic(1.0, 0.0)], coupling=Coupling(A))]), 0)
    x = np.linalg.solve(np.eye(3) + 2 * A.T @ A, -v @ A)
    assert local.prox_price(v, 2.0)[1] == pytest.approx(v + 2 * A @ x, abs=1e-8)


def test_matrices_stay_sparse_in_the_file_and_over_tcp():
    problem, model = chains(400)
    text = json.dumps(problem.to_dict())
    read = Problem.from_dict(json.loads(text))
    assert len(text) < 400 * 400 and sparse.issparse(read.agents[0].cost[0].P)
    over_tcp = assert_solved(read, model, runtime="tcp", workers=2)
    np.testing.assert_array_equal(over_tcp.x["a"], solve(problem, runtime="sim").x["a"])


def test_a_solve_does_not_depend_on_those_before_it():
    problem, rng = chains(SIZE, "linear")[0], np.random.default_rng(0)
    used = LocalProblem(problem, 0)
    for scale in (1.0, 1.0, 1e4, 1.0, 1e-3, 1.0):
        v, r = scale * rng.normal(size=2), rng.choice([1.0, 7.0])
        for after_others, first in zip(used.prox_price(v, r), LocalProblem(problem, 0).prox_price(v, r), strict=True):
            np.testing.assert_array_equal(after_others, first)


@pytest.mark.parametrize("seed", range(3))
def test_any_units_and_origin(seed):
    rng, (plain, model), agents = np.random.default_rng(seed), chains(SIZE), []
    for agent in plain.agents:
        # y = origin + x/units
        units = sparse.diags_array(10 ** rng.uniform(-5, 5, SIZE))
        origin, (term,) = 1e3 * rng.normal(size=SIZE) / units.diagonal(), agent.cost
        P, q = units @ term.P @ units, units @ term.q
        cost = [Quadratic(P, q - P @ origin, origin @ (P @ origin) / 2 - q @ origin)]
        rows = sparse.diags_array(10 ** rng.uniform(-5, 5, SIZE - 1))
        limits = [
            Constraint(rows @ each.A @ units, rows @ (each.b + each.A @ units @ origin), each.cone)
            for each in agent.constraints
        ]
        A, box = agent.coupling.A @ units, 2 / units.diagonal()
        agents.append(Agent(agent.name, SIZE, cost, origin - box, origin + box, limits, Coupling(A, A @ origin)))
    assert_solved(Problem("coupled", agents, total=plain.total), model)


@long
@both_methods
def test_infeasible_and_unbounded(algorithm):
    run = {"runtime": "sim", "algorithm": algorithm}
    assert solve(chains(SIZE, total=(5.0, 0.0))[0], **run).status == "infeasible"
    rising = [Constraint(differences(500), 1.0, "nonnegative")]
    first = Coupling(np.eye(1, 500))
    boxed = Agent("boxed", 500, [Linear(1.0)], 0.0, 400.0, rising, first)
    assert solve(Problem("coupled", [boxed]), **run).status == "infeasible"
    free = [Agent(name, 500, [Linear(-1.0)], constraints=rising, coupling=first) for name in "ab"]
    assert solve(Problem("coupled", free), max_rounds=3000, **run).status == "unbounded"


@both_methods
@pytest.mark.parametrize(
    "loss",
    [
        lambda errors: cp.sum(cp.pos(1 - errors)),
        pytest.param(lambda errors: cp.sum(cp.huber(errors - 1)), marks=long),
        pytest.param(lambda errors: cp.sum(cp.logistic(-errors)), marks=long),
        pytest.param(lambda errors: cp.norm(errors - 1) + cp.norm1(errors - 1) / 10, marks=long),
    ],
    ids=["hinge", "huber", "logistic", "norms"],
)
def test_a_cvxpy_cost_with_hundreds_of_auxiliary_variables(loss, algorithm):
    rng, w = np.random.default_rng(0), cp.Variable(3)
    costs = [loss((rng.normal(size=(300, 3)) + 0.5) @ w) + cp.sum_squares(w) for _ in range(2)]
    problem = Problem("consensus", [Agent.from_cvxpy(f"site{i}", w, cost) for i, cost in enumerate(costs)])
    assert is_solved_sparsely(LocalProblem(problem, 0))
    assert_solved(problem, cp.Problem(cp.Minimize(sum(costs))), algorithm=algorithm)


@long
def test_another_method_takes_sparse_agents():
    problem, model = chains(SIZE)
    assert_solved(problem, model, algorithm="ddgt")


def meshed_grid(side):
    """The balance of each bus, in the angles and then in the outputs of a generator at every fifth."""
    rng = np.random.default_rng(0)
    step, same = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(side - 1, side)), sparse.eye_array(side)
    lines = sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)]).tocsr()
    lines = lines[np.flatnonzero(rng.random(lines.shape[0]) < 0.7)]
    laplacian = lines.T @ sparse.diags_array(10 ** rng.uniform(-2, 0, lines.shape[0])) @ lines
    return sparse.hstack([laplacian, sparse.eye_array(side**2).tocsc()[:, ::5]]).tocsc()


def test_the_factors_of_a_meshed_grid_with_linear_costs_stay_sparse():
    A = meshed_grid(45)
    rows, size = A.shape
    factors = Faces(sparse.csc_array((size, size)), A, np.ones(rows, bool))._factors(np.ones(size + rows, bool))
    assert factors.L.nnz + factors.U.nnz < 10 * (2 * A.nnz + size + rows)


def test_a_face_is_solved_exactly_though_the_first_guess_of_it_is_wrong():
    """The point of the unit cube nearest v, from one that seems to be held by another side."""
    v, A = np.array([2.0, 0.5, 0.999]), sparse.eye_array(3, format="csr")
    near, y = np.array([0.99, 0.5, 0.9999]), np.array([1e-3, 1e-6, 1e-3])
    x, y, slack = Faces(A, A, np.zeros(3, bool)).minimum(-v, np.ones(3), near, y, 1 - near)
    assert np.array([x, y, slack]) == pytest.approx(np.array([[1, 0.5, 0.999], [1, 0, 0], [0, 0.5, 0.001]]), abs=1e-14)


@long
@both_methods
def test_twenty_thousand_variables_in_memory_that_grows_with_the_nonzeros(algorithm):
    problem, model = chains(20_000)
    tracemalloc.start()
    try:
        LocalProblem(problem, 0).prox_price(np.zeros(2), 1.0)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert_solved(problem, model, algorithm=algorithm)


@pytest.mark.parametrize(
    ("P", "cause"),
    [
        (sparse.diags_array([1.0, 1.9, 1.0], offsets=[-1, 0, 1], shape=(SIZE, SIZE)), "not convex"),
        (sparse.diags_array([3.0, 1.0], offsets=[0, 1], shape=(SIZE, SIZE)), "not symmetric"),
        (sparse.diags_array(np.full(SIZE, np.nan)), "NaN"),
        (sparse.eye_array(SIZE, dtype=complex), "real numbers"),
        (sparse.eye_array(SIZE + 1), "has shape"),
        ({"shape": [SIZE, SIZE], "rows": [SIZE], "columns": [0], "values": [1]}, "rows holds 150"),
        ({"shape": [SIZE, SIZE], "rows": [0.5], "columns": [0], "values": [1]}, "whole numbers"),
        ({"shape": [SIZE, SIZE], "rows": [0, 1], "columns": [0], "values": [1]}, "length 1"),
        ({"shape": [SIZE], "rows": [0], "columns": [0], "values": [1]}, "shape must give"),
        ({"shape": [10**7, 60], "rows": [0], "columns": [0], "values": [1]}, "has shape"),
    ],
)
def test_a_faulty_sparse_matrix_is_refused(P, cause):
    with pytest.raises(InputError, match=f"agent 'a'.*{cause}"):
        Agent("a", SIZE, [Quadratic(P, 0.0)])
