"""Losses that CVXPY has stated through exponential cones, and an l1 norm beside them, found again for quicker solves.

Only solvers see the result. The problem itself keeps its cones, as it was stored and as `interior-point` needs it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Flags
from ..parts import matrices
from ..parts.conic_form import ConicForm
from ..parts.costs import L1, Linear, Logistic, LogUtility, Quadratic, Term
from ..parts.matrices import Indices, Matrix
from .base import Task

_FEWEST_SCORES = 100
"""Fewer cones take clarabel less time than Newton's steps take."""
_MOST_VARIABLES, _MOST_ENTRIES = 1000, 20_000_000
"""A softmax loss is held densely, since its Hessian is full."""


@dataclass(frozen=True, slots=True, eq=False)
class Softmax(Logistic):
    """Σ y_g log Σ exp(A_k x − b_k), over groups g of `counts` rows each. A logistic loss has two, one of them 0."""

    b: Array
    counts: Indices

    def value(self, x: Array) -> float:
        return float(self.y @ self._totals_and_shares(x)[0])

    def gradient(self, x: Array) -> Array:
        return np.asarray((self.y.repeat(self.counts) * self._totals_and_shares(x)[1]) @ self.A)

    def hessian(self, x: Array) -> Matrix:
        root = self._root(x)
        return root.T @ root

    def diagonal(self, x: Array) -> Array:
        return np.asarray(np.square(self._root(x)).sum(axis=0))

    def _totals_and_shares(self, x: Array) -> tuple[Array, Array]:
        scores, starts = self.A @ x - self.b, self.counts.cumsum() - self.counts
        totals = np.logaddexp.reduceat(scores, starts)
        return totals, np.exp(scores - totals.repeat(self.counts))

    def _root(self, x: Array) -> Array:
        """Rows about their group's mean, since the difference of two Hessians would cancel where one share is 1."""
        shares, starts = self._totals_and_shares(x)[1], self.counts.cumsum() - self.counts
        means = np.add.reduceat(self.A * shares[:, None], starts).repeat(self.counts, axis=0)
        return np.asarray((self.A - means) * np.sqrt(self.y.repeat(self.counts) * shares)[:, None])


class _Rows(NamedTuple):
    """For each row of a term: how many auxiliary variables it has, the last of them with its entry, and if it has x."""

    how_many: Indices
    variable: Indices
    entry: Array
    has_x: Flags


class _Pattern:
    """`cones` are the first rows of the cones that say exp(first) ≤ third. `uses` counts each variable's entries."""

    def __init__(self, term: ConicForm) -> None:
        self.size, height = len(term.q) - term.auxiliary, len(term.b)
        rows, columns, values = matrices.entries(term.A)
        hidden = columns >= self.size
        self.entries = rows[hidden], columns[hidden], values[hidden]
        variable, entry = np.zeros(height, np.intp), np.zeros(height)
        variable[rows[hidden]], entry[rows[hidden]] = columns[hidden], values[hidden]
        count, has_x = np.bincount(rows[hidden], minlength=height), np.bincount(rows[~hidden], minlength=height) > 0
        self.rows = _Rows(count, variable, entry, has_x)
        # A variable with curvature fits no pattern.
        self.uses = np.where(matrices.diagonal(term.P) > 0, -1, np.bincount(columns, minlength=len(term.q)))
        sizes, kinds = np.array([cone.rows for cone in term.cones]), np.array([cone.kind for cone in term.cones])
        self.is_limit = np.repeat(kinds == "nonnegative", sizes)
        first = (sizes.cumsum() - sizes)[kinds == "exp"]
        self.cones = first[(count[first + 1] == 0) & ~has_x[first + 1] & (term.b[first + 1] == -1)]


def with_smooth_losses(task: Task) -> Task:
    """The same task without cones for those losses that are solved quicker by their derivatives."""
    terms: list[Term] = []
    for term in task.objective.conic:
        if norm := split_l1(term):
            terms, term = [*terms, norm[0]], norm[1]
        if (split := split_softmax(term)) and len(split[0].b) >= _FEWEST_SCORES:
            terms += [split[0], plain(split[1])]
        else:
            terms += _as_log_utility(term) or [plain(term)]
    smooth = tuple(term for term in terms if not isinstance(term, ConicForm))
    lower = np.max([task.lower, *(term.floor() for term in smooth if isinstance(term, LogUtility))], axis=0)
    return task._replace(objective=task.objective.with_conic_as(terms), lower=lower, stand_ins=task.stand_ins + smooth)


def split_softmax(term: ConicForm) -> tuple[Softmax, ConicForm] | None:
    """Its logistic and softmax losses of x, and the rest: each is a cost t with exp(score_k − t) ≤ u_k and Σu ≤ 1."""
    if not any(cone.kind == "exp" for cone in term.cones):
        return None
    pattern = _Pattern(term)
    (count, variable, entry, has_x), first, uses = pattern.rows, pattern.cones, pattern.uses
    rows, columns, values = pattern.entries
    sums = pattern.is_limit[rows] & (values == -1) & (term.b[rows] == -1) & ~has_x[rows]
    sum_of = np.full(len(term.q), -1)
    sum_of[columns[sums]] = rows[sums]
    t, u, third = variable[first], variable[first + 2], first + 2
    fits = (count[first] == 1) & (entry[first] == -1) & (term.q[t] > 0)
    fits &= (count[third] == 1) & (entry[third] == 1) & ~has_x[third] & (term.b[third] == 0)
    fits &= (uses[u] == 2) & (term.q[u] == 0) & (sum_of[u] >= 0)
    first, t, u = first[fits], t[fits], u[fits]
    # The cones that share a t and a sum are a whole loss if there is nothing else in that sum, and no other use of t.
    _, group, counts = np.unique(t * len(term.b) + sum_of[u], return_inverse=True, return_counts=True)
    whole = np.flatnonzero((counts[group] == uses[t]) & (counts[group] == count[sum_of[u]]))
    if not len(whole) or pattern.size > _MOST_VARIABLES or len(whole) * pattern.size > _MOST_ENTRIES:
        return None
    whole = whole[np.argsort(t[whole], kind="stable")]
    first, t, u = first[whole], t[whole], u[whole]
    tops, counts = np.unique(t, return_counts=True)
    loss = Softmax(matrices.dense(term.A[first][:, : pattern.size]), term.q[tops], term.b[first], counts)
    return loss, _without(term, np.r_[first, first + 1, first + 2, sum_of[u]], np.r_[tops, u])


def split_l1(term: ConicForm) -> tuple[L1, ConicForm] | None:
    """Its absolute values of entries of x, and the rest: each is a cost t with t ≥ ax and t ≥ −ax."""
    pattern = _Pattern(term)
    (count, t, entry, _), (rows, columns, values) = pattern.rows, matrices.entries(term.A)
    fits = pattern.is_limit & (count == 1) & (entry > 0) & (term.b == 0) & (pattern.uses[t] == 2) & (term.q[t] > 0)
    sides = np.flatnonzero((fits & (np.bincount(rows, minlength=len(fits)) == 2))[rows] & (columns < pattern.size))
    sides = sides[np.argsort(t[rows[sides]], kind="stable")]
    rows, columns, slopes = rows[sides], columns[sides], values[sides] / entry[rows[sides]]
    pairs = np.flatnonzero((np.diff(t[rows]) == 0) & (np.diff(columns) == 0) & (slopes[1:] == -slopes[:-1]))
    if not len(pairs):
        return None
    weights = np.bincount(columns[pairs], term.q[t[rows[pairs]]] * np.abs(slopes[pairs]), pattern.size)
    return L1(weights.astype(float)), _without(term, rows[np.r_[pairs, pairs + 1]], t[rows[pairs]])


def _as_log_utility(term: ConicForm) -> list[Term] | None:
    """A term of one variable that is a quadratic and logarithms of rising lines: gains t with exp(t) ≤ ax − b."""
    if len(term.q) - term.auxiliary != 1 or not term.auxiliary:
        return None
    pattern = _Pattern(term)
    (count, t, entry, has_x), first = pattern.rows, pattern.cones
    if not len(term.b) == 3 * len(first) == 3 * term.auxiliary:
        return None
    weights, slopes = -term.q[t[first]], matrices.dense(term.A[first + 2])[:, 0]
    fits = (count[first] == 1) & (entry[first] == 1) & ~has_x[first] & (term.b[first] == 0)
    if not (fits & (pattern.uses[t[first]] == 1) & (count[first + 2] == 0) & (weights > 0) & (slopes > 0)).all():
        return None
    logs = [LogUtility(np.array([w]), -b / a) for w, a, b in zip(weights, slopes, term.b[first + 2], strict=True)]
    rest = _without(term, np.arange(len(term.b)), t[first])
    return [*logs, Linear(np.zeros(1), -float(weights @ np.log(slopes))), plain(rest)]


def plain(term: ConicForm) -> Term:
    """The term as a quadratic, if it has no rows and no auxiliary variables left."""
    return term if len(term.b) or term.auxiliary else Quadratic(term.P, term.q, term.r)


def _without(term: ConicForm, rows: Indices, variables: Indices) -> ConicForm:
    kept = np.setdiff1d(np.arange(len(term.q)), variables)
    rest = term.with_rows(~np.isin(np.arange(len(term.b)), rows))
    P = term.P[kept] if term.P.ndim == 1 else term.P[kept][:, kept]
    auxiliary = term.auxiliary - len(variables)
    return replace(rest, auxiliary=auxiliary, P=P, q=term.q[kept], A=matrices.compact(rest.A[:, kept]))
