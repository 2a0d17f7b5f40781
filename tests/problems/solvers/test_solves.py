"""Local solves against the central solver, closed forms and their own optimality conditions."""

import numpy as np
import pytest

from peeropt.base.errors import RunError
from peeropt.problems.central.solve import solve_centrally
from peeropt.problems.local.problem import LocalProblem
from peeropt.problems.model.problem import Agent, Constraint, Coupling, Problem
from peeropt.problems.parts.costs import (
    L1,
    LeastSquares,
    Linear,
    Logistic,
    LogUtility,
    PiecewiseLinear,
    Quadratic,
    Quartic,
    SqrtUtility,
)
from peeropt.problems.solvers.sizes import CURVED_ACCURACY
from support.problems import LINEAR_CONES, TERMS, random_parts, random_term

FAMILIES = {
    "scalar": (1, LINEAR_CONES, TERMS),
    "separable": (4, LINEAR_CONES, ("linear", "l1", "log", "sqrt", "quartic")),
    "qp": (5, LINEAR_CONES, ("linear", "quadratic", "least_squares", "l1", "piecewise")),
    "smooth": (3, LINEAR_CONES, TERMS),
    "cones": (3, ("soc", "psd", "zero"), TERMS),
    "wide": (600, LINEAR_CONES, ("linear", "l1", "least_squares", "log")),
}
QUICK = [(family, seed) for family in FAMILIES for seed in range(3 if family == "wide" else 12)]
LONG = [pytest.param(family, seed, marks=pytest.mark.long) for family in FAMILIES for seed in range(12, 100)]


def alone(size, cost=(), sense="==", **parts):
    agent = Agent("a", size, cost, **parts)
    return LocalProblem(Problem("coupled" if agent.coupling else "consensus", [agent], sense), 0)


class Case:
    """A random agent whose coordinates have different units, with the natural sizes of its steps and prices."""

    def __init__(self, family, seed):
        size, cones, terms = FAMILIES[family]
        self.rng = rng = np.random.default_rng(seed)
        self.scale = 10.0 ** (seed % 10 - 3)
        self.units = self.scale * rng.uniform(0.2, 1, size) * 10.0 ** rng.integers(-2, 3, size)
        self.money = self.scale ** rng.choice([0, 1, 2])
        rows = int(rng.integers(1, 4))
        A = rng.normal(size=(rows, size)) * (rng.random((rows, size)) < 0.8) * self.scale / self.units
        self.parts = random_parts(rng, self.units, self.money, cones, terms)
        coupling = Coupling(A, A @ self.units + self.scale * rng.normal(size=rows))
        self.local = alone(size, sense=list(rng.choice(["==", "<="], rows)), coupling=coupling, **self.parts)
        self.v, self.r = 2 * self.units * rng.normal(size=size), self.units**2 / self.money
        self.price = rng.normal(size=rows) * self.money / self.scale
        self.is_curved = any(each.cone not in LINEAR_CONES for each in self.local.constraints)


@pytest.mark.parametrize(("family", "seed"), QUICK + LONG)
def test_prox_matches_the_central_solver_and_holds_for_every_step(family, seed):
    case = Case(family, seed)
    local, v, r = case.local, case.v, case.r
    x = local.prox(v, r)
    cost = [*case.parts["cost"], Quadratic(1 / r, -v / r, v @ (v / r) / 2)]
    central = solve_centrally(Problem("consensus", [Agent("a", local.size, **case.parts | {"cost": cost})]))
    value = local.value(x) + (x - v) @ ((x - v) / r) / 2
    assert value == pytest.approx(central.objective, rel=1e-8, abs=1e-8 * case.money)
    # The same subgradient at the same x defines a prox problem with the same answer for any step.
    slope = (v - x) / r
    # On a curved cone the cost is good to CURVED_ACCURACY, which leaves x only half as many digits.
    in_cost, in_x = (CURVED_ACCURACY, CURVED_ACCURACY**0.5) if case.is_curved else (1e-9, 1e-9)
    for step in (1e-9, 1e-4, 1e4, 1e9):
        again = local.prox(x + step * r * slope, step * r)
        assert local.violation(again) <= in_cost / 10
        assert np.abs((again - x) / case.units).max() <= max(in_x, 1e-9 * step)
        change = local.value(again) - local.value(x) - slope @ (again - x)
        assert abs(change) <= (in_x if step < 1 else in_cost) * (case.money + abs(value) + np.abs(slope) @ np.abs(x))


@pytest.mark.parametrize(("family", "seed"), QUICK + LONG)
def test_prox_price_meets_both_of_its_conditions(family, seed):
    case = Case(family, seed)
    local, A = case.local, case.local.coupling
    in_cost, in_x = (CURVED_ACCURACY, CURVED_ACCURACY**0.5) if case.is_curved else (1e-9, 1e-10)
    for step in (1e-9, 1e-3, 1.0, 1e3, 1e9):
        r = step * case.money / case.scale**2 * (case.rng.uniform(0.5, 2, local.rows) if seed % 2 else 1.0)
        x, w = local.prox_price(case.price, r)
        terms = np.abs(A) @ (np.abs(x) + case.units)
        size = np.abs(case.price) + r * (terms + np.abs(local.target))
        assert (np.abs(w - local.clip_price(case.price + r * local.residual(x))) <= in_x * size).all()
        best = local.best_response(w)
        regret = local.value(x) - local.value(best) + w @ A @ (x - best)
        assert abs(regret) <= in_cost * (case.money + abs(local.value(x)) + np.abs(w) @ terms)
        assert local.violation(x) <= in_cost / 10


@pytest.mark.parametrize("family", FAMILIES)
def test_a_result_does_not_depend_on_earlier_calls(family):
    fresh, used = Case(family, 4), Case(family, 4)
    for step in (1e3, 1e-3):
        used.local.prox_price(-used.price, step), used.local.prox(-used.v, step)
    for solve in (lambda c: np.concatenate(c.local.prox_price(c.price, 0.3)), lambda c: c.local.prox(c.v, c.r)):
        assert solve(fresh).tobytes() == solve(used).tobytes()


@pytest.mark.parametrize("family", FAMILIES)
def test_arguments_that_blew_up_give_nan_and_no_error(family):
    case = Case(family, 1)
    assert np.isnan(case.local.prox(case.v * np.nan, 1.0)).all()
    assert np.isnan(case.local.prox_price(case.price * np.nan, 1.0)[1]).all()


@pytest.mark.parametrize("size", [1, 2, 600])
@pytest.mark.parametrize("sense", ["==", "<="])
def test_a_huge_step_does_not_blur_the_price(size, sense):
    coupling = Coupling(-np.ones(size), [-1e6 / 3])
    local = alone(size, [Linear(np.full(size, 37.1))], sense, lower=0, upper=1e6, coupling=coupling)
    assert local.prox_price(np.array([5.0]), 1e9)[1] == pytest.approx([37.1], rel=1e-10)


def test_newton_steps_on_a_cone_do_not_stop_at_their_own_fence():
    """The price dwarfs the utility, so the first step seems exact, though it goes only part of the way to the edge."""
    local = alone(2, [SqrtUtility([1, 0])], constraints=[BALL])
    assert local.minimize(np.array([1e10, -1e10])) == pytest.approx([0, 1], abs=1e-4)


def test_generators_with_flat_fixed_and_piecewise_costs():
    def unit(cost, lower, upper):
        return alone(1, cost, lower=lower, upper=upper, coupling=Coupling([[1]], [5]))

    assert unit([], -3, 9).best_response(np.zeros(1)) == 0
    assert unit([Linear([2])], 4, 4).prox_price(np.ones(1), 2.0) == (4, -1)
    # The third line never leads, and the last two are the same.
    bent = unit([PiecewiseLinear([[1], [3], [2], [6], [6]], [0, -4, -9, -22, -22])], 0, 10)
    assert [bent.best_response(np.array([-price])).item() for price in (0.5, 2, 4, 7)] == [0, 2, 6, 10]
    assert bent.prox_price(np.array([-2.0]), 0.5) == (3, -3)


@pytest.mark.parametrize("size", [1, 3])
def test_utilities_are_exact_right_up_to_the_edge_of_their_domain(size):
    for price in 10.0 ** np.arange(-12, 13, 3):
        linear = np.full(size, price)
        assert alone(size, [LogUtility(3, 0)]).minimize(linear) == pytest.approx(3 / price, rel=1e-13, abs=0)
        assert alone(size, [LogUtility(3, 0.3)]).minimize(linear) == pytest.approx(3 / price - 0.3, rel=1e-13)
        assert alone(size, [SqrtUtility(2)]).minimize(linear) == pytest.approx(price**-2, rel=1e-13, abs=0)
        assert alone(size, [Quartic(0.25, 0)]).minimize(linear) == pytest.approx(-np.cbrt(price), rel=1e-13, abs=0)


BALL = Constraint([[0, 0], [1, 0], [0, 1]], [-1, 0, 0], "soc")


@pytest.mark.parametrize(
    ("size", "cost", "constraints"),
    [
        (1, [], []),
        (1, [LogUtility(1, 1)], []),
        (2, [L1(0.5)], []),
        (2, [SqrtUtility(1)], []),
        (2, [LeastSquares([[1, -1]], [1])], []),
        (2, [Logistic([[1, -1]], [1])], []),
        (2, [], [Constraint([[1, 1]], [0], "nonnegative")]),
        (2, [], [Constraint([[2, 0], [0, 1]], [0, 0], "soc")]),
        (600, [], [Constraint(np.ones(600), [0], "nonnegative")]),
    ],
)
def test_an_unbounded_solve_raises(size, cost, constraints):
    with pytest.raises(RunError, match="unbounded"):
        alone(size, cost, constraints=constraints).minimize(-np.ones(size))


@pytest.mark.parametrize(("size", "more"), [(1, []), (2, []), (2, [BALL]), (600, [])])
def test_an_empty_set_raises(size, more):
    local = alone(size, lower=0, upper=1, constraints=[Constraint(np.ones(size), [size * 1.001], "zero"), *more])
    with pytest.raises(RunError, match="no point meets"):
        local.prox(np.zeros(size), 1.0)


def test_repeated_rows_and_a_set_of_one_point():
    rows = Constraint([[1, 1, 1], [2, 2, 2], [0, 0, 0]], [0.3, 0.6, 0], "zero")
    local = alone(3, [Linear([1, 2, 3])], lower=0, upper=0.1, constraints=[rows, rows])
    for r in (1e-9, 1.0, 1e9):
        assert local.prox(np.array([5.0, -1, 0]), r) == pytest.approx([0.1] * 3, rel=1e-12)


def test_projections_with_and_without_the_shared_constraints():
    agent = Agent("a", 2, [Linear([5, 5]), L1(1)], upper=[4, np.inf])
    local, v = LocalProblem(Problem("consensus", [agent], shared_constraints=[BALL]), 0), np.array([6.0, 8.0])
    assert local.project(v) == pytest.approx([0.6, 0.8], rel=1e-8)
    assert local.project(v, shared=False).tolist() == [4, 8]
    assert local.prox_nonsmooth(v, 1.5).tolist() == [4, 6.5]
    assert -10 - 1e-5 <= local.lowest(v, 100.0) <= -10
    assert alone(2, lower=[1, None]).lowest(v, 100.0) == 6 - 800


@pytest.mark.parametrize(("family", "seed"), [(family, seed) for family in FAMILIES for seed in range(4)])
def test_lowest_is_a_tight_lower_bound(family, seed):
    case = Case(family, seed)
    local, direction, radius = case.local, case.v / case.units**2, 10 * case.units.max()
    box = np.maximum(local.lower, -radius), np.minimum(local.upper, radius)
    agent = Agent("a", local.size, [Linear(direction)], *box, local.constraints)
    true = solve_centrally(Problem("consensus", [agent])).objective
    assert -1e-8 <= (true - local.lowest(direction, radius)) / (1 + abs(true)) <= 1e-4


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_violation_is_free_of_scale_and_calm_near_zero(scale):
    local = alone(2, lower=-scale, upper=scale, constraints=[Constraint([[1, -1]], [0], "nonpositive")])
    assert local.violation(scale * np.array([0.1, 0.2])) == 0
    assert local.violation(scale * np.array([0.51, 0.49])) == pytest.approx(0.02, rel=0.05)
    assert local.violation(scale * np.array([1, 1.01])) == pytest.approx(0.01, rel=0.05)
    assert local.violation(scale * np.array([1e-13, 0])) < 1e-9


@pytest.mark.parametrize("kind", TERMS)
def test_derivatives_and_constants_agree_with_differences(kind):
    rng = np.random.default_rng(0)
    local = alone(3, [random_term(rng, np.ones(3), 1.0, kind), Quadratic([1, 2, 3], 0)], lower=0.5, upper=2)
    for x, y in rng.uniform(0.5, 2, (5, 2, 3)):
        steps = 1e-5 * np.eye(3)
        slopes = [(local.value(x + h) - local.value(x - h)) / 2e-5 for h in steps]
        bends = np.diag([(local.gradient(x + h) - local.gradient(x - h)) / 2e-5 for h in steps])
        assert local.subgradient(x) == pytest.approx(slopes, abs=1e-7)
        assert local.curvature(x) == pytest.approx(bends, rel=1e-7)
        change, move = local.gradient(x) - local.gradient(y), x - y
        assert 1 - 1e-12 <= local.strong_convexity <= change @ move / (move @ move)
        assert np.linalg.norm(change) / np.linalg.norm(move) <= local.smoothness < np.inf
    assert local.is_smooth == (kind not in ("l1", "piecewise"))


def test_a_hundred_thousand_variables():
    n, rng = 100_000, np.random.default_rng(0)
    P, q = rng.uniform(1, 2, n), rng.normal(size=n)
    local = alone(n, [Quadratic(P, q)], coupling=Coupling(np.ones(n), [7]))
    assert np.allclose(local.prox(q, 2.0), -q / (2 * P + 1), rtol=1e-13, atol=0)
    price = (1 - 3 * (7 + (q / P).sum())) / (1 + 3 * (1 / P).sum())
    assert local.prox_price(np.ones(1), 3.0)[1] == pytest.approx([price], rel=1e-10)
    assert (local.strong_convexity, local.smoothness) == (P.min(), P.max())
