"""A conic term at a given x: the least cost over its auxiliary variables."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...base.arrays import Array
from ..parts import matrices
from ..parts.cones import LINEAR_CONES, Cone
from ..parts.conic_form import ConicForm
from .base import EmptySet, Inaccurate, all_finite, settle, task_of
from .domain import domain_of, flattened
from .general import GeneralSolver
from .losses import Softmax, split_softmax
from .program import Program
from .qp import Tilted
from .sizes import ROUGH, is_large

_NEAR = 1e-6
"""A point this close to the domain, relative to its size, counts as on its edge."""
_SAME = 1e-9
_SHARES = (1e-1, 1e-4, 1e-7, 1e-10)


def conic_value_of(term: ConicForm) -> ConicValue:
    loss, rest = split_softmax(term) or (None, term)
    return ConicValue(rest if is_large(rest) else rest.densified(), loss)


class ConicValue:
    """Constraints on x alone do not count in the value: how far they are broken is the violation's to say.

    The `loss` is added to the term.
    """

    def __init__(self, term: ConicForm, loss: Softmax | None) -> None:
        self.term, self._loss, self.size = term, loss, len(term.q) - term.auxiliary
        self._latest: tuple[bytes, float, Array | None] = b"", math.nan, None

    def value(self, x: Array) -> float:
        x = np.asarray(x, dtype=float)
        return self._evaluate(x)[0] + (self._loss.value(x) if self._loss else 0.0)

    def subgradient(self, x: Array) -> Array:
        """Where the term has none, the slope at a point nearby, or the direction in which x lies outside."""
        x = np.asarray(x, dtype=float)
        slope = self._evaluate(x)[1]
        slope = self._by_limit(self._edge_finder.nearest(x))[1] if slope is None else slope
        return slope + self._loss.gradient(x) if self._loss else slope

    def nearest(self, x: Array) -> Array:
        """The nearest point at which the term is finite, or on the edge of those."""
        return self._projection.nearest(np.array(x, dtype=float))

    @cached_property
    def domain(self) -> ConicForm:
        return domain_of(self.term)

    @cached_property
    def _projection(self) -> _Projection:
        return _Projection(self.domain)

    @cached_property
    def _cost(self) -> ConicForm:
        return self.term.with_rows(matrices.largest(self.term.A[:, self.size :], 1) > 0)

    @cached_property
    def _edge_finder(self) -> _Projection:
        return _Projection(domain_of(self._cost))

    @cached_property
    def _program(self) -> Program:
        return Program(task_of(self._cost), priced=False)

    def _evaluate(self, x: Array) -> tuple[float, Array | None]:
        if self.term.is_constraint:
            return self.term.r, np.zeros(self.size)
        if not all_finite(x):
            return math.nan, np.full(self.size, np.nan)
        if self._latest[0] != x.tobytes():
            try:
                self._latest = x.tobytes(), *self._at(x, forgiving=False)
            except (EmptySet, Inaccurate):
                self._latest = x.tobytes(), *self._from_edge(x)
        return self._latest[1:]

    def _sizes(self, x: Array) -> Array:
        """A coordinate near 0 is judged by the others."""
        lengths = self._program.lengths[: self.size]
        return np.asarray(np.maximum(np.abs(x), lengths * max(1e-2 * float((np.abs(x) / lengths).max()), 1.0)))

    def _from_edge(self, x: Array) -> tuple[float, Array | None]:
        try:
            edge = self._edge_finder.nearest(x)
        except EmptySet:
            return math.inf, np.zeros(self.size)
        if (np.abs(edge - x) > _NEAR * self._sizes(x)).any():
            return math.inf, x - edge
        # A projection onto curved cones may end just inside, where a value that is inf on the edge is merely large.
        exact = self._edge_finder.is_polyhedral
        try:
            return self._at(edge if exact else x, forgiving=True)
        except (EmptySet, Inaccurate):
            return self._by_limit(edge)

    def _at(self, x: Array, forgiving: bool) -> tuple[float, Array | None]:
        """With x as data, so that the auxiliary variables get their units from this point. A face gives no slope."""
        term, n = self._cost, self.size
        P = term.P if term.P.ndim == 2 else matrices.csr(term.P) if is_large(self.term) else np.diag(term.P)
        z = np.append(x, np.zeros(term.auxiliary))
        y, faces = np.zeros(len(term.b)), None
        if term.auxiliary:
            b = term.b - term.A[:, :n] @ x
            b[np.abs(b) <= 4e-16 * (np.abs(term.b) + abs(term.A[:, :n]) @ np.abs(x))] = 0.0
            inner = replace(term, auxiliary=0, P=P[n:, n:], q=term.q[n:] + P[n:, :n] @ x, A=term.A[:, n:], b=b)
            faces = None if is_large(self.term) else flattened(inner.blocks(), forgiving)
            z[n:], y = _minimum(inner.with_blocks(faces) if faces else inner)
        return term.cost_at(z), None if faces else (P @ z + term.q + y @ term.A)[:n]

    def _by_limit(self, x: Array) -> tuple[float, Array]:
        """On the edge there may be no multipliers, but the value is the limit along any line from inside."""
        inward, values, steepest = self._inner_point(x) - x, [], np.zeros(self.size)
        for share in _SHARES:
            try:
                value, slope = self._at(x + share * inward, forgiving=True)
            except (EmptySet, Inaccurate):
                continue
            values.append(value)
            if slope is not None and share > _SHARES[-1]:  # that close, the multipliers are mostly rounding
                steepest = slope
        # A finite limit is neared in ever smaller steps. A logarithm's stay the same.
        rises = np.diff(values)
        endless = len(rises) > 1 and rises[-1] > max(0.8 * abs(rises[-2]), 1e-6 * float(np.abs(values).max()))
        return math.inf if endless or not values else values[-1], steepest

    def _inner_point(self, x: Array) -> Array:
        """With no cost to follow, an interior-point method ends well inside its cones."""
        from .interior import TIGHT, InteriorPoint

        program = self._program
        centre = np.append(x, np.zeros(self.term.auxiliary)) / program.lengths
        solver = InteriorPoint(program.region, centre, max(float(np.abs(centre).max()), 1.0), TIGHT)
        return program.own(solver.solve(matrices.csr(0 * centre), 0 * centre, centre).point.z)


def _minimum(term: ConicForm) -> tuple[Array, Array]:
    """The minimiser of a term that has no auxiliary variables, and the multipliers of its rows."""
    solver = GeneralSolver(task_of(term))
    try:
        point = solver.solve(0.0, 0.0)
    except Inaccurate as miss:
        if miss.error > ROUGH and not isinstance(miss, Tilted):
            raise
        point = miss.best
    program = solver.program(priced=False)[0]
    return program.own(point.z), program.region.given_multipliers(point.y)


class _Projection:
    """Onto the set of a term that has no cost. A point that is in it but for the solver's error stays where it is."""

    def __init__(self, domain: ConicForm) -> None:
        self._domain, self._solver = domain, GeneralSolver(task_of(domain))
        self.is_polyhedral = all(cone.kind in LINEAR_CONES for cone in domain.cones)

    def nearest(self, x: Array) -> Array:
        if not (matrices.nonzeros(self._domain.A) or self._domain.b.any()):
            return x
        program = self._solver.program(priced=False)[0]
        if self.is_polyhedral and not program.sparse:
            return settle(self._solver.prox, x, 1.0)
        sizes = np.maximum(np.abs(x), program.lengths[: len(x)])
        near = settle(GeneralSolver(task_of(self._with_distance(x, sizes))).minimize, np.zeros(len(x)), 0.0)
        return x if (np.abs(near - x) <= _SAME * sizes).all() else near

    def _with_distance(self, x: Array, sizes: Array) -> ConicForm:
        """The cost is the largest relative move, since a square near 0 hides half the digits from clarabel."""
        term, n = self._domain, len(x)
        width, places = len(term.q), np.arange(n)
        rows, columns = np.r_[places, places, n + places, n + places], np.tile(np.r_[places, [width] * n], 2)
        values = np.r_[-1 / sizes, np.ones(n), 1 / sizes, np.ones(n)]
        moves = matrices.from_entries((2 * n, width + 1), rows, columns, values)
        A = matrices.stack([matrices.from_entries((len(term.b), width + 1), *matrices.entries(term.A)), moves])
        cones, distance = (*term.cones, Cone("nonnegative", 2 * n)), np.append(np.zeros(width), 1.0)
        b = np.r_[term.b, -x / sizes, x / sizes]
        return replace(term, auxiliary=term.auxiliary + 1, P=0 * distance, q=distance, A=A, b=b, cones=cones)
