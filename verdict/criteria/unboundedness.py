"""Rays along which the cost falls for ever. With a feasible point, one proves that the problem is unbounded."""

import numpy as np

from ...base.arrays import PARALLEL, Array, Flags
from ..questions import Follow, Followed, Pace, Paced, Point
from ..records import length_of
from .cuts import Space, search
from .inquiry import Candidate, Inquiry
from .measures import Measures

# A variable that drifts this much less than the fastest, each in its own lengths, may be standing still.
_STILL = (0.0, 1e-13, 1e-9)
_CLOSE = PARALLEL / 100


def has_ray(candidate: Candidate, measures: Measures, since: Point, thorough: bool) -> Inquiry[bool]:
    """Whether the way that x has gone since that point is such a ray, or with `thorough` whether one lies near it."""
    snapshot, way = candidate.snapshot, Pace(since)
    if not snapshot.coupled:
        way = Pace(since, snapshot.centre - (yield from candidate.at(since)).subject.centre, measures.units)
    pace, far = yield from _pace(candidate, way)
    if (yield from _is_ray(candidate, way, pace, _STILL[-1:])):
        return True
    if not (thorough and far and snapshot.outline.open_rows):
        return False
    if (near := (yield from _nearest_ray(candidate, measures, Follow(way, pace, 0.0)))) is None:
        return False
    candidate = candidate.giving(near)
    return (yield from _is_ray(candidate, way, (yield from _pace(candidate, way))[0], _STILL))


def _pace(candidate: Candidate, way: Pace) -> Inquiry[tuple[float, bool]]:
    totals = yield from candidate.ask(way, Paced)
    return float(totals.fastest / candidate.snapshot.agents) or 1.0, bool(totals.far > 0)


def _is_ray(candidate: Candidate, way: Pace, pace: float, stills: tuple[float, ...]) -> Inquiry[bool]:
    inequality = candidate.snapshot.outline.inequality
    for still in stills:
        if falls((yield from candidate.ask(Follow(way, pace, still), Followed, len(inequality) + 1)), inequality):
            return True
    return False


def falls(totals: Followed, inequality: Flags) -> bool:
    """Every agent can follow the ray for ever, the coupling rows stay met, and the total cost falls."""
    excess = np.where(inequality, totals.changes[:-1], np.abs(totals.changes[:-1]))
    sinks = totals.slope < 0 or (totals.slope == 0 and totals.sinks > 0)
    return bool(sinks and (excess <= PARALLEL * totals.terms[:-1]).all())


def _nearest_ray(candidate: Candidate, measures: Measures, drift: Follow) -> Inquiry[list[Array] | None]:
    """In a coupled problem the cost's linear part is one more row, which must keep falling."""
    snapshot, units = candidate.snapshot, measures.units
    if not snapshot.coupled:
        space = Space(True, units, _CLOSE * units, np.zeros((snapshot.agents, snapshot.width)))
        points = (yield from search(candidate, space, drift.way.ray[None] / drift.pace)).points
        return points and [np.mean(points, axis=0)] * len(points)
    changes, terms = np.hsplit((yield from candidate.ask_each(drift, length_of(Followed, len(units) + 1)))[:, 2:], 2)
    sizes = terms.sum(axis=0)
    sizes = np.where(sizes > 0, sizes, np.append(units, 1.0))
    total = np.append(0 * units, -abs(changes[:, -1].sum()))
    space = Space(True, sizes, 10 * _CLOSE * sizes, 0 * changes, total, np.append(snapshot.outline.inequality, True))
    return (yield from search(candidate, space, changes)).points
