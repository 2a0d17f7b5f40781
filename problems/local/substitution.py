"""An agent's problem in other coordinates: problem in, problem out, and the way back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...base.arrays import EPSILON, NOTHING, Array
from ...base.last_axis import matvec, solve, vecmat
from ..parts import exact
from ..parts.checks import Numbers
from ..parts.cones import Constraint
from ..parts.conic_form import ConicForm
from ..parts.costs import LeastSquares, Linear, Logistic, PiecewiseLinear, Quadratic, Quartic, Term
from ..parts.matrices import Matrix, dense
from ..solvers.sizes import is_large
from .problem import LocalProblem, restated, solved_conic_cost

CANCELLED = 1e-13
_MOST_RECONCILED = 100
# Limits that meet in a point may miss it by their rounding, which is no longer small beside them once the origin moves.
_SLACK = 2 * EPSILON


class Coordinates(NamedTuple):
    """x = origin + axes·y. An empty origin stands for 0, and empty axes for the identity."""

    origin: Array = NOTHING
    axes: Array = NOTHING

    @property
    def plain(self) -> bool:
        return not (self.origin.size or self.axes.size)

    def point_to_user(self, y: Array) -> Array:
        move = matvec(self.axes, y) if self.axes.size else y
        return self.origin + move if self.origin.size else move

    def point_from_user(self, x: Array) -> Array:
        move = x - self.origin if self.origin.size else x
        if not self.axes.size:
            return move
        units = np.abs(self.axes).max(axis=-1)
        return solve(self.axes / units[..., None], move / units)

    def slope_to_user(self, slope: Array) -> Array:
        if not self.axes.size:
            return slope
        units = np.abs(self.axes).max(axis=-2)
        return solve((self.axes / units[..., None, :]).mT, slope / units)

    def slope_from_user(self, slope: Array) -> Array:
        return vecmat(slope, self.axes) if self.axes.size else slope

    def turned(self, data: Matrix) -> Matrix:
        """Rows or a slope in y. What cancels is 0, as solvers would take its rounding for data in small units."""
        if not self.axes.size:
            return data
        product = data @ self.axes
        return np.where(np.abs(product) > CANCELLED * (np.abs(data) @ np.abs(self.axes)), product, 0.0)

    def rows(self, A: Matrix, b: Array) -> tuple[Matrix, Array]:
        """The rows Ax − b as rows in y."""
        return self.turned(A), -exact.residual(A, self.origin, b) if self.origin.size else b


@dataclass(frozen=True, slots=True, eq=False)
class _OffsetLogistic(Logistic):
    b: Array

    def _scores(self, x: Array) -> Array:
        return np.asarray(self.A @ x - self.b)


def can_substitute(local: LocalProblem, rotate: bool) -> bool:
    """Whether every cost term keeps its kind in other coordinates."""
    kinds = (Linear, Quadratic, LeastSquares, PiecewiseLinear, Logistic, ConicForm, *(() if rotate else (Quartic,)))
    large = rotate and any(map(is_large, local.objective.conic))
    return not large and all(isinstance(term, kinds) for term in local.cost)


def substitute(local: LocalProblem, coordinates: Coordinates) -> LocalProblem:
    """The same problem in y, but for a constant in its cost. Along other axes its box becomes rows."""
    if coordinates.plain:
        return local
    given = (*local.constraints, *local.shared_constraints)
    if coordinates.axes.size:
        given += box_rows(local.lower, local.upper)
        lower, upper = np.full(local.size, -np.inf), np.full(local.size, np.inf)
    else:
        slack = _SLACK * np.abs(coordinates.origin) * (local.lower < local.upper)
        lower, upper = local.lower - coordinates.origin - slack, local.upper - coordinates.origin + slack
    coupling, target = coordinates.rows(local.coupling, local.target)
    return restated(
        local,
        cost=tuple(_term(term, coordinates) for term in local.cost),
        lower=lower,
        upper=upper,
        constraints=_reconciled(
            [_constraint(each, coordinates) for each in given], given, coordinates, lower == upper, lower
        ),
        shared_constraints=(),
        coupling=coupling,
        target=target,
        _conic_constant=local._conic_constant + sum(_at_origin(term, coordinates) for term in local.objective.conic),
    )


def _at_origin(term: ConicForm, coordinates: Coordinates) -> float:
    origin = _with_auxiliary(Coordinates(coordinates.origin), term.auxiliary).origin
    return exact.quadratic(term.P, term.q, term.r, origin) if origin.size else term.r


def _constraint(constraint: Constraint, coordinates: Coordinates) -> Constraint:
    A, b = coordinates.rows(constraint.A, constraint.b)
    if coordinates.origin.size and constraint.cone in ("nonpositive", "nonnegative"):
        slack = _SLACK * abs(constraint.A) @ np.abs(coordinates.origin)
        b += slack if constraint.cone == "nonpositive" else -slack
    return Constraint(A, b, constraint.cone)


def _reconciled(
    moved: list[Constraint], given: Sequence[Constraint], coordinates: Coordinates, pinned: Numbers, values: Array
) -> tuple[Constraint, ...]:
    """Equalities that repeat each other differ by their rounding once the origin moves. Let them agree again."""
    equal = [k for k, each in enumerate(moved) if each.cone == "zero"]
    if not (equal and coordinates.origin.size and len(values) <= _MOST_RECONCILED):
        return tuple(moved)
    A, b = np.vstack([dense(moved[k].A) for k in equal]), np.concatenate([moved[k].b for k in equal])
    slack = _SLACK * np.concatenate([abs(given[k].A) @ np.abs(coordinates.origin) + np.abs(given[k].b) for k in equal])
    units = np.abs(A[:, ~pinned]).max(axis=1, initial=0.0)
    units[units == 0] = 1.0
    free, fixed = A[:, ~pinned] / units[:, None], A[:, pinned] @ values[pinned]
    free /= np.maximum(np.abs(free).max(axis=0), 1e-300)
    nearest, _, rank, _ = np.linalg.lstsq(free, (b - fixed) / units, rcond=CANCELLED)
    agreed = free @ nearest * units + fixed
    if rank == len(b) or (np.abs(agreed - b) > 10 * slack).any():
        return tuple(moved)
    for k, part in zip(equal, np.split(agreed, np.cumsum([len(moved[k].b) for k in equal])), strict=False):
        moved[k] = Constraint(moved[k].A, part, "zero")
    return tuple(moved)


def box_rows(lower: Array, upper: Array) -> tuple[Constraint, ...]:
    identity, pinned = np.eye(len(lower)), lower == upper
    sides = (
        (lower, pinned, "zero"),
        (lower, np.isfinite(lower) & ~pinned, "nonnegative"),
        (upper, np.isfinite(upper) & ~pinned, "nonpositive"),
    )
    return tuple(Constraint(identity[rows], bound[rows], cone) for bound, rows, cone in sides if rows.any())


def _term(term: Term, coordinates: Coordinates) -> Term:
    match term:
        case Linear():
            return Linear(coordinates.turned(term.q))
        case Quadratic():
            return Quadratic(*_quadratic(term.P, term.q, coordinates))
        case LeastSquares():
            return LeastSquares(*coordinates.rows(term.A, term.b))
        case Logistic():
            A, b = coordinates.rows(term.A, np.zeros(len(term.y)))
            return _OffsetLogistic(A, term.y, b)
        case PiecewiseLinear():
            A, b = coordinates.rows(term.A, -term.b)
            return PiecewiseLinear(A, b.min() - b)
        case Quartic():
            return Quartic(term.weight, term.center - coordinates.origin)
        case ConicForm():
            term = term.densified() if coordinates.axes.size else term
            wider = _with_auxiliary(coordinates, term.auxiliary)
            (P, q), (A, b) = _quadratic(term.P, term.q, wider), wider.rows(term.A, term.b)
            return replace(term, P=P, q=q, A=A, b=b, r=0.0)
    raise TypeError(f"a {term.kind} term cannot be stated in other coordinates")


def _quadratic(P: Array, q: Array, coordinates: Coordinates) -> tuple[Array, Array]:
    origin, axes = coordinates
    if origin.size:
        q = exact.slope(P, q, origin)
    if not axes.size:
        return P, q
    # Through a root, since rounding would leave the product of three matrices indefinite.
    root = coordinates.turned(square_root(P))
    return root.T @ root, coordinates.turned(q)


def square_root(P: Array) -> Array:
    """Independent rows R with RᵀR = P. Curvature within the rounding of P counts as none."""
    if P.ndim == 1:
        return np.asarray(np.diag(np.sqrt(P))[P > 0])
    units = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(P / units / units[:, None])
    real = values > 4 * len(P) * EPSILON * max(values[-1], 0.0)
    return np.asarray((vectors[:, real] * np.sqrt(values[real])).T * units * (P.diagonal() > 0))


def _with_auxiliary(coordinates: Coordinates, count: int) -> Coordinates:
    origin, axes = coordinates
    if axes.size:
        axes = np.eye(len(axes) + count)
        axes[: len(coordinates.axes), : len(coordinates.axes)] = coordinates.axes
    return Coordinates(np.append(origin, np.zeros(count)) if origin.size else origin, axes)


class MetricProx:
    """The prox in y of a problem that must stay in x, because of an l1 term, a domain or a user's function."""

    def __init__(self, local: LocalProblem, coordinates: Coordinates) -> None:
        self._local = local
        self.coordinates = coordinates
        self._steps = NOTHING
        self._metric = NOTHING
        self._with_metric = local
        self.conic_cost = np.inf
        """At the latest answer."""

    def prox(self, v: Array, r: Array) -> Array:
        coordinates = self.coordinates
        centre = coordinates.point_to_user(v)
        if not coordinates.axes.size:
            return self._noted(self._local, self._local.prox(centre, r))
        if not np.array_equal(r, self._steps):
            root = np.array([coordinates.slope_to_user(row) for row in np.diag(r**-0.5)])
            self._steps, self._metric = r, root.T @ root
            cost = (*self._local.cost, Quadratic(self._metric, np.zeros(len(v))))
            self._with_metric = restated(self._local, cost=cost)
        return self._noted(self._with_metric, self._with_metric.minimize(-self._metric @ centre))

    def _noted(self, solved: LocalProblem, x: Array) -> Array:
        self.conic_cost = solved_conic_cost(solved, x)
        return self.coordinates.point_from_user(x)
