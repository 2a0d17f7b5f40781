"""Users' Python: loading it by file and name, and naming it so that a worker can load it too. Nothing is pickled."""

from __future__ import annotations

import hashlib
import importlib
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from reprlib import repr as brief
from types import ModuleType
from typing import Any

from ...base.errors import InputError, nearest
from .checks import record

_PREFIX = "peeropt_user_"
_CURE = (
    "define it at the top level of a module that your script imports, or build the problem in a file and run "
    "model.py:build, or use runtime='sim', which takes any function"
)


def load_object(reference: str, base: Path = Path()) -> Any:
    """What "file.py:name" names. A relative file is looked for under `base`; it may import its neighbours."""
    path, name = split_reference(reference, base)
    return _attribute(load_file(path), name, str(path))


def build_from(reference: str, base: Path = Path()) -> tuple[Any, Path, str]:
    """Call "model.py:build". Gives what it returns, with the file's full path and the function's name."""
    path, name = split_reference(reference, base)
    build = load_object(f"{path}:{name}")
    if not callable(build):
        raise InputError(f"{path}: {name} must be a function that returns a Problem; got {brief(build)}")
    with _users_code(path):
        return build(), path, name


def name_callable(role: str, call: Callable[..., Any]) -> dict[str, str]:
    name = getattr(call, "__qualname__", None) or getattr(call, "__name__", "<object>")
    module = sys.modules.get(getattr(call, "__module__", None) or "")
    found: object = module
    for part in name.split("."):
        found = getattr(found, part, None)
    if module is None or found != call:
        raise InputError(f"the Function's {role} is a lambda, closure or object, which cannot reach a worker; {_CURE}")
    # A worker would have to run the script, or the module that is now being imported, and so its solve(), again.
    if module.__name__ in ("__main__", "__mp_main__") or getattr(module.__spec__, "_initializing", False):
        raise InputError(
            f"the Function's {role}, {name}, is in the running script or notebook, "
            f"which a worker cannot import; {_CURE}"
        )
    file = getattr(module, "__file__", None)
    if file and (module.__name__.startswith(_PREFIX) or not _path_spells_name(module)):
        return {"file": str(Path(file).resolve()), "name": name}
    depth = module.__name__.count(".") + hasattr(module, "__path__")
    folder = {"folder": str(Path(file).resolve().parents[depth])} if file else {}
    return {"module": module.__name__, "name": name, **folder}


def _path_spells_name(module: ModuleType) -> bool:
    """Whether importing the module by its name can find its file."""
    path, parts = Path(module.__file__ or ""), module.__name__.split(".")
    spelled = [*path.parent.parts, *([] if hasattr(module, "__path__") else [path.name.split(".")[0]])]
    return spelled[-len(parts) :] == parts


def find_callable(reference: object) -> Any:
    data = record(reference, ("name",), ("module", "file", "folder"))
    if not all(isinstance(value, str) for value in data.values()) or ("module" in data) == ("file" in data):
        raise InputError("a function is named by the texts 'name' and either 'module' or 'file'")
    if "file" in data:
        return load_object(f"{data['file']}:{data['name']}")
    if "folder" in data and data["folder"] not in sys.path:
        sys.path.append(data["folder"])
    with _users_code(data["module"]):
        module = importlib.import_module(data["module"])
    return _attribute(module, data["name"], data["module"])


def split_reference(reference: object, base: Path) -> tuple[Path, str]:
    file, _, name = str(reference).rpartition(":")
    if not file and str(reference).startswith(":"):
        raise InputError(
            f"the class {name} came from a script or a notebook, so no file is on record for it; "
            f'save it in a file, and write "file.py:{name}" in place of {str(reference)!r}'
        )
    if not file.endswith(".py") or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{str(reference)!r} does not name Python code; write it as file.py:name")
    path = (base / os.path.expanduser(file)).resolve()
    if not path.is_file():
        raise InputError(f"{path}: there is no such file; check the path in {str(reference)!r}")
    return path, name


def load_file(path: Path) -> ModuleType:
    """Run a file once for each content it has, under a name that cannot shadow an installed module."""
    with _users_code(path):
        source = path.read_bytes()
        name = _PREFIX + hashlib.sha256(bytes(path) + source).hexdigest()[:16]
        if name in sys.modules:
            return sys.modules[name]
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return module


def _attribute(module: ModuleType, name: str, place: str) -> Any:
    found: Any = module
    for part in name.split("."):
        if not hasattr(found, part):
            known = [key for key in dir(found) if not key.startswith("_")]
            raise InputError(f"{place} defines no {name!r}; {nearest(part, known)}")
        found = getattr(found, part)
    return found


@contextmanager
def _users_code(place: Path | str) -> Iterator[None]:
    """Report a failure by its line in the user's file, and keep their prints out of a result on standard output."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(place)]
        if isinstance(error, SyntaxError) and error.filename == str(place):
            lines.append(error.lineno)
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{place}{f', line {lines[-1]}' if lines else ''}: {cause}") from error
