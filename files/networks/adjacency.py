"""Adjacency matrices, as tables and as arrays. An entry (i, j) that is not 0 says that i sends to j, as in networkx."""

import io
import math
import re
from collections.abc import Iterator, Sequence
from itertools import dropwhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...base.errors import InputError, listing
from ...base.text import read_bytes
from ..matlab.saved import read_variables
from ..tables.numbers import readings
from .edge_lists import MAX_EDGE_BYTES
from .graphs import NamedGraph
from .nodes import folded, node_number

Cells = list[list[str]]
_FLAGS = {"": 0.0, "-": 0.0, "false": 0.0, "true": 1.0, "x": 1.0}


def is_matrix(given: Any) -> bool:
    """An array, a sparse matrix, a data frame or a list of rows, as opposed to a sequence of them."""
    if isinstance(given, list | tuple):
        return bool(given) and all(_is_row(row) for row in given)
    return len(getattr(given, "shape", ())) == 2


def _is_row(row: Any) -> bool:
    return isinstance(row, list | tuple | np.ndarray) and len(row) > 0 and np.isscalar(row[0])


def from_array(given: Any, names: Sequence[str]) -> NamedGraph:
    """Its rows are the agents in their order, unless it is a data frame with labels."""
    from scipy.sparse import coo_array

    try:
        matrix = coo_array(given if hasattr(given, "tocoo") else np.asarray(given, dtype=float), dtype=float, copy=True)
    except (TypeError, ValueError):
        raise InputError("an adjacency matrix must hold numbers; give links by name as a networkx graph") from None
    if matrix.shape != (len(names), len(names)):
        raise wrong_size(matrix.shape, names)
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        raise InputError("the adjacency matrix holds NaN or infinity; put 0 where there is no link")
    rows, columns = (list(map(str, axis)) for axis in getattr(given, "axes", ((), ())))
    unlabelled = [str(number) for number in range(len(names))]
    senders, receivers = _ends([] if rows == unlabelled else rows, [] if columns == unlabelled else columns, names)
    return _graph([(senders[i], receivers[j]) for i, j in zip(*matrix.nonzero(), strict=True)], senders)


def read_array(path: Path) -> Any:
    """What numpy.save, numpy.savez or scipy.sparse.save_npz wrote."""
    data = read_bytes(path, MAX_EDGE_BYTES)
    try:
        matrix = _loaded(data)
    except InputError:
        raise
    except Exception:  # A damaged file raises many kinds of error.
        raise InputError("it does not hold one matrix of numbers; use numpy.save or scipy.sparse.save_npz") from None
    if not is_matrix(matrix):
        raise InputError("the array does not have two dimensions; save one adjacency matrix")
    return matrix


def read_matlab_array(path: Path, names: Sequence[str]) -> Any:
    """The one variable of a .mat file that has a row and a column for each agent."""
    variables, size = read_variables(path), len(names)
    squares = [name for name, value in variables.items() if getattr(value, "shape", ()) == (size, size)]
    if len(squares) != 1:
        found = f"has {listing(squares)}" if squares else f"has none, only {listing(variables) or 'nothing'}"
        raise InputError(
            f"a network needs one full or sparse matrix of {size:,} by {size:,}, and this file {found}; "
            "write it alone, as in save('network.mat', 'A')"
        )
    try:
        return _checked(variables[squares[0]])
    except ValueError:
        raise InputError(f"the sparse matrix {squares[0]} is damaged; save it again") from None


def _loaded(data: bytes) -> Any:
    from scipy.sparse import load_npz

    saved = np.load(io.BytesIO(data), allow_pickle=False)
    if isinstance(saved, np.ndarray):
        return saved
    if sum(member.file_size for member in saved.zip.infolist()) > MAX_EDGE_BYTES:
        raise InputError(f"the file unpacks to over {MAX_EDGE_BYTES >> 20} MiB; save a sparse matrix")
    if len(saved.files) == 1:
        return saved[saved.files[0]]
    return _checked(load_npz(io.BytesIO(data)))


def _checked(matrix: Any) -> Any:
    if hasattr(matrix, "check_format"):  # SciPy's compiled code trusts the indices.
        matrix.check_format()
    return matrix


class _Square(NamedTuple):
    """Either list of labels may be empty."""

    beside: list[str]
    above: list[str]
    entries: list[list[float]]


def from_table(rows: Cells, names: Sequence[str]) -> NamedGraph | None:
    """None unless the rows are a square of numbers, with or without labels above it and to its left."""
    margin = min((next(k for k, cell in enumerate(row) if cell) for row in rows), default=0)
    rows = [row[margin:] for row in rows]
    body = list(dropwhile(lambda row: row[0] and not any(row[1:]), rows))  # Titles have one cell.
    squares = [each for each in _squares(body) if _is_meant(each, names)]
    if not squares:
        return None
    fitting = [each for each in squares if len(each.entries) == len(names)] or squares[:1]
    # Where the last column would be empty throughout, the first is rather one of entries than of labels.
    beside, above, entries = max(fitting, key=lambda each: max(map(len, each.entries)) == len(each.entries))
    senders, receivers = _ends(beside, above, names)
    if len(senders) != len(entries):
        raise wrong_size((len(entries), len(entries)), names)
    links = [(senders[i], receivers[j]) for i, row in enumerate(entries) for j, entry in enumerate(row) if entry]
    graph = _graph(links, senders)
    order = ", whose rows are the agents in their order" if senders is names else ""
    graph.notes.insert(0, f"The network's file was read as an adjacency matrix{order}.")
    return graph


def _entry(cell: str) -> float:
    """Only whether it is 0 matters, so either decimal mark will do."""
    if cell in ("0", "1"):
        return float(cell)
    value = _FLAGS.get(cell.lower(), next(iter(readings(cell).values()), math.nan))
    return value if math.isfinite(value) else math.nan


def _has_number(row: list[str]) -> bool:
    return any(cell and not math.isnan(_entry(cell)) for cell in row)


def _squares(rows: Cells) -> Iterator[_Square]:
    """Each way to see these rows as one. Empty cells at the end of a row may be missing under full labels."""
    for down, right in ((1, 1), (1, 0), (0, 1), (0, 0)):
        size = len(rows) - down
        if size < 2 or any(any(row[right + size :]) for row in rows):
            continue
        # R writes no cell above the labels of the rows.
        above = [cell for cell in rows[0] if cell][-size:] if down else []
        beside = [row[0] for row in rows[down:]] if right else []
        if any(len(set(labels) - {""}) < size for labels in (above, beside) if labels):
            continue
        if not (above and beside) and not all(all(row[: size + right]) and len(row) >= size + right for row in rows):
            continue
        entries = [[_entry(cell) for cell in row[right : right + size]] for row in rows[down:]]
        faults = [(i, j) for i, row in enumerate(entries) for j, entry in enumerate(row) if math.isnan(entry)]
        if not faults:
            yield _Square(beside, above, entries)
        elif beside and set(beside) == set(above):
            i, j = faults[0]
            raise InputError(
                f"the adjacency matrix has {rows[i + 1][j + 1]!r:.40} in the row {beside[i]!r} and the column "
                f"{above[j]!r}; put 1 for a link, and 0 for none"
            )


def _is_meant(square: _Square, names: Sequence[str]) -> bool:
    """What seem to be labels may be entries, the ends of links, or an edge list's header."""
    beside, above, entries = square
    sides, fits = [side for side in (beside, above) if side], len(entries) == len(names)
    if not sides:
        return (fits or len(entries) > 2) and _is_unlike_links(entries)
    if _are_placeholders(above):
        return bool(beside) or _is_unlike_links(entries)
    words = [{folded(label) for label in side} for side in sides if None in map(node_number, side)]
    if len(words) == 2:
        return any(label in words[1] and not _has_number([label]) for label in words[0])
    if not fits or words:
        return fits and not words[0].isdisjoint(map(folded, names))
    if len(sides) == 2:
        return set(map(_key, beside)) == set(map(_key, above))
    return len(entries) > 2 and _is_unlike_links(entries)


def _key(label: str) -> str | int:
    return folded(label) if (number := node_number(label)) is None else number


def _are_placeholders(labels: list[str]) -> bool:
    """The headings that R, MATLAB and Excel give to columns that have none."""
    return bool(labels) and all(re.fullmatch(rf"(V|X|Var|Column ?){k}", each) for k, each in enumerate(labels, 1))


def _is_unlike_links(body: list[list[float]]) -> bool:
    """Three links with a weight each are a square too, and a slip in those must not make them a matrix."""
    matrix = np.array(body)
    is_symmetric = len(matrix) > 2 and (matrix == matrix.T).all()
    cannot_be_nodes = (matrix[:, :2] % 1).any() or (matrix[:, :2] < 0).any()
    return bool(is_symmetric or cannot_be_nodes or not matrix.diagonal().any() or np.isin(matrix, (0, 1)).all())


def _ends(rows: list[str], columns: list[str], names: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
    """The nodes of the rows and of the columns. One set of labels may stand for both."""
    known, spellings = set(map(folded, names)), {_key(row): row for row in rows}
    if _are_placeholders(columns) and folded(columns[0]) not in known:
        rows, columns = [] if rows == columns else rows, []
    columns = [each if each in rows else spellings.get(_key(each), each) for each in columns]
    if any(len(set(each)) < len(each) for each in (rows, columns)):
        raise InputError("the adjacency matrix has a label twice; give each row and each column its own")
    if rows and set(rows) == set(columns):
        return rows, columns
    if not set(rows).isdisjoint(columns):
        odd = listing(map(repr, sorted(set(rows) ^ set(columns))))
        raise InputError(f"the rows and the columns of the adjacency matrix differ in {odd}; give both the same labels")
    labels = max((rows, columns), key=lambda each: (sum(folded(label) in known for label in each), len(each))) or names
    return labels, labels


def _graph(links: list[tuple[str, str]], nodes: Sequence[str]) -> NamedGraph:
    graph = NamedGraph([links], dict.fromkeys(nodes, ""), symmetric=True)
    if not set(links).issuperset(link[::-1] for link in links):
        graph.symmetric = False
        graph.notes.append("In the adjacency matrix, the agent of a row sends to the agent of a column.")
    return graph


def wrong_size(shape: tuple[int, int], names: Sequence[str]) -> InputError:
    return InputError(
        f"the adjacency matrix has {shape[0]:,} rows and {shape[1]:,} columns, and the problem has {len(names):,} "
        "agents; give a row and a column for each agent"
    )
