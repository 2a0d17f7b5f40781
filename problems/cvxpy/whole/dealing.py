"""Giving out the terms and constraints that several owners could take, as they own all the variables in them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ..trees import parts
from .owners import grouped, members


class Lot(NamedTuple):
    """A term or a constraint as it was written, its columns or rows, and who could take each."""

    written: Any
    places: Any
    masks: Any


def deal(lots: Sequence[Lot], terms: bool) -> Iterator[tuple[list[int], Any]]:
    """Owners, and places that go to each of them.

    Lots of one form go out in the order in which they are written, in equal runs, if there are enough for all.
    Otherwise terms that hold data are cut into runs of entries, and anything else goes to all who could take it.
    """
    alike: dict[tuple[Any, int], dict[int, list[Lot]]] = defaultdict(lambda: defaultdict(list))
    for lot in lots:
        for mask, which in grouped(lot.masks).items():
            if mask.bit_count() == 1:
                yield members(mask), lot.places[which]
            else:
                alike[_form(lot.written), mask][id(lot.written)].append(lot._replace(places=lot.places[which]))
    for (_, mask), same in alike.items():
        owners = members(mask)
        whole = [np.concatenate([lot.places for lot in each]) for each in same.values()]
        if len(whole) >= len(owners):
            yield from (([owners[k * len(owners) // len(whole)]], places) for k, places in enumerate(whole))
        elif terms and any(_holds_data(each[0].written) for each in same.values()):
            runs = np.array_split(np.concatenate(whole), len(owners))
            yield from (([owner], run) for owner, run in zip(owners, runs, strict=True))
        else:
            yield owners, np.concatenate(whole)


def _form(written: Any) -> tuple[Any, ...]:
    """What is left of it without its numbers and shapes."""
    return tuple(
        part.id if isinstance(part, cp.Variable) else (type(part), *map(_is_number, getattr(part, "args", ())))
        for part in parts(written)
        if not _is_number(part)
    )


def _is_number(part: Any) -> bool:
    return isinstance(part, cp.Expression) and part.is_constant()


def _holds_data(written: Any) -> bool:
    return any(isinstance(part, cp.Constant | cp.Parameter) and part.size > 1 for part in parts(written))
