"""Rays along which the cost falls for ever. With a feasible point, one proves that the problem is unbounded."""

import numpy as np

from ...base.arrays import PARALLEL, Array
from ..questions import Topic
from .cuts import Space, search
from .inquiry import Candidate, Inquiry, Measures

# A variable that drifts this much less than the fastest, each in its own lengths, may be standing still.
_STILL = (0.0, 1e-13, 1e-9)
_CLOSE = PARALLEL / 100
# A search is worth its time once x has gone so many lengths.
_FAR = 30.0


def has_ray(candidate: Candidate, measures: Measures, drift: list[Array], thorough: bool) -> Inquiry[bool]:
    """Whether the drift of x is such a ray, or with `thorough` whether one lies near it."""
    if candidate.snapshot.coupled:
        pairs = zip(measures.variables, candidate.points, strict=True)
        units = [np.where(lengths > 0, lengths, np.abs(x) + 1e-100) for lengths, x in pairs]
    else:
        drift, units = [np.mean(drift, axis=0)] * len(drift), [measures.units] * len(drift)
    if (yield from _is_ray(candidate, drift, units, _STILL[-1:])):
        return True
    thorough &= any((np.abs(each) > _FAR * unit).any() for each, unit in zip(drift, units, strict=True))
    near = (yield from _nearest_ray(candidate, measures, _heading(drift, units, 0.0), units)) if thorough else None
    return near is not None and (yield from _is_ray(candidate, near, units, _STILL))


def _is_ray(candidate: Candidate, drift: list[Array], units: list[Array], stills: tuple[float, ...]) -> Inquiry[bool]:
    for still in stills:
        if _falls(candidate, (yield from _follow(candidate, _heading(drift, units, still), units))):
            return True
    return False


def _heading(drift: list[Array], units: list[Array], still: float) -> list[Array]:
    paces = [np.abs(each / unit) for each, unit in zip(drift, units, strict=True)]
    fastest = max(float(pace.max()) for pace in paces) or 1.0
    return [each / fastest * (pace > still * fastest) for each, pace in zip(drift, paces, strict=True)]


def _follow(candidate: Candidate, ray: list[Array], units: list[Array]) -> Inquiry[Array]:
    return (yield from candidate.ask(Topic.FOLLOW, 2 + 2 * (len(candidate.snapshot.inequality) + 1), ray, units))


def _falls(candidate: Candidate, table: Array) -> bool:
    """Every agent can follow the ray for ever, the coupling rows stay met, and the total cost falls."""
    slope, sinks = table[:, :2].sum(axis=0)
    changes, terms = (part[:-1] for part in np.split(table[:, 2:].sum(axis=0), 2))
    excess = np.where(candidate.snapshot.inequality, changes, np.abs(changes))
    return bool((excess <= PARALLEL * terms).all() and (slope < 0 or (slope == 0 and sinks > 0)))


def _nearest_ray(
    candidate: Candidate, measures: Measures, drift: list[Array], units: list[Array]
) -> Inquiry[list[Array] | None]:
    """In a coupled problem the cost's linear part is one more row, which must keep falling."""
    snapshot = candidate.snapshot
    changes, terms = np.hsplit((yield from _follow(candidate, drift, units))[:, 2:], 2)
    if not snapshot.coupled:
        space = Space(True, units[0], _CLOSE * units[0], np.zeros((len(drift), len(drift[0]))))
        points = (yield from search(candidate, space, drift[0][None])).points
        return points and [np.mean(points, axis=0)] * len(points)
    sizes = terms.sum(axis=0)
    sizes = np.where(sizes > 0, sizes, np.append(measures.units, 1.0))
    total = np.append(0 * measures.units, -abs(changes[:, -1].sum()))
    space = Space(True, sizes, 10 * _CLOSE * sizes, 0 * changes, total, np.append(snapshot.inequality, True))
    return (yield from search(candidate, space, changes)).points
