"""A real process around a node: its event loop, and the signals with which faults strike it."""

import asyncio
import gc
import math
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

from peeropt.transport.handshake import Identity, Trust
from peeropt.transport.node import Node, World
from peeropt.transport.store import Damaged, Store
from peeropt.transport.tcp import TcpNetwork

T = TypeVar("T")
_DOWN = "down-until"
# A stopped process cannot wake itself. This one repeats until its pipe closes, in case it was first.
_WAKER = """
import os, select, signal, sys
seconds = float(sys.argv[2])
while not select.select([0], [], [], seconds)[0]:
    os.kill(int(sys.argv[1]), signal.SIGCONT)
    seconds = 0.05
"""


def run_loop(main: Coroutine[Any, Any, T]) -> T:
    """Run on uvloop, or on plain asyncio where that is missing."""
    # Rounds make no reference cycles, and scanning the kept parcels every 700 allocations costs a tenth of their time.
    gc.set_threshold(50_000)
    try:
        import uvloop
    except ImportError:
        return asyncio.run(main)
    return uvloop.run(main)


def downtime_left(store: Store) -> float:
    """Seconds for which an injected crash still keeps this process away; infinite if it is never to return."""
    with suppress(Damaged):
        if _DOWN in store.names():
            return max(store.load(_DOWN, float) - time.time(), 0.0)
    return 0.0


class TcpProcess:
    """Runs one node over TCP until it exits."""

    def __init__(self, name: str, trust: Trust, store: Store) -> None:
        self.identity = Identity(name, os.urandom(8).hex())
        self.network = TcpNetwork(self.identity, trust)
        self._loop = asyncio.get_running_loop()
        self.world = World(self._loop, self.network, self)
        self._store = store
        self._over: asyncio.Future[None] = self._loop.create_future()

    def on_signals(self, handlers: dict[signal.Signals, Callable[[], object]]) -> None:
        for number, handler in handlers.items():
            self._loop.add_signal_handler(number, handler)

    async def run(self, node: Node, listener: socket.socket) -> None:
        # Where processes outnumber cores, one that a message wakes should not push its sender aside in mid-round.
        with suppress(AttributeError, OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        self._loop.set_exception_handler(self._on_error)
        with listener:
            self.network.serve(node, listener)
            try:
                node.start()
                await self._over
            finally:
                await self.network.close()

    def _on_error(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """A mistake of ours in a callback ends the process; logging it and going on could hang the run."""
        error = context.get("exception")
        if isinstance(error, Exception) and not isinstance(error, OSError) and not self._over.done():
            self._over.set_exception(error)

    def crash(self, restart_after: float | None) -> None:
        # Whatever supervises the process may restart it at once: the new one reads this and waits.
        self._store.save(_DOWN, math.inf if restart_after is None else time.time() + restart_after)
        os.kill(os.getpid(), signal.SIGKILL)
        # The first process of a container is immune to its own signals.
        os._exit(128 + signal.SIGKILL)

    def pause(self, seconds: float) -> None:
        if os.getpid() == 1:
            time.sleep(seconds)
            return
        command = [sys.executable, "-I", "-S", "-c", _WAKER, str(os.getpid()), str(seconds)]
        with subprocess.Popen(command, stdin=subprocess.PIPE):
            os.kill(os.getpid(), signal.SIGSTOP)

    def exit(self) -> None:
        if not self._over.done():
            self._over.set_result(None)


def lift_downtime(store: Store) -> None:
    """Let a process that an injected crash put away for ever take part again."""
    if _DOWN in store.names():
        store.delete(_DOWN)
