"""An agent's problem in the coordinates that prox-tracking works in, and the choice of a coupled agent's own."""

from copy import copy
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ....base.arrays import Array
from ....base.stacks import Stacked, per_agent, unstacked
from ....problems.local import basis
from ....problems.local.data_rows import is_separable, landmarks
from ....problems.local.problem import LocalProblem, restated, solved_conic_cost
from ....problems.local.stack import LocalStack, stack_of
from ....problems.local.substitution import CANCELLED, Coordinates, MetricProx, can_substitute, substitute
from ....problems.parts.costs import Quadratic
from .first_rho import steepness

View = LocalProblem | MetricProx
# A state must be plain numbers, so the problems are kept here.
_views: WeakKeyDictionary[LocalProblem, tuple[Coordinates, View]] = WeakKeyDictionary()


def view_of(local: LocalProblem | LocalStack, coordinates: Coordinates) -> Any:
    """An agent that has moved its origin has handed over its share of the right-hand side, which is then 0."""
    if isinstance(local, LocalStack):
        return _stack_view(local, coordinates)
    if local not in _views or _views[local][0] is not coordinates:
        view: View
        if not can_substitute(local, rotate=coordinates.axes.size > 0):
            # A copy, or the entry would keep its own key alive.
            view = MetricProx(copy(local), coordinates)
        elif local.form == "coupled" and coordinates.origin.size:
            blur = CANCELLED * np.abs(coordinates.point_from_user(np.zeros(local.size)))
            view = restated(substitute(local, coordinates), target=np.zeros(local.rows), _blur=blur)
        else:
            view = substitute(local, coordinates)
        _views[local] = coordinates, view
    return _views[local][1]


def _stack_view(local: LocalStack, coordinates: Coordinates) -> Any:
    if local.memo.get("coordinates") is not coordinates:
        views = list(map(view_of, local.items, unstacked(coordinates, np.arange(len(local)))))
        plain = all(isinstance(view, LocalProblem) for view in views)
        local.memo.update(coordinates=coordinates, view=stack_of(views) if plain else _Proxes(views))
    return local.memo["view"].only(local.active)


class _Proxes(Stacked):
    def prox(self, v: Array, r: Array) -> Array:
        return per_agent(self, lambda view, *own: np.asarray(view.prox(*own)), self, v, r)


def conic_cost_of(view: View, x: Array) -> float:
    """At the x of the view's latest solve."""
    return view.conic_cost if isinstance(view, MetricProx) else solved_conic_cost(view, x)


def private_fit(local: LocalProblem) -> basis.Fit:
    """Where a coupled agent's data lies. Where no rows tie its variables, or too many, the axes are only lengths."""
    separable = is_separable(local)
    low, high = landmarks(local)
    marked = ~np.isnan(low)
    if local.size <= basis.MOST_ROTATED and not (separable and marked.all()):
        return _placed(basis.own_fit(local), local)
    centre, lengths = np.where(marked, np.clip(0.0, low, high), 0.0), high - low
    known = (lengths > 0) | (local.lower == local.upper)
    if not (separable and known.all()):
        guess = basis.first_lengths(local)
        if separable:
            lengths = np.where(known, lengths, 0.0 if known.any() else guess)
        else:
            lengths = np.where(known, np.fmin(lengths, guess), guess)
    return basis.Fit(Coordinates(centre, lengths), has_length=bool(known.any()))


def _placed(fit: basis.Fit, local: LocalProblem) -> basis.Fit:
    """In directions that only the coupling rows see, the centre is where the agent meets its own share."""
    if not fit.unseen:
        return fit
    centre, axes = fit.coordinates
    unseen = axes[:, -fit.unseen :]
    A, b = Coordinates(centre, unseen).rows(local.coupling, local.target)
    # A row that is blind to these directions holds only rounding, which must not be scaled up.
    units = basis.first_lengths(local)
    A = A * (np.abs(A) > 1e-10 * np.outer(abs(local.coupling) @ units, np.abs(unseen / units[:, None]).max(axis=0)))
    # The constant is part of a row's size, or one whose entries are all rounding, as of sin(π), would be met far off.
    sizes = np.maximum(np.abs(A).max(axis=1), np.abs(b)) + 1e-300
    move = np.linalg.lstsq(A / sizes[:, None], np.where(A.any(axis=1), b, 0.0) / sizes, rcond=1e-12)[0]
    return fit._replace(coordinates=Coordinates(centre + unseen @ move, axes))


def private_coordinates(local: LocalProblem, fit: basis.Fit) -> Coordinates:
    """As little of the change to the fit's coordinates as will do."""
    centre, axes = fit.coordinates
    # Other axes would fill in the rows of a conic term, and its solver's prices then lose all their digits.
    if fit.rotates and not local.objective.conic and can_substitute(local, rotate=True):
        return fit.coordinates
    if not can_substitute(local, rotate=False):
        return Coordinates()
    if fit.has_length:
        return Coordinates(basis.far_origin(centre, axes if axes.ndim == 1 else fit.lengths))
    if axes.ndim == 2:
        centre = centre * (np.abs(centre) > CANCELLED * fit.lengths)
    return Coordinates(centre) if centre.any() else Coordinates()


def handed_over(local: LocalProblem, coordinates: Coordinates) -> Array:
    """What is left of an agent's share of the right-hand side at its new origin. The tracker z carries it instead."""
    return coordinates.rows(local.coupling, local.target)[1] if coordinates.origin.size else np.zeros(local.rows)


def held_near(local: LocalProblem, coordinates: Coordinates, x: Array) -> LocalProblem:
    """With a proximal term on x, for an agent whose cost falls without end where no coupling row can stop it.

    Its x then drifts that way, which lets the coordinator find out whether the whole problem is unbounded.
    """
    view, (centre, axes) = local if coordinates.plain else view_of(local, coordinates), private_fit(local).coordinates
    assert isinstance(view, LocalProblem)
    lengths = np.linalg.norm(axes, axis=1) if axes.ndim == 2 else np.where(axes > 0, axes, 1.0)
    stake = float((steepness(local, centre)[0] * lengths).max()) or 1.0
    weights = 1e-2 * stake / (np.ones(local.size) if coordinates.axes.size else lengths**2)
    return restated(view, cost=(*view.cost, Quadratic(weights, -weights * x)))
