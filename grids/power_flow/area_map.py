"""What the numbers of a power flow stand for. It is kept apart from the readers, which a run need not load."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import msgspec

from ...problems.model.problem import Problem


class LineMap(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """`neighbour` is the area at the other end of a tie line."""

    name: str
    start: int
    end: int
    neighbour: str | None = None


class AreaMap(msgspec.Struct, frozen=True):
    """An area's x begins with `generators` and `lines`, and `buses` are the rows of its first constraint."""

    generators: list[str]
    lines: list[LineMap]
    buses: list[int]


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class PowerFlow(Problem):
    """A problem that remembers its grid, so that a result can be given in the grid's terms."""

    maps: Mapping[str, AreaMap] = field(default_factory=dict, kw_only=True)
    at_demand: Callable[[float], "PowerFlow"] | None = field(default=None, kw_only=True)
    """The same case and areas, as they were read, with each bus's load scaled to this total."""


def maps_of(problem: Problem) -> Mapping[str, AreaMap]:
    """Empty unless the problem is a whole power flow."""
    return problem.maps if isinstance(problem, PowerFlow) and list(problem.maps) == problem.names else {}
