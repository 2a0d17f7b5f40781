"""A user's own fault: a class whose `strike` says what becomes of each message."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ...base.arrays import Array
from ...base.configuring import configured
from ...base.errors import InputError, RunError, nearest
from ...problems.local.chance import generator_for
from ...transport.settings import Fault


@dataclass(frozen=True)
class Message:
    """On its way. `fields` are copies, each a 1-D array; `round` counts the rounds of the whole run."""

    sender: str
    receiver: str
    round: int
    fields: dict[str, Array]
    _seed: tuple[int, int]

    @cached_property
    def random(self) -> np.random.Generator:
        return generator_for(*self._seed, self.sender, self.receiver, self.round)


class OwnFault(Protocol):
    def strike(self, message: Message) -> Mapping[str, Any] | None:
        """The fields that are to arrive otherwise, or None to lose the message."""


OwnFaults = Mapping[int, OwnFault]
"""By their places among the experiment's faults."""


def build_own_faults(faults: Sequence[Fault], base: Path = Path(), given: OwnFaults | None = None) -> OwnFaults:
    """Those that are `given` as objects are not built again."""
    built = dict(given or {})
    for index, fault in enumerate(faults):
        if fault.is_own and index not in built:
            built[index] = _build(fault, f"faults.{index}", base)
    return built


def _build(fault: Fault, place: str, base: Path) -> OwnFault:
    from ...problems.parts.code import load_object

    kind = load_object(fault.type, base)
    if not (isinstance(kind, type) and callable(getattr(kind, "strike", None))):
        raise InputError(f"{place}.type: {fault.label} is not a fault; make it a class with strike(self, message)")
    built: OwnFault = configured(kind, fault.options or {}, place, fault.label, "its [[faults]]")
    return built


def apply(fault: OwnFault, message: Message, views: Mapping[str, Array]) -> bool:
    """Write what the fault gives into the views of the message's fields. False if the message is lost."""
    changed = fault.strike(message)
    if changed is None:
        return False
    if not isinstance(changed, Mapping):
        raise RunError(f"strike() must return a dict of fields, or None to lose the message, not {changed!r:.40}")
    for name, value in changed.items():
        if name not in views:
            raise RunError(f"strike() gave the field {name!r}, which the message lacks; {nearest(str(name), views)}")
        if np.shape(value) not in ((), views[name].shape):
            raise RunError(f"strike() gave shape {np.shape(value)} for {name!r}, which has {views[name].shape}")
        if np.asarray(value).dtype.kind not in "biuf":
            raise RunError(f"strike() gave {value!r:.40} for {name!r}; give real numbers, or leave the field out")
        views[name][:] = value
    return True
