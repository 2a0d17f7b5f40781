"""The plots of one run that have no time in them: the allocation and the network."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from ....base.arrays import Array
from ....experiments.results.context import MOST_NAMED_VARIABLES, Picture, Variables, at_limits, variables_of
from ....experiments.results.record import RunRecord
from ..incidents import incidents_of
from . import drawing
from .drawing import BLUE, GREY, INK, PALE, RED

_MOST_NAMED_AGENTS, _MOST_ARROWS, _MOST_LATER_LINKS = 16, 400, 600


def variables(result: RunRecord) -> Variables | None:
    return result.context.variables if result.context else variables_of(result.x, result.price is not None)


def allocation(result: RunRecord, ax: Axes) -> None:
    shown = variables(result)
    assert shown is not None
    values, lower, upper = (np.array(each, dtype=float) for each in (shown.values, shown.lower, shown.upper))
    values, lower, upper = (
        drawing.drawable(values),
        np.where(np.isnan(lower), -np.inf, lower),
        np.where(np.isnan(upper), np.inf, upper),
    )
    named = len(values) <= MOST_NAMED_VARIABLES
    order = np.arange(len(values)) if named else np.argsort(values, kind="stable")
    values, lower, upper = values[order], lower[order], upper[order]
    places = np.arange(len(values), dtype=float)
    foot, top = _range(values, lower, upper)
    ax.set(xlim=(-0.7, len(values) - 0.3), ylim=(foot, top))
    entries: list[tuple[Any, str]] = []
    if (limited := np.isfinite(lower) | np.isfinite(upper)).any():
        low, high = np.clip(lower, foot, top), np.clip(upper, foot, top)
        if named:
            width = min(0.7, 0.1 * len(values))
            band: Any = ax.bar(places[limited], (high - low)[limited], width, low[limited], color=PALE)
        else:
            band = ax.fill_between(places, low, np.where(limited, high, low), step="mid", color=PALE, linewidth=0)
        entries.append((band, "allowed range"))
    at_lower, at_upper = at_limits(values, lower, upper)
    for mask, label, marker, colour in (
        (~at_lower & ~at_upper, "between its limits", "o", BLUE),
        (at_lower, "at its lower limit", "v", GREY),
        (at_upper, "at its upper limit", "^", RED),
    ):
        if mask.any():
            entries += [(ax.plot(places[mask], values[mask], marker, color=colour, ms=5.5 if named else 2)[0], label)]
    _name_variables(ax, shown)
    unit = result.context.unit if result.context else ""
    ax.set_ylabel(drawing.literal(f"x ({unit})" if unit else "x"))
    ax.grid(visible=False, axis="x")
    drawing.legend(ax, entries if limited.any() else [])


def _range(values: Array, lower: Array, upper: Array) -> tuple[float, float]:
    """The values, and those limits that are near enough not to flatten them."""
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    reach = 5 * (np.abs(finite).max() or 1.0)
    limits = np.concatenate([lower, upper])
    seen = np.concatenate([finite, limits[np.abs(limits) <= reach]])
    margin = max(0.05 * np.ptp(seen), 1e-3 * reach)
    return float(seen.min() - margin), float(seen.max() + margin)


def _name_variables(ax: Axes, shown: Variables) -> None:
    count, room = len(shown.labels), drawing.letters_across(ax) + 2
    if count <= MOST_NAMED_VARIABLES:
        turned = count * (min(max(map(len, shown.labels), default=0), 20) + 2) > room
        every = max(math.ceil(2 * count / room), 1)
        labels = [drawing.literal(label, 17 if turned else 20) for label in shown.labels[::every]]
        ax.set_xticks(range(0, count, every), labels, rotation=90 * turned, fontsize=8)
    else:
        ax.set_xticks(np.linspace(0, count - 1, 5), ["0", "25%", "50%", "75%", "100%"])
        ax.set_xlabel(f"the {shown.total:,} variables, smallest first")


def network(result: RunRecord, ax: Axes) -> None:
    assert result.context is not None
    picture = result.context.network
    if picture.blocks:
        _blocks(picture, result.context.agents, ax)
        return
    points, entries = _layout(picture), list[tuple[Any, str]]()
    # More would fill the circle, and say nothing.
    if 0 < len(picture.later) <= _MOST_LATER_LINKS:
        ax.add_collection(LineCollection(list(points[picture.later]), colors=PALE, linewidths=0.7))
        entries.append((Line2D([], [], color=PALE), "links of later rounds"))
    if picture.first:
        _links(picture, points, ax)
        entries.insert(0, (Line2D([], [], color=BLUE), "links of round 0" if picture.period > 1 else "links"))
    struck = {name for incident in incidents_of(result) for name in incident.agents}
    hit = np.array([name in struck for name in picture.names], dtype=bool)
    size = float(np.clip(40 / np.sqrt(len(points)), 3, 9))
    ax.plot(*points[~hit].T, "o", color=INK, ms=size, mec="white", mew=0.6, zorder=4)
    if hit.any():
        entries.append((ax.plot(*points[hit].T, "s", color=RED, ms=size + 1, zorder=5)[0], "struck by a fault"))
    for index in range(len(points)) if len(points) <= _MOST_NAMED_AGENTS else np.flatnonzero(hit)[:6]:
        x, y = points[index]
        offset, side = (8 if x >= 0 else -8, 5 * y), "left" if x >= 0 else "right"
        label = drawing.literal(picture.names[index], 20)
        ax.annotate(label, (x, y), offset, textcoords="offset points", ha=side, va="center", fontsize=8.5, zorder=6)
    ax.set(xlim=(-1.7, 1.7), ylim=(-1.1, 1.1), aspect="equal")
    ax.set_axis_off()
    drawing.legend(ax, entries)


def _links(picture: Picture, points: Array, ax: Axes) -> None:
    lines = points[picture.first]
    alpha = float(np.clip(80 / len(lines), 0.15, 0.9))
    ax.add_collection(LineCollection(list(lines), colors=BLUE, linewidths=0.9, alpha=alpha, zorder=2))
    if picture.directed and len(lines) <= _MOST_ARROWS:
        along = lines[:, 1] - lines[:, 0]
        heads = 0.05 * along / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-9)
        style: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "mid", "width": 0.004}
        ax.quiver(*(lines[:, 0] + 0.62 * along).T, *heads.T, color=BLUE, minshaft=0.5, zorder=3, **style)


def _layout(picture: Picture) -> Array:
    """A sparse network is spread out to show its shape. A dense one has none, and goes on a circle."""
    count = len(picture.names)
    pairs = {(min(link), max(link)) for link in picture.first + picture.later}
    if 3 < count <= len(pairs) + 1 <= min(3 * count, count**2 / 3):
        import networkx as nx

        places = nx.kamada_kawai_layout(nx.Graph(sorted(pairs)))
        return np.array([places.get(index, (0.0, 0.0)) for index in range(count)])
    angles = 2 * np.pi * np.arange(count) / count
    points: Array = np.column_stack([np.sin(angles), np.cos(angles)]) * (count > 1)
    return points


def _blocks(picture: Picture, agents: int, ax: Axes) -> None:
    table = np.ma.masked_less_equal(picture.blocks, 0)
    extent = (0.5, agents + 0.5, agents + 0.5, 0.5)
    norm = "log" if table.count() and table.max() > 20 * table.min() else "linear"
    image = ax.imshow(table, cmap="viridis_r", norm=norm, extent=extent, interpolation="none")
    ax.figure.colorbar(image, ax=ax, label="links in a mean round")
    ax.set(xlabel="receiving agent", ylabel="sending agent")
    ax.locator_params(nbins=4)
    ax.grid(visible=False)
