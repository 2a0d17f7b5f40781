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

import peeropt

MODELS = Path(__file__).resolve().parents[2] / "shared" / "models"
# Its cost falls like a logarithm, which no ray proves, so it would run to any limit.
LIMITS = {"bad_fisher_sign": {"max_rounds": 300}}
PROMISE = 1e-4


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
        model.solve("CLARABEL")
    return time.process_time() - began


def measure(name: str, expected: float | str) -> tuple[float, float, str]:
    """Our seconds, their ratio to the central solve's, and the table's row."""
    (model, owners), began = built(name), time.process_time()
    result = peeropt.solve(peeropt.Problem.from_cvxpy(model, owners), runtime="sim", **LIMITS.get(name, {}))
    seconds, central = time.process_time() - began, central_seconds(name)
    right = result.status == expected or (name in LIMITS and result.status == "max_rounds")
    if result.status == "converged" and not isinstance(expected, str):
        right = error_in(model, result, expected) <= PROMISE
    status = result.status + ", WRONG" * (not right)
    status += f" by {result.algorithm}" * (result.algorithm != "interior-point")
    figures = f"{result.rounds:,} | {result.messages['bytes'] / 1e6:.2g} | {seconds:.2f} | {central:.3f}"
    return seconds, seconds / central, f"| `{name}` | {status} | {figures} | {seconds / central:.1f} |"


def models(peers: Path | None = None, names: list[str] | None = None) -> Iterator[str]:
    if not MODELS.is_dir():
        yield f"skipped, as there is no {MODELS}"
        return
    sys.path.append(str(MODELS))
    warnings.simplefilter("ignore")
    expected, runs = json.loads((MODELS / "expected.json").read_text(encoding="utf-8")), []
    # The first solves of a process load the libraries.
    for name in ("svm_l1", "maros_aug3dcqp"):
        measure(name, expected[name])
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
