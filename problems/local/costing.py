"""A cost's value, and its change between two points, without the cancellation that a distant origin brings.

Each comes with the size of the terms that were rounded, from which its error follows.
"""

import numpy as np

from ...base.arrays import Array
from ..parts import exact
from ..parts.conic_form import ConicForm
from ..parts.costs import LeastSquares, Linear, PiecewiseLinear, Quadratic, Term
from .problem import LocalProblem, conic_cost

HARMLESS_CANCELLATION = 1e3


def value(local: LocalProblem, x: Array, conic: bool = True) -> tuple[float, float]:
    """The size is that of the data's terms: rounding the data itself moves the value by that times 2⁻⁵³."""
    parts = [term_value(term, x) for term in local.cost if not isinstance(term, ConicForm)]
    solved = conic_cost(local, x) if conic else 0.0
    return sum((part for part, _ in parts), solved), sum(size for _, size in parts) + abs(solved)


def term_value(term: Term, x: Array) -> tuple[float, float]:
    plain, sizes = term.value(x), np.abs(x)
    if isinstance(term, Linear | Quadratic):
        P = term.P if isinstance(term, Quadratic) else np.zeros(len(x))
        size = float(sizes @ ((abs(P) @ sizes if P.ndim == 2 else P * sizes) / 2 + np.abs(term.q))) + abs(term.r)
        cancels = size > HARMLESS_CANCELLATION * abs(plain)
        return exact.quadratic(P, term.q, term.r, x) if cancels else plain, size
    if isinstance(term, LeastSquares):
        size = float(np.abs(term.A @ x - term.b) @ (abs(term.A) @ sizes + np.abs(term.b)))
        cancels = size > HARMLESS_CANCELLATION * plain
        return float(np.square(exact.residual(term.A, x, term.b)).sum()) / 2 if cancels else plain, size
    if isinstance(term, PiecewiseLinear):
        return float(exact.residual(term.A, x, -term.b).max()), float((abs(term.A) @ sizes + np.abs(term.b)).max())
    return plain, abs(plain)


def change(local: LocalProblem, x: Array, y: Array) -> tuple[float, float]:
    """f(y) − f(x)"""
    parts = [_change(term, x, y) for term in local.cost if not isinstance(term, ConicForm)]
    if local.objective.conic:
        parts.append(_difference(conic_cost(local, x), conic_cost(local, y)))
    return sum(part for part, _ in parts), sum(size for _, size in parts)


def _change(term: Term, x: Array, y: Array) -> tuple[float, float]:
    move = y - x
    if isinstance(term, Linear):
        return float(term.q @ move), float(np.abs(term.q) @ np.abs(move))
    if isinstance(term, Quadratic):
        middle = x + move / 2
        if term.P.ndim == 2:
            slope, sizes = term.P @ middle, abs(term.P) @ np.abs(middle)
        else:
            slope, sizes = term.P * middle, term.P * np.abs(middle)
        return float((slope + term.q) @ move), float((sizes + np.abs(term.q)) @ np.abs(move))
    if isinstance(term, LeastSquares):
        moved, middle = term.A @ move, term.A @ (x + move / 2) - term.b
        size = np.abs(moved) @ (abs(term.A) @ np.abs(x) + np.abs(term.b))
        return float(moved @ middle), float(size + np.abs(middle) @ (abs(term.A) @ np.abs(move)))
    return _difference(term_value(term, x)[0], term_value(term, y)[0])


def _difference(before: float, after: float) -> tuple[float, float]:
    return after - before, abs(before) + abs(after)
