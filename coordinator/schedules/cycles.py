"""Schedules: which links exist in each round. A schedule is a cycle of graphs that repeats."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...base.errors import InputError
from .graphs import GRAPHS, Edges, tidy

SIZE_LIMIT = 20_000_000
"""Links plus agents, summed over the rounds of a cycle."""
_SAMPLE_CYCLE_ROUNDS, _SAMPLE_CYCLE_SIZE = 400, 400_000


@dataclass(frozen=True)
class Recipe:
    """`graph` is a built-in graph's name, or the edges of the user's own."""

    agents: int
    graph: str | Edges
    directed: bool
    period: int
    fraction: float

    def draw(self, random: Generator) -> Edges:
        if isinstance(self.graph, str):
            if self.graph == "complete":
                check_size(self.agents**2)
            return tidy(GRAPHS[self.graph](self.agents, random), self.agents, self.directed)
        return self.graph

    def links(self, random: Generator) -> Edges:
        """The graph with each two-way link listed once, so that both directions stay in the same round."""
        edges = self.draw(random)
        return edges if self.directed else edges[edges[:, 0] < edges[:, 1]]


def check_size(size: int) -> None:
    if size > SIZE_LIMIT:
        raise InputError(
            f"network: the schedule's cycle would hold {size:,} links and agents, over the limit of {SIZE_LIMIT:,}; "
            "choose a sparser graph or a shorter period"
        )


def _static(recipe: Recipe, random: Generator) -> list[Edges]:
    return [recipe.draw(random)]


def _pool(recipe: Recipe, random: Generator) -> list[Edges]:
    """Fresh graphs of one kind, each with the agents in new places."""
    first = recipe.draw(random)
    check_size(recipe.period * (len(first) + recipe.agents))
    return [first, *(random.permutation(recipe.agents)[recipe.draw(random)] for _ in range(recipe.period - 1))]


def _split(recipe: Recipe, random: Generator) -> list[Edges]:
    check_size(recipe.period * recipe.agents)
    links = random.permutation(recipe.links(random))
    return [links[turn :: recipe.period] for turn in range(recipe.period)]


def _sample(recipe: Recipe, random: Generator) -> list[Edges]:
    links = recipe.links(random)
    size = recipe.period * (len(links) + recipe.agents)
    check_size(size)
    cycle = []
    for _ in range(max(1, min(_SAMPLE_CYCLE_ROUNDS // recipe.period, _SAMPLE_CYCLE_SIZE // size))):
        unused = np.ones(len(links), bool)
        for _ in range(recipe.period - 1):
            chosen = random.permutation(len(links))[: int(np.ceil(recipe.fraction * len(links)))]
            unused[chosen] = False
            cycle.append(links[chosen])
        cycle.append(links[unused])
    return cycle


def _one_peer(recipe: Recipe, random: Generator) -> list[Edges]:
    """Each agent sends to one of its out-neighbours at a time, nearest round the ring first."""
    edges, agents = recipe.links(random), recipe.agents
    if not recipe.directed:
        return _matchings(edges, agents)
    edges = edges[np.lexsort(((edges[:, 1] - edges[:, 0]) % agents, edges[:, 0]))]
    _, starts, degrees = np.unique(edges[:, 0], return_index=True, return_counts=True)
    turns = int(degrees.max(initial=1))
    check_size(2 * turns * agents)
    return [edges[starts + turn % degrees] for turn in range(turns)]


def _matchings(links: Edges, agents: int) -> list[Edges]:
    """Rounds in which nobody has two partners: each link goes in the first round in which both ends are free."""
    check_size(2 * agents * int(np.bincount(links.ravel(), minlength=1).max()))
    busy = [0] * agents
    turns = []
    for a, b in links.tolist():
        taken = busy[a] | busy[b]
        free = ~taken & (taken + 1)
        busy[a] |= free
        busy[b] |= free
        turns.append(free.bit_length() - 1)
    turn_of = np.array(turns, np.int64)
    return [links[turn_of == turn] for turn in range(max(turns, default=0) + 1)]


SCHEDULES: dict[str, Callable[[Recipe, Generator], list[Edges]]] = {
    "static": _static,
    "pool": _pool,
    "split": _split,
    "sample": _sample,
    "one-peer": _one_peer,
}


def build_cycle(schedule: str, recipe: Recipe, seed: int) -> list[Edges]:
    cycle = SCHEDULES[schedule](recipe, np.random.default_rng(seed))
    return [tidy(edges, recipe.agents, recipe.directed) for edges in cycle]
