"""What the verdict must allow for when faults change the numbers that agents hear."""

from typing import NamedTuple

from ..transport.settings import Fault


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
