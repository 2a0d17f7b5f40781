"""The coordinator's end of the pipe to its launcher."""

import asyncio
import os
import select

from ...coordinator.record.news import News, Outcome, StageEnd
from ...transport.frames import encode

_MOST_UNSENT_BYTES = 64 * 2**20


class NewsPipe:
    """A launcher may stop reading: it is suspended, in a debugger, or held up by its terminal.

    The coordinator waits `seconds` for it, and then goes on, since hosts would take a longer wait for its death.
    The news is kept meanwhile. If that grows too much, the run's record gets a gap.
    """

    def __init__(self, pipe: int, seconds: float) -> None:
        self._pipe, self._seconds = pipe, seconds
        self._unsent = bytearray()
        self._loop = asyncio.get_running_loop()
        self._room = select.poll()
        self._room.register(pipe, select.POLLOUT)
        os.set_blocking(pipe, False)

    def tell(self, news: News) -> None:
        behind = bool(self._unsent)
        if len(self._unsent) > _MOST_UNSENT_BYTES and not isinstance(news, Outcome | StageEnd):
            return
        self._unsent += encode(news)
        # The checkpoints go once the outcome is told, so that must have left this process.
        if isinstance(news, Outcome):
            self._write(None)
        elif not behind:
            self._write(self._seconds)
            if self._unsent:
                self._loop.add_writer(self._pipe, self._catch_up)

    def _catch_up(self) -> None:
        self._write(0)
        if not self._unsent:
            self._loop.remove_writer(self._pipe)

    def _write(self, seconds: float | None) -> None:
        while self._unsent:
            try:
                del self._unsent[: os.write(self._pipe, self._unsent)]
            except BlockingIOError:
                if not self._room.poll(None if seconds is None else 1000 * seconds):
                    return
            except BrokenPipeError:
                os._exit(1)
