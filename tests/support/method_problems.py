"""Small problems for the methods' tests. `cost` and `size` restate one in other units of cost and of x."""

import numpy as np

from peeropt.problems.model.problem import Agent, Constraint, Coupling, Problem
from peeropt.problems.parts.costs import L1, LeastSquares, Linear, Quadratic
from support.runs import ROOT

EXAMPLES = ROOT / "examples"
AGENTS = 6


def allocation(cost=1.0, size=1.0, sense="==", bounded=True):
    """Two resources, with bounds that bind for some agents."""
    random = np.random.default_rng(1)
    agents = []
    for i in range(AGENTS):
        P, q = np.diag(random.uniform(1, 3, 2)), -random.uniform(1, 6, 2)
        box = {"lower": [0, 0], "upper": [1.2 * size] * 2} if bounded else {}
        coupling = Coupling(np.eye(2) + random.uniform(0, 0.3, (2, 2)), random.uniform(0.5, 1, 2) * size)
        agents.append(Agent(f"a{i}", 2, [Quadratic(P * cost / size**2, q * cost / size)], coupling=coupling, **box))
    return Problem("coupled", agents, sense=sense)


def capped_allocation(cost=1.0, size=1.0):
    return allocation(cost, size, sense="<=")


def open_allocation(cost=1.0, size=1.0):
    return allocation(cost, size, bounded=False)


def linear_allocation():
    agents = [
        Agent(f"a{i}", 1, [Linear([i + 1])], lower=[0], upper=[1], coupling=Coupling([[1]], [0.4]))
        for i in range(AGENTS)
    ]
    return Problem("coupled", agents)


def regression(cost=1.0, size=1.0, rows=6, l1=0.0, private=lambda i: {}, shared=()):
    """Least squares in three unknowns, whose free answer is near (2, −1, 1) × size."""
    random = np.random.default_rng(2)
    agents = []
    for i in range(AGENTS):
        A = random.normal(size=(rows, 3))
        b = A @ [2, -1, 1] + random.normal(size=rows)
        terms = [LeastSquares(A * cost**0.5 / size, b * cost**0.5), *([L1(l1 * cost / size)] if l1 else [])]
        agents.append(Agent(f"a{i}", 3, terms, **private(i)))
    return Problem("consensus", agents, shared_constraints=shared)


def lasso(cost=1.0, size=1.0):
    return regression(cost, size, l1=0.5)


def fenced_lasso(cost=1.0, size=1.0, rows=6):
    """Each agent has its own box and half-space, and the tightest of each binds."""

    def private(i):
        fence = Constraint([[1, 0, 1]], [(2 + 0.2 * i) * size], "nonpositive")
        return {"lower": [-(0.5 + 0.1 * i) * size] * 3, "upper": [3 * size] * 3, "constraints": [fence]}

    return regression(cost, size, rows, 0.5, private)


def flat_lasso(cost=1.0, size=1.0):
    """Two rows an agent, so that no single cost is strongly convex."""
    return fenced_lasso(cost, size, rows=2)


def budgeted(cost=1.0, size=1.0, cone="nonpositive"):
    """One box for all, and a shared limit on x₁ + x₃ that binds."""
    box = {"lower": [-3 * size] * 3, "upper": [3 * size] * 3}
    return regression(cost, size, private=lambda i: box, shared=[Constraint([[1, 0, 1]], [2 * size], cone)])


def balanced(cost=1.0, size=1.0):
    return budgeted(cost, size, "zero")


def in_a_ball(cost=1.0, size=1.0):
    """All know that ‖x‖ ≤ 1.5 × size."""
    ball = Constraint(np.vstack([np.zeros(3), np.eye(3)]), [-1.5 * size, 0, 0, 0], "soc")
    return regression(cost, size, shared=[ball])


def semidefinite(cost=1.0, size=1.0):
    """All know that [[x₁, x₃], [x₃, x₂]] is positive semidefinite."""
    return regression(cost, size, shared=[Constraint(np.eye(3)[[0, 2, 2, 1]], np.zeros(4), "psd")])


def one_resource(cost=1.0, size=1.0):
    """Coefficients of either sign, so that some agents start with a surplus and others with a deficit."""
    random = np.random.default_rng(3)
    agents = []
    for i in range(AGENTS):
        term = Quadratic([[random.uniform(1, 3) * cost / size**2]], [random.uniform(-4, 2) * cost / size])
        coupling = Coupling([[(1, 2, -0.5)[i % 3]]], [random.uniform(0.5, 1) * size])
        agents.append(Agent(f"a{i}", 1, [term], [0], [1.5 * size], coupling=coupling))
    return Problem("coupled", agents)


def drawn(form, seed, rows=1):
    """A smooth, strongly convex problem in random units, and a graph. Agents' curvatures differ up to tenfold."""
    random = np.random.default_rng(seed)
    count, graph = (
        random.choice([2, 3, 7, 12, 30]),
        random.choice(["random", "small-world", "grid", "star", "complete"]),
    )
    cost, size = 10 ** random.uniform(-4, 6), 10 ** random.uniform(-3, 4)
    width, centre = random.choice([1, 2, 5]), random.choice([0, 3, -30])
    agents = []
    for i in range(count):
        root = random.normal(size=(width, width))
        P = (root @ root.T / width + np.eye(width)) * 10 ** random.uniform(0, 1) * cost / size**2
        best = random.normal(centre, 1, width) * size
        parts = {"cost": [Quadratic(P, -P @ best, best @ P @ best / 2 + cost)]}
        if form == "coupled":
            A = random.uniform(0.5, 2, (min(rows, width), width)) + 2 * np.eye(min(rows, width), width)
            parts["coupling"] = Coupling(A, A @ (best + random.normal(centre / 10, 1, width) * size))
        agents.append(Agent(f"a{seed}-{i}", int(width), **parts))
    return Problem(form, agents), str(graph)
