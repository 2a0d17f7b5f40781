"""Compiling a CVXPY model once, and after that only putting in the numbers that have changed.

A model is stated afresh each time, which is cheap. If it has the outline of one that was compiled, and differs only in
constants that became parameters there, CVXPY's map from those parameters to the data serves again.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from fractions import Fraction
from itertools import accumulate
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression
from scipy import sparse

from ...base.errors import InputError
from .trees import is_sealed, safe_to_copy

# With more entries in its parameters, CVXPY is faster compiling afresh.
_MOST_ENTRIES = 9000
_active: ContextVar[Iterator[_Slot] | None] = ContextVar("cvxpy_cache", default=None)


class Compiled(NamedTuple):
    """CVXPY's data for clarabel, and the cost's constant.

    By their ids, `columns` has where each variable begins, and `rows` where each constraint does.
    """

    data: Any
    offset: float
    columns: dict[int, int]
    rows: dict[int, int]


def compiled(model: Any) -> Compiled:
    """With the parameters at their values."""
    slots, model = _active.get(), safe_to_copy(model)
    return (next(slots).compiled(model) if slots else None) or _compile(model, keep=False)


def _compile(model: Any, keep: bool) -> Compiled:
    try:
        data, _, inverse = model.get_problem_data(cp.CLARABEL, ignore_dpp=not keep)
    except Exception as error:  # CVXPY has no one type for what it cannot do
        raise InputError(f"CVXPY cannot compile the model: {str(error) or type(error).__name__}") from None
    constraints = data["param_prob"].constraints
    starts = accumulate((each.size for each in constraints), initial=0)
    rows = {each.id: start for each, start in zip(constraints, starts, strict=False)}
    return Compiled(data, inverse[-1]["offset"], data["param_prob"].var_id_to_col, rows)


class Cache:
    """For one piece of work that is repeated, and compiles its models in the same order each time."""

    def __init__(self) -> None:
        self._slots: list[_Slot] = []

    @contextmanager
    def in_use(self) -> Iterator[None]:
        token = _active.set(self._each_slot())
        try:
            yield
        finally:
            _active.reset(token)

    def _each_slot(self) -> Iterator[_Slot]:
        yield from list(self._slots)
        while True:
            self._slots.append(_Slot())
            yield self._slots[-1]


class _Opaque(Exception):
    """A part of the model cannot be compared with another."""


class _Outline:
    """A model's nodes, children first. A part without variables is one node, whose numbers are in `values`."""

    def __init__(self, model: Any) -> None:
        self.nodes: list[Any] = []
        self.keys: list[Hashable] = []
        self.children: list[list[int]] = []
        self.values: dict[int, Any] = {}
        self._places: dict[int, int] = {}
        self.roots = [self._add(part) for part in (model.objective.expr, *model.constraints)]

    def _add(self, node: Any) -> int:
        if id(node) not in self._places:
            constant = isinstance(node, cp.Expression) and node.is_constant() and not node.variables()
            children = [] if constant else [self._add(arg) for arg in node.args]
            place = self._places[id(node)] = len(self.nodes)
            if constant:
                self.values[place] = (
                    sparse.coo_array(node.value) if sparse.issparse(node.value) else np.array(node.value)
                )
            self.nodes.append(node)
            self.children.append(children)
            self.keys.append((node.shape, _pattern(self.values[place]) if constant else _kind(node), *children))
        return self._places[id(node)]


class _Slot:
    """The last model that was compiled at one point of the work."""

    def __init__(self) -> None:
        self._outline: _Outline | None = None
        self._model: Any = None
        self._parameters: dict[int, Any] = {}
        self._varying: set[int] = set()
        self._signs: dict[int, int] = {}

    def compiled(self, model: Any) -> Compiled | None:
        """None if CVXPY cannot keep this model's parameters."""
        try:
            new = _Outline(model)
        except (_Opaque, RecursionError):
            return None
        old = (
            self._outline
            if self._outline and (self._outline.keys, self._outline.roots) == (new.keys, new.roots)
            else None
        )
        changed = {at for at, value in new.values.items() if old and _differs(value, old.values[at])}
        if old is None or not changed <= self._varying or not all(self._fits(at, new) for at in self._parameters):
            named = {at for at in new.values if new.nodes[at].parameters()}
            self._varying = named | (self._varying | changed if old else set())
            self._outline = old = new
            self._model = self._with_parameters(new)
        if self._model is None:
            return None
        for place, parameter in self._parameters.items():
            parameter.value = _entries(new.values[place])
        data, offset, columns, rows = _compile(self._model, keep=True)
        pairs = list(zip(new.nodes, old.nodes, strict=True))
        return Compiled(data, offset, _renamed(columns, pairs, cp.Variable), _renamed(rows, pairs, cp.Constraint))

    def _fits(self, place: int, outline: _Outline) -> bool:
        entries = _entries(outline.values[place])
        return bool(np.isfinite(entries).all() and (self._signs[place] * entries >= 0).all())

    def _with_parameters(self, outline: _Outline) -> Any:
        """A sign is declared only if the model is not convex without it, so that most values may change theirs."""
        varying = [_entries(outline.values[place]) for place in self._varying]
        if sum(each.size for each in varying) > _MOST_ENTRIES or not all(np.isfinite(each).all() for each in varying):
            return None
        for signed in (False, True):
            self._signs = {at: _sign(outline.values[at]) * signed for at in self._varying}
            try:
                model = self._restated(outline)
                if model.is_dpp():
                    return model
            except (_Opaque, ValueError, TypeError, cp.DCPError):
                continue
        return None

    def _restated(self, outline: _Outline) -> Any:
        self._parameters = {
            at: cp.Parameter(_entries(outline.values[at]).shape, nonneg=sign > 0, nonpos=sign < 0)
            for at, sign in self._signs.items()
        }
        made: list[Any] = []
        for place, (node, children) in enumerate(zip(outline.nodes, outline.children, strict=True)):
            args = [made[child] for child in children]
            matrices = [
                child for child in children if child in self._parameters and sparse.issparse(outline.values[child])
            ]
            if matrices:
                if type(node) is not MulExpression or matrices != children[:1] or args[1].ndim != 1:
                    raise _Opaque
                made.append(_times(outline.values[matrices[0]], *args))
            else:
                same = all(arg is outline.nodes[child] for arg, child in zip(args, children, strict=True))
                made.append(self._parameters[place] if place in self._parameters else node if same else node.copy(args))
        objective, *constraints = (made[root] for root in outline.roots)
        return cp.Problem(cp.Minimize(objective), constraints)


def _renamed(places: dict[int, int], pairs: list[tuple[Any, Any]], kind: type[Any]) -> dict[int, int]:
    """By the ids that the nodes of this kind have now."""
    return {now.id: places[then.id] for now, then in pairs if isinstance(now, kind) and then.id in places}


def _times(matrix: Any, entries: Any, vector: Any) -> Any:
    """A sparse matrix times a vector, with a parameter for its entries."""
    ones, each = np.ones(matrix.nnz), np.arange(matrix.nnz)
    add = sparse.csc_array((ones, (matrix.row, each)), (matrix.shape[0], matrix.nnz))
    return cp.Constant(add) @ cp.multiply(entries, vector[matrix.col])


def _entries(value: Any) -> Any:
    return value.data if sparse.issparse(value) else value


def _sign(value: Any) -> int:
    return 1 if (_entries(value) >= 0).all() else -1 if (_entries(value) <= 0).all() else 0


def _differs(value: Any, other: Any) -> bool:
    return not np.array_equal(_entries(value), _entries(other))


def _pattern(value: Any) -> Hashable:
    return (value.row.tobytes(), value.col.tobytes()) if sparse.issparse(value) else None


def _kind(node: Any) -> Hashable:
    if isinstance(node, cp.Variable):
        if any(isinstance(bound, cp.Expression) for bound in getattr(node, "bounds", None) or ()):
            raise _Opaque
        return _frozen(list(node.attributes.values()))
    if is_sealed(node):
        raise _Opaque
    data = list(node.get_data() or ())
    return type(node).__qualname__, _frozen(data[:-1] if isinstance(node, cp.Constraint) else data)


def _frozen(data: Any) -> Hashable:
    if isinstance(data, list | tuple):
        return tuple(map(_frozen, data))
    if isinstance(data, slice):
        return "slice", data.start, data.stop, data.step
    if isinstance(data, cp.Constant | np.ndarray):
        array = np.asarray(data.value if isinstance(data, cp.Constant) else data)
        if array.dtype != object:
            return array.shape, array.dtype.str, array.tobytes()
    elif data is None or data is Ellipsis or isinstance(data, int | float | str | Fraction | np.generic):
        return data
    raise _Opaque
