"""What a group tells the coordinator for the record alone: its state between reports, and how long it has waited.

None of it is needed for the run, and none of it changes the run.
"""

import math
from collections import deque
from collections.abc import Callable

from ...transport.calendar import sample_after
from ...transport.messages import Message, Report, Samples, Stood, Welcome

_MOST_KEPT_BYTES = 32 * 2**20
_LONG_WAIT_SECONDS = 0.1


class Sampler:
    """It keeps samples and reports until they are judged, since a coordinator that restarts has lost them."""

    def __init__(self, group: str, welcome: Welcome, time: Callable[[], float], send: Callable[[Message], None]):
        self.waiting_since: float | None = None
        self._group, self._time, self._send = group, time, send
        self._every, self._first_round = welcome.record_every, welcome.first_round
        self._newest = welcome.grant.judged
        self._kept: deque[Report] = deque()
        self._bytes = 0
        self.send_all()

    def next_round(self, round: int) -> float:
        """The first after this one that needs a sample."""
        return sample_after(round, self._every, self._first_round) if self._every else math.inf

    def is_new(self, round: int) -> bool:
        return round > self._newest

    def is_due(self, round: int) -> bool:
        return self.is_new(round) and self.next_round(self._newest) <= round

    def keep(self, report: Report) -> None:
        """Note a report's time, and keep it until it is judged. Sending it is left to the caller."""
        report.at = self._time()
        if self.is_new(report.round):
            self._newest = report.round
            self._kept.append(report)
            self._bytes += report.nbytes
            while self._bytes > _MOST_KEPT_BYTES:
                self._bytes -= self._kept.popleft().nbytes

    def add(self, sample: Report) -> None:
        self.keep(sample)
        self._send(Samples(self._group, [sample]))

    def forget_through(self, round: int) -> None:
        while self._kept and self._kept[0].round <= round:
            self._bytes -= self._kept.popleft().nbytes

    def send_all(self) -> None:
        self._send(Samples(self._group, list(self._kept), self._time()))

    def begin_waiting(self) -> None:
        if self.waiting_since is None:
            self.waiting_since = self._time()

    def tell_waiting(self) -> None:
        since = self.waiting_since
        if since is not None and (now := self._time()) > since + _LONG_WAIT_SECONDS:
            self._send(Stood(self._group, since, now))

    def end_waiting(self) -> None:
        self.tell_waiting()
        self.waiting_since = None
