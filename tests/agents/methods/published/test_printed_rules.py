"""The baselines give the iterates of their rules in matrix form, written here with numpy alone."""

from itertools import count, islice

import networkx as nx
import numpy as np
import pytest

import peeropt
from peeropt import L1, Agent, Coupling, Problem, Quadratic

N, KINK = 7, 0.4
NAMES = [f"a{i}" for i in range(N)]
random = np.random.default_rng(5)
# Agent i has the cost Σ_k P_ik x_k²/2 + Q_ik x_k on a box. All have the least curvature 1.
P = np.column_stack([np.ones(N), random.uniform(1, 4, (N, 2))])
Q, LOW, HIGH = random.normal(0, 3, (N, 3)), -random.uniform(0.3, 2, (N, 3)), random.uniform(0.3, 2, (N, 3))
# In the allocation it has only the last variable, of which it supplies A_i x; the demand is ΣB.
A = random.choice([1, 2, -0.5], N)
p, q, low, high = P[:, -1], Q[:, -1], LOW[:, -1], HIGH[:, -1]
B = A * np.clip(-q / p, low, high) + random.uniform(0, 0.3, N)

TWO_WAY = nx.Graph([(0, 1), (0, 2), (0, 3), (0, 4), (1, 2), (4, 5), (5, 6)])
MATCHINGS = [[(0, 1), (4, 5)], [(1, 2), (0, 3), (5, 6)], [(0, 4)]]
DIRECTED = [[(0, 1), (0, 2), (1, 2), (2, 3), (6, 0)], [(3, 4), (4, 5), (4, 0), (5, 6), (2, 6), (1, 6)]]
LINKS = nx.to_numpy_array(TWO_WAY, range(N))
DEGREE = LINKS.sum(axis=1, keepdims=True)
W = LINKS / (1 + np.maximum(DEGREE, DEGREE.T))
W += np.diag(1 - W.sum(axis=1))
LAZY = (np.eye(N) + W) / 2


def consensus(weights=1.0):
    costs = [[Quadratic(bend, slope), L1(KINK)] for bend, slope in zip(P * weights, Q, strict=True)]
    return Problem("consensus", [Agent(NAMES[i], 3, costs[i], LOW[i], HIGH[i]) for i in range(N)])


def allocation():
    parts = [([Quadratic([p[i]], [q[i]])], [low[i]], [high[i]]) for i in range(N)]
    return Problem("coupled", [Agent(NAMES[i], 1, *parts[i], coupling=Coupling([[A[i]]], [B[i]])) for i in range(N)])


def graphs(kind, *rounds):
    return [
        kind({name: [] for name in NAMES} | {NAMES[a]: [NAMES[j] for i, j in edges if i == a] for a, _ in edges})
        for edges in rounds
    ]


def stochastic(k):
    """The row- and the column-stochastic matrix of round k."""
    hears = np.eye(N)
    for sender, receiver in DIRECTED[k % 2]:
        hears[receiver, sender] = 1
    return hears / hears.sum(axis=1, keepdims=True), hears / hears.sum(axis=0)


def argmin(curvature, pull):
    """Of curvature · x²/2 − pull · x + KINK · |x| on the box."""
    return np.clip(np.sign(pull) * np.maximum(np.abs(pull) - KINK, 0) / curvature, LOW, HIGH)


def response(value):
    return np.clip((A * value - q) / p, low, high)


def extra(step):
    old = np.zeros((N, 3))
    z = W @ old - step * (P * old + Q)
    while True:
        yield (x := argmin(1 / step, z / step))
        z, old = z + W @ x - LAZY @ old - step * P * (x - old), x


def nids(step):
    old = np.zeros((N, 3))
    z = old - step * (P * old + Q)
    x = argmin(1 / step, z / step)
    while True:
        z, old = z - x + LAZY @ (2 * x - old - step * P * (x - old)), x
        yield (x := argmin(1 / step, z / step))


def admm(penalty):
    x = multiplier = np.zeros((N, 3))
    while True:
        yield (x := argmin(P + 2 * penalty * DEGREE, penalty * (DEGREE * x + LINKS @ x) - multiplier - Q))
        multiplier = multiplier + penalty * (DEGREE * x - LINKS @ x)


def dykstra():
    """One edge after the other, and then each agent's prox of f − ‖x‖²/2."""
    x = argmin(P, -Q)
    correction = -x
    for k in count():
        x = x.copy()
        for i, j in MATCHINGS[k % 3]:
            x[i] = x[j] = (x[i] + x[j]) / 2
        v = x + correction
        yield (x := argmin(P, v - Q))
        correction = v - x


def tracking_admm(penalty):
    x = price = np.zeros(N)
    tracker = A * x - B
    while True:
        mixed, price, old = LAZY @ tracker, LAZY @ price, x
        yield (x := np.clip(-(q + A * price + penalty * A * (mixed - A * old)) / (p + penalty * A**2), low, high))
        tracker = mixed + A * (x - old)
        price = price + penalty * tracker


def mirror_push_diging(step):
    mass, weight, x = np.zeros(N), np.ones(N), response(0)
    tracker = A * x - B
    for k in count():
        _, C = stochastic(k)
        mass, weight, old = C @ (mass - step * tracker), C @ weight, x
        yield (x := response(mass / weight))
        tracker = C @ tracker + A * (x - old)


def nonnegative_surplus(step):
    value, x = np.zeros(N), response(0)
    surplus = B - A * x
    for k in count():
        assert surplus.min() >= 0
        R, C = stochastic(k)
        value, old = value + np.minimum(0, R @ value - value) + step * C.diagonal() * surplus, x
        yield (x := response(value))
        surplus = C @ surplus - A * (x - old)


FIXED, CHANGING = graphs(nx.Graph, TWO_WAY.edges), graphs(nx.DiGraph, *DIRECTED)


def run(build, network, algorithm, rounds):
    result = peeropt.solve(build(), runtime="sim", network=network, algorithm=algorithm, tolerance=0, max_rounds=rounds)
    return np.squeeze(list(result.x.values()))


@pytest.mark.parametrize(
    ("rule", "options", "build", "network"),
    [
        (extra, {"step": 0.1}, consensus, FIXED),
        (nids, {"step": 0.3}, consensus, FIXED),
        (admm, {"penalty": 0.7}, consensus, FIXED),
        (dykstra, {}, consensus, graphs(nx.Graph, *MATCHINGS)),
        (tracking_admm, {"penalty": 0.4}, allocation, FIXED),
        (mirror_push_diging, {"step": 0.1}, allocation, CHANGING),
        (nonnegative_surplus, {"step": 0.25}, allocation, CHANGING),
    ],
)
def test_the_iterates_are_those_of_the_matrix_form(rule, options, build, network):
    iterates = list(islice(rule(**options), 20))
    assert np.abs(iterates[-1] - iterates[-2]).max() > 1e-6
    for rounds in (1, 2, 20):
        x = run(build, network, {"name": rule.__name__.replace("_", "-"), **options}, rounds)
        np.testing.assert_allclose(x, iterates[rounds - 1], rtol=0, atol=1e-11)


def test_dykstra_raises_the_dual_in_every_round_with_unequal_curvatures_and_many_edges():
    weights = np.geomspace(0.1, 30, N)[:, None]
    shares = weights / DEGREE
    conductance = LINKS * shares * shares.T / (shares + shares.T)
    slope, x, duals = np.zeros((N, 3)), argmin(P * weights, -Q), []
    for _ in range(20):
        slope = slope + conductance @ x - conductance.sum(axis=1, keepdims=True) * x
        x = argmin(P * weights, slope - Q)
        duals.append((P * weights * x**2 / 2 + (Q - slope) * x + KINK * np.abs(x)).sum())
    assert np.diff(duals).min() > 0
    np.testing.assert_allclose(run(lambda: consensus(weights), FIXED, "dykstra", 20), x, rtol=0, atol=1e-11)


def test_an_adaptive_surplus_step_never_hands_out_more_than_there_is():
    algorithm = {"name": "nonnegative-surplus", "step": 1e3, "adaptive": True}
    supplied = [A @ run(allocation, CHANGING, algorithm, rounds) for rounds in range(1, 12)]
    assert A @ response(0) < max(supplied) <= B.sum()
