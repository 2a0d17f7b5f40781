"""An agent's folder: its settings, its own problem and its key. The agent trusts nothing else for what it computes."""

import hashlib
import json
import logging
import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec

from ..agents.faults.own_faults import OwnFaults, build_own_faults
from ..agents.host.holdings import Revision
from ..agents.methods.base import Algorithm, Unsuitable
from ..base.errors import InputError, RunError
from ..base.store import Damaged, DiskStore, Store
from ..experiments.methods import Choice, choose
from ..experiments.results.resuming import problem_data
from ..experiments.settings import ProblemSettings
from ..experiments.stated import read_stated
from ..files.text import located, read_bytes
from ..grids.power_flow.area_map import AreaMap
from ..problems.local.problem import LocalProblem
from ..problems.model.problem import Agent, Problem
from ..transport.credentials import Credentials
from ..transport.settings import Conditions, Count, Fault, LinkSettings, Section
from .area_files import read_map
from .folders import ADMISSION_FILE, AGENT_FILE, CHECKPOINTS, read_settings
from .own_data import Fitter, read_revisions

log = logging.getLogger("peeropt")

PROBLEM_FILE = "problem.json"
_HANDED = "problem"
Stamp = tuple[int, int, int] | None


class AgentSettings(Section, frozen=True, kw_only=True):
    """agent.toml. Its tables are those of an experiment."""

    format: int
    name: str
    seed: Count = 0
    problem: ProblemSettings = ProblemSettings(file=PROBLEM_FILE)
    algorithm: dict[str, Any] = {}  # noqa: RUF012
    links: LinkSettings = LinkSettings()
    faults: tuple[Fault, ...] = ()


@dataclass(frozen=True)
class AgentFolder:
    """`fingerprint` changes with the problem or the method, so that a checkpoint is never used for another.

    `stated` is the problem in use: that of the folder's `files`, or one that a program has handed over since.
    """

    path: Path
    stated: Problem
    problem: LocalProblem
    choice: Choice
    method: Algorithm
    conditions: Conditions
    own_faults: OwnFaults
    credentials: Credentials
    fitter: Fitter
    files: list[Path]
    stamps: list[Stamp]
    revisions: list[Revision]
    admission: bytes
    fingerprint: str
    files_fingerprint: str
    area: AreaMap | None = None

    @property
    def method_label(self) -> str:
        return self.choice.label

    @property
    def store(self) -> DiskStore:
        return DiskStore(self.path / CHECKPOINTS, durable=True)

    @property
    def handed(self) -> Store:
        return self.store.part("handed")

    def present_stamps(self) -> list[Stamp]:
        """They differ from `stamps` if the files have been written since they were read."""
        return list(map(_stamp, self.files))

    def with_data(self, data: Agent | Problem) -> "AgentFolder":
        """The owner's own data counts before the experiment's changes."""
        stated = self.fitter.newer(data, self.stated)
        local = _suited(stated, self.choice, self.method)
        # A problem made of lambdas cannot be told from another, so it counts as new each time.
        mark = _fingerprint(stated, self.choice) if problem_data(stated) else os.urandom(16).hex()
        area = self.area and read_map(self.path, local)
        return replace(self, stated=stated, problem=local, fingerprint=mark, revisions=[], area=area)

    def keep_data(self) -> None:
        """So that a restart does not fall back on older data. Code is never kept."""
        data = problem_data(self.stated)
        self.handed.save(_HANDED, (self.files_fingerprint, json.dumps(data)))


def read_agent(folder: Path, given: Agent | Problem | None = None) -> AgentFolder:
    """`given` is a program's data, which a newcomer's folder may lack."""
    stamps = [_stamp(folder / AGENT_FILE)]
    settings = read_settings(folder, AGENT_FILE, AgentSettings)
    if isinstance(settings.problem.demand, str | tuple):
        raise InputError(f"{folder / AGENT_FILE}: problem.demand is this agent's share here; give one number")
    fitter, file = Fitter.of(folder, settings.name), settings.problem.file or PROBLEM_FILE
    path = folder / (file.rpartition(":")[0] if ".py:" in file else file)
    stamps.append(_stamp(path))
    lacking = given is not None and fitter.own is not None and not path.exists()
    if lacking and fitter.own:
        stated = fitter.own.rows.blank(settings.name)
    else:
        stated = read_stated(msgspec.structs.replace(settings.problem, file=file), folder, [settings.name])
        with located(folder / file):
            stated = fitter.from_file(stated)
    with located(folder / AGENT_FILE):
        choice, method = choose(settings.algorithm, folder)
        own_faults = build_own_faults(settings.faults, folder)
        local = LocalProblem(stated, 0) if lacking else _suited(stated, choice, method)
    revisions, changes = read_revisions(folder)
    mark = _fingerprint(stated, choice) + (changes and hashlib.sha256(changes.encode()).hexdigest())
    admission = read_bytes(folder / ADMISSION_FILE, 2**20) if (folder / ADMISSION_FILE).exists() else b""
    conditions = Conditions(seed=settings.seed, links=settings.links, faults=settings.faults)
    agent = AgentFolder(
        path=folder,
        stated=stated,
        problem=local,
        choice=choice,
        method=method,
        conditions=conditions,
        own_faults=own_faults,
        credentials=Credentials.read(folder),
        fitter=fitter,
        files=[folder / AGENT_FILE, path],
        stamps=stamps,
        revisions=revisions,
        admission=admission,
        fingerprint=mark,
        files_fingerprint=mark,
        area=read_map(folder, local),
    )
    return _with_kept_data(agent) if given is None else agent.with_data(given)


def write_problem(folder: Path, problem: Problem) -> None:
    (folder / PROBLEM_FILE).write_bytes(json.dumps(problem.to_dict(), ensure_ascii=False).encode() + b"\n")


def _stamp(path: Path) -> Stamp:
    with suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_mtime_ns, status.st_size
    return None


def _with_kept_data(agent: AgentFolder) -> AgentFolder:
    """Unless the folder's files have changed since."""
    kept = None
    with suppress(Damaged, RunError):
        kept = agent.handed.load(_HANDED, tuple[str, str])
    if kept is None or kept[0] != agent.files_fingerprint:
        return agent
    data = json.loads(kept[1])
    if data is None or any(term["type"] == "function" for term in data["agents"][0]["cost"]):
        raise InputError(
            f"{agent.path}: the data that it was last handed has a Function, which is not kept. Give it to serve as "
            f"`problem`, or remove {CHECKPOINTS}/handed to go back to the folder's own"
        )
    log.info("%s: going on with the data that a program last handed it", agent.problem.name)
    return agent.with_data(Problem.from_dict(data))


def _suited(problem: Problem, choice: Choice, method: Algorithm) -> LocalProblem:
    local = LocalProblem(problem, 0)
    try:
        if local.form in method.forms:
            method.check(local)
    except Unsuitable as reason:
        raise InputError(
            f"{choice.short_name} cannot take agent {local.name!r}: {str(reason).rstrip('.')}. "
            "Change the problem, or split again with another method"
        ) from None
    return local


def _fingerprint(problem: Problem, choice: Choice) -> str:
    data, method = problem.to_dict(), choice.name
    # A folder may move to another machine, where its model has another path.
    for term in data["agents"][0]["cost"]:
        term.pop("model", None)
    data.pop("notes", None)
    code = Path(method.rpartition(":")[0]).expanduser().read_bytes() if ".py:" in method else b""
    return hashlib.sha256(msgspec.msgpack.encode((json.dumps(data, sort_keys=True), choice.label, code))).hexdigest()
