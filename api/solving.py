"""`solve` and `solve_async`."""

import asyncio
import dataclasses
import os
import threading
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from ..agents.faults.own_faults import OwnFault
from ..agents.methods.base import Algorithm
from ..base.errand import unless_stopped
from ..base.errors import InputError
from ..base.process import rare_collections
from ..base.text import located, path_from
from ..experiments.given_faults import fault_tables
from ..experiments.run import Options, run
from ..experiments.settings import ProblemSettings, from_here, read_tables, to_experiment, to_section, with_overrides
from ..experiments.setup import Setup, prepare
from ..experiments.starting import warm_start_from
from ..experiments.stated import read_stated
from ..problems.model.problem import Problem
from .result import Result

File = str | os.PathLike[str]
_stop_request = threading.local()


@rare_collections()
def load_problem(
    file: File,
    *,
    demand: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    model: str = "dispatch",
    areas: int | File | None = None,
    columns: Mapping[str, str] | None = None,
    owners: int | File | Mapping[str, str | Sequence[str]] | None = None,
    relax: bool = False,
) -> Problem:
    """Read a problem: .json, a MATPOWER case (.m or .mat), a generator table, an MPS or LP file, or "model.py:build".

    `model="dcopf"` or "socopf" makes a case a power flow by area; `areas` is their number, or a file of bus and area.
    `columns` gives the headings of a table's columns, as in {"c2": "a", "pmax": "Size"}.
    An MPS or LP file needs `owners`: their number, a .dec file, or patterns, as in {"north": ["gen_n*"], "rest": "*"}.
    `relax` treats its integer variables as continuous.
    """
    cut = os.fspath(areas) if isinstance(areas, os.PathLike) else areas
    keys = {"demand": demand, "encoding": encoding, "decimal": decimal, "model": model, "areas": cut}
    path_from(file, "file")
    with located(os.fspath(file)):
        table = {"file": os.fspath(file), "columns": columns, "owners": owners, "relax": relax, **keys}
        settings = to_section(table, ProblemSettings, "problem.")
        if isinstance(settings.demand, str | tuple):
            raise InputError(f"demand is {demand!r:.40}; give one number of MW, and any others to solve as changes")
    return read_stated(settings, Path())


@rare_collections()
def solve(
    problem: Problem | File,
    *,
    network: Any = None,
    algorithm: str | Mapping[str, Any] | Algorithm | None = None,
    links: Mapping[str, Any] | None = None,
    faults: Sequence[Mapping[str, Any] | OwnFault] | None = None,
    tolerance: float | None = None,
    max_rounds: int | None = None,
    seed: int | None = None,
    runtime: str = "tcp",
    workers: int | str | None = None,
    check: bool = False,
    out: File | None = None,
    resume: bool = False,
    changes: Sequence[Mapping[str, Any]] | None = None,
    start: Result | None = None,
    record: Mapping[str, Any] | None = None,
    private: bool | None = None,
) -> Result:
    """Have the agents solve a problem, or run a problem or experiment file. Arguments override the file's keys.

    `network` is a table like the experiment's [network], a built-in graph's name, a networkx graph, an adjacency
    matrix whose entry (i, j) is not 0 where agent i sends to agent j, or a sequence of graphs or matrices; in a table,
    "graph" may be any of those. `algorithm` is a name, a table, or a method object. In one of the `changes`,
    "problem" may be a Problem or agents. `start` is an earlier result, to start warm from. In a `private` run the
    coordinator and the other agents are sent only masked parts of totals.

    Input that is refused raises InputError; every other end is in the result's `status`. Ctrl-C gives the result
    so far.
    """
    cancelled = getattr(_stop_request, "flag", None)
    stop = cancelled or threading.Event()
    options = Options(runtime, workers, check, None if out is None else path_from(out, "out"), resume, stop=stop)
    overrides = {"seed": seed, "stop.tolerance": tolerance, "stop.max_rounds": max_rounds, "faults": faults}
    overrides |= {"private": private, **section_keys("record", record)}
    prepared = partial(set_up, problem, network, algorithm, links, changes, overrides, options.runtime != "sim")
    if (setup := unless_stopped(prepared, stop) if cancelled else prepared()) is None:
        raise asyncio.CancelledError
    warm_start = None if start is None else warm_start_from(start, setup)
    return Result(**vars(run(setup, dataclasses.replace(options, start=warm_start))))


def set_up(
    problem: Problem | File,
    network: Any,
    algorithm: str | Mapping[str, Any] | Algorithm | None,
    links: Mapping[str, Any] | None,
    changes: Any,
    overrides: dict[str, Any],
    portable: bool,
) -> Setup:
    if not isinstance(problem, Problem | str | os.PathLike):
        raise InputError(f"problem: give a Problem or the path of a file, not a {type(problem).__name__}")
    given = problem if isinstance(problem, Problem) else None
    tables, base = ({}, Path()) if isinstance(problem, Problem) else read_tables(os.fspath(problem))
    network_keys, graphs = _network_keys(network)
    change_tables, data = change_keys(changes, base)
    faults, own_faults = fault_tables(overrides.get("faults"), portable)
    method = algorithm if isinstance(algorithm, Algorithm) else None
    overrides = overrides | section_keys("links", links) | network_keys | {"changes": change_tables, "faults": faults}
    if method is None:
        overrides |= section_keys("algorithm", {"name": algorithm} if isinstance(algorithm, str) else algorithm)
    if graphs is not None:
        tables.pop("network", None)
    with nullcontext() if given else located(problem):
        stated = {key: value for key, value in overrides.items() if value is not None}
        experiment = to_experiment(with_overrides(tables, stated, base))
        return prepare(experiment, base, given, graphs, method, portable, data, own_faults)


def change_keys(changes: Any, base: Path) -> tuple[Any, dict[int, Any]]:
    """The changes as tables, and by their places the data that is not in a file."""
    if not isinstance(changes, list | tuple):
        return changes, {}
    tables, data = [dict(each) if isinstance(each, Mapping) else each for each in changes], {}
    for index, table in enumerate(tables):
        given = table.pop("problem", None) if isinstance(table, dict) else None
        if isinstance(given, str | os.PathLike):
            table["problem"] = from_here(os.fspath(given), base)
        elif given is not None:
            data[index] = given
    return tables, data


def section_keys(section: str, table: object) -> dict[str, Any]:
    if table is not None and not isinstance(table, Mapping):
        raise InputError(f"{section}: give a dict of its keys, not {table!r:.60}")
    return {f"{section}.{key}": value for key, value in (table or {}).items()}


def _network_keys(network: Any) -> tuple[dict[str, Any], Any]:
    """The [network] keys, and the graph objects if there are any."""
    if isinstance(network, os.PathLike):
        network = {"file": os.fspath(network)}
    is_table = isinstance(network, Mapping) and not hasattr(network, "tocoo")  # One kind of sparse matrix is a dict.
    table = dict(network) if is_table else {"graph": network}
    graphs = None if isinstance(table.get("graph"), str) else table.pop("graph", None)
    return section_keys("network", table), graphs


async def solve_async(problem: Problem | File, **arguments: Any) -> Result:
    """`solve`, without blocking the event loop. Cancelling it ends the run's processes first."""
    stop = threading.Event()

    def work() -> Result:
        _stop_request.flag = stop
        try:
            return solve(problem, **arguments)
        finally:
            _stop_request.flag = None

    running = asyncio.ensure_future(asyncio.to_thread(work))
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        stop.set()
        await asyncio.wait([running])
        raise
