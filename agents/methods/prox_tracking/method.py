"""prox-tracking: mixing, tracking and a proximal step, with nothing to tune. Its options choose its parts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from msgspec import Meta

from ..base import Algorithm, Estimate
from ..exchange import Inbox, Outgoing
from ..options import Positive
from .adaptation import Tuner
from .gossip import DirectGossip, Gossip, State
from .lossy_gossip import LossyGossip
from .summed import Summed

if TYPE_CHECKING:
    from ....problems.local.problem import LocalProblem


@dataclass(frozen=True)
class ProxTracking(Algorithm):
    """Any convex problem, on any jointly strongly connected digraphs, with nothing to tune.

    Both forms ask for a w with Σ T_i(w) ∋ 0. Each agent holds a w and a t ∈ T_i(w). One iteration:

        mix, to estimate y = mean(w) − ρ mean(t);  v = y + ρt
        find t⁺ ∈ T_i(w⁺) with w⁺ + ρt⁺ = v

    With exact means this is ADMM. It is then accelerated, and a row is averaged over the agents that touch it.
    `rho` and `q`, the rounds of gossip in an iteration, adapt unless they are given; with both, it runs bare.
    Unless `rho` is given or `precondition` is off, the agents first agree on coordinates and a ρ that suit their data.
    """

    rho: Positive | None = None
    q: Annotated[int, Meta(ge=1)] | None = None
    horizon: int = 1
    lossy_links: bool = False
    precondition: bool | None = None
    agents: int = 1

    needs: ClassVar[tuple[str, ...]] = ("horizon", "agents", "lossy_links")
    stackable = True
    _steering = ("survey", "clock", "plan", "conditioning", "held", "products")
    _sums = True

    if TYPE_CHECKING:
        _gossip: ClassVar[Gossip]

    def __post_init__(self) -> None:
        self._put_together(distorted=False)

    def _in_run(self, constants: Mapping[str, Any], distorted: bool) -> Self:
        method = super()._in_run(constants, distorted)
        assert isinstance(method, type(self))
        method._put_together(distorted)
        return method

    def _put_together(self, distorted: bool) -> None:
        horizon, gossip = max(1, self.horizon), Gossip
        tuner = Tuner(horizon, self.rho, self.q)
        if self.lossy_links:
            # Loss slows the news down. Where even twice the horizon is too short, the agents catch up later.
            gossip, tuner = LossyGossip, Tuner(2 * horizon, self.rho, self.q, lossy=True)
        elif horizon == 1 and not distorted:
            gossip, tuner = DirectGossip, tuner if self.q else self._leaping
        object.__setattr__(self, "_gossip", gossip(tuner, self._preconditions))

    @property
    def _leaping(self) -> Tuner:
        return Tuner(1, self.rho, 1, accelerated=True)

    @property
    def _preconditions(self) -> bool:
        return self.rho is None and self.precondition is not False

    def _over_sums(self, local: LocalProblem, is_root: bool) -> Summed:
        return Summed(local, is_root, self._leaping, self._preconditions)

    def start(self, local: LocalProblem) -> State:
        return self._gossip.start(local)

    def send(self, state: State) -> Outgoing:
        return self._gossip.send(state)

    def receive(self, state: State, inbox: Inbox, local: LocalProblem) -> State:
        return self._gossip.receive(state, inbox, local)

    def estimate(self, state: State, local: LocalProblem) -> Estimate:
        return self._gossip.estimate(state, local)
