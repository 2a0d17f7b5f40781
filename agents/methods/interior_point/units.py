"""Units in which the whole program's numbers are near 1: Ruiz's equilibration, and a scale for the cost and for x."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....base.arrays import Array
from ...sums.parts import Keyed, Part
from ...sums.summand import Sum, Summing
from .program import Program

_PASSES = 4
_OWN_PASSES = 2
_OCTAVES = 100
# A start that is too large costs fewer iterations than one that is too small.
_ROOM = 4.0
_FURTHEST_LIMITS = 100.0


class Units(NamedTuple):
    """Each unknown is its `factor` times the scaled one, and the cost is the scaled one over `cost`."""

    factors: Array
    cost: float


def agree_on_units(program: Program) -> Summing[Units]:
    rows, columns, values = program.matrix
    order = np.argsort(rows, kind="stable")
    rows, columns, sizes = rows[order], columns[order], np.abs(values[order])
    # A bound says nothing of its variable's unit, and takes its own from that.
    bound = np.zeros(program.size, bool)
    bound[program.bounds] = True
    sizes[bound[rows] | bound[columns]] = 0.0
    filled, starts = np.unique(rows, return_index=True)
    factors = np.ones(program.size)

    def peaks() -> Array:
        found = np.zeros(program.size)
        found[filled] = np.maximum.reduceat(sizes * factors[columns], starts) * factors[filled] if len(rows) else 0.0
        for cones, span in program.cones:
            if (firsts := cones.units()) is not None:
                counts = np.diff(firsts, append=span.stop - span.start)
                found[span] = np.repeat(np.maximum.reduceat(found[span], firsts), counts)
        return found

    for _ in range(_PASSES):
        own = peaks()
        total = yield Sum(
            Part(np.zeros(1), rows=Keyed(program.keys, own[program.border, None] ** 2)), lambda total: total
        )
        shared = np.sqrt(total.rows.at(program.keys)[:, 0])
        for turn in range(_OWN_PASSES):
            own = peaks() if turn else own
            own[program.border] = 1.0 if turn else shared
            factors /= np.sqrt(np.where(own > 0, own, 1.0))
    factors[program.bounds] = 1 / factors[program.bounded]
    curved = (rows < program.variables) & (columns < program.variables)
    return (yield from _with_sizes(program, factors, (sizes * factors[rows] * factors[columns])[curved]))


def _with_sizes(program: Program, factors: Array, curvatures: Array) -> Summing[Units]:
    n, constants = program.variables, np.abs(program.constants * factors)
    peaks = np.array([constants[:n].max(), curvatures.max(initial=0.0)])
    constants[:n] = 0.0
    bounds = constants[program.bounds].copy()
    constants[program.bounds] = 0.0
    total = yield Sum(Part(np.append(_octaves(constants), _octaves(bounds)), peaks), lambda total: total)
    slope, curvature = total.peaks.tolist()
    rows, limits = map(_median, np.split(total.sums, 2))
    # Limits often stand far off, for none. So they count only as far as the rows' own constants bear them out.
    length = (
        min(max(rows, limits), _FURTHEST_LIMITS * rows) or limits or (slope / curvature if curvature else 0.0) or 1.0
    )
    length *= _ROOM
    cost = 1 / (max(slope * length, curvature * length * length) or 1.0)
    return Units(np.append(factors[:n] * length, factors[n:] / (length * cost)), cost)


def _octaves(sizes: Array) -> Array:
    """How many lie in each. Unlike a mean, their median is not moved by a rounded 0 or a big number."""
    exponents = np.clip(np.frexp(sizes[sizes > 0])[1], -_OCTAVES, _OCTAVES)
    return np.bincount(exponents + _OCTAVES, minlength=2 * _OCTAVES + 1).astype(float)


def _median(octaves: Array) -> float:
    return 2.0 ** int(np.searchsorted(octaves.cumsum(), octaves.sum() / 2) - _OCTAVES) if octaves.any() else 0.0
