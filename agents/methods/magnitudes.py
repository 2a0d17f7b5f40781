"""The size of an agent's data, in its own units, from which the default steps and weights follow."""

import math

import numpy as np

from ...base.arrays import Flags
from ...base.last_axis import length
from ...base.stacks import Number, per_agent, where
from ...problems.local.problem import LocalProblem
from ...problems.parts.matrices import largest, nonzeros, spectral_norm
from .assumptions import modulus

# Costs such as a square root are infinitely steep on the edge of the box.
_INSET = 0.1


def ratio(top: Number, bottom: Number) -> Number:
    """top/bottom, or 1 where the data has no scale to offer."""
    usable = (top > 0) & (bottom > 0)
    return where(usable, top, 1.0) / where(usable, bottom, 1.0)


def touched(local: LocalProblem) -> Flags:
    """Whether the agent has a part in each row. It only passes the others on."""
    A = local.coupling
    peaks = np.abs(A).max(axis=-1) if isinstance(A, np.ndarray) else per_agent(local, largest, A, 1)
    return np.asarray((peaks > 0) | (local.target != 0))


def primal_scales(local: LocalProblem) -> dict[str, float]:
    """`span`, how far x may have to move, and `force`, how steep the cost is at the ends of that range."""
    start, reach = local.start(), _reach(local)
    low = np.where(np.isfinite(local.lower), local.lower, start - reach)
    high = np.where(np.isfinite(local.upper), local.upper, start + reach)
    width = high - low
    forces = [length(local.subgradient(x)) for x in (low + _INSET * width, high - _INSET * width)]
    return {"span": length(width), "force": max(filter(math.isfinite, forces), default=0.0)}


def dual_scales(local: LocalProblem) -> dict[str, float]:
    """The same for the dual of a coupled problem, where the price moves and the residual pushes it."""
    primal, norm = primal_scales(local), spectral_norm(local.coupling)
    return {"span": primal["force"] / norm if norm else 0.0, "force": max(primal["span"] * norm, length(local.target))}


def dual_smoothness(local: LocalProblem) -> float:
    """How fast this agent's residual can change with the price. The cost must be strongly convex."""
    return spectral_norm(local.coupling) ** 2 / modulus(local)


def steepest_curvature(local: LocalProblem) -> float:
    """The gradient's Lipschitz constant, or without one, its mean rate of change over the range of x."""
    if math.isfinite(local.smoothness):
        return local.smoothness
    scales = primal_scales(local)
    return 2 * float(ratio(scales["force"], scales["span"]))


def _reach(local: LocalProblem) -> float:
    """A stand-in for a missing bound: the farthest that the cost, a constraint or another bound points."""
    start = local.start()
    bounds = np.concatenate([local.lower - start, local.upper - start])
    hints = list(np.abs(bounds))
    with np.errstate(all="ignore"):
        hints.append(np.abs(local.subgradient(start)).max() / local.curvature(start).max())
    sides = [(limit.A, limit.b) for limit in (*local.constraints, *local.shared_constraints)]
    if local.form == "coupled":
        sides.append((local.coupling, local.target))
    hints += [length(b) / spectral_norm(A) for A, b in sides if nonzeros(A)]
    return float(max(filter(math.isfinite, hints), default=0.0)) or 1.0
