"""The rows that bind at an answer, under the names that the user gave them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import cast

import msgspec
import numpy as np

from ...base.arrays import Array
from ...problems.local.problem import LocalProblem
from ...problems.model.problem import Problem
from ...problems.parts.matrices import Matrix
from .naming import rows_of

_MOST_LISTED = 300
# A row binds if its slack is within this share of its terms.
_TIGHT = 1e-5


class SharedRow(msgspec.Struct):
    """`price` is by how much the cost falls if an inequality is loosened by 1, or an equality's right side raised."""

    name: str
    is_equality: bool
    price: float
    slack: float
    binds: bool


class Binding(msgspec.Struct):
    """`shared` has the first of all `count` coupling rows, those that bind and are dearest. `own` has the first of the
    agents' own linear inequalities that bind, each with its agent."""

    shared: list[SharedRow]
    count: int
    own: list[tuple[str, str]]


def binding_at(
    stated: Problem, problems: Sequence[LocalProblem], x: Mapping[str, Array], price: Array | None
) -> Binding:
    """`stated` is the problem as the user first gave it, with the rows' names."""
    named = (local for local in problems if local._variables)
    own = list(islice((row for local in named for row in _own(local, x[local.name])), _MOST_LISTED))
    return Binding([] if price is None else _shared(stated, problems, x, price), stated.rows, own)


def _shared(stated: Problem, problems: Sequence[LocalProblem], x: Mapping[str, Array], price: Array) -> list[SharedRow]:
    equal, names = ~stated.inequality, rows_of(stated)
    slack = np.maximum(-np.sum([local.residual(x[local.name]) for local in problems], axis=0), 0.0)
    terms = np.sum([abs(local.coupling) @ np.abs(x[local.name]) + np.abs(local.target) for local in problems], axis=0)
    # Where all terms vanish, only the price tells rounding from slack.
    priced = np.abs(price) > _TIGHT * np.abs(price).max()
    binds = equal | (slack <= _TIGHT * terms) | (priced & (slack <= _TIGHT * terms.max()))
    worth = np.where(binds, price, 0.0)
    return [
        SharedRow(names.get(at, f"row {at}"), bool(equal[at]), float(worth[at]), float(slack[at]), bool(binds[at]))
        for at in np.lexsort((-np.abs(worth), ~binds))[:_MOST_LISTED].tolist()
    ]


def _own(local: LocalProblem, x: Array) -> Iterator[tuple[str, str]]:
    for part, constraint in enumerate(local.constraints, len(local.objective.conic)):
        if constraint.cone in ("nonpositive", "nonnegative"):
            from ...problems.local.conflict import Culprit, name_of

            A, b = cast(Matrix, constraint.A), np.asarray(constraint.b)
            tight = np.flatnonzero(np.abs(A @ x - b) <= _TIGHT * (abs(A) @ np.abs(x) + np.abs(b)))
            yield from ((name_of(local, Culprit(part, row, 0.0)), local.name) for row in tight.tolist())
