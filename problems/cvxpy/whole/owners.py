"""Who owns which entries of a CVXPY model's variables, and who lists which of its terms and constraints.

A set of owners is a mask: a Python integer with a bit for each. Arrays of masks have the dtype `object`.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import reduce
from operator import and_
from reprlib import repr as brief
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression

from ....base.errors import InputError
from ...parts.origins import entry_names
from ..agent import distinct
from ..checks import quoted
from ..trees import parts, slice_of, slices_in


class Owners:
    """`variables` are in the order in which they are first listed, and `masks` has the owners of all their entries.

    Where the model `is_open`, any owner may be shown the others' entries.
    """

    def __init__(self, model: Any, given: Any, is_open: bool = False) -> None:
        if not isinstance(given, Mapping) or not given:
            raise InputError(
                f"owners must map each owner's name to a list of its variables, or be a number; got {brief(given)}"
            )
        self.is_open = is_open
        self.names: list[str] = list(given)
        self.listed: dict[int, int] = {}
        self._in_model = {id(part) for part in parts([model.objective, list(model.constraints)])}
        self._used = {variable.id: variable for variable in model.variables()}
        self._masks: dict[int, Any] = {}
        for owner, listing in enumerate(given.values()):
            for item in _flattened(listing):
                self._take(owner, item)
        self._require_owned()
        self._whole = {key: reduce(and_, masks) for key, masks in self._masks.items()}
        self.variables = [self._used[key] for key in self._masks]
        self.masks: Any = np.concatenate(list(self._masks.values()))
        self.starts: Any = np.cumsum([0, *(variable.size for variable in self.variables)])
        self.labels = self._labels()

    def have_one_owner(self, part: Any) -> bool:
        """Whether someone owns all of every variable in it."""
        return bool(reduce(and_, (self._whole[each.id] for each in part.variables()), -1))

    def masks_of(self, variable: Any) -> Any:
        return self._masks[variable.id]

    def masks_in(self, part: Any) -> set[int]:
        """Those of the entries that it picks from its variables."""
        return {
            mask
            for each, entries in slices_in(part)
            if each.id in self._masks
            for mask in self._masks[each.id][entries]
        }

    def able(self, part: Any) -> int:
        """Those who own all these entries."""
        return reduce(and_, self.masks_in(part), -1)

    def _take(self, owner: int, item: Any) -> None:
        place = f"owners[{self.names[owner]!r}]"
        if not isinstance(item, cp.Expression | cp.Constraint) or isinstance(item, cp.Parameter | cp.Constant):
            raise InputError(f"{place} has {brief(item)}; list CVXPY variables, slices of them, terms or constraints")
        if (found := slice_of(item)) is not None:
            variable, entries = found
            if variable.id not in self._used:
                raise InputError(f"{place} has the variable {variable.name()}, which the model does not use; remove it")
            masks = self._masks.setdefault(variable.id, np.zeros(variable.size, dtype=object))
            masks[entries.ravel()] |= 1 << owner
            return
        # CVXPY merges a sum into the sum that it is added to.
        merged = isinstance(item, AddExpression) and id(item) not in self._in_model
        terms = [arg for arg in item.args if not arg.is_constant() and slice_of(arg) is None] if merged else [item]
        if not terms or not all(id(term) in self._in_model for term in terms):
            raise InputError(
                f"{place} has {quoted(item)}, which is not a variable, a slice of one, or a term or constraint of the "
                "model; list the very object that the model was built from"
            )
        for term in terms:
            if (other := self.listed.setdefault(id(term), owner)) != owner:
                raise InputError(f"{place} and owners[{self.names[other]!r}] both have {quoted(term)}; give it to one")

    def _require_owned(self) -> None:
        if not self._used:
            raise InputError("the model has no variables, so there is nothing to solve")
        for key, variable in self._used.items():
            if key not in self._masks:
                raise InputError(f"the variable {variable.name()} has no owner; list it under one owner or several")
            if len(free := np.flatnonzero(self._masks[key] == 0)):
                first = entry_names(variable.name(), variable.shape, free[:1])[0]
                more = f", nor have {len(free) - 1:,} more of its entries" if len(free) > 1 else ""
                raise InputError(f"{first} has no owner{more}; list slices that cover the whole variable")

    def _labels(self) -> list[str]:
        """The variables' names. One that repeats gets its first owner's in front."""
        counts = Counter(variable.name() for variable in self.variables)
        owners = [self.names[first_of(self._masks[variable.id][0])] for variable in self.variables]
        names = [variable.name() for variable in self.variables]
        return distinct([f"{o}.{name}" if counts[name] > 1 else name for o, name in zip(owners, names, strict=True)])


def first_of(mask: int) -> int:
    return (mask & -mask).bit_length() - 1


def members(mask: int) -> list[int]:
    found = []
    while mask:
        found.append(first_of(mask))
        mask &= mask - 1
    return found


def grouped(keys: Any) -> dict[int, Any]:
    """For each mask or number, the places that have it."""
    places = defaultdict(list)
    for place, key in enumerate(keys.tolist()):
        places[key].append(place)
    return {key: np.array(each) for key, each in places.items()}


def _flattened(listing: Any) -> list[Any]:
    if isinstance(listing, list | tuple | set | type({}.values())):
        return [item for each in listing for item in _flattened(each)]
    return [listing]
