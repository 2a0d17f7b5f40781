"""Each form, cone and term against a central solve, and the problems that have no answer."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

from peeropt import Agent, Constraint, Coupling, InputError, Linear, Problem, Quadratic
from peeropt.agents.methods.interior_point.factors import Pattern
from peeropt.agents.methods.interior_point.method import InteriorPoint
from peeropt.problems.local.lifted import lift
from peeropt.problems.local.problem import LocalProblem
from peeropt.problems.parts.polynomial import Polynomial
from peeropt.verdict.answers.rays import slope_along
from support.interior_point import INTERIOR_POINT, MOST_ITERATIONS, assert_central, chain, simulated
from support.problems import LINEAR_CONES, TERMS, random_problem

FORMS = ("coupled", "consensus")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("term", TERMS)
def test_a_native_term(form, term):
    problem = random_problem(np.random.default_rng(1), form, terms=[term])
    assert_central(simulated(problem, algorithm=INTERIOR_POINT), problem)


def beside_a_pull(polynomial, pull, **box):
    """Its least lies where the polynomial's slope is `pull` − x."""
    return Problem("consensus", [Agent("a", 1, [polynomial], **box), Agent("b", 1, [Quadratic([1.0], [-pull])])])


POLYNOMIALS = {
    "rising cubic": ([0.01, -0.3, 5, 7], 10, 40),
    "falling cubic": ([-0.01, 1.5, 5, 7], 10, 40),
    "cubic with no upper limit": ([0.01, 0, 5, 0], 0, None),
    "quartic": ([1, -8, 25, -3, 2], None, None),
    "sixth degree": ([1e-6, 0, 1e-3, 0, 0, 2, 0], -20, 30),
    "line": ([0, 0, 3, 1], 10, 40),
}


@pytest.mark.parametrize("pull", [-30, pytest.param(60, marks=pytest.mark.long), 200])
@pytest.mark.parametrize("name", POLYNOMIALS)
def test_a_polynomial_between_its_limits_and_along_its_tangents(name, pull):
    coefficients, lower, upper = POLYNOMIALS[name]
    best = brentq(lambda x: np.polyval(np.polyder(coefficients), np.clip(x, lower, upper)) + x - pull, -1e3, 1e3)
    term = Polynomial([coefficients], lower, upper)
    for box in ({}, {"lower": lower, "upper": upper}):
        result = simulated(beside_a_pull(term, pull, **box), algorithm=INTERIOR_POINT)
        assert (result.status, result.algorithm) == ("converged", INTERIOR_POINT), result.notes
        assert result.x["a"] == pytest.approx(np.clip(best, lower, upper) if box else best, rel=1e-4, abs=1e-4)


def test_a_polynomial_that_is_no_sum_of_convex_powers_is_refused():
    with pytest.raises(InputError, match=r"Polynomial, which no cone states.*prox-tracking"):
        simulated(beside_a_pull(Polynomial([[-1, 0, 6, 0, 0]], -1, 1), 1), algorithm=INTERIOR_POINT)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("cone", [*LINEAR_CONES, "soc", "psd"])
def test_a_native_cone(form, cone):
    drawn = (random_problem(np.random.default_rng(seed), form, cones=[cone], terms=["linear"]) for seed in range(50))
    problem = next(each for each in drawn if sum(c.cone == cone for a in each.agents for c in a.constraints) > 2)
    assert_central(simulated(problem, algorithm=INTERIOR_POINT), problem)


COSTS = {
    "linear": lambda x, point: cp.norm1(x - point) + point @ x / 10,
    "second-order": lambda x, point: cp.norm(x - point),
    "exponential": lambda x, point: cp.log_sum_exp(x - point) - cp.sum(cp.entr(x)),
    "power": lambda x, point: cp.sum(cp.power(x, 1.5, approx=False)) - point @ x,
    "semidefinite": lambda x, point: cp.lambda_max(cp.diag(x) + np.outer(point, point)) - point @ x / 3,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("cone", COSTS)
def test_a_cone_of_cvxpy_against_the_model_as_written(form, cone):
    points, agents, coupled = np.random.default_rng(0).uniform(0.2, 2, (3, 3)), [], form == "coupled"
    for k, point in enumerate(points):
        x, coupling = cp.Variable(3), Coupling([[1, 1, 1]], [2]) if coupled else None
        agents.append(Agent.from_cvxpy(f"a{k}", x, COSTS[cone](x, point), [x >= 0, x <= 3], coupling))
    result, x = simulated(Problem(form, agents)), cp.Variable((3, 3), bounds=[0, 3])
    cost = sum(COSTS[cone](x[k], point) for k, point in enumerate(points))
    optimum = cp.Problem(cp.Minimize(cost), [cp.sum(x) == 6] if coupled else [x[1:] == x[:-1]]).solve("CLARABEL")
    x.value = np.array(list(result.x.values())).clip(0, 3)
    assert (result.status, result.algorithm) == ("converged", INTERIOR_POINT), result.notes
    assert [result.objective, cost.value] == pytest.approx([optimum] * 2, rel=1e-5, abs=1e-6)


def test_x_and_the_prices_are_the_central_ones():
    problem = chain()
    result = simulated(problem)
    central = assert_central(result, problem)
    np.testing.assert_allclose(list(result.x.values()), list(central.x.values()), atol=1e-4)
    np.testing.assert_allclose(result.price, central.price, atol=1e-4)


@pytest.mark.parametrize("form", FORMS)
def test_one_agent(form):
    problem = random_problem(np.random.default_rng(1), form).subset([0])
    assert_central(simulated(problem, algorithm=INTERIOR_POINT), problem)


def test_an_answer_that_must_be_exact_is_left_to_prox_tracking():
    """Nothing is at stake at this agent's own lowest point, so even a gap of 1e-16 is too much."""
    problem = random_problem(np.random.default_rng(3), "consensus").subset([0])
    assert_central(simulated(problem, algorithm=INTERIOR_POINT), problem, "prox-tracking")


def pair(form, first, second, share=1):
    coupling = Coupling([[1, 1]], [share]) if form == "coupled" else None
    return Problem(form, [Agent(name, 2, coupling=coupling, **parts) for name, parts in (("a", first), ("b", second))])


def in_a_disc(centre):
    disc = Constraint([[0, 0], [1, 0], [0, 1]], [-1, centre, 0], "soc")
    return {"cost": [Quadratic([1, 1], [1, 0])], "constraints": [disc]}


@pytest.mark.parametrize("form", FORMS)
def test_infeasible(form):
    result = simulated(pair(form, in_a_disc(0), in_a_disc(3), share=5))
    assert (result.status, result.algorithm) == ("infeasible", INTERIOR_POINT), result.notes


@pytest.mark.parametrize("form", FORMS)
def test_unbounded(form):
    wedge = [Constraint([[1, 2]], [1], "nonpositive")]
    result = simulated(pair(form, *({"cost": [Linear([-q, 1])], "constraints": wedge} for q in (1, 2))))
    assert (result.status, result.algorithm) == ("unbounded", INTERIOR_POINT), result.notes


UTILITIES = {"log": cp.log, "root": cp.sqrt, "power": lambda u: cp.power(u, 0.3, approx=False)}


@pytest.mark.parametrize("name", ["log", *(pytest.param(each, marks=pytest.mark.long) for each in ("root", "power"))])
def test_a_utility_that_grows_ever_more_slowly_is_unbounded(name):
    X, worth = cp.Variable((3, 2), nonneg=True), np.array([[1.0, 2], [3, 1], [2, 2]])
    utility = cp.sum(UTILITIES[name](cp.sum(cp.multiply(worth, X), axis=1)))
    model = cp.Problem(cp.Maximize(utility), [cp.sum(X, axis=0) >= 1, X[0] <= 2])
    result = simulated(Problem.from_cvxpy(model, {f"b{i}": [X[i]] for i in range(3)}), max_rounds=500)
    assert (result.status, result.algorithm) == ("unbounded", INTERIOR_POINT), result.notes


@pytest.mark.parametrize("name", UTILITIES)
def test_only_a_utility_that_nothing_holds_back_falls_without_end(name):
    x, utility = cp.Variable(2), UTILITIES[name]

    def falls(cost, direction=(1.0, 0.0)):
        local = LocalProblem(Problem("consensus", [Agent.from_cvxpy("a", x, cost)]), 0)
        most, sinks = slope_along(local, np.ones(2), np.array(direction), np.ones(2))
        return most < 0 or (most == 0 and sinks)

    assert falls(-utility(x[0] + x[1]))
    assert not falls(-utility(x[0] + x[1]), (1.0, -1.0))
    assert not falls(-utility(x[1]))
    assert not falls(1e-30 * x[0] - utility(x[0]))
    assert not falls(-cp.minimum(utility(x[0]), 1e6))
    assert not falls(-utility(cp.minimum(x[0], 1e12)))
    assert not falls(cp.inv_pos(x[0]))


def spoil(monkeypatch, name, change):
    honest = getattr(InteriorPoint, name)
    monkeypatch.setattr(InteriorPoint, name, lambda *arguments: change(honest(*arguments)))


@pytest.mark.parametrize("factor", [1.5, *(pytest.param(factor, marks=pytest.mark.long) for factor in (0.0, -1.0))])
def test_a_worse_x_is_not_converged_whatever_multipliers_come_with_it(monkeypatch, factor):
    """The method solves for other costs, so its x is feasible, and its own figures and multipliers say optimal."""
    problem, make = chain(), InteriorPoint.__init__
    tilted = problem.to_dict()
    for agent in tilted["agents"]:
        agent["cost"][0]["q"] = [factor * each for each in agent["cost"][0]["q"]]
    other = {name: LocalProblem(Problem.from_dict(tilted), place) for place, name in enumerate(problem.names)}
    true, solution = {name: lift(LocalProblem(problem, k)) for k, name in enumerate(other)}, InteriorPoint.solution
    monkeypatch.setattr(
        InteriorPoint, "__init__", lambda self, local, *rest, **more: make(self, other[local.name], *rest, **more)
    )
    monkeypatch.setattr(
        InteriorPoint, "solution", lambda self, state: solution(self, state)._replace(program=true[self.local.name])
    )
    assert_central(simulated(problem), problem, "prox-tracking")


def test_an_x_that_breaks_the_rows_is_not_converged(monkeypatch):
    spoil(monkeypatch, "estimate", lambda estimate: replace(estimate, x=0.99 * estimate.x))
    assert_central(simulated(chain()), chain(), "prox-tracking")


@pytest.mark.long
def test_wrong_prices_are_not_converged(monkeypatch):
    spoil(monkeypatch, "estimate", lambda e: e if e.price is None else replace(e, price=1.5 * e.price))
    result = simulated(chain())
    np.testing.assert_allclose(result.price, assert_central(result, chain(), "prox-tracking").price, atol=1e-2)


@pytest.mark.long
@pytest.mark.parametrize("factor", [0.0, -1.0, 3.0, np.nan])
def test_wrong_multipliers_do_not_vouch_for_an_early_x(monkeypatch, factor):
    monkeypatch.setattr(MOST_ITERATIONS, 4)
    spoil(monkeypatch, "solution", lambda found: found._replace(multipliers=factor * found.multipliers))
    assert_central(simulated(chain(3)), chain(3), "prox-tracking")


def test_a_report_solves_nothing(monkeypatch):
    def refuse(*arguments):
        raise AssertionError("a local solver was set up")

    x = cp.Variable(3)
    rough = Agent.from_cvxpy("b", x, cp.norm(x - 1) + cp.log_sum_exp(x), [], chain().agents[0].coupling)
    problem = Problem("coupled", [*chain().agents, rough])
    monkeypatch.setattr(LocalProblem, "_solver_for", refuse)
    monkeypatch.setattr("clarabel.DefaultSolver", refuse)
    result = simulated(problem, algorithm=INTERIOR_POINT, tolerance=0, max_rounds=40, record={"every": 1})
    assert result.status == "finished", result.message
    assert len(set(result.history["objective"])) > 3


def nuclear_fit(form, owner):
    """A wide matrix, so that most rows of its cone have a variable of their own. Agent `owner` has that cone."""
    rng, X = np.random.default_rng(0), cp.Variable((9, 2))
    target, tie = rng.normal(size=(9, 2)), np.eye(X.size)
    ties = [Coupling(sign * tie, np.zeros(X.size)) if form == "coupled" else None for sign in (1, -1)]
    norm = Agent.from_cvxpy("norm", X, 2 * cp.normNuc(X), coupling=ties[0])
    fit = Agent("fit", X.size, [Quadratic(np.ones(X.size), -target.ravel())], coupling=ties[1])
    left, values, right = np.linalg.svd(target, full_matrices=False)
    return Problem(form, [norm, fit] if owner == 0 else [fit, norm]), left * np.maximum(values - 2, 0) @ right


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("owner", [0, 1], ids=["at the root", "elsewhere"])
def test_a_nuclear_norm_shrinks_the_singular_values_without_its_lone_variables(form, owner, monkeypatch):
    problem, shrunk = nuclear_fit(form, owner)
    heights, factorise = [], Pattern.factorise
    monkeypatch.setattr(Pattern, "factorise", lambda self, data: heights.append(self._size) or factorise(self, data))
    result = simulated(problem, algorithm=INTERIOR_POINT)
    assert (result.status, result.algorithm) == ("converged", INTERIOR_POINT), result.notes
    assert result.x["fit"] == pytest.approx(shrunk.ravel(), abs=1e-4)
    assert max(heights) < 9 * 10 / 2
