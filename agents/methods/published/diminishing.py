"""The step schedule of the subgradient methods."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

from ....base.last_axis import power, smaller
from ....base.stacks import Number
from ....problems.local.problem import LocalProblem
from ..base import Algorithm
from ..magnitudes import ratio
from ..options import Fraction, Positive, given, settled

# How many times the first default step exceeds one that crosses the whole range in a round.
BOLDNESS = 5.0


def shrinking_step(first: float, decay: float, largest: float | None, k: Number, weight: Number = 1.0) -> Number:
    """α_k = first/(k+1)^decay, cut off at `largest`. In push-sum the iterate moves by α_k/weight, so that is too."""
    step = first / power(k + 1.0, decay)
    return step if largest is None else smaller(step, largest * smaller(1.0, weight))


def default_steps(maxima: Mapping[str, float], boldness: float, decay: float) -> tuple[float, float]:
    """The first and the largest step, from the agreed `span`, `force` and `smoothness`.

    A harmonic step that is too large costs rounds in proportion, and one that is too small costs exponentially many.
    So the schedule starts `boldness` times too large, and the cut-off keeps its early rounds stable.
    """
    crossing = ratio(maxima["span"], maxima["force"])
    return crossing * boldness**decay, 1 / max(1 / crossing, maxima["smoothness"])


@dataclass(frozen=True)
class Diminishing(Algorithm):
    """A method whose step in round k is min(max_step, step/(k+1)^decay)."""

    step: Positive | None = None
    decay: Fraction = 1.0
    max_step: Positive | None = None

    step_option = "step"

    @abstractmethod
    def scales(self, local: LocalProblem) -> Mapping[str, float]:
        """This agent's `span`, `force` and `smoothness`."""

    def boldness(self, maxima: Mapping[str, float]) -> float:
        return BOLDNESS

    def propose(self, local: LocalProblem) -> Mapping[str, float]:
        return self.scales(local) if self.step is None else {}

    def settle(self, local: LocalProblem, maxima: Mapping[str, float]) -> Self:
        if self.step is not None:
            return self
        step, largest = default_steps(maxima, self.boldness(maxima), self.decay)
        return replace(self, step=step, max_step=given(self.max_step, largest))

    def step_at(self, k: Number, weight: Number = 1.0) -> Number:
        return shrinking_step(settled(self.step), self.decay, self.max_step, k, weight)

    def bias(self) -> str | None:
        return (
            None if self.decay else "a constant step leaves an error in proportion to it; set algorithm.decay above 0"
        )
