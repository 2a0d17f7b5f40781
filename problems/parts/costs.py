"""The cost terms. An agent's cost is the sum of a list of them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from . import matrices
from .checks import Numbers, dense_or_sparse, floats, matrix, number, vector
from .matrices import Matrix, is_sparse

TINY = 1e-100
"""Slopes that are infinite at the edge of a domain are taken this far inside it."""

Derivatives = Callable[[float], tuple[float, float]]


@dataclass(frozen=True, slots=True, eq=False)
class Term(ABC):
    """A convex function of x. It is checked when an `Agent` takes it, so that a refusal can name the agent."""

    kind: ClassVar[str]

    @abstractmethod
    def checked(self, size: int) -> Self:
        """A copy that holds float arrays of the right shapes, or an InputError."""

    @abstractmethod
    def value(self, x: Array) -> float: ...

    def spot_check(self, lower: Array, upper: Array) -> None:  # noqa: B027
        """Try the term at some points of the box, if its data cannot show that it is convex."""

    def to_dict(self) -> dict[str, Any]:
        data = {key.name: getattr(self, key.name) for key in fields(self)}
        return {"type": self.kind} | {
            key: matrices.to_json(value if is_sparse(value) else np.asarray(value)) for key, value in data.items()
        }


@dataclass(frozen=True, slots=True, eq=False)
class Curved(Term):
    """A smooth term that solvers know by its derivatives."""

    separable: ClassVar[bool] = False

    @abstractmethod
    def gradient(self, x: Array) -> Array: ...

    @abstractmethod
    def hessian(self, x: Array) -> Matrix:
        """The matrix, or only its diagonal if the term is separable."""

    @abstractmethod
    def curvature_range(self, lower: Array, upper: Array) -> tuple[Numbers, Numbers]:
        """Bounds on the Hessian over a box: numbers, or one for each coordinate."""

    def diagonal(self, x: Array) -> Array:
        return np.asarray(self.hessian(x))

    def floor(self) -> Array | None:
        """The lower edge of the domain, if it has one."""
        return None

    def scalar(self) -> Derivatives:
        """The first and second derivative for an agent of size 1, on plain floats."""
        return lambda x: (self.gradient(np.array([x])).item(), self.hessian(np.array([x])).item())


@dataclass(frozen=True, slots=True, eq=False)
class Linear(Term):
    """qᵀx + r"""

    kind = "linear"
    q: Numbers
    r: float = 0.0

    def checked(self, size: int) -> Linear:
        return Linear(vector(self.q, "q", size), number(self.r, "r"))

    def value(self, x: Array) -> float:
        return float(self.q @ x + self.r)


@dataclass(frozen=True, slots=True, eq=False)
class Quadratic(Term):
    """½ xᵀPx + qᵀx + r. P is a positive semidefinite matrix, or a flat list that holds its diagonal."""

    kind = "quadratic"
    P: Numbers
    q: Numbers
    r: float = 0.0

    def checked(self, size: int) -> Quadratic:
        return Quadratic(semidefinite(self.P, size), vector(self.q, "q", size), number(self.r, "r"))

    def value(self, x: Array) -> float:
        return float(x @ (0.5 * (self.P @ x if self.P.ndim == 2 else self.P * x) + self.q) + self.r)


@dataclass(frozen=True, slots=True, eq=False)
class LeastSquares(Curved):
    """½ ‖Ax − b‖²"""

    kind = "least_squares"
    A: Numbers
    b: Numbers

    def checked(self, size: int) -> LeastSquares:
        return LeastSquares(*affine(self.A, self.b, size))

    def value(self, x: Array) -> float:
        error = self.A @ x - self.b
        return float(error @ error) / 2

    def gradient(self, x: Array) -> Array:
        return np.asarray((self.A @ x - self.b) @ self.A)

    def hessian(self, x: Array) -> Matrix:
        return self.A.T @ self.A

    def diagonal(self, x: Array) -> Array:
        A = self.A
        return np.asarray((A * A).sum(axis=0) if is_sparse(A) else np.einsum("kj,kj->j", A, A))

    def curvature_range(self, lower: Array, upper: Array) -> tuple[Numbers, Numbers]:
        return 0.0, matrices.spectral_norm(self.A) ** 2


@dataclass(frozen=True, slots=True, eq=False)
class L1(Term):
    """Σ weight_j |x_j|, with one weight for all coordinates or one for each"""

    kind = "l1"
    weight: Numbers

    def checked(self, size: int) -> L1:
        if floats(self.weight, "weight").size != 1:
            return L1(_weights(self.weight, size))
        return L1(_weights(number(self.weight, "weight"), 1).item())

    def value(self, x: Array) -> float:
        return float(self.weight @ np.abs(x) if np.ndim(self.weight) else self.weight * np.abs(x).sum())


@dataclass(frozen=True, slots=True, eq=False)
class LogUtility(Curved):
    """−Σ weight_j log(x_j + offset)"""

    kind = "log_utility"
    separable = True
    weight: Numbers
    offset: float

    def checked(self, size: int) -> LogUtility:
        return LogUtility(_weights(self.weight, size), number(self.offset, "offset"))

    def value(self, x: Array) -> float:
        inside = np.where(self.weight > 0, x + self.offset, 1.0)
        return math.inf if inside.min() <= 0 else -float(self.weight @ np.log(inside))

    def gradient(self, x: Array) -> Array:
        return np.asarray(-self.weight / np.maximum(x + self.offset, TINY))

    def hessian(self, x: Array) -> Array:
        return np.asarray(self.weight / np.maximum(x + self.offset, TINY) ** 2)

    def curvature_range(self, lower: Array, upper: Array) -> tuple[Numbers, Numbers]:
        return self.hessian(upper), np.where(_touches(self, lower), np.inf, self.hessian(lower))

    def floor(self) -> Array:
        return np.where(self.weight > 0, max(math.nextafter(-self.offset, math.inf), TINY - self.offset), -np.inf)

    def scalar(self) -> Derivatives:
        weight, offset = self.weight.item(), self.offset

        def derivatives(x: float) -> tuple[float, float]:
            inside = max(x + offset, TINY)
            return -weight / inside, weight / (inside * inside)

        return derivatives


@dataclass(frozen=True, slots=True, eq=False)
class SqrtUtility(Curved):
    """−Σ weight_j √x_j"""

    kind = "sqrt_utility"
    separable = True
    weight: Numbers

    def checked(self, size: int) -> SqrtUtility:
        return SqrtUtility(_weights(self.weight, size))

    def value(self, x: Array) -> float:
        inside = np.where(self.weight > 0, x, 0.0)
        return math.inf if inside.min() < 0 else -float(self.weight @ np.sqrt(inside))

    def gradient(self, x: Array) -> Array:
        return np.asarray(-0.5 * self.weight / np.sqrt(np.maximum(x, TINY)))

    def hessian(self, x: Array) -> Array:
        return np.asarray(0.25 * self.weight * np.maximum(x, TINY) ** -1.5)

    def curvature_range(self, lower: Array, upper: Array) -> tuple[Numbers, Numbers]:
        return self.hessian(upper), np.where(_touches(self, lower), np.inf, self.hessian(lower))

    def floor(self) -> Array:
        return np.where(self.weight > 0, 0.0, -np.inf)

    def scalar(self) -> Derivatives:
        weight = self.weight.item()

        def derivatives(x: float) -> tuple[float, float]:
            inside = max(x, TINY)
            slope = 0.5 * weight / math.sqrt(inside)
            return -slope, 0.5 * slope / inside

        return derivatives


@dataclass(frozen=True, slots=True, eq=False)
class Quartic(Curved):
    """Σ weight_j (x_j − center_j)⁴"""

    kind = "quartic"
    separable = True
    weight: Numbers
    center: Numbers

    def checked(self, size: int) -> Quartic:
        return Quartic(_weights(self.weight, size), vector(self.center, "center", size))

    def value(self, x: Array) -> float:
        return float(self.weight @ (x - self.center) ** 4)

    def gradient(self, x: Array) -> Array:
        return np.asarray(4 * self.weight * (x - self.center) ** 3)

    def hessian(self, x: Array) -> Array:
        return np.asarray(12 * self.weight * (x - self.center) ** 2)

    def curvature_range(self, lower: Array, upper: Array) -> tuple[Numbers, Numbers]:
        farthest = np.where(self.weight > 0, np.maximum(upper - self.center, self.center - lower), 0.0)
        return self.hessian(np.clip(self.center, lower, upper)), 12 * self.weight * farthest**2

    def scalar(self) -> Derivatives:
        weight, center = self.weight.item(), self.center.item()

        def derivatives(x: float) -> tuple[float, float]:
            gap = x - center
            bend = weight * gap * gap
            return 4 * bend * gap, 12 * bend

        return derivatives


@dataclass(frozen=True, slots=True, eq=False)
class Logistic(Curved):
    """Σ log(1 + exp(−y_k A_k x)), with labels y_k = ±1"""

    kind = "logistic"
    A: Numbers
    y: Numbers

    def checked(self, size: int) -> Logistic:
        A = matrix(self.A, "A", size)
        y = vector(self.y, "y", A.shape[0])
        if (np.abs(y) != 1).any():
            raise InputError(f"y holds {y[np.abs(y) != 1][0]:g}; labels must be -1 or 1 (for 0 and 1, use 2y - 1)")
        return Logistic(A, y)

    def value(self, x: Array) -> float:
        return float(np.logaddexp(0.0, -self.y * self._scores(x)).sum())

    def gradient(self, x: Array) -> Array:
        return np.asarray((-self.y * np.exp(-np.logaddexp(0.0, self.y * self._scores(x)))) @ self.A)

    def hessian(self, x: Array) -> Matrix:
        return matrices.scaled(self.A, self._spread(x)).T @ self.A

    def diagonal(self, x: Array) -> Array:
        return np.asarray(self._spread(x) @ self.A**2)

    def curvature_range(self, lower: Array, upper: Array) -> tuple[Numbers, Numbers]:
        return 0.0, matrices.spectral_norm(self.A) ** 2 / 4

    def _scores(self, x: Array) -> Array:
        return np.asarray(self.A @ x)

    def _spread(self, x: Array) -> Array:
        odds = np.exp(-np.abs(self._scores(x)))
        return np.asarray(odds / (1 + odds) ** 2)


@dataclass(frozen=True, slots=True, eq=False)
class PiecewiseLinear(Term):
    """max_k (A_k x + b_k)"""

    kind = "piecewise_linear"
    A: Numbers
    b: Numbers

    def checked(self, size: int) -> PiecewiseLinear:
        return PiecewiseLinear(*affine(self.A, self.b, size))

    def value(self, x: Array) -> float:
        return float((self.A @ x + self.b).max())

    def subgradient(self, x: Array) -> Array:
        return matrices.dense(self.A[[np.argmax(self.A @ x + self.b)]]).ravel()


def affine(A: Numbers, b: Numbers, size: int) -> tuple[Matrix, Array]:
    rows = matrix(A, "A", size)
    return rows, vector(b, "b", rows.shape[0])


def semidefinite(value: Numbers, size: int) -> Matrix:
    """A symmetric positive semidefinite matrix, or a non-negative diagonal."""
    P = dense_or_sparse(value, "P")
    if P.ndim == 0:
        P = vector(P, "P", size)
    if P.shape not in ((size,), (size, size)):
        raise InputError(f"P has shape {P.shape}; give a {size} × {size} matrix, or its diagonal as a flat list")
    diagonal = P if P.ndim == 1 else P.diagonal()
    least = diagonal.item() if size == 1 else diagonal.min()
    if least < 0:
        raise InputError(f"the cost is not convex: P has {least:g} on its diagonal; P must be positive semidefinite")
    if P.ndim == 1 or size == 1:
        return P
    # Judged with a unit diagonal, so that a coordinate in large units cannot hide a fault in the others.
    root = np.sqrt(np.where(diagonal > 0, diagonal, max(diagonal.max() * 1e-16, TINY)))
    unit = matrices.scaled(P, 1 / root, 1 / root)
    if abs(unit - unit.T).max() > 1e-8:
        raise InputError("P is not symmetric; give (P + Pᵀ)/2")
    if _has_negative_eigenvalue(unit):
        raise InputError("the cost is not convex: P has a negative eigenvalue; P must be positive semidefinite")
    return dense_or_sparse((P + P.T) / 2, "P")


def _has_negative_eigenvalue(P: Matrix) -> bool:
    if not is_sparse(P):
        return bool(np.linalg.eigvalsh(P)[0] < -1e-10)
    from scipy.sparse.linalg import splu

    # Eliminating along the diagonal gives pivots with the signs of the eigenvalues.
    shifted = (P + matrices.csr(np.full(P.shape[0], 1e-10))).tocsc()
    try:
        factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return True
    return bool((factors.U.diagonal() <= 0).any() or (factors.perm_r != factors.perm_c).any())


def _weights(value: Numbers, size: int) -> Array:
    weight = vector(value, "weight", size)
    if weight.min() < 0:
        raise InputError(f"the cost is not convex: weight holds {weight.min():g}; weights must be 0 or more")
    return weight


def _touches(term: LogUtility | SqrtUtility, lower: Array) -> Numbers:
    return (term.weight > 0) & (lower <= term.floor())
