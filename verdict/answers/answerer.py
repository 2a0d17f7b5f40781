"""An agent's answers to the coordinator's questions about a candidate. They follow from the question alone.

verdict/questions.py says what each question and answer holds.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ...base.arrays import PARALLEL, RESOLUTION, Array
from ...base.errors import RunError
from ...problems.local.data_rows import edges
from ...problems.local.lifted import Solution
from ...problems.local.problem import LocalProblem
from ...problems.parts import exact, matrices
from ...problems.parts.scaling import blurred
from ...transport.messages import Answer, Question
from ..questions import Topic
from .least_value import Drop, LeastValues
from .lengths import handed_on, through_rows
from .multipliers import SolvedVicinity
from .projection import Projection
from .rays import linear_slope, slope_along
from .units import TOPICS, Units, is_unit
from .vicinity import Vicinity


class Answerer:
    """Answers for one group's agents. It remembers the last candidate, of which several questions are asked.

    `blame` makes the exception that names an agent whose own code has raised one.
    """

    def __init__(self, problems: Sequence[LocalProblem], blame: Callable[[LocalProblem, Exception], Exception]) -> None:
        self._problems, self._blame = problems, blame
        self._solutions: Sequence[Solution] = ()
        self._candidates: dict[int, tuple[list[bytes], _Candidate]] = {}

    def answer(self, question: Question, solutions: Callable[[], Sequence[Solution]] = tuple) -> Answer:
        """`solutions` gives what a method has left for each agent at its end, if anything."""
        self._solutions = self._solutions or solutions()
        method, known = Topic(question.topic).name.lower(), self._of_units(question)
        asked = enumerate(zip(self._problems, question.parts, strict=True))
        answers = [known.get(index) or self._of_agent(index, local, method, parts) for index, (local, parts) in asked]
        return Answer(question.group, question.token, answers)

    def _of_agent(self, index: int, local: LocalProblem, method: str, parts: list[bytes]) -> bytes:
        x, travelled, *arguments = (np.frombuffer(part, "<f8") for part in parts)
        try:
            if index not in self._candidates or self._candidates[index][0] != parts[:2]:
                self._candidates[index] = parts[:2], _Candidate(self._vicinity(index, x, travelled))
            numbers = getattr(self._candidates[index][1], method)(*arguments)
            return np.concatenate(numbers, axis=None, dtype="<f8").tobytes()
        except (RunError, np.linalg.LinAlgError, OverflowError):
            # No answer is no reason to end the run: the candidate simply cannot pass.
            return b""
        except Exception as error:
            raise self._blame(local, error) from error

    def _vicinity(self, index: int, x: Array, travelled: Array) -> Vicinity:
        local = self._problems[index]
        if self._solutions:
            return SolvedVicinity(local, x, travelled, self._solutions[index])
        return Vicinity(local, x, travelled)

    @cached_property
    def _units(self) -> tuple[list[int], Units] | None:
        places = [index for index, local in enumerate(self._problems) if is_unit(local)]
        return (places, Units([self._problems[index] for index in places])) if places else None

    def _of_units(self, question: Question) -> dict[int, bytes]:
        if question.topic not in TOPICS or self._units is None:
            return {}
        places, units = self._units
        columns = zip(*(question.parts[index] for index in places), strict=True)
        arguments = [
            np.frombuffer(b"".join(column), "<f8").reshape(len(places), len(column[0]) // 8) for column in columns
        ]
        table = getattr(units, Topic(question.topic).name.lower())(*arguments).astype("<f8")
        content, size = table.tobytes(), table[0].nbytes
        plain = np.flatnonzero(~np.isnan(table[:, 0])).tolist()
        return {places[row]: content[row * size : (row + 1) * size] for row in plain}


Numbers = Sequence[Array | float]


class _Candidate:
    """It has a method for each topic."""

    def __init__(self, vicinity: Vicinity) -> None:
        self._vicinity = vicinity
        self._local = vicinity.local
        self._coupled = vicinity.local.form == "coupled"
        self._projections: dict[bool, Projection] = {}

    @cached_property
    def _least(self) -> LeastValues:
        return LeastValues(self._vicinity)

    def measure(self) -> Numbers:
        vicinity, local = self._vicinity, self._local
        sizes = np.abs(vicinity.x)
        figures = (
            *vicinity.value(),
            vicinity.stake,
            vicinity.roundings.sum(),
            blurred(np.where(vicinity.lengths > 0, vicinity.lengths, np.nan)),
        )
        if not self._coupled:
            boxed = np.isfinite(local.upper - local.lower)
            sturdiness = np.where(local.strong_convexity > 0, 2.0, boxed)
            return *figures, sturdiness, blurred(vicinity.slopes), blurred(vicinity.curvature)
        terms = abs(local.coupling) @ sizes + np.abs(local.target)
        return *figures, self._spans(vicinity.lengths), local.residual(vicinity.x), terms

    def extend(self, lengths: Array) -> Numbers:
        return [self._spans(np.minimum(self._pooled(lengths), self._vicinity.travelled))]

    def inspect(self, lengths: Array, tolerance: Array, points: Array) -> Numbers:
        vicinity = self._vicinity
        allowed = np.fmax(10 * tolerance * self._pooled(lengths), RESOLUTION * np.abs(vicinity.x))
        share = 10 * tolerance.item()
        found = [vicinity.violation(vicinity.x, allowed, share)]
        for point in points.reshape(-1, len(vicinity.x)):
            found += [vicinity.violation(point, allowed, share), vicinity.cost_change(point)]
        return found

    def bound(self, lengths: Array, settings: Array, duals: Array) -> Numbers:
        stake, width = settings
        linears = self._linear_terms(duals)
        forces = np.abs(duals[: len(lengths)])
        radii = self._radii(lengths, stake, forces @ abs(self._local.coupling) if self._coupled else forces)
        return [number for linear in linears for number in self._least_value(linear, radii, width)]

    def _least_value(self, linear: Array, radii: Array, width: float) -> Drop:
        vicinity = self._vicinity
        if isinstance(vicinity, SolvedVicinity) and (drop := vicinity.least_value(linear, radii, width)):
            return drop
        return self._least.with_cost(linear, min(width, 1e-7 / (self._least.accuracy or 1e-300)) * radii)

    def separate(self, duals: Array) -> Numbers:
        linears = self._linear_terms(duals)
        known = self._least.toward_home(linears)
        if self._coupled:
            terms = np.abs(duals.reshape(len(linears), -1)) @ abs(self._local.coupling)
            linears = np.where(np.abs(linears) > PARALLEL / 10 * terms, linears, 0.0)
        drops = [self._least.over_set(linear) for linear in linears]
        rounding = RESOLUTION * np.abs(linears) @ np.abs(self._vicinity.x)
        return [np.maximum([drop.depth + 100 * drop.doubt for drop in drops], known) + rounding]

    def follow(self, direction: Array, lengths: Array) -> Numbers:
        local, x = self._local, self._vicinity.x
        rows = matrices.stack([local.coupling, linear_slope(local, x)])
        changes = exact.residual(rows, direction, np.zeros(rows.shape[0]))
        return *slope_along(local, x, direction, lengths), changes, abs(rows) @ np.abs(direction)

    def project(self, far_out: Array, units: Array, point: Array) -> Numbers:
        key = bool(far_out.item())
        if key not in self._projections:
            self._projections[key] = Projection(self._vicinity, key)
        return self._projections[key].way_from(point, units)

    def _spans(self, lengths: Array) -> Array:
        """How far variables of these lengths can move each coupling row; NaN if not at all."""
        spans = blurred(abs(self._local.coupling) @ np.where(lengths > 0, lengths, 0.0))
        return np.where(spans == 0, np.nan, spans)

    def _linear_terms(self, duals: Array) -> Array:
        local = self._local
        return duals.reshape(-1, local.rows) @ local.coupling if self._coupled else -duals.reshape(-1, local.size)

    def _pooled(self, lengths: Array) -> Array:
        """The lengths of the agent's variables, given those of all agents' coordinates or rows."""
        if not self._coupled:
            return lengths
        return handed_on(through_rows(self._vicinity.lengths, self._local.coupling, lengths), edges(self._local))

    def _radii(self, lengths: Array, stake: float, forces: Array) -> Array:
        """As far as it takes each variable to change the whole stake, if the data or the run has gone that far."""
        vicinity = self._vicinity
        known = self._pooled(lengths)
        slopes = vicinity.slopes + forces
        needed = np.divide(stake, slopes, out=np.full(len(slopes), np.inf), where=slopes > 0)
        rows = matrices.stack([self._local.coupling, *(each.A for each in edges(self._local))])
        beside = known
        if rows.shape[0]:
            beside = through_rows(np.full(len(known), np.nan), rows, abs(rows) @ np.nan_to_num(known))
        radii = np.fmax(known, np.minimum(needed, np.fmax(np.fmax(vicinity.reach, beside), vicinity.travelled)))
        return np.where(radii > 0, radii, 1.0)
