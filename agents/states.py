"""A method's state as plain msgpack values, and back. No class is ever named in the data."""

import copy
from typing import Any

import numpy as np

from ..base.records import field_names


def flatten(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind not in "biuf":
            raise TypeError(f"it holds an array of {value.dtype}; keep the state to numbers")
        return ["array" if isinstance(value, np.ndarray) else "scalar", value.dtype.str, value.shape, value.tobytes()]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if (names := field_names(value)) is not None:
        return ["record", {name: flatten(getattr(value, name)) for name in names}]
    if isinstance(value, dict):
        return ["dict", {key: flatten(item) for key, item in value.items()}]
    if isinstance(value, list | tuple):
        return ["list" if isinstance(value, list) else "tuple", [flatten(item) for item in value]]
    raise TypeError(f"it holds a {type(value).__name__}; keep the state to arrays, numbers and records")


def rebuild(data: Any, template: Any) -> Any:
    """The state that `flatten` gave `data` for. Records take their classes from `template`, the first state."""
    match data:
        case ["array" | "scalar" as kind, dtype, shape, content]:
            array = np.frombuffer(content, dtype).reshape(shape).copy()
            return array if kind == "array" else array[()]
        case ["record", fields]:
            return _rebuild_record(fields, template)
        case ["dict", items]:
            known = template if isinstance(template, dict) else {}
            return {key: rebuild(item, known.get(key)) for key, item in items.items()}
        case ["list" | "tuple" as kind, items]:
            first = template[0] if isinstance(template, list | tuple) and template else None
            rebuilt = [rebuild(item, first) for item in items]
            return rebuilt if kind == "list" else tuple(rebuilt)
    return data


def _rebuild_record(fields: dict[str, Any], template: Any) -> Any:
    if field_names(template) != list(fields):
        raise TypeError("the saved state has other fields than start() gives; a state must keep its records' classes")
    values = {name: rebuild(item, getattr(template, name)) for name, item in fields.items()}
    if isinstance(template, tuple):
        return template._replace(**values)  # type: ignore[attr-defined]
    record = copy.copy(template)
    for name, value in values.items():
        object.__setattr__(record, name, value)
    return record
