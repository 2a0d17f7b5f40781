"""What a sweep is to run, and all that can be refused before it starts."""

import hashlib
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from ...agents.methods.registry import METHODS
from ...base.configuring import option_fields
from ...base.errors import InputError, nearest
from ...base.spelling import as_choice
from ...base.text import located
from ...experiments.results.context import file_digest
from ...experiments.run import Options
from ...experiments.settings import (
    Experiment,
    parse_assignments,
    parse_value,
    path_of,
    read_tables,
    to_experiment,
    with_overrides,
)
from ...experiments.setup import prepare
from ...files.tables import TABLES
from ...grids.generators.beside import files_beside

MOST_RUNS = 10_000
# A quote opens a string only where a value may begin, so that an apostrophe inside a bare word is just a letter.
_TOKEN = re.compile(r"""(?<![^\s,=\[{])(?:"(?:\\.|[^"\\])*"|'[^']*')|.""", re.DOTALL)


class SweepCase(NamedTuple):
    """One run. `values` are the varied keys' values as they were typed."""

    name: str
    values: tuple[str, ...]
    seed: int


class Sweep(msgspec.Struct):
    """The content of sweep.json. `inputs` changes with the experiment and with the files that its runs read."""

    file: str
    settings: list[str]
    vary: dict[str, list[str]]
    seeds: list[int]
    runtime: str
    check: bool
    inputs: str = ""

    def has_inputs_of(self, earlier: "Sweep") -> bool:
        return earlier.inputs in (self.inputs, self.inputs.partition("+")[0])

    def combinations(self) -> Iterator[tuple[str, ...]]:
        return product(*self.vary.values())

    def cases(self) -> list[SweepCase]:
        return [
            SweepCase(f"{number:03}-seed{seed}", values, seed)
            for number, values in enumerate(self.combinations(), 1)
            for seed in self.seeds
        ]

    def experiment(self, tables: Mapping[str, Any], base: Path, values: Sequence[str], seed: int) -> Experiment:
        varied = dict(zip(self.vary, map(parse_value, values), strict=True))
        settled = with_overrides(tables, parse_assignments(self.settings), base)
        return to_experiment(with_overrides(settled, varied | {"seed": seed}, base))


def label(typed: str) -> str:
    """A value as it is shown: as typed, but a text without its quotes."""
    value = parse_value(typed)
    return value if isinstance(value, str) else typed


def split_values(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    values, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if depth < 0:
            break
        if token == "," and not depth:
            values.append("")
        else:
            values[-1] += token
    if depth:
        raise InputError("its brackets do not pair up; close each, and quote the whole for the shell")
    return [value.strip() for value in values]


def parse_vary(arguments: Sequence[str]) -> dict[str, list[str]]:
    vary: dict[str, list[str]] = {}
    for argument in arguments:
        key, equals, text = (part.strip() for part in argument.partition("="))
        with located(f"--vary {argument!r:.80}"):
            if not key or not equals:
                raise InputError("this is not KEY=V1,V2; write it like --vary algorithm.step=0.1,0.2")
            if key in vary:
                raise InputError(f"{key} is varied twice; give all of its values in one list")
            vary[key] = split_values(text)
            if "" in vary[key]:
                raise InputError("a value is empty; remove the spare comma, and put no space after one")
            if len(set(map(label, vary[key]))) < len(vary[key]):
                raise InputError("a value comes twice; to repeat runs, use --seeds")
    return vary


def plan_sweep(
    file: str, vary: Sequence[str], settings: Sequence[str], seeds: int | None, runtime: str, check: bool
) -> Sweep:
    runtime = Options(runtime).runtime
    varied, fixed = parse_vary(vary), parse_assignments(settings)
    if not varied and seeds is None:
        raise InputError("there is nothing to sweep; give --vary KEY=V1,V2 or --seeds N")
    if both := [key for key in varied if key in fixed]:
        raise InputError(f"{both[0]} is in both --set and --vary; keep one")
    tables, base = read_tables(file)
    chosen = _seeds(varied, seeds, fixed.get("seed", tables.get("seed", 0)))
    if (runs := len(chosen) * math.prod(map(len, varied.values()))) > MOST_RUNS:
        raise InputError(f"{runs:,} runs are over the limit of {MOST_RUNS:,}; split the sweep")
    sweep = Sweep(file, list(settings), varied, list(chosen), runtime, check)
    with located(file):
        for key in (*varied, *fixed):
            _check_own_option(key)
        sweep.inputs = _inputs(tables, base, _require_one_run(sweep, tables, base))
    return sweep


def _seeds(varied: dict[str, list[str]], count: int | None, first: Any) -> Sequence[int]:
    """A varied `seed` is taken out of `varied`: its runs share a band like any other seeds."""
    if "seed" in varied:
        if count is not None:
            raise InputError("give --seeds or --vary seed=..., not both")
        return list(dict.fromkeys(to_experiment({"seed": parse_value(text)}).seed for text in varied.pop("seed")))
    if count is not None and not 1 <= count <= MOST_RUNS:
        raise InputError(f"--seeds {count}: give a number from 1 to {MOST_RUNS:,}")
    first = to_experiment({"seed": first}).seed
    return range(first, first + (count or 1))


def _check_own_option(key: str) -> None:
    """A slip in algorithm.METHOD.OPTION would spoil that method's runs only, and so pass for a refused combination."""
    section, name, option = [*key.split("."), "", ""][:3]
    name = as_choice(name, METHODS)
    if section == "algorithm" and option and name in METHODS and option not in (known := option_fields(METHODS[name])):
        raise InputError(f"{key}: {name} has no such option; {nearest(option, known)}")


def _require_one_run(sweep: Sweep, tables: Mapping[str, Any], base: Path) -> list[Experiment]:
    """Refuse a sweep of which nothing can run, as with a misspelt key. Gives the experiments that are well formed."""
    experiments, refusals = [], []
    for values in sweep.combinations():
        try:
            experiments.append(sweep.experiment(tables, base, values, sweep.seeds[0]))
        except InputError as error:
            refusals.append(error)
    unprepared = []
    for experiment in experiments:
        try:
            prepare(experiment, base)
            return experiments
        except InputError as error:
            unprepared.append(error)
    raise (unprepared or refusals)[0]


def _inputs(tables: Mapping[str, Any], base: Path, experiments: Sequence[Experiment]) -> str:
    """Two digests, of which earlier releases kept only the first.

    Neither depends on where the files lie, so a project can move while its sweep is under way.
    """
    placeless = {**tables, "problem": {**tables.get("problem", {}), "file": None}}
    first = _digest(json.dumps(placeless, sort_keys=True, default=str), _main_files(experiments), base)
    # Of the owners' patterns the first that matches wins, so their order counts.
    owners = json.dumps(tables.get("problem", {}).get("owners"), default=str)
    return f"{first}+{_digest(owners, _further_files(experiments, base), base)}"


def _main_files(experiments: Sequence[Experiment]) -> Iterator[object]:
    for each in experiments:
        yield from (each.problem.file, each.problem.areas, each.problem.owners, each.network.file)
        yield each.algorithm.get("name")
    yield from (fault.type for each in experiments for fault in each.faults if fault.is_own)


def _further_files(experiments: Sequence[Experiment], base: Path) -> Iterator[object]:
    """The demands, the data of the changes, and the series beside a generator table."""
    changed = [change.problem for each in experiments for change in each.changes]
    yield from (*(each.problem.demand for each in experiments), *changed)
    for file in dict.fromkeys((*(each.problem.file for each in experiments), *changed)):
        if file and Path(file).suffix.lower() in TABLES:
            yield from (str(each.absolute()) for each in files_beside(path_of(file, base)))


def _digest(text: str, values: Iterable[object], base: Path) -> str:
    """Of a text, and of the files that any of these values name."""
    digest = hashlib.sha256(text.encode())
    for reference in dict.fromkeys(value for value in values if isinstance(value, str)):
        digest.update(os.fsencode(Path(reference).name))
        digest.update(file_digest(reference, base))
    return digest.hexdigest()
