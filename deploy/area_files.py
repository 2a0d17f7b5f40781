"""The two files of a power flow's area in a split run: what its numbers stand for, and its part of the result."""

from pathlib import Path

from ..base.errors import InputError
from ..grids.power_flow.area_map import AreaMap
from ..problems.local.problem import LocalProblem
from .folders import read_versioned

MAP_FILE, FIGURES_FILE = "area.json", "grid.json"
NOTE = f"Each area writes its generation, flows and nodal prices to {FIGURES_FILE} in its own folder."


def read_map(folder: Path, local: LocalProblem) -> AreaMap | None:
    """None for an agent that is not an area."""
    path = folder / MAP_FILE
    if not path.exists():
        return None
    cure = f"copy it again from the folder that `peeropt split` made, or remove it to go without {FIGURES_FILE}"
    known = read_versioned(path, AreaMap, cure)
    if not (
        len(known.generators) + len(known.lines) <= local.size
        and [(len(each.b), each.cone) for each in local.constraints[:1]] == [(len(known.buses), "zero")]
        and all(each.cone in ("zero", "nonpositive", "nonnegative") for each in local.constraints)
        and local.is_smooth
    ):
        raise InputError(f"{path}: it does not fit the problem of {local.name!r}; {cure}")
    return known
