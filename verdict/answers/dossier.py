"""What a group keeps so that it can be examined: its agents' past, and the reports that are not yet judged.

The past follows from the group's reports alone, so a replay from a checkpoint makes the same again.
"""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from ...base.arrays import NOTHING, RESOLUTION, Array, Flags
from ...problems.local.problem import LocalProblem
from ...transport.messages import Trees
from ..distorting import Distorting
from ..questions import Point, Subject
from ..records import decoded, encoded
from ..standing import Layout, is_review

_MOST_KEPT_BYTES, _FEWEST_KEPT = 32 * 2**20, 16


class Rows(NamedTuple):
    """A group at one round. `x` runs through all its agents' variables, and the others have a row for each agent.

    `figures` are the cost, the slack and the violation. The slack is proved for the `dual`, which need not be the
    method's `price`.
    """

    figures: Array
    x: Array
    price: Array
    dual: Array
    used: Array
    residual: Array

    @property
    def common(self) -> Array:
        return self.price if self.price.size else self.x.reshape(self.dual.shape)


class Moment(msgspec.Struct, array_like=True):
    round: int
    x: Array
    common: Array = NOTHING
    dual: Array = NOTHING


class Past(msgspec.Struct, array_like=True):
    """`travelled` is the largest size of each variable up to `undistorted`. `set_off` is 1 where `early` is final."""

    travelled: Array
    undistorted: Array
    early: Array
    set_off: Array
    previous: Moment
    reviews: list[Moment]
    """The last two. On lossy links the coordinator may hold its review just after the group's own."""

    def last_review(self, round: int) -> Moment:
        return next((each for each in reversed(self.reviews) if is_review(round, each.round)), self.reviews[0])


class Case(NamedTuple):
    """One report. The past `before` it is the same as that `after` it if it is the first."""

    round: int
    rows: Rows
    before: Past
    after: Past

    @property
    def travelled(self) -> Array:
        return np.maximum(np.abs(self.rows.x), self.after.travelled)


class Dossier:
    """`trees` are given where the agents take sums."""

    def __init__(
        self,
        problems: Sequence[LocalProblem],
        horizon: int,
        distorting: Distorting,
        trees: Trees | None = None,
        ends_itself: bool = False,
    ) -> None:
        self.sizes, rows = np.array([local.size for local in problems]), problems[0].rows
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.layout = Layout(rows > 0, rows or problems[0].size, trees is not None, ends_itself)
        self._has_all = np.array([trees is None or row == trees.root for row in range(len(problems))])[:, None]
        self._horizon, self._distorting = horizon, distorting
        self._cases: dict[int, Case] = {}
        self._before: Past | None = None
        self._past: Past | None = None

    def past_at(self, round: int) -> Past | None:
        """Without the report of this very round."""
        return self._before if self._past and self._past.previous.round == round else self._past

    def save(self, round: int) -> bytes:
        return encoded(past) if (past := self.past_at(round)) else b""

    def restore(self, saved: bytes) -> None:
        self._before, self._past = None, decoded(saved, Past) if saved else None

    def file(self, round: int, rows: Rows, gives_scale: bool = True) -> None:
        """Iterates that can lie anywhere between the limits must give the examination no scale."""
        before = self._before = self.past_at(round)
        after = self._past = self._following(before, round, rows, gives_scale)
        self._cases[round] = Case(round, rows, before or after, after)
        most = max(_FEWEST_KEPT, _MOST_KEPT_BYTES // (2000 + 4 * (rows.x.nbytes + rows.dual.nbytes)))
        if len(self._cases) > most:
            del self._cases[min(self._cases)]

    def _following(self, past: Past | None, round: int, rows: Rows, gives_scale: bool) -> Past:
        x = rows.x
        now = Moment(round, x) if self.layout.ends_itself else Moment(round, x, rows.common.ravel(), rows.dual.ravel())
        previous = Moment(round, x, now.common)
        if past is None:
            return Past(np.abs(x) * gives_scale, x, x, np.zeros(len(x)), previous, [now])
        past, early, set_off, reviews = msgspec.structs.replace(past), past.early, past.set_off, past.reviews
        # Where a fault has thrown x says nothing of the problem's scale.
        if not self._distorting.has_struck(round) and np.isfinite(x).all():
            past.undistorted = x
            past.travelled = np.maximum(past.travelled, np.abs(x)) if gives_scale else past.travelled
        if not self.layout.ends_itself and is_review(round, reviews[-1].round):
            reviews = [reviews[-1], now]
        if not set_off.all():
            early = np.where(set_off, early, past.undistorted)
            if self.layout.ends_itself or (reviews[-1] is now and round > self._horizon):
                set_off = np.maximum(set_off, self.largest(x != past.previous.x).repeat(self.sizes))
        return Past(past.travelled, past.undistorted, early, set_off, previous, reviews)

    def case(self, round: int) -> Case | None:
        return self._cases.get(round)

    def forget_before(self, round: int) -> None:
        self._cases = {each: case for each, case in self._cases.items() if each >= round}

    def voices(self, rows: Rows) -> Flags:
        """The prices in which each agent has a say. Where they take sums, it gives 0 for those that it lacks."""
        return np.asarray(self._has_all | ((rows.price != 0) & (not self.layout.ends_itself)))

    def largest(self, values: Array) -> Array:
        """Each agent's, along the last axis."""
        return np.asarray(np.maximum.reduceat(values, self.starts, axis=-1))

    def travelled(self, case: Case, subject: Subject) -> Array:
        pooled = subject.travelled
        return np.maximum(case.travelled, np.tile(pooled, len(self.sizes))) if pooled.size else case.travelled

    def point(self, case: Case, subject: Subject) -> Array:
        """Iterates never quite reach an answer of 0, so a cleaned point has that where they have all but vanished.

        That is beside their own past, or, for those that have never been more than noise, beside the agent's others.
        """
        x = case.rows.x
        match subject.point:
            case Point.CLEANED | Point.CLEANED_MORE:
                sizes = self.travelled(case, subject)
                sizes = sizes if subject.point == Point.CLEANED else self.largest(sizes).repeat(self.sizes)
                return np.where(np.abs(x) > RESOLUTION * sizes, x, 0.0)
            case Point.ZERO:
                return np.zeros(len(x))
            case Point.PREVIOUS:
                return case.before.previous.x
            case Point.EARLY:
                return case.after.early
            case Point.UNDISTORTED:
                return case.after.undistorted
        return x

    def points(self, round: int, subject: Subject) -> list[Array]:
        """Each agent's x, as an examination of this round has passed it; nothing if the round is not kept."""
        if (case := self.case(round)) is None:
            return []
        return np.split(self.point(case, subject), self.starts[1:])
