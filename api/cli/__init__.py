"""The command line. Each command imports what it needs when it runs, to keep the start short."""

import logging
import os
import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from peeropt.transport.errors import InputError, RunError

app = typer.Typer(
    help="Independent agents that solve one convex problem together.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in ("run", "sweep", "report", "algorithms", "split", "coordinator", "agent", "compose"):
    if find_spec(f"peeropt.cli.{_name}"):
        app.command()(getattr(import_module(f"peeropt.cli.{_name}"), _name))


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
