"""The methods of which the coordinator may make interior-point, stage by stage. Otherwise they are prox-tracking."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...problems.local.lifted import unliftable
from ...problems.local.problem import LocalProblem
from ..sums.summand import Stepper
from .base import Algorithm, Estimate, Unsuitable
from .exchange import Inbox, Outgoing
from .prox_tracking.method import ProxTracking

_OTHERWISE = ProxTracking()


@dataclass(frozen=True)
class Auto(Algorithm):
    """The default: interior-point or prox-tracking, by the shape of the problem."""

    root: str | None = None

    _steering = _OTHERWISE._steering
    _sums = True

    def _in_run(self, constants: Mapping[str, Any], distorted: bool) -> Algorithm:
        return _OTHERWISE._in_run(constants, distorted)

    def _over_sums(self, local: LocalProblem, is_root: bool) -> Stepper:
        return _OTHERWISE._over_sums(local, is_root)

    def start(self, local: LocalProblem) -> Any:
        return _OTHERWISE.start(local)

    def send(self, state: Any) -> Outgoing:
        return _OTHERWISE.send(state)

    def receive(self, state: Any, inbox: Inbox, local: LocalProblem) -> Any:
        return _OTHERWISE.receive(state, inbox, local)

    def estimate(self, state: Any, local: LocalProblem) -> Estimate:
        return _OTHERWISE.estimate(state, local)


@dataclass(frozen=True)
class AlwaysInteriorPoint(Auto):
    """A central solver's own steps, with its linear system split by owner and summed at one agent."""

    lossy = False

    def check(self, local: LocalProblem) -> None:
        if term := unliftable(local):
            raise Unsuitable(f"its cost has a {type(term).__name__}, which no cone states")
