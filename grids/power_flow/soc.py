"""An area's problem in the second-order-cone relaxation of the AC optimal power flow.

It is stated in flows and squared currents, which keeps its digits where an impedance is tiny. Squared voltages and
currents are in per unit times the base power, so that all of x is in MVA. Each end of a tie line has that line's
variables, and the two agree on them and on the voltage at its to-bus.
"""

import cmath
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np

from .ac_grid import AcGrid
from .area_map import AcColumns, AcMap, AreaMap, mark_of
from .area_model import FREE, Area, AreaModel, Limits, Rows
from .circuit import BranchState, Circuit
from .grid import Branch, DcLine

_WIDE_ANGLE, _USUAL_LOADING, _LARGE_FLOW = 0.3, 0.3, 10.0

Entries = list[tuple[int, float]]


class _Seen(NamedTuple):
    """A branch from one of its ends. `state` has coefficients of the variables in `columns`."""

    line: Branch
    circuit: Circuit
    columns: list[int]
    state: BranchState

    def entries(self, coefficients: Any) -> Entries:
        return list(zip(self.columns, coefficients.tolist(), strict=True))


class SocModel(AreaModel):
    def __init__(self, area: Area, grid: AcGrid) -> None:
        self._grid, self._columns = grid, AcColumns(area.map())
        loads = [grid.buses[bus].load for bus in area.loads]
        super().__init__(area, [*np.real(loads).tolist(), *np.imag(loads).tolist()], _limits(area, grid))
        for bus, column in self._columns.voltage.items():
            self._inject_both(bus, [column], np.array([-grid.buses[bus].shunt / grid.base]))
        for column, (bus, unit) in enumerate(area.generators):
            self._add_reactive(column, bus, unit.name)
        parallel: dict[frozenset[int], list[Branch]] = {}
        for line in area.lines:
            if isinstance(line, DcLine):
                self._add_dc_line(line)
            else:
                self._add_branch(line)
                parallel.setdefault(frozenset((line.start, line.end)), []).append(line)
        for lines in parallel.values():
            self._add_voltages(*sorted(lines, key=lambda line: abs(grid.circuits[line.name].impedance)))

    def map(self) -> AreaMap:
        circuits = {line.name: self._grid.circuits[line.name] for line in self._area.lines if isinstance(line, Branch)}
        mark = mark_of(self._balance.matrix(len(self._limits)))
        return msgspec.structs.replace(super().map(), ac=AcMap(self._grid.base, circuits, mark))

    def _inject_both(self, bus: int, columns: list[int], shares: Any) -> None:
        """Active and reactive power, as the two parts of complex shares."""
        if (row := self._row.get(bus)) is not None:
            for column, share in zip(columns, shares.tolist(), strict=True):
                self._balance.entries += [(row, column, share.real), (len(self._row) + row, column, share.imag)]

    def _add_reactive(self, active: int, bus: int, name: str) -> None:
        column, unit = self._columns.reactive[name], self._grid.generators[name]
        self._inject_both(bus, [column], np.array([1j]))
        self._add_cost(column, unit.cost)
        if unit.ratio is not None:
            self._physics.add(0.0, (column, 1.0), (active, -unit.ratio))

    def _add_dc_line(self, line: DcLine) -> None:
        flow, *converters = self._columns.lines[line.name]
        self._add_flow(flow, line)
        for bus, column in zip((line.start, line.end), converters, strict=True):
            self._inject_both(bus, [column], np.array([1j]))

    def _seen(self, line: Branch, bus: int) -> _Seen:
        circuit, columns = self._grid.circuits[line.name], [*self._columns.lines[line.name], self._columns.voltage[bus]]
        return _Seen(line, circuit, columns, circuit.state(np.eye(4), bus == line.start))

    def _add_branch(self, line: Branch) -> None:
        """What it takes from and brings to this area's buses, within its rating."""
        rating, columns = self._grid.ratings[line.name], self._columns.lines[line.name]
        self._limits[columns[0]] = -rating, rating
        for bus, sends in ((line.start, True), (line.end, False)):
            if bus in self._row:
                seen = self._seen(line, bus)
                power = -seen.state.sent if sends else seen.state.arrived
                self._inject_both(bus, seen.columns, power)
                if rating < math.inf:
                    self._add_cone(seen, rating, np.zeros(4), power.real, power.imag)
        if line.name in self._area.neighbours:
            for what, column in zip(("flow", "reactive", "current"), columns, strict=True):
                self._agree(what, line, (column, 1.0))

    def _add_cone(self, seen: _Seen, constant: float, head: Any, *tail: Any) -> None:
        """constant + head ≥ ‖tail‖"""
        self._cones.append(rows := Rows())
        rows.add(-constant, *seen.entries(head))
        for coefficients in tail:
            rows.add(0.0, *seen.entries(coefficients))

    def _add_voltages(self, line: Branch, *others: Branch) -> None:
        """The laws between the voltages of two buses. The area at the start of the first of their lines has them."""
        if line.start not in self._row:
            self._agree("voltage", line, (self._columns.voltage[line.end], 1.0))
            return
        first = self._seen(line, line.start)
        state = first.state
        if line.end in self._row:
            self._physics.add(0.0, *first.entries(state.after), (self._columns.voltage[line.end], -1.0))
        else:
            self._agree("voltage", line, *first.entries(state.after))
        if first.circuit.impedance:
            size = self._usual_flow(first)
            voltage, current = state.before * size / 2, state.current / size / 2
            self._add_cone(first, 0.0, voltage + current, voltage - current, state.flow.real, state.flow.imag)
        rest = [self._seen(other, line.start) for other in others]
        for other in rest:
            self._add_parallel(first, other)
        if ranges := [_angles_beside(first, each) for each in (first, *rest) if each.circuit.angles]:
            self._add_angles(first, max(least for least, _ in ranges), min(most for _, most in ranges))

    def _usual_flow(self, seen: _Seen) -> float:
        """In per unit. A cone keeps most digits where its two sides are alike. This guess is drawn halfway to 1."""
        most = min(self._grid.ratings[seen.line.name] / self._grid.base, _WIDE_ANGLE / abs(seen.circuit.impedance))
        return math.sqrt(min(_USUAL_LOADING * most, _LARGE_FLOW))

    def _add_parallel(self, first: _Seen, other: _Seen) -> None:
        """Both lines see the same voltages, which makes the other's cone the first's."""
        products = [each.circuit.ratio * each.state.product for each in (first, other)]
        far = other.state.after
        if other.line.start != first.line.start:
            products[1], far = products[1].conjugate(), other.state.before * other.circuit.tap**2
        scale = abs(other.circuit.impedance) or 1.0
        for own, same in (np.real(products), np.imag(products), (first.state.after, far)):
            # The near voltage is in both, and mostly cancels.
            own, same = own - [0, 0, 0, same[3]], same * [1, 1, 1, 0]
            if own.any() or same.any():
                self._physics.add(0.0, *first.entries(own / scale), *other.entries(-same / scale))

    def _add_angles(self, seen: _Seen, least: float, most: float) -> None:
        """The product of the voltages lies in a wedge, and two cuts keep it from the wedge's tip.

        They are the lifted nonlinear cuts of Coffrin, Hijazi and Van Hentenryck.
        """
        state, buses = seen.state, self._grid.buses
        self._caps.add(0.0, *seen.entries((state.product * cmath.rect(1, -most)).imag))
        self._caps.add(0.0, *seen.entries(-(state.product * cmath.rect(1, -least)).imag))
        near = [voltage / abs(seen.circuit.tap) for voltage in buses[seen.line.start].voltages]
        far = buses[seen.line.end].voltages
        if math.isinf(near[1] + far[1]):
            return
        along, width = (state.product * cmath.rect(1, -(least + most) / 2)).real, math.cos((most - least) / 2)
        for side in (0, 1):
            chord = far[side] / sum(near) * state.before + near[side] / sum(far) * state.after
            corners = near[side] * far[side] * (near[side] * far[side] - near[1 - side] * far[1 - side])
            self._caps.add(
                self._grid.base * width * corners / sum(near) / sum(far), *seen.entries(width * chord - along)
            )


def _angles_beside(first: _Seen, other: _Seen) -> Limits:
    """The limits that a parallel line puts on the angle across the first one's impedance."""
    sign = 1.0 if other.line.start == first.line.start else -1.0
    least, most = sorted(sign * (limit + other.circuit.shift) for limit in other.circuit.angles or FREE)
    return least - first.circuit.shift, most - first.circuit.shift


def _limits(area: Area, grid: AcGrid) -> Iterator[Limits]:
    """In the order of `AcColumns`. A variable that stands for nothing is fixed at 0.

    A branch's limits follow from its other rows. They give the examination a box in which to charge what is left over.
    """
    yield from (grid.generators[unit.name].limits for _, unit in area.generators)
    for lowest, highest in (grid.buses[bus].voltages for bus in area.loads):
        yield grid.base * lowest**2, grid.base * highest**2
    for line in area.lines:
        if isinstance(line, DcLine):
            ends = zip((line.start, line.end), grid.converters[line.name], strict=True)
            yield from (limits if bus in area.loads else (0.0, 0.0) for bus, limits in ends)
        else:
            impedance, flow = abs(grid.circuits[line.name].impedance), _largest_flow(line, grid)
            yield from ((-flow, flow), (0.0, 2 * flow / impedance if impedance else 0.0))


def _largest_flow(line: Branch, grid: AcGrid) -> float:
    """The most MVA on either side of the impedance that the rating and the voltages leave possible."""
    circuit = grid.circuits[line.name]
    voltage = max(grid.buses[line.start].voltages[1] / abs(circuit.tap), grid.buses[line.end].voltages[1])
    square = grid.base * voltage**2
    by_rating = grid.ratings[line.name] + (abs(circuit.charging) / 2 * square if circuit.charging else 0.0)
    return min(by_rating, 2 * square / abs(circuit.impedance) if circuit.impedance else math.inf)
