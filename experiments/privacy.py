"""What a private run refuses, since it would reveal more than totals."""

from ..base.errors import InputError
from ..transport.messages import AUTO, INTERIOR_POINT, PROX_TRACKING
from ..transport.privacy.integers import MOST_AGENTS
from ..transport.settings import Conditions
from .methods import Choice
from .settings import RecordSettings

_OPEN = "or leave out `private`"


def check_private(choice: Choice | None, conditions: Conditions, record: RecordSettings, agents: int = 1) -> None:
    """Whoever does not know the method gives no `choice`."""
    if not conditions.private:
        return
    if choice and choice.name not in (AUTO, INTERIOR_POINT, PROX_TRACKING):
        raise InputError(
            f"algorithm.name: {choice.short_name} gossips, so an agent's neighbours would hear its own numbers. "
            f"A private run takes masked sums; use {INTERIOR_POINT} or {PROX_TRACKING}, {_OPEN}"
        )
    if choice and choice.options.get("q") is not None:
        raise InputError(
            f"algorithm.q: it sets rounds of gossip, in which neighbours hear an agent's own numbers; drop it, {_OPEN}"
        )
    if conditions.links.lossy:
        raise InputError(
            "links.mode: on lossy links agents gossip, since the masks of a sum cancel only if every part arrives. "
            f'Use "reliable", which sends lost messages again, {_OPEN}'
        )
    for index, fault in enumerate(conditions.faults):
        if fault.distorts:
            raise InputError(
                f"faults.{index}: a {fault.label} fault changes the numbers that agents hear, and in a private run "
                f"those are masked. Drop the fault, {_OPEN}"
            )
    if agents > MOST_AGENTS:
        raise InputError(f"private: the integers of a masked sum have room for {MOST_AGENTS:,} agents, not {agents:,}")
    if record.every is not None:
        raise InputError(
            "record.every: it traces single agents between reports, and a private run keeps only the totals of its "
            f"reports. Drop it, {_OPEN}"
        )
