"""prox-tracking by gossip on lossy links, where agents miss news, and so send their clocks and decisions too."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ....base.arrays import Array
from ....base.last_axis import as_bytes, entry, join, whole
from ....base.stacks import anyone, require_alone, when, where
from ....problems.local.substitution import Coordinates
from ..exchange import Inbox, Outgoing, Passing, presence, sent
from .gossip import Gossip, State
from .iteration import PLAIN, iterate_at
from .motion import ONE, halves
from .passes import DONE
from .tuning import AVERAGE, SPREAD, WATCH, Tuning

if TYPE_CHECKING:
    from ....problems.local.problem import LocalProblem


class LossyGossip(Gossip):
    # A neighbour that restarts takes shares back, and so little weight may be their rounding alone.
    least_weight = 1e-9

    def send(self, state: State) -> Outgoing:
        news: dict[str, Array | float] = {
            "survey": state.survey,
            "clock": state.clock,
            "plan": state.plan.pack(),
            "conditioning": state.conditioning.pack().view(Passing),
        }
        return Outgoing(share={"mass": state.mass, "held": state.held}, copy=news)

    def receive(self, state: State, inbox: Inbox, local: LocalProblem) -> State:
        clock = whole(inbox.largest("clock")) + 1
        heard = state._replace(mass=inbox.total("mass"), held=inbox.total("held"), clock=clock)
        after, agreed = self.condition(heard, inbox, local), state.conditioning
        if local.form == "consensus" and after.conditioning is not agreed and anyone(done := agreed.in_pass == DONE):
            has_rival = done & (as_bytes(after.conditioning.pack()) != as_bytes(agreed.pack()))
            after = when(has_rival, _in_rivals_coordinates, after, local)
        return when(after.conditioning.in_pass == DONE, self._go_on_despite_loss, after, local, inbox, state.plan)

    def travelling(self, state: State, local: LocalProblem) -> Coordinates:
        """Agents may for a while hold rival coordinates, so the shares are in the user's."""
        return state.coordinates if local.form == "consensus" else PLAIN

    def _go_on_despite_loss(self, state: State, local: LocalProblem, inbox: Inbox, sent_plan: Tuning) -> State:
        own = sent(inbox, "plan") if state.plan is sent_plan else state.plan.pack()
        state = when(entry(state.mass, -1) < 0, self._with_new_weight, state, local)
        return self.go_on(self._catch_up(state, own, inbox, local), local, inbox)

    def _with_new_weight(self, state: State, local: LocalProblem) -> State:
        """A neighbour that restarts takes shares back, which can leave φ negative. Only z must be kept then."""
        w, (_, z, _) = self.travelling(state, local).point_to_user(halves(state.last.point)[0]), state.shares
        return state._replace(mass=join(w, z, ONE))

    def _catch_up(self, state: State, own: Array, inbox: Inbox, local: LocalProblem) -> State:
        """The latest epoch wins, and of one epoch's plans any agreed one."""
        plans, agreed, order = inbox.each("plan"), own, as_bytes(own)
        for plan in plans:
            if anyone((other := as_bytes(plan)) != order):
                lead = entry(plan, 0) - entry(agreed, 0)
                agreed = where((lead > 0) | ((lead == 0) & (other > order)), plan, agreed)
                order = as_bytes(agreed)
        if agreed is not own:
            state = when(order != as_bytes(own), self.follow, state, local, Tuning.unpack(agreed))
        return when(state.plan.epoch % 3 != WATCH, _pool_surveys, state, local, inbox, plans)


def _pool_surveys(state: State, local: LocalProblem, inbox: Inbox, plans: list[Array]) -> State:
    """With those of the neighbours that are in the same epoch."""
    epoch, survey, others = state.plan.epoch, state.survey, inbox.each("survey")
    usable = [heard & (entry(plan, 0) == epoch) for heard, plan in zip(presence(inbox), plans, strict=True)]
    total = peak = survey
    if anyone(averaging := epoch % 3 == AVERAGE):
        for counts, other in zip(usable, others, strict=True):
            total = where(counts, total + other, total)
        survey = where(averaging, total / sum(usable, 1), survey)
    if anyone(spreading := epoch % 3 == SPREAD):
        for counts, other in zip(usable, others, strict=True):
            peak = where(counts, np.maximum(peak, other), peak)
        survey = where(spreading, peak, survey)
    return state._replace(survey=survey)


def _in_rivals_coordinates(state: State, local: LocalProblem) -> State:
    """The same w and t."""
    require_alone(local)
    old, new, last = state.coordinates, state.conditioning.coordinates, state.last
    w, t = halves(last.point)
    w, t = new.point_from_user(old.point_to_user(w)), new.slope_from_user(old.slope_to_user(t))
    return state._replace(coordinates=new, last=iterate_at(old.point_to_user(last.x) if last.exact else last.x, w, t))
