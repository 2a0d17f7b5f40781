"""The interior-point method at one agent: its state from iteration to iteration, and what it reports."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ....base.arrays import NOTHING, Array
from ....problems.local.lifted import Solution
from ....problems.local.problem import LocalProblem
from ....transport.messages import INFEASIBLE, UNBOUNDED
from ...sums.parts import Part
from ...sums.summand import Sum, Summing
from ..base import Estimate
from .iteration import Iterated, iterate
from .newton import Newton, Point
from .program import Program
from .progress import Progress
from .system import System
from .units import Units, agree_on_units

T = TypeVar("T")
_NOWHERE = Point(NOTHING, NOTHING, 1.0)
# The examination weighs a residual by the distance that x might yet go, so it needs more digits than it promises.
_MARGIN, _FINEST, _COARSEST = 1e-3, 1e-14, 1e-7
# What prox-tracking starts from, before it has looked at the data.
_EXTRAS = {"rho": 1.0, "q": 1.0}


class State(NamedTuple):
    """Until there are `units` there is no point. `best` has the least error so far, or is furthest along a ray."""

    units: Units = Units(NOTHING, 1.0)
    point: Point = _NOWHERE
    best: Point = _NOWHERE
    progress: Progress = Progress()


class InteriorPoint:
    def __init__(self, local: LocalProblem, is_root: bool, tolerance: float) -> None:
        self.local, self._program = local, Program(local, is_root)
        self._wanted = min(max(_MARGIN * tolerance, _FINEST), _COARSEST)
        self._known: System | None = None

    def start(self) -> State:
        return State()

    def step(self, state: State) -> Summing[State]:
        if not len(state.units.factors):
            units = yield from agree_on_units(self._program)
            first = self._first_point(self._system(units))
            return State(units, first, first)
        found = yield from _unless_singular(self._iterate(state))
        progress, point = found or Iterated(state.progress.given_up())
        is_better = progress.error < state.progress.error or (progress.has_good_ray and not progress.idle)
        best = state.point if is_better else state.best
        if point is None and progress.ending in (INFEASIBLE, UNBOUNDED):
            point = best if progress.has_good_ray else state.point
        elif point is None:
            point = self._without_noise(best)
        return State(state.units, point, best, progress)

    def _without_noise(self, point: Point) -> Point:
        """A variable that must be 0 has no scale on which a trace of it could count as small."""
        unknowns = point.unknowns.copy()
        x = unknowns[: self.local.size]
        x[np.abs(x) < _MARGIN * self._wanted] = 0.0
        return point._replace(unknowns=unknowns)

    def _iterate(self, state: State) -> Summing[Iterated]:
        newton = Newton(self._system(state.units), state.point, bool(state.progress.sign))
        return (yield from iterate(newton, state.progress, self._wanted))

    def _system(self, units: Units) -> System:
        local = self.local
        self._known = self._known or System(self._program, units, local.rows if local.form == "coupled" else local.size)
        return self._known

    def _first_point(self, system: System) -> Point:
        """x is 0, and the rest is central. A limit that is far off starts with all its slack, and so hardly counts."""
        program, slacks = self._program, np.zeros(self._program.size)
        for cones, rows in program.cones:
            slacks[rows] = cones.unit()
        unknowns = slacks.copy()
        for rows in (program.inequalities, program.bounds):
            slacks[rows] = np.maximum(1.0, -system.constants[rows])
            unknowns[rows] = 1 / slacks[rows]
        # Others hold copies of the border, and cannot know the root's slacks.
        if self.local.form == "coupled":
            unknowns[program.border] = self.local.inequality[program.keys]
            slacks[program.border] = unknowns[program.border] * program.is_root
        return Point(unknowns, slacks, 1.0)

    def estimate(self, state: State) -> Estimate:
        """By arithmetic alone. An agent knows the prices of its own rows only, and gives 0 for the others."""
        local, program, lifted = self.local, self._program, self._program.lifted
        if not len(state.units.factors):
            y = np.append(local.start(), np.zeros(program.variables - local.size))
            return Estimate(local.start(), extras=_EXTRAS, _figures=np.array([lifted.cost(y), np.nan, np.nan]))
        (factors, cost), (unknowns, slacks, _), system = state.units, state.point, self._system(state.units)
        _, residual, terms = system.at(unknowns, slacks)
        y, misses = unknowns[: program.variables] * factors[: program.variables], np.abs(residual) / terms
        misses[program.border] = 0.0
        x = y[: local.size] = _into_box(y[: local.size], local, mirrored=not state.progress.ending)
        figures = np.array([lifted.cost(y), slacks.dot(unknowns) / cost, misses[program.variables :].max(initial=0.0)])
        if local.form == "consensus":
            return Estimate(x, slope=(residual / (factors * cost))[: local.size], extras=_EXTRAS, _figures=figures)
        price = np.zeros(local.rows)
        price[program.keys] = (unknowns * factors)[program.border]
        return Estimate(x, price, extras=_EXTRAS, _figures=figures)

    def solution(self, state: State) -> Solution:
        (factors, cost), point = state.units, state.point
        return self._program.solution(point.unknowns * factors, point.slacks / (factors * cost))


def _into_box(x: Array, local: LocalProblem, mirrored: bool) -> Array:
    """A variable can near its bound from outside. Clipped, it would seem never to have moved, and so have no scale."""
    clipped = np.minimum(np.maximum(x, local.lower), local.upper)
    return np.minimum(np.maximum(clipped + (clipped - x), local.lower), local.upper) if mirrored else clipped


def _unless_singular(step: Summing[T]) -> Summing[T | None]:
    """None, at all agents in the same sum, if a factorisation fails at any."""
    try:
        asked = next(step)
        while not (reply := (yield Sum(asked.part, partial(_decide, asked.decide)))).is_void:
            asked = step.send(reply)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]
    except np.linalg.LinAlgError:
        yield Sum(Part(), lambda total: total)
    return None


def _decide(decide: Callable[[Part], Part], total: Part) -> Part:
    try:
        return total if total.is_void else decide(total)
    except np.linalg.LinAlgError:
        return Part()
