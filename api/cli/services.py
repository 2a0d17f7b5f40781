"""What `peeropt coordinator` and `peeropt agent` share."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from .terminal import plain

Wait = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="How long to wait for the others to start; by default an hour.")
]
Supervised = Annotated[
    bool,
    typer.Option("--supervised", help="For containers: end with a report and status 0, and never begin the run again."),
]
Pulse = Annotated[Path | None, typer.Option(metavar="FILE", help="Touch this file every second, for a health check.")]


class _PlainText(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return plain(record.getMessage())


@contextmanager
def service() -> Iterator[None]:
    """A service tells on standard error whom it waits for and whom it turns away."""
    from ...deploy.services.lifecycle import interruptible

    log, handler = logging.getLogger("peeropt"), logging.StreamHandler()
    handler.setFormatter(_PlainText())
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
    try:
        with interruptible(), redirect_stdout(sys.stderr):
            yield
    except KeyboardInterrupt:
        print("peeropt: interrupted", file=sys.stderr)
        raise typer.Exit(1) from None
