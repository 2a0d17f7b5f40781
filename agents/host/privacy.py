"""A host's side of a private stage: its keys, and the masks and seals on all that it tells the coordinator."""

import hmac
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from ...base.arrays import Array, Flags
from ...base.errors import ProtocolError
from ...problems.local.problem import LocalProblem
from ...transport.messages import (
    Answer,
    Conclusion,
    Holding,
    Message,
    Prepare,
    Question,
    Ready,
    Report,
    Roster,
    Samples,
    Shares,
    Trees,
)
from ...transport.privacy.integers import Unmaskable
from ...transport.privacy.masks import KEY_BYTES, Key, Masks
from ...transport.privacy.partners import Company
from ...transport.privacy.sealing import OwnRow, own_rows, sealed, table_of, unsealed
from ...transport.privacy.tallies import Tallier
from ...verdict.answers.dossier import Dossier
from ...verdict.questions import Asked, Point
from ...verdict.records import decoded, length_of
from ...verdict.standing import Standing
from ..sums.masked import Masker
from .holdings import Assignment, StageData, shares_of
from .setup import HostSetup

# The shares may be asked for in any round, so their mask is booked under one that is never forgotten.
_AFTER_ALL = 2**62
_MOST_UNJUDGED = 16


class Privacy:
    """It lasts for one stage. `digest` is that of the roster in force, and no mask is good under another."""

    def __init__(self, setup: HostSetup, stage: Prepare, data: Mapping[str, StageData]) -> None:
        self.digest = b""
        self._marked, self._stage, self._data = setup.marked, stage, data
        self._secrets = {each.name: each.secret for each in setup.assignments}
        self._keys = {local.name: Key() for each in data.values() for local in each.problems}
        self._masks: dict[str, Masks] = {}
        self._talliers: dict[str, Tallier] = {}
        self._own_rows: dict[str, dict[int, dict[str, OwnRow]]] = {}
        """By group and round, those of the newest reports."""
        self._touched = np.zeros((0, 0), bool)
        self._company: Company | None = None

    def concealed(self, message: Message) -> Message:
        """All that the host tells the coordinator comes through here."""
        match message:
            case Ready(stage, groups):
                return Ready(stage, {name: self._outline(name, holding) for name, holding in groups.items()})
            case Samples(group, _, now):
                return Samples(group, [], now)
            case Report():
                return self._report(message)
        return message

    def _report(self, report: Report) -> Report:
        problems = self._present(report.group)
        table, rows = table_of(report.parts, len(problems)), problems[0].rows
        blocks = (table.shape[1] - length_of(Standing, 0)) // rows if rows else 0
        parts = self._talliers[report.group].masked(table, blocks, report.round, b"report")
        kept = self._own_rows.setdefault(report.group, {})
        kept[report.round] = own = _own_rows(report, problems)
        if len(kept) > _MOST_UNJUDGED:
            del kept[min(kept)]
        told = Report(report.group, report.round, parts, b"", b"", b"", b"", b"", b"", {}, report.traffic)
        return replace(told, at=report.at, ending=report.ending, sealed=sealed(own, self._secrets[report.group]))

    def answer(self, answer: Answer, question: Question, dossier: Dossier) -> Answer:
        """Masked, as `concealed` does for all that needs no question."""
        group, subject = question.group, decoded(question.content, Asked).subject
        if question.own:
            raise Unmaskable(f"the coordinator has asked agent {group!r} a question of its own, and not for a total")
        table = table_of(answer.parts, len(self._present(group)))
        parts = self._talliers[group].masked(table, question.blocks, question.round, b"answer %d" % question.token)
        if subject.point == Point.REPORTED:
            return Answer(group, answer.token, parts)
        rows = self._own_rows[group][question.round]
        points = zip(rows.items(), dossier.points(question.round, subject), strict=True)
        own = {name: replace(row, x=x.astype("<f8").tobytes()) for (name, row), x in points}
        return Answer(group, answer.token, parts, sealed(own, self._secrets[group]))

    def _outline(self, group: str, holding: Holding) -> Holding:
        """Without the shares. Where the rows are marked, not even a row that is idle in this stage shows."""
        names, marked = [local.name for local in self._data[group].problems], self._marked
        keys = [self._keys[name].public for name in names]
        if marked:
            keys = [key + marked.sign(self._claim(key), name) for name, key in zip(names, keys, strict=True)]
        stated_rows = np.frombuffer(holding.touched, bool) | (shares_of(self._data[group].own) != 0).ravel()
        touched = (self._marked_rows(names) if marked else stated_rows).tobytes()
        stated = self._stage.session.encode(), self._stage.stage, holding.shares, holding.own
        digest = hmac.digest(self._secrets[group], msgspec.msgpack.encode(stated), "sha256")
        return Holding(holding.sizes, digest, touched, b"", holding.kinds, keys)

    def _claim(self, key: bytes) -> bytes:
        return msgspec.msgpack.encode(("peeropt: I mask with", key, self._stage.session, self._stage.stage))

    def _marked_rows(self, names: list[str]) -> Flags:
        assert self._marked is not None
        return np.array([self._marked.rows_of(name) for name in names], bool)

    def adopt(self, roster: Roster) -> bool:
        """True if it is another than the one in force."""
        if (digest := roster.digest(self._stage.session)) == self.digest:
            return False
        self._check(roster)
        keys, count = [key[:KEY_BYTES] for key in roster.keys], len(roster.names)
        self.digest, self._company, self._talliers = digest, None, {}
        streams: dict[tuple[int, int], Any] = {}
        self._masks = {
            name: Masks(self._keys[name], place, keys, digest, streams)
            for place, name in enumerate(roster.names)
            if name in self._keys
        }
        self._touched = np.frombuffer(roster.touched, bool).reshape(count, len(roster.touched) // count)
        return True

    def _check(self, roster: Roster) -> None:
        names, marked = roster.names, self._marked
        rows = next(iter(self._data.values())).problems[0].rows
        if not len(set(names)) == len(names) == len(roster.keys) > 0 or len(roster.touched) != len(names) * rows:
            raise ProtocolError("the roster does not fit the problem")
        for name, key in zip(names, roster.keys, strict=True):
            if name in self._keys:
                is_true = key[:KEY_BYTES] == self._keys[name].public
            else:
                is_true = not marked or marked.verify(name, self._claim(key[:KEY_BYTES]), key[KEY_BYTES:])
            if not is_true:
                raise Unmaskable(f"the coordinator gave a key for {name!r} that is not that agent's own")
        if marked and roster.touched != self._marked_rows(names).tobytes():
            raise Unmaskable("the coordinator gave other rows for the agents than those of the run's mark")

    def _masks_of(self, group: str) -> list[Masks]:
        return [self._masks[local.name] for local in self._present(group)]

    def _present(self, group: str) -> list[LocalProblem]:
        return [local for local in self._data[group].problems if local.name in self._masks]

    def shares(self, entered: Mapping[str, bytes] | None) -> Shares:
        # The root is yet to be chosen, and any agent will do for it here.
        masked, kept, company = {}, dict[str, bytes](), Company(self._touched, 0)
        for group in filter(self._masks_of, self._data):
            tallier = Tallier(company, self._masks_of(group))
            data, secret = self._data[group], self._secrets[group]
            present = [row for row, local in enumerate(data.problems) if local.name in self._masks]
            names, own = [data.problems[row].name for row in present], shares_of(data.own)[present]
            before = [_entered(name, secret, entered or {}, own.shape[1]) for name in names]
            table = np.hstack((shares_of(data.problems)[present], own, before))
            masked[group] = tallier.masked(table, 3, _AFTER_ALL, b"shares %d" % (entered is None))
            kept |= {
                name: sealed(row.tobytes(), secret, f"share of {name}") for name, row in zip(names, own, strict=True)
            }
        return Shares(self.digest, masked, kept)

    def maskers(self, group: str, trees: object) -> list[Masker]:
        local = self._data[group].problems[0]
        if not (isinstance(trees, Trees) and self._masks_of(group) and 0 <= trees.root_place < len(self._touched)):
            raise Unmaskable(f"agent {group!r} is private, and the coordinator would run it without masked sums")
        if self._company is None:
            touched = self._touched if local.form == "coupled" else np.ones((len(self._touched), local.size), bool)
            self._company = Company(touched, trees.root_place)
        self._talliers[group] = Tallier(self._company, self._masks_of(group))
        return [Masker(self._company, masks) for masks in self._masks_of(group)]


def _own_rows(report: Report, problems: Sequence[LocalProblem]) -> dict[str, OwnRow]:
    points = np.split(np.frombuffer(report.x, "<f8"), np.cumsum([local.size for local in problems[:-1]], dtype=int))
    prices = table_of(report.price, len(problems))
    balances = -table_of(report.residual, len(problems)) if report.price else table_of(report.dual, len(problems))
    return {
        local.name: OwnRow(x.tobytes(), price.tobytes(), balance.tobytes(), report.tuning, report.extras_of(row))
        for row, (local, x, price, balance) in enumerate(zip(problems, points, prices, balances, strict=True))
    }


def _entered(name: str, secret: bytes, entered: Mapping[str, bytes], rows: int) -> Array:
    """The agent's share as the coordinator's account has it: 0 if it has never taken part."""
    if name not in entered:
        return np.zeros(rows)
    if (content := unsealed(entered[name], secret, f"share of {name}", bytes)) is None:
        raise Unmaskable(f"agent {name!r} has another key than in the earlier stages of this run; start afresh")
    return np.frombuffer(content, "<f8")


def with_own_rows(conclusion: Conclusion, assignments: Sequence[Assignment]) -> Conclusion:
    """With the x of the host's agents, and the prices that they had: those of their own rows, and 0 in any other."""
    rows: dict[str, OwnRow] = {}
    for each in assignments:
        rows |= own_rows(conclusion.sealed.get(each.name, b""), each.secret)
    prices = np.array([np.frombuffer(row.price, "<f8") for row in rows.values()])
    price = np.take_along_axis(prices, np.abs(prices).argmax(axis=0)[None], 0)[0].tolist() if prices.size else None
    x = {name: np.frombuffer(row.x, "<f8").tolist() for name, row in rows.items()}
    return replace(conclusion, x=x, price=price, sealed={})
