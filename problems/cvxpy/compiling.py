"""Compiling a CVXPY model to plain terms, bounds and constraints, so that no worker needs CVXPY."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..conic_term import Conic
from ..parts.cones import LINEAR_CONES, Cone, Constraint, triangle_map, triangle_side
from ..parts.costs import LeastSquares, Linear, Quadratic, Term
from ..parts.origins import UNKNOWN, Origins, Stated
from .program import Program, substitute
from .slicing import entries_in, from_rows, last_column, part_of, row_of

_CANCELS = 1e5
_DENSE = 1000
"""Up to this size, an agent can afford a dense square matrix, and a constraint for each curved cone."""


class _Blocks(NamedTuple):
    """Some of a program's rows (A, −b). A block is a curved cone or one linear row, and has its place in `cones`."""

    matrix: Any
    numbers: Any
    cones: list[Cone]
    rows: Any
    """Their places in `matrix` and `numbers`."""
    of_row: Any
    cone_of: Any

    def uses(self, start: int, stop: int) -> tuple[Any, Any]:
        """The block and the column of each entry in these columns."""
        places, columns, _ = entries_in(self.matrix, self.rows)
        inside = (start <= columns) & (columns < stop)
        return self.of_row[places[inside]], columns[inside] - start

    def touching(self, start: int, stop: int) -> Any:
        return np.bincount(self.uses(start, stop)[0], minlength=len(self.cone_of)) > 0

    def of_kind(self, *kinds: str) -> Any:
        return np.array([cone.kind in kinds for cone in self.cones], dtype=bool)[self.cone_of]

    def only(self, wanted: Any) -> _Blocks:
        kept = wanted[self.of_row]
        of_row = (np.cumsum(wanted) - 1)[self.of_row[kept]]
        return self._replace(rows=self.rows[kept], of_row=of_row, cone_of=self.cone_of[wanted])

    def joined_cones(self) -> list[Cone]:
        """With the linear rows of one kind in one cone."""
        places, counts = np.unique(self.cone_of[self.of_row], return_counts=True)
        return [self.cones[place]._replace(rows=count) for place, count in zip(places, counts.tolist(), strict=True)]


def fields_of(program: Program, size: int, stated: Sequence[Stated]) -> dict[str, Any]:
    """Of an Agent whose x is the program's first `size` columns: all but its name and its coupling."""
    basis, rows, numbers = substitute(program, size)
    blocks = _blocks(rows, numbers, program.cones)
    plain = blocks.of_kind(*LINEAR_CONES, *(("soc", "psd_triangle") if size <= _DENSE else ()))
    plain &= ~blocks.touching(size, rows.shape[1] - 1)
    terms, conic = _terms(program.cost, basis, blocks.only(~plain), size)
    box, of_bounds = _box(blocks.only(plain), size)
    numbered = [*conic, *(constraints := list(_constraints(blocks.only(plain), size)))]
    return {
        "size": size,
        "cost": terms + [term for term, _ in conic],
        "lower": box[0],
        "upper": box[1],
        "constraints": [constraint for constraint, _ in constraints],
        "_origins": Origins(stated, *of_bounds, [each for _, each in numbered], box),
    }


def _blocks(matrix: Any, numbers: Any, cones: list[Cone]) -> _Blocks:
    """Each curved cone, and each linear row that says anything."""
    linear, heights = np.array([cone.kind in LINEAR_CONES for cone in cones]), np.array([cone.rows for cone in cones])
    cone_of = np.repeat(np.arange(len(cones)), np.where(linear, heights, 1))
    of_row = np.repeat(np.arange(len(cone_of)), np.where(linear, 1, heights)[cone_of])
    blocks = _Blocks(matrix, numbers, cones, np.arange(len(of_row)), of_row, cone_of)
    return blocks.only(~linear[cone_of] | blocks.touching(0, matrix.shape[1]))


def _sides(matrix: Any, rows: Any, columns: Any) -> tuple[Any, Any]:
    return part_of(matrix, rows, columns), -last_column(matrix, rows)


def _is_bound(blocks: _Blocks, size: int) -> Any:
    return blocks.of_kind(*LINEAR_CONES) & (np.bincount(blocks.uses(0, size)[0], minlength=len(blocks.cone_of)) == 1)


def _box(blocks: _Blocks, size: int) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
    """The lower and the upper bounds, and the numbers of the rows that set them."""
    bounds = blocks.only(_is_bound(blocks, size))
    _, columns, values = entries_in(bounds.matrix, bounds.rows)
    columns, values = columns[columns < size], values[columns < size]
    limits, fixed = -last_column(bounds.matrix, bounds.rows) / values, bounds.of_kind("zero")
    box, numbers = (np.full(size, -np.inf), np.full(size, np.inf)), (np.full(size, UNKNOWN), np.full(size, UNKNOWN))
    for tighten, side, origin, facing in zip(
        (np.maximum, np.minimum), box, numbers, (values > 0, values < 0), strict=True
    ):
        used = facing | fixed
        tighten.at(side, columns[used], limits[used])
        tightest = used & (limits == side[columns])
        origin[columns[tightest]] = bounds.numbers[bounds.rows[tightest]]
    return box, numbers


def _constraints(blocks: _Blocks, size: int) -> Iterator[tuple[Constraint, Any]]:
    """Each with the numbers of its rows."""
    blocks = blocks.only(~_is_bound(blocks, size))
    cones, start = blocks.joined_cones(), 0
    for cone in cones:
        rows = blocks.rows[start : (start := start + cone.rows)]
        A, b = _sides(blocks.matrix, rows, np.arange(size))
        if cone.kind == "psd_triangle":
            unpack = triangle_map(triangle_side(cone.rows)).T
            yield Constraint(unpack @ A, unpack @ b, "psd"), np.full(unpack.shape[0], UNKNOWN)
        else:
            yield Constraint(A, b, cone.kind), blocks.numbers[rows]


def _terms(original: Any, basis: Any, blocks: _Blocks, size: int) -> tuple[list[Term], list[tuple[Conic, Any]]]:
    """A quadratic in x; then a conic cost and conic constraints, with the numbers of their rows.

    Those two are apart, so that the cost has a value just outside the set.
    """
    cost = (basis.T @ (original @ basis)).tocsr()
    width, own = cost.shape[0] - 1, np.arange(size)
    P, last = part_of(cost, np.arange(width), np.arange(width)), last_column(cost, np.arange(width + 1))
    q, r = last[:-1], float(last[-1]) / 2
    terms: list[Term] = []
    if not P.data[: P.indptr[size]][P.indices[: P.indptr[size]] >= size].any():
        quadratic = Quadratic(_compact(part_of(P, own, own) if width > size else P.copy()), q[:size].copy(), r)
        in_x = partial(part_of, basis, np.arange(basis.shape[0]), np.append(own, width))
        terms = _squares(quadratic, original, in_x) or _centred(quadratic, original, in_x) or [quadratic]
        P.data[: P.indptr[size]], q[:size], r = 0.0, 0.0, 0.0
        P.eliminate_zeros()
    costly, in_cost = _costly(blocks, size, (np.diff(P.indptr) + (q != 0))[size:] > 0)
    conic = [_conic(P, q, r, blocks.only(in_cost), size, costly)] if costly.any() else []
    if not in_cost.all():
        conic.append(_conic(sparse.csr_array(P.shape), 0 * q, 0.0, blocks.only(~in_cost), size, ~costly))
    return terms, conic


def _costly(blocks: _Blocks, size: int, priced: Any) -> tuple[Any, Any]:
    """The auxiliary variables, and the blocks, that are tied to one that has a cost."""
    count = len(priced)
    if not count:
        return priced, np.zeros(len(blocks.cone_of), dtype=bool)
    users, used = blocks.uses(size, size + count)
    ties = from_rows(count + users, used, np.ones(len(used)), (count + len(blocks.cone_of),) * 2)
    groups = connected_components(ties, directed=False)[1]
    tied = np.isin(groups, groups[:count][priced])
    return tied[:count], tied[count:]


def _squares(quadratic: Quadratic, original: Any, in_x: Callable[[], Any]) -> list[Term]:
    """A large sum of squares as it was written. Multiplied out, it would take a factorisation to prove it convex."""
    if len(quadratic.q) <= _DENSE or quadratic.P.ndim == 1:
        return []
    weights = _compact(original[:-1, :-1])
    if weights.ndim == 2 or weights.min() < 0:
        return []
    squared, basis = np.flatnonzero(weights), in_x()
    root = sparse.csr_array(sparse.diags_array(np.sqrt(weights[squared])) @ basis[squared])
    linear = original[:-1, [-1]].toarray().ravel() @ basis[:-1]
    return [
        LeastSquares(root[:, :-1], -root[:, [-1]].toarray().ravel()),
        Linear(linear[:-1], linear[-1] + original[-1, -1] / 2),
    ]


def _centred(quadratic: Quadratic, original: Any, in_x: Callable[[], Any]) -> list[Term]:
    """The quadratic as squares about its centre, if its value there would be lost in the rounding of its constant."""
    found = _root_and_centre(quadratic.P, quadratic.q) if quadratic.r >= _CANCELS else None
    if found is None:
        return []
    (root, centre), basis = found, in_x()
    point = basis @ np.append(centre, 1.0)
    value, slope = float(point @ (original @ point)) / 2, (original @ point) @ basis[:, :-1]
    if quadratic.r < _CANCELS * abs(value):
        return []
    return [LeastSquares(root, root @ centre), Linear(slope, value - float(slope @ centre))]


def _root_and_centre(P: Any, q: Any) -> tuple[Any, Any] | None:
    diagonal = P if P.ndim == 1 else P.diagonal()
    bent = np.flatnonzero(diagonal > 0)
    if not len(bent) or diagonal.min() < 0 or (P.ndim == 2 and len(bent) > _DENSE):
        return None
    unit, place = np.sqrt(diagonal[bent]), sparse.eye_array(len(q), format="csr")[bent]
    if P.ndim == 1:
        return sparse.diags_array(unit) @ place, (-q[bent] / diagonal[bent]) @ place
    values, vectors = np.linalg.eigh(P[bent][:, bent].toarray() / unit / unit[:, None])
    if values[0] < -1e-12 or P[bent][:, bent].count_nonzero() < P.count_nonzero():
        return None
    kept = values > 1e-15 * len(values) * values[-1]
    centre = vectors[:, kept] @ (-(q[bent] / unit) @ vectors[:, kept] / values[kept]) / unit
    return sparse.csr_array((vectors[:, kept] * np.sqrt(values[kept])).T * unit) @ place, centre @ place


def _conic(P: Any, q: Any, r: float, blocks: _Blocks, size: int, auxiliary: Any) -> tuple[Conic, Any]:
    kept = np.concatenate([np.arange(size), size + np.flatnonzero(auxiliary)])
    (A, b), cones, numbers = (
        _sides(blocks.matrix, blocks.rows, kept),
        blocks.joined_cones(),
        blocks.numbers[blocks.rows],
    )
    if not cones:  # A term needs a row, even if it says nothing.
        A, b, cones, numbers = sparse.csr_array((1, len(kept))), -np.zeros(1), [Cone("nonnegative", 1)], [UNKNOWN]
    return Conic(len(kept) - size, _compact(part_of(P, kept, kept)), q[kept], A, b, cones, r), np.asarray(numbers)


def _compact(P: Any) -> Any:
    return P if P.data[row_of(P) != P.indices].any() else P.diagonal()
