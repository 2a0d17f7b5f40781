"""Smooth costs that are not quadratic: a sequence of quadratic programs, with a line search."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Array
from ...base.errors import RunError
from ..parts import matrices
from ..parts.functions import Function
from ..parts.matrices import Matrix
from ..parts.objective import add_hessians
from .base import HINT, EmptySet, Inaccurate, Unbounded, all_finite
from .program import Program
from .qp import QPSolver
from .region import TOLERANCE, Point, Region
from .sizes import CURVED_ACCURACY, SPARSE_ACCURACY

_STEPS = 300
_TRUST = 30.0
_MISSES = 20
_CURE = "check that the cost has a minimum, and give a Function with kinks its prox"


class Newton:
    """Minimises ½ zᵀHz + gᵀz plus the curved terms over a program's region, in its scaled variables."""

    def __init__(self, program: Program) -> None:
        self.region, self.terms, self.size = program.region, program.curved, program.size
        self.sparse = program.sparse
        # Steps are no more exact than the solver that takes them.
        self.tolerance = CURVED_ACCURACY if self.region.cones else SPARSE_ACCURACY if program.sparse else TOLERANCE
        self.lengths = program.lengths[: self.size]
        self.movable = (self.region.lower < self.region.upper)[: self.size]
        self.edges = np.full(program.width, -np.inf)
        for term in self.terms:
            if (floor := term.floor()) is not None:
                scaled = np.where(self.movable, floor / self.lengths, -np.inf)
                self.edges[: self.size] = np.maximum(self.edges[: self.size], scaled)
        self.open_ended = np.isinf(self.region.upper - self.region.lower) & (np.arange(program.width) < self.size)
        self.edged = np.isfinite(self.edges)
        self.reach = np.where(np.arange(program.width) < self.size, _TRUST, np.inf)

    def solve(self, H: Matrix, g: Array, coercive: bool, step: bool) -> Point:
        z = self._start(H, g)
        slope, misses = self._gradient(z), 0
        best, least = Point(z, np.zeros(len(self.region.b))), np.inf
        for iteration in range(_STEPS):
            bend = self._hessian(z)
            # Steps keep clear of the domain's edge, and within the distance over which the model can be trusted.
            radius = self.reach * np.maximum(1.0, np.abs(z))
            lower = np.maximum(self._inside(z, 0.01), z - radius)
            upper = np.minimum(self.region.upper, z + radius)
            trusted = replace(self.region, lower=lower, upper=upper)
            point, inner = _step(trusted, H + bend, g + slope - bend @ z, z, step)
            new, move = point.z, point.z - z
            new_slope = self._gradient(new)
            # Clarabel's answers stop just short of a bound.
            fenced = (move <= 0.99 * (lower - z)) & (lower > self.region.lower)
            fenced |= (move >= 0.99 * (upper - z)) & (upper < self.region.upper)
            # The model's error at the new point is all that its optimality conditions miss.
            sizes = np.abs(new) + 1e-3 * ~self.edged
            scale = np.abs(new_slope) + np.abs(g) + abs(bend) @ sizes + abs(H) @ np.abs(new)
            if self.region.cones and iteration > _STEPS // 5:
                scale += 1e3 * scale.max()  # the steps are clarabel's own, and no better than this
            misfit = float((np.abs(new_slope - slope - bend @ move) / (scale + 1e-300)).max())
            if (error := np.inf if fenced.any() else max(misfit, inner)) <= least:
                best, least = point, error
            if (misses := misses + (inner > 0)) > _MISSES:
                break
            if misfit <= self.tolerance:
                if not fenced.any() or self._is_stationary(H, g + new_slope, point, fenced):
                    if inner:
                        break
                    return point
                share = 1.0
            else:
                share = self._line_search(H, g, z, move, slope, bend, 1e-14 * float(scale @ np.abs(move)))
            z, slope = (new, new_slope) if share == 1 else (z + share * move, self._gradient(z + share * move))
            if not coercive and ((np.abs(z) > 1e12) & self.open_ended).any():
                raise Unbounded
        raise Inaccurate(_CURE, best=best, error=least)

    def _is_stationary(self, H: Matrix, g: Array, point: Point, fenced: NDArray[np.bool_]) -> bool:
        """Whether the variables at a fence are there by chance, in a direction along which the cost is flat."""
        slope, scale = self.region.stationarity(H, g, point)
        return bool((np.abs(slope) <= self.tolerance * scale)[fenced].all())

    def _start(self, H: Matrix, g: Array) -> Array:
        """A feasible point inside the domain: near the hint, or the proximal centre where that term dominates."""
        region = self.region
        margin = np.minimum(1.0, (region.upper - region.lower) / 2) * self.edged
        z = np.maximum(region.clip(np.zeros(len(g))), region.lower + margin)
        if len(near := HINT.get().near) == self.size and all_finite(near):
            guess = np.append(near / self.lengths, z[self.size :])
        else:
            stiff = H.diagonal() > self._hessian(z).diagonal() + np.abs(self._gradient(z))
            guess = np.divide(-g, H.diagonal(), out=z.copy(), where=stiff)
        z = np.maximum(region.clip(guess), self._inside(z, 0.01))
        if not len(region.b):
            return z
        z[self.size :] = 0.0
        weights = np.where(np.arange(len(g)) < self.size, 1.0, 1e-4)
        weights = matrices.csr(weights) if self.sparse else np.diag(weights)
        for share in (0.5, 1e-2, 1e-5, 1e-9) if self.edged.any() else ():
            try:
                inside = replace(region, lower=self._inside(np.minimum(z, self.edges + 1), share))
                return QPSolver(inside).solve(weights, -weights @ z, True, True, z).z
            except (EmptySet, Inaccurate):
                continue
        z = _step(region, weights, -weights @ z, z, rough=True)[0].z
        if self.edged.any():
            raise RunError("its constraints leave no room inside the cost's domain; fix such variables by their bounds")
        return z

    def _inside(self, z: Array, share: float) -> Array:
        """Lower bounds that keep this share of z's distance from the edge of the domain."""
        lower = self.region.lower.copy()
        edges = self.edges[self.edged]
        lower[self.edged] = np.maximum(lower[self.edged], edges + np.maximum(share * (z[self.edged] - edges), 0.0))
        return lower

    def _line_search(
        self, H: Matrix, g: Array, z: Array, step: Array, slope: Array, bend: Matrix, noise: float
    ) -> float:
        """A share of the step that lowers the cost, judged by slopes, since values cancel near the answer."""
        quadratic = float(step @ H @ step)
        descent = min(float((H @ z + g + slope) @ step), -quadratic - float(step @ bend @ step))
        share, at_end = 1.0, float((self._gradient(z + step) - slope) @ step)
        for _ in range(60):
            midway = float((self._gradient(z + share / 2 * step) - slope) @ step)
            # The slope rises along the step, so its values at the middle and the end bound the change from above.
            if (midway + at_end) / 2 + 0.75 * share * quadratic <= noise - 0.95 * descent:
                return share
            share, at_end = share / 2, midway
        return 1.0  # the step is so short that its slopes are all rounding

    def _gradient(self, z: Array) -> Array:
        x, total = z[: self.size] * self.lengths, np.zeros(len(z))
        total[: self.size] = sum(term.gradient(x) for term in self.terms) * self.lengths * self.movable
        return total

    def _hessian(self, z: Array) -> Matrix:
        n = self.size
        x, own = z[:n] * self.lengths, np.zeros(n if self.sparse else (n, n))
        for term in self.terms:
            own = add_hessians(own, self._differences(term, z[:n]) if isinstance(term, Function) else term.hessian(x))
        units = self.lengths * self.movable
        if self.sparse:
            total = matrices.scaled(matrices.csr(own), units, units)
            total.resize(len(z), len(z))
            return total
        total = np.zeros((len(z), len(z)))
        total[:n, :n] = matrices.dense(own) * units * units[:, None]
        return total

    def _differences(self, term: Function, z: Array) -> Array:
        """A user's Hessian by differences taken inside the box, and made semidefinite."""
        above, below = self.region.upper[: self.size] - z, z - self.region.lower[: self.size]
        wanted = 1e-7 * np.maximum(np.abs(z), np.clip(1e3 * np.minimum(above, below), 1e-6, 1e-1))
        steps = np.where(above >= below, np.minimum(wanted, above), -np.minimum(wanted, below))
        hessian = term.differences(z * self.lengths, steps * self.lengths)
        root = np.sqrt(np.abs(hessian.diagonal()))
        root = np.maximum(root, 1e-8 * root.max() + 1e-150)
        values, vectors = np.linalg.eigh(hessian / root / root[:, None])
        vectors *= root[:, None]
        return np.asarray((vectors * np.maximum(values, 0.0)) @ vectors.T)


def _step(region: Region, H: Matrix, g: Array, centre: Array, rough: bool) -> tuple[Point, float]:
    """One quadratic program's answer, and its error if it missed: a rough step is still a step."""
    try:
        return QPSolver(region).solve(H, g, True, rough, centre), 0.0
    except Inaccurate as miss:
        return miss.best, max(miss.error, float(np.finfo(float).tiny))  # an error of 0 would mean that it did not miss
