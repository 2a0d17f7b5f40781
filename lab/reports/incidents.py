"""What befell a run, read from its events: each fault from its beginning to its end, and each absence of a process."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ...base.errors import listing
from ...coordinator.membership.announcer import noticeable_silence
from ...experiments.results.record import RunRecord
from ...transport.messages import COORDINATOR
from ...transport.settings import Fault
from .clock import RowClock, is_timed, links_of, setting

KILLED, DISCONNECTED, SILENT = "process lost", "connection lost", "silence"
_SIZES = (
    ("probability", "{}"),
    ("ms", "{} ms"),
    ("kbit_per_s", "{} kbit/s"),
    ("sigma", "σ = {}"),
    ("bits", "to {} bits"),
)
# Events within this many seconds of each other came together.
TOGETHER_SECONDS = 0.05
Event = dict[str, Any]
"""A line of events.jsonl."""


@dataclass
class Absence:
    """A time in which an agent's process, or the coordinator's, was away. `until` is infinite if it never came back."""

    name: str
    state: Literal["down", "paused"]
    since: float
    until: float = math.inf


@dataclass
class Incident:
    """`index` is its place among the experiment's faults, and None if it was not injected.

    It lasted from round `start` and time `since` to `end` and `until`, which are infinite if it never ended.
    """

    kind: str
    index: int | None
    start: int
    since: float
    agents: list[str] = field(default_factory=list)
    size: str = ""
    end: float = math.inf
    until: float = math.inf
    absences: list[Absence] = field(default_factory=list)

    @property
    def label(self) -> str:
        return f"{self.kind} {self.size}".rstrip()

    @property
    def title(self) -> str:
        return f"{self.label}: {listing(self.agents, 3)}" if self.agents else self.label

    @property
    def is_throughout(self) -> bool:
        return self.start == 0 and self.end == math.inf and not self.absences

    @property
    def is_outage(self) -> bool:
        """Whether it may bring the rounds to a stop."""
        return bool(self.absences) or self.kind == "partition"

    @property
    def distorts(self) -> bool:
        """Whether it may change what agents hear, and not only whether and when they do."""
        return not self.absences and Fault(type=self.kind).distorts


def incidents_of(result: RunRecord) -> list[Incident]:
    """In the order in which they began."""
    reader = _Reader(result)
    for event in result.events:
        reader.read(event)
    return reader.finish()


def outages(incidents: list[Incident]) -> list[tuple[float, float]]:
    return [(each.since, each.until) for each in incidents if each.is_outage]


class _Reader:
    def __init__(self, result: RunRecord) -> None:
        self._result, self._clock, self._links = result, RowClock(result), links_of(result)
        self._timed = is_timed(result)
        self._found: list[Incident] = []
        self._injected: dict[int | None, Incident] = {}
        self._away: dict[str, tuple[Incident, Absence]] = {}
        self._gone_for_good = False

    def read(self, event: Event) -> None:
        kind, names, time = event["event"], event["agents"], event["time"]
        if kind == "fault":
            self._begin_fault(event)
        elif kind == "healed" and (incident := self._injected.get(event.get("fault"))):
            if incident.absences:
                self._come_back([name for name in names if self._is_away(name, "paused")], time)
            elif incident.end == math.inf:
                incident.end, incident.until = event["round"], time
        elif kind == "left":
            # A process that is killed while it is paused goes from one absence to the next.
            self._come_back([name for name in names if self._is_away(name, "paused")], time)
            self._begin_unasked(KILLED, event, time)
        elif kind == "silent":
            # The coordinator measures its own standstill, and dates the event from the beginning.
            self._begin_unasked(SILENT, event, time if names == [COORDINATOR] else self._last_sign_of_life(names, time))
        elif (kind, names) == ("restored", [COORDINATOR]) and self._gone_for_good:
            # It is started once more only to hand over the result so far.
            self._gone_for_good = False
        elif kind in ("restarted", "returned", "joined") or (kind, names) == ("restored", [COORDINATOR]):
            for incident, _ in (self._away[name] for name in names if name in self._away):
                if (kind, incident.kind) == ("returned", KILLED):
                    incident.kind = DISCONNECTED
            self._come_back(names, time)

    def finish(self) -> list[Incident]:
        for incident in self._found:
            if incident.absences:
                incident.until, incident.end = max(each.until for each in incident.absences), incident.start
                # Only on lossy links do the rounds go on without an agent.
                if self._links.lossy and self._timed:
                    later = self._clock.round_at(incident.until) if incident.until < math.inf else math.inf
                    incident.end = max(incident.start, later)
            elif self._timed:
                # The coordinator notes a fault when it hears of it, which may be after the rounds that it struck.
                incident.since = min(incident.since, self._clock.time_after(incident.start))
                incident.until = max(min(incident.until, self._clock.time_after(incident.end)), incident.since)
                if not self._links.lossy and self._setting(incident.index, "until_round") == str(incident.end):
                    # The first host to come to that round tells of the end, and it may be ahead of those struck.
                    incident.until = max(incident.until, self._clock.time_through(incident.end))
        return sorted(self._found, key=lambda each: each.since) if self._timed else self._found

    def _is_away(self, name: str, state: str) -> bool:
        return name in self._away and self._away[name][1].state == state

    def _begin_fault(self, event: Event) -> None:
        index, kind = event.get("fault"), event.get("type", "fault")
        if index not in self._injected:
            self._injected[index] = Incident(kind, index, event["round"], event["time"], size=self._size(index))
            self._found.append(self._injected[index])
        incident = self._injected[index]
        if kind in ("crash", "pause"):
            self._come_back(event["agents"], event["time"])
            self._go(incident, event["agents"], event["time"])
            if event["agents"] == [COORDINATOR] and self._setting(index, "type") == "crash":
                self._gone_for_good = not self._setting(index, "restart_after")
        else:
            incident.agents = event["agents"]

    def _begin_unasked(self, kind: str, event: Event, since: float) -> None:
        """A process has gone, and no injected fault explains it."""
        if not (names := [name for name in event["agents"] if name not in self._away]):
            return
        last = self._found[-1] if self._found else None
        if last is None or last.kind != kind or abs(since - last.since) > TOGETHER_SECONDS:
            timely = self._timed and self._links.lossy
            last = Incident(kind, None, self._clock.round_at(since) if timely else event["round"], since)
            self._found.append(last)
        self._go(last, names, since)

    def _go(self, incident: Incident, names: list[str], since: float) -> None:
        for name in names:
            absence = Absence(name, "paused" if incident.kind in ("pause", SILENT) else "down", since)
            incident.agents.append(name)
            incident.absences.append(absence)
            self._away[name] = incident, absence

    def _come_back(self, names: list[str], time: float) -> None:
        for name in names:
            if name in self._away:
                self._away.pop(name)[1].until = time

    def _last_sign_of_life(self, names: list[str], noticed: float) -> float:
        """A silence is noticed late. It began within a known beat, and not before the agent was last seen to move."""
        latest = noticed - noticeable_silence(self._links.patience_seconds)
        earliest, times = latest - self._links.beat_seconds, self._clock.times
        moved = np.full(len(times), not self._links.lossy)
        for name in names:
            if name in self._result.traces:
                moved[1:] |= np.abs(np.diff(self._result.traces[name])) > 0
        return float(times[moved & (times <= latest)].max(initial=max(earliest, self._clock.span[0])))

    def _size(self, index: int | None) -> str:
        sizes = ((form, self._setting(index, key)) for key, form in _SIZES)
        return next((form.format(size) for form, size in sizes if size), "")

    def _setting(self, index: int | None, key: str) -> str:
        return setting(self._result, f"faults.{index}.{key}")
