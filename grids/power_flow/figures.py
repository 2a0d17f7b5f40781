"""The result of a power flow in the grid's own terms. Each area works out its part from its own problem alone."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict

import numpy as np

from ...base.arrays import Array
from ...problems.local.problem import LocalProblem
from .area_map import AreaMap

log = logging.getLogger("peeropt")

# A flow is at its limit if it is within this share of it.
_AT_LIMIT = 1e-4


class AreaFigures(TypedDict):
    """`export` is the net flow to each neighbour."""

    buses: list[int]
    generation: float
    export: dict[str, float]


class Congestion(TypedDict):
    """`buses` and `areas` are in the direction of the flow. A line inside an area has that one area."""

    buses: list[int]
    areas: list[str]
    limit: float


class GridFigures(TypedDict):
    generation: dict[str, float]
    flow: dict[str, float]
    lmp: dict[str, float]
    areas: dict[str, AreaFigures]
    congested: dict[str, Congestion]


def area_figures(local: LocalProblem, known: AreaMap, x: Array, price: Array | None) -> GridFigures:
    """Without `price` there are no nodal prices."""
    first, own = len(known.generators), set(known.buses)
    outputs, flows = x[:first].tolist(), x[first : first + len(known.lines)].tolist()
    export: dict[str, float] = {}
    congested: dict[str, Congestion] = {}
    for column, (line, flow) in enumerate(zip(known.lines, flows, strict=True), first):
        if line.neighbour is not None:
            export[line.neighbour] = export.get(line.neighbour, 0.0) + (flow if line.start in own else -flow)
        limit = float(local.upper[column] if flow >= 0 else -local.lower[column])
        if limit > 0 and abs(flow) >= (1 - _AT_LIMIT) * limit:
            buses = [line.start, line.end] if flow >= 0 else [line.end, line.start]
            areas = [local.name if bus in own else str(line.neighbour) for bus in buses]
            congested[line.name] = Congestion(buses=buses, areas=list(dict.fromkeys(areas)), limit=limit)
    return GridFigures(
        generation=dict(zip(known.generators, outputs, strict=True)),
        flow={line.name: flow for line, flow in zip(known.lines, flows, strict=True)},
        lmp={} if price is None else _prices(local, known, x, price),
        areas={local.name: AreaFigures(buses=known.buses, generation=sum(outputs, 0.0), export=export)},
        congested=congested,
    )


def _prices(local: LocalProblem, known: AreaMap, x: Array, price: Array) -> dict[str, float]:
    from .nodal_prices import nodal_prices

    if (prices := nodal_prices(local, x, price)) is None:
        log.warning("the nodal prices of %s could not be found, and are left out", local.name)
        return {}
    return dict(zip(map(str, known.buses), prices.tolist(), strict=True))


def grid_figures(
    problems: Sequence[LocalProblem], maps: Mapping[str, AreaMap], x: Mapping[str, Array], price: Array | None
) -> GridFigures | None:
    """All areas together. A tie line's flow is that of the area in which it starts."""
    if not maps or not x or not all(np.isfinite(values).all() for values in x.values()):
        return None
    parts = [area_figures(local, maps[local.name], x[local.name], price) for local in problems]
    starts = {bus: part for part, local in zip(parts, problems, strict=True) for bus in maps[local.name].buses}
    flows = ((line.name, starts[line.start]["flow"][line.name]) for known in maps.values() for line in known.lines)
    return GridFigures(
        generation=_by_number(item for part in parts for item in part["generation"].items()),
        flow=_by_number(flows),
        lmp=_by_number(item for part in parts for item in part["lmp"].items()),
        areas={name: area for part in parts for name, area in part["areas"].items()},
        congested=_by_number(item for part in parts for item in part["congested"].items()),
    )


def _by_number(items: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    return dict(sorted(items, key=lambda item: (item[0].rstrip("0123456789"), len(item[0]), item[0])))
