"""How an agent tells that its files, its problem or its method have changed."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from ...experiments.methods import Choice
from ...experiments.settings import file_in
from ...problems.model.problem import Problem

Stamp = tuple[int, int, int] | None


def stamp_of(path: Path) -> Stamp:
    with suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_mtime_ns, status.st_size
    return None


def digest_of(path: Path) -> str:
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return "unreadable"


def _essence(problem: Problem) -> dict[str, Any]:
    data = problem.to_dict()
    # A folder may move to another machine, where its model has another path.
    for term in data["agents"][0]["cost"]:
        term.pop("model", None)
    data.pop("notes", None)
    return data


def data_digest(problem: Problem) -> str:
    """Of the data alone, whatever the method."""
    data = _essence(problem)
    # CVXPY numbers its unnamed variables anew each time that a model is built.
    data["agents"][0].pop("variables", None)
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


def fingerprint_of(problem: Problem, choice: Choice) -> str:
    data, method = json.dumps(_essence(problem), sort_keys=True), choice.name
    code = Path(file_in(method)).read_bytes() if ".py:" in method else b""
    return hashlib.sha256(msgspec.msgpack.encode((data, choice.label, code))).hexdigest()
