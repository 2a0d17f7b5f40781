"""The command line. Each command imports what it needs when it runs, to keep the start short."""

import atexit
import gc
import io
import logging
import os
import sys
from collections.abc import Callable
from functools import wraps
from typing import Annotated

import typer

from ...base.errors import InputError, RunError
from ...base.system import require_posix
from ...base.tracebacks import users_traceback
from .admit import admit, key
from .agent import agent
from .algorithms import algorithms
from .compose import compose
from .coordinator import coordinator
from .help import ENTRIES, START, Command
from .mark import mark
from .report import report
from .run import run
from .split import split
from .sweep import sweep
from .terminal import plain

app = typer.Typer(
    help="Independent agents that solve one convex problem together.",
    epilog=START,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _posix_only(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def guarded(**arguments: object) -> None:
        require_posix(f"`peeropt {command.__name__}`")
        command(**arguments)

    return guarded


_SERVICES = _posix_only(coordinator), _posix_only(agent), _posix_only(compose)
_COMMANDS: list[Callable[..., None]] = [run, sweep, report, algorithms, split, *_SERVICES, key, mark, admit]
for _command in _COMMANDS:
    app.command(cls=Command, short_help=ENTRIES[_command.__name__].purpose)(_command)


def _tell_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"peeropt {version('peeropt')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_tell_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Agents' matrices are small, and idle BLAS threads only take cores from other agents.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # Frequent collections, and those at exit, find next to nothing here, and cost a short run a tenth of its time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # As on standard error: a name that the terminal cannot encode must not cost the user the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    try:
        app(prog_name="peeropt")
    except (InputError, RunError) as error:
        for line in users_traceback(error).splitlines():
            print(plain(line), file=sys.stderr)
        print(f"peeropt: {plain(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
