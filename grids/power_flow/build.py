"""A case as an optimal power flow, with one agent for each area of its grid."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...base.errors import InputError
from ...problems.model.problem import Coupling
from ..matpower import Case, read_case
from .ac_grid import ac_grid_of
from .area_map import PowerFlow
from .area_model import Area, AreaModel
from .areas import assign_areas
from .dc import DcModel
from .grid import Grid, grid_of
from .soc import SocModel


def read_power_flow(
    path: Path, model: str, demand: float | None, encoding: str | None, cut: int | Path | None
) -> PowerFlow:
    case = read_case(path, encoding, reactive=model == "socopf")
    grid = grid_of(case, demand)
    return _power_flow(case, model, grid, *assign_areas(grid, cut, encoding))


def _at_demand(case: Case, model: str, owners: dict[int, str], area_notes: list[str], demand: float) -> PowerFlow:
    return _power_flow(case, model, grid_of(case, demand), owners, area_notes)


def _power_flow(case: Case, model: str, grid: Grid, owners: dict[int, str], area_notes: list[str]) -> PowerFlow:
    areas, notes = _areas(grid, owners), [*area_notes]
    ac = ac_grid_of(case, grid) if model == "socopf" else None
    models: dict[str, AreaModel] = {name: SocModel(area, ac) if ac else DcModel(area) for name, area in areas.items()}
    agents = [each.agent(name) for name, each in models.items()]
    if not any(area.neighbours for area in areas.values()):
        # A coupled problem needs a row, and 0 = 0 binds nobody.
        agents[0] = replace(agents[0], coupling=Coupling(np.zeros((1, agents[0].size)), rows=["none"]))
        notes.append("No line joins two areas, so each serves its own load.")
    notes += grid.notes + (ac.notes if ac else [])
    maps = {name: each.map() for name, each in models.items()}
    at_demand = partial(_at_demand, case, model, owners, area_notes)
    return PowerFlow("coupled", agents, notes=tuple(notes), maps=maps, at_demand=at_demand)


def _areas(grid: Grid, owners: dict[int, str]) -> dict[str, Area]:
    areas = {name: Area() for name in sorted(set(owners.values()), key=_in_natural_order)}
    for bus, load in grid.loads.items():
        areas[owners[bus]].loads[bus] = load
    for bus, angle in grid.references.items():
        areas[owners[bus]].references[bus] = angle
    for bus, unit in grid.generators:
        areas[owners[bus]].generators.append((bus, unit))
    for line in grid.lines:
        start, end = owners[line.start], owners[line.end]
        areas[start].lines.append(line)
        if start != end:
            areas[end].lines.append(line)
            areas[start].neighbours[line.name], areas[end].neighbours[line.name] = end, start
    if len(areas) == 1:
        raise InputError("no line joins two areas, since there is only one; give other problem.areas")
    return areas


def _in_natural_order(name: str) -> str:
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(20), name) + name
