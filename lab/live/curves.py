"""The residuals of a run of any length, in a bounded number of points."""

from collections import deque
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from ...experiments.results.history import HistoryRow

MOST_POINTS, RECENT_POINTS = 600, 100


class CurvePoint(NamedTuple):
    """`skipped`: rows are missing before this one."""

    round: int
    time: float
    skipped: bool
    violation: float
    disagreement: float
    gap: float


class Curves:
    """`recent` has the last rows, and `whole` an even sample of all."""

    def __init__(self) -> None:
        self.recent: deque[CurvePoint] = deque(maxlen=RECENT_POINTS)
        self._sample: list[CurvePoint] = []
        self._stride, self._count, self._skipped = 1, 0, False
        self._place = (-1, -1)

    @property
    def whole(self) -> list[CurvePoint]:
        last_is_sampled = (self._count - 1) % self._stride == 0
        return [*self._sample] if last_is_sampled else [*self._sample, self.recent[-1]._replace(skipped=self._skipped)]

    def catch_up(self, rows: Sequence[HistoryRow]) -> None:
        """Take those of the record's rows that are new."""
        new = list(takewhile(lambda row: row.place > self._place, reversed(rows)))
        for row in reversed(new):
            each, self._place = row.progress, row.place
            self._add(CurvePoint(row.round, row.time, row.skipped, each.violation, each.disagreement, each.gap))

    def _add(self, point: CurvePoint) -> None:
        self.recent.append(point)
        self._skipped |= point.skipped
        if self._count % self._stride == 0:
            self._sample.append(point._replace(skipped=self._skipped))
            self._skipped = False
        self._count += 1
        if len(self._sample) > MOST_POINTS:
            pairs = zip(self._sample[1::2], self._sample[2::2], strict=True)
            self._sample[1:] = [kept._replace(skipped=kept.skipped or dropped.skipped) for dropped, kept in pairs]
            self._stride *= 2
