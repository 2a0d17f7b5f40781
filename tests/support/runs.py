"""Small problems with known answers, and ways to run the product as a user would."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from peeropt import Agent, Coupling, Problem, Quadratic
from peeropt.agents.stacks.stacking import STACK_FAILED

ROOT = Path(__file__).parents[2]
IEEE118 = ROOT / "examples" / "ieee118.toml"
IEEE118_COST = 125_947.88
COMMAND = [sys.executable, "-P", "-m", "peeropt"]

# Where `auto` takes interior-point, only the second run puts the agents' own solvers to work.
both_methods = pytest.mark.parametrize("algorithm", ["auto", pytest.param("prox-tracking", marks=pytest.mark.long)])


def dispatch(agents=6, seed=0, load=0.6):
    """Generators with quadratic costs, and their cheapest outputs by bisection on the price."""
    rng = np.random.default_rng(seed)
    c2, c1, most = rng.uniform(0.01, 0.1, agents), rng.uniform(10, 40, agents), rng.uniform(50, 200, agents)
    demand = load * most.sum()
    low, high = 0.0, 1000.0
    for _ in range(200):
        price = (low + high) / 2
        best = np.clip((price - c1) / (2 * c2), 0, most)
        low, high = (price, high) if best.sum() < demand else (low, price)
    members = [
        Agent(
            f"g{i}", 1, [Quadratic([[2 * c2[i]]], [c1[i]])], [0], [most[i]], coupling=Coupling([[1]], [demand / agents])
        )
        for i in range(agents)
    ]
    return Problem("coupled", members), float(c2 @ best**2 + c1 @ best)


def averaging(agents=6, seed=0, size=3):
    """A consensus on weighted distances, whose answer is the weighted mean."""
    rng = np.random.default_rng(seed)
    weights, points = rng.uniform(0.5, 3, agents), rng.normal(2, 3, (agents, size))
    members = [
        Agent(f"g{i}", size, [Quadratic(w * np.eye(size), -w * p, w * p @ p / 2 + 1)])
        for i, (w, p) in enumerate(zip(weights, points, strict=True))
    ]
    best = weights @ points / weights.sum()
    return Problem("consensus", members), float(weights @ ((points - best) ** 2).sum(axis=1) / 2 + agents)


def saved(problem, folder):
    path = folder / "problem.json"
    path.write_text(json.dumps(problem.to_dict()))
    return path


def assert_same(result, calm):
    assert (result.status, result.rounds) == (calm.status, calm.rounds), result.message
    assert list(result.x) == list(calm.x)
    for name, x in calm.x.items():
        np.testing.assert_allclose(result.x[name], x, rtol=0, atol=1e-9)


def assert_same_bits(result, calm):
    assert_same(result, calm)
    assert result.algorithm == calm.algorithm
    np.testing.assert_equal(dict(result.x), dict(calm.x))


def assert_right(result, optimum, tolerance=1e-6):
    assert result.status == "converged", result.message
    assert abs(result.objective - optimum) <= 100 * tolerance * abs(optimum)
    assert max(result.violation, result.disagreement) <= 100 * tolerance


def command(*arguments, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options)
    assert STACK_FAILED not in done.stderr, done.stderr
    return done


def children_of(pid):
    """The live children of a process, with their command lines. Linux only."""
    found = {}
    for task in Path(f"/proc/{pid}/task").iterdir():
        for child in (task / "children").read_text().split():
            try:
                found[int(child)] = Path(f"/proc/{child}/cmdline").read_text()
            except OSError:
                continue
    return {child: line for child, line in found.items() if line}


def is_stopped(pid):
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "T"


def workers_of(pid=None):
    return [child for child, line in children_of(pid or os.getpid()).items() if "runtimes.worker" in line]
