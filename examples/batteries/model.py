"""Homes with batteries on one feeder. The model is central, and `owners` is all that splits it. The data are made up.

Run it with `python examples/batteries/model.py`.
"""

import cvxpy as cp
import numpy as np

import peeropt

HOMES, HOURS = 8, np.arange(24)
LIMIT = 14.0  # kW that the feeder can carry
TARIFF = np.where((HOURS >= 17) & (HOURS < 22), 0.40, np.where(HOURS < 6, 0.15, 0.25))  # per kWh


def bump(hour, width):
    return np.exp(-(((HOURS - hour) / width) ** 2))


def loads():
    """What each home draws in each hour, less what its panels give, in kW."""
    rng = np.random.default_rng(0)
    morning, evening, panels = rng.uniform([0.5, 1.5, 0], [1.5, 3.5, 2.5], (HOMES, 3)).T[:, :, None]
    return 0.5 + morning * bump(7, 1.5) + evening * bump(19, 2.5) - panels * bump(13, 3)


def central():
    capacity = np.linspace(4, 11, HOMES)[:, None]  # kWh
    charge = cp.Variable((HOMES, 24), bounds=[-3, 3], name="charge")  # kW
    level = cp.Variable((HOMES, 25), nonneg=True, name="level")  # kWh
    flow = cp.sum(loads() + charge, axis=0)

    energy, losses, wear = TARIFF @ flow, 0.002 * cp.sum_squares(flow), 0.01 * cp.sum_squares(charge)
    constraints = [
        level[:, 1:] == 0.995 * level[:, :-1] + charge,
        level[:, 0] == level[:, -1],
        level <= capacity,
        flow <= LIMIT,
    ]
    model = cp.Problem(cp.Minimize(energy + losses + wear), constraints)

    # The feeder has no variable. It takes whatever depends on the total flow, and sees only that total.
    owners = {f"home{i + 1}": [charge[i], level[i]] for i in range(HOMES)} | {"feeder": [flow]}
    return model, owners


def build():
    return peeropt.Problem.from_cvxpy(*central())


if __name__ == "__main__":
    result = peeropt.solve(build())
    before, after = loads().sum(axis=0), (loads() + result.values["charge"]).sum(axis=0)
    print(f"{result.status} after {result.rounds} rounds")
    print(f"cost {result.objective:.4f}; CVXPY's own solve gives {central()[0].solve(cp.CLARABEL):.4f}")
    print(f"peak flow {after.max():.1f} kW, against {before.max():.1f} kW without batteries and a limit of {LIMIT:g}")
