"""Getting a `Function` term to a worker: by its callables' names, or by calling the user's model again."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from ...base.errors import InputError, RunError
from ..parts.checks import record, whole
from ..parts.code import build_from, find_callable, load_file, split_reference
from ..parts.functions import Function, probes

_ROLES = ("value", "gradient", "prox")


def mark_origins(agents: Iterable[Any], reference: str) -> None:
    """Have the Function terms of these agents remember the model that built them."""
    for agent in agents:
        for index, term in enumerate(agent.cost):
            if isinstance(term, Function):
                term.origin.update(model=reference, agent=agent.name, term=index, sample=_sample(term, agent))


def restore_function(data: Mapping[str, Any]) -> Function:
    if "model" not in data:
        record(data, ("value",), (*_ROLES, "smoothness", "strong_convexity"))
        return Function(**{key: find_callable(value) if key in _ROLES else value for key, value in data.items()})
    record(data, ("model", "agent", "term", "sample"))
    path, name = split_reference(data["model"], Path())
    agent = _rebuilt(f"{path}:{name}", load_file(path)).get(str(data["agent"]))
    index = whole(data["term"], "term", 0, 10**9)
    term = agent.cost[index] if agent and index < len(agent.cost) else None
    if not isinstance(term, Function) or not _same(term.origin["sample"], data["sample"]):
        raise InputError(
            f"{data['model']} built a different problem when it was called again; "
            "make it give the same one every time, for instance by seeding its random numbers"
        )
    return term


@lru_cache(maxsize=4)
def _rebuilt(reference: str, module: ModuleType) -> dict[str, Any]:
    """One call of build serves all of a worker's terms. The module is in the key since an edited file is a new one."""
    agents = getattr(build_from(reference)[0], "agents", ())
    mark_origins(agents, reference)
    return {agent.name: agent for agent in agents}


def _sample(term: Function, agent: Any) -> float | None:
    """The value at a fixed point, to tell whether a second build gave the same function."""
    x = probes(agent.domain_lower(), agent.upper)[0]
    try:
        value = term.value(x if term.smooth else term.prox(x, 1.0))
    except RunError:
        return None
    return value if math.isfinite(value) else None


def _same(first: object, second: object) -> bool:
    if isinstance(first, float) and isinstance(second, float | int):
        return math.isclose(first, second, rel_tol=1e-9, abs_tol=1e-300)
    return first == second
