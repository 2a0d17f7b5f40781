"""A Compose project: a split run, and a container for the coordinator and for each share of the agents."""

import hashlib
import json
import os
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec
import yaml

from ..base.errors import InputError
from ..base.store import write_atomically
from ..experiments.runtimes.placement import place
from ..experiments.setup import Setup
from ..transport.messages import COORDINATOR
from .folders import AGENTS, AUTHORITY, FORMAT, read_versioned
from .image import write_context
from .names import slug
from .split import Keys, split

COMPOSE_FILE, RUN_FOLDER, IMAGE_FOLDER = "docker-compose.yml", "run", "image"
IMAGE_USER = 10001
_SERVICE_FILE = "service.json"
_PORT = 7000
_UNPLANNED_RESTARTS = 10
_PULSE = "/tmp/pulse"
_IS_ALIVE = f"import os, sys, time; sys.exit(time.time() - os.stat('{_PULSE}').st_mtime > 15)"
_SUPERVISED = ("--supervised", "--pulse", _PULSE)


@dataclass(frozen=True)
class Containers:
    """`image` names one that exists already; otherwise one is built, from `base` if that is given.

    With `stay` the containers stay up between stages.
    """

    agents_each: int = 1
    image: str | None = None
    base: str | None = None
    stay: bool = False

    def __post_init__(self) -> None:
        if self.agents_each < 1:
            raise InputError(f"--agents-per-container {self.agents_each} is not accepted; give a whole number from 1")
        if self.image and self.base:
            raise InputError("--base is for building an image and --image for using one; give one of them")


def compose(setup: Setup, out: Path, containers: Containers, keys: Keys = Keys()) -> int:  # noqa: B008
    """Fill a fresh folder. Gives the number of containers."""
    folders, names = split(setup, out, keys), setup.problem.names
    (out / RUN_FOLDER).mkdir()
    build, image = _image(out, containers)
    common = image | _confinement(_own(out), setup)
    services = {COORDINATOR: build | common | _coordinator(containers.stay)}
    for share in _shares(setup, containers.agents_each):
        service = f"agent-{slug(names[share[0]])}"
        # A slug has no double hyphen.
        service += f"--{share[0] + 1}" if service in services else ""
        services[service] = common | _agents([folders[names[index]] for index in share])
    # The services come last, so that a newcomer's can be appended.
    text = _as_yaml({"networks": {"default": {"internal": True}}, "services": services})
    (out / COMPOSE_FILE).write_text(f"# Start with `docker compose up`. The result appears in {RUN_FOLDER}/.\n{text}")
    if keys.keep_authority:
        (out / AUTHORITY / _SERVICE_FILE).write_text(json.dumps({"format": FORMAT, "service": common}))
    return len(services)


def add_service(out: Path, folder: Path, name: str) -> str | None:
    """A container for a newcomer, if this run is a Compose project. Gives the name of its service."""
    if not ((out / AUTHORITY / _SERVICE_FILE).exists() and (out / COMPOSE_FILE).exists()):
        return None
    common = read_versioned(out / AUTHORITY / _SERVICE_FILE, _Service).service
    try:
        text = (out / COMPOSE_FILE).read_text()
        project, service = yaml.safe_load(text), f"agent-{slug(name)}"
        service += f"--{len(project['services'])}" if service in project["services"] else ""
        added = _as_yaml({"services": {service: common | _agents([folder.name])}}).partition("\n")[2]
        text = f"{text.rstrip()}\n{added}"
        if service not in yaml.safe_load(text)["services"]:
            raise ValueError("its services are not its last part")
        _give_away(folder)
        write_atomically(out / COMPOSE_FILE, text.encode())
    except (OSError, ValueError, TypeError, KeyError, yaml.YAMLError) as error:
        cure = f"{name!r} is admitted in {folder}; add a service like the other agents' by hand"
        raise InputError(f"{out / COMPOSE_FILE}: cannot be added to ({error}). {cure}") from None
    return service


class _Service(msgspec.Struct):
    service: dict[str, Any]


def _as_yaml(content: dict[str, Any]) -> str:
    # Compose would fill in $NAME from the environment.
    return yaml.dump(content, Dumper=_Spelled, sort_keys=False, width=120).replace("$", "$$")


def _shares(setup: Setup, most: int) -> list[list[int]]:
    """The agents of each container. As in a local run, one that is to be paused or crashed is alone."""
    workers = [list(chain(*groups)) for groups in place(setup.problem.names, 1, setup.conditions)]
    return sorted(agents[first : first + most] for agents in workers for first in range(0, len(agents), most))


class _Spelled(yaml.SafeDumper):
    """Writes every service in full, so that editing one changes no other."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


def _image(out: Path, containers: Containers) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of the one service that builds, and those of every service."""
    if containers.image:
        return {}, {"image": containers.image}
    tag = hashlib.sha256(f"{write_context(out / IMAGE_FOLDER)} {containers.base}".encode()).hexdigest()[:12]
    arguments = {"args": {"BASE": containers.base}} if containers.base else {}
    return {"build": {"context": IMAGE_FOLDER, **arguments}}, {"image": f"peeropt:{tag}", "pull_policy": "never"}


def _own(out: Path) -> str:
    """The user of the containers, who must own the keys. Root gives the folders to the image's own user."""
    if os.geteuid() != 0:
        return f"{os.geteuid()}:{os.getegid()}"
    for top in (out / AGENTS, out / COORDINATOR, out / RUN_FOLDER):
        _give_away(top)
    return f"{IMAGE_USER}:{IMAGE_USER}"


def _give_away(folder: Path) -> None:
    for path in (folder, *folder.rglob("*")) if os.geteuid() == 0 else ():
        os.chown(path, IMAGE_USER, IMAGE_USER)


def _confinement(user: str, setup: Setup) -> dict[str, Any]:
    crashes = sum(fault.type == "crash" for fault in setup.conditions.faults)
    return {
        "user": user,
        "init": True,
        "read_only": True,
        "tmpfs": ["/tmp"],
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
        "restart": f"on-failure:{_UNPLANNED_RESTARTS + crashes}",
        "healthcheck": {
            "test": ["CMD", "python", "-I", "-S", "-c", _IS_ALIVE],
            "interval": "5s",
            "timeout": "10s",
            "start_period": "60s",
        },
    }


def _coordinator(stay: bool) -> dict[str, Any]:
    return {
        "command": [
            COORDINATOR,
            f"/{COORDINATOR}",
            f"--listen=:{_PORT}",
            "--out",
            "/result",
            *_SUPERVISED,
            *["--stay"] * stay,
        ],
        "volumes": [f"./{COORDINATOR}:/{COORDINATOR}:ro,z", f"./{RUN_FOLDER}:/result:z"],
    }


def _agents(folders: list[str]) -> dict[str, Any]:
    paths = [f"/{AGENTS}/{folder}" for folder in folders]
    return {
        "command": ["agent", *paths, "--coordinator", f"{COORDINATOR}:{_PORT}", *_SUPERVISED],
        "volumes": [f".{path}:{path}:z" for path in paths],
    }
