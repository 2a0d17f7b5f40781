"""What an agent tells the coordinator: its estimate, and a proof of how good that is for its own problem.

The proof is a dual vector at which the estimate is optimal but for a known `slack`. It comes from one proximal step,
so it holds whatever the method did. The same code serves a lone agent and a stack.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from ...base.arrays import Array
from ...base.errors import RunError
from ...base.last_axis import dot, highest, larger, matvec, numbers, smaller
from ...base.stacks import Number, Stacked, alike, per_agent, require_alone, unless, when, where
from ...problems.local.problem import LocalProblem, cost_and_violation
from ...problems.local.stack import has_conic_terms
from ...transport.messages import Report, Traffic
from ...verdict.answers.dossier import Dossier, Rows
from ...verdict.answers.parts import Parts, span_of
from ..agent import blaming
from ..methods.base import Estimate
from ..rounds.base import AnyRounds
from ..rounds.reliable import Rounds
from ..rounds.summing import SumRounds

_NOTHING = np.zeros(0)
_HUGE = 1e80


class _Evidence(NamedTuple):
    figures: Array
    x: Array
    x_average: Array | None
    price: Array
    dual: Array
    used: Array
    residual: Array
    extras: Mapping[str, Number]
    tuning: Array | None


class Reporter:
    def __init__(self, group: str, problems: Sequence[LocalProblem], prove: bool, dossier: Dossier) -> None:
        self._group, self._problems, self._prove, self._dossier = group, problems, prove, dossier
        self._parts = Parts(blaming(problems, span_of), dossier)
        self._ends = np.cumsum([local.size for local in problems])
        self._last: tuple[object, Report, Rows] | None = None

    def report(self, round: int, rounds: AnyRounds, traffic: Traffic, filed: bool) -> Report:
        """One that is `filed` can be examined, and becomes part of the agents' past. A sample does not."""
        if isinstance(rounds, SumRounds):
            # Over many rounds the iterates stand still, and the report with them.
            if self._last is None or self._last[0] is not rounds.state:
                self._last = rounds.state, *self._of_all(rounds.estimates(), round, traffic)
            report, rows = replace(self._last[1], round=round, traffic=traffic, ending=rounds.ending), self._last[2]
        else:
            assert isinstance(rounds, Rounds)
            report, rows = self._of_team(rounds, round, traffic)
        report.parts = report.parts or _packed(self._parts.of(round, rows, bool(report.tuning)))
        if self._last and self._dossier.layout.ends_itself:  # then they owe nothing to the round
            self._last[1].parts = report.parts
        if filed:
            self._dossier.file(round, rows, not isinstance(rounds, SumRounds) or rounds.is_near)
        return report

    def _of_team(self, rounds: Rounds, round: int, traffic: Traffic) -> tuple[Report, Rows]:
        if rounds.team.agreement.rounds_left:
            return self._of_all([Estimate(local.start()) for local in self._problems], round, traffic)
        return self._report(rounds.team.each(lambda part: self._of(part.estimate(), part.local)), round, traffic)

    def _of_all(self, estimates: Sequence[Estimate], round: int, traffic: Traffic) -> tuple[Report, Rows]:
        found = blaming(self._problems, lambda local, estimate: self._of(estimate, local), estimates)
        return self._report(list(enumerate(found)), round, traffic)

    def _report(self, found: list[tuple[Any, _Evidence]], round: int, traffic: Traffic) -> tuple[Report, Rows]:
        rows = Rows(*(self._joined(found, name) if name == "x" else self._table(found, name) for name in Rows._fields))
        first = next(each for rows, each in found if self._are_alone(found) or not np.all(rows))
        tables = rows.x, self._joined(found, "x_average"), rows.price, _NOTHING if rows.price.size else rows.dual
        x, mean, price, dual, used, residual = map(_packed, (*tables, rows.used, rows.residual))
        report = Report(self._group, round, b"", x, mean, price, dual, used, residual, self._extras(found), traffic)
        if first.tuning is not None:
            report.tuning = _packed(first.tuning[0] if first.tuning.ndim > 1 else first.tuning)
        return report, rows

    def _of(self, estimate: Estimate, local: LocalProblem) -> _Evidence:
        return _evidence(estimate, local, self._prove)

    def _are_alone(self, found: list[tuple[Any, _Evidence]]) -> bool:
        """Stacks come first, and then the lone agents in their order."""
        return isinstance(found[0][0], int)

    def _table(self, found: list[tuple[Any, _Evidence]], name: str) -> Array:
        if self._are_alone(found):
            return np.array([getattr(evidence, name) for _, evidence in found])
        table = np.empty((len(self._problems), getattr(found[0][1], name).shape[-1]))
        for rows, evidence in found:
            table[rows] = getattr(evidence, name)
        return table

    def _joined(self, found: list[tuple[Any, _Evidence]], name: str) -> Array:
        """The agents' vectors, whose lengths differ, one after the other; nothing unless all have one."""
        vectors = [getattr(evidence, name) for _, evidence in found]
        if any(vector is None for vector in vectors):
            return _NOTHING
        if self._are_alone(found):
            return np.concatenate(vectors)
        joined = np.empty(self._ends[-1])
        for (rows, _), vector in zip(found, vectors, strict=True):
            ends, size = self._ends[rows], vector.shape[-1]
            joined[ends[:, None] + np.arange(-size, 0) if ends.ndim else slice(ends - size, ends)] = vector
        return joined

    def _extras(self, found: list[tuple[Any, _Evidence]]) -> dict[str, list[float]]:
        columns: dict[str, Array] = {}
        for rows, evidence in found:
            for key, value in evidence.extras.items():
                if key not in columns:
                    columns[key] = np.full((len(self._problems), 1), math.nan)
                columns[key][rows] = value
        return {key: column.ravel().tolist() for key, column in columns.items()}


def _evidence(estimate: Estimate, local: LocalProblem, prove: bool) -> _Evidence:
    x = _vector(estimate.x, local, local.size, "x")
    average = None if estimate.x_average is None else _vector(estimate.x_average, local, local.size, "x_average")
    price = used = residual = _NOTHING
    if local.form == "coupled":
        given = estimate.price
        dual = price = _vector(np.zeros(local.rows) if given is None else given, local, local.rows, "price")
        used = matvec(local.coupling, x)
        residual = used - local.target
    else:
        given = estimate.slope
        dual = _vector(np.zeros(local.size) if given is None else given, local, local.size, "slope")
    if (figures := estimate._figures) is None:
        figures, dual = _figures(local, x, dual, given is not None, estimate, prove)
    extras = {key: _number(extra, local) for key, extra in estimate.extras.items()}
    return _Evidence(figures, x, average, price, dual, used, residual, extras, estimate._tuning)


def _figures(
    local: LocalProblem, x: Array, dual: Array, given: bool, estimate: Estimate, prove: bool
) -> tuple[Array, Array]:
    """The cost, the slack and the violation, and the dual that the slack is for."""
    sane = alike(_size(x) < _HUGE)
    value, violation = _cost_and_violation(local, x, estimate._conic_cost) if sane else (math.nan, math.nan)
    exact: Any = given and estimate.exact
    exact = exact if isinstance(local, Stacked) else bool(exact)
    proof = dual, where(exact, 0.0, math.nan)
    if prove and sane:
        proof = when(unless(exact) & (_size(dual) < _HUGE), _proof, proof, local, x, value, given)
    return numbers([value, proof[1], violation]), proof[0]


def _cost_and_violation(local: LocalProblem, x: Array, conic: Number) -> tuple[Number, Number]:
    if has_conic_terms(local):
        return per_agent(local, cost_and_violation, local, x, conic)
    return local.value(x), local.violation(x)


def _proof(guess: tuple[Array, Number], local: LocalProblem, x: Array, value: Number, given: bool) -> tuple[Any, Any]:
    dual = guess[0]
    try:
        if local.form == "coupled":
            return _proved_price(local, x, value, dual)
        slope = dual if given else np.nan_to_num(local.subgradient(x), posinf=0.0, neginf=0.0)
        return _proved_slope(local, x, value, slope)
    except RunError:
        require_alone(local)
        # No proof is no reason to end the run: this report simply cannot pass.
        return dual, math.nan


def _proved_price(local: LocalProblem, x: Array, value: Number, price: Array) -> tuple[Array, Number]:
    residual = local.residual(x)
    r = _ratio(_size(price), larger(_size(residual), _size(local.target)))
    best, proved = local.prox_price(price - r * residual, r)
    return proved, value - local.value(best) + dot(proved, matvec(local.coupling, x - best))


def _proved_slope(local: LocalProblem, x: Array, value: Number, slope: Array) -> tuple[Array, Number]:
    r = _ratio(_size(x), _size(slope))
    best = local.prox(x + r * slope, r)
    proved = slope + (x - best) / r
    return proved, value - local.value(best) - dot(proved, x - best)


def _ratio(above: Number, below: Number) -> Number:
    usable = (above != 0) & (below != 0)
    return smaller(larger(where(usable, above, 1.0) / where(usable, below, 1.0), 1e-9), 1e9)


def _packed(array: Array) -> bytes:
    return array.astype("<f8", copy=False).tobytes()


def _size(vector: Array) -> Number:
    return highest(np.abs(vector))


def _number(value: Any, local: LocalProblem) -> Number:
    return np.broadcast_to(value, (len(local), 1)) if isinstance(local, Stacked) else float(value)


def _vector(value: object, local: LocalProblem, size: int, name: str) -> Array:
    vector = np.asarray(value, dtype=np.float64)
    vector = np.atleast_1d(vector) if isinstance(local, Stacked) else vector.reshape(-1)
    if value is None or vector.shape[-1] != size:
        raise RunError(f"the method's {name} must hold {size} number(s); name it so in the state, or define estimate()")
    return np.ascontiguousarray(np.broadcast_to(vector, (len(local), size))) if isinstance(local, Stacked) else vector
