"""The files of a user's method and faults. Every agent gets them, so they must not be where the problem's data is."""

from pathlib import Path

import msgspec

from ..base.errors import InputError
from ..experiments.settings import file_in, path_of
from ..experiments.setup import Setup
from ..transport.settings import Fault
from .small_image import imported_names

METHOD_FOLDER, _FAULTS_FOLDER = "method", "faults"


def shared_files(setup: Setup) -> dict[Path, bytes]:
    """By their paths from an agent's folder."""
    files = _files_of(setup.choice.name, setup, METHOD_FOLDER, "algorithm.name", "method")
    for index, fault in enumerate(setup.conditions.faults):
        files |= _files_of(fault.type, setup, f"{_FAULTS_FOLDER}/{index}", f"faults.{index}.type", "fault")
    return files


def moved_faults(setup: Setup) -> tuple[Fault, ...]:
    """As an agent's folder names them."""
    return tuple(
        msgspec.structs.replace(fault, type=f"{_FAULTS_FOLDER}/{index}/{fault.label}") if fault.is_own else fault
        for index, fault in enumerate(setup.conditions.faults)
    )


def _files_of(reference: str, setup: Setup, folder: str, key: str, what: str) -> dict[Path, bytes]:
    """A class's file, and the modules beside it that it imports."""
    if ".py:" not in reference:
        return {}
    path = Path(file_in(reference))
    real = path.resolve()
    files = _with_imports(real)
    if shared := files & _model_files(setup):
        raise InputError(
            f"{key}: every agent gets the {what}'s files, and {min(shared).name} is also part of the model, "
            f"which holds all agents' data. Put the {what} in a file that shares no module with the model"
        )
    places = {file: path.name if file == real else file.relative_to(real.parent) for file in files}
    return {Path(folder, place): file.read_bytes() for file, place in places.items()}


def _model_files(setup: Setup) -> set[Path]:
    """The code that builds the problem, or the new data of a change."""
    named = setup.experiment.problem.file, *(change.problem for change in setup.experiment.changes)
    models = {path_of(file, setup.base).resolve() for each in named if each and (file := file_in(each)).endswith(".py")}
    return {file for model in models if model.is_file() for file in _with_imports(model)}


def _with_imports(path: Path) -> set[Path]:
    found, waiting = {path}, [path]
    while waiting:
        for name in _imports_of(waiting.pop()):
            module, package = path.parent / f"{name}.py", path.parent / name
            inside = package.rglob("*.py") if name != "peeropt" and (package / "__init__.py").is_file() else ()
            new = {file for file in (module, *inside) if file.is_file()} - found
            found |= new
            waiting += new
    return found


def _imports_of(path: Path) -> list[str]:
    try:
        return list(imported_names(path.read_bytes()))
    except (OSError, SyntaxError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as Python ({error}); correct or remove it") from None
