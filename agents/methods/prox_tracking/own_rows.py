"""The rows of w that an agent holds where the agents take sums. In a consensus they are the coordinates of x."""

import numpy as np

from ....base.arrays import Array
from ....problems.local.problem import LocalProblem, restated
from ...sums.parts import KEY, Keyed, Part
from ..magnitudes import touched
from .motion import ONE


class OwnRows:
    """An agent holds the rows that it touches. The root holds all, with a weight of 0 in the others."""

    def __init__(self, local: LocalProblem, is_root: bool) -> None:
        has_part = touched(local) if local.form == "coupled" else np.ones(local.size, bool)
        self.count = len(has_part)
        self._keys = np.flatnonzero(has_part).astype(KEY)
        self.held = np.arange(self.count, dtype=KEY) if is_root else self._keys
        self._sent = has_part[self.held]
        self.weights = ONE if self._sent.all() else self._sent.astype(float)
        self.problem = local
        """With the rows that are held, and no others."""
        if len(self.held) < self.count:
            held = self.held.astype(np.intp)
            rows = {"coupling": local.coupling[held], "target": local.target[held], "rows": len(held)}
            self.problem = restated(local, inequality=local.inequality[held], **rows)

    def part(self, sums: Array, *columns: Array) -> Part:
        """Each column has the rows that are held."""
        return Part(sums, rows=Keyed(self._keys, np.column_stack(columns)[self._sent]))

    def totals(self, total: Part) -> Array:
        """At the root: each column with all rows."""
        columns = np.zeros((total.rows.values.shape[1], self.count))
        columns[:, total.rows.keys] = total.rows.values.T
        return columns

    def reply(self, sums: Array, *columns: Array) -> Part:
        """At the root."""
        return Part(sums, rows=Keyed(self.held, np.column_stack(columns)))

    def heard(self, reply: Part) -> Array:
        """Each column with the rows that are held."""
        return np.ascontiguousarray(reply.rows.at(self.held).T)

    def widened(self, values: Array, others: float) -> Array:
        wide = np.full(self.count, others)
        wide[self.held] = values
        return wide
