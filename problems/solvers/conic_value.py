"""A conic term at a given x: the least cost over its auxiliary variables."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...base.arrays import Array
from ...base.errors import RunError
from ..parts.cones import Cone
from ..parts.conic_form import ConicForm
from .base import EmptySet, Inaccurate, settle, task_of
from .domain import binding_blocks, single_rows
from .faces import flattened
from .general import GeneralSolver
from .program import Program
from .sizes import is_large

if TYPE_CHECKING:
    from .large_value import LargeConicValue

_NEAR = 1e-6
"""A point this close to the domain, relative to its size, counts as on its edge."""
_SAME = 1e-10
_SUSPECT = 1e-3
_ROUGH = 1e-6
_SHARES = (1e-1, 1e-4, 1e-7, 1e-10)


def conic_value_of(term: ConicForm) -> ConicValue | LargeConicValue:
    if not is_large(term):
        return ConicValue(term.densified())
    from . import large_value

    return large_value.LargeConicValue(term)


class ConicValue:
    """Constraints on x alone do not count in the value: how far they are broken is the violation's to say."""

    def __init__(self, term: ConicForm) -> None:
        self.term, self.size = term, len(term.q) - term.auxiliary
        self.domain = _domain_of(term)

    def value(self, x: Array) -> float:
        return self._evaluate(np.asarray(x, dtype=float))[0]

    def subgradient(self, x: Array) -> Array:
        """Where the term has none, the slope at a point nearby, or the direction in which x lies outside."""
        x = np.asarray(x, dtype=float)
        slope = self._evaluate(x)[1]
        return self._by_limit(self._edge(x))[1] if slope is None else slope

    def nearest(self, x: Array) -> Array:
        """The nearest point at which the term is finite, or on the edge of those."""
        if not (self.domain.A.any() or self.domain.b.any()):
            return np.array(x, dtype=float)
        return _project(self._projector, np.asarray(x, dtype=float))

    @cached_property
    def _projector(self) -> GeneralSolver:
        return _solver_of(self.domain)

    @cached_property
    def _cost(self) -> ConicForm:
        blocks = [block for block in single_rows(self.term.blocks()) if block[0][:, self.size :].any()]
        return self.term.with_blocks(blocks)

    @cached_property
    def _edge_finder(self) -> GeneralSolver:
        return _solver_of(_domain_of(self._cost))

    @cached_property
    def _program(self) -> Program:
        return _solver_of(self._cost).program(priced=False)[0]

    def _evaluate(self, x: Array) -> tuple[float, Array | None]:
        if self.term.is_constraint:
            return self.term.r, np.zeros(self.size)
        if not np.isfinite(x).all():
            return math.nan, np.full(self.size, np.nan)
        try:
            return self._at(x, forgiving=False)
        except (EmptySet, Inaccurate):
            return self._from_edge(x)

    def _sizes(self, x: Array) -> Array:
        """A coordinate near 0 is judged by the others."""
        lengths = self._program.lengths[: self.size]
        return np.asarray(np.maximum(np.abs(x), lengths * max(1e-2 * float((np.abs(x) / lengths).max()), 1.0)))

    def _edge(self, x: Array) -> Array:
        """The nearest point of the domain. Where that is x but for the solver's error, x itself is the better one."""
        edge = _project(self._edge_finder, x)
        return x if (np.abs(edge - x) <= _SAME * self._sizes(x)).all() else edge

    def _from_edge(self, x: Array) -> tuple[float, Array | None]:
        try:
            edge = self._edge(x)
        except EmptySet:
            return math.inf, np.zeros(self.size)
        if (np.abs(edge - x) > _NEAR * self._sizes(x)).any():
            return math.inf, x - edge
        # A projection onto curved cones may end just inside, where a value that is inf on the edge is merely large.
        exact = (edge != x).any() and not self._edge_finder.program(priced=False)[0].region.cones
        try:
            return self._at(edge if exact else x, forgiving=True)
        except (EmptySet, Inaccurate):
            return self._by_limit(edge)

    def _at(self, x: Array, forgiving: bool) -> tuple[float, Array | None]:
        """With x as data, so that the auxiliary variables get their units from this point. A face gives no slope."""
        term, n = self._cost, self.size
        P, z = term.P if term.P.ndim == 2 else np.diag(term.P), np.append(x, np.zeros(term.auxiliary))
        y, faces = np.zeros(len(term.b)), None
        if term.auxiliary:
            b = term.b - term.A[:, :n] @ x
            b[np.abs(b) <= 4e-16 * (np.abs(term.b) + np.abs(term.A[:, :n]) @ np.abs(x))] = 0.0
            inner = replace(term, auxiliary=0, P=P[n:, n:], q=term.q[n:] + P[n:, :n] @ x, A=term.A[:, n:], b=b)
            faces = flattened(inner.blocks(), forgiving)
            z[n:], y = _minimum(inner.with_blocks(faces) if faces else inner)
        return float(z @ (P @ z / 2 + term.q)) + term.r, None if faces else (P @ z + term.q + y @ term.A)[:n]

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
        from .interior import interior_point

        program = self._program
        centre = np.append(x, np.zeros(self.term.auxiliary)) / program.lengths
        length, no_cost = max(float(np.abs(centre).max()), 1.0), np.zeros(len(centre))
        return program.own(interior_point(program.region, np.diag(no_cost), no_cost, centre, length, False).point.z)


def _minimum(term: ConicForm) -> tuple[Array, Array]:
    """The minimiser of a term that has no auxiliary variables, and the multipliers of its rows."""
    solver = _solver_of(term)
    try:
        point = solver.solve(0.0, 0.0)[1]
    except Inaccurate as miss:
        if miss.error > _ROUGH:
            raise
        point = miss.best
    program = solver.program(priced=False)[0]
    return program.own(point.z), program.region.given_multipliers(point.y)


def _project(solver: GeneralSolver, x: Array) -> Array:
    """A squared distance near 0 hides half the digits from an interior-point method. The distance itself does not."""
    near, program = settle(solver.prox, x, 1.0), solver.program(priced=False)[0]
    distance = float((np.abs(near - x) / np.maximum(np.abs(x).max(), program.lengths[: len(x)])).max())
    if not (program.region.cones and _SAME < distance < _SUSPECT):
        return near
    term = solver.task.objective.conic[0]
    unit = np.eye(len(term.q) + 1)
    blocks = [(np.pad(A, ((0, 0), (0, 1))), b, cone) for A, b, cone in term.blocks()]
    blocks.append((unit[np.r_[-1, : len(x)]], np.append(0.0, x), Cone("soc", len(x) + 1)))
    exact = replace(term, auxiliary=term.auxiliary + 1, P=0 * unit[-1], q=unit[-1]).with_blocks(blocks)
    try:
        nearer = _solver_of(exact).minimize(np.zeros(len(x)), 0.0)
    except RunError:
        return near
    return nearer if np.linalg.norm(nearer - x) < np.linalg.norm(near - x) / 2 else near


def _domain_of(term: ConicForm) -> ConicForm:
    """The term at no cost, with only the rows and auxiliary variables that confine x."""
    free = np.arange(len(term.q)) >= len(term.q) - term.auxiliary
    term = term.with_blocks(binding_blocks(term.blocks(), free))
    kept = ~free | term.A.any(axis=0)
    zero = np.zeros(kept.sum())
    return replace(term, auxiliary=int((kept & free).sum()), P=zero, q=zero, A=term.A[:, kept], r=0.0)


def _solver_of(term: ConicForm) -> GeneralSolver:
    return GeneralSolver(task_of(term, sparse=False))
