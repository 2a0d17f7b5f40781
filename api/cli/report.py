"""`peeropt report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="RUN_DIR...", help="One run, several to compare, or one sweep.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="By default RUN_DIR/report.html, or comparison.html for several."),
    ] = None,
    plots: Annotated[Path | None, typer.Option(metavar="DIR", help="Also save each plot here, as PDF and PNG.")] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Solve the problem centrally, and show the true error.")
    ] = False,
    problem: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Check against this experiment or problem file, if the folder names none."),
    ] = None,
) -> None:
    """Write a report: one HTML file that works offline."""
    import os
    import sys
    from contextlib import redirect_stdout

    from ...base.errors import InputError
    from ...experiments.results.kept_run import read_record, read_result
    from ...experiments.results.late_check import LateCheck
    from ...lab.sweeps.folder import REPORT, SWEEP, read_runs, write_report
    from ...lab.sweeps.plan import Sweep
    from .terminal import plain

    folders = list({os.path.realpath(folder): folder for folder in folders}.values())
    out = out or (folders[0] / REPORT if len(folders) == 1 else Path("comparison.html"))
    checker = LateCheck(problem) if check or problem is not None else None
    if sweeps := [folder for folder in folders if os.path.exists(folder / SWEEP)]:
        if len(folders) > 1:
            raise InputError(f"{sweeps[0]}: this is a sweep; name it alone, or name folders from its runs/")
        sweep = read_record(sweeps[0] / SWEEP, Sweep)
        with redirect_stdout(sys.stderr):
            cases = read_runs(sweeps[0], sweep, checker)
        verdict = write_report(sweep, cases, out, plots)
    else:
        results = [read_result(folder, traces=len(folders) == 1) for folder in folders]
        if checker:
            # A user's model may print.
            with redirect_stdout(sys.stderr):
                for folder, result in zip(folders, results, strict=True):
                    checker.add_to(result, folder)
        from ...lab.reports.comparison_page import comparison_page, run_names
        from ...lab.reports.run_page import run_page

        runs = dict(zip(run_names(folders), results, strict=True))
        page = comparison_page(runs) if len(runs) > 1 else run_page(*runs.popitem())
        page.write(out, plots)
        verdict = page.verdict
    print(plain(verdict), plain(f"Wrote {out}" + (f", and its plots in {plots}" if plots else "")), sep="\n")


def is_reported(folder: Path) -> bool:
    """Whether a run folder holds a report of its present result, and not of an earlier one."""
    from ...experiments.results.run_folder import RESULT
    from ...lab.sweeps.folder import REPORT

    try:
        return (folder / REPORT).stat().st_mtime_ns > (folder / RESULT).stat().st_mtime_ns
    except OSError:
        return False
