"""An owner's data, made fit for the run: at the start, for the experiment's changes, and whenever it is new."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ...agents.host.holdings import Revision
from ...base.errors import InputError, listing, nearest
from ...base.text import located
from ...problems.local.problem import LocalProblem
from ...problems.model.problem import Agent, Coupling, Problem, touched_rows
from ...problems.model.run_rows import RunRows, check_unit
from ...problems.parts.coupling import family_of
from ...problems.parts.matrices import Indices
from .common import ADMISSION_FILE, AGENT_FILE, FORMAT, read_versioned

ROWS_FILE, CHANGES_FILE = "rows.json", "changes.json"


class OwnRows(msgspec.Struct):
    """rows.json: the run's rows as they were stated, and the agent's part of their total.

    `agreed` are the named rows in which the agent was to have a part. Early releases did not write them.
    """

    rows: RunRows
    share: list[float]
    agreed: list[str] | None = None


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


def named_rows(rows: RunRows, touched: Indices) -> list[str]:
    places = set(touched.tolist())
    return [name for name, place in rows.places.items() if place in places]


@dataclass(frozen=True)
class Fitter:
    """Brings what an owner states into the rows of the run. The others count on its part in the `agreed` ones.

    `waived` are those that the owner has said it has no part in.
    """

    name: str
    own: OwnRows | None
    unit: str = ""
    agreed: Sequence[str] = ()
    waived: Sequence[str] = ()

    @classmethod
    def of(cls, folder: Path, name: str, unit: str | None, without_rows: Sequence[str] = ()) -> "Fitter":
        path = folder / ROWS_FILE
        own = read_versioned(path, OwnRows) if path.exists() else None
        places, rows = (own.rows.places, len(own.rows.senses)) if own else ({}, 0)
        if own and (len(own.share) != rows or not all(0 <= place < rows for place in places.values())):
            raise InputError(f"{path}: it is damaged; copy it again from the folder that was made for this agent")
        if unknown := [row for row in without_rows if not any(row in (each, family_of(each)) for each in places)]:
            cure = nearest(unknown[0], dict.fromkeys(map(family_of, places))) if places else "its rows have no names"
            raise InputError(f"{folder / AGENT_FILE}: without_rows: this agent has no row {unknown[0]!r}; {cure}")
        # A founding member knows the names of its own rows only, and a newcomer those of all.
        agreed = own.agreed if own and own.agreed is not None else () if (folder / ADMISSION_FILE).exists() else places
        waived = dict.fromkeys(row for row in places if not {row, family_of(row)}.isdisjoint(without_rows))
        return cls(name, own, unit or "", [row for row in agreed if row not in waived], list(waived))

    def from_file(self, problem: Problem) -> Problem:
        """Named rows go to their places. Any others are the run's, as `split` wrote them."""
        if problem.names != [self.name]:
            raise InputError(
                f"it describes {listing(map(repr, problem.names))}; give it one agent, named {self.name!r}"
            )
        check_unit(problem, self.unit)
        own, fitted = self.own, problem
        if own is not None and own.rows.places and problem.row_names:
            own.rows.check(problem)
            share = (
                own.share if problem.total is None else own.rows.total_of(problem, np.zeros(len(own.share))).tolist()
            )
            fitted = _in_rows(problem.agents[0], OwnRows(own.rows, share), problem)
        self._check_agreed(problem.agents[0], fitted)
        return fitted

    def newer(self, data: Agent | Problem, old: Problem) -> Problem:
        """An agent is stated as it was in the problem that was split."""
        if not isinstance(data, Agent | Problem):
            raise InputError(f"give an Agent, or a Problem that has this one agent, not a {type(data).__name__}")
        if isinstance(data, Problem):
            self.check_like(new := self.from_file(data), old)
            return new
        if data.name != self.name:
            raise InputError(f"the data is of agent {data.name!r}, and this folder is that of {self.name!r}")
        new = _in_rows(data, self.own or OwnRows(RunRows.of(old), [0.0] * old.rows), old)
        self._check_agreed(data, new)
        return new

    def check_like(self, new: Problem, old: Problem) -> None:
        """Refuse fitted data that could not take the place of the `old`."""
        check_unit(new, self.unit or old.unit)
        RunRows.of(old.subset([0])).check(new.subset([0]))
        if new.form == "consensus":
            RunRows.of(old).fitted(new.agents[0])

    def _check_agreed(self, stated: Agent, fitted: Problem) -> None:
        """A row that is named counts as stated even if it is all zeros. Without names, zeros may be mere filling."""
        if self.own is None or fitted.rows != len(self.own.share):
            return
        if stated.coupling is None or stated.coupling.rows is not None:
            present = set(stated.coupling.rows or () if stated.coupling else ())
        elif self.own.agreed is not None:
            present = set(named_rows(self.own.rows, touched_rows(fitted)[0]))
        else:
            return
        if missing := [row for row in self.agreed if row not in present]:
            partly = set(map(family_of, present))
            rows = list(dict.fromkeys(row if family_of(row) in partly else family_of(row) for row in missing))
            setting = f"without_rows = {json.dumps(rows, ensure_ascii=False)}"
            raise InputError(
                f"it has no part in the row(s) {listing(map(repr, rows))}, which the others count on. State them, or "
                f"if that is meant, put {setting} at the top of {AGENT_FILE}"
            )


def _in_rows(agent: Agent, own: OwnRows, like: Problem) -> Problem:
    agent = own.rows.fitted(agent)
    if agent.coupling is not None:
        agent = replace(agent, coupling=Coupling(agent.coupling.A, agent.coupling.b + own.share))
    return own.rows.problem([agent], like)
