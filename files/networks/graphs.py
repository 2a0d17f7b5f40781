"""Graphs whose nodes are still text: from a .json sequence or from networkx."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...base.errors import InputError, nearest
from ...base.spelling import as_whole
from ..documents import read_json

_SEQUENCE = '{"format": 1, "directed": true, "rounds": [[["a", "b"], ["b", "a"]]]}'


@dataclass
class NamedGraph:
    rounds: list[list[tuple[str, str]]] = field(default_factory=list)
    nodes: dict[str, str] = field(default_factory=dict)  # Each node, with its first place as the start of a message.
    directed: bool | None = None  # None where the source does not say.
    notes: list[str] = field(default_factory=list)
    symmetric: bool = False  # Such a matrix is undirected, unless the user asks for links that can fail one way.


def read_sequence(path: Path, encoding: str | None) -> NamedGraph:
    data = read_json(path, encoding)
    if not isinstance(data, dict) or not isinstance(data.get("rounds"), list) or not data["rounds"]:
        raise InputError(f'a graph sequence needs "rounds", a list with at least one round; write it as {_SEQUENCE}')
    known = ("format", "directed", "rounds")
    for key in data:
        if key not in known:
            raise InputError(f"the key {key!r} is unknown; {nearest(key, known)}")
    if type(version := as_whole(data.get("format"))) is not int or version != 1:
        raise InputError(f'"format" is {data.get("format", "missing")}, and this version reads "format": 1')
    if not isinstance(data.get("directed", True), bool):
        raise InputError(f'"directed" is {data["directed"]!r}; use true or false, without quotes')
    graph = NamedGraph(directed=data.get("directed"))
    for number, links in enumerate(data["rounds"]):
        place = f"rounds[{number}]: "
        graph.rounds.append([_link(link, place) for link in (links if isinstance(links, list) else [links])])
        for sender, receiver in graph.rounds[-1]:
            graph.nodes.setdefault(sender, place)
            graph.nodes.setdefault(receiver, place)
    return graph


def _link(link: object, place: str) -> tuple[str, str]:
    ends = [as_whole(node) if type(node) is float else node for node in link] if isinstance(link, list) else []
    if len(ends) != 2 or not all(type(node) in (str, int) for node in ends):
        raise InputError(f'{place}{link!r:.60} is not a link; write a round as [["a", "b"], ["b", "c"]]')
    return str(ends[0]), str(ends[1])


def named_graph(graphs: Iterable[Any], labels: dict[Any, str] | None = None) -> NamedGraph:
    """One round for each networkx graph."""
    result = NamedGraph(directed=False)
    for graph in graphs:
        names = labels or {node: str(node) for node in graph}
        if len(set(names.values())) < len(names):
            raise InputError("two nodes have the same name as text, such as 1 and '1'; keep one spelling")
        result.nodes.update(dict.fromkeys(names.values(), ""))
        links = [(names[sender], names[receiver]) for sender, receiver in graph.edges()]
        result.rounds.append(links if graph.is_directed() else links + [link[::-1] for link in links])
        result.directed = result.directed or graph.is_directed()
    return result
