"""Problems for interior-point, and ways to run it."""

import numpy as np

import peeropt
from peeropt import L1, Agent, Constraint, Coupling, Problem, Quadratic
from peeropt.problems.central.solve import solve_centrally

INTERIOR_POINT = "interior-point"
MOST_ITERATIONS = "peeropt.agents.methods.interior_point.progress.MOST_ITERATIONS"
NETWORKS = {
    "pool": {"graph": "random", "schedule": "pool", "period": 3},
    "split": {"graph": "ring", "schedule": "split", "period": 3},
    "ring": {"graph": "ring", "schedule": "static", "directed": True},
}


def chain(agents=5):
    """Agent k has rows k and k + 1 only. Its cone takes a solver, so `auto` takes sums."""
    random, members = np.random.default_rng(4), []
    ball = Constraint(np.vstack([np.zeros(3), np.eye(3)]), [-2, 0, 0, 0], "soc")
    for k in range(agents):
        A = np.zeros((agents + 1, 3))
        A[k : k + 2] = random.uniform(0.5, 1.5, (2, 3))
        cost = [Quadratic(random.uniform(1, 2, 3), random.normal(0, 3, 3)), L1(0.3)]
        members.append(Agent(f"a{k}", 3, cost, constraints=[ball], coupling=Coupling(A, A @ [0.3, 0.2, -0.1])))
    return Problem("coupled", members)


def simulated(problem, **arguments):
    return peeropt.solve(problem, **{"runtime": "sim"} | arguments)


def assert_central(result, problem, method=INTERIOR_POINT):
    central = solve_centrally(problem)
    assert (result.status, result.algorithm) == ("converged", method), (result.message, result.notes)
    assert abs(result.objective - central.objective) <= 1e-5 * max(abs(central.objective), 1)
    assert max(result.violation, result.disagreement) <= 1e-5
    return central
