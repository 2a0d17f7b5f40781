"""The one place where the agents' parts are added up, for reports and for answers alike."""

from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array
from ...transport.privacy import tallies
from ...transport.privacy.tallies import Form

_PASSES = 3


def fits(parts: bytes, form: Form, agents: int, private: bool) -> bool:
    """Whether a group of so many agents can have sent these."""
    return tallies.fits(parts, form) if private else len(parts) == 8 * form.length * agents


def total_of(parts: Sequence[bytes], form: Form, private: bool) -> Array:
    """Of those of every group."""
    return tallies.unmasked(parts, form) if private else total(parts, form.length)


def total(parts: Sequence[bytes], length: int) -> Array:
    """Of rows of this many doubles. It does not depend on their order, and what cancels leaves no rounding behind.

    Each pass cuts all numbers at the same bit, so high that the upper pieces add up exactly (Rump, Ogita and Oishi).
    """
    rest = np.frombuffer(b"".join(parts), "<f8").reshape(-1, length).T.copy()
    found, room = np.zeros(length), 2 * rest.shape[1]
    for _ in range(_PASSES):
        upper = np.abs(rest)
        if not (largest := upper.max(axis=1, keepdims=True)).any():
            break
        cut = np.ldexp(1.0, np.frexp(largest * room)[1])
        np.subtract(np.add(rest, cut, out=upper), cut, out=upper)
        found += upper.sum(axis=1)
        rest -= upper
        rest[~np.isfinite(found)] = 0.0
    return found
