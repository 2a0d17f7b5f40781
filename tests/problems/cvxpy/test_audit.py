"""What is compiled is held against CVXPY's own values, and atoms that CVXPY copies wrongly are restated."""

import cvxpy as cp
import numpy as np
import pytest

from peeropt import Agent, InputError, Problem, Session, solve
from peeropt.problems.cvxpy import audit, cache
from peeropt.problems.cvxpy.whole import share
from support.runs import assert_right

CENTRE, RADII = np.array([[3.0, 1], [2, -4], [0, 5]]), np.array([[0.2], [1], [2]])
DIFFERS = "something else than its own value"


@pytest.mark.parametrize("in_session", [False, True])
def test_an_atom_keeps_its_dimensions(in_session):
    X, centre = cp.Variable((3, 2)), cp.Parameter((3, 2), value=CENTRE)
    near = cp.norm_inf(X - centre, axis=1, keepdims=True) <= RADII
    problem = Problem("consensus", [Agent.from_cvxpy(name, X, cp.sum_squares(X), [near]) for name in "ab"])
    if not in_session:
        assert_right(solve(problem, runtime="sim"), 54.96)
        return
    with Session(problem, runtime="sim") as session:
        centre.value = 2 * CENTRE
        assert_right(session.solve(), 2 * np.square(np.maximum(np.abs(2 * CENTRE) - RADII, 0)).sum())


@pytest.mark.parametrize("atom", [cp.norm1, cp.norm_inf])
def test_an_atom_of_parameters_keeps_its_dimensions_in_a_whole_model(atom):
    X, centre = cp.Variable((3, 1), nonneg=True), cp.Parameter((3, 2), value=CENTRE)
    floor = atom(centre, axis=1, keepdims=True)
    problem = Problem.from_cvxpy(cp.Problem(cp.Minimize(cp.sum_squares(X)), [floor <= X]), {"a": X[:1], "b": X[1:]})
    assert_right(solve(problem, runtime="sim"), np.square(floor.value).sum())


def built(how, cost, limit=lambda x: cp.sum(x)):
    x = cp.Variable(3)
    model = cp.Problem(cp.Minimize(cp.sum(cost(x))), [limit(x) <= 9])
    return Agent.from_cvxpy("a", x, model) if how == "agent" else Problem.from_cvxpy(model, {"a": [x]})


@pytest.mark.parametrize("how", ["agent", "whole"])
@pytest.mark.parametrize("role", ["cost", "constraint"])
@pytest.mark.parametrize(
    "atom", [cp.max, cp.exp, cp.logistic, lambda x: cp.norm2(cp.exp(x)), cp.log_sum_exp, lambda x: x / 2]
)
def test_an_atom_that_compiles_to_another_function_is_refused(monkeypatch, atom, role, how):
    parts = (atom,) if role == "cost" else (cp.square, atom)
    built(how, *parts)
    kind = type(atom(cp.Variable(3)))
    numeric = kind.numeric
    monkeypatch.setattr(kind, "numeric", lambda node, values: 1.01 * numeric(node, values))
    with pytest.raises(InputError, match=DIFFERS):
        built(how, *parts)


def test_a_copy_that_loses_an_atoms_data_is_refused(monkeypatch):
    monkeypatch.setattr(type(cp.huber(cp.Variable())), "get_data", lambda node: [1.0])
    with pytest.raises(InputError, match=DIFFERS):
        built("whole", lambda x: cp.huber(x, 0.1))


def test_an_update_that_keeps_old_numbers_is_refused(monkeypatch):
    x, top = cp.Variable(2), cp.Parameter(value=1.0)
    agents = [Agent.from_cvxpy(name, x, cp.sum(-x), [cp.norm(x) <= top]) for name in "ab"]
    with Session(Problem("consensus", agents), runtime="sim") as session:
        monkeypatch.setattr(cache, "_entries", lambda value: np.ones_like(value))
        top.value = 2.0
        with pytest.raises(InputError, match=DIFFERS):
            session.solve()


@pytest.mark.parametrize("atom", [cp.abs, cp.pos, cp.square, cp.exp, cp.norm2, cp.norm_inf, lambda x: -cp.log(x)])
def test_common_atoms_are_checked_without_a_solver(monkeypatch, atom):
    monkeypatch.setattr(audit._Form, "solved", lambda *_: pytest.fail("a solver was asked"))
    assert built("agent", atom, atom).size == 3


@pytest.mark.filterwarnings("ignore:Power atom")
@pytest.mark.parametrize("how", ["agent", "whole"])
@pytest.mark.parametrize(
    "cost",
    [
        lambda x: cp.abs((x + 1e13) - 1e13),
        lambda x: cp.power(x, 3),
        lambda x: cp.power(x, np.pi),
        lambda x: cp.inv_pos(x - 5),
        lambda x: cp.huber(1e6 * x) + 1e-6 * cp.logistic(x),
    ],
)
def test_rounding_domains_and_approximations_are_no_difference(cost, how):
    assert built(how, cost)


def test_the_users_values_are_left_alone():
    x = cp.Variable(2, value=[7.0, 8.0])
    Problem.from_cvxpy(cp.Problem(cp.Minimize(cp.norm(x))), {"a": [x]})
    assert x.value.tolist() == [7, 8]


@pytest.mark.parametrize("seed", range(16))
def test_a_share_with_common_atoms_is_written_down_as_cvxpy_would_compile_it(monkeypatch, seed):
    random = np.random.default_rng(seed)
    x, y, A = cp.Variable(4, name="x", nonneg=True), cp.Variable(3, name="y"), random.normal(size=(2, 4))
    cost = cp.sum_squares(A @ x - 1) + random.random(3) @ cp.square(y - 2) + (seed % 2) * (cp.sum(x) + y[0]) + 3
    cost += (seed // 2 % 2) * (cp.norm1(A @ x + 2) + 3 * cp.sum(cp.maximum(y, 1 - 2 * y, 0.1)) + cp.pos(x[3] - 1))
    rows = [A @ x == y[:2], x[0] == 2 * x[1], y[2] == 1, cp.sum(x) <= 5, x <= np.array([np.inf, 4, 4, 4])]
    if seed & 4:
        cost += 2 * cp.norm(A @ x - 3) + cp.norm(y) - random.random(3) @ cp.minimum(2 * y, 1 - y[0], 5)
        cost += random.random(2) @ cp.norm(cp.reshape(x, (2, 2), order="C") - A[:, :2], axis=seed % 2)
    if seed & 8:
        rows += [cp.abs(y - 1) <= 7, cp.norm1(A @ x) + cp.norm(x[1:] + 1) <= 90 + x[0], cp.minimum(y, -y) >= -8]
    model, owners = cp.Problem(cp.Minimize(cost), rows), {"a": [x], "b": [y]}
    with monkeypatch.context() as patch:
        patch.setattr(share, "canonical", lambda *_: pytest.fail("CVXPY compiled a share"))
        direct = Problem.from_cvxpy(model, owners)
    monkeypatch.setattr(share.Restater, "_direct", lambda _: None)
    assert direct.to_dict() == Problem.from_cvxpy(model, owners).to_dict()
