"""Variables that occur in one row of a semidefinite cone and nowhere else, as most of a nuclear norm's do.

Such a variable's equation fixes the multiplier of its row, and that row then gives the variable. So only the cone's
other rows need a factorisation.
"""

from __future__ import annotations

import numpy as np

from ....base.arrays import Array
from ....problems.local.lifted import Entries
from ....problems.parts.matrices import Indices, Matrix
from .cones import Condensed, Semidefinite
from .factors import dense_factors


class Narrowed:
    """A cone without the rows of its lone variables. `lone` has their entries in the Newton matrix."""

    def __init__(self, cone: Condensed, rows: slice, lone: Entries) -> None:
        self._cone, self._rows, self.lone = cone, rows, lone
        self._others: Indices = np.delete(np.arange(rows.stop - rows.start), lone.rows - rows.start)

    def factorise(self) -> None:
        units = np.zeros((len(self._others), self._rows.stop - self._rows.start))
        units[np.arange(len(units)), self._others] = 1.0
        self._solve = dense_factors(self._cone.times(units)[:, self._others])

    def divide(self, columns: Array) -> Array:
        """By the other rows' part of H, with 0 in the lone variables' rows."""
        found = np.zeros(columns.shape)
        found[self._others] = self._solve(columns[self._others])
        return found

    def multipliers(self, sides: Array) -> Array:
        """Those that the lone variables fix, among all unknowns."""
        found = np.zeros(sides.shape)
        found[self.lone.rows] = (sides[self.lone.columns].T / self.lone.values).T
        return found

    def left(self, matrix: Matrix, sides: Array, unknowns: Array) -> Array:
        """What these unknowns leave of the sides, in the equations of x and of this cone."""
        left: Array = sides - matrix.dot(unknowns)
        left[self._rows] += self._cone.times(unknowns[self._rows].T).T
        return left

    def complete(self, matrix: Matrix, sides: Array, unknowns: Array) -> None:
        """Fill in the lone variables, once all else is known."""
        unknowns[self.lone.columns] = (self.left(matrix, sides, unknowns)[self.lone.rows].T / self.lone.values).T


def narrowed(cone: Condensed, rows: slice, entries: Entries, border: Indices) -> Narrowed | None:
    """None unless most of the cone's rows, but not all, have a lone variable. None of the border is one."""
    if not isinstance(cone, Semidefinite):
        return None
    once = (np.bincount(entries.columns)[entries.columns] == 1) & ~np.isin(entries.columns, border)
    places = np.flatnonzero(once & (entries.values != 0) & (rows.start <= entries.rows) & (entries.rows < rows.stop))
    places = places[np.unique(entries.rows[places], return_index=True)[1]]
    if not len(places) < rows.stop - rows.start < 2 * len(places):
        return None
    return Narrowed(cone, rows, Entries(entries.rows[places], entries.columns[places], entries.values[places]))
