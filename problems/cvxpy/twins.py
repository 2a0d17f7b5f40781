"""A model with copies in place of its parameters, so that it can be compiled while their values move on."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.expressions.leaf import Leaf

from .trees import beside, children, copied, is_sealed, parts

_WHOLES = cp.Problem, cp.Minimize, cp.Maximize


def members(given: Any) -> list[Any]:
    """All that is in it, if it is a collection, and in the collections that it holds."""
    if not _is_collection(given):
        return [given]
    return [member for each in (given.values() if isinstance(given, Mapping) else given) for member in members(each)]


def _is_collection(given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return bool(given.dtype == object and given.ndim)
    return isinstance(given, Collection) and not isinstance(given, str | bytes) and not hasattr(given, "tocsr")


def can_swap(found: Sequence[Any], parameters: Sequence[Any]) -> bool:
    """Not if a parameter calls back for its value, or is kept outside the `args` of some part. `found` is all parts."""
    above = set(map(id, parameters))
    for part in found:
        if any(id(child) in above for child in children(part)):
            is_closed = not isinstance(part, (list, *_WHOLES)) and (is_sealed(part) or isinstance(part, Leaf))
            if is_closed or any(id(child) in above for child in beside(part)):
                return False
            above.add(id(part))
    return all(type(parameter) is cp.Parameter for parameter in parameters)


def swapped(model: list[Any], twins: Mapping[int, Any]) -> list[Any]:
    """What has none of these parameters in it stays the very same object."""
    # The list keeps each part alive, so that no other object gets its id.
    made, found = dict(twins), list(parts(members(model)))
    for part in found:
        if any(id(child) in made for child in children(part)):
            made[id(part)] = _with(part, [made.get(id(child), child) for child in getattr(part, "args", part)])
    return [_refilled(each, made) for each in model]


def _with(part: Any, args: list[Any]) -> Any:
    if isinstance(part, list):
        return args
    if isinstance(part, _WHOLES):
        return type(part)(*args)
    made = copied(part, args)
    if label := getattr(part, "label", None):
        made.label = label
    return made


def _refilled(given: Any, made: Mapping[int, Any]) -> Any:
    if not any(id(member) in made for member in members(given)):
        return given
    if isinstance(given, Mapping):
        return {key: _refilled(each, made) for key, each in given.items()}
    return [_refilled(each, made) for each in given] if _is_collection(given) else made[id(given)]
