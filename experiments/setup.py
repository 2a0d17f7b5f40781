"""An experiment made ready to run: its files read, its defaults filled in, and all that can be refused, refused."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from ..agents.faults.own_faults import OwnFaults, build_own_faults
from ..agents.methods.base import Algorithm, with_constants
from ..agents.rounds.reception import needs_reception
from ..base.errors import InputError, listing, nearest
from ..base.text import located
from ..coordinator.plan import Plan, Sums, pack_cycle
from ..coordinator.record.news import StageRecord
from ..coordinator.schedules.reach import check_connected, horizon
from ..coordinator.stages.scheduler import CutOff, Scheduler
from ..problems.local.problem import LocalProblem
from ..problems.model.problem import Problem
from ..transport.messages import AUTO, INTERIOR_POINT, PROX_TRACKING, Shape
from ..transport.settings import Conditions, Fault
from ..verdict.criteria.stopping import Rule
from .fault_rules import check_fields, checked_faults
from .methods import Choice, Demands, choose, describe, sums_of
from .networks import Topology, build_network
from .privacy import check_private
from .problem_files import CASES
from .script import Script
from .settings import Experiment, NetworkSettings, path_of, read_experiment
from .stated import read_stated, stated_script

_POWER_FLOW = "For a power flow within the lines' limits, add --set problem.model=dcopf."
_NO_TOTALS = "links.running_totals is off, so each lost message takes its share with it; turn it on"


@dataclass(frozen=True)
class Setup:
    """`experiment` has every default filled in, and its paths are relative to `base`. Those in `conditions` are not.

    `problem` has all agents, those who join later too, each with its first data.
    """

    experiment: Experiment
    base: Path
    problem: Problem
    problems: list[LocalProblem]
    choice: Choice
    method: Algorithm
    network: Topology
    horizon: int
    conditions: Conditions
    script: Script
    given: Mapping[int, Problem]
    """The data of the changes that came from Python, by their places in the experiment."""
    own_faults: OwnFaults
    star: bool
    """Whether the user has said nothing of the network, and sums are to go over a star."""

    @property
    def sums(self) -> Sums | None:
        return sums_of(self.experiment.algorithm, self.star, self.conditions.private)

    @property
    def notes(self) -> list[str]:
        stated = self.experiment.problem
        hints = [_POWER_FLOW] if stated.model is None and (stated.file or "").lower().endswith(CASES) else []
        return [*self.problem.notes, *hints, *self.network.notes]

    def plan(self, groups: list[list[int]], startup_seconds: float) -> Plan:
        """The coordinator's part."""
        problem, stop, links = self.problem, self.experiment.stop, self.conditions.links
        coupled = problem.form == "coupled"
        bias = _NO_TOTALS if links.lossy and not links.running_totals else self.method.bias()
        return Plan(
            problem.names,
            groups,
            pack_cycle(self.network.cycle),
            self.horizon,
            Shape(
                problem.form,
                [] if coupled else [problem.agents[0].size],
                problem.inequality.tolist(),
                self.choice.label,
            ),
            Rule(stop.tolerance, stop.max_rounds, bias, self.method.step_option),
            self.conditions,
            startup_seconds,
            list(self.script.steps),
            self.network.drawing,
            shares={local.name: local.target.tolist() for local in self.problems}
            if links.continues and coupled and not self.conditions.private
            else {},
            record_every=self.experiment.record.every or 0,
            named=needs_reception(self.method, self.conditions),
            sums=self.sums,
        )

    def problem_of(self, stage: StageRecord) -> Problem:
        """What the agents solved in a stage."""
        if not stage.x or (self.script.is_still and len(stage.x) == len(self.problems)):
            return self.problem
        return self.script.problem_at(stage.step, stage.x)

    @property
    def demands(self) -> Demands:
        directed = bool(self.network.settings.directed)
        one_way = directed and self.network.one_way(len(self.problems))
        return Demands(self.problems, one_way, self.network.changing, self.conditions.links.lossy)

    def check_step(self, scheduler: Scheduler, absent: Collection[str], revised: Sequence[LocalProblem]) -> None:
        """Refuse a change after which the method or the network would not do."""
        if revised:
            dataclasses.replace(self.demands, problems=revised).check(self.choice.short_name, self.method)
        try:
            if (absent and self.network.drawing is None) or len(absent) == len(self.problems):
                scheduler.cycle(absent)
        except CutOff as trouble:
            raise InputError(f"without {listing(sorted(absent))}, {trouble}; keep more agents, or add links") from None


def prepare_file(file: str | Path, overrides: Mapping[str, Any]) -> Setup:
    experiment, base = read_experiment(file, overrides)
    with located(Path(file)):
        return prepare(experiment, base)


def prepare(
    experiment: Experiment,
    base: Path,
    problem: Problem | None = None,
    graphs: Any = None,
    method: Algorithm | None = None,
    portable: bool = True,
    data: Mapping[int, Any] | None = None,
    own_faults: OwnFaults | None = None,
) -> Setup:
    """`problem`, `graphs`, `method`, `own_faults` and the `data` of some changes come from Python in place of files.

    `portable`: workers must rebuild them.
    """
    choice, method = choose(experiment.algorithm, base) if method is None else (describe(method, portable), method)
    script, given = stated_script(problem or read_stated(experiment.problem, base), experiment, base, data or {})
    problem = script.everyone
    names = problem.names
    network = build_network(experiment.network, graphs, problem, method, experiment.seed, base)
    check_connected(network.cycle, names)
    problems = [LocalProblem(problem, index) for index in range(len(names))]
    links, directed = experiment.links, bool(network.settings.directed)
    faults = checked_faults(experiment.faults, links, names, network.cycle, directed)
    algorithm = {"name": choice.name, **choice.options}
    unstated = graphs is None and experiment.network == NetworkSettings() and not any(each.links for each in faults)
    found = tuple(_found(fault, base) for fault in faults)
    conditions = Conditions(seed=experiment.seed, links=links, faults=found, private=experiment.private)
    check_private(choice, conditions, experiment.record, len(names))
    setup = Setup(
        msgspec.structs.replace(experiment, network=network.settings, algorithm=algorithm),
        base,
        problem,
        problems,
        choice,
        method,
        network,
        horizon(network.cycle, len(names)),
        conditions,
        script,
        given,
        build_own_faults(faults, base, own_faults),
        unstated and (choice.name in (AUTO, INTERIOR_POINT) or conditions.private),
    )
    setup.demands.check(choice.short_name, method)
    if sums := setup.sums:
        _check_sums(setup, sums)
    constants = setup.horizon, len(names), links.lossy, setup.conditions.distorted
    check_fields(faults, with_constants(method, *constants), problems[0])
    _check_script(setup)
    return setup


def _check_sums(setup: Setup, sums: Sums) -> None:
    names = setup.problem.names
    if sums.root not in (None, *names):
        raise InputError(f"algorithm.root: there is no agent {sums.root!r}; {nearest(str(sums.root), names)}")
    if sums.method == INTERIOR_POINT and setup.conditions.distorted:
        raise InputError(
            f"algorithm.name: {INTERIOR_POINT} needs exact sums, and a fault changes the numbers that agents hear. "
            f"Use {PROX_TRACKING}, or leave the name out"
        )


def _found(fault: Fault, base: Path) -> Fault:
    if ".py:" not in fault.type:
        return fault
    return msgspec.structs.replace(fault, type=str(path_of(fault.type, base).absolute()))


def _check_script(setup: Setup) -> None:
    script = setup.script
    if script.is_still:
        return
    scheduler, revised = Scheduler(setup.plan([], 0.0), {}), {each.step: each.problems for each in script.revisions()}
    for number, absent in enumerate(script.absences()):
        if number in revised or script.steps[number].leave or script.steps[number].join:
            with located(f"changes.{number - 1}" if number else "changes"):
                setup.check_step(scheduler, absent, revised.get(number, ()))
