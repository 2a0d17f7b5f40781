"""A power flow through its stages: what each area generates and exports, and what power costs there."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from ....base.arrays import Array
from ....experiments.results.context import AreaFacts
from ....experiments.results.record import RunRecord
from ..stage_table import grids_of
from . import drawing
from .stages import agent_lines, stage_axis, steps

_LABELS = {"generation": "generation (MW)", "export": "net export (MW)", "price": "price of one more MW"}


def _by_area(result: RunRecord, field: str) -> dict[str, Array]:
    grids = grids_of(result)
    names = dict.fromkeys(name for grid in grids if grid for name in grid.areas)

    def value(area: AreaFacts | None) -> float | None:
        return getattr(area, field) if area else None

    return {name: np.array([value(grid.areas.get(name) if grid else None) for grid in grids], float) for name in names}


def areas(result: RunRecord, what: Literal["generation", "export", "price"], ax: Axes) -> None:
    edges, marks = stage_axis(result, ax)
    lowest, highest = _by_area(result, "lowest_price"), _by_area(result, "highest_price")

    def draw(values: Array, name: str, **style: object) -> object:
        line = steps(ax, edges, values, **style)
        if what == "price":
            low, high = (np.repeat(drawing.drawable(each[name]), 2) for each in (lowest, highest))
            ax.fill_between(np.repeat(edges, 2)[1:-1], low, high, color=line.get_color(), alpha=0.15, linewidth=0)
        return line

    entries = agent_lines(_by_area(result, what), [], draw)
    ax.set_ylabel(_LABELS[what])
    drawing.legend(ax, entries + marks)
