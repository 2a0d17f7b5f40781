"""What a method sends in a round, and the ways to combine what it heard."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any, NoReturn

import numpy as np

from ...base.arrays import Array

Fields = Mapping[str, Array | float]
_NONE: Fields = {}
_DOUBLE = np.dtype(np.float64)


@cache
def _with_self(neighbours: int) -> Array:
    """A count as a divisor: numpy divides by an array much faster than by a Python number."""
    return np.array(neighbours + 1.0)


class Outgoing:
    """One round's message: numbers or 1-D arrays, by name.

    A `share` field is split evenly over the out-neighbours and the sender, so its total is conserved. A `copy` field
    reaches each of them whole. If it is `silent`, nobody else hears it, and the sender keeps all of each share.
    """

    __slots__ = ("copy", "share", "silent")

    def __init__(self, *, share: Fields = _NONE, copy: Fields = _NONE, silent: Any = False) -> None:
        self.share = share
        self.copy = copy
        self.silent = silent


class Passing(np.ndarray):
    """Marks a field whose size may change, provided that it does so at all agents in the same round."""


class _Places(dict[str, int | slice]):
    """Of the share fields, or of the copy fields."""

    def __missing__(self, name: str) -> NoReturn:
        readers = "inbox.total reads share fields, and the inbox's other methods read copy fields"
        raise KeyError(f"send() gave no field {name!r} of this kind; {readers}")


def checked(outgoing: object) -> Outgoing:
    if not isinstance(outgoing, Outgoing):
        cure = "To say nothing in a round, give the usual fields with silent=True"
        raise TypeError(f"send() must return a peeropt.Outgoing, not {outgoing!r:.40}. {cure}")
    return outgoing


class Layout:
    """Where each field lies in the flat vector that travels: shares, then copies, then the degree on two-way links."""

    def __init__(self, outgoing: Outgoing, two_way: bool) -> None:
        self.shares, self.shared_size = self._places(outgoing.share, 0)
        self.copies, end = self._places(outgoing.copy, self.shared_size)
        self.two_way = two_way
        self.size = end + two_way
        self._may_resize = any(
            isinstance(value, Passing) for value in (*outgoing.share.values(), *outgoing.copy.values())
        )

    def pack(self, outgoing: Outgoing, degree: int) -> Array:
        """The vector that each out-neighbour, and the sender itself, gets."""
        fields = [*outgoing.share.values(), *outgoing.copy.values()]
        if not fields or (not self.size and outgoing.silent):
            raise ValueError("send() gave no numbers; give the same fields in every round, a silent one too")
        if self.two_way:
            fields.append(degree)
        payload: Array = np.concatenate(fields, None, dtype=_DOUBLE)
        if len(payload) != self.size:
            self._resize(outgoing, len(payload))
        if not outgoing.silent and self.shared_size:
            shares = payload[: self.shared_size]
            shares /= _with_self(degree)
        return payload

    def _resize(self, outgoing: Outgoing, size: int) -> None:
        if not self._may_resize:
            raise ValueError(f"send() gave {size} numbers after {self.size}; its fields must keep their sizes")
        self.shares, self.shared_size = self._places(outgoing.share, 0)
        self.copies, self.size = self._places(outgoing.copy, self.shared_size)[0], size

    @staticmethod
    def _places(fields: Fields, start: int) -> tuple[dict[str, int | slice], int]:
        places = _Places()
        for name, value in fields.items():
            if np.ndim(value) > 1:
                raise ValueError(f"the field {name!r} must be a number or a 1-D array; send it flattened")
            size = int(np.size(value))
            places[name] = slice(start, start + size) if np.ndim(value) else start
            start += size
        return places, start


class Inbox:
    """What an agent heard in one round. A field comes back as it was sent: a number or an array, not to be changed."""

    __slots__ = ("_heard", "_layout", "_own", "_senders", "_sum")

    def __init__(self, layout: Layout, own: Array, heard: list[Array], senders: Sequence[str] = ()) -> None:
        self._layout = layout
        self._senders = senders
        self._own = own
        self._heard = heard
        # One fixed order of addition makes the result the same on every runtime.
        total = own
        for payload in heard:
            total = total + payload
        self._sum = total

    @property
    def count(self) -> Any:
        """How many in-neighbours were heard."""
        return len(self._heard)

    @property
    def senders(self) -> list[str]:
        """The names of the in-neighbours that were heard, in the order of `each`."""
        return list(self._senders)

    def total(self, name: str) -> Any:
        """The sum of the shares that arrived, the agent's own included."""
        return self._sum[self._layout.shares[name]]

    def mean(self, name: str) -> Any:
        """The even average of a copied field, the agent's own included."""
        return self._sum[self._layout.copies[name]] / _with_self(len(self._heard))

    def each(self, name: str) -> list[Any]:
        """Each in-neighbour's value of a copied field, in a fixed order."""
        place = self._layout.copies[name]
        return [payload[place] for payload in self._heard]

    def largest(self, name: str) -> Any:
        """The elementwise maximum of a copied field, the agent's own included."""
        place = self._layout.copies[name]
        best = self._own[place]
        for payload in self._heard:
            best = np.maximum(best, payload[place])
        return best

    def degrees(self) -> list[Any]:
        """Each neighbour's degree, in the order of `each`. Two-way links only."""
        self._require_two_way()
        return [payload.item(-1) for payload in self._heard]

    def metropolis(self, name: str) -> Any:
        """The average of a copied field with weight 1/(1 + max(d_i, d_j)) for each neighbour. Two-way links only."""
        mixed = own = self._own[self._layout.copies[name]]
        degree = self._own.item(-1)
        for value, other in zip(self.each(name), self.degrees(), strict=True):
            mixed = mixed + (value - own) / (1.0 + max(degree, other))
        return mixed

    def _require_two_way(self) -> None:
        if not self._layout.two_way:
            raise ValueError("degrees travel only on two-way links; set `two_way = True` on the method")

    def _in_turn(self, name: str) -> Iterable[Any]:
        return self.each(name)

    def _sent(self, name: str) -> Any:
        return self._own[self._layout.copies[name]]

    def _kept(self, name: str) -> Any:
        return self._own[self._layout.shares[name]]

    def _presence(self) -> list[Any]:
        return [True] * len(self._heard)

    def _in_common(self) -> "Inbox":
        first, *others = sorted((self._own, *self._heard), key=np.ndarray.tobytes)
        return Inbox(self._layout, first, others)


def presence(inbox: Inbox) -> list[Any]:
    """For each place in the lists of `each`, whether it holds a neighbour's value; in a stack not all do."""
    return inbox._presence()


def in_turn(inbox: Inbox, name: str) -> Iterable[Any]:
    """As `each`, but a large stack holds only one neighbour's values at a time."""
    return inbox._in_turn(name)


def sent(inbox: Inbox, name: str) -> Any:
    """The agent's own value of a copied field, which saves packing it again."""
    return inbox._sent(name)


def kept(inbox: Inbox, name: str) -> Any:
    """The agent's own part of a shared field: what it sent, over its out-degree plus one."""
    return inbox._kept(name)


def in_common(inbox: Inbox) -> Inbox:
    """Added up in an order that does not depend on who adds: agents that all hear each other get the same bits."""
    return inbox._in_common()
