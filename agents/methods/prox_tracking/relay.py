"""A few agents on reliable links can hear each other by passing on all their messages for one horizon.

Their averages are then exact, as on a complete graph, at the price of longer messages.
"""

from hashlib import sha256
from typing import NamedTuple

import numpy as np

from ....base.arrays import Array
from ....base.stacks import OneByOne
from ..exchange import Inbox, Layout, Outgoing, Passing

_MOST_AGENTS, _MOST_COORDINATES = 32, 10_000  # the last is over all agents


class Relay(NamedTuple):
    table: Array = np.zeros(0)
    """A row for each agent: its tag and its message, or zeros until that has been heard. The agent's own is first."""
    rounds: int = 0


def pays(agents: int, horizon: int, size: int) -> bool:
    return 1 < agents <= _MOST_AGENTS and horizon > 1 and agents * size <= _MOST_COORDINATES


def begin(name: str, outgoing: Outgoing, agents: int) -> Relay:
    payload = Layout(outgoing, two_way=False).pack(outgoing, agents - 1)
    table = np.zeros((agents, 1 + len(payload)))
    table[0, 0] = 1 + int.from_bytes(sha256(name.encode()).digest()[:6], "big")
    table[0, 1:] = payload
    return Relay(table)


def send(relay: Relay) -> Outgoing:
    if relay.table.ndim > 2:
        raise OneByOne
    return Outgoing(copy={"table": relay.table.ravel().view(Passing)})


def receive(relay: Relay, inbox: Inbox) -> Relay:
    tables = (relay.table, *(heard.reshape(relay.table.shape) for heard in inbox.each("table")))
    rows = {row[0]: row for table in tables for row in table if row[0]}
    table = np.zeros_like(relay.table)
    table[: len(rows)] = list(rows.values())
    return Relay(table, relay.rounds + 1)


def delivered(relay: Relay, outgoing: Outgoing) -> Inbox:
    """What the agent would have heard on a complete graph. `outgoing` is what it began with."""
    own, *others = relay.table
    return Inbox(Layout(outgoing, two_way=False), own[1:], [row[1:] for row in sorted(others, key=lambda row: row[0])])
