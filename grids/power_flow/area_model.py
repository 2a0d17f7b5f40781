"""What an area's problem holds in every model of a power flow.

Its x begins with its generators' outputs and the flows on its lines and tie lines, and ends with one variable for each
piecewise-linear cost. Its first constraint is the balance at its buses.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...problems.model.problem import Agent, Constraint, Coupling
from ...problems.parts.costs import Linear, PiecewiseLinear, Quadratic, Quartic, Term
from ...problems.parts.polynomial import Polynomial, side_by_side
from ..dispatch import Generator
from .area_map import AreaMap, LineMap
from .grid import DcLine, Line

Limits = tuple[float, float]
FREE = -math.inf, math.inf


@dataclass
class Area:
    """All that an area knows. `neighbours` names the area at the other end of each tie line."""

    loads: dict[int, float] = field(default_factory=dict)
    references: dict[int, float] = field(default_factory=dict)
    generators: list[tuple[int, Generator]] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    neighbours: dict[str, str] = field(default_factory=dict)

    def map(self) -> AreaMap:
        lines = [LineMap(line.name, line.start, line.end, self.neighbours.get(line.name)) for line in self.lines]
        return AreaMap([unit.name for _, unit in self.generators], lines, list(self.loads))


class Rows:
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


class AreaModel:
    """`loads` are the right-hand sides of the balance, and `limits` those of the model's own variables."""

    def __init__(self, area: Area, loads: Iterable[float], limits: Iterable[Limits]) -> None:
        self._area = area
        self._row = {bus: row for row, bus in enumerate(area.loads)}
        self._limits = [(unit.pmin, unit.pmax) for _, unit in area.generators]
        self._limits += [*((line.lower, line.upper) for line in area.lines), *limits]
        self._balance, self._physics, self._caps, self._ties = Rows(loads), Rows(), Rows(), Rows()
        self._cones: list[Rows] = []
        self._tie_names: list[str] = []
        self._terms: list[tuple[int, Term]] = []
        for column, (bus, unit) in enumerate(area.generators):
            self._inject(bus, column, 1.0)
            self._add_cost(column, unit.cost)

    def agent(self, name: str) -> Agent:
        size = len(self._limits)
        lower, upper = np.array(self._limits).T
        parts = [(self._balance, "zero"), (self._physics, "zero"), (self._caps, "nonpositive")]
        parts += [(rows, "soc") for rows in self._cones]
        constraints = [Constraint(rows.matrix(size), rows.b, cone) for rows, cone in parts if rows.b]
        coupling = Coupling(self._ties.matrix(size), self._ties.b, rows=self._tie_names) if self._ties.b else None
        return Agent(name, size, _vector_cost(self._terms, size), lower, upper, constraints, coupling)

    def map(self) -> AreaMap:
        return self._area.map()

    def _inject(self, bus: int, column: int, share: float, loss: float = 0.0) -> None:
        if bus in self._row:
            self._balance.entries.append((self._row[bus], column, share))
            self._balance.b[self._row[bus]] += loss

    def _add_flow(self, column: int, line: Line) -> None:
        self._inject(line.start, column, -1.0)
        self._inject(line.end, column, *((line.efficiency, line.loss) if isinstance(line, DcLine) else (1.0, 0.0)))
        if isinstance(line, DcLine) and line.start in self._row:
            self._add_cost(column, line.cost)
        if line.name in self._area.neighbours:
            self._agree("flow", line, (column, 1.0))

    def _agree(self, what: str, line: Line, *entries: tuple[int, float], b: float = 0.0) -> None:
        """A coupling row: the value that the area at the line's start finds, less that of the area at its end."""
        sign = 1.0 if line.start in self._row else -1.0
        self._ties.add(sign * b, *((column, sign * value) for column, value in entries))
        self._tie_names.append(f"{what}[{line.name}]")

    def _add_cost(self, column: int, terms: list[Term]) -> None:
        for term in terms:
            if not isinstance(term, PiecewiseLinear):
                self._terms.append((column, term))
                continue
            # The cost's own variable is in MW at the steepest slope, and so of the size of the others.
            slopes, above = np.ravel(term.A), len(self._limits)
            steepest = float(np.abs(slopes).max()) or 1.0
            self._limits.append(FREE)
            self._terms.append((above, Linear([steepest])))
            for slope, intercept in zip(slopes.tolist(), term.b, strict=True):
                self._caps.add(-intercept / steepest, (column, slope / steepest), (above, -1.0))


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
