"""A conic cost along a ray on which its auxiliary variables stay put, but for one that is a logarithm or a root.

Such a cost falls without end although its slope far out is 0, which no solver could tell from a slight rise.
"""

from collections.abc import Iterator

import numpy as np

from ...base.arrays import Array
from ...problems.parts import matrices
from ...problems.parts.cones import Cone
from ...problems.parts.conic_form import ConicForm


def _spans(term: ConicForm) -> Iterator[tuple[Cone, int]]:
    start = 0
    for cone in term.cones:
        yield cone, start
        start += cone.rows


def keeps_cones(term: ConicForm, rates: Array) -> bool:
    """Whether rows that move at these rates surely stay in their cones."""
    return all(_holds(cone.kind, rates[start : start + cone.rows]) for cone, start in _spans(term))


def _holds(kind: str, rates: Array) -> bool:
    match kind:
        case "nonnegative":
            return bool((rates >= 0).all())
        case "nonpositive":
            return bool((rates <= 0).all())
        case "exp":
            return bool(rates[0] <= 0 and rates[1] == 0 and rates[2] >= 0)
        case "power":
            return bool(rates[0] >= 0 and rates[1] >= 0 and rates[2] == 0)
        case "soc":
            return bool(rates[0] >= np.abs(rates[1:]).sum())
    return not rates.any()


def sinks(term: ConicForm, rates: Array) -> bool:
    """Given rates that keep the cones: whether one of them lets a variable lower the cost without end."""
    rows, columns, values = matrices.entries(term.A)
    is_free = (np.bincount(columns, minlength=len(term.q)) == 1) & (matrices.diagonal(term.P) == 0)
    is_free[: len(term.q) - term.auxiliary] = False
    # For each row, whether the cost falls as it rises, and whether the cost falls as it moves at all.
    gains = (term.q * is_free)[columns] * values
    rising, moving = (np.bincount(rows, wanted, len(term.b)) > 0 for wanted in (gains < 0, gains != 0))

    def is_positive_constant(start: int, *weights: float) -> bool:
        span = slice(start, start + 2)
        return not (np.array(weights) @ term.A[span]).any() and bool(np.array(weights) @ term.b[span] < 0)

    for cone, at in _spans(term):
        if cone.kind == "exp" and rising[at] and rates[at + 2] > 0 and is_positive_constant(at, 0, 1):
            return True
        if cone.kind in ("power", "soc") and cone.rows == 3 and moving[at + 2]:
            # Both bound the last row by a mean of two others: for a second-order cone, the sum and the difference.
            pair = ((1, 0), (0, 1)) if cone.kind == "power" else ((1, 1), (1, -1))
            for grows, stays in (pair, pair[::-1]):
                if rates[at : at + 2] @ grows > 0 and is_positive_constant(at, *stays):
                    return True
    return False
