"""The folder of a sweep: which runs it has, and the tables and the report made from them."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, RunError
from ...base.store import write_atomically
from ...coordinator.record.news import Outcome
from ...experiments.results import run_folder
from ...experiments.results.context import thinned
from ...experiments.results.kept_run import read_record, read_result
from ...experiments.results.late_check import LateCheck
from ...experiments.results.record import HISTORY_COLUMNS, RunRecord, from_outcome
from ...experiments.settings import parse_assignments, parse_value
from .plan import Sweep, SweepCase, label

SWEEP, RESULTS, HISTORIES, REPORT = "sweep.json", "results.csv", "histories.csv", "report.html"
RUNS, OPTIMA, PLOTS = "runs", "optima", "plots"
_MOST_ROWS, _MOST_GAPS, _MOST_EVENTS = 400, 10, 100
_HISTORY = (*HISTORY_COLUMNS, "error", "simulated_seconds")
_FIGURES = ("status", "rounds", "objective", "optimum", "error", "violation", "disagreement", "seconds")
_TRAFFIC = ("simulated_seconds", "messages", "bytes", "dropped", "resent", "restarts", "message")
Runs = list[tuple[SweepCase, RunRecord]]


@contextmanager
def claimed(folder: Path, sweep: Sweep) -> Iterator[None]:
    """Hold a folder that is new, or that has this same sweep, perhaps with fewer seeds."""
    with run_folder.held(folder):
        if (folder / SWEEP).exists():
            if difference := _difference(read_record(folder / SWEEP, Sweep), sweep):
                raise InputError(f"{folder}: it holds a different sweep, {difference}; choose another folder")
        elif taken := [
            name
            for name in (RESULTS, HISTORIES, REPORT, RUNS, OPTIMA, PLOTS, run_folder.RESULT)
            if (folder / name).exists()
        ]:
            raise InputError(f"{folder}: it already holds {taken[0]}, and no sweep; choose another folder")
        try:
            record = run_folder.versioned(sweep)
        except UnicodeEncodeError:
            raise InputError("an argument is not valid text; give names and values in UTF-8") from None
        _write(folder / SWEEP, record)
        yield


def _difference(earlier: Sweep, sweep: Sweep) -> str | None:
    if list(earlier.vary.items()) != list(sweep.vary.items()):
        options = " ".join(f"--vary {key}={','.join(values)}" for key, values in earlier.vary.items())
        return f"made with {options or 'no --vary'}"
    if repr(sorted(parse_assignments(earlier.settings).items())) != repr(
        sorted(parse_assignments(sweep.settings).items())
    ):
        return f"made with {' '.join(f'--set {each}' for each in earlier.settings) or 'no --set'}"
    if (earlier.runtime, earlier.check) != (sweep.runtime, sweep.check):
        return f"made with --runtime {earlier.runtime} and --{'check' if earlier.check else 'no-check'}"
    if not sweep.has_inputs_of(earlier):
        return f"made from another {Path(earlier.file).name}, or before a change to a file that its runs read"
    if missing := set(earlier.seeds) - set(sweep.seeds):
        return f"which has seed {min(missing)} too"
    return None


def _write(path: Path, content: bytes) -> None:
    try:
        write_atomically(path, content)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None


def keep_without_run(folder: Path, status: str, message: str) -> None:
    """The result of a case that was refused, or whose process failed."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    message = message.encode(errors="backslashreplace").decode()
    run_folder.write_result(folder, from_outcome(Outcome(status, message), "", 0.0))


def read_case(folder: Path, case: SweepCase, checker: LateCheck | None = None) -> RunRecord | None:
    """Without what a sweep's report does not need, so that thousands fit in memory."""
    if not (folder / RUNS / case.name / run_folder.RESULT).exists():
        return None
    result = read_result(folder / RUNS / case.name, traces=False)
    if checker:
        checker.add_to(result, folder / RUNS / case.name)
    result.history = _thinned(result.history)
    result.x, result.x_average, result.extras, result.events = {}, None, {}, result.events[:_MOST_EVENTS]
    if context := result.context:
        context.variables, network = None, context.network
        network.names, network.first, network.later, network.blocks = [], [], [], []
    return result


def _thinned(history: dict[str, Array]) -> dict[str, Array]:
    """The rows on both sides of the longest waits stay, and so does the mark of rows that are missing."""
    if (count := len(history["round"])) <= _MOST_ROWS:
        return history
    waits = np.argsort(np.nan_to_num(np.diff(history.get("simulated_seconds", history["seconds"]))))[-_MOST_GAPS:]
    rows = np.union1d(thinned(count, _MOST_ROWS - 2 * _MOST_GAPS), [waits, waits + 1])
    kept = {column: values[rows] for column, values in history.items()}
    if "skipped" in history:
        kept["skipped"] = np.sign(np.diff(np.cumsum(history["skipped"])[rows], prepend=0))
    return kept


def read_runs(folder: Path, sweep: Sweep, checker: LateCheck | None = None) -> Runs:
    return [(case, result) for case in sweep.cases() if (result := read_case(folder, case, checker))]


def write_tables(folder: Path, sweep: Sweep, runs: Runs) -> None:
    keys = ("run", *sweep.vary, "seed")
    results = ((*_identity(case), *_figures(result)) for case, result in runs)
    _write(folder / RESULTS, run_folder.csv_bytes((*keys, *_FIGURES, *_TRAFFIC), results))
    histories = (row for case, result in runs for row in _history_rows(_identity(case), result))
    _write(folder / HISTORIES, run_folder.csv_bytes((*keys, *_HISTORY), histories))


def _identity(case: SweepCase) -> Sequence[Any]:
    # A number must stay one: as text, a negative one would be guarded like a formula.
    values = (value if type(value := parse_value(text)) in (int, float) else label(text) for text in case.values)
    return case.name, *values, case.seed


def _figures(result: RunRecord) -> Sequence[Any]:
    check, simulated = result.check, result.history.get("simulated_seconds", np.zeros(0))
    numbers = (
        result.rounds,
        result.objective,
        check["objective"] if check else None,
        check["error"] if check else None,
        result.violation,
        result.disagreement,
        result.seconds["rounds"],
        float(simulated[-1] - simulated[0]) if len(simulated) else None,
        *(result.messages[key] for key in ("sent", "bytes", "dropped", "resent")),
        result.restarts,
    )
    began = len(result.history["round"]) > 0
    return result.status, *(_cell(number) if began else None for number in numbers), result.message


def _history_rows(identity: Sequence[Any], result: RunRecord) -> Iterator[Sequence[Any]]:
    history, blank = result.history, [None] * len(result.history["round"])
    for row in zip(*(history[name].tolist() if name in history else blank for name in _HISTORY), strict=True):
        yield *identity, *map(_cell, row)


def _cell(number: float | None) -> float | None:
    return None if number is None or math.isnan(number) else number


def write_report(sweep: Sweep, runs: Runs, path: Path, plots: Path | None) -> str:
    """Gives the verdict."""
    from ..reports.sweep_page import SweepGrid, sweep_page

    grid = SweepGrid(list(sweep.vary), {})
    for case, result in runs:
        grid.cells.setdefault(tuple(map(label, case.values)), []).append(result)
    page = sweep_page(f"sweep of {Path(sweep.file).name}", grid, len(sweep.cases()))
    page.write(path, plots)
    return page.verdict
