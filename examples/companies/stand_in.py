"""What everyone may know: three companies in a triangle of tie lines, over four hours. It has no data of theirs."""

import cvxpy as cp

import peeropt

HOURS = 4
TIES = {
    "north": ["north-east", "north-west"],
    "east": ["north-east", "east-west"],
    "west": ["north-west", "east-west"],
}


def build():
    """In each hour, the exports of a tie's two ends add up to 0."""
    agents = []
    for name, ties in TIES.items():
        exports = {tie: cp.Variable(HOURS, bounds=[-1, 1], name=tie) for tie in ties}
        agents.append(peeropt.Agent.from_cvxpy(name, list(exports.values()), 0, [], coupling=exports))
    return peeropt.Problem("coupled", agents, unit="MW")
