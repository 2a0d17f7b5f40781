"""The result of a power flow in the grid's own terms. Each area works out its part from its own problem alone."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NotRequired, TypedDict

import numpy as np

from ...base.arrays import Array
from ...problems.local.problem import LocalProblem
from .ac_figures import AcBranch, Relaxation, ac_branches, relaxation_of
from .area_map import AcColumns, AreaMap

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
    reactive: NotRequired[dict[str, float]]
    voltage: NotRequired[dict[str, float]]
    losses: NotRequired[float]
    relaxation: NotRequired[Relaxation]


def area_figures(local: LocalProblem, known: AreaMap, x: Array, price: Array | None) -> GridFigures:
    """Without `price` there are no nodal prices."""
    branches = ac_branches(known, known.ac, x) if known.ac else {}
    figures = _active_figures(local, known, x, price, branches)
    if known.ac:
        columns, base = AcColumns(known), known.ac.base
        figures["reactive"] = {name: float(x[column]) for name, column in columns.reactive.items()}
        figures["voltage"] = {
            str(bus): math.sqrt(max(x[column], 0.0) / base) for bus, column in columns.voltage.items()
        }
        figures["losses"] = sum((each.loss for each in branches.values() if each.line.end in columns.voltage), 0.0)
        figures["relaxation"] = own = relaxation_of(branches, figures["generation"].values())
        # That depends on the other areas' branches too.
        own["exact"] = None
    return figures


def _active_figures(
    local: LocalProblem, known: AreaMap, x: Array, price: Array | None, branches: Mapping[str, AcBranch]
) -> GridFigures:
    first, own = len(known.generators), set(known.buses)
    outputs, flows = x[:first].tolist(), x[first : first + len(known.lines)].tolist()
    export: dict[str, float] = {}
    congested: dict[str, Congestion] = {}
    for column, (line, flow) in enumerate(zip(known.lines, flows, strict=True), first):
        if line.neighbour is not None:
            export[line.neighbour] = export.get(line.neighbour, 0.0) + (flow if line.start in own else -flow)
        limit = float(local.upper[column] if flow >= 0 else -local.lower[column])
        carried = abs(flow)
        if branch := branches.get(line.name):
            carried, limit = branch.apparent, branch.apparent if _is_at_widest(branch) else limit
        if limit > 0 and carried >= (1 - _AT_LIMIT) * limit:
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


def _is_at_widest(branch: AcBranch) -> bool:
    return any(abs(branch.angle - limit) <= _AT_LIMIT * abs(limit) for limit in branch.circuit.angles or ())


def _prices(local: LocalProblem, known: AreaMap, x: Array, price: Array) -> dict[str, float]:
    from .nodal_prices import nodal_prices

    if (prices := nodal_prices(local, x, price)) is None:
        log.warning("the nodal prices of %s could not be found, and are left out", local.name)
        return {}
    return dict(zip(map(str, known.buses), prices[: len(known.buses)].tolist(), strict=True))


def grid_figures(
    problems: Sequence[LocalProblem],
    maps: Mapping[str, AreaMap],
    x: Mapping[str, Array],
    price: Array | None,
    converged: bool = True,
) -> GridFigures | None:
    """All areas together. A tie line's flow is that of the area in which it starts."""
    if not maps or not x or not all(np.isfinite(values).all() for values in x.values()):
        return None
    parts = [area_figures(local, maps[local.name], x[local.name], price) for local in problems]
    starts = {bus: part for part, local in zip(parts, problems, strict=True) for bus in maps[local.name].buses}
    flows = ((line.name, starts[line.start]["flow"][line.name]) for known in maps.values() for line in known.lines)
    whole = GridFigures(
        generation=_by_number(item for part in parts for item in part["generation"].items()),
        flow=_by_number(flows),
        lmp=_by_number(item for part in parts for item in part["lmp"].items()),
        areas={name: area for part in parts for name, area in part["areas"].items()},
        congested=_by_number(item for part in parts for item in part["congested"].items()),
    )
    if areas := [ac_branches(known, known.ac, x[name]) for name, known in maps.items() if known.ac]:
        whole["reactive"] = _by_number(item for part in parts for item in part["reactive"].items())
        whole["voltage"] = _by_number(item for part in parts for item in part["voltage"].items())
        whole["losses"] = sum(part["losses"] for part in parts)
        branches = _by_number(item for area in areas for item in area.items())
        whole["relaxation"] = relaxation_of(branches, whole["generation"].values())
        if not converged:
            whole["relaxation"]["exact"] = None
    return whole


def _by_number(items: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    return dict(sorted(items, key=lambda item: (item[0].rstrip("0123456789"), len(item[0]), item[0])))
