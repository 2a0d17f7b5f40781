"""How far the agents of a consensus can pull x against the curvature of all their costs together.

An agent whose cost is nearly straight sees only far marks, and so a long length. Beside others whose costs bend
sharply it moves the answer by much less, and it is on that scale that the answer must be right.
"""

import numpy as np

from ...base.arrays import RESOLUTION, Array

# Slopes, curvatures and lengths are each known only to a factor of two.
_BLUR = 4.0
# By default this asks for nine digits of a length, which is what the local solvers give.
_MOST_SHORTENING = 1e-4
# By default this asks for no more than a hundred times the rounding of x.
_ABOVE_ROUNDING = 1e7 * RESOLUTION


def shortened(lengths: Array, sizes: Array, slopes: Array, curvatures: Array) -> Array:
    """The lengths, cut to that distance. `slopes` and `curvatures` have a row for each agent."""
    # A slope that changes much over a length may be vanishing as the run converges, and marks nothing.
    steady = (_BLUR * slopes > curvatures * lengths).any(axis=0)
    stiffness = curvatures.sum(axis=0)
    pull = np.divide(slopes.sum(axis=0), stiffness, out=np.full(len(lengths), np.inf), where=steady & (stiffness > 0))
    least = np.maximum(_MOST_SHORTENING * lengths, _ABOVE_ROUNDING * sizes)
    return np.asarray(np.minimum(lengths, np.maximum(_BLUR * pull, least)))


def share_of_stake(lengths: Array, short: Array, own_lengths: Array, slopes: Array) -> float:
    """What is left of the stake if no agent goes further than the shortened lengths."""
    whole = np.nansum(slopes * own_lengths)
    left = np.nansum(slopes * np.where(short < lengths, np.minimum(own_lengths, short), own_lengths))
    return max(float(left / whole), _MOST_SHORTENING) if 0 < whole < np.inf else 1.0
