"""`peeropt run`."""

import signal
import sys
import time
from contextlib import redirect_stdout
from typing import Annotated

import typer

from .arguments import AsJson, File, RunFolder, Settings, Watch


def run(
    file: File,
    runtime: Annotated[str, typer.Option(metavar="tcp|sim|ray", help="Where the agents run.")] = "tcp",
    workers: Annotated[str | None, typer.Option(metavar="N|each", help="Processes; by default one a core.")] = None,
    settings: Settings = None,
    check: Annotated[bool, typer.Option("--check", help="Also solve centrally, and give the true error.")] = False,
    out: RunFolder = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the run that --out holds.")] = False,
    as_json: AsJson = False,
    watch: Watch = None,
) -> None:
    """Run an experiment."""
    began = time.perf_counter()
    from ...experiments.results.journal import Journal
    from ...experiments.run import Options
    from ...experiments.run import run as run_setup
    from ...experiments.settings import parse_assignments
    from ...experiments.setup import prepare_file
    from .summary import finish
    from .terminal import plain
    from .watching import watching

    def follow(journal: Journal) -> None:
        if watch is not None:
            audience.follow(setup.plan([], 0.0), journal)

    stops = (signal.SIGINT, signal.SIGTERM)
    try:
        with watching(watch) as audience:
            # Standard output is for the result alone, whatever a user's model or method prints.
            with redirect_stdout(sys.stderr):
                how = runtime, workers, check, out, resume, audience.tell
                options = Options(*how, signals=stops, began=began, reader=follow)
                setup = prepare_file(file, parse_assignments(settings or ()))
                if setup.problem._announced:
                    print(plain(setup.problem._announced), flush=True)
                result = run_setup(setup, options)
            audience.end(result)
            # The summary tells who is at a limit, and new data may have moved those.
            finish(result, as_json, None if setup.script.revised else setup.problem, out, resumes=True)
    except KeyboardInterrupt:
        print("peeropt: interrupted", file=sys.stderr)
        raise typer.Exit(1) from None
