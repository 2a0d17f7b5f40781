"""MPS and LP files with `owners = 4` beside HiGHS, a large file, and CVXPY models that are cut by number.

Times are CPU seconds. `python benchmarks/programs.py files|large|cuts` runs one.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import highspy
import numpy as np
import real_models
from measuring import mebibytes
from scipy import sparse

import peeropt

PROGRAMS = real_models.MODELS.parent / "data" / "programs"
SAMPLES = Path("/usr/share/coin/Data/Sample")
STATUSES = {"Optimal": "converged", "Infeasible": "infeasible", "Unbounded": "unbounded"}
# interior-point needs far fewer, and a takeover could take minutes.
MOST_ROUNDS = 1500


def write_program(file: Path, A, low, high, q, lower, upper) -> None:
    highs, lp, A = highspy.Highs(), highspy.HighsLp(), sparse.csc_array(A)
    lp.num_row_, lp.num_col_ = A.shape
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    lp.row_lower_, lp.row_upper_, lp.col_cost_, lp.col_lower_, lp.col_upper_ = low, high, q, lower, upper
    highs.silent()
    highs.passModel(lp)
    highs.writeModel(str(file))


def pypsa_file(source: Path, folder: str) -> Path:
    data, file = np.load(source), Path(folder, f"{source.stem}.lp")
    A = sparse.csc_array((data["v"], (data["r"], data["c"])), shape=data["shape"])
    low, high = np.where(data["sense"] == "<", -np.inf, data["b"]), np.where(data["sense"] == ">", np.inf, data["b"])
    write_program(file, A, low, high, data["q"], data["lb"], data["ub"])
    return file


def beside_highs(file: Path) -> str:
    """A row of the table. The error is the larger of the objective's and the rows', in the file as HiGHS reads it."""
    highs = highspy.Highs()
    highs.silent()
    if highs.readModel(str(file)) == highspy.HighsStatus.kError:
        return f"| `{file.name}` | HiGHS cannot read it |"
    highs.setOptionValue("solve_relaxation", True)
    highs.run()
    began, expected = time.process_time(), STATUSES[highs.modelStatusToString(highs.getModelStatus())]
    problem = peeropt.load_problem(file, owners=min(4, highs.getNumCol()), relax=True)
    result = peeropt.solve(problem, runtime="sim", max_rounds=MOST_ROUNDS)
    seconds, error = time.process_time() - began, 0.0
    if result.status == expected == "converged":
        lp, optimum = highs.getLp(), highs.getObjectiveValue()
        x, entries = np.array([result.values[name] for name in lp.col_names_]), lp.a_matrix_
        A = sparse.csc_array((entries.value_, entries.index_, entries.start_), (lp.num_row_, lp.num_col_))
        misses = np.maximum(lp.row_lower_ - A @ x, A @ x - lp.row_upper_) / np.maximum(abs(A) @ abs(x), 1)
        error = max(abs(lp.offset_ + lp.col_cost_ @ x - optimum) / max(abs(optimum), 1), misses.max()).item()
    status = result.status + ", WRONG" * (result.status != expected or error > real_models.PROMISE)
    status += f" by {result.algorithm}" * (result.algorithm != "interior-point")
    figures = f"{highs.getNumCol():,} | {highs.getNumRow():,} | {problem.rows:,} | {result.rounds:,}"
    return f"| `{file.name}` | {status} | {figures} | {error:.0e} | {seconds:.2f} |"


def files(peers: Path | None = None) -> Iterator[str]:
    yield "| file | status | variables | rows | shared | rounds | error | seconds |\n" + "| --- " * 8 + "|"
    with TemporaryDirectory() as folder:
        networks = [pypsa_file(source, folder) for source in sorted(PROGRAMS.glob("*.npz"))]
        yield from map(beside_highs, (*sorted(PROGRAMS.glob("*.mps")), *sorted(SAMPLES.glob("*.mps")), *networks))


def ring(reach: int, size: int = 200_000):
    """Each row joins five variables, which follow each other on a hidden ring with gaps of up to `reach`."""
    random, rows = np.random.default_rng(0), np.repeat(np.arange(size), 5)
    places = (rows + random.integers(1, reach, (size, 5)).cumsum(axis=1).ravel()) % size
    return sparse.csc_array((random.uniform(1, 2, len(rows)), (rows, random.permutation(size)[places])))


def large(peers: Path | None = None) -> Iterator[str]:
    """Files of a million nonzeros."""
    each, adding = sparse.eye_array(708), np.ones((1, 708))
    transport = sparse.vstack([sparse.kron(each, adding), sparse.kron(adding, each)], "csc")
    for name, A in {"ring.mps": ring(50), "random.mps": ring(40_000), "transport.lp": transport}.items():
        low, costs = np.ones(A.shape[0]), np.ones(A.shape[1])
        with TemporaryDirectory() as folder:
            write_program(file := Path(folder, name), A, low, np.inf * low, costs, 0 * costs, np.inf * costs)
            found = subprocess.run([sys.executable, __file__, "read", file], capture_output=True, text=True, check=True)
            yield f"{name}: {A.nnz:,} nonzeros in {file.stat().st_size / 1e6:.0f} MB; {found.stdout.strip()}"


def read(file: str) -> Iterator[str]:
    """In a process of its own, whose start counts."""
    # `getrusage` would give the peak of the process that started this one.
    problem, peak = peeropt.load_problem(file, owners=4), mebibytes(os.getpid(), "VmHWM")
    yield f"read and cut in {time.process_time():.1f} s and {peak:,.0f} MiB, with {problem.rows:,} shared rows"


def timed(name: str, by_number: bool) -> tuple[float, str]:
    (model, owners), began = real_models.built(name), time.process_time()
    problem = peeropt.Problem.from_cvxpy(model, len(owners) if by_number else owners)
    result = peeropt.solve(problem, runtime="sim", max_rounds=MOST_ROUNDS)
    seconds, expected = time.process_time() - began, real_models.optima()[name]
    right = result.status == expected
    if result.status == "converged" and not isinstance(expected, str):
        right = real_models.error_in(model, result, expected) <= real_models.PROMISE
    shared = problem.rows if problem.form == "coupled" else problem.agents[0].size
    status = result.status + ", WRONG" * (not right) + " after a takeover" * (result.algorithm != "interior-point")
    return seconds, f"{status} | {shared:,} | {seconds:.2f}"


def cuts(peers: Path | None = None, names: list[str] | None = None) -> Iterator[str]:
    """Each model among as many owners as it has. The cut goes first, so that it gains nothing from a kept compile."""
    expected, ratios = real_models.optima(), []
    if not expected:
        yield f"skipped, as there is no {real_models.MODELS}"
        return
    timed("netlib_adlittle", True)
    yield "| model | cut | shared | seconds | own owners | shared | seconds | ratio |\n" + "| --- " * 8 + "|"
    for name in names or expected:
        try:
            (ours, row), (own, own_row) = timed(name, True), timed(name, False)
        except peeropt.InputError:
            yield f"| `{name}` | refused | | | | | | |"
        else:
            ratios.append(ours / own)
            yield f"| `{name}` | {row} | {own_row} | {ratios[-1]:.1f} |"
    yield f"The median ratio of {len(ratios)} models is {median(ratios):.2f}, and the worst {max(ratios):.1f}."


if __name__ == "__main__":
    job, *rest = sys.argv[1:]
    for line in read(*rest) if job == "read" else cuts(names=rest) if job == "cuts" else globals()[job]():
        print(line, flush=True)
