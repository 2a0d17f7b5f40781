"""Problems for interior-point, and ways to run it."""

import numpy as np

import peeropt
from peeropt import L1, Agent, Constraint, Coupling, Problem, Quadratic
from peeropt.problems.central.solve import solve_centrally
from support.deploy import experiment
from support.runs import saved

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


def chain_table(folder):
    """For the [problem] of an experiment."""
    (folder / "chain").mkdir()
    return {"file": str(saved(chain(), folder / "chain"))}


def struck_chain(folder):
    """An experiment in which the root crashes."""
    crash = {"type": "crash", "agents": ["a0"], "at_round": 30, "restart_after": 0}
    return experiment(folder, problem=chain_table(folder), faults=[crash])


def assert_bits_of_chain(result):
    """`result` is the content of the result.json of a `struck_chain`."""
    calm = simulated(chain())
    assert (result["status"], result["algorithm"], result["restarts"]) == ("converged", INTERIOR_POINT, 1)
    assert (result["rounds"], result["x"]) == (calm.rounds, {name: x.tolist() for name, x in calm.x.items()})


def simulated(problem, **arguments):
    return peeropt.solve(problem, **{"runtime": "sim"} | arguments)


def assert_central(result, problem, method=INTERIOR_POINT):
    central = solve_centrally(problem)
    assert (result.status, result.algorithm) == ("converged", method), (result.message, result.notes)
    assert abs(result.objective - central.objective) <= 1e-5 * max(abs(central.objective), 1)
    assert max(result.violation, result.disagreement) <= 1e-5
    return central
