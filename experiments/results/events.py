"""A run's faults and recoveries, in the order in which they happened, and events.jsonl."""

import json
import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from ...base.store import write_atomically
from ...base.text import located, read_bytes
from ...transport.messages import COORDINATOR, Event
from .record import FORMAT, MOST_BYTES, convert_versioned

log = logging.getLogger("peeropt")

_MOST_EVENTS = 100_000
_LOADING = ("restored", "damaged-checkpoint")


class _Line(msgspec.Struct):
    event: str
    round: int
    time: float
    agents: list[str]
    type: str = ""
    fault: int = 0
    checkpoint: int = 0


def read_events(path: Path) -> Iterator[dict[str, Any]]:
    with located(path):
        for number, line in enumerate(read_bytes(path, MOST_BYTES).splitlines(), 1):
            try:
                event = msgspec.json.decode(line)
                convert_versioned(event, _Line)
                yield event
            except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                # A run that was killed may have left half a line.
                log.warning("%s: line %d is damaged, and is left out", path, number)


def event_of(entry: Mapping[str, Any]) -> Event:
    """From a line of events.jsonl."""
    details = entry.get("type", ""), entry.get("fault"), entry.get("checkpoint")
    return Event(entry["event"], entry["round"], entry["agents"], *details)


def write_events(path: Path, entries: Iterable[Mapping[str, Any]]) -> None:
    write_atomically(path, "".join(json.dumps(entry) + "\n" for entry in entries).encode())


class Events:
    """`entries` are the lines of `file`, to which each new one is appended."""

    def __init__(self, file: Path | None) -> None:
        self.entries = list(read_events(file)) if file and file.exists() else []
        self.reached = 0
        """The latest round of an event. A process that comes back knows only the round of its checkpoint."""
        self._file = file
        self._torn = bool(file and file.exists() and file.read_bytes()[-1:].strip())
        self._announced = self._of_lasting_faults()

    @property
    def coordinator_is_down(self) -> bool:
        own = (each for each in reversed(self.entries) if each["agents"] == [COORDINATOR])
        last: dict[str, Any] = next((each for each in own if each["event"] != "damaged-checkpoint"), {})
        return last.get("event") == "left" or (last.get("event"), last.get("type")) == ("fault", "crash")

    def is_repeat(self, event: Event) -> bool:
        return (event.kind, event.fault) in self._announced

    def withdraw_from(self, round: int) -> None:
        """Forget what lasting faults did from this round on. Agents ran those rounds, but they were not used."""
        late = [each["round"] >= round and event_of(each).is_of_lasting_fault for each in self.entries]
        if not any(late):
            return
        self.entries = [each for each, is_late in zip(self.entries, late, strict=True) if not is_late]
        self._announced = self._of_lasting_faults()
        if self._file:
            with self._writing():
                write_events(self._file, self.entries)

    def _of_lasting_faults(self) -> set[tuple[str, int | None]]:
        return {(each.kind, each.fault) for each in map(event_of, self.entries) if each.is_of_lasting_fault}

    def note(self, event: Event, time: float, resuming: bool = False) -> Event:
        """Gives it as it is recorded. While it is `resuming`, the whole run is back at its checkpoints."""
        if event.fault is None and not (resuming and event.kind in _LOADING):
            event = msgspec.structs.replace(event, round=max(event.round, self.reached))
        if event.kind not in _LOADING:
            self.reached = max(self.reached, event.round)
        if event.is_of_lasting_fault:
            self._announced.add((event.kind, event.fault))
        entry = {"format": FORMAT, "event": event.kind, "round": event.round, "time": round(time, 6)}
        entry["agents"] = event.agents
        if event.fault is not None:
            entry |= {"type": event.detail, "fault": event.fault}
        if event.checkpoint is not None:
            entry["checkpoint"] = event.checkpoint
        if len(self.entries) < _MOST_EVENTS:
            self.entries.append(entry)
            self._append(entry)
        return event

    def _append(self, entry: dict[str, Any]) -> None:
        if self._file:
            with self._writing(), self._file.open("a", encoding="utf-8") as file:
                file.write("\n" * self._torn + json.dumps(entry) + "\n")

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """The run does not suffer if its events cannot be kept."""
        try:
            yield
            self._torn = False
        except OSError as error:
            log.warning("cannot write %s: %s", self._file, error.strerror)
            self._file = None
