"""Three companies in a triangle, over four hours. Each has a plant with ramps, and a tie to each of the others."""

import cvxpy as cp
import numpy as np

import peeropt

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
