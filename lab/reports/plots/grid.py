"""The plots of a power flow: what the areas exchange, and the price and the voltage at each bus."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ....grids.power_flow.figures import GridFigures
from .. import grid_tables
from . import drawing
from .drawing import BLUE, COLOURS, INK, RED

_MOST_NAMED_AREAS, _MOST_NAMED_BUSES, _MOST_NUMBERED_ARROWS = 24, 40, 20


def exchange(grid: GridFigures, ax: Axes) -> None:
    names, flows = list(grid["areas"]), list(grid_tables.exchanges_in(grid))
    angles = 2 * np.pi * np.arange(len(names)) / len(names) - (np.pi / 2 if len(names) == 2 else 0)
    points = dict(zip(names, np.column_stack([1.3 * np.sin(angles), np.cos(angles)]), strict=True))
    largest = max((each.power for each in flows), default=0.0) or 1.0
    for each in flows:
        start, end, colour = points[each.sender], points[each.receiver], RED if each.congested else BLUE
        width = 0.8 + 2.7 * each.power / largest
        arrow = {"arrowstyle": "-|>", "color": colour, "lw": width, "shrinkA": 8, "shrinkB": 8, "mutation_scale": 15}
        ax.annotate("", end, start, arrowprops=arrow)
        if len(flows) <= _MOST_NUMBERED_ARROWS:
            # Off the middle, where the arrows across the circle meet.
            x, y = start + 0.42 * (end - start)
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
            label = f"{each.power:,.{0 if largest >= 100 else 2}f}"
            ax.text(x, y, label, color=colour, ha="center", va="center", fontsize=8.5, bbox=box, zorder=5)
    for name, (x, y) in points.items():
        ax.plot(x, y, "o", color=INK, ms=9 if len(names) <= _MOST_NAMED_AREAS else 4)
        if len(names) <= _MOST_NAMED_AREAS:
            side = "center" if abs(x) < 0.1 else "left" if x > 0 else "right"
            offset = 7 * x, 12 * y
            ax.annotate(drawing.literal(name, 16), (x, y), offset, textcoords="offset points", ha=side, va="center")
    heights = [y for _, y in points.values()]
    ax.set(xlim=(-1.9, 1.9), ylim=(min(heights) - 0.25, max(heights) + 0.25))
    ax.set_axis_off()
    entries: list[tuple[Any, str]] = [(Line2D([], [], color=BLUE), "net flow in MW")]
    if any(each.congested for each in flows):
        entries.append((Line2D([], [], color=RED), "with a congested tie line"))
    drawing.legend(ax, entries)


def prices(grid: GridFigures, ax: Axes) -> None:
    _by_bus({name: grid_tables.prices_in(grid, area) for name, area in grid["areas"].items()}, 2, ax)
    ax.set_ylabel("price of one more MW")


def voltages(grid: GridFigures, ax: Axes) -> None:
    _by_bus({name: grid_tables.voltages_in(grid, area) for name, area in grid["areas"].items()}, 4, ax)
    ax.set_ylabel("voltage, per unit")


def _by_bus(areas: dict[str, dict[int, float]], decimals: int, ax: Axes) -> None:
    """Area by area, each from its lowest value to its highest."""
    entries: list[tuple[Any, str]] = []
    buses: list[str] = []
    named = sum(map(len, areas.values())) <= _MOST_NAMED_BUSES
    for index, (name, area) in enumerate(areas.items()):
        found = sorted(area.items(), key=lambda each: round(each[1], decimals))
        values, colour = drawing.drawable(np.array([value for _, value in found])), COLOURS[index % len(COLOURS)]
        dots = ax.plot(len(buses) + np.arange(len(found)), values, "o", color=colour, ms=6 if named else 2.5)[0]
        entries.append((dots, name))
        buses += [str(bus) for bus, _ in found]
    if named:
        ax.set_xticks(range(len(buses)), buses, fontsize=8, rotation=90 * (len(" ".join(buses)) > 50))
    else:
        ax.set_xticks([])
    # Values that differ only by the tolerance must look alike.
    low, high = ax.get_ylim()
    margin = max(0.05 * max(abs(low), abs(high)) - (high - low), 0.0) / 2
    ax.set_ylim(low - margin, high + margin)
    ax.set_xlabel("bus" if named else f"the {len(buses):,} buses")
    ax.grid(visible=False, axis="x")
    drawing.legend(ax, entries if len(entries) <= len(COLOURS) else [])
