"""prox-tracking by gossip on reliable links: push-sum estimates the mean of w, and a tracker z that of t.

An iteration shares (φw, z, φ) for q rounds, and takes y = (φw − ρz)/φ. After the local step z gains what t has
gained, so Σz = Σt always, counting what is in flight.
"""

from __future__ import annotations

from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from ....base.arrays import Array
from ....base.last_axis import entry, join
from ....base.stacks import alike, anyone, per_agent, require_alone, when, where
from ....problems.local.substitution import Coordinates
from ..base import Estimate
from ..exchange import Inbox, Outgoing, Passing, in_common
from ..magnitudes import touched
from . import acceleration, conditioning, warm
from .acceleration import AndersonMemory
from .adaptation import Tuner
from .consensus_passes import begin_consensus
from .coupled_passes import begin_coupled
from .iteration import PLAIN, Iterate, estimate_of, iterate_at, last_solve, leap_step, plain_step
from .motion import ONE, Window, add_peaks, blank_survey, halves, open_survey
from .passes import DONE, SIZES, Conditioning
from .tuning import AVERAGE, SPREAD, WAITING, Tuning, typical
from .views import handed_over, private_coordinates, private_fit

if TYPE_CHECKING:
    from ....problems.local.problem import LocalProblem

_NEVER = 2**53
# An agent's weight in a row that it does not touch. It is not 0, since nobody may touch the row.
_PASSING = 1e-6


class State(NamedTuple):
    mass: Array
    """The shares φw, z and φ."""
    held: float
    """On lossy links, a weight that is never reset: what is missing from its total is in flight."""
    survey: Array
    clock: int
    due: int
    """The round of the next local solve."""
    plan: Tuning
    last: Iterate
    conditioning: Conditioning = Conditioning()
    coordinates: Coordinates = PLAIN
    """Of the local solves. In a consensus problem all agents use the same, and w and t are in them too."""
    weights: Array = ONE
    """The agent's say in each coupling row, or in all coordinates alike. φ has as many entries, and z tracks c·t."""
    memory: AndersonMemory = AndersonMemory()

    @property
    def shares(self) -> tuple[Array, Array, Array]:
        mass, size = self.mass, self.plan.rho.shape[-1]
        return mass[..., :size], mass[..., size : 2 * size], mass[..., 2 * size :]

    def waiting(self) -> State:
        """With no weight yet, and a plan that yields to any other."""
        return self._replace(mass=np.zeros(self.mass.shape[-1]), plan=self.plan._replace(epoch=WAITING))


@dataclass(frozen=True)
class Gossip:
    """All agents keep step and decide alike, so their plans need not travel."""

    tuner: Tuner
    preconditions: bool

    least_weight: ClassVar[float] = 1e-100
    """An agent that has given nearly all its weight away waits for more before it divides by it."""

    def start(self, local: LocalProblem) -> State:
        weights = self.weights(local)
        x, w, t = warm.first_point(local, PLAIN, weights)
        size = w.shape[-1]
        plan = self._first_plan(local, np.full(size, self.tuner.rho or 1.0), False, 0)
        mass = join(weights * w, np.zeros(size), weights)
        state = State(mass, 1.0, blank_survey(size), 0, plan.q, plan, iterate_at(x, w, t), weights=weights)
        if not self.preconditions:
            return state
        if local.form == "consensus":
            return state.waiting()._replace(conditioning=per_agent(local, begin_consensus, local, self.tuner.horizon))
        first, tame = begin_coupled(local, self.tuner.horizon)
        # Most data needs no change, so where all can start afresh together the agents do not wait to hear that.
        state = state.waiting() if self.tuner.lossy else state._replace(due=where(tame, plan.q, _NEVER))
        return state._replace(conditioning=first)

    def send(self, state: State) -> Outgoing:
        news = self.news(state)
        if alike(state.conditioning.in_pass) != DONE:
            news["conditioning"] = state.conditioning.pack().view(Passing)
        return Outgoing(share={"mass": state.mass}, copy=news)

    def receive(self, state: State, inbox: Inbox, local: LocalProblem) -> State:
        epoch, survey, heard = state.plan.epoch % 3, state.survey, self.as_heard(inbox)
        if epoch == AVERAGE:
            survey = inbox.mean("survey")
        elif epoch == SPREAD:
            survey = inbox.largest("survey")
        state = state._replace(mass=heard.total("mass"), survey=survey, clock=state.clock + 1)
        if anyone(state.conditioning.in_pass != DONE):
            state = self.condition(state, inbox, local)
            if alike(state.plan.epoch) == WAITING:
                return state
        return self.go_on(state, local, heard)

    def estimate(self, state: State, local: LocalProblem) -> Estimate:
        plan, coordinates = state.plan, state.coordinates
        extras = {"rho": per_agent(local, typical, plan.rho), "q": plan.q}
        return estimate_of(
            state.last, coordinates, local, extras, warm.packed(plan, warm.is_rotated(local, coordinates))
        )

    # What differs with the links.

    def weights(self, local: LocalProblem) -> Array:
        """w must travel through those who only pass it on, and that takes weight."""
        return ONE

    def news(self, state: State) -> dict[str, Array | float]:
        return {"survey": state.survey}

    def as_heard(self, inbox: Inbox) -> Inbox:
        return inbox

    def travelling(self, state: State, local: LocalProblem) -> Coordinates:
        """What turns w and t into the shares that travel."""
        return PLAIN

    # The iteration.

    def go_on(self, state: State, local: LocalProblem, inbox: Inbox) -> State:
        """Do what is due in this round."""
        ready = (state.clock >= state.due) & (entry(state.mass, -1) > self.least_weight)
        state = when(ready, self.iterate, state, local, inbox)
        if self.tuner.adapts:
            state = when(state.clock >= state.plan.ends, self._begin_epoch, state, local)
        return state

    def iterate(self, state: State, local: LocalProblem, inbox: Inbox) -> State:
        (weighted, z, phi), rho, travelling = state.shares, state.plan.rho, self.travelling(state, local)
        if travelling is PLAIN:
            mixed = (weighted - rho * z) / phi
        else:
            mixed = travelling.point_from_user(weighted / phi) - rho * travelling.slope_from_user(z) / phi
        return _tracking(state, plain_step(state.last, mixed, rho, local, state.coordinates), z, travelling)

    # Tuning.

    def _first_plan(self, local: LocalProblem, suggested: Array, rotated: bool, now: int) -> Tuning:
        return self.tuner.first(suggested, now, *warm.first_tuning(warm.last_tuning(local), suggested, rotated))

    def _begin_epoch(self, state: State, local: LocalProblem) -> State:
        plan = self.tuner.next(state.plan, state.survey, state.clock, local)
        return self.follow(state, local, plan)

    def follow(self, state: State, local: LocalProblem, plan: Tuning) -> State:
        """Do what a new plan asks. Any number of epochs may have been missed."""
        old, due = state.plan, state.due + plan.q - state.plan.q
        if anyone(restarts := plan.restarted > old.restarted):
            state = where(restarts, _restarted(state, self.travelling(state, local)), state)
            # The restart leaves z uneven, so the agents mix for a horizon before they go on.
            due = where(restarts, state.clock + self.tuner.horizon + plan.q, due)
        last, survey, epoch = state.last, state.survey, plan.epoch % 3
        if anyone(opens := plan.opened > old.opened):
            last = last._replace(window=where(opens, Window.at(last.point), last.window))
        if anyone(averages := (epoch >= AVERAGE) & (old.epoch < plan.epoch - epoch + AVERAGE)):
            opened = open_survey(last.window, last.point, last.step, state.held, plan.rho, state.weights)
            survey = where(averages, opened, survey)
        if anyone(spreads := (epoch == SPREAD) & (old.epoch < plan.epoch)):
            peaks = add_peaks(survey, last.point, last.step, last.mixed, plan.rho, state.weights)
            survey = where(spreads, peaks, survey)
        return state._replace(survey=survey, due=due, plan=plan, last=last)

    # Preconditioning.

    def condition(self, state: State, inbox: Inbox, local: LocalProblem) -> State:
        before, (_, z, _) = state.conditioning, state.shares
        after = conditioning.pooled(before, inbox, local, z)
        over = (after.in_pass != DONE) & (state.clock >= after.ends)
        after = when(over, conditioning.concluded, after, local, z, state.clock + self.tuner.horizon)
        if after is before and not anyone(state.plan.epoch == WAITING):
            return state
        state = state._replace(conditioning=after)
        if local.form == "coupled":
            state = when((before.in_pass == SIZES) & (after.in_pass != SIZES) & after.changes, _hand_over, state, local)
        return when((after.in_pass == DONE) & (state.plan.epoch == WAITING), self._set_off, state, local)

    def _set_off(self, state: State, local: LocalProblem) -> State:
        """Take up weight, and begin to iterate."""
        agreed, weights = state.conditioning, state.weights
        if local.form == "consensus":
            state = state._replace(coordinates=per_agent(local, attrgetter("coordinates"), agreed))
        x, w, t = warm.first_point(local, state.coordinates, weights)
        plan = self._first_plan(local, agreed.rho, warm.is_rotated(local, state.coordinates), state.clock)
        shared = weights * self.travelling(state, local).point_to_user(w)
        mass = state.mass + join(shared, np.zeros(w.shape[-1]), weights)
        return state._replace(mass=mass, due=state.clock + plan.q, plan=plan, last=iterate_at(x, w, t))


class DirectGossip(Gossip):
    """Every agent hears every other in each round, and all hear the same. So the means are exact."""

    def weights(self, local: LocalProblem) -> Array:
        """1 in the rows that the agent touches."""
        if local.form == "consensus":
            return ONE
        weights = np.where(touched(local), 1.0, _PASSING)
        return ONE if local.rows == 1 and (weights == 1).all() else weights

    def news(self, state: State) -> dict[str, Array | float]:
        news, depth = super().news(state), acceleration.depth_for(state.plan.rho.shape[-1])
        if self._leaps(state):
            solve = last_solve(state.last, state.plan.rho, state.weights)
            news["products"] = acceleration.own_products(state.memory, solve, depth)
        elif self.tuner.accelerated:
            news["products"] = np.zeros(depth * (depth + 1))
        return news

    def as_heard(self, inbox: Inbox) -> Inbox:
        return in_common(inbox) if self.tuner.accelerated else inbox

    def iterate(self, state: State, local: LocalProblem, inbox: Inbox) -> State:
        if not self._leaps(state):
            return super().iterate(state, local, inbox)._replace(memory=AndersonMemory())
        (weighted, z, phi), rho = state.shares, state.plan.rho
        solve = last_solve(state.last, rho, state.weights)
        past = acceleration.remembered(state.memory, solve, weighted / phi, z / phi)
        leap = acceleration.choose(state.memory, past, solve, phi, inbox.mean("products"))
        step = acceleration.take(leap, past, solve, acceleration.depth_for(rho.shape[-1]))
        last = leap_step(state.last, step, rho, local, state.coordinates)
        return _tracking(state, last, z, PLAIN)._replace(memory=step.memory)

    def _leaps(self, state: State) -> bool:
        return bool(self.tuner.leaps(state.plan, state.plan.rho.shape[-1]) and alike(state.last.exact))


def _tracking(state: State, last: Iterate, z: Array, travelling: Coordinates) -> State:
    """The state after a local step."""
    (shared, t), weights = halves(last.point), state.weights
    change = t - halves(last.before)[1]
    if travelling is not PLAIN:
        shared, change = travelling.point_to_user(shared), travelling.slope_to_user(change)
    if weights is not ONE:
        shared, change = weights * shared, weights * change
    # Push-sum starts afresh from the agent's own weights. Left to settle, φ differs a thousandfold on sparse digraphs,
    # and the lightest agent then sets the pace.
    return state._replace(mass=join(shared, z + change, weights), due=state.clock + state.plan.q, last=last)


def _restarted(state: State, travelling: Coordinates) -> State:
    """At the window's mean, the centre that the iterates circle. z moves with t, so Σz = Σt whoever takes part."""
    last, weights, (_, _, phi) = state.last, state.weights, state.shares
    centre = last.window.mean()
    of_w, of_t = halves(centre - last.point)
    move = Coordinates(axes=travelling.axes).point_to_user(of_w)
    moved = join(phi * move, weights * travelling.slope_to_user(of_t), 0 * weights)
    return state._replace(mass=state.mass + moved, last=last._replace(point=centre))


def _hand_over(state: State, local: LocalProblem) -> State:
    """Drop any head start, take private coordinates, and put the share of the right-hand side into z."""
    require_alone(local)
    coordinates, zero = private_coordinates(local, private_fit(local)), np.zeros(local.rows)
    if state.plan.epoch != WAITING:
        state = state.waiting()._replace(last=iterate_at(*warm.first_point(local, PLAIN, state.weights)))
    # In a warm start the share is in t.
    handed = zero if local._warm_start else handed_over(local, coordinates)
    return state._replace(mass=state.mass + np.concatenate((zero, handed, 0 * state.weights)), coordinates=coordinates)
