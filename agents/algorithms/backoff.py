"""A constant step that an agent lowers when its tracked gradient swings without dying down.

How large a step gradient tracking bears depends on the graph, which no agent knows: on a directed ring it falls with
the cube of the length. The methods keep their fixed point when agents use different steps, so each decides alone.
"""

from dataclasses import dataclass

import numpy as np

from peeropt.agents.algorithms.scales import length
from peeropt.transport.arrays import Array

# Rounding noise swings too, and must not drive the step to 0.
_SMALLEST_FRACTION = 1e-6


@dataclass(slots=True)
class Pace:
    fraction: float  # of the agreed step
    rounds: int  # in this window
    drift: Array  # the sum of the directions in this window
    travel: float  # the sum of their lengths
    last_travel: float  # the same in the window before; 0 if that used another step


def full_pace(size: int) -> Pace:
    return Pace(1.0, 0, np.zeros(size), 0.0, 0.0)


def paced(pace: Pace, direction: Array, window: int) -> Pace:
    """The pace after one more round along `direction`."""
    drift, travel = pace.drift + direction, pace.travel + length(direction)
    if pace.rounds + 1 < window:
        return Pace(pace.fraction, pace.rounds + 1, drift, travel, pace.last_travel)
    swings = length(drift) < 0.5 * travel
    if swings and travel > 0.9 * pace.last_travel > 0:
        return Pace(max(pace.fraction / 2, _SMALLEST_FRACTION), 0, np.zeros_like(drift), 0.0, 0.0)
    return Pace(pace.fraction, 0, np.zeros_like(drift), 0.0, travel)
