"""Nested records of numbers and arrays, such as a method's state: taking them apart and putting them together."""

import copy
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any


def field_names(value: Any) -> list[str] | None:
    """Of a dataclass or a named tuple."""
    if isinstance(value, tuple):
        return list(value._fields) if hasattr(value, "_fields") else None
    return [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else None


def parts_of(value: Any) -> Sequence[Any] | None:
    """What a record, a dict or a list holds; None for anything else."""
    if isinstance(value, tuple | list):
        return value
    if isinstance(value, dict):
        return [value[key] for key in sorted(value)]
    return None if (names := field_names(value)) is None else [getattr(value, name) for name in names]


def with_parts(like: Any, parts: Sequence[Any]) -> Any:
    """One of the same kind that holds these instead."""
    if isinstance(like, tuple):
        return tuple.__new__(type(like), parts)
    if isinstance(like, list):
        return list(parts)
    if isinstance(like, dict):
        return like | dict(zip(sorted(like), parts, strict=True))
    record = copy.copy(like)
    for name, part in zip(field_names(like) or (), parts, strict=True):
        object.__setattr__(record, name, part)
    return record


def leaves(value: Any) -> Iterator[Any]:
    if (parts := parts_of(value)) is None:
        yield value
    else:
        for part in parts:
            yield from leaves(part)
