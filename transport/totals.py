"""Running totals for lossy links: a message carries all that was ever sent, so the next one makes up for a loss.

A total is two rows, a sum and its rounding error, which together hold about 32 digits: a small share is not lost in a
large total. The last column is a weight that starts at 1 and is shared like the rest.
"""

import numpy as np

from ..base.arrays import Array


def add_share(total: Array, share: Array) -> Array:
    high, low = total[0], total[1]
    rounded = high + share
    taken = rounded - high
    return np.array((rounded, low + ((high - (rounded - taken)) + (share - taken))))


def gain_of(heard: Array, counted: Array) -> Array:
    difference = heard - counted
    gain: Array = difference[0] + difference[1]
    return gain
