"""Follows the news of a run: notes its events as they happen, and turns its outcome into a result."""

import json
import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..coordinator.news import News, Outcome, Progress
from ..transport.messages import Event
from .record import RunRecord, from_outcome

log = logging.getLogger("peeropt")

Watcher = Callable[[News], None]
_MOST_EVENTS = 100_000


class Journal:
    """`began` is when the user's call began, by `time.perf_counter`; events are appended to `events_file`."""

    def __init__(self, began: float, events_file: Path | None, watcher: Watcher | None) -> None:
        self._began = began
        self._events_file = events_file
        self._watcher = watcher
        self._startup_seconds: float | None = None
        self._events: list[dict[str, Any]] = []

    def tell(self, news: News, seconds: float) -> None:
        if isinstance(news, Progress) and self._startup_seconds is None:
            self._startup_seconds = time.perf_counter() - self._began
        elif isinstance(news, Event) and len(self._events) < _MOST_EVENTS:
            self._note(news, seconds)
        if self._watcher is not None:
            self._watcher(news)

    def _note(self, event: Event, seconds: float) -> None:
        entry = {
            "format": 1,
            "event": event.kind,
            "round": event.round,
            "time": round(seconds, 6),
            "agents": event.agents,
        }
        if event.fault is not None:
            entry |= {"type": event.detail, "fault": event.fault}
        self._events.append(entry)
        if self._events_file is not None:
            try:
                with self._events_file.open("a", encoding="utf-8") as file:
                    file.write(json.dumps(entry) + "\n")
            except OSError as error:
                log.warning("cannot write %s: %s", self._events_file, error.strerror)
                self._events_file = None

    def result(self, outcome: Outcome, algorithm: str, staged: bool = False) -> RunRecord:
        startup = time.perf_counter() - self._began if self._startup_seconds is None else self._startup_seconds
        result = from_outcome(outcome, algorithm, startup, staged)
        result.events = self._events
        return result
