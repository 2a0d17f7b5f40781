"""The exponential and the power cone, with the primal-dual scaling of Dahl and Andersen.

Each has three rows, and its dual has the barrier −log ψ(z) − Σ weight_k log|z_k|. Arrays have a column for each cone.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ....base.arrays import Array, Flags
from ....problems.parts.matrices import Indices
from .cones import Explicit

_CENTRAL = 1e-8
_STEPS = np.append([1.25, 1.05, 1.0, 0.97, 0.93], 0.88 * 0.9 ** np.arange(20) ** 1.35)
_MARGIN = 0.9
_TRIED = _STEPS[:, None] / _MARGIN
_DIAGONAL, _NEXT, _BEFORE = np.eye(3)[:, :, None], np.array([1, 2, 0]), np.array([2, 0, 1])


def _dot(u: Array, v: Array) -> Array:
    return np.add.reduce(u * v)  # type: ignore[no-any-return]


def _outer(u: Array) -> Array:
    return u[:, None] * u


def _normal(u: Array, v: Array) -> Array:
    """The cross product. Of two vectors that are nearly parallel it would be at right angles to neither."""
    v = v - u * (_dot(u, v) / _dot(u, u))
    return np.asarray(u.take(_NEXT, 0) * v.take(_BEFORE, 0) - u.take(_BEFORE, 0) * v.take(_NEXT, 0))


def _columns(v: Array) -> Array:
    return v.reshape(-1, 3).T.copy()  # numpy is far quicker along rows that lie in one piece


class Nonsymmetric(Explicit):
    _weights: Array

    def __init__(self, count: int) -> None:
        self.degree = 3 * count

    @abstractmethod
    def _derivatives(self, z: Array) -> tuple[Array, Array, Array]:
        """ψ, its gradient and its Hessian."""

    @abstractmethod
    def _third(self, z: Array, u: Array, v: Array) -> Array:
        """The third derivative of ψ, along u and v."""

    @abstractmethod
    def _shadow(self, s: Array) -> Array:
        """The z whose centre is s."""

    @abstractmethod
    def inside(self, s: Array, z: Array) -> Flags:
        """Whether s is inside each cone, and z inside its dual."""

    def units(self) -> Indices:
        return np.arange(0, self.degree, 3)

    def scale(self, s: Array, z: Array) -> None:
        s, z = self._s, self._z = _columns(s), _columns(z)
        self._psi, slope, bend = self._derivatives(z)
        self._slope, self._bend = slope / self._psi, bend / self._psi
        self._reciprocal = np.divide(1.0, z, out=np.zeros(z.shape), where=self._weights > 0)
        centre, shadow = self._slope + self._weights * self._reciprocal, self._shadow(s)
        rest = _DIAGONAL * self._weights * self._reciprocal**2 - self._bend
        # Near the edge the Hessian is nearly of rank one, so that part is kept in a row of its own.
        bordered = self._bordered = np.full((z.shape[1], 4, 4), -1.0)
        bordered[:, :3, :3] = rest.transpose(2, 0, 1)
        bordered[:, :3, 3] = bordered[:, 3, :3] = self._slope.T
        mu, shadow_mu = _dot(s, z) / 3, _dot(centre, shadow) / 3
        off_s, off_z = s - mu * centre, z - mu * shadow
        # H maps z to s and the shadow to the centre. Across both it keeps what the barrier's Hessian has there.
        across = _normal(z, off_z)
        off, width = _dot(off_s, off_z), _dot(across, self._by_hessian(across))
        usable = (mu * shadow_mu - 1 > _CENTRAL) & (off > 0) & (width > 0)
        # H has one or two long axes. Multiplied out, their rounding would push a step across the cone's edge.
        self._axes = np.where(usable, (s / np.sqrt(3 * mu), off_s / np.sqrt(off)), (np.sqrt(mu) * self._slope, 0 * s))
        self._rest, self.centre = mu * np.where(usable, _outer(across) / width, rest), centre.T.ravel()

    def places(self) -> tuple[Indices, Indices]:
        i, j, cone = np.indices((3, 3, self.degree // 3)).reshape(3, -1)
        return 3 * cone + i, 3 * cone + j

    def entries(self) -> Array:
        return -(_outer(self._axes[0]) + _outer(self._axes[1]) + self._rest).ravel()

    def times(self, v: Array) -> Array:
        (first, second), v = self._axes, _columns(v)
        return np.ravel((first * _dot(first, v) + second * _dot(second, v) + _dot(self._rest, v[:, None])).T)

    def correction(self, ds: Array, dz: Array) -> Array:
        u, v, slope = _columns(dz), self._by_hessian(_columns(ds)), self._slope
        bent_u, bent_v = _dot(self._bend, u[:, None]), _dot(self._bend, v[:, None])
        along_u, along_v = _dot(slope, u), _dot(slope, v)
        third = bent_u * along_v + bent_v * along_u + slope * (_dot(bent_u, v) - 2 * along_u * along_v)
        third -= (
            self._third(self._z, u, v) / self._psi + 2 * self._weights * u * v * self._reciprocal**2 * self._reciprocal
        )
        return np.where(np.isfinite(third).all(axis=0), -third / 2, 0.0).T.ravel()

    def _by_hessian(self, v: Array) -> Array:
        sides = np.zeros((v.shape[1], 4, 1))
        sides[:, :3, 0] = v.T
        return np.asarray(np.linalg.solve(self._bordered, sides)[:, :3, 0].T)

    def nearness(self, ds: Array, dz: Array) -> float:
        """There is no formula, so steps of many lengths are tried. The scaling is poor close to the edge."""
        s, z = self._s[:, None] + _TRIED * _columns(ds)[:, None], self._z[:, None] + _TRIED * _columns(dz)[:, None]
        fits = self.inside(s, z).all(axis=1)
        return float(1 / _STEPS[fits.argmax()]) if fits.any() else math.inf


class Exponential(Nonsymmetric):
    """s₂ exp(s₁/s₂) ≤ s₃"""

    _weights = np.array([[1.0], [0.0], [1.0]])

    def unit(self) -> Array:
        return np.tile([-1.051383945322714, 0.556409619469370, 1.258967884768947], self.degree // 3)

    def _derivatives(self, z: Array) -> tuple[Array, Array, Array]:
        ratio, bend = np.log(-z[2] / z[0]), np.zeros((3, *z.shape))
        bend[0, 0], bend[2, 2] = 1 / z[0], z[0] / z[2] ** 2
        bend[0, 2] = bend[2, 0] = -1 / z[2]
        return z[1] - z[0] - z[0] * ratio, np.array([-ratio, np.ones(len(ratio)), -z[0] / z[2]]), bend

    def _third(self, z: Array, u: Array, v: Array) -> Array:
        last = u[2] * v[2] / z[2] ** 2
        mixed = (u[0] * v[2] + u[2] * v[0]) / z[2] ** 2
        return np.array([last - u[0] * v[0] / z[0] ** 2, 0 * last, mixed - 2 * z[0] * last / z[2]])

    def _shadow(self, s: Array) -> Array:
        depth = np.log(s[2] / s[1]) - s[0] / s[1]
        root = depth / 2
        for _ in range(4):
            root -= (root + np.log1p(root) - depth) * (1.0 + root) / (2.0 + root)
        first = 1 / (root * s[1])
        last = (first * s[1] + 1) / s[2]
        return np.array([-first, 1 / s[1] - first - first * np.log(last / first), last])

    def inside(self, s: Array, z: Array) -> Flags:
        primal = (s[1] > 0) & (s[1] * np.log(s[2] / s[1]) > s[0])
        return np.asarray(primal & (z[0] < 0) & (z[1] - z[0] > z[0] * np.log(-z[2] / z[0])))


class Power(Nonsymmetric):
    """s₁^α s₂^(1−α) ≥ |s₃|"""

    def __init__(self, exponents: Sequence[float]) -> None:
        super().__init__(len(exponents))
        alpha = np.array(exponents)
        self._powers, self._weights = np.array([alpha, 1 - alpha]), np.array([1 - alpha, alpha, 0 * alpha])

    def unit(self) -> Array:
        return np.vstack((np.sqrt(1 + self._powers), 0 * self._powers[0])).T.ravel()

    def _mean(self, u: Array) -> Array:
        return np.asarray(u[0] ** self._powers[0] * u[1] ** self._powers[1])

    def _dual_mean(self, z: Array) -> Array:
        return self._mean(np.array([z[0] / self._powers[0], z[1] / self._powers[1]]))

    def _derivatives(self, z: Array) -> tuple[Array, Array, Array]:
        mean, rates, bend = self._dual_mean(z), 2 * self._powers / z[:2], np.zeros((3, *z.shape))
        bend[:2, :2], bend[2, 2] = mean**2 * (_outer(rates) - _DIAGONAL[:2, :2] * rates / z[:2]), -2.0
        return (mean - z[2]) * (mean + z[2]), np.vstack((mean**2 * rates, -2 * z[2])), bend

    def _third(self, z: Array, u: Array, v: Array) -> Array:
        rates, u, v = 2 * self._powers / z[:2], u[:2] / z[:2], v[:2] / z[:2]
        along_u, along_v, both = (2 * _dot(self._powers, each) for each in (u, v, u * v))
        third = self._dual_mean(z) ** 2 * rates * (along_u * along_v - both - u * along_v - v * along_u + 2 * u * v)
        return np.vstack((third, 0 * both))

    def _shadow(self, s: Array) -> Array:
        powers, shifts = self._powers, (1 + self._powers) / (2 * self._powers)
        depth = np.minimum(2 * np.log(self._mean(s) / np.abs(s[2])), 100.0)
        root = np.expm1(depth) / 2
        for _ in range(6):
            miss = 2 * _dot(powers, np.log1p(shifts * root)) - np.log1p(root) - depth
            root *= np.exp(-miss / (root * (2 * _dot(powers, shifts / (1 + shifts * root)) - 1 / (1 + root))))
        z = (2 * powers / root + 1 + powers) / s[:2]
        return np.vstack((z, -s[2] * self._dual_mean(z) ** 2 * root / (2 + 2 * root)))

    def inside(self, s: Array, z: Array) -> Flags:
        return np.asarray((self._mean(s) > np.abs(s[2])) & (self._dual_mean(z) > np.abs(z[2])))
