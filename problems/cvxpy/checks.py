"""Refusing a CVXPY model that is not convex or not real. CVXPY's own `is_dcp` lets several such models pass."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.expressions.leaf import Leaf
from scipy import sparse

from ...base.errors import InputError
from ..parts.costs import semidefinite
from .trees import parts

LINEAR = Equality | Zero | Inequality | NonPos | NonNeg
"""The constraints that have a row for each entry."""
_QUOTE = 120
_DENSE = 500


def quoted(part: Any) -> str:
    """An expression or a constraint as CVXPY prints it, on one short line."""
    with np.printoptions(threshold=6, edgeitems=1):
        text = re.sub(r"\[\[[^a-df-zA-Z]*?\]\]", "[[...]]", " ".join(str(part).split()))
    return f"`{text if len(text) <= _QUOTE else text[: _QUOTE - 35] + ' ... ' + text[-30:]}`"


def constraint_names(constraints: list[Any]) -> list[str]:
    """A constraint's label if it has one of its own that can name rows, and else its number."""
    labels = [getattr(constraint, "label", None) or "" for constraint in constraints]
    counts, taken = Counter(labels), ("constraint", "helper")
    return [
        label
        if counts[label] == 1 and label.strip() and label.isprintable() and not _clashes(label, taken)
        else f"constraint{number}"
        for number, label in enumerate(labels)
    ]


def _clashes(label: str, stems: tuple[str, ...]) -> bool:
    return "[" in label or "@" in label or (label[-1].isdigit() and label.rstrip("0123456789") in stems)


def checked_model(objective: Any, constraints: Iterable[Any], others: Sequence[Any] = ()) -> Any:
    """The model as a cvxpy.Problem that minimises. `others` are variables and expressions that go with it."""
    given = list(constraints)
    check_parts([*others, objective, given])
    try:
        goal = objective if isinstance(objective, cp.Minimize | cp.Maximize) else cp.Minimize(objective)
        model = cp.Problem(cp.Minimize(-goal.expr) if isinstance(goal, cp.Maximize) else goal, given)
    except (ValueError, TypeError) as error:
        raise InputError(f"CVXPY refuses the model: {error}") from None
    if not model.objective.is_dcp():
        terms = goal.expr.args if isinstance(goal.expr, AddExpression) else [goal.expr]
        culprit = next((term for term in terms if not type(goal)(cp.sum(term)).is_dcp()), goal.expr)
        shape = "concave" if isinstance(goal, cp.Maximize) else "convex"
        raise InputError(
            f"the objective is not {shape} by CVXPY's DCP rules, at {quoted(culprit)}; restate it with {shape} atoms"
        )
    for index, constraint in enumerate(model.constraints):
        if not constraint.is_dcp():
            raise InputError(
                f"constraints[{index}] is not convex by CVXPY's DCP rules: {quoted(constraint)}; "
                "restate it with convex atoms"
            )
    return model


def check_parts(roots: list[Any]) -> None:
    for part in parts(roots):
        _check_part(part)


def _check_part(part: Any) -> None:
    if isinstance(part, cp.FiniteSet):
        raise InputError("a FiniteSet constraint is not convex; bound the expression by the set's ends instead")
    if isinstance(part, Leaf):
        _check_leaf(part)
    if isinstance(part, QuadForm) and part.args[1].is_constant():
        _check_definite(part.args[1])


def _check_leaf(leaf: Any) -> None:
    named = isinstance(leaf, cp.Variable | cp.Parameter)
    what = (
        f"the {'variable' if isinstance(leaf, cp.Variable) else 'parameter'} {leaf.name()}" if named else "a constant"
    )
    if leaf.is_complex():
        raise InputError(f"{what} is complex; state the model in real numbers, with real and imaginary parts apart")
    if isinstance(leaf, cp.Parameter) and leaf.value is None:
        raise InputError(f"{what} has no value; set it first, as it is compiled in")
    for kind in ("integer", "boolean") if isinstance(leaf, cp.Variable) else ():
        # The attribute is a flag or the indices of the entries, and an index 0 is false.
        marked = leaf.attributes[kind]
        if marked if isinstance(marked, bool | np.bool_) else marked is not None and np.size(marked):
            raise InputError(f"{what} is {kind}, which is not convex; use a continuous variable with bounds")


def _check_definite(matrix: Any) -> None:
    """`assume_PSD` and `psd_wrap` are taken on trust by CVXPY, which then drops the part that is not convex."""
    if sparse.issparse(matrix.value) and matrix.shape[0] > _DENSE:
        if matrix.is_psd() != matrix.is_nsd():
            try:
                semidefinite((matrix.value + matrix.value.T) * (1 if matrix.is_psd() else -1), matrix.shape[0])
            except InputError:
                raise InputError("a quad_form is not convex as declared; make its matrix semidefinite") from None
        return
    P = matrix.value.toarray() if sparse.issparse(matrix.value) else np.atleast_2d(matrix.value)
    if np.isfinite(P).all():
        values = np.linalg.eigvalsh((P + P.T) / 2)
        noise = 1e-8 * np.abs(values).max()
        if (matrix.is_psd() and values[0] < -noise) or (matrix.is_nsd() and values[-1] > noise):
            raise InputError(
                f"a quad_form is not convex as declared: its matrix has eigenvalues from {values[0]:g} to "
                f"{values[-1]:g}; make it semidefinite"
            )
