"""The build context of an image: the Dockerfile, and this installation of peeropt as a project that pip can build."""

import hashlib
from collections.abc import Iterator
from importlib import import_module, metadata
from pathlib import Path

import tomli_w

from .small_image import requirements

_FOLDERS = (
    "agents",
    "api",
    "base",
    "coordinator",
    "deploy",
    "experiments",
    "files",
    "grids",
    "lab",
    "problems",
    "transport",
    "verdict",
)
_SUFFIXES = (".py", ".typed", ".css", ".html", ".js")


def write_context(folder: Path) -> str:
    """Gives a tag that changes with the code, so that an image of other code is never taken for this one."""
    files = dict(_package_files())
    files[Path("Dockerfile")] = Path(__file__).with_name("Dockerfile").read_bytes()
    files[Path("pyproject.toml")] = _project().encode()
    digest = hashlib.sha256()
    for path, content in sorted(files.items()):
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content)
        digest.update(bytes(path) + hashlib.sha256(content).digest())
    return digest.hexdigest()


def _package_files() -> Iterator[tuple[Path, bytes]]:
    # In an editable installation each of these is in a folder of its own.
    for package in ("peeropt", *(f"peeropt.{folder}" for folder in _FOLDERS)):
        home = Path(import_module(package).__file__ or "").parent
        for path in home.rglob("*"):
            if path.suffix in _SUFFIXES or path.name == "Dockerfile":
                yield Path("src", *package.split("."), path.relative_to(home)), path.read_bytes()


def _project() -> str:
    installed = metadata.distribution("peeropt")
    return tomli_w.dumps(
        {
            "build-system": {"requires": ["setuptools>=77"], "build-backend": "setuptools.build_meta"},
            "project": {
                "name": "peeropt",
                "version": installed.version,
                "requires-python": installed.metadata["Requires-Python"],
                "dependencies": requirements(),
                "scripts": {point.name: point.value for point in installed.entry_points},
            },
            "tool": {"setuptools": {"package-data": {"*": ["*"]}}},
        }
    )
