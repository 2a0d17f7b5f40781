"""Other people's models in the simulator with no options, beside a central solve. It prints the table of the docs.

The models are those of `../shared/models`. Times are CPU seconds, and ours include splitting the model.
"""

import importlib
import json
import resource
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any

import cvxpy as cp
import numpy as np
from measuring import in_turns
from workloads import case

import peeropt
from peeropt.problems.local.lifted import lift
from peeropt.problems.local.problem import LocalProblem
from peeropt.problems.parts.matrices import from_entries

MODELS = Path(__file__).resolve().parents[2] / "shared" / "models"
PROMISE = 1e-4
SHORT = 2.0
TEN = "advertising bandwidth_power cone_feeder facility_location lasso_gallery logistic_gallery netlib_israel"
TEN += " optimal_transport pypsa_example sensor_sdp"
NETWORKS = {
    "pool": {"schedule": "pool"},
    "split": {"schedule": "split"},
    "directed ring": {"graph": "ring", "schedule": "static", "directed": True},
}
GRIDS = {"case2383wp": 8, "case_ACTIVSg2000": None, "case9241pegase": None}


def built(name: str) -> tuple[cp.Problem, Any]:
    """`name` is that of a file, with or without arguments for its `build`."""
    module, _, arguments = name.partition("(")
    return eval(f"build({arguments or ')'}", {"build": importlib.import_module(module).build})[:2]


def error_in(model: cp.Problem, result: peeropt.Result, optimum: float) -> float:
    """The larger of the relative errors of the objective and of the constraints, in the model as it is written."""
    for variable in model.variables():
        variable.save_value(result.values[variable.name()])
    errors = [abs(model.objective.value / optimum - 1)]
    for constraint in model.constraints:
        size = max(1.0, *(np.abs(side.value).max() for side in constraint.args))
        errors.append(np.max(constraint.violation()) / size)
    return float(np.max(errors))


def central_seconds(name: str) -> float:
    model, began = built(name)[0], time.process_time()
    with suppress(cp.SolverError):
        model.solve("CLARABEL", gp=not model.is_dcp())
    return time.process_time() - began


def timed_run(name: str) -> tuple[float, cp.Problem, peeropt.Result]:
    (model, owners), began = built(name), time.process_time()
    result = peeropt.solve(peeropt.Problem.from_cvxpy(model, owners), runtime="sim")
    return time.process_time() - began, model, result


def measure(name: str, expected: float | str) -> tuple[float, float, str]:
    """Our seconds, their ratio to the central solve's, and the table's row. A short run is measured again, in turns."""
    (seconds, model, result), central = timed_run(name), central_seconds(name)
    if seconds < SHORT:
        seconds, central = in_turns(lambda: timed_run(name)[0], lambda: central_seconds(name))
    right = result.status == expected
    if result.status == "converged" and not isinstance(expected, str):
        right = error_in(model, result, expected) <= PROMISE
    status = result.status + ", WRONG" * (not right)
    status += f" by {result.algorithm}" * (result.algorithm != "interior-point")
    figures = f"{result.rounds:,} | {result.messages['bytes'] / 1e6:.2g} | {seconds:.2f} | {central:.3f}"
    return seconds, seconds / central, f"| `{name}` | {status} | {figures} | {seconds / central:.1f} |"


def optima() -> dict[str, float | str]:
    """Empty where the models are missing."""
    sys.path.append(str(MODELS))
    warnings.simplefilter("ignore")
    return json.loads((MODELS / "expected.json").read_text(encoding="utf-8")) if MODELS.is_dir() else {}


def networks(peers: Path | None = None) -> Iterator[str]:
    expected = optima()
    for label, network in NETWORKS.items() if expected else ():
        rounds = []
        for name in TEN.split():
            model, owners = built(name)
            result = peeropt.solve(peeropt.Problem.from_cvxpy(model, owners), network=network, runtime="sim")
            is_ours = (result.status, result.algorithm) == ("converged", "interior-point")
            rounds += [result.rounds] if is_ours and error_in(model, result, expected[name]) <= PROMISE else []
        yield f"{label}: {len(rounds)} of 10 are right, in {min(rounds):,} to {max(rounds):,} rounds"


def sparse_coupling(peers: Path | None = None) -> Iterator[str]:
    """The table of docs/prox-tracking.md, for agents that each touch few of the rows."""
    expected = optima()
    lossy = {"links": {"mode": "lossy"}, "faults": [{"type": "drop", "probability": 0.2}]}
    runs = (
        ("peer_market(N=60)", "`coupling`", {"network": {"graph": "coupling"}}),
        ("feeder", "`pool`", {}),
        ("cone_feeder", "`pool`", {}),
        ("cone_feeder", "`pool`, 20% lost", lossy),
    )
    yield "| model | network | status | rounds | MB sent | CPU seconds |\n" + "| --- " * 6 + "|"
    for name, label, settings in runs if expected else ():
        (model, owners), began = built(name), time.process_time()
        problem = peeropt.Problem.from_cvxpy(model, owners)
        result = peeropt.solve(problem, algorithm="prox-tracking", runtime="sim", **settings)
        figures = f"{result.rounds:,} | {result.messages['bytes'] / 1e6:.3g} | {time.process_time() - began:.1f}"
        wrong = result.status == "converged" and not error_in(model, result, expected[name]) <= PROMISE
        yield f"| `{name}` | {label} | {result.status}{', WRONG' * wrong} | {figures} |"


def central_power_flow(problem: peeropt.Problem) -> float:
    """By one plain call of Clarabel."""
    cost, exchange, rows = 0, 0, []
    for index in range(len(problem.agents)):
        local = LocalProblem(problem, index)
        lifted = lift(local)
        y, equal = cp.Variable(len(lifted.q)), lifted.rows_of("zero")
        x, slack = y[: local.size], lifted.b - from_entries((len(lifted.b), y.size), *lifted.A, True) @ y
        cost += cp.quad_form(y, from_entries((y.size, y.size), *lifted.P, True), True) / 2 + lifted.q @ y + lifted.r
        low, high = np.isfinite(local.lower), np.isfinite(local.upper)
        rows += [slack[equal] == 0, x[low] >= local.lower[low], x[high] <= local.upper[high]]
        rows += [slack[equal.stop :] >= 0] if equal.stop < len(lifted.b) else []
        exchange += local.coupling @ x - local.target
    return cp.Problem(cp.Minimize(cost), [*rows, exchange == 0]).solve("CLARABEL")


def grids(peers: Path | None = None) -> Iterator[str]:
    """In seconds of real time, from the problem in memory to its result, with the start of the processes."""
    yield "| case | status | rounds | seconds over TCP | central | error |\n" + "| --- " * 6 + "|"
    for name, faults in (*((name, []) for name in GRIDS), ("case2383wp", [{"type": "delay", "ms": 80}])):
        problem = peeropt.load_problem(case(name), model="dcopf", areas=GRIDS[name])
        began = time.perf_counter()
        result = peeropt.solve(problem, faults=faults)
        between, central = time.perf_counter(), central_power_flow(problem)
        figures = f"{result.rounds} | {between - began:.1f} | {time.perf_counter() - between:.1f}"
        error = abs(result.objective / central - 1)
        yield f"| {name}{', 80 ms on every link' * bool(faults)} | {result.status} | {figures} | {error:.0e} |"


def models(peers: Path | None = None, names: list[str] | None = None) -> Iterator[str]:
    expected, runs = optima(), []
    if not expected:
        yield f"skipped, as there is no {MODELS}"
        return
    yield "| model | status | rounds | MB sent | seconds | central | ratio |\n" + "| --- " * 7 + "|"
    for name in names or expected:
        try:
            *figures, row = measure(name, expected[name])
        except peeropt.InputError:
            row = f"| `{name}` | refused | | | | | |"
        else:
            runs.append(figures)
        yield row
    worst = max((ratio for seconds, ratio in runs if seconds > 2), default=0.0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    yield f"The median ratio is {median(ratio for _, ratio in runs):.1f}, and the worst of a run over 2 s {worst:.1f}."
    yield f"The process took at most {peak:,.0f} MiB."


if __name__ == "__main__":
    for line in models(names=sys.argv[1:]):
        print(line, flush=True)
