"""Data that holds another computation's rounding, which must not set a solver's units or an agent's origin."""

import cvxpy as cp
import numpy as np
import pytest

from peeropt import Agent, Coupling, Problem, Quadratic
from peeropt.agents.methods.prox_tracking.views import private_coordinates, private_fit, view_of
from peeropt.problems.local.noise import without_traces
from peeropt.problems.local.problem import LocalProblem, solver_of


def local_of(agent):
    return LocalProblem(Problem("coupled", [agent]), 0)


def step_of(A, b, v, r):
    """x and the price, for a cost of ½‖x‖² and no limits."""
    x = np.linalg.solve(np.eye(A.shape[1]) + r * A.T @ A, A.T @ (r * b - v))
    return x, v + r * (A @ x - b)


def test_faint_entries_do_not_blur_a_step():
    """The first column is rounding in most rows, and the last row is nothing else."""
    rng, size = np.random.default_rng(0), 100
    A = np.eye(size + 1, size) + np.eye(size + 1, size, 1)
    A[2:, 0], A[-1, 0] = 2e-12, 1e-16
    b, v = np.append(rng.normal(size=size), 0.0), rng.normal(size=size + 1)
    local = local_of(Agent("a", size, [Quadratic(1.0, 0.0)], -50, 50, coupling=Coupling(A, b)))
    for found, expected in zip(local.prox_price(v, 2.0), step_of(A, b, v, 2.0), strict=True):
        assert found == pytest.approx(expected, abs=1e-7)


def test_a_row_of_rounding_does_not_place_a_free_agent():
    A = np.sin(np.outer(np.linspace(0, np.pi, 9), [1, 2, 3]))
    local = local_of(Agent("a", 3, [], coupling=Coupling(A, np.ones(9))))
    assert np.abs(private_fit(local).coordinates.origin).max() < 10


def test_what_a_new_origin_cancels_shows_no_length():
    rng, x = np.random.default_rng(0), cp.Variable(6)
    cost = cp.sum_squares(rng.normal(size=(2, 3)) @ x[:3] - rng.normal(size=2)) + cp.norm(x[:3] - x[3:])
    local = local_of(Agent.from_cvxpy("a", x, cost, coupling=Coupling(np.eye(6), np.zeros(6))))
    coordinates = private_coordinates(local, private_fit(local))
    assert coordinates.origin.any()
    assert solver_of(view_of(local, coordinates)).program(priced=True)[0].lengths.min() > 1e-3


def test_traces_are_cleared_where_they_are_all_of_an_agents_part_in_a_row():
    local = local_of(Agent("a", 4, [Quadratic(1.0, 1.0)], coupling=Coupling([[1, 1, 0, 0], [0, 0, 1, 0]], [0, 0])))
    assert without_traces(local, np.array([1.0, 1e-16, 1e-16, 1e-16])).tolist() == [1, 1e-16, 0, 1e-16]
    assert without_traces(local, np.full(4, 1e-16)).tolist() == [1e-16] * 4
