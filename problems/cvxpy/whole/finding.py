"""Owners for a CVXPY model that are given by a number, by patterns or by a .dec file, as lists of its variables."""

from __future__ import annotations

import os
from collections.abc import Mapping
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ....base.text import located
from ...partition.blocks import Blocks, read_blocks
from ...partition.cutting import COPIES_PAY, part_names
from ...partition.find import MOST_PARTS, find_owners
from ...partition.structure import Structure
from ...parts.checks import whole
from ...parts.origins import entry_names
from ..checks import constraint_names
from .layout import Ownership
from .owners import Owners, grouped


def is_to_be_found(owners: Any) -> bool:
    if not isinstance(owners, Mapping):
        return isinstance(owners, Real | str | os.PathLike | Blocks)
    listed = [item for each in owners.values() for item in (each if isinstance(each, list | tuple) else [each])]
    return bool(listed) and all(isinstance(item, str) for item in listed)


def found_owners(model: Any, given: Any) -> Owners:
    """`model` is checked. In a cut by number nobody keeps anything from the others."""
    given, variables = _blocks(given) if isinstance(given, str | os.PathLike) else given, model.variables()
    alone, by_number = Owners(model, {"all": variables}), isinstance(given, Real)
    if by_number and (count := whole(given, "owners", 1, MOST_PARTS)) > len(alone.masks):
        return Owners(model, dict.fromkeys(part_names(count), variables), is_open=True)
    labels = [variable.name() for variable in alone.variables]
    names = [name for label, each in zip(labels, alone.variables, strict=True) for name in _entries(label, each.shape)]
    if isinstance(given, Mapping):
        structure = Structure(names, [], sparse.csr_array((0, len(names))), families=True)
    else:
        structure = _structure(Ownership(model, alone), names, constraint_names(model.constraints), model.constraints)
    partition = find_owners(structure, given)
    if partition.shared >= COPIES_PAY * len(names):  # A consensus shares no more than the variables.
        return Owners(model, dict.fromkeys(partition.names, variables), is_open=True)
    copiers, copied = partition.copies(structure.incidence)
    holders, columns = np.append(partition.holders, copiers), np.append(np.arange(len(names)), copied)
    places = grouped(holders)
    listed = {name: _slices(alone, columns[places[owner]]) for owner, name in enumerate(partition.names)}
    return Owners(model, listed, is_open=by_number)


def _blocks(file: Any) -> Blocks:
    with located("owners"):
        return read_blocks(os.path.expanduser(file))


def _entries(label: str, shape: tuple[int, ...]) -> list[str]:
    return entry_names(label, shape, range(int(np.prod(shape))))


def _structure(layout: Ownership, variables: list[str], names: list[str], constraints: list[Any]) -> Structure:
    """Each piece of an atom or a cone is one term. The rows of its arguments hold it, beside what they add up."""
    table, count = layout.table, len(variables)
    merged, width = np.arange(layout.width), count
    height = table.matrix.shape[0]
    rows, terms = [np.zeros(0, int)], [np.zeros(0, int)]
    named = [
        (name, row)
        for rule in layout.rules
        for name, row in zip(_entries(rule.name, rule.rows.shape), rule.rows.flat, strict=True)
    ]
    stated = {id(constraint): name for name, constraint in zip(names, constraints, strict=True)}
    for node in table.nodes:
        own = np.arange(width, width := width + len(node.columns))
        merged[node.columns] = own[:, None]
        rows += [each.ravel() for each in node.rows]
        terms += [np.repeat(own, each.shape[1]) for each in node.rows]
        if isinstance(node.atom, cp.Constraint) and id(node.written) in stated:
            named += [(stated[id(node.written)], row) for each in node.rows for row in each.flat]
    entries = table.matrix.tocoo()
    places = np.concatenate([entries.row, *rows]), np.concatenate([merged[entries.col], *terms])
    incidence = sparse.csr_array((np.ones(len(places[0])), places), (height, width)) != 0
    first = np.array([row for _, row in named], int)
    others = np.setdiff1d(np.arange(height), np.append(first, layout.cost_row))
    return Structure(variables, [name for name, _ in named], incidence[np.append(first, others)], families=True)


def _slices(alone: Owners, columns: Any) -> list[Any]:
    slices = []
    for number, which in grouped(np.searchsorted(alone.starts, columns, side="right") - 1).items():
        variable, entries = alone.variables[number], columns[which] - alone.starts[number]
        slices.append(
            variable if len(entries) == variable.size else variable[np.unravel_index(entries, variable.shape)]
        )
    return slices
