"""An agent's data as affine rows Ax − b. They show which directions matter, and where, in any units."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.errors import RunError
from ..parts import matrices
from ..parts.cones import LINEAR_CONES, cone_rows
from ..parts.conic_form import ConicForm
from ..parts.costs import LeastSquares, Logistic, PiecewiseLinear, Quadratic, Quartic
from ..parts.functions import Function, probes
from ..parts.matrices import Matrix
from ..solvers.sizes import is_large
from .problem import LocalProblem
from .substitution import square_root


class AffineRows(NamedTuple):
    """`kind` is "zero" for equalities, "each" where every row has a unit of its own, or "joint" for one unit."""

    A: Matrix
    b: Array
    kind: str


def edges(local: LocalProblem) -> Iterator[AffineRows]:
    """Where the set ends or the cost has a kink, without the box."""
    for constraint in (*local.constraints, *local.shared_constraints):
        yield AffineRows(constraint.A, constraint.b, _kind(constraint.cone))
    for term in local.cost:
        if isinstance(term, PiecewiseLinear) and len(term.b) > 1:
            yield kinks(term)
        elif isinstance(term, ConicForm):
            yield from _conic_edges(term, local.size)


def kinks(term: PiecewiseLinear) -> AffineRows:
    """Where each piece meets the next."""
    return AffineRows(term.A[1:] - term.A[:-1], -np.diff(term.b), "each")


def _conic_edges(term: ConicForm, size: int) -> Iterator[AffineRows]:
    A = matrices.compact(term.A[:, :size])
    if is_large(term):
        # It may have thousands of cones, so their rows are not told apart.
        equal = np.repeat([cone.kind == "zero" for cone in term.cones], [cone.rows for cone in term.cones])
        for rows, kind in ((np.flatnonzero(equal), "zero"), (np.flatnonzero(~equal), "each")):
            yield AffineRows(A[rows], term.b[rows], kind)
        return
    for span, cone in cone_rows(term.cones):
        yield AffineRows(A[span], term.b[span], _kind(cone.kind))


def bowl(local: LocalProblem) -> tuple[Array, Array]:
    """Rows for which ½ ‖Ax − b‖² has the curvature of the cost, and about the same lowest point."""
    size = local.size
    parts = [(np.zeros((0, size)), np.zeros(0))]
    for term in local.cost:
        if isinstance(term, LeastSquares):
            parts.append((term.A, term.b))
        elif isinstance(term, Logistic):
            # At the answer most samples are classified well, where the loss bends far less than at 0.
            parts.append((term.A / 12, term.y / 4))
        elif isinstance(term, Quadratic):
            parts.append(_as_squares(term.P, term.q))
        elif isinstance(term, ConicForm):
            P = matrices.dense(term.P[:size, :size] if term.P.ndim == 2 else term.P[:size])
            parts.append(_as_squares(P, term.q[:size]))
        elif isinstance(term, Function) and term.smooth:
            x = probes(local.lower, local.upper)[0]
            with suppress(RunError):
                A, b = _as_squares(term.hessian(x), term.gradient(x))
                parts.append((A, b + A @ x))
    return np.vstack([A for A, _ in parts]), np.concatenate([b for _, b in parts])


def is_separable(local: LocalProblem) -> bool:
    """Whether the data is only a box and costs of one coordinate each."""
    return local.objective.separable and not (local.constraints or local.shared_constraints)


def landmarks(local: LocalProblem) -> tuple[Array, Array]:
    """For each coordinate, the lowest and highest of its bounds and its separable costs' centres; NaN with none."""
    objective = local.objective
    marks = [np.where(np.isfinite(bound), bound, np.nan) for bound in (local.lower, local.upper)]
    centres = [np.where(term.weight > 0, term.center, np.nan) for term in objective.curved if isinstance(term, Quartic)]
    if objective.hessian.ndim == 1:
        centres.append(-objective.linear / np.where(objective.hessian > 0, objective.hessian, np.nan))
    marks += [np.minimum(np.maximum(centre, local.lower), local.upper) for centre in centres]
    return np.fmin.reduce(marks), np.fmax.reduce(marks)


def _kind(cone: str) -> str:
    return "zero" if cone == "zero" else "each" if cone in LINEAR_CONES else "joint"


def _as_squares(P: Array, q: Array) -> tuple[Array, Array]:
    root = square_root(P)
    if not len(root):
        return root, np.zeros(0)
    units = np.abs(root).max(axis=0)
    used = units > 0
    return root, np.linalg.lstsq((root[:, used] / units[used]).T, -q[used] / units[used], rcond=None)[0]
