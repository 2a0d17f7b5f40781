"""A whole CVXPY model as a table, with the owners who can evaluate each of its columns and rows.

A piece of an atom whose arguments no single owner has gets a *host*. The host has a helper variable for each row that
it cannot evaluate, and a coupling row ties the two together. The helper of row r is column `width + r`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import Equality, NonNeg, Zero
from cvxpy.transforms import indicator
from scipy import sparse

from ....base.errors import InputError
from ...parts.origins import Stated
from ..atoms import by_entry, has_domain, is_extreme
from ..checks import LINEAR, constraint_names, quoted
from ..program import flat
from ..slicing import entries_in
from ..table import AtomNode, ExpressionTable
from ..trees import parts
from .factors import factor_of
from .owners import Owners, first_of, members


class RowRule(NamedTuple):
    """Rows that must be 0, or at most 0 once they are multiplied by `sign`. `rows` has the shape of the constraint."""

    name: str
    written: Any
    rows: Any
    equality: bool
    sign: float = 1.0
    taker: int | None = None


class Ownership:
    def __init__(self, model: Any, owners: Owners) -> None:
        self.owners, self.table = owners, ExpressionTable(owners.variables, owners.listed, self._restated)
        self.factorised: list[Any] = []
        """The quadratic forms, as they are written, that have become sums of squares of totals."""
        self._constraints: list[tuple[str, Any, int | None]] = [
            (name, each, None)
            for name, each in zip(constraint_names(model.constraints), model.constraints, strict=True)
        ]
        self.cost_row = self.table.add(model.objective.expr)
        self.rules: list[RowRule] = []
        self.cones: list[AtomNode] = []
        self.attributes: set[int] = set()
        """The ids of the constraints that stand for variables' attributes."""
        self._part_of = dict.fromkeys(map(id, self.table.nodes), "the objective")
        for name, constraint, taker in self._constraints:  # An indicator adds its own to them.
            before = len(self.table.nodes)
            self._add(name, constraint, taker)
            self._part_of |= dict.fromkeys(map(id, self.table.nodes[before:]), name)
        self.stated = [Stated(rule.name, rule.rows.shape, int(rule.rows.flat[0])) for rule in self.rules]
        for label, variable in zip(owners.labels, owners.variables, strict=True):
            for number, constraint in enumerate(_attributes(variable)):
                self.attributes.add(id(constraint))
                before = len(self.rules)
                self._add(f"{label}:attribute{number}", constraint)
                for rule in self.rules[before:]:
                    name = f"a bound of {label}" if rule.rows.shape == variable.shape else rule.name
                    self.stated.append(Stated(name, rule.rows.shape, int(rule.rows.flat[0])))
        self.table.close()
        height, self.width = self.table.matrix.shape
        self.everyone = (1 << len(owners.names)) - 1
        self.masks: Any = np.zeros(self.width + height, dtype=object)
        self.masks[: len(owners.masks)] = owners.masks
        self.helped = np.zeros(height, dtype=bool)
        self.ties: list[RowRule] = []
        self.served: dict[str, str] = {}
        """For each tie, the constraint in which its atom is."""
        self.idle: list[tuple[AtomNode, Any]] = []
        """Pieces whose value nothing uses. In CVXPY they still confine their arguments to their domain."""
        for node, pieces in self._needed():
            self._place(node, pieces)

    def able(self, rows: Any) -> Any:
        """For each row, those who can evaluate all of it."""
        return _able(self.table.matrix, rows.ravel(), self.masks, self.everyone).reshape(rows.shape)

    def _restated(self, atom: Any, taker: int | None, written: Any) -> Any | None:
        if isinstance(atom, indicator) and (taker is None or self.owners.able(atom) >> taker & 1):
            first = len(self._constraints)
            self._constraints += [(f"constraint{number}", each, taker) for number, each in enumerate(atom.args, first)]
            return cp.Constant(0.0)
        if isinstance(atom, QuadForm) and taker is None and (squares := self._as_squares(atom)) is not None:
            self.factorised.append(written)
            return squares
        return None

    def _as_squares(self, form: Any) -> Any | None:
        """If it needs several owners' entries side by side."""
        x, P = form.args
        if self.owners.able(x) or not (x.is_affine() and P.is_constant()):
            return None
        if any(id(part) in self.owners.listed for part in parts(x)):
            return None
        table = ExpressionTable(variables := x.variables())
        rows = table.add(x)
        table.close()
        of_variables = [self.owners.masks_of(variable) for variable in variables]
        of_nodes = [np.zeros(node.columns.size, dtype=object) for node in table.nodes]
        masks = _able(table.matrix, rows, np.concatenate(of_variables + of_nodes), -1)
        if not masks.all() or np.bitwise_and.reduce(masks):
            return None
        sign = 1 if form.is_atom_convex() else -1
        squares = cp.sum_squares(factor_of(sign * sparse.csr_array(P.value), masks) @ flat(x))
        return cp.reshape(sign * squares, form.shape, order="C")

    def _add(self, name: str, constraint: Any, taker: int | None = None) -> None:
        taker, stated = self.owners.listed.get(id(constraint), taker), constraint
        if not isinstance(constraint, LINEAR):
            self.cones.append(self.table.add_cone(constraint, taker))
            return
        if not (self.owners.have_one_owner(constraint) or any(id(e) in self.owners.listed for e in constraint.args)):
            stated = by_entry(constraint)
        if stated.size:
            expression = -stated.expr if isinstance(stated, NonNeg) else stated.expr
            rows = self.table.add(expression, taker).reshape(expression.shape)
            self.rules.append(RowRule(name, constraint, rows, isinstance(stated, Equality | Zero), taker=taker))

    def _needed(self) -> list[tuple[AtomNode, Any]]:
        """The pieces that the model depends on, inner ones first."""
        matrix, used, found = self.table.matrix, np.zeros(self.width, dtype=bool), []
        used[entries_in(matrix, np.concatenate([self.cost_row, *(rule.rows.ravel() for rule in self.rules)]))[1]] = True
        for node in reversed(self.table.nodes):
            needed = used[node.columns].any(axis=1) | isinstance(node.atom, cp.Constraint)
            if not needed.all() and has_domain(node.atom):
                self.idle.append((node, np.flatnonzero(~needed)))
                needed[:] = True
            for rows in node.rows:
                used[entries_in(matrix, rows[needed].ravel())[1]] = True
            found.append((node, np.flatnonzero(needed)))
        return [(node, pieces) for node, pieces in reversed(found) if len(pieces)]

    def _place(self, node: AtomNode, pieces: Any) -> None:
        able = [self.able(rows[pieces]) for rows in node.rows]
        by_piece = np.hstack([np.full((len(pieces), 1), self.everyone, dtype=object), *able])
        masks = np.bitwise_and.reduce(by_piece, axis=1)
        for place in np.flatnonzero((masks == 0) | node.listed):
            masks[place] = 1 << self._host(node, pieces[place], by_piece[place])
        self.masks[node.columns[pieces]] = masks[:, None]
        for argument, rows, each in zip(node.pieces.arguments, node.rows, able, strict=True):
            which, entry = np.nonzero((each & masks[:, None]) == 0)
            if len(foreign := rows[pieces[which], entry]):
                self.helped[foreign], self.masks[self.width + foreign] = True, masks[which]
                sign = 1.0 if argument.is_convex() else -1.0
                self.ties.append(RowRule(f"helper{len(self.ties)}", node.written, foreign, argument.is_affine(), sign))
                self.served[self.ties[-1].name] = self._part_of.get(id(node), "a variable's attributes")

    def _host(self, node: AtomNode, piece: int, able: Any) -> int:
        if node.taker is not None:
            return node.taker
        columns = entries_in(self.table.matrix, np.concatenate([rows[piece] for rows in node.rows]))[1]
        involved = sorted({first_of(mask) for mask in self.masks[columns]})
        # A host may learn totals, but not each other owner's entries, unless the user says so.
        if able.all() and not (is_extreme(node.atom) or self.owners.is_open):
            names = [repr(self.owners.names[owner]) for owner in involved]
            raise InputError(
                f"{quoted(node.written)} cannot be split: it needs the variables of {', '.join(names[:4])}"
                f"{' and others' * (len(names) > 4)} side by side. Restate it as a sum of each owner's terms or as a "
                "function of a total, or list it in `owners` under one who may see them all"
            )
        return involved[0]

    def hosts(self) -> list[str]:
        masks = set(self.masks[self.width :][self.helped].tolist())
        return [self.owners.names[owner] for owner in members(sum(masks))]


def _able(matrix: Any, rows: Any, masks: Any, everyone: int) -> Any:
    """For each of these rows, those who have all its columns."""
    able, counts = np.full(len(rows), everyone, dtype=object), matrix.indptr[rows + 1] - matrix.indptr[rows]
    starts = counts.cumsum() - counts
    able[counts > 0] = np.bitwise_and.reduceat(masks[entries_in(matrix, rows)[1]], starts[counts > 0])
    return able


def _attributes(variable: Any) -> list[Any]:
    """Its attributes as constraints."""
    constraints, given = list(variable.domain), variable.attributes
    if variable.size > 1 and (given["symmetric"] or given["PSD"] or given["NSD"]):
        numbers = np.arange(variable.size).reshape(variable.shape)
        above, below = numbers.ravel(), numbers.swapaxes(-1, -2).ravel()
        constraints.append(flat(variable)[above[above < below]] == flat(variable)[below[above < below]])
    free = np.ones(variable.shape, dtype=bool)
    if given["diag"]:
        free = np.eye(variable.shape[0], dtype=bool)
    elif given["sparsity"]:
        free[...] = False
        free[tuple(variable.sparse_idx)] = True
    if not free.all():
        constraints.append(flat(variable)[np.flatnonzero(~free)] == 0)
    return constraints
