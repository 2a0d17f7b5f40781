"""The coordinator's /metrics, in Prometheus's text format, and its /health."""

import asyncio
import logging
import math
import socket
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, closing, suppress

from ..coordinator.news import News, Outcome, Progress
from ..transport.addresses import format_address
from ..transport.messages import Event

log = logging.getLogger("peeropt")

REQUEST_SECONDS = 5.0
REQUEST_BYTES = 8192
MOST_CLIENTS = 16
# Hosts name the kinds of their events, and must not be able to make up series.
_EVENTS = ("fault", "healed", "left", "restarted", "restored", "damaged-checkpoint", "lost", "joined")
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


def _response(request: bytes, text: Callable[[], str]) -> bytes:
    method, target, *_ = (*request.split(b" ", 2), b"")
    pages: dict[bytes, Callable[[], str]] = {b"/metrics": text, b"/health": lambda: "ok\n"}
    if method not in (b"GET", b"HEAD"):
        status, body = "405 Method Not Allowed\r\nAllow: GET, HEAD", "use GET\n"
    elif page := pages.get(target.partition(b"?")[0]):
        status, body = "200 OK", page()
    else:
        status, body = "404 Not Found", "there are /metrics and /health\n"
    head = f"HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
    return f"{head}Content-Length: {len(body)}\r\nConnection: close\r\n\r\n{'' if method == b'HEAD' else body}".encode()


@asynccontextmanager
async def serving(listener: socket.socket | None, text: Callable[[], str]) -> AsyncIterator[None]:
    """Answer on the coordinator's own event loop, so that an answer also shows that this is turning."""
    if listener is None:
        yield
        return
    clients: dict[asyncio.StreamWriter, None] = {}

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(clients) >= MOST_CLIENTS:
            oldest = next(iter(clients))
            del clients[oldest]
            oldest.close()
        clients[writer] = None
        with closing(writer), suppress(OSError, EOFError, asyncio.LimitOverrunError):
            request = await asyncio.wait_for(reader.readuntil(b"\r\n\r\n"), REQUEST_SECONDS)
            if not writer.is_closing():
                writer.write(_response(request, text))
        clients.pop(writer, None)

    log.info("metrics: listening on %s", format_address(listener.getsockname()[:2]))
    with closing(await asyncio.start_server(answer, sock=listener, limit=REQUEST_BYTES)):
        yield
