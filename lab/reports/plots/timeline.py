"""Who was running, waiting, paused or down, and when."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ....transport.messages import COORDINATOR
from ..clock import links_of
from . import drawing, marks
from .lines import Lines
from .run import time_axis

# From light to dark, so that they also differ in grey. A later one is drawn over an earlier one.
STATES = {
    "running": "#bfe3d3",
    "running or waiting": "#dde3ea",
    "waiting": "#f2c14e",
    "taking no part": "#ffffff",
    "paused": "#7b52ab",
    "down": "#a4161a",
}
_MOST_LANES, _MOST_STRUCK = 32, 20
_LANE_INCHES, _LEAST_WAIT = 0.15, 0.1


class Spell(NamedTuple):
    state: str
    since: float
    until: float


def lanes(lines: Lines) -> dict[str, list[Spell]]:
    """The coordinator's spells and each shown agent's. Where they overlap, the later one holds."""
    first, last = lines.clock.span
    return {
        name: [
            Spell(state, max(since, first), min(until, last))
            for state, since, until in _spells(lines, name)
            if since < last and until > first
        ]
        for name in (COORDINATOR, *_shown(lines))
    }


def _shown(lines: Lines) -> list[str]:
    result = lines.result
    away = {each.name for incident in lines.incidents for each in incident.absences}
    # The few that one fault names come before the many that a partition cuts off.
    by_size = sorted(lines.incidents, key=lambda each: len(each.agents))
    named = dict.fromkeys(name for each in by_size for name in each.agents if name != COORDINATOR)
    struck = [name for name in named if name in away or name in result.traces][:_MOST_STRUCK]
    others = [name for name in result.traces if name not in struck]
    spread = np.linspace(0, len(others) - 1, min(len(others), _MOST_LANES - len(struck))).round().astype(int)
    chosen = {*struck, *(others[index] for index in spread)}
    order = result.traces if chosen.issubset(result.traces) else dict.fromkeys((*result.x, *result.traces, *struck))
    return [name for name in order if name in chosen]


def _spells(lines: Lines, name: str) -> Iterator[Spell]:
    result, absences = lines.result, [each for incident in lines.incidents for each in incident.absences]
    measured = name == COORDINATOR or name in result.traces
    yield Spell("running" if measured else "running or waiting", *lines.clock.span)
    yield from _between_stages(lines)
    if name == COORDINATOR:
        losses = [event for event in result.events if event["event"] == "lost"]
        for each in (each for each in absences if each.name != COORDINATOR):
            lost = (event["time"] for event in losses if each.name in event["agents"] and event["time"] > each.since)
            yield Spell("waiting", each.since, min(each.until, next(lost, np.inf)))
    else:
        yield from _waits(lines, name)
        yield from _left_out(lines, name)
    yield from (Spell(each.state, each.since, each.until) for each in absences if each.name == name)


def _waits(lines: Lines, name: str) -> Iterator[Spell]:
    """A wait is told at each beat. Of one that a loss or a failure cut short, the last beat is missing."""
    result, beat = lines.result, links_of(lines.result).beat_seconds
    cuts = [event["time"] for event in result.events if event["event"] == "lost"]
    cuts += [lines.clock.span[1]] if result.status == "failed" else []
    for since, until in result.waits.get(name, ()):
        yield Spell("waiting", since, next((cut for cut in cuts if until <= cut <= until + 1.1 * beat), until))


def _between_stages(lines: Lines) -> Iterator[Spell]:
    """A run that stays up waits for news."""
    times, new = lines.clock.times, np.flatnonzero(np.diff(lines.result.history.get("stage", ())))
    yield from (
        Spell("waiting", times[row], times[row + 1]) for row in new if times[row + 1] - times[row] > _LEAST_WAIT
    )


def _left_out(lines: Lines, name: str) -> Iterator[Spell]:
    stages, times = lines.result.history.get("stage", np.zeros(0)), lines.clock.times
    edges = np.append(times, np.inf)
    for stage in lines.result.stages or ():
        if stage["x"] and name not in stage["x"]:
            since, until = edges[np.searchsorted(stages, [stage["stage"], stage["stage"] + 1])]
            yield Spell("taking no part", since, until)


def size(lines: Lines) -> tuple[float, float]:
    bars = min(len({each.label for each in lines.incidents}), 8)
    return drawing.WIDE[0], 1.25 + _LANE_INCHES * (len(_shown(lines)) + 1 + bars)


def caption(lines: Lines) -> str:
    count, shown = lines.result.context.agents if lines.result.context else len(lines.result.x), len(_shown(lines))
    some = f" {shown} of the {count:,} agents are shown: some that were struck, and an even spread." * (shown < count)
    return (
        "An agent counts as waiting when it stands still for more than 0.1 s, and the coordinator while an agent is "
        f"down or paused. Names in bold were struck by a fault.{some}"
    )


def draw(lines: Lines, ax: Axes) -> None:
    found, struck = lanes(lines), {name for each in lines.incidents for name in each.agents}
    time_axis(lines, ax)
    # A spell that is too short to see is drawn a hair wide.
    least = np.ptp(ax.get_xlim()) / 800
    for place, spells in enumerate(found.values()):
        bars = [(each.since, max(each.until - each.since, least)) for each in spells]
        ax.broken_barh(bars, (place - 0.4, 0.8), facecolors=[STATES[each.state] for each in spells], linewidth=0)
    ax.set_yticks(range(len(found)), [drawing.literal(name, 16) for name in found], fontsize=8)
    for label, name in zip(ax.get_yticklabels(), found, strict=True):
        label.set_fontweight("bold" if name in struck else "normal")
    ax.set_ylim(len(found) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(visible=False)
    ax.spines["left"].set_visible(False)
    seen = {each.state for spells in found.values() for each in spells}
    entries: marks.Entries = [
        (Patch(facecolor=colour, edgecolor=drawing.GREY, linewidth=0.4), state)
        for state, colour in STATES.items()
        if state in seen
    ]
    # The lanes themselves show the faults of processes.
    on_links = [each for each in lines.incidents if not each.absences]
    own = [mark._replace(shaded=False) for mark in marks.marks_of(on_links, by_time=True)]
    drawing.legend(ax, entries + marks.draw(ax, own, 1 / (len(found) + len(own))))
