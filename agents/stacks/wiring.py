"""A group's part of one round of the schedule, in the forms that lone agents and stacks need."""

from itertools import pairwise
from typing import Any

import numpy as np

from ...base.arrays import Flags
from ...base.stacks import Indices
from ...transport.messages import Route, indices_in
from .exchange import Turns


def is_hub(counts: Indices) -> Flags:
    """Who has so many more in-neighbours than the rest that a stack of all would be mostly padding."""
    return np.asarray(counts > 16 + 8 * counts.mean())


class Hearing:
    """`sources` lists the rows of the round's table that each agent hears, agent after agent, `counts` for each.

    `names` has the sender of each row, where anything may ask for that.
    """

    __slots__ = ("_starts", "_turns", "counts", "lists", "names", "sources")

    def __init__(self, counts: Indices, sources: Indices, names: list[str] | None = None) -> None:
        self.counts, self.sources, self.names = counts, sources, names or []
        self._starts = counts.cumsum(dtype=counts.dtype) - counts
        self._turns: dict[bytes, Turns] = {}
        self.lists: list[list[int]] = []

    def make_lists(self) -> list[list[int]]:
        sources = self.sources.tolist()
        self.lists = [sources[start:end] for start, end in pairwise([*self._starts.tolist(), len(sources)])]
        return self.lists

    def of(self, agent: int) -> Indices:
        return self.sources[self._starts[agent] :][: self.counts[agent]]

    def senders(self, agent: int) -> list[str]:
        return [self.names[row] for row in self.of(agent).tolist()] if self.names else []

    def turns(self, rows: Indices, key: bytes) -> Turns:
        """`key` tells these rows from any others."""
        if key not in self._turns:
            self._turns[key] = Turns(rows, self._starts[rows], self.counts[rows], self.sources)
        return self._turns[key]


class Wiring:
    """`sends` has, for each receiving group, the agent or the agents whose payloads go there.

    `parcels` has the same the other way round, so that groups which get the same rows can share them.
    """

    __slots__ = ("degrees", "dues", "hearing", "messages", "parcels", "route", "sends")

    def __init__(self, route: Route) -> None:
        self.route, self.dues = route, dict(route.dues)
        self.hearing = Hearing(indices_in(route.counts), indices_in(route.sources))
        self.degrees: list[int] = indices_in(route.degrees).tolist()
        self.messages = sum(self.degrees)
        receivers: dict[bytes, list[str]] = {}
        for receiver, senders in route.sends:
            receivers.setdefault(senders, []).append(receiver)
        self.parcels = [(_senders(senders), each) for senders, each in receivers.items()]
        self.sends = {receiver: senders for senders, each in self.parcels for receiver in each}

    @property
    def degree_column(self) -> Indices:
        return indices_in(self.route.degrees)[:, None]


def _senders(content: bytes) -> Any:
    rows = indices_in(content)
    return int(rows[0]) if len(rows) == 1 else rows
