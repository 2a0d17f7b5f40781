"""Coupling rows as users state them, by place or by name, and as agents get them: every row, each `==` or `<=`."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from reprlib import repr as brief
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, nearest
from . import matrices
from .checks import Numbers, items, number, vector
from .costs import affine
from .matrices import Matrix

SENSES = ("==", "<=", ">=")
_INDEX = re.compile(r"\[[^\[\]]*\]$")


@dataclass(frozen=True, slots=True, eq=False)
class Coupling:
    """An agent's part, A x − b, of the rows that all agents must meet together.

    With `rows`, a name for each row of A, the agent gives only the rows that it touches.
    """

    A: Numbers
    b: Numbers = 0.0
    rows: Sequence[str] | None = None

    def checked(self, size: int) -> Coupling:
        A, b = affine(self.A, self.b, size)
        if self.rows is None:
            return Coupling(A, b)
        names = (self.rows,) if isinstance(self.rows, str) else items(self.rows, "rows")
        if len(names) != len(b):
            raise InputError(f"rows has {len(names)} names for the {len(b)} rows of A; give one a row")
        for name in names:
            if not isinstance(name, str) or not name.strip() or not name.isprintable():
                raise InputError(f"a row's name must be printable text that is not empty; got {brief(name)}")
        if len(set(names)) < len(names):
            raise InputError(f"two rows are named {Counter(names).most_common(1)[0][0]!r}; give each its own name")
        return Coupling(A, b, tuple(map(str, names)))


class CouplingRows:
    """The rows of a whole problem. Named ones are in the order in which the agents first give them."""

    def __init__(self, couplings: Mapping[str, Coupling | None], sense: Any, total: Any) -> None:
        given = [coupling for coupling in couplings.values() if coupling is not None]
        self.names = tuple(dict.fromkeys(name for coupling in given for name in coupling.rows or ()))
        self.count = _named_count(couplings, self.names) if self.names else _common_count(couplings)
        self._places = {name: place for place, name in enumerate(self.names)}
        self.senses = senses = self._senses(sense)
        self.inequality = np.array([each != "==" for each in senses], dtype=bool)
        self._signs = np.array([-1.0 if each == ">=" else 1.0 for each in senses])
        self.total = self._shares = self._totals(total)
        self._untouched = np.zeros(self.count, dtype=bool)
        if self._shares.any():
            takers = np.bincount(np.concatenate([self.touched_by(each) for each in given]), minlength=self.count)
            self._untouched = takers == 0
            self._shares = self._shares / np.where(self._untouched, len(couplings), takers)
        self.plain = not (self.names or self._shares.any() or ">=" in senses)

    def part_of_total(self, coupling: Coupling | None) -> Array:
        """What `part` adds to the agent's own b."""
        return np.asarray(self._signs * self._share_of(coupling) + 0.0)

    def touched_by(self, coupling: Coupling | None) -> matrices.Indices:
        """The places of the rows in which an agent's x has a part."""
        if coupling is None:
            return np.zeros(0, dtype=np.intp)
        return self._places_of(coupling)[matrices.largest(coupling.A, 1) > 0]

    def part(self, coupling: Coupling | None, size: int) -> tuple[Matrix, Array]:
        """An agent's A and b in all rows. A `>=` row is negated, and those who touch a row share its total evenly."""
        if coupling is None:
            return np.zeros((self.count, size)), self.part_of_total(None)
        if self.plain:
            return coupling.A, coupling.b
        places, b = self._places_of(coupling), self._share_of(coupling)
        b[places] += coupling.b
        return in_all_rows(coupling, places, self._signs), self._signs * b + 0.0

    def _share_of(self, coupling: Coupling | None) -> Array:
        """The total of a row that nobody touches is shared by all."""
        b, touched = self._shares * self._untouched, self.touched_by(coupling)
        b[touched] = self._shares[touched]
        return np.asarray(b)

    def _places_of(self, coupling: Coupling) -> matrices.Indices:
        if coupling.rows is None:
            return np.arange(self.count)
        return np.array([self._places[name] for name in coupling.rows], dtype=np.intp)

    def _senses(self, sense: Any) -> Sequence[str]:
        if isinstance(sense, Mapping):
            senses = self._by_name(sense, "sense", None)
            if missing := [name for name, each in zip(self.names, senses, strict=True) if each is None]:
                raise InputError(f"sense says nothing of the row {missing[0]!r}; add it, or mend that row's name")
        else:
            senses = [sense] * self.count if isinstance(sense, str) else list(items(sense, "sense"))
        if len(senses) != self.count:
            raise InputError(f"sense has {len(senses)} entries for {self.count} coupling rows; give one a row")
        for each in senses:
            if not isinstance(each, str) or each not in SENSES:
                raise InputError(f"unknown sense {brief(each)}; use '==', '<=' or '>='")
        return senses

    def _totals(self, total: Any) -> Array:
        if isinstance(total, Mapping):
            totals = zip(self.names, self._by_name(total, "total", 0.0), strict=True)
            return np.array([number(each, f"the total of {name!r}") for name, each in totals])
        return vector(0.0 if total is None else total, "total", self.count)

    def _by_name(self, given: Mapping[str, Any], key: str, absent: Any) -> list[Any]:
        """A value for each row. "flow" stands for every "flow[...]", and may give a list with an entry for each."""
        if not self.names:
            raise InputError(f"{key} goes by the rows' names, but they have none; name them, or give a list")
        families: dict[str, list[str]] = {}
        for name in self.names:
            families.setdefault(family_of(name), []).append(name)
        values: dict[str, Any] = {}
        for name, value in given.items():
            if name in families:
                values = _spread(value, families[name], f"{key}[{name!r}]") | values
            elif name in self._places:
                values[name] = value
            else:
                raise InputError(f"{key}: no agent has a row {brief(name)}; {nearest(str(name)[:100], families)}")
        return [values.get(name, absent) for name in self.names]


def family_of(row: str) -> str:
    """A row's name without its index."""
    return _INDEX.sub("", row)


def in_all_rows(coupling: Coupling, places: matrices.Indices, signs: Array) -> Matrix:
    """Its A with a row for each of `signs`, and times that. Named rows go to their `places`."""
    A = coupling.A
    if coupling.rows is not None:
        rows, columns, values = matrices.entries(A)
        A = matrices.from_entries((len(signs), A.shape[1]), places[rows], columns, values)
    return matrices.scaled(A, signs)


def _spread(value: Any, family: list[str], key: str) -> dict[str, Any]:
    """A list goes by the rows' own indices, whatever the order in which agents give them."""
    if not isinstance(value, list | tuple | np.ndarray) or (isinstance(value, np.ndarray) and not value.ndim):
        return dict.fromkeys(family, value)
    table = np.array(value, dtype=object)
    stem = family_of(family[0])
    spread = {f"{stem}[{','.join(map(str, index))}]": table[index] for index in np.ndindex(table.shape)}
    rows = {stem + name[len(stem) :].replace(" ", ""): name for name in family}
    if family == [stem] and table.size == 1:
        return {stem: table.item()}
    if set(spread) != set(rows):
        raise InputError(f"{key} has shape {table.shape}, which does not match the {len(family)} row(s) of that name")
    return {rows[name]: each for name, each in spread.items()}


def _named_count(couplings: Mapping[str, Coupling | None], names: Sequence[str]) -> int:
    for agent, coupling in couplings.items():
        if coupling is not None and coupling.rows is None:
            raise InputError(f"agent {agent!r}: its coupling rows have no names, but other agents' have; name them all")
    bare = set(names)
    for name in names:
        if (stem := family_of(name)) != name and stem in bare:
            raise InputError(f"the rows {stem!r} and {name!r} are both given; give {stem!r} one shape at all agents")
    return len(names)


def _common_count(couplings: Mapping[str, Coupling | None]) -> int:
    first, count = next(iter(couplings)), 0
    for agent, coupling in couplings.items():
        if coupling is None:
            raise InputError(f"agent {agent!r}: a coupled problem needs each agent's coupling; add its A and b")
        count = count or len(coupling.b)
        if len(coupling.b) != count:
            raise InputError(
                f"agent {agent!r}: its coupling has {len(coupling.b)} rows, but that of {first!r} has {count}; "
                "name the rows, or give all agents every row, with zeros where they take no part"
            )
    return count
