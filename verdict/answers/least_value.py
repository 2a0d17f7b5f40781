"""An agent's least value of its cost plus a linear term. Added up over the agents, these bound the optimum."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...base.arrays import EPSILON, Array
from ...base.errors import RunError
from ...problems.local import basis, costing
from ...problems.local.problem import LocalProblem, is_solved_sparsely, restated, solver_of
from ...problems.local.substitution import Coordinates, can_substitute, substitute
from ...problems.parts.cones import LINEAR_CONES
from ...problems.solvers.base import EmptySet, Inaccurate, Unbounded
from ...problems.solvers.sizes import CURVED_ACCURACY, SPARSE_ACCURACY
from .lengths import OUT_OF_REACH
from .vicinity import Vicinity

_ROUGHEST = 1e-7
LAST_DIGITS = 1e-10
_FAR_OUTSIDE = 0.1


class Drop(NamedTuple):
    """How far the least value lies below that at x, give or take `doubt`; over the whole set if `radius` is inf."""

    depth: float
    doubt: float = 0.0
    radius: float = math.inf


_UNKNOWN = Drop(math.inf)


class LeastValues:
    def __init__(self, vicinity: Vicinity) -> None:
        self._vicinity = vicinity
        self._start = vicinity.coordinates.point_from_user(vicinity.x)
        self._boxed: tuple[Array, LocalProblem] | None = None
        self.accuracy = _accuracy(vicinity.local)

    def with_cost(self, linear: Array, radii: Array) -> Drop:
        """Over the whole set if there is a least value there, and otherwise within `radii` of x."""
        drop = self._with_cost(linear, radii)
        if self._unmoved is None:
            return drop
        other = self._unmoved.with_cost(linear, radii)
        size = self.accuracy * float(self._vicinity.slopes @ np.abs(self._vicinity.x))
        return other if drop.depth + drop.doubt < other.depth - 100 * (other.doubt + size) < math.inf else drop

    @cached_property
    def _unmoved(self) -> "LeastValues | None":
        """A second opinion, from the user's origin, for the sparse solver.

        With the origin at x, a row that holds keeps only rounding as its constant. That makes its variables look so
        short that their slopes vanish from the solver's error, which is one number for all.
        """
        if self._vicinity.coordinates.plain or not is_solved_sparsely(self._vicinity.local):
            return None
        vicinity = Vicinity(self._vicinity.local, self._vicinity.x, self._vicinity.travelled)
        vicinity.stake, vicinity.coordinates = self._vicinity.stake, Coordinates()
        return LeastValues(vicinity)

    def _with_cost(self, linear: Array, radii: Array) -> Drop:
        vicinity, local = self._vicinity, self._vicinity.local
        own = local.objective.linear
        linear = np.where(np.abs(own + linear) <= 4 * EPSILON * np.abs(own), -own, linear)
        drop, move = self._drop(vicinity.view, linear, vicinity.stake)
        if drop.depth < math.inf and self._is_real(drop, linear, move, radii):
            return drop
        lower, upper = np.maximum(local.lower, vicinity.x - radii), np.minimum(local.upper, vicinity.x + radii)
        if self._boxed is None or not np.array_equal(self._boxed[0], radii):
            boxed = restated(local, lower=lower, upper=upper, _keeps_cones=local.size > 1)
            self._boxed = radii, substitute(boxed, vicinity.coordinates)
        radius = radii.min(initial=math.inf, where=(lower > local.lower) | (upper < local.upper))
        return self._drop(self._boxed[1], linear, vicinity.stake)[0]._replace(radius=float(radius))

    def _is_real(self, drop: Drop, linear: Array, move: Array, radii: Array) -> bool:
        """Whether a limit or the cost's curvature stops the move. Along a flat direction, rounding may do so too."""
        distance = float(np.abs(move / radii).max())
        if not 1 < distance <= OUT_OF_REACH:
            return distance <= 1
        vicinity, further = self._vicinity, 1.5 * move
        # So far off, the last digits of the linear term are enough to spoil the bound.
        spoilt = drop.depth + drop.doubt > _ROUGHEST * vicinity.stake
        if spoilt and drop.depth <= LAST_DIGITS * np.abs(linear) @ np.abs(move):
            return False
        if vicinity.violation(vicinity.x + further, 1e-3 * distance * radii) > 1:
            return True
        return not vicinity.cost_change(vicinity.x + further) + float(linear @ further) < -1.1 * drop.depth

    def over_set(self, linear: Array) -> Drop:
        """Of the linear term alone, and always over the whole set."""
        return self._drop(self._set, linear, 0.0)[0] if linear.any() else Drop(0.0)

    def toward_home(self, linears: Array) -> Array:
        """How far each linear term falls from x to a point of the set that owes nothing to the run.

        From far out along an endless side, a solver takes a slight tilt for none, though it adds up on the way back.
        """
        return np.asarray(linears @ (self._vicinity.x - self._home))

    @cached_property
    def _home(self) -> Array:
        try:
            return _own_point(self._vicinity.local)
        except RunError:
            return self._vicinity.x

    @cached_property
    def _set(self) -> LocalProblem:
        return set_of(self._vicinity.view)

    def _drop(self, view: LocalProblem, linear: Array, stake: float) -> tuple[Drop, Array]:
        vicinity, local, accuracy = self._vicinity, self._vicinity.local, self.accuracy
        slope = vicinity.coordinates.turned(linear)
        try:
            try:
                best = solver_of(view).minimize(slope, 0.0)
            except Inaccurate as miss:
                if miss.best is None or not miss.error <= _ROUGHEST:
                    raise
                best, accuracy = miss.best, max(accuracy, miss.error)
            change, terms = costing.change(view, self._start, best)
        except RunError:
            return _UNKNOWN, vicinity.x
        move = best - self._start
        sizes = np.abs(slope)
        doubt = 4 * EPSILON * (terms + sizes @ np.abs(move)) + accuracy * (stake + sizes @ np.abs(self._start))
        # Without a cost the least value may lie far off, and must still be safe.
        doubt += accuracy * sizes @ np.abs(move) if not stake else 0.0
        if local.constraints or local.shared_constraints or np.isfinite([local.lower, local.upper]).any():
            # The limits hold x against this force, and they are themselves rounded.
            doubt += 2 * EPSILON * np.abs(vicinity.gradient * bool(stake) + linear) @ np.abs(vicinity.x)
        depth = -change - float(slope @ move)
        found = Drop(depth, float(doubt)) if math.isfinite(depth) else _UNKNOWN
        return found, Coordinates(axes=vicinity.coordinates.axes).point_to_user(move)


def _accuracy(local: LocalProblem) -> float:
    """The relative error that the agent's solver may make; 0 where it has closed forms."""
    objective = local.objective
    cones = [each.cone for each in (*local.constraints, *local.shared_constraints)]
    cones += [cone.kind for term in objective.conic for cone in term.cones]
    curved = any(cone not in LINEAR_CONES for cone in cones)
    closed = (local.size == 1 and not objective.conic) or (objective.separable and not cones)
    if not objective.proximal and not curved and closed:
        return 0.0
    if curved or is_solved_sparsely(local):
        return CURVED_ACCURACY if curved else SPARSE_ACCURACY
    return 1e-10 if objective.proximal else 1e-12


def set_of(local: LocalProblem) -> LocalProblem:
    zeros = [np.zeros(len(term.q)) for term in local.objective.conic]
    domains = [replace(term, P=zero, q=zero, r=0.0) for term, zero in zip(local.objective.conic, zeros, strict=True)]
    return restated(local, cost=tuple(domains))


def _own_point(local: LocalProblem) -> Array:
    """A point of the agent's set, sought in the set's own coordinates so that no units can mislead."""
    only_set, coordinates = set_of(local), Coordinates()
    if 1 < local.size <= basis.MOST_ROTATED and can_substitute(only_set, rotate=True):
        coordinates = basis.own_fit(only_set).coordinates
        only_set = substitute(only_set, coordinates)
    return coordinates.point_to_user(solver_of(only_set).prox(np.zeros(local.size), 1.0))


def is_empty(local: LocalProblem) -> bool:
    try:
        # An empty set can give coordinates of its own so wild that the solver is lost, or passes a point far outside.
        with suppress(Inaccurate, Unbounded):
            if local.violation(_own_point(local)) <= _FAR_OUTSIDE:
                return False
        solver_of(set_of(local)).prox(np.zeros(local.size), 1.0)
    except RunError as error:
        return isinstance(error, EmptySet)
    return False
