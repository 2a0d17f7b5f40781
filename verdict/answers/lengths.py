"""The scale of an agent's problem: how long a step is in each variable, as seen from one point.

A length is the typical distance to what the data marks: bounds, constraints, kinks and the cost's lowest point. It is
no more than the variable has travelled, and no choice of origin makes it longer. All other scales follow from these.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...base.arrays import EPSILON, RESOLUTION, Array
from ...base.errors import RunError
from ...problems.local.data_rows import AffineRows, edges
from ...problems.local.lifted import Entries
from ...problems.local.problem import LocalProblem
from ...problems.parts import matrices
from ...problems.parts.costs import LeastSquares
from ...problems.parts.functions import Function
from ...problems.parts.matrices import Indices, Matrix

# What is this much nearer than the farthest mark is a constraint that holds x, met to the solver's accuracy.
_ACTIVE = 1e-8
OUT_OF_REACH = 1e6
"""What lies this many times further off than all the rest has nothing to do with it."""
_MOST_DIFFERENCED = 300
_MOST_HOPS = 100
_ROUNDED_ZERO = 1e-13


class Scale(NamedTuple):
    """NaN where the data marks no other place than x."""

    lengths: Array
    near: Array
    """The distance to the marks, however little x has travelled."""
    reach: Array
    """The same, with the mere big numbers that are a variable's only marks."""


def furthest(size: Array) -> Array:
    """What lies beyond is a mere big number. That is big in itself too: beside a size of nearly 0, anything is far."""
    return OUT_OF_REACH * np.maximum(size, 1.0)


def scale_at(local: LocalProblem, x: Array, travelled: Array, slope: Array, curvature: Array) -> Scale:
    """`travelled` is the largest that each variable has been."""
    rows, far = list(edges(local)), furthest(travelled)
    own = _without_holding_rows(_to_marks(local, rows, x, travelled, slope, curvature), local, rows, travelled)
    near = reach = handed_on(own, rows)
    if (own > far).any():
        near = handed_on(np.where(own <= far, own, np.nan), rows)
    # A variable that has moved by nothing but noise must not be judged by that.
    is_noise = travelled < np.minimum(1e-9 * near, 1e-11)
    unmoved = np.minimum(near / OUT_OF_REACH, 1e9 * np.where(travelled > 0, travelled, EPSILON))
    near = np.where(near <= far, near, np.nan)
    lengths = np.where(is_noise, unmoved, np.minimum(near, travelled))
    return Scale(lengths, near, reach)


def _to_marks(
    local: LocalProblem, rows: list[AffineRows], x: Array, travelled: Array, slope: Array, curvature: Array
) -> Array:
    size = np.abs(x)
    with np.errstate(all="ignore"):
        marks = [np.abs(x - local.lower), np.abs(local.upper - x), np.abs(slope) / curvature]
        marks += [size * (local.objective.l1 > 0)] if local.objective.has_l1 else []
        found = [_distances(each, x) for each in (*rows, *_misfits(local))]
        columns = np.concatenate([np.tile(np.arange(len(x)), len(marks)), *(each[0] for each in found)])
        distances = np.concatenate([*marks, *(each[1] for each in found)])
        real = (distances > RESOLUTION * size[columns]) & (distances < np.inf)
        columns, distances = columns[real], distances[real]
        # A mark that is out of reach counts only alone, or beside one that x has come ever closer to.
        near = distances <= OUT_OF_REACH * travelled[columns]
        others = np.bincount(columns, near & (distances > 1e-3 * (travelled - size)[columns]), len(x)) > 0
        kept = near | ~others[columns]
        lengths = _upper_median(columns[kept], distances[kept], len(x))
        if local.objective.proximal or (len(x) > _MOST_DIFFERENCED and local.objective.curved):
            # A function whose curvature is not known shows no marks.
            lengths = np.where(np.isnan(lengths) & (size > 0), size, lengths)
        return lengths


def _without_holding_rows(own: Array, local: LocalProblem, rows: list[AffineRows], travelled: Array) -> Array:
    """A row that holds a variable may be its only mark, as for t ≥ cost. The solver's slack there is no length."""
    if not (is_short := OUT_OF_REACH * own <= travelled).any():
        return own
    tied = handed_on(np.where(is_short, np.nan, np.minimum(own, travelled)), rows)
    return np.where(is_short & (OUT_OF_REACH * own <= tied) & (local.upper - local.lower > tied), np.nan, own)


def derivatives(local: LocalProblem, x: Array) -> tuple[Array, Array]:
    """The gradient and the Hessian's diagonal of the smooth terms, with zeros for what rounding or a domain hides."""
    objective, size = local.objective, np.abs(x)
    try:
        slope, curvature = objective.gradient(x), objective.curvature(x)
    except RunError:
        return np.zeros(len(x)), np.zeros(len(x))
    for term in objective.curved:
        if isinstance(term, Function) and len(x) <= _MOST_DIFFERENCED:
            steps = 1e-7 * np.where(size > 0, size, 1.0)
            with suppress(RunError):
                curvature += np.abs(term.differences(x, np.where(x + steps <= local.upper, steps, -steps)).diagonal())
    terms = abs(objective.hessian) @ size if objective.hessian.ndim == 2 else objective.hessian * size
    return np.where(np.abs(slope) > RESOLUTION * terms, slope, 0.0), curvature


def through_rows(lengths: Array, A: Matrix, spans: Array | None = None) -> Array:
    """Fill the gaps: such a coordinate is as long as it takes to make up for the rest of a row that it is in."""
    if not np.isnan(lengths).any():
        return lengths
    spans = abs(A) @ np.nan_to_num(lengths) if spans is None else spans
    return _filled(lengths, _sizes_in(A), spans)


def _sizes_in(A: Matrix) -> Entries:
    """An entry such as sin π is a 0 that was rounded, and would ask for a length without end."""
    rows, columns, sizes = Entries(*matrices.entries(A)).sizes
    real = sizes > _ROUNDED_ZERO * matrices.largest(A, 0)[columns]
    return Entries(rows[real], columns[real], sizes[real])


def _filled(lengths: Array, entries: Entries, spans: Array) -> Array:
    unknown, (rows, columns, sizes) = np.isnan(lengths), entries
    with np.errstate(all="ignore"):
        needed = spans[rows] / sizes
    if not (real := unknown[columns] & (needed > 0) & (needed < np.inf)).any():
        return lengths
    return np.where(unknown, _upper_median(columns[real], needed[real], len(lengths)), lengths)


def handed_on(lengths: Array, constraints: Iterable[AffineRows]) -> Array:
    """Fill the gaps row after row, as from a generator's limits to the lines far from it that have none."""
    if not np.isnan(lengths).any() or not (parts := [each.A for each in constraints]):
        return lengths
    A = matrices.stack(parts) if len(parts) > 1 else parts[0]
    entries = _sizes_in(A)
    lengths = _filled(lengths, entries, abs(A) @ np.where(np.isnan(lengths), 0.0, lengths))
    for _ in range(_MOST_HOPS):
        # Only a row's longest term counts here, since sums would grow with every hop across a mesh.
        longest = np.zeros(A.shape[0])
        np.fmax.at(longest, entries.rows, entries.values * lengths[entries.columns])
        before, lengths = lengths, _filled(lengths, entries, longest)
        if lengths is before:
            break
    return lengths


def _misfits(local: LocalProblem) -> Iterator[AffineRows]:
    return (AffineRows(term.A, term.b, "joint") for term in local.cost if isinstance(term, LeastSquares))


def _distances(rows: AffineRows, x: Array) -> tuple[Indices, Array]:
    """Coordinates, and how far each must move alone to meet a row that it is in."""
    A, b, kind = rows
    if kind == "zero":
        return np.arange(0), np.zeros(0)
    slack = np.abs(A @ x - b)
    slack[slack <= RESOLUTION * (abs(A) @ np.abs(x) + np.abs(b))] = 0.0
    if kind == "joint":
        norms = matrices.column_norms(A)
        return np.flatnonzero(norms), np.linalg.norm(slack) / norms[norms != 0]
    places, columns, values = matrices.entries(A)
    return columns, slack[places] / np.abs(values)


def _upper_median(columns: Indices, distances: Array, size: int) -> Array:
    """Of each coordinate's distances, leaving out those to active constraints; NaN if it has none."""
    farthest = np.zeros(size)
    np.maximum.at(farthest, columns, distances)
    kept = distances > _ACTIVE * farthest[columns]
    columns, distances = columns[kept], distances[kept]
    # Two plain sorts take a fraction of `lexsort`'s time.
    rising, counts = distances.argsort(), np.bincount(columns, minlength=size)
    ranks = np.sort(columns.take(rising) * len(rising) + np.arange(len(rising))) % max(len(rising), 1)
    ordered = np.append(distances.take(rising.take(ranks)), np.nan)
    return np.asarray(ordered[np.where(counts > 0, np.cumsum(counts) - counts + counts // 2, -1)])
