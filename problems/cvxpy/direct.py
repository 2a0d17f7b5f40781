"""The conic form of a linear or quadratic share, written down without CVXPY, which takes far longer over it.

It is the form that `program.canonical` gives, to the last bit, so that a stored run finds its problem unchanged.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..parts.checks import floats
from ..parts.cones import Cone
from ..parts.origins import UNKNOWN
from .program import Program


class Affine(NamedTuple):
    """Rows with these entries and constants. `numbers` says where each row came from."""

    rows: Any
    columns: Any
    values: Any
    constants: Any
    numbers: Any


class Squares(NamedTuple):
    weight: float
    of: Affine


def quadratic_program(
    size: int, terms: list[Affine | Squares], constant: float, equalities: Affine, inequalities: Affine
) -> Program:
    """Minimise the terms over x, with some rows 0 and others at most 0. At most one term is affine.

    As in CVXPY, the rows are stated over a copy of x, and each square is of a variable of its own.
    """
    width, copy, defining, curved = size, None, [], []
    for term in terms:
        if isinstance(term, Affine):
            copy, width = width, width + size
        else:
            own = np.arange(width, width := width + len(term.of.constants))
            defining.append((term.of, own))
            curved.append((own, own, np.full(len(own), 2.0 * term.weight)))
    if copy is None:
        copy, width = width, width + size
    for term in terms:
        if isinstance(term, Affine):
            places, last = copy + term.columns, np.full(len(term.columns), width)
            curved += [(places, last, term.values), (last, places, term.values)]
    cost = _matrix([*curved, ([width], [width], [2.0 * constant])], (width + 1, width + 1))
    each = np.arange(size)
    link = Affine(each, each, -np.ones(size), np.zeros(size), np.full(size, UNKNOWN))
    parts, height = [], 0
    for affine, own, sign in (*((*pair, 1.0) for pair in defining), (link, each, -1.0)):
        parts.append((height + np.arange(len(own)), own, np.full(len(own), sign)))
        parts += _negated(affine, height, copy, width)
        height += len(own)
    numbers = np.concatenate([np.full(height, UNKNOWN), equalities.numbers, inequalities.numbers])
    cones = [Cone("zero", height + len(equalities.numbers)), Cone("nonnegative", len(inequalities.numbers))]
    parts += _negated(equalities, height, copy, width) + _negated(inequalities, cones[0].rows, copy, width)
    rows = _matrix(parts, (len(numbers), width + 1))
    floats(cost.data, "the objective")
    floats(rows.data, "the model")
    return Program(cost, rows, cones, numbers)


def _negated(affine: Affine, top: int, copy: int, width: int) -> list[tuple[Any, Any, Any]]:
    count = len(affine.constants)
    constants = top + np.arange(count), np.full(count, width), -affine.constants
    return [(top + affine.rows, copy + affine.columns, -affine.values), constants]


def _matrix(parts: list[tuple[Any, Any, Any]], shape: tuple[int, int]) -> Any:
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
