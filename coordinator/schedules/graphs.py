"""The built-in graphs. A graph is an array of (sender, receiver) rows over agents 0..n-1."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Edges = NDArray[np.int64]


def tidy(edges: Edges, agents: int, directed: bool = True) -> Edges:
    """Sorted, with no loop or repeat, and with both directions of each link unless `directed`."""
    if not directed:
        edges = np.concatenate((edges, edges[:, ::-1]))
    senders, receivers = edges.T
    return np.array(np.divmod(distinct((senders * agents + receivers)[senders != receivers]), agents)).T.copy()


def distinct(numbers: NDArray[np.int64]) -> NDArray[np.int64]:
    """As `np.unique`, whose hashing takes ten times as long for a million numbers."""
    numbers, is_new = np.sort(numbers), np.ones(len(numbers), bool)
    np.not_equal(numbers[1:], numbers[:-1], out=is_new[1:])
    return numbers[is_new]


def _steps(agents: int, offsets: list[int]) -> Edges:
    """Each agent sends to those this many places further round the ring."""
    edges = np.empty((len(offsets), agents, 2), np.int64)
    edges[..., 0] = senders = np.arange(agents)
    edges[..., 1] = (senders + np.array(offsets, np.int64)[:, None]) % agents
    return edges.reshape(-1, 2)


def _ring(agents: int, random: Generator) -> Edges:
    return _steps(agents, [1])


def _random(agents: int, random: Generator) -> Edges:
    """A ring, and a chord from each agent."""
    edges = _steps(agents, [1, 0])
    edges[agents:, 1] = (edges[agents:, 0] + random.integers(2, max(agents, 3), agents)) % agents
    shuffled: Edges = random.permutation(agents)[edges]
    return shuffled


def _small_world(agents: int, random: Generator) -> Edges:
    """Links to the next two agents, with a fifth of the longer ones led to a random agent instead."""
    longer = _steps(agents, [2])
    rewired = random.random(agents) < 0.2
    longer[rewired, 1] = random.integers(0, agents, int(rewired.sum()))
    return np.concatenate((_ring(agents, random), longer))


def _grid(agents: int, random: Generator) -> Edges:
    width = math.ceil(math.sqrt(agents))
    cells = np.arange(agents)
    across, down = cells[(cells % width < width - 1) & (cells + 1 < agents)], cells[cells + width < agents]
    return tidy(np.column_stack((np.append(across, down), np.append(across + 1, down + width))), agents, False)


def _star(agents: int, random: Generator) -> Edges:
    return tidy(np.column_stack((np.zeros(agents, np.int64), np.arange(agents))), agents, False)


def _complete(agents: int, random: Generator) -> Edges:
    return _steps(agents, list(range(1, agents)))


def _exponential(agents: int, random: Generator) -> Edges:
    return _steps(agents, [2**power for power in range((agents - 1).bit_length())])


def sharing_rows(touched: Sequence[NDArray[np.intp]]) -> tuple[Edges, int]:
    """Two-way links between agents that touch a common row, and how many were added to join the separate parts."""
    from scipy import sparse

    agents, rows = np.repeat(np.arange(len(touched)), [len(each) for each in touched]), np.concatenate(touched)
    incidence = sparse.csr_array((np.ones(len(rows)), (agents, rows)), (len(touched), rows.max(initial=0) + 1))
    shared = (incidence @ incidence.T).tocoo()
    return in_one_piece(np.column_stack((shared.row, shared.col)), len(touched))


def in_one_piece(edges: Edges, agents: int) -> tuple[Edges, int]:
    """The links made two-way, with as few more as join the separate parts, and the number of those."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    graph = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), (agents, agents))
    firsts = np.unique(connected_components(graph, directed=False)[1], return_index=True)[1]
    later = np.arange(1, len(firsts))
    bridges = np.column_stack((firsts[later], firsts[(later - 1) // 2]))
    return tidy(np.concatenate((edges, bridges)).astype(np.int64), agents, directed=False), len(later)


GRAPHS: dict[str, Callable[[int, Generator], Edges]] = {
    "random": _random,
    "ring": _ring,
    "small-world": _small_world,
    "grid": _grid,
    "star": _star,
    "complete": _complete,
    "exponential": _exponential,
}
