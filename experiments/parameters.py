"""Following the CVXPY parameters of a session's problem."""

from dataclasses import dataclass, replace
from typing import Any

from ..base.errors import InputError
from ..problems.model.problem import Agent, Problem
from ..problems.model.sources import Source
from .script import Data, agents_in


@dataclass
class _Followed:
    source: Source
    values: list[bytes | None]
    cache: Any = None

    @property
    def stale(self) -> bool:
        return self.source.present_values() != self.values

    def built(self) -> Any:
        from ..problems.cvxpy.cache import Cache

        self.cache = self.cache or Cache()
        with self.cache.in_use():
            return self.source.build()


class Parameters:
    """The models behind the agents' present data: one of the `whole` problem, and those of `single` agents."""

    def __init__(self, problem: Problem) -> None:
        self._whole: _Followed | None = None
        self._single: dict[str, _Followed] = {}
        self._replaced: dict[str, Agent] = {}
        """Agents whose data no longer comes from the whole model."""
        self._names = set(problem.names)
        self._follow(problem)
        # CVXPY compiles here, with the parameters kept, so that no solve has to wait for it.
        for each in filter(None, (self._whole, *self._single.values())):
            each.built()

    def with_changes(self, given: Data) -> Data:
        """The caller's new data, and that of the models whose parameters have changed."""
        agents = {agent.name: agent for agent in agents_in(given)}
        if self._names.issubset(agents):
            return given
        rebuilt = {name: each.built() for name, each in self._single.items() if each.stale and name not in agents}
        whole: Problem | None = self._whole.built() if self._whole and self._whole.stale else None
        if not (whole or rebuilt):
            return given
        if isinstance(given, Problem) and given.total is not None:
            raise InputError("problem: it has a total, and parameters have changed too; change one at a time")
        self._replaced |= {name: agent for name, agent in rebuilt.items() if self._whole}
        if whole is None:
            return list((rebuilt | agents).values())
        newest = self._replaced | agents
        return replace(whole, agents=[newest.get(agent.name, agent) for agent in whole.agents]) if newest else whole

    def accept(self, given: Data) -> None:
        """The session has taken what `with_changes` made of this."""
        for each in filter(None, (self._whole, *self._single.values())):
            each.values = each.source.present_values()
        self._follow(given)

    def _follow(self, data: Data) -> None:
        agents = {agent.name: agent for agent in agents_in(data)}
        if self._names.issubset(agents):
            source = data._source if isinstance(data, Problem) else None
            self._whole, self._replaced = _Followed(source, source.values) if source else None, {}
        elif self._whole:
            self._replaced |= agents
        for name, agent in agents.items():
            self._single.pop(name, None)
            if agent._source:
                self._single[name] = _Followed(agent._source, agent._source.values)
