"""The price of one more MW at each of an area's buses, from that area's problem and the prices of its tie lines."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ...base.arrays import Array
from ...problems.local.problem import LocalProblem

_SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
_CONES = {"zero": clarabel.ZeroConeT, "soc": clarabel.SecondOrderConeT}
# The pull on the tie lines, as a share of the highest price over the largest flow or output.
_PULL = 0.1
_GAP = 1e-10


def nodal_prices(local: LocalProblem, x: Array, price: Array) -> Array | None:
    """The multipliers of the balance rows, when the area takes its best step from x at these prices.

    Prices that are the least bit off would let the area gain without end by turning all its angles, so its tie lines
    are pulled towards x. At an optimum the step is 0, and the pull changes nothing. None if the solve fails.
    """
    ties, slope = sparse.csr_array(local.coupling), local.gradient(x)
    touched = abs(ties).sum(axis=1) > 0
    worth = max(np.abs(price[touched]).max(initial=0.0), np.abs(slope).mean()) or 1.0
    # The step is in units of the largest flow or output, and its cost in those of `worth`.
    length = np.abs(x).max() or 1.0
    curvature = sparse.diags_array(local.curvature(x) * length / worth) + _PULL * ties.T @ ties
    cost = sparse.triu(curvature, format="csc"), (slope + ties.T @ price) / worth
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs = False, _GAP
    solution = clarabel.DefaultSolver(*cost, *_allowed_steps(local, x, length), settings).solve()
    return -worth * np.array(solution.z[: len(local.constraints[0].b)]) if solution.status in _SOLVED else None


def _allowed_steps(local: LocalProblem, x: Array, length: float) -> tuple[Any, Array, list[Any]]:
    """As Clarabel's A, b and cones. A distant bound is scaled down, or it would set the scale of all."""
    unit, fixed = sparse.eye_array(local.size, format="csr"), local.lower == local.upper
    above, below = np.isfinite(local.upper) & ~fixed, np.isfinite(local.lower) & ~fixed
    blocks = [(sparse.csr_array(each.A), each.b, each.cone) for each in local.constraints]
    sides = (fixed, local.lower, "zero"), (above, local.upper, "nonpositive"), (below, local.lower, "nonnegative")
    for which, bounds, cone in sides:
        shrink = length / np.maximum(np.abs(bounds - x)[which], length)
        blocks.append((sparse.diags_array(shrink) @ unit[which], shrink * bounds[which], cone))
    signs = [-1.0 if cone in ("nonnegative", "soc") else 1.0 for _, _, cone in blocks]
    rows = sparse.vstack([sign * A for sign, (A, _, _) in zip(signs, blocks, strict=True)], format="csc")
    room = np.concatenate([sign * (b - A @ x) for sign, (A, b, _) in zip(signs, blocks, strict=True)])
    cones = [_CONES.get(cone, clarabel.NonnegativeConeT)(len(b)) for _, b, cone in blocks]
    return rows, room / length, cones
