"""The folder that keeps a run, and what is needed to resume it."""

import csv
import io
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec

from ...base.arrays import Array
from ...base.errors import InputError, RunError
from ...base.store import DiskStore, write_atomically
from ...base.system import locked, make_folder
from ...coordinator.service import RESUMABLE
from ...transport.settings import Fault
from ..objects import check_for_folder
from ..runtimes.placement import Placement
from ..settings import Change, NetworkSettings, path_of, to_toml
from ..setup import Setup
from .events import write_events
from .record import FORMAT, RunRecord
from .resuming import earlier_placement, keep_layout, problem_data

RESULT, HISTORY, TRACES, EVENTS, EXPERIMENT = (
    "result.json",
    "history.csv",
    "traces.csv",
    "events.jsonl",
    "experiment.toml",
)
CONTEXT, OUTPUTS, WARM_START, CHECKPOINTS = "context.json", "outputs.csv", "start.json", "checkpoints"
WAITS = "waits.csv"
_PROBLEM, _NETWORK = "given-problem.json", "given-network.json"


@contextmanager
def claimed(folder: Path, resume: bool) -> Iterator[None]:
    """Make the folder and hold it against a second run. An earlier run in it is never overwritten."""
    try:
        taken = [
            name
            for name in (RESULT, HISTORY, TRACES, EVENTS, EXPERIMENT, CONTEXT, CHECKPOINTS)
            if (folder / name).exists()
        ]
        if taken and not resume:
            cure = "add --resume to continue that run, or " if CHECKPOINTS in taken else ""
            raise InputError(f"{folder}: it already holds {taken[0]}; {cure}choose another folder")
        if resume and CHECKPOINTS not in taken:
            cause = "its run has ended" if RESULT in taken else "it holds no run"
            raise InputError(f"{folder}: there is nothing to resume, since {cause}")
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a run folder: {error.strerror}") from None
    with held(folder):
        yield


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Make the folder, and refuse it to every other process meanwhile."""
    with ExitStack() as stack:
        try:
            make_folder(folder)
            stack.enter_context(locked(folder, wait=False))
        except BlockingIOError:
            raise InputError(f"{folder}: a run is going on in it; stop that first") from None
        except OSError as error:
            raise InputError(f"{folder}: cannot be used as a run folder: {error.strerror}") from None
        yield


def begin(folder: Path, setup: Setup, placement: Placement, resume: bool) -> Placement:
    """Write the experiment. A resumed run keeps the placement that its checkpoints were made for."""
    check_for_folder(setup.method, setup.choice.options, "algorithm")
    for index, fault in setup.own_faults.items():
        check_for_folder(fault, setup.experiment.faults[index].options or {}, f"faults.{index}")
    store, problem = DiskStore(folder / CHECKPOINTS, durable=True), problem_data(setup.problem)
    try:
        if resume:
            placement = earlier_placement(store, setup, problem, folder / EXPERIMENT)
        keep_layout(store, setup, problem, placement)
        _write_experiment(folder, setup, problem)
        (folder / EVENTS).touch()
    except (OSError, RunError) as error:
        raise InputError(f"{folder}: cannot be used as a run folder: {error}") from None
    return placement


def _write_experiment(folder: Path, setup: Setup, problem: dict[str, Any] | None) -> None:
    """The experiment as it ran, with paths that work from the run folder. What came from Python is saved beside it."""
    experiment, replace = setup.experiment, msgspec.structs.replace
    problem_file, network = experiment.problem.file, experiment.network
    if problem_file is not None:
        problem_file = _moved(problem_file, setup, folder)
    elif problem is not None:
        problem_file = _PROBLEM
        # Agents that join later are in the data of their change.
        first = problem if setup.problem is setup.script.first else problem_data(setup.script.first)
        write_atomically(folder / _PROBLEM, json.dumps(first).encode())
    if setup.star:
        network = NetworkSettings()
    elif network.file is not None:
        network = replace(network, file=_moved(network.file, setup, folder))
    elif network.graph is None:
        network = replace(network, file=_NETWORK, schedule="static")
        write_atomically(folder / _NETWORK, json.dumps(graph_sequence(setup)).encode())
    moved = {key: _moved(getattr(experiment.problem, key), setup, folder) for key in ("areas", "demand", "owners")}
    changes = tuple(_kept_change(folder, setup, *each) for each in enumerate(experiment.changes))
    name = _relative(Path(setup.choice.name), folder) if ".py:" in setup.choice.name else setup.choice.name
    experiment = replace(
        experiment,
        problem=replace(experiment.problem, file=problem_file, **moved),
        changes=changes,
        faults=tuple(_kept_fault(fault, setup, folder) for fault in experiment.faults),
        network=network,
        algorithm=experiment.algorithm | {"name": name},
    )
    write_atomically(folder / EXPERIMENT, to_toml(experiment).encode())


def _moved(value: Any, setup: Setup, folder: Path) -> Any:
    """A key that may name a file."""
    return _relative(path_of(value, setup.base), folder) if isinstance(value, str) else value


def _kept_fault(fault: Fault, setup: Setup, folder: Path) -> Fault:
    return msgspec.structs.replace(fault, type=_moved(fault.type, setup, folder)) if ".py:" in fault.type else fault


def _kept_change(folder: Path, setup: Setup, index: int, change: Change) -> Change:
    file = _moved(change.problem, setup, folder)
    if index in setup.given and (problem := problem_data(setup.given[index])) is not None:
        file = f"given-change-{index}.json"
        write_atomically(folder / file, json.dumps(problem).encode())
    return msgspec.structs.replace(change, problem=file)


def graph_sequence(setup: Setup) -> dict[str, Any]:
    """The schedule as the content of a graph sequence file."""
    names = setup.problem.names
    rounds = [[[names[a], names[b]] for a, b in edges.tolist()] for edges in setup.network.cycle]
    return {"format": 1, "directed": bool(setup.network.settings.directed), "rounds": rounds}


def _relative(path: Path, folder: Path) -> str:
    """With forward slashes, so that a folder from Windows opens elsewhere."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:
        # On Windows no relative path leads to another drive.
        return path.resolve().as_posix()


def write_whole(folder: Path, setup: Setup, result: RunRecord) -> None:
    """Keep a run of an experiment file that was made without a folder, and so without checkpoints on disk."""
    folder.mkdir(parents=True, exist_ok=True)
    _write_experiment(folder, setup, None)
    write_events(folder / EVENTS, result.events)
    write_result(folder, result)


def write_result(folder: Path, result: RunRecord, stays: bool = False) -> None:
    """result.json goes last, so that a folder that has it is whole. A run that `stays` can go on after any end."""
    history = result.history
    try:
        write_atomically(
            folder / HISTORY, csv_bytes(list(history), zip(*(c.tolist() for c in history.values()), strict=True))
        )
        write_atomically(folder / TRACES, _by_agent(history["round"], result.traces))
        if result.outputs:
            write_atomically(folder / OUTPUTS, _by_agent(history["round"], result.outputs))
        if result.waits:
            spans = ((name, *span) for name, spans in result.waits.items() for span in spans)
            write_atomically(folder / WAITS, csv_bytes(["agent", "from", "until"], spans))
        if result.warm_start is not None:
            write_atomically(folder / WARM_START, versioned(result.warm_start))
        if result.context is not None:
            write_atomically(folder / CONTEXT, versioned(result.context))
        write_atomically(folder / RESULT, result.to_json().encode() + b"\n")
    except OSError as error:
        raise RunError(f"cannot write the result in {folder}: {error.strerror}") from None
    if result.status not in RESUMABLE and not stays:
        shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)


def _by_agent(rounds: Array, series: Mapping[str, Array]) -> bytes:
    rows = ((name, *pair) for name, each in series.items() for pair in zip(rounds.tolist(), each.tolist(), strict=True))
    return csv_bytes(["agent", "round", "value"], rows)


def versioned(record: msgspec.Struct) -> bytes:
    return msgspec.json.encode({"format": FORMAT, **msgspec.structs.asdict(record)}) + b"\n"


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(
        [as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in chain([header], rows)
    )
    return text.getvalue().encode(errors="backslashreplace")


def as_text(cell: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula. Readers drop one."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r", "'")) else cell
