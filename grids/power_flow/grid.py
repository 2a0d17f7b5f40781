"""The grid of a MATPOWER case, as MATPOWER's DC model sees it. Power is in MW and angles are in radians."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError, listing
from ...base.text import located
from ...problems.parts.costs import Term
from ..dispatch import Generator
from ..islands import connected
from ..matpower import (
    BUS_NUMBER,
    BUS_TYPE,
    DC_STATUS,
    END,
    FIRST_COST,
    ISOLATED,
    LOAD,
    SHUNT,
    START,
    STATUS,
    Case,
    Tables,
    cost_of,
    table_of,
)

# Columns, from 0, and the codes in them.
AREA, ANGLE = 6, 8
REACTANCE, RATING, TAP, SHIFT, ANGMIN, ANGMAX = 3, 5, 8, 9, 11, 12
DC_PMIN, DC_PMAX, LOSS0, LOSS1 = 9, 10, 15, 16
REFERENCE = 3
FORMAT_2_GEN_COLUMNS, FORMAT_1_SOLVED_COLUMNS = 21, (15, 17)


class Branch(NamedTuple):
    """The angle at `start` less that at `end` is reactance × flow + shift. The limits cover those on angles too."""

    name: str
    start: int
    end: int
    lower: float
    upper: float
    reactance: float
    shift: float


class DcLine(NamedTuple):
    """Of a flow that leaves `start`, efficiency × flow − loss arrives."""

    name: str
    start: int
    end: int
    lower: float
    upper: float
    efficiency: float
    loss: float
    cost: list[Term]


Line = Branch | DcLine


@dataclass(frozen=True)
class Grid:
    """What is in service, by bus number. `references` are the fixed angles; `unused` are the case's other buses.

    `scale` is the factor on the case's loads.
    """

    loads: dict[int, float]
    areas: dict[int, float]
    references: dict[int, float]
    generators: list[tuple[int, Generator]]
    lines: list[Line]
    unused: set[int]
    notes: list[str]
    scale: float


def grid_of(case: Case, demand: float | None) -> Grid:
    rows, notes = _bus_rows(case.file), list(case.notes)
    live = {number: row for number, row in rows.items() if row[BUS_TYPE] != ISOLATED}
    scale = _load_scale(case, demand, notes)
    loads = {number: scale * row[LOAD] + row[SHUNT] for number, row in live.items()}
    generators = list(zip(map(int, case.buses), case.generators, strict=True))
    lines: list[Line] = [*_branches(case.file, rows, notes), *_dc_lines(case.file, rows, notes)]

    if dead := _dead_buses(loads, lines, {bus for bus, _ in generators}):
        notes.append(f"Buses that have no load and no line to a generator are left out: {len(dead):,}.")
        loads = {bus: load for bus, load in loads.items() if bus not in dead}
        lines = [line for line in lines if line.start not in dead]
    areas = {bus: rows[bus][AREA] for bus in loads}
    references = dict(_references({bus: rows[bus] for bus in loads}, lines))
    notes += case.last_notes("bus", "gen", "gencost", "branch", "dcline", "dclinecost")
    return Grid(loads, areas, references, generators, lines, set(rows) - set(loads), notes, scale)


def islands(buses: Iterable[int], lines: Iterable[Line]) -> list[list[int]]:
    """The sets of buses that these lines hold together, in the order of the case."""
    return connected(buses, ((line.start, line.end) for line in lines))


def _bus_rows(file: Tables) -> dict[int, list[float]]:
    table = table_of(file, "bus", "buses", ANGLE + 1, [SHUNT, AREA, ANGLE])
    for row in np.flatnonzero(table[:, BUS_NUMBER] % 1).tolist():
        raise InputError(f"{file.place('bus', row)}: the bus number (column 1) is not whole; correct it")
    return {int(row[BUS_NUMBER]): row for row in table.tolist()}


def _load_scale(case: Case, demand: float | None, notes: list[str]) -> float:
    if demand is None:
        return 1.0
    if case.load <= 0 or demand < 0:
        raise InputError(
            f"the buses' loads, {case.load:,.10g} MW in all, cannot be scaled to a problem.demand of {demand:,.10g} "
            "MW; remove that key, and set the loads in the case"
        )
    notes.append(f"Each bus's load is scaled by {demand / case.load:.6g}, from the case's {case.load:,.10g} MW in all.")
    return demand / case.load


def _in_service(
    file: Tables, field: str, table: list[list[float]], status: int, buses: dict[int, list[float]], notes: list[str]
) -> list[tuple[int, list[float]]]:
    """The rows of a table of lines that are switched on and touch no isolated bus."""
    kept = []
    for index, row in enumerate(table):
        for column in (START, END):
            if row[column] not in buses:
                place = file.place(field, index)
                raise InputError(f"{place}: there is no bus {row[column]:.12g}; correct column {column + 1}")
        if row[status] > 0 and ISOLATED not in (buses[int(row[START])][BUS_TYPE], buses[int(row[END])][BUS_TYPE]):
            kept.append((index, row))
    if len(kept) < len(table):
        kind = "Branches" if field == "branch" else "DC lines"
        notes.append(f"{kind} out of service are left out: {len(table) - len(kept):,} of {len(table):,}.")
    return kept


def base_power(file: Tables) -> float:
    base = file.table("baseMVA")
    if base is None or base.size != 1 or not 0 < base.item() < math.inf:
        raise InputError("a power flow needs the case's base power; add a line such as mpc.baseMVA = 100;")
    return float(base.item())


def branch_rows(file: Tables, notes: list[str]) -> list[list[float]]:
    table = table_of(file, "branch", "branches", STATUS + 1, [START, END, REACTANCE, TAP, SHIFT, STATUS])
    if table.shape[1] > ANGMAX and _is_format_1(file, table.shape[1]):
        notes.append("The case is in format 1, so columns 12 and 13 of its branches are flows, and not angle limits.")
        table = table[:, :ANGMIN]
    return [*table.tolist()]


def _branches(file: Tables, buses: dict[int, list[float]], notes: list[str]) -> Iterator[Branch]:
    base = base_power(file)
    for index, row in _in_service(file, "branch", branch_rows(file, notes), STATUS, buses, notes):
        reactance, shift = row[REACTANCE] * (row[TAP] or 1.0) / base, math.radians(row[SHIFT])
        try:
            lower, upper = _flow_limits(row, reactance, shift)
        except InputError as error:
            raise InputError(f"{file.place('branch', index)}: {error}") from None
        yield Branch(f"branch{index + 1}", int(row[START]), int(row[END]), lower, upper, reactance, shift)


def _is_format_1(file: Tables, branch_columns: int) -> bool:
    """Where the case does not say, MATPOWER goes by the width of gen. But 13 columns are no results of format 1."""
    if file.version:
        return file.version == "1"
    is_narrow = table_of(file, "gen", "generators", 0, []).shape[1] < FORMAT_2_GEN_COLUMNS
    return is_narrow and branch_columns in FORMAT_1_SOLVED_COLUMNS


def _flow_limits(row: list[float], reactance: float, shift: float) -> tuple[float, float]:
    if not row[RATING] >= 0:
        raise InputError(f"the rating (column 6) is {row[RATING]:g}; give a number of MW, or 0 for no limit")
    rating = row[RATING] or math.inf
    least, most = (limit - shift for limit in angle_limits(row))
    if reactance:
        low, high = sorted((least / reactance, most / reactance))
    else:
        low, high = (-math.inf, math.inf) if least <= 0 <= most else (math.inf, -math.inf)
    lower, upper = max(-rating, low), min(rating, high)
    if not (least <= most and lower <= upper and lower < math.inf and upper > -math.inf):
        raise InputError("no flow meets both its rating and its angle limits (columns 6, 12 and 13); widen them")
    return lower, upper


def angle_limits(row: list[float]) -> tuple[float, float]:
    """Two zeros mean no limit, and so does a full turn."""
    least, most = row[ANGMIN : ANGMAX + 1] if len(row) > ANGMAX else (0.0, 0.0)
    if least == most == 0:
        return -math.inf, math.inf
    return -math.inf if least <= -360 else math.radians(least), math.inf if most >= 360 else math.radians(most)


def _dc_lines(file: Tables, buses: dict[int, list[float]], notes: list[str]) -> Iterator[DcLine]:
    if (given := file.table("dcline")) is None or not given.size:
        return
    table = table_of(file, "dcline", "DC lines", LOSS1 + 1, [START, END, DC_STATUS, LOSS0, LOSS1]).tolist()
    costs = table_of(file, "dclinecost", "costs", FIRST_COST, []).tolist() if file.has("dclinecost") else []
    if costs and len(costs) != len(table):
        raise InputError(f"dclinecost has {len(costs):,} rows for {len(table):,} DC lines; give each line one row")
    for index, row in _in_service(file, "dcline", table, DC_STATUS, buses, notes):
        efficiency, loss = 1 - row[LOSS1], row[LOSS0]
        with located(file.place("dcline", index)):
            lower, upper = _dc_limits(row, efficiency, loss)
        with located(file.place("dclinecost", index)):
            cost = cost_of(costs[index], lower, upper) if costs else []
        yield DcLine(f"dcline{index + 1}", int(row[START]), int(row[END]), lower, upper, efficiency, loss, cost)


def _dc_limits(row: list[float], efficiency: float, loss: float) -> tuple[float, float]:
    if efficiency <= 0:
        raise InputError(f"it loses {row[LOSS1]:.0%} of its flow (column 17); give a share below 1")
    # A negative limit is on the flow backwards, and MATPOWER holds that at the far end.
    lower, upper = (limit if limit >= 0 else (limit + loss) / efficiency for limit in row[DC_PMIN : DC_PMAX + 1])
    if not (lower <= upper and lower < math.inf and upper > -math.inf):
        raise InputError("its limits (columns 10 and 11) allow no flow; correct them")
    return lower, upper


def _dead_buses(loads: dict[int, float], lines: list[Line], supplied: set[int]) -> set[int]:
    """The buses of islands without a generator. One that has a load cannot be served."""
    dead = [bus for island in islands(loads, lines) if supplied.isdisjoint(island) for bus in island]
    refuse_stranded("load", [bus for bus in dead if loads[bus]])
    return set(dead)


def refuse_stranded(load: str, buses: list[int]) -> None:
    if buses:
        raise InputError(
            f"no line in service leads from a generator to the {load} at bus {listing(map(str, buses))}; "
            "switch a line on, or mark such a bus as isolated (type 4 in column 2 of bus)"
        )


def _references(buses: dict[int, list[float]], lines: list[Line]) -> Iterator[tuple[int, float]]:
    """Each island's reference buses, or else its first bus. Only differences matter, so the first is put at 0."""
    for island in islands(buses, (line for line in lines if isinstance(line, Branch))):
        fixed = [bus for bus in island if buses[bus][BUS_TYPE] == REFERENCE] or island[:1]
        yield from ((bus, math.radians(buses[bus][ANGLE] - buses[fixed[0]][ANGLE])) for bus in fixed)
