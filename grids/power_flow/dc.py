"""DC optimal power flow, with one agent for each area of a grid.

An area's x holds its generators' outputs, the flows on its lines and tie lines, its buses' angles, and one variable
for each piecewise-linear cost. Its first constraint is the balance at its buses. The two ends of a tie line agree on
its flow and on the angle at its middle, so nothing else of a neighbour enters an area's problem.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...base.errors import InputError
from ...problems.model.problem import Agent, Constraint, Coupling
from ...problems.parts.costs import Linear, PiecewiseLinear, Quadratic, Quartic, Term
from ...problems.parts.polynomial import Polynomial, side_by_side
from ..dispatch import Generator
from ..matpower import Case, read_case
from .area_map import AreaMap, LineMap, PowerFlow
from .areas import assign_areas
from .grid import Branch, DcLine, Grid, Line, grid_of

_USUAL_REACTANCE = 1e-3


@dataclass
class _Area:
    """All that an area knows. `neighbours` names the area at the other end of each tie line."""

    loads: dict[int, float] = field(default_factory=dict)
    references: dict[int, float] = field(default_factory=dict)
    generators: list[tuple[int, Generator]] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    neighbours: dict[str, str] = field(default_factory=dict)

    def map(self) -> AreaMap:
        lines = [LineMap(line.name, line.start, line.end, self.neighbours.get(line.name)) for line in self.lines]
        return AreaMap([unit.name for _, unit in self.generators], lines, list(self.loads))


def read_power_flow(path: Path, demand: float | None, encoding: str | None, cut: int | Path | None) -> PowerFlow:
    case = read_case(path, encoding)
    grid = grid_of(case, demand)
    return _power_flow(case, grid, *assign_areas(grid, cut, encoding))


def _at_demand(case: Case, owners: dict[int, str], area_notes: list[str], demand: float) -> PowerFlow:
    return _power_flow(case, grid_of(case, demand), owners, area_notes)


def _power_flow(case: Case, grid: Grid, owners: dict[int, str], area_notes: list[str]) -> PowerFlow:
    notes = list(area_notes)
    areas = {name: _Area() for name in sorted(set(owners.values()), key=_in_natural_order)}
    for bus, load in grid.loads.items():
        areas[owners[bus]].loads[bus] = load
    for bus, angle in grid.references.items():
        areas[owners[bus]].references[bus] = angle
    for bus, unit in grid.generators:
        areas[owners[bus]].generators.append((bus, unit))
    for line in grid.lines:
        start, end = owners[line.start], owners[line.end]
        areas[start].lines.append(line)
        if start != end:
            areas[end].lines.append(line)
            areas[start].neighbours[line.name], areas[end].neighbours[line.name] = end, start
    if len(areas) == 1:
        raise InputError("no line joins two areas, since there is only one; give other problem.areas")
    agents = [_Model(area).agent(name) for name, area in areas.items()]
    if not any(area.neighbours for area in areas.values()):
        # A coupled problem needs a row, and 0 = 0 binds nobody.
        agents[0] = replace(agents[0], coupling=Coupling(np.zeros((1, agents[0].size)), rows=["none"]))
        notes.append("No line joins two areas, so each serves its own load.")
    maps = {name: area.map() for name, area in areas.items()}
    at_demand = partial(_at_demand, case, owners, area_notes)
    return PowerFlow("coupled", agents, notes=(*notes, *grid.notes), maps=maps, at_demand=at_demand)


def _in_natural_order(name: str) -> str:
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(20), name) + name


def _typical_reactance(lines: Iterable[Line]) -> float:
    sizes = [abs(line.reactance) for line in lines if isinstance(line, Branch) and line.reactance]
    return median(sizes) if sizes else _USUAL_REACTANCE


class _Rows:
    """Sparse rows A x − b. Entries in one place add up."""

    def __init__(self, b: Iterable[float] = ()) -> None:
        self.b = list(b)
        self.entries: list[tuple[int, int, float]] = []

    def add(self, b: float, *entries: tuple[int, float]) -> None:
        self.entries += [(len(self.b), column, value) for column, value in entries]
        self.b.append(b)

    def matrix(self, size: int) -> Any:
        table = np.array(self.entries).reshape(-1, 3)
        matrix = csr_array((table[:, 2], table[:, :2].T.astype(int)), shape=(len(self.b), size))
        matrix.eliminate_zeros()
        return matrix


class _Model:
    """An area's problem. Angles are divided by a typical reactance, which makes them about as large as flows."""

    def __init__(self, area: _Area) -> None:
        self._area = area
        self._unit = _typical_reactance(area.lines)
        self._row = {bus: row for row, bus in enumerate(area.loads)}
        self._first_angle = len(area.generators) + len(area.lines)
        self._limits = [(unit.pmin, unit.pmax) for _, unit in area.generators]
        self._limits += [(line.lower, line.upper) for line in area.lines]
        self._limits += [self._angle_limits(bus) for bus in area.loads]
        self._balance, self._physics = _Rows(area.loads.values()), _Rows()
        self._segments, self._ties = _Rows(), _Rows()
        self._tie_names: list[str] = []
        self._terms: list[tuple[int, Term]] = []
        self._tie_units = {
            other: _typical_reactance(line for line in area.lines if area.neighbours.get(line.name) == other)
            for other in set(area.neighbours.values())
        }
        for column, (bus, unit) in enumerate(area.generators):
            self._inject(bus, column, 1.0)
            self._add_cost(column, unit.cost)
        for column, line in enumerate(area.lines, len(area.generators)):
            self._add_line(column, line)

    def agent(self, name: str) -> Agent:
        size = len(self._limits)
        lower, upper = np.array(self._limits).T
        parts = (self._balance, "zero"), (self._physics, "zero"), (self._segments, "nonpositive")
        constraints = [Constraint(rows.matrix(size), rows.b, cone) for rows, cone in parts if rows.b]
        coupling = Coupling(self._ties.matrix(size), self._ties.b, rows=self._tie_names) if self._ties.b else None
        return Agent(name, size, _vector_cost(self._terms, size), lower, upper, constraints, coupling)

    def _angle(self, bus: int) -> int:
        return self._first_angle + self._row[bus]

    def _angle_limits(self, bus: int) -> tuple[float, float]:
        fixed = self._area.references.get(bus)
        return (-math.inf, math.inf) if fixed is None else (fixed / self._unit, fixed / self._unit)

    def _inject(self, bus: int, column: int, share: float, loss: float = 0.0) -> None:
        if bus in self._row:
            self._balance.entries.append((self._row[bus], column, share))
            self._balance.b[self._row[bus]] += loss

    def _add_line(self, column: int, line: Line) -> None:
        self._inject(line.start, column, -1.0)
        self._inject(line.end, column, *((line.efficiency, line.loss) if isinstance(line, DcLine) else (1.0, 0.0)))
        if isinstance(line, DcLine) and line.start in self._row:
            self._add_cost(column, line.cost)
        if line.name in self._area.neighbours:
            self._add_tie(column, line)
        elif isinstance(line, Branch):
            scale = max(abs(line.reactance), self._unit)
            angles = (self._angle(line.start), self._unit / scale), (self._angle(line.end), -self._unit / scale)
            self._physics.add(line.shift / scale, *angles, (column, -line.reactance / scale))

    def _add_tie(self, column: int, line: Line) -> None:
        """Each row is the value at the line's start less the value at its end."""
        sends = line.start in self._row
        sign = 1.0 if sends else -1.0
        self._ties.add(0.0, (column, sign))
        self._tie_names.append(f"flow[{line.name}]")
        if isinstance(line, Branch):
            scale = self._tie_units[self._area.neighbours[line.name]]
            angle = self._angle(line.start if sends else line.end), sign * self._unit / scale
            self._ties.add(line.shift / 2 / scale, angle, (column, -line.reactance / 2 / scale))
            self._tie_names.append(f"angle[{line.name}]")

    def _add_cost(self, column: int, terms: list[Term]) -> None:
        for term in terms:
            if not isinstance(term, PiecewiseLinear):
                self._terms.append((column, term))
                continue
            # The cost's own variable is in MW at the steepest slope, and so of the size of the others.
            slopes, above = np.ravel(term.A), len(self._limits)
            steepest = float(np.abs(slopes).max()) or 1.0
            self._limits.append((-math.inf, math.inf))
            self._terms.append((above, Linear([steepest])))
            for slope, intercept in zip(slopes.tolist(), term.b, strict=True):
                self._segments.add(-intercept / steepest, (column, slope / steepest), (above, -1.0))


def _vector_cost(terms: list[tuple[int, Term]], size: int) -> list[Term]:
    """Terms of one variable each, as terms of the whole x."""
    curvature, slope, weight, centre = np.zeros((4, size))
    constant = 0.0
    for column, term in terms:
        if isinstance(term, Quartic):
            weight[column], centre[column] = term.weight[0], term.center[0]
        elif isinstance(term, Linear | Quadratic):
            curvature[column] += term.P[0][0] if isinstance(term, Quadratic) else 0.0
            slope[column] += term.q[0]
            constant += term.r
    smooth = Quadratic(curvature, slope, constant) if curvature.any() else Linear(slope, constant)
    curves = {column: term for column, term in terms if isinstance(term, Polynomial)}
    quartics = [Quartic(weight, centre)] if weight.any() else []
    return [smooth, *quartics, *([side_by_side(curves, size)] if curves else [])]
