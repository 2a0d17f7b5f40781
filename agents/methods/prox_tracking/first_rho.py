"""The ρ with which prox-tracking starts: a length squared over a cost, both read from the data."""

import numpy as np

from ....base.arrays import Array
from ....base.errors import RunError
from ....problems.local.data_rows import bowl
from ....problems.local.problem import LocalProblem
from ....problems.parts import matrices
from ....problems.parts.conic_form import ConicForm
from ....problems.parts.costs import LogUtility, SqrtUtility
from ....problems.parts.matrices import Matrix

# The data gives ρ only roughly, and from within this factor adaptation finds it soon.
_NEAR_ENOUGH, _BIG_NUMBER = 1e4, 1e3
# Along an axis with less of the cost than this, it is the constraints that matter.
_LEAST_STAKE = 1e-11
_NO_AXES = np.zeros(0)


def steepness(local: LocalProblem, centre: Array, axes: Array = _NO_AXES) -> tuple[Array, Array]:
    """The size of the cost's slope and curvature near a point, along each of these axes or else of the user's."""
    x = _inside(local, centre)
    objective = local.objective
    try:
        slope = objective.gradient(x) + sum(term.gradient(x) for term in objective.proximal)
    except RunError:
        slope = np.zeros(local.size)
    # At a kink the slope may be 0 however steep the sides, and at the edge of a domain it is infinite.
    sides = [*(piece.A for piece in objective.pieces), *(_conic_slopes(term, local.size) for term in objective.conic)]
    slopes = matrices.stack([np.nan_to_num(slope, posinf=0.0, neginf=0.0), *sides])
    if not axes.size:
        return matrices.largest(slopes, 0) + objective.l1, local.curvature(x)
    steepest = np.abs(slopes @ axes).max(axis=0) + np.full(local.size, objective.l1) @ np.abs(axes)
    return steepest, np.square(bowl(local)[0] @ axes).sum(axis=0)


def _conic_slopes(term: ConicForm, size: int) -> Matrix:
    """Each row's part in x, at the price of the auxiliary variables that must follow it."""
    own, auxiliary = matrices.compact(term.A[:, :size]), matrices.largest(term.A[:, size:], 1)
    price = (np.abs(term.q) + matrices.diagonal(term.P))[size:].max(initial=0.0)
    return matrices.stack([term.q[:size], matrices.scaled(own, price / np.where(auxiliary > 0, auxiliary, 1.0))])


def _inside(local: LocalProblem, x: Array) -> Array:
    """The point moved into the box, and off the edge of a utility's domain, where that is infinitely steep."""
    x = np.minimum(np.maximum(x, local.lower), local.upper)
    if any(isinstance(term, LogUtility | SqrtUtility) for term in local.cost):
        width = local.upper - local.lower
        x = np.maximum(x, local.lower + np.where(np.isfinite(width), width / 2, 1.0))
    return x


def consensus_rho(lengths: Array, slopes: Array, curvatures: Array, tied: bool, users_axes: bool) -> Array:
    """`tied`: rows tie the coordinates together, so that one with little cost feels the others' slopes."""
    stakes = slopes * lengths + curvatures * lengths**2
    if tied:
        stakes = np.maximum(stakes, np.max(slopes * lengths - 3 * curvatures * lengths**2))
    if not stakes.any():
        stakes = np.ones(len(stakes))
    felt = stakes > _LEAST_STAKE * stakes.max() if tied else stakes > 0
    rho = lengths**2 / np.where(felt, stakes, np.median(stakes[felt]))
    return _rounded(rho) if users_axes else rho


def coupled_rho(slope_stake: float, curved_stake: float, spans: Array, demand: Array) -> Array:
    """The stakes are the most that one agent's cost can change; `spans` and `demand` are each row's largest."""
    spans = np.where(spans > 0, spans, np.where(demand > 0, demand, 1.0))
    # A limit far beyond the demand is a mere big number.
    moves = np.minimum(spans, np.where(demand > 0, _BIG_NUMBER * demand, np.inf))
    if not slope_stake + curved_stake:
        slope_stake = 1.0
    return _rounded(slope_stake / spans / moves + curved_stake / spans**2)


def _rounded(rho: Array) -> Array:
    """1 for data in ordinary units."""
    logs = np.log(rho)
    ordinary = np.abs(logs).max() < np.log(_NEAR_ENOUGH) and np.ptp(logs) < np.log(_NEAR_ENOUGH) / 2
    return np.ones(len(rho)) if ordinary or not np.isfinite(logs).all() else rho
