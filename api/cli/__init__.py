"""The command line. Each command imports what it needs when it runs, to keep the start short."""

import logging
import os
import sys

import typer

from peeropt.cli import algorithms, run
from peeropt.transport.errors import InputError, RunError

app = typer.Typer(
    help="Independent agents that solve one convex problem together.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(run.run)
app.command()(algorithms.algorithms)


def main() -> None:
    from peeropt.cli.terminal import plain

    # Agents' matrices are small, and idle BLAS threads only take cores from other agents.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    try:
        app(prog_name="peeropt")
    except (InputError, RunError) as error:
        print(f"peeropt: {plain(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
