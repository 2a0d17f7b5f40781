"""Reading a run folder back. It needs nothing outside the folder."""

import csv
import io
import logging
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.text import located, read_bytes
from .context import Context
from .events import read_events
from .record import CURE, HISTORY_COLUMNS, MOST_BYTES, KeptWarmStart, RunRecord, Summary, convert_versioned
from .run_folder import CHECKPOINTS, CONTEXT, EVENTS, HISTORY, OUTPUTS, RESULT, TRACES, WAITS, WARM_START

log = logging.getLogger("peeropt")

T = TypeVar("T")


def read_result(folder: Path, *, traces: bool = True) -> RunRecord:
    _require_result(folder)
    summary = read_record(folder / RESULT, Summary)
    history = _history(folder / HISTORY)
    series = {
        name: _traces(folder / name, len(history["round"])) if traces and (folder / name).exists() else {}
        for name in (TRACES, OUTPUTS)
    }
    return RunRecord(
        **vars(summary),
        history=history,
        traces=series[TRACES],
        outputs=series[OUTPUTS],
        warm_start=_warm_start(folder / WARM_START) if traces else None,
        events=list(read_events(folder / EVENTS)) if (folder / EVENTS).exists() else [],
        waits=_waits(folder / WAITS) if traces and (folder / WAITS).exists() else {},
        context=_context(folder / CONTEXT) if (folder / CONTEXT).exists() else None,
    )


def _warm_start(path: Path) -> KeptWarmStart | None:
    """It only makes a warm start faster, so a folder opens without it."""
    try:
        return read_record(path, KeptWarmStart) if path.exists() else None
    except InputError as error:
        log.warning("%s", error)
        return None


def _require_result(folder: Path) -> None:
    try:
        if (folder / RESULT).exists():
            return
        if not folder.is_dir():
            cause = "this is a file" if folder.exists() else "there is no such folder"
            raise InputError(f"{folder}: {cause}; name the folder that a run was given with --out")
        if (folder / CHECKPOINTS).exists():
            raise InputError(f"{folder}: its run has no result yet; wait for it, or continue it with --resume")
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    raise InputError(f"{folder}: it holds no {RESULT}; name the folder that a run was given with --out")


def read_record(path: Path, kind: type[T]) -> T:
    """A JSON file that carries its format."""
    with located(path):
        try:
            return convert_versioned(msgspec.json.decode(read_bytes(path, MOST_BYTES)), kind)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError, OverflowError) as error:
            raise InputError(f"it is damaged ({error}); {CURE}") from None


def _context(path: Path) -> Context:
    context = read_record(path, Context)
    network, shown = context.network, context.variables
    if (
        any(not 0 <= end < len(network.names) for link in network.first + network.later for end in link)
        or any(len(row) != len(network.blocks) for row in network.blocks)
        or (shown and not len(shown.labels) == len(shown.values) == len(shown.lower) == len(shown.upper))
    ):
        raise InputError(f"{path}: it is damaged (its lists do not fit each other); {CURE}")
    return context


def _table(path: Path, needed: tuple[str, ...], text: str = "") -> dict[str, list[Any]]:
    """The columns of a CSV file. All but the one called `text` hold numbers."""
    with located(path):
        rows = csv.reader(io.StringIO(read_bytes(path, MOST_BYTES).decode("utf-8-sig", "replace"), newline=""))
        try:
            columns: dict[str, list[Any]] = {name: [] for name in next(rows, [])}
            if missing := [name for name in needed if name not in columns]:
                raise ValueError(f"it has no column {missing[0]}")
            for row in filter(None, rows):
                if len(row) != len(columns):
                    raise ValueError(f"{len(row)} cells under {len(columns)} headings")
                for (name, column), cell in zip(columns.items(), row, strict=True):
                    whole = name in ("round", "messages", "stage", "skipped")
                    column.append(cell.removeprefix("'") if name == text else int(cell) if whole else float(cell))
        except (ValueError, csv.Error) as error:
            raise InputError(f"line {max(rows.line_num, 1)} is damaged ({error}); {CURE}") from None
    return columns


def _history(path: Path) -> dict[str, Array]:
    return {name: np.array(values) for name, values in _table(path, HISTORY_COLUMNS).items()}


def _traces(path: Path, rows: int) -> dict[str, Array]:
    table, traces = _table(path, ("agent", "value"), text="agent"), dict[str, list[float]]()
    for name, value in zip(table["agent"], table["value"], strict=True):
        traces.setdefault(name, []).append(value)
    if any(len(values) != rows for values in traces.values()):
        raise InputError(f"{path}: its rounds are not those of {HISTORY}; {CURE}")
    return {name: np.array(values) for name, values in traces.items()}


def _waits(path: Path) -> dict[str, list[tuple[float, float]]]:
    table, waits = _table(path, ("agent", "from", "until"), text="agent"), dict[str, list[tuple[float, float]]]()
    for name, since, until in zip(table["agent"], table["from"], table["until"], strict=True):
        waits.setdefault(name, []).append((since, until))
    return waits
