"""One owner's share of a split model, stated in CVXPY again over that owner's columns, and compiled."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nonneg_wrap, nonpos_wrap

from ...parts.coupling import Coupling
from ..atoms import is_length, is_square
from ..compiling import fields_of
from ..program import Program, canonical
from ..slicing import entries_in, from_entries
from ..table import AtomNode
from .direct import Affine, Entries, Envelope, Squares, conic_program
from .layout import Ownership
from .owners import grouped


@dataclass(slots=True)
class Share:
    """What an owner is given, in the rows and columns of the layout. Each list holds parts that are joined later."""

    columns: list[Any] = field(default_factory=list)
    cost: list[Entries] = field(default_factory=list)
    constant: float = 0.0
    equalities: list[Any] = field(default_factory=list)
    inequalities: list[Any] = field(default_factory=list)
    pieces: list[tuple[AtomNode, Any]] = field(default_factory=list)
    """Of cones, and of atoms that count only for their domain."""
    coupling: list[Entries] = field(default_factory=list)


class Restater:
    """Its x has the owner's variables, the helpers that it hosts, and a helper for each of its curved coupling rows."""

    def __init__(self, layout: Ownership, share: Share, node_of: Any) -> None:
        self._layout, self._share, self._node_of = layout, share, node_of
        self.columns = np.sort(np.concatenate(share.columns))
        self._constraints: list[Any] = []

    def fields(self, names: list[str], equality: Any) -> dict[str, Any]:
        """Of an Agent. `names` and `equality` describe all the coupling rows."""
        share, constraints, numbers = self._share, self._constraints, {}
        if (program := self._direct()) is not None:
            coupling = self._coupling(names, equality)[1]
            return fields_of(program, len(self.columns), self._layout.stated) | {"coupling": coupling}
        self._x = cp.Variable(len(self.columns))
        cost = cp.sum(self._expression(joined(share.cost), np.array([share.constant])))
        for parts, equal in ((share.equalities, True), (share.inequalities, False)):
            if parts:
                expression = self._rows(rows := np.concatenate(parts))
                constraints.append(expression == 0 if equal else expression <= 0)
                numbers[constraints[-1].id] = rows
        for node, pieces in share.pieces:
            made = self._made(node, pieces)
            if not isinstance(made, cp.Constraint):
                made = (made if made.is_convex() else -made) <= cp.Variable(made.shape)
            constraints.append(made)
        helpers, coupling = self._coupling(names, equality)
        variables = [self._x, *helpers]
        program = canonical(cp.Problem(cp.Minimize(cost), constraints), variables, numbers)
        return fields_of(program, sum(each.size for each in variables), self._layout.stated) | {"coupling": coupling}

    def _direct(self) -> Program | None:
        """None unless all its atoms are squares in the cost, or envelopes of affine rows there or in inequalities."""
        share = self._share
        if share.pieces or (self._node_of[joined(share.coupling)[1]] >= 0).any():
            return None
        cost, of_cost = self._apart(joined(share.cost), np.array([share.constant]), None)
        (equalities, of_equalities), (inequalities, of_rows) = map(self._stated, (share.equalities, share.inequalities))
        terms = [self._squares(*each) if is_square(each[0].atom) else self._envelope(*each) for each in of_cost]
        bounded = [self._envelope(*each) for each in of_rows]
        if of_equalities or not all((*terms, *bounded)):
            return None
        rows = equalities, inequalities, list(filter(None, bounded))
        return conic_program(len(self.columns), cost, list(filter(None, terms)), *rows)

    def _stated(self, parts: list[Any]) -> tuple[Affine, list[tuple[AtomNode, Entries]]]:
        numbers = np.concatenate([np.zeros(0, dtype=int), *parts], axis=None)
        return self._apart(*self._entries(numbers), numbers)

    def _apart(self, entries: Entries, constants: Any, numbers: Any) -> tuple[Affine, list[tuple[AtomNode, Entries]]]:
        """The rows' affine part, and each atom with its entries, whose columns count from the atom's first."""
        rows, columns, values = entries
        atoms, nodes = [], self._node_of[columns]
        if not (plain := nodes < 0).all():
            for number, at in grouped(nodes).items():
                if number >= 0:
                    node = self._layout.table.nodes[number]
                    atoms.append((node, (rows[at], columns[at] - node.columns[0, 0], values[at])))
            rows, columns, values = rows[plain], columns[plain], values[plain]
        return Affine(rows, np.searchsorted(self.columns, columns), values, constants, numbers), atoms

    def _affine_arguments(self, node: AtomNode, pieces: Any) -> list[Affine]:
        """None at all if one is not affine, or if all are constant."""
        arguments, atoms = zip(*(self._stated([rows[pieces]]) for rows in node.rows), strict=True)
        is_usable = not any(atoms) and any(len(each.values) for each in arguments)
        return [each._replace(numbers=None) for each in arguments] if is_usable else []

    def _squares(self, node: AtomNode, uses: Entries) -> Squares | None:
        _, pieces, weights = uses
        arguments = self._affine_arguments(node, pieces)
        return Squares(weights[0], arguments[0].times(np.sqrt(weights / weights[0]))) if arguments else None

    def _envelope(self, node: AtomNode, uses: Entries) -> Envelope | None:
        kind, (pieces, places) = type(node.atom), np.unique(uses[1], return_inverse=True)
        # CVXPY orders the entries of a matrix's norm otherwise.
        is_norm = is_length(node.atom) and node.atom.args[0].ndim == (1 if node.atom.axis is None else 2)
        of = self._affine_arguments(node, pieces) if is_norm or kind in (cp.abs, cp.maximum, cp.minimum) else []
        if not of:
            return None
        negated = [each._replace(values=-each.values, constants=-each.constants) for each in of]
        if kind is cp.minimum:
            return Envelope(len(pieces), (uses[0], places, -uses[2]), negated)
        return Envelope(len(pieces), (uses[0], places, uses[2]), of + negated * (kind is cp.abs), is_norm)

    def _coupling(self, names: list[str], equality: Any) -> tuple[list[Any], Coupling | None]:
        rows, columns, values = joined(self._share.coupling)
        if not len(rows):
            return [], None
        plain, helpers = self._node_of[columns] < 0, []
        parts = [(rows[plain], np.searchsorted(self.columns, columns[plain]), values[plain])]
        size = len(self.columns)
        for equal in (True, False):
            if (curved := ~plain & (equality[rows] == equal)).any():
                own, places = np.unique(rows[curved], return_inverse=True)
                terms = self._expression((places, columns[curved], values[curved]), np.zeros(len(own)))
                helpers.append(cp.Variable(len(own)))
                self._constraints.append(terms == helpers[-1] if terms.is_affine() else terms <= helpers[-1])
                parts.append((own, np.arange(size, size := size + len(own)), np.ones(len(own))))
        rows, columns, values = joined(parts)
        touched, rows = np.unique(rows, return_inverse=True)
        A = from_entries(rows, columns, values, (len(touched), size))
        return helpers, Coupling(A, 0.0, [names[row] for row in touched])

    def _rows(self, rows: Any) -> Any:
        return self._expression(*self._entries(rows))

    def _entries(self, rows: Any) -> tuple[Entries, Any]:
        """Rows of the table and their constants, with their helpers in the place of those that have one."""
        layout = self._layout
        helped, (places, columns, values) = layout.helped[rows], entries_in(layout.table.matrix, rows)
        kept, replaced = ~helped[places], np.flatnonzero(helped)
        own = (places[kept], columns[kept], values[kept])
        entries = joined([own, (replaced, layout.width + rows[replaced], np.ones(len(replaced)))])
        return entries, np.where(helped, 0.0, layout.table.constants[rows])

    def _expression(self, entries: Entries, constants: Any) -> Any:
        rows, columns, values = entries
        terms = [cp.Constant(constants)] if constants.any() or not len(rows) else []
        for number, which in grouped(self._node_of[columns]).items():
            part = (rows[which], columns[which], values[which])
            if number < 0:
                terms.append(_times(part[0], np.searchsorted(self.columns, part[1]), part[2], len(constants), self._x))
            else:
                terms.append(self._atom(self._layout.table.nodes[number], part, len(constants)))
        return cp.sum(terms) if len(terms) > 1 else terms[0]

    def _atom(self, node: AtomNode, entries: Entries, height: int) -> Any:
        rows, columns, values = entries
        piece, output = np.divmod(columns - node.columns[0, 0], node.columns.shape[1])
        if is_square(node.atom) and (rows == rows[0]).all():  # one cone, and not one for each entry
            weighted = cp.multiply(np.sqrt(values / values[0]), self._arguments(node, piece)[0])
            return _times(rows[:1], [0], values[:1], height, cp.reshape(cp.sum_squares(weighted), (1,), order="C"))
        pieces, places = np.unique(piece, return_inverse=True)
        return _times(rows, places * node.columns.shape[1] + output, values, height, self._made(node, pieces))

    def _made(self, node: AtomNode, pieces: Any) -> Any:
        return node.pieces.make(self._arguments(node, pieces), self._constraints)

    def _arguments(self, node: AtomNode, pieces: Any) -> list[Any]:
        given = zip(node.rows, node.pieces.arguments, strict=True)
        return [_signed(self._rows(rows[pieces].ravel()), like) for rows, like in given]


def joined(parts: list[Entries]) -> Entries:
    nothing = np.zeros(0, dtype=int)
    rows, columns, values = map(np.concatenate, zip((nothing, nothing, np.zeros(0)), *parts, strict=True))
    return rows, columns, values


def _times(rows: Any, columns: Any, values: Any, height: int, vector: Any) -> Any:
    return cp.Constant(from_entries(columns, rows, values, (vector.size, height)).T) @ vector


def _signed(expression: Any, like: Any) -> Any:
    """With the sign that CVXPY knew from the variables' attributes, which the DCP rules may need."""
    if expression.is_affine() or not (like.is_nonneg() or like.is_nonpos()):
        return expression
    return nonneg_wrap(expression) if like.is_nonneg() else nonpos_wrap(expression)
