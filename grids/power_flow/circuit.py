"""A branch in the AC model: a transformer at its start, and then an impedance with half the charging on each side.

In the flow, the squared current and the squared voltages, its laws are linear but for |flow|² = voltage² × current².
"""

import cmath
from typing import Any, NamedTuple

import msgspec


class BranchState(NamedTuple):
    """`flow` enters the impedance, `sent` leaves the from-bus, and `arrived` reaches the to-bus. These are complex.

    `before` and `after` are the squared voltages on the two sides of the impedance, and `product` is the first voltage
    times the conjugate of the second.
    """

    flow: Any
    current: Any
    sent: Any
    arrived: Any
    before: Any
    after: Any
    product: Any


class Circuit(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """In per unit and radians. `angles` limit the difference across the impedance, which is without the shift."""

    resistance: float
    reactance: float
    charging: float
    tap: float
    shift: float
    angles: tuple[float, float] | None

    @property
    def impedance(self) -> complex:
        return complex(self.resistance, self.reactance)

    @property
    def ratio(self) -> complex:
        return cmath.rect(self.tap, self.shift)

    def state(self, variables: Any, at_start: bool) -> BranchState:
        """From the flow, the reactive flow, the squared current and the squared voltage at one end.

        It is linear in them, so they may have any common factor, and may be rows of coefficients in place of numbers.
        """
        active, reactive, current, voltage = variables
        flow, z, charging = active + 1j * reactive, self.impedance, 0.5j * self.charging
        drop = 2 * (z.conjugate() * flow).real - abs(z) ** 2 * current
        before = voltage / self.tap**2 if at_start else voltage + drop
        after = before - drop if at_start else voltage
        sent, arrived = flow - charging * before, flow - z * current + charging * after
        return BranchState(flow, current, sent, arrived, before, after, before - z.conjugate() * flow)
