"""Which keys each fault takes, and whether an experiment's faults can act on its network."""

from collections.abc import Sequence

import msgspec
import numpy as np

from ..agents.methods.base import Algorithm
from ..base.errors import InputError, listing, nearest
from ..coordinator.schedules.graphs import Edges
from ..problems.local.problem import LocalProblem
from ..transport.messages import COORDINATOR
from ..transport.settings import Fault, LinkSettings

_ON_LINKS = ("until_round", "seconds", "agents", "links")
# A replay must meet the same numbers, so these go by rounds and never by the clock.
_ON_NUMBERS = ("fields", "until_round", "agents", "links")
_OWN = ((), ("options", *_ON_NUMBERS))
# For each type, the keys that it needs and those that it may have.
_KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "drop": (("probability",), ("burst", *_ON_LINKS)),
    "delay": ((), ("ms", "jitter_ms", *_ON_LINKS)),
    "duplicate": (("probability",), _ON_LINKS),
    "corrupt": (("probability",), _ON_LINKS),
    "bandwidth": (("kbit_per_s",), _ON_LINKS),
    "reset": (("probability",), _ON_LINKS),
    "partition": ((), ("direction", *_ON_LINKS)),
    "noise": (("sigma",), _ON_NUMBERS),
    "quantize": (("bits",), _ON_NUMBERS),
    "lie": (("agents",), ("scale", "offset", "fields", "until_round")),
    "sleep": (("probability",), ("until_round", "seconds", "agents")),
    "slow": (("ms",), ("until_round", "seconds", "agents")),
    "pause": (("seconds",), ("agents",)),
    "crash": ((), ("restart_after", "agents")),
}


def checked_faults(
    faults: Sequence[Fault], links: LinkSettings, names: Sequence[str], cycle: Sequence[Edges], directed: bool
) -> tuple[Fault, ...]:
    """The faults as hosts apply them: on a two-way network, a named link is struck in both directions."""
    checked = []
    for index, fault in enumerate(faults):
        try:
            _check_keys(fault)
            _check_names(fault, names, cycle)
            _check_ending(fault, links)
        except InputError as error:
            raise InputError(f"faults.{index} ({fault.label}): {error}") from None
        if fault.links and not directed:
            fault = msgspec.structs.replace(fault, links=(*fault.links, *((b, a) for a, b in fault.links)))
        checked.append(fault)
    return tuple(checked)


def check_fields(faults: Sequence[Fault], method: Algorithm, local: LocalProblem) -> None:
    """Refuse a field that the method does not send. `method` has its constants filled in."""
    if not any(fault.fields for fault in faults):
        return
    try:
        settled = method.settle(local, method.propose(local))
        outgoing = settled.send(settled.start(local))
    except Exception:
        # The run will meet that too, and tell it with all that it knows.
        return
    sent = [name for name in (*outgoing.share, *outgoing.copy) if name not in method._steering]
    for index, fault in enumerate(faults):
        for name in set(fault.fields or ()).difference(sent):
            cause = (
                "is how the agents keep in step, which no fault strikes" if name in method._steering else "is not sent"
            )
            raise InputError(f"faults.{index}.fields: {name!r} {cause}; the method's fields are {listing(sent, 20)}")


def _check_keys(fault: Fault) -> None:
    needed, allowed = _KEYS.get(fault.type, _OWN)
    given = [
        key for key in fault.__struct_fields__ if key not in ("type", "at_round") and getattr(fault, key) is not None
    ]
    for key in given:
        if key not in needed + allowed:
            raise InputError(f"it does not take {key}; its keys are at_round, {', '.join(needed + allowed)}")
    for key in needed:
        if key not in given:
            raise InputError(f"it needs the key {key}")
    if fault.type == "delay" and fault.ms is None and fault.jitter_ms is None:
        raise InputError("it needs the key ms")
    if fault.type == "lie" and fault.scale is None and fault.offset is None:
        raise InputError("it needs the key scale or offset")
    if fault.type == "partition" and fault.agents is None and fault.links is None:
        raise InputError("it needs the agents to cut off from the others")
    if fault.agents is not None and fault.links is not None:
        raise InputError("give agents or links, not both")
    if () in (fault.agents, fault.links, fault.fields):
        raise InputError("an empty list strikes nothing; leave the key out to strike all")


def _check_names(fault: Fault, names: Sequence[str], cycle: Sequence[Edges]) -> None:
    known = {name: index for index, name in enumerate(names)}
    for name in fault.named:
        if name == COORDINATOR and not fault.on_processes:
            raise InputError("this fault strikes agents and their links only; the coordinator can be paused or crashed")
        if name not in known and name != COORDINATOR:
            raise InputError(f"there is no agent {name!r}; {nearest(name, known)}")
    for sender, receiver in fault.links or ():
        if not any(np.all(edges == (known[sender], known[receiver]), axis=1).any() for edges in cycle):
            raise InputError(f"{sender!r} never sends to {receiver!r} on this network; name a link that exists")


def _check_ending(fault: Fault, links: LinkSettings) -> None:
    if fault.type == "sleep" and not links.lossy:
        raise InputError('on reliable links everyone waits for everyone; set links.mode = "lossy", or use slow')
    if fault.until_round is None:
        return
    if fault.until_round <= fault.at_round:
        raise InputError("until_round must come after at_round")
    blocks = fault.type == "partition" or (fault.type != "duplicate" and fault.probability == 1)
    if blocks and not links.lossy and fault.seconds is None:
        raise InputError("reliable links wait for every message, so until_round would never come; give seconds instead")
