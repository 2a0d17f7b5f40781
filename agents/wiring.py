"""A group's part of one round of the schedule, in the forms that lone agents and stacks need."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..base.stacks import Rows
from ..transport.messages import Route, indices_in
from .algorithms.stack_exchange import Turns


def is_hub(counts: Rows) -> NDArray[np.bool_]:
    """Who has so many more in-neighbours than the rest that a stack of all would be mostly padding."""
    return np.asarray(counts > 16 + 8 * counts.mean())


class Hearing:
    """`sources` lists the rows of the round's table that each agent hears, agent after agent, `counts` for each."""

    def __init__(self, counts: Rows, sources: Rows) -> None:
        self.counts, self._sources = counts, sources
        self._turns: dict[bytes, Turns] = {}

    @cached_property
    def _starts(self) -> Rows:
        return np.cumsum(self.counts, dtype=self.counts.dtype) - self.counts

    @cached_property
    def lists(self) -> list[list[int]]:
        sources = self._sources.tolist()
        return [sources[start:end] for start, end in pairwise([*self._starts.tolist(), len(sources)])]

    def of(self, agent: int) -> Rows:
        return self._sources[self._starts[agent] :][: self.counts[agent]]

    def turns(self, rows: Rows, key: bytes) -> Turns:
        """`key` tells these rows from any others."""
        if key not in self._turns:
            self._turns[key] = Turns(rows, self._starts[rows], self.counts[rows], self._sources)
        return self._turns[key]


class Wiring:
    def __init__(self, route: Route) -> None:
        self.route, self.dues = route, route.dues

    @cached_property
    def hearing(self) -> Hearing:
        return Hearing(indices_in(self.route.counts), indices_in(self.route.sources))

    @cached_property
    def degrees(self) -> list[int]:
        degrees: list[int] = indices_in(self.route.degrees).tolist()
        return degrees

    @cached_property
    def degree_column(self) -> Rows:
        return indices_in(self.route.degrees)[:, None]

    @cached_property
    def messages(self) -> int:
        return int(indices_in(self.route.degrees).sum())

    @cached_property
    def sends(self) -> list[tuple[str, int | Rows]]:
        """For each receiving group, the agent or the agents whose payloads go there."""
        parcels = [(receiver, indices_in(senders)) for receiver, senders in self.route.sends]
        return [(receiver, int(rows[0]) if len(rows) == 1 else rows) for receiver, rows in parcels]
