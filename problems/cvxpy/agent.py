"""One owner's part, stated in CVXPY, as the fields of an `Agent`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from reprlib import repr as brief
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ...base.errors import InputError
from ..parts.checks import at, floats, items
from ..parts.coupling import Coupling
from ..parts.origins import Stated, entry_names
from .checks import LINEAR, checked_model, constraint_names, quoted
from .compiling import fields_of
from .program import canonical, flat
from .table import ExpressionTable


def agent_fields(variable: Any, objective: Any, constraints: Iterable[Any], coupling: Any) -> dict[str, Any]:
    if isinstance(coupling, cp.Expression | cp.Constraint):
        raise InputError("coupling needs a name for its rows, as in coupling={'balance': expression}")
    named, matrix = (_expressions(coupling), None) if isinstance(coupling, Mapping) else ({}, coupling)
    if isinstance(variable, cp.Problem):
        if objective is not None:
            raise InputError("a cvxpy.Problem has its own objective; give the variables first, or leave it out")
        used = [each for part in (variable, *named.values()) for each in part.variables()]
        variable, objective = list({each.id: each for each in used}.values()), variable
    variables = _variables(variable)
    if objective is None:
        raise InputError("the objective is missing; give an expression or a cvxpy.Problem, or 0 for no cost")
    given = [constraints] if isinstance(constraints, cp.Constraint) else items(constraints, "constraints")
    if isinstance(objective, cp.Problem):
        objective, given = objective.objective, [*objective.constraints, *given]
    model = checked_model(objective, given, [*variables, *named.values()])
    used_ids = {each.id for part in (model, *named.values()) for each in part.variables()}
    if model.variables() and used_ids.isdisjoint(each.id for each in variables):
        raise InputError("the variable appears in neither the objective nor the constraints; pass the one they use")
    # CVXPY's own names differ from build to build, and a problem that differs cannot be resumed. Here x says it all.
    nameless = isinstance(variable, cp.Variable) and variable.name() == f"var{variable.id}" and not named
    fields = {"variables": None if nameless else _shapes(variables)}
    if not named:
        return fields | _compiled(model, [], variables) | {"coupling": matrix}
    return fields | _with_rows(model, variables, named)


def _compiled(model: Any, ties: list[Any], variables: list[Any]) -> dict[str, Any]:
    stated, numbers, first = [], {}, 0
    for name, constraint in zip(constraint_names(model.constraints), model.constraints, strict=True):
        if isinstance(constraint, LINEAR):
            stated.append(Stated(name, constraint.shape, first))
            numbers[constraint.id] = np.arange(first, first := first + constraint.size).reshape(constraint.shape)
    whole = cp.Problem(model.objective, [*model.constraints, *ties])
    return fields_of(canonical(whole, variables, numbers), sum(each.size for each in variables), stated)


def _variables(given: Any) -> list[Any]:
    variables = list(given) if isinstance(given, list | tuple) else [given]
    if not variables or not all(isinstance(each, cp.Variable) for each in variables):
        raise InputError(f"variable must be a cvxpy.Variable, a list of them or a cvxpy.Problem; got {brief(given)}")
    if len({each.id for each in variables}) < len(variables):
        raise InputError("a variable is listed twice; list each once")
    return variables


def _shapes(variables: Sequence[Any]) -> dict[str, tuple[int, ...]]:
    names = distinct([each.name() for each in variables])
    return {name: each.shape for name, each in zip(names, variables, strict=True)}


def distinct(names: Sequence[str]) -> list[str]:
    """Names that repeat become "x#1", "x#2" and so on."""
    counts, taken, given = Counter(names), set(names), []
    numbers: Counter[str] = Counter()
    for name in names:
        new = name
        while counts[name] > 1 and new in taken:
            numbers[name] += 1
            new = f"{name}#{numbers[name]}"
        given.append(new)
    return given


def _expressions(coupling: Mapping[Any, Any]) -> dict[str, Any]:
    named = {}
    for name, given in coupling.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"coupling: a row's name must be text that is not empty; got {brief(name)}")
        if isinstance(given, cp.Constraint):
            raise InputError(f"coupling[{name!r}] is a constraint; give its expression here, and its sense to Problem")
        named[name] = given if isinstance(given, cp.Expression) else cp.Constant(floats(given, f"coupling[{name!r}]"))
        if not named[name].is_dcp():
            raise InputError(
                f"coupling[{name!r}] is neither convex nor concave by CVXPY's DCP rules: {quoted(given)}; restate it"
            )
    return named


def _with_rows(model: Any, variables: list[Any], named: dict[str, Any]) -> dict[str, Any]:
    """Rows that are not a matrix times x get helper variables at the end of x, which bound them from the safe side."""
    known = {each.id for each in variables}
    helpers, ties, rows = [], [], []
    senses: dict[str, str] = {}
    for name, expression in named.items():
        names = entry_names(name, expression.shape, range(expression.size))
        if not _is_matrix(expression, known):
            helper, entries = cp.Variable(expression.size), flat(expression)
            if expression.is_affine():
                ties.append(entries == helper)
            else:
                ties.append(entries <= helper if expression.is_convex() else entries >= helper)
                senses |= dict.fromkeys(names, "<=" if expression.is_convex() else ">=")
            helpers.append(expression := helper)
        rows.append((expression, names))
    table = ExpressionTable([*variables, *helpers])
    places = np.concatenate([table.add(expression) for expression, _ in rows])
    try:
        table.close()
    except InputError as error:
        raise at("coupling", error) from None
    fields = _compiled(model, ties, [*variables, *helpers])
    A, b = sparse.csr_array(table.matrix[places]), -table.constants[places]
    return fields | {"coupling": Coupling(A, b, [name for _, names in rows for name in names]), "_senses": senses}


def _is_matrix(expression: Any, known: set[int]) -> bool:
    variables = expression.variables()
    if not expression.is_affine() or not known.issuperset(each.id for each in variables):
        return False
    trial = ExpressionTable(variables)
    trial.add(expression)
    return not trial.nodes
