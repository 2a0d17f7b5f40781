"""A group's answers to the coordinator's questions. They follow from the question and the report that it names."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import msgspec
import numpy as np

from ...base.arrays import Array
from ...base.errors import ProtocolError, RunError
from ...problems.local.lifted import Solution
from ...problems.local.limits import without_big_bounds
from ...problems.local.problem import LocalProblem
from ...problems.parts.scaling import blurred
from ...transport.messages import Answer, Question
from .. import questions as q
from ..records import decoded, encoded
from . import slopes
from .dossier import Case, Dossier
from .examinee import Examinee
from .multipliers import SolvedVicinity
from .units import Units, is_unit
from .vicinity import Vicinity

# A length this much below the mean is the distance to a constraint that is about to hold.
_ABOUT_TO_HOLD = 1e-3
# Slopes, curvatures and lengths are each known only to a factor of two.
_BLUR = 4.0
_LEAST_SCORE, _BOXED_SCORE = 1e-18, 1e12


class Answerer:
    """It remembers the last point that it was asked about, since several questions follow each other.

    `blame` makes the exception that names an agent whose own code has raised one.
    """

    def __init__(
        self,
        problems: Sequence[LocalProblem],
        dossier: Dossier,
        blame: Callable[[LocalProblem, Exception], Exception],
    ) -> None:
        self.problems, self.dossier, self.blame = problems, dossier, blame
        self.solutions: Sequence[Solution] = ()
        self._last: tuple[object, _Hearing] | None = None

    def answer(self, question: Question, solutions: Callable[[], Sequence[Solution]] = tuple) -> Answer | None:
        """None if the report is not on file. `solutions` gives what a method has left for each agent at its end."""
        self.solutions = self.solutions or solutions()
        try:
            asked = decoded(question.content, q.Asked)
        except (msgspec.DecodeError, TypeError, ValueError) as error:
            raise ProtocolError(f"a question cannot be read: {error}") from None
        if (hearing := self._hearing(question, asked.subject)) is None:
            return None
        hearing.centre, hearing.own = asked.subject.centre, [np.frombuffer(each, "<f8") for each in question.own]
        hearing.length = question.length
        table = getattr(hearing, type(asked.query).__name__.lower())(asked.query)
        return Answer(question.group, question.token, table.astype("<f8", copy=False).tobytes())

    def _hearing(self, question: Question, subject: q.Subject) -> "_Hearing | None":
        given, last = question.own if subject.point == q.Point.OWN else [], self._last
        key = question.round, subject.point, subject.travelled.tobytes(), given
        if last is None or last[0] != key:
            held = last[1].case if last and last[1].case.round == question.round else None
            if (case := self.dossier.case(question.round) or held) is None:
                return None
            x = np.frombuffer(b"".join(given), "<f8") if given else self.dossier.point(case, subject)
            last = self._last = key, _Hearing(self, case, subject, x)
        return last[1]

    @cached_property
    def units(self) -> tuple[list[int], Units] | None:
        places = [index for index, local in enumerate(self.problems) if is_unit(local)]
        return (places, Units([self.problems[index] for index in places])) if places else None


def unanswered(question: Question, agents: int) -> Answer:
    return Answer(question.group, question.token, np.full(agents * question.length, np.nan, "<f8").tobytes())


class _Hearing:
    """Of all the group's agents about one point. It has a method for each question, which gives a row for each agent.

    `centre`, `own` and `length` are those of the present question.
    """

    centre: Array
    own: list[Array]
    length: int

    def __init__(self, group: Answerer, case: Case, subject: q.Subject, x: Array) -> None:
        self.case, self._group, self._subject, self._x = case, group, subject, x
        self._dossier, self._agents = group.dossier, len(group.problems)
        self._travelled = group.dossier.travelled(case, subject)
        self._coupled = group.problems[0].form == "coupled"
        self._examinees: dict[int, Examinee] = {}
        self._first_bound: tuple[bytes, Array] | None = None

    # What takes no look at the problems.

    def locate(self, _: q.Locate) -> Array:
        return np.hstack(q.Located(self._table(self._x), self._table(self.case.travelled)))

    def clean(self, _: q.Clean) -> Array:
        once, twice = (self._at(point) for point in (q.Point.CLEANED, q.Point.CLEANED_MORE))
        changed, again, size = self._dossier.largest(np.array([once != self._x, twice != once, np.abs(twice)]))
        return np.column_stack(q.Cleaned(changed, again, blurred(size)))

    def show(self, _: q.Show) -> Array:
        table = np.zeros((self._agents, self.length))
        table[np.arange(self.length) < self._dossier.sizes[:, None]] = self._x
        return table

    def pull(self, query: q.Pull) -> Array:
        slope = self.case.rows.dual / query.units
        excess = (slope * query.direction).sum(axis=1) - query.level
        return np.column_stack(q.Pulled(excess, excess**2, slope * excess[:, None]))

    # Lengths.

    def measure(self, _: q.Measure) -> Array:
        if self._coupled:
            return np.hstack([self._measured, self.case.rows.dual * self._dossier.voices(self.case.rows)])
        lengths, slopes, curvatures = self._detail
        marks = np.nan_to_num(lengths), lengths > 0, np.abs(self._offsets)
        return np.hstack([self._measured[:, :4], *marks, slopes, curvatures, np.abs(self.case.rows.dual)])

    @cached_property
    def _measured(self) -> Array:
        length = 4 + 3 * self.case.rows.dual.shape[1]
        return self._each(lambda agent, _: agent.measure(), length, Units.measure)

    @property
    def _detail(self) -> list[Array]:
        return np.hsplit(self._measured[:, 4:], 3)

    def extend(self, query: q.Extend) -> Array:
        return self._each(lambda agent, _: agent.extend(query.lengths), self.length)

    def need(self, query: q.Need) -> Array:
        return self._each(lambda agent, _: agent.need(query), self.length, None if query.of_costs_too else Units.need)

    def compare(self, query: q.Compare) -> Array:
        shares, lengths = np.abs(self._offsets) / np.where(query.offsets > 0, query.offsets, 1.0), self._detail[0]
        kept = lengths >= _ABOUT_TO_HOLD * query.lengths
        return np.hstack(
            q.Compared(shares**2, shares**q.PEAK, kept.astype(float), np.log2(np.where(kept, lengths, 1.0)))
        )

    def stiffen(self, query: q.Stiffen) -> Array:
        lengths, slopes, curvatures = self._detail
        stakes = (slopes * np.nan_to_num(each) for each in (lengths, np.minimum(lengths, query.short)))
        return np.hstack(q.Stiffened((_BLUR * slopes > curvatures * query.lengths).astype(float), *stakes))

    # Sets.

    def inspect(self, query: q.Inspect) -> Array:
        return self._each(lambda agent, _: agent.inspect(query, self.centre), self.length, Units.inspect)

    def visit(self, query: q.Visit) -> Array:
        given = query.point
        return self._each(lambda agent, row: agent.visit(query, self.own[row] if given is None else given), self.length)

    def touch(self, query: q.Touch) -> Array:
        return np.array([abs(local.coupling[[query.row]]).sum() > 0 for local in self._group.problems])

    def project(self, query: q.Project) -> Array:
        def padded(agent: Examinee, row: int) -> list[Array]:
            move, x = agent.project(query, self.own[row])
            return [move, x, np.zeros(self.length - len(move) - len(x))]

        return self._each(padded, self.length)

    # Duals.

    def balance(self, query: q.Balance) -> Array:
        return np.hstack([field for each in query.slopes for field in slopes.balance(*self._ingredients(each), each)])

    def _ingredients(self, recipe: q.Slopes) -> tuple[Array, Array]:
        """The slopes before any shift, and the agents' ranks."""
        scores = None if recipe.among is None else self._scores(recipe.among.bound)
        ranks = slopes.ranks(recipe, self._sturdiness, scores)
        return slopes.mixed(recipe, self._source(recipe.source), self._offsets), ranks

    def _source(self, source: q.Source | q.Slopes) -> Array:
        dual = self.case.rows.dual
        match source:
            case q.Source.ZERO:
                return np.zeros(dual.shape)
            case q.Source.REPORTED:
                return dual
            case q.Source.DRIFT:
                return np.asarray(dual - self._table(self.case.before.last_review(self.case.round).dual))
            case q.Source.OWN:
                return np.array(self.own)
        return slopes.shifted(*self._ingredients(source), source)

    @cached_property
    def _sturdiness(self) -> Array:
        return self._each(lambda agent, _: [agent.sturdiness], self.case.rows.dual.shape[1])

    def _duals(self, duals: Sequence[q.Dual]) -> Array:
        """For each agent a table, with a row for each dual."""
        tables = [each.rows[None] if isinstance(each, q.Price) else self._source(each) for each in duals]
        return np.broadcast_to(stacked := np.stack(tables, axis=1), (self._agents, *stacked.shape[1:]))

    def _worth(self, duals: Array) -> Array:
        return np.zeros(duals.shape[:2]) if self._coupled else -(duals * self._offsets[:, None]).sum(axis=2)

    def bound(self, query: q.Bound) -> Array:
        duals = self._duals(query.duals)
        depth, doubt, radius = np.moveaxis(self._drops(query, duals), 2, 0)
        boxed = radius < np.inf
        found = q.Bounded(depth, doubt, np.maximum(-depth, 0.0) * ~boxed, boxed, radius**-2.0, self._worth(duals))
        return np.stack(found, axis=2)

    def _drops(self, query: q.Bound, duals: Array) -> Array:
        first = self._duals([query.first])[:, 0]
        drops = self._each(
            lambda agent, row: agent.bound(query, first[row], duals[row]),
            3 * len(query.duals),
            lambda units, x, travelled: units.bound(x, travelled, query.width, duals[0, :, 0]),
        ).reshape(self._agents, -1, 3)
        drops = np.where(np.isnan(drops), [np.inf, 0.0, np.inf], drops)
        if encoded(query.duals[0]) == encoded(query.first):
            self._first_bound = self._key_of(query), drops[:, 0]
        return drops

    def _key_of(self, query: q.Bound) -> bytes:
        return encoded((query.lengths, query.stake, query.width, query.first, self.centre))

    def _scores(self, query: q.Bound) -> Array:
        """The depth at the first dual as a share of the stake. An agent that needs a box does worse than any other."""
        if self._first_bound is None or self._first_bound[0] != self._key_of(query):
            self._drops(msgspec.structs.replace(query, duals=[query.first]), self._duals([query.first]))
        assert self._first_bound is not None
        depth, _, radius = self._first_bound[1].T
        scores = np.clip(depth / (query.stake or 1.0), _LEAST_SCORE, 1.0)
        return np.asarray(np.where((radius < np.inf) | (depth == np.inf), _BOXED_SCORE * np.sqrt(scores), scores))

    def rank(self, query: q.Rank) -> Array:
        scores = self._scores(query.bound)
        return np.column_stack(q.Ranked(scores, scores**2, 1 / scores, scores**-2.0))

    def offer(self, query: q.Offer) -> Array:
        scores, prices = self._scores(query.among.bound)[:, None], self.case.rows.dual
        worst, voices = scores >= query.among.worst, self._dossier.voices(self.case.rows)
        weights = voices * 1.0 * worst, voices * ~worst * scores
        return np.hstack([field for weight in weights for field in (weight, weight * prices)])

    def separate(self, query: q.Separate) -> Array:
        duals = self._duals(query.duals)
        depths = self._each(
            lambda agent, row: agent.separate(duals[row]),
            len(query.duals),
            lambda units, x, travelled: units.separate(x, duals[0, :, 0]),
        )
        return np.stack(q.Separated(depths, self._worth(duals)), axis=2)

    # Rays.

    def pace(self, query: q.Pace) -> Array:
        ways = self._ways(query)
        return self._each(lambda agent, row: agent.pace(ways[row], query.units), self.length)

    def follow(self, query: q.Follow) -> Array:
        ways = self._ways(query.way)
        return self._each(lambda agent, row: agent.follow(ways[row], query), self.length)

    def _ways(self, query: q.Pace) -> list[Array]:
        if self.own or query.ray.size:
            return self.own or [query.ray] * self._agents
        return np.split(self.case.rows.x - self._at(query.since), self._dossier.starts[1:])

    # The agents.

    def _at(self, point: q.Point) -> Array:
        return self._dossier.point(self.case, msgspec.structs.replace(self._subject, point=point))

    def _table(self, flat: Array) -> Array:
        return flat.reshape(self._agents, -1)

    @property
    def _offsets(self) -> Array:
        return self._table(self._x) - self.centre

    def _each(
        self,
        answer: Callable[[Examinee, int], Sequence[Any]],
        length: int,
        at_once: Callable[[Units, Array, Array], Array] | None = None,
    ) -> Array:
        """The units of a dispatch answer `at_once`, where their case is plain."""
        table = np.full((self._agents, length), np.nan)
        if at_once and self._group.units:
            rows, units = self._group.units
            places = self._dossier.starts[rows, None]
            table[rows] = at_once(units, self._x[places], self._travelled[places])
        for row in np.flatnonzero(np.isnan(table[:, 0])).tolist():
            try:
                table[row] = np.concatenate(answer(self._examinee(row), row), axis=None)
            except (RunError, np.linalg.LinAlgError, OverflowError):
                # No answer is no reason to end the run: the point simply cannot pass.
                table[row] = np.nan
            except Exception as error:
                raise self._group.blame(self._group.problems[row], error) from error
        return table

    def _examinee(self, row: int) -> Examinee:
        if row not in self._examinees:
            local, start = without_big_bounds(self._group.problems[row]), self._dossier.starts[row]
            # A method's auxiliary variables go with the x at which it has stopped, and with no earlier one.
            solutions = self._group.solutions if self._subject.point <= q.Point.ZERO else ()
            # A copy is aligned as it would be in any other group.
            x, travelled = (each[start : start + local.size].copy() for each in (self._x, self._travelled))
            vicinity = (
                SolvedVicinity(local, x, travelled, solutions[row]) if solutions else Vicinity(local, x, travelled)
            )
            self._examinees[row] = Examinee(vicinity)
        return self._examinees[row]
