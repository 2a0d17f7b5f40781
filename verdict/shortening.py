"""The lengths by which a violation is judged where x lies far beyond all that the constraints need.

A cost can drive x out to a big limit. From there all distances are long, and a conflict between constraints looks
small. But no conflict is larger than the way from 0 to the constraints that 0 breaks, so that way bounds the length.
"""

import numpy as np

from ..base.arrays import Array

MOST_SHORTENING = 1e-4
"""By default this asks for nine digits of a length, which is what the local solvers give."""
# This many needs hold the violation to what `converged` promises: 100 tolerances.
_NEEDS_IN_A_LENGTH = 10.0


def within_needs(lengths: Array, needs: Array, tolerance: float) -> Array:
    """What has no need of its own can still pass one on, so it is cut as little as any other."""
    shares = np.where(needs > 0, needs / lengths, np.nan)
    needs = np.where(needs > 0, needs, np.fmax.reduce(shares) * lengths)
    # More digits than the solvers give are asked only of what is big in itself.
    finest = np.minimum(MOST_SHORTENING * lengths, 1.0)
    short = np.minimum(lengths, np.maximum(_NEEDS_IN_A_LENGTH * needs, finest))
    return np.where(needs > 10 * tolerance * finest, short, lengths)
