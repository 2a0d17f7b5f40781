"""The ways in which a user may give the owners."""

from collections.abc import Collection, Mapping

from ...base.errors import InputError
from ..parts.checks import whole
from .blocks import Blocks, by_blocks
from .cutting import cut
from .patterns import by_patterns
from .structure import Partition, Structure

Given = int | Blocks | Mapping[str, str | Collection[str]]

MOST_PARTS = 10_000


def find_owners(structure: Structure, given: Given, spare: Collection[str] = ()) -> Partition:
    """The `spare` variables are not the user's own, so no pattern need match them."""
    if isinstance(given, Blocks):
        return by_blocks(structure, given)
    if isinstance(given, Mapping):
        return by_patterns(structure, given, spare)
    count, variables = whole(given, "owners", 1, MOST_PARTS), len(structure.variables)
    if count > variables:
        raise InputError(f"owners is {count:,}, and there are {variables:,} variable(s); give at most one for each")
    return cut(structure.incidence, variables, count)
