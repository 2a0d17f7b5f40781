"""Reading a run folder back. It needs nothing outside the folder."""

import csv
import io
import logging
import math
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...files.text import located, read_bytes
from ...grids.power_flow.figures import GridFigures
from .context import Context
from .events import read_events
from .record import CURE, HISTORY_COLUMNS, MOST_BYTES, Learnt, RunRecord, convert_versioned
from .run_folder import CHECKPOINTS, CONTEXT, EVENTS, HISTORY, LEARNT, OUTPUTS, RESULT, TRACES, WAITS

log = logging.getLogger("peeropt")

T = TypeVar("T")
Number = float | None


class _Check(msgspec.Struct):
    objective: Number
    error: Number
    status: str = "optimal"


class _Certificate(msgspec.Struct):
    lower_bound: float
    radius: Number


class _Stage(msgspec.Struct):
    stage: int
    status: str
    message: str
    first_round: int
    rounds: int
    objective: Number
    x: dict[str, list[Number]]
    price: list[Number] | None
    total: list[Number] | None
    left: list[str]
    joined: list[str]
    gone: list[str]
    check: _Check | None = None


class _Stored(msgspec.Struct):
    status: str
    message: str
    algorithm: str
    rounds: int
    x: dict[str, list[Number]]
    objective: Number
    violation: Number
    disagreement: Number
    seconds: dict[str, float]
    messages: dict[str, int]
    restarts: int
    x_average: dict[str, list[Number]] = {}
    price: list[Number] | None = None
    certificate: _Certificate | None = None
    values: dict[str, Any] = {}
    grid: GridFigures | None = None
    check: _Check | None = None
    extras: dict[str, dict[str, Number]] = {}
    notes: list[str] = []
    stages: list[_Stage] = []
    gone: list[str] = []


def read_result(folder: Path, *, traces: bool = True) -> RunRecord:
    _require_result(folder)
    stored = read_record(folder / RESULT, _Stored)
    history = _history(folder / HISTORY)
    series = {
        name: _traces(folder / name, len(history["round"])) if traces and (folder / name).exists() else {}
        for name in (TRACES, OUTPUTS)
    }
    return RunRecord(
        status=stored.status,
        message=stored.message,
        algorithm=stored.algorithm,
        rounds=stored.rounds,
        x=_vectors(stored.x),
        x_average=_vectors(stored.x_average) or None,
        price=_vector(stored.price),
        objective=_number(stored.objective),
        violation=_number(stored.violation),
        disagreement=_number(stored.disagreement),
        seconds=stored.seconds,
        messages=stored.messages,
        restarts=stored.restarts,
        certificate=None if stored.certificate is None else msgspec.structs.asdict(stored.certificate),
        values=_values(stored.values, folder / RESULT) or None,
        grid=stored.grid,
        check=_check(stored.check),
        extras={name: {key: _number(v) for key, v in values.items()} for name, values in stored.extras.items()},
        notes=stored.notes,
        history=history,
        stages=list(map(_stage, stored.stages)) or None,
        gone=stored.gone,
        traces=series[TRACES],
        outputs=series[OUTPUTS],
        learnt=_learnt(folder / LEARNT) if traces else None,
        events=list(read_events(folder / EVENTS)) if (folder / EVENTS).exists() else [],
        waits=_waits(folder / WAITS) if traces and (folder / WAITS).exists() else {},
        context=_context(folder / CONTEXT) if (folder / CONTEXT).exists() else None,
    )


def _check(check: _Check | None) -> dict[str, Any] | None:
    if check is None:
        return None
    return {"status": check.status, "objective": _number(check.objective), "error": _number(check.error)}


def _stage(stage: _Stage) -> dict[str, Any]:
    entry = msgspec.structs.asdict(stage) | {"objective": _number(stage.objective), "x": _vectors(stage.x)}
    entry |= {"price": _vector(stage.price), "total": _vector(stage.total), "check": _check(stage.check)}
    return {key: value for key, value in entry.items() if key != "check" or value}


def _learnt(path: Path) -> Learnt | None:
    """It only makes a warm start faster, so a folder opens without it."""
    try:
        return read_record(path, Learnt) if path.exists() else None
    except InputError as error:
        log.warning("%s", error)
        return None


def _vector(values: list[Number] | None) -> Array | None:
    return None if values is None else np.array(values, dtype=float)


def _values(stored: dict[str, Any], file: Path) -> dict[str, Array]:
    try:
        return {name: np.array(value, dtype=float) for name, value in stored.items()}
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{file}: values must hold arrays of numbers; {CURE}") from None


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
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise InputError(f"it is damaged ({error}); {CURE}") from None


def _number(value: Number) -> float:
    return math.nan if value is None else value


def _vectors(lists: dict[str, list[Number]]) -> dict[str, Array]:
    return {name: np.array(values, dtype=float) for name, values in lists.items()}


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
