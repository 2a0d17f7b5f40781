"""Holding the conic form that CVXPY has compiled against its own values of the model's cost and constraints.

At a trial point the model's variables are fixed, and the auxiliary ones must be found. Those of most atoms follow by
arithmetic. A solver is asked, once, only if that leaves some open or gives another value than CVXPY's.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse

from ..parts.cones import LINEAR_CONES, Cone
from ..solvers.interior import clarabel_cone, clarabel_settings
from .cache import Compiled
from .checks import LINEAR
from .values import RANGES, Trial, mismatch

_DEEPEST = 12
"""Atoms inside each other."""
_LARGEST_SOLVED_CONE = 500
"""The rows of a semidefinite cone. The solver makes a dense matrix of that side."""
_SOLVER_ERROR = 1e-5


def audit(model: Any, link: Any, compiled: Compiled, cones: list[Cone]) -> None:
    """`link` is the first of the model's constraints, and sets a plain variable equal to some of the others."""
    form = _Form(model, link, compiled, cones)
    solved = False
    for low, high in RANGES:
        trial = Trial(form.variables, low, high)
        exact = form.derived(form.start(trial), tight=False)
        if (culprit := form.culprit(trial, exact)) is not None:
            raise mismatch(culprit)
        if solved or not np.isnan(exact).any() or not form.is_defined(trial):
            continue
        guess = form.derived(exact, tight=True)
        if np.isnan(guess).any() or form.culprit(trial, guess) is not None:
            best, solved = form.solved(exact), True
            if best is not None and (culprit := form.culprit(trial, best, _SOLVER_ERROR)) is not None:
                raise mismatch(culprit)


class _Form:
    """The rows b − Az lie in the cones. Entries of z that are not known yet are NaN."""

    def __init__(self, model: Any, link: Any, compiled: Compiled, cones: list[Cone]) -> None:
        data, self._compiled, self._cost = compiled.data, compiled, model.objective.expr
        self._A, self._b, self._c = sparse.csr_array(data["A"]), data["b"], data["c"]
        self._P = data["P"].tocoo() if "P" in data else None
        self._A.eliminate_zeros()
        self._sizes, self._row_of = abs(self._A), np.repeat(np.arange(len(self._b)), np.diff(self._A.indptr))
        self._cones, self._starts = cones, np.cumsum([0, *(cone.rows for cone in cones)])
        self._copy, self._copied = link.args
        self.variables = [each for each in model.variables() if each is not self._copy]
        self._stated = list(_linear_rows(model.constraints, compiled.rows))
        self._defining = np.ones(len(self._b), bool)
        """Rows that define auxiliary variables, as opposed to the model's own, which the point need not meet."""
        for _, _, rows, _ in self._stated[1:]:
            self._defining[rows] = False

    def start(self, trial: Trial) -> Any:
        trial.assign(self._copy, trial.value(self._copied))
        z = np.full(len(self._c), np.nan)
        for variable in (self._copy, *self.variables):
            # CVXPY has other columns for a variable with a structure. The link's rows fill those in.
            whole = not any(variable.attributes[key] for key in ("symmetric", "PSD", "NSD", "diag", "sparsity"))
            if whole and (first := self._compiled.columns.get(variable.id)) is not None:
                z[first : first + variable.size] = trial.value(variable).ravel("F")
            elif all(variable is not each for each in self._copied.variables()):
                trial.assign(variable, np.full(variable.shape, np.nan))
        return z

    def is_defined(self, trial: Trial) -> bool:
        values = [trial.value(each) for each in (*self.variables, self._cost)]
        stated = (trial.value(expression) for _, expression, _, _ in self._stated)
        return all(np.isfinite(each).all() for each in values) and not any(np.isnan(each).any() for each in stated)

    def culprit(self, trial: Trial, z: Any, error: float = 0.0) -> Any:
        """The first part whose values differ, of those that the known entries decide. Each may be off by `error`."""
        with np.errstate(all="ignore"):
            ours, sizes = self._b - self._A @ z, np.abs(self._b) + self._sizes @ np.abs(z)
            terms = np.append(self._c * np.where(self._c != 0, z, 0.0), self._compiled.offset)
            if self._P is not None:
                terms = np.append(terms, self._P.data * z[self._P.row] * z[self._P.col] / 2)
            cost, size = terms.sum(), np.abs(terms).sum()
            # A solver's error is one of the sum that it minimises.
            blur = error and 1e6 * error * (1 + size + sizes[~self._defining & np.isfinite(sizes)].sum())
        if not trial.matches(self._cost, cost, size + blur):
            return self._cost
        for constraint, expression, rows, sign in self._stated:
            if not trial.matches(expression, sign * ours[rows], sizes[rows] + blur):
                return constraint
        return None

    def derived(self, z: Any, tight: bool) -> Any:
        """With what equalities define and, if `tight`, with what inequalities and cones bound put at that bound."""
        z = z.copy()
        for _ in range(_DEEPEST):
            unknown = np.isnan(z)[self._A.indices] & self._defining[self._row_of]
            counts = np.bincount(self._row_of[unknown], minlength=len(self._b))
            alone = np.flatnonzero(unknown & (counts[self._row_of] == 1))
            if not len(alone):
                break
            rows, rest = self._row_of[alone], self._b - self._A @ np.nan_to_num(z)
            with np.errstate(all="ignore"):
                edges = self._edges(np.where(counts == 0, rest, np.nan), rest, tight)
                bounds = (rest[rows] - edges[rows]) / self._A.data[alone]
            usable = np.isfinite(bounds)
            if not usable.any():
                break
            columns, bounds, rises = self._A.indices[alone[usable]], bounds[usable], self._A.data[alone[usable]] < 0
            np.fmax.at(z, columns[rises], bounds[rises])
            np.fmin.at(z, columns[~rises], bounds[~rises])
        return z

    def _edges(self, known: Any, rest: Any, tight: bool) -> Any:
        """For each row, the value that puts it on its cone's edge. `rest` is what the known entries give in each."""
        edges = np.full(len(known), np.nan)
        edges[: self._starts[2 if tight else 1]] = 0.0
        if tight and len(self._cones) > 2:
            kinds, starts = np.array([cone.kind for cone in self._cones[2:]]), self._starts[2:-1]
            heads, seconds = starts[kinds == "soc"], np.minimum(starts[kinds == "soc"] + 1, len(known) - 1)
            squares = known**2
            # A square is a cone whose first two rows are t + y and ±(t − y).
            rotated, twice = np.isnan(known[seconds]), np.abs(rest[heads]) + np.abs(rest[seconds])
            squares[heads], squares[seconds[rotated]] = 0.0, 0.0
            tails = np.add.reduceat(squares[: self._starts[-1]], starts)[kinds == "soc"]
            edges[heads] = np.where(rotated, (twice + tails / twice) / 2, np.sqrt(tails))
            first = starts[kinds == "exp"]
            x, y, top = known[first], known[first + 1], known[first + 2]
            edges[first], edges[first + 2] = y * np.log(top / y), y * np.exp(x / y)
        return edges

    def solved(self, z: Any) -> Any:
        """The rest of z, at which the cost and all the model's inequalities are least. None if that is not found."""
        free, fixed = np.flatnonzero(np.isnan(z)), np.nan_to_num(z)
        A, b = self._A[:, free], self._b - self._A @ fixed
        kept, cones = (np.diff(A.indptr) > 0) & self._defining & np.isfinite(b), []
        for cone, start, end in zip(self._cones, self._starts, self._starts[1:], strict=False):
            if cone.kind not in LINEAR_CONES:
                kept[start:end] = kept[start:end].any()
            if count := int(kept[start:end].sum()):
                cones.append(cone._replace(rows=count))
        too_large = any(cone.kind == "psd_triangle" and cone.rows > _LARGEST_SOLVED_CONE for cone in cones)
        if too_large or self._starts[-1] < len(b):
            return None
        P = sparse.csr_array((len(z), len(z)) if self._P is None else self._P)[free]
        q = self._c[free] + P @ fixed + (~self._defining & (np.arange(len(b)) >= self._starts[1])) @ A
        data = sparse.triu(P[:, free], format="csc"), q, A[np.flatnonzero(kept)].tocsc(), b[kept]
        answer = clarabel.DefaultSolver(*data, list(map(clarabel_cone, cones)), clarabel_settings(False)).solve()
        fixed[free] = answer.x
        return fixed if str(answer.status) == "Solved" else None


def _linear_rows(constraints: list[Any], starts: dict[int, int]) -> Iterator[tuple[Any, Any, Any, int]]:
    """Each equality and inequality, its expression, the rows of its entries, and their sign."""
    for constraint in constraints:
        if isinstance(constraint, LINEAR) and constraint.id in starts:
            expression = constraint.expr
            rows = starts[constraint.id] + np.arange(expression.size).reshape(expression.shape, order="F").ravel()
            yield constraint, expression, rows, 1 if isinstance(constraint, cp.NonNeg) else -1
