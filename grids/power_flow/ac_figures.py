"""What an area's x says in the AC model, and whether the relaxation's answer is one that a grid can have."""

import cmath
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypedDict

from ...base.arrays import Array
from .area_map import AcColumns, AcMap, AreaMap, LineMap
from .circuit import BranchState, Circuit

# The laws of AC power flow hold if they are missed by at most this share of the power that is generated or carried.
_EXACT = 1e-5
# A branch of less impedance counts as one of this, in per unit, when an angle is turned into the flow that it drives.
_LEAST_IMPEDANCE = 1e-6


class Relaxation(TypedDict):
    """`cone_gap` is in MVA and `cycle_gap` in degrees. `exact` is None where that cannot be told."""

    exact: bool | None
    cone_gap: float
    loosest: str | None
    cycle_gap: float


class AcBranch(NamedTuple):
    """Its state is in MVA."""

    line: LineMap
    circuit: Circuit
    state: BranchState
    base: float

    @property
    def loss(self) -> float:
        return float(self.circuit.resistance * self.state.current)

    @property
    def apparent(self) -> float:
        """At the end where it is larger."""
        return float(max(abs(self.state.sent), abs(self.state.arrived)))

    @property
    def angle(self) -> float:
        """Across the impedance."""
        return cmath.phase(self.state.product)

    @property
    def cone_gap(self) -> float:
        """The MVA that the impedance takes beyond what its flow causes."""
        state = self.state
        caused = abs(state.flow) ** 2 / state.before if state.before > 0 else 0.0
        return float(abs(self.circuit.impedance) * abs(state.current - caused))


def ac_branches(known: AreaMap, ac: AcMap, x: Array) -> dict[str, AcBranch]:
    columns, found = AcColumns(known), {}
    for line in known.lines:
        if circuit := ac.circuits.get(line.name):
            at_start = line.start in columns.voltage
            variables = x[[*columns.lines[line.name], columns.voltage[line.start if at_start else line.end]]]
            found[line.name] = AcBranch(line, circuit, circuit.state(variables, at_start), ac.base)
    return found


def relaxation_of(branches: Mapping[str, AcBranch], generation: Iterable[float]) -> Relaxation:
    """Tight cones give each branch a pair of voltages. They fit together only if the angles close around all cycles."""
    gaps = {name: branch.cone_gap for name, branch in branches.items()}
    cycles = _unclosed(branches.values())
    driven = sum(angle * each.base / max(abs(each.circuit.impedance), _LEAST_IMPEDANCE) for each, angle in cycles)
    size = max([sum(map(abs, generation)), *(each.apparent for each in branches.values())])
    return Relaxation(
        exact=sum(gaps.values()) + driven <= _EXACT * size,
        cone_gap=sum(gaps.values(), 0.0),
        loosest=max(gaps, key=gaps.__getitem__, default=None),
        cycle_gap=math.degrees(max((angle for _, angle in cycles), default=0.0)),
    )


def _unclosed(branches: Iterable[AcBranch]) -> list[tuple[AcBranch, float]]:
    """The branches outside a spanning tree of least impedance, each with how far its angle is from the tree's."""
    trees: dict[int, dict[int, float]] = {}
    found = []
    for branch in sorted(branches, key=lambda each: abs(each.circuit.impedance)):
        start, end = branch.line.start, branch.line.end
        near, far = trees.setdefault(start, {start: 0.0}), trees.setdefault(end, {end: 0.0})
        miss = near[start] - far[end] - branch.angle - branch.circuit.shift
        if near is far:
            found.append((branch, abs(math.remainder(miss, math.tau))))
            continue
        larger, smaller, turn = (near, far, miss) if len(near) >= len(far) else (far, near, -miss)
        for bus, angle in smaller.items():
            larger[bus], trees[bus] = angle + turn, larger
    return found
