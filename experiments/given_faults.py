"""Users' own faults that come from Python as objects: the table for each, by which a worker can build it again."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

from ..agents.faults.own_faults import OwnFaults
from ..base.errors import InputError
from .objects import check_for_workers, import_name, options_of
from .settings import OF_EVERY_FAULT


def fault_tables(faults: Any, portable: bool) -> tuple[Any, OwnFaults]:
    """An object may stand for a whole table, or for its `type`. Gives the tables, and the objects by their places."""
    if not isinstance(faults, list | tuple):
        return faults, {}
    tables = [{"type": each} if hasattr(each, "strike") else each for each in faults]
    objects: dict[int, Any] = {}
    for index, table in enumerate(tables):
        if isinstance(table, Mapping) and hasattr(given := table.get("type"), "strike"):
            _check_object(given, table, f"faults.{index}", portable)
            name = import_name(type(given), f"faults.{index}", portable)
            tables[index] = {**table, "type": name if ":" in name else f":{name}", "options": options_of(given)}
            objects[index] = given
    return tables, objects


def _check_object(given: Any, table: Mapping[str, Any], place: str, portable: bool) -> None:
    name = getattr(given, "__name__", type(given).__name__)
    if inspect.isclass(given):
        raise InputError(f"{place}: give an object of the class, such as {name}(), not the class itself")
    if portable and not dataclasses.is_dataclass(given) and getattr(given, "__dict__", None):
        raise InputError(f"{place}: workers build {name} again from its fields; put @dataclass(frozen=True) above it")
    if others := sorted(set(table).difference(OF_EVERY_FAULT)):
        raise InputError(f"{place}.{others[0]}: the options of {name} are those that the object was made with")
    if portable:
        check_for_workers(given, place)
