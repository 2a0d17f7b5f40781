"""Compiling a CVXPY model to plain terms, bounds and constraints, so that no worker needs CVXPY."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..conic_term import Conic
from ..parts.cones import LINEAR_CONES, Cone, Constraint, triangle_map, triangle_side
from ..parts.costs import LeastSquares, Linear, Quadratic, Term
from .program import canonical, substitute

_CANCELS = 1e5
_DENSE = 1000
"""Up to this size, an agent can afford a dense square matrix, and a constraint for each curved cone."""


class _Blocks(NamedTuple):
    """Rows (A, −b) and their cones. A block is a curved cone or one linear row, and `of_row` numbers them."""

    rows: Any
    cones: list[Cone]
    of_row: Any

    def touching(self, columns: slice) -> Any:
        """A matrix with an entry where a block has one of these columns."""
        entries = self.rows[:, columns].tocoo()
        places = (self.of_row[entries.row], entries.col)
        return sparse.csr_array((np.ones(entries.nnz), places), shape=(len(self.cones), entries.shape[1]))

    def of_kind(self, *kinds: str) -> Any:
        return np.array([cone.kind in kinds for cone in self.cones], dtype=bool)

    def only(self, wanted: Any) -> _Blocks:
        kept = np.flatnonzero(wanted[self.of_row])
        cones = [self.cones[index] for index in np.flatnonzero(wanted)]
        return _Blocks(self.rows[kept], cones, (np.cumsum(wanted) - 1)[self.of_row[kept]])


def compile_model(model: Any, variables: Sequence[Any]) -> dict[str, Any]:
    """The `size`, `cost`, `lower`, `upper` and `constraints` of an Agent whose x is these variables, row by row."""
    cost, rows, cones = canonical(model, variables)
    size = sum(variable.size for variable in variables)
    basis, rows = substitute(cost, rows, cones[0].rows, size)
    blocks = _blocks(rows, cones)
    plain = blocks.of_kind(*LINEAR_CONES, *(("soc", "psd_triangle") if size <= _DENSE else ()))
    plain &= np.diff(blocks.touching(slice(size, -1)).indptr) == 0
    terms = _terms(cost, basis, blocks.only(~plain), size)
    return {"size": size, "cost": terms, **_box_and_constraints(blocks.only(plain), size)}


def _blocks(rows: Any, cones: list[Cone]) -> _Blocks:
    """Each curved cone, and each linear row that says anything."""
    single: list[Cone] = []
    for cone in cones:
        single += [Cone(cone.kind, 1)] * cone.rows if cone.kind in LINEAR_CONES else [cone]
    blocks = _Blocks(rows, single, np.repeat(np.arange(len(single)), [cone.rows for cone in single]))
    return blocks.only(~blocks.of_kind(*LINEAR_CONES) | (np.diff(blocks.touching(slice(None)).indptr) > 0))


def _sides(rows: Any, columns: Any) -> tuple[Any, Any]:
    return rows[:, columns], -rows[:, [-1]].toarray().ravel()


def _box_and_constraints(blocks: _Blocks, size: int) -> dict[str, Any]:
    lower, upper, constraints = np.full(size, -np.inf), np.full(size, np.inf), []
    for kind in ("zero", "nonnegative"):
        A, b = _sides(blocks.only(blocks.of_kind(kind)).rows, slice(size))
        alone = np.diff(A.indptr) == 1
        bounds = A[np.flatnonzero(alone)]
        for tighten, side, facing in ((np.maximum, lower, bounds.data > 0), (np.minimum, upper, bounds.data < 0)):
            used = facing | (kind == "zero")
            tighten.at(side, bounds.indices[used], (b[alone] / bounds.data)[used])
        if not alone.all():
            constraints.append(Constraint(A[np.flatnonzero(~alone)], b[~alone], kind))
    curved = blocks.only(~blocks.of_kind(*LINEAR_CONES))
    (A, b), start = _sides(curved.rows, slice(size)), 0
    for cone in curved.cones:
        span = slice(start, start := start + cone.rows)
        if cone.kind == "soc":
            constraints.append(Constraint(A[span], b[span], "soc"))
        else:
            unpack = triangle_map(triangle_side(cone.rows)).T
            constraints.append(Constraint(unpack @ A[span], unpack @ b[span], "psd"))
    return {"lower": lower, "upper": upper, "constraints": constraints}


def _terms(original: Any, basis: Any, blocks: _Blocks, size: int) -> list[Term]:
    """A quadratic in x, a conic cost, and conic constraints: apart, so the cost has a value just outside the set."""
    cost = sparse.csr_array(basis.T @ (original @ basis))
    P, q, r = cost[:-1, :-1], cost[:-1, [-1]].toarray().ravel(), float(cost[-1, -1]) / 2
    terms: list[Term] = []
    if not P[:size, size:].count_nonzero():
        quadratic = Quadratic(_compact(P[:size, :size]), q[:size].copy(), r)
        in_x = basis[:, np.r_[:size, len(q)]]
        terms += _squares(quadratic, original, in_x) or _centred(quadratic, original, in_x) or [quadratic]
        P.data[: P.indptr[size]], q[:size], r = 0.0, 0.0, 0.0
        P.eliminate_zeros()
    costly, in_cost = _costly(blocks.touching(slice(size, -1)), (np.diff(P.indptr) + (q != 0))[size:] > 0)
    if costly.any():
        terms.append(_conic(P, q, r, blocks.only(in_cost), size, costly))
    if not in_cost.all():
        terms.append(_conic(sparse.csr_array(P.shape), 0 * q, 0.0, blocks.only(~in_cost), size, ~costly))
    return terms


def _costly(uses: Any, priced: Any) -> tuple[Any, Any]:
    """The auxiliary variables, and the blocks, that are tied to one that has a cost."""
    if not len(priced):
        return priced, np.zeros(uses.shape[0], dtype=bool)
    groups = connected_components(sparse.block_array([[None, uses.T], [uses, None]]), directed=False)[1]
    tied = np.isin(groups, groups[: len(priced)][priced])
    return tied[: len(priced)], tied[len(priced) :]


def _squares(quadratic: Quadratic, original: Any, basis: Any) -> list[Term]:
    """A large sum of squares as it was written. Multiplied out, it would take a factorisation to prove it convex."""
    weights = _compact(original[:-1, :-1])
    if len(quadratic.q) <= _DENSE or quadratic.P.ndim == 1 or weights.ndim == 2 or weights.min() < 0:
        return []
    squared = np.flatnonzero(weights)
    root = sparse.csr_array(sparse.diags_array(np.sqrt(weights[squared])) @ basis[squared])
    linear = original[:-1, [-1]].toarray().ravel() @ basis[:-1]
    return [LeastSquares(*_sides(root, slice(-1))), Linear(linear[:-1], linear[-1] + original[-1, -1] / 2)]


def _centred(quadratic: Quadratic, original: Any, basis: Any) -> list[Term]:
    """The quadratic as squares about its centre, if its value there would be lost in the rounding of its constant."""
    found = _root_and_centre(quadratic.P, quadratic.q) if quadratic.r >= _CANCELS else None
    if found is None:
        return []
    root, centre = found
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


def _conic(P: Any, q: Any, r: float, blocks: _Blocks, size: int, auxiliary: Any) -> Conic:
    kept = np.concatenate([np.arange(size), size + np.flatnonzero(auxiliary)])
    cones: list[Cone] = []
    for cone in blocks.cones:
        joins = cones and cone.kind in LINEAR_CONES and cones[-1].kind == cone.kind
        cones.append(Cone(cone.kind, cones.pop().rows + 1) if joins else cone)
    # A term needs a row, even if it says nothing.
    A, b = _sides(blocks.rows if cones else sparse.csr_array((1, len(q) + 1)), kept)
    return Conic(len(kept) - size, _compact(P[kept][:, kept]), q[kept], A, b, cones or [Cone("nonnegative", 1)], r)


def _compact(P: Any) -> Any:
    return P.diagonal() if P.count_nonzero() == np.count_nonzero(P.diagonal()) else P
