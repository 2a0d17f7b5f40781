"""The trees of exact sums, and their timetable. Each link is used in a round in which the schedule has it."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags
from ...base.stacks import Indices
from ...transport.frames import Frame, encode
from ...transport.messages import INDEX, Hop, Trees
from .graphs import Edges, tidy

# The timetable must repeat with the schedule. With a choice of so many sums in it, few rounds are left idle.
_MOST_SUMS = 10


class Tour(NamedTuple):
    """One sum: its links in each round from `start` on, first those on the way `up`, and then those on the way down.

    A flood has only the latter, and each link is followed by the agent whose part it carries.
    """

    start: int
    up: list[Edges]
    down: list[Edges]

    @property
    def end(self) -> int:
        return self.start + len(self.up) + len(self.down)


class Timetable(NamedTuple):
    """It repeats after `length` rounds."""

    tours: list[Tour]
    length: int
    floods: bool = False

    @property
    def rounds_a_sum(self) -> float:
        return self.length / len(self.tours)


def star_about(root: int, agents: int) -> list[Edges]:
    return [tidy(np.column_stack((np.full(agents, root), np.arange(agents))), agents, directed=False)]


def timetable(cycle: Sequence[Edges], agents: int, root: int, overlap: bool = False) -> Timetable:
    """The schedule must be jointly strongly connected.

    With `overlap`, an agent that has one sum's reply may send its part of the next, though others are still waiting.
    """
    period, tours, choices = len(cycle), list[Tour](), []
    ready = np.zeros(agents, np.intp)
    while len(tours) < _MOST_SUMS and (overlap or not (tours and tours[-1].end % period == 0)):
        up = _gathering(cycle, root, ready)
        start = int(ready.min())
        tours.append(tour := Tour(start, up, _spreading(cycle, agents, root, start + len(up))))
        choices.append(Timetable(list(tours), -(-tour.end // period) * period))
        ready[:] = tour.end
        for round, edges in enumerate(tour.down, start + len(up) + 1) if overlap else ():
            ready[edges[:, 1]] = round
    return min(choices, key=lambda each: each.rounds_a_sum)


def flooding(cycle: Sequence[Edges], agents: int) -> Timetable:
    """Each agent's part spreads to all others at once, which takes the longest way between two agents but once."""
    period, tours, choices = len(cycle), list[Tour](), []
    while len(tours) < _MOST_SUMS and not (tours and tours[-1].end % period == 0):
        start = tours[-1].end if tours else 0
        spreads = [_spreading(cycle, agents, origin, start) for origin in range(agents)]
        down = [
            np.vstack([np.insert(edges, 2, origin, axis=1) for origin, edges in enumerate(links)])
            for links in zip_longest(*spreads, fillvalue=np.zeros((0, 2), np.int64))
        ]
        tours.append(tour := Tour(start, [], down))
        choices.append(Timetable(list(tours), -(-tour.end // period) * period, floods=True))
    return min(choices, key=lambda each: each.rounds_a_sum)


def _reaching(edges: Edges, reached: Flags) -> Edges:
    """For each agent that these links reach anew, the first that does. It then counts as reached."""
    edges = edges[reached[edges[:, 0]] & ~reached[edges[:, 1]]]
    edges = edges[np.unique(edges[:, 1], return_index=True)[1]]
    reached[edges[:, 1]] = True
    return edges


def _spreading(cycle: Sequence[Edges], agents: int, root: int, start: int) -> list[Edges]:
    reached, rounds = np.arange(agents) == root, list[Edges]()
    while not reached.all():
        rounds.append(_reaching(cycle[(start + len(rounds)) % len(cycle)], reached))
    return rounds


def _gathering(cycle: Sequence[Edges], root: int, ready: Indices) -> list[Edges]:
    """It is a spreading backwards in time, from the earliest end that reaches all. So each sends after its children.

    `ready` has the first round in which each agent can send, and the gathering begins with the earliest.
    """
    start = int(ready.min())

    def within(rounds: int) -> tuple[list[Edges], bool]:
        reached, back = np.arange(len(ready)) == root, []
        for round in reversed(range(start, start + rounds)):
            edges = cycle[round % len(cycle)]
            back.append(_reaching(edges[ready[edges[:, 0]] <= round, ::-1], reached))
        return [edges[:, ::-1] for edges in reversed(back)], bool(reached.all())

    enough = 1
    while not within(enough)[1]:
        enough *= 2
    return within(bisect_left(range(enough), True, enough // 2 + 1, key=lambda rounds: within(rounds)[1]))[0]


class SumRoutes:
    """Each group's part of a timetable. `touched` has the coupling rows of each agent, or is None in a consensus."""

    def __init__(self, table: Timetable, root: int, groups: dict[str, list[int]], touched: Flags | None) -> None:
        self._seats = {agent: (name, row) for name, agents in groups.items() for row, agent in enumerate(agents)}
        self._hops: dict[str, list[Hop]] = {name: [] for name in groups}
        self.neighbours: dict[str, set[str]] = {name: set() for name in groups}
        for tour in table.tours:
            rows = {} if touched is None or table.floods else _rows_below(tour.down, touched)
            for turn, edges in enumerate((*tour.up, *tour.down)):
                up = turn < len(tour.up)
                for sender, receiver, *origin in edges.tolist():
                    ends = *self._seats[sender], *self._seats[receiver]
                    self._add(Hop(tour.start + turn, up, *ends, None if up else rows.get(receiver), *origin))
        turns, (home, seat) = [(tour.start + len(tour.up), tour.end) for tour in table.tours], self._seats[root]
        places = {name: agents if table.floods else [] for name, agents in groups.items()}
        self.blocks: dict[str, list[Frame]] = {
            name: [encode(Trees(name, table.length, seat if name == home else None, turns, hops, root, places[name]))]
            for name, hops in self._hops.items()
        }

    def _add(self, hop: Hop) -> None:
        self._hops[hop.sender].append(hop)
        if hop.receiver != hop.sender:
            self._hops[hop.receiver].append(hop)
            self.neighbours[hop.sender].add(hop.receiver)
            self.neighbours[hop.receiver].add(hop.sender)


def _rows_below(down: list[Edges], touched: Flags) -> dict[int, bytes]:
    """For each agent, the rows that it or any agent that it passes the reply on to touches."""
    needed = touched.copy()
    for edges in reversed(down):
        for sender, receiver in edges.tolist():
            needed[sender] |= needed[receiver]
    return {agent: np.flatnonzero(rows).astype(INDEX).tobytes() for agent, rows in enumerate(needed)}
