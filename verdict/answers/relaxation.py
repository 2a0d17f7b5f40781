"""A lower bound on an agent's cost at any x, with no solve over its semidefinite cones, which can take minutes.

Lagrange's relaxation charges those rows at the method's multipliers. At the method's own x the bound is tight.
"""

import numpy as np

from ...base.arrays import Array
from ...problems.conic_term import Conic
from ...problems.local.lifted import KINDS, Solution
from ...problems.parts import matrices


def cost_at_least(solution: Solution, x: Array) -> float | None:
    """None if the solver cannot tell."""
    from ...problems.solvers.interior import rough_value

    lifted, width = solution.program, len(solution.y)
    first, height = lifted.rows_of("psd_triangle").start, len(lifted.b)
    z = solution.multipliers * (np.arange(height) >= first)
    q, r = lifted.q + lifted.A.transposed.times(z, width), lifted.r - float(z @ lifted.b)
    A, P = (
        matrices.from_entries((height, width), *lifted.A, True),
        matrices.from_entries((width, width), *lifted.P, True),
    )
    cones = tuple(cone for kind in KINDS for cone in lifted.cones[kind])
    # Whether x itself is allowed is not asked here.
    rows = (np.arange(height) < first) & (matrices.largest(A[:, len(x) :], 1) > 0)
    term = Conic(width - len(x), P, q, -A, -lifted.b, cones, r).with_rows(rows)
    # What is left of the slope of a variable that is now in no row is rounding, and it stays where it is.
    free = (matrices.largest(term.A, 0) > 0) | (matrices.largest(P, 0) > 0) | (np.arange(width) < len(x))
    kept, r = np.flatnonzero(free), r + float(q[~free] @ solution.y[~free])
    term = Conic(len(kept) - len(x), P[kept][:, kept], q[kept], term.A[:, kept], term.b, term.cones, r)
    return rough_value(term, x) if term.auxiliary else term.cost_at(x)
