"""Which of an agent's constraints and bounds contradict each other, once its set is known to be empty.

Linear rows may be missed at a price, and bounds at a higher one. The multipliers of the cheapest miss name them.
"""

import math
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from ...base.arrays import Array
from ...base.errors import listing
from ..model.variables import entry_name
from ..parts import matrices
from ..parts.cones import LINEAR_CONES, Cone, triangle_map
from ..parts.origins import UNKNOWN
from ..solvers.interior import clarabel_cone, clarabel_settings
from .problem import LocalProblem

_BOUND_PRICE = 100.0
_TRACE = 1e-3
"""Of the largest multiplier or miss. Less is the solver's noise."""


class Culprit(NamedTuple):
    """A row of a part, which is a constraint's place, or "lower" or "upper". `miss` is by how much Ax − b fails."""

    part: int | str
    row: int
    miss: float


class _Block(NamedTuple):
    """Rows A z − b in a cone, from row `first` of their part on. `prices` is inf for those that may not be missed."""

    part: int | str
    first: int
    A: Any
    b: Array
    cone: Cone
    prices: Array


def conflict_in_words(local: LocalProblem) -> str | None:
    found = culprits(local)
    if not found:
        return None
    # Bounds alone are never at odds, since an Agent refuses that.
    rows = [name_of(local, each) for each in found if isinstance(each.part, int)] or ["a cone or a function's domain"]
    bounds = [name_of(local, each) for each in found if isinstance(each.part, str)]
    return f"These conflict: {listing(dict.fromkeys([*rows[:3], *bounds, *rows[3:]]), 6)}"


def name_of(local: LocalProblem, culprit: Culprit) -> str:
    part, row, origins = culprit.part, culprit.row, local._origins
    if isinstance(part, str):
        stated = origins and origins.name(getattr(origins, part)[row])
        return stated or f"the {part} bound of {entry_name(local._variables, row) or f'x[{row}]'}"
    if origins and part < len(origins.rows) and (stated := origins.name(origins.rows[part][row])):
        return stated
    conic, own = len(local.objective.conic), len(local.constraints)
    if part < conic:
        return "a conic term"
    if names := (*local.constraints, *local.shared_constraints)[part - conic].rows:
        return names[row]
    where = f"constraints[{part - conic}]" if part - conic < own else f"shared_constraints[{part - conic - own}]"
    return f"{where}[{row}]"


def culprits(local: LocalProblem, only: int | None = None) -> list[Culprit]:
    """Those that are missed come first. The conic terms count as the first constraints; `only` one may be missed."""
    blocks = list(_blocks(local, only))
    if not blocks:
        return []
    width = max(each.A.shape[1] for each in blocks)
    for each in blocks:
        each.A.resize(len(each.b), width)
    A, b = sparse.vstack([each.A for each in blocks], "csr"), np.concatenate([each.b for each in blocks])
    prices, counts = np.concatenate([each.prices for each in blocks]), [len(each.b) for each in blocks]
    kinds, soft = np.repeat([each.cone.kind for each in blocks], counts), np.flatnonzero(np.isfinite(prices))
    sizes = matrices.largest(A, 1)
    sizes = np.where(np.isin(kinds, LINEAR_CONES) & (sizes > 0), sizes, 1.0)
    found = _cheapest_miss(matrices.scaled(A, 1 / sizes), b / sizes, [each.cone for each in blocks], prices, kinds)
    if found is None:
        return []
    misses, weights = (np.where(np.abs(each) > _TRACE * np.abs(each[soft]).max(), each, 0.0) for each in found)
    ranked = soft[np.lexsort((-np.abs(weights[soft]), -np.abs(misses[soft]).round(6)))]
    places = [(each.part, each.first + row) for each in blocks for row in range(len(each.b))]
    amounts = (misses * sizes).tolist()
    return [Culprit(places[at][0], places[at][1], amounts[at]) for at in ranked if weights[at] or misses[at]]


def _cheapest_miss(A: Any, b: Array, cones: list[Cone], prices: Array, kinds: Any) -> tuple[Array, Array] | None:
    """By how much each row is missed, and its multiplier."""
    soft, unit = np.isfinite(prices), sparse.eye_array(len(b), format="csc")
    raised, lowered = np.flatnonzero(soft), np.flatnonzero(soft & (kinds == "zero"))
    slack, q = sparse.hstack([unit[:, raised], -unit[:, lowered]]), np.append(prices[raised], prices[lowered])
    rows = -sparse.block_array([[A, slack], [None, sparse.eye_array(len(q))]], format="csc")
    P, costs = sparse.csc_array((rows.shape[1],) * 2), np.append(np.zeros(A.shape[1]), q)
    all_cones = [clarabel_cone(cone) for cone in (*cones, Cone("nonnegative", len(q)))]
    answer = clarabel.DefaultSolver(P, costs, rows, np.append(-b, 0 * q), all_cones, clarabel_settings(False)).solve()
    if "Solved" not in str(answer.status) or not answer.obj_val > 0:
        return None
    return -(slack @ np.array(answer.x)[A.shape[1] :]), np.array(answer.z)[: len(b)]


def _blocks(local: LocalProblem, only: int | None) -> list[_Block]:
    blocks, width, origins = [], local.size, local._origins
    parts = [_with_own_columns(term, local.size, (width := width + term.auxiliary)) for term in local.objective.conic]
    parts += [[_in_solver_form(each)] for each in (*local.constraints, *local.shared_constraints)]
    for part, own in enumerate(parts):
        first = 0
        for A, b, cone in own:
            # A second-order cone is missed in its first row.
            soft = (cone.kind in LINEAR_CONES) | ((cone.kind == "soc") & (np.arange(len(b)) == 0))
            if origins and part < len(origins.rows):
                soft &= origins.rows[part][first : first + len(b)] != UNKNOWN
            blocks.append(_Block(part, first, A, b, cone, np.where(soft & (only in (None, part)), 1.0, np.inf)))
            first += len(b)
    for side, bounds, sign in (("lower", local.lower, 1.0), ("upper", local.upper, -1.0)):
        finite = np.isfinite(bounds)
        A, b = sparse.diags_array(sign * finite, format="csr"), np.where(finite, sign * bounds, -1.0)
        blocks.append(_Block(side, 0, A, b, Cone("nonnegative", len(b)), np.where(finite, _BOUND_PRICE, np.inf)))
    return blocks if any(np.isfinite(each.prices).any() for each in blocks) else []


def _with_own_columns(term: Any, size: int, end: int) -> list[tuple[Any, Array, Cone]]:
    """A conic term's blocks, with its auxiliary variables in the columns before `end`."""
    spread = sparse.eye_array(end, format="csr")[np.r_[:size, end - term.auxiliary : end]]
    return [_upward(matrices.csr(A) @ spread, b, cone) for A, b, cone in term.blocks()]


def _in_solver_form(constraint: Any) -> tuple[Any, Array, Cone]:
    A, b = matrices.csr(constraint.A).copy(), constraint.b
    if constraint.cone != "psd":
        return _upward(A, b, Cone(constraint.cone, len(b)))
    pack = sparse.csr_array(triangle_map(math.isqrt(len(b))))
    return pack @ A, pack @ b, Cone("psd_triangle", pack.shape[0])


def _upward(A: Any, b: Array, cone: Cone) -> tuple[Any, Array, Cone]:
    return (-A, -b, Cone("nonnegative", cone.rows)) if cone.kind == "nonpositive" else (A, b, cone)
