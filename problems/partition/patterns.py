"""Owners by patterns of their variables' names, in which * is any text."""

import fnmatch
import re
from collections.abc import Collection, Mapping
from itertools import compress

import numpy as np

from ...base.errors import InputError, listing, nearest
from ..parts.coupling import family_of
from .structure import NOBODY, Partition, Structure

_MOST_COMPARED = 2000


def by_patterns(structure: Structure, given: Mapping[str, str | Collection[str]], spare: Collection[str]) -> Partition:
    """The first pattern that matches a variable wins."""
    if not given:
        raise InputError('owners: the table is empty; write it like { north = ["gen_n*"], south = ["*"] }')
    names, holders = structure.variables, np.full(len(structure.variables), NOBODY)
    places: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        for each in {name, family_of(name)} if structure.families else (name,):
            places.setdefault(each, []).append(place)
    for number, (owner, patterns) in enumerate(given.items()):
        for pattern in [patterns] if isinstance(patterns, str) else patterns:
            matched = np.array([place for name in _matches(pattern, places) for place in places[name]], np.intp)
            if not len(matched):
                raise InputError(f"owners.{owner}: {pattern!r} matches no variable; {_cure(pattern, names)}")
            holders[matched[holders[matched] == NOBODY]] = number
        if not (holders == number).any():
            cause = "earlier patterns take all that it matches, so put it before them" if patterns else "give a pattern"
            raise InputError(f"owners.{owner} has no variable; {cause}")
    if left := [repr(name) for name in compress(names, holders == NOBODY) if name not in spare]:
        raise InputError(
            f'owners: no pattern matches the variable(s) {listing(left, 4)}; add one, or give the last owner "*"'
        )
    return Partition(list(given), np.maximum(holders, 0), np.full(structure.incidence.shape[0], NOBODY))


def _matches(pattern: str, names: Collection[str]) -> list[str]:
    if "*" not in pattern:
        return [pattern] if pattern in names else []
    # Names are full of brackets, so those and ? stand for themselves.
    return list(filter(re.compile(fnmatch.translate(re.sub(r"[\[?]", r"[\g<0>]", pattern))).match, names))


def _cure(pattern: str, names: Collection[str]) -> str:
    """Tools change the signs in the names that they write, so show how some are spelt."""
    some = list(names)[:: len(names) // _MOST_COMPARED + 1]
    close = nearest(pattern[:100], some)
    examples = listing(map(repr, some[:: len(some) // 3 + 1]))
    return close if close.startswith("did you") else f"a pattern must match a whole name, such as {examples}"
