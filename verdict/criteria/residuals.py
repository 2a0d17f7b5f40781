"""How far a snapshot seems from the answer. These figures are cheap, and only say when to examine it.

Each agent has proved that its x is optimal for its own problem at its `dual`, up to its `slack`. What remains of the
objective's error is then the duals' mismatch times the distance still to go. That distance is unknown, so it is
estimated generously from the sizes of the iterates and of the boxes.
"""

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
        return float(np.nan_to_num([self.violation, self.disagreement, self.gap], nan=np.inf, posinf=np.inf).max())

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
    floor: Array = np.clip(1e-3 * peak, _TINY, 1.0)
    return floor


def cost_size(snapshot: Snapshot) -> float:
    primal = snapshot.used if snapshot.coupled else snapshot.consensus
    return float(np.abs(snapshot.objective).sum() + np.abs(snapshot.dual * primal).sum())


def measure(snapshot: Snapshot, peaks: Peaks) -> Residuals:
    """The residuals of a snapshot. Also raises the peaks."""
    objective, size = float(snapshot.objective.sum()), cost_size(snapshot)
    if np.isfinite(size):
        peaks.objective = max(peaks.objective, size)
    peaks.consensus = max(peaks.consensus, float(np.abs(snapshot.consensus).max()))
    cost_scale = max(abs(objective), objective_floor(peaks))
    centre = snapshot.consensus.mean(axis=0)
    consensus_scale = max(float(np.abs(centre).max()), float(_floor(peaks.consensus)))
    scales: Array | float = consensus_scale
    if snapshot.coupled:
        # Prices too small to matter to the cost are noise, and need not agree.
        scales = np.fmax(consensus_scale, 1e-6 * np.abs(snapshot.objective).sum() / (row_sizes(snapshot) + _TINY))
        violation, gap = _coupled(snapshot, peaks, cost_scale)
    else:
        violation, gap = 0.0, _consensus(snapshot, peaks, cost_scale, consensus_scale)
    return Residuals(
        objective=objective,
        violation=float(np.max(snapshot.violation, initial=violation)),
        disagreement=float((np.abs(snapshot.consensus - centre) / scales).max()),
        gap=gap + float(np.abs(snapshot.slack).sum()) / cost_scale if np.isfinite(objective) else np.nan,
    )


def _raise_columns(peaks: Peaks, sizes: Array) -> Array:
    raised: Array = np.fmax(sizes, peaks.columns or 0.0)
    peaks.columns = raised.tolist()
    return raised


def row_sizes(snapshot: Snapshot) -> Array:
    """The size of each coupling row: its total demand, or its largest term if that is more."""
    demand = (snapshot.used - snapshot.residual).sum(axis=0)
    sizes: Array = np.maximum(np.abs(demand), np.abs(snapshot.used).max(axis=0))
    return sizes


def excess(snapshot: Snapshot) -> Array:
    """Σ(Ax − b), without what a `<=` row leaves unused."""
    return snapshot.allowed_price(snapshot.residual.sum(axis=0))


def discrepancy(snapshot: Snapshot) -> Array:
    """Of each row or coordinate, in the user's units."""
    return np.abs(excess(snapshot)) if snapshot.coupled else np.asarray(np.ptp(snapshot.consensus, axis=0))


def _reach(size: Array | float, span: Array | float) -> Array:
    """How far an iterate of this size may yet have to move, in a box of this width."""
    reach: Array = np.clip(span / 50, size, 200 * size)
    return reach


def _coupled(snapshot: Snapshot, peaks: Peaks, cost_scale: float) -> tuple[float, float]:
    sizes = row_sizes(snapshot)
    sizes = np.maximum(sizes, _floor(_raise_columns(peaks, sizes)))
    price = snapshot.dual.mean(axis=0)
    used = np.abs(snapshot.used)
    reach = _reach(np.maximum(used, np.maximum(used.mean(axis=0), sizes / len(used))), snapshot.span[:, None])
    gap = (np.abs(snapshot.dual - price) * reach).sum() + np.abs(price) @ np.abs(snapshot.residual.sum(axis=0))
    return float((np.abs(excess(snapshot)) / sizes).max()), float(gap) / cost_scale


def _consensus(snapshot: Snapshot, peaks: Peaks, cost_scale: float, consensus_scale: float) -> float:
    slopes, x = snapshot.dual, snapshot.consensus
    imbalance, pull = np.abs(slopes.sum(axis=0)), np.abs(slopes).sum(axis=0)
    spans = snapshot.span[snapshot.span > 0]
    reach = _reach(consensus_scale, float(spans.min()) if len(spans) else 0.0)
    gap = np.abs((slopes * (x - x.mean(axis=0))).sum(axis=1)).sum() + imbalance.sum() * reach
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
