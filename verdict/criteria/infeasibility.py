"""Proofs that a problem has a feasible point, or that it has none.

For the second the coordinator names a direction, and each agent answers with the lowest value that its whole set
allows along it. If those add up to more than 0, a hyperplane separates the agents' sets from what is asked.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from ...base.arrays import RESOLUTION, Array
from ...base.errors import listing
from ..questions import Topic
from .cuts import Found, Space, search
from .inquiry import Candidate, Inquiry, Measures, balanced, measure
from .snapshot import Snapshot

# Little more than rounding: even the first iterates can lie 1e10 times further out than the sets are apart.
_CLOSE = 1e-13
_LEEWAY = 10.0
_MOST_HIDDEN = 1e-4
_TRACE = 1e-5


def guesses(snapshot: Snapshot, measures: Measures, drift: Array) -> list[Array]:
    """Directions that the run suggests: its violation, and the way in which its duals have drifted."""
    away = measures.offsets / measures.units**2
    return [away[0], drift.mean(axis=0)] if snapshot.coupled else [-away, drift]


def seek_feasible(candidate: Candidate, measures: Measures) -> Inquiry[Found]:
    """The candidate must be from early in the run: far out along a ray, any violation looks small."""
    snapshot, units = candidate.snapshot, measures.units
    close = _CLOSE * measures.shortest + RESOLUTION * measures.sizes
    start = np.zeros((len(candidate.points) if snapshot.coupled else 1, len(units)))
    if snapshot.coupled:
        space = Space(False, units, close, start, -measures.offsets[0], snapshot.inequality)
    else:
        space = Space(False, units, close, measures.offsets)
    found = yield from search(candidate, space, start)
    return found if found.points is None or (yield from _holds(candidate, measures, found.points, close)) else Found()


def _holds(candidate: Candidate, measures: Measures, points: list[Array], close: Array) -> Inquiry[bool]:
    """A solver may go so far that a breach is lost in its tolerance. So judge the points on the candidate's scale."""
    breaches = yield from candidate.ask(Topic.INSPECT, 3, measures.lengths, np.array([_CLOSE / 10]), points)
    if not (breaches[:, 1] <= _LEEWAY).all():
        return False
    there = yield from measure(replace(candidate, points=points))
    snapshot = candidate.snapshot
    return bool((there.discrepancy(snapshot) <= _LEEWAY * close).all()) and not _may_hide(snapshot, there, measures)


def _may_hide(snapshot: Snapshot, there: Measures, measures: Measures) -> bool:
    """Whether the points are so far out that rounding could hide a violation. A `<=` row's slack makes up for that."""
    offsets = there.offsets
    excess = np.where(snapshot.inequality, offsets, np.abs(offsets)) if snapshot.coupled else np.abs(offsets)
    worst = excess.max(axis=0) + RESOLUTION * there.sizes
    return bool(((measures.shortest > 0) & (worst > _MOST_HIDDEN * measures.shortest)).any())


def separate(candidate: Candidate, measures: Measures, guessed: list[Array]) -> Inquiry[str | None]:
    """Why the problem is infeasible, if one of these directions shows that."""
    snapshot = candidate.snapshot
    directions = _usable(snapshot, [*guessed, *(_pruned(each, measures.units) for each in guessed)])
    if not directions:
        return None
    depths = yield from candidate.ask(Topic.SEPARATE, len(directions), candidate.shares(directions))
    for direction, depth in zip(directions, depths.sum(axis=0), strict=True):
        margin = measures.rise(snapshot, direction) - float(depth)
        if margin > RESOLUTION * float((np.abs(direction) * measures.sizes).sum()):
            return _explain(snapshot, direction, measures, margin)
    return None


def _pruned(direction: Array, units: Array) -> Array:
    """Without the rows or coordinates that hardly take part. A trace of one that has no limit spoils the proof."""
    parts = np.abs(direction * units)
    return np.where(parts > _TRACE * parts.max(), direction, 0.0)


def _usable(snapshot: Snapshot, directions: list[Array]) -> list[Array]:
    """Prices with the right signs, or slopes that add up to 0; each once."""
    found: dict[bytes, Array] = {}
    for each in directions:
        each = snapshot.allowed_price(each) if snapshot.coupled else balanced(each, np.abs(each))
        if 0 < (size := np.abs(each).max()) < np.inf:
            found[(each / size).tobytes()] = each / size
    return list(found.values())


def _explain(snapshot: Snapshot, direction: Array, measures: Measures, margin: float) -> str:
    worst = int(np.abs(np.atleast_2d(direction) * measures.units).sum(axis=0).argmax())
    if not snapshot.coupled:
        apart = f"the agents' private sets have no point in common, above all in coordinate {worst} (from 0)"
        return f"{apart}. Loosen a bound or a constraint"
    if direction.size == 1:
        side = "below the least" if direction.item() > 0 else "above the most"
        return f"the demand is {margin:.6g} {side} that the agents can supply. Change it, or the agents' limits"
    sharing = list(compress(snapshot.names, (snapshot.used[:, worst] != 0) | (measures.own[:, worst] > 0)))
    row = f"row {worst} (from 0)" + (f", which ties {listing(sharing, 3)}" if sharing else "")
    return f"the agents' limits cannot meet the coupling rows, above all {row}. Loosen one or the other"
