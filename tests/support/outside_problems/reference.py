"""What a problem of the set holds, and the optimum and judge of one whose original is a CVXPY model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from peeropt import Problem


@dataclass(frozen=True)
class Outside:
    """`judge` takes each agent's x by name, and gives the cost and the worst violation in the original model.

    Each row's violation is relative to the largest of its two sides and 1. In an LP or QP from a collection,
    the row's largest single term counts as well.
    """

    problem: Problem
    optimum: float
    judge: Callable[[Mapping[str, np.ndarray]], tuple[float, float]]

    @property
    def accuracy(self):
        """How far `optimum` may be from the true one."""
        return max(1e-8 * abs(self.optimum), 1e-9)


def joined(problem, x):
    """One point from the agents' answers: their mean, or for a coupled problem all of them end to end."""
    points = [np.asarray(x[name], dtype=float) for name in problem.names]
    return np.mean(points, axis=0) if problem.form == "consensus" else np.concatenate(points)


def minimum(cost, constraints):
    model = cp.Problem(cp.Minimize(cost), constraints)
    model.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    assert model.status == cp.OPTIMAL, model.status
    return float(model.value)


def with_original(problem, variable, cost, constraints=()):
    """The original model has one variable, which the joined answer fills row by row.

    Entries beyond its size exist only for the sake of the split, and the judge ignores them.
    """

    def judge(x):
        variable.value = joined(problem, x)[: variable.size].reshape(variable.shape)
        violations = [0.0]
        for constraint in constraints:
            left, right = (np.abs(side.value) for side in constraint.args)
            violations.append(np.max(np.abs(constraint.residual) / np.maximum(np.maximum(left, right), 1)))
        return float(cost.value), float(np.max(violations))

    return Outside(problem, minimum(cost, list(constraints)), judge)
