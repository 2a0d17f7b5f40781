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
        return np.append(np.arange(self.head), starts[:, None] + rows)


class Tallier:
    """A group's, from the masks of its agents."""

    def __init__(self, company: Company, masks: Sequence[Masks]) -> None:
        inside, self._masks, self._width = {each.place for each in masks}, masks, company.touched.shape[1]
        self._rows = np.flatnonzero(company.touched[sorted(inside)].any(axis=0))
        # Masks between two agents of the group would cancel before they left it.
        self._circles = [
            (own, in_head, self._rows.searchsorted(np.frombuffer(rows, ROW)), outside)
            for own in masks
            for (in_head, rows), partners in company.circles(own.place).items()
            if (outside := set(partners) - inside)
        ]

    def masked(self, table: Array, blocks: int, round: int, topic: bytes) -> bytes:
        """The sum of the agents' tallies, which are the rows of the table."""
        form, rows = Form(table.shape[1], blocks, self._width), self._rows[: len(self._rows) * bool(blocks)]
        kept = table[:, (places := form.places(rows))]
        # An agent that cannot answer gives NaN throughout, which the head shows too.
        if np.nan_to_num(np.delete(table, places, axis=1)).any():
            raise Unmaskable("an agent has a part in rows that were not agreed on")
        limbs, nonce = TALLIES.encode(kept), self._masks[0].nonce(round, topic, kept)
        sent = Form(len(places), blocks, len(rows))
        for masks, in_head, common, partners in self._circles:
            if len(shared := sent.places(common)[0 if in_head else form.head :]):
                part = limbs[shared]
                masks.add_to(part, partners, nonce)
                limbs[shared] = part
        return np.append(len(rows), rows).astype(ROW).tobytes() + carried(limbs).tobytes()


def _read(part: bytes, form: Form) -> tuple[Indices, Limbs]:
    numbers = np.frombuffer(part, LIMB)
    rows, limbs = np.split(numbers[1:], numbers[:1])
    if not len(numbers) or (np.diff(rows.astype(int), prepend=-1, append=max(form.rows, 1)) <= 0).any():
        raise ValueError("its rows are out of order")
    places = form.places(rows.astype(np.intp))
    return places, limbs.reshape(len(places), TALLIES.width)


def fits(part: bytes, form: Form) -> bool:
    try:
        _read(part, form)
    except ValueError:
        return False
    return True


def unmasked(parts: Iterable[bytes], form: Form) -> Array:
    """The total, given every group's part."""
    total = np.zeros((form.length, TALLIES.width))
    for part in parts:
        places, limbs = _read(part, form)
        total[places] += limbs
    return TALLIES.decode(carried(total))
