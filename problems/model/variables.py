"""The names and shapes that an agent gives to parts of its x, and an answer read by them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from reprlib import repr as brief
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ..parts.checks import MAX_SIZE, at, items, record, whole
from ..parts.origins import entry_names

Variables = Mapping[str, Any]
"""By name, in the order of x: a shape, or for a variable that others own too, {"shape": ..., "spans": ...}.

A span [start, stop] has the entries of such a variable, counted row by row, that come next in this agent's x. With
"log": true beside them, x has the logarithms of those entries.
"""


class _Placed(NamedTuple):
    name: str
    shape: tuple[int, ...]
    joint: bool
    spans: tuple[tuple[int, int], ...]
    in_x: tuple[int, int]
    log: bool


def checked_variables(given: object, size: int) -> Variables | None:
    if given is None:
        return None
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise InputError(f"variables must map names to shapes; got {brief(given)}")
    variables = {name: _joint(e, name) if isinstance(e, Mapping) else _shape(e, name) for name, e in given.items()}
    if (count := max((each.in_x[1] for each in _placed(variables)), default=0)) > size:
        raise InputError(f"variables has {count:,} entries in all, but the size is {size:,}")
    return variables


def told_apart(agents: Mapping[str, Variables | None], one_x: bool) -> dict[str, Variables]:
    """New variables for the agents that use a name for different things: each gets the agent's name in front.

    In a problem with `one_x`, a name at the same place of x is the same thing.
    """
    meanings: dict[str, set[Any]] = defaultdict(set)
    for agent, variables in agents.items():
        for each in _placed(variables):
            meanings[each.name].add((each.shape, each.log, None if each.joint else each.in_x if one_x else agent))
    renamed: dict[str, Variables] = {}
    taken = set(meanings)
    for agent, variables in agents.items():
        if variables and any(len(meanings[name]) > 1 for name in variables):
            names = [_fresh(f"{agent}.{name}", taken) if len(meanings[name]) > 1 else name for name in variables]
            renamed[agent] = dict(zip(names, variables.values(), strict=True))
    return renamed


def values_of(agents: Iterable[tuple[Variables | None, Array]]) -> dict[str, Array] | None:
    """From each agent's variables and x. An entry of several owners is their mean, and one of none is NaN."""
    copies: dict[str, list[tuple[_Placed, Array]]] = defaultdict(list)
    for variables, x in agents:
        for each in _placed(variables):
            copies[each.name].append((each, x[slice(*each.in_x)]))
    values = {}
    for name, parts in copies.items():
        shape = parts[0][0].shape
        if len(parts) == 1 and not parts[0][0].joint:
            values[name] = np.array(parts[0][1], float).reshape(shape)
            continue
        entries = np.concatenate([np.arange(*span) for each, _ in parts for span in each.spans])
        sums = np.bincount(entries, np.concatenate([part for _, part in parts]), math.prod(shape))
        counts = np.bincount(entries, minlength=len(sums))
        values[name] = np.where(counts, sums / np.maximum(counts, 1), np.nan).reshape(shape)
        if parts[0][0].log:
            with np.errstate(over="ignore"):
                np.exp(values[name], out=values[name])
    return values or None


def entry_name(variables: Variables | None, place: int) -> str | None:
    """Of this entry of an agent's x, if it has one."""
    for each in _placed(variables):
        if each.in_x[0] <= place < each.in_x[1]:
            entries = np.concatenate([np.arange(*span) for span in each.spans])
            return entry_names(each.name, each.shape, [entries[place - each.in_x[0]]])[0]
    return None


def scalar_names(variables: Variables | None) -> list[str]:
    """The names of the start of an agent's x, if its variables are all single numbers, as those of a file are."""
    return [] if variables is None or any(variables.values()) else list(variables)


def _placed(variables: Variables | None) -> Iterator[_Placed]:
    end = 0
    for name, entry in (variables or {}).items():
        joint = isinstance(entry, Mapping)
        shape, spans = (entry["shape"], entry["spans"]) if joint else (entry, ((0, math.prod(entry)),))
        start, end = end, end + sum(stop - first for first, stop in spans)
        yield _Placed(name, shape, joint, spans, (start, end), joint and "log" in entry)


def _fresh(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "'"
    taken.add(name)
    return name


def _shape(given: object, name: str) -> tuple[int, ...]:
    sides: Sequence[Any] = items(given, f"{name!r}'s shape")
    shape = tuple(whole(side, f"each side of {name!r}", 1, MAX_SIZE) for side in sides)
    if len(shape) > 32:
        raise InputError(f"{name!r} has {len(shape)} dimensions; give at most 32")
    return shape


def _joint(given: object, name: str) -> dict[str, Any]:
    try:
        entry = record(given, ("shape", "spans"), ("log",))
        if not isinstance(log := entry.get("log", False), bool):
            raise InputError(f"log must be true or false; got {brief(log)}")
        shape, spans, reached = _shape(entry["shape"], name), [], 0
        count = whole(math.prod(shape), "the number of its entries", 1, MAX_SIZE)
        for span in items(entry["spans"], "spans"):
            if len(ends := items(span, "a span")) != 2:
                raise InputError(f"a span is [start, stop]; got {brief(span)}")
            start = whole(ends[0], "a span's start", reached, count - 1)
            reached = whole(ends[1], "a span's stop", start + 1, count)
            spans.append((start, reached))
        if not spans:
            raise InputError("spans is empty; give at least one [start, stop]")
    except InputError as error:
        raise at(f"variables[{name!r}]", error) from None
    return {"shape": shape, "spans": tuple(spans)} | ({"log": True} if log else {})
