"""A thread for a node's own work, so that its event loop stays free for connections and signals."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from threading import get_ident
from typing import Any

from ...base.errand import Abandoned, Errand
from ...base.errors import ProtocolError
from ..frames import Frame
from ..messages import Address, Message
from ..node import Node, Timer, World

log = logging.getLogger("peeropt")

MOST_WAITING = 100_000
_Call = tuple[Callable[..., object], tuple[Any, ...]]


class _Timer:
    """It is cancelled in the node's thread, when the loop may have passed it on already."""

    def __init__(self, callback: Callable[[], object]) -> None:
        self.callback: Callable[[], object] | None = callback

    def cancel(self) -> None:
        self.callback = None

    def ring(self) -> None:
        if self.callback is not None:
            self.callback()


class NodeThread:
    """The node's `world` in place of the loop's `outer` one. Calls keep their order in each direction.

    Until `begin`, the node works on the loop itself, which saves two changes of thread for each message.
    `fail` is told on the loop what the node has raised.
    """

    def __init__(self, outer: World, fail: Callable[[BaseException], None]) -> None:
        self._outer, self._fail = outer, fail
        self._loop, self._loop_thread = asyncio.get_running_loop(), get_ident()
        self._inbox: SimpleQueue[_Call | None] = SimpleQueue()
        self._outbox: deque[_Call] = deque()
        self._errand: Errand[None] | None = None
        self._drain_is_due = self._is_closed = False
        self.world = World(self, self, self)

    # What the loop calls.

    @property
    def has_begun(self) -> bool:
        return self._errand is not None

    def begin(self) -> None:
        self._errand = self._errand or Errand(self._work, "peeropt node")

    def call(self, work: Callable[..., object], *arguments: Any) -> None:
        """In the node's thread."""
        if self._errand is None:
            work(*arguments)
        elif not self._is_closed:
            self._inbox.put((work, arguments))

    def deliver(self, node: Node, peer: str, message: Message) -> None:
        if self._errand is None:
            node.on_message(peer, message)
        elif self._inbox.qsize() < MOST_WAITING:
            self.call(self._deliver, node, peer, message)
        else:
            raise ProtocolError(f"{MOST_WAITING:,} messages are waiting for a long computation to end")

    def close(self) -> None:
        """What the node has said is still passed on. Whatever it is doing now is given up."""
        if self._errand is not None and not self._is_closed:
            self._errand.abandon()
            self._inbox.put(None)
            self._drain()
            self._is_closed = True

    def _drain(self) -> None:
        self._drain_is_due = False
        try:
            while self._outbox and not self._is_closed:
                work, arguments = self._outbox.popleft()
                work(*arguments)
        except Exception as error:
            self._fail(error)

    def _pass_on(self, timer: _Timer) -> None:
        if timer.callback is not None:
            self.call(timer.ring)

    # In the node's thread.

    def _work(self) -> None:
        try:
            while (call := self._inbox.get()) is not None:
                call[0](*call[1])
        except BaseException as error:
            if not isinstance(error, Abandoned):
                self.back(self._fail, error)

    def _deliver(self, node: Node, peer: str, message: Message) -> None:
        try:
            node.on_message(peer, message)
        except ProtocolError as error:
            log.info("cut the connection of %r: %s", peer, error)
            self.reset(peer)

    def back(self, work: Callable[..., object], *arguments: Any) -> None:
        """On the loop."""
        if get_ident() == self._loop_thread:
            work(*arguments)
        elif not self._is_closed:
            self._outbox.append((work, arguments))
            if not self._drain_is_due:
                self._drain_is_due = True
                self._loop.call_soon_threadsafe(self._drain)

    def time(self) -> float:
        return self._outer.clock.time()

    def call_later(self, delay: float, callback: Callable[[], object], /) -> Timer:
        timer = _Timer(callback)
        self.back(self._outer.clock.call_later, delay, partial(self._pass_on, timer))
        return timer

    def locate(self, peer: str, address: Address | None) -> None:
        self.back(self._outer.network.locate, peer, address)

    def origin(self, peer: str) -> str:
        return self._outer.network.origin(peer)

    def send(self, peer: str, frame: Frame) -> None:
        self.back(self._outer.network.send, peer, frame)

    def send_aside(self, peer: str, frame: Frame) -> None:
        self.back(self._outer.network.send_aside, peer, frame)

    def reset(self, peer: str, last_bytes: Frame = b"") -> None:
        self.back(self._outer.network.reset, peer, last_bytes)

    def crash(self, restart_after: float | None) -> None:
        self._outer.process.crash(restart_after)

    def pause(self, seconds: float) -> None:
        self._outer.process.pause(seconds)

    def exit(self) -> None:
        self.back(self._outer.process.exit)
