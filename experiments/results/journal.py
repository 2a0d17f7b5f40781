"""Follows the news of a run: puts its events and its rows on one clock, and turns its outcome into a result."""

import math
import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from ...coordinator.record.news import News, Outcome, Progress, Sampled, StageEnd, Waited
from ...transport.messages import COORDINATOR, Event
from .events import Events
from .history import FORMAT, History, HistoryRow, Origin, Wait
from .naming import Naming, renamed
from .record import RunRecord, from_outcome
from .run_folder import CHECKPOINTS, EVENTS

Watcher = Callable[[News], None]
_HISTORY = "history.frames"
_MOST_NAMED = 1024
# The last report alone decides these. Any other end may be the work of a fault that came after it.
_JUDGED_ENDS = ("converged", "infeasible", "unbounded", "stalled")


class Journal:
    """`began` is when the user's call began, by `time.perf_counter`. A run that goes on takes up what `folder` holds.

    Events are written there only if `out` says that it is a run folder. With `simulated`, their clock is the one that
    comes with the news. A `service` starts again while its agents stay up, so the time between its lives counts.
    """

    def __init__(
        self,
        began: float,
        folder: Path | None = None,
        watcher: Watcher | None = None,
        *,
        out: bool = True,
        sampled: bool = False,
        simulated: bool = False,
        service: bool = False,
        naming: Naming = lambda message, step: message,
    ) -> None:
        self._naming = lru_cache(_MOST_NAMED)(naming)
        self._began, self.simulated = began, simulated
        self._watcher = watcher or (lambda news: None)
        self._events = Events(folder / EVENTS if folder and out else None)
        history = self._history = History(folder and folder / CHECKPOINTS / _HISTORY, sampled)
        self._judged: HistoryRow | None = None
        rows, origin = history.rows, history.origin
        self._heard_at = max([0.0, *(each.time for each in rows[-1:]), *(each["time"] for each in self.events[-1:])])
        self._clock_start = self._heard_at
        self._wall_start = origin.startup + rows[-1].progress.seconds if origin and rows else 0.0
        if service and origin:
            self._clock_start = max(self._heard_at, time.time() - self._wall() + self._wall_start - origin.epoch)
            self._events.reached = max([0, *(each["round"] for each in self.events[-1:])])
        if not simulated:
            self._wall_start = self._clock_start
        self._is_under_way = service
        """Whether a coordinator that loads a checkpoint has been away from a run that went on."""

    @property
    def events(self) -> list[dict[str, Any]]:
        return self._events.entries

    @property
    def timed_rows(self) -> Sequence[HistoryRow]:
        return self._history.rows

    @property
    def now(self) -> float:
        """On the events' clock."""
        return self._heard_at if self.simulated else self._wall()

    def tell(self, news: News, simulated_seconds: float = 0.0) -> None:
        now = self._clock_start + simulated_seconds if self.simulated else self._wall()
        match news:
            case Sampled():
                self._add_rows(news, now)
            case Progress():
                self._judged, self._is_under_way = self._row(news, now, self._wall()), True
            case StageEnd(outcome) if outcome.history:
                self._end_stage(outcome)
                self._withdraw_unused(outcome)
            case Waited(agents, age, seconds):
                self._history.add(Wait(agents, (round(now - age - seconds, 6), round(now - age, 6))))
            case Event() if self._events.is_repeat(news):
                return
            case Event():
                self._note_outage(news)
                news = self._events.note(news, now, resuming=not self._is_under_way)
        self._heard_at = now
        self._watcher(StageEnd(self._named(news.outcome), news.overtaken) if isinstance(news, StageEnd) else news)

    def _named(self, outcome: Outcome) -> Outcome:
        return renamed(outcome, self._naming)

    def note_standstill(self, seconds: float) -> None:
        """The coordinator has just found that it stood still for so long, and nobody else could tell of that."""
        now, reached = self.now, max([0, *(row.round for row in self._history.rows[-1:])])
        for kind, at in (("silent", now - seconds), ("returned", now)):
            self._watcher(self._events.note(Event(kind, reached, [COORDINATOR]), at))

    def _wall(self) -> float:
        return self._wall_start + time.perf_counter() - self._began

    def _row(self, progress: Progress, at: float, wall: float) -> HistoryRow:
        history = self._history
        if history.origin is None:
            history.add(Origin(FORMAT, time.time() - self._wall(), wall))
        assert history.origin is not None
        seconds = wall - history.origin.startup
        if history.rows:
            seconds, at = max(seconds, history.rows[-1].progress.seconds), max(at, history.rows[-1].time)
        return HistoryRow(replace(progress, seconds=seconds), at)

    def _add_rows(self, sampled: Sampled, now: float) -> None:
        history, wall = self._history, self._wall()
        # The simulator's real time is known only for each batch of rows.
        before = history.origin.startup + history.rows[-1].progress.seconds if history.origin and history.rows else wall
        for number, taken in enumerate(sampled.rows, 1):
            at, share = now - taken.age, number / len(sampled.rows)
            row = self._row(taken.progress, at, before + share * (wall - before) if self.simulated else at)
            row.skipped = bool(history.rows) and history.rows[-1].round < row.round - taken.stride
            history.add(row)

    def _end_stage(self, outcome: Outcome) -> None:
        stage, judged = outcome.stages[0], self._judged
        place = stage.number, stage.first_round + stage.rounds
        rows = [judged] if judged and judged.place == place else [r for r in self._history.rows if r.place <= place]
        if rows:
            self._history.add(replace(rows[-1], last=True))
        self._events.reached = 0

    def _withdraw_unused(self, outcome: Outcome) -> None:
        """Agents run ahead of the verdict, and so may have met a fault that is set for after the stage's end."""
        if outcome.stages and (stage := outcome.stages[-1]).status in _JUDGED_ENDS and outcome.status == stage.status:
            self._events.withdraw_from(stage.first_round + stage.rounds)

    def _note_outage(self, event: Event) -> None:
        """Nobody tells of a coordinator that is killed from outside. It was there when it was last heard."""
        loads = event.agents == [COORDINATOR] and event.checkpoint is not None
        if loads and self._is_under_way and not self._events.coordinator_is_down:
            reached = max([event.round, *(row.round for row in self._history.rows[-1:])])
            self._watcher(self._events.note(Event("left", reached, [COORDINATOR]), self._heard_at))

    def result(self, outcome: Outcome, algorithm: str, staged: bool = False, alone: bool = False) -> RunRecord:
        """`alone`: the outcome is that of one stage, which counts from 0."""
        rows = self._rows_of_stage(outcome) if alone else self._rows_of_run(outcome)
        origin = self._history.origin
        startup = origin.startup if origin else self._wall()
        result = from_outcome(
            replace(self._named(outcome), history=[row.progress for row in rows]), algorithm, startup, staged
        )
        if self.simulated:
            result.history["simulated_seconds"] = np.array([row.time for row in rows])
        if any(row.skipped for row in rows):
            result.history["skipped"] = np.array([int(row.skipped) for row in rows])
        self._withdraw_unused(outcome)
        result.events, result.waits = list(self.events), self._history.waits
        if alone and outcome.stages:
            result.events = [_counted_from(outcome.stages[0].first_round, event) for event in self.events]
        return result

    def _rows_of_run(self, outcome: Outcome) -> list[HistoryRow]:
        """The coordinator's own history ends with the result, and has the rounds that an earlier release ran."""
        if not outcome.history:
            return []
        history, last = self._history, outcome.history[-1]
        history.close()
        place = last.stage, last.round
        known = [self._judged] if self._judged and self._judged.place == place else history.rows
        timed = next((row for row in reversed(known) if row.place <= place), None)
        if timed is None:
            return [HistoryRow(each, math.nan) for each in outcome.history]
        history.add(HistoryRow(replace(last, seconds=timed.progress.seconds), timed.time, last=True))
        first = history.rows[0].place
        earlier = [HistoryRow(each, math.nan) for each in outcome.history if (each.stage, each.round) < first]
        since = earlier[-1].progress.seconds if earlier else 0.0
        later = (
            replace(row, progress=replace(row.progress, seconds=row.progress.seconds + since)) for row in history.rows
        )
        return [*earlier, *later]

    def _rows_of_stage(self, outcome: Outcome) -> list[HistoryRow]:
        if not outcome.history:
            return []
        stage, last = outcome.stages[0], outcome.history[-1]
        self._end_stage(outcome)
        rows = [row for row in self._history.rows if row.progress.stage == stage.number]
        if not rows or rows[-1].round != stage.first_round + last.round:
            return [HistoryRow(each, math.nan) for each in outcome.history]
        sent_before = rows[0].progress.messages
        for row in rows:
            each = row.progress
            row.progress = replace(each, round=each.round - stage.first_round, messages=each.messages - sent_before)
        return rows


def _counted_from(first_round: int, event: dict[str, Any]) -> dict[str, Any]:
    return event | {key: max(event[key] - first_round, 0) for key in ("round", "checkpoint") if key in event}
