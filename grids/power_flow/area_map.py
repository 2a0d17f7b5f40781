"""What the numbers of a power flow stand for. It is kept apart from the readers, which a run need not load."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import msgspec
import numpy as np

from ...problems.model.problem import Problem
from ...problems.parts import matrices
from ...problems.parts.matrices import Matrix
from .circuit import Circuit


class LineMap(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """`neighbour` is the area at the other end of a tie line."""

    name: str
    start: int
    end: int
    neighbour: str | None = None


class AcMap(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """`base` is in MVA, and `circuits` are by branch. `mark` tells the problems that these data belong to."""

    base: float
    circuits: dict[str, Circuit]
    mark: int


class AreaMap(msgspec.Struct, frozen=True, omit_defaults=True):
    """An area's x begins with `generators` and `lines`, and `buses` are the rows of its first constraint.

    With `ac`, that has as many rows again for reactive power, and x goes on as `AcColumns` says.
    """

    generators: list[str]
    lines: list[LineMap]
    buses: list[int]
    ac: AcMap | None = None


class AcColumns:
    """Where an area's x has each generator's reactive power, each bus's squared voltage, and each line's variables."""

    def __init__(self, known: AreaMap) -> None:
        first = len(known.generators) + len(known.lines)
        self.reactive = {name: column for column, name in enumerate(known.generators, first)}
        self.voltage = {bus: column for column, bus in enumerate(known.buses, first + len(self.reactive))}
        first += len(self.reactive) + len(self.voltage)
        self.lines = {
            line.name: [len(known.generators) + index, first + 2 * index, first + 2 * index + 1]
            for index, line in enumerate(known.lines)
        }
        """A branch's flow, reactive flow and squared current. A DC line's flow, and its reactive power at each end."""
        self.count = first + 2 * len(self.lines)


def mark_of(balance: Matrix) -> int:
    """Of the matrix of an area's balance, which has the lines' impedances and none of the loads."""
    rows, columns, values = matrices.entries(balance)
    return zlib.crc32(np.array([rows, columns, values], "<f8")[:, np.lexsort((columns, rows))].tobytes())


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class PowerFlow(Problem):
    """A problem that remembers its grid, so that a result can be given in the grid's terms."""

    maps: Mapping[str, AreaMap] = field(default_factory=dict, kw_only=True)
    at_demand: Callable[[float], "PowerFlow"] | None = field(default=None, kw_only=True)
    """The same case and areas, as they were read, with each bus's load scaled to this total."""


def maps_of(problem: Problem) -> Mapping[str, AreaMap]:
    """Empty unless the problem is a whole power flow."""
    return problem.maps if isinstance(problem, PowerFlow) and list(problem.maps) == problem.names else {}
