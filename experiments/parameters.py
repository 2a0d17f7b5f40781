"""Following the CVXPY parameters of a session's problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..base.errors import InputError
from ..problems.model.problem import Agent, Problem
from ..problems.model.sources import Held, Source
from .script import Data, agents_in


class _Model(NamedTuple):
    """`built` is the agent or the problem as it was last stated."""

    built: Any
    cache: Any

    @classmethod
    def of(cls, data: Data | Agent) -> _Model | None:
        if not isinstance(data, Problem | Agent) or data._source is None:
            return None
        from ..problems.cvxpy.cache import Cache

        return cls(data, Cache())

    def rebuilt(self, held: Held) -> _Model:
        source: Source = self.built._source
        with self.cache.in_use():
            return self._replace(built=source.build(held))

    def current(self, held: Held) -> _Model:
        return self.rebuilt(held) if self.built._source.is_stale(held) else self


@dataclass(frozen=True)
class Parameters:
    """The models behind the agents' present data: one of the `whole` problem, and those of `single` agents.

    `replaced` are the agents whose data no longer comes from the whole model.
    """

    names: frozenset[str]
    whole: _Model | None = None
    single: Mapping[str, _Model] = field(default_factory=dict)
    replaced: Mapping[str, Agent] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem) -> Parameters:
        parameters = cls(frozenset(problem.names))._following(problem)
        # CVXPY compiles here, with the parameters kept, so that no solve has to wait for it.
        for each in filter(None, (parameters.whole, *parameters.single.values())):
            each.rebuilt({})
        return parameters

    @property
    def sources(self) -> list[Source]:
        return [each.built._source for each in (self.whole, *self.single.values()) if each]

    def with_changes(self, given: Data, held: Held) -> tuple[Data, Parameters]:
        """The caller's new data with that of the models whose parameters have changed, and what to follow after it."""
        now = self._following(given)
        single = {name: each.current(held) for name, each in now.single.items()}
        rebuilt = {name: each.built for name, each in single.items() if each is not now.single[name]}
        whole = now.whole and now.whole.current(held)
        after = replace(now, whole=whole, single=single, replaced={**now.replaced, **rebuilt} if whole else {})
        if whole is now.whole and not rebuilt:
            return given, after
        agents = {agent.name: agent for agent in agents_in(given)} | rebuilt
        if whole and now.whole and whole is not now.whole:
            agents = {agent.name: agent for agent in whole.built.agents} | dict(after.replaced)
            if given is now.whole.built or not _has_same_rows(whole.built, now.whole.built):
                _refuse_a_total(() if given is now.whole.built else given)
                return replace(whole.built, agents=list(agents.values())), after
        if isinstance(given, Problem) and self.names.issubset(given.names):
            return replace(given, agents=list(agents.values())), after
        # As mere agents they leave the total alone, and so a demand that was set stands.
        _refuse_a_total(given)
        return list(agents.values()), after

    def _following(self, data: Data) -> Parameters:
        agents = {agent.name: agent for agent in agents_in(data)}
        single = {name: each for name, each in self.single.items() if name not in agents}
        single |= {name: model for name, agent in agents.items() if (model := _Model.of(agent))}
        if self.names.issubset(agents):
            return Parameters(self.names, _Model.of(data), single)
        return replace(self, single=single, replaced={**self.replaced, **agents} if self.whole else {})


def sources_in(given: Any) -> list[Source]:
    """Of a caller's data, which has not been checked yet."""
    agents = given.agents if isinstance(given, Problem) else given if isinstance(given, list) else ()
    return [each._source for each in (given, *agents) if isinstance(each, Problem | Agent) and each._source]


def _has_same_rows(one: Problem, other: Problem) -> bool:
    return all(getattr(one, key) == getattr(other, key) for key in ("form", "row_names", "sense", "total"))


def _refuse_a_total(given: Data) -> None:
    if isinstance(given, Problem) and given.total is not None:
        raise InputError("problem: it has a total, and parameters have changed too; change one at a time")
