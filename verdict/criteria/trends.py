"""What the coordinator remembers of a run in order to judge it. It is all made of totals."""

import math

import msgspec

from .residuals import Peaks, Residuals, discrepancy, dual_sizes
from .snapshot import Snapshot


class Milestone(msgspec.Struct):
    """The run at the last review. Arrays are kept as their bytes."""

    round: int
    error: float
    infeasibility: float
    size: float
    common_size: float
    dual_size: float
    centre: bytes
    duals: bytes
    discrepancy: bytes

    @classmethod
    def of(cls, snapshot: Snapshot, residuals: Residuals) -> "Milestone":
        totals, errors = snapshot.totals, (residuals.worst, residuals.infeasibility(snapshot.coupled))
        size, common_size, dual_size = map(float, (totals.size, totals.common_size, totals.dual_size))
        arrays = (each.tobytes() for each in (snapshot.centre, dual_sizes(snapshot), discrepancy(snapshot)))
        return cls(snapshot.round, *errors, size, common_size, dual_size, *arrays)


class Trends(msgspec.Struct):
    """What the judge remembers. The counts are of reviews in a row."""

    peaks: Peaks = msgspec.field(default_factory=Peaks)
    mark: Milestone | None = None
    common_size: float = 0.0
    """At the last report."""
    path: float = 0.0
    reports: int = 0
    earlier_swing: float = 0.0
    best: float = math.inf
    earlier_best: float = math.inf
    settled: int = 0
    frozen: int = 0
    swinging: int = 0
    exploding: int = 0
    failures: int = 0
    next_examination: float = 0.0
    objection: str = ""
    """Why the last examination failed."""
    rounding: int = 0
    """Examinations in a row that failed only because doubles are too coarse."""
    apart: int = 0
    suspicion: str = ""
    suspected: int = 0
    set_off: bool = False
    """Whether x has been moving at a review, so that the agents have an early point."""
    feasible: bool = False
    """Whether a feasible point is known."""
