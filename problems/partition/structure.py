"""What a partition is made from, and what it gives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base.errors import listing
from ..parts.matrices import Indices, Matrix

NOBODY = -1
_MOST_LISTED_OWNERS = 16


class Structure(NamedTuple):
    """`incidence` has a 1 where a row holds a column. The first columns are the `variables`, and any others are terms.

    The first rows are the named ones. With `families`, "flow" stands for every "flow[...]" too.
    """

    variables: Sequence[str]
    rows: Sequence[str]
    incidence: Matrix
    families: bool = False


class Partition(NamedTuple):
    """Each variable's owner, by its place in `names`. A row's taker, if it has one, gets copies of what it lacks.

    A cut counts the rows that it leaves `shared`, with one for each copy.
    """

    names: list[str]
    holders: Indices
    takers: Indices
    shared: int = 0

    def copies(self, incidence: Matrix) -> tuple[Indices, Indices]:
        """Owners, and the variable that each has a copy of."""
        entries, count = incidence.tocoo(), len(self.holders)
        takers, columns = (each[entries.col < count] for each in (self.takers[entries.row], entries.col))
        foreign = (takers != NOBODY) & (takers != self.holders[columns])
        return np.divmod(np.unique(takers[foreign] * count + columns[foreign]), count)


def sole_owners(incidence: Matrix, holders: Indices) -> Indices:
    """For each row, the owner of all its columns, or NOBODY. An empty row goes to the first."""
    found, filled = np.zeros(incidence.shape[0], np.intp), np.diff(incidence.indptr) > 0
    owners, starts = holders[incidence.indices], incidence.indptr[:-1][filled]
    first, last = np.minimum.reduceat(owners, starts), np.maximum.reduceat(owners, starts)
    found[filled] = np.where(first == last, first, NOBODY)
    return found


def in_words(sizes: dict[str, int], shared: Sequence[str]) -> str:
    """What a partition gave: each owner's number of variables, and the rows that they share."""
    rows = f"{len(shared):,} row{'s' * (len(shared) > 1)} ({listing(shared, 3)})" if shared else "no row"
    each = listing((f"{name} has {size:,}" for name, size in sizes.items()), _MOST_LISTED_OWNERS)
    if len(sizes) > _MOST_LISTED_OWNERS:
        each += f", all from {min(sizes.values()):,} to {max(sizes.values()):,}"
    return f"The owners share {rows}. Of the variables, {each}."
