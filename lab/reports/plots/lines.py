"""A column of a run's history as a line, by round or by time, with a gap wherever the record has one."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ....base.arrays import Array
from ....experiments.results.context import thinned
from ....experiments.results.record import RunRecord
from ..clock import RowClock, Steps, is_timed, links_of
from ..incidents import Incident, incidents_of, outages

_MOST_POINTS = 3000


class Lines:
    def __init__(self, result: RunRecord) -> None:
        self.result, self.clock = result, RowClock(result)

    @cached_property
    def incidents(self) -> list[Incident]:
        return incidents_of(self.result)

    @cached_property
    def gaps_in_time(self) -> Steps:
        """Of the steps from a row to the next, those where rows are missing or the rounds stood still."""
        known = outages(self.incidents) if is_timed(self.result) else []
        return np.asarray(self.clock.skipped | self.clock.standstills(known))

    def by_round(self, values: Array, agent: str | None = None) -> tuple[Array, Array]:
        """On lossy links the rounds go on while an `agent` is down, and its last state would pass for its present."""
        gaps, times = self.clock.skipped, self.clock.times
        for since, until in self.downtimes(agent) if agent is not None else ():
            values = np.where((since < times) & (times < until), np.nan, values)
            gaps = gaps | self.clock.over(since, until)
        return broken(self.clock.rounds, values, gaps)

    def by_time(self, values: Array) -> tuple[Array, Array]:
        return broken(self.clock.times, values, self.gaps_in_time)

    def downtimes(self, agent: str) -> list[tuple[float, float]]:
        """Those through which the rounds went on."""
        if not (links_of(self.result).lossy and is_timed(self.result)):
            return []
        absences = (each for incident in self.incidents for each in incident.absences)
        return [(each.since, each.until) for each in absences if (each.name, each.state) == (agent, "down")]


def broken(x: Array, y: Array, gaps: Steps) -> tuple[Array, Array]:
    """With a NaN in the middle of each of these steps, which a line does not cross."""
    after = np.flatnonzero(gaps) + 1
    return np.insert(x, after, (x[after - 1] + x[after]) / 2), np.insert(y.astype(float), after, np.nan)


def plot(ax: Axes, x: Array, y: Array, **style: Any) -> Line2D:
    """A point that stands alone between gaps gets a dot, since it would not show as a line."""
    shown = np.flatnonzero(x > 0) if ax.get_xscale() == "log" else np.arange(len(x))
    shown = shown[_outline(y[shown])]
    x, y = x[shown], y[shown]
    there = np.concatenate([[False], np.isfinite(y), [False]])
    if (alone := there[1:-1] & ~there[:-2] & ~there[2:]).any():
        style |= {"marker": "o", "markevery": alone.tolist(), "markersize": 2 + style.get("linewidth", 1.6)}
    return ax.plot(x, y, **style)[0]


def _outline(values: Array) -> Any:
    """Of very many points, the highest and the lowest of each stretch, and the edges of the gaps."""
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values))
    known, edges = np.isfinite(values), thinned(len(values), _MOST_POINTS // 3)
    high, low = np.where(known, values, -np.inf), np.where(known, values, np.inf)
    extremes = [(a + high[a:b].argmax(), a + low[a:b].argmin()) for a, b in pairwise(edges)]
    turns = np.flatnonzero(np.diff(known))[:_MOST_POINTS]
    return np.unique(np.concatenate([edges, np.ravel(extremes), turns, turns + 1]))
