"""What the user sees on standard error while a run goes on."""

import math
import shutil
import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ...coordinator.record.news import News, Progress, Waiting

_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 5.0


def plain(text: str) -> str:
    """A user's text with control characters spelled out, so that it cannot steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


class ProgressLine:
    """One line that is redrawn on a terminal; elsewhere, a line every few seconds.

    A `service` also tells of stages, and of agents that have yet to start.
    """

    def __init__(self, service: bool = False) -> None:
        self._live = sys.stderr.isatty()
        self._service = service
        self._is_waiting = False
        self._shown_at = 0.0 if self._live else time.monotonic()
        self._shown = (0, 0.0)
        self._open = False

    def show(self, news: "News") -> None:
        from ...base.errors import listing
        from ...coordinator.record.news import Progress, StageEnd, Waiting
        from ...transport.messages import Event

        if isinstance(news, Progress):
            self._show_progress(news)
        elif isinstance(news, Event):
            what = " ".join(filter(None, (news.kind, news.detail, listing(news.agents, 3))))
            self._say(f"round {news.round:,}: {what}")
        elif isinstance(news, StageEnd) and self._service:
            stage = news.outcome.stages[0]
            self._say(f"stage {stage.number:,}: {stage.status} after {stage.rounds:,} rounds: {stage.message}")
        elif isinstance(news, Waiting) and (self._service or not news.starting):
            self._show_waiting(news)

    def _show_waiting(self, waiting: "Waiting") -> None:
        from ...base.errors import listing

        if agents := waiting.agents:
            who, them = (f"{agents[0]} is", "it") if len(agents) == 1 else ("they are", "those who are missing")
            then = f"the others go on without {them}" if waiting.goes_on else "the run fails"
            self._say(f"waiting for {listing(agents, 20)}")
            self._say(f"  unless {who} here within {waiting.seconds:,.0f} s, {then}")
        elif self._is_waiting:
            self._say("no longer waiting")
        self._is_waiting = bool(agents)

    def _show_progress(self, row: "Progress") -> None:
        now = time.monotonic()
        if now - self._shown_at < (_REDRAW_SECONDS if self._live else _LOG_SECONDS):
            return
        rate = (row.round - self._shown[0]) / max(row.seconds - self._shown[1], 1e-3)
        self._shown_at, self._shown = now, (row.round, row.seconds)
        line = (
            f"round {row.round:,}  violation {row.violation:.0e}  disagreement {row.disagreement:.0e}  "
            f"gap {'–' if math.isnan(row.gap) else format(row.gap, '.0e')}  {rate:,.0f} rounds/s"
        )
        if self._live:
            print(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K", end="", file=sys.stderr, flush=True)
            self._open = True
        else:
            self._say(line)

    def _say(self, line: str) -> None:
        self.close()
        print(plain(line), file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._open:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            self._open = False
