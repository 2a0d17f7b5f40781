"""Faults injected into processes: pauses and crashes, each at its round."""

from collections.abc import Callable, Collection

from ..messages import COORDINATOR, Event
from ..node import World
from ..settings import Conditions, Fault

# Long enough for the news of a fault to leave the process that it is about to stop.
_LAST_WORDS_SECONDS = 0.01


def process_faults(conditions: Conditions, name: str, injected: Collection[int] = ()) -> list[tuple[int, Fault]]:
    """The pauses and crashes still to come for this agent or the coordinator, with their numbers, soonest first."""
    found = [
        (index, fault)
        for index, fault in enumerate(conditions.faults)
        if fault.on_processes and (name != COORDINATOR if fault.agents is None else name in fault.agents)
    ]
    return sorted((item for item in found if item[0] not in injected), key=lambda item: item[1].at_round)


def inject(fault: Fault, event: Event, world: World, tell: Callable[[Event], None], resume: Callable[[], None]) -> None:
    """Tell of the fault, then crash or pause this process. The caller stands still until `resume`."""

    def healed() -> None:
        tell(Event("healed", event.round, event.agents, event.detail, event.fault))
        resume()

    def now() -> None:
        if fault.type == "crash":
            world.process.crash(fault.restart_after)
        else:
            world.process.pause(fault.seconds or 0.0)
            world.clock.call_later(0, healed)

    tell(event)
    world.clock.call_later(_LAST_WORDS_SECONDS, now)
