"""50 agents seek one x in all their boxes, at the cost xᵀAx + bᵀx + ‖x‖₁/50 each (Wu, Sou and Lu, section VI)."""

import numpy as np

from peeropt import L1, Agent, Problem, Quadratic


def build():
    random = np.random.default_rng(0)
    agents = []
    for i in range(50):
        # Rank 2 of 5: convex, but not strongly so. Every box holds a neighbourhood of 0.
        factor = random.normal(size=(2, 5))
        cost = [Quadratic(2 * factor.T @ factor, random.normal(0, 3, 5)), L1(1 / 50)]
        lower, upper = -random.uniform(0.1, 2, 5), random.uniform(0.1, 2, 5)
        agents.append(Agent(f"agent{i + 1}", 5, cost=cost, lower=lower, upper=upper))
    return Problem("consensus", agents)
