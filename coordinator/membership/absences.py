"""Whom a stage still waits for, who has been away for too long, and who has come back."""

from collections.abc import Collection, Iterable

from ...base.errors import listing
from ...transport.messages import COORDINATOR
from ...verdict.criteria.stopping import Verdict
from ..plan import Plan
from ..stages.course import Course
from ..stages.memory import Memory
from .hosts import HostTable

# An agent whose every round outlasts the patience would otherwise come and go for ever.
_MOST_LOSSES_IN_A_ROW = 5


class Absences:
    """Until the hosts have `gathered` they are given the time to start, and from then on the links' patience."""

    def __init__(self, plan: Plan, memory: Memory, course: Course, members: HostTable) -> None:
        self._plan, self._memory, self._course, self._members = plan, memory, course, members
        self._links = plan.conditions.links
        # A coordinator that restarts must not wait for a lost agent as for one that is starting.
        self.gathered = self._links.continues and memory.launch == plan.launch
        self.call_roll()

    def call_roll(self) -> None:
        """A launcher starts all its hosts, so its first stage also awaits those that join later."""
        everyone = self._plan.launch and self._plan.launch != self._memory.launch
        groups = self._course.scheduler.groups if everyone else self._course.needed_groups()
        self.awaited = {name for name in groups if not self._members.is_ready(name, self._memory.stage.serial)}
        self._waited_seconds = 0.0

    def stop_starting(self) -> None:
        self.gathered, self._memory.launch = True, self._plan.launch

    def count_beat(self) -> None:
        self._members.count_beat(self._links.beat_seconds)
        self._waited_seconds += self._links.beat_seconds
        self.gathered |= self._memory.stage.over and not self.away()

    @property
    def patience(self) -> float:
        return self._links.patience_seconds if self.gathered else self._plan.startup_seconds

    @property
    def goes_on(self) -> bool:
        return self._links.continues

    def away(self) -> list[str]:
        return [name for name in self._members.away() if name not in self._memory.left]

    def seconds_left(self, agents: Iterable[str]) -> float:
        """Until the first of these has been away for too long."""
        hosts = [self._members.hosts.get(self._members.host_of.get(name, "")) for name in agents]
        known = [host.silent_seconds for host in hosts if host and self.gathered]
        return max(self.patience - max(known, default=self._waited_seconds), 0.0)

    def given_up(self, agents: list[str], seconds: float) -> Verdict:
        begun = self._memory.judged.round >= 0 or self._memory.stage.serial
        when = f"after round {self._memory.round:,}" if begun else "before round 0"
        cure = 'Start what is missing, raise links.patience_seconds, or set links.on_loss = "continue"'
        if agents == [COORDINATOR]:
            cure = "Give its crash a restart_after"
        return Verdict("failed", f"no word from {listing(agents)} for {seconds:g} seconds, {when}. {cure}")

    def missing(self) -> list[str]:
        """Those who are needed, and have been away for too long."""
        limit, members, absent = self.patience + self._links.beat_seconds, self._members, self._memory.absent
        overdue = self._waited_seconds > limit
        if not self.gathered:
            return [name for name in members.away() if name not in absent or self._plan.launch] if overdue else []
        return [name for name in members.away(limit, strangers=overdue) if name not in absent]

    def explains_silence(self) -> bool:
        """One agent's absence can make others fall silent too, and that is no broken link."""
        return not self._members.have_been_steady(self._course.needed_groups(), self._links.patience_seconds)

    def can_spare(self, host: str) -> bool:
        """Whether the run would go on without this host's agents. A launcher's hosts are one owner's, and end alike."""
        gone = self._memory.absent.union(self._members.agents_of(host))
        return self._links.continues and not self._plan.launch and not gone.issuperset(self._course.scheduler.names)

    def back_with(self, host: str) -> list[str]:
        """The lost agents of a host that has spoken again, if a stage has a use for them."""
        memory = self._memory
        if not self._members.hosts[host].connected:
            return []
        back = [name for name in self._members.agents_of(host) if name in memory.lost]
        if memory.left.issuperset(back):
            memory.lost.difference_update(back)
            return []
        return back if memory.losses.get(back[0], 0) < _MOST_LOSSES_IN_A_ROW else []

    def recast(self, lost: Collection[str], joined: Iterable[str]) -> None:
        memory = self._memory
        memory.lost = memory.lost.union(lost).difference(joined)
        memory.losses |= {name: memory.losses.get(name, 0) + 1 for name in lost}
        if lost:
            self.stop_starting()
        self.call_roll()
