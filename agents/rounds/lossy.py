"""Rounds on lossy links: a round ends at its deadline, with whatever has come."""

from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...transport.messages import Parcel, Traffic
from ...transport.totals import add_share, empty_total, growth
from ..agent import AgentFailure, RunningAgent, blown_up
from ..stacks.wiring import Wiring
from ..states import flatten, rebuild
from .reception import Reception
from .reliable import Rounds, read_rows
from .team import Team

# An agent this many rounds behind a neighbour jumps ahead.
_MOST_LAG = 16
# Methods divide by their weight. An agent that is left with less sits rounds out until more arrives.
LEAST_WEIGHT = 0.02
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


@dataclass
class _Ledger:
    """Where this agent's shares are. `kept` is its own payload, from `send` until `receive`."""

    weight: float = 1.0
    kept: Array | None = None
    sent: dict[str, Array] = field(default_factory=dict)
    counted: dict[str, Array] = field(default_factory=dict)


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
        self.ledger = _Ledger()
        self._latest: dict[str, int] = {}
        self._waiting: defaultdict[str, deque[Parcel]] = defaultdict(lambda: deque(maxlen=2 * _MOST_LAG))
        self._copies: dict[str, Array] = {}
        self._unused: dict[str, None] = {}

    @property
    def _agent(self) -> RunningAgent:
        return self.team.lone[0]

    def _take_lossy(self, parcel: Parcel) -> None:
        if parcel.round > self._latest.get(parcel.sender, -1):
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
        ledger, agent = self.ledger, self._agent
        shared, totals, fresh = agent.layout.shared_size, ledger.sent, ledger.kept is None
        if ledger.kept is None:
            ledger.kept = agent.send(len(receivers))
            ledger.weight /= 1.0 if agent.silent else len(receivers) + 1.0
        if agent.silent:
            return []
        share, copies, payloads = np.empty(shared + 1), ledger.kept[shared:], []
        share[:-1], share[-1] = ledger.kept[:shared], ledger.weight
        for receiver in receivers:
            total = totals[receiver] if receiver in totals else empty_total(shared + 1)
            total = totals[receiver] = add_share(total, share) if fresh else total
            payloads.append(np.concatenate((total.ravel(), copies)))
        return payloads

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
        ledger = self.ledger
        for sender, parcel in unread.items():
            if parcel.rows.nbytes and self._count(parcel):
                self._unused[sender] = None
            elif sender not in self._unused:
                self._copies.pop(sender, None)
        if self._agent.layout.shared_size and ledger.weight < LEAST_WEIGHT:
            return None
        assert ledger.kept is not None
        own, ledger.kept = ledger.kept, None
        senders, self._unused = self._unused, {}
        for sender in self.wiring.dues:
            if sender in self._copies and self._latest[sender] >= self.round - OLDEST_COPY_ROUNDS:
                senders[sender] = None
        return own, {sender: self._copies[sender] for sender in senders}

    def _count(self, parcel: Parcel) -> bool:
        """Take its new shares and its copies. False if a fault has lost it."""
        ledger, layout, sender = self.ledger, self._agent.layout, parcel.sender
        shared = layout.shared_size
        assert ledger.kept is not None
        rows = read_rows(sender, parcel.rows, layout.size + shared + 2)
        total = rows[: 2 * shared + 2].reshape(2, -1)
        gain = growth(total, ledger.counted[sender] if sender in ledger.counted else empty_total(shared + 1))
        # A fault strikes what the totals have gained, or else the next message would undo it.
        sent = rows[shared + 2 :].copy()
        sent[:shared] = 0.0 if gain is None else gain[:-1]
        if (message := self._as_heard(parcel, sent)) is None:
            return False
        if gain is not None:
            ledger.counted[sender] = total
            ledger.kept[:shared] += message[:shared]
            ledger.weight += gain.item(-1)
        message[:shared] = 0.0
        self._copies[sender] = message
        return True

    def _as_heard(self, parcel: Parcel, message: Array) -> Array | None:
        if not self.reception:
            return message
        heard = self.reception.hear_one(parcel.sender, message, parcel.round, self._agent.layout)
        self.traffic.dropped += heard is None
        return heard

    def save(self) -> Any:
        return {**super().save(), "ledger": flatten(self.ledger)}

    def restore(self, round: int, saved: Any) -> None:
        super().restore(round, saved)
        self.ledger = rebuild(saved["ledger"], _Ledger())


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
