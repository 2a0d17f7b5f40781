"""What a group and its links need of rounds of any kind."""

from abc import ABC, abstractmethod
from typing import Any

from ...transport.messages import Parcel, Traffic
from ...transport.reliable import Arrivals


class AnyRounds(ABC):
    """`begin` and `finish` alternate. Between them `under_way` is true, and `missing` has the senders still due.

    `waits_for_all` says that the round has no deadline.
    """

    def __init__(self, name: str, traffic: Traffic) -> None:
        self.name = name
        self.round = 0
        self.under_way = False
        self.traffic = traffic
        self.arrivals = Arrivals()
        self.missing: dict[str, int] = {}
        self.waits_for_all = True

    @abstractmethod
    def begin(self) -> list[Parcel]: ...

    def take(self, parcel: Parcel) -> bool:
        """True if the round may now be able to end."""
        self.arrivals.add(parcel, self.round)
        if parcel.round == self.round:
            self.missing.pop(parcel.sender, None)
        return not self.missing

    @abstractmethod
    def finish(self) -> None: ...

    @abstractmethod
    def senders(self) -> list[str]:
        """The groups that send to this one in any round."""

    def remake(self, receiver: str, round: int) -> Parcel | None:
        """A stand-in for an old parcel, where going back to make it again is not possible."""
        return None

    @abstractmethod
    def save(self) -> Any:
        """The state from which this round starts."""

    @abstractmethod
    def restore(self, round: int, saved: Any) -> None: ...
