"""The report of a sweep."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from ...base.arrays import Array
from ...experiments.results.record import RunRecord
from . import words
from .comparison_page import best, caveats, clocks_of, ends, overall_tone
from .incidents import incidents_of
from .measures import common_measures, explain, floor, measure_name, worst
from .page import Page, Status, Table
from .plots import curves, drawing
from .plots.curves import DASHES, MOST_CURVES, Curve
from .plots.drawing import COLOURS, Plot
from .run_page import settings_tables

_MOST_PANELS, _MOST_TICKS = 12, 24
_FLOOR = (
    "A run's floor is its median over the last quarter of its rounds, or its last value if it converged. A point on "
    "the top edge lies beyond it."
)
Labels = tuple[str, ...]
Figure = Callable[[RunRecord], float]


@dataclass
class SweepGrid:
    """For each combination of the varied keys' values, its runs: one a seed."""

    keys: Sequence[str]
    cells: dict[Labels, list[RunRecord]]

    @property
    def results(self) -> list[RunRecord]:
        return [result for results in self.cells.values() for result in results]

    @property
    def titles(self) -> list[str]:
        """The keys as a figure in a paper would name them: "drop probability" for faults.0.probability."""
        titles = []
        for key in self.keys:
            table, _, last = key.rpartition(".")
            kinds = {run.context.settings.get(f"{table}.type") for run in self.results if run.context}
            kind = kinds.pop() if len(kinds) == 1 and table.startswith("faults.") else None
            titles.append("method" if key == "algorithm.name" else f"{kind} {last}" if kind else key)
        return titles

    @cached_property
    def has_floor(self) -> bool:
        """Whether a fault that changes the numbers to the end, as noise does, kept some run from converging."""
        short = (result for result in self.results if result.status != "converged" and words.began(result))
        return any(each.distorts and each.end == math.inf for run in short for each in incidents_of(run))

    @property
    def axis(self) -> int:
        """The key against which the ends of the runs are plotted."""
        return max(range(len(self.keys)), key=lambda index: _suitability(self.values(index)), default=0)

    def values(self, axis: int) -> list[str]:
        return list(dict.fromkeys(labels[axis] for labels in self.cells))


def sweep_page(name: str, grid: SweepGrid, planned: int) -> Page:
    results = grid.results
    statuses, remarks = [result.status for result in results], list(caveats(results))
    verdict = f"Of {words.counted(len(results), 'run')}, {ends(statuses) or 'none has ended'}"
    seeds = max(map(len, grid.cells.values()), default=1)
    if not remarks and (winner := _winners(grid)):
        verdict += winner + (" in the median" if seeds > 1 else "")
    if len(results) < planned:
        remarks.append(f"{planned - len(results):,} more are still to run: give the same command again.")
    page = Page(name, overall_tone(statuses), f"{verdict}.", remarks)
    if results:
        bands = f"A line is the median of {seeds} seeds, and its band spans them all." if seeds > 1 else ""
        trends = sorted(_trends(grid, seeds), key=lambda plot: not plot.name.endswith("floor"))
        if len(trends) == 1:
            trends[0].size = drawing.WIDE[0], trends[0].size[1]
        page.sections += [*trends, _summary(grid, seeds), *_curves(grid, bands), *_troubles(grid)]
        page.sections += settings_tables(_shared_settings(results), "Shared settings")
    return page


def _winners(grid: SweepGrid) -> str:
    """A number that is swept is mostly a hardship, and the question is who does best under each amount of it."""
    axis = grid.axis
    if len(grid.keys) < 2 or not _suitability(grid.values(axis))[0] or len(grid.cells) == len(grid.values(axis)):
        return best({_describe(grid.keys, labels): runs for labels, runs in grid.cells.items()})
    others, amounts = (
        [key for index, key in enumerate(grid.keys) if index != axis],
        sorted(grid.values(axis), key=float),
    )
    rivals: dict[str, dict[str, list[RunRecord]]] = {amount: {} for amount in amounts}
    for labels, runs in grid.cells.items():
        rivals[labels[axis]][_describe(others, labels[:axis] + labels[axis + 1 :])] = runs
    ends = (f"; at {grid.titles[axis]} {amounts[0]}", amounts[0]), (f"; at {amounts[-1]}", amounts[-1])
    found = [(start, best(rivals[amount])) for start, amount in ends]
    if not any(winner for _, winner in found):
        return ""
    return "".join(f"{start},{winner[1:] or ' none converged'}" for start, winner in found)


def _describe(keys: Sequence[str], labels: Labels) -> str:
    return ", ".join(
        label if key == "algorithm.name" else f"{key.rpartition('.')[2]} = {label}"
        for key, label in zip(keys, labels, strict=True)
    )


def _summary(grid: SweepGrid, seeds: int) -> Table:
    columns: dict[str, tuple[Figure, Callable[[float], str]]] = {
        "Messages": (lambda run: run.messages["sent"], "{:,.0f}".format),
        **{clock: (partial(_time, clock), words.duration) for clock in clocks_of(grid.results)},
        "Cost error": (words.true_error, words.small),
        "Violation": (lambda run: run.violation, words.small),
        "Disagreement": (lambda run: run.disagreement, words.small),
    }
    if grid.has_floor:
        measures = common_measures(grid.results)
        columns[f"{measure_name(measures).capitalize()} floor"] = partial(floor, measures=measures), words.small
    rows = []
    for labels, runs in grid.cells.items():
        low, median, high = _quantiles(runs, lambda run: run.rounds)
        rounds = "–" if math.isnan(median) else f"{median:,.0f}" + (f" ({low:,.0f}–{high:,.0f})" if low < high else "")
        medians = (_quantiles(runs, figure)[1] for figure, _ in columns.values())
        cells = ("–" if math.isnan(m) else show(m) for m, (_, show) in zip(medians, columns.values(), strict=True))
        status = Status(ends(run.status for run in runs) if seeds > 1 else runs[0].status)
        rows.append((*(f"{label} " for label in labels), status, rounds, *cells))
    caption = "Medians over the seeds, with the range of the rounds. " if seeds > 1 else ""
    return Table("Results", (*grid.keys, "End", "Rounds", *columns), rows, f"{caption}results.csv has every run.")


def _time(clock: str, result: RunRecord) -> float:
    return words.times(result).get(clock, math.nan)


def _quantiles(runs: Sequence[RunRecord], figure: Figure) -> tuple[float, float, float]:
    """The least, the median and the greatest. What is not a number sorts as the greatest."""
    values = np.sort([figure(run) for run in runs if words.began(run)] or [math.nan]).tolist()
    return values[0], (values[(len(values) - 1) // 2] + values[len(values) // 2]) / 2, values[-1]


def _curves(grid: SweepGrid, bands: str) -> Iterator[Plot]:
    if len(grid.cells) <= MOST_CURVES:
        yield from curves.overlays(_styled_curves(grid), ", ".join(grid.titles), bands)
        return
    # Too many for one plot: the first key's values share a plot, and each combination of the others has its own.
    measures, firsts = common_measures(grid.results), grid.values(0)
    panels: dict[tuple[Labels, int], list[Curve]] = {}
    for labels, runs in grid.cells.items():
        part, index = divmod(firsts.index(labels[0]), len(COLOURS))
        panels.setdefault((labels[1:], part), []).append(Curve(labels[0], runs, COLOURS[index]))
    cut = f" Only {_MOST_PANELS} of {len(panels):,} such plots are shown." if len(panels) > _MOST_PANELS else ""
    for number, ((rest, _), lines) in enumerate(list(panels.items())[:_MOST_PANELS], 1):
        title = _describe(grid.keys[1:], rest) or f"{lines[0].label} to {lines[-1].label}"
        caption = f"{explain(measures)} {bands}{cut}" if number == 1 else ""
        draw = partial(curves.overlay, lines, measures, "rounds", grid.titles[0])
        yield Plot(f"by-rounds-{number}", f"By rounds: {title}", caption, draw, curves.plot_size(lines, grid.keys[0]))


def _styled_curves(grid: SweepGrid) -> list[Curve]:
    """Where that fits, the first key picks the colour and the others pick the dashes."""
    firsts, rests = (list(dict.fromkeys(labels[part] for labels in grid.cells)) for part in (slice(1), slice(1, None)))
    paired = 1 < len(firsts) <= len(COLOURS) and len(rests) <= len(DASHES)
    return [
        Curve(
            ", ".join(labels) or runs[0].algorithm,
            runs,
            COLOURS[firsts.index(labels[:1])],
            DASHES[rests.index(labels[1:])],
        )
        if paired
        else Curve(", ".join(labels) or runs[0].algorithm, runs, *curves.style_of(index))
        for index, (labels, runs) in enumerate(grid.cells.items())
    ]


def _trends(grid: SweepGrid, seeds: int) -> Iterator[Plot]:
    """How the end of a run depends on one key."""
    results = [result for result in grid.results if words.began(result)]
    if len(grid.cells) < 2 or not results:
        return
    axis = grid.axis
    key, measures = grid.titles[axis], common_measures(results)
    lines = len(grid.cells) / len(grid.values(axis))
    bars = "A point is the median, and its bar spans the seeds. " if seeds > 1 else ""
    bars += f"Only the first {MOST_CURVES} lines are shown. " if lines > MOST_CURVES else ""
    size = (drawing.SIZE[0], 3.8 + 0.12 * min(lines, MOST_CURVES))
    if any(result.status == "converged" for result in results):
        draw = partial(_trend, grid, axis, "rounds to converge", _rounds_to_converge)
        caption = f"{bars}A point is missing where half of the runs or more did not converge."
        yield Plot("rounds-to-converge", f"Rounds to converge, by {key}", caption, draw, size)
    if grid.has_floor:
        label = f"{measure_name(measures)} floor"
        draw = partial(_trend, grid, axis, label, partial(floor, measures=measures))
        caption = f"{_FLOOR} {explain(measures)} {bars}"
        yield Plot(label.replace(" ", "-"), f"{label.capitalize()}, by {key}", caption, draw, size)
    elif any(result.status != "converged" for result in results):
        label = f"last {measure_name(measures)}"
        draw = partial(_trend, grid, axis, label, lambda run: float(worst(run, measures)[-1]))
        yield Plot(label.replace(" ", "-"), f"{label.capitalize()}, by {key}", bars, draw, size)


def _suitability(values: Sequence[str]) -> tuple[bool, int]:
    """For the x axis: numbers first, and then the key with the most values."""
    return len(values) > 1 and _numbers(values) is not None, len(values)


def _numbers(values: Sequence[str]) -> Array | None:
    try:
        numbers = drawing.drawable(np.array(values, dtype=float))
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _rounds_to_converge(result: RunRecord) -> float:
    return result.rounds if result.status == "converged" else math.nan


def _trend(grid: SweepGrid, axis: int, label: str, figure: Figure, ax: Axes) -> None:
    values = grid.values(axis)
    lines: dict[Labels, Array] = {}
    for labels, runs in grid.cells.items():
        table = lines.setdefault(labels[:axis] + labels[axis + 1 :], np.full((len(values), 3), np.nan))
        table[values.index(labels[axis])] = np.minimum(_quantiles(runs, figure), drawing.HUGE)
    shown, entries = list(lines.items())[:MOST_CURVES], []
    everything = np.concatenate([table.ravel() for _, table in shown])
    if figure is not _rounds_to_converge:
        drawing.log_y(ax, [everything], 1e3)
    elif np.nanmax(everything, initial=0) > 30 * np.nanmin(everything, initial=np.inf) > 0:
        drawing.log_y(ax, [everything])
    else:
        ax.set_ylim(0, 1.08 * np.nanmax(everything, initial=1))
    if figure is _rounds_to_converge:
        ax.yaxis.set_major_formatter(FuncFormatter(drawing.tick))
    x, numeric = _place(values, ax)
    order, (foot, top) = np.argsort(x), ax.get_ylim()
    for index, (rest, table) in enumerate(shown):
        (low, median, high), (colour, dash) = np.clip(table[order], foot, top).T, curves.style_of(index)
        places = x[order] if numeric else x + 0.4 * ((index + 0.5) / len(shown) - 0.5)
        ax.vlines(places, low, np.where(np.isnan(high) & ~np.isnan(median), top, high), color=colour, linewidth=1)
        line = ax.plot(places, median, marker="o", color=colour, linestyle=dash if numeric else "", clip_on=False)[0]
        entries += [(line, ", ".join(rest))] if rest else []
    ax.set(xlabel=drawing.literal(grid.titles[axis]), ylabel=label)
    drawing.legend(ax, entries, ", ".join(key for index, key in enumerate(grid.titles) if index != axis))


def _place(values: Sequence[str], ax: Axes) -> tuple[Array, bool]:
    """Where each value goes on the x axis, and whether they are numbers."""
    if (x := _numbers(values)) is not None:
        if x.min() > 0 and x.max() >= 20 * x.min():
            ax.set_xscale("log")
            ax.xaxis.set_minor_formatter(NullFormatter())
        elif x.min() == 0 < x.max() and x.max() >= 20 * x[x > 0].min():
            # The run without the fault goes a step to the left of the smallest.
            ax.set_xscale("symlog", linthresh=x[x > 0].min())
        places = np.sort(ax.xaxis.get_transform().transform(x))
        if np.diff(places).min(initial=np.inf) >= np.ptp(places) / 12:
            ax.set_xticks(x, [drawing.tick(value) for value in x])
        ax.update_datalim([(x.min(), 1), (x.max(), 1)], updatey=False)
        return x, True
    every = math.ceil(len(values) / _MOST_TICKS)
    turned = len(values) * min(max(map(len, values)), 20) > 60
    labels = [drawing.literal(value, 20) for value in values[::every]]
    ax.set_xticks(range(0, len(values), every), labels, rotation=30 * turned, ha="right" if turned else "center")
    ax.set_xlim(-0.5, len(values) - 0.5)
    return np.arange(len(values), dtype=float), False


def _troubles(grid: SweepGrid) -> Iterator[Table]:
    rows = []
    for labels, runs in grid.cells.items():
        for status, count in Counter(run.status for run in runs if words.tone(run.status) != "good").items():
            message = next(run.message for run in runs if run.status == status)
            rows.append((_describe(grid.keys, labels), Status(f"{count:,} {status}"), message))
    if rows:
        yield Table("Runs that ended badly", ("Combination", "End", "Why, for the first of them"), rows)


def _shared_settings(results: Sequence[RunRecord]) -> dict[str, str]:
    known = [{"runtime": run.context.runtime} | run.context.settings for run in results if run.context]
    first = known[0] if known else {}
    return {key: value for key, value in first.items() if all(each.get(key) == value for each in known)}
