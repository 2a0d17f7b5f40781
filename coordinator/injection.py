"""Where injected faults meet the coordinator: in a node around it, so that it knows nothing of them."""

from collections import deque
from collections.abc import Callable
from functools import partial

import msgspec

from ..base.errors import ProtocolError
from ..transport.faults.process_faults import inject, process_faults
from ..transport.messages import COORDINATOR, Event, Message, Reached, Report
from ..transport.node import World
from ..transport.settings import Conditions
from .record.news import News
from .service import Coordinator, CoordinatorState


class FaultInjector:
    """Pauses or crashes the coordinator's process when a group reaches the fault's round."""

    def __init__(self, coordinator: Coordinator, conditions: Conditions, world: World, tell: Callable[[News], None]):
        self._coordinator = coordinator
        self._conditions = conditions
        self._world = world
        self._tell = tell
        self._faults = process_faults(conditions, COORDINATOR, coordinator.memory.injected)
        self._gone = False
        # What arrives in the moment between announcing a fault and injecting it.
        self._held: deque[tuple[str, Callable[[], None]]] | None = None

    def start(self) -> None:
        coordinator = self._coordinator
        self._gone, coordinator.memory.gone_for_good = coordinator.memory.gone_for_good, False
        if not self._gone:
            coordinator.start()
            return
        # A crash with no restart: this life only waits out the patience, to hand over the result so far.
        patience = self._conditions.links.patience_seconds
        verdict = coordinator.absences.given_up([COORDINATOR], patience)
        self._world.clock.call_later(patience, partial(coordinator.end, verdict))

    def on_connect(self, peer: str) -> None:
        self._coordinator.on_connect(peer)

    def on_disconnect(self, peer: str) -> None:
        if self._held is None:
            self._coordinator.on_disconnect(peer)
        else:
            self._held.append((peer, partial(self.on_disconnect, peer)))

    def on_message(self, peer: str, message: Message) -> None:
        coordinator = self._coordinator
        if coordinator.state is CoordinatorState.ENDED:
            coordinator.on_message(peer, message)
            return
        if self._held is None and isinstance(message, Report | Reached) and coordinator.takes_part(peer):
            self._inject_due(message.round + isinstance(message, Report) * coordinator.memory.stage.round_zero)
        if self._held is not None:
            self._held.append((peer, partial(self.on_message, peer, message)))
        elif not (self._gone or isinstance(message, Reached) or self._is_outdated(peer, message)):
            coordinator.on_message(peer, message)

    def _is_outdated(self, peer: str, message: Message) -> bool:
        """Word of a lasting fault from a host that has run past the end of its stage. It tells again in the next."""
        if not (isinstance(message, Event) and message.is_of_lasting_fault):
            return False
        host = self._coordinator.members.hosts.get(peer)
        return host is not None and host.ready_for is not None and not self._coordinator.takes_part(peer)

    def _inject_due(self, round: int) -> None:
        if not self._faults or self._faults[0][1].at_round > round:
            return
        index, fault = self._faults.pop(0)
        memory = self._coordinator.memory
        memory.injected.append(index)
        memory.gone_for_good = fault.type == "crash" and fault.restart_after is None
        self._coordinator.save()
        self._held = deque()
        event = Event("fault", fault.at_round, [COORDINATOR], fault.type, index)
        returning = msgspec.structs.replace(fault, restart_after=fault.restart_after or 0.0)
        inject(returning, event, self._world, self._tell, self._release)

    def _release(self) -> None:
        held, self._held = self._held, None
        for peer, deliver in held or ():
            try:
                deliver()
            except ProtocolError:
                self._world.network.reset(peer)
