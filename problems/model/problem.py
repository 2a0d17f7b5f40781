"""A problem: agents with their costs and constraints, and what ties them together."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from reprlib import repr as brief
from typing import Any, TypeVar

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.process import rare_collections
from ...base.spelling import as_number, without_numpy
from ..parts.checks import MAX_SIZE, Numbers, at, bounds, choice, items, whole
from ..parts.cones import Constraint
from ..parts.conic_form import ConicForm
from ..parts.costs import Curved, Term
from ..parts.coupling import Coupling, CouplingRows
from ..parts.matrices import Indices, Matrix
from ..parts.origins import Origins
from .sources import Source
from .stored import decode, encode
from .variables import Variables, checked_variables, entry_name, told_apart

__all__ = ["Agent", "Constraint", "Coupling", "Problem"]

MAX_NAME = 200
Part = TypeVar("Part", Term, Constraint)


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Agent:
    """One owner's private problem. Everything is checked here; absent bounds become ±inf."""

    name: str
    size: int
    cost: Sequence[Term] = ()
    lower: Numbers = None
    upper: Numbers = None
    constraints: Sequence[Constraint] = ()
    coupling: Coupling | None = None
    variables: Variables | None = None
    _senses: Mapping[str, str] | None = field(default=None, kw_only=True)
    """The one sense that a row may have, where it stands for a convex or a concave expression."""
    _origins: Origins | None = field(default=None, kw_only=True)
    _source: Source | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        _check_name(self.name)
        try:
            size = whole(self.size, "size", 1, MAX_SIZE)
            _store(
                self,
                name=str(self.name),
                size=size,
                lower=bounds(self.lower, "lower", size, -np.inf),
                upper=bounds(self.upper, "upper", size, np.inf),
                cost=_checked(self.cost, "cost", Term, size),  # type: ignore[type-abstract]
                constraints=_checked(self.constraints, "constraints", Constraint, size),
                coupling=_coupling(self.coupling, size),
                variables=checked_variables(self.variables, size),
            )
            if self._origins and not self._origins.fit(self.lower, self.upper, self._heights()):
                _store(self, _origins=None)
            self._check_box()
        except InputError as error:
            raise at(f"agent {self.name!r}", error) from None

    def __repr__(self) -> str:
        return f"Agent({self.name!r}, size={self.size}, cost=[{', '.join(term.kind for term in self.cost)}])"

    @classmethod
    def from_cvxpy(
        cls,
        name: str,
        variable: Any,
        objective: Any = None,
        constraints: Iterable[Any] = (),
        coupling: Coupling | Mapping[str, Any] | None = None,
    ) -> Agent:
        """An agent stated in CVXPY. It is compiled here, once, to plain data.

        `variable` is one or a list, and x is their entries, row by row. A cvxpy.Problem may stand for the objective
        and the constraints, or for the variables too. `coupling` may map names of rows to expressions.
        """
        from ..cvxpy.agent import agent_fields

        parts = [_own(each) for each in (variable, objective, constraints, coupling)]
        try:
            fields = agent_fields(*parts)
        except InputError as error:
            raise at(f"agent {name!r}", error) from None
        agent = cls(name, **fields)
        _store(agent, _source=Source.of(partial(cls.from_cvxpy, name), parts))
        return agent

    def domain_lower(self) -> Array:
        """The lower bounds, raised to where the cost is defined."""
        lower: Array = self.lower
        for term in self.cost:
            if isinstance(term, Curved) and (floor := term.floor()) is not None:
                lower = np.maximum(lower, floor)
        return lower

    def _heights(self) -> list[int]:
        conic = [term for term in self.cost if isinstance(term, ConicForm)]
        return [len(each.b) for each in conic] + [len(each.b) for each in self.constraints]

    def _check_box(self) -> None:
        lower = self.domain_lower()
        if (lower > self.upper).any():
            j = int(np.argmax(lower > self.upper))
            if self.lower[j] > self.upper[j] and (origins := self._origins):
                low, high = (origins.name(side[j]) or "its attributes" for side in (origins.lower, origins.upper))
                raise InputError(
                    f"{entry_name(self.variables, j) or f'x[{j}]'} must be at least {lower[j]:g} by {low}, and at most "
                    f"{self.upper[j]:g} by {high}; loosen one"
                )
            if self.lower[j] > self.upper[j]:
                raise InputError(
                    f"lower[{j}] = {lower[j]:g} is above upper[{j}] = {self.upper[j]:g}; swap or mend them"
                )
            raise InputError(f"the cost is not defined anywhere up to upper[{j}] = {self.upper[j]:g}; raise that bound")
        for index, term in enumerate(self.cost):
            try:
                term.spot_check(lower, self.upper)
            except InputError as error:
                raise at(f"cost[{index}] ({term.kind})", error) from None


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Problem:
    """Minimise the sum of the agents' costs.

    "coupled": each agent owns its x, and Σ (A x − b) is `sense` `total`, row by row. "consensus": all seek one x.
    `sense` and `total` are one value for all rows, a list, or a mapping by the rows' names.
    `notes` are sentences for the summary of a run, and `unit` is the unit of x, such as "MW".
    """

    form: str
    agents: Sequence[Agent]
    sense: str | Sequence[str] | Mapping[str, str] = "=="
    shared_constraints: Sequence[Constraint] = ()
    notes: Sequence[str] = ()
    unit: str = ""
    total: Numbers = None
    _row_words: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    """What a message calls a row whose name would not tell the user what it stands for."""
    _announced: str = field(default="", kw_only=True)
    """The one of its notes that a command prints before the run too."""
    _rows: CouplingRows | None = field(default=None, init=False)
    _source: Source | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        _store(self, form=choice(self.form, "form", ("coupled", "consensus")), agents=_agents(self.agents))
        if self.form == "coupled":
            self._check_coupled()
        else:
            self._check_consensus()
        shared = _checked(self.shared_constraints, "shared_constraints", Constraint, self.agents[0].size)
        if shared and self.form == "coupled":
            raise InputError("shared_constraints belong to consensus problems; state them as coupling rows")
        notes = (self.notes,) if isinstance(self.notes, str) else items(self.notes, "notes")
        if not all(isinstance(text, str) for text in (*notes, self.unit)):
            raise InputError("notes and unit must be text")
        _store(self, notes=without_numpy(notes), unit=without_numpy(self.unit))
        _store(self, shared_constraints=shared, agents=_with_distinct_variables(self.agents, self.form))

    @staticmethod
    @rare_collections()
    def from_cvxpy(model: Any, owners: Mapping[str, Any] | int | str | PathLike[str]) -> Problem:
        """A whole cvxpy.Problem, split among agents. `owners` maps each one's name to its variables or their slices.

        An owner may also list terms and constraints of the model, which then go to it. In place of all that,
        `owners` may map names to patterns such as "power[0,*", be a number, to have the model cut, or name a .dec file.
        For a model that maximises, the cost is the negative of its objective.
        """
        from ..cvxpy.whole.split import problem_fields

        owners = {name: _own(each) for name, each in owners.items()} if isinstance(owners, Mapping) else owners
        fields = problem_fields(model, owners)
        problem = Problem(agents=[Agent(**agent) for agent in fields.pop("agents")], **fields)
        _store(problem, _source=Source.of(Problem.from_cvxpy, [model, owners]))
        return problem

    def __repr__(self) -> str:
        return f"Problem({self.form!r}, {len(self.agents)} agents, {self.rows} coupling rows)"

    @property
    def names(self) -> list[str]:
        return [agent.name for agent in self.agents]

    @property
    def rows(self) -> int:
        """The number of coupling rows; 0 for a consensus problem."""
        return 0 if self._rows is None else self._rows.count

    @property
    def row_names(self) -> list[str]:
        """In the order of a result's `price`; empty if the rows have no names."""
        return [] if self._rows is None else list(self._rows.names)

    @property
    def inequality(self) -> Numbers:
        """A mask of the `<=` and `>=` rows."""
        return np.zeros(0, dtype=bool) if self._rows is None else self._rows.inequality.copy()

    def subset(self, indices: Iterable[int]) -> Problem:
        """The same problem with only these agents: what one worker is told. The others' row names are not in it."""
        agents = [self.agents[index] for index in indices]
        if self._rows is not None and not self._rows.plain:
            agents = [replace(agent, coupling=Coupling(*coupling_of(self, agent))) for agent in agents]
        return replace(self, agents=agents, sense=self._plain_sense(), total=None)

    def _plain_sense(self) -> str | Sequence[str]:
        if isinstance(self.sense, str):
            return self.sense.replace(">", "<")
        return ["<=" if signed else "==" for signed in self.inequality]

    def to_dict(self) -> dict[str, Any]:
        """The problem as strict JSON data, in the oldest format that can hold it."""
        return encode(self)

    @staticmethod
    def from_dict(data: Mapping[str, Any], *, allow_code: bool = False) -> Problem:
        """The reverse of `to_dict`. Terms that name Python code are refused unless `allow_code` lets it run."""
        fields = decode(data, allow_code)
        return Problem(agents=[Agent(**agent) for agent in fields.pop("agents")], **fields)

    def _check_coupled(self) -> None:
        sense = self.sense if isinstance(self.sense, str | Mapping) else without_numpy(items(self.sense, "sense"))
        rows = CouplingRows({agent.name: agent.coupling for agent in self.agents}, sense, self.total)
        _store(self, sense=sense if isinstance(sense, tuple) else _copied(sense), total=_copied(self.total), _rows=rows)
        senses = dict(zip(rows.names, rows.senses, strict=False))
        for agent in self.agents:
            for row, needed in (agent._senses or {}).items():
                if senses.get(row, needed) != needed:
                    raise InputError(
                        f"agent {agent.name!r}: its part of the row {row!r} is "
                        f"{'convex' if needed == '<=' else 'concave'}, so the sense {senses[row]!r} would not give a "
                        f"convex problem; use {needed!r}, or an affine expression"
                    )

    def _check_consensus(self) -> None:
        first = self.agents[0]
        for agent in self.agents:
            if agent.coupling is not None:
                raise InputError(f"agent {agent.name!r}: a consensus problem has no coupling; use the form 'coupled'")
            if agent.size != first.size:
                raise InputError(
                    f"agent {agent.name!r}: its size is {agent.size}, but that of {first.name!r} is {first.size}; "
                    "in a consensus problem all agents seek the same x"
                )
        if not isinstance(self.sense, str) or self.sense != "==":
            raise InputError("sense belongs to coupled problems; remove it, or use shared_constraints")
        if self.total is not None:
            raise InputError("total belongs to coupled problems; remove it, or use shared_constraints")


def coupling_of(problem: Problem, agent: Agent) -> tuple[Matrix, Array]:
    """The agent's A and b in every row, where the rows say Σ (A x − b) == 0 or <= 0."""
    if problem._rows is None:
        return np.zeros((0, agent.size)), np.zeros(0)
    return problem._rows.part(agent.coupling, agent.size)


def touched_rows(problem: Problem) -> list[Indices]:
    """For each agent, the coupling rows in which its x has a part."""
    return [] if problem._rows is None else [problem._rows.touched_by(agent.coupling) for agent in problem.agents]


def _with_distinct_variables(agents: Sequence[Agent], form: str) -> tuple[Agent, ...]:
    renamed = told_apart({agent.name: agent.variables for agent in agents}, one_x=form == "consensus")
    distinct = tuple(copy(agent) if agent.name in renamed else agent for agent in agents)
    for agent in distinct:
        if agent.name in renamed:
            _store(agent, variables=renamed[agent.name])
    return distinct


def _copied(value: Any) -> Any:
    """As plain lists and numbers, which later changes to the user's own cannot reach."""
    if isinstance(value, Mapping):
        return {key: _copied(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_copied(each) for each in value]
    return as_number(np.asarray(value).tolist())


def _own(part: Any) -> Any:
    """A model's collection, which can be read again, and which later changes to the user's own cannot reach."""
    return dict(part) if isinstance(part, Mapping) else list(part) if isinstance(part, list | Iterator) else part


def _store(frozen: object, **values: object) -> None:
    for key, value in values.items():
        object.__setattr__(frozen, key, value)


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"an agent's name must be text that is not empty; got {brief(name)}")
    if name == "coordinator":
        raise InputError("agent 'coordinator': that name is reserved for the coordinator; choose another")
    if len(name) > MAX_NAME or any(c < " " or "\x7f" <= c <= "\x9f" or "\ud800" <= c <= "\udfff" for c in name):
        raise InputError(f"agent {brief(name)}: a name has at most {MAX_NAME} characters and no control characters")


def _agents(given: object) -> tuple[Agent, ...]:
    agents = items(given, "agents")
    if not agents:
        raise InputError("the problem has no agents; add at least one")
    seen = set()
    for index, agent in enumerate(agents):
        if not isinstance(agent, Agent):
            raise InputError(f"agents[{index}] must be an Agent; got {brief(agent)}")
        if agent.name in seen:
            raise InputError(f"agent {agent.name!r}: two agents have this name; give each its own")
        seen.add(agent.name)
    return agents


def _checked(given: object, key: str, kind: type[Part], size: int) -> tuple[Part, ...]:
    parts = []
    for index, part in enumerate([given] if isinstance(given, kind) else items(given, key)):
        if not isinstance(part, kind):
            wanted = "a cost term such as Quadratic or Function" if kind is Term else "a Constraint"
            raise InputError(f"{key}[{index}] must be {wanted}; got {brief(part)}")
        try:
            parts.append(part.checked(size))
        except InputError as error:
            raise at(f"{key}[{index}]" + (f" ({part.kind})" if isinstance(part, Term) else ""), error) from None
    return tuple(parts)


def _coupling(given: object, size: int) -> Coupling | None:
    if given is None:
        return None
    if not isinstance(given, Coupling):
        raise InputError(f"coupling must be a Coupling(A, b); got {brief(given)}")
    try:
        return given.checked(size)
    except InputError as error:
        raise at("coupling", error) from None
