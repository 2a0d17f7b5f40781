"""What the coordinator of a private run adds up.

An agent's *tally* is some numbers in which all agents have a part, and then `blocks` of one number for each coupling
row, which are 0 outside its own rows. A group sends the places of its rows, and then the masked integers.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.stacks import Indices
from .integers import LIMB, TALLIES, Limbs, Unmaskable, carried
from .masks import Masks
from .partners import ROW, Company


class Form(NamedTuple):
    length: int
    blocks: int
    rows: int

    @property
    def head(self) -> int:
        return self.length - self.blocks * self.rows

    def places(self, rows: Indices) -> Indices:
        """Those of the head and of these rows' numbers."""
        starts = self.head + self.rows * np.arange(self.blocks)
        return np.concatenate((np.arange(self.head), starts[:, None] + rows), axis=None)


class Tallier:
    """A group's, from the masks of its agents."""

    def __init__(self, company: Company, masks: Sequence[Masks]) -> None:
        inside, self._masks, self._width = {each.place for each in masks}, masks, company.touched.shape[1]
        self._rows = np.flatnonzero(company.touched[sorted(inside)].any(axis=0))
        # Masks between two agents of the group would cancel before they left it.
        self._circles = [
            (own.circle(outside), in_head, self._rows.searchsorted(np.frombuffer(rows, ROW)))
            for own in masks
            for (in_head, rows), partners in company.circles(own.place).items()
            if (outside := sorted(set(partners) - inside))
        ]

    def masked(self, table: Array, blocks: int, round: int, topic: bytes) -> bytes:
        """The sum of the agents' tallies, which are the rows of the table."""
        form, rows = Form(table.shape[1], blocks, self._width), self._rows[: len(self._rows) * bool(blocks)]
        kept = table[:, (places := form.places(rows))]
        # An agent that cannot answer gives NaN throughout, which the head shows too.
        if np.count_nonzero(np.abs(table) > 0) > np.count_nonzero(np.abs(kept) > 0):
            raise Unmaskable("an agent has a part in rows that were not agreed on")
        limbs, nonce = TALLIES.encode(kept), self._masks[0].nonce(round, topic, kept)
        sent = Form(len(places), blocks, len(rows))
        for circle, in_head, common in self._circles:
            if len(shared := sent.places(common)[0 if in_head else form.head :]):
                limbs[shared] += circle.mask(len(shared) * TALLIES.width, nonce).reshape(-1, TALLIES.width)
        return np.append(len(rows), rows).astype(ROW).tobytes() + carried(limbs).tobytes()


def _read(part: bytes, form: Form) -> tuple[Indices, Limbs]:
    numbers = np.frombuffer(part, LIMB)
    end = 1 + int.from_bytes(part[: ROW.itemsize], "little")
    rows, limbs = numbers[1:end].astype(np.intp), numbers[end:]
    if len(rows) and (rows[-1] >= form.rows or (rows[1:] <= rows[:-1]).any()):
        raise ValueError("its rows are out of order")
    places = form.places(rows)
    return places, limbs.reshape(len(places), TALLIES.width)


def fits(part: bytes, form: Form) -> bool:
    try:
        _read(part, form)
    except ValueError:
        return False
    return bool(part)


def unmasked(parts: Iterable[bytes], form: Form) -> Array:
    """The total, given every group's part."""
    total = np.zeros((form.length, TALLIES.width), np.int64)
    for part in parts:
        places, limbs = _read(part, form)
        total[places] += limbs
    return TALLIES.decode(carried(total))
