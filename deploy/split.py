"""From an experiment to one folder for each agent and one for the coordinator."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from ..base.errors import InputError, nearest
from ..base.store import write_secret
from ..experiments.results.run_folder import versioned
from ..experiments.settings import to_toml
from ..experiments.setup import Setup
from ..grids.power_flow.area_map import maps_of
from ..problems.model.problem import Problem, touched_rows
from ..problems.parts.functions import Function
from ..transport.messages import COORDINATOR
from ..transport.trust.authority import Authority
from .admission import MEMBERS_FILE, TEMPLATE, Certified, KeyRequest
from .folders import area_files
from .folders.agent import AgentSettings, write_problem
from .folders.common import AGENT_FILE, AGENTS, AUTHORITY, COORDINATOR_FILE, FORMAT, MARKED_FORMAT
from .folders.coordinator import PLAN_FILE, CoordinatorSettings, StoredPlan
from .folders.names import folder_names
from .folders.own_data import CHANGES_FILE, ROWS_FILE, OwnRows, changes_file, named_rows
from .folders.run_mark import MARK_FILE, mark_run
from .user_code import METHOD_FOLDER, moved_faults, shared_files

# The mark lists all agents, so a copy for each of 10,000 would take 6 GB.
_MOST_COPIES_OF_MARK = 500


@dataclasses.dataclass(frozen=True)
class Keys:
    """`requests` are from the owners who made their own. With `keep_authority`, newcomers can be admitted later."""

    requests: Sequence[KeyRequest] = ()
    keep_authority: bool = False


def split(setup: Setup, out: Path, keys: Keys = Keys()) -> dict[str, str]:
    """Fill a fresh folder. Gives the name of each agent's folder."""
    _refuse_functions(setup)
    if keys.keep_authority and setup.conditions.private:
        raise InputError(
            "--keep-authority: a private run has only the members of its mark. Leave it out; an agent that is to "
            "come later can `join` in one of the experiment's changes"
        )
    code, authority, names = shared_files(setup), Authority(), setup.problem.names
    folders, public_keys = dict(zip(names, folder_names(names), strict=True)), _public_keys(keys.requests, names)
    credentials = {name: authority.issue(name, public_keys.get(name)) for name in (*names, COORDINATOR)}
    hub, mark = out / COORDINATOR, versioned(mark_run(setup, credentials))
    hub.mkdir(mode=0o700)
    credentials[COORDINATOR].write(hub)
    (hub / MARK_FILE).write_bytes(mark)
    _write_coordinator(hub, setup)
    (out / AGENTS).mkdir()
    for index, name in enumerate(names):
        folder = out / AGENTS / folders[name]
        folder.mkdir(mode=0o700)
        credentials[name].write(folder)
        if len(names) > _MOST_COPIES_OF_MARK:
            (folder / MARK_FILE).hardlink_to(hub / MARK_FILE)
        else:
            (folder / MARK_FILE).write_bytes(mark)
        _write_settings(folder, setup, name, code)
        _write_data(folder, setup, index)
    if keys.keep_authority:
        _write_authority(out / AUTHORITY, setup, authority, code)
    return folders


def _public_keys(requests: Sequence[KeyRequest], names: list[str]) -> dict[str, bytes]:
    keys: dict[str, bytes] = {}
    for request in requests:
        if request.name not in names:
            raise InputError(f"--request: there is no agent {request.name!r}; {nearest(request.name, names)}")
        if keys.setdefault(request.name, request.key) != request.key:
            raise InputError(f"--request: there are two keys for {request.name!r}; give one")
    return keys


def _refuse_functions(setup: Setup) -> None:
    revised = (agent for step in setup.script.revised.values() for agent in step.values())
    for agent in (*setup.problem.agents, *revised):
        if any(isinstance(term, Function) for term in agent.cost):
            raise InputError(
                f"{setup.experiment.problem.file}: the cost of agent {agent.name!r} is a Function, which cannot be "
                "copied without the model and so without every agent's data. Split with a stand-in cost, such as a "
                "Quadratic; then put a model.py that builds this agent alone in its folder, and name it in "
                f'{AGENT_FILE} with file = "model.py:build"'
            )


def _algorithm(setup: Setup, folder: str = "") -> dict[str, Any]:
    choice = setup.choice
    return {"name": folder + choice.short_name if ".py:" in choice.name else choice.name, **choice.options}


def _write_settings(folder: Path, setup: Setup, name: str, code: dict[Path, bytes]) -> None:
    conditions = setup.conditions
    settings = AgentSettings(
        format=MARKED_FORMAT,
        name=name,
        private=conditions.private,
        seed=conditions.seed,
        unit=setup.problem.unit or None,
        algorithm=_algorithm(setup, f"{METHOD_FOLDER}/"),
        links=conditions.links,
        faults=moved_faults(setup),
    )
    (folder / AGENT_FILE).write_bytes(to_toml(settings).encode())
    for path, content in code.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content)


def _write_data(folder: Path, setup: Setup, index: int) -> None:
    # The notes are about the whole problem.
    problem, script = dataclasses.replace(setup.problem.subset([index]), notes=()), setup.script
    name = problem.names[0]
    write_problem(folder, problem)
    if known := maps_of(setup.problem).get(name):
        if not script.keeps_its_grid:
            raise InputError(
                "changes: in a split power flow the lines and generators must stay; change only their data"
                + ", but for impedances, taps, shunts and limits on angles" * bool(known.ac)
            )
        write_secret(folder / area_files.MAP_FILE, versioned(known))
    if revisions := {step: each for step in script.revised if (each := script.revision(step, [name]))}:
        write_secret(folder / CHANGES_FILE, changes_file(revisions))
    if script.first._rows is not None and not script.first._rows.plain:
        write_secret(folder / ROWS_FILE, versioned(_own_rows(setup, index, problem)))


def _own_rows(setup: Setup, index: int, own: Problem) -> OwnRows:
    """With the names of the agent's own rows only."""
    script, rows = setup.script, setup.script.rows
    assert script.first._rows is not None
    agreed = named_rows(rows, touched_rows(own)[0])
    if index < len(script.first.agents):
        coupling = script.first.agents[index].coupling
        names, share = set((coupling and coupling.rows) or ()), script.first._rows.part_of_total(coupling).tolist()
    else:
        names, share = set(agreed), [0.0] * len(rows.senses)
    places = {name: place for name, place in rows.places.items() if name in names}
    return OwnRows(msgspec.structs.replace(rows, places=places), share, agreed)


def _write_authority(folder: Path, setup: Setup, authority: Authority, code: dict[Path, bytes]) -> None:
    """With a template of a newcomer's folder."""
    if maps_of(setup.problem):
        raise InputError("--keep-authority: a power flow has no lines to a new area, so none could join; leave it out")
    folder.mkdir(mode=0o700)
    authority.write(folder)
    drawing = setup.network.drawing
    drawn = drawing is not None and drawing.graph != "coupling"
    (folder / MEMBERS_FILE).write_bytes(versioned(Certified(setup.problem.names, drawn)))
    (folder / TEMPLATE).mkdir()
    _write_settings(folder / TEMPLATE, setup, "newcomer", code)
    rows = setup.script.rows
    (folder / TEMPLATE / ROWS_FILE).write_bytes(versioned(OwnRows(rows, [0.0] * len(rows.senses))))


def _write_coordinator(folder: Path, setup: Setup) -> None:
    plan, conditions, network = setup.plan([], 0.0), setup.conditions, setup.experiment.network
    settings = CoordinatorSettings(
        format=MARKED_FORMAT,
        private=conditions.private,
        seed=conditions.seed,
        links=conditions.links,
        stop=setup.experiment.stop,
        record=setup.experiment.record,
        faults=moved_faults(setup),
    )
    notes = [*setup.notes, area_files.NOTE] if maps_of(setup.problem) else setup.notes
    stored = StoredPlan(
        format=FORMAT,
        agents=plan.names,
        form="coupled" if plan.shape.form == "coupled" else "consensus",
        sense=["<=" if inequality else "==" for inequality in plan.shape.inequality],
        size=next(iter(plan.shape.sizes), None),
        algorithm=_algorithm(setup),
        method_label=plan.shape.method,
        bias=plan.rule.bias,
        step_option=plan.rule.step_option,
        unit=setup.problem.unit,
        # A note with a number in it may quote the problem's data.
        notes=[note for note in notes if not any(map(str.isdigit, note))],
        network=msgspec.structs.replace(network, file=network.file and Path(network.file).name),
        rounds=[edges.tolist() for edges in setup.network.cycle],
        steps=[] if setup.script.is_still else plan.steps,
        shares=plan.shares,
        star=setup.star,
    )
    (folder / COORDINATOR_FILE).write_bytes(to_toml(settings).encode())
    (folder / PLAN_FILE).write_bytes(msgspec.json.encode(stored) + b"\n")
