"""Proofs that a problem has a feasible point, or that it has none.

For the second the coordinator names a direction, and each agent answers with the lowest value that its whole set
allows along it. If those add up to more than 0, a hyperplane separates the agents' sets from what is asked.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from msgspec.structs import replace

from ...base.arrays import RESOLUTION, Array
from ...base.errors import listing
from .. import questions as q
from ..records import encoded, length_of
from ..shortening import within_needs
from .cuts import Found, Space, search
from .duals import Valid, balanced, price
from .inquiry import Candidate, Inquiry
from .measures import Measures, measure
from .snapshot import Snapshot

# Little more than rounding: even the first iterates can lie 1e10 times further out than the sets are apart.
_CLOSE = 1e-13
_LEEWAY = 10.0
_MOST_HIDDEN = 1e-4
_TRACE = 1e-5


def guesses(snapshot: Snapshot, measures: Measures, earlier_price: Array) -> list[q.Dual]:
    """Directions that the run suggests: its violation, and the way in which its duals have drifted."""
    if snapshot.coupled:
        return [q.Price(measures.offsets / measures.units**2), q.Price(snapshot.centre - earlier_price)]
    return [q.Slopes(q.Source.ZERO, along=-(measures.units**-2.0)), q.Slopes(q.Source.DRIFT)]


def separate(candidate: Candidate, measures: Measures, guessed: Sequence[q.Dual]) -> Inquiry[str | None]:
    """Why the problem is infeasible, if one of these directions shows that."""
    if not (directions := (yield from _usable(candidate, guessed, measures.units))):
        return None
    query = q.Separate([each.dual for each in directions])
    answers = yield from candidate.ask_many(query, q.Separated, len(directions))
    for direction, totals in zip(directions, answers, strict=True):
        if margin := margin_of(measures, direction, totals):
            return (yield from _explain(candidate, direction, measures, margin))
    return None


def margin_of(measures: Measures, direction: Valid, totals: q.Separated) -> float:
    """By how much the direction separates; 0 if that is no more than rounding."""
    worth = direction.dual.rows @ measures.offsets if isinstance(direction.dual, q.Price) else totals.worth
    margin = float(worth - totals.depth)
    return margin if margin > RESOLUTION * direction.sizes @ measures.sizes else 0.0


def _usable(candidate: Candidate, guessed: Sequence[q.Dual], units: Array) -> Inquiry[list[Valid]]:
    """Each of size 1, and also without the rows or coordinates that hardly take part: a trace of one that has no limit
    spoils the proof."""

    def floor(sizes: Array) -> Array:
        return np.asarray(_TRACE * (sizes * units).max() / units)

    prices = [each.rows for each in guessed if isinstance(each, q.Price)]
    prices += [np.where(np.abs(rows) > floor(np.abs(rows)), rows, 0.0) for rows in prices]
    slopes = [each for each in guessed if isinstance(each, q.Slopes)]
    found = [price(candidate, rows) for rows in prices]
    for recipe in slopes:
        for whole in (yield from balanced(candidate, [recipe])):
            found += [whole, *(yield from balanced(candidate, [replace(recipe, floor=floor(whole.sizes))]))]
    scaled = [_of_size_1(each) for each in found if 0 < each.sizes.max() < np.inf]
    return list({encoded(each.dual if prices else each.sizes): each for each in scaled}.values())


def _of_size_1(direction: Valid) -> Valid:
    dual, size = direction.dual, float(direction.sizes.max())
    dual = q.Price(dual.rows / size) if isinstance(dual, q.Price) else replace(dual, scale=1 / size)
    return Valid(dual, direction.sizes / size)


def _explain(candidate: Candidate, direction: Valid, measures: Measures, margin: float) -> Inquiry[str]:
    worst, outline = int((direction.sizes * measures.units).argmax()), candidate.snapshot.outline
    if not isinstance(direction.dual, q.Price):
        apart = f"the agents' private sets have no point in common, above all in coordinate {worst} (from 0)"
        return f"{apart}. Loosen a bound or a constraint"
    if direction.sizes.size == 1:
        side = "below the least" if direction.dual.rows.item() > 0 else "above the most"
        return f"the demand is {margin:.6g} {side} that the agents can supply. Change it, or the agents' limits"
    # An interior direction also weighs rows that are easily met, and those add nothing to the violation.
    if (shares := direction.dual.rows * measures.offsets).max() > 0:
        worst = int(shares.argmax())
    row = f"row {worst} (from 0)"
    if outline.open_rows:
        ties = yield from candidate.ask_each(q.Touch(worst), 1)
        row += f", which ties {listing(list(compress(outline.names, ties[:, 0] > 0)), 3)}" if ties.any() else ""
    return f"the agents' limits cannot meet the coupling rows, above all {row}. Loosen one or the other"


def seek_feasible(candidate: Candidate, measures: Measures) -> Inquiry[Found]:
    """Only where rows are open. The candidate must be from early in the run: far out, any violation looks small."""
    snapshot, width = candidate.snapshot, candidate.snapshot.width
    kind = q.RowsMeasured if snapshot.coupled else q.CoordinatesMeasured
    lengths = (yield from candidate.ask_each(q.Measure(), length_of(kind, width)))[:, 4 : 4 + width]
    shortest = np.nan_to_num(np.fmin.reduce(np.where(lengths > 0, lengths, np.nan)))
    close = _CLOSE * shortest + RESOLUTION * measures.sizes
    found = yield from _search_from(candidate, measures.offsets, measures.units, close)
    if found.points is None:
        return found
    # A solver may go so far that a breach is lost in its tolerance. So judge the points on the candidate's scale.
    given = candidate.giving(found.points)
    if (yield from given.ask(q.Visit(measures.lengths, _CLOSE / 10, _LEEWAY), q.Visited)).outside != 0:
        return Found()
    there = yield from measure((yield from given.at(q.Point.OWN)))
    (needs,) = yield from candidate.ask(q.Need(), q.Needed)
    shortest = within_needs(shortest, needs, candidate.tolerance)
    if not (there.discrepancy <= _LEEWAY * close).all() or may_hide(snapshot, there, shortest):
        return Found()
    if (there.discrepancy + RESOLUTION * there.sizes > _CLOSE * shortest).any():
        # Even the first iterates can lie so far out that their scale covers a conflict. From 0 it would show.
        origin = yield from candidate.at(q.Point.ZERO)
        home = yield from measure(origin)
        close = _CLOSE * shortest + RESOLUTION * home.sizes
        if (dual := (yield from _search_from(origin, home.offsets, measures.units, close)).dual) is not None:
            return Found(dual=dual) if dual.any() else found
    return found


def _search_from(candidate: Candidate, offsets: Array, units: Array, close: Array) -> Inquiry[Found]:
    snapshot = candidate.snapshot
    start = np.zeros((snapshot.agents if snapshot.coupled else 1, snapshot.width))
    if snapshot.coupled:
        space = Space(False, units, close, start, -offsets, snapshot.outline.inequality)
    else:
        places = yield from candidate.ask_each(q.Show(), snapshot.width)
        space = Space(False, units, close, places - candidate.subject.centre)
    return (yield from search(candidate, space, start))


def may_hide(snapshot: Snapshot, there: Measures, shortest: Array) -> bool:
    """Whether the points are so far out that rounding could hide a violation. A `<=` row's slack makes up for that."""
    offsets = there.offsets
    excess = np.where(snapshot.outline.inequality, offsets, np.abs(offsets)) if snapshot.coupled else offsets
    return bool(((shortest > 0) & (excess + RESOLUTION * there.sizes > _MOST_HIDDEN * shortest)).any())
