"""The plots of one run against its rounds."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from ...base.arrays import Array
from ...experiments.record import RunRecord
from . import drawing, stage_plots, words
from .drawing import AMBER, BLUE, COLOURS, GREEN, GREY, INK, PINK, RED, SKY

_RESIDUALS = (
    ("violation", "violation", BLUE),
    ("disagreement", "disagreement", GREEN),
    ("gap", "duality gap", PINK),
    ("error", "true error of the cost", INK),
)
_MOST_MARKS, _MOST_FAULT_LABELS = 60, 6
Entries = list[tuple[Any, str]]


def residuals(result: RunRecord, ax: Axes) -> None:
    history, entries = result.history, Entries()
    known = [each for each in _RESIDUALS if each[0] in history and not np.isnan(history[each[0]]).all()]
    series = [drawing.for_log(history[column]) for column, _, _ in known]
    tolerance = result.context.tolerance if result.context else 0.0
    drawing.log_y(ax, [*series, np.array([tolerance])])
    faults = _by_round(result, ax)
    for (column, label, colour), values in zip(known, series, strict=True):
        line = _line(result, ax, values, color=colour)
        remark = "" if np.isfinite(values).any() else " (below 1e-14)" if history[column].any() else " (always 0)"
        entries.append((line, label + remark))
    if tolerance:
        entries.append((ax.axhline(tolerance, color=GREY, linewidth=1, linestyle=":"), "tolerance"))
    ax.set_ylabel("relative residual")
    drawing.legend(ax, entries + faults)


def cost(result: RunRecord, ax: Axes) -> None:
    faults = _by_round(result, ax)
    entries: Entries = [(_line(result, ax, drawing.drawable(result.history["objective"]), color=BLUE), "total cost")]
    if result.stages:
        entries += _optima(result.stages, ax)
    elif result.check and np.isfinite(optimum := result.check["objective"]):
        entries.append((ax.axhline(optimum, color=INK, linewidth=1, linestyle="--"), "central optimum"))
    ax.set_ylabel("cost")
    _skip_round_zero(ax, [result.history["objective"]])
    drawing.legend(ax, entries + faults)


def _optima(stages: list[dict[str, Any]], ax: Axes) -> Entries:
    checked = [stage for stage in stages if np.isfinite(stage.get("check", {}).get("objective", np.nan))]
    spans = [
        (each["check"]["objective"], each["first_round"], each["first_round"] + each["rounds"]) for each in checked
    ]
    return (
        [(ax.hlines(*zip(*spans, strict=True), color=INK, linewidth=1, linestyle="--"), "central optimum")]
        if spans
        else []
    )


def agents(result: RunRecord, ax: Axes) -> None:
    faults, unit, entries = _by_round(result, ax), words.price_unit(result), Entries()
    traces = {name: drawing.drawable(-values if unit else values) for name, values in result.traces.items()}
    few = len(traces) <= 8
    colours = COLOURS if few else colormaps["viridis"](np.linspace(0, 0.9, len(traces)))
    for (name, values), colour in zip(traces.items(), colours, strict=False):
        line = _line(result, ax, values, color=colour, linewidth=1.4 if few else 0.8)
        entries += [(line, words.short(name, 28))] if few else []
    if result.price is None:
        label = "x" if all(len(x) == 1 for x in result.x.values()) else "mean coordinate of x"
    else:
        label = f"price of one more {unit}" if unit else "price" if len(result.price) == 1 else "mean price of the rows"
    ax.set_ylabel(drawing.literal(label))
    _skip_round_zero(ax, list(traces.values()))
    drawing.legend(ax, entries + faults)


def outputs(result: RunRecord, ax: Axes) -> None:
    marks, unit = _by_round(result, ax), words.price_unit(result)
    entries = stage_plots.agent_lines(result, result.outputs, partial(_line, result, ax))
    ax.set_ylabel(drawing.literal(f"output ({unit})") if unit else "Ax, in the mean of the rows")
    drawing.legend(ax, entries + marks)


def traffic(result: RunRecord, ax: Axes) -> None:
    history, faults = result.history, _by_round(result, ax, linear=True)
    entries: Entries = [(_line(result, ax, history["messages"], color=BLUE), "messages sent")]
    ax.set_ylabel("messages so far")
    ax.set_ylim(0, max(1.05 * history["messages"].max(), 1))
    ax.yaxis.set_major_formatter(FuncFormatter(drawing.tick))
    # With no fault, agents hand messages over in memory, and the simulator's clock has nothing to count.
    simulated = bool(result.events) and "simulated_seconds" in history
    label, clock = "simulated time" if simulated else "wall time", ax.twinx()
    assert isinstance(clock, Axes)
    seconds = history["simulated_seconds" if simulated else "seconds"]
    seconds = seconds - np.fmin.reduce(seconds)
    entries.append((_line(result, clock, seconds, color=SKY, linestyle="--"), f"{label} (right)"))
    clock.set(ylabel=f"{label} (s)", ylim=(0, None))
    clock.grid(visible=False)
    clock.spines["right"].set_visible(True)
    drawing.legend(ax, entries + faults)


def _line(result: RunRecord, ax: Axes, values: Array, **style: Any) -> Line2D:
    rounds = result.history["round"]
    shown = slice(int(ax.get_xscale() == "log" and rounds[0] == 0), None)
    return ax.plot(rounds[shown], values[shown], marker=drawing.dot_if_alone(values), **style)[0]


def _skip_round_zero(ax: Axes, series: list[Array]) -> None:
    """Scale to the rounds after the first report: the arbitrary start would flatten all that follows."""
    later = drawing.drawable(np.concatenate([values[1:] for values in series]))
    marks = [line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == "--"]  # type: ignore[index]
    values = np.concatenate([later[np.isfinite(later)], np.array(marks, dtype=float)])
    if len(series[0]) > 4 and len(values) and (span := np.ptp(values)) > 1e-9 * np.abs(values).max():
        ax.set_ylim(values.min() - 0.08 * span, values.max() + 0.08 * span)


def _by_round(result: RunRecord, ax: Axes, linear: bool = False) -> Entries:
    """Set up the axis of rounds and mark the faults on it. Gives their entries for the legend."""
    long = result.rounds > drawing.LOG_ROUNDS and not result.stages
    drawing.x_axis(ax, "round", [result.history["round"]], log=long and not linear)
    left, right = ax.get_xlim()
    marks: dict[str, Any] = {}
    for spell in words.spells(result)[:_MOST_MARKS]:
        start = min(max(spell.start, left), right)
        if spell.start == spell.end:
            marks[spell.label] = ax.axvline(start, color=RED, linewidth=1, linestyle="-.", clip_on=False)
        elif spell.start == 0 and spell.end is None:
            marks[f"{spell.label} throughout"] = ax.axvspan(left, right, 0.975, 1, color=AMBER, alpha=0.6, linewidth=0)
        else:
            end = right if spell.end is None else max(spell.end, left)
            colour = (AMBER, SKY, PINK, GREEN)[[*marks, spell.label].index(spell.label) % 4]
            marks[spell.label] = ax.axvspan(start, end, color=colour, alpha=0.16, linewidth=0)
    return [(mark, label) for label, mark in marks.items()][:_MOST_FAULT_LABELS] + stage_plots.mark_changes(
        result, ax, "first_round"
    )
