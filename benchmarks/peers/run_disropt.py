"""One MPI rank of a DISROPT run. It reads a task from JSON, and rank 0 prints the seconds and every agent's x."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from disropt import algorithms
from disropt.agents import Agent
from disropt.functions import QuadraticForm, Variable
from disropt.problems import ConstraintCoupledProblem, Problem
from mpi4py import MPI

# DISROPT's primal decomposition still calls this, which numpy has removed.
np.asscalar = np.ndarray.item


def linked_agent(edges: list[list[int]], rank: int, metropolis: bool) -> Agent:
    senders, receivers = [a for a, b in edges if b == rank], [b for a, b in edges if a == rank]
    degree = np.bincount([a for a, _ in edges])
    heard = {a: 1 / (1 + (max(degree[a], degree[rank]) if metropolis else len(senders))) for a in senders}
    return Agent(senders, receivers, in_weights=heard, out_weights={b: 1 / (1 + len(receivers)) for b in receivers})


def main() -> None:
    task, world = json.loads(Path(sys.argv[1]).read_text()), MPI.COMM_WORLD
    own, name = task["problem"]["agents"][world.rank], task["method"]
    agent = linked_agent(task["edges"], world.rank, name != "push-pull")
    (term,), x = own["cost"], Variable(own["size"])
    cost = QuadraticForm(x, np.array(term["P"]).reshape(own["size"], -1) / 2, np.array(term["q"])[:, None])
    if name == "push-pull":
        agent.set_problem(Problem(cost))
        method = algorithms.DirectedGradientTracking(agent, np.zeros((own["size"], 1)))
    else:
        limits = [x >= own["lower"][0], x <= own["upper"][0]]
        agent.set_problem(ConstraintCoupledProblem(cost, limits, own["coupling"]["b"][0] - x))
        kind = algorithms.DualSubgradientMethod if name == "dual-subgradient" else algorithms.PrimalDecomposition
        method = kind(agent, np.zeros((1, 1)))
    world.Barrier()
    began = time.perf_counter()
    for k in range(task["rounds"]):
        method.iterate_run(stepsize=task["step"] / (k + 1) ** task["decay"], **task.get("arguments", {}))
    world.Barrier()
    seconds, answer = time.perf_counter() - began, method.x_hat if name == "dual-subgradient" else method.x
    if name == "dual-subgradient" and not task.get("average"):
        mixed = agent.neighbors_exchange(method.x) | {agent.id: method.x}
        price = sum(agent.in_weights[other] * value for other, value in mixed.items())
        answer = np.clip((price - term["q"][0]) / np.ravel(term["P"])[0], own["lower"][0], own["upper"][0])
    answers = world.gather(np.ravel(answer).tolist())
    if world.rank == 0:
        print(json.dumps({"seconds": seconds, "x": answers}))


main()
