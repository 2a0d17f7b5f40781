"""The one place where the agents' parts are added up, for reports and for answers alike."""

from collections.abc import Sequence

import numpy as np

from ...base.arrays import RESOLUTION, Array
from ...transport.privacy import tallies
from ...transport.privacy.integers import STEPS
from ...transport.privacy.tallies import Form
from ...verdict.criteria.residuals import Peaks
from ...verdict.criteria.stopping import Verdict

_PASSES = 3
_ROUNDS_TO_SET_OFF = 200


def fits(parts: bytes, form: Form, agents: int, private: bool) -> bool:
    """Whether a group of so many agents can have sent these."""
    return tallies.fits(parts, form) if private else len(parts) == 8 * form.length * agents


def total_of(parts: Sequence[bytes], form: Form, private: bool) -> Array:
    """Of those of every group."""
    return tallies.unmasked(parts, form) if private else total(parts, form.length)


def beyond_range(peaks: Peaks, round: int) -> Verdict | None:
    """For a private run that has no verdict yet. Numbers that are too large are refused by the agent that has them."""
    if round < _ROUNDS_TO_SET_OFF or not 0 < peaks.objective < STEPS.resolution / RESOLUTION:
        return None
    cure = "State the problem in units that bring its numbers nearer to 1"
    return Verdict(
        "failed",
        f"the costs are under {peaks.objective:.0e}, which in a masked sum is below the range of its integers. {cure}",
    )


def total(parts: Sequence[bytes], length: int) -> Array:
    """Of rows of this many doubles. It does not depend on their order, and what cancels leaves no rounding behind.

    Each pass cuts all numbers at the same bit, so high that the upper pieces add up exactly (Rump, Ogita and Oishi).
    """
    rows = np.frombuffer(b"".join(parts), "<f8").reshape(-1, length)
    if len(rows) <= 2:  # one addition is as exact as it can be, in either order
        return np.asarray(rows.sum(axis=0))
    # numpy is quick only along the axis that is contiguous, so that is the longer one.
    rest = rows.copy("C" if len(rows) < length else "F")
    found, room = np.zeros(length), 2 * len(rest)
    for _ in range(_PASSES):
        upper = np.abs(rest)
        if not (largest := upper.max(axis=0)).any():
            break
        cut = np.ldexp(1.0, np.frexp(largest * room)[1])
        np.subtract(np.add(rest, cut, out=upper), cut, out=upper)
        found += upper.sum(axis=0)
        rest -= upper
        np.copyto(rest, 0.0, where=~np.isfinite(found))
    return found
