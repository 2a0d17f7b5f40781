"""A group's ends of its links: sending, asking for what is late, answering such requests, and noticing silence."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ...base.clock import Stopwatch
from ...transport.messages import LinkMessage, NotYet, Parcel, Want
from ...transport.node import Clock, Timer
from ...transport.reliable import SendLog, Sent, patience_before_asking, request_copies
from ...transport.settings import Conditions
from .base import AnyRounds
from .lockstep import LockstepRounds

# Unless a fault loses parcels, one is lost only with its connection, so asking can wait.
_CALM_TIMEOUT, _FAULTY_TIMEOUT = 0.2, 0.01
# It takes many missed deadlines in a row to tell silence from bad luck.
_MISSES_OF_SILENCE = 50


class Post(Protocol):
    def __call__(self, message: LinkMessage, first: bool = False, /) -> float:
        """Send a message to another group, and give the seconds for which it will be held back."""


class Links:
    """`wake` is called when a round's deadline has passed, and `give_up` with the ends of a link long silent."""

    def __init__(
        self,
        rounds: AnyRounds,
        conditions: Conditions,
        clock: Clock,
        post: Post,
        wake: Callable[[], None],
        give_up: Callable[[str, str], None],
    ) -> None:
        self.log = SendLog(rounds.round)
        self.expired_round = -1
        self.worried = False
        """Whether some neighbour has been missed, and not heard from since."""
        self._rounds = rounds
        self._settings = conditions.links
        self._faulty = conditions.loses_frames
        self._drops, self._cuts = conditions.drops_frames, conditions.cuts_connections
        timeout = _FAULTY_TIMEOUT if self._faulty else _CALM_TIMEOUT + conditions.longest_delay
        self._timeout = min(timeout, self._settings.beat_seconds)
        self._clock = clock
        self._time = clock.time
        self._stopwatch = Stopwatch(clock.time(), self._settings.round_timeout_ms / 1000 + self._settings.beat_seconds)
        self._post = post
        self._wake = wake
        self._give_up = give_up
        self._timer: Timer | None = None
        self._watched_round = -1
        self._attempts = 0
        self._silent: dict[str, tuple[float, int]] = {}
        self._missed_since: dict[str, tuple[float, int]] = {}

    def send(self, parcels: list[Parcel]) -> None:
        post, now, sent, size = self._post, self._time(), {}, 0
        for parcel in parcels:
            sent[parcel.receiver] = Sent(parcel, now + post(parcel, True))
            size += parcel.rows.nbytes
        if sent and self._rounds.waits_for_all:
            self.log.add(parcel.round, sent, size)

    def heard_from(self, sender: str) -> None:
        self._silent.pop(sender, None)
        self._missed_since.pop(sender, None)
        self.worried = bool(self._silent or self._missed_since)

    def excuse(self) -> None:
        """A neighbour has said that it is not ready yet."""

    @property
    def cut_off(self) -> bool:
        return any(misses >= _MISSES_OF_SILENCE for _, misses in self._missed_since.values())

    def answer(self, want: Want) -> None:
        rounds, now = self._rounds, self._time()
        if want.round >= rounds.round + rounds.under_way:
            self._post(NotYet(rounds.name, want.sender, want.round))
            return
        if want.round < self.log.first and (parcel := rounds.remake(want.sender, want.round)):
            rounds.traffic.resent += 1
            self._post(parcel)
        for sent in self.log.overdue(want.sender, want.round, now, self._timeout):
            rounds.traffic.resent += 1
            sent.at, sent.resent = now + self._post(sent.parcel), True

    def ask(self, senders: list[str]) -> None:
        for sender in senders:
            _, unanswered = self._silent.get(sender, (0.0, 0))
            for _ in range(request_copies(unanswered, self._drops, self._cuts) if self._faulty else 1):
                self._post(Want(self._rounds.name, sender, self._rounds.round))

    def wait(self) -> None:
        """Note that the round lacks parcels. A timer that is already set serves, so a calm round sets none."""
        rounds = self._rounds
        if rounds.round == self._watched_round:
            return
        if not rounds.waits_for_all:
            self._set_timer(self._settings.round_timeout_ms / 1000, self._on_deadline)
        elif self._timer is None or self._attempts:
            self._attempts = 0
            self._set_timer(self._timeout, self._on_timeout)

    def stop(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _set_timer(self, seconds: float, callback: Callable[[], None]) -> None:
        self.stop()
        self._watched_round = self._rounds.round
        self._timer = self._clock.call_later(seconds, callback)

    def _on_timeout(self) -> None:
        self._timer = None
        rounds = self._rounds
        if not (rounds.under_way and rounds.waits_for_all):
            return
        if rounds.round != self._watched_round:
            self.wait()
            return
        late = list(rounds.missing)
        self.ask(late)
        self._attempts += 1
        seconds = min(patience_before_asking(self._timeout, self._attempts), self._settings.beat_seconds)
        self._set_timer(seconds, self._on_timeout)
        for sender in late:
            waited, unanswered = self._silent.get(sender, (0.0, 0))
            self._silent[sender], self.worried = (waited + seconds, unanswered + 1), True
            if waited > self._settings.patience_seconds:
                self._give_up(sender, rounds.name)

    def _on_deadline(self) -> None:
        self._timer = None
        rounds, now = self._rounds, self._stopwatch.read(self._time())
        if not rounds.under_way or rounds.round != self._watched_round:
            return
        for sender in rounds.missing:
            since, misses = self._missed_since.get(sender, (now, 0))
            self._missed_since[sender], self.worried = (since, misses + 1), True
            if now - since > self._settings.patience_seconds and misses >= _MISSES_OF_SILENCE:
                self._give_up(sender, rounds.name)
        self.expired_round = rounds.round
        self._wake()


class LockstepLinks(Links):
    """Deadlines and silence go by the links between agents, many of which share a parcel."""

    _rounds: LockstepRounds

    def __init__(self, rounds: Any, *others: Any) -> None:
        super().__init__(rounds, *others)
        self._deadline = self._ends_at = 0.0
        self._misses = np.zeros(len(rounds.heard_at), np.int64)
        self._first_miss = np.full(len(rounds.heard_at), -np.inf)
        self._blamed_since = np.zeros(len(rounds.heard_at))

    def excuse(self) -> None:
        """The whole run waits for that neighbour, so any link's patience may begin anew."""
        self._blamed_since[:] = self._stopwatch.read(self._time())

    @property
    def cut_off(self) -> bool:
        return bool(((self._misses >= _MISSES_OF_SILENCE) & (self._rounds.heard_at < self._first_miss)).any())

    def wait(self) -> None:
        rounds, now = self._rounds, self._time()
        if rounds.waits_for_all:
            super().wait()
            return
        anew = rounds.round != self._watched_round
        self._deadline = now + self._settings.round_timeout_ms / 1000 if anew else self._deadline
        ends_at = min(self._deadline, rounds.complete_at())
        if anew or ends_at < self._ends_at:
            self._ends_at = ends_at
            self._set_timer(max(ends_at - now, 0.0), self._on_deadline)

    def _on_deadline(self) -> None:
        self._timer = None
        rounds, now = self._rounds, max(self._time(), self._ends_at)
        if not rounds.under_way or rounds.round != self._watched_round:
            return
        rounds.collect(now)
        late = rounds.late
        anew = late[rounds.heard_at[late] >= self._first_miss[late]]
        # Just after now, so that what has come by now does not count as come since.
        self._misses[anew], self._first_miss[anew] = 0, np.nextafter(now, np.inf)
        self._blamed_since[anew] = awake = self._stopwatch.read(self._time())
        self._misses[late] += 1
        for link in late[self._misses[late] >= _MISSES_OF_SILENCE].tolist():
            if awake - self._blamed_since[link] > self._settings.patience_seconds:
                self._give_up(*rounds.ends_of(link))
        self.expired_round = rounds.round
        self._wake()
