"""A cost term of polynomials that need be convex only between limits, such as a generator's cubic cost."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from .checks import Numbers, bounds, floats
from .costs import Curved, Derivatives

MAX_DEGREE = 12
_ROUNDING = 1e-9
"""A second derivative counts as 0 if it is below 0 by no more than this share of its own terms."""
_CANCELLED = 1e-13


@dataclass(frozen=True, slots=True, eq=False)
class Polynomial(Curved):
    """Σ p_j(x_j), where row j of `coefficients` gives p_j from its highest power down.

    Beyond `lower` and `upper` each goes on along its tangent, so the term is convex wherever a method may try it.
    """

    kind = "polynomial"
    separable = True
    smooth: ClassVar[bool] = True
    coefficients: Numbers
    lower: Numbers = None
    upper: Numbers = None

    def checked(self, size: int) -> Polynomial:
        rows = np.atleast_2d(floats(self.coefficients, "coefficients"))
        if rows.ndim != 2 or len(rows) != size or not 1 <= rows.shape[1] <= MAX_DEGREE + 1:
            raise InputError(
                f"coefficients has shape {rows.shape}; give {size} row(s), one a variable, "
                f"for polynomials of degree {MAX_DEGREE} at most"
            )
        lower, upper = bounds(self.lower, "lower", size, -np.inf), bounds(self.upper, "upper", size, np.inf)
        if (lower > upper).any():
            raise InputError("lower is above upper; swap or mend them")
        for j in np.flatnonzero(rows[:, :-2].any(axis=1)):
            _require_convex(rows[j], float(lower[j]), float(upper[j]))
        return Polynomial(rows, lower, upper)

    def value(self, x: Array) -> float:
        inside = np.clip(x, self.lower, self.upper)
        return float(np.sum(self._derivative(0, inside) + self._derivative(1, inside) * (x - inside)))

    def gradient(self, x: Array) -> Array:
        return self._derivative(1, np.clip(x, self.lower, self.upper))

    def hessian(self, x: Array) -> Array:
        inside = np.clip(x, self.lower, self.upper)
        return np.where(inside == x, np.maximum(self._derivative(2, inside), 0.0), 0.0)

    def curvature_range(self, lower: Array, upper: Array) -> tuple[Numbers, Numbers]:
        least, most = np.zeros((2, len(lower)))
        left, right = np.clip(lower, self.lower, self.upper), np.clip(upper, self.lower, self.upper)
        for j in np.flatnonzero(self.coefficients[:, :-2].any(axis=1)):
            bends = _extreme_bends(self.coefficients[j], float(left[j]), float(right[j])).values()
            least[j], most[j] = max(min(bends), 0.0), max(*bends, 0.0)
        return np.where((left == lower) & (right == upper), least, 0.0), most

    def scalar(self) -> Derivatives:
        slopes, lower, upper = np.polyder(self.coefficients[0]).tolist(), self.lower.item(), self.upper.item()

        def derivatives(x: float) -> tuple[float, float]:
            inside, first, second = min(max(x, lower), upper), 0.0, 0.0
            for coefficient in slopes:
                first, second = first * inside + coefficient, second * inside + first
            return first, max(second, 0.0) if inside == x else 0.0

        return derivatives

    def to_dict(self) -> dict[str, Any]:
        limits = {
            key: [each if math.isfinite(each) else None for each in getattr(self, key).tolist()]
            for key in ("lower", "upper")
        }
        return {"type": self.kind, "coefficients": self.coefficients.tolist(), **limits}

    def _derivative(self, order: int, x: Array) -> Array:
        total, degree = np.zeros(len(x)), self.coefficients.shape[1] - 1
        for power in range(degree, order - 1, -1):
            total = total * x + math.perm(power, order) * self.coefficients[:, degree - power]
        return total


def as_powers(coefficients: Array, lower: float, upper: float) -> tuple[float, Array] | None:
    """A centre c and weights w, so that between the limits the polynomial is w₀ + w₁(x − c) + Σ w_k |x − c|^k.

    From k = 2 on no weight is negative. Every convex cubic has such a form, and so has every quartic that is convex
    everywhere.
    """
    coefficients = np.trim_zeros(coefficients, "f")
    coefficients = np.append(np.zeros(max(3 - len(coefficients), 0)), coefficients)
    powers = np.arange(len(coefficients))
    middle = -coefficients[1] / (powers[-1] * coefficients[0]) if len(powers) > 3 else 0.0
    for centre in filter(math.isfinite, (lower, upper, 0.0, middle)):
        weights, sizes = _about(coefficients, centre), _about(np.abs(coefficients), abs(centre))
        weights[(powers > 1) & (np.abs(weights) <= _CANCELLED * sizes)] = 0.0
        side = 1.0 if centre <= lower else -1.0 if centre >= upper else 0.0
        if side or not weights[3::2].any():
            weights[3::2] *= side
            if (weights[2:] >= 0).all():
                return centre, weights
    return None


def _about(coefficients: Array, centre: float) -> Array:
    """Taylor's coefficients, from the lowest power up."""
    orders = range(len(coefficients))
    return np.array([np.polyval(np.polyder(coefficients, k), centre) / math.factorial(k) for k in orders])


def side_by_side(terms: Mapping[int, Polynomial], size: int) -> Polynomial:
    """Checked terms of one variable each, by their places in x, as one term of all x."""
    rows = np.zeros((size, max(term.coefficients.size for term in terms.values())))
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    for j, term in terms.items():
        rows[j, -term.coefficients.size :], lower[j], upper[j] = term.coefficients[0], term.lower[0], term.upper[0]
    return Polynomial(rows, lower, upper)


def _extreme_bends(coefficients: Array, lower: float, upper: float) -> dict[float, float]:
    """The second derivative at the ends of an interval and where it turns, so that its extremes are among them."""
    bend = np.trim_zeros(np.polyder(coefficients, 2), "f")
    with np.errstate(all="ignore"):
        try:
            turns = np.roots(np.polyder(bend)).real.tolist()
        except np.linalg.LinAlgError:
            raise InputError("the polynomial's coefficients are too far apart; drop those that are nearly 0") from None
        points = [lower, upper, *(turn for turn in turns if lower < turn < upper)]
        return {x: float(np.polyval(bend, x) if math.isfinite(x) else bend[0] * x ** (len(bend) - 1)) for x in points}


def _require_convex(coefficients: Array, lower: float, upper: float) -> None:
    sizes = np.abs(np.polyder(coefficients, 2))
    for x, bend in _extreme_bends(coefficients, lower, upper).items():
        if bend < (-_ROUNDING * np.polyval(sizes, abs(x)) if math.isfinite(x) else 0.0):
            degree = len(np.trim_zeros(coefficients, "f")) - 1
            raise InputError(
                f"the cost, a polynomial of degree {degree}, is not convex between {lower:g} and {upper:g}: its slope "
                f"falls at {x:g}; narrow the limits, or fit a convex cost"
            )
