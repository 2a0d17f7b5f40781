"""`peeropt agent`: the agents of one or more folders, as a process that may be killed and started again anywhere."""

import gc
import logging
import math
import signal
import socket
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...agents.host.setup import HostSetup
from ...base.errors import InputError, RunError, listing
from ...base.process import downtime_left, lift_downtime, run_loop
from ...base.store import Store, write_secret
from ...transport.messages import Address, Stop
from ...transport.tcp.addresses import format_address
from ...transport.tcp.process import TcpProcess
from ...transport.trust.members import Mark
from ..folders.agent import AgentFolder, read_agent
from ..folders.answers import outdating_on_refusal
from ..folders.common import AGENT_FILE, startup_seconds
from .lifecycle import keep_touching, stay_away
from .station import Station, own_port

log = logging.getLogger("peeropt")

ENDED_FILE = "ended"
_LEFT = "left"


@dataclass(frozen=True)
class AgentOptions:
    """`supervised`: something starts this process again by itself, so it must know when its run is over.

    With no address to `listen` on, it opens no port.
    """

    coordinator: Address
    listen: Address | None = ("", 0)
    advertise: Address | None = None
    wait: float | None = None
    supervised: bool = False
    pulse: Path | None = None
    expect: str | None = None


def serve_agents(folders: Sequence[Path], options: AgentOptions) -> Stop | None:
    """Run until the run ends for these agents. None if it had ended before this supervised start."""
    with outdating_on_refusal(*folders):
        agents = [read_agent(folder, expect=options.expect) for folder in folders]
    _check_together(agents)
    ended = agents[0].path / ENDED_FILE
    if options.supervised and ended.exists():
        log.info("the run has ended; to take part again, remove %s", ended)
        return None
    ending = _serve(agents, options)
    if options.supervised and ending.status != "interrupted":
        with suppress(OSError):
            write_secret(ended, f"{ending.status}: {ending.message}\n".encode())
    return ending


def _check_together(agents: list[AgentFolder]) -> None:
    first, seen = agents[0], set()
    for agent in agents:
        if agent.problem.name in seen:
            raise InputError(f"{agent.path}: agent {agent.problem.name!r} is given twice; name each folder once")
        seen.add(agent.problem.name)
        if agent.credentials.authority != first.credentials.authority or _differ(agent.mark, first.mark):
            raise InputError(f"{agent.path}: it is of another run than {first.path}; use the folders of one split")
        if (agent.method_label, agent.conditions) != (first.method_label, first.conditions):
            raise InputError(
                f"{agent.path / AGENT_FILE}: its method, seed, links or faults differ from those in {first.path}; "
                "make them alike, or start the two as separate processes"
            )


def _differ(mark: Mark | None, other: Mark | None) -> bool:
    """A newcomer has none."""
    return mark is not None and other is not None and mark.digest != other.digest


def _serve(agents: list[AgentFolder], options: AgentOptions) -> Stop:
    station, store = Station(agents), agents[0].store
    downtime = downtime_left(store)
    if downtime == math.inf:
        lift_downtime(store)
        return Stop("failed", "an injected crash has no restart_after; start this agent once more to override it", True)
    stay_away(downtime)
    with own_port(options.listen, options.advertise) as (listener, address):
        setup = _host_setup(station, agents[0].conditions.links.patience_seconds, options, address)
        where = f"listening on {format_address(listener.getsockname()[:2])}" if listener else "opening no port"
        log.info("%s: %s", listing(agent.problem.name for agent in agents), where)
        ending = run_loop(_host(station, setup, listener, options.pulse))
    if ending.status == "interrupted":
        with suppress(RunError):
            store.save(_LEFT, True)
    return ending


def _host_setup(station: Station, patience: float, options: AgentOptions, address: Address | None) -> HostSetup:
    wait = startup_seconds(options.wait, patience)
    # After a kill the run is either under way or over, and no coordinator is coming for one that is over.
    first = patience if _was_killed(station.store) and options.supervised else wait
    return station.setup(address, options.coordinator, first, wait)


def _was_killed(store: Store) -> bool:
    """Whether the last life joined a run, and ended without a word."""
    names = store.names()
    if _LEFT in names:
        store.delete(_LEFT)
    return bool(names) and _LEFT not in names


async def _host(station: Station, setup: HostSetup, listener: socket.socket | None, pulse: Path | None) -> Stop:
    np.seterr(all="ignore")
    process = TcpProcess(station.name, station.trust, station.store)
    hosting = station.make_hosting(setup, process)
    process.on_signals({signal.SIGTERM: hosting.leave, signal.SIGINT: hosting.leave})
    keep_touching(pulse)
    gc.freeze()
    return await station.run(hosting, listener)
