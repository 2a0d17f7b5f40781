"""Dykstra's splitting over a graph: block ascent on the dual of a strongly convex consensus problem."""

from dataclasses import dataclass

import numpy as np

from ....base.arrays import Array
from ....base.stacks import per_agent
from ....problems.local.problem import LocalProblem
from ..assumptions import modulus, require_strongly_convex
from ..base import Algorithm, Estimate
from ..exchange import Inbox, Outgoing
from ..magnitudes import ratio


@dataclass(slots=True)
class Splitting:
    x: Array
    slope: Array  # θ(x + z), where z is Dykstra's correction
    give: float  # 1/θ


@dataclass(frozen=True)
class Dykstra(Algorithm):
    """Consensus problems with strongly convex costs and any constraints; it has no step.

    With f = g + θ‖x‖²/2: v = z + the average of x along the edges; x = prox of g/θ at v; z = v − x.
    An agent deals its weight θ evenly over this round's edges, and each edge takes the weighted mean of its ends.
    Source: Pang, SIAM Journal on Optimization 29(1), 2019.
    """

    forms = ("consensus",)
    two_way = True
    lossy = False
    stackable = True
    _steering = ("give",)

    def check(self, local: LocalProblem) -> None:
        require_strongly_convex(local)

    def start(self, local: LocalProblem) -> Splitting:
        zero = np.zeros(local.size)
        return Splitting(local.minimize(zero), zero, 1 / per_agent(local, modulus, local))

    def send(self, state: Splitting) -> Outgoing:
        return Outgoing(copy={"x": state.x, "give": state.give})

    def receive(self, state: Splitting, inbox: Inbox, local: LocalProblem) -> Splitting:
        slope = state.slope
        for x, give, degree in zip(inbox.each("x"), inbox.each("give"), inbox.degrees(), strict=True):
            both = inbox.count * state.give + degree * give
            slope = slope + ratio(1.0, both) * (x - state.x)
        # The prox of g/θ at slope/θ.
        return Splitting(local.minimize(-slope), slope, state.give)

    def estimate(self, state: Splitting, local: LocalProblem) -> Estimate:
        return Estimate(state.x, slope=state.slope, exact=True)
