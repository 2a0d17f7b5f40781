"""A long valley of a consensus can leave the box in which a bound holds. It runs where all the slopes are small.

So the direction is the one along which each slope comes nearest to −1, by least squares. The totals give only products
with the table of slopes, so it is found by conjugate gradients, each made conjugate to all before it.
"""

import numpy as np

from ...base.arrays import Array
from ..questions import Pull, Pulled, Visit, Visited
from .accuracy import Standard
from .inquiry import Candidate, Inquiry
from .measures import Measures

_MOST_STEPS = 30
# A direction along which the slopes are this small is one in which they are 0 but for rounding.
_FLAT = 1e-13


def is_beaten(candidate: Candidate, measures: Measures, standard: Standard) -> Inquiry[bool]:
    """Whether a point along the valley lies in all sets, and costs less than x."""
    direction, fall = yield from descent(candidate, measures.forces + 1e-300)
    if not 0 < fall < np.inf:
        return False
    allowed = standard.allowed(1e-10 * standard.stake)
    for step in (4, 40):
        point = candidate.subject.centre + direction * (step * allowed / fall)
        for at_least in (True, False):
            found = yield from candidate.ask(
                Visit(measures.lengths, candidate.tolerance, 1e-6, point, at_least), Visited
            )
            # The problem is convex, so a point further on would be worse still.
            if found.outside > 0 or found.change > 2 * allowed:
                return False
            if not (is_lower := -found.change > 2 * allowed):
                break
        if is_lower:
            return True
    return False


def descent(candidate: Candidate, units: Array) -> Inquiry[tuple[Array, float]]:
    """The direction, and how much the slopes say that the cost falls along it."""
    found, fall, basis = np.zeros(len(units)), 0.0, np.zeros((0, len(units)))
    for _ in range(min(candidate.snapshot.agents, len(units), _MOST_STEPS)):
        step = -(yield from candidate.ask(Pull(units, found, -1.0), Pulled)).slope
        if (pair := (yield from _conjugate(candidate, units, basis, step))) is None:
            break
        step, slope = pair
        found, fall, basis = found - slope * step, fall + slope**2, np.vstack([basis, step])
    return found / units, fall


def _conjugate(candidate: Candidate, units: Array, basis: Array, step: Array) -> Inquiry[tuple[Array, float] | None]:
    """A step along which the squares of the slopes add up to 1, and their total. It is tried again if most cancels."""
    for _ in range(3):
        if not 0 < (size := np.abs(step).max()) < np.inf:
            break
        totals = yield from candidate.ask(Pull(units, step / size, 0.0), Pulled)
        overlap = basis @ totals.slope
        if not totals.square > _FLAT**2:
            break
        if overlap @ overlap <= 1e-6 * totals.square:
            return step / size / np.sqrt(totals.square), float(totals.excess / np.sqrt(totals.square))
        step = step / size - overlap @ basis
    return None
