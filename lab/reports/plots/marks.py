"""Faults on a plot. Each has a bar above the data for as long as it lasts, in the colour and marker of its kind."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from ..incidents import DISCONNECTED, KILLED, SILENT, Incident

Entries = list[tuple[Any, str]]
MOST_MARKS = 60
_MOST_BARS, _BAR_HEIGHT = 8, 0.05


class Style(NamedTuple):
    colour: str
    marker: Any


_STYLES = {
    "crash": Style("#c1121f", "X"),
    "pause": Style("#7b52ab", "s"),
    "partition": Style("#d97706", "D"),
    "drop": Style("#b8960c", "v"),
    "delay": Style("#3a9ad9", ">"),
    "duplicate": Style("#5f9e3a", "P"),
    "corrupt": Style("#8c6d31", "*"),
    "bandwidth": Style("#1d4e89", "<"),
    "reset": Style("#e0607e", "^"),
    "noise": Style("#0f8b8d", "o"),
    "quantize": Style("#4b5563", "h"),
    "lie": Style("#b5179e", "p"),
    "sleep": Style("#8093f1", "d"),
    "slow": Style("#6a7b2a", "8"),
    KILLED: Style("#7f1d1d", "x"),
    DISCONNECTED: Style("#f4743b", "+"),
    SILENT: Style("#4c1d95", "1"),
}
_OWN_COLOURS = ("#111111", "#00a676", "#ff6b35", "#5e60ce", "#a4133c", "#7f7f7f", "#0096c7")


def styles_of(incidents: Iterable[Incident]) -> dict[str, Style]:
    """By kind. Users' own kinds get stars, with more points for each."""
    own = dict.fromkeys(each.kind for each in incidents if each.kind not in _STYLES)
    stars = (Style(_OWN_COLOURS[at % len(_OWN_COLOURS)], (4 + at % 5, 1, 0)) for at in range(len(own)))
    return _STYLES | dict(zip(own, stars, strict=True))


class Mark(NamedTuple):
    """From `start` to `end` along the x axis."""

    label: str
    style: Style
    start: float
    end: float
    shaded: bool = True


def marks_of(incidents: Sequence[Incident], by_time: bool) -> list[Mark]:
    styles = styles_of(incidents)
    return [
        Mark(f"{each.label} throughout", styles[each.kind], -math.inf, math.inf)
        if each.is_throughout
        else Mark(each.label, styles[each.kind], *((each.since, each.until) if by_time else (each.start, each.end)))
        for each in incidents[:MOST_MARKS]
    ]


def draw(ax: Axes, marks: Sequence[Mark], bar_height: float = _BAR_HEIGHT) -> Entries:
    """Call it last, since it makes room above the data."""
    bars = list(dict.fromkeys((mark.label, mark.style) for mark in marks))[:_MOST_BARS]
    if not bars:
        return []
    (left, right), room = ax.get_xlim(), min(bar_height * (len(bars) + 0.3), 0.5)
    _make_room(ax, room)
    for mark in marks:
        start, end, colour = min(max(mark.start, left), right), min(max(mark.end, left), right), mark.style.colour
        if mark.shaded and start < end and mark.end < math.inf:
            ax.axvspan(start, end, color=colour, alpha=0.1, linewidth=0, zorder=0.8)
        if (mark.label, mark.style) in bars:
            height = 1 - room * (bars.index((mark.label, mark.style)) + 0.5) / (len(bars) + 0.3)
            place: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False, "scalex": False}
            if mark.start > -math.inf:
                ax.plot([start, start], [0, height], color=colour, linewidth=0.8, linestyle="-.", zorder=1, **place)
            ax.plot([start, end], [height, height], markevery=[0], zorder=3, **_look(mark.style), **place)
    # A ground of their own keeps the bars from passing for data.
    ax.add_patch(Rectangle((0, 1 - room), 1, room, transform=ax.transAxes, color="#f1f3f5", linewidth=0, zorder=2.5))
    return [(Line2D([], [], **_look(style)), label) for label, style in bars]


def point(style: Style) -> dict[str, Any]:
    """The look of a kind's marker alone."""
    return {"marker": style.marker, "color": style.colour, "markersize": 7, "markeredgewidth": 1.2, "linestyle": ""}


def _look(style: Style) -> dict[str, Any]:
    return point(style) | {"linestyle": "-", "linewidth": 2.2, "solid_capstyle": "butt"}


def _make_room(ax: Axes, share: float) -> None:
    scale = ax.yaxis.get_transform()
    foot, top = scale.transform(ax.get_ylim())
    ax.set_ylim(*scale.inverted().transform([foot, foot + (top - foot) / (1 - share)]))
