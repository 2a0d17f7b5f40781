"""The news of who comes and goes, and of whom the coordinator is waiting for. It decides nothing."""

from collections.abc import Callable

from ...transport.messages import Event
from ..record.news import Lineup, News, Waiting
from ..stages.memory import Memory
from .absences import Absences
from .hosts import HostTable

# A host speaks every second, also while one of its agents is in a local solve.
_SILENCE_SECONDS = 3.0


def noticeable_silence(patience: float) -> float:
    """A silence is told at the first beat after so many seconds."""
    return min(_SILENCE_SECONDS, patience / 2)


class Announcer:
    def __init__(self, memory: Memory, members: HostTable, absences: Absences, tell: Callable[[News], None]):
        self._memory, self._members, self._absences, self._tell = memory, members, absences, tell
        self._furthest = (memory.stage.serial, 0)
        self._waiting_for: list[str] = []
        self._lineup: Lineup | None = None

    def reach(self, round: int) -> None:
        """Some group has reported from this round of the stage. Agents run ahead of the verdict."""
        self._furthest = max(self._furthest, (self._memory.stage.serial, round))

    def leave(self, host: str) -> None:
        self._miss("left", host)
        self.tell_waiting()

    def join(self, host: str, restarted: bool) -> None:
        if restarted or host in self._memory.unheard:
            self._memory.unheard.discard(host)
            self._note("restarted" if restarted else "returned", host)
            self.tell_waiting()

    def pass_on(self, event: Event) -> None:
        """An agent that wakes from a pause knows only the round at which it stood."""
        if (event.kind, event.detail) == ("healed", "pause"):
            event.round = max(event.round, self._reached())
        self._tell(event)

    def beat(self) -> None:
        limit = noticeable_silence(self._absences.patience)
        for name, host in self._members.hosts.items() if self._absences.gathered else ():
            if host.silent_seconds > limit and name not in self._memory.unheard:
                self._miss("silent", name)
        self.tell_waiting()

    def tell_waiting(self) -> None:
        members, memory, absences = self._members, self._memory, self._absences
        lineup = Lineup(set(memory.left), set(memory.lost), dict(memory.newcomers), memory.stage.method)
        if lineup != self._lineup:
            self._lineup = lineup
            self._tell(lineup)
        silent = [host for host in members.connected() if host in memory.unheard]
        agents = [*absences.away(), *(name for host in silent for name in members.agents_of(host))]
        agents = [name for name in agents if name not in memory.lost]
        if agents != self._waiting_for:
            self._waiting_for = agents
            self._tell(Waiting(agents, absences.seconds_left(agents), absences.goes_on, not absences.gathered))

    def _miss(self, kind: str, host: str) -> None:
        self._memory.unheard.add(host)
        self._note(kind, host)

    def _note(self, kind: str, host: str) -> None:
        self._tell(Event(kind, self._reached(), self._members.agents_of(host)))

    def _reached(self) -> int:
        stage, (serial, furthest) = self._memory.stage, self._furthest
        ahead = stage.round_zero + furthest if serial == stage.serial and not stage.over else 0
        return max(self._memory.round, ahead)
