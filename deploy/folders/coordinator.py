"""The coordinator's folder: who takes part, the schedule and the stopping rule. It holds no cost or constraint."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.text import located, read_bytes
from ...coordinator.plan import Plan, StageMethod, Step, pack_cycle
from ...coordinator.schedules.reach import check_connected, horizon
from ...experiments.methods import sums_of
from ...experiments.networks import Topology
from ...experiments.privacy import check_private
from ...experiments.results.context import Context, picture_of, settings_of, variables_of
from ...experiments.script import GRID_STAYS
from ...experiments.settings import Experiment, NetworkSettings, RecordSettings, StopSettings
from ...transport.messages import Shape
from ...transport.settings import Conditions, Count, Fault, LinkSettings, Section
from ...transport.trust.members import Mark
from ...verdict.criteria.stopping import Rule
from .area_files import NOTE as AREA_NOTE
from .common import COORDINATOR_FILE, Versioned, check_format, read_settings, startup_seconds
from .run_mark import read_mark

PLAN_FILE = "plan.json"
_MOST_PLAN_BYTES = 2**29
_Index = Annotated[int, msgspec.Meta(ge=0)]


class CoordinatorSettings(Section, frozen=True, kw_only=True):
    """coordinator.toml. Its tables are those of an experiment."""

    format: int
    private: bool = False
    seed: Count = 0
    links: LinkSettings = LinkSettings()
    stop: StopSettings = StopSettings()
    record: RecordSettings = RecordSettings()
    faults: tuple[Fault, ...] = ()


class StoredPlan(msgspec.Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """plan.json. `rounds` is the schedule's cycle, by index into `agents`; `size` is that of a consensus."""

    format: int
    agents: Annotated[list[str], msgspec.Meta(min_length=1)]
    form: Literal["coupled", "consensus"]
    sense: list[Literal["==", "<="]]
    size: int | None
    algorithm: dict[str, Any]
    method_label: str
    bias: str | None
    step_option: str | None
    unit: str
    notes: list[str]
    network: NetworkSettings
    rounds: Annotated[list[list[tuple[_Index, _Index]]], msgspec.Meta(min_length=1)]
    steps: list[Step] = []
    shares: dict[str, list[float]] = {}
    star: bool = False


@dataclass(frozen=True)
class CoordinatorFolder:
    """`experiment` is the record for the run folder: all but the problem."""

    plan: Plan
    experiment: Experiment
    unit: str
    notes: list[str]
    mark: Mark | None

    def context(self, x: Mapping[str, Array], method: StageMethod) -> Context:
        """What a report shows, but for the agents' limits, which are theirs alone."""
        plan, form = self.plan, self.plan.shape.form
        network = Topology(self.experiment.network, plan.cycle).as_used(method, plan.names)
        settings = settings_of(msgspec.structs.replace(self.experiment, network=network.settings))
        variables = variables_of(x, form == "coupled")
        picture = picture_of(plan.names, network)
        shown = len(plan.names), form, self.unit, "services", plan.rule.tolerance, settings, variables, picture
        return Context(*shown, inequality=any(plan.shape.inequality))


def read_coordinator(folder: Path, wait: float | None = None) -> CoordinatorFolder:
    settings = read_settings(folder, COORDINATOR_FILE, CoordinatorSettings)
    stop, links, mark = settings.stop, settings.links, read_mark(folder, settings.format, settings.private)
    conditions = Conditions(seed=settings.seed, links=links, faults=settings.faults, private=settings.private)
    with located(folder / COORDINATOR_FILE):
        check_private(None, conditions, settings.record)
    with located(folder / PLAN_FILE):
        stored = _read_plan(folder / PLAN_FILE)
        cycle = [np.array(edges, np.int64).reshape(-1, 2) for edges in stored.rounds]
        check_connected(cycle, stored.agents)
    if links.continues and AREA_NOTE in stored.notes:
        raise InputError(f"{folder / COORDINATOR_FILE}: links.on_loss: {GRID_STAYS}; leave this key out")
    sizes = [] if stored.size is None else [stored.size]
    plan = Plan(
        stored.agents,
        [[index] for index in range(len(stored.agents))],
        pack_cycle(cycle),
        horizon(cycle, len(stored.agents)),
        Shape(stored.form, sizes, [sense == "<=" for sense in stored.sense], stored.method_label),
        Rule(stop.tolerance, stop.max_rounds, stored.bias, stored.step_option),
        conditions,
        startup_seconds(wait, links.patience_seconds),
        stored.steps or [Step()],
        Topology(stored.network, cycle).drawing,
        shares=stored.shares,
        record_every=settings.record.every or 0,
        sums=sums_of(stored.algorithm, stored.star, conditions.private),
    )
    experiment = Experiment(
        seed=settings.seed,
        private=settings.private,
        network=stored.network,
        algorithm=stored.algorithm,
        links=links,
        stop=stop,
        record=settings.record,
        faults=settings.faults,
    )
    return CoordinatorFolder(plan, experiment, stored.unit, stored.notes, mark)


def _read_plan(path: Path) -> StoredPlan:
    content = read_bytes(path, _MOST_PLAN_BYTES)
    try:
        check_format(msgspec.json.decode(content, type=Versioned).format)
        stored = msgspec.json.decode(content, type=StoredPlan)
    except (msgspec.DecodeError, RecursionError) as error:
        raise _damaged(str(error)) from None
    count = len(stored.agents)
    if len(set(stored.agents)) < count or any(max(edge) >= count for edges in stored.rounds for edge in edges):
        raise _damaged("its links do not fit its agents")
    sides = [*stored.shares.values(), *(side for step in stored.steps for side in (step.total, step.shift) if side)]
    named = {name for step in stored.steps for name in (*step.leave, *step.join)}
    if any(len(side) != len(stored.sense) for side in sides) or not named.issubset(stored.agents):
        raise _damaged("its changes do not fit its agents and rows")
    return stored


def _damaged(cause: str) -> InputError:
    return InputError(f"the plan is damaged ({cause}); copy it again from the folder that `peeropt split` made")
