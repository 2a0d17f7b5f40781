"""Whether a warm start has misled a stage, which must then begin again from nothing.

An examination takes its scales from where the iterates have been. After a start that was far too large, they would
make a wrong answer look close, or a ray look endless.
"""

from .residuals import Residuals, cost_size
from .snapshot import Snapshot
from .stopping import Verdict

_FAR = 1e3
_DOUBTFUL = ("stalled", "diverged", "unbounded")


def sizes_of(snapshot: Snapshot) -> list[float]:
    return [float(snapshot.totals.size), float(snapshot.totals.costs), cost_size(snapshot)]


def has_misled(first_sizes: list[float], snapshot: Snapshot, residuals: Residuals, verdict: Verdict | None) -> bool:
    """`first_sizes` are those of the stage's first report, and are empty at that report."""
    if verdict is not None and verdict.status in _DOUBTFUL:
        return True
    # Prices that have been thrown far out make the examination take a real error for rounding.
    if verdict is not None and verdict.status == "converged" and residuals.gap > 1:
        return True
    if not first_sizes:
        return residuals.gap > _FAR
    return any(first > _FAR * now for first, now in zip(first_sizes, sizes_of(snapshot), strict=True))
