"""The rules by which prox-tracking adapts. Each reads the pooled motion, and changes one thing about the tuning."""

import math
from typing import NamedTuple

import numpy as np

from ....base.arrays import Array
from .motion import Motion
from .tuning import Tuning

# Ratios of lengths. Each sits on a broad plateau of what was measured over many problems and graphs.
_ROUNDING = 1e-13  # a step this much shorter than the point is noise
_GROWTH = 6.0  # a step this much longer than an earlier one shows instability
_SHOCK = 1e3  # and this much longer than the shortest, that something else has happened
_EXACTLY_MIXED, _WELL_MIXED, _UNMIXED, _POORLY_MIXED = 1e-3, 0.8, 2.0, 6.0  # the spread, in steps
_APART = 2.0  # the spread, in standard deviations of w
_CIRCLING = 0.7  # the standard deviation over the net motion: 0.29 on a line, 0.7 after 0.8 of a circle
_TRAPPED, _TRAPPED_ITERATIONS = 2.0, 40  # the net motion, in steps, over a window of this many
# Logarithms of the ratio between the motions of w and of t.
_LEANING, _WINDING, _LOPSIDED = 0.45, 1.5, 3.0
_FRUITLESS_RESTARTS = 8
_MOST_CHANGE = math.log(10.0)
_LONG_CLIMB, _HIGHEST_CLIMB = math.log(3e3), math.log(1e24)
_PATIENCE_ITERATIONS = 800
_RHO_RANGE = (1e-80, 1e80)
# Without the wrapper of `ndarray.sum`, which takes longer than a short sum.
_sum = np.add.reduce


class Symptoms(NamedTuple):
    lean: float
    """The logarithm of how much further w moves than t."""
    apart: bool
    """w moves because the agents disagree, and a larger ρ would only drive them further apart."""
    trapped: bool
    """The steps lead nowhere, which another q cures."""
    circling: bool

    @property
    def trend(self) -> int:
        return int(math.copysign(1, self.lean)) if abs(self.lean) > _LEANING else 0

    @property
    def lopsided(self) -> bool:
        return abs(self.lean) > _LOPSIDED


def undiluted(motion: Motion) -> Motion:
    """Mass that waits on lossy links slows w and widens the spread. A smaller ρ or a larger q cures neither."""
    if motion.held == 1:
        return motion
    return motion._replace(of_w=motion.of_w / math.sqrt(motion.held), spread=motion.spread * motion.held**1.5)


def is_noise(motion: Motion) -> bool:
    finite = math.isfinite(_sum(motion.of_w) + _sum(motion.of_t))
    return not (finite and motion.longest_step > _ROUNDING**2 * motion.size)


def diagnose(tuning: Tuning, measured: Motion) -> Symptoms:
    motion = undiluted(measured)
    of_w = float(_sum(motion.of_w))
    lean = (math.log(of_w) - math.log(_sum(motion.of_t))) / 2
    # An iteration moves only the mass that is with the agents, so on lossy links it counts for that share.
    watched = (tuning.iterations - tuning.opened) * motion.held
    # Steps that lead nowhere for so long are the iteration in step with the schedule.
    trapped = watched >= _TRAPPED_ITERATIONS and motion.net < _TRAPPED**2 * motion.step
    # Restarts can hold a mild instability down for ever, so that no step ever grows enough to show it.
    if tuning.fruitless >= _FRUITLESS_RESTARTS:
        trapped |= motion.spread > _UNMIXED**2 * motion.longest_step or motion.step > _GROWTH**2 * tuning.record
    circling = trapped or _sum(measured.of_w) + _sum(measured.of_t) > _CIRCLING**2 * motion.net
    return Symptoms(lean, lean > _LEANING and motion.spread > _APART**2 * of_w, trapped, bool(circling))


# Rules for q.


def more_mixing(q: int, horizon: int) -> int:
    # Beyond 0.7 horizons a directed ring only turns its values further round, and at two it resonates.
    return max(q, min(2 * q, max(2, math.ceil(0.7 * horizon))))


def is_unstable(tuning: Tuning, motion: Motion, symptoms: Symptoms) -> bool:
    return symptoms.trapped or motion.step > (_GROWTH / motion.held) ** 2 * tuning.shortest > 0


def stabilise(tuning: Tuning, motion: Motion, horizon: int) -> Tuning:
    """Raise q, and keep it there for a while."""
    q = more_mixing(tuning.q, horizon)
    if q == tuning.q:
        q = max(q, min(math.ceil(1.9 * q), 20 * horizon))
    return tuning._replace(q=q, least_q=q, shortest=motion.step)


def match_mixing(tuning: Tuning, motion: Motion, symptoms: Symptoms, horizon: int) -> Tuning:
    """Mix so much that the agents end up a few steps apart."""
    q = tuning.q
    if symptoms.apart or motion.spread > _POORLY_MIXED**2 * motion.longest_step:
        q = more_mixing(q, horizon)
    elif motion.spread < _WELL_MIXED**2 * motion.longest_step:
        q = max(tuning.least_q, -tuning.last_resort, int(0.7 * q))
    return tuning._replace(q=q, shortest=min(tuning.shortest or math.inf, motion.step))


def unpin(tuning: Tuning, motion: Motion, symptoms: Symptoms, horizon: int) -> Tuning:
    """Poor mixing can pin the agents to corners while t winds up without end. A smaller ρ alone does not free them."""
    if symptoms.lean < -_WINDING and motion.spread > motion.longest_step:
        q = more_mixing(tuning.q, horizon)
        return tuning._replace(q=q, least_q=q)
    return tuning


# Rules for windows and restarts.


def is_window_over(tuning: Tuning, symptoms: Symptoms, accelerated: bool = False) -> bool:
    """Windows last a share of the run, so that they come to span the slowest swing and changes grow rare."""
    share = 0.1 if symptoms.lopsided else 0.15 if accelerated else 0.3
    return symptoms.circling or tuning.iterations - tuning.opened >= share * tuning.iterations


def open_window(tuning: Tuning, symptoms: Symptoms) -> Tuning:
    return tuning._replace(opened=tuning.iterations, trend=symptoms.trend, least_q=max(1, int(0.8 * tuning.least_q)))


def restart(tuning: Tuning, motion: Motion, symptoms: Symptoms) -> Tuning:
    """Go to the centre that the iterates circle, and count whether such restarts help."""
    tuning = tuning._replace(restarted=tuning.iterations, shortest=0.0)
    if symptoms.trapped or not 0 < tuning.record < 2 * motion.step:
        return tuning._replace(record=motion.step, fruitless=0)
    return tuning._replace(fruitless=tuning.fruitless + 1)


# Rules for ρ.


def balancing(motion: Motion, symptoms: Symptoms, last_trend: int) -> Array:
    """For each coordinate, the change of log ρ: half of what would let w and t move equally far."""
    # A coordinate that hardly moves says nothing about itself, so it follows the others.
    of_w, of_t = (part + 1e-3 * part.mean() for part in (motion.of_w, motion.of_t))
    persistent = symptoms.trend * last_trend > 0 and not symptoms.circling
    change = (np.log(of_w) - np.log(of_t)) / 4 + (symptoms.lean / 2 if persistent else 0.0)
    if persistent and symptoms.lopsided:
        # Not so far, though: if all followed one that is badly out, that one would never catch up with them.
        total = motion.of_w + motion.of_t
        change *= total > 1e-6 * total.mean()
    return np.asarray(np.clip(change, -_MOST_CHANGE, 0.0 if symptoms.apart else _MOST_CHANGE))


def rescale(tuning: Tuning, change: Array) -> Tuning:
    # In the new metric an old step may be longer, by this factor at most.
    stretch = math.exp(np.abs(change).max())
    # And a step that is only shorter in the new metric is no fruit of a restart.
    record, rho = tuning.record / math.exp(abs(change.mean())), np.clip(tuning.rho * np.exp(change), *_RHO_RANGE)
    return tuning._replace(rho=rho, shortest=tuning.shortest * stretch, record=record)


def climb(tuning: Tuning, symptoms: Symptoms, change: Array) -> Tuning:
    """Rescale, but not without end: where there is no answer, one of w and t drifts for ever, and ρ would follow."""
    if not symptoms.lopsided or symptoms.trend * tuning.climb < 0:
        return rescale(tuning._replace(climb=0.0), change)
    before = abs(tuning.climb)
    if before >= _HIGHEST_CLIMB:
        return tuning
    after = before + max(float((symptoms.trend * change).max()), 0.0)
    if after > max(before, _LONG_CLIMB):
        # It is on its way to a distant answer, though its steps do not shrink.
        tuning = tuning._replace(improved=tuning.iterations, best=0.0)
    return rescale(tuning._replace(climb=symptoms.trend * after), change)


# The last resort, which depends on none of the above.


def is_shock(tuning: Tuning, motion: Motion) -> bool:
    """On lossy links, those who wait for an absent agent settle among themselves, and its return throws them off."""
    return 0 < _SHOCK**2 * tuning.best < motion.step


def recover(tuning: Tuning) -> Tuning:
    """Forget the progress that was made meanwhile."""
    return tuning._replace(opened=tuning.iterations, best=0.0, last_resort=0, record=0.0, fruitless=0, climb=0.0)


def last_resort(tuning: Tuning, motion: Motion) -> Tuning:
    """After long without progress, hold ρ still and keep raising q. That leaves ADMM with ever smaller errors.

    It ends when the step has halved, and q then stays at least where it was.
    """
    if not 0 < tuning.best < 4 * motion.step:
        return tuning._replace(best=motion.step, improved=tuning.iterations, last_resort=-abs(tuning.last_resort))
    if tuning.iterations - tuning.improved < max(_PATIENCE_ITERATIONS, tuning.improved // 2):
        return tuning
    # Half as much again and one more, so that q does not stay in step with a schedule.
    q = max(tuning.q, abs(tuning.last_resort))
    q = q * 3 // 2 + 1 if motion.spread > _EXACTLY_MIXED**2 * motion.step else q
    return tuning._replace(last_resort=q, improved=tuning.iterations)
