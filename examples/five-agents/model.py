"""The two examples of the chapter "Distributed Cooperative Optimization". Both have the answer (1, 1, 1, 1, 1)."""

import numpy as np

from peeropt import Agent, Constraint, Problem, Quadratic, SqrtUtility


def one_link():
    """Section 2.3.2: agent i values rate i at its square root, and the five rates share a capacity of 5."""
    boxes = [(0.5, 5.5), (0.55, 5.25), (0.5, 6), (0.5, 5), (0.525, 5.75)]
    agents = [
        Agent(f"agent{i + 1}", 5, cost=[SqrtUtility(np.eye(5)[i])], lower=[low] * 5, upper=[high] * 5)
        for i, (low, high) in enumerate(boxes)
    ]
    return Problem("consensus", agents, shared_constraints=[Constraint(np.ones((1, 5)), [5], "nonpositive")])


def one_equality():
    """Section 2.4.2: each cost is ‖x − centre‖²/5, and the entries of x add up to 5."""
    centres = [np.roll([5, 2.5, 5, -2.5, -5], -i) for i in range(5)]
    agents = [
        Agent(f"agent{i + 1}", 5, cost=[Quadratic(0.4 * np.eye(5), -0.4 * c, c @ c / 5)], lower=[-5] * 5, upper=[5] * 5)
        for i, c in enumerate(centres)
    ]
    return Problem("consensus", agents, shared_constraints=[Constraint(np.ones((1, 5)), [5], "zero")])
