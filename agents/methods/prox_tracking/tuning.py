"""What the agents of prox-tracking decide together: ρ, q, and where they are in their review."""

from typing import NamedTuple

import numpy as np

from ....base.arrays import Array
from ....base.last_axis import entries, join, numbers, whole

# A review has three epochs: agents iterate, then also average their survey, then also spread its maxima.
WATCH, AVERAGE, SPREAD = range(3)
WAITING = -1


class Tuning(NamedTuple):
    """What all agents should hold alike. While they do not, the answer stays the same and only speed suffers."""

    epoch: int
    ends: int
    """The round in which the epoch ends."""
    q: int
    least_q: int
    """What instability has shown q to need. It fades, since a passing fault looks the same."""
    iterations: int
    """How many will be done when this review ends."""
    opened: int
    """The iteration at which the window opened."""
    restarted: int
    """The iteration of the last restart."""
    trend: int
    """Whether the last window clearly asked for a larger ρ (1), a smaller one (−1) or neither."""
    fruitless: int
    """Restarts in a row that have not halved `record`."""
    record: float
    """The squared step at the last restart that did, or 0."""
    shortest: float
    """The shortest squared step since the last restart, or 0."""
    rho: Array
    best: float = 0.0
    """The squared step when it last halved, whatever happened in between, or 0."""
    improved: int = 0
    """The iteration of that, or the end of the last time of patience since."""
    last_resort: int = 0
    """The q that the last resort has come to; negative once it is over, and 0 if it never began."""
    climb: float = 0.0
    """The logarithm of how far ρ has gone one way, in lopsided windows in a row."""

    def pack(self) -> Array:
        return join(numbers(self[:_RHO] + self[_RHO + 1 :]), self.rho)

    @classmethod
    def unpack(cls, packed: Array) -> "Tuning":
        fields = entries(packed[..., :NUMBERS])
        for place in _WHOLE:
            fields[place] = whole(fields[place])
        return cls._make([*fields[:_RHO], packed[..., NUMBERS:].copy(), *fields[_RHO:]])


_RHO = Tuning._fields.index("rho")
_KINDS = [kind for kind in Tuning.__annotations__.values() if kind in (int, float)]
NUMBERS, _WHOLE = len(_KINDS), [place for place, kind in enumerate(_KINDS) if kind is int]


def typical(rho: Array) -> float:
    return float(np.exp(np.add.reduce(np.log(rho)) / len(rho)))
