"""An area's local solve beside a bare Clarabel solve of the same problem: `python benchmarks/local_solves.py`."""

import sys
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import clarabel
import numpy as np
from measuring import in_turns
from scipy import sparse

import peeropt
from peeropt.experiments.problem_files import read_problem
from peeropt.problems.local.problem import LocalProblem
from peeropt.problems.parts import matrices

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.power_flow import case_file

Call = tuple[Any, Any]


def calls_of_a_run(problem: peeropt.Problem, name: str, rounds: int) -> list[Call]:
    """The v and r with which prox-tracking asks one area for its proximal step."""
    calls, solve = [], LocalProblem.prox_price

    def noting(local: LocalProblem, v: Any, r: Any) -> Any:
        if local.name == name and local.cost:
            calls.append((v.copy(), np.full(len(v), r)))
        return solve(local, v, r)

    with patch.object(LocalProblem, "prox_price", noting):
        peeropt.solve(problem, runtime="sim", network="complete", tolerance=0, max_rounds=rounds)
    return calls


def bare_seconds(local: LocalProblem, calls: list[Call]) -> float:
    """Only Clarabel's `update` and `solve` are timed, at its default accuracy and with the touched rows alone."""
    rows = np.flatnonzero(matrices.largest(local.coupling, 1))
    eye, slack = sparse.eye_array(local.size, format="csr"), -sparse.eye_array(len(rows))
    capped, floored = np.isfinite(local.upper), np.isfinite(local.lower)
    equal = [(each.A, each.b) for each in local.constraints if each.cone == "zero"]
    below = [(each.A, each.b) for each in local.constraints if each.cone == "nonpositive"]
    below += [(-each.A, -each.b) for each in local.constraints if each.cone == "nonnegative"]
    below += [(eye[capped], local.upper[capped]), (-eye[floored], -local.lower[floored])]
    blocks = [[matrices.csr(local.coupling[rows]), slack], *([matrices.csr(A), None] for A, _ in equal + below)]
    A, b = (
        sparse.block_array(blocks, format="csc"),
        np.concatenate([local.target[rows], *(b for _, b in equal + below)]),
    )
    inequalities = sum(len(b) for _, b in below)
    cones = [clarabel.ZeroConeT(len(b) - inequalities), clarabel.NonnegativeConeT(inequalities)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.presolve_enable, settings.max_threads = False, False, 1
    spent, steps, solver = 0.0, None, None
    for v, r in calls:
        q = np.append(local.objective.linear, v[rows])
        if solver is None or not np.array_equal(r, steps):
            P = sparse.diags_array(np.append(local.objective.hessian, r[rows]), format="csc")
            solver, steps = clarabel.DefaultSolver(P, q, A, b, cones, settings), r
        began = time.process_time()
        solver.update(q=q)
        solver.solve()
        spent += time.process_time() - began
    return spent / len(calls)


def our_seconds(local: LocalProblem, calls: list[Call]) -> float:
    """Everything is timed, setting up too."""
    began = time.process_time()
    for v, r in calls:
        local.prox_price(v, r)
    return (time.process_time() - began) / len(calls)


def compare(case: str, areas: int | None, wanted_size: int, rounds: int) -> str:
    problem = read_problem(case_file(case), model="dcopf", areas=areas)
    index = min(range(len(problem.agents)), key=lambda index: abs(problem.agents[index].size - wanted_size))
    calls, local = calls_of_a_run(problem, problem.names[index], rounds), LocalProblem(problem, index)
    ours, bare = in_turns(lambda: our_seconds(LocalProblem(problem, index), calls), lambda: bare_seconds(local, calls))
    return f"{case}, {local.size:,} variables: {1e3 * ours:.2f} ms, bare {1e3 * bare:.2f} ms, ratio {ours / bare:.2f}"


if __name__ == "__main__":
    print(compare("588_sdet", None, 260, 300), flush=True)
    print(compare("case2383wp", 2, 2600, 150))
