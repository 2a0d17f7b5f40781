"""How CVXPY's atoms and cones fall into pieces that can be evaluated apart, and what is best restated first."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.wraps import symmetric_wrap
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.axis_atom import AxisAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import Inequality
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .program import flat
from .trees import is_sealed, slices_in

_SHORT_SUM = 200
"""A running sum up to this length is written out as a matrix."""
_ROTATED = getattr(cp, "RSOC", ())  # since CVXPY 1.10


class Pieces(NamedTuple):
    """Piece p gives the entries `outputs[p]` of an atom, from the entries `inputs[k][p]` of each of its `arguments`.

    `make` takes those entries for some pieces, each argument's as one vector, and a list that it may add constraints
    to. It gives their outputs as one vector or, for a cone, a constraint.
    """

    arguments: Sequence[Any]
    inputs: Sequence[Any]
    outputs: Any
    make: Callable[[list[Any], list[Any]], Any]


def pieces_of(node: Any) -> Pieces:
    """For a cone, or an atom that is not written out as a matrix."""
    if is_sealed(node):
        return _sealed(node)
    if isinstance(node, Elementwise | cp.ExpCone | cp.RelEntrConeQuad):
        shape = node.args[0].shape if isinstance(node, cp.Constraint) else node.shape
        inputs = [np.broadcast_to(numbered(arg.shape), shape).reshape(-1, 1) for arg in node.args]
        return Pieces(node.args, inputs, _each(len(inputs[0])), lambda args, _: node.copy(args))
    if isinstance(node, cp.PowCone3D):
        each, shares = _each(node.args[0].size), cp.Constant(np.ravel(node.alpha.value))
        return Pieces([*node.args, shares], [each] * 4, each, partial(_power_cones, type(node)))
    if isinstance(node, cp.PowConeND) and node.args[0].ndim == 2:
        lines = lines_of(node.args[0].shape, node.axis)
        return Pieces([*node.args, node.alpha], [lines, _each(len(lines)), lines], _each(len(lines)), _means_by_line)
    if isinstance(node, cp.SOC) and node.args[1].ndim == 2:
        lines = lines_of(node.args[1].shape, node.axis)
        return Pieces(node.args, [_each(len(lines)), lines], _each(len(lines)), _cones_by_line)
    if isinstance(node, _ROTATED) and node.args[0].size > 1:
        lines = lines_of(node.args[2].shape, node.axis)
        return Pieces(node.args, [*[_each(len(lines))] * 2, lines], _each(len(lines)), _rotated_by_line)
    if isinstance(node, cp.PSD) and node.args[0].ndim > 2:
        lines = lines_of(node.args[0].shape, (-2, -1))
        shape = (-1, *node.args[0].shape[-2:])
        return Pieces(
            node.args, [lines], _each(len(lines)), lambda args, _: cp.PSD(cp.reshape(args[0], shape, order="C"))
        )
    if isinstance(node, AxisAtom) and len(_axes(node.args[0].shape, node.axis)) < node.args[0].ndim:
        return _by_line(node)
    return _whole(node)


def unchanged(expression: Any) -> Pieces:
    """The expression itself, entry by entry."""
    return Pieces([expression], [_each(expression.size)], _each(expression.size), lambda args, _: args[0])


def is_linear_map(node: Any) -> bool:
    # CVXPY gives a running sum variables of its own.
    return isinstance(node, AffAtom) and not isinstance(node, cp.cumsum)


def is_square(node: Any) -> bool:
    return isinstance(node, Elementwise) and getattr(getattr(node, "p", None), "value", None) == 2


def is_extreme(node: Any) -> bool:
    """Whether a bound on it is a bound on each entry, so that it asks no more of owners than a coupling row does."""
    return isinstance(node, cp.max | cp.min | cp.norm_inf | cp.maximum | cp.minimum)


def has_domain(node: Any) -> bool:
    return isinstance(node, Atom) and bool(node._domain())


def as_sum(node: Any) -> Any:
    """The same function as a sum of smaller ones, or None."""
    if isinstance(node, cp.quad_over_lin) and node.args[1].is_constant() and np.all(node.args[1].value > 0):
        return _summed(cp.square(node.args[0]), node) / np.asarray(node.args[1].value).item()
    if isinstance(node, cp.norm1):
        return _summed(cp.abs(node.args[0]), node)
    if is_square(node) and is_length(node.args[0]):
        return _summed(cp.square(node.args[0].args[0]), node.args[0])
    if isinstance(node, QuadForm) and node.args[1].is_constant():
        return _by_block(node)
    if isinstance(node, cp.cumsum):
        return _running_sum(node)
    return None


def by_entry(constraint: Any) -> Any:
    """An inequality as one between sums or single entries, if it bounds a largest entry, a length or a log-sum."""
    if not isinstance(constraint, Inequality):
        return constraint
    small, large = constraint.args
    if isinstance(small, cp.log_sum_exp) and small.shape == constraint.shape and _is_finite(large):
        lines = lines_of(small.args[0].shape, small.axis)
        bounds = np.broadcast_to(large.value, small.shape).reshape(-1, 1) * np.ones(lines.shape)
        terms = cp.reshape(cp.exp(flat(small.args[0])[lines.ravel()] - bounds.ravel()), lines.shape, order="C")
        return cp.reshape(cp.sum(terms, axis=1), small.shape, order="C") <= 1
    if constraint.size != 1:
        return constraint
    if isinstance(small, cp.max):
        return small.args[0] <= cp.sum(large)
    if isinstance(large, cp.min):
        return cp.sum(small) <= large.args[0]
    if isinstance(small, cp.norm_inf) and small.args[0].is_affine():
        return cp.vstack([flat(small.args[0]), -flat(small.args[0])]) <= cp.sum(large)
    if is_length(small) and large.is_constant() and 0 < (radius := np.asarray(large.value).item()) < np.inf:
        return cp.sum_squares(small.args[0] / radius) * (radius / 2) <= radius / 2  # scaled to keep the row's price
    return constraint


def _is_finite(node: Any) -> bool:
    return bool(node.is_constant() and np.isfinite(node.value).all())


def is_length(node: Any) -> bool:
    return isinstance(node, Pnorm) and node.p == 2


def _summed(entries: Any, like: Any) -> Any:
    return cp.reshape(cp.sum(entries, axis=getattr(like, "axis", None)), like.shape, order="C")


def _by_block(node: Any) -> Any:
    x, sign = flat(node.args[0]), 1 if node.is_atom_convex() else -1
    P = sparse.csr_array(node.args[1].value if node.args[1].ndim == 2 else np.atleast_2d(node.args[1].value)) * sign
    count, block = connected_components(P != 0, directed=False)
    if count == 1:
        return None
    sizes = np.bincount(block)
    alone = np.flatnonzero(sizes[block] == 1)
    terms = [np.maximum(P.diagonal()[alone], 0) @ cp.square(x[alone])] if len(alone) else []
    for members in (np.flatnonzero(block == each) for each in np.flatnonzero(sizes > 1)):
        terms.append(cp.quad_form(x[members], P[members][:, members], assume_PSD=True))
    return cp.reshape(sign * cp.sum(cp.hstack([flat(term) for term in terms])), node.shape, order="C")


def _running_sum(node: Any) -> Any:
    lines = lines_of(node.args[0].shape, node.axis)
    if lines.shape[1] > _SHORT_SUM:
        return None
    later, earlier = (lines[:, places].ravel() for places in np.tril_indices(lines.shape[1]))
    adding = sparse.csr_array((np.ones(len(later)), (later, earlier)))
    return cp.reshape(adding @ flat(node.args[0]), node.shape, order="C")


def _by_line(node: Any) -> Pieces:
    """Any further argument, such as the divisor of `quad_over_lin`, is one number for all lines."""
    shape, lines = node.args[0].shape, lines_of(node.args[0].shape, node.axis)
    axes, keeps_all = _axes(shape, node.axis), node.size == lines.size
    across = next(axis for axis in range(len(shape)) if axis not in axes)

    def make(args: list[Any], _: list[Any]) -> Any:
        count = args[0].size // lines.shape[1]
        fewer = tuple(side if axis in axes else count if axis == across else 1 for axis, side in enumerate(shape))
        places = lines_of(fewer, node.axis).ravel()
        array = cp.reshape(args[0][np.argsort(places)] if across else args[0], fewer, order="C")
        made = flat(node.copy([array, *(each[0] for each in args[1:])]))
        return made[places] if keeps_all and across else made

    inputs = [lines, *(0 * _each(len(lines)) for _ in node.args[1:])]
    return Pieces(node.args, inputs, lines if keeps_all else _each(len(lines)), make)


def _power_cones(kind: Any, args: list[Any], _: list[Any]) -> Any:
    *sides, shares = [each[0] for each in args] if args[0].size == 1 else args  # as older releases want a single one
    return kind(*sides, shares.value)


def _means_by_line(args: list[Any], _: list[Any]) -> Any:
    factors, means, shares = args
    shape = factors.size // means.size, means.size
    return cp.PowConeND(cp.reshape(factors, shape, order="F"), means, shares.value.reshape(shape, order="F"))


def _cones_by_line(args: list[Any], _: list[Any]) -> Any:
    heads, tails = args
    return cp.SOC(heads, cp.reshape(tails, (heads.size, tails.size // heads.size), order="C"), axis=1)


def _rotated_by_line(args: list[Any], _: list[Any]) -> Any:
    first, second, tails = args
    return cp.RSOC(first, second, cp.reshape(tails, (first.size, tails.size // first.size), order="C"), axis=1)


def _whole(node: Any) -> Pieces:
    varying = [arg for arg in node.args if not arg.is_constant()]

    def make(args: list[Any], _: list[Any]) -> Any:
        given = iter(args)
        made = node.copy([arg if arg.is_constant() else _shaped(next(given), arg) for arg in node.args])
        return made if isinstance(node, cp.Constraint) else flat(made)

    outputs = _each(1 if isinstance(node, cp.Constraint) else node.size).T
    return Pieces(varying, [_each(arg.size).T for arg in varying], outputs, make)


def _shaped(entries: Any, like: Any) -> Any:
    shaped = cp.reshape(entries, like.shape, order="C")
    return symmetric_wrap(shaped) if like.ndim == 2 and like.size > 1 and like.is_symmetric() else shaped


def _sealed(node: Any) -> Pieces:
    """An atom with a model inside cannot take other arguments. It keeps its variables, which are set equal to them.

    Of a variable that it only takes slices from, the other entries are left free.
    """
    variables, slices = node.variables(), list(slices_in(node))
    used = [np.unique(np.concatenate([entries for each, entries in slices if each.id == own.id])) for own in variables]

    def make(args: list[Any], constraints: list[Any]) -> Any:
        constraints += [flat(own)[entries] == arg for own, entries, arg in zip(variables, used, args, strict=True)]
        return flat(node)

    return Pieces(variables, [entries[None] for entries in used], _each(node.size).T, make)


def numbered(shape: tuple[int, ...]) -> Any:
    return np.arange(math.prod(shape)).reshape(shape)


def _each(count: int) -> Any:
    return np.arange(count)[:, None]


def lines_of(shape: tuple[int, ...], axis: Any) -> Any:
    """The entries along the axis, or the axes, with a row for each line."""
    axes = _axes(shape, axis)
    return np.moveaxis(numbered(shape), axes, range(-len(axes), 0)).reshape(-1, math.prod(shape[each] for each in axes))


def _axes(shape: tuple[int, ...], axis: Any) -> list[int]:
    return sorted(np.arange(len(shape))[slice(None) if axis is None or not shape else np.ravel(axis)].tolist())
