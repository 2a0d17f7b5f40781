"""The command line. Each command imports what it needs when it runs, to keep the start short."""

import atexit
import gc
import logging
import os
import sys

import typer

from ...base.errors import InputError, RunError
from .admit import admit, key
from .agent import agent
from .algorithms import algorithms
from .compose import compose
from .coordinator import coordinator
from .report import report
from .run import run
from .split import split
from .sweep import sweep
from .terminal import plain

app = typer.Typer(
    help="Independent agents that solve one convex problem together.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (run, sweep, report, algorithms, split, coordinator, agent, compose, key, admit):
    app.command()(_command)


def main() -> None:
    # Agents' matrices are small, and idle BLAS threads only take cores from other agents.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # Frequent collections, and those at exit, find next to nothing here, and cost a short run a tenth of its time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    try:
        app(prog_name="peeropt")
    except (InputError, RunError) as error:
        print(f"peeropt: {plain(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
