"""Edge lists: a sender and a receiver on each line."""

import csv
import re
from collections.abc import Collection
from pathlib import Path

from peeropt.experiments.files.graphs import NamedGraph
from peeropt.experiments.files.nodes import folded, node_number
from peeropt.experiments.files.text import located, read_text, require_decoded
from peeropt.transport.errors import InputError

MAX_EDGE_BYTES = 64 * 2**20
_HEAD = 50  # The lines in which the separator and the header are looked for.
_SEPARATORS = ("\t", ";", ",", "|", " ")
_SENDERS = re.compile(r"(source|src|from|sender|start|origin|f(?=bus))(node|bus|agent)?(id|name)?|node[1a]|u")
_RECEIVERS = re.compile(
    r"(target|dst|dest|destination|to|receiver|recipient|end|t(?=bus))(node|bus|agent)?(id|name)?|node[2b]|v"
)
# How KONECT, SNAP and Matrix Market files say that each line is a link both ways.
_UNDIRECTED = re.compile(r"%\s*sym\b|#\s*undirected graph\b|%%MatrixMarket.*\bsymmetric", re.IGNORECASE)

Row = tuple[int, list[str]]


def read_edge_list(path: Path, names: Collection[str], encoding: str | None) -> NamedGraph:
    """`names`, which may be empty, help to tell links from headers and comments."""
    text = read_text(path, encoding, lenient=True, limit=MAX_EDGE_BYTES).split("\n")
    graph = NamedGraph(rounds=[[]], directed=False if any(map(_UNDIRECTED.match, text[:_HEAD])) else None)
    known = {folded(name) for name in names}
    lines = [(number, line) for number, line in enumerate(text, 1) if _has_content(line, known)]
    separator = max(_SEPARATORS, key=lambda separator: _fit(lines[:_HEAD], separator, known))
    rows = [(number, cells) for number, line in lines if any(cells := _cells(line, separator, known))]
    start, sender, receiver, kind = _layout(rows, known, graph.notes)
    for number, cells in rows[start:]:
        if len(cells) <= max(sender, receiver) or not (cells[sender] and cells[receiver]):
            raise InputError(
                f"line {number}: {text[number - 1].strip()[:60]!r} is not a link; give a sender and a receiver, "
                f"parted by {separator!r} as on the other lines, or begin the line with #"
            )
        link = cells[sender], cells[receiver]
        for node in link:
            if node not in graph.nodes:
                graph.nodes[node] = f"line {number}: "
                with located(f"line {number}"):
                    require_decoded(node, "network.encoding")
        graph.rounds[0].append(link)
        if kind is not None and kind < len(cells) and cells[kind].lower() == "undirected":
            graph.rounds[0].append(link[::-1])
    if not graph.nodes:
        raise InputError("the file holds no links; write a sender and a receiver on each line")
    if any(sum(map(bool, cells)) > 2 for _, cells in rows[start:]):
        graph.notes.append("Each line of the edge list is one link; further columns, such as weights, are ignored.")
    return graph


def _has_content(line: str, known: set[str]) -> bool:
    start = line.lstrip().lstrip('"')
    if start.startswith(("#", "%")):  # A comment, unless an agent has such a name.
        return any(folded(start.partition(separator)[0].rstrip('"')) in known for separator in _SEPARATORS)
    return bool(start) and not re.fullmatch(r"sep=.", start)


def _cells(line: str, separator: str, known: set[str]) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        cells = None
    cells = [cell.strip() for cell in cells or line.split(separator)]
    if "#" in line or "%" in line:
        for index, cell in enumerate(cells):
            if index and (comment := re.search(r"(^|\s)[#%](?!\d)", cell)) and folded(cell) not in known:
                return [*cells[:index], cell[: comment.start()].strip()]
    return cells


def _fit(lines: list[tuple[int, str]], separator: str, known: set[str]) -> tuple[int, int]:
    """How well a separator works: the lines on which it finds two nodes, then those it cuts into clean cells."""
    rows = [[cell for cell in _cells(line, separator, known) if cell] for _, line in lines]
    nodes = sum(sum(folded(cell) in known or node_number(cell) is not None for cell in row) > 1 for row in rows)
    return nodes, sum(len(row) > 1 and not re.search(r"[\t;,|{]", row[0] + row[1]) for row in rows)


def _layout(rows: list[Row], known: set[str], notes: list[str]) -> tuple[int, int, int, int | None]:
    """The first row of links, and the columns of the sender, the receiver and the link's type."""

    def is_node(cell: str) -> bool:
        return folded(cell) in known or node_number(cell) is not None

    for index, (_, cells) in enumerate(rows[:_HEAD]):
        if sum(map(is_node, cells)) > 1 and len(cells) == len(rows[-1][1]):
            break
        words = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
        ends = [[k for k, word in enumerate(words) if role.fullmatch(word)] for role in (_SENDERS, _RECEIVERS)]
        if all(ends) and not any(sum(map(is_node, above[:2])) == 2 for _, above in rows[:index]):
            # "start" and "end" may be times, so they count only where nothing else names the column.
            sender, receiver = (min(end, key=lambda k: words[k] in ("start", "end")) for end in ends)
            if _appear({cells[sender], cells[receiver]}, rows[index + 1 :]):
                break
            return index + 1, sender, receiver, words.index("type") if "type" in words else None

    first = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows[:_HEAD]), default=0)
    start = 0
    for number, cells in rows[: min(_HEAD, len(rows) - 1)]:
        pair = {cell for cell in cells[first : first + 2] if cell}
        if any(map(is_node, pair)) or _appear(pair, rows[start + 1 :]):
            break
        notes.append(f"Line {number} of the edge list names no node, and was taken for a heading.")
        start += 1
    return start, first, first + 1, None


def _appear(words: set[str], rows: list[Row]) -> bool:
    return any(not words.isdisjoint(cells) for _, cells in rows)
