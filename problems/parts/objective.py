"""An agent's cost terms, sorted by what a solver can do with them."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

import numpy as np

from ...base.arrays import Array
from . import matrices
from .checks import Numbers
from .conic_form import ConicForm
from .costs import L1, Curved, LeastSquares, Linear, PiecewiseLinear, Quadratic, Term
from .functions import Function
from .matrices import Matrix, is_sparse

DENSE_SIZE = 500
"""Above this many variables, a size × size matrix is built only if nothing else will do."""


class Objective:
    """½ xᵀ hessian x + linearᵀx + Σ l1_j |x_j|, up to a constant, plus the listed terms. A flat hessian is diagonal."""

    __slots__ = ("conic", "curved", "has_l1", "hessian", "l1", "linear", "pieces", "proximal")

    def __init__(self, terms: Sequence[Term], size: int) -> None:
        self.hessian: Matrix = np.zeros(size)
        self.linear: Array = np.zeros(size)
        self.l1: Numbers = 0.0
        self.curved: tuple[Curved, ...] = ()
        self.pieces: tuple[PiecewiseLinear, ...] = ()
        self.proximal: tuple[Function, ...] = ()
        self.conic: tuple[ConicForm, ...] = ()
        for term in terms:
            self._add(term, size)
        self.has_l1 = bool(self.l1.any() if isinstance(self.l1, np.ndarray) else self.l1)
        if self.hessian.ndim == 2 and matrices.nonzeros(self.hessian) == np.count_nonzero(self.hessian.diagonal()):
            self.hessian = self.hessian.diagonal().copy()

    def _add(self, term: Term, size: int) -> None:
        if isinstance(term, Linear):
            self.linear += term.q
        elif isinstance(term, Quadratic):
            self.hessian = add_hessians(self.hessian, term.P)
            self.linear += term.q
        elif isinstance(term, LeastSquares) and not is_sparse(term.A) and size <= max(DENSE_SIZE, 2 * len(term.b)):
            self.hessian = add_hessians(self.hessian, term.A.T @ term.A)
            self.linear -= term.b @ term.A
        elif isinstance(term, L1):
            self.l1 = self.l1 + term.weight
        elif isinstance(term, PiecewiseLinear):
            self.pieces += (term,)
        elif isinstance(term, ConicForm):
            self.conic += (term,)
        elif isinstance(term, Function) and not term.smooth:
            self.proximal += (term,)
        elif isinstance(term, Curved):
            self.curved += (term,)
        else:
            raise TypeError(f"no solver knows the cost term {type(term).__name__}")

    def with_conic_as(self, terms: Sequence[Term]) -> Objective:
        """The same cost with these terms in the place of its conic ones."""
        other = copy(self)
        other.conic, other.linear = (), self.linear.copy()
        for term in terms:
            other._add(term, len(self.linear))
        other.has_l1 = bool(np.any(other.l1))
        return other

    @property
    def separable(self) -> bool:
        joint = self.hessian.ndim == 2 or self.pieces or self.proximal or self.conic
        return not joint and all(term.separable for term in self.curved)

    def gradient(self, x: Array) -> Array:
        """Of the smooth terms."""
        total: Array = self.hessian.dot(x) if self.hessian.ndim == 2 else self.hessian * x
        total += self.linear
        for term in self.curved:
            total += term.gradient(x)
        return total

    def curvature(self, x: Array) -> Array:
        total = matrices.diagonal(self.hessian).copy()
        for term in self.curved:
            total += term.diagonal(x)
        return total

    def moduli(self, lower: Array, upper: Array) -> tuple[float, float]:
        """The strong convexity of the cost, and the smoothness of its smooth terms, over a box."""
        least = most = self.hessian
        if is_sparse(self.hessian):
            # Gershgorin's discs hold every eigenvalue.
            most = abs(self.hessian).sum(axis=1)
            least = np.maximum(2 * self.hessian.diagonal() - most, 0.0)
        elif self.hessian.ndim == 2:
            values: Array = np.asarray(np.linalg.eigvalsh(self.hessian))
            # An eigenvalue within rounding of 0 is 0.
            least, most = np.where(values[:1] > 1e-15 * len(values) * values[-1], values[:1], 0.0), values[-1:]
        for term in self.curved:
            low, high = term.curvature_range(lower, upper)
            least, most = least + low, most + high
        return float(least.min()) + sum(term.strong_convexity for term in self.proximal), float(most.max())


def add_hessians(first: Matrix, second: Matrix) -> Matrix:
    """The sum of two Hessians, each a matrix or a diagonal."""
    if is_sparse(first) or is_sparse(second):
        return matrices.csr(first) + matrices.csr(second)
    if first.ndim == second.ndim:
        return first + second
    full, diagonal = (first, second) if first.ndim == 2 else (second, first)
    total = full.copy()
    total.ravel()[:: len(total) + 1] += diagonal
    return total
