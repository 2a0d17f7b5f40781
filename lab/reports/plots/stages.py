"""A run with stages: the answer and the price of each stage, and the marks of the changes."""

from itertools import cycle
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ....base.arrays import Array
from ....experiments.results.record import GOOD_ENDS, RunRecord
from .. import words
from ..stage_table import causes, moves_in_words
from . import drawing
from .drawing import AMBER, BLUE, COLOURS, GREEN, GREY, INK, PINK, RED
from .marks import Entries

MOST_LINES = 200
# Colours that stand out from the blues and greens of the unnamed agents.
_STANDING_OUT = (INK, RED, PINK, AMBER, *COLOURS[7:], BLUE)
_OF_CHANGES = (GREY, *COLOURS[7:9], INK)
_MOST_NAMED, _MOST_LABELLED_MOVES, _MOST_MARKS = 8, 8, 200


def by_stage(result: RunRecord) -> dict[str, Array]:
    """Each agent's x, or the mean of its coordinates; NaN where it took no part. Of very many, an even sample."""
    stages = result.stages or []
    names = list(dict.fromkeys(name for stage in stages for name in stage["x"]))
    shown = {*names[:: -(-len(names) // MOST_LINES) or 1], *movers(result)[:_MOST_NAMED]}
    return {
        name: np.array([stage["x"][name].mean() if name in stage["x"] else np.nan for stage in stages])
        for name in names
        if name in shown
    }


def answers(result: RunRecord, ax: Axes) -> None:
    edges, marks = stage_axis(result, ax)
    unit, scalar = result.context.unit if result.context else "", all(len(x) == 1 for x in result.x.values())
    series = {name: _where_solved(result, values) for name, values in by_stage(result).items()}
    entries = agent_lines(series, movers(result), lambda values, name, **style: steps(ax, edges, values, **style))
    ax.set_ylabel(drawing.literal(("x" if scalar else "mean coordinate of x") + (f" ({unit})" if unit else "")))
    drawing.legend(ax, entries + marks)


def prices(result: RunRecord, ax: Axes) -> None:
    (edges, marks), stages, unit = stage_axis(result, ax), result.stages or [], words.price_unit(result)
    mean = np.array([np.nan if stage["price"] is None else stage["price"].mean() for stage in stages])
    label = f"price of one more {unit}" if unit else "mean price of the rows"
    entries = [(steps(ax, edges, _where_solved(result, -mean if unit else mean), color=BLUE), "price")]
    ax.set_ylabel(drawing.literal(label))
    if unit:
        demand = ax.twinx()
        assert isinstance(demand, Axes)
        totals = np.array([np.nan if stage["total"] is None else stage["total"][0] for stage in stages])
        entries.append((steps(demand, edges, totals, color=GREY, linestyle="--", linewidth=1), "demand (right)"))
        demand.set_ylabel(drawing.literal(f"demand ({unit})"))
        demand.grid(visible=False)
        demand.spines["right"].set_visible(True)
    drawing.legend(ax, entries + marks)


def agent_lines(series: dict[str, Array], notable: list[str], draw: Any) -> Entries:
    """A few agents are all named. Of many, the `notable` ones are, and the others are pale."""
    named = list(series) if len(series) <= _MOST_NAMED else [name for name in notable if name in series]
    colours = dict(zip(named[:_MOST_NAMED], COLOURS if len(named) == len(series) else _STANDING_OUT, strict=False))
    others = [name for name in series if name not in colours]
    for name, colour in zip(others, colormaps["viridis"](np.linspace(0.2, 0.8, len(others))), strict=True):
        draw(drawing.drawable(series[name]), name, color=colour, linewidth=0.8, alpha=0.55 if colours else 0.8)
    return [
        (draw(drawing.drawable(series[name]), name, color=colour, linewidth=1.6), words.short(name, 28))
        for name, colour in colours.items()
    ]


def mark_changes(result: RunRecord, ax: Axes, key: Literal["stage", "first_round"]) -> Entries:
    """A line where each stage begins, by its `key`: "stage" or "first_round"."""
    later, marks = (result.stages or [])[1:], dict[str, Any]()
    moves = [stage for stage in later if stage["left"] or stage["joined"]]
    is_few = len(later) <= _MOST_LABELLED_MOVES
    for stage, cause, colour in zip(later, causes(result, 2)[1:], cycle(_OF_CHANGES), strict=False):
        if is_few and not (stage["left"] or stage["joined"]):
            label = f"stage {stage['stage']}: {cause}" if cause else "change"
            marks[label] = ax.axvline(stage[key], color=colour, linewidth=1, linestyle="-.")
        elif key == "first_round" and not is_few and len(later) <= _MOST_MARKS:
            marks["change"] = ax.axvline(stage[key], color=GREY, linewidth=0.7, alpha=0.9 if len(later) < 20 else 0.25)
    for stage in moves[:_MOST_MARKS]:
        kind, colour = ("an agent goes", RED) if stage["left"] else ("an agent joins", GREEN)
        label = moves_in_words(stage, 2) if len(moves) <= _MOST_LABELLED_MOVES else kind
        marks[label] = ax.axvline(stage[key], color=colour, linewidth=1.4, linestyle=":")
    return [(mark, label) for label, mark in marks.items()]


def movers(result: RunRecord) -> list[str]:
    return list(dict.fromkeys(name for stage in result.stages or () for name in (*stage["left"], *stage["joined"])))


def _where_solved(result: RunRecord, values: Array) -> Array:
    """The last iterate of a stage with no answer would pass for one, and can be of any size."""
    solved = [stage["status"] in GOOD_ENDS for stage in result.stages or ()]
    return np.where(solved, values, np.nan)


def stage_axis(result: RunRecord, ax: Axes) -> tuple[Array, Entries]:
    stages = result.stages or []
    edges = np.array([*(stage["stage"] for stage in stages), stages[-1]["stage"] + 1])
    ax.set(xlabel="stage", xlim=(edges[0], edges[-1]))
    ax.xaxis.set_major_locator(
        MaxNLocator(12 if drawing.letters_across(ax) > 100 else 6, steps=[1, 2, 5, 10], integer=True)
    )
    unsolved = [stage["stage"] for stage in stages if stage["status"] not in GOOD_ENDS][:_MOST_MARKS]
    bands = [ax.axvspan(number, number + 1, color=AMBER, alpha=0.2, linewidth=0) for number in unsolved]
    return edges, mark_changes(result, ax, "stage") + [(band, "no answer") for band in bands[:1]]


def steps(ax: Axes, edges: Array, values: Array, **style: Any) -> Any:
    return ax.plot(np.repeat(edges, 2)[1:-1], np.repeat(values, 2), **style)[0]
