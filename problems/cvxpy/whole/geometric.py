"""A geometric program as a convex model in the logarithms of its variables.

A posynomial stays a sum of exponentials where it can, since a sum falls into its terms and its logarithm does not.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import reduce
from operator import or_
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.constraints import Equality
from cvxpy.reductions.dgp2dcp.canonicalizers import CANON_METHODS
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ....base.errors import InputError
from ...parts.matrices import dense
from ..atoms import is_extreme, lines_of, numbered
from ..checks import check_parts, quoted
from ..program import flat
from ..table import ExpressionTable
from ..trees import copied, is_sealed
from .owners import Owners, first_of

_UNDERFLOW = -750.0
"""No double has a lower logarithm."""
_NOTE = (
    "The model is a geometric program. x holds the logarithms of its variables, and `values` the variables. Whoever "
    "evaluates a product of several owners' variables learns its value, and may work out theirs from it."
)
_MAXIMISES = "The model maximises, so the cost is minus the logarithm of its objective: the maximum is exp(-cost)."


def is_geometric(model: Any) -> bool:
    return bool(not model.is_dcp() and model.is_dgp())


class Logarithms:
    """`model` is the convex one. `owners` are those of the geometric program, if the user has listed them.

    The *terms* of an expression have a row for each of its entries, which is the sum of that row's exponentials.
    """

    def __init__(self, given: Any, listing: Any | None) -> None:
        check_parts([given.objective, list(given.constraints)])
        self._owners = None if listing is None else Owners(given, listing)
        self._listed = self._owners.listed if self._owners else {}
        self._logs = {variable.id: _log_variable(variable) for variable in given.variables()}
        self._stated = {log.id for log in self._logs.values()}
        self._known: dict[int, tuple[Any, Any]] = {}
        self._taken: list[tuple[int, Any]] = []
        """What has taken the place of a listed part, and the variables that an atom has added, each with its owner."""
        self._implied: list[Any] = []
        maximises, goal = isinstance(given.objective, cp.Maximize), given.objective.expr
        terms, ratios = self._terms(goal), [self._ratios(each) for each in given.constraints]
        constraints = [self._constraint(*each) for each in zip(given.constraints, ratios, strict=True)]
        if maximises:
            # A linear cost of free variables marks no length by which to judge an answer, and this kink does.
            log = cp.sum(_collapsed(terms))
            cost = cp.maximum(-log, _UNDERFLOW - 2 * log)
        else:
            size = _usual_log(terms, ratios)
            cost = np.exp(size) * cp.sum(cp.exp(terms - size))
        self.model = cp.Problem(cp.Minimize(cost), constraints + self._implied)
        self.notes = [_NOTE, *[_MAXIMISES] * maximises]

    def listing(self) -> dict[str, list[Any]]:
        """The same owners, of the convex model."""
        assert self._owners is not None
        owners = self._owners
        listing: dict[str, list[Any]] = {name: [] for name in owners.names}
        for variable, start in zip(owners.variables, owners.starts, strict=False):
            masks, log = owners.masks[start : start + variable.size], self._logs[variable.id]
            for owner, name in enumerate(owners.names):
                if len(entries := np.flatnonzero(masks >> owner & 1)):
                    listing[name].append(flat(log)[entries])
        for owner, part in self._taken:
            listing[owners.names[owner]].append(part)
        return listing

    def is_stated(self, variable: Any) -> bool:
        return variable.id in self._stated

    def _ratios(self, stated: Any) -> Any:
        """The terms of its left side over its right."""
        small, large = (_spread(self._terms(side), side.shape, stated.shape) for side in stated.args)
        return small - large @ np.ones((1, small.shape[1]))

    def _constraint(self, stated: Any, ratios: Any) -> Any:
        if ratios.shape[1] > 1:
            made = cp.reshape(cp.sum(cp.exp(ratios), axis=1), stated.shape, order="C") <= 1
        else:
            ratio = cp.reshape(ratios, stated.shape, order="C")
            made = ratio == 0 if isinstance(stated, Equality) else ratio <= 0
        if label := getattr(stated, "label", None):
            made.set_label(label)
        if id(stated) in self._listed:
            self._taken.append((self._listed[id(stated)], made))
        return made

    def _log(self, expression: Any) -> Any:
        return cp.reshape(_collapsed(self._terms(expression)), expression.shape, order="C")

    def _terms(self, expression: Any) -> Any:
        if id(expression) not in self._known:
            terms = self._first_terms(expression)
            if id(expression) in self._listed:
                terms = 1.0 * _collapsed(terms)  # an object of its own, which is no slice
                self._taken.append((self._listed[id(expression)], terms))
            self._known[id(expression)] = expression, terms
        return self._known[id(expression)][1]

    def _first_terms(self, node: Any) -> Any:
        if isinstance(node, cp.Variable):
            return _column(self._logs[node.id])
        if node.is_constant():
            return cp.Constant(np.log(dense(node.value)).reshape(-1, 1))
        if is_sealed(node):
            raise InputError(f"{quoted(node)} cannot be part of a geometric program here; state what is inside it")
        if isinstance(node, AddExpression | cp.multiply | DivExpression):
            return _combined(node, [_spread(self._terms(arg), arg.shape, node.shape) for arg in node.args])
        if isinstance(node, Sum | cp.norm1):
            lines = lines_of(node.args[0].shape, node.axis)
            return _regrouped(self._terms(node.args[0])[lines.ravel()], len(lines))
        if isinstance(node, index | special_index | transpose | cp.reshape | Promote):
            return self._terms(node.args[0])[np.ravel(node.numeric([numbered(node.args[0].shape)])).astype(int)]
        if isinstance(node, MulExpression) and all(arg.ndim in (1, 2) for arg in node.args):
            return self._matrix_product(*node.args)
        return _column(self._by_cvxpy(node, [self._log(arg) for arg in node.args]))

    def _matrix_product(self, left: Any, right: Any) -> Any:
        rows, columns = (
            numbered(left.shape).reshape(-1, left.shape[-1]),
            numbered(right.shape).reshape(right.shape[0], -1),
        )
        first, second = np.broadcast_arrays(rows[:, None, :], columns.T[None, :, :])
        products = _product(self._terms(left)[first.ravel()], self._terms(right)[second.ravel()])
        return _regrouped(products, len(rows) * columns.shape[1])

    def _by_cvxpy(self, node: Any, logs: list[Any]) -> Any:
        if isinstance(node, cp.norm_inf):
            return cp.max(logs[0], axis=node.axis, keepdims=node.keepdims)
        if is_extreme(node) or type(node) not in CANON_METHODS:
            return copied(node, logs)
        log, implied = CANON_METHODS[type(node)](node, logs)
        self._implied += implied
        if self._owners and implied:
            known = {variable.id for each in logs for variable in each.variables()}
            added = {each.id: each for part in (log, *implied) for each in part.variables() if each.id not in known}
            owner = self._listed.get(id(node), first_of(reduce(or_, self._owners.masks_in(node))))
            self._taken += [(owner, variable) for variable in added.values()]
        return log


def as_logarithms(variables: dict[str, Any], labels: Collection[str]) -> dict[str, Any]:
    """An agent's `variables`, without those at their end that are not among the user's `labels`."""
    entries = list(variables.items())
    while entries and entries[-1][0] not in labels:
        entries.pop()
    return {name: _as_spans(entry) | {"log": True} for name, entry in entries}


def _usual_log(terms: Any, ratios: list[Any]) -> float:
    """Of the cost's terms, where they are most alike and all ratios nearest 1. A cone keeps its digits only near 1."""
    table = ExpressionTable(variables := cp.hstack([flat(each) for each in (terms, *ratios)]).variables())
    rows = np.concatenate([table.add(each) for each in (terms, *ratios)])
    table.close()
    matrix, width = table.matrix[rows], sum(variable.size for variable in variables)
    plain, of_cost = np.diff(matrix[:, width:].indptr) == 0, np.arange(len(rows)) < terms.size
    fitted = sparse.hstack([-1.0 * of_cost[:, None], matrix[:, :width]], format="csr")[plain]
    return float(np.round(lsqr(fitted, -table.constants[rows][plain])[0][0])) if plain.any() else 0.0


def _log_variable(variable: Any) -> Any:
    for attribute in ("sparsity", "diag", "PSD", "NSD"):
        if variable.attributes[attribute]:
            raise InputError(f"{variable.name()} is {attribute}, which a geometric program cannot have; remove that")
    options: dict[str, Any] = {"symmetric": True} if variable.attributes["symmetric"] else {}
    if variable.bounds is not None:
        limits = (np.asarray(getattr(limit, "value", limit), float) for limit in variable.bounds)
        with np.errstate(divide="ignore"):
            options["bounds"] = [np.log(np.maximum(np.broadcast_to(each, variable.shape), 0.0)) for each in limits]
    return cp.Variable(variable.shape, name=variable.name(), **options)


def _combined(node: Any, terms: list[Any]) -> Any:
    if isinstance(node, AddExpression):
        return cp.hstack(terms)
    return _product(terms[0], terms[1] if isinstance(node, cp.multiply) else -_collapsed(terms[1]))


def _product(first: Any, second: Any) -> Any:
    """Two sums are not multiplied out, as their terms could grow without end."""
    shorter, longer = sorted((first, second), key=lambda terms: terms.shape[1])
    return longer + _collapsed(shorter) @ np.ones((1, longer.shape[1]))


def _collapsed(terms: Any) -> Any:
    """As one term for each entry."""
    return terms if terms.shape[1] == 1 else _column(cp.log_sum_exp(terms, axis=1))


def _spread(terms: Any, shape: tuple[int, ...], wider: tuple[int, ...]) -> Any:
    return terms if shape == wider else terms[np.broadcast_to(numbered(shape), wider).ravel()]


def _regrouped(terms: Any, count: int) -> Any:
    return cp.reshape(terms, (count, terms.size // count), order="C")


def _column(expression: Any) -> Any:
    return _regrouped(expression, expression.size)


def _as_spans(entry: Any) -> dict[str, Any]:
    return entry if isinstance(entry, dict) else {"shape": entry, "spans": [(0, int(np.prod(entry)))]}
