"""Letting members in: an owner's own key, and the authority's folder, from which newcomers get theirs."""

import dataclasses
import hashlib
import shutil
from collections.abc import Sequence
from pathlib import Path

import msgspec

from ..base.errors import InputError, nearest
from ..base.store import write_atomically, write_secret
from ..base.text import located
from ..experiments.results.run_folder import held, versioned
from ..experiments.settings import ProblemSettings, to_toml
from ..experiments.stated import read_stated
from ..files.tables import TABLES
from ..problems.model.problem import Agent, Problem, touched_rows
from ..problems.model.run_rows import check_unit
from ..transport.trust.authority import Authority, new_key
from ..transport.trust.credentials import KEY_FILE
from .folders.agent import AgentSettings, write_problem
from .folders.common import ADMISSION_FILE, AGENT_FILE, AGENTS, AUTHORITY, fresh_folder, read_settings, read_versioned
from .folders.names import folder_names
from .folders.own_data import ROWS_FILE, Fitter, OwnRows, named_rows

REQUEST_FILE, MEMBERS_FILE, TEMPLATE = "request.json", "members.json", "template"


class KeyRequest(msgspec.Struct):
    """An owner's name and public key."""

    name: str
    key: bytes

    @property
    def mark(self) -> str:
        """Short enough to compare over the telephone."""
        digits = hashlib.sha256(self.key).hexdigest()[:24]
        return " ".join(digits[place : place + 4] for place in range(0, 24, 4))


class Certified(msgspec.Struct):
    """All who have a certificate. If the network is `drawn`, the coordinator makes a newcomer's links."""

    names: list[str]
    drawn: bool


def make_key(folder: Path, name: str) -> KeyRequest:
    Agent(name, 1)  # Refuses a name that no agent may have.
    private, public = new_key()
    request = KeyRequest(name, public)
    with fresh_folder(folder):
        folder.chmod(0o700)
        write_secret(folder / KEY_FILE, private)
        (folder / REQUEST_FILE).write_bytes(versioned(request))
    return request


def read_request(path: Path) -> KeyRequest:
    cure = "ask its owner for the request.json that `peeropt key` made"
    request = read_versioned(path / REQUEST_FILE if path.is_dir() else path, KeyRequest, cure)
    if len(request.key) != 32:
        raise InputError(f"{path}: its key is damaged; {cure}")
    return request


def admit(run: Path, name: str, request: KeyRequest | None, file: Path | None, neighbours: Sequence[str]) -> Path:
    """Write a newcomer's folder into a split run, and give its path."""
    home = run / AUTHORITY
    if not (home / MEMBERS_FILE).exists():
        raise InputError(f"{run}: it has no {AUTHORITY} folder, so nobody can be admitted; split with --keep-authority")
    with held(home):
        authority, members = Authority.read(home), read_versioned(home / MEMBERS_FILE, Certified)
        _check(name, request, neighbours, members)
        settings = msgspec.structs.replace(read_settings(home / TEMPLATE, AGENT_FILE, AgentSettings), name=name)
        fitter = dataclasses.replace(Fitter.of(home / TEMPLATE, name, settings.unit), agreed=())
        problem = file and _problem_in(file, fitter)
        folder = run / AGENTS / folder_names([*members.names, name])[-1]
        with fresh_folder(folder):
            shutil.copytree(home / TEMPLATE, folder, dirs_exist_ok=True)
            folder.chmod(0o700)
            (folder / AGENT_FILE).write_bytes(to_toml(settings).encode())
            (folder / ADMISSION_FILE).write_bytes(authority.admission(name, list(neighbours)))
            authority.issue(name, request.key if request else None).write(folder)
            if problem and (own := fitter.own):
                write_problem(folder, problem)
                agreed = named_rows(own.rows, touched_rows(problem)[0]) if problem.rows else []
                write_secret(folder / ROWS_FILE, versioned(OwnRows(own.rows, own.share, agreed)))
            write_atomically(home / MEMBERS_FILE, versioned(Certified([*members.names, name], members.drawn)))
    return folder


def _check(name: str, request: KeyRequest | None, neighbours: Sequence[str], members: Certified) -> None:
    Agent(name, 1)  # Refuses a name that no agent may have.
    if name in members.names:
        raise InputError(f"{name!r} is a member already, and can come back with its own folder; choose another name")
    if request and request.name != name:
        raise InputError(f"--request: it asks for the name {request.name!r}, not {name!r}")
    if members.drawn and neighbours:
        raise InputError("--neighbour: the coordinator draws this run's links itself; leave it out")
    if not (members.drawn or neighbours):
        raise InputError("this run's network is given, so name the newcomer's two-way links with --neighbour")
    if unknown := [each for each in neighbours if each not in members.names]:
        raise InputError(f"--neighbour: there is no agent {unknown[0]!r}; {nearest(unknown[0], members.names)}")


def _problem_in(file: Path, fitter: Fitter) -> Problem:
    """A generator from a table brings no demand with it."""
    table = file.suffix.lower() in TABLES
    problem = read_stated(ProblemSettings(file=str(file), demand=0.0 if table else None), Path(), [fitter.name])
    with located(file):
        if fitter.name not in problem.names:
            raise InputError(f"it has no agent {fitter.name!r}; {nearest(fitter.name, problem.names)}")
        assert fitter.own is not None
        fitter.own.rows.check(problem)
        check_unit(problem, fitter.unit)
        blank = dataclasses.replace(fitter.own.rows.blank(fitter.name), unit=problem.unit)
        blank = dataclasses.replace(blank, shared_constraints=problem.shared_constraints)
        return fitter.newer(problem.agents[problem.names.index(fitter.name)], blank)
