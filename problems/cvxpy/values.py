"""CVXPY's own values of expressions at a trial point, which what we have compiled must match.

The values are worked out here, node by node, since setting `.value` would overwrite the answers in a user's variables.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nonneg_wrap, nonpos_wrap
from cvxpy.expressions.leaf import Leaf
from scipy import sparse

from ...base.errors import InputError
from ..parts.matrices import dense
from .checks import quoted
from .trees import is_sealed

RANGES = ((-0.9, 0.9), (0.1, 0.9))
"""Of the points' entries. The first shows both sides of a kink, and the second lies in most domains."""
_RELATIVE, _ROUNDING = 1e-6, 1e-11


class Trial:
    """One point, which is the same each time. A value is NaN where CVXPY has none that its conic form must equal."""

    def __init__(self, variables: Iterable[Any], low: float, high: float) -> None:
        self._random, self._range = np.random.default_rng(0), (low, high)
        self._known: dict[int, tuple[Any, Any, float]] = {}
        for variable in variables:
            drawn = self.drawn(variable.shape)
            self.assign(variable, drawn if is_plain(variable) else _projected(variable, drawn))

    def drawn(self, shape: tuple[int, ...]) -> Any:
        return self._random.uniform(*self._range, shape)

    def assign(self, node: Any, value: Any, peak: float = 0.0) -> None:
        numbers = value.data if sparse.issparse(value) else np.asarray(value)
        sizes = np.abs(numbers)
        if not math.isfinite(largest := float(np.maximum.reduce(sizes, None, initial=peak))):
            largest = float(sizes.max(initial=peak, where=np.isfinite(sizes)))
        self._known[id(node)] = node, value, largest  # The node is kept, so that no other object gets its id.

    def value(self, expression: Any) -> Any:
        if id(expression) not in self._known:
            with np.errstate(all="ignore"):
                self._evaluate(expression)
        return np.asarray(dense(self._known[id(expression)][1]), float).reshape(expression.shape)

    def matches(self, expression: Any, ours: Any, sizes: Any, entries: Any = slice(None)) -> bool:
        """`ours` are some of its entries, counted row by row, and `sizes` those of the terms that add up to each."""
        theirs = self.value(expression).ravel()[entries]
        # Large numbers may have cancelled on the way.
        allowed = _RELATIVE * (sizes + np.abs(theirs)) + _ROUNDING * self._known[id(expression)][2]
        with np.errstate(invalid="ignore"):
            return not (np.abs(ours - theirs) > allowed).any()

    def _evaluate(self, root: Any) -> None:
        waiting = [root]
        while waiting:
            node = waiting[-1]
            if id(node) in self._known:
                waiting.pop()
            elif is_sealed(node) or isinstance(node, cp.Variable):
                self.assign(node, np.full(node.shape, np.nan))
            elif missing := [arg for arg in node.args if id(arg) not in self._known]:
                waiting += missing
            else:
                given = [self._known[id(arg)] for arg in node.args]
                value = self._numeric(node, [each[1] for each in given])
                self.assign(node, value, max((each[2] for each in given), default=0.0))

    def _numeric(self, node: Any, args: list[Any]) -> Any:
        try:
            value = node.value if isinstance(node, Leaf) else node.numeric(args)
            if isinstance(node, Leaf) or self._is_exact(node, args):
                return value if sparse.issparse(value) else np.asarray(value, float).reshape(node.shape)
        except Exception:  # Outside its domain an atom may raise anything.
            pass
        return np.full(node.shape, np.nan)

    def _is_exact(self, atom: Any, args: list[Any]) -> bool:
        """Not if CVXPY compiles an approximation, nor outside the atom's domain, where its formula may still work."""
        if isinstance(atom, nonneg_wrap | nonpos_wrap):
            return bool(np.all(args[0] >= 0 if isinstance(atom, nonneg_wrap) else args[0] <= 0))
        if getattr(atom, "approx_error", 0.0) > 1e-12 or getattr(atom, "quad_approx", None):
            return False
        return all(self._holds(limit) for limit in atom._domain())

    def _holds(self, limit: Any) -> bool:
        values = [self.value(arg) for arg in limit.args]
        if isinstance(limit, cp.PSD) and not np.array_equal(values[0], values[0].T):
            return False
        return bool(limit.copy([cp.Constant(value) for value in values]).value(0.0))


def is_plain(variable: Any) -> bool:
    return not any(value is not None and value is not False for value in variable.attributes.values())


def _projected(variable: Any, drawn: Any) -> Any:
    """With the sign and the symmetry that the DCP rules may have relied on."""
    given = variable.attributes
    if given["nonneg"] or given["pos"] or given["nonpos"] or given["neg"]:
        drawn = np.abs(drawn) * (1 if variable.is_nonneg() else -1)
    if given["PSD"] or given["NSD"]:
        return drawn @ drawn.swapaxes(-1, -2) * (1 if given["PSD"] else -1)
    try:
        return dense(variable.project(drawn))
    except Exception:  # as some releases do for bounds that are expressions
        return np.full(variable.shape, np.nan)


def mismatch(part: Any) -> InputError:
    return InputError(
        f"CVXPY {cp.__version__} compiles {quoted(part)} to something else than its own value of it, so the answer "
        "would be wrong. Restate it with arrays of equal shapes and at most two dimensions, or try another CVXPY"
    )
