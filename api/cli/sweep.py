"""`peeropt sweep`."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .arguments import File, Settings
from .terminal import plain

if TYPE_CHECKING:
    from ...experiments.results.record import RunRecord
    from ...lab.sweeps.plan import Sweep, SweepCase


def sweep(
    file: File,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Keep the sweep here. The same command resumes it.")],
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=V1,V2,...", help="A key and its values.")] = None,
    seeds: Annotated[int | None, typer.Option(metavar="N", help="Run each combination with N seeds.")] = None,
    settings: Settings = None,
    runtime: Annotated[str, typer.Option(metavar="sim|tcp|ray", help="Where the agents run.")] = "sim",
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=256, help="Runs at a time; for sim, by default one a core.")
    ] = None,
    check: Annotated[bool, typer.Option(help="Solve each problem centrally, once, for the true error.")] = True,
) -> None:
    """Run an experiment for every combination of some keys' values."""
    from ...experiments.runtimes.placement import cores
    from ...lab.sweeps import folder
    from ...lab.sweeps.plan import plan_sweep
    from . import screen

    # SIGINT too, since a command that a script starts in the background inherits it as ignored.
    earlier = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with redirect_stdout(sys.stderr):
            plan = plan_sweep(file, vary or (), settings or (), seeds, runtime, check)
        with folder.claimed(out, plan):
            # A run over TCP or Ray spreads over the cores by itself.
            runs = _complete(out, plan, jobs or (cores() if plan.runtime == "sim" else 1))
            verdict = folder.write_report(plan, runs, out / folder.REPORT, out / folder.PLOTS)
    except KeyboardInterrupt:
        print("peeropt: interrupted; the same command goes on from here", file=sys.stderr)
        raise typer.Exit(1) from None
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
    print(*screen.wrapped(verdict, screen.size()[0]), sep="\n")
    print(plain(f"Wrote {out / folder.RESULTS} and {out / folder.REPORT}"))
    print("Next: open that report in a browser.")


def _complete(out: Path, plan: "Sweep", jobs: int) -> list[tuple["SweepCase", "RunRecord"]]:
    """Make the runs that are missing. The tables are written even if that is cut short."""
    from ...lab.sweeps.folder import read_runs, write_tables
    from ...lab.sweeps.pool import is_done, run_cases

    cases = plan.cases()
    done = {case: result for case, result in read_runs(out, plan) if is_done(result)}
    if done:
        print(f"{len(done):,} of {len(cases):,} runs are done already", file=sys.stderr)
    try:
        with _progress(len(done), len(cases)) as tell:

            def on_result(case: "SweepCase", result: "RunRecord") -> None:
                done[case] = result
                tell(_line(plan, case, result), result.status)

            run_cases(out, plan, [case for case in cases if case not in done], jobs, on_result)
    finally:
        runs = [(case, done[case]) for case in cases if case in done]
        write_tables(out, plan, runs)
    return runs


def _line(plan: "Sweep", case: "SweepCase", result: "RunRecord") -> str:
    keys = (f"{key}={value}" for key, value in zip((*plan.vary, "seed"), (*case.values, case.seed), strict=True))
    ending = f" after {result.rounds:,} rounds" if len(result.history["round"]) else f": {result.message}"
    return plain(f"{' '.join(keys)}: {result.status}{ending}")


@contextmanager
def _progress(done: int, total: int) -> Iterator[Callable[[str, str], None]]:
    """On a terminal a bar, and a line for each bad end; elsewhere a line for each run."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

    from ...experiments.results.record import GOOD_ENDS

    live, console = sys.stderr.isatty(), Console(stderr=True)
    columns = (BarColumn(), MofNCompleteColumn(), "runs in", TimeElapsedColumn(), "to go", TimeRemainingColumn())
    bar = Progress(*columns, console=console, disable=not live, transient=True, speed_estimate_period=3600)
    task = bar.add_task("", total=total, completed=done)

    def tell(line: str, status: str) -> None:
        bar.advance(task)
        if not live or status not in GOOD_ENDS:
            # `out` takes no markup, so brackets in a name stay as they are.
            console.out(f"[{bar.tasks[0].completed:.0f}/{total}] {line}", highlight=False)

    if live:
        with bar:
            yield tell
    else:
        yield tell
