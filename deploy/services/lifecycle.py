"""What both services do around their node: stay away after an injected crash, and show that they are alive."""

import asyncio
import logging
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from ...base.errors import InputError

log = logging.getLogger("peeropt")

_PULSE_SECONDS = 1.0
_LOOK_SECONDS, _STANDSTILL_SECONDS = 0.25, 3.0


def interruptible() -> AbstractContextManager[None]:
    """Until a node runs there is nothing to save, and SIGTERM ends the service as Ctrl-C does."""
    return _on_sigterm(signal.default_int_handler)


def uninterrupted() -> AbstractContextManager[None]:
    """For the last work of a service that is about to exit anyway."""
    return _on_sigterm(signal.SIG_IGN)


@contextmanager
def _on_sigterm(handler: Any) -> Iterator[None]:
    earlier = signal.signal(signal.SIGTERM, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)


def stay_away(seconds: float) -> None:
    if seconds:
        log.info("an injected crash keeps this process away for %.1f more seconds", seconds)
        time.sleep(seconds)


class Standstills:
    """Tells for how long this process did not run, as in a paused container, once it runs again."""

    def __init__(self, tell: Callable[[float], None]) -> None:
        self._tell = tell
        self._awake_at: float | None = None
        self.expected = False

    def start(self) -> None:
        self.look()
        self._awake_at = time.monotonic()
        asyncio.get_running_loop().call_later(_LOOK_SECONDS, self.start)

    def look(self) -> None:
        if self._awake_at is not None:
            seconds, self._awake_at = time.monotonic() - self._awake_at, time.monotonic()
            if seconds > _STANDSTILL_SECONDS and not self.expected:
                self._tell(seconds)


def keep_touching(path: Path | None) -> None:
    """Touch a file from the event loop, so that a health check can tell a stuck process from a working one."""
    if path is None:
        return
    try:
        path.touch()
    except OSError as error:
        raise InputError(f"--pulse {path}: {error.strerror}; name a file that can be written") from None

    def touch() -> None:
        with suppress(OSError):
            path.touch()
        asyncio.get_running_loop().call_later(_PULSE_SECONDS, touch)

    touch()
