"""What the coordinator remembers of a run in order to judge it. Arrays are kept as their bytes."""

import math

import msgspec
import numpy as np

from ...base.arrays import Array
from .residuals import Peaks


class Milestone(msgspec.Struct):
    """The run at the last review."""

    round: int
    error: float
    infeasibility: float
    x: bytes
    consensus: bytes
    dual: bytes
    discrepancy: bytes = b""


class Trends(msgspec.Struct):
    """What the judge remembers. The counts are of reviews in a row."""

    peaks: Peaks = msgspec.field(default_factory=Peaks)
    mark: Milestone | None = None
    previous_consensus: bytes = b""
    path: float = 0.0
    reports: int = 0
    earlier_swing: float = 0.0
    best: float = math.inf
    earlier_best: float = math.inf
    settled: int = 0
    frozen: int = 0
    swinging: int = 0
    exploding: int = 0
    previous_round: int = 0
    previous_x: bytes = b""
    travelled: bytes = b""
    """The largest size of each variable, up to `undistorted_x`."""
    failures: int = 0
    next_examination: float = 0.0
    objection: str = ""
    """Why the last examination failed."""
    rounding: int = 0
    """Examinations in a row that failed only because doubles are too coarse."""
    apart: int = 0
    suspicion: str = ""
    suspected: int = 0
    early_x: bytes = b""
    """x at the first review at which it was moving, or before a distortion. Later it may be too far out for detail."""
    undistorted_x: bytes = b""
    """x at the last report before a fault changed the numbers that agents hear, or else at the first."""
    feasible: bool = False
    """Whether a feasible point is known."""


def like(values: Array, content: bytes) -> Array:
    """The remembered array, or zeros if there is none yet."""
    return np.frombuffer(content).reshape(values.shape) if content else np.zeros(values.shape)
