"""An inquiry is a generator that puts questions to all agents, gets their answers, and returns what it found."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from ...base.arrays import RESOLUTION, Array
from ..questions import Topic
from . import stiffness
from .snapshot import Snapshot

T = TypeVar("T")
_MOST_EXTENSIONS = 10


class Ask(NamedTuple):
    """For each agent, in the problem's order, its part of the question and how many numbers it must answer."""

    topic: Topic
    parts: list[list[Array]]
    counts: list[int]


Inquiry: TypeAlias = Generator[Ask, list[Array], T]


@dataclass(frozen=True)
class Candidate:
    """The x under examination, agent by agent, and the largest that each of its coordinates has been."""

    snapshot: Snapshot
    points: list[Array]
    travelled: list[Array]
    tolerance: float
    peak: float
    """The largest that the costs have been in the run."""

    def question(self, topic: Topic, counts: list[int], *arguments: Array | Sequence[Array]) -> Ask:
        """An argument is one array for all, or a list with one for each agent."""
        columns = [[each] * len(counts) if isinstance(each, np.ndarray) else each for each in arguments]
        return Ask(topic, [list(part) for part in zip(self.points, self.travelled, *columns, strict=True)], counts)

    def ask(self, topic: Topic, count: int, *arguments: Array | Sequence[Array]) -> Inquiry[Array]:
        """The answers as a table, with a row for each agent."""
        return np.array((yield self.question(topic, [count] * len(self.points), *arguments)))

    def shares(self, duals: Sequence[Array]) -> Array | list[Array]:
        """As an argument: prices are the same for all, and slopes have a row for each agent."""
        return np.ravel(duals) if self.snapshot.coupled else list(np.hstack(duals))


class Measures(NamedTuple):
    """`lengths` and `sizes` are of each coordinate (consensus) or row (coupled); `offsets` is what should be 0.

    That is each agent's x less their mean, or the one row Σ(Ax − b).
    """

    objective: float
    terms: float
    stake: float
    rounding: float
    variables: list[Array]
    lengths: Array
    sizes: Array
    offsets: Array
    own: Array
    """A row for each agent: how well it bears a change of slope (consensus), or how far it can move each row."""
    shortest: Array
    """The least length that any agent gives, or 0."""
    detail: Array
    """The lengths on which an answer must be right, which the costs' curvature can make shorter."""
    share: float = 1.0
    """The part of the stake that lies within those."""

    @property
    def units(self) -> Array:
        """The lengths, with some size or other where there is none."""
        offsets = np.abs(self.offsets).max(axis=0)
        other = np.where(offsets > 1e-9 * self.sizes, offsets, np.where(self.sizes > 0, self.sizes, 1.0))
        return np.where(self.lengths > 0, self.lengths, other)

    def discrepancy(self, snapshot: Snapshot) -> Array:
        """The largest offset of each coordinate or row, without what a `<=` row leaves unused."""
        return np.asarray(
            np.abs(snapshot.allowed_price(self.offsets) if snapshot.coupled else self.offsets).max(axis=0)
        )

    def rise(self, snapshot: Snapshot, dual: Array) -> float:
        """By how much the dual's linear terms, added up at the candidate, raise the bound above the objective."""
        return float((dual * self.offsets).sum()) * (1 if snapshot.coupled else -1)


def measure(candidate: Candidate) -> Inquiry[Measures]:
    snapshot, sizes = candidate.snapshot, [len(x) for x in candidate.points]
    rest = 3 * (len(snapshot.inequality) if snapshot.coupled else sizes[0])
    answers = yield candidate.question(Topic.MEASURE, [4 + size + rest for size in sizes])
    objective, terms, stake, rounding = (_sum(column) for column in np.array([answer[:4] for answer in answers]).T)
    figures = objective, terms, stake, rounding
    variables, table = [answer[4:-rest] for answer in answers], np.array([answer[-rest:] for answer in answers])
    if snapshot.coupled:
        return (yield from _extended(candidate, _of_rows(figures, variables, table)))
    return _of_coordinates(figures, np.array(variables), table, np.array(candidate.points))


def _of_rows(figures: tuple[float, float, float, float], variables: list[Array], table: Array) -> Measures:
    spans, residuals, terms = np.hsplit(table, 3)
    total = np.nansum(spans, axis=0)
    lengths, offsets = np.where(total > 0, total, np.nan), np.array([[_sum(row) for row in residuals.T]])
    return Measures(*figures, variables, lengths, terms.sum(axis=0), offsets, spans, _least(spans), lengths)


def _extended(candidate: Candidate, measures: Measures) -> Inquiry[Measures]:
    """A row between agents whose data marks nothing takes its length from their other rows, one agent at a time."""
    lengths = measures.lengths
    for _ in range(_MOST_EXTENSIONS):
        gaps = np.isnan(lengths)
        if gaps.all() or not gaps.any():
            break
        total = np.nansum((yield from candidate.ask(Topic.EXTEND, len(lengths), lengths)), axis=0)
        if not total[gaps].any():
            break
        lengths = np.where(gaps & (total > 0), total, lengths)
    return measures._replace(lengths=lengths, detail=lengths)


def _of_coordinates(figures: tuple[float, float, float, float], own: Array, table: Array, x: Array) -> Measures:
    sturdiness, slopes, curvatures = np.hsplit(table, 3)
    # Differences first, which are exact for points that are close.
    offsets = x - x[0]
    offsets -= offsets.mean(axis=0)
    lengths, sizes = _typical(own), np.abs(x).max(axis=0)
    detail = stiffness.shortened(lengths, sizes, slopes, curvatures)
    share = stiffness.share_of_stake(lengths, detail, own, slopes)
    return Measures(*figures, [lengths] * len(x), lengths, sizes, offsets, sturdiness, _least(own), detail, share)


def balanced(slopes: Array, weights: Array) -> Array:
    """Slopes that add up to 0. In each coordinate, the agents with the greatest weight share the change."""
    takers = weights == weights.max(axis=0)
    found: Array = slopes - takers * (slopes.sum(axis=0) / np.maximum(takers.sum(axis=0), 1))
    # Where huge slopes have cancelled, their rounding is left, and can outweigh all the others.
    for column in np.flatnonzero(np.abs(found.sum(axis=0)) > RESOLUTION * np.abs(found).sum(axis=0)):
        taker = takers[:, column].argmax()
        found[taker, column] = -np.delete(found[:, column], taker).sum()
    return found


def _sum(numbers: Array) -> float:
    return math.fsum(numbers.tolist()) if np.isfinite(numbers).all() else math.nan


def _least(lengths: Array) -> Array:
    return np.asarray(np.nan_to_num(np.fmin.reduce(lengths)))


def _typical(lengths: Array) -> Array:
    """Each column's upper median. A far shorter length is the distance to a constraint that is about to hold."""
    kept = lengths >= 1e-3 * np.fmax.reduce(lengths)
    ordered = np.sort(np.where(kept, lengths, np.nan), axis=0)
    return np.asarray(ordered[kept.sum(axis=0) // 2, np.arange(lengths.shape[1])])
