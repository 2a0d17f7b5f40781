"""An owner's data, made fit for the run: at the start, for the experiment's changes, and whenever it is new."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ..agents.host.holdings import Revision
from ..base.errors import InputError, listing
from ..files.text import located
from ..problems.local.problem import LocalProblem
from ..problems.model.problem import Agent, Coupling, Problem
from ..problems.model.run_rows import RunRows
from .folders import FORMAT, read_versioned

ROWS_FILE, CHANGES_FILE = "rows.json", "changes.json"


class OwnRows(msgspec.Struct):
    """rows.json: the run's rows as they were stated, and the agent's part of their total."""

    rows: RunRows
    share: list[float]


class _Changes(msgspec.Struct):
    steps: list[tuple[int, dict[str, Any]]]


def changes_file(revisions: dict[int, Problem]) -> bytes:
    steps = [(step, problem.to_dict()) for step, problem in revisions.items()]
    return json.dumps({"format": FORMAT, "steps": steps}, ensure_ascii=False).encode() + b"\n"


def read_revisions(folder: Path) -> tuple[list[Revision], str]:
    """Also a text that changes with them."""
    path = folder / CHANGES_FILE
    if not path.exists():
        return [], ""
    steps = sorted(read_versioned(path, _Changes).steps, key=lambda each: each[0])
    with located(path):
        revisions = [Revision(step, [LocalProblem(Problem.from_dict(data), 0)]) for step, data in steps]
    return revisions, repr(steps)


@dataclass(frozen=True)
class Fitter:
    """Brings what an owner states into the rows of the run."""

    name: str
    own: OwnRows | None

    @classmethod
    def of(cls, folder: Path, name: str) -> "Fitter":
        path = folder / ROWS_FILE
        own = read_versioned(path, OwnRows) if path.exists() else None
        rows = len(own.rows.senses) if own else 0
        if own and (len(own.share) != rows or not all(0 <= place < rows for place in own.rows.places.values())):
            raise InputError(f"{path}: it is damaged; copy it again from the folder that was made for this agent")
        return cls(name, own)

    def from_file(self, problem: Problem) -> Problem:
        """Rows with the run's names go to their places. Any others are the run's, as `split` wrote them."""
        if problem.names != [self.name]:
            raise InputError(
                f"it describes {listing(map(repr, problem.names))}; give it one agent, named {self.name!r}"
            )
        own = self.own
        if own is None or not problem.row_names or not set(problem.row_names) & set(own.rows.places):
            return problem
        own.rows.check(problem)
        share = own.share if problem.total is None else own.rows.total_of(problem, np.zeros(len(own.share))).tolist()
        return _in_rows(problem.agents[0], OwnRows(own.rows, share), problem)

    def newer(self, data: Agent | Problem, old: Problem) -> Problem:
        """An agent is stated as it was in the problem that was split."""
        if not isinstance(data, Agent | Problem):
            raise InputError(f"give an Agent, or a Problem that has this one agent, not a {type(data).__name__}")
        if isinstance(data, Agent) and data.name != self.name:
            raise InputError(f"the data is of agent {data.name!r}, and this folder is that of {self.name!r}")
        if isinstance(data, Agent):
            return _in_rows(data, self.own or OwnRows(RunRows.of(old), [0.0] * old.rows), old)
        new = self.from_file(data)
        RunRows.of(old.subset([0])).check(new.subset([0]))
        if new.form == "consensus":
            RunRows.of(old).fitted(new.agents[0])
        return new


def _in_rows(agent: Agent, own: OwnRows, like: Problem) -> Problem:
    agent = own.rows.fitted(agent)
    if agent.coupling is not None:
        agent = replace(agent, coupling=Coupling(agent.coupling.A, agent.coupling.b + own.share))
    return own.rows.problem([agent], like)
