"""What passes from one stage to the next: the shares of the right-hand side, and each agent's warm start.

The coordinator knows both from the agents' reports. It gives each agent its own back, and deals out what is left over.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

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
    share yet. In a private run `own` has one row, their sum, and each agent's is `sealed`.
    """

    own: bytes = b""
    offset: list[float] = []
    pinned: list[float] = []
    """The sum when a change last set the total, which is so kept to its last digit however small it is."""
    unseen: set[str] = set()
    sealed: dict[str, bytes] = {}

    def table(self, agents: int, rows: int) -> Array:
        table = np.zeros(agents * rows)
        table[: len(self.own) // 8] = np.frombuffer(self.own, "<f8")
        return table.reshape(agents, rows)


def outline_of(holding: Holding) -> Holding:
    """What must stay the same throughout a stage. Checkpoints of earlier releases have no kinds."""
    return msgspec.structs.replace(holding, kinds=b"", keys=[])


def check_holding(holding: Holding, group: str, agents: int, shape: Shape, private: bool) -> None:
    entries = agents * len(shape.inequality)
    sound = (len(holding.sizes), len(holding.touched), len(holding.keys)) == (agents, entries, agents * private)
    sound &= private or len(holding.shares) == 8 * entries
    sound &= len(holding.own) in (0, 8 * entries) and len(holding.kinds) in (0, agents)
    if not sound or min(holding.sizes) < 1 or (shape.sizes and set(holding.sizes) != set(shape.sizes)):
        raise ProtocolError(f"the data of {group!r} does not fit the problem's shape")


def table_of(cast: Cast, holdings: Mapping[str, Holding], field: Callable[[Holding], bytes], kind: Any) -> Any:
    """A field of the holdings, with a row for each of the stage's agents."""
    tables = {
        name: np.frombuffer(content := field(holdings[name]), kind).reshape(
            len(holdings[name].sizes), len(content) // (np.dtype(kind).itemsize * len(holdings[name].sizes))
        )[present]
        for name, present in cast.present.items()
    }
    return np.concatenate(list(tables.values()))[np.argsort(np.concatenate(list(cast.members.values())))]


class StatedShares(Protocol):
    """What the stage's agents have said of their shares of the right-hand side."""

    @property
    def stated(self) -> Array:
        """Their sum, with the experiment's changes."""

    def enter(self, account: Account) -> None: ...


class OpenShares:
    """`size` is the number of agents in the run."""

    def __init__(self, cast: Cast, size: int, holdings: Mapping[str, Holding]) -> None:
        self._places, self._size = cast.places, size
        self._own = table_of(cast, holdings, lambda each: each.own or each.shares, "<f8")
        claimed = np.zeros((size, self._own.shape[1]))
        claimed[cast.places] = table_of(cast, holdings, lambda each: each.shares, "<f8")
        self.stated: Array = claimed.sum(axis=0)

    def enter(self, account: Account) -> None:
        own = account.table(self._size, len(self.stated))
        own[self._places] = self._own
        account.own = own.tobytes()


class Handover:
    """`touched` and `kinds` have a row for each of the stage's agents."""

    def __init__(self, cast: Cast, holdings: Mapping[str, Holding], shares: StatedShares) -> None:
        self.cast, self._shares = cast, shares
        self.touched: Flags = table_of(cast, holdings, lambda each: each.touched, bool)
        self.kinds: Indices = table_of(cast, holdings, lambda each: each.kinds or bytes(len(each.sizes)), "u1")[:, 0]

    def settle(self, account: Account, steps: Sequence[Step]) -> None:
        """Enter the agents' shares, and then the steps."""
        self._shares.enter(account)
        account.unseen, own = account.unseen.difference(self.cast.names), self._own(account)
        for step in steps:
            offset = np.array(account.offset or np.zeros(len(own))) + (step.shift or 0.0)
            account.offset = offset.tolist() if step.total is None else step.total
            account.pinned = account.pinned if step.total is None else own.tolist()

    def _own(self, account: Account) -> Array:
        rows = self.touched.shape[1]
        return np.asarray(account.table(len(account.own) // (8 * max(rows, 1)), rows).sum(axis=0))

    def total(self, account: Account) -> Array:
        return np.asarray(self._own(account) - (account.pinned or 0.0) + account.offset)

    def _dealt(self, account: Account) -> tuple[Flags, Array]:
        """The rows in which the agents keep their shares, and what each gets beside, so that all make the total.

        Where the rounding of their own would swamp the total, the shares are equal.
        """
        total, stated, takers = self.total(account), self._shares.stated, self.touched | ~self.touched.any(axis=0)
        kept = np.abs(total) >= _CANCELLED * np.abs(stated)
        return kept, np.asarray(takers * (total - kept * stated) / takers.sum(axis=0))

    def rows_held(self, account: Account) -> Flags:
        """Those that each agent touches, or is dealt a share of."""
        return np.asarray(self.touched | (self._dealt(account)[1] != 0))

    def openings(self, account: Account, warm_start: WarmStart | None) -> dict[str, Opening]:
        openings = {name: Opening(name, present) for name, present in self.cast.present.items()}
        kept, dealt = self._dealt(account)
        for name, places in self.cast.members.items() if dealt.any() or not kept.all() else ():
            openings[name].dealt, openings[name].kept = dealt[places].tobytes(), kept.tobytes()
        if warm_start is not None and warm_start.sealed:
            for name, opening in openings.items():
                opening.sealed = warm_start.sealed.get(name, b"")
        elif warm_start is not None:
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
