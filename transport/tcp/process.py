"""A real process around a node: it runs the node on an event loop, over TCP."""

import asyncio
import os
import signal
import socket
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import Any

from ...base.process import kill_self, stop_self
from ...base.store import Store
from ...base.system import require_posix
from ..node import Node, Timer, World
from ..trust.handshake import Identity, Trust
from .network import TcpNetwork


class TcpProcess:
    """Runs one node over TCP until it exits."""

    def __init__(self, name: str, trust: Trust, store: Store) -> None:
        require_posix("an agent or a coordinator on TCP")
        self.identity = Identity(name, os.urandom(8).hex())
        self.network = TcpNetwork(self.identity, trust)
        self._loop = asyncio.get_running_loop()
        self.world = World(self._loop, self.network, self)
        self._store = store
        self._over: asyncio.Future[None] = self._loop.create_future()

    def on_signals(self, handlers: dict[signal.Signals, Callable[[], object]]) -> None:
        for number, handler in handlers.items():
            self._loop.add_signal_handler(number, handler)

    def _take_over(self) -> None:
        # Where processes outnumber cores, one that a message wakes should not push its sender aside in mid-round.
        with suppress(AttributeError, OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        self._loop.set_exception_handler(self._on_error)

    async def run(self, node: Node, listener: socket.socket | None) -> None:
        self._take_over()
        with listener or nullcontext():
            self.network.serve(node, listener)
            try:
                node.start()
                await self._over
            finally:
                await self.network.close()

    def _on_error(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """A mistake of ours in a callback ends the process; logging it and going on could hang the run."""
        error = context.get("exception")
        if isinstance(error, Exception) and not isinstance(error, OSError):
            self.fail(error)

    @property
    def is_over(self) -> bool:
        return self._over.done()

    def fail(self, error: BaseException) -> None:
        if not self.is_over:
            self._over.set_exception(error)

    def crash(self, restart_after: float | None) -> None:
        kill_self(self._store, restart_after)

    def pause(self, seconds: float) -> None:
        stop_self(seconds)

    def exit(self) -> None:
        if not self.is_over:
            self._over.set_result(None)


class GuestProcess(TcpProcess):
    """Runs a node on someone else's event loop, and leaves the settings of that loop and its process alone.

    What a message raises goes to that loop, so the node should do its work in a `NodeThread`.
    """

    def __init__(self, name: str, trust: Trust, store: Store) -> None:
        super().__init__(name, trust, store)
        self.world = World(self, self.network, self)

    def _take_over(self) -> None:
        pass

    def _guarded(self, callback: Callable[[], object]) -> None:
        try:
            if not self.is_over:
                callback()
        except Exception as error:
            self.fail(error)

    def time(self) -> float:
        return self._loop.time()

    def call_later(self, delay: float, callback: Callable[[], object], /) -> Timer:
        return self._loop.call_later(delay, self._guarded, callback)
