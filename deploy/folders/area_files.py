"""The two files of a power flow's area in a split run: what its numbers stand for, and its part of the result."""

from pathlib import Path

from ...base.errors import InputError
from ...grids.power_flow.area_map import AcColumns, AreaMap, mark_of
from ...problems.local.problem import LocalProblem
from ...problems.parts.cones import LINEAR_CONES
from .common import read_versioned

MAP_FILE, FIGURES_FILE = "area.json", "grid.json"
NOTE = f"Each area writes its generation, flows and nodal prices to {FIGURES_FILE} in its own folder."


def read_map(folder: Path, local: LocalProblem) -> AreaMap | None:
    """None for an agent that is not an area."""
    path = folder / MAP_FILE
    if not path.exists():
        return None
    cure = f"copy it again from the folder that `peeropt split` made, or remove it to go without {FIGURES_FILE}"
    known = read_versioned(path, AreaMap, cure)
    if not _fits(known, local):
        raise InputError(f"{path}: it does not fit the problem of {local.name!r}; {cure}")
    return known


def _fits(known: AreaMap, local: LocalProblem) -> bool:
    columns = AcColumns(known).count if known.ac else len(known.generators) + len(known.lines)
    balances, cones = len(known.buses) * (2 if known.ac else 1), (*LINEAR_CONES, "soc") if known.ac else LINEAR_CONES
    return (
        columns <= local.size
        and [(len(each.b), each.cone) for each in local.constraints[:1]] == [(balances, "zero")]
        and all(each.cone in cones for each in local.constraints)
        and local.is_smooth
        and (known.ac is None or known.ac.mark == mark_of(local.constraints[0].A))
    )
