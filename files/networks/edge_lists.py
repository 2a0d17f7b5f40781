"""Edge lists: a sender and a receiver on each line."""

import csv
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from ...base.errors import InputError
from ...base.text import located, read_text
from ..tables.cells import computed, is_error
from ..tables.read import is_workbook, table_readings
from .graphs import NamedGraph
from .nodes import folded, node_number

MAX_EDGE_BYTES = 64 * 2**20
_HEAD = 50  # The lines in which the separator and the header are looked for.
_SEPARATORS = ("\t", ";", ",", "|", " ")
_SENDERS = re.compile(r"(source|src|from|sender|start|origin|f(?=bus))(node|bus|agent)?(id|name)?|node[1a]|u")
_RECEIVERS = re.compile(
    r"(target|dst|dest|destination|to|receiver|recipient|end|t(?=bus))(node|bus|agent)?(id|name)?|node[2b]|v"
)
_OPEN_QUOTE = re.compile(r'(?:[^"#]*+"[^"]*+")*+[^"#]*+(?<![^\t;,|])"[^"]*')
# How KONECT and SNAP files say that each line is a link both ways.
_UNDIRECTED = re.compile(r"%\s*sym\b|#\s*undirected graph\b", re.IGNORECASE)

_Line = tuple[int, list[str]]
"""A line's number and its cells."""


@dataclass(frozen=True)
class _Columns:
    """The first row of links, and the columns of the sender, the receiver and the link's type."""

    start: int
    sender: int
    receiver: int
    kind: int | None = None
    headed: bool = False


def read_lines(path: Path, encoding: str | None) -> list[str]:
    """A workbook's one sheet with cells is written out as lines, with tabs."""
    if not is_workbook(path):
        return read_text(path, encoding, lenient=True, limit=MAX_EDGE_BYTES).split("\n")
    sheets = [rows for rows in map(list, table_readings(path, None).values()) if any(any(row.texts) for row in rows)]
    if len(sheets) != 1:
        raise InputError(f"{len(sheets)} sheets have cells; hide or remove all but the one with the network")
    lines: list[str] = []
    for row in sheets[0]:
        lines += [""] * (int(row.place.rpartition(" ")[2]) - len(lines) - 1)
        with located(row.place):
            cells = [" ".join(computed(text).split()).replace('"', '""') for text in row.texts]
        lines.append("\t".join(f'"{cell}"' if '"' in cell else cell for cell in cells))
    return lines


def short_tables(text: list[str], names: Collection[str], most: int) -> Iterator[list[list[str]]]:
    """The cells under each separator, unless there are more than `most` rows.

    numpy.savetxt writes a header as a comment, so one that lists just the agents is a row too.
    """
    known = {folded(name) for name in names}
    lines = [line for line in text if _has_content(line, known)]
    comments = [line.lstrip("#% ") for line in text[: text.index(lines[0])][-_HEAD:]] if lines else []
    for separator in _SEPARATORS if len(lines) <= most else ():
        rows = [cells for line in lines if any(cells := _cells(line, separator, known))]
        headers = (_cells(line, each, known) for line in reversed(comments) for each in _SEPARATORS)
        labels = next((cells for cells in headers if sorted(map(folded, cells)) == sorted(known)), None)
        is_bare = len(rows) == len(known) > 2 and all(len(row) == len(known) for row in rows)
        yield [labels, *rows] if labels and is_bare else rows


def read_edge_list(text: list[str], names: Collection[str]) -> NamedGraph:
    """`names` help to tell links from headers and comments."""
    graph = NamedGraph(rounds=[[]], directed=False if any(map(_UNDIRECTED.match, text[:_HEAD])) else None)
    known = {folded(name) for name in names}
    lines = [(number, line) for number, line in enumerate(text, 1) if _has_content(line, known)]
    separator = max(_SEPARATORS, key=lambda separator: _fit(lines[:_HEAD], separator, known))
    rows = [(number, cells) for number, line in lines if any(cells := _cells(line, separator, known))]
    layout = _header(rows, known) or _commented_header(text, rows) or _first_columns(rows, known, graph.notes)
    rows = rows[layout.start :]
    if not rows:
        raise InputError("the file holds no links; write a sender and a receiver on each line")
    if not layout.headed:
        _refuse_adjacency(rows, layout, known)
    for number, cells in rows:
        try:
            if separator != " " and _OPEN_QUOTE.fullmatch(text[number - 1]):
                raise InputError("a quote is not closed; keep each link, with its further cells, on one line")
            _add_link(graph, number, cells, layout)
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
    if any(sum(map(bool, cells)) > 2 for _, cells in rows):
        graph.notes.append("Each line of the edge list is one link; further columns, such as weights, are ignored.")
    return graph


def _add_link(graph: NamedGraph, number: int, cells: list[str], layout: _Columns) -> None:
    if len(cells) <= max(layout.sender, layout.receiver) or not (cells[layout.sender] and cells[layout.receiver]):
        raise InputError(
            f"{' '.join(cells)[:60]!r} is not a link; give a sender and a receiver, "
            "with the same separator as the other lines, or begin the line with #"
        )
    link = cells[layout.sender], cells[layout.receiver]
    for node in link:
        if node not in graph.nodes:
            graph.nodes[node] = f"line {number}: "
    graph.rounds[0].append(link)
    if layout.kind is not None and layout.kind < len(cells) and cells[layout.kind].lower() == "undirected":
        graph.rounds[0].append(link[::-1])


def _has_content(line: str, known: set[str]) -> bool:
    start = line.lstrip().lstrip('"')
    if start.startswith(("#", "%")):  # A comment, unless an agent has such a name.
        return any(folded(start.partition(separator)[0].rstrip('"')) in known for separator in _SEPARATORS)
    return bool(start) and not re.fullmatch(r"sep=.|```\w*", start)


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
            if (
                index
                and (comment := re.search(r"(^|\s)[#%](?!\d)", cell))
                and not (folded(cell) in known or is_error(cell))
            ):
                return [*cells[:index], cell[: comment.start()].strip()]
    return cells


def _fit(lines: list[tuple[int, str]], separator: str, known: set[str]) -> tuple[int, int]:
    """How well a separator works: the lines on which it finds two nodes, then those it cuts into clean cells."""
    rows = [[cell for cell in _cells(line, separator, known) if cell] for _, line in lines]
    nodes = sum(sum(_is_node(cell, known) for cell in row) > 1 for row in rows)
    return nodes, sum(len(row) > 1 and not re.search(r"[\t;,|{]", row[0] + row[1]) for row in rows)


def _is_node(cell: str, known: set[str]) -> bool:
    return folded(cell) in known or node_number(cell) is not None


def _headed(cells: list[str], start: int) -> _Columns | None:
    words = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    ends = [[k for k, word in enumerate(words) if role.fullmatch(word)] for role in (_SENDERS, _RECEIVERS)]
    if not all(ends):
        return None
    # "start" and "end" may be times, so they count only where nothing else names the column.
    sender, receiver = (min(end, key=lambda k: words[k] in ("start", "end")) for end in ends)
    return _Columns(start, sender, receiver, words.index("type") if "type" in words else None, headed=True)


def _header(rows: list[_Line], known: set[str]) -> _Columns | None:
    """A row above the first link that names the sender's and the receiver's column."""
    for index, (_, cells) in enumerate(rows[:_HEAD]):
        if sum(_is_node(cell, known) for cell in cells[:2]) == 2:
            break
        below = rows[index + 1 :]
        if len(cells) > max((len(row) for _, row in below[:_HEAD]), default=0) + 1:
            continue  # A title, which may well hold "from" and "to".
        if (layout := _headed(cells, index + 1)) and not _appear({cells[layout.sender], cells[layout.receiver]}, below):
            return layout
    return None


def _commented_header(text: list[str], rows: list[_Line]) -> _Columns | None:
    """A comment such as "# time source target", right above the first row and with a word for each of its cells."""
    if not rows or rows[0][0] == 1:
        return None
    number, cells = rows[0]
    words = re.findall(r"[^\s,;|#%]+", text[number - 2])
    layout = _headed(words, 0) if len(words) == len(cells) else None
    # Words as common as "from" and "to" also occur in sentences.
    return layout if layout and abs(layout.sender - layout.receiver) == 1 else None


def _first_columns(rows: list[_Line], known: set[str], notes: list[str]) -> _Columns:
    first = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows[:_HEAD]), default=0)
    start = 0
    for number, cells in rows[: min(_HEAD, len(rows) - 1)]:
        pair = {cell for cell in cells[first : first + 2] if cell}
        if any(_is_node(cell, known) for cell in pair) or _appear(pair, rows[start + 1 :]):
            break
        notes.append(f"Line {number} of the edge list names no node, and was taken for a heading.")
        start += 1
    return _Columns(start, first, first + 1)


def _appear(words: set[str], rows: list[_Line]) -> bool:
    return any(not words.isdisjoint(cells) for _, cells in rows)


def _refuse_adjacency(rows: list[_Line], layout: _Columns, known: set[str]) -> None:
    """The first two columns of an adjacency list would pass for links."""
    cure = "write one link on each line, add a header (source target), or make it a square adjacency matrix"
    words = {name for name in known if node_number(name) is None}
    for number, cells in rows:
        if any(folded(cell) in words for cell in cells[layout.receiver + 1 :]):
            raise InputError(f"line {number}: a further column names an agent; {cure}")
