"""CVXPY expressions as rows of one sparse matrix, whose columns are the entries of variables and of nonlinear atoms."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ...base.errors import InputError
from .atoms import Pieces, as_sum, is_linear_map, pieces_of, unchanged
from .cache import compiled
from .trees import copied, is_sealed
from .values import RANGES, Trial, mismatch

Restate = Callable[[Any, int | None, Any], Any | None]


@dataclass(frozen=True, slots=True, eq=False)
class AtomNode:
    """An atom or a cone in the table. `columns[p]` are the outputs of piece p, and `rows[k][p]` its k-th argument."""

    atom: Any
    written: Any
    """The atom as the user wrote it."""
    pieces: Pieces
    rows: list[Any]
    columns: Any
    taker: int | None
    """The owner who lists it, or something that it is inside."""
    listed: bool


class ExpressionTable:
    """Add expressions and cones, then `close` it. The variables have the first columns, each row by row.

    `listed` has the owner of some expressions, by their `id`. Those get columns even if they are affine. `restate`
    may give an expression to stand for an atom, from the atom, its taker and what the user wrote for it.
    """

    def __init__(
        self, variables: Sequence[Any], listed: Mapping[int, int] | None = None, restate: Restate | None = None
    ) -> None:
        self._restate = restate
        self.nodes: list[AtomNode] = []
        self.matrix: Any = None
        self.constants: Any = None
        self._variables, self._listed = variables, listed or {}
        self._width = self._height = self._entries = 0
        self._stated: list[tuple[Any, Any, Any]] = []
        """Expressions, some of their entries, and the rows of those."""
        self._affine: list[Any] = []
        self._picked: list[Any] = []
        self._stand_ins: list[tuple[Any, Any]] = []
        self._seen: dict[int, tuple[Any, Any]] = {}
        self._plain = {each.id: self._stand_in(each.shape, np.arange(each.size))[0] for each in variables}

    def add(self, expression: Any, taker: int | None = None) -> Any:
        """The rows of its entries."""
        return self._rows(expression, self._outline(expression, taker), np.arange(expression.size))

    def add_cone(self, constraint: Any, taker: int | None) -> AtomNode:
        self._node(constraint, constraint, pieces_of(constraint), taker, listed=taker is not None)
        return self.nodes[-1]

    def close(self) -> None:
        matrix, constants = _coefficients(self._affine, self._stand_ins, self._width)
        picked = np.concatenate(self._picked)
        self.matrix, self.constants = matrix[picked], constants[picked]
        self._audit(Trial(self._variables, *RANGES[1]))

    def _audit(self, trial: Trial) -> None:
        """Refuse a table whose rows or pieces differ from CVXPY's own values. One point shows that of a matrix."""
        z = np.zeros(self._width)
        own = [trial.value(variable).ravel() for variable in self._variables]
        z[: sum(map(len, own))] = np.concatenate([z[:0], *own])
        for node in self.nodes:
            if not isinstance(node.atom, cp.Constraint):
                z[node.columns] = _outputs(node, trial)
        with np.errstate(all="ignore"):
            ours, sizes = self.matrix @ z + self.constants, abs(self.matrix) @ np.abs(z) + np.abs(self.constants)
        for expression, entries, rows in self._stated:
            if not trial.matches(expression, ours[rows], sizes[rows], entries):
                raise mismatch(expression)

    def _outline(self, expression: Any, taker: int | None, written: Any = None) -> Any:
        """The expression with plain variables in the place of its variables and nonlinear atoms."""
        if isinstance(expression, cp.Variable):
            return self._plain[expression.id]
        if expression.is_constant():
            return expression
        if id(expression) not in self._seen:
            taker = self._listed.get(id(expression), taker)
            outline = self._first_outline(expression, taker, written)
            if id(expression) in self._listed and not outline.is_constant():
                outline = self._node(None, expression, unchanged(expression), taker, listed=True, outlines=[outline])
            self._seen[id(expression)] = (expression, outline)  # kept, so that no other object gets its id
        return self._seen[id(expression)][1]

    def _first_outline(self, expression: Any, taker: int | None, written: Any) -> Any:
        if is_linear_map(expression):
            return copied(expression, [self._outline(arg, taker, written) for arg in expression.args])
        written = expression if written is None else written
        terms = None if any(id(arg) in self._listed for arg in expression.args) else as_sum(expression)
        if terms is None and self._restate:
            terms = self._restate(expression, taker, written)
        if terms is not None:
            return self._outline(terms, taker, written)
        return self._node(expression, written, pieces_of(expression), taker, listed=False)

    def _node(
        self, atom: Any, written: Any, pieces: Pieces, taker: int | None, listed: bool, outlines: Sequence[Any] = ()
    ) -> Any:
        outlines = outlines or [self._outline(arg, taker) for arg in pieces.arguments]
        rows = [self._rows(*each) for each in zip(pieces.arguments, outlines, pieces.inputs, strict=True)]
        like = written if atom is None else atom
        shape = (pieces.outputs.size,) if isinstance(like, cp.Constraint) else like.shape
        stand_in, columns = self._stand_in(shape, pieces.outputs)
        self.nodes.append(AtomNode(atom, written, pieces, rows, columns, taker, listed))
        return stand_in

    def _stand_in(self, shape: tuple[int, ...], entries: Any) -> tuple[Any, Any]:
        """A plain variable, and the next columns, which are for these entries of it."""
        variable, columns = cp.Variable(shape), self._width + np.arange(entries.size)
        self._stand_ins.append((variable, columns[np.argsort(entries.ravel())]))
        self._width += entries.size
        return variable, columns.reshape(entries.shape)

    def _rows(self, expression: Any, outline: Any, entries: Any) -> Any:
        self._affine.append(outline)
        self._picked.append(self._entries + entries.ravel())
        self._entries += outline.size
        self._height += entries.size
        rows = np.arange(self._height - entries.size, self._height)
        self._stated.append((expression, entries.ravel(), rows))
        return rows.reshape(entries.shape)


def _outputs(node: AtomNode, trial: Trial) -> Any:
    """Of each piece. An atom that has no value at the point is given one, since any will do for the rows."""
    atom, pieces = node.written if node.atom is None else node.atom, node.pieces
    value = trial.value(atom)
    if not np.isfinite(value).all():
        trial.assign(atom, value := trial.drawn(atom.shape))
    elif atom is node.written and not is_sealed(atom):
        given = zip(pieces.arguments, pieces.inputs, strict=True)
        again = pieces.make([cp.Constant(trial.value(arg).ravel()[inputs.ravel()]) for arg, inputs in given], [])
        if not trial.matches(atom, trial.value(again), 0.0, pieces.outputs.ravel()):
            raise mismatch(atom)
    return value.ravel()[pieces.outputs]


def _coefficients(expressions: Sequence[Any], variables: Sequence[tuple[Any, Any]], width: int) -> tuple[Any, Any]:
    """M and c of the expressions' entries M z + c, row by row. Each variable comes with the columns of its entries."""
    anchor = cp.Variable()  # CVXPY compiles nothing that has no variable
    data, _, starts, _ = compiled(cp.Problem(cp.Minimize(anchor), [cp.Zero(each) for each in expressions]))
    columns = np.full(len(data["c"]), -1)
    for variable, own in variables:
        if variable.id in starts:
            columns[starts[variable.id] + _by_column(variable.shape)] = own
    A, ends = sparse.coo_array(data["A"]), np.cumsum([each.size for each in expressions])
    if A.shape[0] != ends[-1] or (columns[A.col] < 0).any():
        raise InputError("CVXPY compiles an affine part of the model to more than a matrix; state it with `@`")
    rows = np.concatenate([end - e.size + _by_column(e.shape) for e, end in zip(expressions, ends, strict=True)])
    matrix = sparse.csr_array((A.data, (A.row, columns[A.col])), shape=(A.shape[0], width))[rows]
    matrix.eliminate_zeros()
    return matrix, -data["b"][rows]


def _by_column(shape: tuple[int, ...]) -> Any:
    """Where CVXPY, which goes column by column, has each entry."""
    return np.arange(int(np.prod(shape))).reshape(shape, order="F").ravel()
