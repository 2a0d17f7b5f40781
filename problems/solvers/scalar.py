"""Agents with one variable, on plain floats: closed forms, or a safeguarded root search."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from math import inf, isfinite, nan, sqrt

import numpy as np
from numpy import empty

from ...base.arrays import Array
from ..parts.checks import Numbers
from .base import FAR, EmptySet, Inaccurate, Solver, Task, Unbounded, lowest_on_box, price_at

Row = tuple[float, float, float, float, bool]
"""A coupling row in one call: its coefficient, b, v, r, and whether it is `<=`."""


class ScalarSolver(Solver):
    """The cost's slope is `bend`·x + slopes[i] + the curved terms' between knots[i] and knots[i + 1]."""

    __slots__ = ("bend", "coefficient", "curved", "knots", "one_row", "share", "signed", "slopes")

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.bend: float = task.objective.hessian.item()
        self.curved = tuple(term.scalar() for term in task.objective.curved)
        self.knots, self.slopes = _segments(task, *_interval(task))
        self.one_row = len(task.target) == 1
        self.coefficient: float = task.coupling.item() if self.one_row else 0.0
        self.share: float = task.target.item() if self.one_row else 0.0
        self.signed = bool(task.inequality.any())

    def minimize(self, linear: Array, curvature: Numbers) -> Array:
        return np.array([self._argmin(float(linear[0]), _one(curvature))[0]])

    def prox(self, v: Array, r: Numbers) -> Array:
        step = _one(r)
        return np.array([self._argmin(-float(v[0]) / step, 1.0 / step)[0]])

    def best_response(self, price: Array) -> Array:
        linear = self.coefficient * float(price[0]) if self.one_row else np.dot(price, self.task.coupling).item()
        x = empty(1)
        x[0] = self._argmin(linear, 0.0)[0]
        return x

    def prox_price(self, v: Array, r: Numbers) -> tuple[Array, Array]:
        if not self.one_row or self.signed or self.curved:
            try:
                return self._prox_rows(np.asarray(v, dtype=float), r)
            except Inaccurate as miss:
                raise miss.recast(lambda x: (x, price_at(self.task, x, v, r))) from None
        step = _one(r)
        c, b, centre = self.coefficient, self.share, float(v[0])
        stiffness = step * c * c
        point, i = self._argmin(c * (centre - step * b), stiffness)
        price = centre + step * (c * point - b)
        if stiffness > self.bend:
            # A large step magnifies the rounding of x, so hold the price to the cost's own slopes at x.
            slope = self.bend * point + self.slopes[i]
            if (point > self.knots[i] and -c * price < slope) or (point < self.knots[i + 1] and -c * price > slope):
                price = -slope / c if self.knots[i] < point < self.knots[i + 1] else self._held(point, price)
        x, w = empty(1), empty(1)
        x[0], w[0] = point, price
        return x, w

    def lowest(self, direction: Array, lower: Array, upper: Array) -> float:
        left, right = self.knots[0], self.knots[-1]
        return lowest_on_box(direction, np.clip(lower, left, right), np.clip(upper, left, right))

    def _held(self, x: float, price: float) -> float:
        below, above, _ = self._slopes_at(x)
        return -min(max(-self.coefficient * price, below), above) / self.coefficient

    def _argmin(self, linear: float, curvature: float) -> tuple[float, int]:
        """The minimiser with linear·x + ½ curvature·x² added, and its segment."""
        knots, slopes, bend = self.knots, self.slopes, self.bend + curvature
        i, last = 0, len(slopes) - 1
        while i < last:
            knot = knots[i + 1]
            if bend * knot + linear + slopes[i] + (self._curve(knot)[0] if self.curved else 0.0) >= 0:
                break
            i += 1
        left, right, slope = knots[i], knots[i + 1], linear + slopes[i]
        if self.curved:
            return self._root(slope, bend, left, right), i
        if bend > 0:
            x = -slope / bend
            return (left if x < left else right if x > right else x), i
        if not isfinite(slope):
            return nan, i
        x = left if slope > 0 else right if slope < 0 else min(max(0.0, left), right)
        if not isfinite(x):
            raise Unbounded
        return x, i

    def _curve(self, x: float) -> tuple[float, float]:
        first = second = 0.0
        for derivatives in self.curved:
            slope, bend = derivatives(x)
            first, second = first + slope, second + bend
        return first, second

    def _root(self, linear: float, bend: float, left: float, right: float) -> float:
        """Where the rising slope crosses 0: Newton or secant steps while they shrink fast, else bisection."""
        if not isfinite(linear + bend):
            return nan
        low, high = left, right  # an end is evaluated only once a step reaches it: the cost may be singular there
        x = _between(low, high)
        low_seen = high_seen = False
        last, last_slope, older, old = nan, nan, inf, inf
        for _ in range(600):
            slope, second = self._curve(x)
            slope += linear + bend * x
            if slope == 0 or (x == left and slope > 0) or (x == right and slope < 0):
                return x
            if slope > 0:
                high, high_seen = x, True
            else:
                low, low_seen = x, True
            rate = second + bend if second > 0 or last != last else (slope - last_slope) / (x - last)
            new = x - slope / rate if rate > 0 else nan
            # Within a few floats of a singular edge, Newton steps are tiny however far the root is.
            if abs(new - x) <= 2e-16 * abs(x) and 0 < second < inf and x - self.knots[0] > 1e-14 * abs(x):
                return x
            if not low < new < high or abs(new - x) > older / 4:
                new = _between(low, high)
                near = high - low < 1e-3 * (right - left) or not low < new < high
                if near and (end := low if not low_seen else high if not high_seen else inf) not in (inf, -inf):
                    new = end
                elif not low < new < high:
                    return x
            if abs(new) > FAR:
                if bend <= 0:
                    raise Unbounded
                break
            last, last_slope, older, old, x = x, slope, old, abs(new - x), new
        raise Inaccurate(best=np.array([x]))

    def _slopes_at(self, x: float) -> tuple[float, float, float]:
        """The slopes left and right of x, infinite at the ends of the interval, and the second derivative."""
        first, second = self._curve(x)
        first += self.bend * x
        before, after = bisect_left(self.knots, x) - 1, bisect_right(self.knots, x) - 1
        below = first + self.slopes[before] if before >= 0 else -inf
        above = first + self.slopes[after] if after < len(self.slopes) else inf
        return below, above, second + self.bend

    def _prox_rows(self, v: Array, r: Numbers) -> tuple[Array, Array]:
        task = self.task
        w = v - r * task.target
        if not isfinite(w.sum()):
            return np.array([nan]), w * nan
        used = task.coupling.nonzero()[0]
        steps = np.asarray(r)[used].tolist() if np.ndim(r) else [float(r)] * len(used)
        columns = (task.coupling[used, 0], task.target[used], v[used])
        rows = list(zip(*(part.tolist() for part in columns), steps, task.inequality[used].tolist(), strict=True))
        x = self._argmin_rows(rows)
        w[used] = self._prices(x, rows)
        return np.array([x]), np.maximum(w, 0.0, out=w, where=task.inequality)

    def _argmin_rows(self, rows: list[Row]) -> float:
        """A `<=` row has a price only beyond its threshold, so first find the thresholds that x lies between."""
        thresholds = [(b - v / r) / c for c, b, v, r, _ in rows]
        left, right = self.knots[0], self.knots[-1]
        for threshold in sorted(t for t, row in zip(thresholds, rows, strict=True) if row[4] and left < t < right):
            pull = sum(
                c * (v + r * (c * threshold - b))
                for t, (c, b, v, r, signed) in zip(thresholds, rows, strict=True)
                if not signed or c * (threshold - t) > 0
            )
            below, above, _ = self._slopes_at(threshold)
            if below + pull > 0:
                right = threshold
                break
            if above + pull >= 0:
                return threshold
            left = threshold
        linear = curvature = 0.0
        for threshold, (c, b, v, r, signed) in zip(thresholds, rows, strict=True):
            if not signed or (threshold <= left if c > 0 else threshold >= right):
                linear, curvature = linear + c * (v - r * b), curvature + r * c * c
        return min(max(self._argmin(linear, curvature)[0], left), right)

    def _prices(self, x: float, rows: list[Row]) -> list[float]:
        """v + r(cx − b) before clipping, corrected by the Newton step that is too small to show in x itself."""
        prices = [v + r * (c * x - b) for c, b, v, r, _ in rows]
        below, above, second = self._slopes_at(x)
        # A `<=` row within rounding of its threshold may take a price, or give one up.
        live = [
            k
            for k, (_, b, v, r, signed) in enumerate(rows)
            if not signed or prices[k] >= -1e-15 * (abs(v) + r * abs(b))
        ]
        for _ in range(len(live) + 2):
            pull = 0.0
            for k in live:
                prices[k] = max(prices[k], 0.0) if rows[k][4] else prices[k]
                pull += rows[k][0] * prices[k]
            excess = min(max(-pull, below), above) + pull
            moving = [k for k in live if not rows[k][4] or prices[k] > 0 or rows[k][0] * excess < 0]
            stiffness = sum(rows[k][3] * rows[k][0] ** 2 for k in moving)
            if abs(excess) <= 1e-15 * abs(pull) or stiffness <= second:
                break
            shift = excess / (stiffness + second)
            if abs(shift) > 1e-13 * max(abs(x), *((abs(b) + abs(v) / r) / abs(c) for c, b, v, r, _ in rows)):
                break  # more than rounding: x is at a kink that a user's gradient does not show
            below, above = below - second * shift, above - second * shift
            for k in moving:
                prices[k] -= rows[k][3] * rows[k][0] * shift
        return prices


def _one(value: Numbers) -> float:
    if type(value) is float:
        return value
    return float((value if type(value) is np.ndarray else np.asarray(value)).item())


def _between(low: float, high: float) -> float:
    """A middle that also narrows infinite intervals, and those that span many orders of magnitude, quickly."""
    if low < 0 < high:
        return 0.0
    if high <= 0 and low < 0:
        return -_between(-high, -low)
    if high == inf:
        return max(1.0, 4 * low, low * sqrt(low))
    if high > 1e3 * low:
        return sqrt(low) * sqrt(high) if low > 1e-30 * high else high * min(0.03, max(high, 1e-20))
    return (low + high) / 2


def _interval(task: Task) -> tuple[float, float]:
    """The box, narrowed by the linear constraints."""
    box = low, high = task.lower.item(), task.upper.item()
    for constraint in task.constraints:
        for sign in {"zero": (1, -1), "nonpositive": (1,), "nonnegative": (-1,)}[constraint.cone]:
            for a, b in zip((sign * constraint.A[:, 0]).tolist(), (sign * constraint.b).tolist(), strict=True):
                if a > 0:
                    high = min(high, b / a)
                elif a < 0:
                    low = max(low, b / a)
                elif b < 0:
                    raise EmptySet
    if low > high:
        if low - high > 1e-12 * max(abs(low), abs(high)):
            raise EmptySet
        low = high = min(max(high, box[0]), box[1])
    return low, high


def _segments(task: Task, low: float, high: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The knots from low to high, and the slope of the linear and piecewise-linear terms between each two."""
    objective = task.objective
    envelopes = [_envelope(piece.A[:, 0].tolist(), piece.b.tolist()) for piece in objective.pieces]
    if objective.has_l1:
        envelopes.append(([-inf, 0.0], [-objective.l1, objective.l1]))
    starts = [low, *sorted({knot for knots, _ in envelopes for knot in knots if low < knot < high})]
    linear = objective.linear.item()
    slopes = [linear + sum(rises[bisect_right(knots, start) - 1] for knots, rises in envelopes) for start in starts]
    return (*starts, high), tuple(slopes)


def _envelope(slopes: list[float], offsets: list[float]) -> tuple[list[float], list[float]]:
    """Where each line of the upper envelope takes over, and its slope."""
    hull: list[tuple[float, float, float]] = []
    for slope, offset in sorted(zip(slopes, offsets, strict=True)):
        start = -inf
        while hull:
            since, last_slope, last_offset = hull[-1]
            start = (last_offset - offset) / (slope - last_slope) if slope > last_slope else -inf
            if start > since:
                break
            hull.pop()
        hull.append((start, slope, offset))
    return [line[0] for line in hull], [line[1] for line in hull]
