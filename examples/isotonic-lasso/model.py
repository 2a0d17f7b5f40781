"""A lasso whose 20 coefficients must ascend, its data spread over agents (Yazdandoost Hamedani and Aybat, IV)."""

import numpy as np

from peeropt import L1, Agent, Constraint, LeastSquares, Problem


def isotonic_lasso(count):
    random = np.random.default_rng(0)
    truth = np.sort(np.concatenate([random.uniform(-10, 0, 5), np.zeros(10), random.uniform(0, 10, 5)]))
    ascending = Constraint(-np.diff(np.eye(20), axis=0), np.zeros(19), "nonpositive")
    agents = []
    for i in range(count):
        left, _, right = np.linalg.svd(random.normal(size=(22, 20)), full_matrices=False)
        data = left * random.uniform(1, 3, 20) @ right
        cost = [LeastSquares(data, data @ (truth + random.normal(0, 1e-3, 20))), L1(0.05 / count)]
        agents.append(Agent(f"agent{i + 1}", 20, cost=cost, constraints=[ascending]))
    return Problem("consensus", agents)


def ten_agents():
    return isotonic_lasso(10)


def twelve_agents():
    return isotonic_lasso(12)
