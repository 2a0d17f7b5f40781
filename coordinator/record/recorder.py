"""The rows of a stage's record, from the groups' reports and samples. Nothing here bears on the verdict.

On reliable links a row has every group's state at its round. On lossy links a group that never stood at that round,
because it was down or jumped ahead, counts with the last state that it had before. So does one that came to that
round only after a pause or a restart.
"""

from collections import deque
from collections.abc import Callable, Iterable
from statistics import median_low
from typing import NamedTuple

from ...transport.calendar import Calendar, sample_after
from ...transport.messages import Report, Samples
from ..plan import StagePlan
from .news import Progress, Taken

_MOST_WAITING_BYTES = 64 * 2**20
# Two machines' clocks run at rates that differ by less than this.
_DRIFT = 1e-4


class _Row(NamedTuple):
    """`progress` is None where the judged report will give it."""

    round: int
    previous: int
    time: float
    progress: Progress | None


class _Source:
    """One group's samples, in order of rounds, and how its host's clock differs from the coordinator's."""

    def __init__(self) -> None:
        self.samples: deque[tuple[Report, float]] = deque()
        self.in_touch = False
        self._offset = self._read_at = 0.0
        self._shown: tuple[Report, float] | None = None
        self._back_at = 0.0

    def state_at(self, time: float, step: float, longest: float) -> Report:
        """For a row of lossy links that came `step` seconds after the last. Its rounds' deadlines allow `longest`."""
        sample, shown = self.samples[0], self._shown
        if shown and not self._back_at:
            self._back_at = sample[1] if sample[1] - shown[1] > 4 * longest else 0.0
        if shown is None or self._back_at <= time + step / 2:
            shown, self._back_at = sample, 0.0
        self._shown = shown
        return shown[0]

    def set_clock(self, theirs: float, now: float) -> None:
        self.in_touch, self._offset, self._read_at = True, now - theirs, now

    def time_of(self, theirs: float, now: float) -> float:
        """The message that came fastest gives the best idea of the offset."""
        self._offset, self._read_at = min(self._offset + _DRIFT * (now - self._read_at), now - theirs), now
        return theirs + self._offset


class Recorder:
    """`judged` is the round of the last report that was judged. `measure` makes a row of one report of each group."""

    def __init__(
        self,
        plan: StagePlan,
        calendar: Calendar,
        judged: int,
        time: Callable[[], float],
        measure: Callable[[list[Report]], Progress],
    ) -> None:
        self._plan, self._calendar, self._time, self._measure = plan, calendar, time, measure
        self._lossy = plan.conditions.links.lossy
        self._sources = {name: _Source() for name in plan.members}
        self._rows: deque[_Row] = deque()
        self._previous, self._due = -1, 0
        self._waiting_bytes = 0
        self._row_time = 0.0
        self._behind = set(self._sources)
        """The groups that have not yet come to the round that is due."""
        if judged >= 0:
            self._due = self._due_after(judged)
            self._previous = self._due - plan.record_every if plan.record_every else judged

    def add_samples(self, samples: Samples) -> None:
        if samples.now is not None:
            self._sources[samples.group].set_clock(samples.now, self._time())
        for report in samples.reports:
            self.add(report)

    def add(self, report: Report) -> None:
        source = self._sources[report.group]
        queue = source.samples
        if not source.in_touch or (queue and report.round <= queue[-1][0].round):
            return
        self._waiting_bytes += report.nbytes if queue else 0
        queue.append((report, source.time_of(report.at, self._time())))
        self._drop_outdated(queue)
        if report.round >= self._due:
            self._behind.discard(report.group)
        # A group that stays away must not fill the memory with the others' samples.
        while (not self._behind or self._waiting_bytes > _MOST_WAITING_BYTES) and self._previous < self._due:
            self._take_row()

    def lose_touch(self, groups: Iterable[str]) -> None:
        """Until a group has sent all its samples again, a later one must not pass for the next."""
        for name in groups:
            if name in self._sources:
                self._sources[name].in_touch = False

    def age_of(self, group: str, time: float) -> float | None:
        """How long ago it was this time by the group's clock."""
        source, now = self._sources.get(group), self._time()
        return now - source.time_of(time, now) if source and source.in_touch else None

    def rows_through(self, judged: Progress) -> list[Taken]:
        """Later ones are held back, since the stage may end here."""
        rows, now = [], self._time()
        while self._rows and self._rows[0].round <= judged.round:
            row = self._rows.popleft()
            if row.progress or row.round == judged.round:
                rows.append(Taken(row.progress or judged, now - row.time, row.round - row.previous))
        return rows

    def _due_after(self, round: int) -> int:
        if every := self._plan.record_every:
            return min(sample_after(round, every, self._plan.first_round), self._calendar.max_rounds)
        return self._calendar.report_after(round)

    def _drop_outdated(self, queue: deque[tuple[Report, float]]) -> None:
        while len(queue) > 1 and queue[1][0].round <= self._due:
            queue.popleft()
            self._waiting_bytes -= queue[0][0].nbytes

    def _take_row(self) -> None:
        round, queues = self._due, [source.samples for source in self._sources.values()]
        if all(queue and queue[0][0].round <= round for queue in queues):
            self._add_row(round, [queue[0] for queue in queues])
        self._previous, self._due = round, self._due_after(round)
        for queue in queues:
            self._drop_outdated(queue)
        sources = self._sources.items()
        self._behind = {name for name, each in sources if not each.samples or each.samples[-1][0].round < self._due}

    def _add_row(self, round: int, samples: list[tuple[Report, float]]) -> None:
        fresh = [time for report, time in samples if report.round > (self._previous if self._lossy else round - 1)]
        if len(fresh) < (1 if self._lossy else len(samples)):
            return
        progress, reports, time = None, [report for report, _ in samples], max(fresh)
        if self._lossy:
            # An agent that was paused comes to its next round long after the run has.
            time = median_low(fresh)
            longest = (round - self._previous) * self._plan.conditions.links.round_timeout_ms / 1e3
            reports = [each.state_at(time, time - self._row_time, longest) for each in self._sources.values()]
            self._row_time = time
        if self._lossy or self._calendar.report_after(round - 1) != round:
            progress = self._measure(reports)
            progress.round = round
        self._rows.append(_Row(round, self._previous, time, progress))
