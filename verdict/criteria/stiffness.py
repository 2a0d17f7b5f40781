"""How far the agents of a consensus can pull x against the curvature of all their costs together.

An agent whose cost is nearly straight sees only far marks, and so a long length. Beside others whose costs bend
sharply it moves the answer by much less, and it is on that scale that the answer must be right.
"""

from typing import NamedTuple

import numpy as np

from ...base.arrays import RESOLUTION, Array
from ..questions import Stiffen, Stiffened
from ..shortening import MOST_SHORTENING
from .inquiry import Candidate, Inquiry
from .measures import Measures

# Slopes, curvatures and lengths are each known only to a factor of two.
_BLUR = 4.0
# By default this asks for no more than a hundred times the rounding of x.
_ABOVE_ROUNDING = 1e7 * RESOLUTION


class Detail(NamedTuple):
    """The lengths on which an answer must be right, and the share of the stake that lies within them."""

    lengths: Array
    share: float = 1.0


def detail(candidate: Candidate, measures: Measures) -> Inquiry[Detail]:
    lengths = measures.lengths
    if candidate.snapshot.coupled or not ((short := shortened(measures)) < lengths).any():
        return Detail(lengths)
    return of_totals(lengths, short, (yield from candidate.ask(Stiffen(lengths, short), Stiffened)))


def shortened(measures: Measures) -> Array:
    least = np.maximum(MOST_SHORTENING * measures.lengths, _ABOVE_ROUNDING * measures.sizes)
    return np.asarray(np.minimum(measures.lengths, np.maximum(_BLUR * measures.pull, least)))


def of_totals(lengths: Array, short: Array, totals: Stiffened) -> Detail:
    # A slope that changes much over a length may be vanishing as the run converges, and marks nothing.
    cut = (totals.steady > 0) & (short < lengths)
    whole, left = totals.stake.sum(), np.where(cut, totals.short_stake, totals.stake).sum()
    share = max(float(left / whole), MOST_SHORTENING) if 0 < whole < np.inf else 1.0
    return Detail(np.where(cut, short, lengths), share)
