"""The messages of a stack: packing them as one table, and combining what each agent heard in its own fixed order."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.last_axis import side_by_side, width_of
from ...base.stacks import Condition, Indices, OneByOne, Stacked
from ..methods.exchange import Fields, Inbox, Layout, Outgoing

# A turn that fewer agents than this share have is cheaper with a list of them, unless the whole stack is small.
_THIN, _SMALL = 1 / 3, 256
_ALL = slice(None)


class StackLayout(Layout):
    """Every field is a slice of columns, so that a number comes back as a column."""

    @staticmethod
    def _places(fields: Fields, start: int) -> tuple[dict[str, int | slice], int]:
        places: dict[str, int | slice] = {}
        for name, value in fields.items():
            places[name] = slice(start, start := start + width_of(value))
        return places, start

    def pack_all(self, outgoing: Outgoing, degrees: Indices) -> Array:
        fields = [*outgoing.share.values(), *outgoing.copy.values(), *[degrees] * self.two_way]
        table = side_by_side(fields, len(degrees))
        if table.shape[1] != self.size:
            self._resize(outgoing, table.shape[1])
        if self.shared_size:
            table[:, : self.shared_size] /= (
                degrees + 1.0 if outgoing.silent is False else np.where(outgoing.silent, 1.0, degrees + 1.0)
            )
        return table


class Turns:
    """Who hears whom in one round, for the agents at `rows` of the table. Turn k is each one's k-th neighbour."""

    def __init__(self, rows: Indices, starts: Indices, counts: Indices, sources: Indices) -> None:
        self.rows, self.counts = rows, counts[:, None]
        self._starts, self._sources = starts, sources
        self._padded: tuple[Any, Indices] | None = None
        heard, table = self.padded()
        table = np.where(heard[..., 0], table, -1)
        self.turns: list[tuple[Any, Indices]] = (
            [(_ALL, turn) for turn in table] if len(rows) <= _SMALL else list(map(_thinned, table))
        )
        """The agents that have the turn, and the rows that they hear. With `_ALL`, −1 stands for none."""

    def heard_by(self, agent: int) -> Indices:
        return self._sources[self._starts[agent] :][: self.counts[agent, 0]]

    def padded(self) -> tuple[Any, Indices]:
        """For each turn, a column that says who has it, and the rows heard, with an agent's own where it has none."""
        if self._padded is not None:
            return self._padded
        order = np.arange(self.counts.max())[:, None]
        heard = order < self.counts[:, 0]
        sources = self._sources.take(self._starts + order, mode="clip") if len(order) else self.rows
        padded = heard[..., None], np.where(heard, sources, self.rows)
        self._padded = padded if len(self.rows) <= _SMALL else None
        return padded


def _thinned(sources: Indices) -> tuple[Any, Indices]:
    agents, sources = np.flatnonzero(sources >= 0), sources.astype(np.int32)
    return (agents.astype(np.int32), sources[agents]) if len(agents) < _THIN * len(sources) else (_ALL, sources)


class StackInbox(Inbox, Stacked):
    """What `Inbox` gives, with a row for each agent. `table` has the payloads of all that the stack can hear."""

    def __init__(self, layout: Layout, table: Array, turns: Turns) -> None:
        self._layout, self._table, self._turns = layout, table, turns

    def __len__(self) -> int:
        return len(self._turns.rows)

    def pick(self, rows: Indices) -> list[Any]:
        table, turns = self._table, self._turns
        return [Inbox(self._layout, table[turns.rows[row]], list(table[turns.heard_by(row)])) for row in rows.tolist()]

    @property
    def count(self) -> Any:
        return self._turns.counts

    @property
    def senders(self) -> list[str]:
        raise OneByOne

    def total(self, name: str) -> Any:
        return self._folded(np.add, self._layout.shares[name], -0.0)

    def mean(self, name: str) -> Any:
        return self._folded(np.add, self._layout.copies[name], -0.0) / (self.count + 1.0)

    def largest(self, name: str) -> Any:
        return self._folded(np.maximum, self._layout.copies[name], -np.inf)

    def each(self, name: str) -> list[Any]:
        """An agent with fewer in-neighbours than another finds its own value in the last places."""
        return self._each(self._layout.copies[name])

    def degrees(self) -> list[Any]:
        self._require_two_way()
        return self._each(slice(-1, None))

    def metropolis(self, name: str) -> Any:
        mixed = own = self._sent(name)
        degree = self._table[self._turns.rows, -1:]
        for heard, value, other in zip(self._presence(), self.each(name), self.degrees(), strict=True):
            mixed = np.where(heard, mixed + (value - own) / (1.0 + np.maximum(degree, other)), mixed)
        return mixed

    def _in_turn(self, name: str) -> Iterable[Any]:
        field = np.ascontiguousarray(self._table[:, self._layout.copies[name]])
        return (field.take(rows, 0) for rows in self._padded[1])

    def _sent(self, name: str) -> Any:
        return self._table[self._turns.rows, self._layout.copies[name]]

    def _kept(self, name: str) -> Any:
        return self._table[self._turns.rows, self._layout.shares[name]]

    def _presence(self) -> list[Condition]:
        return list(self._padded[0])

    def _in_common(self) -> Inbox:
        inbox: Inbox = self.pick(np.zeros(1, np.intp))[0]._in_common()
        return inbox

    @cached_property
    def _padded(self) -> tuple[Any, Indices]:
        return self._turns.padded()

    def _each(self, place: Any) -> list[Array]:
        return list(self._table[:, place].take(self._padded[1], 0))

    def _folded(self, combine: np.ufunc, place: Any, neutral: float) -> Array:
        """`neutral` stands in for a missing neighbour, and must leave every bit as it is."""
        field = np.empty((len(self._table) + 1, place.stop - place.start))
        field[:-1], field[-1] = self._table[:, place], neutral
        result = field.take(self._turns.rows, 0)
        for agents, sources in self._turns.turns:
            if agents is _ALL:
                combine(result, field.take(sources, 0), out=result)
            else:
                result[agents] = combine(result.take(agents, 0), field.take(sources, 0))
        return result
