"""Cuts a grid into connected areas of about equal size, with few lines between them."""

from heapq import heappop, heappush

from ...base.errors import InputError
from .grid import Grid, islands

# METIS keeps the best of so many cuts, in which an area may have so many thousandths over its share of the buses.
_TRIES, _IMBALANCES = 20, (300, 30)

Neighbours = list[list[int]]


def usual_count(buses: int) -> int:
    return 2 if buses < 25 else 3 if buses < 200 else 4 if buses < 1000 else 8


def cut(grid: Grid, count: int) -> list[list[int]]:
    """The buses of each area. An island too small for an area of its own joins the smallest one."""
    if not 2 <= count <= len(grid.loads):
        raise InputError(
            f"problem.areas is {count:,}, and the grid has {len(grid.loads):,} buses in service; "
            "give at least 2 areas, and at most one for each bus"
        )
    pieces = islands(grid.loads, grid.lines)
    shares = _shares([len(piece) for piece in pieces], count)
    areas = [area for piece, share in zip(pieces, shares, strict=True) if share for area in _cut(grid, piece, share)]
    for piece, share in zip(pieces, shares, strict=True):
        if not share:
            min(areas, key=len).extend(piece)
    return sorted(areas, key=min)


def _shares(sizes: list[int], count: int) -> list[int]:
    """Areas for each island, by highest averages. The largest gets two, so that there is a tie line to agree on."""
    shares = [0] * len(sizes)
    shares[sizes.index(max(sizes))] = min(2, max(sizes))
    while sum(shares) < count:
        open_ones = [index for index, size in enumerate(sizes) if shares[index] < size]
        shares[max(open_ones, key=lambda index: sizes[index] / (shares[index] + 0.5))] += 1
    return shares


def _cut(grid: Grid, island: list[int], count: int) -> list[list[int]]:
    if count == 1:
        return [island]
    index = {bus: place for place, bus in enumerate(island)}
    linked: list[set[int]] = [set() for _ in island]
    for line in grid.lines:
        if line.start in index and line.start != line.end:
            linked[index[line.start]].add(index[line.end])
            linked[index[line.end]].add(index[line.start])
    neighbours = [sorted(each) for each in linked]
    areas = _by_metis(neighbours, count) or _by_merging(neighbours, count)
    return [[island[place] for place in area] for area in areas]


def _by_metis(neighbours: Neighbours, count: int) -> list[list[int]] | None:
    """None if it leaves an area empty or in pieces, which happens where areas have only a few buses."""
    import networkx

    try:
        import pymetis
    except ImportError:
        # It has no wheels for Windows.
        return None

    graph = networkx.Graph(dict(enumerate(neighbours)))
    for imbalance in _IMBALANCES if len(neighbours) >= 2 * count else ():
        options = pymetis.Options(contig=1, ncuts=_TRIES, ufactor=imbalance, seed=1)
        areas: list[list[int]] = [[] for _ in range(count)]
        for place, area in enumerate(pymetis.part_graph(count, neighbours, recursive=False, options=options)[1]):
            areas[area].append(place)
        if all(area and networkx.is_connected(graph.subgraph(area)) for area in areas):
            return areas
    return None


def _by_merging(neighbours: Neighbours, count: int) -> list[list[int]]:
    """From single buses on, the smallest area joins its smallest neighbour."""
    owners = list(range(len(neighbours)))
    areas = {place: [place] for place in owners}
    queue = [(1, place) for place in owners]
    while len(areas) > count:
        size, smallest = heappop(queue)
        if len(areas.get(smallest, ())) == size:
            others = {owners[other] for place in areas[smallest] for other in neighbours[place]} - {smallest}
            taker = min(others, key=lambda other: (len(areas[other]), other))
            for place in areas[smallest]:
                owners[place] = taker
            areas[taker] += areas.pop(smallest)
            heappush(queue, (len(areas[taker]), taker))
    return list(areas.values())
