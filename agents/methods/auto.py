"""The methods that may take exact sums. The coordinator says for each stage whether they do.

Where they do not, or where the sums give no answer, they are prox-tracking.
"""

from dataclasses import dataclass
from typing import ClassVar

from ...problems.local.lifted import unliftable
from ...problems.local.problem import LocalProblem
from .base import Unsuitable
from .prox_tracking.method import ProxTracking


@dataclass(frozen=True)
class Auto(ProxTracking):
    """The default: interior-point or prox-tracking, by the shape of the problem."""

    rho: ClassVar[None] = None  # type: ignore[misc]
    q: ClassVar[None] = None  # type: ignore[misc]
    precondition: ClassVar[None] = None  # type: ignore[misc]
    root: str | None = None

    stackable = True
    _sums = True


@dataclass(frozen=True)
class AlwaysInteriorPoint(Auto):
    """A central solver's own steps, with its linear system split by owner and summed at one agent."""

    lossy = False
    stackable = True

    def check(self, local: LocalProblem) -> None:
        if term := unliftable(local):
            raise Unsuitable(f"its cost has a {type(term).__name__}, which no cone states")
