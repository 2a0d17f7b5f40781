"""Conic terms where solvers are weak: kinks, the edge of the domain, raw units and flat minima."""

import math

import cvxpy as cp
import numpy as np
import pytest

from peeropt.problems.local.problem import LocalProblem
from peeropt.problems.model.problem import Agent, Problem
from peeropt.problems.solvers import conic
from peeropt.problems.solvers.base import Inaccurate, Unbounded
from support.cvxpy_atoms import symmetric


def local_of(build, size, limit=None):
    x = cp.Variable(size)
    agent = Agent.from_cvxpy("a", x, build(x), [] if limit is None else [x >= -limit, x <= limit])
    return LocalProblem(Problem("consensus", [agent]), 0)


def solver_of(local):
    """Unlike the local problem, it raises if it misses its accuracy."""
    return local._set_up()


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e4, 0), (1e-4, 0), (1, 1e6)])
@pytest.mark.parametrize("size", [1, 3, 100])
def test_a_kink_is_solved_exactly(size, unit, origin):
    rng = np.random.default_rng(0)
    kink = origin + unit * rng.normal(size=size)
    local = local_of(lambda x: cp.sum(cp.abs(x - kink)), size)
    for v in (np.zeros(size), kink, kink + 2 * unit * rng.normal(size=size)):
        shrunk = v - np.clip(v - kink, -unit, unit)
        assert solver_of(local).prox(v, unit) == pytest.approx(shrunk, abs=1e-12 * (unit + origin))
        assert local.value(v) == pytest.approx(np.abs(v - kink).sum(), rel=1e-12, abs=1e-12 * unit)
        assert local.violation(v) == 0


@pytest.mark.parametrize("x", [1e-4, 1.0, 1e4])
@pytest.mark.parametrize(
    ("atom", "value", "slope"),
    [
        (lambda x: x**4, lambda x: x**4, lambda x: 4 * x**3),
        (cp.inv_pos, lambda x: 1 / x, lambda x: -(x**-2)),
        (lambda x: -cp.sqrt(x), lambda x: -(x**0.5), lambda x: -0.5 * x**-0.5),
        (lambda x: -cp.log(x), lambda x: -math.log(x), lambda x: -1 / x),
    ],
)
def test_curved_atoms_in_raw_units(atom, value, slope, x):
    local, point, step = local_of(lambda e: cp.sum(atom(e)), 1), np.array([x]), x / abs(slope(x))
    assert local.value(point) == pytest.approx(value(x), rel=1e-7, abs=1e-12 * (x == 1))
    assert local.subgradient(point) == pytest.approx(slope(x), rel=1e-6, abs=0)
    assert solver_of(local).prox(point + step * slope(x), step) == pytest.approx(x, rel=1e-5)


@pytest.mark.parametrize(
    ("build", "size", "at_edge"),
    [
        (lambda x: -cp.sum(cp.sqrt(x)), 2, 0),
        (lambda x: -cp.sum(cp.entr(x)), 2, 0),
        (lambda x: cp.sum(x**1.5), 2, 0),
        (lambda x: -cp.geo_mean(x), 3, 0),
        (lambda x: -cp.sum(cp.log(x)), 2, math.inf),
        (cp.inv_prod, 2, math.inf),
        (lambda x: -cp.log_det(symmetric(x)), 3, math.inf),
    ],
)
def test_values_on_the_edge_just_outside_it_and_beyond(build, size, at_edge):
    local = local_of(build, size)
    for x in (0.0, -1e-12, -1e-9):
        assert local.value(np.full(size, x)) == pytest.approx(at_edge, abs=1e-8)
    assert local.value(np.full(size, -0.01)) == math.inf
    assert local.violation(np.full(size, -0.01)) > 1e-3
    assert np.isfinite([local.subgradient(np.full(size, x)) for x in (0.0, -0.01)]).all()


@pytest.mark.parametrize("build", [cp.sum_squares, lambda e: cp.sum(cp.huber(e)), cp.norm])
def test_a_value_far_from_the_origin_keeps_its_digits(build):
    centre, offset = np.array([1.7e9, 1.7e9 + 90]), np.array([0.5, -3])
    local = local_of(lambda x: build(x - centre), 2)
    assert local.value(centre + offset) == pytest.approx(build(offset).value, rel=1e-6)
    assert solver_of(local).prox(centre, 1.0) == pytest.approx(centre, abs=1e-4, rel=0)


@pytest.mark.parametrize("limit", [None, 10, 1e4])
@pytest.mark.parametrize("excess", [-1e-6, -1e-9, 0, 1e-9, 1e-6])
@pytest.mark.parametrize("order", [1, 2])
def test_a_flat_minimum_is_found_or_called_unbounded(order, excess, limit):
    """Along one ray the slope is −excess, so the least value is at p, or where that ray leaves the box."""
    p, slope = np.array([1.0, -2.0]), np.array([0.6, 0.8] if order == 2 else [0.3, 1]) * (1 + excess)
    local = local_of(lambda x: cp.norm(x - p, order), 2, limit)
    try:
        x = solver_of(local).minimize(-slope, 0.0)
    except Unbounded:
        assert limit is None and excess > 0
        return
    assert limit or excess < 1e-8
    least = -max(excess, 0) * (limit + 2) / (0.8 if order == 2 else 1) if limit else 0.0
    found = np.linalg.norm(x - p, order) - slope @ (x - p)
    assert found - least <= 1e-8 * (np.abs(x).sum() + np.abs(p).sum())


@pytest.mark.parametrize("atom", [cp.log, cp.sqrt])
def test_a_cost_that_falls_ever_more_slowly_has_no_minimum(atom):
    with pytest.raises((Unbounded, Inaccurate)):
        solver_of(local_of(lambda x: -cp.sum(atom(x)), 2)).minimize(np.zeros(2), 0.0)


@pytest.mark.parametrize(("atom", "level", "least"), [(cp.log, 20, math.exp(20)), (cp.sqrt, 1e5, 1e10)])
def test_a_distant_set_is_not_taken_for_empty(atom, level, least):
    local = local_of(lambda x: cp.sum(x) + cp.transforms.indicator([atom(x) >= level]), 2)
    assert solver_of(local).minimize(np.zeros(2), 0.0) == pytest.approx([least] * 2, rel=1e-7)


def test_a_step_that_is_tried_again_keeps_the_digits_of_x(monkeypatch):
    slopes, doubts = [], []

    def doubted(outcome, *_):
        return outcome._replace(error=doubts.pop()) if doubts else outcome

    monkeypatch.setattr(conic, "_doubted", doubted)
    for v, *places in np.random.default_rng(0).normal(size=(15, 8, 5)):
        doubts.append(1e-5)
        x = local_of(lambda x, places=places: sum(cp.norm(x - place) for place in places), 5).prox(v, 1.5)
        slopes.append(np.abs((x - v) / 1.5 + sum((x - place) / np.linalg.norm(x - place) for place in places)).max())
    assert np.median(slopes) < 1e-8
