"""A problem from any of the files that can state one."""

import math
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from ..base.errors import InputError
from ..base.text import located
from ..files.documents import read_json
from ..files.programs import PROGRAMS, kind_of
from ..files.tables import TABLES
from ..problems.model.problem import Problem
from .settings import path_of

if TYPE_CHECKING:
    from ..problems.partition.blocks import Blocks

CASES = (".m", ".mat")
_POWER_FLOWS = ("dcopf", "socopf")


def read_problem(
    file: str | Path,
    *,
    demand: float | None = None,
    base: Path = Path(),
    encoding: str | None = None,
    decimal: str | None = None,
    model: str = "dispatch",
    areas: int | str | None = None,
    columns: Mapping[str, str] | None = None,
    owners: int | str | Mapping[str, Collection[str]] | None = None,
    relax: bool = False,
    members: Collection[str] = (),
    allow_code: bool = False,
) -> Problem:
    """Read `file`, `areas` and `owners`, relative to `base`. `allow_code` lets a .json problem name Python code to run.

    `members` are the agents of a run for which this is new data. A table may then switch all its units off.
    """
    code = re.fullmatch(r"(.*\.py)(?::(.*))?", str(file))
    path = path_of(code[1] if code else file, base)
    if code:
        path = path.resolve()  # As the model's own refusals give it.
    kind = ".py" if code else kind_of(path)
    with located(path):
        _check_options(kind, demand, decimal, columns)
        _check_model(kind, model, areas)
        _check_owners(kind, owners, relax)
        given = _blocks(path_of(owners, base), encoding) if isinstance(owners, str) else owners
        # Each reader is imported when its format is met, to keep the start of a run short.
        if code:
            from ..problems.model.model_file import load_model

            return load_model(f"{path}:{code[2] or 'build'}", owners=given)
        if kind in PROGRAMS and given is not None:
            from ..files.programs.problem import read_shared_out

            return read_shared_out(path, encoding, given, relax)
        if kind == ".json":
            return Problem.from_dict(read_json(path, encoding), allow_code=allow_code)
        if model in _POWER_FLOWS:
            from ..grids.power_flow.build import read_power_flow

            cut = path_of(areas, base) if isinstance(areas, str) else areas
            return read_power_flow(path, model, demand, encoding, cut)
        if kind in CASES:
            from ..grids.matpower import read_dispatch

            return read_dispatch(path, demand, encoding)
        from ..grids.generators.read import read_generators

        return read_generators(path, demand, encoding, decimal, columns or {}, members)


def _blocks(path: Path, encoding: str | None) -> "Blocks":
    from ..problems.partition.blocks import read_blocks

    with located("problem.owners"):
        return read_blocks(path, encoding)


def _check_owners(kind: str, owners: object, relax: bool) -> None:
    if owners is None and kind in PROGRAMS:
        raise InputError(
            "the file does not say who owns what. Set problem.owners to a number, as with --set problem.owners=4, "
            "to a .dec file, or to a table of patterns"
        )
    if owners is not None and kind not in (".py", *PROGRAMS):
        raise InputError("problem.owners is only for MPS and LP files, and for CVXPY models; remove it")
    if relax and kind not in PROGRAMS:
        raise InputError("problem.relax is only for MPS and LP files; remove it")


def _check_options(kind: str, demand: float | None, decimal: str | None, columns: object) -> None:
    if kind not in (".json", ".py", *PROGRAMS, *CASES, *TABLES):
        raise InputError(
            "the name's ending does not say what kind of problem this is; use .json, .m or .mat (a MATPOWER case), "
            f".mps or .lp, a generator table ({', '.join(TABLES)}) or model.py:build"
        )
    if demand is not None and kind in (".json", ".py", *PROGRAMS):
        raise InputError("problem.demand is only for MATPOWER cases and generator tables; remove it")
    if demand is not None and not math.isfinite(demand):
        raise InputError(f"problem.demand is {demand}; give a finite number of MW")
    if decimal is not None and kind not in TABLES:
        raise InputError("problem.decimal is only for generator tables; remove it")
    if columns and kind not in TABLES:
        raise InputError("problem.columns is only for generator tables; remove it")
    if decimal not in (None, ".", ","):
        raise InputError(f'problem.decimal is {decimal!r}; use "." or ","')


def _check_model(kind: str, model: str, areas: object) -> None:
    if model in _POWER_FLOWS and kind not in CASES:
        raise InputError(f'problem.model = "{model}" needs the lines of a MATPOWER case; give one, or remove the key')
    if areas is not None and model not in _POWER_FLOWS:
        raise InputError('problem.areas is only for a power flow; add problem.model = "dcopf", or remove it')
