"""What the agents of a coupled problem survey first, and what they conclude from each pass."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....base.arrays import Array
from ....base.last_axis import entry, every, join, numbers
from ....base.stacks import Condition, Indices, Number, per_agent, unless, where
from ....problems.local import basis
from ....problems.local.problem import LocalProblem
from ....problems.local.stack import is_boxed_scalar
from ....problems.parts.scaling import blurred
from .first_rho import coupled_rho, steepness
from .passes import DEAL, DONE, SIZES, Conditioning
from .views import handed_over, private_coordinates, private_fit

_MOST_DEALS = 400
_TAME = 1e9


class _Sizes(NamedTuple):
    """How much an agent's cost can change by its slope and its curvature, and how far it can move each row."""

    by_slope: Number
    by_curvature: Number
    spans: Array
    has_length: Condition
    keeps_axes: Condition
    keeps_origin: Condition
    handed_over: Array


def begin_coupled(local: LocalProblem, ends: int) -> tuple[Conditioning, Condition]:
    """Also whether the agent can safely iterate meanwhile, in its user's coordinates and with ρ = 1."""
    own = _sizes(local)
    stake, blank = own.by_slope + own.by_curvature, np.zeros(local.rows)
    squares = own.spans * own.spans
    ordinary = (own.spans == 0) | ((stake < _TAME * squares) & (squares < _TAME * stake))
    tame = ((stake == 0) | every(ordinary)) & own.keeps_axes
    # Sizes that rest on a guessed length are pooled apart, and count only where there are no others.
    sizes, none = join(numbers(own[:2]), own.spans), np.zeros(2 + local.rows)
    survey = join(
        # The second figure is not read. It keeps the place that it has in stored surveys.
        numbers([unless(tame), 0.0]),
        where(own.has_length, sizes, none),
        where(own.has_length, none, sizes),
        np.abs(local.target) * own.keeps_origin,
        np.abs(own.handed_over),
    )
    return Conditioning(SIZES, 0, ends, False, blank, blank, blank + 1, blurred(survey)), tame


def split_by_row(survey: Array, rows: int) -> tuple[Array, Array]:
    """The figures of the first survey that belong to no row, and its four vectors with an entry for each."""
    figures, columns = _places(rows)
    return survey[figures], survey[columns]


def from_rows(figures: Array, columns: Array) -> Array:
    survey, places = np.empty(figures.size + columns.size), _places(columns.shape[1])
    survey[places[0]], survey[places[1]] = figures, columns
    return survey


def _places(rows: int) -> tuple[Indices, Indices]:
    starts = np.array([4, 6 + rows, 6 + 2 * rows, 6 + 3 * rows])
    return np.array([0, 1, 2, 3, 4 + rows, 5 + rows]), starts[:, None] + np.arange(rows)


def _sizes(local: LocalProblem) -> _Sizes:
    if not is_boxed_scalar(local):
        return per_agent(local, _fitted_sizes, local)
    # What the fit comes to for a unit of a dispatch, of which there may be a great many.
    centre, width, c = local.start(), local.upper - local.lower, local.coupling[..., 0]
    far = every(np.abs(centre) > basis.FAR * width)
    by_slope, by_curvature = np.abs(local.gradient(centre)) * width, local.curvature(centre) * (width * width)
    handed = (local.target - c * centre) * far
    return _Sizes(entry(by_slope, 0), entry(by_curvature, 0), np.abs(c) * width, True, True, unless(far), handed)


def _fitted_sizes(local: LocalProblem) -> _Sizes:
    own = private_fit(local)
    (centre, axes), coordinates = own.coordinates, private_coordinates(local, own)
    if axes.ndim == 2:
        spans, (slopes, curvatures) = np.abs(local.coupling @ axes).sum(axis=1), steepness(local, centre, axes)
    else:
        spans, (slopes, curvatures) = np.abs(local.coupling) @ axes, steepness(local, centre)
        slopes, curvatures = slopes * axes, curvatures * axes**2
    keeps = axes.ndim == 1 or not (own.far or coordinates.axes.size), not coordinates.origin.size
    return _Sizes(slopes.max(), curvatures.max(), spans, own.has_length, *keeps, handed_over(local, coordinates))


def next_coupled(own: Conditioning) -> Conditioning:
    """`axes` holds how far each row can move, and `origin` the largest share that was handed over."""
    rows = len(own.rho)
    if own.in_pass == SIZES:
        known, guessed = own.survey[2 : -2 * rows].reshape(2, -1)
        sizes = np.where(known > 0, known, guessed)
        slope_stake, curved_stake = known[:2] if known[:2].any() else guessed[:2]
        demand, shares = own.survey[-2 * rows :].reshape(2, rows)
        rho = coupled_rho(slope_stake, curved_stake, sizes[2:], demand)
        own = own._replace(axes=sizes[2:], rho=rho, changes=bool(own.survey[0] or (rho != 1).any()))
        shrinking = True
    else:
        # The first survey was taken before the shares were handed over, and those in SIZES were blurred.
        shares = own.survey[:rows] if own.repeats else own.origin
        shrinking = own.repeats < 2 or (own.repeats < _MOST_DEALS and bool((shares < 0.99 * own.origin).any()))
    uneven = shrinking and bool(((shares > basis.FAR * own.axes) & (own.axes > 0)).any())
    return own._replace(in_pass=DEAL if uneven else DONE, changes=own.changes or uneven, origin=shares)
