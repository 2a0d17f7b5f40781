"""Problems as JSON data. It is read into the fields of a `Problem` and its agents, which check them.

Format 2 adds sparse matrices, named rows, `>=`, `total`, `variables` and a list as an l1 weight. A problem that uses
none of those is written as format 1, which every release reads. Format 3 adds the cost term `polynomial`, and
format 4 the names of a constraint's rows.
"""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import MISSING, fields
from functools import partial
from reprlib import repr as brief
from typing import Any, TypeVar

from ...base.errors import InputError
from ..conic_term import Conic
from ..parts import costs
from ..parts.checks import at, check_format, choice, items, record
from ..parts.cones import Constraint
from ..parts.coupling import Coupling
from ..parts.functions import Function
from ..parts.matrices import to_json
from ..parts.polynomial import Polynomial

FORMATS = (1, 2, 3, 4)
T = TypeVar("T")

_DATA_TERMS: tuple[type[costs.Term], ...] = (
    costs.Linear,
    costs.Quadratic,
    costs.LeastSquares,
    costs.L1,
    costs.LogUtility,
    costs.SqrtUtility,
    costs.Quartic,
    costs.Logistic,
    costs.PiecewiseLinear,
    Conic,
    Polynomial,
)
_TERMS = {term.kind: term for term in _DATA_TERMS}
_KINDS = (*_TERMS, Function.kind)
_REQUIRED = {kind: [key.name for key in fields(term) if key.default is MISSING] for kind, term in _TERMS.items()}
_KNOWN = {kind: [key.name for key in fields(term)] for kind, term in _TERMS.items()}


def encode(problem: Any) -> dict[str, Any]:
    data: dict[str, Any] = {"format": 1, "form": problem.form}
    if problem.form == "coupled":
        data["sense"] = list(problem.sense) if isinstance(problem.sense, tuple) else deepcopy(problem.sense)
    if problem.total is not None:
        data["total"] = deepcopy(problem.total)
    extras = {
        "shared_constraints": [_encode_constraint(constraint) for constraint in problem.shared_constraints],
        "notes": list(problem.notes),
        "unit": problem.unit,
    }
    data |= {key: value for key, value in extras.items() if value}
    data["agents"] = [_encode_agent(agent) for agent in problem.agents]
    constraints = (each for agent in problem.agents for each in agent.constraints)
    if any(each.rows for each in (*constraints, *problem.shared_constraints)):
        return data | {"format": 4}
    if any(term["type"] == Polynomial.kind for agent in data["agents"] for term in agent["cost"]):
        return data | {"format": 3}
    return data | {"format": 2} if _needs_format_2(data) else data


def _needs_format_2(data: dict[str, Any]) -> bool:
    sense = data.get("sense", "==")
    if "total" in data or isinstance(sense, dict) or ">=" in sense:
        return True
    parts = list(data.get("shared_constraints", ()))
    for agent in data["agents"]:
        parts += [agent, *agent["cost"], *agent.get("constraints", ()), agent.get("coupling", {})]
    return any(
        isinstance(part.get("A"), dict)
        or isinstance(part.get("P"), dict)
        or "rows" in part
        or "variables" in part
        or (part.get("type") == "l1" and isinstance(part["weight"], list))
        for part in parts
    )


def decode(data: object, allow_code: bool) -> dict[str, Any]:
    # The version comes first: a later format may well have keys that this one does not know.
    if isinstance(data, Mapping) and "format" in data:
        check_format(data["format"], FORMATS)
    top = record(data, ("format", "form", "agents"), ("sense", "total", "shared_constraints", "notes", "unit"))
    agents = [_decode_agent(entry, index, allow_code) for index, entry in enumerate(items(top["agents"], "agents"))]
    shared = _each(top, "shared_constraints", _decode_constraint)
    fields = {key: value for key, value in top.items() if key != "format"}
    return fields | {"agents": agents, "shared_constraints": shared}


def _encode_agent(agent: Any) -> dict[str, Any]:
    try:
        data: dict[str, Any] = {"name": agent.name, "size": agent.size, "cost": [term.to_dict() for term in agent.cost]}
    except InputError as error:
        raise at(f"agent {agent.name!r}", error) from None
    for key, bound in (("lower", agent.lower), ("upper", agent.upper)):
        entries = [entry if math.isfinite(entry) else None for entry in bound.tolist()]
        if entries.count(None) < len(entries):
            data[key] = entries
    if agent.constraints:
        data["constraints"] = [_encode_constraint(constraint) for constraint in agent.constraints]
    if agent.coupling is not None:
        data["coupling"] = {"A": to_json(agent.coupling.A), "b": agent.coupling.b.tolist()}
        if agent.coupling.rows is not None:
            data["coupling"]["rows"] = list(agent.coupling.rows)
    if agent.variables:
        data["variables"] = json.loads(json.dumps(agent.variables))  # with lists for tuples
    return data


def _encode_constraint(constraint: Constraint) -> dict[str, Any]:
    names = {"rows": list(constraint.rows)} if constraint.rows else {}
    return {"A": to_json(constraint.A), "b": constraint.b.tolist(), "cone": constraint.cone, **names}


def _decode_agent(entry: object, index: int, allow_code: bool) -> dict[str, Any]:
    name = entry.get("name") if isinstance(entry, Mapping) else None
    try:
        data = record(entry, ("name", "size", "cost"), ("lower", "upper", "constraints", "coupling", "variables"))
        cost = _each(data, "cost", partial(_decode_term, allow_code=allow_code))
        constraints = _each(data, "constraints", _decode_constraint)
        coupling = _decode_coupling(data.get("coupling"))
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"name must be text that is not empty; got {brief(name)}")
    except InputError as error:
        raise at(f"agent {name!r}" if isinstance(name, str) and name.strip() else f"agents[{index}]", error) from None
    return {**data, "cost": cost, "constraints": constraints, "coupling": coupling}


def _each(data: Mapping[str, Any], key: str, read: Callable[[Any], T]) -> list[T]:
    parts = []
    for index, entry in enumerate(() if data.get(key) is None else items(data[key], key)):
        try:
            parts.append(read(entry))
        except InputError as error:
            raise at(f"{key}[{index}]", error) from None
    return parts


def _decode_term(entry: object, allow_code: bool) -> costs.Term:
    if not isinstance(entry, Mapping) or "type" not in entry:
        raise InputError(f"a cost term is an object with the key 'type'; got {brief(entry)}")
    kind = choice(entry["type"], "type", _KINDS)
    keys = {key: value for key, value in entry.items() if key != "type"}
    if kind != Function.kind:
        return _TERMS[kind](**record(keys, _REQUIRED[kind], _KNOWN[kind]))
    if not allow_code:
        raise InputError(
            "this term names Python code, and reading data never runs code; "
            "if you trust it, state the problem as model.py:build or pass allow_code=True"
        )
    from .function_origins import restore_function

    return restore_function(keys)


def _decode_constraint(entry: object) -> Constraint:
    return Constraint(**record(entry, ("A", "b", "cone"), ("rows",)))


def _decode_coupling(entry: object) -> Coupling | None:
    try:
        return None if entry is None else Coupling(**record(entry, ("A",), ("b", "rows")))
    except InputError as error:
        raise at("coupling", error) from None
