"""Stacks: many agents' values as one, with a row for each agent.

In a stack a number is a column, of shape (agents, 1), and an array has a leading axis. A number or a 1-D array that is
the same for all agents may stay as it is, and broadcasting does the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np
from numpy import ndarray
from numpy.typing import NDArray

from .arrays import Flags
from .records import leaves, parts_of, with_parts

Number: TypeAlias = Any
"""One agent's number, or a stack's column of them."""
Condition: TypeAlias = Any
"""One agent's bool, or a stack's column of them. Combine them with &, | and `unless`."""
Indices = NDArray[np.intp]
T = TypeVar("T")
_NUMBERS = (bool, int, float, np.number, np.bool_)


class OneByOne(Exception):
    """The agents of a stack cannot take this step together, so each takes it alone."""


class Stacked:
    """One object for each agent of a stack. `active` marks those whose results are wanted; None stands for all."""

    active: Flags | None = None

    def __init__(self, items: Sequence[Any]) -> None:
        self.items = items

    def __len__(self) -> int:
        return len(self.items)

    def pick(self, rows: Indices) -> list[Any]:
        return [self.items[row] for row in rows.tolist()]

    def only(self, active: Flags | None) -> Self:
        other = copy(self)
        other.active = active
        return other


def require_alone(local: object) -> None:
    """For a rare step that is written for one agent only."""
    if isinstance(local, Stacked):
        raise OneByOne


def stacked(values: Sequence[Any]) -> Any:
    """The agents' values as a stack's. They must have one `shape_of`."""
    first = values[0]
    if isinstance(first, ndarray) and first.ndim:
        if any(np.shape(value) != first.shape or not _has_plain_order(value) for value in values):
            raise OneByOne
        return first if first.shape == (0,) else np.array(values)
    if parts_of(first) is not None:
        if len({_outline(value) for value in values}) > 1:
            raise OneByOne
        return with_parts(first, [stacked(part) for part in zip(*map(parts_of, values), strict=True)])
    if not any(isinstance(value, ndarray) or value != first for value in values):
        return first
    if not all(isinstance(value, _NUMBERS) for value in values):
        raise OneByOne
    return np.array(values)[:, None]


def _has_plain_order(array: NDArray[Any]) -> bool:
    """The last bits of a matrix product depend on how the matrix lies in memory."""
    return array.ndim != 2 or array.flags.c_contiguous


def _outline(record: Any) -> Any:
    return type(record), tuple(sorted(record)) if isinstance(record, dict) else len(parts_of(record) or ())


def shape_of(value: Any) -> Any:
    if isinstance(value, ndarray):
        return value.shape
    if isinstance(value, _NUMBERS):
        return ()
    return value if (parts := parts_of(value)) is None else (_outline(value), *map(shape_of, parts))


def unstacked(value: Any, rows: Indices, like: Any = None) -> list[Any]:
    """These agents' own values. A column of floats gives vectors of length 1, unless `like` has a number there."""
    if isinstance(value, Stacked):
        return value.pick(rows)
    if isinstance(value, ndarray) and value.ndim > 1:
        numbers = isinstance(like, _NUMBERS) or (like is None and value.dtype.kind in "bi")
        return value[rows, 0].tolist() if numbers and value.shape[1:] == (1,) else list(value[rows])
    if not (parts := parts_of(value)):
        return [value] * len(rows)
    likes = parts_of(like) if _outline(like) == _outline(value) else None
    columns = [unstacked(part, rows, likes and likes[place]) for place, part in enumerate(parts)]
    return [with_parts(value, own) for own in zip(*columns, strict=True)]


def per_agent(local: object, function: Callable[..., T], *arguments: Any, like: Any = None) -> T:
    """A function that is written for one agent, called for each. `local` says whether there is a stack.

    Agents whose arguments are the very same share one call. `like` is an example of the first, as for `unstacked`.
    """
    if not isinstance(local, Stacked):
        return function(*arguments)
    rows = np.arange(len(local)) if local.active is None else np.flatnonzero(local.active)
    callers, calls = _distinct(arguments, rows)
    columns = [unstacked(each, callers, None if place else like) for place, each in enumerate(arguments)]
    results = [function(*own) for own in zip(*columns, strict=True)]
    if len(callers) == len(local):
        together: T = stacked(results)
    elif len(callers) == 1 and all(np.ndim(leaf) < 2 for leaf in leaves(results[0])):
        together = results[0]
    else:
        call_of = np.zeros(len(local), np.intp)
        call_of[rows] = calls
        together = _taken(stacked(results), call_of)
    return together


def _distinct(arguments: Sequence[Any], rows: Indices) -> tuple[Indices, Indices]:
    """One agent for each set of arguments, and for each of the rows which of those agents has its arguments."""
    found = list(leaves(arguments))
    if any(isinstance(leaf, Stacked) for leaf in found):
        return rows, np.arange(len(rows))
    own = [leaf[rows].reshape(len(rows), -1) for leaf in found if isinstance(leaf, ndarray) and leaf.ndim > 1]
    table = np.concatenate([np.zeros((len(rows), 1)), *own], axis=1)
    keys = table.view(f"S{table[0].nbytes}").ravel()
    if (keys == keys[0]).all():
        return rows[:1], np.zeros(len(rows), np.intp)
    numbers: dict[bytes, int] = {}
    calls = np.array([numbers.setdefault(key, len(numbers)) for key in keys.tolist()])
    return rows[np.unique(calls, return_index=True)[1]], calls


def _taken(value: Any, rows: Indices) -> Any:
    if isinstance(value, ndarray):
        return value[rows] if value.ndim > 1 else value
    return value if (parts := parts_of(value)) is None else with_parts(value, [_taken(part, rows) for part in parts])


def unless(condition: Condition) -> Condition:
    return condition ^ True


def anyone(condition: Condition) -> bool:
    return bool(np.count_nonzero(condition) if type(condition) is ndarray else condition)


def where(condition: Condition, yes: T, no: T) -> T:
    """`yes if condition else no` for each agent. Both may be whole records."""
    if type(condition) is not ndarray:
        return yes if condition else no
    count = np.count_nonzero(condition)
    return no if not count else yes if count == len(condition) else _chosen(condition, yes, no)


def _chosen(condition: Flags, yes: Any, no: Any) -> Any:
    if isinstance(yes, ndarray) and isinstance(no, ndarray):
        if yes.shape[-1] != no.shape[-1] or (max(yes.ndim, no.ndim) > 2 and yes.shape != no.shape):
            raise OneByOne
        if yes.ndim > 2:
            condition = condition.reshape(-1, *[1] * (yes.ndim - 1))
        return np.where(condition, yes, no) if yes.size else yes
    if isinstance(yes, ndarray) or isinstance(no, ndarray):
        return np.where(condition, yes, no)
    if isinstance(yes, _NUMBERS) and isinstance(no, _NUMBERS):
        return yes if yes == no else np.where(condition, yes, no)
    ours, others = parts_of(yes), parts_of(no)
    if ours is None or others is None or _outline(yes) != _outline(no):
        raise OneByOne
    return with_parts(yes, [a if a is b else _chosen(condition, a, b) for a, b in zip(ours, others, strict=True)])


def when(condition: Condition, step: Callable[..., T], state: T, local: Any, *more: Any) -> T:
    """`step(state, local, ...) if condition else state` for each agent. The others are spared their local solves."""
    if type(condition) is not ndarray:
        return step(state, local, *more) if condition else state
    wanted = len(condition)
    if local.active is not None:
        condition, wanted = condition & local.active, int(np.count_nonzero(local.active))
    if not (count := np.count_nonzero(condition)):
        return state
    if count == wanted:
        return step(state, local, *more)
    after = step(state, local.only(condition), *more)
    return state if after is state else _chosen(condition, after, state)


def alike(number: Number) -> Any:
    """The number that all agents hold alike."""
    return common(number).item() if type(number) is ndarray else number


def common(value: Any, ndim: int = 1) -> Any:
    """The array, of this many axes, that all agents hold alike."""
    if value.ndim == ndim:
        return value
    if not (value == value[0]).all():
        raise OneByOne
    return value[0]
