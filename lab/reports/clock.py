"""When the rows of a run came about, on the clock of its events, and where the record has gaps."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Array
from ...experiments.results.record import RunRecord
from ...transport.settings import LinkSettings

Steps = NDArray[np.bool_]
"""A yes or no for each step from a row to the next."""
# A step that is so many times slower than the median is a wait.
_WAIT = 10
_MOST_JUMPS = 0.2
_DEFAULTS = LinkSettings()


def is_simulated(result: RunRecord) -> bool:
    return result.context.runtime == "sim" if result.context else "simulated_seconds" in result.history


def is_timed(result: RunRecord) -> bool:
    """Whether events, rows and waits share one clock. In a folder of an early release they do not."""
    early = result.context is not None and result.context.stages is None
    return not early and all("checkpoint" in event for event in result.events if event["event"] == "restored")


def setting(result: RunRecord, key: str) -> str:
    return result.context.settings.get(key, "") if result.context else ""


def links_of(result: RunRecord) -> LinkSettings:
    def number(key: str) -> float:
        try:
            return float(setting(result, f"links.{key}"))
        except ValueError:
            return float(getattr(_DEFAULTS, key))

    return LinkSettings(
        mode="lossy" if setting(result, "links.mode") == "lossy" else "reliable",
        round_timeout_ms=number("round_timeout_ms"),
        patience_seconds=number("patience_seconds"),
    )


@dataclass
class RowClock:
    """Times are in seconds since the launch."""

    result: RunRecord

    @cached_property
    def rounds(self) -> Array:
        return np.asarray(self.result.history.get("round", ()), dtype=float)

    @cached_property
    def times(self) -> Array:
        """Of each row; NaN where it is not known."""
        history = self.result.history
        real = self.result.seconds.get("startup", 0.0) + np.asarray(history.get("seconds", ()), dtype=float)
        times = history.get("simulated_seconds", real)
        return np.where(np.abs(times) < 1e15, times, np.nan)

    @property
    def name(self) -> str:
        return "simulated time" if "simulated_seconds" in self.result.history else "real time"

    @cached_property
    def span(self) -> tuple[float, float]:
        """From round 0 to the last that is known of the run."""
        rows = self.times[np.isfinite(self.times)].tolist()
        waits = [until for spans in self.result.waits.values() for _, until in spans[-1:]]
        events = [event["time"] for event in self.result.events] if is_timed(self.result) else []
        return min(rows, default=0.0), max([*rows[-1:], *waits, *events], default=0.0)

    def row_at(self, time: float) -> int:
        """The last row up to this time, or −1."""
        rows = np.flatnonzero(self.times <= time)
        return int(rows[-1]) if len(rows) else -1

    def time_after(self, round: float) -> float:
        """Of the first row beyond this round; infinite if there is none."""
        return float(np.fmin.reduce(self.times[self.rounds > round], initial=np.inf))

    def time_through(self, round: float) -> float:
        """Of the last row up to this round; 0 if there is none."""
        return float(np.fmax.reduce(self.times[self.rounds <= round], initial=0.0))

    def round_at(self, time: float) -> int:
        known = np.isfinite(self.times)
        return int(np.interp(time, self.times[known], self.rounds[known])) if known.any() else 0

    @cached_property
    def _paces(self) -> Array:
        """Seconds a round, from each row to the next."""
        return np.diff(self.times) / np.maximum(np.diff(self.rounds), 1)

    @cached_property
    def pace(self) -> float:
        """The seconds that a round usually takes."""
        return self.pace_in(np.isfinite(self._paces))

    def pace_in(self, steps: Steps) -> float:
        """The mean of these steps, but for any wait among them."""
        ticks = np.cumsum(~self.jumps)[steps]
        counts, seconds = (np.bincount(ticks, np.diff(each)[steps]) for each in (self.rounds, self.times))
        counts, seconds = counts[counts > 0], seconds[counts > 0]
        if not len(counts):
            return math.nan
        paces = seconds / counts
        usual = paces <= _WAIT * np.sort(paces)[(len(paces) - 1) // 2]
        return float(seconds[usual].sum() / counts[usual].sum())

    @cached_property
    def jumps(self) -> Steps:
        """Which steps took no real time. On lossy links, agents that have fallen behind jump to the present round."""
        return np.asarray((np.diff(self.times) == 0) & (np.diff(self.rounds) > 0) & (not is_simulated(self.result)))

    @cached_property
    def is_overloaded(self) -> bool:
        """Whether the machine could not keep up with the deadlines of lossy links."""
        return links_of(self.result).lossy and bool(self.jumps.sum() > _MOST_JUMPS * len(self.jumps))

    def over(self, since: float, until: float) -> Steps:
        """Which steps overlap this time. A jump goes with the step before it."""
        overlaps, firsts = (self.times[1:] > since) & (self.times[:-1] < until), np.arange(len(self.jumps))
        return np.asarray(overlaps[np.maximum.accumulate(np.where(self.jumps, 0, firsts))])

    @cached_property
    def skipped(self) -> Steps:
        """Which steps pass over rows that are missing."""
        history = self.result.history
        if "skipped" in history:
            return np.asarray(history["skipped"][1:] > 0)
        skipped = np.zeros(max(len(self.rounds) - 1, 0), dtype=bool)
        if not is_timed(self.result) and links_of(self.result).lossy:
            # Early releases kept no row while an agent was away, and did not mark the place.
            steps = np.diff(self.rounds)
            for event in self.result.events:
                if event.get("type") in ("crash", "pause") or event["event"] == "left":
                    there = (self.rounds[1:-1] <= event["round"]) & (event["round"] < self.rounds[2:])
                    skipped[1:] |= there & (steps[1:] >= 2 * steps[:-1])
        return skipped

    def standstills(self, outages: list[tuple[float, float]]) -> Steps:
        """Which steps are a wait, and no slow progress. Outside `outages` it must be plain."""
        links, paces, seconds = links_of(self.result), self._paces, np.diff(self.times)
        # On lossy links a round that runs to its deadline is still a round.
        deadline = links.round_timeout_ms / 1e3 if links.lossy else 0.0
        padded = np.concatenate([[self.pace], paces, [self.pace]])
        found = (seconds > 1) & (paces > 20 * np.fmax(np.fmax(padded[:-2], padded[2:]), deadline))
        long = (seconds > 0.05) & (paces > 3 * max(self.pace, deadline))
        for outage in outages:
            found |= long & self.over(*outage)
        return np.asarray(found)
