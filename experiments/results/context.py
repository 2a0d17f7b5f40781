"""What a report needs beyond the result: the settings, the limits and the network, in a size that stays bounded."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from ...base.arrays import Array
from ...coordinator.record.news import Outcome
from ...grids.power_flow.area_map import maps_of
from ...grids.power_flow.figures import GridFigures
from ...problems.model.variables import entry_name, scalar_names
from ..settings import Experiment, file_in, path_of, plain_tables
from .binding import Binding

if TYPE_CHECKING:
    from ...problems.model.problem import Problem
    from ..networks import Topology
    from ..setup import Setup

MOST_NAMED_VARIABLES = 80
_MOST_VARIABLES = 1000
_MOST_DRAWN_AGENTS, _MOST_DRAWN_LINKS = 150, 3000
_BLOCKS, _MOST_LISTED = 50, 100
_MAY_BE_PATHS = ("file", "name", "problem", "demand", "type", "owners", "areas")


class Variables(msgspec.Struct):
    """The final x, or an even sample of it. An absent limit is None. The counts are of all variables."""

    total: int
    at_lower: int
    at_upper: int
    labels: list[str]
    values: list[float | None]
    lower: list[float | None]
    upper: list[float | None]


class Picture(msgspec.Struct):
    """A small network as its links, in round 0 and in later rounds only; a large one as counts between `blocks`."""

    names: list[str]
    directed: bool
    period: int
    links_a_round: float
    first: list[tuple[int, int]] = []
    later: list[tuple[int, int]] = []
    blocks: list[list[float]] = []


class AreaFacts(msgspec.Struct):
    """`price` is the mean over the area's buses. There is none where the nodal prices could not be found."""

    generation: float
    export: float
    price: float | None
    lowest_price: float | None
    highest_price: float | None


class GridFacts(msgspec.Struct):
    """A power flow's answer in one stage, in short."""

    areas: dict[str, AreaFacts]
    congested: list[str]

    @classmethod
    def of(cls, grid: GridFigures) -> "GridFacts":
        areas = {}
        for name, area in grid["areas"].items():
            prices = [grid["lmp"][str(bus)] for bus in area["buses"] if str(bus) in grid["lmp"]]
            spread = (sum(prices) / len(prices), min(prices), max(prices)) if prices else (None, None, None)
            areas[name] = AreaFacts(area["generation"], sum(area["export"].values()), *spread)
        return cls(areas, list(grid["congested"]))


class StageFacts(msgspec.Struct):
    """What a later check needs of a stage: how many changes came before it, the least size to which an error of its
    cost is relative, and its right-hand side."""

    step: int
    objective_floor: float
    total: list[float] | None
    grid: GridFacts | None = None


class Context(msgspec.Struct):
    """`settings` has the experiment's dotted keys, with their values as short texts.

    `inputs` is a digest of the files that state the problem. Early releases kept neither that nor `stages`.
    """

    agents: int
    form: str
    unit: str
    runtime: str
    tolerance: float
    settings: dict[str, str]
    variables: Variables | None
    network: Picture
    stages: list[StageFacts] | None = None
    inputs: str = ""
    inequality: bool = False
    """Whether some coupling row is one. Its price is then not simply minus the cost of one more unit."""
    binding: Binding | None = None

    @property
    def is_alone(self) -> bool:
        """Whether the run is a coordinator's alone, which never sees the problem."""
        return self.runtime == "services"


def describe_run(setup: "Setup", problem: "Problem", runtime: str, x: Mapping[str, Array], outcome: Outcome) -> Context:
    """`problem` is that of the last stage."""
    network = setup.network.as_used(outcome.method, setup.problem.names)
    settings = settings_of(msgspec.structs.replace(setup.experiment, network=network.settings))
    variables = variables_in(problem, x)
    unit = "MW" if x and maps_of(problem) else problem.unit
    tolerance, picture = setup.experiment.stop.tolerance, picture_of(setup.problem.names, network)
    shown = len(setup.problem.agents), problem.form, unit, runtime, tolerance, settings, variables, picture
    for_check = stage_facts(outcome), inputs_digest(setup.experiment, setup.base)
    return Context(*shown, *for_check, inequality=bool(problem.inequality.any()))


def stage_facts(outcome: Outcome) -> list[StageFacts]:
    return [StageFacts(each.step, each.objective_floor, _finite(each.total)) for each in outcome.stages]


def _finite(total: list[float] | None) -> list[float] | None:
    """JSON has no other numbers."""
    return total if total and all(map(math.isfinite, total)) else None


def inputs_digest(experiment: Experiment, base: Path) -> str:
    """It leaves out what came from Python, which the run's folder holds as given-*.json."""
    named = (*experiment.problem.files, *(change.problem for change in experiment.changes))
    files = dict.fromkeys(name for name in named if isinstance(name, str) and not Path(name).name.startswith("given-"))
    return hashlib.sha256(b"".join(file_digest(name, base) for name in files)).hexdigest()[:24] if files else ""


def file_digest(reference: str, base: Path) -> bytes:
    """Of the file that a key of an experiment names. Empty if there is none."""
    file = path_of(file_in(reference), base)
    with suppress(OSError, ValueError):
        if file.is_file():
            with file.open("rb") as content:
                return hashlib.file_digest(content, "sha256").digest()
    return b""


def settings_of(experiment: msgspec.Struct) -> dict[str, str]:
    tables = plain_tables(experiment, enc_hook=repr)
    return {key: text[:200] for key, text in _flat(tables) if key != "format"}


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in table.items():
        key = f"{prefix}{name}"
        if key in ("faults", "changes"):
            value = dict(enumerate(value[:_MOST_LISTED]))
        if isinstance(value, dict):
            yield from _flat(value, f"{key}.")
        elif isinstance(value, str):
            # Reports are passed around, and need not show the folders of the machine that made them.
            yield key, Path(value).name if name in _MAY_BE_PATHS else value
        elif value is not None:
            yield key, json.dumps(value, ensure_ascii=False).removesuffix(".0")


def _spread(count: int, most: int) -> Any:
    """Up to `most` evenly spaced indices below `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def thinned(count: int, most: int) -> Any:
    """Up to `most` rows of a history, which draw well on a linear axis and on a log one."""
    if count <= most:
        return np.arange(count)
    return np.union1d(_spread(count, most // 2), np.geomspace(1, count - 1, most // 2).astype(int))


def variables_in(problem: "Problem", x: Mapping[str, Array]) -> Variables | None:
    """With their limits."""
    return _generators(x, problem) if x and maps_of(problem) else variables_of(x, problem.form == "coupled", problem)


def variables_of(x: Mapping[str, Array], coupled: bool, problem: "Problem | None" = None) -> Variables | None:
    """In a consensus problem, the agents' mean inside the box that all of them allow."""
    if not x:
        return None
    with np.errstate(all="ignore"):
        values = np.concatenate(list(x.values())) if coupled else np.mean(list(x.values()), axis=0)
    lower, upper = np.full(len(values), -np.inf), np.full(len(values), np.inf)
    if problem is not None:
        lows, highs = [agent.lower for agent in problem.agents], [agent.upper for agent in problem.agents]
        lower, upper = (np.concatenate(lows), np.concatenate(highs)) if coupled else (np.max(lows, 0), np.min(highs, 0))
    shown = _spread(len(values), _MOST_VARIABLES)
    own = _entry_names(problem.agents[0].variables, len(shown)) if problem and not coupled else []
    labels = _labels(x, shown, problem) if coupled else [own[at] if at < len(own) else f"x[{at}]" for at in shown]
    return _sample(values, lower, upper, shown, labels)


def _generators(x: Mapping[str, Array], problem: "Problem") -> Variables:
    """Of a power flow's x, the outputs."""
    maps = maps_of(problem)
    names = [name for known in maps.values() for name in known.generators]
    values, lower, upper = np.hstack(
        [
            np.array([x[each.name], each.lower, each.upper])[:, : len(maps[each.name].generators)]
            for each in problem.agents
        ]
    )
    shown = _spread(len(names), _MOST_VARIABLES)
    return _sample(values, lower, upper, shown, [names[index] for index in shown])


def _sample(values: Array, lower: Array, upper: Array, shown: Any, labels: list[str]) -> Variables:
    at_lower, at_upper = at_limits(values, lower, upper)
    columns = ([v if math.isfinite(v) else None for v in each[shown].tolist()] for each in (values, lower, upper))
    return Variables(len(values), int(at_lower.sum()), int(at_upper.sum()), labels, *columns)


def at_limits(values: Array, lower: Array, upper: Array) -> tuple[Any, Any]:
    """Masks of the values at their lower limit, and of the others that are at their upper one."""
    with np.errstate(all="ignore"):
        width = np.where(np.isfinite(upper - lower), upper - lower, np.inf)
        slack = 1e-6 * np.minimum(width, np.abs(values[np.isfinite(values)]).max(initial=0.0))
        low = values <= lower + slack
        return low, ~low & (values >= upper - slack)


def _labels(x: Mapping[str, Array], shown: Any, problem: "Problem | None") -> list[str]:
    names, starts = list(x), np.cumsum([0, *map(len, x.values())])
    owners = np.searchsorted(starts, shown, side="right") - 1
    own = [_entry_names(agent.variables, len(shown)) for agent in problem.agents] if problem else [[] for _ in names]
    return [
        own[owner][index] if index < len(own[owner]) else names[owner] + f"[{index}]" * (len(x[names[owner]]) > 1)
        for owner, index in zip(owners.tolist(), (shown - starts[owners]).tolist(), strict=True)
    ]


def _entry_names(variables: Any, shown: int) -> list[str]:
    """Those of the start of an agent's x. The entries of arrays are named only where a plot can show that."""
    if shown > MOST_NAMED_VARIABLES:
        return scalar_names(variables)
    return list(filter(None, (entry_name(variables, place) for place in range(shown))))


def picture_of(names: list[str], network: "Topology") -> Picture:
    count, cycle = len(names), network.cycle if network.changing else network.cycle[:1]
    picture = Picture([], bool(network.settings.directed), len(cycle), sum(map(len, cycle)) / len(cycle))
    side = count if count <= _MOST_DRAWN_AGENTS else _BLOCKS
    counts = np.zeros(side * side)
    for edges in cycle:
        senders, receivers = (edges.astype(np.int64) * side // count).T
        counts += np.bincount(senders * side + receivers, minlength=side * side)
    table = counts.reshape(side, side)
    if side == count and np.count_nonzero(table) <= _MOST_DRAWN_LINKS:
        picture.names, picture.first = names, [(a, b) for a, b in cycle[0].tolist()]
        picture.later = sorted({(a, b) for a, b in np.argwhere(table).tolist()} - set(picture.first))
    else:
        picture.blocks = (table / len(cycle)).round(4).tolist()
    return picture
