"""The coordinator's /metrics, in Prometheus's text format, and its /health."""

import logging
import math
import socket
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager
from http import HTTPStatus

from ..coordinator.record.news import News, Outcome, Progress
from ..transport.addresses import format_address
from ..transport.messages import Event
from . import web

log = logging.getLogger("peeropt")

_MEDIA = "text/plain; version=0.0.4; charset=utf-8"
# Hosts name the kinds of their events, and must not be able to make up series.
_EVENTS = (
    "fault",
    "healed",
    "left",
    "silent",
    "returned",
    "restarted",
    "restored",
    "damaged-checkpoint",
    "lost",
    "joined",
)
_FIGURES = (
    ("stage", "stage", "gauge", "The stage of the last round that was judged."),
    ("round", "round", "gauge", "The last round that was judged."),
    ("messages", "messages_total", "counter", "Messages that agents have sent up to that round."),
    ("objective", "objective", "gauge", "The total cost at that round."),
    ("violation", "violation", "gauge", "The relative violation of the constraints."),
    ("disagreement", "disagreement", "gauge", "The relative disagreement between agents."),
    ("gap", "gap", "gauge", "The relative bound on the error of the cost."),
)


class Metrics:
    """Figures of the whole run. None is about one agent."""

    def __init__(self) -> None:
        self._progress: Progress | None = None
        self._events: Counter[str] = Counter()
        self._ended = False

    def tell(self, news: News) -> None:
        if isinstance(news, Progress):
            self._progress = news
        elif isinstance(news, Event) and news.kind in _EVENTS:
            self._events[news.kind] += 1
        elif isinstance(news, Outcome):
            self._ended = True

    def text(self, agents: int, missing: int) -> str:
        return "".join(
            f"# HELP peeropt_{name} {meaning}\n# TYPE peeropt_{name} {kind}\n"
            + "".join(f"peeropt_{name}{labels} {_number(value)}\n" for labels, value in samples.items())
            for name, kind, meaning, samples in self._families(agents, missing)
        )

    def _families(self, agents: int, missing: int) -> Iterator[tuple[str, str, str, dict[str, float]]]:
        yield "agents", "gauge", "Agents in the run.", {"": agents}
        yield "agents_missing", "gauge", "Agents that are not connected.", {"": missing}
        yield "ended", "gauge", "1 once the run has its result.", {"": self._ended}
        events: dict[str, float] = {f'{{event="{kind}"}}': self._events[kind] for kind in _EVENTS}
        yield "events_total", "counter", "Faults and recoveries since this process started.", events
        for field, name, kind, meaning in _FIGURES if self._progress else ():
            yield name, kind, meaning, {"": getattr(self._progress, field)}


def _number(value: float) -> str:
    return repr(float(value)) if math.isfinite(value) else "NaN" if math.isnan(value) else f"{value:+}".title()


@asynccontextmanager
async def serving(listener: socket.socket | None, text: Callable[[], str]) -> AsyncIterator[None]:
    """Answer on the coordinator's own event loop, so that an answer also shows that this is turning."""
    if listener is None:
        yield
        return

    async def answer(request: web.Request) -> web.Reply:
        if request.path == "/metrics":
            return web.Reply(text().encode(), _MEDIA)
        if request.path == "/health":
            return web.Reply(b"ok\n")
        return web.Reply(b"there are /metrics and /health\n", status=HTTPStatus.NOT_FOUND)

    log.info("metrics: listening on %s", format_address(listener.getsockname()[:2]))
    async with web.serving(listener, answer):
        yield
