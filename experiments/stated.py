"""The problem and the changes that an experiment states, read from their files."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from ..base.errors import InputError
from ..base.text import located
from ..files.programs import PROGRAMS, kind_of
from ..files.tables import TABLES
from ..files.tables.cells import spaced
from ..grids.dispatch import with_idle
from ..grids.power_flow.area_map import PowerFlow, maps_of
from ..problems.model.problem import Agent, Problem
from .problem_files import read_problem
from .script import Edit, Script
from .settings import Change, Experiment, ProblemSettings, file_in, path_of, plain_tables

_MOST_STAGES = 100_000


def read_stated(settings: ProblemSettings, base: Path, members: Collection[str] = ()) -> Problem:
    """With the first of its demands. `members` are the agents of a run for which this is new data."""
    if settings.file is None:
        raise InputError('problem.file: this key is required, as in file = "generators.csv" under [problem]')
    return _read(settings, settings.file, next(iter(demands_of(settings, base)), None), base, members)


def _read(
    settings: ProblemSettings, file: str, demand: float | None, base: Path, members: Collection[str] = ()
) -> Problem:
    only_for_demands = isinstance(settings.demand, str) and Path(file).suffix.lower() not in TABLES
    problem = read_problem(
        file,
        demand=demand,
        base=base,
        encoding=settings.encoding,
        decimal=None if only_for_demands else settings.decimal,
        model=settings.model or "dispatch",
        areas=settings.areas,
        columns=_generator_columns(settings),
        owners=settings.owners,
        relax=bool(settings.relax),
        members=members,
    )
    return with_idle(problem, members)


def _generator_columns(settings: ProblemSettings) -> dict[str, str]:
    stated = plain_tables(settings.columns) if settings.columns else {}
    return {field: heading for field, heading in stated.items() if field != "demand"}


def demands_of(settings: ProblemSettings, base: Path) -> Sequence[float]:
    demand, named = settings.demand, (settings.columns and settings.columns.demand) or ()
    if isinstance(demand, str):
        from ..grids.demands.read import read_demands

        with located("problem.demand"):
            return read_demands(path_of(demand, base), settings.encoding, settings.decimal, named)
    if named:
        raise InputError("problem.columns.demand is for a file of demands; give one as problem.demand, or remove it")
    if demand == ():
        raise InputError("problem.demand: the list is empty; give a demand for each stage")
    return () if demand is None else demand if isinstance(demand, tuple) else (demand,)


def has_stages(experiment: Experiment) -> bool:
    return bool(experiment.changes) or isinstance(experiment.problem.demand, str | tuple)


def stated_script(
    problem: Problem, experiment: Experiment, base: Path, data: Mapping[int, Any]
) -> tuple[Script, dict[int, Problem]]:
    """`data` has what some changes were given in place of a file. That comes back as problems, which can be stored."""
    script, reader = Script(problem), ChangeReader(experiment.problem, base)
    if experiment.links.continues:
        script.refuse_losses()
    problems = {}
    for index, change in _in_order(experiment, demands_of(experiment.problem, base)):
        with located("problem.demand" if index < 0 else f"changes.{index}"):
            read = reader.read(script, change, data.get(index))
            script.add(read, change.at_round)
        if index in data and read.data:
            problems[index] = read.data if isinstance(read.data, Problem) else script.as_stated(read.data)
    script.finish()
    return script, problems


def _in_order(experiment: Experiment, demands: Sequence[float]) -> list[tuple[int, Change]]:
    """Each stage's change, and its place in the experiment or −1. Those of the demands come first."""
    stages = [(-1, Change()), *((-1, Change(demand=demand)) for demand in demands[1:])]
    listed, taken = len(stages), set()
    for index, change in enumerate(experiment.changes):
        if (stage := change.at_stage) is None:
            stages.append((index, change))
        elif stage >= listed or stage in taken or change.demand is not None or (change.at_round and not stage):
            raise InputError(
                f"changes.{index}.at_stage: it names one of the {listed:,} stage(s) of problem.demand, counted from 0. "
                "Each takes one such change, with no demand of its own"
            )
        else:
            taken.add(stage)
            stages[stage] = index, msgspec.structs.replace(change, demand=stages[stage][1].demand)
    if len(stages) > _MOST_STAGES:
        raise InputError(f"changes: {len(stages):,} stages are over the limit of {_MOST_STAGES:,}; use a Session")
    return stages


class ChangeReader:
    """Reads a change's file as the experiment's own is read."""

    def __init__(self, settings: ProblemSettings, base: Path) -> None:
        self._settings, self._base = settings, base

    def read(self, script: Script, change: Change, given: Any) -> Edit:
        """`given` stands in place of the change's file."""
        file = change.problem
        members = script.names if file or given is not None else ()
        data = with_idle(given, members) if isinstance(given, Problem) else _as_agents(given)
        edit = Edit(data, change.demand, _as_known(change.leave, script), _as_known(change.join, script))
        if maps_of(script.first) and file:
            return edit._replace(data=_read(self._settings, file, edit.demand, self._base), demand=None)
        grid = script.newest_grid if given is None else given
        if isinstance(grid, PowerFlow) and grid.at_demand and edit.demand is not None:
            return edit._replace(data=grid.at_demand(edit.demand), demand=None)
        if file is None:
            return edit
        own, kind = self._settings, kind_of(file_in(file))
        if kind in PROGRAMS or (kind == ".py" and own.owners is not None):
            alike = ProblemSettings(encoding=own.encoding, owners=own.owners, relax=own.relax)
            return edit._replace(data=_read(alike, file, None, self._base))
        if kind not in TABLES:
            return edit._replace(data=_read(ProblemSettings(), file, None, self._base, members))
        return edit._replace(data=self._table(file, members), keep_demand=True)

    def _table(self, file: str, members: Collection[str]) -> Problem:
        """It may have the headings of the experiment's table, or the usual ones."""
        from ..grids.generators.rows import has_headings

        own, path = self._settings, path_of(file, self._base)
        with located(path):
            alike = (stated := _generator_columns(own)) and has_headings(path, own.encoding, stated)
        settings = ProblemSettings(encoding=own.encoding, decimal=own.decimal, columns=own.columns if alike else None)
        return _read(settings, file, 0.0, self._base, members)


def _as_known(names: Sequence[str], script: Script) -> list[str]:
    """A name that is copied from a table may have a space that does not break, where the agent's has a plain one."""
    return [
        spaced(name) if spaced(name) != name and spaced(name) in script.names and name not in script.names else name
        for name in names
    ]


def _as_agents(given: Any) -> list[Agent]:
    agents = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(each, Agent) for each in agents):
        raise InputError(f"problem: give a file, a Problem, an Agent or a list of agents, not {given!r:.60}")
    return agents
