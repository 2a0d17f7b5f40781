"""A step that an agent raises while its tracked gradient creeps, and lowers for good once that swings.

How large a step gradient tracking bears depends on the graph, which no agent knows, and on the curvature at the answer,
which may be far below its bound. The methods keep their fixed point when agents' steps differ, so each decides alone.
"""

from dataclasses import dataclass

import numpy as np

from peeropt.agents.algorithms.scales import length
from peeropt.transport.arrays import Array

# Rounding noise swings for ever, and on an infeasible problem the gradient creeps for ever.
_LEAST, _MOST = 1e-6, 256.0


@dataclass(slots=True)
class Pace:
    factor: float  # on the agreed step
    may_rise: bool
    rounds: int  # in this window
    drift: Array  # the sum of the directions in this window
    travel: float  # the sum of their lengths
    last_travel: float  # the same in the window before; 0 if that used another step


def first_pace(size: int) -> Pace:
    return Pace(1.0, True, 0, np.zeros(size), 0.0, 0.0)


def paced(pace: Pace, direction: Array, window: int) -> Pace:
    """The pace after one more round along `direction`."""
    drift, travel = pace.drift + direction, pace.travel + length(direction)
    if pace.rounds + 1 < window:
        return Pace(pace.factor, pace.may_rise, pace.rounds + 1, drift, travel, pace.last_travel)
    fresh, growth = np.zeros_like(drift), travel / pace.last_travel if pace.last_travel else 0.0
    if growth > 0.9 and length(drift) < 0.5 * travel:
        return Pace(max(pace.factor / (2 * min(growth, 2.0) ** 2), _LEAST), False, 0, fresh, 0.0, 0.0)
    if pace.may_rise and 0.7 < growth < 1.1 and length(drift) > 0.95 * travel:
        return Pace(min(2 * pace.factor, _MOST), True, 0, fresh, 0.0, 0.0)
    return Pace(pace.factor, pace.may_rise, 0, fresh, 0.0, travel)
