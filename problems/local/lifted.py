"""An agent's whole problem as one conic program, with auxiliary variables for all in its cost that is not quadratic."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array, Flags
from ..parts import matrices
from ..parts.cones import Cone, solver_form
from ..parts.conic_form import ConicForm
from ..parts.costs import (
    L1,
    LeastSquares,
    Linear,
    Logistic,
    LogUtility,
    PiecewiseLinear,
    Quadratic,
    Quartic,
    SqrtUtility,
    Term,
)
from ..parts.matrices import Indices, Matrix
from ..parts.polynomial import Polynomial, as_powers
from .problem import LocalProblem

KINDS = ("zero", "nonnegative", "soc", "exp", "power", "psd_triangle")
"""The cones, in the order of a lifted program's rows."""
_RESTATED = (L1, LeastSquares, Logistic, LogUtility, PiecewiseLinear, Quartic, SqrtUtility)
_EXP, _ROOT = Cone("exp", 3), Cone("power", 3, 0.5)


class Entries(NamedTuple):
    """Of a matrix. Those at the same place add up."""

    rows: Indices
    columns: Indices
    values: Array

    def times(self, vector: Array, height: int) -> Array:
        return np.bincount(self.rows, self.values * vector[self.columns], height).astype(float, copy=False)

    @property
    def transposed(self) -> Entries:
        return Entries(self.columns, self.rows, self.values)

    @property
    def sizes(self) -> Entries:
        return Entries(self.rows, self.columns, np.abs(self.values))


def joined(parts: Sequence[tuple[Indices, Indices, Array]]) -> Entries:
    nothing = np.arange(0), np.arange(0), np.zeros(0)
    return Entries(*map(np.concatenate, zip(nothing, *parts, strict=True)))


class Lifted(NamedTuple):
    """The least ½ yᵀPy + qᵀy + r with b − Ay in the cones, and x in its box. y is x and then the auxiliary variables.

    `cones` has those of each kind. `restated` are the cost terms that became cones, and `stand_ins` their variables.
    `conic` has the conic terms, each with its auxiliary variables, and `conic_rows` marks their rows.
    """

    P: Entries
    q: Array
    r: float
    A: Entries
    b: Array
    cones: dict[str, list[Cone]]
    restated: list[Term]
    stand_ins: Indices
    conic: list[tuple[ConicForm, slice]]
    conic_rows: Flags

    def cost(self, y: Array) -> float:
        bent = float((self.P.values * y.take(self.P.rows)).dot(y.take(self.P.columns))) if len(self.P.values) else 0.0
        return bent / 2 + float(y.dot(self.q)) + self.r

    def rows_of(self, kind: str) -> slice:
        counts = [sum(cone.rows for cone in self.cones[each]) for each in KINDS[: KINDS.index(kind) + 1]]
        return slice(sum(counts[:-1]), sum(counts))


class Solution(NamedTuple):
    """A point of a lifted program, the slacks of its rows and their multipliers, as a method has found them."""

    program: Lifted
    y: Array
    slacks: Array
    multipliers: Array


def unliftable(local: LocalProblem) -> Term | None:
    """A cost term that no cone states, if there is one."""
    return next((term for term in local.cost if not _has_cones(term)), None)


def _has_cones(term: Term) -> bool:
    if isinstance(term, Polynomial):
        return all(as_powers(*each) for each in _polynomials(term))
    return isinstance(term, (Linear, Quadratic, ConicForm, *_RESTATED))


def _polynomials(term: Polynomial) -> Iterator[tuple[Array, float, float]]:
    return zip(term.coefficients, term.lower.tolist(), term.upper.tolist(), strict=True)


def lift(local: LocalProblem) -> Lifted:
    builder = _Builder(local.lower, local.upper)
    for constraint in (*local.constraints, *local.shared_constraints):
        A, b, cone = solver_form(constraint)
        builder.require([matrices.entries(A)], -b, [cone])
    for term in local.cost:
        builder.add(term)
    return builder.finish()


class _Builder:
    def __init__(self, lower: Array, upper: Array) -> None:
        self._size = self._width = len(lower)
        self._x, self._box = np.arange(len(lower)), (lower, upper)
        self._curvatures: list[tuple[Indices, Indices, Array]] = []
        self._slopes: list[tuple[Indices, Array]] = []
        self._constant = 0.0
        self._entries: list[Entries] = []
        self._constants = [np.zeros(0)]
        self._cones: list[Cone] = []
        self._restated: list[Term] = []
        self._conic: list[tuple[ConicForm, slice]] = []
        self._conic_rows: list[slice] = []
        self._stand_ins = [np.arange(0)]

    def require(self, parts: Sequence[tuple[Indices, Indices, Array]], constants: Array, cones: Sequence[Cone]) -> None:
        """That the rows, plus their constants, lie in the cones."""
        rows, columns, values = joined(parts)
        self._entries.append(Entries(rows + sum(map(len, self._constants)), columns, values))
        self._constants.append(constants)
        self._cones += cones

    def add(self, term: Term) -> None:
        first, height = self._width, sum(map(len, self._constants))
        match term:
            case Linear():
                self._add_cost(self._x, None, term.q, term.r)
            case Quadratic():
                self._add_cost(self._x, term.P, term.q, term.r)
            case ConicForm():
                places = np.append(self._x, self._new(term.auxiliary))
                self._add_cost(places, term.P, term.q, term.r)
                rows, columns, values = matrices.entries(term.A)
                self.require([(rows, places[columns], values)], -term.b, term.cones)
                self._conic.append((term, slice(first, self._width)))
                self._conic_rows.append(slice(height, height + len(term.b)))
            case _:
                self._restate(term)
                self._restated.append(term)
                self._stand_ins.append(np.arange(first, self._width))

    def _restate(self, term: Term) -> None:
        match term:
            case LeastSquares():
                A, b = _fewest_rows(term.A, term.b)
                errors = self._new(len(b), curvature=1.0)
                self.require([matrices.entries(A), _each(errors, -1.0)], -b, [Cone("zero", len(b))])
            case L1():
                weights = np.broadcast_to(term.weight, self._size)
                x = np.flatnonzero(weights)
                above = self._new(len(x), weights[x])
                for sign in (1.0, -1.0):
                    self.require([_each(above), _each(x, sign)], np.zeros(len(x)), [Cone("nonnegative", len(x))])
            case PiecewiseLinear():
                above = np.repeat(self._new(1, 1.0), len(term.b))
                self.require([_each(above), matrices.entries(-term.A)], -term.b, [Cone("nonnegative", len(above))])
            case LogUtility():
                x = np.flatnonzero(term.weight)
                self._triples(_EXP, len(x), [_each(self._new(len(x), -term.weight[x]))], [_each(x)], term.offset)
            case SqrtUtility():
                x = np.flatnonzero(term.weight)
                self._triples(_ROOT, len(x), [_each(x)], [_each(self._new(len(x), -term.weight[x]))], 0.0)
            case Quartic():
                x = np.flatnonzero(term.weight)
                squares = self._new(len(x), curvature=2 * term.weight[x])
                self._triples(_ROOT, len(x), [_each(squares)], [_each(x)], -term.center[x])
            case Logistic():
                # t ≥ log(1 + exp(m)) is exp(m − t) + exp(−t) ≤ 1.
                count, margins = len(term.y), matrices.entries(matrices.scaled(term.A, -term.y))
                losses, first, second = self._new(count, 1.0), self._new(count), self._new(count)
                self._triples(_EXP, count, [margins, _each(losses, -1.0)], [_each(first)], 0.0)
                self._triples(_EXP, count, [_each(losses, -1.0)], [_each(second)], 0.0)
                self.require([_each(first, -1.0), _each(second, -1.0)], np.ones(count), [Cone("nonnegative", count)])
            case Polynomial():
                for j, polynomial in enumerate(_polynomials(term)):
                    self._restate_polynomial(j, *polynomial)

    def _restate_polynomial(self, j: int, coefficients: Array, lower: float, upper: float) -> None:
        """Its cost is all on new variables, the first of which is (x − centre) / unit, kept between the limits."""
        if not coefficients.any():
            return
        form = as_powers(coefficients, lower, upper)
        assert form is not None
        centre, weights = form
        span = min(upper, self._box[1][j]) - max(lower, self._box[0][j])
        unit = span if 0 < span < math.inf else _takeover(weights) or max(abs(centre), 1.0)
        weights = weights * unit ** np.arange(len(weights))
        inside, one = self._new(1, weights[1], 2 * weights[2]), self._new(1, weights[0])
        self.require([_each(one)], -np.ones(1), [Cone("zero", 1)])
        if not weights[2:].any():  # a line is its own tangent
            lower, upper = -math.inf, math.inf
        for power in np.flatnonzero(weights[3:]) + 3:
            self._triples(Cone("power", 3, 1 / power), 1, [_each(self._new(1, weights[power]))], [_each(inside)], 0.0)
        parts = [_each(inside, unit), _each(np.array([j]), -1.0)]
        for side, limit, bound in ((-1.0, lower, self._box[0][j]), (1.0, upper, self._box[1][j])):
            if side * bound > side * limit:  # x can pass this limit, and the cost then follows the tangent
                beyond = self._new(1, side * np.polyval(np.polyder(coefficients), limit))
                parts.append(_each(beyond, side))
                self.require([_each(beyond)], np.zeros(1), [Cone("nonnegative", 1)])
        # Otherwise the box holds it between the limits.
        for side, limit in ((-1.0, lower), (1.0, upper)) if len(parts) > 2 else ():
            if math.isfinite(limit):
                room = np.array([side * (limit - centre)])
                self.require([_each(inside, -side * unit)], room, [Cone("nonnegative", 1)])
        self.require(parts, np.array([centre]), [Cone("zero", 1)])

    def _triples(
        self,
        cone: Cone,
        count: int,
        first: Sequence[tuple[Indices, Indices, Array]],
        last: Sequence[tuple[Indices, Indices, Array]],
        shift: Array | float,
    ) -> None:
        """That each (first, 1, last + shift) lies in the cone."""
        constants = np.zeros((count, 3))
        constants[:, 1], constants[:, 2] = 1.0, shift
        parts = [(3 * rows + place, *rest) for place, side in ((0, first), (2, last)) for rows, *rest in side]
        self.require(parts, constants.ravel(), [cone] * count)  # type: ignore[arg-type]

    def _new(self, count: int, slope: Array | float = 0.0, curvature: Array | float = 0.0) -> Indices:
        places = np.arange(self._width, self._width + count)
        self._width += count
        self._add_cost(places, np.full(count, curvature), np.full(count, slope), 0.0)
        return places

    def _add_cost(self, places: Indices, P: Matrix, q: Array, r: float) -> None:
        self._slopes.append((places, q))
        self._constant += r
        if P is not None and P.ndim == 1:
            self._curvatures.append((places[P != 0], places[P != 0], P[P != 0]))
        elif P is not None:
            rows, columns, values = matrices.entries(P)
            self._curvatures.append((places[rows], places[columns], values))

    def finish(self) -> Lifted:
        q, cones = np.zeros(self._width), {kind: list[Cone]() for kind in KINDS}
        for places, slopes in self._slopes:
            q[places] += slopes
        kinds, counts = [cone.kind for cone in self._cones], np.array([cone.rows for cone in self._cones], np.intp)
        ranks = {kind: rank for rank, kind in enumerate(KINDS)} | {"nonpositive": 1}
        for cone in self._cones:
            cones[KINDS[ranks[cone.kind]]].append(cone)
        order = np.argsort(np.repeat([ranks[kind] for kind in kinds], counts), kind="stable")
        signs = np.repeat([-1.0 if kind == "nonpositive" else 1.0 for kind in kinds], counts)
        rows, columns, values = joined(self._entries)
        A = Entries(np.argsort(order)[rows], columns, -signs[rows] * values)
        b = (signs * np.concatenate(self._constants))[order]
        of_conic = np.zeros(len(b), bool)
        for span in self._conic_rows:
            of_conic[span] = True
        origins = self._restated, np.concatenate(self._stand_ins), self._conic, of_conic[order]
        return Lifted(joined(self._curvatures), q, self._constant, A, b, cones, *origins)


def _takeover(weights: Array) -> float:
    """The distance from which the highest power outweighs each of the others; 0 if it is alone."""
    top = len(weights) - 1
    return max((abs(weights[k] / weights[top]) ** (1 / (top - k)) for k in range(1, top) if weights[top]), default=0.0)


def _each(variables: Indices, factor: float = 1.0) -> Entries:
    """A row for each variable."""
    return Entries(np.arange(len(variables)), variables, np.full(len(variables), factor))


def _fewest_rows(A: Matrix, b: Array) -> tuple[Matrix, Array]:
    """Rows with the same ‖Ax − b‖. AᵀA would have half the digits."""
    if matrices.is_sparse(A) or len(b) <= A.shape[1] + 1:
        return A, b
    triangle: Any = np.linalg.qr(np.column_stack((A, b)), "r")
    return triangle[:, :-1], triangle[:, -1]
