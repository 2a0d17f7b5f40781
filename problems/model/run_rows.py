"""The coupling rows of a run, into which data that comes later must fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import msgspec
import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, nearest
from ..parts import matrices
from ..parts.coupling import Coupling, in_all_rows
from .problem import Agent, Problem


class RunRows(msgspec.Struct, frozen=True, kw_only=True):
    """`senses` are as the user stated them, and `places` has the rows' names, or those that one owner may know.

    `size` is that of a consensus problem, which has no rows.
    """

    senses: list[str]
    places: dict[str, int] = {}
    size: int | None = None

    @classmethod
    def of(cls, problem: Problem) -> RunRows:
        if problem._rows is None:
            return cls(senses=[], size=problem.agents[0].size)
        return cls(senses=list(problem._rows.senses), places={name: at for at, name in enumerate(problem.row_names)})

    @property
    def signs(self) -> Array:
        return np.array([-1.0 if sense == ">=" else 1.0 for sense in self.senses])

    def problem(self, agents: Sequence[Agent], like: Problem) -> Problem:
        """Of agents that are fitted."""
        sense = [each.replace(">", "<") for each in self.senses] or "=="
        return replace(like, agents=agents, sense=sense, total=None)

    def blank(self, name: str) -> Problem:
        """A problem with these rows, whose one agent has no data yet."""
        if self.size:
            return Problem("consensus", [Agent(name, self.size)])
        agent = Agent(name, 1, coupling=Coupling(np.zeros((len(self.senses), 1))))
        return Problem("coupled", [agent], [each.replace(">", "<") for each in self.senses])

    def check(self, problem: Problem) -> None:
        """Refuse a problem whose rows mean something else than the run's."""
        form = "consensus" if self.size else "coupled"
        if problem.form != form:
            raise InputError(f"it is a {problem.form} problem, and the run's is {form}")
        if problem._rows is not None:
            for name, place, sense in zip(
                problem.row_names or range(problem.rows), self._places_of(problem), problem._rows.senses, strict=True
            ):
                if sense != self.senses[place]:
                    raise InputError(
                        f"its row {name!r} is {sense}, and the run's is {self.senses[place]}; state the same"
                    )

    def total_of(self, problem: Problem, otherwise: Array) -> Array:
        """The problem's `total` in the rows that it has, with `>=` rows negated."""
        total = otherwise.copy()
        if problem._rows is not None:
            places = self._places_of(problem)
            total[places] = self.signs[places] * problem._rows.total
        return total

    def fitted(self, agent: Agent) -> Agent:
        """With its A and b in all the run's rows, `>=` rows negated, and no part of any total."""
        try:
            if self.size is None:
                return replace(agent, coupling=self._coupling(agent), _senses=None)
            if agent.coupling is not None or agent.size != self.size:
                raise InputError(f"the run seeks one x of size {self.size}, with no coupling; give it the same")
        except InputError as error:
            raise InputError(f"agent {agent.name!r}: {error}") from None
        return agent

    def _coupling(self, agent: Agent) -> Coupling:
        count, given = len(self.senses), agent.coupling
        if given is None and not self.places:
            raise InputError("a coupled problem needs each agent's coupling; add its A and b")
        if given is None:
            return Coupling(np.zeros((count, agent.size)), np.zeros(count))
        places = self._places(given.rows, len(given.b))
        for row, needed in (agent._senses or {}).items():
            if self.senses[self.places[row]] != needed:
                raise InputError(
                    f"its part of the row {row!r} is curved the wrong way for {self.senses[self.places[row]]}"
                )
        b = np.zeros(count)
        b[places] = given.b
        return Coupling(in_all_rows(given, places, self.signs), self.signs * b + 0.0)

    def _places_of(self, problem: Problem) -> matrices.Indices:
        return self._places(problem.row_names or None, problem.rows)

    def _places(self, names: Sequence[str] | None, count: int) -> matrices.Indices:
        if names is None:
            if count != len(self.senses):
                raise InputError(f"it has {count} coupling row(s), and the run has {len(self.senses)}; give the same")
            return np.arange(count)
        if not self.places and len(names) == len(self.senses) == 1:
            return np.arange(1)
        if unknown := [name for name in names if name not in self.places]:
            cure = nearest(unknown[0], self.places) if self.places else "the run's rows have no names"
            raise InputError(f"the row {unknown[0]!r} is not known, and a run cannot gain rows; {cure}")
        return np.array([self.places[name] for name in names], np.intp)


def check_unit(problem: Problem, unit: str) -> None:
    """Data that names no unit is taken to be in the run's."""
    if unit.strip() and problem.unit.strip() not in ("", unit.strip()):
        raise InputError(f"its unit is {problem.unit!r}, and the run's is {unit!r}; convert its numbers to that")
