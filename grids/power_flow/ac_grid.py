"""What the AC model reads from a case beyond its `Grid`: voltages, reactive power and resistance."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ...base.errors import InputError
from ...base.text import located
from ...problems.parts.costs import Term
from ..matpower import BUS_NUMBER, BUS_TYPE, ISOLATED, LOAD, PMAX, PMIN, SHUNT, Case, Tables, cost_of, table_of
from .area_model import Limits
from .circuit import Circuit
from .grid import RATING, REACTANCE, SHIFT, TAP, Grid, angle_limits, base_power, branch_rows, refuse_stranded

# Columns, from 0.
REACTIVE_LOAD, REACTIVE_SHUNT, VMAX, VMIN = 3, 5, 11, 12
QMAX, QMIN, PC1, PC2 = 3, 4, 10, 11
RESISTANCE, CHARGING = 2, 4
DC_QMIN_FROM, DC_QMAX_FROM, DC_QMIN_TO, DC_QMAX_TO = 11, 12, 13, 14
_RIGHT_ANGLE = math.pi / 2


class Bus(NamedTuple):
    """In MVA. `shunt` is what is drawn at a voltage of 1 per unit."""

    load: complex
    shunt: complex
    voltages: Limits


class Reactive(NamedTuple):
    """Of a generator. A dispatchable load keeps a `ratio` of reactive to active power."""

    limits: Limits
    cost: list[Term]
    ratio: float | None


@dataclass(frozen=True)
class AcGrid:
    """By bus number or by name. `converters` has the limits on reactive power at the two ends of each DC line."""

    base: float
    buses: dict[int, Bus]
    generators: dict[str, Reactive]
    circuits: dict[str, Circuit]
    ratings: dict[str, float]
    converters: dict[str, list[Limits]]
    notes: list[str]


def ac_grid_of(case: Case, grid: Grid) -> AcGrid:
    file, used = case.file, {line.name for line in grid.lines} | {unit.name for unit in case.generators}
    gens = _in_use(table_of(file, "gen", "generators", 0, []).tolist(), "gen", used)
    branches = _in_use(branch_rows(file, []), "branch", used)
    dc_lines = _in_use([] if (table := file.table("dcline")) is None else table.tolist(), "dcline", used)
    costs = table_of(file, "gencost", "generator costs", 0, []).tolist()[len(case.generators) + len(case.off) :]
    has_curves = any(len(row) > PC2 and row[PC1] != row[PC2] for _, row in gens.values())
    return AcGrid(
        base_power(file),
        _buses(file, grid),
        {name: _reactive(file, index, row, costs) for name, (index, row) in gens.items()},
        {name: _circuit(file, index, row) for name, (index, row) in branches.items()},
        {name: row[RATING] or math.inf for name, (_, row) in branches.items()},
        {name: _converters(file, index, row) for name, (index, row) in dc_lines.items()},
        ["The generators' capability curves (columns 11 to 16 of gen) are ignored."] * has_curves,
    )


def _in_use(table: list[list[float]], field: str, used: set[str]) -> dict[str, tuple[int, list[float]]]:
    return {name: (index, row) for index, row in enumerate(table) if (name := f"{field}{index + 1}") in used}


def _buses(file: Tables, grid: Grid) -> dict[int, Bus]:
    buses, stranded = {}, []
    for index, row in enumerate(table_of(file, "bus", "buses", VMIN + 1, [REACTIVE_LOAD, REACTIVE_SHUNT]).tolist()):
        number, load = int(row[BUS_NUMBER]), grid.scale * complex(row[LOAD], row[REACTIVE_LOAD])
        if number in grid.loads:
            with located(file.place("bus", index)):
                buses[number] = Bus(load, complex(row[SHUNT], -row[REACTIVE_SHUNT]), _voltages(row))
        elif load and row[BUS_TYPE] != ISOLATED:
            stranded.append(number)
    refuse_stranded("reactive load", stranded)
    return buses


def _voltages(row: list[float]) -> Limits:
    lowest, highest = _limits(row, VMIN, VMAX, "voltage")
    if highest <= 0:
        raise InputError(f"the highest voltage (column 12) is {highest:g}; give it in per unit, such as 1.1")
    return max(lowest, 0.0), highest


def _limits(row: list[float], lower: int, upper: int, what: str) -> Limits:
    if not (row[lower] <= row[upper] and row[lower] < math.inf and row[upper] > -math.inf):
        raise InputError(
            f"no {what} is at least {row[lower]:g} (column {lower + 1}) and at most {row[upper]:g} "
            f"(column {upper + 1}); correct these limits"
        )
    return row[lower], row[upper]


def _reactive(file: Tables, index: int, row: list[float], costs: list[list[float]]) -> Reactive:
    with located(file.place("gen", index)):
        lower, upper = _limits(row, QMIN, QMAX, "reactive power")
    with located(file.place("gencost", len(costs) + index)):
        cost = cost_of(costs[index], lower, upper) if costs else []
    # MATPOWER's way to give a load's power factor: one limit on reactive power is 0, and the other goes with PMIN.
    has_ratio = row[PMIN] < 0 == row[PMAX] and (lower == 0) != (upper == 0) and math.isfinite(lower + upper + row[PMIN])
    return Reactive((lower, upper), cost, (lower + upper) / row[PMIN] if has_ratio else None)


def _circuit(file: Tables, index: int, row: list[float]) -> Circuit:
    for column in (RESISTANCE, CHARGING):
        if not math.isfinite(row[column]):
            raise InputError(f"{file.place('branch', index)}: column {column + 1} is not finite; give a number")
    shift = math.radians(row[SHIFT])
    # Only a range of at most half a turn is convex, and no line is run beyond a right angle.
    least, most = (min(max(limit - shift, -_RIGHT_ANGLE), _RIGHT_ANGLE) for limit in angle_limits(row))
    angles = None if (least, most) == (-_RIGHT_ANGLE, _RIGHT_ANGLE) else (least, most)
    return Circuit(row[RESISTANCE], row[REACTANCE], row[CHARGING], row[TAP] or 1.0, shift, angles)


def _converters(file: Tables, index: int, row: list[float]) -> list[Limits]:
    with located(file.place("dcline", index)):
        ends = (DC_QMIN_FROM, DC_QMAX_FROM), (DC_QMIN_TO, DC_QMAX_TO)
        return [_limits(row, lower, upper, "reactive power") for lower, upper in ends]
