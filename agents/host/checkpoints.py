"""What a group keeps on disk: its state at the agreed rounds, and which faults have been injected into it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec

from ...base.errors import RunError
from ...base.store import Damaged, Store
from ...transport.messages import Traffic

_NOTES = "notes"


class CannotRejoin(RunError):
    """After a restart, a group cannot take up the stage where it was."""


class Checkpoint(msgspec.Struct):
    session: str
    round: int
    traffic: Traffic
    state: Any
    past: bytes = b""
    """What an examination needs of the reports before this round."""


class _Notes(msgspec.Struct):
    session: str
    fingerprint: str
    injected: list[int]
    stage: int = 0


def began_with_other_data(store: Store, session: str, stage: int, fingerprint: str) -> bool:
    """Whether an earlier life of the group took up this stage with another problem."""
    with suppress(Damaged, RunError):
        notes = store.load(_NOTES, _Notes) if _NOTES in store.names() else None
        return (
            notes is not None and (notes.session, notes.stage) == (session, stage) and notes.fingerprint != fingerprint
        )
    return False


class Checkpoints:
    """Those of one stage. `session` names the whole run, and `fingerprint` the group's problems and method."""

    def __init__(self, name: str, store: Store, session: str, stage: int, fingerprint: str) -> None:
        self.store = store
        self._key = f"{session}/{stage}" if stage else session
        self._notes = _Notes(session, fingerprint, [], stage)
        if _NOTES in store.names():
            with suppress(Damaged):
                notes = store.load(_NOTES, _Notes)
                if notes.session != session:
                    store.clear()
                elif notes.stage == stage:
                    self._notes = notes
                else:
                    self._notes.injected = notes.injected
                    store.forget_after(-1)
        if self._notes.fingerprint != fingerprint:
            raise CannotRejoin(
                f"agent {name!r}: its problem or method has changed since this run began. Put it back, "
                "or remove the coordinator's checkpoints to start afresh"
            )
        store.save(_NOTES, self._notes)

    @property
    def injected(self) -> list[int]:
        return self._notes.injected

    def mark_injected(self, fault: int) -> None:
        """Without this, a crash would recur when the agent replays its round."""
        self._notes.injected.append(fault)
        self.store.save(_NOTES, self._notes)

    def save(self, round: int, traffic: Traffic, state: Any, past: bytes) -> None:
        self.store.save_round(round, Checkpoint(self._key, round, traffic, state, past))

    def newest(self, up_to: float, on_damage: Callable[[int], None]) -> Checkpoint | None:
        found = self.store.newest(Checkpoint, up_to, on_damage)
        return found if found is not None and found.session == self._key else None
