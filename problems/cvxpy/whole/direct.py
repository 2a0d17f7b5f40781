"""The conic form of a share with only the commonest atoms, written down without CVXPY, which takes far longer over it.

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

Entries = tuple[Any, Any, Any]
"""The rows, columns and values of a sparse matrix."""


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


class Envelope(NamedTuple):
    """Variables that lie above the largest of some affine functions, row by row, or above norms.

    A norm is of the next so many rows of the one function. `uses` has the variables' entries in the cost or in rows.
    """

    size: int
    uses: Entries
    of: list[Affine]
    is_norm: bool = False


CostTerm = Affine | Squares | Envelope


def conic_program(
    size: int, cost: Affine, atoms: list[CostTerm], equalities: Affine, inequalities: Affine, bounded: list[Envelope]
) -> Program:
    """Minimise the cost and these atoms, with some rows 0 and others at most 0. The latter use the `bounded` too.

    As in CVXPY, all is stated over a copy of x, and each atom has variables of its own, in the order of their use.
    """
    terms = [cost, *atoms] if len(cost.values) else [*atoms, cost]
    ends = list(accumulate((_width(term, size) for term in (*terms, *bounded)), initial=size))
    placed = list(zip((*terms, *bounded), map(np.arange, ends, ends[1:]), strict=True))
    envelopes = [(term, own) for term, own in placed if isinstance(term, Envelope)]
    rows, each = _Rows(next(own for term, own in placed if isinstance(term, Affine)), ends[-1]), np.arange(size)
    for term, own in placed:
        if isinstance(term, Squares):
            rows.add(term.of, (np.arange(len(own)), own, np.ones(len(own))))
    rows.add(Affine(each, each, -np.ones(size), np.zeros(size), None), (each, each, -np.ones(size)))
    rows.add(equalities)
    rows.close("zero")
    for term, own in envelopes:
        for affine in () if term.is_norm else term.of:
            rows.add(affine, (np.arange(len(own)), own, np.ones(len(own))))
    uses = [(term.uses, own) for term, own in envelopes[len(envelopes) - len(bounded) :]]
    rows.add(inequalities, *[(places, own[which], -values) for (places, which, values), own in uses])
    rows.close("nonnegative")
    for term, own in envelopes:
        if term.is_norm:
            rows.add_norms(term.of[0], own)
    form, matrix = _cost(placed[: len(terms)], ends[-1]), _matrix(rows.parts, (rows.count, ends[-1] + 1))
    floats(form.data, "the objective")
    floats(matrix.data, "the model")
    return Program(form, matrix, rows.cones, np.concatenate(rows.numbers))


class _Rows:
    """`copy` has the columns of the copy of x. The constants follow the `width` columns of the variables."""

    def __init__(self, copy: Any, width: int) -> None:
        self._copy, self._width, self.count = copy, width, 0
        self.parts: list[Entries] = []
        self.numbers: list[Any] = []
        self.cones: list[Cone] = []

    def add(self, affine: Affine, *others: Entries) -> None:
        """These other entries, less the affine rows."""
        height = len(affine.constants)
        variables = affine.rows, self._copy[affine.columns], -affine.values
        constants = np.arange(height), np.full(height, self._width), -affine.constants
        self.parts += [(self.count + rows, j, values) for rows, j, values in (*others, variables, constants)]
        self.numbers.append(np.full(height, UNKNOWN) if affine.numbers is None else affine.numbers)
        self.count += height

    def close(self, kind: str) -> None:
        self.cones.append(Cone(kind, self.count - sum(cone.rows for cone in self.cones)))

    def add_norms(self, affine: Affine, heads: Any) -> None:
        count, length = len(heads), len(affine.constants) // len(heads)
        constants = np.column_stack((np.zeros(count), affine.constants.reshape(count, length))).ravel()
        tails = Affine(affine.rows + affine.rows // length + 1, affine.columns, -affine.values, -constants, None)
        self.add(tails, (np.arange(count) * (length + 1), heads, np.ones(count)))
        self.cones += [Cone("soc", length + 1)] * count


def _width(term: CostTerm, size: int) -> int:
    return size if isinstance(term, Affine) else term.size if isinstance(term, Envelope) else len(term.of.constants)


def _cost(placed: list[tuple[CostTerm, Any]], width: int) -> Any:
    parts: list[Entries] = [([width], [width], 2 * term.constants) for term, _ in placed if isinstance(term, Affine)]
    for term, own in placed:
        if isinstance(term, Squares):
            parts.append((own, own, np.full(len(own), 2.0 * term.weight)))
        else:
            which, values = (term.columns, term.values) if isinstance(term, Affine) else term.uses[1:]
            last = np.full(len(which), width)
            parts += [(own[which], last, values), (last, own[which], values)]
    return _matrix(parts, (width + 1, width + 1))


def _matrix(parts: list[Entries], shape: tuple[int, int]) -> Any:
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    matrix = from_entries(rows, columns, values, shape)
    matrix.eliminate_zeros()
    return matrix
