"""How far a snapshot seems from the answer. These figures are cheap, and only say when to examine it.

Each agent has proved that its x is optimal for its own problem at its `dual`, up to its `slack`. What remains of the
objective's error is then the duals' mismatch times the distance still to go. That distance is unknown, so it is
estimated generously from the sizes of the iterates and of the boxes.
"""

import math
from dataclasses import dataclass

import msgspec
import numpy as np

from ...base.arrays import RESOLUTION, Array
from .snapshot import Snapshot

_TINY = 1e-300


class Peaks(msgspec.Struct):
    """The largest sizes seen so far. They give a relative error a meaning when the answer itself is 0."""

    objective: float = 0.0
    consensus: float = 0.0
    columns: list[float] = []


@dataclass(frozen=True)
class Residuals:
    """All but `objective` are relative. `gap` is NaN where some agent gave no proof."""

    objective: float
    violation: float
    disagreement: float
    gap: float

    @property
    def worst(self) -> float:
        """The largest of them; infinite if one is unknown."""
        each = self.violation, self.disagreement, self.gap
        return math.inf if any(map(math.isnan, each)) else float(max(each))

    @property
    def shown_gap(self) -> float:
        """NaN while the costs are still 0 or mere rounding, so that there is nothing for a gap to be relative to."""
        return self.gap if self.gap < 1 / RESOLUTION else np.nan

    def infeasibility(self, coupled: bool) -> float:
        return self.violation if coupled else max(self.violation, self.disagreement)


def objective_floor(peaks: Peaks) -> float:
    """Errors of an objective smaller than this are taken relative to this."""
    return min(1.0, max(1e-6 * peaks.objective, _TINY))


def _floor(peak: Array | float) -> Array:
    floor: Array = np.minimum(np.maximum(1e-3 * peak, _TINY), 1.0)
    return floor


def cost_size(snapshot: Snapshot) -> float:
    return float(snapshot.totals.costs + snapshot.totals.forces)


def measure(snapshot: Snapshot, peaks: Peaks) -> Residuals:
    """The residuals of a snapshot. Also raises the peaks."""
    totals, size = snapshot.totals, cost_size(snapshot)
    objective = float(totals.objective)
    if math.isfinite(size):
        peaks.objective = max(peaks.objective, size)
    centre, spread = float(np.abs(snapshot.centre).max()), _spread(snapshot)
    peaks.consensus = max(peaks.consensus, centre + float(spread.max()))
    cost_scale = max(abs(objective), objective_floor(peaks))
    consensus_scale = max(centre, float(_floor(peaks.consensus)))
    scales: Array | float = consensus_scale
    if snapshot.coupled:
        # Prices too small to matter to the cost are noise, and need not agree.
        scales = np.fmax(consensus_scale, 1e-6 * totals.costs / (_row_sizes(snapshot) + _TINY))
        violation, gap = _coupled(snapshot, peaks, cost_scale)
    else:
        violation, gap = 0.0, _consensus(snapshot, peaks, cost_scale, consensus_scale)
    return Residuals(
        objective=objective,
        violation=float(np.maximum(totals.violation, violation)),
        disagreement=float((spread / scales).max()),
        gap=gap + float(totals.slack) / cost_scale if math.isfinite(objective) else np.nan,
    )


def _spread(snapshot: Snapshot) -> Array:
    """How far from the mean the furthest agent is to be expected, given the standard deviation."""
    return np.asarray(snapshot.deviation * np.sqrt(np.minimum(2 * np.log(snapshot.voices), snapshot.voices - 1)))


def _raise_columns(peaks: Peaks, sizes: Array) -> Array:
    raised: Array = np.fmax(sizes, peaks.columns or 0.0)
    peaks.columns = raised.tolist()
    return raised


def _row_sizes(snapshot: Snapshot) -> Array:
    """The size of each coupling row: its total demand, or what passes between its agents if that is more."""
    return np.maximum(np.abs(snapshot.totals.demand), snapshot.totals.weight / 2)


def discrepancy(snapshot: Snapshot) -> Array:
    """Of each row or coordinate, in the user's units. What a `<=` row leaves unused does not count."""
    return np.abs(snapshot.allowed_price(snapshot.totals.balance)) if snapshot.coupled else snapshot.deviation


def dual_sizes(snapshot: Snapshot) -> Array:
    return np.abs(snapshot.centre) + snapshot.deviation if snapshot.coupled else snapshot.totals.weight


def _reach(size: Array | float, room: float) -> Array:
    """How far an iterate of this size may yet have to move."""
    reach: Array = np.minimum(np.maximum(room, size), 200 * size)
    return reach


def _coupled(snapshot: Snapshot, peaks: Peaks, cost_scale: float) -> tuple[float, float]:
    totals, sizes = snapshot.totals, _row_sizes(snapshot)
    sizes = np.maximum(sizes, _floor(_raise_columns(peaks, sizes)))
    reach = _reach(np.maximum(totals.weight, sizes), totals.room)
    gap = snapshot.deviation @ reach + np.abs(snapshot.centre) @ np.abs(totals.balance)
    return float((discrepancy(snapshot) / sizes).max()), float(gap) / cost_scale


def _consensus(snapshot: Snapshot, peaks: Peaks, cost_scale: float, consensus_scale: float) -> float:
    totals = snapshot.totals
    imbalance, pull = np.abs(totals.balance), totals.weight
    span = (snapshot.agents - totals.endless) / totals.room if totals.room else 0.0
    gap = pull @ snapshot.deviation + imbalance.sum() * _reach(consensus_scale, span / 50)
    # A coordinate in small units may be far from home while its slopes look negligible. So each must also show that
    # its slopes cancel, or have died down, or could not matter even a long way off.
    unsettled = np.minimum.reduce(
        [
            (imbalance / np.maximum(pull, _TINY)) ** 2,
            imbalance / np.maximum(_raise_columns(peaks, pull), _TINY),
            imbalance * (1e6 * max(consensus_scale, 1.0)) / cost_scale,
        ]
    )
    return float(np.maximum(gap / cost_scale, unsettled.max()))
