"""What the verdict must allow for when faults change the numbers that agents hear."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...transport.settings import Fault
from .inquiry import Candidate, Inquiry, measure

_FAR = 1e4


class Distorting(NamedTuple):
    """The experiment's faults, for a stage that began at `first_round`. Rounds are counted within the stage."""

    faults: tuple[Fault, ...]
    first_round: int

    def bias(self, round: int) -> str | None:
        """Why the agents may miss the answer, once such a fault has struck this stage."""
        begun = self._begun(round)
        if not begun:
            return None
        kinds = list(dict.fromkeys(fault.label for fault in begun))
        who, change = ("the faults", "change") if len(kinds) > 1 else ("the fault", "changes")
        who += f" {' and '.join(kinds)}"
        if self.will_end(round) or any(fault.until_round is None for fault in begun):
            return f"{who} {change} the numbers that agents hear"
        return f"{who} changed the numbers that agents heard, which not every method recovers from"

    def has_struck(self, round: int) -> bool:
        return bool(self._begun(round))

    def will_end(self, round: int) -> bool:
        """Whether one is at work that has an end."""
        return any(self.first_round + round < (fault.until_round or 0) for fault in self._begun(round))

    def _begun(self, round: int) -> list[Fault]:
        begun = (fault for fault in self.faults if fault.distorts and fault.at_round <= self.first_round + round)
        return [fault for fault in begun if fault.until_round is None or fault.until_round > self.first_round]


def is_thrown_out(candidate: Candidate, undistorted: list[Array]) -> Inquiry[bool]:
    """Whether x lies far beyond what the data marks, as seen from where the run stood before the fault.

    An examination takes its scales at x. Out there it cannot tell a slope or a breach from rounding.
    """
    now, before = (yield from measure(candidate)), (yield from measure(replace(candidate, points=undistorted)))
    extent = before.sizes + np.nan_to_num(before.lengths)
    return bool(((now.sizes > _FAR * extent) & (extent > 0)).any())
