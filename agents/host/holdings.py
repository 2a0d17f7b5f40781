"""The private data of a host's agents through time: which of it a stage uses, and what the coordinator adds to it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.store import Store
from ...problems.local.problem import LocalProblem, OwnWarmStart, restated, warm_started
from ...transport.messages import Holding, Opening
from ...transport.privacy.sealing import OwnRow, dealt, own_rows, table_of
from ..methods.kinds import kind_of
from ..methods.magnitudes import touched


@dataclass(frozen=True)
class Assignment:
    """What a host is given for one group. The group is named after its first agent."""

    problems: Sequence[LocalProblem]
    store: Store
    fingerprint: str = ""
    voucher: bytes = b""
    admission: bytes = b""
    secret: bytes = b""
    """The owner's, under which a private run's coordinator keeps what it may not read."""

    @property
    def name(self) -> str:
        return self.problems[0].name


class Revision(NamedTuple):
    """The data that some agents have from one of the experiment's changes on."""

    step: int
    problems: Sequence[LocalProblem]


@dataclass(frozen=True)
class StageData:
    """A group's data in one stage. `own` is what it would be without the experiment's changes."""

    problems: Sequence[LocalProblem]
    fingerprint: str
    own: Sequence[LocalProblem]

    def outline(self, with_kinds: bool) -> Holding:
        shares = shares_of(self.problems)
        own = b"" if self.own is self.problems else shares_of(self.own).tobytes()
        parts = np.array([touched(local) for local in self.problems])
        kinds = bytes(map(kind_of, self.problems)) if with_kinds else b""
        return Holding([local.size for local in self.problems], shares.tobytes(), parts.tobytes(), own, kinds)

    def opened(self, opening: Opening, secret: bytes) -> list[LocalProblem]:
        """The problems of those who take part."""
        problems = [self.problems[place] for place in opening.present]
        if opening.dealt:
            shares = np.frombuffer(opening.kept, bool) * shares_of(problems) + table_of(opening.dealt, len(problems))
            problems = [
                local if np.array_equal(share, local.target) else restated(local, target=share.copy())
                for local, share in zip(problems, shares, strict=True)
            ]
        starts = own_rows(opening.sealed, secret) if opening.sealed else _given_rows(opening, problems)
        return [_warm(local, starts[local.name]) if local.name in starts else local for local in problems]


def _given_rows(opening: Opening, problems: Sequence[LocalProblem]) -> dict[str, OwnRow]:
    names = [local.name for local in problems]
    return dealt(names, opening.x, opening.price, opening.balance, opening.tuning) if opening.x else {}


def _warm(local: LocalProblem, row: OwnRow) -> LocalProblem:
    price, balance, tuning = (np.frombuffer(each, "<f8") for each in (row.price, row.balance, row.tuning))
    return warm_started(local, OwnWarmStart(_in_box(local, row.x), price, balance, tuning))


class Holdings:
    """If it is `fed`, a revision comes for every step as the run goes on. Steps never go back."""

    def __init__(self, assignments: Sequence[Assignment], revisions: Sequence[Revision], fed: bool) -> None:
        self._assignments = assignments
        self._coming = list(revisions)
        self._known_step = max((each.step for each in revisions), default=-1) if fed else math.inf
        self._revised: dict[str, LocalProblem] = {}
        self._handed: dict[str, tuple[LocalProblem, str]] = {}

    def knows(self, step: int) -> bool:
        return step <= self._known_step

    def revise(self, revision: Revision) -> None:
        if revision.step > self._known_step:
            self._coming.append(revision)
            self._known_step = revision.step

    def hand(self, problem: LocalProblem, fingerprint: str) -> None:
        """An owner's own data counts before any revision."""
        self._handed[problem.name] = problem, fingerprint

    def fixed(self, step: int) -> dict[str, StageData]:
        while self._coming and self._coming[0].step <= step:
            self._revised |= {local.name: local for local in self._coming.pop(0).problems}
        return {each.name: self._of(each) for each in self._assignments}

    def _of(self, assignment: Assignment) -> StageData:
        if assignment.name in self._handed:
            problem, fingerprint = self._handed[assignment.name]
            return StageData(own := [problem], fingerprint, own)
        problems = assignment.problems
        revised = [self._revised.get(local.name, local) for local in problems] if self._revised else problems
        return StageData(revised, assignment.fingerprint, problems)


def shares_of(problems: Sequence[LocalProblem]) -> Array:
    return np.array([local.target for local in problems], "<f8")


def _in_box(local: LocalProblem, content: bytes) -> Array:
    """An agent that is new, or whose x has another size now, has none."""
    if len(content) != 8 * local.size:
        return local.start()
    return np.asarray(np.minimum(np.maximum(np.frombuffer(content, "<f8"), local.lower), local.upper))
