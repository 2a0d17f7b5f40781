"""Experiment files: their keys and defaults, overrides from the command line, and writing one out."""

import copy
import math
import os
import tomllib
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec

from ..base.errors import InputError, nearest
from ..base.spelling import as_choice, as_number, converted, without_numpy
from ..base.text import located
from ..files.documents import read_toml
from ..problems.parts.checks import check_format
from ..transport.settings import FAULT_TYPES, Count, Fault, LinkSettings, Positive, Section

FORMAT = 1
_PATH_KEYS = ("problem.file", "problem.demand", "problem.areas", "problem.owners", "network.file", "algorithm.name")
_NUMBER_OR_FILE = {
    "problem.demand": "give a number of MW, a list of them, or a file with a column of them",
    "problem.areas": "give a whole number, or a file of bus and area",
    "problem.owners": 'give a whole number, a .dec file, or patterns like { north = ["gen_n*"], south = ["*"] }',
}
_RIVALS = {"network.graph": "file", "network.file": "graph"}
OF_EVERY_FAULT = ("type", "at_round", "until_round", "agents", "links", "fields")
Graph = Literal["random", "ring", "small-world", "grid", "star", "complete", "exponential", "coupling", "moving"]
S = TypeVar("S", bound=Section)


class Columns(Section, frozen=True, kw_only=True):
    """The headings of a generator table's columns, where "" says that it has none, and those of the demands."""

    name: str | None = None
    c3: str | None = None
    c2: str | None = None
    c1: str | None = None
    c0: str | None = None
    pmin: str | None = None
    pmax: str | None = None
    pset: str | None = None
    status: str | None = None
    demand: tuple[str, ...] | None = None


class ProblemSettings(Section, frozen=True, kw_only=True):
    file: str | None = None
    demand: float | tuple[float, ...] | str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    model: Literal["dispatch", "dcopf", "socopf"] | None = None
    areas: int | str | None = None
    columns: Columns | None = None
    owners: int | str | dict[str, tuple[str, ...]] | None = None
    relax: bool | None = None

    @property
    def files(self) -> list[str]:
        """Those that state the problem."""
        return [name for name in (self.file, self.demand, self.areas, self.owners) if isinstance(name, str)]


class NetworkSettings(Section, frozen=True, kw_only=True):
    graph: Graph | None = None
    file: str | None = None
    encoding: str | None = None
    directed: bool | None = None
    schedule: Literal["static", "pool", "split", "sample", "one-peer"] | None = None
    period: Annotated[int, msgspec.Meta(ge=1, le=10_000)] = 20
    fraction: Annotated[float, msgspec.Meta(gt=0, le=1)] = 0.8
    range: Positive | None = None
    speed: Annotated[float, msgspec.Meta(ge=0, le=1)] | None = None


class StopSettings(Section, frozen=True, kw_only=True):
    tolerance: Annotated[float, msgspec.Meta(ge=0, lt=1)] = 1e-6
    max_rounds: Count = 100_000


class RecordSettings(Section, frozen=True, kw_only=True):
    every: Annotated[int, msgspec.Meta(ge=1, le=2**53)] | None = None


class Change(Section, frozen=True, kw_only=True, omit_defaults=True):
    at_round: Count | None = None
    at_stage: Count | None = None
    demand: float | None = None
    leave: tuple[str, ...] = ()
    join: tuple[str, ...] = ()
    problem: str | None = None


class Experiment(Section, frozen=True, kw_only=True):
    format: Literal[1] = 1
    seed: Count = 0
    private: bool = False
    problem: ProblemSettings = ProblemSettings()
    network: NetworkSettings = NetworkSettings()
    algorithm: dict[str, Any] = {}  # noqa: RUF012
    links: LinkSettings = LinkSettings()
    stop: StopSettings = StopSettings()
    record: RecordSettings = RecordSettings()
    faults: tuple[Fault, ...] = ()
    changes: tuple[Change, ...] = ()


_LISTS: dict[str, type[Section]] = {"faults": Fault, "changes": Change}


def read_tables(file: str | Path) -> tuple[dict[str, Any], Path]:
    """An experiment's tables and the folder that its paths are relative to. A problem file alone is an experiment."""
    if Path(file).suffix.lower() == ".toml":
        return read_toml(file), Path(file).parent
    return {"problem": {"file": str(file)}}, Path()


def parse_value(text: str) -> Any:
    """A value as TOML would read it; anything else is text, so that names need no quotes."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (tomllib.TOMLDecodeError, RecursionError):
        return text
    return parsed["value"] if len(parsed) == 1 else text


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment!r} is not KEY=VALUE; write it like --set stop.tolerance=1e-4")
        overrides[key.strip()] = parse_value(text.strip())
    return overrides


def with_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any], base: Path) -> dict[str, Any]:
    """Set dotted keys, such as `stop.tolerance` or `faults.0.probability`."""
    changed = copy.deepcopy(dict(tables))
    for key, value in overrides.items():
        *parents, last = key.split(".")
        table: Any = changed
        for part in parents:
            slot = _slot(table, part, key)
            table = table.setdefault(slot, [] if part in _LISTS else {}) if isinstance(table, dict) else table[slot]
        slot = _slot(table, last, key)
        table[slot] = _with_paths_from_here(key, value, base)
        if key in _RIVALS:
            table.pop(_RIVALS[key], None)
            # No override can remove a key, so those of a moving graph go with it.
            for name in ("range", "speed"):
                if f"network.{name}" not in overrides and as_choice(value, ["moving"]) != "moving":
                    table.pop(name, None)
    return changed


def _with_paths_from_here(key: str, value: Any, base: Path) -> Any:
    """A path may also come within a whole table, or a list of them."""
    section, *rest = key.split(".")
    if isinstance(value, str):
        is_path = key in _PATH_KEYS or (section, *rest[1:]) in (("changes", "problem"), ("faults", "type"))
        return from_here(value, base) if is_path else value
    if key in _LISTS and isinstance(value, list | tuple):
        return [_with_paths_from_here(f"{key}.{index}", each, base) for index, each in enumerate(value)]
    if isinstance(value, Mapping) and len(rest) == (1 if section in _LISTS else 0):
        return {name: _with_paths_from_here(f"{key}.{name}", each, base) for name, each in value.items()}
    return value


def _slot(table: Any, part: str, key: str) -> Any:
    if isinstance(table, dict):
        return part
    if not isinstance(table, list):
        raise InputError(f"{key}: what comes before {part!r} is a value, not a table")
    if not (part.isascii() and part.isdigit()) or int(part) > len(table):
        raise InputError(f"{key}: {part!r} must be a number from 0 to {len(table)}, which adds an entry")
    if int(part) == len(table):
        table.append({})
    return int(part)


def file_in(reference: str) -> str:
    """Without the name that follows a Python file, as in model.py:build."""
    return reference.rpartition(":")[0] if ".py:" in reference else reference


def path_of(reference: str | Path, base: Path = Path()) -> Path:
    """What an experiment in `base` means by it. Unlike Path's, this `expanduser` takes a name such as ~draft.csv."""
    return base / os.path.expanduser(reference)


def from_here(reference: str, base: Path) -> str:
    """A path typed on the command line may be meant from the current folder."""
    file = file_in(reference)
    try:
        here_only = Path(file).is_file() and not (base / file).exists()
    except (OSError, ValueError):
        return reference
    return str(Path.cwd() / reference) if here_only else reference


def to_experiment(tables: Mapping[str, Any]) -> Experiment:
    check_format(tables.get("format", FORMAT), [FORMAT])
    return to_section(tables, Experiment)


def to_section(table: Any, kind: type[S], place: str = "") -> S:
    """Check a table key by key, so that a refusal can name the key and its cure."""
    if not isinstance(table, Mapping):
        raise InputError(f"{place.rstrip('.')}: must be a table of keys, not {table!r:.40}")
    fields = {field.name: field for field in msgspec.structs.fields(kind)}
    values = {}
    for key, value in table.items():
        if key not in fields:
            raise InputError(f"{place}{key}: unknown key; {_home_of(str(key)) or nearest(str(key), fields)}")
        values[key] = _value(value, fields[key].type, f"{place}{key}")
    for field in fields.values():
        if field.required and field.name not in values:
            raise InputError(f"{place}{field.name}: this key is required")
    return kind(**values)


def _home_of(key: str) -> str | None:
    """The cure for a right key in the wrong table."""
    sections = {field.name: field.type for field in msgspec.structs.fields(Experiment)}
    homes = [name for name, kind in sections.items() if key in getattr(kind, "__struct_fields__", ())]
    return f"did you mean {' or '.join(f'{home}.{key}' for home in homes)}?" if homes else None


def _value(value: Any, kind: Any, key: str) -> Any:
    if isinstance(kind, type) and issubclass(kind, Section):
        return to_section(value, kind, f"{key}.")
    if key in _LISTS:
        if not isinstance(value, list | tuple):
            raise InputError(f"{key}: must be a list; head each {key[:-1]} with [[{key}]], in double brackets")
        tables = (
            [_fault_keys(each, f"{key}.{index}.") for index, each in enumerate(value)] if key == "faults" else value
        )
        return tuple(to_section(each, _LISTS[key], f"{key}.{index}.") for index, each in enumerate(tables))
    value = str(value) if isinstance(value, Path) else without_numpy(value)
    if key == "problem.demand" and isinstance(value, list | tuple):
        return tuple(_value(each, float, f"{key}.{index}") for index, each in enumerate(value))
    if key == "problem.columns" and value is not None:
        return _columns(value)
    if key == "problem.owners" and isinstance(value, Mapping):
        value = {name: [each] if isinstance(each, str) else each for name, each in value.items()}
    if kind in (tuple[str, ...], tuple[str, ...] | None) and isinstance(value, str):
        value = [value]
    if key in _NUMBER_OR_FILE:
        value = as_number(value)
    if isinstance(value, float):
        if not math.isfinite(value):
            raise InputError(f"{key}: {value} is not a finite number")
        value = int(value) if value.is_integer() and abs(value) < 2**53 else value
    try:
        return converted(value, kind)
    except msgspec.ValidationError as error:
        choices = _choices(kind)
        cure = nearest(str(value), choices) if choices else str(error).replace("`", "").replace(" | null", "").lower()
        raise InputError(f"{key}: {value!r:.60} is not accepted; {_NUMBER_OR_FILE.get(key, cure)}") from None


def _columns(table: Any) -> Columns:
    """--set reads a heading such as 2030 as a number."""
    if not isinstance(table, Mapping):
        raise InputError(f'problem.columns: {table!r:.40} is not a table; write it like {{ c2 = "a", pmax = "Size" }}')
    fields = Columns.__struct_fields__
    headings = {as_choice(key, fields): _heading(each) for key, each in table.items()}
    columns = to_section(headings, Columns, "problem.columns.")
    if columns.demand is not None and not (all(columns.demand) and 0 < len(columns.demand) == len(set(columns.demand))):
        raise InputError("problem.columns.demand: give a heading, or a list of different ones")
    return columns


def _heading(given: Any) -> Any:
    return (
        list(map(_heading, given)) if isinstance(given, list | tuple) else str(given) if type(given) is int else given
    )


def _fault_keys(table: Any, place: str) -> Any:
    """With the keys of a user's own fault gathered as its options."""
    if not isinstance(table, Mapping) or "type" not in table:
        return table
    kind = table["type"]
    if isinstance(kind, str) and kind.endswith(".py"):
        raise InputError(f'{place}type: name the class too, as in "{kind}:MyFault"')
    if not (isinstance(kind, str) and ":" in kind):
        return {**table, "type": _value(kind, Literal[FAULT_TYPES], f"{place}type")}
    options = {key: value for key, value in table.items() if key not in OF_EVERY_FAULT}
    given = options.pop("options") if isinstance(options.get("options"), dict) else {}
    return {key: table[key] for key in OF_EVERY_FAULT if key in table} | {"options": given | options or None}


def _choices(kind: Any) -> list[str]:
    if typing.get_origin(kind) is Literal:
        return [str(choice) for choice in typing.get_args(kind)]
    return [choice for part in typing.get_args(kind) for choice in _choices(part)]


def read_experiment(file: str | Path, overrides: Mapping[str, Any]) -> tuple[Experiment, Path]:
    tables, base = read_tables(file)
    with located(file):
        return to_experiment(with_overrides(tables, overrides, base)), base


def to_toml(section: Section) -> str:
    import tomli_w

    return tomli_w.dumps(plain_tables(section))


def plain_tables(section: msgspec.Struct, enc_hook: Any = None) -> dict[str, Any]:
    """Without the keys that are not set, nor the tables that most runs have no use for."""
    tables: dict[str, Any] = _without_none(msgspec.to_builtins(section, enc_hook=enc_hook))
    for fault in tables.get("faults", ()):
        if set(OF_EVERY_FAULT).isdisjoint(fault.get("options", ())):
            fault.update(fault.pop("options", {}))
    return {key: value for key, value in tables.items() if value or key not in ("changes", "record", "private")}


def _without_none(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return [_without_none(item) for item in value] if isinstance(value, list | tuple) else value
