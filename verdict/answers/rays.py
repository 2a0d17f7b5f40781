"""Whether an agent can go on for ever in one direction, and what its cost does on the way."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base.arrays import EPSILON, PARALLEL, Array
from ...problems.local.problem import LocalProblem, restated
from ...problems.local.substitution import square_root
from ...problems.parts import exact, matrices
from ...problems.parts.cones import LINEAR_CONES, Cone, Constraint
from ...problems.parts.conic_form import ConicForm
from ...problems.parts.costs import (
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
from ...problems.parts.functions import Function
from ...problems.parts.matrices import Matrix
from ...problems.parts.polynomial import Polynomial
from ...problems.solvers.losses import Softmax, plain, split_softmax
from . import sinking

_CLEAR = 100 * PARALLEL


class Slope(NamedTuple):
    """The most that the cost rises for each step, far out. `sinks`: a utility also falls without end, ever slower."""

    most: float
    sinks: bool = False


BLOCKED = Slope(math.inf)


def slope_along(local: LocalProblem, x: Array, direction: Array, lengths: Array) -> Slope:
    if ((direction < 0) & np.isfinite(local.lower)).any() or ((direction > 0) & np.isfinite(local.upper)).any():
        return BLOCKED
    if not direction.any():
        return Slope(0.0)
    if not all(_keeps(each, direction) for each in (*local.constraints, *local.shared_constraints)):
        return BLOCKED
    sinks = any(
        isinstance(term, LogUtility | SqrtUtility) and (term.weight * direction > 0).any() for term in local.cost
    )
    slopes = [
        _conic_slope(term, direction, lengths) if isinstance(term, ConicForm) else Slope(_slope(term, x, direction))
        for term in _with_losses_apart(local.cost)
    ]
    return Slope(sum(each.most for each in slopes), sinks or any(each.sinks for each in slopes))


def _with_losses_apart(terms: Iterable[Term]) -> Iterator[Term]:
    """Far out a softmax loss has a formula, where its cones would take a long solve."""
    for term in terms:
        split = split_softmax(term) if isinstance(term, ConicForm) else None
        yield from (split[0], plain(split[1])) if split else (term,)


def _keeps(constraint: Constraint, direction: Array) -> bool:
    excess = np.abs(constraint.project_polar(constraint.A @ direction))
    terms = abs(constraint.A) @ np.abs(direction)
    return bool((excess <= PARALLEL * (terms if constraint.cone in LINEAR_CONES else terms.max())).all())


def _curved_rows(P: Matrix) -> Matrix:
    """Rows that are 0 in just the directions in which the curvature is."""
    if P.ndim == 1:
        return matrices.scaled(matrices.identity(len(P)), np.sqrt(P))[np.flatnonzero(P)]
    return P[np.flatnonzero(P.diagonal())] if matrices.is_sparse(P) else square_root(P)


def _rates(A: Matrix, direction: Array) -> Array:
    rates = A @ direction
    return np.where(np.abs(rates) > PARALLEL * (abs(A) @ np.abs(direction)), rates, 0.0)


def _slope(term: Term, x: Array, direction: Array) -> float:
    """Rounded up, by a margin that the tolerance for parallel rows cannot make up for."""
    sizes = np.abs(direction)
    match term:
        case Linear():
            return float(term.q @ direction + _CLEAR * np.abs(term.q) @ sizes)
        case Quadratic():
            if (_rates(_curved_rows(term.P), direction) if term.P.ndim == 2 else term.P * direction).any():
                return math.inf
            slope = exact.slope(term.P, term.q, x)
            return float(slope @ direction + (_CLEAR * np.abs(slope) + 8 * EPSILON * np.abs(term.q)) @ sizes)
        case LeastSquares():
            return math.inf if _rates(term.A, direction).any() else 0.0
        case Quartic():
            return math.inf if (term.weight * direction).any() else 0.0
        case Polynomial():
            return math.inf if direction[term.coefficients.any(axis=1)].any() else 0.0
        case L1():
            return (1 + _CLEAR) * term.value(direction)
        case Softmax():
            tops = np.maximum.reduceat(_rates(term.A, direction), term.counts.cumsum() - term.counts)
            return float(term.y @ (tops + _CLEAR * np.abs(tops)))
        case Logistic():
            return (1 + _CLEAR) * float(np.maximum(-term.y * _rates(term.A, direction), 0.0).sum())
        case PiecewiseLinear():
            return float((term.A @ direction + _CLEAR * abs(term.A) @ sizes).max())
        case LogUtility() | SqrtUtility():
            return 0.0
    # What a user's function does far out cannot be known.
    return math.inf


def _conic_slope(term: ConicForm, direction: Array, lengths: Array) -> Slope:
    """The better of two bounds: with the auxiliary variables at rest, which is exact, and with a solver moving them."""
    moved, whole = Slope(_solved_slope(term, direction, lengths)), np.append(direction, np.zeros(term.auxiliary))
    rates = _rates(term.A, whole)
    if (term.P @ whole if term.P.ndim == 2 else term.P * whole).any() or not sinking.keeps_cones(term, rates):
        return moved
    at_rest = Slope(float(term.q @ whole + _CLEAR * np.abs(term.q) @ np.abs(whole)), sinking.sinks(term, rates))
    return at_rest if at_rest.most <= moved.most else moved


def _solved_slope(term: ConicForm, direction: Array, lengths: Array) -> float:
    from ...problems.solvers.conic_value import conic_value_of

    term, size = _without_constants(term), len(lengths)
    own = lengths * np.abs(direction / lengths).max()
    units = np.append(own, np.full(term.auxiliary, abs(matrices.scaled(term.A[:, :size], columns=own)).max() or 1.0))
    far_out = conic_value_of(replace(term, q=term.q * units, A=matrices.scaled(term.A, columns=units)))
    heading = direction / own
    if np.abs(far_out.nearest(heading) - heading).max() > 10 * PARALLEL:
        return math.inf
    return far_out.value(heading) + 1e-7 * float(np.abs(term.q) @ units)


def _without_constants(term: ConicForm) -> ConicForm:
    """The program whose value is the term's slope far out. Its curvature becomes a constraint."""
    root = _curved_rows(term.P)
    A, count = matrices.stack([term.A, root]), root.shape[0]
    cones = (*term.cones, *([Cone("zero", count)] if count else []))
    return replace(term, P=np.zeros(len(term.q)), A=A, b=np.zeros(A.shape[0]), cones=cones, r=0.0)


def linear_slope(local: LocalProblem, x: Array) -> Array:
    """The part of the slope far out that is linear in the direction."""
    slopes = [term.q for term in local.cost if isinstance(term, Linear)]
    slopes += [exact.slope(term.P, term.q, x) for term in local.cost if isinstance(term, Quadratic)]
    return np.asarray(sum(slopes, np.zeros(local.size)))


def recession_cone(local: LocalProblem) -> LocalProblem:
    """A problem without cost, whose set is the directions along which the slope far out is finite."""
    still, flat = np.zeros(local.size, dtype=bool), []
    for term in local.cost:
        if isinstance(term, Function):
            still[:] = True
        elif isinstance(term, Quartic):
            still |= term.weight > 0
        elif isinstance(term, Polynomial):
            still |= term.coefficients.any(axis=1)
        elif isinstance(term, Quadratic) and term.P.ndim == 1:
            still |= term.P > 0
        elif isinstance(term, Quadratic):
            flat.append(_curved_rows(term.P))
        elif isinstance(term, LeastSquares):
            # Solvers want rows that are independent.
            tall = not matrices.is_sparse(term.A) and len(term.b) >= local.size
            flat.append(square_root(term.A.T @ term.A) if tall else term.A)
    rows = [(each.A, each.cone) for each in (*local.constraints, *local.shared_constraints)]
    rows += [(A, "zero") for A in flat if A.shape[0]]
    return restated(
        local,
        cost=tuple(replace(_without_constants(term), q=0 * term.q) for term in local.objective.conic),
        lower=np.where(np.isfinite(local.lower) | still, 0.0, -np.inf),
        upper=np.where(np.isfinite(local.upper) | still, 0.0, np.inf),
        constraints=tuple(Constraint(A, np.zeros(A.shape[0]), cone) for A, cone in rows),
        shared_constraints=(),
    )
