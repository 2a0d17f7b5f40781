"""Prints the table of rounds in docs/algorithms.md: for all methods, or for those named."""

import argparse
import math
from pathlib import Path

import numpy as np
from workloads import case, quadratics

import peeropt
from peeropt.agents.methods.registry import METHODS

TOLERANCE, MOST_ROUNDS = 1e-4, 5000
FIXED = {"graph": "random", "directed": False, "schedule": "static"}
CHANGING = {"graph": "random", "directed": True, "schedule": "pool"}


def regression(agents: int = 30, size: int = 10) -> peeropt.Problem:
    """Least squares whose features' sizes span a factor of 30, as in data that nobody has standardised."""
    rng, members = np.random.default_rng(0), []
    scales = np.geomspace(1, 30, size)
    truth = rng.normal(size=size) / scales
    for i in range(agents):
        A = rng.normal(size=(2 * size, size)) * scales
        b = A @ truth + rng.normal(size=2 * size)
        members.append(peeropt.Agent(str(i), size, [peeropt.Quadratic(A.T @ A, -A.T @ b, b @ b / 2)]))
    return peeropt.Problem("consensus", members)


def columns() -> dict[str, tuple[peeropt.Problem, dict]]:
    dispatch = peeropt.load_problem(case("case118"))
    l1 = peeropt.load_problem(f"{Path(__file__).parents[1]}/examples/l1-in-boxes/model.py:build")
    return {
        "dispatch": (dispatch, FIXED),
        "dispatch, changing": (dispatch, CHANGING),
        "quadratic": (quadratics(30), FIXED),
        "quadratic, changing": (quadratics(30), CHANGING),
        "regression": (regression(), FIXED),
        "l1": (l1, FIXED),
    }


def rounds(name: str, problem: peeropt.Problem, network: dict, seed: int) -> float:
    limits = {"tolerance": TOLERANCE, "max_rounds": MOST_ROUNDS}
    result = peeropt.solve(problem, runtime="sim", algorithm=name, network=network, seed=seed, check=True, **limits)
    if result.status not in ("converged", "max_rounds"):
        raise RuntimeError(f"{name} ended {result.status}: {result.message}")
    if result.status == "converged" and result.check["error"] > 10 * TOLERANCE:
        raise RuntimeError(f"{name} converged {result.check['error']:.1e} from the central optimum")
    return result.rounds if result.status == "converged" else math.inf


def cell(name: str, problem: peeropt.Problem, network: dict) -> str:
    """The median over three draws of the graph; empty if the method refuses the problem or the network."""
    try:
        found = [rounds(name, problem, network, seed) for seed in (0, 1)]
    except peeropt.InputError:
        return ""
    # Two that are equal are the median already.
    median = found[0] if found[0] == found[1] else sorted([*found, rounds(name, problem, network, 2)])[1]
    return f"{median:,}" if math.isfinite(median) else "more"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="METHOD")
    names = parser.parse_args().names or list(METHODS)
    if unknown := set(names) - set(METHODS):
        parser.error(f"there is no method {unknown.pop()!r}; `peeropt algorithms` lists them")
    table = columns()
    print(f"| method | {' | '.join(table)} |\n| --- |{' ---: |' * len(table)}")
    for name in names:
        print(f"| `{name}` | {' | '.join(cell(name, *column) for column in table.values())} |", flush=True)
