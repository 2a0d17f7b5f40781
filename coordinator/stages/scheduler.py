"""All the agents of a run, and the schedule for those of them that are present."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.errors import InputError
from ...base.stacks import Indices
from ..plan import Plan
from ..schedules.cycles import Recipe, build_cycle
from ..schedules.graphs import Edges, in_one_piece, tidy
from ..schedules.reach import cut_off, horizon
from ..schedules.routes import Routes
from ..schedules.trees import Timetable, flooding, star_about, timetable


class CutOff(Exception):
    """The agents that are present have no schedule. The text says why."""


@dataclass(frozen=True)
class Cast:
    """Those who take part in a stage. `places` are theirs among all the run's agents.

    For each group that has any, `members` has their places in `names`, and `present` their places within the group.
    """

    places: Indices
    names: list[str]
    members: dict[str, list[int]]
    present: dict[str, list[int]]
    horizon: int
    cycle: list[Edges]
    plan: Plan

    @cached_property
    def routes(self) -> Routes:
        return Routes(self.cycle, self.names, self.members, self.plan.lockstep, self.plan.named)

    def timetable(self, root: int, star: bool, overlap: bool = False) -> Timetable:
        if (key := (root, star, overlap)) not in self._timetables:
            count = len(self.names)
            self._timetables[key] = timetable(star_about(root, count) if star else self.cycle, count, root, overlap)
        return self._timetables[key]

    @cached_property
    def flood(self) -> Timetable:
        return flooding(self.cycle, len(self.names))

    @cached_property
    def _timetables(self) -> dict[tuple[int, bool, bool], Timetable]:
        return {}


class Scheduler:
    """The plan's agents, and then the newcomers, each with the names of its neighbours."""

    def __init__(self, plan: Plan, newcomers: Mapping[str, list[str]]) -> None:
        self.names, self.groups = list(plan.names), dict(plan.members)
        self._plan = plan
        self._neighbours: dict[str, list[str]] = {}
        self._last: Cast | None = None
        for name, neighbours in newcomers.items():
            self.enrol(name, neighbours)

    def enrol(self, name: str, neighbours: list[str]) -> None:
        self.groups[name], self._neighbours[name] = [len(self.names)], neighbours
        self.names.append(name)

    def cast(self, absent: Collection[str]) -> Cast:
        places = self._places(absent)
        if self._last is None or not np.array_equal(places, self._last.places):
            names, cycle, number = [self.names[place] for place in places], self.cycle(absent), self._numbers(places)
            numbers = {name: number[group] for name, group in self.groups.items()}
            members = {name: own[own >= 0].tolist() for name, own in numbers.items() if own.max() >= 0}
            present = {name: np.flatnonzero(numbers[name] >= 0).tolist() for name in members}
            reach = self._plan.horizon if names == self._plan.names else horizon(cycle, len(names))
            self._last = Cast(places, names, members, present, reach, cycle, self._plan)
        return self._last

    def cycle(self, absent: Collection[str]) -> list[Edges]:
        """A built-in graph is drawn afresh. Any other keeps its links between those who are present."""
        plan, drawing, places = self._plan, self._plan.drawing, self._places(absent)
        names = [self.names[place] for place in places]
        if names == plan.names:
            return plan.cycle
        if not names:
            raise CutOff("no agent is left")
        if drawing is None:
            cycle = self._kept_links(places)
            if trouble := cut_off(cycle, names):
                raise CutOff(trouble)
            return cycle
        graph: str | Edges = drawing.graph
        if graph == "coupling":
            graph = in_one_piece(np.concatenate(self._kept_links(places)), len(names))[0]
        recipe = Recipe(len(names), graph, drawing.directed, drawing.period, drawing.fraction)
        try:
            return build_cycle(drawing.schedule, recipe, plan.conditions.seed)
        except InputError as error:
            raise CutOff(str(error)) from None

    def _places(self, absent: Collection[str]) -> Indices:
        return np.flatnonzero([name not in absent for name in self.names])

    def _numbers(self, places: Indices) -> Indices:
        """For each agent of the run its place among those present, or −1."""
        numbers = np.full(len(self.names), -1)
        numbers[places] = np.arange(len(places))
        return numbers

    def _kept_links(self, places: Indices) -> list[Edges]:
        known = {name: place for place, name in enumerate(self.names)}
        pairs = [(known[new], known[old]) for new, olds in self._neighbours.items() for old in olds if old in known]
        added, numbers = np.array(pairs, np.int64).reshape(-1, 2), self._numbers(places)
        rounds = (numbers[np.concatenate((edges, added, added[:, ::-1]))] for edges in self._plan.cycle)
        return [tidy(edges[(edges >= 0).all(axis=1)], len(places)) for edges in rounds]
