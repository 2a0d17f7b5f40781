"""The symmetric cones, with Nesterov and Todd's scaling. An object stands for all of an agent's cones of its kind."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ....base.arrays import Array
from ....problems.parts.cones import triangle_side
from ....problems.parts.matrices import Indices


def largest(*numbers: float) -> float:
    """NaN if any is, as with numpy's, which takes far longer over a few numbers."""
    return math.nan if any(map(math.isnan, numbers)) else float(max(numbers))


class Cones(ABC):
    """`scale` fixes the slacks s and the multipliers z, and a matrix H with Hz = s. The other calls are at that point.

    A step keeps ds + H dz = −(s − μ `centre` + `correction`), which for numbers is (s + ds)(z + dz) = μ.
    """

    degree: int
    centre: Array
    """The slack at which z would be on the central path, for μ = 1."""

    @abstractmethod
    def unit(self) -> Array:
        """The point that is central with itself, for μ = 1."""

    @abstractmethod
    def scale(self, s: Array, z: Array) -> None: ...

    @abstractmethod
    def times(self, v: Array) -> Array:
        """H v"""

    @abstractmethod
    def correction(self, ds: Array, dz: Array) -> Array:
        """Mehrotra's, of second order in this step."""

    @abstractmethod
    def nearness(self, ds: Array, dz: Array) -> float:
        """One over the longest multiple of this step that stays in the cones; 0 or less if all do."""

    def units(self) -> Indices | None:
        """The first row of each cone, if the rows of a cone must share one unit."""
        return None


class Explicit(Cones):
    """Cones whose −H stands in the Newton matrix. To stay sparse it may take `extra` rows, which follow their own."""

    extra = 0

    @abstractmethod
    def places(self) -> tuple[Indices, Indices]: ...

    @abstractmethod
    def entries(self) -> Array: ...


class Condensed(Cones):
    """Cones whose multipliers are eliminated before the matrix is factorised."""

    @abstractmethod
    def divide(self, columns: Array) -> Array:
        """H⁻¹ times a vector, or each column."""


class Orthant(Explicit, Condensed):
    """Its `halves` are two neighbours that enter the matrix differently. All else takes half the calls as one."""

    def __init__(self, rows: int, halves: tuple[Orthant, Orthant] | None = None) -> None:
        self.degree, self._halves = rows, halves

    def unit(self) -> Array:
        return np.ones(self.degree)

    def scale(self, s: Array, z: Array) -> None:
        self._s, self._z, self.centre, self.ratio = s, z, 1 / z, s / z
        if self._halves:
            first, second = self._halves
            first.ratio, second.ratio = self.ratio[: first.degree], self.ratio[first.degree :]

    def places(self) -> tuple[Indices, Indices]:
        return np.arange(self.degree), np.arange(self.degree)

    def entries(self) -> Array:
        return -self.ratio

    def times(self, v: Array) -> Array:
        return self.ratio * v

    def divide(self, columns: Array) -> Array:
        return columns / (self.ratio if columns.ndim == 1 else self.ratio[:, None])

    def correction(self, ds: Array, dz: Array) -> Array:
        return ds * dz * self.centre

    def nearness(self, ds: Array, dz: Array) -> float:
        return -float(np.minimum.reduce(np.minimum(ds / self._s, dz / self._z)))


class SecondOrder(Explicit):
    """H is η² times the identity, but for two directions in which it is `stretch` times more and less."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.degree, self.extra = len(sizes), 2 * len(sizes)
        self._heads: Indices = np.cumsum(sizes) - sizes
        self._cone = np.repeat(np.arange(len(sizes)), sizes)
        self._tail = np.ones(len(self._cone))
        self._tail[self._heads] = 0.0
        self._head, self._mirror = 1 - self._tail, 1 - 2 * self._tail
        self._head_of, self._signs = self._heads[self._cone], np.tile([1.0, -1.0], self.degree)

    def unit(self) -> Array:
        return self._head

    def units(self) -> Indices:
        return self._heads

    def _dot(self, u: Array, v: Array) -> Array:
        """Of each cone, in each of its rows."""
        return np.add.reduceat(u * v, self._heads, -1).take(self._cone, -1)

    def _first(self, u: Array) -> Array:
        return u.take(self._head_of, -1)  # type: ignore[no-any-return]

    def _determinant(self, u: Array) -> Array:
        first, norm = self._first(u), np.sqrt(self._dot(u * self._tail, u))
        return np.asarray((first - norm) * (first + norm))

    def scale(self, s: Array, z: Array) -> None:
        size_s, size_z = np.sqrt(self._determinant(np.array((s, z))))
        mirrored, sizes = self._mirror * z / size_z, size_s * size_z
        w = self._tail * (s / size_s + mirrored) / np.sqrt(2 + 2 * self._dot(s, z) / sizes)
        norm = np.sqrt(self._dot(w, w))
        axis = w / np.where(norm > 0, norm, 1.0)
        self._axes = np.array((self._head + axis, self._head - axis)) / math.sqrt(2)
        self._eta, stretch = np.sqrt(size_s / size_z), np.sqrt(1 + norm * norm) + norm
        # W, the square root of H, changes its two axes by these factors, and its inverse by the same in reverse.
        self._stretch = stretch = np.array((stretch, 1 / stretch))
        self._root = self._eta, (stretch - 1) * self._axes
        self._inverse = 1 / self._eta, (stretch[::-1] - 1) * self._axes
        self._square = self._eta**2, (stretch**2 - 1) * self._axes
        self.centre, self._size = mirrored / size_z, np.sqrt(sizes)
        self._point = self._by(self._root, z)

    def _by(self, power: tuple[Array, Array], v: Array) -> Array:
        along = self._dot(self._axes, v) * power[1]
        return np.asarray(power[0] * (v + along[0] + along[1]))

    def places(self) -> tuple[Indices, Indices]:
        rows = np.arange(len(self._cone))
        long, short, extra = (
            len(rows) + 2 * self._cone,
            len(rows) + 2 * self._cone + 1,
            len(rows) + np.arange(self.extra),
        )
        return (
            np.concatenate((rows, rows, long, rows, short, extra)),
            np.concatenate((rows, long, rows, short, rows, extra)),
        )

    def entries(self) -> Array:
        long, short = self._eta * np.sqrt(np.abs(self._stretch**2 - 1)) * self._axes
        return np.concatenate((-self._square[0], long, long, short, short, self._signs))

    def times(self, v: Array) -> Array:
        return self._by(self._square, v)

    def correction(self, ds: Array, dz: Array) -> Array:
        u, v, point = self._by(self._inverse, ds), self._by(self._root, dz), self._point
        product = self._head * self._dot(u, v) + self._tail * (self._first(u) * v + self._first(v) * u)
        first = self._dot(self._mirror * point, product) / self._size**2
        return self._by(self._root, self._head * first + self._tail * (product - first * point) / self._first(point))

    def nearness(self, ds: Array, dz: Array) -> float:
        point = self._point / self._size
        steps = np.array((self._by(self._inverse, ds), self._by(self._root, dz))) / self._size
        along = self._dot(self._mirror * point, steps)
        across = self._tail * (steps - (along + self._first(steps)) / (self._first(point) + 1) * point)
        return float((np.sqrt(self._dot(across, across)) - along).max())


class Semidefinite(Condensed):
    """One cone. With a factor R, both R⁻¹ S R⁻ᵀ and Rᵀ Z R are the diagonal matrix of `spectrum`."""

    def __init__(self, rows: int) -> None:
        self.degree = triangle_side(rows)
        self._i, self._j = np.tril_indices(self.degree)
        self._weights = np.where(self._i == self._j, 1.0, math.sqrt(2))
        self._place = np.zeros((self.degree, self.degree), np.intp)
        self._place[self._i, self._j] = self._place[self._j, self._i] = np.arange(rows)

    def unit(self) -> Array:
        return np.where(self._i == self._j, 1.0, 0.0)

    def units(self) -> Indices:
        return np.arange(1)

    def _square(self, v: Array) -> Array:
        return (v / self._weights).take(self._place, axis=-1)

    def _flat(self, square: Array) -> Array:
        return np.asarray((square[..., self._i, self._j] + square[..., self._j, self._i]) * (self._weights / 2))

    def scale(self, s: Array, z: Array) -> None:
        root_s, root_z = np.linalg.cholesky(self._square(s)), np.linalg.cholesky(self._square(z))
        left, self._spectrum, right = np.linalg.svd(root_z.T @ root_s)
        self._factor = root_s @ right.T / np.sqrt(self._spectrum)
        self._inverse = (root_z @ left / np.sqrt(self._spectrum)).T
        self.centre = self._flat(self._factor / self._spectrum @ self._factor.T)

    def times(self, v: Array) -> Array:
        return self._flat(self._factor @ (self._factor.T @ self._square(v) @ self._factor) @ self._factor.T)

    def divide(self, columns: Array) -> Array:
        # One product with R⁻ᵀR⁻¹ would lose twice the digits.
        return self._flat(
            self._inverse.T @ (self._inverse @ self._square(columns.T) @ self._inverse.T) @ self._inverse
        ).T

    def _scaled(self, ds: Array, dz: Array) -> tuple[Array, Array]:
        return self._inverse @ self._square(ds) @ self._inverse.T, self._factor.T @ self._square(dz) @ self._factor

    def correction(self, ds: Array, dz: Array) -> Array:
        product = np.matmul(*self._scaled(ds, dz))
        divided = (product + product.T) / np.add.outer(self._spectrum, self._spectrum)
        return self._flat(self._factor @ divided @ self._factor.T)

    def nearness(self, ds: Array, dz: Array) -> float:
        steps = np.array(self._scaled(ds, dz)) / np.sqrt(np.outer(self._spectrum, self._spectrum))
        return -float(np.linalg.eigvalsh(steps).min()) if np.isfinite(steps).all() else math.nan
