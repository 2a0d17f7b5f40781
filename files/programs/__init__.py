"""Linear and quadratic programs in MPS and LP files."""

from pathlib import Path

PROGRAMS = (".mps", ".lp")


def kind_of(file: str | Path) -> str:
    """The ending of a file's name, which for a program may be followed by .gz."""
    path = Path(str(file).lower())
    inner = Path(path.stem).suffix
    return inner if path.suffix == ".gz" and inner in PROGRAMS else path.suffix
