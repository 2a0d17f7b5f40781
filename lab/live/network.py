"""The network of the present stage, at a size that can be drawn. In a large one a node stands for many agents."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...coordinator.plan import Plan
from ...coordinator.record.news import Lineup
from ...coordinator.schedules.graphs import Edges
from ...coordinator.schedules.trees import star_about
from ...coordinator.stages.scheduler import CutOff, Scheduler
from ...transport.faults.link_faults import covers
from ...transport.settings import Fault
from ..reports.words import short

MOST_NODES, BLOCKS, MOST_LINKS = 120, 48, 1200


class Link(NamedTuple):
    """Between two nodes. `weight` goes up to 1 with its use in the first round, and is 0 if it comes only later."""

    sender: int
    receiver: int
    weight: float
    one_way: bool


@dataclass(frozen=True)
class DrawnNetwork:
    """`node_of` has every agent."""

    node_of: dict[str, int]
    labels: list[str]
    links: list[Link]
    caption: str

    @property
    def has_blocks(self) -> bool:
        return len(self.node_of) > len(self.labels)

    def cut_by(self, partitions: Collection[Fault]) -> list[int]:
        """The places of the links that are cut in either direction. Between blocks of agents, none is."""
        if self.has_blocks:
            return []
        names = list(self.node_of)
        return [
            place
            for place, (a, b, _, one_way) in enumerate(self.links)
            for ways in [((a, b),) if one_way else ((a, b), (b, a))]
            if any(covers(fault, names[sender], names[receiver]) for fault in partitions for sender, receiver in ways)
        ]


def network_of(plan: Plan, lineup: Lineup) -> DrawnNetwork:
    scheduler, absent = Scheduler(plan, lineup.newcomers), lineup.left | lineup.lost
    names, cycle = scheduler.names, []
    with suppress(CutOff):
        cycle = scheduler.cycle(absent)
    if lineup.method.star and lineup.method.root in (here := [name for name in names if name not in absent]):
        cycle = star_about(here.index(lineup.method.root), len(here))
    count = len(names) if len(names) <= MOST_NODES else BLOCKS
    nodes = np.arange(len(names)) * count // len(names)
    present = nodes[[name not in absent for name in names]]
    links = _links((present[edges] for edges in cycle), count)
    starts = np.searchsorted(nodes, np.arange(count)).tolist()
    labels = [short(names[start], 16) + (" …" if count < len(names) else "") for start in starts]
    caption = _caption(len(names), count, len(links), any(not np.array_equal(edges, cycle[0]) for edges in cycle))
    return DrawnNetwork(dict(zip(names, nodes.tolist(), strict=True)), labels, links[:MOST_LINKS], caption)


def _links(cycle: Iterable[Edges], nodes: int) -> list[Link]:
    """The heaviest come first."""
    first, ever = np.zeros((nodes, nodes)), np.zeros((nodes, nodes), bool)
    for round, edges in enumerate(cycle):
        senders, receivers = edges[edges[:, 0] != edges[:, 1]].T
        ever[senders, receivers] = True
        if round == 0:
            np.add.at(first, (senders, receivers), 1)
    weights = (np.maximum(first, first.T) / max(first.max(), 1)).round(2)
    ways = np.where(first + first.T > 0, first > 0, ever)
    one_way = ways & ~ways.T
    # Among links of one weight, those of the first nodes must not take all the room.
    pairs = np.random.default_rng(0).permutation(np.argwhere(one_way | np.triu(ways))).tolist()
    links = (Link(a, b, float(weights[a, b]), bool(one_way[a, b])) for a, b in pairs)
    return sorted(links, key=lambda link: -link.weight)


def _caption(agents: int, nodes: int, links: int, changing: bool) -> str:
    sentences = []
    if nodes < agents:
        sentences.append(f"A node stands for about {round(agents / nodes):,} agents, and shows their worst state.")
    if changing:
        sentences.append("The links change. Those of the first round are dark, and those of later rounds are pale.")
    if links > MOST_LINKS:
        sentences.append(f"Of {links:,} links, {MOST_LINKS:,} are drawn.")
    return " ".join(sentences)
