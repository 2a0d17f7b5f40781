"""Losses that CVXPY states through exponential cones are solved by their derivatives, and give CVXPY's own numbers."""

import cvxpy as cp
import numpy as np
import pytest

from peeropt import Agent, Coupling, Problem, solve
from peeropt.problems.local.problem import LocalProblem, solved_conic_cost
from peeropt.problems.solvers.conic_value import ConicValue
from peeropt.problems.solvers.domain import domain_of
from peeropt.verdict.answers.rays import slope_along

RNG = np.random.default_rng(0)
DATA, WEIGHTS, LABELS = RNG.normal(size=(150, 4)), RNG.uniform(0.5, 2, 150), np.eye(3)[RNG.integers(3, size=150)]


def softmax(x):
    scores = DATA @ cp.reshape(x, (4, 3), order="C")
    return cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(LABELS, scores)) + cp.sum_squares(x)


SMOOTH = {
    "logistic": (4, lambda x: WEIGHTS @ cp.logistic(DATA @ x - 0.3) + 2),
    "logistic with l1": (4, lambda x: cp.sum(cp.logistic(DATA @ x)) / 150 + cp.norm1(x) / 20),
    "logistic with a weighted l1": (4, lambda x: cp.sum(cp.logistic(DATA @ x)) + cp.abs(-3 * x[1:]) @ [1, 2, 9]),
    "softmax": (12, softmax),
    "logarithms": (1, lambda x: cp.sum(-3 * cp.log(2 * x + 1) - cp.log1p(x / 5) + cp.square(x))),
}
LOOKALIKES = {
    "of a norm": (4, lambda x: cp.sum(cp.logistic(cp.abs(DATA @ x) - 1))),
    "inside a maximum": (4, lambda x: cp.max(cp.logistic(DATA @ x)) + cp.sum(cp.logistic(-DATA @ x))),
    "beside differences": (4, lambda x: cp.sum(cp.logistic(DATA @ x)) + cp.tv(x) + cp.abs(x[0] - 1) + cp.pos(x[1])),
    "beside a squared l1": (4, lambda x: cp.sum(cp.logistic(DATA @ x + 1)) + cp.square(cp.norm1(x)) + cp.norm_inf(x)),
    "squared": (4, lambda x: cp.sum(cp.square(cp.logistic(DATA @ x)))),
    "a falling logarithm": (1, lambda x: cp.sum(-cp.log(4 - x) - cp.log(x + 1))),
    "an exponential": (1, lambda x: cp.sum(cp.exp(x) - cp.log(x + 1))),
}


@pytest.mark.parametrize("name", SMOOTH | LOOKALIKES)
def test_a_step_and_a_value_are_those_of_cvxpy(name, monkeypatch):
    size, build = (SMOOTH | LOOKALIKES)[name]
    x = cp.Variable(size)
    cost, v = build(x), np.cos(np.arange(size))
    steps = {"prox": cp.sum_squares(x - v) / 4, "prox_price": 0.5 * (cp.sum(x) - 1) + cp.square(cp.sum(x) - 1)}
    least = {kind: cp.Problem(cp.Minimize(cost + pull)).solve(cp.CLARABEL) for kind, pull in steps.items()}
    agent = Agent.from_cvxpy("a", x, cost, coupling=Coupling(np.ones((1, size)), [1.0]))
    local = LocalProblem(Problem("coupled", [agent]), 0)
    for kind, pull in steps.items():
        with monkeypatch.context() as patch:
            if name in SMOOTH:
                patch.delattr("clarabel.DefaultSolver")
            x.value = local.prox(v, 2.0) if kind == "prox" else local.prox_price(np.array([0.5]), 2.0)[0]
        assert cost.value + pull.value == pytest.approx(least[kind], rel=1e-6)
        plain = sum(term.value(x.value) for term in local.cost if term.kind != "conic")
        assert plain + solved_conic_cost(local, x.value) == pytest.approx(cost.value, rel=1e-7)
        assert local.value(x.value) == pytest.approx(cost.value, rel=1e-7)


def test_an_l1_norm_beside_a_loss_gives_exact_zeros():
    x = cp.Variable(4)
    agent = Agent.from_cvxpy("a", x, cp.sum(cp.logistic(DATA[:9] @ x)) + 50 * cp.norm1(x[:2]))
    found = LocalProblem(Problem("consensus", [agent]), 0).prox(np.ones(4), 1.0)
    assert (found == 0).tolist() == [True, True, False, False]


@pytest.mark.parametrize("name", ["logistic", "softmax"])
def test_far_out_a_loss_has_its_slope_and_no_edge_without_a_solve(name, monkeypatch):
    x, rng = cp.Variable(120), np.random.default_rng(1)
    scores = rng.normal(size=(90, 120)) @ x - 1
    losses = cp.logistic(scores) if name == "logistic" else cp.log_sum_exp(cp.reshape(scores, (30, 3), "C"), axis=1)
    local = LocalProblem(Problem("consensus", [Agent.from_cvxpy("a", x, cp.sum(losses))]), 0)
    monkeypatch.delattr("clarabel.DefaultSolver")
    x.value = 1e9 * (direction := rng.normal(size=120))
    assert slope_along(local, 0 * direction, direction, np.ones(120)).most == pytest.approx(losses.value.sum() / 1e9)
    assert not len(domain_of(local.objective.conic[0]).b)


@pytest.mark.parametrize("count", [2, 6])
@pytest.mark.parametrize("origin", [0, 1e5])
def test_a_report_of_prox_tracking_solves_nothing_and_has_the_true_cost(origin, count, monkeypatch):
    x, centres = cp.Variable(2), origin + DATA[:count, :2]
    costs = [cp.norm(x - centre) + cp.sum_squares(x - centre) + 1 for centre in centres]
    problem = Problem("consensus", [Agent.from_cvxpy(f"a{i}", x, cost) for i, cost in enumerate(costs)])
    asked, evaluate = [], ConicValue.value
    monkeypatch.setattr(ConicValue, "value", lambda self, at: asked.append(at) or evaluate(self, at))
    counts = []
    for rounds in (30, 60):
        result = solve(problem, runtime="sim", algorithm="prox-tracking", tolerance=0, max_rounds=rounds)
        counts.append(len(asked))
    assert counts[1] == 2 * counts[0]
    distances = np.linalg.norm(np.array(list(result.x.values())) - centres, axis=1)
    assert result.objective == pytest.approx((distances + distances**2 + 1).sum(), rel=1e-6)
