"""An inquiry is a generator that puts questions to all agents, is sent the totals, and returns what it found."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias, TypeVar

from ...base.arrays import NOTHING, Array
from ..questions import Asked, Locate, Located, Point, Query, Subject
from ..records import length_of, unpacked
from .snapshot import Snapshot

T = TypeVar("T")


class Ask(NamedTuple):
    """Each agent answers `length` numbers. Only where rows are open may it be given an array of its `own`, or may the
    inquiry be sent the answer of `each`, as a row of a table. Both are in the problem's order of agents."""

    content: Asked
    length: int
    own: Sequence[Array] = ()
    each: bool = False


Inquiry: TypeAlias = Generator[Ask, Array, T]


@dataclass(frozen=True)
class Candidate:
    """The point under examination. `peak` is the largest that the costs have been in the run."""

    snapshot: Snapshot
    tolerance: float
    peak: float
    subject: Subject = Subject()  # noqa: RUF009
    own: Sequence[Array] = ()

    def ask(self, query: Query, kind: type[T], width: int | None = None) -> Inquiry[T]:
        return (yield from self.ask_many(query, kind, 1, width))[0]

    def ask_many(self, query: Query, kind: type[T], count: int, width: int | None = None) -> Inquiry[list[T]]:
        width = self.snapshot.width if width is None else width
        total = yield Ask(Asked(self.subject, query), count * length_of(kind, width), self.own)
        return [unpacked(kind, row, width) for row in total.reshape(count, -1)]

    def ask_each(self, query: Query, length: int) -> Inquiry[Array]:
        return (yield Ask(Asked(self.subject, query), length, self.own, each=True))

    def giving(self, own: Sequence[Array]) -> "Candidate":
        return replace(self, own=own)

    def at(self, point: Point) -> "Inquiry[Candidate]":
        """In a consensus the agents are first asked for their mean."""
        moved = replace(self, subject=Subject(point, NOTHING, self.subject.travelled))
        if self.snapshot.coupled:
            return moved
        x, travelled = yield from moved.ask(Locate(), Located)
        return replace(self, subject=Subject(point, x / self.snapshot.agents, travelled / self.snapshot.agents))
