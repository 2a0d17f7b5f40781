"""What the folders of a split run have in common."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from ...base.errors import InputError
from ...base.spelling import as_whole
from ...base.text import located
from ...experiments.settings import to_section
from ...files.documents import read_json, read_toml
from ...transport.settings import Section

FORMAT = 1
MARKED_FORMAT = 2
"""Of the settings in a folder that has a mark."""
AGENTS, AUTHORITY, CHECKPOINTS = "agents", "authority", "checkpoints"
AGENT_FILE, COORDINATOR_FILE, ADMISSION_FILE = "agent.toml", "coordinator.toml", "admission.json"
_CURES = {AGENT_FILE: "DIR/agents/NAME", COORDINATOR_FILE: "DIR/coordinator"}
_WAIT_SECONDS = 3600.0
T = TypeVar("T")
S = TypeVar("S", bound=Section)


class Versioned(msgspec.Struct):
    format: Any = None


def read_settings(folder: Path, file: str, kind: type[S]) -> S:
    path = folder / file
    try:
        path.stat()
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Name the folder {_CURES[file]} that `peeropt split` made, as a user who owns it"
        ) from None
    tables = read_toml(path)
    with located(path):
        check_format(tables.get("format"), MARKED_FORMAT)
        return to_section(tables, kind)


@contextmanager
def fresh_folder(out: Path) -> Iterator[None]:
    """An empty folder to fill. It is emptied again if the filling fails."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        if taken := min(out.iterdir(), default=None):
            raise InputError(f"{out}: it already holds {taken.name}, and nothing is overwritten; choose another folder")
        try:
            yield
        except BaseException:
            _empty(out)
            raise
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}); choose another folder") from None


def _empty(folder: Path) -> None:
    with suppress(OSError):
        for path in folder.iterdir():
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def read_versioned(path: Path, kind: type[T], cure: str = "copy it again from where it was made") -> T:
    data = read_json(path)
    with located(path):
        check_format(data.get("format") if isinstance(data, dict) else None)
        try:
            return msgspec.convert(data, kind)
        except msgspec.ValidationError as error:
            raise InputError(f"it is damaged ({error}); {cure}") from None


def check_format(found: object, newest: int = FORMAT) -> None:
    if as_whole(found) not in (known := range(1, newest + 1)):
        formats = " or ".join(map(str, known))
        raise InputError(f"format: this release reads format {formats}, not {found!r:.40}; split with the same release")


def startup_seconds(wait: float | None, patience: float) -> float:
    """How long a service waits for the others to start."""
    if wait is not None and not 0 < wait <= 1e9:
        raise InputError(f"--wait {wait:g} is not accepted; give a positive number of seconds")
    return wait or max(_WAIT_SECONDS, patience)
