"""A large conic term at a given x, by sparse solves in which x is held in place."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...base.arrays import Array
from ...base.errors import RunError
from ..parts import matrices
from ..parts.cones import Cone
from ..parts.conic_form import ConicForm
from .base import Inaccurate, all_finite, task_of
from .program import Program
from .region import Point
from .sparse_qp import SparseQP

# How far x may give way, relative to its size, where it lies on the edge of the domain.
_LEEWAYS = (0.0, 1e-9, 1e-6)
_ROUGH, _SAME = 1e-7, 1e-9


class LargeConicValue:
    """As with a small term, constraints on x alone do not count in the value."""

    def __init__(self, term: ConicForm) -> None:
        self.term, self.size = term, len(term.q) - term.auxiliary
        self.domain = _domain_of(term)
        self._latest = b"", math.nan, np.zeros(0)

    def value(self, x: Array) -> float:
        return self._evaluate(np.asarray(x, dtype=float))[0]

    def subgradient(self, x: Array) -> Array:
        """Outside the domain, the direction in which x lies from it."""
        value, slope = self._evaluate(np.asarray(x, dtype=float))
        return x - self.nearest(x) if value == math.inf else slope

    def nearest(self, x: Array) -> Array:
        """By the largest relative move of a coordinate, which an interior-point method finds accurately even at 0."""
        x = np.asarray(x, dtype=float)
        if not len(self.domain.b):
            return x
        sizes = _sizes(self._whole, x)
        near = self._search(x, sizes)
        return x if (np.abs(near - x) <= _SAME * sizes).all() else near

    def _search(self, x: Array, sizes: Array) -> Array:
        term, n = self.domain, self.size
        width, places = len(term.q), np.arange(n)
        rows, columns = np.r_[places, places, n + places, n + places], np.tile(np.r_[places, [width] * n], 2)
        moves = matrices.from_entries(
            (2 * n, width + 1), rows, columns, np.r_[-1 / sizes, [1.0] * n, 1 / sizes, [1.0] * n], True
        )
        A = matrices.from_entries((len(term.b), width + 1), *matrices.entries(term.A), True)
        cones, distance = (*term.cones, Cone("nonnegative", 2 * n)), np.append(np.zeros(width), 1.0)
        A, b = matrices.stack([A, moves]), np.r_[term.b, -x / sizes, x / sizes]
        search = _program_of(
            replace(term, auxiliary=term.auxiliary + 1, P=0 * distance, q=distance, A=A, b=b, cones=cones)
        )
        try:
            z = SparseQP(search.region).solve(*search.cost(0.0, 0.0), True).z
        except Inaccurate as miss:
            z = miss.best.z
        return search.own(z)

    @cached_property
    def _whole(self) -> Program:
        return _program_of(self.term)

    @cached_property
    def _cost(self) -> Program:
        term = self.term
        return _program_of(term.with_rows(matrices.largest(term.A[:, self.size :], 1) > 0))

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        if self.term.is_constraint:
            return self.term.r, np.zeros(self.size)
        if not all_finite(x):
            return math.nan, np.full(self.size, np.nan)
        if self._latest[0] != x.tobytes():
            self._latest = x.tobytes(), *self._solve(x)
        return self._latest[1:]

    def _solve(self, x: Array) -> tuple[float, Array]:
        program, n = self._cost, self.size
        H, g = program.cost(0.0, 0.0)
        for leeway in _LEEWAYS:
            if (point := self._held(x, leeway * _sizes(program, x))) is not None:
                slope = program.region.stationarity(H, g, point)[0][:n] / program.lengths[:n]
                value = float(point.z @ (H @ point.z / 2 + g)) + self.term.r
                return value, slope
        return math.inf, np.zeros(n)

    def _held(self, x: Array, leeway: Array) -> Point | None:
        program, n = self._cost, self.size
        lower, upper = program.region.lower.copy(), program.region.upper.copy()
        lower[:n], upper[:n] = (x - leeway) / program.lengths[:n], (x + leeway) / program.lengths[:n]
        try:
            return SparseQP(replace(program.region, lower=lower, upper=upper)).solve(*program.cost(0.0, 0.0), True)
        except Inaccurate as miss:
            return miss.best if miss.error <= _ROUGH else None
        except RunError:
            return None


def _domain_of(term: ConicForm) -> ConicForm:
    """The term at no cost, without the inequalities that an auxiliary variable can always meet by going far enough."""
    signs = {"nonnegative": 1.0, "nonpositive": -1.0}
    facing = np.repeat([signs.get(cone.kind, 0.0) for cone in term.cones], [cone.rows for cone in term.cones])
    rows, columns, values = matrices.entries(term.A[:, len(term.q) - term.auxiliary :])
    eases = np.abs(np.bincount(columns, facing[rows] * np.sign(values))) == np.bincount(columns)
    kept = np.ones(len(term.b), dtype=bool)
    kept[rows[eases[columns]]] = False
    return replace(term, P=0 * term.q, q=0 * term.q, r=0.0).with_rows(kept)


def _sizes(program: Program, x: Array) -> Array:
    return np.maximum(np.abs(x), program.lengths[: len(x)])


def _program_of(term: ConicForm) -> Program:
    return Program(task_of(term, sparse=True), priced=False)
