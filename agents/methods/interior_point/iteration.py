"""One iteration: Mehrotra's predictor and corrector, in three sums. `_Root` has what the root does with each total."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....base.arrays import Array
from ...sums.parts import Keyed, Part
from ...sums.summand import Sum, Summing
from . import progress as measuring
from .newton import Border, Newton, Point, Sides
from .progress import Figures, Progress

# A step stops short of the edge by this share of what its predictor fell short by, within these limits.
_SHORT, _LEAST_SHORT, _MOST_SHORT = 0.1, 1e-4, 1e-2
_SHORTEST_STEP = 1e-5
_MOST_REFINEMENTS = 3
# A direction is refined while it misses its equations by more than this share of the residuals that it is to remove.
_ROUGH = 0.05
_SLIGHT = 1e-2 * _ROUGH


class Iterated(NamedTuple):
    """`progress` is that up to the point from which the iteration began. There is no `point` if that has ended."""

    progress: Progress
    point: Point | None = None


def iterate(newton: Newton, before: Progress, wanted: float) -> Summing[Iterated]:
    root = _Root(newton, before, wanted)

    # Each agent eliminates its own unknowns. The root measures the point, and solves for the border.
    sides = newton.first_sides()
    reply = yield root.open(sides)
    figures = Figures(*reply.sums[1:].tolist())
    progress = before.after(figures, newton.point.kappa, wanted)
    if progress.ending:
        return Iterated(progress)
    predictor = newton.direction(newton.affine, *root.solution(sides.columns[:, 0], reply))

    # How far the predictor can go says how much centring to mix in.
    aims = newton.affine, newton.centring(figures.mu), newton.correction(predictor)
    sides = newton.sides(*aims)
    reply = yield root.mix(sides, newton.nearness(predictor))
    weights = reply.sums[1:]
    aim = aims[0].plus(weights.item(1), aims[1]).plus(weights.item(2), aims[2])
    direction = newton.direction(aim, *root.solution(sides.columns.dot(weights), reply))

    # The root names the length of the step, or first has the direction refined.
    while True:
        sides, peaks = root.worth_mending(newton.misses(direction), figures)
        reply = yield root.settle(sides, *peaks, newton.nearness(direction))
        if len(reply.sums) > 1:
            break
        unknowns, theta = root.solution(sides.columns[:, 0], reply)
        direction = newton.direction(aim, direction.unknowns + unknowns, direction.theta + theta)
    if (length := float(reply.sums[1])) > _SHORTEST_STEP:
        return Iterated(progress, newton.moved(direction, length))
    return Iterated(progress.given_up())


class _Root:
    """An agent's dealings with the root. Each call gives its part of a sum, and what the root makes of the total.

    A reply's first number is θ, and its rows are the border's unknowns.
    """

    def __init__(self, newton: Newton, before: Progress, wanted: float) -> None:
        self._newton, self._program, self._before, self._wanted = newton, newton.program, before, wanted
        self._misses: list[float] = []

    def solution(self, column: Array, reply: Part) -> tuple[Array, float]:
        theta = float(reply.sums[0])
        if self._program.is_root:
            return self._unknowns, theta
        return self._newton.unknowns(column, theta, reply.rows.at(self._program.keys)[:, 0]), theta

    def _part(self, sides: Sides, sums: list[float], peaks: Sequence[float], *columns: Array) -> Part:
        (table, numbers, _), border = self._newton.reduced(sides), self._program.border
        if columns:
            table = np.concatenate((table, *[column.take(border)[:, None] for column in columns]), axis=1)
        numbers = np.array(numbers.tolist() + sums) if sums else numbers
        return Part(numbers, np.array(peaks), Keyed(self._program.keys, table))

    def _reply(self, solved: tuple[Array, float], *numbers: float) -> Part:
        self._unknowns, theta = solved
        border = self._unknowns.take(self._program.border)[:, None]
        return Part(np.array([theta, *numbers]), rows=Keyed(self._program.keys, border))

    def open(self, sides: Sides) -> Sum:
        newton, block = self._newton, Keyed(values=np.zeros((0, 1)))
        if not self._program.is_root:
            newton.system.factorise()
            block = newton.system.schur_complement()

        def decide(total: Part) -> Part:
            table = total.rows.values
            self._terms = 1 + table[:, 4]
            figures = self._figures = measuring.figures_of(
                newton, total.sums[3:], total.peaks, table[:, 3], self._terms
            )
            if self._before.after(figures, newton.point.kappa, self._wanted).ending:
                return Part(np.array([0.0, *figures]))
            self._border = Border(newton, sides, Sides(table[:, :3], total.sums[:3]), total.entries)
            return self._reply(self._border.affine, *figures)

        peaks = measuring.relative(newton, newton.residual)
        part = self._part(sides, measuring.own_sums(newton), peaks, newton.residual, newton.terms - 1)
        return Sum(Part(part.sums, part.peaks, part.rows, block), decide)

    def mix(self, sides: Sides, nearness: float) -> Sum:
        def decide(total: Part) -> Part:
            length = 1 / max(total.peaks[0], 1.0)
            # The first points near an answer give the examination its scale, so no step may leap over them.
            is_bold = self._figures.error <= _MOST_SHORT * measuring.FAR or self._newton.point.kappa > 1
            self._to_edge = 1 - (min(max(_SHORT * (1 - length), _LEAST_SHORT), _MOST_SHORT) if is_bold else _MOST_SHORT)
            # After a short predictor from the first point, the whole correction would throw the step off.
            weights = np.array([1.0, (1 - length) ** 3, 1.0 if self._before.iterations else length])
            return self._reply(self._border.solve(sides, Sides(total.rows.values, total.sums), weights), *weights)

        return Sum(self._part(sides, [], [nearness]), decide)

    def _share(self, primal: float, dual: float, figures: Figures) -> float:
        return max(primal / max(figures.primal, self._wanted), dual / max(figures.dual, self._wanted))

    def worth_mending(self, misses: Sides, figures: Figures) -> tuple[Sides, tuple[float, float]]:
        """The misses, and the peaks of the agent's own. If those are slight they are left, which spares a solve."""
        peaks, border = measuring.relative(self._newton, misses.columns[:, 0]), self._program.border
        if self._share(*peaks, figures) < _SLIGHT and not self._program.is_root:
            shared = misses.columns.take(border, 0)
            misses.columns.fill(0.0)
            misses.columns[border] = shared
            return misses._replace(on_border=True), peaks
        return misses, peaks

    def settle(self, misses: Sides, *peaks: float) -> Sum:
        """`peaks` are those of the misses, and the nearness."""

        def decide(total: Part) -> Part:
            table = total.rows.values
            miss = self._share(
                *measuring.with_border(self._newton, total.peaks[:2], table[:, 1], self._terms), self._figures
            )
            helps = len(self._misses) < _MOST_REFINEMENTS and all(miss < earlier / 2 for earlier in self._misses)
            self._misses.append(miss)
            if miss > _ROUGH and helps:
                return self._reply(self._border.solve(misses, Sides(table[:, :1], total.sums), np.ones(1)))
            return Part(np.array([0.0, self._to_edge / np.maximum(total.peaks[2], self._to_edge)]))

        return Sum(self._part(misses, [], peaks, misses.columns[:, 0]), decide)
