"""A run's history and its agents' waits, as they are told. They outlast the coordinator, in a file if need be."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from ...base.errors import ProtocolError, RunError
from ...base.store import write_atomically
from ...coordinator.record.news import Progress, record
from ...transport.frames import FrameDecoder, encode

log = logging.getLogger("peeropt")

FORMAT = 1
_MOST_WAITS = 1000
Span = tuple[float, float]


class Origin(msgspec.Struct, tag=0, array_like=True):
    """The launch by the calendar's clock, and the seconds from then to the first row."""

    format: int
    epoch: float
    startup: float


class HistoryRow(msgspec.Struct, tag=1, array_like=True):
    """`time` is on the events' clock. A row that is `last` ends its stage, and takes the place of any after it."""

    progress: Progress
    time: float
    skipped: bool = False
    last: bool = False

    @property
    def round(self) -> int:
        return self.progress.round

    @property
    def place(self) -> tuple[int, int]:
        return self.progress.stage, self.progress.round


class Wait(msgspec.Struct, tag=2, array_like=True):
    agents: list[str]
    span: Span


_ENTRIES: msgspec.msgpack.Decoder[Any] = msgspec.msgpack.Decoder(Origin | HistoryRow | Wait)


class History:
    """Entries are appended to `file`, and those that it holds already are read first. `sampled` allows more rows."""

    def __init__(self, file: Path | None, sampled: bool) -> None:
        self.origin: Origin | None = None
        self.rows: list[HistoryRow] = []
        self.waits: dict[str, list[Span]] = {}
        self._sampled = sampled
        self._file = file
        self._room = 0
        """How many entries may be appended before the file is written anew, which also drops a torn end."""
        for entry in _entries_in(file) if file else ():
            self._enter(entry)

    def add(self, entry: Origin | HistoryRow | Wait) -> None:
        """A row that is told again after a restart keeps the time at which it first came about."""
        if isinstance(entry, HistoryRow) and not entry.last and self.rows and entry.place <= self.rows[-1].place:
            return
        self._enter(entry)
        try:
            self._write(entry)
        except OSError as error:
            log.warning("cannot write %s: %s", self._file, error.strerror)
            self._file = None

    def close(self) -> None:
        """What is added from now on is not kept for a later life."""
        self._file = None

    def _enter(self, entry: Origin | HistoryRow | Wait) -> None:
        if isinstance(entry, Origin):
            self.origin = entry
        elif isinstance(entry, HistoryRow):
            while entry.last and self.rows and self.rows[-1].place >= entry.place:
                entry.skipped = self.rows.pop().skipped
            record(self.rows, entry, self._sampled)
        else:
            for name in entry.agents:
                _add_span(self.waits.setdefault(name, []), entry.span)

    def _write(self, entry: Origin | HistoryRow | Wait) -> None:
        if self._file is None:
            return
        if self._room:
            self._room -= 1
            with self._file.open("ab") as file:
                file.write(encode(entry))
            return
        waits = [Wait([name], span) for name, spans in self.waits.items() for span in spans]
        entries = [*filter(None, [self.origin]), *self.rows, *waits]
        write_atomically(self._file, b"".join(map(encode, entries)))
        self._room = max(len(entries) // 2, 256)


def _entries_in(file: Path) -> Iterator[Origin | HistoryRow | Wait]:
    """Up to any damage. The history then has a gap, and the run does not suffer."""
    with suppress(OSError, ProtocolError):
        for entry in filter(None, FrameDecoder(decoder=_ENTRIES).feed(file.read_bytes())):
            if isinstance(entry, Origin) and entry.format != FORMAT:
                raise RunError(f"{file} has format {entry.format}; upgrade peeropt to read it")
            yield entry


def _add_span(spans: list[Span], span: Span) -> None:
    """A long wait is told again as it goes on. Of too many, the shorter half is forgotten."""
    since, until = span
    while spans and since <= spans[-1][1]:
        since, until = min(since, spans[-1][0]), max(until, spans.pop()[1])
    spans.append((since, until))
    if len(spans) > _MOST_WAITS:
        spans[:] = sorted(sorted(spans, key=lambda each: each[0] - each[1])[: _MOST_WAITS // 2])
