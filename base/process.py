"""This operating-system process: its event loop, and crashing or pausing it on purpose."""

import asyncio
import gc
import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from .store import Damaged, Store

T = TypeVar("T")
_DOWN = "down-until"
# Rounds make no reference cycles, and scanning all agents and parcels every 700 allocations costs a tenth of a run.
_ALLOCATIONS_A_COLLECTION = 50_000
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
    gc.set_threshold(_ALLOCATIONS_A_COLLECTION)
    try:
        import uvloop
    except ImportError:
        return asyncio.run(main)
    return uvloop.run(main)


@contextmanager
def rare_collections() -> Iterator[None]:
    """For work in the caller's own process, whose garbage collector is left as it was."""
    before = gc.get_threshold()
    gc.set_threshold(max(before[0], _ALLOCATIONS_A_COLLECTION) if before[0] else 0)
    try:
        yield
    finally:
        # A call that began during another thread's must not put that one's setting back.
        if before[0] != _ALLOCATIONS_A_COLLECTION:
            gc.set_threshold(*before)


def downtime_left(store: Store) -> float:
    """Seconds for which an injected crash still keeps this process away; infinite if it is never to return."""
    with suppress(Damaged):
        if _DOWN in store.names():
            return max(store.load(_DOWN, float) - time.time(), 0.0)
    return 0.0


def kill_self(store: Store, restart_after: float | None) -> None:
    # Whatever supervises the process may restart it at once: the new one reads this and waits.
    store.save(_DOWN, math.inf if restart_after is None else time.time() + restart_after)
    os.kill(os.getpid(), signal.SIGKILL)
    # The first process of a container is immune to its own signals.
    os._exit(128 + signal.SIGKILL)


def stop_self(seconds: float) -> None:
    if os.getpid() == 1:
        time.sleep(seconds)
        return
    command = [sys.executable, "-I", "-S", "-c", _WAKER, str(os.getpid()), str(seconds)]
    with subprocess.Popen(command, stdin=subprocess.PIPE):
        os.kill(os.getpid(), signal.SIGSTOP)


def lift_downtime(store: Store) -> None:
    """Let a process that an injected crash put away for ever take part again."""
    if _DOWN in store.names():
        store.delete(_DOWN)
