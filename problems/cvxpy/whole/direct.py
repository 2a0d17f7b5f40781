"""The conic form of a linear or quadratic program, written down without CVXPY, which takes far longer over it.

It is the form that `program.canonical` gives, to the last bit, so that a stored run finds its problem unchanged.
"""

from __future__ import annotations

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ...parts.checks import floats
from ...parts.cones import Cone
from ...parts.origins import UNKNOWN
from ..program import Program
from ..slicing import from_entries


class Affine(NamedTuple):
    """Rows with these entries and constants. `numbers` says where each row came from."""

    rows: Any
    columns: Any
    values: Any
    constants: Any
    numbers: Any

    def times(self, factors: Any) -> Affine:
        return self._replace(values=factors[self.rows] * self.values, constants=factors * self.constants)


class Squares(NamedTuple):
    weight: float
    of: Affine


class Maxima(NamedTuple):
    """The weighted sum, over their rows, of the largest of some affine functions."""

    weights: Any
    of: list[Affine]


CostTerm = Affine | Squares | Maxima


def quadratic_program(
    size: int, terms: list[CostTerm], constant: float, equalities: Affine, inequalities: Affine
) -> Program:
    """Minimise the terms over x, with some rows 0 and others at most 0. At most one term is affine.

    As in CVXPY, all is stated over a copy of x, and squares and maxima have variables of their own.
    """
    if not any(isinstance(term, Affine) for term in terms):
        none = np.zeros(0, dtype=int)
        terms = [*terms, Affine(none, none, np.zeros(0), np.zeros(1), None)]
    ends = list(accumulate((_width(term, size) for term in terms), initial=size))
    placed = [(term, np.arange(start, end)) for term, start, end in zip(terms, ends, ends[1:], strict=False)]
    copy, width = next(own for term, own in placed if isinstance(term, Affine)), ends[-1]
    each = np.arange(size)
    link = Affine(each, each, -np.ones(size), np.zeros(size), None)
    # Each is some rows, and the variables that are added to them with a sign.
    zero = [*((term.of, own, 1.0) for term, own in placed if isinstance(term, Squares)), (link, each, -1.0)]
    above = [(affine, own, 1.0) for term, own in placed if isinstance(term, Maxima) for affine in term.of]
    parts, numbers, heights, top = [], [], [], 0
    for ours, stated in ((zero, equalities), (above, inequalities)):
        for affine, own, sign in ours:
            parts += [(top + np.arange(len(own)), own, np.full(len(own), sign)), *_negated(affine, top, copy, width)]
            numbers.append(np.full(len(own), UNKNOWN))
            top += len(own)
        parts += _negated(stated, top, copy, width)
        numbers.append(stated.numbers)
        heights.append(top := top + len(stated.numbers))
    cost, rows = _cost(placed, constant, width), _matrix(parts, (top, width + 1))
    floats(cost.data, "the objective")
    floats(rows.data, "the model")
    cones = [Cone("zero", heights[0]), Cone("nonnegative", top - heights[0])]
    return Program(cost, rows, cones, np.concatenate(numbers))


def _width(term: CostTerm, size: int) -> int:
    return size if isinstance(term, Affine) else len(term.weights if isinstance(term, Maxima) else term.of.constants)


def _cost(placed: list[tuple[CostTerm, Any]], constant: float, width: int) -> Any:
    parts: list[tuple[Any, Any, Any]] = [([width], [width], [2.0 * constant])]
    for term, own in placed:
        if isinstance(term, Squares):
            parts.append((own, own, np.full(len(own), 2.0 * term.weight)))
        else:
            columns, values = (own[term.columns], term.values) if isinstance(term, Affine) else (own, term.weights)
            last = np.full(len(columns), width)
            parts += [(columns, last, values), (last, columns, values)]
    return _matrix(parts, (width + 1, width + 1))


def _negated(affine: Affine, top: int, copy: Any, width: int) -> list[tuple[Any, Any, Any]]:
    count = len(affine.constants)
    constants = top + np.arange(count), np.full(count, width), -affine.constants
    return [(top + affine.rows, copy[affine.columns], -affine.values), constants]


def _matrix(parts: list[tuple[Any, Any, Any]], shape: tuple[int, int]) -> Any:
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    matrix = from_entries(rows, columns, values, shape)
    matrix.eliminate_zeros()
    return matrix
