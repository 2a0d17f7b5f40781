"""Three companies in a triangle, over four hours. Each has a plant with ramps, and a tie to each of the others."""

import runpy
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import peeropt
from support.deploy import PATIENCE, ROOT, content

EXAMPLE = ROOT / "examples/companies"
HOURS = 4
TIES = {"A": {"AB": 1, "CA": -1}, "B": {"AB": -1, "BC": 1}, "C": {"BC": -1, "CA": 1}}
LIMITS = {"AB": 60, "BC": 30, "CA": 100}
# The cost's two coefficients, the capacity and the loads.
REAL = {
    "A": (0.013, 17.3, 500, [111, 152, 183, 124]),
    "B": (0.031, 26.9, 400, [205, 266, 317, 238]),
    "C": (0.052, 41.7, 300, [143, 184, 225, 166]),
}
STAND_IN = (1, 1, 100, [1] * HOURS)


def _part(name, data):
    c2, c1, capacity, load = data
    output = cp.Variable(HOURS, bounds=[0, capacity], name="gen")
    flows = {tie: cp.Variable(HOURS, bounds=[-LIMITS[tie], LIMITS[tie]], name=tie) for tie in TIES[name]}
    balance = output - sum(sign * flows[tie] for tie, sign in TIES[name].items()) == np.array(load)
    return output, flows, c2 * cp.sum_squares(output) + c1 * cp.sum(output), [balance, cp.abs(cp.diff(output)) <= 70]


def company(name, data=None, rename=None):
    """A tie that is renamed to None is left out."""
    output, flows, cost, constraints = _part(name, data or REAL[name])
    rows = {(rename or {}).get(tie, tie): sign * flows[tie] for tie, sign in TIES[name].items()}
    rows.pop(None, None)
    return peeropt.Agent.from_cvxpy(name, [output, *flows.values()], cost, constraints, coupling=rows)


def stand_in():
    return peeropt.Problem("coupled", [company(name, STAND_IN) for name in TIES])


def run_example(out, *options):
    line = [sys.executable, EXAMPLE / "run.py", "--out", out, *options]
    done = subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_example_solved(split):
    """Against one CVXPY solve of the three models together."""
    models = {name: runpy.run_path(str(EXAMPLE / f"{name}.py")) for name in ("north", "east", "west")}
    ties = {}
    for model in models.values():
        for tie, export in model["exports"].items():
            ties[tie] = ties.get(tie, 0) + export
    own = [constraint for model in models.values() for constraint in model["constraints"]]
    cost = cp.Minimize(sum(model["cost"] for model in models.values()))
    balances = {tie: total == 0 for tie, total in ties.items()}
    optimum = cp.Problem(cost, [*own, *balances.values()]).solve(cp.CLARABEL)
    whole = content(split / "run/result.json")
    assert (whole["status"], whole["objective"]) == ("converged", pytest.approx(optimum, rel=1e-6))
    assert whole["x"] == {}
    for name, model in models.items():
        answer = content(split / "agents" / name / "result.json")
        assert answer["values"]["output"] == pytest.approx(model["output"].value, abs=0.05)
        prices = np.array(answer["price"], float).reshape(len(ties), HOURS)
        for price, tie in zip(prices, ties, strict=True):
            expected = balances[tie].dual_value if tie in model["exports"] else [np.nan] * HOURS
            assert price == pytest.approx(expected, abs=0.01, nan_ok=True)
