"""Rounds on reliable links, for agents that step together: send, wait for what is due, receive."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base.arrays import Array, Flags
from ...base.errors import RunError
from ...transport.messages import Parcel, Traffic
from ..stacks.wiring import Wiring
from .base import AnyRounds
from .reception import Reception, hushed
from .team import Table, Team

_DOUBLE = np.dtype("<f8")


class Rounds(AnyRounds):
    """There is a `reception` only where agents may be silent, or faults may change the numbers.

    For a lone agent this is the hot path, where every call shows.
    """

    def __init__(
        self, name: str, team: Team, cycle: Sequence[Wiring], traffic: Traffic, reception: Reception | None
    ) -> None:
        super().__init__(name, traffic)
        self.reception = reception
        self.team = team
        self.wiring = cycle[0]
        self._cycle = cycle
        self._payloads: Table = []
        self._silent: Flags | None = None

    def begin(self) -> list[Parcel]:
        self.under_way = True
        round = self.round
        wiring = self.wiring = self._cycle[round % len(self._cycle)]
        self.missing = self.arrivals.missing(round, wiring.dues)
        payloads = self._payloads = self.team.send(wiring)
        messages = wiring.messages
        if self.reception:
            silent = self._silent = self.team.silence()
            if silent is not None:
                payloads = hushed(self.reception.as_array(payloads), silent)
                messages -= int(wiring.degree_column[silent].sum())
        self.traffic.sent += messages
        self.traffic.bytes += messages * payloads[0].nbytes
        parcels = []
        for senders, receivers in wiring.parcels:
            rows = (payloads[senders] if type(senders) is int else _gathered(payloads, senders)).data
            for receiver in receivers:
                parcels.append(Parcel(self.name, receiver, round, rows))
        return parcels

    def finish(self) -> None:
        table, dues = self._payloads, self.wiring.dues
        width, parcels = len(table[0]), self.arrivals.take(self.round)
        if type(table) is list:
            for sender, count in dues.items():
                rows = read_rows(sender, parcels[sender], count * width)
                if count == 1:
                    table.append(rows)
                else:
                    table.extend(rows.reshape(count, width))
        elif dues:
            heard = [
                read_rows(name, parcels[name], count * width).reshape(count, width) for name, count in dues.items()
            ]
            table = np.concatenate((table, *heard))
        hearing = self.wiring.hearing
        if self.reception and not self.team.agreement.rounds_left:
            table, hearing = self.reception.hear(table, self.wiring, self.round, self.team.layout, self._silent)
        self.team.receive(table, hearing)
        self.round += 1
        self.under_way = False

    def senders(self) -> list[str]:
        return list(dict.fromkeys(sender for wiring in self._cycle for sender in wiring.dues))

    def save(self) -> Any:
        return self.team.save()

    def restore(self, round: int, saved: Any) -> None:
        self.round = round
        self.team.restore(saved)


def _gathered(payloads: Table, senders: Any) -> Array:
    if type(payloads) is list:
        return np.concatenate([payloads[row] for row in senders.tolist()])
    return np.ravel(payloads.take(senders, 0))


def read_rows(sender: str, rows: memoryview, numbers: int) -> Array:
    if rows.nbytes != 8 * numbers:
        raise RunError(
            f"{sender!r} sent {rows.nbytes // 8} numbers where {numbers} were due; "
            "every agent must run the same method on problems of one shape"
        )
    return np.frombuffer(rows, _DOUBLE)
