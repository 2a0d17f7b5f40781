"""Reliable links. A parcel's sequence number is its round; the receiver knows what is due and asks for what is late."""

from collections import defaultdict, deque
from collections.abc import Iterator

import msgspec

from .messages import Parcel

LOG_LIMIT_BYTES = 32 * 2**20
_ENTRY_OVERHEAD_BYTES = 400
_EAGER_ATTEMPTS = 8
_RESEND_PARCELS = 256
_RESEND_BYTES = 4 * 2**20
# The last rounds stay whatever their size, so that plain loss never costs a replay.
_ALWAYS_KEPT_ROUNDS = 8
# No sender is ever granted this many rounds beyond its receiver's oldest checkpoint.
_FURTHEST_AHEAD = 16_384
_NONE: dict[str, memoryview] = {}


class Sent(msgspec.Struct, gc=False):
    parcel: Parcel
    at: float
    resent: bool = False


class SendLog:
    """The parcels that receivers may still ask for: all of them from round `first` on.

    It is a cache. What is asked for and no longer here, the sender makes again from a checkpoint.
    """

    def __init__(self, first: int) -> None:
        self.first = first
        self.size = 0
        self._rounds: deque[tuple[int, int, dict[str, Sent]]] = deque()

    def add(self, round: int, by_receiver: dict[str, Sent], payload_bytes: int) -> None:
        size = payload_bytes + _ENTRY_OVERHEAD_BYTES * (len(by_receiver) + 1)
        self._rounds.append((round, size, by_receiver))
        self.size += size
        while self.size > LOG_LIMIT_BYTES and self._rounds[0][0] < round - _ALWAYS_KEPT_ROUNDS:
            self.forget_before(self._rounds[0][0] + 1)

    def forget_before(self, round: int) -> None:
        self.first, rounds = max(self.first, round), self._rounds
        while rounds and rounds[0][0] < round:
            self.size -= rounds.popleft()[1]

    def overdue(self, receiver: str, round: int, now: float, timeout: float) -> Iterator[Sent]:
        """A limited batch of this receiver's parcels from `round` on, leaving out those that may be on their way.

        The very one asked for is repeated as often as it is asked for, once it has been lost before.
        """
        wanted = []
        for sent_round, _, by_receiver in reversed(self._rounds):
            if sent_round < round:
                break
            if receiver in by_receiver:
                wanted.append(by_receiver[receiver])
        size = 0
        for sent in wanted[: -_RESEND_PARCELS - 1 : -1]:
            if sent.at <= (now if sent.resent and sent.parcel.round == round else now - timeout):
                yield sent
            size += sent.parcel.rows.nbytes
            if size > _RESEND_BYTES:
                return


class Arrivals:
    """Parcels that wait for their round. Each is handed over once, however often it came."""

    def __init__(self) -> None:
        self._rounds: defaultdict[int, dict[str, memoryview]] = defaultdict(dict)

    def add(self, parcel: Parcel, current_round: int) -> None:
        if current_round <= parcel.round < current_round + _FURTHEST_AHEAD:
            self._rounds[parcel.round].setdefault(parcel.sender, parcel.rows)

    def missing(self, round: int, due: dict[str, int]) -> dict[str, int]:
        missing = due.copy()
        if round in self._rounds:
            for sender in self._rounds[round]:
                missing.pop(sender, None)
        return missing

    def take(self, round: int) -> dict[str, memoryview]:
        return self._rounds.pop(round, _NONE)


def patience_before_asking(timeout: float, attempts: int) -> float:
    """How long to wait before the next request: steady while plain loss can explain the wait, then ever longer."""
    return timeout * 1.25 ** min(max(attempts - _EAGER_ATTEMPTS, 0), 14)


def request_copies(unanswered: int, drops: bool, cuts: bool) -> int:
    """Loss comes in bursts, which several copies outlast.

    A peer that answers none is most likely away, so then one copy will do, with several only now and then. Where a
    fault `cuts` connections, each copy may cost all the frames behind it, which is worth it only if another `drops`.
    """
    is_first = unanswered < _EAGER_ATTEMPTS
    is_eager = (is_first and drops) if cuts else (is_first or unanswered % 4 == 0)
    return 1 << min(unanswered, 3) if is_eager else 1
