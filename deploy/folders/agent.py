"""An agent's folder: its settings, its own problem and its key. The agent trusts nothing else for what it computes."""

import hashlib
import json
import logging
import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from msgspec.structs import replace as amended

from ...agents.faults.own_faults import OwnFaults, build_own_faults
from ...agents.host.holdings import Revision
from ...agents.methods.base import Algorithm, Unsuitable
from ...base.errors import InputError
from ...base.store import DiskStore, write_secret
from ...base.text import located, read_bytes
from ...experiments.methods import Choice, choose
from ...experiments.privacy import check_private
from ...experiments.results.resuming import problem_data
from ...experiments.settings import ProblemSettings, RecordSettings, file_in, path_of
from ...experiments.stated import read_stated
from ...grids.power_flow.area_map import AreaMap
from ...problems.local.problem import LocalProblem
from ...problems.model.problem import Agent, Problem
from ...transport.settings import Conditions, Count, Fault, LinkSettings, Section
from ...transport.trust.credentials import Credentials
from ...transport.trust.members import Mark
from .area_files import read_map
from .common import ADMISSION_FILE, AGENT_FILE, CHECKPOINTS, read_settings
from .fingerprints import Stamp, data_digest, digest_of, fingerprint_of, stamp_of
from .kept_data import CURE, Kept, Source, read_kept, write_kept
from .own_data import Fitter, read_revisions
from .run_mark import check_own_key, check_own_rows, read_mark

log = logging.getLogger("peeropt")

PROBLEM_FILE = "problem.json"


class AgentSettings(Section, frozen=True, kw_only=True):
    """agent.toml. Its tables are those of an experiment.

    `unit` is the run's, and `without_rows` are the agreed rows that the owner means to have no part in.
    """

    format: int
    name: str
    private: bool = False
    seed: Count = 0
    unit: str | None = None
    without_rows: tuple[str, ...] | None = None
    problem: ProblemSettings = ProblemSettings(file=PROBLEM_FILE)
    algorithm: dict[str, Any] = {}  # noqa: RUF012
    links: LinkSettings = LinkSettings()
    faults: tuple[Fault, ...] = ()


@dataclass(frozen=True)
class AgentFolder:
    """`fingerprint` changes with the problem or the method, so that a checkpoint is never used for another.

    `stated` is the problem in use: that of the folder's `files`, or one that a program has handed over since.
    `kept` says which. In a `closed` run, the members and the agent's rows are those of the `mark` and no others.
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
    kept: Kept
    area: AreaMap | None = None
    mark: Mark | None = None
    closed: bool = False

    @property
    def method_label(self) -> str:
        return self.choice.label

    @property
    def store(self) -> DiskStore:
        return DiskStore(self.path / CHECKPOINTS, durable=True)

    @property
    def refusal(self) -> str:
        """Why the newest data that it was given is not in use; empty if it is."""
        return self.kept.file_refusal or self.kept.program_refusal

    def present_stamps(self) -> list[Stamp]:
        """They differ from `stamps` if the files have been written since they were read."""
        return list(map(stamp_of, self.files))

    def check_keys(self) -> None:
        self.credentials.check(self.path, self.problem.name)
        if self.mark:
            check_own_key(self.mark, self.path, self.problem.name, self.credentials)

    def held_to_mark(self) -> "AgentFolder":
        assert self.mark is not None
        data = [self.problem, *(local for revision in self.revisions for local in revision.problems)]
        with located(self.path):
            check_own_rows(self.mark, self.fitter, self.stated, data)
        return replace(self, closed=True)

    def with_data(self, data: Agent | Problem) -> "AgentFolder":
        return self.using(self.fitter.newer(data, self.stated), "program")

    def using(self, stated: Problem, source: Source) -> "AgentFolder":
        """Data that is fitted already. The owner's own data counts before the experiment's changes."""
        local = _suited(stated, self.choice, self.method)
        # A problem made of lambdas cannot be told from another, so it counts as new each time.
        fingerprint = fingerprint_of(stated, self.choice) if problem_data(stated) else os.urandom(16).hex()
        area = self.area and read_map(self.path, local)
        kept = Kept(self.kept.files_mark, source=source, refused_file=self.kept.refused_file)
        agent = replace(self, stated=stated, problem=local, fingerprint=fingerprint, revisions=[], area=area, kept=kept)
        return agent.held_to_mark() if self.closed else agent

    def read_again(self) -> "AgentFolder":
        """With the data that its files have now. The method of the run that is under way stays."""
        read = _from_files(self.path)
        kept = amended(self.kept, files_mark=read.kept.files_mark, refused_file="", file_refusal="")
        agent = replace(self, fitter=read.fitter, files=read.files, stamps=read.stamps, kept=kept)
        if (self.kept.source, self.kept.files_mark) == ("program", kept.files_mark):
            return agent
        read.fitter.check_like(read.stated, self.stated)
        return agent.using(read.stated, "new file")

    def refusing_files(self, reason: str, stamps: list[Stamp]) -> "AgentFolder":
        files = self.files
        with suppress(InputError):
            files = _files(self.path, read_settings(self.path, AGENT_FILE, AgentSettings))
        kept = amended(self.kept, refused_file=digest_of(files[-1]), file_refusal=reason)
        return replace(self, files=files, stamps=stamps, kept=kept)

    def refusing_data(self, reason: str) -> "AgentFolder":
        return replace(self, kept=amended(self.kept, program_refusal=reason))

    def keep_data(self) -> None:
        write_kept(self.path, self.kept, self.stated)


def read_agent(folder: Path, given: Agent | Problem | None = None, expect: str | None = None) -> AgentFolder:
    """With the data that it last had, unless its files have changed. A program's `given` data comes before both."""
    replaced, settings = given is not None, read_settings(folder, AGENT_FILE, AgentSettings)
    mark = read_mark(folder, settings.format, settings.private, expect)
    kept = read_kept(folder, replaced)
    agent = _from_files(folder, may_lack=replaced) if kept is None else _as_last_time(folder, kept, replaced)
    agent = replace(agent if given is None else agent.with_data(given), mark=mark)
    return agent.held_to_mark() if settings.private or expect is not None else agent


def _as_last_time(folder: Path, kept: Kept, replaced: bool) -> AgentFolder:
    last = kept.problem()
    try:
        agent = _from_files(folder, may_lack=replaced and last is None)
        # An earlier release marked the files by the whole fingerprint.
        if kept.files_mark not in (agent.kept.files_mark, agent.fingerprint):
            if last is not None:
                agent.fitter.check_like(agent.stated, last)
            return agent.using(agent.stated, "new file")
        kept = amended(kept, files_mark=agent.kept.files_mark, refused_file="", file_refusal="")
    except Exception:  # An owner's model.py can raise anything.
        file = _files(folder, read_settings(folder, AGENT_FILE, AgentSettings))[-1]
        # A fault that is new since the last life is for the owner to see, and not to be passed over.
        known = kept.refused_file == digest_of(file) or (kept.source == "program" and not file.exists())
        if last is None or not known:
            raise
        agent = _from_files(folder, instead=last)
    if kept.source == "new file":
        agent = agent.using(agent.stated, kept.source)
    elif kept.source == "program" and not replaced:
        if last is None:
            raise InputError(f"{folder}: the data that it was last handed has a Function, which is not kept. {CURE}")
        log.info("%s: going on with the data that a program last handed it", agent.problem.name)
        agent = agent.using(last, kept.source)
    return replace(agent, kept=amended(kept, data="null"))


def _from_files(folder: Path, instead: Problem | None = None, may_lack: bool = False) -> AgentFolder:
    """`instead` takes the place of the problem file. A newcomer's folder `may_lack` one, if a program has the data."""
    stamps = [stamp_of(folder / AGENT_FILE)]
    settings = read_settings(folder, AGENT_FILE, AgentSettings)
    if isinstance(settings.problem.demand, str | tuple):
        raise InputError(f"{folder / AGENT_FILE}: problem.demand is this agent's share here; give one number")
    fitter = Fitter.of(folder, settings.name, settings.unit, settings.without_rows or ())
    files = _files(folder, settings)
    stamps.append(stamp_of(files[-1]))
    blank = fitter.own.rows.blank(settings.name) if may_lack and fitter.own and not files[-1].exists() else None
    stated = instead or blank or _stated(folder, settings, fitter)
    conditions = Conditions(seed=settings.seed, links=settings.links, faults=settings.faults, private=settings.private)
    with located(folder / AGENT_FILE):
        choice, method = choose(settings.algorithm, folder)
        check_private(choice, conditions, RecordSettings())
        own_faults = build_own_faults(settings.faults, folder)
        local = LocalProblem(stated, 0) if blank else _suited(stated, choice, method)
    revisions, changes = read_revisions(folder)
    return AgentFolder(
        path=folder,
        stated=stated,
        problem=local,
        choice=choice,
        method=method,
        conditions=conditions,
        own_faults=own_faults,
        credentials=Credentials.read(folder),
        fitter=fitter,
        files=files,
        stamps=stamps,
        revisions=revisions,
        admission=read_bytes(folder / ADMISSION_FILE, 2**20) if (folder / ADMISSION_FILE).exists() else b"",
        fingerprint=fingerprint_of(stated, choice) + (changes and hashlib.sha256(changes.encode()).hexdigest()),
        kept=Kept(data_digest(stated), source="first file"),
        area=read_map(folder, local),
    )


def _stated(folder: Path, settings: AgentSettings, fitter: Fitter) -> Problem:
    file = settings.problem.file or PROBLEM_FILE
    stated = read_stated(amended(settings.problem, file=file), folder, [settings.name])
    with located(folder / file):
        return fitter.from_file(stated)


def _files(folder: Path, settings: AgentSettings) -> list[Path]:
    """The settings, and the problem file that they name."""
    return [folder / AGENT_FILE, path_of(file_in(settings.problem.file or PROBLEM_FILE), folder)]


def write_problem(folder: Path, problem: Problem) -> None:
    write_secret(folder / PROBLEM_FILE, json.dumps(problem.to_dict(), ensure_ascii=False).encode() + b"\n")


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
