"""prox-tracking: push-sum, tracking and a proximal step, with nothing to tune."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from msgspec import Meta

from ....base.arrays import Array
from ....base.configuring import option_fields
from ....base.last_axis import as_bytes, entry, join, whole
from ....base.stacks import alike, anyone, per_agent, require_alone, when, where
from ....problems.local.substitution import Coordinates
from ..base import Algorithm, Estimate
from ..exchange import Inbox, Outgoing, Passing, in_common, presence, sent
from ..magnitudes import touched
from ..options import Positive
from . import conditioning, relay, warm
from .adaptation import Tuner
from .consensus_passes import begin_consensus
from .coupled_passes import begin_coupled, has_passers
from .iteration import PLAIN, State, can_leap, in_coordinates, iterate, iterate_at, leap, own_products, restart
from .motion import ONE, Window, add_peaks, blank_survey, halves, open_survey
from .passes import DONE, SIZES
from .relay import Relay
from .tuning import AVERAGE, SPREAD, WATCH, Tuning
from .views import handed_over, private_coordinates, private_fit

if TYPE_CHECKING:
    from ....problems.local.problem import LocalProblem

_WAITING, _NEVER = -1, 2**53
# An agent that has given nearly all its weight away waits for more before it divides by it.
_LEAST_WEIGHT = 1e-100
# On lossy links a neighbour that restarts takes shares back, and so little weight may be their rounding alone.
_LEAST_LOSSY_WEIGHT = 1e-9
# An agent's weight in a row that it does not touch. It is not 0, since nobody may touch the row.
_PASSING = 1e-6


@dataclass(frozen=True)
class ProxTracking(Algorithm):
    """Any convex problem, on any jointly strongly connected digraphs, with nothing to tune.

    Both forms ask for a w with Σ T_i(w) ∋ 0. One iteration, from weight φ = 1:

        share (φw, z, φ) for q rounds;  v = (φw − ρz)/φ + ρt
        find t⁺ ∈ T_i(w⁺) with w⁺ + ρt⁺ = v;  z ← z + t⁺ − t

    With exact averages this is ADMM. It is then accelerated, and a row is averaged over the agents that touch it.
    `rho` and `q` adapt unless they are given; with both, the iteration runs bare.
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
    _hears_truly: ClassVar[bool] = True
    _steering = ("survey", "clock", "plan", "conditioning", "held", "products")

    if TYPE_CHECKING:
        _exact: ClassVar[bool]
        _accelerated: ClassVar[bool]
        _tuner: ClassVar[Tuner]

    def __post_init__(self) -> None:
        # Whether every agent hears every other in each round, and all hear the same.
        exact = self.horizon <= 1 and not self.lossy_links and self._hears_truly
        accelerated = exact and self.q is None
        # Loss slows the news down. Where even this is too short, `_catch_up` mends the disagreement.
        horizon = max(1, self.horizon) * (2 if self.lossy_links else 1)
        tuner = Tuner(horizon, self.rho, 1 if accelerated else self.q, accelerated, self.lossy_links)
        for name, value in (("_exact", exact), ("_accelerated", accelerated), ("_tuner", tuner)):
            object.__setattr__(self, name, value)

    @cached_property
    def _complete(self) -> ProxTracking:
        """The method that runs on top of a relay."""
        return replace(self, horizon=1)

    def _for_distortion(self) -> ProxTracking:
        return _wary(type(self))(**{name: getattr(self, name) for name in option_fields(type(self))})

    def start(self, local: LocalProblem) -> State:
        # Unless all hear each other, w must travel through those who only pass it on, and that takes weight.
        weights = _weights(local) if self._exact else ONE
        x, w, t = warm.first_point(local, PLAIN, weights)
        size = w.shape[-1]
        plan, last = self._first_plan(local, np.full(size, self.rho or 1.0), False, 0), iterate_at(x, w, t)
        mass = join(weights * w, np.zeros(size), weights)
        state = State(mass, 1.0, blank_survey(size), 0, plan.q, plan, last, weights=weights)
        if self.rho is not None or self.precondition is False:
            return state
        horizon = self._tuner.horizon
        if local.form == "consensus":
            return _waiting(state)._replace(conditioning=per_agent(local, begin_consensus, local, horizon))
        first, tame = begin_coupled(local, horizon)
        # Most data needs no change, so where all can start afresh together the agents do not wait to hear that.
        state = _waiting(state) if self.lossy_links else state._replace(due=where(tame, plan.q, _NEVER))
        return state._replace(conditioning=first)

    def send(self, state: State) -> Outgoing:
        if state.relay.table.size:
            return relay.send(state.relay)
        # On reliable links all agents keep step and decide alike, so the plan need not travel.
        if self.lossy_links:
            news: dict[str, Array | float] = {
                "survey": state.survey,
                "clock": state.clock,
                "plan": state.plan.pack(),
                "conditioning": state.conditioning.pack().view(Passing),
            }
            return Outgoing(share={"mass": state.mass, "held": state.held}, copy=news)
        news = {"survey": state.survey}
        if self._accelerated:
            news["products"] = own_products(state)
        if alike(state.conditioning.in_pass) != DONE:
            news["conditioning"] = state.conditioning.pack().view(Passing)
        return Outgoing(share={"mass": state.mass}, copy=news)

    def receive(self, state: State, inbox: Inbox, local: LocalProblem) -> State:
        _, held, survey, clock, due, plan, last, agreed, coordinates, weights, memory, relayed = state
        if relayed.table.size:
            return self._pass_on(state, inbox, local)
        if self.lossy_links:
            mass, held, clock = inbox.total("mass"), inbox.total("held"), whole(inbox.largest("clock")) + 1
            state = self._condition(State(mass, held, survey, clock, *state[4:]), inbox, local)
            return when(state.conditioning.in_pass == DONE, self._go_on_despite_loss, state, local, inbox, plan)
        epoch = plan.epoch % 3
        if epoch == AVERAGE:
            survey = inbox.mean("survey")
        elif epoch == SPREAD:
            survey = inbox.largest("survey")
        common = in_common(inbox) if self._accelerated else inbox
        state = State(
            common.total("mass"), held, survey, clock + 1, due, plan, last, agreed, coordinates, weights, memory
        )
        if anyone(agreed.in_pass != DONE):
            state = self._condition(state, inbox, local)
            if alike(state.plan.epoch) == _WAITING or state.relay.table.size:
                return state
        return self._go_on(state, local, common)

    def estimate(self, state: State, local: LocalProblem) -> Estimate:
        last, coordinates = state.last, state.coordinates
        w, t = halves(last.solved)
        extras = {"rho": per_agent(local, _typical, state.plan.rho), "q": state.plan.q}
        x = last.x
        if not coordinates.plain:
            x = where(last.exact, np.clip(coordinates.point_to_user(x), local.lower, local.upper), x)
        tuning = warm.packed(state.plan, local.form == "consensus" and coordinates.axes.size > 0)
        if local.form == "consensus":
            return Estimate(x, slope=coordinates.slope_to_user(t), exact=last.exact, extras=extras, _tuning=tuning)
        return Estimate(x, price=w, exact=last.exact, extras=extras, _tuning=tuning)

    def _first_plan(self, local: LocalProblem, rho: Array, rotated: bool, now: int) -> Tuning:
        """`rho` is what the data suggests."""
        warm_rho, q = warm.first_tuning(local, rho, rotated)
        return self._tuner.first(rho if self.rho else warm_rho, now, q)

    def _go_on(self, state: State, local: LocalProblem, inbox: Inbox) -> State:
        """Do what is due in this round."""
        least = _LEAST_LOSSY_WEIGHT if self.lossy_links else _LEAST_WEIGHT
        ready = (state.clock >= state.due) & (entry(state.mass, -1) > least)
        state = when(ready, self._iterate, state, local, inbox)
        if self.rho is None or self.q is None:
            state = when(state.clock >= state.plan.ends, self._begin_epoch, state, local)
        return state

    def _go_on_despite_loss(self, state: State, local: LocalProblem, inbox: Inbox, sent_plan: Tuning) -> State:
        own = sent(inbox, "plan") if state.plan is sent_plan else state.plan.pack()
        state = when(entry(state.mass, -1) < 0, self._with_new_weight, state, local)
        return self._go_on(self._catch_up(state, own, inbox, local), local, inbox)

    def _iterate(self, state: State, local: LocalProblem, inbox: Inbox) -> State:
        if self._accelerated and can_leap(state):
            return leap(state, local, inbox.mean("products"))
        return iterate(state, local, self._travelling(state, local) if self.lossy_links else PLAIN)

    def _begin_epoch(self, state: State, local: LocalProblem) -> State:
        plan = self._tuner.next(state.plan, state.survey, state.clock, local, state.conditioning.rho)
        return self._follow(state, local, plan)

    def _can_relay(self, local: LocalProblem) -> bool:
        free = self.q is None and not self.lossy_links and self._hears_truly
        return free and local.form == "coupled" and relay.pays(self.agents, self.horizon, local.rows)

    def _relayed(self, state: State, local: LocalProblem) -> State:
        require_alone(local)
        return state._replace(relay=relay.begin(local.name, self._complete.send(state), self.agents))

    def _pass_on(self, state: State, inbox: Inbox, local: LocalProblem) -> State:
        heard = relay.receive(state.relay, inbox)
        if heard.rounds < self.horizon:
            return state._replace(relay=heard)
        state = state._replace(relay=Relay())
        inbox = relay.delivered(heard, self._complete.send(state))
        return self._relayed(self._complete.receive(state, inbox, local), local)

    def _travelling(self, state: State, local: LocalProblem) -> Coordinates:
        """What turns w and t into the shares that travel.

        On lossy links agents may for a while hold rival coordinates, so there the shares are in the user's.
        """
        return state.coordinates if self.lossy_links and local.form == "consensus" else PLAIN

    def _condition(self, state: State, inbox: Inbox, local: LocalProblem) -> State:
        before, z = state.conditioning, _z(state)
        after = conditioning.pooled(before, inbox, local, z)
        if anyone(over := (after.in_pass != DONE) & (state.clock >= after.ends)):
            if self._can_relay(local) and anyone(has_passers(after)):
                return self._relayed(self._complete.start(local), local)
            after = when(over, conditioning.concluded, after, local, z, state.clock + self._tuner.horizon)
        if after is before and not anyone(state.plan.epoch == _WAITING):
            return state
        state = state._replace(conditioning=after)
        if local.form == "coupled":
            state = when(
                (before.in_pass == SIZES) & (after.in_pass != SIZES) & after.changes, self._hand_over, state, local
            )
        elif anyone(done := before.in_pass == DONE):
            state = when(done & (as_bytes(after.pack()) != as_bytes(before.pack())), _yield_to_rival, state, local)
        return when((after.in_pass == DONE) & (state.plan.epoch == _WAITING), self._set_off, state, local)

    def _hand_over(self, state: State, local: LocalProblem) -> State:
        """Drop any head start, take private coordinates, and put the share of the right-hand side into z."""
        require_alone(local)
        coordinates, zero = private_coordinates(local, private_fit(local)), np.zeros(local.rows)
        if state.plan.epoch != _WAITING:
            state = _waiting(state)._replace(last=iterate_at(*warm.first_point(local, PLAIN, state.weights)))
        # In a warm start the share is in t.
        handed = zero if local._warm_start else handed_over(local, coordinates)
        mass = state.mass + np.concatenate((zero, handed, 0 * state.weights))
        return state._replace(mass=mass, coordinates=coordinates)

    def _set_off(self, state: State, local: LocalProblem) -> State:
        """Take up weight, and begin to iterate."""
        agreed, weights, consensus = state.conditioning, state.weights, local.form == "consensus"
        if consensus:
            state = state._replace(coordinates=per_agent(local, attrgetter("coordinates"), agreed))
        x, w, t = warm.first_point(local, state.coordinates, weights)
        plan = self._first_plan(local, agreed.rho, consensus and state.coordinates.axes.size > 0, state.clock)
        shared = weights * self._travelling(state, local).point_to_user(w)
        mass = state.mass + join(shared, np.zeros(w.shape[-1]), weights)
        return state._replace(mass=mass, due=state.clock + plan.q, plan=plan, last=iterate_at(x, w, t))

    def _with_new_weight(self, state: State, local: LocalProblem) -> State:
        """A neighbour that restarts takes shares back, which can leave φ negative. Only z must be kept then."""
        w = self._travelling(state, local).point_to_user(halves(state.last.point)[0])
        return state._replace(mass=join(w, _z(state), ONE))

    def _catch_up(self, state: State, own: Array, inbox: Inbox, local: LocalProblem) -> State:
        """On lossy links the latest epoch wins, and of one epoch's plans any agreed one."""
        plans, agreed, order = inbox.each("plan"), own, as_bytes(own)
        for plan in plans:
            if anyone((other := as_bytes(plan)) != order):
                lead = entry(plan, 0) - entry(agreed, 0)
                agreed = where((lead > 0) | ((lead == 0) & (other > order)), plan, agreed)
                order = as_bytes(agreed)
        if agreed is not own:
            state = when(order != as_bytes(own), self._follow, state, local, Tuning.unpack(agreed))
        return when(state.plan.epoch % 3 != WATCH, _pool_surveys, state, local, inbox, plans)

    def _follow(self, state: State, local: LocalProblem, plan: Tuning) -> State:
        """Do what a new plan asks. Any number of epochs may have been missed."""
        old, due = state.plan, state.due + plan.q - state.plan.q
        if anyone(restarts := plan.restarted > old.restarted):
            state = where(restarts, restart(state, self._travelling(state, local)), state)
            # The restart leaves z uneven, so the agents mix for a horizon before they go on.
            due = where(restarts, state.clock + self._tuner.horizon + plan.q, due)
        last, survey, epoch = state.last, state.survey, plan.epoch % 3
        if anyone(opens := plan.opened > old.opened):
            last = last._replace(window=where(opens, Window.at(last.point), last.window))
        if anyone(averages := (epoch >= AVERAGE) & (old.epoch < plan.epoch - epoch + AVERAGE)):
            opened = open_survey(
                last.window, last.point, last.solved - last.before, state.held, plan.rho, state.weights
            )
            survey = where(averages, opened, survey)
        if anyone(spreads := (epoch == SPREAD) & (old.epoch < plan.epoch)):
            peaks = add_peaks(survey, last.point, last.solved - last.before, last.mixed, plan.rho, state.weights)
            survey = where(spreads, peaks, survey)
        return State(state.mass, state.held, survey, state.clock, due, plan, last, *state[7:])


def _wary(kind: type[ProxTracking]) -> type[ProxTracking]:
    """The class, or a user's subclass, without acceleration and relay. They need all to hear the very same numbers."""
    return type(kind.__name__, (kind,), {"_hears_truly": False, "stackable": vars(kind).get("stackable", False)})


def _weights(local: LocalProblem) -> Array:
    """1 in the rows that the agent touches."""
    if local.form == "consensus":
        return ONE
    weights = np.where(touched(local), 1.0, _PASSING)
    return ONE if local.rows == 1 and (weights == 1).all() else weights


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
    return State(state.mass, state.held, survey, *state[3:])


def _yield_to_rival(state: State, local: LocalProblem) -> State:
    require_alone(local)
    return in_coordinates(state, state.conditioning.coordinates)


def _typical(rho: Array) -> float:
    return float(np.exp(np.add.reduce(np.log(rho)) / len(rho)))


def _z(state: State) -> Array:
    size = state.plan.rho.shape[-1]
    return state.mass[..., size : 2 * size]


def _waiting(state: State) -> State:
    """With no weight yet, and a plan that yields to any other."""
    return state._replace(mass=np.zeros(state.mass.shape[-1]), plan=state.plan._replace(epoch=_WAITING))
