"""Arithmetic far from the origin, against fractions; and problems in other coordinates, against the original."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

from peeropt import (
    L1,
    Agent,
    Constraint,
    LeastSquares,
    Linear,
    LocalProblem,
    Logistic,
    PiecewiseLinear,
    Problem,
    Quadratic,
)
from peeropt.problems.local import basis
from peeropt.problems.local.substitution import Coordinates, MetricProx, substitute
from peeropt.problems.parts import exact

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(5, 3)), RNG.normal(size=5)
OTHER = Coordinates(RNG.normal(size=3), RNG.normal(size=(3, 3)))
X = cp.Variable(3)
TERMS = [
    Linear(A[0], 2),
    Quadratic(A.T @ A, A[1]),
    LeastSquares(A, B),
    Logistic(A, np.sign(B)),
    PiecewiseLinear(A, B),
    Agent.from_cvxpy("a", X, cp.norm(A @ X - B)).cost[-1],
]
fractions = np.vectorize(Fraction, otypes=[object])


def alone(term):
    agent = Agent("a", 3, [term], [-1, None, 0], [1, 0.5, None], [Constraint(A[:2], [0.3, 0.2], "nonpositive")])
    return LocalProblem(Problem("consensus", [agent]), 0)


def test_sums_of_products_are_rounded_once():
    centre = 1e9 * RNG.normal(size=3)
    P, x = A.T @ A, centre + RNG.normal(size=3)
    q, r, b = -P @ centre, centre @ P @ centre / 2, A @ centre
    X_, P_, q_ = fractions(x), fractions(P), fractions(q)
    assert exact.residual(A, x, b).tolist() == [float(each) for each in fractions(A) @ X_ - fractions(b)]
    assert exact.slope(P, q, x).tolist() == [float(each) for each in P_ @ X_ + q_]
    assert exact.quadratic(P, q, r, x) == pytest.approx(float(X_ @ P_ @ X_ / 2 + q_ @ X_ + Fraction(r)), rel=1e-13)


@pytest.mark.parametrize("term", TERMS, ids=lambda term: term.kind)
def test_a_substituted_problem_is_the_same_problem(term):
    local, v, r = alone(term), np.array([0.5, -1, 2]), np.array([0.3, 1, 2])
    view = substitute(local, OTHER)
    y = view.prox(v, r)
    assert y == pytest.approx(MetricProx(local, OTHER).prox(v, r), abs=1e-7)
    change = local.value(OTHER.point_to_user(y)) - local.value(OTHER.point_to_user(v))
    assert view.value(y) - view.value(v) == pytest.approx(change, rel=1e-8)


def test_the_metric_prox_matches_cvxpy():
    local, v, r, y = alone(L1(0.7)), np.array([0.5, -1, 2]), np.array([0.3, 1, 2]), cp.Variable(3)
    x = OTHER.origin + OTHER.axes @ y
    limits = [x[0] >= -1, x[2] >= 0, x[0] <= 1, x[1] <= 0.5, A[:2] @ x <= [0.3, 0.2]]
    cp.Problem(cp.Minimize(0.7 * cp.norm1(x) + cp.sum_squares((y - v) / np.sqrt(2 * r))), limits).solve(cp.CLARABEL)
    assert MetricProx(local, OTHER).prox(v, r) == pytest.approx(y.value, abs=1e-5)


def test_the_join_of_two_factors_covers_both_and_changes_nothing_twice():
    first, second = RNG.normal(size=(2, 4, 4)) * [1e-6, 1, 1e3, 1e8]
    both = basis.join(first, second)
    for part in (first, second, basis.join(both, first)):
        assert np.linalg.norm(part @ np.linalg.inv(both), 2) == pytest.approx(1, abs=1e-9)
