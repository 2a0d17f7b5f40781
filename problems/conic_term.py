"""The conic cost term. Its value is the optimum of a program, so it alone among the terms needs a solver."""

from dataclasses import dataclass

from .parts.checks import Numbers
from .parts.conic_form import ConicForm


@dataclass(frozen=True, slots=True, eq=False)
class Conic(ConicForm):
    def value(self, x: Numbers) -> float:
        from .solvers.conic_value import conic_value_of

        return conic_value_of(self).value(x)
