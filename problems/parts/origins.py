"""Which of the user's constraints an agent's compiled rows and bounds came from, so that a message can name them."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array
from .matrices import Indices

UNKNOWN = -1


class Stated(NamedTuple):
    """A constraint as it was written. Its entries, row by row, have the numbers from `first` on."""

    name: str
    shape: tuple[int, ...]
    first: int


class Origins(NamedTuple):
    """The number of an entry, or UNKNOWN, for each bound, and for each row of the conic terms and the constraints.

    `box` has the bounds themselves.
    """

    stated: Sequence[Stated]
    lower: Indices
    upper: Indices
    rows: Sequence[Indices]
    box: tuple[Array, Array]

    def fit(self, lower: Array, upper: Array, heights: list[int]) -> bool:
        """Not after a user has replaced the bounds or the constraints of a compiled agent."""
        return all(map(np.array_equal, self.box, (lower, upper))) and heights == list(map(len, self.rows))

    def name(self, number: Any) -> str | None:
        for name, shape, first in self.stated:
            if first <= number < first + np.prod(shape):
                return entry_names(name, shape, [number - first])[0]
        return None


def entry_names(name: str, shape: tuple[int, ...], entries: Iterable[int]) -> list[str]:
    """Such as flow for a scalar, and otherwise flow[3] or flow[1,2]."""
    if not shape:
        return [name for _ in entries]
    places = np.column_stack(np.unravel_index(np.fromiter(entries, dtype=int), shape)).tolist()
    return [f"{name}[{','.join(map(str, place))}]" for place in places]
