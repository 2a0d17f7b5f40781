"""The seam between the I/O-free core and the world. asyncio and the simulator each provide one side of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from .frames import Frame
from .messages import Address, Message


class Timer(Protocol):
    def cancel(self) -> None: ...


class Clock(Protocol):
    def time(self) -> float: ...

    def call_later(self, delay: float, callback: Callable[[], object], /) -> Timer: ...


class Network(Protocol):
    """Connections to peers, by name. Frames keep their order, and are lost only with a connection."""

    def locate(self, peer: str, address: Address | None) -> None:
        """Say where a peer listens, or that it is not to be dialled."""

    def origin(self, peer: str) -> str:
        """The host address from which a connected peer reached us."""

    def send(self, peer: str, frame: Frame) -> None: ...

    def send_aside(self, peer: str, frame: Frame) -> None:
        """A frame that the run can do without. It is dropped rather than hold others up."""

    def reset(self, peer: str, last_bytes: Frame = b"") -> None:
        """Cut the connection after these bytes."""


class Process(Protocol):
    def crash(self, restart_after: float | None) -> None:
        """Die without warning, and stay away that long; None is for ever."""

    def pause(self, seconds: float) -> None: ...

    def exit(self) -> None:
        """The node's work is over."""


@dataclass(frozen=True)
class World:
    clock: Clock
    network: Network
    process: Process


class Node(Protocol):
    """A host of agents, or the coordinator."""

    def start(self) -> None: ...

    def on_connect(self, peer: str) -> None: ...

    def on_disconnect(self, peer: str) -> None: ...

    def on_message(self, peer: str, message: Message) -> None:
        """May raise ProtocolError, which costs the peer its connection."""
