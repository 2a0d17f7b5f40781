"""What a run's news says of this moment: who is up, whom the run waits for, and which faults are in force."""

from collections import deque
from typing import NamedTuple

from msgspec.structs import replace

from ...base.errors import listing
from ...coordinator.plan import Plan
from ...coordinator.record.news import Lineup, News, Progress, Sampled, StageEnd, StageRecord, Waiting
from ...experiments.results.events import event_of
from ...experiments.results.journal import Journal
from ...experiments.results.record import GOOD_ENDS
from ...transport.messages import COORDINATOR, Event
from ..reports.words import demand_in_words, tone
from .curves import Curves

STATES = ("down", "silent", "paused", "lost", "awaited", "left", "up")
"""Of an agent, from the one that most needs seeing."""
_CAUSES = {("fault", "crash"): "down", ("fault", "pause"): "paused", ("left", ""): "down", ("silent", ""): "silent"}
_MOST_MILESTONES = 100
_RETURNS = ("returned", "restarted", "restored", "joined")


class Milestone(NamedTuple):
    """The end or the beginning of a stage."""

    round: int
    time: float
    tone: str
    text: str


class Situation:
    """Times are on the journal's clock. `finished` is the stage that has ended, as long as no other has begun."""

    def __init__(self, plan: Plan, journal: Journal) -> None:
        self.plan, self.journal = plan, journal
        self.lineup = Lineup(set(plan.steps[0].leave), set(), {})
        self._lineup_of_stage = self.lineup
        self.waiting = Waiting(plan.names, starting=True)
        self.deadline: float | None = None
        self.coordinator, self._stopped_at = "up", 0.0
        self.finished: StageRecord | None = None
        self.in_force: dict[int, str] = {}
        """The types of the faults that have begun and not healed, by their places in the experiment."""
        self.milestones: deque[Milestone] = deque(maxlen=_MOST_MILESTONES)
        self.unanswered: dict[int, str] = {}
        """The statuses of the newest stages that ended without an answer."""
        self._ended: tuple[StageRecord, Lineup] | None = None
        self.curves = Curves()
        self._causes: dict[str, str] = {}
        self.curves.catch_up(journal.timed_rows)
        self.progress: Progress | None = journal.timed_rows[-1].progress if journal.timed_rows else None
        self.reported_at = journal.timed_rows[-1].time if journal.timed_rows else 0.0
        self._read_faults()

    def tell(self, news: News) -> None:
        match news:
            case Sampled():
                self.curves.catch_up(self.journal.timed_rows)
            case Progress():
                self._note_beginning(news)
                self.progress, self.reported_at, self.finished = news, self.journal.now, None
            case StageEnd(outcome, overtaken):
                self._note_end(outcome.stages[0])
                self.finished = None if overtaken else outcome.stages[0]
                self._read_faults()
            case Lineup():
                self.lineup = news
            case Waiting():
                self.waiting, self.deadline = news, self.journal.now + news.seconds
            case Event():
                self._note_fault(news)
                self._note_process(news)

    def _note_end(self, stage: StageRecord) -> None:
        self._ended = stage, self._lineup_of_stage
        text = f"stage {stage.number:,} ended: {stage.status}"
        self.milestones.append(Milestone(stage.first_round + stage.rounds, self.journal.now, tone(stage.status), text))
        if stage.status not in (*GOOD_ENDS, "interrupted"):
            self.unanswered = dict([*self.unanswered.items(), (stage.number, stage.status)][-_MOST_MILESTONES:])

    def _note_beginning(self, progress: Progress) -> None:
        if self._ended and progress.stage > self._ended[0].number:
            text = f"stage {progress.stage:,} began: {self._change_since(*self._ended)}"
            self.milestones.append(Milestone(progress.round, self.journal.now, "", text))
            self._ended = None
        self._lineup_of_stage = self.lineup

    def _change_since(self, stage: StageRecord, before: Lineup) -> str:
        now, steps = self.lineup, self.plan.steps
        moves = {
            "lost": now.lost - before.lost,
            "left": now.left - before.left,
            "joined": (before.left | before.lost) - now.left - now.lost,
        }
        said = [f"{listing(sorted(names), 3)} {what}" for what, names in moves.items() if names]
        # A stage that a loss or a return has cut short is begun again for the same change.
        is_new = stage.status != "interrupted" or not said
        total = steps[stage.step + 1].total if is_new and stage.step + 1 < len(steps) else None
        return "; ".join([demand_in_words(total[0], ""), *said] if total else said) or "new data"

    def troubled(self) -> dict[str, str]:
        """The state of each agent that is not up."""
        states = {name: cause for name, cause in self._causes.items() if cause == "paused"}
        states |= {name: self._causes.get(name, "awaited") for name in self.waiting.agents}
        return states | dict.fromkeys(self.lineup.lost, "lost") | dict.fromkeys(self.lineup.left, "left")

    def _read_faults(self) -> None:
        self.in_force.clear()
        for entry in self.journal.events:
            self._note_fault(event_of(entry))

    def _note_fault(self, event: Event) -> None:
        faults = self.plan.conditions.faults
        if event.fault is None or event.fault not in range(len(faults)) or faults[event.fault].on_processes:
            return
        if event.kind == "fault":
            self.in_force[event.fault] = faults[event.fault].label
        elif event.kind == "healed":
            self.in_force.pop(event.fault, None)

    def _note_process(self, event: Event) -> None:
        cause = _CAUSES.get((event.kind, event.detail))
        back = event.kind in _RETURNS or (event.kind, event.detail) == ("healed", "pause")
        if event.agents == [COORDINATOR]:
            self._note_coordinator(cause or ("up" if back else self.coordinator))
            return
        if back and (named := set(event.agents)):
            self.waiting = replace(self.waiting, agents=[name for name in self.waiting.agents if name not in named])
        for name in event.agents:
            if back:
                self._causes.pop(name, None)
            elif cause:
                # The connection of a paused process is closed in the end, and that process is still not dead.
                self._causes.setdefault(name, cause)

    def _note_coordinator(self, state: str) -> None:
        """Its patience does not run out while it stands still itself."""
        if self.coordinator == "up":
            self._stopped_at = self.journal.events[-1]["time"]
        elif state == "up" and self.deadline is not None:
            self.deadline += self.journal.now - self._stopped_at
        self.coordinator = state
