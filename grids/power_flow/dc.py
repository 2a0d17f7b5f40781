"""An area's problem in the DC optimal power flow.

Its own variables are its buses' angles. The two ends of a tie line agree on its flow and on the angle at its middle, so
nothing else of a neighbour enters an area's problem.
"""

from collections.abc import Iterable
from statistics import median

from .area_model import FREE, Area, AreaModel
from .grid import Branch, Line

_USUAL_REACTANCE = 1e-3


def _typical_reactance(lines: Iterable[Line]) -> float:
    sizes = [abs(line.reactance) for line in lines if isinstance(line, Branch) and line.reactance]
    return median(sizes) if sizes else _USUAL_REACTANCE


class DcModel(AreaModel):
    """Angles are divided by a typical reactance, which makes them about as large as flows."""

    def __init__(self, area: Area) -> None:
        self._unit = _typical_reactance(area.lines)
        fixed = {bus: (angle / self._unit, angle / self._unit) for bus, angle in area.references.items()}
        super().__init__(area, area.loads.values(), (fixed.get(bus, FREE) for bus in area.loads))
        self._tie_units = {
            other: _typical_reactance(line for line in area.lines if area.neighbours.get(line.name) == other)
            for other in set(area.neighbours.values())
        }
        for column, line in enumerate(area.lines, len(area.generators)):
            self._add_flow(column, line)
            if isinstance(line, Branch):
                (self._add_tie if line.name in area.neighbours else self._add_branch)(column, line)

    def _angle(self, bus: int) -> int:
        return len(self._area.generators) + len(self._area.lines) + self._row[bus]

    def _add_branch(self, column: int, line: Branch) -> None:
        scale = max(abs(line.reactance), self._unit)
        angles = (self._angle(line.start), self._unit / scale), (self._angle(line.end), -self._unit / scale)
        self._physics.add(line.shift / scale, *angles, (column, -line.reactance / scale))

    def _add_tie(self, column: int, line: Branch) -> None:
        bus, sign = (line.start, 1.0) if line.start in self._row else (line.end, -1.0)
        scale = self._tie_units[self._area.neighbours[line.name]]
        angle, drop = (self._angle(bus), self._unit / scale), (column, -sign * line.reactance / 2 / scale)
        self._agree("angle", line, angle, drop, b=sign * line.shift / 2 / scale)
