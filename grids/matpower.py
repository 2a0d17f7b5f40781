"""The buses and generators of a MATPOWER case, and their economic dispatch."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..base.errors import InputError, listing
from ..base.text import read_text
from ..files.matlab.assignments import CaseFile
from ..files.matlab.expression import Matrix
from ..files.matlab.saved import SavedCase, read_saved
from ..problems.model.problem import Problem
from ..problems.parts.costs import Term
from .dispatch import Generator, check_limits, dispatch_problem, piecewise_cost, polynomial_cost
from .islands import connected

# Columns, from 0, and the codes in them.
BUS_NUMBER, BUS_TYPE, LOAD, SHUNT = 0, 1, 2, 4
START, END, STATUS, DC_STATUS = 0, 1, 10, 2
GEN_BUS, GEN_STATUS, PMAX, PMIN = 0, 7, 8, 9
MODEL, COUNT, FIRST_COST = 0, 3, 4
ISOLATED = 4
PIECEWISE, POLYNOMIAL = 1, 2

Tables = CaseFile | SavedCase


@dataclass(frozen=True)
class Case:
    """What every model of a case starts from. `generators` are those in service, and `buses` gives each one's bus."""

    file: Tables
    bus: Matrix
    generators: list[Generator]
    buses: list[float]
    load: float
    notes: list[str]
    off: list[str]

    def last_notes(self, *fields: str) -> list[str]:
        """On what no model takes, and on code that changed any of these tables."""
        lines = sorted(line for field in fields for line in self.file.changes(field))
        remarks = [
            (any(map(self.file.has, "AN")), "The case's own extra constraints and costs (A, N) are ignored."),
            (lines, f"The code that changes the tables was applied (line {listing(map(str, lines))})."),
        ]
        return [note for applies, note in remarks if applies]


def read_dispatch(path: Path, demand: float | None, encoding: str | None) -> Problem:
    case = read_case(path, encoding)
    notes = ["Lines, their limits and their losses are ignored: all generators serve one demand."]
    if demand is not None:
        notes.append(f"The demand that was set replaces the case's load of {case.load:,.10g} MW.")
    notes += case.notes
    if case.file.has("dcline"):
        notes.append("DC lines are ignored.")
    notes += case.last_notes("bus", "gen", "gencost")
    told = [*notes, *_shunt_note(case), *_island_note(case)]
    return dispatch_problem(case.generators, case.load if demand is None else demand, told, case.off, notes)


def _shunt_note(case: Case) -> list[str]:
    drawn = float(np.nansum(case.bus[case.bus[:, BUS_TYPE] != ISOLATED, SHUNT : SHUNT + 1]))
    note = (
        f"Shunts (Gs) are left out: they draw {drawn:,.6g} MW beside the load of {case.load:,.10g} MW. "
        f"To serve both, set problem.demand = {case.load + drawn:.10g}."
    )
    return [note] if drawn else []


def _island_note(case: Case) -> list[str]:
    if (lines := _lines_in_service(case.file)) is None:
        return []
    live = case.bus[case.bus[:, BUS_TYPE] != ISOLATED]
    used = {*case.buses, *live[live[:, LOAD] != 0, BUS_NUMBER].tolist()}
    count = sum(not used.isdisjoint(island) for island in connected(live[:, BUS_NUMBER].tolist(), lines))
    note = f"The grid has {count:,} islands. A dispatch pools them, and in a power flow each must serve its own load."
    return [note] if count > 1 else []


def _lines_in_service(file: Tables) -> list[tuple[float, float]] | None:
    """Their ends. None if the case does not tell them, which a dispatch can bear."""
    try:
        branches, dc_lines = file.table("branch"), file.table("dcline")
    except InputError:
        return None
    if branches is None:
        return None
    tables = [(table, on) for table, on in ((branches, STATUS), (dc_lines, DC_STATUS)) if table is not None]
    rows = ((row, row[on : on + 1]) for table, on in tables for row in table.tolist() if len(row) > END)
    return [(row[START], row[END]) for row, status in rows if all(each > 0 for each in status)]


def read_case(path: Path, encoding: str | None, reactive: bool = False) -> Case:
    """`reactive` says whether the model has reactive power."""
    case = read_saved(path) if path.suffix.lower() == ".mat" else CaseFile(read_text(path, encoding, lenient=True))
    gen = table_of(case, "gen", "generators", columns=PMIN + 1, finite=[GEN_BUS, GEN_STATUS])
    bus = table_of(case, "bus", "buses", columns=LOAD + 1, finite=[BUS_NUMBER, BUS_TYPE, LOAD])
    costs = table_of(case, "gencost", "generator costs", columns=FIRST_COST, finite=[])
    if len(costs) not in (len(gen), 2 * len(gen)):
        raise InputError(f"gencost has {len(costs):,} rows for {len(gen):,} generators; give each generator one row")

    isolated = bus[:, BUS_TYPE] == ISOLATED
    in_service = gen[:, GEN_STATUS] > 0
    cut_off = in_service & _on_isolated_bus(case, gen, bus)
    rows = np.flatnonzero(in_service & ~cut_off).tolist()
    if not rows:
        raise InputError("no generator is in service; set the status (column 8 of gen) of at least one to 1")
    generators = [_generator(case, row, gen[row].tolist(), costs[row].tolist()) for row in rows]
    load = math.fsum(bus[~isolated, LOAD].tolist())

    remarks = [
        (not in_service.all(), f"Generators out of service are left out: {np.sum(~in_service):,} of {len(gen):,}."),
        (isolated.any(), f"Isolated buses are left out with their load: {isolated.sum():,} of {len(bus):,}."),
        (cut_off.any(), f"Generators on isolated buses are left out: {cut_off.sum():,}."),
        (len(costs) > len(gen) and not reactive, "The costs of reactive power are ignored."),
    ]
    notes = [note for applies, note in remarks if applies]
    off = [f"gen{row + 1}" for row in np.flatnonzero(cut_off | ~in_service).tolist()]
    return Case(case, bus, generators, gen[rows, GEN_BUS].tolist(), load, notes, off)


def table_of(case: Tables, field: str, content: str, columns: int, finite: list[int]) -> Matrix:
    table = case.table(field)
    if table is None or not table.size:
        raise InputError(f"the case has no {content} (mpc.{field}), which this model needs; add that table")
    if table.shape[1] < columns:
        raise InputError(f"{case.place(field, 0)}: it has {table.shape[1]} columns; give at least {columns}")
    for row, column in np.argwhere(~np.isfinite(table[:, finite])):
        raise InputError(f"{case.place(field, row)}: column {finite[column] + 1} is not finite; give a number")
    return table.astype(float, copy=False)


def _on_isolated_bus(case: Tables, gen: Matrix, bus: Matrix) -> Matrix:
    types: dict[float, float] = {}
    for row, (number, kind) in enumerate(zip(bus[:, BUS_NUMBER].tolist(), bus[:, BUS_TYPE].tolist(), strict=True)):
        if number in types:
            raise InputError(f"{case.place('bus', row)}: bus {number:.12g} is listed twice; keep one row")
        if kind not in (1, 2, 3, ISOLATED):
            raise InputError(f"{case.place('bus', row)}: the bus type (column 2) is {kind:g}; use 1, 2, 3 or 4")
        types[number] = kind
    numbers = gen[:, GEN_BUS].tolist()
    for row, number in enumerate(numbers):
        if number not in types:
            raise InputError(f"{case.place('gen', row)}: there is no bus {number:.12g}; correct column 1")
    return np.array([types[number] == ISOLATED for number in numbers])


def _generator(case: Tables, row: int, values: list[float], cost_row: list[float]) -> Generator:
    pmin, pmax = values[PMIN], values[PMAX]
    field = "gen"
    try:
        check_limits(pmin, pmax)
        field = "gencost"
        return Generator(f"gen{row + 1}", cost_of(cost_row, pmin, pmax), pmin, pmax)
    except InputError as error:
        raise InputError(f"{case.place(field, row)}: {error}") from None


def cost_of(row: list[float], pmin: float, pmax: float) -> list[Term]:
    model, count, values = row[MODEL], row[COUNT], row[FIRST_COST:]
    if model not in (PIECEWISE, POLYNOMIAL):
        raise InputError(f"the cost model (column 1) is {model:g}; use 1 (piecewise linear) or 2 (polynomial)")
    needed = count * (2 if model == PIECEWISE else 1)
    if not (count.is_integer() and 0 <= needed <= len(values)):
        raise InputError(f"column 4 asks for {needed:g} numbers, and {len(values)} follow it; correct the count")
    values = values[: int(needed)]
    if model == POLYNOMIAL:
        return polynomial_cost(values, pmin, pmax)
    return piecewise_cost(list(zip(values[::2], values[1::2], strict=True)), pmin, pmax)
