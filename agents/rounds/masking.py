"""The rounds of a private run: sums whose parts are masked."""

from collections.abc import Sequence
from typing import Any

from ...transport.messages import Parcel
from ..sums import masked
from ..sums.parts import Part
from .summing import SumRounds


class MaskedRounds(SumRounds):
    """All agents mask their parts in the first round of a sum. So a checkpoint has all that this sum still needs, and
    it can go on from there under other keys."""

    def __init__(self, maskers: Sequence[masked.Masker], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._maskers = maskers
        self._starts = {0, *(end for _, end in self._trees.turns[:-1])}

    def begin(self) -> list[Parcel]:
        if not self.ending and self.round % self._trees.length in self._starts:
            offers = (self._at(row, self._agents[row].offer) for row in self._rows)
            parts = [self._at(row, self._maskers[row].spread, offer) for row, offer in enumerate(offers)]
            self._below = [[part] for part in masked.masked(self._maskers, parts, self.round)]
        return super().begin()

    def _subtotal(self, row: int) -> Part:
        return self._at(row, masked.subtotal, self._below[row])

    def _total(self, root: int) -> Part:
        peaks = self._at(root, self._agents[root].offer).peaks
        return self._at(root, masked.unmasked, self._below[root], len(peaks))
