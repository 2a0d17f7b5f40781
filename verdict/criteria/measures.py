"""The scale of a problem at a candidate: the length of each coupling row or coordinate, and what is at stake."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import NOTHING, Array
from ..questions import PEAK, Compare, Compared, CoordinatesMeasured, Extend, Extended, Measure, RowsMeasured
from .inquiry import Candidate, Inquiry
from .snapshot import Snapshot

_MOST_EXTENSIONS = 10
_VANISHED = 1e-6


class Measures(NamedTuple):
    """The arrays are of each coordinate (consensus) or row (coupled)."""

    objective: float
    terms: float
    stake: float
    rounding: float
    lengths: Array
    sizes: Array
    offsets: Array
    """What should be 0: Σ(Ax − b), or no less than the largest distance of an x from the mean."""
    discrepancy: Array
    """The size of that, without what a `<=` row leaves unused."""
    forces: Array
    """The agents' mean price, or the total size of their slopes."""
    squares: Array = NOTHING
    """In a consensus, the total of the squared distances from the mean."""
    pull: Array = NOTHING
    """In a consensus, how far all costs' slopes could pull x against all their curvature."""

    @property
    def units(self) -> Array:
        """The lengths, with some size or other where there is none."""
        offsets = np.abs(self.offsets)
        other = np.where(offsets > 1e-9 * self.sizes, offsets, np.where(self.sizes > 0, self.sizes, 1.0))
        return np.where(self.lengths > 0, self.lengths, other)


def measure(candidate: Candidate) -> Inquiry[Measures]:
    if candidate.snapshot.coupled:
        rows = yield from candidate.ask(Measure(), RowsMeasured)
        return of_rows(candidate.snapshot, rows, (yield from _extended(candidate, rows.spans, rows.sizes)))
    first = yield from candidate.ask(Measure(), CoordinatesMeasured)
    second = yield from candidate.ask(Compare(first.offsets, first.lengths / np.maximum(first.marked, 1)), Compared)
    return of_coordinates(candidate.subject.centre, first, second)


def _extended(candidate: Candidate, own: Array, sizes: Array) -> Inquiry[Array]:
    """A row between agents whose data marks nothing takes its length from their other rows, one agent at a time.

    So does one whose only marks are those of a term that has vanished beside the others.
    """
    lengths = np.where(own > _VANISHED * sizes, own, np.nan)
    for _ in range(_MOST_EXTENSIONS):
        gaps = np.isnan(lengths)
        if gaps.all() or not gaps.any():
            break
        (spans,) = yield from candidate.ask(Extend(lengths), Extended)
        if not (spans[gaps] > 0).any():
            break
        lengths = np.where(gaps & (spans > 0), spans, lengths)
    return np.fmax(lengths, np.where(own > 0, own, np.nan))


def of_rows(snapshot: Snapshot, totals: RowsMeasured, lengths: Array) -> Measures:
    objective, terms, stake, rounding = map(float, totals[:4])
    excess, price = map(snapshot.allowed_price, (totals.residual, totals.price / snapshot.voices))
    return Measures(objective, terms, stake, rounding, lengths, totals.sizes, totals.residual, np.abs(excess), price)


def of_coordinates(centre: Array, first: CoordinatesMeasured, second: Compared) -> Measures:
    """A length is the geometric mean of the agents' own."""
    objective, terms, stake, rounding = map(float, first[:4])
    lengths = np.where(second.kept > 0, np.exp2(second.logs / np.maximum(second.kept, 1)), np.nan)
    offsets, squares = first.offsets * second.peaks ** (1 / PEAK), first.offsets**2 * second.squares
    pull = np.divide(first.slopes, first.curvatures, out=np.full(len(centre), np.inf), where=first.curvatures > 0)
    places = np.abs(centre) + offsets, offsets, offsets
    return Measures(objective, terms, stake, rounding, lengths, *places, first.forces, squares, pull)
