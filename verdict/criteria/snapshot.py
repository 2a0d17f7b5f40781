"""All that the criteria know of one round: the totals of its reports, and the outline of the problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.arrays import Array, Flags
from ..standing import Standing, deviation


@dataclass(frozen=True)
class Outline:
    """`sizes` are those of the agents' x. With `open_rows` single agents may be asked, and their answers read."""

    inequality: Flags
    sizes: Sequence[int]
    names: Sequence[str] = ()
    ends_itself: bool = False
    open_rows: bool = False


@dataclass(frozen=True)
class Snapshot:
    round: int
    totals: Standing
    outline: Outline
    cut_off: bool = False

    @property
    def coupled(self) -> bool:
        return len(self.outline.inequality) > 0

    @property
    def agents(self) -> int:
        return len(self.outline.sizes)

    @property
    def width(self) -> int:
        return len(self.totals.common)

    @property
    def has_one_price(self) -> bool:
        return self.coupled and self.outline.ends_itself

    @cached_property
    def voices(self) -> Array:
        """How many agents give each price or coordinate."""
        return np.where(self.totals.voices > 0, self.totals.voices, 1 if self.has_one_price else self.agents)

    @property
    def centre(self) -> Array:
        """The mean price, or the mean x."""
        return self.totals.common / self.voices

    @cached_property
    def deviation(self) -> Array:
        return np.zeros(self.width) if self.has_one_price else deviation(self.totals, self.voices)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.totals.size + self.totals.dual_size))

    def allowed_price(self, price: Array) -> Array:
        """With 0 for what is negative in a `<=` row."""
        return np.where(self.outline.inequality, np.maximum(price, 0.0), price)
