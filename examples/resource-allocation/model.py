"""Agents share 50 units of a resource (Zhang, You and Cai, section V)."""

import numpy as np

from peeropt import Agent, Coupling, Problem, Quadratic, Quartic

NAMES = [str(number) for number in range(1, 127)]


def allocation(names, quartic=False, limit=np.inf):
    """Each cost is a(x − b)², plus c(x − d)⁴ if `quartic`, over |x| ≤ `limit`."""
    random = np.random.default_rng(0)
    # Boxes hold `limit` units each, so a small network gets less to share.
    share = min(50 / len(names), limit / 2)
    agents = []
    for name in names:
        a, b, c, d = random.uniform(0, 1), random.normal(0, 2), random.uniform(0, 10), random.normal(0, 2)
        cost = [Quadratic([[2 * a]], [-2 * a * b], a * b**2)]
        if quartic:
            cost.append(Quartic([c], [d]))
        agents.append(Agent(name, 1, cost=cost, lower=[-limit], upper=[limit], coupling=Coupling([[1]], [share])))
    return Problem("coupled", agents)


def quadratic(names=NAMES):
    return allocation(names)


def quartic(names=NAMES):
    return allocation(names, quartic=True)


def boxed(names=NAMES):
    return allocation(names, quartic=True, limit=2)
