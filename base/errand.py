"""Work in a thread of its own, which whoever waits for it can give up.

No call into a numerical library can be interrupted, but those that take long let other threads run meanwhile.
"""

import atexit
import contextvars
import ctypes
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Generic, TypeVar
from weakref import WeakSet

T = TypeVar("T")
GRACE_SECONDS = 0.25
"""For work that is asked to stop to do so by itself."""
_LOOK_SECONDS = 0.05
_threads: WeakSet[threading.Thread] = WeakSet()


@atexit.register
def _let_threads_end() -> None:
    """One that has used SuperLU and outlives the interpreter makes that print an error, and exit with status 120."""
    deadline = time.monotonic() + GRACE_SECONDS
    for thread in list(_threads):
        thread.join(max(deadline - time.monotonic(), 0.0))


class Abandoned(BaseException):
    """Raised in work that nobody waits for any more. It is no `Exception`, so that the work does not catch it."""


class Errand(Generic[T]):
    """It starts at once, with the caller's context variables, and does not keep the process from ending."""

    def __init__(self, work: Callable[[], T], name: str) -> None:
        self.outcome: Future[T] = Future()
        self._ending, self._is_over = threading.Lock(), False
        self._thread = threading.Thread(target=contextvars.copy_context().run, args=(self._run, work), name=name)
        self._thread.daemon = True
        self._thread.start()
        _threads.add(self._thread)

    def _run(self, work: Callable[[], T]) -> None:
        try:
            try:
                result = work()
            finally:
                with self._ending:
                    self._is_over = True
            self.outcome.set_result(result)
        except BaseException as error:
            if not isinstance(error, Abandoned):
                self.outcome.set_exception(error)

    def ends_within(self, seconds: float) -> bool:
        return bool(wait([self.outcome], seconds).done)

    def abandon(self) -> None:
        """The work ends at its next line of Python, and then has no outcome."""
        with self._ending:
            if not self._is_over:
                self._is_over = True
                thread = ctypes.c_ulong(self._thread.ident or 0)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(Abandoned))


def unless_stopped(
    work: Callable[[], T], stop: threading.Event, may_abandon: Callable[[], bool] = lambda: True
) -> T | None:
    """The work's result, or None if it was still running some moments after `stop` was set."""
    if sys.getprofile():  # a profiler sees only the thread that started it
        return work()
    errand = Errand(work, "peeropt work")
    try:
        while not errand.ends_within(_LOOK_SECONDS):
            if stop.is_set() and not errand.ends_within(GRACE_SECONDS) and may_abandon():
                return None
        return errand.outcome.result()
    finally:
        errand.abandon()
