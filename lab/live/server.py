"""Serves the live page from a thread of its own. The run only leaves its news here, and never waits for a client."""

import asyncio
import ipaddress
import math
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from importlib.resources import files

import msgspec

from ...base.errors import InputError, RunError
from ...coordinator.plan import Plan
from ...coordinator.record.news import Lineup, News
from ...deploy import web
from ...experiments.results.journal import Journal
from ...experiments.results.record import RunRecord
from ...transport.messages import Address
from ...transport.tcp.addresses import WILDCARDS, format_address, listening_socket
from .network import DrawnNetwork, network_of
from .situation import Situation
from .view import Ending, view_of

_PACE_SECONDS = 0.5
_FRESH_SECONDS = 0.25
# A browser that has asked this lately is taken to be watching, and the process stays so long to show it the ending.
_LINGER_SECONDS = 5.0
_FILES = {
    "/": ("page.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
    "/drawing.js": ("drawing.js", "text/javascript"),
}


class LivePage:
    """The run calls `follow`, then `tell` with its news, and at last `end`. `answer` is for the server's thread."""

    def __init__(self, host: str, port: int) -> None:
        self.url = f"http://{format_address(('localhost' if host in WILDCARDS else host, port))}/"
        self._names = {"", "localhost", host.lower(), socket.gethostname().lower()}
        self._lock = threading.Lock()
        self._situation: Situation | None = None
        self._ending: Ending | None = None
        self._network: tuple[Lineup, DrawnNetwork] | None = None
        self._state, self._made_at, self._state_has_ending = b"", -math.inf, False
        self._asked_at = -math.inf
        self._ending_shown = threading.Event()

    def follow(self, plan: Plan, journal: Journal) -> None:
        self._situation = Situation(plan, journal)

    def tell(self, news: News) -> None:
        with self._lock:
            if self._situation:
                self._situation.tell(news)

    def end(self, result: RunRecord) -> None:
        self._ending = Ending(result.status, result.message, result.rounds)

    def end_without_result(self, status: str, message: str) -> None:
        self._ending = self._ending or Ending(status, message)

    def linger(self) -> None:
        """Until those who are watching have seen the ending."""
        watched = time.monotonic() - self._asked_at < _LINGER_SECONDS
        if self._ending and watched and self._ending_shown.wait(_LINGER_SECONDS):
            time.sleep(2 * _PACE_SECONDS)

    async def answer(self, request: web.Request) -> web.Reply:
        if not self._is_ours(request.host):
            cure = b"open this page by its IP address, or give that name to --watch\n"
            return web.Reply(cure, status=HTTPStatus.FORBIDDEN)
        if request.path in _FILES:
            name, media = _FILES[request.path]
            return web.Reply(files(__package__).joinpath(name).read_bytes(), f"{media}; charset=utf-8")
        if request.path != "/state.json":
            return web.Reply(b"the live page is at /\n", status=HTTPStatus.NOT_FOUND)
        self._asked_at = time.monotonic()
        # The page is paced from here, since a browser all but stops the timers of a tab that is not in front.
        if request.query == "next":
            await asyncio.sleep(_PACE_SECONDS)
        if time.monotonic() - self._made_at > _FRESH_SECONDS:
            self._refresh()
        if self._state_has_ending:
            self._ending_shown.set()
        return web.Reply(self._state, "application/json")

    def _is_ours(self, host: str) -> bool:
        """Any web site could read the page under a name of its own that it points at this machine."""
        with suppress(ValueError):
            ipaddress.ip_address(host)
            return True
        return host in self._names or host.removesuffix(".local") in self._names

    def _refresh(self) -> None:
        situation, ending = self._situation, self._ending
        if situation and (self._network is None or self._network[0] != situation.lineup):
            lineup = situation.lineup
            self._network = lineup, network_of(situation.plan, lineup)
        with self._lock:
            view = view_of(situation, self._network[1] if self._network else None, ending)
        self._state, self._made_at, self._state_has_ending = msgspec.json.encode(view), time.monotonic(), bool(ending)


@contextmanager
def live_page(address: Address) -> Iterator[LivePage]:
    try:
        listener = listening_socket(address)
    except InputError as error:
        raise InputError(f"--watch: {error}") from None
    page = LivePage(address[0], listener.getsockname()[1])
    with listener, _serving_aside(listener, page.answer):
        try:
            yield page
        except (InputError, RunError) as error:
            page.end_without_result("failed", str(error))
            raise
        except KeyboardInterrupt:
            page.end_without_result("interrupted", "stopped by a signal")
            raise
        finally:
            with suppress(KeyboardInterrupt):
                page.linger()


@contextmanager
def _serving_aside(listener: socket.socket, answer: web.Answer) -> Iterator[None]:
    loop, closed = asyncio.new_event_loop(), asyncio.Event()

    async def serve() -> None:
        async with web.serving(listener, answer):
            await closed.wait()

    def work() -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(serve())

    thread = threading.Thread(target=work, name="live page", daemon=True)
    thread.start()
    try:
        yield
    finally:
        loop.call_soon_threadsafe(closed.set)
        thread.join(_LINGER_SECONDS)
