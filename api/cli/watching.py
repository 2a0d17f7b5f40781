"""Those who follow a run from the command line: the terminal, and with --watch the live page."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING

from .terminal import ProgressLine, plain

if TYPE_CHECKING:
    from ...coordinator.plan import Plan
    from ...coordinator.record.news import News
    from ...experiments.results.journal import Journal
    from ...experiments.results.record import RunRecord
    from ...lab.live.server import LivePage


class Audience:
    def __init__(self, progress: ProgressLine, page: "LivePage | None") -> None:
        self._progress, self._page = progress, page

    def follow(self, plan: "Plan", journal: "Journal") -> None:
        if self._page:
            self._page.follow(plan, journal)

    def tell(self, news: "News") -> None:
        if self._page:
            self._page.tell(news)
        self._progress.show(news)

    def end(self, result: "RunRecord") -> None:
        self._progress.close()
        if self._page:
            self._page.end(result)


@contextmanager
def watching(watch: str | None, service: bool = False) -> Iterator[Audience]:
    with ExitStack() as stack:
        page = None
        if watch is not None:
            from ...lab.live.server import live_page
            from ...transport.tcp.addresses import parse_address

            page = stack.enter_context(live_page(parse_address(watch, "--watch")))
            print(plain(f"The live page is at {page.url}"), file=sys.stderr, flush=True)
        yield Audience(stack.enter_context(closing(ProgressLine(service))), page)
