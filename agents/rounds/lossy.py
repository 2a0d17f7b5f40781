"""Rounds on lossy links: a round ends at its deadline, with whatever has come."""

from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...transport.messages import Parcel, Traffic
from ..agent import AgentFailure, RunningAgent, blown_up
from ..stacks.wiring import Wiring
from ..states import flatten, rebuild
from .ledger import Ledger, has_grown
from .reception import Reception
from .reliable import Rounds, read_rows
from .team import Team

# An agent this many rounds behind a neighbour jumps ahead.
_MOST_LAG = 16
# On a changing graph the last value from a neighbour may be a whole cycle old, and would drag a mean back that far.
OLDEST_COPY_ROUNDS = 3
_Heard = tuple[Array, dict[str, Array]]


class DeadlineRounds(Rounds, ABC):
    """Set-up rounds still wait for every message, so that all agents start with the same options."""

    def __init__(
        self, name: str, team: Team, cycle: Sequence[Wiring], traffic: Traffic, reception: Reception | None
    ) -> None:
        super().__init__(name, team, cycle, traffic, reception)
        self._setup_rounds = team.agreement.rounds_left

    @cached_property
    def ledger(self) -> Ledger:
        """Its width is known only once the method has started."""
        return self._blank_ledger()

    @abstractmethod
    def _blank_ledger(self) -> Ledger: ...

    @abstractmethod
    def _begin_lossy(self) -> list[Parcel]: ...

    @abstractmethod
    def _take_lossy(self, parcel: Parcel) -> None: ...

    @abstractmethod
    def _finish_lossy(self) -> int:
        """Gives the latest round from which a neighbour has been heard."""

    def begin(self) -> list[Parcel]:
        self.waits_for_all = self.round < self._setup_rounds
        if self.waits_for_all:
            return super().begin()
        self.under_way, self.wiring = True, self._cycle[self.round % len(self._cycle)]
        return self._begin_lossy()

    def take(self, parcel: Parcel) -> bool:
        if parcel.round < self._setup_rounds:
            return super().take(parcel)
        self._take_lossy(parcel)
        return not self.missing

    def finish(self) -> None:
        if self.waits_for_all:
            super().finish()
            return
        if self.reception:
            self.reception.chance.round = self.round
        lag = self._finish_lossy() - self.round - 1
        # Whole cycles only: other jumps could leave out the same links every time.
        self.round += 1 + (lag - lag % len(self._cycle) if lag > _MOST_LAG else 0)
        self.under_way = False

    def remake(self, receiver: str, round: int) -> Parcel | None:
        # Maxima only grow towards their final value, so later ones serve for any earlier set-up round.
        senders = self._cycle[round % len(self._cycle)].sends.get(receiver)
        if round >= self._setup_rounds or senders is None:
            return None
        return Parcel(self.name, receiver, round, self.team.agreement.maxima[senders].ravel().data)

    def save(self) -> Any:
        if self.team.agreement.rounds_left:
            return {**super().save(), "ledger": None}
        return {**super().save(), "ledger": flatten(self.ledger.in_mid_round() if self._has_given else self.ledger)}

    def restore(self, round: int, saved: Any) -> None:
        super().restore(round, saved)
        if saved["ledger"] is not None:
            self.ledger = rebuild(saved["ledger"], self.ledger)

    @property
    def _has_given(self) -> bool:
        return self.under_way and not self.waits_for_all


class LossyRounds(DeadlineRounds):
    """One agent at its own pace. Shares go as running totals; copies keep the last value heard for a few rounds.

    An agent that is silent, or that `sleeps` in a round, sends empty parcels, so that nobody waits for it.
    """

    def __init__(
        self,
        name: str,
        team: Team,
        cycle: Sequence[Wiring],
        traffic: Traffic,
        reception: Reception | None,
        sleeps: Callable[[int], bool],
    ) -> None:
        super().__init__(name, team, cycle, traffic, reception)
        self._sleeps, self._asleep = sleeps, False
        self._links_out, self._links_in = (
            {name: link for link, name in enumerate(sorted(set(chain(*names))))}
            for names in ([wiring.sends for wiring in cycle], [wiring.dues for wiring in cycle])
        )
        self._latest: dict[str, int] = {}
        self._waiting: defaultdict[str, deque[Parcel]] = defaultdict(lambda: deque(maxlen=2 * _MOST_LAG))
        self._copies: dict[str, Array] = {}
        self._unused: dict[str, None] = {}

    @property
    def _agent(self) -> RunningAgent:
        return self.team.lone[0]

    def _blank_ledger(self) -> Ledger:
        return Ledger.blank(1, self._agent.layout.shared_size, len(self._links_out), len(self._links_in))

    def _take_lossy(self, parcel: Parcel) -> None:
        if parcel.sender in self._links_in and parcel.round > self._latest.get(parcel.sender, -1):
            self._latest[parcel.sender] = parcel.round
            self._waiting[parcel.sender].append(parcel)
            if parcel.round >= self.round and not self.waits_for_all:
                self.missing.pop(parcel.sender, None)

    def _begin_lossy(self) -> list[Parcel]:
        self.missing = {sender: 1 for sender in self.wiring.dues if self._latest.get(sender, -1) < self.round}
        receivers = list(self.wiring.sends)
        self._asleep = self._sleeps(self.round)
        try:
            payloads = [] if self._asleep else self._send(receivers)
        except Exception as error:
            raise AgentFailure(self._agent.local, error) from error
        if not payloads:
            return [Parcel(self.name, to, self.round, memoryview(b"")) for to in receivers]
        self.traffic.sent += len(payloads)
        self.traffic.bytes += len(payloads) * payloads[0].nbytes
        return [Parcel(self.name, to, self.round, rows.data) for to, rows in zip(receivers, payloads, strict=True)]

    def _send(self, receivers: list[str]) -> list[Array]:
        agent, degree = self._agent, len(receivers)
        shared, own = agent.layout.shared_size, agent.send(degree)
        self._payloads, links = [own], np.array([self._links_out[name] for name in receivers], np.intp)
        silent = np.ones(1, bool) if agent.silent else None
        totals = self.ledger.give(own[None, :shared], degree, links, np.zeros(degree, np.intp), silent)
        return [] if agent.silent else [np.concatenate((totals[:, row], own[shared:]), None) for row in range(degree)]

    def _finish_lossy(self) -> int:
        inbox = None if self._asleep else self._read(self._due_parcels())
        if inbox is not None:
            own, heard = inbox[0], list(inbox[1].values())
            try:
                self._agent.receive(own, heard, list(inbox[1]))
            except Exception as error:
                raise AgentFailure(self._agent.local, error, blown_up([own, *heard])) from error
        return max(self._latest.values(), default=0)

    def _due_parcels(self) -> dict[str, Parcel]:
        """Each sender's newest up to this round. One from a later round waits its turn, unless this round's is lost.

        Taken early, it would leave later rounds with nothing to hear, and agents would fall into bursts.
        """
        found: dict[str, Parcel] = {}
        round = self.round
        for sender, parcels in self._waiting.items():
            while parcels and parcels[0].round <= round:
                if (parcel := parcels.popleft()).rows.nbytes or sender not in found:
                    found[sender] = parcel
            if parcels and sender not in found and sender in self.wiring.dues:
                found[sender] = parcels.popleft()
        return found

    def _read(self, unread: dict[str, Parcel]) -> _Heard | None:
        """The agent's own payload with all new shares added, and its neighbours' copies; None to sit the round out."""
        heard = self._count([parcel for parcel in unread.values() if parcel.rows.nbytes])
        self._copies |= heard
        self._unused |= dict.fromkeys(heard)
        for sender in unread.keys() - self._unused.keys():
            self._copies.pop(sender, None)
        self.ledger.close_round(self.round, len(self._cycle))
        if self.ledger.asleep[0]:
            return None
        own = self._payloads[0]
        own[: self._agent.layout.shared_size] = self.ledger.kept[0]
        senders, self._unused = self._unused, {}
        for sender in self.wiring.dues:
            if sender in self._copies and self._latest[sender] >= self.round - OLDEST_COPY_ROUNDS:
                senders[sender] = None
        return own, {sender: self._copies[sender] for sender in senders}

    def _count(self, parcels: list[Parcel]) -> dict[str, Array]:
        """Take their new shares. Gives the copies in those that no fault has lost."""
        if not parcels:
            return {}
        layout, links = self._agent.layout, np.array([self._links_in[parcel.sender] for parcel in parcels])
        shared = layout.shared_size
        rows = np.array([read_rows(parcel.sender, parcel.rows, layout.size + shared + 2) for parcel in parcels])
        totals = rows[:, : 2 * shared + 2].reshape(len(rows), 2, -1).transpose(1, 0, 2)
        gains, messages = self.ledger.gains(links, totals), rows[:, shared + 2 :].copy()
        heard = self._strike(parcels, messages, gains) if self.reception else range(len(parcels))
        self.ledger.credit(links, np.zeros(len(links), np.intp), totals, gains)
        messages[:, :shared] = 0.0
        return {parcels[row].sender: messages[row] for row in heard}

    def _strike(self, parcels: list[Parcel], messages: Array, gains: Array) -> list[int]:
        """A fault strikes what the totals have gained, or else the next message would undo it. Gives what is left."""
        shared, left = gains.shape[1] - 1, []
        messages[:, :shared] = np.where(has_grown(gains)[:, None], gains[:, :-1], 0.0)
        for row, parcel in enumerate(parcels):
            if (message := self._as_heard(parcel, messages[row])) is None:
                gains[row] = 0.0
            else:
                messages[row], gains[row, :-1] = message, message[:shared]
                left.append(row)
        return left

    def _as_heard(self, parcel: Parcel, message: Array) -> Array | None:
        if not self.reception:
            return message
        heard = self.reception.hear_one(parcel.sender, message, parcel.round, self._agent.layout)
        self.traffic.dropped += heard is None
        return heard

    @property
    def _has_given(self) -> bool:
        return super()._has_given and not self._asleep

    def restore(self, round: int, saved: Any) -> None:
        super().restore(round, saved)
        # A checkpoint that was migrated has only the links that had been used, by their names.
        if names := saved.get("links"):
            old, self.ledger = self.ledger, self._blank_ledger()
            self.ledger.weights, self.ledger.asleep = old.weights, old.asleep
            if old.asleep[0]:
                self.ledger.kept[0] = old.kept[: self._agent.layout.shared_size]
            for link, name in enumerate(names[0]):
                self.ledger.sent[:, self._links_out[name]] = old.sent[link]
            for link, name in enumerate(names[1]):
                self.ledger.counted[:, self._links_in[name]] = old.counted[link]


class BareLossyRounds(LossyRounds):
    """The method as printed, with no running totals: a share that is late or lost is gone."""

    def _send(self, receivers: list[str]) -> list[Array]:
        self._payloads = [self._agent.send(len(receivers))]
        return [] if self._agent.silent else [self._payloads[0]] * len(receivers)

    def _read(self, unread: dict[str, Parcel]) -> _Heard:
        size, heard = self._agent.layout.size, {}
        for sender, parcel in unread.items():
            message = self._as_heard(parcel, read_rows(sender, parcel.rows, size)) if parcel.rows.nbytes else None
            if message is not None:
                heard[sender] = message
        return self._payloads[0], heard
