"""Answers that an interior-point method comes ever closer to, which the examination must pass without a takeover."""

import cvxpy as cp
import numpy as np
import pytest

import peeropt
from peeropt.agents.methods.interior_point.progress import Figures, Progress
from peeropt.verdict.answers.lengths import through_rows


def solved(model, owners):
    result = peeropt.solve(peeropt.Problem.from_cvxpy(model, owners), runtime="sim", max_rounds=400)
    assert (result.status, result.algorithm) == ("converged", "interior-point"), result.notes
    return result


def test_points_that_fuse_at_the_tip_of_a_cone():
    targets, points = np.array([[0.3, 1.0], [0.5, 0.8], [0.1, 0.9]]), cp.Variable((3, 2), name="points")
    cost = cp.sum_squares(points - targets) + 2 * sum(cp.norm(points[i] - points[i + 1]) for i in range(2))
    result = solved(cp.Problem(cp.Minimize(cost)), {f"node{i}": [points[i]] for i in range(3)})
    assert result.objective == pytest.approx(np.square(targets - targets.mean(axis=0)).sum(), rel=1e-6)


def test_channels_that_get_neither_power_nor_bandwidth():
    power, band, gains = cp.Variable(3, nonneg=True), cp.Variable(3, nonneg=True), np.array([1.0, 2.0, 4.0])
    rates = -cp.rel_entr(band, band + cp.multiply(gains, power))
    model = cp.Problem(cp.Maximize(cp.multiply(gains, rates).sum()), [cp.sum(power) == 1, cp.sum(band) == 1])
    result = solved(model, {f"channel{i}": [power[i], band[i]] for i in range(3)})
    assert -result.objective == pytest.approx(4 * np.log(5), rel=1e-6)


@pytest.mark.parametrize("seed", [2, pytest.param(4, marks=pytest.mark.long), pytest.param(5, marks=pytest.mark.long)])
def test_a_logistic_fit_that_separates_its_samples(seed):
    """Its cost is small beside its many cones, which must keep their scaling until μ is 1e-13."""
    rng, W = np.random.default_rng(seed), cp.Variable((80, 3), name="W")
    X = rng.normal(size=(100, 80))
    margins = cp.multiply(np.sign(X @ rng.normal(size=W.shape)), X @ W)
    model = cp.Problem(cp.Minimize(cp.sum(cp.logistic(-margins)) + 0.2 * cp.sum(cp.norm(W, axis=0))))
    result = solved(model, {f"site{i}": [W] for i in range(4)})
    assert result.objective == pytest.approx(model.solve(cp.CLARABEL), rel=1e-6)


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e3])
def test_costs_that_are_variables_above_one_row(unit):
    """Each t has no other mark than the row that holds it, and yet all of the cost is at stake."""
    x, t = cp.Variable(3, bounds=[unit, 10 * unit]), cp.Variable(3)
    model = cp.Problem(cp.Minimize(cp.sum(t)), [t >= cp.multiply([3, 7, 11], x) + 2, cp.sum(x) == 15 * unit])
    result = solved(model, {f"unit{i}": [x[i], t[i]] for i in range(3)})
    assert result.objective == pytest.approx((30 + 28 + 11) * unit + 6, rel=1e-6)


def test_a_rounded_zero_gives_no_length():
    column = np.array([[1.0], [0.5], [np.sin(np.pi)]])
    assert through_rows(np.array([np.nan]), column, np.ones(3)) == [2.0]


def test_a_ray_shows_in_the_costs_before_it_does_in_kappa():
    far = {"error": 500.0, "mu": 0.06, "primal": 1e-3, "dual": 1e-3, "cost_of_x": 2.0}
    assert Progress().after(Figures(**far, cost_of_z=-36.0), 0.05, 1e-9).sign == "infeasible"
    assert Progress().after(Figures(**far, cost_of_z=-2.5), 0.05, 1e-9).sign == ""
