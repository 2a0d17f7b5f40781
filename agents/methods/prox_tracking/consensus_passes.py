"""What the agents of a consensus problem survey first, and what they conclude from each pass."""

from __future__ import annotations

import numpy as np

from ....problems.local import basis
from ....problems.local.data_rows import is_separable, landmarks
from ....problems.local.problem import LocalProblem
from ....problems.parts.scaling import blurred
from .first_rho import consensus_rho, steepness
from .passes import DONE, ELECT, ROWS, SIZES, SLOPES, Conditioning, factors_in, padded


def begin_consensus(local: LocalProblem, ends: int) -> Conditioning:
    size = local.size
    low, high = landmarks(local)
    separable, rotatable = is_separable(local), 1 < size <= basis.MOST_ROTATED
    lengths = np.full(size, np.nan) if separable else basis.first_lengths(local)
    needs_rows = False
    if not separable and size <= basis.MOST_ROTATED:
        own = basis.own_fit(local)
        needs_rows = rotatable and (own.rotates or own.unseen > 0)
        if own.far and not needs_rows:
            low, high = own.coordinates.origin - own.lengths, own.coordinates.origin + own.lengths
    centre = np.nan_to_num(np.clip(0.0, low, high))
    grid = np.where(high > low, blurred(high - low) / 4, np.nan)
    extremes = [np.where(high > low, np.ceil(end / grid) * grid, end) for end in (high, -low)]
    sizes = blurred(np.concatenate((lengths, *steepness(local, centre))))
    figures = np.array([needs_rows, not separable], float), *extremes, sizes
    room = np.zeros(max(2 + 5 * size, 2 * (size + 1) ** 2 * rotatable))
    axes = np.zeros(size * size if rotatable else size)
    return Conditioning(SIZES, 0, ends, False, np.zeros(size), axes, np.ones(size), padded(room, *figures))


def next_consensus(own: Conditioning) -> Conditioning:
    size = len(own.origin)
    if own.in_pass == SIZES:
        return _after_sizes(own)
    if own.in_pass == ROWS:
        found = basis.fit(factors_in(own, own.survey), own.coordinates)
        last = own.repeats + 1 >= basis.PASSES or basis.is_settled(own.coordinates, found.coordinates)
        rotates = found.rotates or not last
        axes = found.coordinates.axes.ravel() if rotates else padded(own.axes, found.lengths)
        in_pass = ROWS if not last else ELECT if rotates else SLOPES
        return own._replace(in_pass=in_pass, changes=rotates, origin=found.coordinates.origin, axes=axes)
    if own.in_pass == ELECT:
        return own._replace(in_pass=SLOPES)
    slopes, curvatures = own.survey[: 2 * size].reshape(2, size)
    lengths = np.ones(size) if own.changes else own.axes[:size]
    return own._replace(in_pass=DONE, rho=consensus_rho(lengths, slopes, curvatures, True, not own.changes))


def _after_sizes(own: Conditioning) -> Conditioning:
    size = len(own.origin)
    needs_rows, tied = own.survey[:2]
    high, minus_low, natural, slopes, curvatures = own.survey[2 : 2 + 5 * size].reshape(5, size)
    spread, centre = high + minus_low, np.nan_to_num(np.clip(0.0, -minus_low, high))
    if needs_rows:
        return own._replace(in_pass=ROWS, changes=True, axes=np.diag(natural).ravel())
    # A bound is often a mere big number, so the length that the rows suggest comes first.
    lengths = np.fmin(np.where(spread > 0, spread, np.nan), natural)
    lengths = np.where(np.isnan(lengths), np.where(centre != 0, np.abs(centre), 1.0), lengths)
    rho = consensus_rho(lengths, slopes, curvatures, bool(tied), True)
    return own._replace(in_pass=DONE, origin=centre, axes=padded(own.axes, lengths), rho=rho)
