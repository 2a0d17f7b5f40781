"""Duals that give a bound: prices with the right signs, or slopes that add up to 0."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from ...base.arrays import RESOLUTION, Array
from ..questions import Balance, Balanced, Dual, Price, Slopes, Takers
from .inquiry import Candidate, Inquiry

# Each shift leaves its own rounding, which after huge slopes have cancelled can outweigh all the others.
_MOST_SHIFTS = 4


class Valid(NamedTuple):
    """`sizes` are those of the prices, or the totals of the slopes' sizes."""

    dual: Dual
    sizes: Array


def price(candidate: Candidate, rows: Array) -> Valid:
    rows = candidate.snapshot.allowed_price(rows)
    return Valid(Price(rows), np.abs(rows))


def balanced(candidate: Candidate, recipes: Sequence[Slopes]) -> Inquiry[list[Valid]]:
    """Without those that the agents have not shown to add up to 0."""
    found: dict[int, Valid] = {}
    waiting = dict(enumerate(recipes))
    for _ in range(1 + _MOST_SHIFTS):
        if not waiting:
            break
        answers = yield from candidate.ask_many(Balance(list(waiting.values())), Balanced, len(waiting))
        for (place, recipe), totals in zip(list(waiting.items()), answers, strict=True):
            if not np.isfinite(totals.size).all():
                del waiting[place]
            elif adds_up(totals) and (recipe.shifts or not totals.slope.any()):
                found[place] = Valid(waiting.pop(place), totals.size)
            else:
                waiting[place] = shifted(recipe, totals, candidate.snapshot.agents)
    return [found[place] for place in sorted(found)]


def adds_up(totals: Balanced) -> bool:
    return bool((np.abs(totals.slope) <= RESOLUTION * totals.size).all())


def shifted(recipe: Slopes, totals: Balanced, agents: int) -> Slopes:
    """With one more shift, by which the takers share what the slopes add up to."""
    if recipe.takers == Takers.LARGE:
        return replace(recipe, shifts=[*recipe.shifts, totals.slope / np.where(totals.size > 0, totals.size, 1.0)])
    counts = np.array([np.full(len(totals.slope), agents), totals.first, totals.second, totals.third])
    rank = (counts[1:] > 0).sum(axis=0)
    return replace(recipe, rank=1.0 * rank, shifts=[*recipe.shifts, totals.slope / np.choose(rank, counts)])
