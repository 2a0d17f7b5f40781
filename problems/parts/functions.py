"""A cost term given as plain Python callables."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from reprlib import repr as brief
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, RunError
from ...base.tracebacks import users_line
from .checks import Numbers, number
from .costs import Curved

_PROBES = 8
_SLACK = 1e-7


@dataclass(frozen=True, slots=True, eq=False, init=False)
class Function(Curved):
    """A convex function, by `value(x)` and at least one of `gradient(x)` and `prox(v, step)`.

    `prox(v, step)` is argmin f(x) + ‖x − v‖²/(2 step). A function with kinks needs it. `smoothness` is a Lipschitz
    constant of the gradient and `strong_convexity` a modulus; some methods need them to choose their steps.
    """

    kind = "function"
    callables: Mapping[str, Callable[..., Any]]
    smoothness: float | None
    strong_convexity: float
    origin: dict[str, Any] = field(repr=False)
    """Where in a model file the term was built, if it was: a worker then builds it again."""

    def __init__(
        self,
        value: Callable[[Array], float],
        gradient: Callable[[Array], Numbers] | None = None,
        prox: Callable[[Array, float], Numbers] | None = None,
        smoothness: float | None = None,
        strong_convexity: float = 0.0,
    ) -> None:
        given = {"value": value, "gradient": gradient, "prox": prox}
        object.__setattr__(self, "callables", {role: call for role, call in given.items() if call is not None})
        object.__setattr__(self, "smoothness", smoothness)
        object.__setattr__(self, "strong_convexity", strong_convexity)
        object.__setattr__(self, "origin", {})

    @property
    def smooth(self) -> bool:
        """Beside a prox, a gradient counts as a mere subgradient unless `smoothness` vouches for it."""
        return "gradient" in self.callables and ("prox" not in self.callables or self.smoothness is not None)

    def checked(self, size: int) -> Function:
        for role, call in self.callables.items():
            if not callable(call):
                raise InputError(f"{role} must be a function; got {brief(call)}")
        if "value" not in self.callables or len(self.callables) < 2:
            raise InputError("give value(x) and also gradient(x), or prox(v, step) if the function has kinks")
        least = number(self.strong_convexity, "strong_convexity")
        most = None if self.smoothness is None else number(self.smoothness, "smoothness")
        if least < 0 or (most is not None and most < least):
            raise InputError("the constants must satisfy 0 <= strong_convexity <= smoothness")
        copy = Function(**self.callables, smoothness=most, strong_convexity=least)
        copy.origin.update(self.origin)
        return copy

    def value(self, x: Array) -> float:
        return float(self._call("value", 1, x).item())

    def gradient(self, x: Array) -> Array:
        if "gradient" in self.callables:
            return self._call("gradient", len(x), x)
        step = 1e-8 * (float(np.abs(x).max()) or 1.0)
        return (x - self.prox(x, step)) / step

    def prox(self, v: Array, step: float) -> Array:
        return self._call("prox", len(v), v, step)

    def hessian(self, x: Array) -> Array:
        return self.differences(x, 1e-7 * np.where(x == 0, 1.0, np.abs(x)))

    def differences(self, x: Array, steps: Array) -> Array:
        """The Hessian by differences of the gradient. It only steers Newton steps; answers rest on the gradient."""
        here, rows = self.gradient(x), np.zeros((len(x), len(x)))
        for j in np.flatnonzero(steps):
            moved = x.copy()
            moved[j] += steps[j]
            rows[j] = (self.gradient(moved) - here) / steps[j]
        return (rows + rows.T) / 2

    def diagonal(self, x: Array) -> Array:
        return np.zeros(len(x))

    def curvature_range(self, lower: Array, upper: Array) -> tuple[Numbers, Numbers]:
        return self.strong_convexity, math.inf if self.smoothness is None else self.smoothness

    def scalar(self) -> Callable[[float], tuple[float, float]]:
        return lambda x: (self.gradient(np.array([x])).item(), 0.0)

    def usable_box(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The box, less a sliver at a side where the gradient does not exist, as that of x log x at 0."""
        inside, sides = probes(lower, upper)[0], []
        for bound in (lower, upper):
            edge = np.where(np.isfinite(bound), bound, inside)
            try:
                with np.errstate(all="ignore"):
                    self.gradient(edge)
                sides.append(bound)
            except RunError:
                sides.append(bound + 1e-14 * np.sign(inside - edge) * np.maximum(np.abs(edge), np.abs(inside - edge)))
        return sides[0], sides[1]

    def spot_check(self, lower: Array, upper: Array) -> None:
        points = probes(lower, upper)
        try:
            for x, y in pairwise([*points, *points[::-1]]):
                self._check_pair(x, y)
        except RunError as error:
            raise InputError(f"{error}; mend it, or bound x to where it is defined") from error

    def to_dict(self) -> dict[str, Any]:
        from .code import name_callable

        if self.origin:
            return {"type": self.kind, **self.origin}
        names = {role: name_callable(role, call) for role, call in self.callables.items()}
        return {"type": self.kind, **names, "smoothness": self.smoothness, "strong_convexity": self.strong_convexity}

    def _call(self, role: str, length: int, x: Array, *rest: float) -> Array:
        try:
            # Copies both ways: the user's code may write to its argument, or reuse the array it returns.
            result = np.array(self.callables[role](np.array(x, dtype=float), *rest), dtype=float)
        except Exception as error:
            raise RunError(f"{role}({_show(x)}) raised {type(error).__name__}: {error}{users_line(error)}") from error
        if result.size != length:
            raise RunError(f"{role}({_show(x)}) returned shape {result.shape}, not {length} number(s)")
        if not np.isfinite(result).all() and not (role == "value" and result.item() == math.inf):
            raise RunError(f"{role}({_show(x)}) returned NaN or infinity")
        return result.reshape(length)

    def _check_pair(self, x: Array, y: Array) -> None:
        """Convexity along the chord, and that the gradient and the prox belong to this value."""
        at_x, at_y, midway = self.value(x), self.value(y), self.value((x + y) / 2)
        if self.smooth and math.isinf(at_x):
            raise RunError(f"value({_show(x)}) is infinite")
        if _exceeds(midway, at_x / 2, at_y / 2):
            raise InputError(f"the cost is not convex: it lies above its chord from {_show(x)} to {_show(y)}")
        if "gradient" in self.callables and math.isfinite(at_x):
            slope = self.gradient(x)
            for share in (1.0, 1e-3):
                move = share * (y - x)
                there, rise, square = self.value(x + move), float(slope @ move), float(move @ move) / 2
                if _exceeds(at_x, there, -rise):
                    raise InputError(f"gradient does not match value at {_show(x)}, or the cost is not convex there")
                if _exceeds(at_x, there, -rise, -self.strong_convexity * square):
                    raise InputError(f"the cost curves less than strong_convexity near {_show(x)}; lower it")
                if self.smoothness is not None and _exceeds(there, at_x, rise, self.smoothness * square):
                    raise InputError(f"the cost curves more than smoothness near {_show(x)}; raise it")
        if "prox" in self.callables:
            for step in (0.1, 2.0):
                point, other = self.prox(x, step), self.prox(y, step)
                rise = float((x - point) @ (other - point)) / step
                if _exceeds(self.value(point), self.value(other), -rise, 1e-12 * float(x @ x + y @ y) / step):
                    raise InputError(f"prox({_show(x)}, {step}) is not argmin value(x) + ‖x − v‖²/(2 step); mend it")


def probes(lower: Array, upper: Array) -> list[Array]:
    """The same few points strictly inside the box every time, near its point nearest 0."""
    start = np.clip(0.0, lower, upper)
    reach = 3 * np.maximum(1.0, np.abs(start))
    left, right = np.maximum(lower, start - reach), np.minimum(upper, start + reach)
    return list(left + np.random.default_rng(0).uniform(0.02, 0.98, (_PROBES, len(lower))) * (right - left))


def _exceeds(left: float, *right: float) -> bool:
    """Whether left > Σ right by more than rounding explains."""
    return left > sum(right) + _SLACK * sum(abs(part) for part in (left, *right) if math.isfinite(part)) + 1e-14


def _show(x: Array) -> str:
    return "[" + ", ".join(f"{entry:.4g}" for entry in x[:4]) + (", ...]" if len(x) > 4 else "]")
