"""What passes from one stage to the next: the shares of the right-hand side, and each agent's warm start.

The coordinator knows both from the agents' reports. It gives each agent its own back, and deals out what is left over.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import msgspec
import numpy as np

from ...base.arrays import Array, Flags
from ...base.errors import ProtocolError
from ...base.stacks import Indices
from ...transport.messages import Holding, Opening, Shape
from ..plan import Step, WarmStart
from .scheduler import Cast

_CANCELLED = 1e-3


class Account(msgspec.Struct):
    """The right-hand side of the whole problem is `offset`, plus what the sum of `own` has gained over `pinned`.

    `own` has a row for each agent of the run: its share as it last stated it, apart from the experiment's changes.
    Those are in `offset`, so that they count whether or not the agent is there. Those in `unseen` have no
    share yet.
    """

    own: bytes = b""
    offset: list[float] = []
    pinned: list[float] = []
    """The sum when a change last set the total, which is so kept to its last digit however small it is."""
    unseen: set[str] = set()

    def table(self, agents: int, rows: int) -> Array:
        table = np.zeros(agents * rows)
        table[: len(self.own) // 8] = np.frombuffer(self.own, "<f8")
        return table.reshape(agents, rows)


def outline_of(holding: Holding) -> Holding:
    """What must stay the same throughout a stage. Checkpoints of earlier releases have no kinds."""
    return msgspec.structs.replace(holding, kinds=b"")


def check_holding(holding: Holding, group: str, agents: int, shape: Shape) -> None:
    entries = agents * len(shape.inequality)
    sound = (len(holding.sizes), len(holding.shares), len(holding.touched)) == (agents, 8 * entries, entries)
    sound &= len(holding.own) in (0, 8 * entries) and len(holding.kinds) in (0, agents)
    if not sound or min(holding.sizes) < 1 or (shape.sizes and set(holding.sizes) != set(shape.sizes)):
        raise ProtocolError(f"the data of {group!r} does not fit the problem's shape")


@dataclass(frozen=True)
class Handover:
    """For a stage's agents, with a row for each. `size` is the number of agents in the run."""

    cast: Cast
    size: int
    shares: Array
    touched: Flags
    own: Array
    kinds: Indices

    @classmethod
    def of(cls, cast: Cast, size: int, holdings: Mapping[str, Holding], rows: int) -> "Handover":
        count = len(cast.names)
        shares, touched, own = np.zeros((count, rows)), np.zeros((count, rows), bool), np.zeros((count, rows))
        kinds = np.zeros(count, np.intp)
        for name, places in cast.members.items():
            holding, present = holdings[name], cast.present[name]
            shape = len(holding.sizes), rows
            shares[places] = np.frombuffer(holding.shares, "<f8").reshape(shape)[present]
            touched[places] = np.frombuffer(holding.touched, bool).reshape(shape)[present]
            own[places] = np.frombuffer(holding.own or holding.shares, "<f8").reshape(shape)[present]
            kinds[places] = np.frombuffer(holding.kinds or bytes(shape[0]), np.uint8)[present]
        return cls(cast, size, shares, touched, own, kinds)

    def settle(self, account: Account, step: Step) -> None:
        """Enter the agents' shares, and then the step."""
        own = account.table(self.size, self.shares.shape[1])
        own[self.cast.places] = self.own
        offset = np.array(account.offset or np.zeros(own.shape[1])) + (step.shift or 0.0)
        account.own, account.unseen = own.tobytes(), account.unseen.difference(self.cast.names)
        account.offset = offset.tolist() if step.total is None else step.total
        account.pinned = account.pinned if step.total is None else own.sum(axis=0).tolist()

    def total(self, account: Account) -> Array:
        own = account.table(self.size, self.shares.shape[1]).sum(axis=0)
        return np.asarray(own - (account.pinned or 0.0) + account.offset)

    def _dealt(self, total: Array) -> Array:
        """Shares that add up to the total. Where the rounding of the agents' own would swamp it, they are equal."""
        claimed = np.zeros((self.size, len(total)))
        claimed[self.cast.places] = self.shares
        stated, takers = claimed.sum(axis=0), self.touched | ~self.touched.any(axis=0)
        kept = np.abs(total) >= _CANCELLED * np.abs(stated)
        return np.asarray(kept * self.shares + takers * (total - kept * stated) / takers.sum(axis=0))

    def rows_held(self, account: Account) -> Flags:
        """Those that each agent touches, or is dealt a share of."""
        return np.asarray(self.touched | (self._dealt(self.total(account)) != 0))

    def openings(self, account: Account, warm_start: WarmStart | None) -> dict[str, Opening]:
        openings = {name: Opening(name, present) for name, present in self.cast.present.items()}
        shares = self._dealt(self.total(account))
        for name, places in self.cast.members.items() if (shares != self.shares).any() else ():
            openings[name].shares = shares[places].tobytes()
        if warm_start is not None:
            self._add_warm_start(openings, warm_start)
        return openings

    def _add_warm_start(self, openings: dict[str, Opening], warm_start: WarmStart) -> None:
        """An agent that has just joined is told its price, or the common x, as the first of the others had it."""
        known = {name: row for row, name in enumerate(warm_start.names)}
        rows = np.array([known.get(name, -1) for name in self.cast.names])
        price, balance = (
            np.frombuffer(content, "<f8").reshape(len(known), len(content) // (8 * len(known)))[np.maximum(rows, 0)]
            for content in (warm_start.price, warm_start.balance)
        )
        coupled = price.size > 0
        takers = self.touched if coupled else np.ones(balance.shape, bool)
        balance = _evened(balance * (rows >= 0)[:, None] * takers, takers)
        x = [warm_start.x[row] if row >= 0 else b"" if coupled else warm_start.x[0] for row in rows.tolist()]
        for name, places in self.cast.members.items():
            opening = openings[name]
            opening.x, opening.tuning = [x[place] for place in places], warm_start.tuning
            opening.price, opening.balance = price[places].tobytes(), balance[places].tobytes()


def _evened(balance: Array, takers: Flags) -> Array:
    """With a sum of 0 in each column. The second pass takes up the rounding of the first."""
    for _ in range(2):
        balance = balance - takers * balance.sum(axis=0) / np.maximum(takers.sum(axis=0), 1)
    return balance
