"""Where pauses and crashes meet a group: as breakpoints, so that the group knows nothing of faults."""

import math
from collections.abc import Callable

from ...transport.faults.process_faults import inject, process_faults
from ...transport.messages import COORDINATOR, Event, Message, Reached
from ...transport.node import World
from ...transport.settings import Conditions
from .checkpoints import Checkpoints


class FaultBreakpoints:
    """Injects a group's own faults, and tells the coordinator when the round of one of its faults has come.

    Faults count the rounds of the whole run, of which `first_round` came before this stage.
    """

    def __init__(
        self,
        name: str,
        conditions: Conditions,
        checkpoints: Checkpoints,
        world: World,
        tell: Callable[[Message], None],
        first_round: int,
    ) -> None:
        self._first_round = first_round
        self._name = name
        self._checkpoints = checkpoints
        self._world = world
        self._tell = tell
        self._own = process_faults(conditions, name, checkpoints.injected)
        self._coordinator_rounds = [
            fault.at_round for _, fault in process_faults(conditions, COORDINATOR) if fault.at_round >= first_round
        ]

    @property
    def next_round(self) -> float:
        rounds = [fault.at_round for _, fault in self._own[:1]] + self._coordinator_rounds[:1]
        return min(rounds, default=math.inf) - self._first_round

    def holds(self, round: int, resume: Callable[[], None]) -> bool:
        round += self._first_round
        if self._own and self._own[0][1].at_round <= round:
            index, fault = self._own.pop(0)
            self._checkpoints.mark_injected(index)
            inject(fault, Event("fault", round, [self._name], fault.type, index), self._world, self._tell, resume)
            return True
        while self._coordinator_rounds and self._coordinator_rounds[0] <= round:
            self._tell(Reached(self._coordinator_rounds.pop(0)))
        return False
