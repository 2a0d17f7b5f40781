"""A user's network, from a file or from Python, as links between agents."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.errors import InputError
from ...base.text import guess_notes, located
from ..tables.numbers import readings
from .adjacency import from_array, from_table, is_matrix, read_array, read_matlab_array
from .edge_lists import read_edge_list, read_lines, short_tables
from .graphs import NamedGraph, named_graph, read_sequence
from .markup import read_markup
from .matrix_market import is_matrix_market, read_matrix_market
from .nodes import match_nodes

MAX_GRAPHS = 100_000
_MOST_MATRIX_ROWS = 6_000  # No more fit into a file of the size that is read.


@dataclass(frozen=True)
class LinkLists:
    """Each round's (sender, receiver) pairs, sorted, as indices of agents. A two-way link is listed both ways."""

    rounds: list[NDArray[np.int64]]
    directed: bool
    notes: tuple[str, ...] = ()


def read_network(
    path: str | Path, names: Sequence[str], directed: bool | None = None, encoding: str | None = None
) -> LinkLists:
    """An edge list, an adjacency matrix, .graphml, .gml or a .json sequence.

    `directed=None` follows the file; an edge list is directed.
    """
    path = Path(path)

    def linked(graph: NamedGraph) -> LinkLists:
        graph.notes += guess_notes(path, encoding, "network.encoding", graph.nodes)
        return _links(graph, names, directed)

    with located(path):
        kind = path.suffix.lower()
        if kind == ".json":
            return _links(read_sequence(path, encoding), names, directed)
        if kind == ".graphml":
            return _links(read_markup(path, names, encoding), names, directed)
        if kind == ".gml":
            return linked(read_markup(path, names, encoding))
        if kind in (".npy", ".npz"):
            return _links(from_array(read_array(path), names), names, directed)
        if kind == ".mat":
            return _links(from_array(read_matlab_array(path, names), names), names, directed)
        if kind == ".adjlist":
            raise InputError("an adjacency list is not read; write an edge list, with one link on each line")
        lines = read_lines(path, encoding)
        if is_matrix_market(lines):
            return linked(read_matrix_market(lines, names))
        return _list_or_matrix(lines, names, linked)


def _list_or_matrix(lines: list[str], names: Sequence[str], linked: Callable[[NamedGraph], LinkLists]) -> LinkLists:
    """A square of numbers may be either. It is an edge list if as one it links every agent, and looks like one."""
    try:
        listed = read_edge_list(lines, names)
        links = linked(listed)
    except InputError:
        if (matrix := _matrix(lines, names)) is None:
            raise
        return linked(matrix)
    if len(np.unique(links.rounds[0])) < len(names) and (matrix := _matrix(lines, names)):
        return linked(matrix)
    with suppress(InputError):
        is_odd = _is_like_rows(listed.rounds[0], len(names)) and _has_zero_weight(lines, names)
        if is_odd and (matrix := _matrix(lines, names)):
            return linked(matrix)
    return links


def _is_like_rows(links: list[tuple[str, str]], size: int) -> bool:
    """Read as links, the rows of a matrix mostly join a node to itself, or the same two nodes again.

    Three weighted links are a square too, and two of those may well be one link both ways.
    """
    has_loop = any(sender == receiver for sender, receiver in links)
    is_repeated = len(links) > 3 and len(set(map(frozenset, links))) < len(links)
    return size > 2 and len(links) in (size, size + 1) and (has_loop or is_repeated)


def _has_zero_weight(lines: list[str], names: Sequence[str]) -> bool:
    tables = short_tables(lines, names, _MOST_MATRIX_ROWS)
    return any(0 in readings(cell).values() for rows in tables for row in rows for cell in row[2:])


def _matrix(lines: list[str], names: Sequence[str]) -> NamedGraph | None:
    found = (from_table(rows, names) for rows in short_tables(lines, names, _MOST_MATRIX_ROWS))
    return next(filter(None, found), None)


def from_python(given: Any, names: Sequence[str], directed: bool | None = None) -> LinkLists:
    """A networkx graph or an adjacency matrix, or one for each round."""
    import networkx

    with located("network"):
        single = isinstance(given, networkx.Graph) or is_matrix(given) or not isinstance(given, Iterable)
        graphs = [given] if single else list(islice(given, MAX_GRAPHS + 1))
        if len(graphs) > MAX_GRAPHS:
            raise InputError(f"a sequence may have at most {MAX_GRAPHS:,} graphs; give one period, which is repeated")
        if graphs and all(map(is_matrix, graphs)):
            return _links(_as_rounds([from_array(each, names) for each in graphs]), names, directed)
        if graphs and all(isinstance(graph, networkx.Graph) for graph in graphs):
            return _links(named_graph(graphs), names, directed, ordered=True)
        raise InputError("give a networkx graph or an adjacency matrix, or a list with one for each round")


def _as_rounds(matrices: list[NamedGraph]) -> NamedGraph:
    return NamedGraph(
        rounds=[each.rounds[0] for each in matrices],
        nodes={node: "" for each in matrices for node in each.nodes},
        notes=max((each.notes for each in matrices), key=len),
        symmetric=all(each.symmetric for each in matrices),
    )


def _links(graph: NamedGraph, names: Sequence[str], directed: bool | None, ordered: bool = False) -> LinkLists:
    index, notes = match_nodes(graph.nodes, names, ordered)
    two_way = directed is False or graph.directed is False or (graph.symmetric and not directed)
    rounds, added = [], 0
    for links in graph.rounds:
        pairs = {(index[sender], index[receiver]) for sender, receiver in links if index[sender] != index[receiver]}
        returns = {pair[::-1] for pair in pairs} - pairs if two_way else set()
        added += len(returns)
        rounds.append(np.array(sorted(pairs | returns), dtype=np.int64).reshape(-1, 2))
    if added and graph.directed is not False:
        notes.append(f"The network is used undirected, so {added:,} one-way links were made two-way.")
    if directed and two_way:
        notes.append("The network says that it is undirected, so every link is two-way.")
    return LinkLists(rounds, not two_way, (*notes, *graph.notes))
