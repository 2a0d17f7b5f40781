"""Cuts a model into even parts that share few rows.

METIS cuts the graph that links each row to its columns. It counts links and not rows, so several cuts are drawn, and
each is judged by the rows that it leaves shared.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_bipartite_matching, reverse_cuthill_mckee

from ..parts.matrices import Indices, Matrix
from .structure import NOBODY, Partition, sole_owners

COPIES_PAY = 2
_MOST_OVER_MEAN = 1.25
# In thousandths over the mean. METIS keeps the best of several tries, which get this many links in all.
_IMBALANCE, _MOST_TRIES, _LINKS_TO_TRY = 150, 4, 20_000
_LINK_WEIGHT = 200
_FEWEST_IN_A_PART = 3


def part_names(count: int) -> list[str]:
    return [f"part{number + 1}" for number in range(count)]


def cut(incidence: Matrix, variables: int, count: int) -> Partition:
    """The columns after the `variables` are terms. A few variables that are in many rows are copied."""
    rows = np.flatnonzero(np.diff(incidence.indptr) > 1)
    links, found = _weighted(incidence[rows], variables), []
    for holders in _drawn(links, variables, count):
        for takers, shared, sizes in _ways_to_share(links, holders, variables, count):
            uneven = sizes.min() == 0 or sizes.max() > max(_MOST_OVER_MEAN * sizes.mean(), sizes.min() + 1)
            # The model's own rows have prices that mean something, so copies must halve their number.
            rank = uneven, shared * (COPIES_PAY if (takers != NOBODY).any() else 1)
            found.append((rank, Partition(part_names(count), holders[:variables], takers, shared)))
    best, takers = min(found, key=lambda each: each[0])[1], np.full(incidence.shape[0], NOBODY)
    takers[rows] = best.takers
    return best._replace(takers=takers)


def _weighted(incidence: Matrix, variables: int) -> Matrix:
    """To share a row frees all its links, and so does to copy a variable. Each link has its part of the cheaper."""
    lengths, heights = np.diff(incidence.indptr), np.bincount(incidence.indices, minlength=incidence.shape[1])
    heights[variables:] = 1
    weights = 1 / np.maximum(np.repeat(lengths, lengths), heights[incidence.indices] / 2)
    return sparse.csr_array((weights, incidence.indices, incidence.indptr), incidence.shape)


def _drawn(links: Matrix, variables: int, count: int) -> Iterator[Indices]:
    """Owners for all columns. Models are often written owner by owner, so their own order is tried too."""
    width = links.shape[1]
    yield _in_runs(np.arange(width), variables, count)
    # A row that no part could hold says nothing of where to cut.
    links = links[np.flatnonzero(np.diff(links.indptr) <= _MOST_OVER_MEAN * width / count + 1)]
    if count == 1 or not links.nnz:
        return
    graph = sparse.block_array([[None, links.T], [links, None]], format="csr")
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    yield _in_runs(order[order < width], variables, count)
    # It has no wheels for Windows.
    with suppress(ImportError):
        for weighed in dict.fromkeys((variables, width)):
            if weighed >= _FEWEST_IN_A_PART * count:
                yield from (parts[:width] for parts in _by_metis(graph, weighed, count))


def _in_runs(order: Indices, variables: int, count: int) -> Indices:
    holders = np.empty(len(order), np.intp)
    for columns in (order[order < variables], order[order >= variables]):
        holders[columns] = np.arange(len(columns)) * count // max(len(columns), 1)
    return holders


def _by_metis(graph: Matrix, weighed: int, count: int) -> Iterator[Indices]:
    """Only the first `weighed` nodes count towards the size of a part."""
    import pymetis

    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    sizes = (np.arange(graph.shape[0]) < weighed).astype(np.int64)
    weights = np.ceil(_LINK_WEIGHT * graph.data).astype(np.int64)
    tries = int(np.clip(_LINKS_TO_TRY // graph.nnz, 1, _MOST_TRIES))
    # Each halving may add its own imbalance.
    for recursive, imbalance in ((False, _IMBALANCE), (True, _IMBALANCE // count.bit_length())):
        options = pymetis.Options(ncuts=tries, ufactor=imbalance, seed=1)
        found = pymetis.part_graph(
            count, adjacency, vweights=sizes, eweights=weights, recursive=recursive, options=options
        )
        yield np.array(found[1], np.intp)


def _ways_to_share(
    links: Matrix, holders: Indices, variables: int, count: int
) -> Iterator[tuple[Indices, int, Indices]]:
    """The rows' takers, the number of shared rows, and each part's number of variables."""
    takers, sizes = np.full(links.shape[0], NOBODY), np.bincount(holders[:variables], minlength=count)
    shared = np.flatnonzero(sole_owners(links, holders) == NOBODY)
    yield takers, len(shared), sizes
    if len(shared):
        takers = takers.copy()
        takers[shared] = _takers(links[shared], holders, variables, count)
        copying = Partition([], holders[:variables], takers).copies(links)[0]
        left = int((takers[shared] == NOBODY).sum())
        yield takers, left + len(copying), sizes + np.bincount(copying, minlength=count)


def _takers(links: Matrix, holders: Indices, variables: int, count: int) -> Indices:
    """Of rows across owners. Each stays shared, or its nearest owner gets copies: whichever takes fewer rows in all."""
    entries, height = links.tocoo(), links.shape[0]
    pull = sparse.csr_array((entries.data, (entries.row, holders[entries.col])), (height, count)).tocoo()
    order = np.lexsort((-pull.data, pull.row))
    takers: Indices = pull.col[order[np.searchsorted(pull.row[order], np.arange(height))]].astype(np.intp)
    foreign = takers[entries.row] != holders[entries.col]
    # A term cannot be copied.
    takers[entries.row[foreign & (entries.col >= variables)]] = NOBODY
    foreign &= takers[entries.row] != NOBODY
    rows = entries.row[foreign]
    copies = np.unique(takers[rows] * variables + entries.col[foreign], return_inverse=True)[1]
    if len(rows):
        takers[_covering_rows(rows, copies, height)] = NOBODY
    return takers


def _covering_rows(rows: Indices, copies: Indices, height: int) -> Indices:
    """The rows in a smallest set of rows and copies that has one of each pair, by Kőnig's theorem."""
    width = int(copies.max()) + 1
    partners = maximum_bipartite_matching(
        sparse.csr_array((np.ones(len(rows)), (rows, copies)), (height, width)), "row"
    )
    # From the unmatched copies, go to rows by any pair, and back to copies by matched ones.
    free, matched, start = np.flatnonzero(partners < 0), np.flatnonzero(partners >= 0), height + width
    tails = np.concatenate([np.full(len(free), start), height + copies, partners[matched]])
    heads = np.concatenate([height + free, rows, height + matched])
    paths = sparse.csr_array((np.ones(len(tails)), (tails, heads)), (start + 1, start + 1))
    reached = breadth_first_order(paths, start, return_predecessors=False)
    return np.asarray(reached[reached < height])
