"""The coordinator's /metrics, in Prometheus's text format, and its /health."""

import logging
import socket
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager
from http import HTTPStatus

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from ...coordinator.record.news import News, Outcome, Progress
from ...transport.messages import Event
from ...transport.tcp.addresses import format_address
from .. import web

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
    ("stage", GaugeMetricFamily, "The stage of the last round that was judged."),
    ("round", GaugeMetricFamily, "The last round that was judged."),
    ("messages", CounterMetricFamily, "Messages that agents have sent up to that round."),
    ("objective", GaugeMetricFamily, "The total cost at that round."),
    ("violation", GaugeMetricFamily, "The relative violation of the constraints."),
    ("disagreement", GaugeMetricFamily, "The relative disagreement between agents."),
    ("gap", GaugeMetricFamily, "The relative bound on the error of the cost."),
)


class Metrics:
    """Figures of the whole run. None is about one agent."""

    def __init__(self) -> None:
        self._progress: Progress | None = None
        self._events: Counter[str] = Counter()
        self._ended = False
        self._agents = self._missing = 0

    def tell(self, news: News) -> None:
        if isinstance(news, Progress):
            self._progress = news
        elif isinstance(news, Event) and news.kind in _EVENTS:
            self._events[news.kind] += 1
        elif isinstance(news, Outcome):
            self._ended = True

    def text(self, agents: int, missing: int) -> str:
        self._agents, self._missing = agents, missing
        return generate_latest(self).decode()

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("peeropt_agents", "Agents in the run.", self._agents)
        yield GaugeMetricFamily("peeropt_agents_missing", "Agents that are not connected.", self._missing)
        yield GaugeMetricFamily("peeropt_ended", "1 once the run has its result.", self._ended)
        events = CounterMetricFamily(
            "peeropt_events", "Faults and recoveries since this process started.", labels=["event"]
        )
        for kind in _EVENTS:
            events.add_metric([kind], self._events[kind])
        yield events
        for name, family, meaning in _FIGURES if self._progress else ():
            yield family(f"peeropt_{name}", meaning, getattr(self._progress, name))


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
