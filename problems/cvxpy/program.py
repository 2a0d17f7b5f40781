"""CVXPY's conic form of a model, as sparse matrices, less the auxiliary variables that equalities define."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.transforms.partial_optimize import PartialProblem
from scipy import sparse

from ...base.errors import InputError
from ..parts.checks import floats
from ..parts.cones import Cone
from ..parts.origins import UNKNOWN
from .audit import audit
from .cache import compiled
from .slicing import entries_in, from_entries, from_rows, part_of, row_of
from .trees import parts

_SMALL = 1000
"""Up to this many columns, a matrix may fill in."""
_GROWTH = 64
"""Beyond that, the most nonzeros that the removal of one variable may add."""
_NOISE = 1e-14


def flat(expression: Any) -> Any:
    """Its entries, row by row."""
    return expression if expression.ndim == 1 else cp.reshape(expression, (expression.size,), order="C")


class Program(NamedTuple):
    """The cost ½ ẑᵀ C ẑ and the rows R ẑ ∈ cones, for ẑ = (x, auxiliary variables, 1).

    `numbers` has for each row the entry of the user's constraints that it came from, or UNKNOWN.
    """

    cost: Any
    rows: Any
    cones: list[Cone]
    numbers: Any


def canonical(model: Any, variables: Sequence[Any], numbers: Mapping[int, Any]) -> Program:
    """`numbers` has those of some constraints' entries, by the constraints' ids."""
    # A plain copy keeps its columns, whereas CVXPY replaces a variable that has attributes such as nonneg.
    x = cp.Variable(sum(variable.size for variable in variables))
    link = x == cp.hstack([flat(variable) for variable in variables])
    objective, constraints = model.objective, [link, *model.constraints]
    if any(isinstance(part, PartialProblem) for part in parts(objective)):
        top = cp.Variable()  # some releases of CVXPY compile `partial_optimize` only in a constraint
        objective, constraints = cp.Minimize(top), [link, objective.expr <= top, *model.constraints]
    linked = cp.Problem(objective, constraints)
    data, offset, columns, starts = form = compiled(linked)
    dims, width = data["dims"], len(data["c"])
    if data["param_prob"].is_mixed_integer():
        raise InputError("the model compiles to integer variables, so it is not convex; use continuous ones")
    own = columns[x.id] + np.arange(x.size)
    order = np.concatenate([own, np.delete(np.arange(width + 1), own)])
    cost, rows = _cost_of(data, offset), _rows_of(data, order)
    idle = dims.zero + np.flatnonzero(data["b"][dims.zero : dims.zero + dims.nonneg] == np.inf)  # x <= inf
    rows.data[np.isin(row_of(rows), idle)] = 0.0
    rows.eliminate_zeros()
    cost.eliminate_zeros()
    cones, powers = _cones_of(dims), getattr(dims, "pnd", [])
    if rows.shape[0] != sum(cone.rows for cone in cones) + sum(len(shares) + 1 for shares in powers):
        raise InputError(
            "CVXPY compiles the model to rows that do not fit its cones; state an indicator as constraints"
        )
    floats(cost.data, "the objective")
    floats(rows.data, "the model")
    audit(linked, link, form, cones)
    cost, rows, cones = _chain_powers(part_of(cost, order, order), rows, cones, powers)
    of_rows = np.full(rows.shape[0], UNKNOWN)
    for key in numbers.keys() & starts.keys():
        of_rows[starts[key] : starts[key] + numbers[key].size] = numbers[key].ravel("F")
    return Program(cost, rows, cones, of_rows)


def _cost_of(data: Any, offset: float) -> Any:
    width = len(data["c"])
    each, last = np.arange(width), np.full(width, width)
    parts = [(each, last, data["c"]), (last, each, data["c"]), ([width], [width], [2.0 * offset])]
    if "P" in data:
        P = data["P"].tocoo()
        parts += [(P.row, P.col, P.data / 2), (P.col, P.row, P.data / 2)]
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return from_entries(rows, columns, values, (width + 1, width + 1))


def _rows_of(data: Any, order: Any) -> Any:
    """(−A, b), with its columns in this order."""
    A, b = data["A"].tocsc(), data["b"]
    entries = np.append(-A.data, b), np.append(A.indices, np.arange(len(b))), np.r_[A.indptr, A.nnz + len(b)]
    return part_of(sparse.csc_array(entries, shape=(len(b), len(order))).tocsr(), np.arange(len(b)), order)


def _cones_of(dims: Any) -> list[Cone]:
    """The cones of CVXPY's data for clarabel, up to the power cones of many entries."""
    cones = [Cone("zero", dims.zero), Cone("nonnegative", dims.nonneg), *(Cone("soc", rows) for rows in dims.soc)]
    cones += [Cone("psd_triangle", side * (side + 1) // 2) for side in dims.psd]
    cones += [Cone("exp", 3)] * dims.exp + [Cone("power", 3, float(exponent)) for exponent in dims.p3d]
    return cones


def _chain_powers(cost: Any, rows: Any, cones: list[Cone], powers: list[Any]) -> tuple[Any, Any, list[Cone]]:
    """The last rows say Π w_i^a_i ≥ |z|. That is w_1^a_1 t^(1 − a_1) ≥ |z|, with t below the mean of the other w."""
    if not powers:
        return cost, rows, cones
    start, column, spare = sum(cone.rows for cone in cones), rows.shape[1] - 1, rows.shape[0]
    added = sum(max(len(shares) - 2, 0) for shares in powers)
    unit = sparse.eye_array(column + added + 1, format="csr")
    widen = unit[np.r_[:column, column + added]]
    pool = sparse.vstack([rows @ widen, unit[column : column + added]], format="csr")
    chained, cones = list(range(start)), list(cones)
    for shares in powers:
        *factors, below = range(start, start + len(shares) + 1)
        start += len(shares) + 1
        if len(factors) == 1:
            chained += [factors[0], below]
            cones.append(Cone("soc", 2))
        for i, factor in enumerate(factors[:-1]):
            rest = factors[-1]
            if i < len(factors) - 2:
                rest, spare = spare, spare + 1
            chained += [factor, rest, below]
            cones.append(Cone("power", 3, float(shares[i] / np.sum(shares[i:]))))
            below = rest
    return sparse.csr_array(widen.T @ cost @ widen), pool[chained], cones


def substitute(program: Program, size: int) -> tuple[Any, Any, Any]:
    """Remove the auxiliary variables that equalities define, such as the t = Ax − b of a sum of squares.

    This gives the matrix that makes the old variables from the new, the new rows, and their numbers.
    """
    cost, rows, equalities, numbers = program.cost, program.rows, program.cones[0].rows, program.numbers.copy()
    (count, width), each = rows.shape, np.arange(rows.shape[1])
    places, columns = np.append(row_of(rows), count + each), np.append(rows.indices, each)
    table = from_rows(places, columns, np.append(rows.data, np.ones(width)), (count + width, width))
    everywhere = np.arange(count + width)
    curved = np.bincount(row_of(cost)[cost.indices < width - 1], minlength=width) * (cost.diagonal() > 0)
    while True:
        chosen, columns, pivots = _pivots(table, equalities, size, curved)
        if not len(chosen):
            break
        users, definitions = part_of(table, everywhere, columns), part_of(table, chosen)
        definitions.data /= pivots[row_of(definitions)]
        # An equality of the user's that is used up lives on in those of ours that it goes into.
        heirs, used, _ = entries_in(users, nameless := np.flatnonzero(numbers[:equalities] == UNKNOWN))
        np.maximum.at(numbers, nameless[heirs], numbers[chosen[used]])
        table = _without_noise(table - users @ definitions, users, definitions)
    kept = np.flatnonzero(np.bincount(table.indices))
    return part_of(table, everywhere[count:], kept), part_of(table, everywhere[:count], kept), numbers


def _without_noise(updated: Any, users: Any, definitions: Any) -> Any:
    """Less the entries that are what rounding has left of this product's terms. Mostly none is small enough."""
    updated.sort_indices()
    most = np.abs(users.data).max() * np.abs(definitions.data).max() * users.shape[1]
    if np.abs(updated.data).min(initial=np.inf) > 2 * _NOISE * most:
        return updated
    noise = _as_sizes(users) @ _as_sizes(definitions)
    noise.data *= _NOISE
    updated = updated.multiply(abs(updated) > noise).tocsr()
    updated.eliminate_zeros()
    return updated


def _as_sizes(matrix: Any) -> Any:
    """`abs`, in place."""
    matrix.sort_indices()
    np.abs(matrix.data, out=matrix.data)
    return matrix


def _pivots(table: Any, equalities: int, size: int, curved: Any) -> tuple[Any, Any, Any]:
    """Equalities that can be used at once, as none has the variable that another removes: rows, columns and entries."""
    row, column, entry = entries_in(table, np.arange(equalities))
    inner = np.flatnonzero((column >= size) & (column < table.shape[1] - 1))
    if not len(inner):
        return inner, inner, inner
    # A squared variable stays if another can go: multiplied out, its square would cancel far from the origin.
    merit = np.abs(entry[inner]) * np.where(curved[column[inner]], 1e-6, 1.0)
    ranked = inner[np.lexsort((column[inner], -merit, row[inner]))]
    best = ranked[np.unique(row[ranked], return_index=True)[1]]
    if table.shape[1] > _SMALL:
        best = best[_stays_sparse(table, row[best], column[best], curved)]
    # Short rows go first. Ties are scattered, or a chain of equalities would lose one link at a time.
    best = best[np.lexsort((row[best] * 0.6180339887 % 1, np.diff(table.indptr)[row[best]]))]
    (users, used, _), remover = entries_in(table, row[best]), np.full(table.shape[1], len(best))
    np.minimum.at(remover, column[best], np.arange(len(best)))
    clashing = (remover[used] < len(best)) & (remover[used] != users)
    best = np.delete(best, np.maximum(users, remover[used])[clashing])
    return row[best], column[best], entry[best]


def _stays_sparse(table: Any, rows: Any, columns: Any, curved: Any) -> Any:
    definitions, squared = table[rows][:, :-1], curved[columns] > 0
    others = np.diff(definitions.indptr).astype(float) - 1
    uses = np.bincount(table.indices, minlength=table.shape[1])[columns] - 2 + curved[columns]
    # Many squares of few variables add up in one small matrix.
    few = len(np.setdiff1d(definitions[np.flatnonzero(squared)].indices, columns)) <= _SMALL / 2
    growth = (others - 1) * uses + squared * others**2
    return (growth <= _GROWTH) | (squared & few & (uses == 1))
