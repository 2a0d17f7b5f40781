"""Each group's own part of the schedule: where to send in each round, and what is due."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...base.stacks import Indices
from ...transport.frames import Frame, encode
from ...transport.messages import INDEX, Block, InLinks, Route
from .graphs import Edges, distinct

_BLOCK_ENTRIES = 100_000


class Routes:
    """`groups` lists the agents of each group, as indices into `names` and into the cycle's graphs.

    A parcel has a row for each sending agent. In `lockstep` it has one for each link, and a group sends itself one too.
    If `named`, a group is told whose rows it gets.
    """

    def __init__(
        self,
        cycle: Sequence[Edges],
        names: list[str],
        groups: dict[str, list[int]],
        lockstep: bool,
        named: bool = False,
    ) -> None:
        self._agents = names if named and not lockstep else None
        self._names, self._lockstep = list(groups), lockstep
        self._sizes = np.array([len(agents) for agents in groups.values()])
        self._firsts = np.append(0, np.cumsum(self._sizes))
        # An agent's place is its number when the groups are put one after the other.
        self._order = np.concatenate(list(groups.values()))
        self._place = np.argsort(self._order)
        self._group = np.repeat(np.arange(len(groups)), self._sizes)[self._place]
        self._row = self._place - self._firsts[self._group]
        self.neighbours: dict[str, set[str]] = {name: set() for name in groups}
        self.blocks: dict[str, list[Frame]] = {name: [] for name in groups}
        if lockstep:
            self._number_links(np.concatenate(cycle), names)
        rounds_a_block = max(1, _BLOCK_ENTRIES // (len(names) + max(map(len, cycle))))
        for first in range(0, len(cycle), rounds_a_block):
            rounds = [self._round(*edges.T) for edges in cycle[first : first + rounds_a_block]]
            for name, routes in zip(groups, zip(*rounds, strict=True), strict=True):
                self.blocks[name].append(encode(Block(name, first, list(routes))))

    def _link_keys(self, senders: Indices, receivers: Indices) -> Indices:
        return np.asarray(self._place[receivers] * len(self._place) + senders)

    def _number_links(self, edges: Edges, names: list[str]) -> None:
        """Each group counts its links in by receiver and then by sender, and its links out in any order."""
        self._links = distinct(self._link_keys(*edges.T))
        places, senders = np.divmod(self._links, len(names))
        receivers, groups = self._order[places], np.arange(len(self._names) + 1)
        firsts_in = np.searchsorted(self._group[receivers], groups)
        self._link_in = np.arange(len(senders)) - firsts_in[self._group[receivers]]
        by_source = np.argsort(self._group[senders], kind="stable")
        firsts_out = np.searchsorted(self._group[senders[by_source]], groups)
        self._link_out = np.argsort(by_source) - firsts_out[self._group[senders]]
        for name, (start, end) in zip(self._names, pairwise(firsts_in), strict=True):
            heard, which = np.unique(senders[start:end], return_inverse=True)
            links = InLinks(
                name, [names[agent] for agent in heard], _packed(which), _packed(self._row[receivers[start:end]])
            )
            self.blocks[name].append(encode(links))

    def _round(self, senders: Indices, receivers: Indices) -> list[Route]:
        agents, source, target = len(self._place), self._group[senders], self._group[receivers]
        travelling = np.flatnonzero((source != target) | self._lockstep)
        pairs = (target * len(self._names) + source)[travelling]
        keys = pairs * len(senders) + travelling if self._lockstep else pairs * agents + senders[travelling]
        _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
        # For each row of each parcel, in the order in which the receivers line them up, an edge that needs it.
        carried = travelling[firsts]
        sources = self._row[senders]
        before = np.searchsorted(target[carried], target[travelling])
        sources[travelling] = self._sizes[target[travelling]] + numbers - before
        # Senders stay in the order of the whole network, so sums do not depend on how agents are grouped.
        sources = sources[np.argsort(self._place[receivers], kind="stable")]
        degrees, counts = (np.bincount(ends, minlength=agents)[self._order] for ends in (senders, receivers))
        parts = _cut(degrees, self._firsts), _cut(counts, self._firsts)
        heard = _cut(sources, np.append(0, np.cumsum(counts))[self._firsts])
        routes = [Route(degree, [], [], count, own) for degree, count, own in zip(*parts, heard, strict=True)]
        self._add_parcels(routes, pairs[firsts], senders[carried], receivers[carried])
        return routes

    def _add_parcels(self, routes: list[Route], pairs: Indices, senders: Indices, receivers: Indices) -> None:
        """The arrays have an entry for each row of each parcel."""
        pairs, starts, counts = np.unique(pairs, return_index=True, return_counts=True)
        cuts = np.append(starts, len(senders))
        ends = list(zip(*(part.tolist() for part in np.divmod(pairs, len(self._names))), strict=True))
        for (target, source), rows, count in zip(ends, _cut(self._row[senders], cuts), counts.tolist(), strict=True):
            routes[source].sends.append((self._names[target], rows))
            routes[target].dues.append((self._names[source], count))
            self.neighbours[self._names[source]].add(self._names[target])
            self.neighbours[self._names[target]].add(self._names[source])
        if self._agents:
            for (target, _), (start, end) in zip(ends, pairwise(cuts), strict=True):
                routes[target].heard += [self._agents[agent] for agent in senders[start:end].tolist()]
        if self._lockstep:
            links = np.searchsorted(self._links, self._link_keys(senders, receivers))
            numbers = _cut(self._link_out[links], cuts), _cut(self._link_in[links], cuts)
            for (target, source), links_out, links_in in zip(ends, *numbers, strict=True):
                routes[source].links_out += links_out
                routes[target].links_in += links_in


def _packed(indices: Indices) -> bytes:
    return indices.astype(INDEX).tobytes()


def _cut(indices: Indices, cuts: Indices) -> list[bytes]:
    content = _packed(indices)
    return [content[start:end] for start, end in pairwise((INDEX.itemsize * cuts).tolist())]
