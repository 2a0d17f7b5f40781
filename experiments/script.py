"""A run's changes, checked and worked out: a step of each for the coordinator, and new data for the agents."""

import copy
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..agents.host.holdings import Revision
from ..base.arrays import Array
from ..base.errors import InputError, listing, nearest
from ..coordinator.plan import Step
from ..grids.power_flow.area_map import maps_of
from ..problems.local.problem import LocalProblem
from ..problems.model.problem import Agent, Coupling, Problem
from ..problems.model.run_rows import RunRows, check_unit
from ..problems.parts.matrices import scaled

T = TypeVar("T")
Data = Problem | Sequence[Agent]
_CHANGING = ("steps", "revised", "_later", "_grids", "_b", "_sides", "_late_shares")
GRID_STAYS = "the lines of a power flow's area stay when its controller goes, so an area cannot leave"


class Edit(NamedTuple):
    """A change with its data read. A table of generators says nothing of the demand, so it is to `keep_demand`."""

    data: Data = ()
    demand: float | None = None
    leave: Collection[str] = ()
    join: Collection[str] = ()
    keep_demand: bool = False


class Script:
    """Step 0 is the first stage. `revised` has, for some steps, the agents whose data it replaces.

    The run's right-hand side is the sum of the b of all who have ever taken part, the problem's total, and what a
    demand has added to those.
    """

    def __init__(self, problem: Problem) -> None:
        self.first, self.rows = problem, RunRows.of(problem)
        self.steps: list[Step] = []
        self.count = 0
        self.revised: dict[int, dict[str, Agent]] = {}
        self.absent: frozenset[str] = frozenset()
        self._later: dict[str, Agent] = {}
        self._never_present: frozenset[str] = frozenset()
        self._grids: dict[int, Problem] = {}
        self._sides: dict[int, Array] = {}
        """The right-hand side, from each step on that has moved it."""
        self._late_shares: dict[str, Array] = {}
        self._b: dict[str, Array] = {}
        self._added = np.zeros(problem.rows)
        self._total = self.rows.total_of(problem, self._added)

    @property
    def everyone(self) -> Problem:
        """All agents, each with its first data."""
        if not self._later:
            return self.first
        return self.rows.problem([*self._plain.values(), *self._later.values()], self.first)

    @property
    def names(self) -> list[str]:
        return [*self._plain, *self._later]

    @property
    def is_still(self) -> bool:
        return self.count == 1 and self.steps == [Step()] and not self.revised

    @property
    def newest_grid(self) -> Problem:
        return _latest(self._grids, self.count) or self.first

    @property
    def keeps_its_grid(self) -> bool:
        return all(maps_of(each) == maps_of(self.first) for each in self._grids.values())

    @cached_property
    def _plain(self) -> dict[str, Agent]:
        return {agent.name: agent for agent in self.first.subset(range(len(self.first.agents))).agents}

    @cached_property
    def _first_b(self) -> dict[str, Array]:
        return {agent.name: _b_of(self.rows.fitted(agent)) for agent in self.first.agents}

    def add(self, edit: Edit, at_round: int | None = None, fixed_roster: bool = False) -> None:
        """The next step."""
        agents, leave, join = self._fitted(edit.data), edit.leave, edit.join
        new = [name for name in agents if not self._knows(name)]
        if new and fixed_roster:
            cure = "start it with all the agents that may take part, and let some leave in the first solve"
            raise InputError(f"there is no agent {new[0]!r}, and a session cannot gain agents; {cure}")
        self._check_moves(leave, join, new)
        self._check_round(at_round)
        if edit.demand is not None and self.rows.senses != ["=="]:
            raise InputError("demand is for a dispatch, which has one == row; for other problems give new data")
        unheard = self._unheard(edit, agents, new)
        moved = self._move(edit, agents, new) + unheard
        self.absent = self.absent.union(new, leave).difference(join)
        shift = moved.tolist() if edit.demand is None and moved.any() else None
        total = None if edit.demand is None else [edit.demand]
        self.steps.append(Step(at_round=at_round, leave=list(leave), join=list(join), total=total, shift=shift))
        self.count += 1

    def _unheard(self, edit: Edit, agents: Mapping[str, Agent], new: list[str]) -> Array:
        """The coordinator learns a share when its agent first takes part. This makes up for any it learns late."""
        first = {name: agent for name, agent in agents.items() if name in new or name in self._never_present}
        early = {name: self._plain[name] for name in edit.leave} if not self.count else {}
        self._late_shares |= {name: _b_of(agent) for name, agent in (first | early).items()}
        heard = [self._late_shares.pop(name) for name in edit.join if name in self._late_shares]
        return np.asarray(sum(map(_b_of, early.values()), np.zeros(len(self._total))) - sum(heard))

    def _move(self, edit: Edit, agents: Mapping[str, Agent], new: list[str]) -> Array:
        """Take in the data and the demand. Gives how far they move the right-hand side."""
        unseen, demand = self._never_present.union(new), edit.demand
        if not agents and demand is None and unseen.isdisjoint(edit.join):
            return np.zeros(len(self._total))
        before = self._right_hand_side()
        self._later |= {name: agent for name, agent in agents.items() if name in unseen}
        self._b |= {name: _b_of(agent) for name, agent in agents.items()}
        self._never_present = unseen.difference(edit.join)
        if revised := {name: agent for name, agent in agents.items() if name not in unseen}:
            self.revised[self.count] = revised
        if isinstance(edit.data, Problem) and not edit.keep_demand:
            self._restate(edit.data)
        if demand is not None or edit.keep_demand:
            self._added = self._added + (before if demand is None else demand) - self._right_hand_side()
        self._sides[self.count] = self._right_hand_side() if demand is None else np.array([demand])
        return self._sides[self.count] - before

    def copy(self) -> "Script":
        other = copy.copy(self)
        vars(other).update({key: each.copy() for key, each in vars(self).items() if key in _CHANGING})
        return other

    def finish(self) -> None:
        """When there are no more changes."""
        if self._never_present:
            raise InputError(f"changes: {listing(sorted(self._never_present))} never take(s) part; add it to a join")
        first = self.steps[0]
        absent = [*first.leave, *(name for name in self._later if name not in first.join)]
        self.steps[0] = Step(leave=absent, total=first.total, shift=first.shift)

    def refuse_losses(self) -> None:
        if maps_of(self.first):
            raise InputError(f"links.on_loss: {GRID_STAYS}; leave this key out")

    def _knows(self, name: str) -> bool:
        return name in self._plain or name in self._later

    def check(self, problem: Problem) -> None:
        """Refuse new data that says something else than the run of what ties the agents together."""
        self.rows.check(problem)
        check_unit(problem, self.first.unit)
        if problem.shared_constraints and _shared_of(problem) != _shared_of(self.first):
            raise InputError("its shared_constraints differ from the run's; state them as the agents' own")

    def _fitted(self, data: Data) -> dict[str, Agent]:
        if isinstance(data, Problem):
            self.check(data)
        agents = agents_in(data)
        fitted = {agent.name: self._labelled(self.rows.fitted(agent)) for agent in agents}
        if len(fitted) < len(agents):
            raise InputError("two agents of the new data have one name; give each once")
        if (
            fitted
            and maps_of(self.first)
            and not (isinstance(data, Problem) and list(maps_of(data)) == self.first.names)
        ):
            raise InputError("a power flow takes new data as a whole case with the same areas")
        return fitted

    @cached_property
    def _ambiguous(self) -> set[str]:
        """Names of variables that have the agent's name in front, since several agents use them."""
        named = ((f"{agent.name}.", name) for agent in self.first.agents for name in agent.variables or ())
        return {name.removeprefix(prefix) for prefix, name in named if name.startswith(prefix)}

    def _labelled(self, agent: Agent) -> Agent:
        if not agent.variables or self._ambiguous.isdisjoint(agent.variables):
            return agent
        names = [f"{agent.name}.{name}" if name in self._ambiguous else name for name in agent.variables]
        return replace(agent, variables=dict(zip(names, agent.variables.values(), strict=True)))

    def _check_moves(self, leave: Collection[str], join: Collection[str], new: list[str]) -> None:
        if twice := [name for name, count in Counter((*leave, *join)).items() if count > 1]:
            raise InputError(f"{twice[0]!r} is named twice; a change moves an agent once")
        for name in (*leave, *join):
            if not self._knows(name) and name not in new:
                cure = nearest(str(name), [*self._plain, *self._later])
                raise InputError(f"there is no agent {name!r}; {cure} (a new one needs its data in `problem`)")
        if leave and maps_of(self.first):
            raise InputError(f"leave: {GRID_STAYS}; change the case instead")
        if away := [name for name in leave if name in self.absent or name in new]:
            raise InputError(f"leave: {away[0]!r} does not take part at this point")
        if there := [name for name in join if name not in self.absent and name not in new]:
            raise InputError(f"join: {there[0]!r} takes part already; only one that has left, or is new, can join")

    def _check_round(self, at_round: int | None) -> None:
        if at_round is not None:
            latest = next((step.at_round for step in reversed(self.steps) if step.at_round is not None), 0)
            if at_round < latest:
                raise InputError(f"at_round is {at_round:,}, before the {latest:,} of an earlier change; order them")

    def _restate(self, data: Problem) -> None:
        """A problem with all the agents stands for itself. Of any other, only a total that it states counts."""
        if self._is_whole(data.names):
            self._added = np.zeros(len(self._added))
            self._total = self.rows.total_of(data, self._added)
        elif data.total is not None:
            self._total = self.rows.total_of(data, self._total)
        if maps_of(data):
            self._grids[self.count] = data

    def _right_hand_side(self) -> Array:
        shares = [b for name, b in (self._first_b | self._b).items() if name not in self._never_present]
        return np.asarray(np.sum(shares, axis=0) + self._total + self._added)

    def as_stated(self, agents: Sequence[Agent]) -> Problem:
        """A problem that, as the newest change's file, would do what these agents' data has done."""
        if self.rows.size:
            return Problem("consensus", agents)
        fitted, signs = [self.rows.fitted(agent) for agent in agents], self.rows.signs
        stated = [replace(each, coupling=_negated(each.coupling, signs)) for each in fitted]
        total = self._total + self._added if self._is_whole([agent.name for agent in agents]) else None
        return Problem("coupled", stated, self.rows.senses, total=None if total is None else signs * total)

    def _is_whole(self, names: Collection[str]) -> bool:
        return set(names).issuperset(name for name in (*self._plain, *self._later) if name not in self._never_present)

    def absences(self) -> Iterator[set[str]]:
        """Who is absent after each step."""
        absent: set[str] = set()
        for step in self.steps:
            yield (absent := absent.union(step.leave).difference(step.join))

    def revision(self, step: int, names: Collection[str] | None = None) -> Problem | None:
        """The data that a step gives to these agents."""
        agents = [agent for name, agent in self.revised.get(step, {}).items() if names is None or name in names]
        return replace(self.rows.problem(agents, self.first), notes=()) if agents else None

    def revisions(self, names: Collection[str] | None = None) -> list[Revision]:
        return [Revision(step, locals_of(self.revision(step, names))) for step in self.told_steps()]

    def told_steps(self) -> list[int]:
        """Those that a host which starts now must hear of."""
        return sorted({*self.revised, self.count - 1})

    def forget_before(self, step: int) -> None:
        """No stage will begin before this step again."""
        old = [each for number, each in self.revised.items() if number <= step]
        merged = {name: agent for each in old for name, agent in each.items()}
        self.revised = ({step: merged} if merged else {}) | {
            number: each for number, each in self.revised.items() if number > step
        }
        self._grids, self._sides = dict(list(self._grids.items())[-2:]), dict(list(self._sides.items())[-2:])
        self.steps = self.steps[-1:]

    def problem_at(self, step: int, names: Collection[str]) -> Problem:
        """What these agents solve after a step."""
        agents = self._plain | self._later
        for number, revised in self.revised.items():
            agents |= revised if number <= step else {}
        like = _latest(self._grids, step) or self.first
        problem = self.rows.problem([agent for name, agent in agents.items() if name in names], like)
        if not problem.rows:
            return problem
        side = _latest(self._sides, step)
        side = np.sum(list(map(_b_of, self._plain.values())), axis=0) if side is None else side
        return replace(problem, total=side - np.sum(list(map(_b_of, problem.agents)), axis=0))


def agents_in(data: Data) -> Sequence[Agent]:
    return data.agents if isinstance(data, Problem) else data


def locals_of(problem: Problem | None) -> list[LocalProblem]:
    return [LocalProblem(problem, index) for index in range(len(problem.agents))] if problem else []


def _latest(by_step: Mapping[int, T], step: int) -> T | None:
    return next((each for number, each in reversed(list(by_step.items())) if number <= step), None)


def _negated(coupling: Any, signs: Array) -> Coupling:
    return Coupling(scaled(coupling.A, signs), signs * coupling.b)


def _b_of(agent: Agent) -> Array:
    return np.zeros(0) if agent.coupling is None else np.asarray(agent.coupling.b)


def _shared_of(problem: Problem) -> object:
    bare = Problem("consensus", [Agent("any", problem.agents[0].size)], shared_constraints=problem.shared_constraints)
    return bare.to_dict()
