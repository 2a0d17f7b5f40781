"""A task lifted to a quadratic cost over a conic region, with auxiliary variables for its kinks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.errors import RunError
from ..parts import matrices
from ..parts.checks import Numbers
from ..parts.cones import LINEAR_CONES, Cone, solver_form
from ..parts.costs import LeastSquares
from ..parts.functions import Function
from ..parts.matrices import Indices, Matrix
from ..parts.objective import add_hessians
from ..parts.scaling import natural_lengths, power_of_two
from .base import Task
from .region import region_of
from .sizes import MOST_DENSE, MOST_DENSE_PRICES, is_for_sparse_solver

Entries = tuple[Indices, Indices, Array]


class _Rows(NamedTuple):
    entries: Entries
    b: Array
    cones: Sequence[Cone]


class Program:
    """Variables: x; those of conic terms; t ≥ |x_j|; one above each piecewise-linear term; and, if `priced`, s.

    With s = Ax − b (or s ≥ Ax − b on `<=` rows) at the cost vᵀs + ½ r s², the price of the proximal step is the
    multiplier of these rows. So it is never formed as v + r(Ax − b), where a large r would magnify rounding.

    A `sparse` program also has a variable for each error of a least-squares term, since AᵀA may be full.
    """

    def __init__(self, task: Task, priced: bool) -> None:
        objective, n = task.objective, len(task.lower)
        self.size, self.sparse = n, is_for_sparse_solver(task) or (priced and len(task.target) > MOST_DENSE_PRICES)
        squares = [term for term in objective.curved if self.sparse and isinstance(term, LeastSquares)]
        self.curved = tuple(term for term in objective.curved if term not in squares)
        self.kinked = np.flatnonzero((task.lower < 0) & (task.upper > 0) & (objective.l1 > 0))
        counts = [sum(term.auxiliary for term in objective.conic), len(self.kinked), len(objective.pieces)]
        counts.append(sum(len(term.b) for term in squares))
        self._first_t, self._first_piece, self._first_error, self._first_s = (n + np.cumsum(counts)).tolist()
        self.width = self._first_s + priced * len(task.target)
        if n > MOST_DENSE and any(isinstance(term, Function) for term in self.curved):
            raise RunError(
                f"a Function ties {n:,} variables together, and at most {MOST_DENSE:,} can be; "
                "split the agent, or state its cost with other terms or in CVXPY"
            )
        self._linear, self._bend = np.zeros(self.width), np.zeros(self.width)
        self._linear[:n] = objective.linear + objective.l1 * ((task.lower >= 0) * 1.0 - (task.upper <= 0))
        blocks = [_Rows(matrices.entries(A), b, [cone]) for A, b, cone in map(solver_form, task.constraints)]
        curvatures = [_hessian_entries(objective.hessian)]
        self._add_conic(task, blocks, curvatures)
        self.lengths = self._measure(task, blocks)
        blocks += [*self._kink_rows(task), *self._error_rows(squares), *([self._price_rows(task)] if priced else [])]
        free, (A, b, cones) = np.full(self.width - n, np.inf), self._joined(blocks)
        self.region = region_of(np.append(task.lower, -free), np.append(task.upper, free), A, b, cones, self.lengths, n)
        self._hessian = matrices.scaled(self._matrix(self.width, curvatures), self.lengths, self.lengths)
        spare = self._spare_curvature()
        self._spare = spare[self.kinked]
        self._held = (spare > 0) | np.isfinite(task.upper - task.lower)
        self._is_held = bool(self._held.all())
        self._latest: tuple[bytes, Matrix] = b"", None

    def is_coercive(self, curvature: Numbers) -> bool:
        """Whether bounds or curvature hold every variable, so that a minimum surely exists."""
        return self._is_held or bool((self._held | (curvature > 0)).all())

    def cost(self, linear: Numbers, curvature: Numbers, v: Numbers = 0.0, r: Numbers = 0.0) -> tuple[Matrix, Array]:
        """The scaled Hessian and linear term of one call. The Hessian is one object for as long as it is equal."""
        g, bend = self._linear.copy(), self._bend.copy()
        g[: self.size] += linear
        g[self._first_s :] = v
        bend[: self.size], bend[self._first_s :] = curvature, r
        bend *= self.lengths**2
        if self._latest[0] != (key := bend.tobytes()):
            if len(self.kinked) and not self.sparse:
                # Adding ε(t² − x²) changes nothing where t = |x|, yet gives t the curvature that daqp needs.
                lent = (bend[self.kinked] + self._spare) / 2
                bend[self.kinked] -= lent
                bend[self._first_t : self._first_piece] = lent
            self._latest = key, add_hessians(self._hessian, bend)
        return self._latest[1], g * self.lengths

    def own(self, z: Array) -> Array:
        """x in the user's units, with exact zeros at the kinks of an l1 term."""
        x = z[: self.size].copy()
        if len(self.kinked):
            noise = 1e-10 if self.sparse or self.region.cones else 1e-13
            x[self.kinked] *= np.abs(x[self.kinked]) > noise * np.abs(x).max()
        return x * self.lengths[: self.size]

    def _matrix(self, height: int, parts: Sequence[Entries]) -> Matrix:
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return matrices.from_entries((height, self.width), rows, columns, values, self.sparse)

    def _joined(self, blocks: Sequence[_Rows]) -> tuple[Matrix, Array, list[Cone]]:
        parts, start = [matrices.entries(np.zeros((0, 0)))], 0
        for (rows, columns, values), b, _ in blocks:
            parts.append((rows + start, columns, values))
            start += len(b)
        b = np.concatenate([np.zeros(0), *(block.b for block in blocks)])
        return self._matrix(start, parts), b, [cone for block in blocks for cone in block.cones]

    def _add_conic(self, task: Task, blocks: list[_Rows], curvatures: list[Entries]) -> None:
        first = self.size
        for term in task.objective.conic:
            places = np.r_[: self.size, first : first + term.auxiliary]
            first += term.auxiliary
            self._linear[places] += term.q
            rows, columns, values = _hessian_entries(term.P)
            curvatures.append((places[rows], places[columns], values))
            rows, columns, values = matrices.entries(term.A)
            blocks.append(_Rows((rows, places[columns], values), term.b, term.cones))

    def _measure(self, task: Task, blocks: Sequence[_Rows]) -> Array:
        A, b, cones = self._joined(blocks)
        rows = [(task.coupling, task.target), _one_row_a_cone(A[:, : self._first_t], b, cones)]
        known = natural_lengths(task.objective, task.lower, task.upper, rows, task.blur)
        return np.append(known, np.ones(self.width - len(known)))

    def _kink_rows(self, task: Task) -> list[_Rows]:
        blocks, count = [], len(self.kinked)
        ts = self._first_t + np.arange(count)
        self._linear[ts] = np.full(self.size, task.objective.l1)[self.kinked]
        self.lengths[ts] = self.lengths[self.kinked]
        for sign in (1.0, -1.0) if count else ():
            entries = _less((np.arange(count), self.kinked, np.full(count, sign)), ts)
            blocks.append(_Rows(entries, np.zeros(count), [Cone("nonpositive", count)]))
        for column, piece in enumerate(task.objective.pieces, self._first_piece):
            self.lengths[column], self._linear[column] = power_of_two(self._reach(piece.A).max()), 1.0
            entries = _less(matrices.entries(piece.A), np.full(len(piece.b), column))
            blocks.append(_Rows(entries, piece.b.max() - piece.b, [Cone("nonpositive", len(piece.b))]))
        return blocks

    def _error_rows(self, squares: Sequence[LeastSquares]) -> list[_Rows]:
        blocks, first = [], self._first_error
        for term in squares:
            errors = first + np.arange(len(term.b))
            first += len(term.b)
            self.lengths[errors], self._bend[errors] = power_of_two(self._reach(term.A).max()), 1.0
            blocks.append(_Rows(_less(matrices.entries(term.A), errors), term.b, [Cone("zero", len(errors))]))
        return blocks

    def _price_rows(self, task: Task) -> _Rows:
        reach = self._reach(task.coupling)
        self.lengths[self._first_s :] = power_of_two(np.where(reach > 0, reach, task.target))
        entries = _less(matrices.entries(task.coupling), np.arange(self._first_s, self.width))
        return _Rows(entries, task.target, [Cone("nonpositive" if signed else "zero", 1) for signed in task.inequality])

    def _reach(self, A: Matrix) -> Array:
        return matrices.largest(matrices.scaled(A, columns=self.lengths[: self.size]), 1)

    def _spare_curvature(self) -> Array:
        """A diagonal that can be taken from x's part of the Hessian and leave it semidefinite."""
        H, n = self._hessian, self.size
        diagonal: Array = H.diagonal()[:n]
        if self.sparse:
            return np.asarray(np.maximum(2 * diagonal - abs(H).sum(axis=1)[:n], 0.0))
        if H[:n, n:].any():
            return np.zeros(n)
        root = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        unit = H[:n, :n] / root / root[:, None] + np.diag(diagonal <= 0)
        return diagonal * max(0.0, float(np.linalg.eigvalsh(unit)[0]) - 1e-12)


def _hessian_entries(P: Matrix) -> Entries:
    return matrices.entries(P) if P.ndim == 2 else (np.arange(len(P)), np.arange(len(P)), P)


def _less(entries: Entries, variables: Indices) -> Entries:
    """Each row, less its variable."""
    rows, columns, values = entries
    count = len(variables)
    return np.append(rows, np.arange(count)), np.append(columns, variables), np.append(values, -np.ones(count))


def _one_row_a_cone(A: Matrix, b: Array, cones: Sequence[Cone]) -> tuple[Matrix, Array]:
    """The rows of a curved cone share one unit, so each such cone becomes the one row of their largest entries."""
    if all(cone.kind in LINEAR_CONES for cone in cones):
        return A, b
    opens = np.concatenate([np.arange(cone.rows) < (cone.rows if cone.kind in LINEAR_CONES else 1) for cone in cones])
    (rows, columns, values), merged = matrices.entries(A), np.cumsum(opens) - 1
    places, where = np.unique(merged[rows] * A.shape[1] + columns, return_inverse=True)
    peaks = np.zeros(len(places))
    np.maximum.at(peaks, where, np.abs(values))
    shape = int(opens.sum()), A.shape[1]
    constants = np.maximum.reduceat(np.abs(b), np.flatnonzero(opens))
    return matrices.from_entries(shape, *np.divmod(places, A.shape[1]), peaks), constants
