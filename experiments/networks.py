"""From an experiment's [network] table to the cycle of graphs, with the defaults that its method calls for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ..agents.methods.base import Algorithm
from ..base.errors import InputError
from ..coordinator.plan import Drawing, StageMethod
from ..coordinator.schedules.cycles import Recipe, build_cycle, check_size
from ..coordinator.schedules.graphs import Edges, sharing_rows, tidy
from ..coordinator.schedules.moving import connecting_range, positions, within_range
from ..coordinator.schedules.reach import cut_off
from ..coordinator.schedules.trees import star_about
from ..problems.model.problem import Problem, touched_rows
from .settings import NetworkSettings, path_of

_SELF_DESCRIBING = (".json", ".graphml", ".gml")
_SPEED, _LEAST_SPEED = 0.02, 0.001


@dataclass(frozen=True)
class Topology:
    """`settings` has every default filled in."""

    settings: NetworkSettings
    cycle: list[Edges]
    notes: tuple[str, ...] = ()

    @property
    def changing(self) -> bool:
        return any(not np.array_equal(edges, self.cycle[0]) for edges in self.cycle)

    @property
    def drawing(self) -> Drawing | None:
        stated = self.settings
        if stated.graph is None or stated.graph == "moving":
            return None
        return Drawing(stated.graph, stated.schedule or "static", bool(stated.directed), stated.period, stated.fraction)

    def as_used(self, method: StageMethod, names: list[str]) -> "Topology":
        """A star, if the method has had one in place of this."""
        if not method.star or method.root not in names:
            return self
        star = NetworkSettings(graph="star", directed=False, schedule="static")
        return Topology(star, star_about(names.index(method.root), len(names)))

    def one_way(self, agents: int) -> bool:
        """Whether some link of some round has no way back."""
        return any(len(tidy(edges, agents, directed=False)) != len(edges) for edges in self.cycle)


def build_network(
    settings: NetworkSettings, graphs: Any, problem: Problem, method: Algorithm, seed: int, base: Path
) -> Topology:
    """`graphs` is a networkx graph, an adjacency matrix or a sequence of them, given in place of a file; or None."""
    if sum(source is not None for source in (settings.graph, settings.file, graphs)) > 1:
        raise InputError("network: give graph or file, not both")
    names = problem.names
    if settings.graph == "moving":
        return _moving_network(settings, names, seed)
    if settings.range is not None or settings.speed is not None:
        raise InputError('network: range and speed are for graph = "moving"; set that, or leave them out')
    if settings.graph == "coupling":
        return _coupling_network(settings, problem, seed)
    if settings.file is None and graphs is None:
        directed = not method.two_way if settings.directed is None else settings.directed
        graph, schedule = settings.graph or "random", settings.schedule or ("static" if method.static else "pool")
        cycle = build_cycle(schedule, Recipe(len(names), graph, directed, settings.period, settings.fraction), seed)
        return Topology(msgspec.structs.replace(settings, graph=graph, directed=directed, schedule=schedule), cycle)
    return _given_network(settings, graphs, names, method, seed, base)


def _moving_network(settings: NetworkSettings, names: list[str], seed: int) -> Topology:
    if settings.directed or settings.schedule not in (None, "static"):
        key = "directed" if settings.directed else "schedule"
        raise InputError(f"network.{key}: moving agents have two-way links to those within range; leave this key out")
    speed = _SPEED if settings.speed is None else settings.speed
    if 0 < speed < _LEAST_SPEED:
        raise InputError(f"network.speed: {speed:g} is too low; give 0, or {_LEAST_SPEED:g} or more")
    way_out, reach = positions(len(names), speed, seed), settings.range or connecting_range(len(names))
    while trouble := cut_off(cycle := within_range(way_out, reach), names):
        if settings.range:
            raise InputError(f"network.range: {trouble}; raise it, or leave it out")
        reach *= 1.2
    stated = msgspec.structs.replace(settings, directed=False, schedule="static", range=reach, speed=speed)
    return Topology(stated, cycle)


def _coupling_network(settings: NetworkSettings, problem: Problem, seed: int) -> Topology:
    if problem.form != "coupled":
        raise InputError("network.graph: a consensus problem has no coupling rows; choose another graph")
    if settings.schedule == "pool":
        raise InputError(
            "network.schedule: pool moves the agents about; for coupling choose static, split, sample or one-peer"
        )
    touched, schedule, directed = touched_rows(problem), settings.schedule or "static", bool(settings.directed)
    check_size(int(np.bincount(np.concatenate(touched), minlength=1).max()) ** 2)
    edges, added = sharing_rows(touched)
    cycle = build_cycle(schedule, Recipe(len(touched), edges, directed, settings.period, settings.fraction), seed)
    notes = (f"Some agents share no row with the rest, so {added:,} link(s) were added to the coupling graph.",)
    return Topology(
        msgspec.structs.replace(settings, directed=directed, schedule=schedule), cycle, notes if added else ()
    )


def _given_network(
    settings: NetworkSettings, graphs: Any, names: list[str], method: Algorithm, seed: int, base: Path
) -> Topology:
    from ..files.networks.read import from_python, read_network

    if settings.file is None:
        links = from_python(graphs, names, settings.directed)
    else:
        path, directed = path_of(settings.file, base), settings.directed
        if directed is None and method.two_way and path.suffix.lower() not in _SELF_DESCRIBING:
            directed = False
        links = read_network(path, names, directed, settings.encoding)
    schedule = settings.schedule or "static"
    if schedule == "pool":
        raise InputError(
            "network.schedule: pool draws its own graphs; for yours choose static, split, sample or one-peer"
        )
    if len(links.rounds) > 1:
        if schedule != "static":
            raise InputError("network.schedule: a sequence of graphs is a schedule already; leave this key out")
        check_size(sum(len(edges) + len(names) for edges in links.rounds))
        cycle = [tidy(edges, len(names)) for edges in links.rounds]
    else:
        recipe = Recipe(len(names), links.rounds[0], links.directed, settings.period, settings.fraction)
        cycle = build_cycle(schedule, recipe, seed)
    return Topology(msgspec.structs.replace(settings, directed=links.directed, schedule=schedule), cycle, links.notes)
