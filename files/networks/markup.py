"""GraphML and GML, which networkx parses."""

import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...base.errors import InputError, listing
from ...base.text import read_bytes, read_text
from .graphs import NamedGraph, named_graph
from .nodes import folded, node_number

MAX_MARKUP_BYTES = 32 * 2**20
Labels = dict[Any, str]


def read_markup(path: Path, names: Collection[str], encoding: str | None) -> NamedGraph:
    graphml = path.suffix.lower() == ".graphml"
    text = _graphml_text(path, encoding) if graphml else read_text(path, encoding, lenient=True, limit=MAX_MARKUP_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = _parse_graphml(text) if graphml else _parse_gml(text)
    except RecursionError:
        raise InputError("the file is nested too deeply; save a flat graph") from None
    except Exception as error:  # These parsers raise many kinds of error on a damaged file.
        kind = "GraphML" if graphml else "GML"
        raise InputError(f"this is not valid {kind} ({error!s:.200}); export it again, or as an edge list") from None
    notes: list[str] = []
    result = named_graph([graph], _node_names(graph, names, notes))
    result.notes += notes
    return result


def _graphml_text(path: Path, encoding: str | None) -> str:
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", read_bytes(path, MAX_MARKUP_BYTES))
    text = read_text(path, encoding or (declared[1].decode() if declared else None))
    if "<!ENTITY" in text:
        raise InputError("the file defines XML entities, which can expand without limit; export it without them")
    if len(re.findall(r"<graph[\s>]", text)) > 1:
        raise InputError("the file holds several graphs; keep one, or give a changing network as a .json sequence")
    return text.lstrip()


def _parse_gml(text: str) -> Any:
    """networkx refuses a repeated edge unless the file declares a multigraph."""
    import networkx

    text = re.sub(r"\bmultigraph\s+[01]\b", "", text)
    return networkx.parse_gml(re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1), label="id")


def _parse_graphml(text: str) -> Any:
    """An edge may say for itself whether it is directed. networkx has no mixed graphs, so that is done here."""
    import networkx

    root = ElementTree.fromstring(text)
    graph, edges = root.find("{*}graph"), root.findall(".//{*}edge")
    if graph is None or not any("directed" in edge.attrib for edge in edges):
        return networkx.parse_graphml(text)
    usual = str(graph.get("edgedefault") == "directed")
    two_way = [edge for edge in edges if edge.attrib.pop("directed", usual).lower() in ("false", "0")]
    graph.set("edgedefault", "undirected" if len(two_way) == len(edges) else "directed")
    root.set("xmlns", "http://graphml.graphdrawing.org/xmlns")
    parsed = networkx.parse_graphml(ElementTree.tostring(root, encoding="unicode"))
    parsed.add_edges_from((edge.get("target"), edge.get("source")) for edge in two_way if parsed.is_directed())
    return parsed


def _node_names(graph: Any, names: Collection[str], notes: list[str]) -> Labels:
    """The labels. Ids serve where there are none, where ids name more agents, or where labels cannot be matched."""
    ids = {node: str(node) for node in graph}
    known = set(map(_gist, names))

    def hits(labels: Labels) -> int:
        return len(known.intersection(map(_gist, labels.values())))

    stated = [labels for key in ("label", "name") if (labels := _attribute(graph, key))]
    if not stated:
        return ids
    labels = max(stated, key=lambda each: (hits(each), len(set(each.values())), not _is_count(each)))
    is_whole = len(set(labels.values())) == len(graph)
    # Writers count the nodes from 0 in any order, so such ids say nothing, even where agents have those names.
    id_hits = 0 if list(ids.values()) == list(map(str, range(len(ids)))) else hits(ids)
    are_numbers = is_whole and all(node_number(label) is not None for label in labels.values())
    if hits(labels) and hits(labels) >= id_hits and (is_whole or hits(ids) < len(graph)):
        return _completed(labels, ids)
    if is_whole and not id_hits and (are_numbers or not all(map(str.isdigit, ids.values()))):
        return labels
    if not id_hits:
        notes.append(f"The nodes go by their ids, since labels such as {next(iter(labels.values()))!r} name no agents.")
    return ids


def _is_count(labels: Labels) -> bool:
    """networkx labels the nodes of a GML file with their numbers, even where they have names."""
    numbers = list(map(node_number, labels.values()))
    return any(numbers == list(range(first, first + len(numbers))) for first in (0, 1))


def _gist(name: str) -> str:
    """A label that is nearly an agent's name is meant as one, and is refused later if it does not match."""
    number = node_number(name)
    return re.sub(r"[-_ ]", "", folded(name)) if number is None else str(number)


def _attribute(graph: Any, key: str) -> Labels:
    found = (
        (node, value) for node, data in graph.nodes(data=True) for each, value in data.items() if each.lower() == key
    )
    texts = {node: str(value) for node, value in found if value is not None}
    return {node: text for node, text in texts.items() if text}


def _completed(labels: Labels, ids: Labels) -> Labels:
    """A node without a label keeps its id."""
    nodes: dict[str, list[str]] = {}
    for node, label in (ids | labels).items():
        nodes.setdefault(label, []).append(ids[node])
    for label, same in nodes.items():
        if len(same) > 1:
            raise InputError(f"the nodes {listing(same)} all have the label {label!r}; give each its own")
    return ids | labels
