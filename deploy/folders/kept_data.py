"""What an agent keeps of the data in use, so that a restart goes on with the same, and knows what was refused."""

import json
from pathlib import Path
from typing import Literal

import msgspec

from ...base.errors import InputError, RunError
from ...base.store import Damaged, DiskStore, Store
from ...experiments.results.resuming import problem_data
from ...problems.model.problem import Problem
from .common import CHECKPOINTS

_PART, _NAME = "handed", "problem"
CURE = f"Give it to serve as `problem`, or remove {CHECKPOINTS}/{_PART} to go back to the folder's own"
Source = Literal["program", "new file", "first file"]


class Kept(msgspec.Struct, array_like=True, frozen=True):
    """`files_mark` tells the folder's own problem, as it was last accepted, from any other.

    `data` is JSON, and is filled in only on disk. The two refusals are the reasons for which newer data from a file or
    a program is not in use. `refused_file` is a digest of the problem file, if that was refused.
    """

    files_mark: str
    data: str = "null"
    source: Source = "program"
    refused_file: str = ""
    file_refusal: str = ""
    program_refusal: str = ""

    def problem(self) -> Problem | None:
        """None if it has code, which is never kept."""
        data = json.loads(self.data)
        if data is None or any(term["type"] == "function" for term in data["agents"][0]["cost"]):
            return None
        return Problem.from_dict(data)


def _store(folder: Path) -> Store:
    return DiskStore(folder / CHECKPOINTS / _PART, durable=True)


def read_kept(folder: Path, replaced: bool) -> Kept | None:
    """Damage matters unless the data is about to be `replaced`."""
    store = _store(folder)
    try:
        return store.load(_NAME, Kept) if _NAME in store.names() else None
    except (Damaged, RunError) as error:
        if replaced:
            return None
        cause = "is damaged" if isinstance(error, Damaged) else f"is of no use: {error}"
        raise InputError(f"{folder}: the copy of the data that it last had {cause}. {CURE}") from None


def write_kept(folder: Path, kept: Kept, problem: Problem) -> None:
    _store(folder).save(_NAME, msgspec.structs.replace(kept, data=json.dumps(problem_data(problem))))


def forget_kept(folder: Path) -> None:
    _store(folder).clear()
