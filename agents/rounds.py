"""Rounds on reliable links, for agents that step together: send, wait for what is due, receive."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from peeropt.agents.agent import Agent, AgentFailure
from peeropt.transport.arrays import Array
from peeropt.transport.errors import RunError
from peeropt.transport.messages import Parcel, Route, Traffic
from peeropt.transport.reliable import Arrivals

_BLOWN_UP = 1e30


class Rounds:
    """`begin` and `finish` alternate; `under_way` is true between them."""

    def __init__(self, name: str, agents: list[Agent], routes: Sequence[Route], traffic: Traffic) -> None:
        self.name = name
        self.agents = agents
        self.round = 0
        self.under_way = False
        self.traffic = traffic
        self.arrivals = Arrivals()
        self._routes = routes
        self._route = routes[0]
        self._payloads: list[Array] = []

    @property
    def waits_for_all(self) -> bool:
        """Whether this round waits for every message, and has no deadline."""
        return True

    def begin(self) -> list[Parcel]:
        route = self._open_round()
        payloads = self._payloads = []
        try:
            for agent, degree in zip(self.agents, route.degrees, strict=False):
                payloads.append(agent.send(degree))
        except Exception as error:
            raise AgentFailure(agent.local.name, error) from error
        self._count(sum(route.degrees), payloads[0])
        return [
            Parcel(self.name, receiver, self.round, _rows([payloads[index] for index in senders]))
            for receiver, senders in route.sends
        ]

    def _open_round(self) -> Route:
        self.under_way = True
        self._route = self._routes[self.round % len(self._routes)]
        return self._route

    def _count(self, messages: int, payload: Array) -> None:
        self.traffic.sent += messages
        self.traffic.bytes += messages * payload.nbytes

    def take(self, parcel: Parcel) -> None:
        self.arrivals.add(parcel, self.round)

    def missing(self) -> list[str]:
        """The groups whose parcels this round still lacks."""
        return self.arrivals.missing(self.round, self._route.dues)

    def finish(self) -> None:
        table = self._payloads
        width = len(table[0])
        parcels = self.arrivals.take(self.round)
        for sender, count in self._route.dues:
            rows = read_rows(sender, parcels[sender], count * width)
            table.extend((rows,) if count == 1 else rows.reshape(count, width))
        try:
            for agent, sources in zip(self.agents, self._route.sources, strict=False):
                agent.receive([table[index] for index in sources])
        except Exception as error:
            raise AgentFailure(agent.local.name, error, blown_up(table)) from error
        self.round += 1
        self.under_way = False

    def remake(self, receiver: str, round: int) -> Parcel | None:
        """A stand-in for an old parcel, where going back to make it again is not possible."""
        return None

    def save(self) -> Any:
        """The state from which this round starts."""
        return {"agents": [agent.save() for agent in self.agents]}

    def restore(self, round: int, saved: Any) -> None:
        self.round = round
        for agent, state in zip(self.agents, saved["agents"], strict=True):
            try:
                agent.restore(state)
            except Exception as error:
                raise AgentFailure(agent.local.name, error) from error


def _rows(payloads: list[Array]) -> memoryview:
    return (payloads[0] if len(payloads) == 1 else np.concatenate(payloads)).data


def read_rows(sender: str, rows: memoryview, numbers: int) -> Array:
    if rows.nbytes != 8 * numbers:
        raise RunError(
            f"{sender!r} sent {rows.nbytes // 8} numbers where {numbers} were due; "
            "every agent must run the same method on problems of one shape"
        )
    return np.frombuffer(rows)


def blown_up(payloads: list[Array]) -> bool:
    """Whether an exception is better explained by the size of the iterates than by its own words."""
    return not all((np.abs(payload) < _BLOWN_UP).all() for payload in payloads)
