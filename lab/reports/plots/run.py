"""The plots of one run against its rounds, and against time."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from ....base.arrays import Array
from ....experiments.results.record import StageResult
from .. import words
from ..clock import is_timed
from ..measures import common_measures, measure_name, worst
from ..recovery import costs_of
from . import drawing, marks
from . import stages as stage_plots
from .drawing import BLUE, GREEN, GREY, INK, PINK, SKY
from .lines import Lines, plot
from .marks import Entries

_RESIDUALS = (
    ("violation", "violation", BLUE),
    ("disagreement", "disagreement", GREEN),
    ("gap", "duality gap", PINK),
    ("error", "true error of the cost", INK),
)
_MOST_SINGLED_OUT = 8


def residuals(lines: Lines, ax: Axes) -> None:
    result = lines.result
    history, entries = result.history, Entries()
    known = [each for each in _RESIDUALS if each[0] in history and not np.isnan(history[each[0]]).all()]
    series = [drawing.for_log(history[column]) for column, _, _ in known]
    tolerance = result.context.tolerance if result.context else 0.0
    drawing.log_y(ax, [*series, np.array([tolerance])])
    _round_axis(lines, ax)
    for (column, label, colour), values in zip(known, series, strict=True):
        line = _line(lines, ax, values, color=colour)
        remark = "" if np.isfinite(values).any() else " (below 1e-14)" if history[column].any() else " (always 0)"
        entries.append((line, label + remark))
    if tolerance:
        entries.append((ax.axhline(tolerance, color=GREY, linewidth=1, linestyle=":"), "tolerance"))
    ax.set_ylabel("relative residual")
    _finish(lines, ax, entries)


def cost(lines: Lines, ax: Axes) -> None:
    result = lines.result
    _round_axis(lines, ax)
    entries: Entries = [(_line(lines, ax, drawing.drawable(result.history["objective"]), color=BLUE), "total cost")]
    if result.stages:
        entries += _optima(result.stages, ax)
    elif result.check and np.isfinite(optimum := result.check["objective"]):
        entries.append((ax.axhline(optimum, color=INK, linewidth=1, linestyle="--"), "central optimum"))
    ax.set_ylabel("cost")
    _skip_round_zero(ax, [result.history["objective"]])
    _finish(lines, ax, entries)


def _optima(stages: list[StageResult], ax: Axes) -> Entries:
    checked = [stage for stage in stages if np.isfinite(stage.get("check", {}).get("objective", np.nan))]
    spans = [
        (each["check"]["objective"], each["first_round"], each["first_round"] + each["rounds"]) for each in checked
    ]
    return (
        [(ax.hlines(*zip(*spans, strict=True), color=INK, linewidth=1, linestyle="--"), "central optimum")]
        if spans
        else []
    )


def agents(lines: Lines, ax: Axes) -> None:
    result, unit = lines.result, words.price_unit(lines.result)
    _round_axis(lines, ax)
    traces = {name: -values if unit else values for name, values in result.traces.items()}
    entries = stage_plots.agent_lines(traces, _notable(lines), partial(_line, lines, ax))
    if result.price is None:
        label = "x" if all(len(x) == 1 for x in result.x.values()) else "mean coordinate of x"
    elif result.grid:
        label = "mean multiplier of the tie rows"
    else:
        label = f"price of one more {unit}" if unit else "price" if len(result.price) == 1 else "mean price of the rows"
    ax.set_ylabel(drawing.literal(label))
    _skip_round_zero(ax, list(traces.values()))
    _finish(lines, ax, entries)


def outputs(lines: Lines, ax: Axes) -> None:
    unit = words.price_unit(lines.result)
    _round_axis(lines, ax)
    entries = stage_plots.agent_lines(lines.result.outputs, _notable(lines), partial(_line, lines, ax))
    ax.set_ylabel(drawing.literal(f"output ({unit})") if unit else "Ax, in the mean of the rows")
    _finish(lines, ax, entries)


def _notable(lines: Lines) -> list[str]:
    """Those who come and go, and those whom a fault singled out."""
    struck = (name for each in lines.incidents if len(each.agents) <= _MOST_SINGLED_OUT for name in each.agents)
    return list(dict.fromkeys((*stage_plots.movers(lines.result), *struck)))


def traffic(lines: Lines, ax: Axes) -> None:
    result = lines.result
    history = result.history
    _round_axis(lines, ax, linear=True)
    entries: Entries = [(_line(lines, ax, history["messages"], color=BLUE), "messages sent")]
    ax.set_ylabel("messages so far")
    ax.set_ylim(0, max(1.05 * history["messages"].max(), 1))
    ax.yaxis.set_major_formatter(FuncFormatter(drawing.tick))
    label, clock = words.main_clock(result).lower(), ax.twinx()
    assert isinstance(clock, Axes)
    seconds = lines.clock.times if label == "simulated time" else history["seconds"]
    seconds = seconds - np.fmin.reduce(seconds)
    entries.append((_line(lines, clock, seconds, color=SKY, linestyle="--"), f"{label} (right)"))
    clock.set(ylabel=f"{label} (s)", ylim=(0, None))
    clock.grid(visible=False)
    clock.spines["right"].set_visible(True)
    _finish(lines, ax, entries)


def by_time(lines: Lines, ax: Axes) -> None:
    """The one figure by which a fault's cost is judged, and the level to which it had to come back."""
    result, measures = lines.result, common_measures([lines.result])
    values, name = drawing.for_log(worst(result, measures)), measure_name(measures)
    drawing.log_y(ax, [values])
    time_axis(lines, ax)
    entries: Entries = [(plot(ax, *lines.by_time(values), color=INK), name)]
    if rises := [cost for cost in costs_of(result) if cost.finding in ("back", "never back") and cost.level > 0]:
        ends = [each.incident.since + each.seconds if each.finding == "back" else ax.get_xlim()[1] for each in rises]
        levels, starts = [each.level for each in rises], [each.incident.since for each in rises]
        entries.append((ax.hlines(levels, starts, ends, BLUE, ":", linewidth=1.4), "level before the fault"))
    ax.set_ylabel(f"relative {name}")
    faults = marks.marks_of(lines.incidents, by_time=True) if is_timed(result) else []
    drawing.legend(ax, entries + marks.draw(ax, faults))


def time_axis(lines: Lines, ax: Axes) -> None:
    first, last = lines.clock.span
    margin = 0.01 * (last - first) or 0.01
    ax.set(xlim=(first - margin, last + margin), xlabel=f"{lines.clock.name} since the launch (s)")
    ax.xaxis.set_major_formatter(FuncFormatter(drawing.tick))


def _line(lines: Lines, ax: Axes, values: Array, agent: str | None = None, **style: Any) -> Line2D:
    return plot(ax, *lines.by_round(values, agent), **style)


def _skip_round_zero(ax: Axes, series: list[Array]) -> None:
    """Scale to the rounds after the start, which is arbitrary, and would flatten all that follows."""
    moved = np.any([np.isfinite(values) & (values != values[0]) for values in series], axis=0)
    later = drawing.drawable(np.concatenate([values[max(moved.argmax(), 1) :] for values in series]))
    optima = [line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == "--"]  # type: ignore[index]
    values = np.concatenate([later[np.isfinite(later)], np.array(optima, dtype=float)])
    if len(series[0]) > 4 and len(values) and (span := np.ptp(values)) > 1e-9 * np.abs(values).max():
        ax.set_ylim(values.min() - 0.08 * span, values.max() + 0.08 * span)


def _round_axis(lines: Lines, ax: Axes, linear: bool = False) -> None:
    rounds = lines.clock.rounds
    drawing.x_axis(ax, "round", [rounds], log=rounds[-1] > drawing.LOG_ROUNDS and not linear)


def _finish(lines: Lines, ax: Axes, entries: Entries) -> None:
    """Mark the faults and the changes, and add the legend."""
    faults = marks.draw(ax, marks.marks_of(lines.incidents, by_time=False))
    drawing.legend(ax, entries + faults + stage_plots.mark_changes(lines.result, ax, "first_round"))
