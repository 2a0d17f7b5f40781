"""Where prox-tracking starts: from nothing, or warm, from where the stage before ended.

Gossip needs Σz = Σt. Both ways start with z = 0, and the balances that become t sum to 0.
"""

from __future__ import annotations

import numpy as np

from ....base.arrays import Array
from ....base.last_axis import join, numbers
from ....base.stacks import per_agent
from ....problems.local.problem import LocalProblem
from ....problems.local.substitution import Coordinates
from .tuning import Tuning
from .views import handed_over

# A ρ that was tuned to other data is not trusted further than this from what the present data suggests.
_FURTHEST = 1e5
# At the end of a stage the rules have erred towards a large ρ and q. Where more is needed, they find it again.
_EASED = 0.85


def first_point(
    local: LocalProblem, coordinates: Coordinates, weights: Array, evened: bool = True
) -> tuple[Array, Array, Array]:
    """x in the user's coordinates, and w and t in these. Unless t is to be `evened`, it follows from x."""
    start, consensus = local._warm_start, local.form == "consensus"
    if start is None:
        x, zero = local.start(), np.zeros(local.size if consensus else local.rows)
        return x, x if consensus and coordinates.plain else zero, zero
    if consensus:
        return start.x, coordinates.point_from_user(start.x), coordinates.slope_from_user(start.balance)
    handed = 0.0 if coordinates.plain else per_agent(local, handed_over, local, coordinates)
    return start.x, start.price, ((start.balance if evened else -local.residual(start.x)) - handed) / weights


def is_rotated(local: LocalProblem, coordinates: Coordinates) -> bool:
    """Whether w is."""
    return local.form == "consensus" and coordinates.axes.size > 0


def packed(plan: Tuning, rotated: bool) -> Array:
    return join(numbers([plan.q, rotated]), plan.rho)


def last_tuning(local: LocalProblem) -> Array:
    """As it was `packed`, or empty. The agents of a stack were all given the same."""
    return np.zeros(0) if local._warm_start is None else np.atleast_2d(local._warm_start.tuning)[0]


def first_tuning(tuning: Array, suggested: Array, rotated: bool) -> tuple[Array, int]:
    """ρ, and q or 0."""
    if len(tuning) != 2 + suggested.shape[-1]:
        return suggested, 0
    q, was_rotated, rho = max(-(-int(tuning[0]) // 2), 0), bool(tuning[1]), tuning[2:]
    if rotated != was_rotated:
        return suggested, q
    if rotated:
        # The new axes may be others, or in another order.
        rho = suggested * np.exp(np.log(rho / suggested).mean(axis=-1, keepdims=True))
    return np.clip(_EASED * rho, suggested / _FURTHEST, suggested * _FURTHEST), q
