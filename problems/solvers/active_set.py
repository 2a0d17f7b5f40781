"""Primal active-set steps, for a tiny QP whose numbers lie too far apart for daqp and clarabel.

A run that drifts off, as that of an infeasible problem does, makes such programs. Its proof needs exact prices.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import NO_LIMIT, Array
from .base import Unbounded
from .region import TOLERANCE, Point, Region

MOST_VARIABLES, _MOST_STEPS = 20, 80
_FLOORS = (1e-30, 1e-30, 1e-30, 1e-20, 1e-14, 1e-10, 1e-6, 1e-6, 1e-3, 1e-3, 1e-3)
"""Entries that should be 0 hold rounding from the others. Each refinement that fails to remove it allows for more."""


class ActiveSet:
    """Constraints are numbered with the variables' bounds first, then the rows.

    It starts from an answer of daqp, with the bound that holds each variable (−1, 0 or 1) and independent active rows.
    """

    def __init__(self, region: Region, H: Array, g: Array, start: Point, sides: Array) -> None:
        self.region, self.H, self.g = region, H, g
        self.z, self.y, self.active = start.z.copy(), np.zeros(len(start.y)), start.y != 0
        self.sides = sides.copy()
        self.waived = np.zeros(len(g) + len(self.y), dtype=bool)
        self.equal = np.arange(len(self.y)) < region.equalities
        self.pinned = region.lower == region.upper

    def solve(self, coercive: bool) -> Point | None:
        """The exact answer, or None if rounding defeats the method from this start or its steps run out."""
        region, refinements = self.region, 0
        patience = _MOST_STEPS // 2
        for iteration in range(_MOST_STEPS):
            slope, scale = region.stationarity(self.H, self.g, Point(self.z, self.y))
            if refinements:
                floor = _FLOORS[max(refinements, 2 * iteration // patience)]
                # At an answer of 0 with no slope every term vanishes, and the curvature is the only scale left.
                limit = TOLERANCE * (scale + floor * (scale.max() + self.H.diagonal().max() * (not self.g.any())))
                if self._settled(slope, limit):
                    if (wrong := self._wrong_sign(slope, limit, first=iteration > patience)) is None:
                        return Point(region.clip(self.z), np.where(self.equal, self.y, np.maximum(self.y, 0.0)))
                    self._release(wrong)
                    refinements = 0
                    continue
                if refinements == len(_FLOORS) - 1:
                    return None
            pull = _ridge(self.H, scale, self.z)
            try:
                step, change = self._newton(slope, pull, careful=refinements > 1)
            except np.linalg.LinAlgError:
                return None
            share, blocker, side = self._longest(step)
            if not coercive:
                self._refuse_ray(share * step, pull, blocked=blocker is not None)
            self.z, self.y = _add(self.z, share * step), _add(self.y, share * change)
            refinements = refinements + 1 if blocker is None else 0
            if blocker is not None and not self._hold(blocker, side):
                return None
        return None

    def _newton(self, slope: Array, pull: Array, careful: bool) -> tuple[Array, Array]:
        """The step to the minimum on the active constraints, and the change in their multipliers."""
        free, rows = np.flatnonzero(self.sides == 0), self.region.A[self.active]
        n, m = len(free), len(rows)
        if m > n:
            raise np.linalg.LinAlgError
        diagonal = (self.H.diagonal() + pull)[free]
        # With a unit diagonal, pivoting solves for flat variables from the rows and for stiff ones from the cost.
        unit = diagonal**-0.5
        normals = rows[:, free] * unit
        mixing = np.eye(m)
        if m > 1 and (careful or len(set(np.abs(normals).argmax(axis=1).tolist())) < m):
            normals, mixing = _eliminate(normals)
        norms = np.abs(normals).max(axis=1, initial=1e-300)
        system = np.zeros((n + m, n + m))
        system[:n, :n] = self.H[free][:, free] * unit * unit[:, None]
        system.ravel()[: n * (n + m + 1) : n + m + 1] = 1.0
        system[n:, :n] = normals / norms[:, None]
        system[:n, n:] = system[n:, :n].T
        right = np.concatenate([-slope[free] * unit, mixing @ (self.region.b[self.active] - rows @ self.z) / norms])
        solution = np.linalg.solve(system, right)
        solution += np.linalg.solve(system, right - system @ solution)
        if not np.isfinite(solution).all():
            raise np.linalg.LinAlgError
        step, change = np.zeros(len(slope)), np.zeros(len(self.y))
        step[free], change[self.active] = solution[:n] * unit, (solution[n:] / norms) @ mixing
        return step, change

    def _longest(self, step: Array) -> tuple[float, int | None, float]:
        """How much of the step is feasible, and which constraint stops it, on which side."""
        region, end = self.region, self.z + step
        excess = region.A @ end - region.b
        limit = TOLERANCE * region.row_scale(end, 1e-3)
        noise = 1e-15 * np.abs(self.z)
        above = np.concatenate([end > region.upper + noise, ~self.active & (excess > limit)])
        below = np.concatenate([end < region.lower - noise, ~self.active & self.equal & (excess < -limit)])
        crossed = np.flatnonzero((above | below) & ~self.waived)
        if not len(crossed):
            return 1.0, None, 0.0
        bound, sides = np.where(above[: len(end)], region.upper, region.lower), np.where(above[crossed], 1.0, -1.0)
        room = np.maximum(sides * np.concatenate([bound - self.z, region.b - region.A @ self.z])[crossed], 0.0)
        beyond = sides * np.concatenate([end - bound, excess])[crossed]
        first = np.lexsort((-beyond, room / (room + beyond)))[0]
        return float(room[first] / (room[first] + beyond[first])), int(crossed[first]), float(sides[first])

    def _hold(self, index: int, side: float) -> bool:
        """Make a constraint active. If it depends on the active ones, it takes the place of one of them."""
        region, n = self.region, len(self.z)
        normal = side * (region.A[index - n] if index >= n else np.eye(1, n, index)[0])
        free, rows = self.sides == 0, region.A[self.active]
        weights = np.zeros(len(self.y))
        weights[self.active] = np.linalg.lstsq(rows[:, free].T, normal[free], rcond=None)[0]
        rest = normal - weights @ region.A
        if np.abs(rest[free]).max(initial=0.0) <= 1e-12 * (1 + np.abs(weights).sum()):
            options = np.concatenate([rest * self.sides * ~self.pinned, weights * ~self.equal])
            if options.max() <= 1e-9:
                return self._waive(index, side)
            self._release(int(np.argmax(options)))
        if index >= n:
            self.active[index - n] = True
        else:
            self.sides[index] = side
            self.z[index] = region.upper[index] if side > 0 else region.lower[index]
        return True

    def _waive(self, index: int, side: float) -> bool:
        """Constraints that contradict each other by no more than the rounding of their data are taken to agree."""
        region, n = self.region, len(self.z)
        self.waived[index] = True
        if index < n:
            return True
        scale = region.row_scale(self.z, 1.0)[index - n]
        return bool(side * (region.A[index - n] @ self.z - region.b[index - n]) <= 1e-10 * scale)

    def _release(self, index: int) -> None:
        if index < len(self.z):
            self.sides[index] = 0.0
        else:
            self.active[index - len(self.z)], self.y[index - len(self.z)] = False, 0.0

    def _settled(self, slope: Array, limit: Array) -> bool:
        region = self.region
        if ((np.abs(slope) > limit) & (self.sides == 0)).any():
            return False
        z = region.clip(self.z) if self.waived.any() else self.z
        excess = region.A @ z - region.b
        excess = np.where(self.active | self.equal, np.abs(excess), excess)
        allowed = 1e-10 * region.row_scale(z, 1.0) if self.waived.any() else TOLERANCE * region.row_scale(z, 1e-3)
        return bool((excess <= allowed).all() and np.abs(z - self.z).max() <= 1e-10 * np.abs(z).max())

    def _wrong_sign(self, slope: Array, limit: Array, first: bool) -> int | None:
        """The constraint that the cost pulls away from most, or, to break a cycle, the first such."""
        rows = -self.y * ~self.equal * (self.region.magnitudes / limit).max(axis=1)
        wrong = np.concatenate([slope * self.sides * ~self.pinned / limit, rows])
        if wrong.max() <= 1:
            return None
        return int(np.argmax(wrong > 1 if first else wrong))

    def _refuse_ray(self, move: Array, pull: Array, blocked: bool) -> None:
        """A vast step that only the ridge kept finite follows a ray along which the cost falls for ever.

        A slight slope gets that far only in several steps, each short beside the way behind it.
        """
        open_ended = np.where(move > 0, self.region.upper, -self.region.lower) == np.inf
        vast = (1e12 if blocked else 1e7) * max(1.0, float(np.abs(self.z).max()))
        is_vast = (np.abs(move) * open_ended).max() > (vast if blocked else min(vast, NO_LIMIT))
        if is_vast and move @ self.H @ move < 10 * (pull @ move**2):
            raise Unbounded


def _ridge(H: Array, scale: Array, z: Array) -> Array:
    """Curvature too slight to move an answer, which keeps Newton systems regular along flat directions."""
    slopes = scale / np.maximum(1.0, np.abs(z))
    real = slopes > 1e-150
    return np.asarray(1e-14 * (H.diagonal() + np.where(real, slopes, slopes[real].min() if real.any() else 1.0)))


def _add(first: Array, second: Array) -> Array:
    """The sum, with exact zeros where the two cancel to within rounding."""
    total = first + second
    return np.where(np.abs(total) > 4e-15 * np.abs(first), total, 0.0)


def _eliminate(normals: Array) -> tuple[Array, Array]:
    """Equivalent rows, and the matrix that makes them. Rows that one flat variable dominates would look parallel."""
    m, n = normals.shape
    table = np.hstack([normals, np.eye(m)])
    remaining = np.ones(m)
    for _ in range(m - 1):
        row, column = divmod(int((np.abs(table[:, :n]) * remaining[:, None]).argmax()), n)
        if not (remaining[row] and table[row, column]):
            raise np.linalg.LinAlgError
        remaining[row] = 0.0
        if len(users := np.flatnonzero(table[:, column] * remaining)):
            table[users] = _add(table[users], -(table[users, column] / table[row, column])[:, None] * table[row])
    return table[:, :n], table[:, n:]
