"""Several runs on one plot. Runs that differ only in their seed make a median and a band."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ....base.arrays import Array
from ....experiments.results.context import thinned
from ....experiments.results.record import RunRecord
from .. import words
from ..clock import RowClock, is_simulated, is_timed
from ..incidents import Incident, incidents_of
from ..measures import NAMES, common_measures, explain, measure_name, worst
from . import drawing, marks
from .drawing import COLOURS, GREY, Plot
from .lines import Lines, broken, plot

MOST_CURVES = 12
DASHES = ("-", "--", ":", "-.")
_MOST_POINTS, _MOST_KINDS = 400, 8
_CAPTIONS = {
    "messages": "Methods differ in how many messages a round takes.",
    "real time": "Measured on the machine, so other work on it shows here.",
    "computing time": "How long the simulator computed. Simulated delays and outages take none of this time.",
    "simulated time": "The simulator's clock counts delays, timeouts and resending, but no computing.",
}
_COLUMNS = {
    "rounds": ("round", "round"),
    "messages": ("messages", "messages sent"),
    "real time": ("seconds", "real time since round 0 (s)"),
    "computing time": ("seconds", "computing time of the simulator (s)"),
    "simulated time": ("simulated_seconds", "simulated time since round 0 (s)"),
}


@dataclass
class Curve:
    label: str
    results: Sequence[RunRecord]
    colour: str
    dash: str = "-"

    @property
    def drawn(self) -> list[RunRecord]:
        return [result for result in self.results if words.began(result)]


class Band(NamedTuple):
    x: Array
    low: Array
    median: Array
    high: Array


def style_of(index: int) -> tuple[str, str]:
    return COLOURS[index % len(COLOURS)], DASHES[index // len(COLOURS) % len(DASHES)]


def band(series: Sequence[tuple[Array, Array]]) -> Band:
    """A run that has ended keeps its last value, and the median stops where half of the runs have ended."""
    if len(series) == 1:
        x, y = series[0]
        return Band(x, y, y, y)
    end = np.sort([x[-1] for x, _ in series])[len(series) // 2]
    grid = np.unique(np.concatenate([x for x, _ in series]))
    gaps = [x[np.isnan(y)][:_MOST_POINTS] for x, y in series]
    grid = np.unique(np.concatenate([grid[thinned(len(grid), _MOST_POINTS)], [end], *gaps]))
    # Sorting puts what is not a number last, so a run that has blown up counts as the worst.
    table = np.sort([np.exp(np.interp(grid, x, np.log(y))) for x, y in series], axis=0)
    median = (table[(len(series) - 1) // 2] + table[len(series) // 2]) / 2
    return Band(grid, table[0], np.where(grid <= end, median, np.nan), np.fmax.reduce(table))


def _series(result: RunRecord, measures: Sequence[str], along: str) -> tuple[Array, Array]:
    lines, x = Lines(result), _positions(result, along)
    gaps = lines.gaps_in_time if along in ("real time", "simulated time") else lines.clock.skipped
    return broken(x, drawing.for_log(worst(result, measures)), gaps)


def _positions(result: RunRecord, along: str) -> Array:
    x = result.history[_COLUMNS[along][0]].astype(float)
    return x - x[0] if along.endswith("time") else x


def overlay(curves: Sequence[Curve], measures: Sequence[str], along: str, title: str, ax: Axes) -> None:
    curves = [curve for curve in curves if curve.drawn]
    bands = [band([_series(result, measures, along) for result in curve.drawn]) for curve in curves]
    if not any(np.isfinite(each.low).any() for each in bands):
        drawing.say(ax, f"No run has a {measure_name(measures)} above rounding.")
        return
    ends = [each.x[-1] for each in bands if each.x[-1] > 0] or [1.0]
    long = max(result.rounds for curve in curves for result in curve.drawn) > drawing.LOG_ROUNDS
    drawing.x_axis(ax, _COLUMNS[along][1], [each.x for each in bands], log=long or max(ends) > 15 * min(ends))
    # A run that diverges leaves by the top, and does not flatten the others.
    start = max(each.low[np.isfinite(each.low)][0] for each in bands if np.isfinite(each.low).any())
    drawing.log_y(ax, [edge for each in bands for edge in (each.low, each.high)], 100 * min(max(start, 1.0), 1e6))
    entries = [_draw(ax, curve, each) for curve, each in zip(curves, bands, strict=True)]
    ax.set_ylabel(f"relative {measure_name(measures)}")
    drawing.legend(ax, entries + _mark_faults(ax, curves, bands, along), title)


def _draw(ax: Axes, curve: Curve, drawn: Band) -> tuple[Any, str]:
    if len(curve.drawn) > 1:
        x, low, _, high = (each[drawn.x > 0] if ax.get_xscale() == "log" else each for each in drawn)
        ax.fill_between(x, low, high, color=curve.colour, alpha=0.16, linewidth=0)
    line = plot(ax, drawn.x, drawn.median, color=curve.colour, linestyle=curve.dash)
    ends = {result.status for result in curve.results}
    bad = len(ends) == 1 and words.tone(status := ends.pop()) == "bad"
    return line, f"{words.short(curve.label, 46)} ({status})" if bad else curve.label


def _mark_faults(ax: Axes, curves: Sequence[Curve], bands: Sequence[Band], along: str) -> marks.Entries:
    """A fault that all curves have at one place gets a bar. Any other gets its marker on the curves that have it."""
    faults = [_faults_of(curve, along) for curve in curves]
    styles = marks.styles_of(each.incident for found in faults for each in found)
    shared = set.intersection(*({each.key for each in found} for found in faults))
    bars, points, (foot, top) = [], {}, ax.get_ylim()
    for key in dict.fromkeys(each.key for each in faults[0] if each.key in shared):
        alike = [each.incident for found in faults for each in found if each.key == key]
        label = alike[0].label if len({each.label for each in alike}) == 1 else alike[0].kind
        bars.append(marks.Mark(label + " throughout" * alike[0].is_throughout, styles[alike[0].kind], *key[1:]))
    for curve, drawn, found in zip(curves, bands, faults, strict=True):
        known = np.flatnonzero(np.isfinite(drawn.median) & (drawn.x >= ax.get_xlim()[0]))
        for fault in (each for each in found if each.key not in shared and len(known)):
            at = known[max(int(np.searchsorted(drawn.x[known], fault.start, side="right")) - 1, 0)]
            style, height = styles[fault.incident.kind], drawn.median[at]
            look = marks.point(style._replace(colour=curve.colour))
            ax.plot(max(fault.start, drawn.x[at]), height, zorder=4, clip_on=not foot < height < top, **look)
            points[f"{fault.incident.kind} begins"] = Line2D([], [], **marks.point(style._replace(colour=GREY)))
    return marks.draw(ax, bars) + [(point, label) for label, point in points.items()][:_MOST_KINDS]


class _Fault(NamedTuple):
    """An incident, and where it lies along the x axis."""

    incident: Incident
    start: float
    end: float

    @property
    def key(self) -> tuple[str, float, float]:
        return self.incident.kind, self.start, self.end


def _faults_of(curve: Curve, along: str) -> list[_Fault]:
    """Of several seeds, each fault's median place."""
    seeds: dict[object, list[_Fault]] = {}
    for result in curve.drawn:
        for number, each in enumerate(incidents_of(result)[: marks.MOST_MARKS]):
            key = (each.kind, number) if each.index is None else each.index
            seeds.setdefault(key, []).append(_Fault(each, *_place(result, each, along)))
    return [
        _Fault(found[0].incident, median_low(each.start for each in found), median_low(each.end for each in found))
        for found in seeds.values()
    ]


def _place(result: RunRecord, incident: Incident, along: str) -> tuple[float, float]:
    if incident.is_throughout:
        return -math.inf, math.inf
    if along == "rounds":
        return incident.start, incident.end
    if along in ("real time", "simulated time") and is_timed(result):
        first = RowClock(result).span[0]
        return incident.since - first, incident.until - first
    start, end = np.interp([incident.start, incident.end], result.history["round"], _positions(result, along))
    return start, end if incident.end < math.inf else math.inf


def _axes(curves: Sequence[Curve]) -> Iterator[tuple[str, str, list[Curve]]]:
    """Each plot's name, its x axis and its curves. Simulated and real time never share an axis."""
    yield from ((f"by-{along}", along, list(curves)) for along in ("rounds", "messages"))
    simulated = [curve for curve in curves if curve.drawn and all(map(is_simulated, curve.drawn))]
    real = [curve for curve in curves if curve.drawn and not any(map(is_simulated, curve.drawn))]
    yield ("by-time", "real time", real) if real else ("by-time", "computing time", simulated)
    if real or any(result.events for curve in simulated for result in curve.drawn):
        yield "by-simulated-time", "simulated time", simulated


def overlays(curves: Sequence[Curve], title: str = "", bands: str = "") -> Iterator[Plot]:
    """The plots that compare runs. `title` heads their legends, and `bands` says what a band is."""
    results = [result for curve in curves for result in curve.drawn]
    if not results:
        return
    measures, size = common_measures(results), plot_size(curves, title)
    captions = _CAPTIONS | {"rounds": f"{explain(measures)} {bands}"}
    for name, along, shown in _axes(curves):
        column, runs = _COLUMNS[along][0], [result for curve in shown for result in curve.drawn]
        if runs and all(column in run.history and np.isfinite(run.history[column]).all() for run in runs):
            only = f"Only the {along.removesuffix(' time')} runs are here. " if len(runs) < len(results) else ""
            heading = f"{measure_name(measures).capitalize()} by {along}"
            yield Plot(name, heading, only + captions[along], partial(overlay, shown, measures, along, title), size)
    for measure in measures:
        if any((result.history[measure] > 0).any() for result in results):
            name, draw = NAMES[measure], partial(overlay, curves, [measure], "rounds", title)
            caption = "A line that leaves by the foot is at 0."
            yield Plot(name.replace(" ", "-"), f"{name.capitalize()} by rounds", caption, draw, size)


def plot_size(curves: Sequence[Curve], title: str) -> tuple[float, float]:
    """Taller by the rows of its legend."""
    faults = {each.kind for curve in curves for result in curve.drawn[:1] for each in incidents_of(result)}
    labels = [*(curve.label for curve in curves), *(f"{name} throughout" for name in faults)][
        : MOST_CURVES + _MOST_KINDS
    ]
    columns = max(1, 78 // (min(max(map(len, labels)), 60) + 7))
    return drawing.SIZE[0], 3.5 + 0.19 * (-(-len(labels) // columns) + bool(title))
