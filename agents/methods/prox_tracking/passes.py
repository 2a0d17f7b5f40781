"""The passes in which prox-tracking is conditioned, and what the agents hold and send during them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....base.arrays import NOTHING, Array
from ....base.last_axis import join, numbers
from ....problems.local import basis
from ....problems.local.substitution import Coordinates

# SIZES pools each coordinate's or row's sizes, and for most problems is the only pass. DEAL evens out shares of the
# right-hand side that are far too large. ROWS pools the factors of the data, ELECT waits for the rivals to be
# settled, and SLOPES pools the costs' steepness in the coordinates chosen.
SIZES, DEAL, ROWS, ELECT, SLOPES, DONE = range(6)
HEAD = 4


class Conditioning(NamedTuple):
    in_pass: int = DONE
    repeats: int = 0
    ends: int = 0
    """The round in which the pass ends."""
    changes: bool = False
    """Whether the axes are rotated (consensus), or whether the data calls for any change at all (coupled)."""
    origin: Array = NOTHING
    axes: Array = NOTHING
    """Where they are not rotated, only their lengths."""
    rho: Array = NOTHING
    survey: Array = NOTHING

    @property
    def coordinates(self) -> Coordinates:
        """Those of a consensus problem."""
        size = len(self.origin)
        if self.changes:
            return Coordinates(self.origin, self.axes.reshape(size, size))
        return Coordinates(basis.far_origin(self.origin, self.axes[:size]))

    def pack(self) -> Array:
        return join(numbers(self[:HEAD]), self.origin, self.axes, self.rho, self.survey)

    def unpack(self, packed: Array) -> Conditioning:
        """Another agent's, which has the sizes of this one."""
        in_pass, repeats, ends, changes = map(int, packed[:HEAD])
        parts = np.split(packed[HEAD:].copy(), np.cumsum([len(self.origin), len(self.axes), len(self.rho)]))
        return Conditioning(in_pass, repeats, ends, bool(changes), *parts)


def factors_in(own: Conditioning, survey: Array) -> Array:
    return survey.reshape(2, len(own.origin) + 1, -1)


def padded(like: Array, *parts: Array) -> Array:
    """Messages keep their size from pass to pass."""
    content = np.concatenate(parts)
    return np.append(content, np.zeros(len(like) - len(content)))
