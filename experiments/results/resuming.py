"""Whether a run folder's checkpoints are those of this experiment."""

import hashlib
import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from ...base.errors import InputError
from ...base.store import Damaged, DiskStore
from ...grids.dispatch import Dispatch
from ...problems.model.problem import Problem
from ..runtimes.placement import Placement, groups_of
from ..settings import Experiment, read_experiment
from ..setup import Setup

log = logging.getLogger("peeropt")

_LAYOUT = "layout"
ProblemData = dict[str, Any] | None


class _Layout(msgspec.Struct):
    """In version 1 the fingerprint was taken of dense matrices, and of CVXPY models as they were compiled then.

    Up to version 2 it took in the problem's notes.
    """

    fingerprint: bytes
    placement: Placement
    version: int = 1


def keep_layout(store: DiskStore, setup: Setup, problem: ProblemData, placement: Placement) -> None:
    store.save(_LAYOUT, _Layout(_fingerprint(setup, problem, notes=()), placement, version=3))


def earlier_placement(store: DiskStore, setup: Setup, problem: ProblemData, experiment_file: Path) -> Placement:
    try:
        layout = store.load(_LAYOUT, _Layout)
    except Damaged:
        raise InputError(f"{store.folder}: the record of the run's layout is damaged; start afresh") from None
    notes = _former_notes(setup.problem) if layout.version < 3 else ()
    if layout.fingerprint == _fingerprint(setup, problem, notes) and _bears_faults(layout.placement, setup):
        return layout.placement
    if layout.version == 1 and _is_stated_anew(setup, problem) and _has_settings(experiment_file, setup.experiment):
        log.warning(
            "this release states the problem otherwise, so the run resumes without checking that it is the same"
        )
        return layout.placement
    raise InputError(
        f"{store.folder.parent}: its run has another problem, network, method, link mode or kind of faults, or "
        f"other changes. Resume with the same ones, which its {experiment_file.name} lists"
    )


def _former_notes(problem: Problem) -> Sequence[str]:
    return problem.former_notes if isinstance(problem, Dispatch) else problem.notes


def _bears_faults(placement: Placement, setup: Setup) -> bool:
    """Agents that step together cannot meet faults that need a frame for each link."""
    return setup.conditions.maskable or all(len(group) == 1 for group in groups_of(placement))


def _is_stated_anew(setup: Setup, problem: ProblemData) -> bool:
    file = setup.experiment.problem.file or ""
    compiled = any(term.kind == "conic" for agent in setup.problem.agents for term in agent.cost)
    return problem is not None and (problem["format"] > 1 or compiled or file.endswith(".py") or ".py:" in file)


def _has_settings(file: Path, experiment: Experiment) -> bool:
    """The coordinator's own checkpoint answers for the agents, the network and the method."""
    stored = read_experiment(file, {})[0]
    return (stored.faults, stored.links) == (experiment.faults, experiment.links)


def _fingerprint(setup: Setup, problem: ProblemData, notes: Sequence[str]) -> bytes:
    if problem is not None:
        problem = {key: notes if key == "notes" else each for key, each in problem.items() if notes or key != "notes"}
    digest = hashlib.sha256(msgspec.msgpack.encode(_unlabelled(problem)) + _rest_of_fingerprint(setup))
    for step in setup.script.revised:
        digest.update(msgspec.msgpack.encode((step, _unlabelled(problem_data(setup.script.revision(step))))))
    return digest.digest()


def problem_data(problem: Problem | None) -> ProblemData:
    """None for a problem made of lambdas, which only the simulator can run and no file can hold."""
    with suppress(InputError):
        return problem.to_dict() if problem else None
    return None


def _unlabelled(problem: ProblemData) -> ProblemData:
    """CVXPY numbers its unnamed variables anew each time that a model is built, and no round depends on a name."""
    if problem is None:
        return None
    agents = [{key: value for key, value in agent.items() if key != "variables"} for agent in problem["agents"]]
    return problem | {"agents": agents}


def _rest_of_fingerprint(setup: Setup) -> bytes:
    conditions = setup.conditions
    faulty = sorted({name for fault in conditions.faults if fault.on_processes for name in fault.agents or ()})
    # A replay must meet the numbers that its first run did.
    struck = [(index, replace(each, type=each.label)) for index, each in enumerate(conditions.faults) if each.distorts]
    seeded = (conditions.seed, struck) if struck else ()
    return setup.plan([], 0.0).fingerprint() + msgspec.msgpack.encode(
        (conditions.faulty_links, faulty, conditions.links.running_totals, *seeded), enc_hook=repr
    )
