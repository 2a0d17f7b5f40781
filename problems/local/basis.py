"""Coordinates in which data looks the same in every direction, about its own centre.

Data is summed up as two square factors of its rows (A, b): one for the cost's curvature, and one for the edges of the
set. Factors keep twice the digits that AᵀA would.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ..parts.scaling import natural_lengths, power_of_two
from .data_rows import AffineRows, bowl, edges
from .problem import LocalProblem
from .substitution import Coordinates, box_rows

MOST_ROTATED = 40
"""Above this many coordinates the axes stay as they are: a box is no longer separable along others."""
FAR = 100.0
"""A centre this many lengths from the origin is worth moving to."""
PASSES = 3
_POORLY_CONDITIONED = 6.0
_NO_DIRECTION = 1e-12


class Fit(NamedTuple):
    """The data lies within about 1 of 0 in these coordinates. `condition` is what scaling alone would leave."""

    coordinates: Coordinates
    condition: float = 1.0
    unseen: int = 0
    """So many of the last axes are directions that no row has a part in."""
    has_length: bool = False
    """If not, the rows all meet in one point, and the axes' common length is a guess."""

    @property
    def lengths(self) -> Array:
        return np.asarray(np.linalg.norm(self.coordinates.axes, axis=1))

    @property
    def rotates(self) -> bool:
        return self.condition > _POORLY_CONDITIONED

    @property
    def far(self) -> bool:
        return bool((np.abs(self.coordinates.origin) > FAR * self.lengths).any())


def far_origin(centre: Array, lengths: Array) -> Array:
    """A round point near the centre in the coordinates where that is far out; empty if there are none."""
    far = np.abs(centre) > FAR * lengths
    grid = np.where(lengths > 0, power_of_two(lengths), np.spacing(np.abs(centre) + 1e-200))
    return (
        np.where(far, np.where(lengths > 0, np.round(centre / grid) * grid, centre), 0.0) if far.any() else np.zeros(0)
    )


def first_lengths(local: LocalProblem) -> Array:
    rows = [(each.A, each.b) for each in edges(local)]
    return natural_lengths(local.objective, local.lower, local.upper, [*rows, (local.coupling, local.target)])


def factors(local: LocalProblem, coordinates: Coordinates) -> Array:
    """The two factors, in the user's coordinates. Each edge is weighted to have size 1 in the given ones."""
    box = [AffineRows(each.A, each.b, "each") for each in box_rows(local.lower, local.upper)]
    weighted = []
    for A, b, kind in (*box, *edges(local)):
        sizes = np.linalg.norm(np.column_stack(coordinates.rows(A, b)), axis=1)
        if kind == "joint":
            sizes[:] = sizes.max()
        used = A.any(axis=1) | (kind == "joint" and A.any())
        weighted.append(np.column_stack([A, b])[used] / sizes[used, None])
    width = local.size + 1
    return np.array([_factor([np.column_stack(bowl(local))], width), _factor(weighted, width)])


def join(first: Array, second: Array) -> Array:
    """A factor that is as large as both in every direction, and no larger than need be: a maximum for matrices."""
    if not first.any() or not second.any():
        return first + second
    Q, R = np.linalg.qr(np.vstack([first, second]))
    share, directions = np.linalg.eigh(Q[: len(first)].T @ Q[: len(first)])
    return np.asarray(np.sqrt(np.maximum(share, 1 - share))[:, None] * (directions.T @ R))


def fit(both: Array, coordinates: Coordinates) -> Fit:
    """Better coordinates. Along their axes both factors are diagonal, so that any blend of the two is a scaling."""
    cost, edge = (_seen_from(factor, coordinates) for factor in both)
    weight = 1 / (float(np.linalg.norm(cost, 2)) or 1.0)
    table = np.vstack([cost * weight, edge])
    A, b = table[:, :-1], table[:, -1]
    units = _column_sizes(A)
    U, sizes, Vt = np.linalg.svd(A / units, full_matrices=False)
    real = sizes > _NO_DIRECTION * sizes[0]
    if not real.any():
        return Fit(coordinates, unseen=len(real))
    whitening = (Vt[real].T / sizes[real]) / units[:, None]
    centre = whitening @ (b @ U[:, real])
    misfit = float(np.linalg.norm(A @ centre - b))
    # Rows that all meet still leave the rounding of their terms, which can be far larger than their constants.
    given = np.vstack([both[0] * weight, both[1]])
    terms = np.linalg.norm(given, axis=0) * np.append(np.abs(coordinates.point_to_user(centre)), 1.0)
    has_length = misfit > 1e-14 * max(float(np.linalg.norm(terms[:-1])), float(terms[-1]))
    if not has_length:
        misfit = float(sizes[0] * units.max())
    turn = np.linalg.svd(U[: len(cost), real])[2].T
    # Rounding along the other coordinates would pass for data in the next pass.
    unseen = np.where(np.abs(Vt[~real]) > _NO_DIRECTION, Vt[~real], 0.0).T / units[:, None]
    axes = np.column_stack([whitening @ turn * misfit, unseen / np.linalg.norm(unseen, axis=0) * min(misfit, 1.0)])
    condition = max(_condition(both[0][:, :-1]), _condition(given[:, :-1]))
    found = Coordinates(coordinates.point_to_user(centre), coordinates.axes @ axes)
    return Fit(found, condition, unseen.shape[1], has_length)


def _seen_from(factor: Array, coordinates: Coordinates) -> Array:
    """A factor of too few rows is filled up with rounding, which must not pass for data along an unseen axis."""
    A, b = coordinates.rows(factor[:, :-1], factor[:, -1])
    noise = _NO_DIRECTION * np.linalg.norm(factor[:, :-1], axis=0) @ np.abs(coordinates.axes)
    return np.column_stack([A * (np.linalg.norm(A, axis=0) > noise), b])


def is_settled(before: Coordinates, after: Coordinates) -> bool:
    """Whether another pass would weight the rows much as the last one did."""
    sizes = np.linalg.svd(Coordinates(axes=before.axes).point_from_user(after.axes.T), compute_uv=False)
    return bool(sizes[0] < 10 and sizes[-1] > 0.1)


def own_fit(local: LocalProblem) -> Fit:
    """From one agent's data alone."""
    found = Fit(Coordinates(np.zeros(local.size), np.diag(first_lengths(local))))
    for _ in range(PASSES):
        before, found = found.coordinates, fit(factors(local, found.coordinates), found.coordinates)
        if is_settled(before, found.coordinates):
            break
    return found


def _factor(blocks: list[Array], width: int) -> Array:
    return np.asarray(np.linalg.qr(np.vstack([*blocks, np.zeros((width, width))]), mode="r"))


def _column_sizes(A: Array) -> Array:
    sizes = np.linalg.norm(A, axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def _condition(A: Array) -> float:
    sizes = np.linalg.svd(A / _column_sizes(A), compute_uv=False)
    return float(sizes[0] / sizes[sizes > _NO_DIRECTION * sizes[0]][-1]) if sizes[0] else 1.0
