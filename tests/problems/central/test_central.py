"""The central solve, against closed forms and against the bound that its own prices prove."""

import numpy as np
import pytest

from peeropt.problems.central.solve import solve_centrally
from peeropt.problems.local.problem import LocalProblem
from peeropt.problems.model.problem import Agent, Constraint, Coupling, Problem
from peeropt.problems.parts.costs import Linear, LogUtility, Quadratic
from support import problems


def check_certificate(problem, central):
    """x is feasible and has this objective, and for a coupled problem no x can do better at these prices."""
    views = [LocalProblem(problem, i) for i in range(len(problem.agents))]
    values = [view.value(central.x[view.name]) for view in views]
    size = np.abs(values).sum()
    assert sum(values) == pytest.approx(central.objective, abs=1e-9 * size)
    assert max(view.violation(central.x[view.name]) for view in views) <= 1e-8
    if problem.rows:
        price = views[0].clip_price(central.price)
        responses = [(view, view.best_response(price)) for view in views]
        bound = sum(view.value(x) + price @ view.residual(x) for view, x in responses)
        assert bound == pytest.approx(central.objective, abs=2e-8 * size)


@pytest.mark.parametrize("count", [3, pytest.param(10_475, marks=pytest.mark.long)])
@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e6])
def test_dispatch_matches_equal_marginal_costs(count, scale):
    a, b = np.random.default_rng(0).uniform(1, 2, (2, count))
    coupling = Coupling([[1]], [scale])
    agents = [Agent(f"g{i}", 1, [Quadratic([a[i] / scale], [b[i]])], coupling=coupling) for i in range(count)]
    central = solve_centrally(Problem("coupled", agents))
    marginal = (count + (b / a).sum()) / (1 / a).sum()
    x = scale * (marginal - b) / a
    assert central.objective == pytest.approx(x @ (a * x / (2 * scale) + b), rel=1e-10)
    assert central.price == pytest.approx([-marginal], rel=1e-8)
    assert np.concatenate(list(central.x.values())) == pytest.approx(x, rel=1e-7)


def test_log_utilities_share_in_proportion():
    agents = [Agent(f"a{w}", 1, [LogUtility([w], 0)], coupling=Coupling([[1]], [2e5])) for w in (1, 2, 3)]
    central = solve_centrally(Problem("coupled", agents, "<="))
    assert central.objective == pytest.approx(-sum(w * np.log(w * 1e5) for w in (1, 2, 3)), rel=1e-9)


@pytest.mark.parametrize("seed", [*range(30), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(30, 500))])
def test_random_problems_at_every_scale(seed):
    cones = (*problems.LINEAR_CONES, "soc", "psd")
    problem = problems.random_problem(np.random.default_rng(seed), scale=10.0 ** (seed % 10 - 3), cones=cones)
    check_certificate(problem, solve_centrally(problem))


@pytest.mark.parametrize("build", [problems.abilene, problems.car_charging, problems.cvxpy_problem])
def test_the_coupled_examples_have_rows_that_bind(build):
    problem = build()
    central = solve_centrally(problem)
    check_certificate(problem, central)
    assert np.abs(central.price).max() > 1e-2


def test_the_classifier_matches_scikit_learn():
    from sklearn.linear_model import LogisticRegression

    problem = problems.breast_cancer_logistic()
    features, labels = (np.concatenate([getattr(a.cost[0], key) for a in problem.agents]) for key in ("A", "y"))
    fit = LogisticRegression(C=1.0, fit_intercept=False, solver="newton-cholesky", tol=1e-12).fit(features, labels)
    best = sum(term.value(fit.coef_[0]) for agent in problem.agents for term in agent.cost)
    assert solve_centrally(problem).objective == pytest.approx(best, rel=1e-9)


def test_infeasible_and_unbounded_problems_are_told_apart():
    short = [Agent(name, 1, [Linear([1])], 0, 1e6, coupling=Coupling([[1]], [1.001e6])) for name in "ab"]
    apart = [Agent("a", 2, upper=1), Agent("b", 2, constraints=[Constraint([1, 1], [2.01], "nonnegative")])]
    falling = [Agent(f"a{q}", 1, [Linear([q])], coupling=Coupling([[1]], [0])) for q in (1, 2)]
    assert solve_centrally(Problem("coupled", short)).status == "infeasible"
    assert solve_centrally(Problem("consensus", apart)).status == "infeasible"
    assert solve_centrally(Problem("coupled", falling)).status == "unbounded"
