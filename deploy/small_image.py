"""The agents' small image: what it goes without, and whom it serves.

The Dockerfile runs this before any dependency is there, so it imports none.
"""

import ast
import compileall
import re
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from importlib import import_module, metadata
from pathlib import Path

# For stating problems, cutting grids, reports and HTTP: each package, and the name that it is imported by.
# Whatever peeropt comes to need later is in the image unless it is named here.
_LEFT_OUT = {
    "cvxpy": "cvxpy",
    "h11": "h11",
    "highspy": "highspy",
    "jinja2": "jinja2",
    "markupsafe": "markupsafe",
    "matplotlib": "matplotlib",
    "networkx": "networkx",
    "pillow": "PIL",
    "prometheus-client": "prometheus_client",
    "pymetis": "pymetis",
}
_SCIPY_LEFT_OUT = {"cluster", "integrate", "interpolate", "io", "ndimage", "odr", "signal", "stats"}
_SCIPY_NEEDED = ("scipy.optimize", "scipy.sparse.csgraph", "scipy.sparse.linalg")
_SURELY_THERE = {*sys.stdlib_module_names, "clarabel", "daqp", "msgspec", "numpy", "peeropt", "scipy"}
_HIDDEN_IMPORTS = {"from_cvxpy", "import_module", "__import__"}
_STAND_IN = """raise ModuleNotFoundError(
    f"{__name__} is not in the agents' small image; give this service the image of the coordinator", name=__name__
)
"""
# Some packages import helpers from their `tests`, so those folders stay.
_UNUSED = ("**/tests/test_*", "**/tests/data", "**/*.pyi", "**/*.pyx", "**/*.pxd", "**/*.h", "numpy/distutils")
# The root is read-only, so what is not compiled here is compiled at every start. These are hardly ever imported.
_NOT_COMPILED = re.compile(r"/(tests|f2py|pygments|rich|markdown_it|openpyxl)/")


def requirements() -> list[str]:
    """All that `pip install` of peeropt brings."""
    return [line for line in metadata.requires("peeropt") or () if "extra ==" not in line]


def serves(folder: Path) -> bool:
    """Whether the user's code in an agent's folder surely needs nothing more. Data never does."""
    files = list(folder.rglob("*.py"))
    own = {part.removesuffix(".py") for file in files for part in file.relative_to(folder).parts}
    for code in map(Path.read_bytes, files):
        words = set(re.findall(r"\w+", code.decode("latin-1")))
        if words & _HIDDEN_IMPORTS or ("scipy" in words and words & _SCIPY_LEFT_OUT):
            return False
        if not set(imported_names(code)) <= _SURELY_THERE | own:
            return False
    return True


def imported_names(code: bytes) -> Iterator[str]:
    """The top-level modules and packages. Relative imports are left out."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _pip(*words: str) -> None:
    subprocess.run([sys.executable, "-m", "pip", *words], check=True)


def _install() -> None:
    needed = [line for line in requirements() if re.split(r"[^\w.-]", line)[0].lower() not in _LEFT_OUT]
    _pip("install", "--no-compile", "--no-warn-conflicts", *needed)
    compileall.compile_dir(sysconfig.get_path("purelib"), rx=_NOT_COMPILED, quiet=2)


def _trim() -> None:
    _pip("uninstall", "--yes", "pip", "setuptools")
    packages = Path(sysconfig.get_path("purelib"))
    # What one release of SciPy does without, another may import by itself.
    for name in _SCIPY_NEEDED:
        import_module(name)
    parts = [f"scipy/{name}" for name in _SCIPY_LEFT_OUT if f"scipy.{name}" not in sys.modules]
    for pattern in (*parts, *_UNUSED):
        for path in list(packages.glob(pattern)):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()
    for module in (*_LEFT_OUT.values(), *parts):
        (packages / f"{module}.py").write_text(_STAND_IN)


if __name__ == "__main__":
    {"install": _install, "trim": _trim}[sys.argv[1]]()
