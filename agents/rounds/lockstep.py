"""Rounds on lossy links for agents that step together. The faults of their links are drawn in memory."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Flags
from ...base.stacks import Indices
from ...transport.faults.link_faults import FaultTimes
from ...transport.faults.link_masks import LinkMasks
from ...transport.messages import InLinks, Parcel, Route, Traffic, indices_in
from ...transport.settings import Conditions
from ..stacks.wiring import Hearing, Wiring
from .ledger import Ledger
from .lossy import OLDEST_COPY_ROUNDS, DeadlineRounds
from .reception import Reception, hushed, is_silence
from .reliable import read_rows
from .team import Team

_MOST_DELAYED_MESSAGES = 1_000_000


class _RoundLinks:
    """The links of one round of the schedule, in the order of their rows in the parcels."""

    def __init__(self, route: Route) -> None:
        self.out, self.due = _rows_in(route.links_out), _rows_in(route.links_in)
        self.senders = _rows_in(b"".join(rows for _, rows in route.sends))
        self.sends = _spans([(receiver, len(indices_in(rows))) for receiver, rows in route.sends])
        self.dues = {sender: self.due[span] for sender, span in _spans(route.dues)}


class _Delayed(NamedTuple):
    soonest: float
    round: int
    arrivals: Array
    links: Indices
    rows: Array


class LockstepRounds(DeadlineRounds):
    """A round ends when the messages of all the group's links in have come, or at its deadline."""

    def __init__(
        self,
        name: str,
        team: Team,
        cycle: Sequence[Wiring],
        traffic: Traffic,
        reception: Reception | None,
        links: InLinks,
        conditions: Conditions,
        times: FaultTimes,
        now: Callable[[], float],
    ) -> None:
        super().__init__(name, team, cycle, traffic, reception)
        self._now, self._running_totals = now, conditions.links.running_totals
        self._names = links.names
        self._senders, self._receivers = _rows_in(links.senders), _rows_in(links.receivers)
        own_names = [local.name for local in team.problems]
        self._masks = LinkMasks(conditions, times, links.names, own_names, (self._senders, self._receivers))
        self._links = [_RoundLinks(wiring.route) for wiring in cycle]
        self._latest = np.full(len(self._receivers), -1)
        self._unread, self._unused, self._quiet = np.zeros((3, len(self._receivers)), bool)
        self._delayed: list[_Delayed] = []
        self._early: dict[str, Parcel] = {}
        self._newest = -1
        self._own = np.zeros((0, 0))
        self.heard_at = np.full(len(self._receivers), -np.inf)

    @cached_property
    def _shared(self) -> int:
        """How many numbers of a payload travel as running totals."""
        return self.team.layout.shared_size if self._running_totals else 0

    @cached_property
    def _totals(self) -> int:
        return 2 * (self._shared + 1) * self._running_totals

    @cached_property
    def _heard(self) -> Array:
        """The last row that came over each link."""
        return np.zeros((len(self._receivers), self._totals + self._own.shape[1] - self._shared))

    def _blank_ledger(self) -> Ledger:
        links_out = 1 + max(each.out.max(initial=-1) for each in self._links)
        return Ledger.blank(len(self.team.problems), self._shared, links_out, len(self._receivers))

    def _begin_lossy(self) -> list[Parcel]:
        links, degrees = self._links[self.round % len(self._links)], self.wiring.degree_column[:, 0]
        own = self._own = np.asarray(self.team.send(self.wiring))
        rows, silent = own.take(links.senders, 0), self.team.silence() if self.reception else None
        if self._running_totals:
            high, low = self.ledger.give(own[:, : self._shared], degrees, links.out, links.senders, silent)
            rows = np.concatenate((high, low, rows[:, self._shared :]), 1)
        messages = len(rows)
        if silent is not None:
            rows, messages = hushed(rows, silent[links.senders]), messages - int(silent[links.senders].sum())
        self.traffic.sent += messages
        self.traffic.bytes += messages * rows.itemsize * rows.shape[1]
        while self._early:
            self._take_lossy(self._early.popitem()[1])
        self.collect(self._now())
        return [Parcel(self.name, receiver, self.round, rows[span].ravel().data) for receiver, span in links.sends]

    def take(self, parcel: Parcel) -> bool:
        # With delayed messages on their way, the round may now end before its deadline.
        return super().take(parcel) or bool(self._delayed)

    def _take_lossy(self, parcel: Parcel) -> None:
        links = self._links[parcel.round % len(self._links)].dues.get(parcel.sender)
        if links is None:
            return
        if not len(self._own):
            # How long a row should be is known only once the method has sent one.
            self._early[parcel.sender] = parcel
            return
        now, width = self._now(), self._heard.shape[1]
        rows = read_rows(parcel.sender, parcel.rows, len(links) * width).reshape(len(links), width)
        lost, delays = self._masks.strike(links, parcel.round, now)
        if delays is not None and sum(len(each.links) for each in self._delayed) > _MOST_DELAYED_MESSAGES:
            lost |= delays > 0
        if np.count_nonzero(lost):
            self.traffic.dropped += int(np.count_nonzero(lost & ~is_silence(rows) if self.reception else lost))
            links, rows, delays = links[~lost], rows[~lost], None if delays is None else delays[~lost]
        if delays is None:
            self._deliver(parcel.round, links, rows, now)
        else:
            self._hold(parcel.round, now + delays, links, rows)
        self.collect(now)

    def _hold(self, round: int, arrivals: Array, links: Indices, rows: Array) -> None:
        if len(links):
            self._delayed.append(_Delayed(float(arrivals.min()), round, arrivals, links, rows))

    def _deliver(self, round: int, links: Indices, rows: Array, now: float) -> None:
        self.heard_at[links] = now
        if round <= self._newest:
            newer = self._latest[links] < round
            links, rows = links[newer], rows[newer]
        self._latest[links], self._newest = round, max(self._newest, round) if len(links) else self._newest
        if self.reception:
            quiet = self._quiet[links] = is_silence(rows)
            links, rows = links[~quiet], rows[~quiet]
        self._heard[links], self._unread[links] = rows, True

    def collect(self, now: float) -> None:
        """Take in the delayed messages whose time has come."""
        ripe = [each for each in self._delayed if each.soonest <= now]
        self._delayed = [each for each in self._delayed if each.soonest > now]
        for _, round, arrivals, links, rows in ripe:
            come = arrivals <= now
            self._deliver(round, links[come], rows[come], now)
            self._hold(round, arrivals[~come], links[~come], rows[~come])
        due = self._links[self.round % len(self._links)].due
        self.late: Indices = due[self._latest[due] < self.round]
        if self.under_way and not self.waits_for_all:
            self.missing = {self.name: len(self.late)} if len(self.late) else {}

    def complete_at(self) -> float:
        """When the last of this round's late messages will come, if all are on their way."""
        arrivals = [each.arrivals for each in self._delayed if each.round == self.round]
        return max(float(each.max()) for each in arrivals) if 0 < len(self.late) <= sum(map(len, arrivals)) else np.inf

    def ends_of(self, link: int) -> tuple[str, str]:
        return self._names[self._senders[link]], self.team.problems[self._receivers[link]].name

    def _finish_lossy(self) -> int:
        own, unread = self._own, np.flatnonzero(self._unread)
        self._unread[unread] = False
        links, awake = self._count(unread) if self._running_totals else (unread, None)
        table = np.zeros((len(own) + len(links), own.shape[1]))
        table[: len(own)], table[len(own) :, self._shared :] = own, self._heard.take(links, 0)[:, self._totals :]
        counts = np.bincount(self._receivers[links], minlength=len(own))
        names = None
        if self.reception:
            names = [""] * len(own) + [self._names[sender] for sender in self._senders[links].tolist()]
        self.team.receive(table, Hearing(counts, np.arange(len(own), len(table)), names), awake)
        return self._newest

    def _count(self, unread: Indices) -> tuple[Indices, Flags | None]:
        """Add all new shares to the agents' own. Gives the links whose copies count, and who takes part if not all."""
        ledger, shared = self.ledger, self._shared
        totals = self._heard.take(unread, 0)[:, : self._totals].reshape(-1, 2, shared + 1).transpose(1, 0, 2)
        ledger.credit(unread, self._receivers[unread], totals, ledger.gains(unread, totals))
        ledger.close_round(self.round, len(self._links))
        self._own[:, :shared] = ledger.kept
        due = self._links[self.round % len(self._links)].due
        self._unused[unread] = True
        usable = self._unused.copy()
        usable[due[(self._latest[due] >= max(self.round - OLDEST_COPY_ROUNDS, 0)) & ~self._quiet[due]]] = True
        links = np.flatnonzero(usable)
        self._unused[links] &= ledger.asleep[self._receivers[links]]
        return links, ~ledger.asleep if np.count_nonzero(ledger.asleep) else None


def _rows_in(content: bytes) -> Indices:
    """In the machine's own width, which numpy would otherwise convert to at every use."""
    return indices_in(content).astype(np.intp)


def _spans(counts: list[tuple[str, int]]) -> list[tuple[str, slice]]:
    end = 0
    return [(name, slice(end, end := end + count)) for name, count in counts]
