"""A Compose project: a split run, and a container for the coordinator and for each share of the agents."""

import errno
import hashlib
import ipaddress
import os
import socket
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec
import yaml

from ..base.errors import InputError
from ..base.store import write_atomically
from ..experiments.results.run_folder import versioned
from ..experiments.runtimes.placement import place
from ..experiments.setup import Setup
from ..transport.messages import COORDINATOR, Address
from ..transport.tcp.addresses import LOOPBACK, WILDCARDS, format_address
from . import small_image
from .folders.common import AGENTS, AUTHORITY, read_versioned
from .folders.names import slug
from .image import write_context
from .split import Keys, split

COMPOSE_FILE, RUN_FOLDER, IMAGE_FOLDER = "docker-compose.yml", "run", "image"
IMAGE_USER = 10001
_SERVICE_FILE = "service.json"
_PORT, _SPARE_PORT = 7000, 7001
# A port can be published only from a network that is not internal. Without masquerading, that has no way out either.
_WATCH_NETWORK = {"driver_opts": {"com.docker.network.bridge.enable_ip_masquerade": "false"}}
_UNPLANNED_RESTARTS = 10
_PULSE = "/tmp/pulse"
_IS_ALIVE = f"import os, sys, time; sys.exit(time.time() - os.stat('{_PULSE}').st_mtime > 15)"
_SUPERVISED = ("--supervised", "--pulse", _PULSE)


@dataclass(frozen=True)
class Containers:
    """`image` names one that exists already; otherwise one is built, from `base` if that is given.

    With `stay` the containers stay up between stages. `watch` is where the live page is published.
    """

    agents_each: int = 1
    image: str | None = None
    base: str | None = None
    stay: bool = False
    watch: Address | None = None

    def __post_init__(self) -> None:
        if self.agents_each < 1:
            raise InputError(f"--agents-per-container {self.agents_each} is not accepted; give a whole number from 1")
        if self.image and self.base:
            raise InputError("--base is for building an image and --image for using one; give one of them")


def published_at(asked: Address) -> Address:
    """The page has no login, and Docker's published ports pass by the machine's firewall."""
    host, port = (LOOPBACK if asked[0].lower() in (*WILDCARDS, "localhost") else asked[0]), asked[1]
    is_local = False
    with suppress(ValueError):
        is_local = ipaddress.ip_address(host).is_loopback
    if not is_local:
        cure = f"give {LOOPBACK}:{port}, and reach that from another machine with ssh -L"
        raise InputError(f"--watch {format_address(asked)}: Compose publishes the page on loopback only; {cure}")
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        # Docker may be allowed a port that this user is not.
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"--watch: {format_address((host, port))} is already in use. Give a free port") from None
    return host, port


def compose(setup: Setup, out: Path, containers: Containers, keys: Keys = Keys()) -> int:  # noqa: B008
    """Fill a fresh folder. Gives the number of containers."""
    folders, names = split(setup, out, keys), setup.problem.names
    (out / RUN_FOLDER).mkdir()
    images = _Images(out, containers)
    confinement = _confinement(_own(out), setup)
    services = {COORDINATOR: images.keys(small=False) | confinement | _coordinator(containers)}
    for share in _shares(setup, containers.agents_each):
        service = f"agent-{slug(names[share[0]])}"
        # A slug has no double hyphen.
        service += f"--{share[0] + 1}" if service in services else ""
        own = [folders[names[index]] for index in share]
        small = all(small_image.serves(out / AGENTS / folder) for folder in own)
        services[service] = images.keys(small) | confinement | _agents(own)
    networks = {"default": {"internal": True}} | ({"watch": _WATCH_NETWORK} if containers.watch else {})
    # The services come last, so that a newcomer's can be appended.
    text = _as_yaml({"networks": networks, "services": services})
    header = f"# Start with `docker compose up`. The result appears in {RUN_FOLDER}/.\n"
    (out / COMPOSE_FILE).write_text(header + text, encoding="utf-8")
    if keys.keep_authority:
        # Nobody knows yet what a newcomer will need.
        common = images.keys(small=False) | confinement
        (out / AUTHORITY / _SERVICE_FILE).write_bytes(versioned(_Service(common)))
    return len(services)


def add_service(out: Path, folder: Path, name: str) -> str | None:
    """A container for a newcomer, if this run is a Compose project. Gives the name of its service."""
    if not ((out / AUTHORITY / _SERVICE_FILE).exists() and (out / COMPOSE_FILE).exists()):
        return None
    common = read_versioned(out / AUTHORITY / _SERVICE_FILE, _Service).service
    try:
        text = (out / COMPOSE_FILE).read_text(encoding="utf-8")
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


class _Images:
    """The whole image and the agents' small one. Each is built by the first service that uses it."""

    def __init__(self, out: Path, containers: Containers) -> None:
        self._containers, self._built = containers, set[str]()
        code = "" if containers.image else write_context(out / IMAGE_FOLDER)
        self._tag = hashlib.sha256(f"{code} {containers.base}".encode()).hexdigest()[:12]

    def keys(self, small: bool) -> dict[str, Any]:
        if self._containers.image:
            return {"image": self._containers.image}
        name, base = f"peeropt{'-agent' * small}:{self._tag}", self._containers.base
        keys: dict[str, Any] = {"image": name, "pull_policy": "never"}
        if name not in self._built:
            self._built.add(name)
            build = {"context": IMAGE_FOLDER, "target": small and "agent", "args": base and {"BASE": base}}
            keys["build"] = {key: value for key, value in build.items() if value}
        return keys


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


def _coordinator(containers: Containers) -> dict[str, Any]:
    command = [COORDINATOR, f"/{COORDINATOR}", f"--listen=:{_PORT}", "--out", "/result", *_SUPERVISED]
    service = {
        "command": command + ["--stay"] * containers.stay,
        "volumes": [f"./{COORDINATOR}:/{COORDINATOR}:ro,z", f"./{RUN_FOLDER}:/result:z"],
        # Time to write the report.
        "stop_grace_period": "2m",
    }
    return service | (_watching(service["command"], *containers.watch) if containers.watch else {})


def _watching(command: Sequence[str], host: str, port: int) -> dict[str, Any]:
    # With the same port inside, the address in the coordinator's log is the one to open.
    inner = _SPARE_PORT if port in (0, _PORT) else port
    return {
        "command": [*command, f"--watch=:{inner}"],
        "networks": ["default", "watch"],
        "ports": [f"{f'[{host}]' if ':' in host else host}:{port or ''}:{inner}"],
    }


def _agents(folders: list[str]) -> dict[str, Any]:
    paths = [f"/{AGENTS}/{folder}" for folder in folders]
    return {
        "command": ["agent", *paths, "--coordinator", f"{COORDINATOR}:{_PORT}", *_SUPERVISED],
        "volumes": [f".{path}:{path}:z" for path in paths],
    }
