"""The agents of some folders at work in this process: their host, their new data, and their answers."""

import asyncio
import logging
import socket
from collections.abc import Callable, Mapping

from ..agents.host.holdings import Assignment
from ..agents.host.host import Host
from ..agents.host.setup import HostSetup
from ..base.errors import InputError, RunError
from ..base.store import Store
from ..problems.local.problem import LocalProblem
from ..transport.addresses import WILDCARDS
from ..transport.credentials import MutualTls
from ..transport.messages import Address, Conclusion, Stop
from ..transport.node import World
from ..transport.tcp_process import TcpProcess
from .agent_folder import AgentFolder, read_agent
from .answers import OwnResult, answer_of, forget_answer, write_answer

log = logging.getLogger("peeropt")

_LOOK_SECONDS = 0.25


class Station:
    """Making one refuses whatever would later end everyone's run. `on_answer` gets each agent's, stage by stage."""

    host: Host

    def __init__(self, agents: list[AgentFolder], on_answer: Callable[[OwnResult], None] = lambda answer: None) -> None:
        self.agents = {agent.problem.name: agent for agent in agents}
        self.name, self.store = agents[0].problem.name, agents[0].store
        self.trust = MutualTls(agents[0].path)
        self._on_answer = on_answer
        self._last: Conclusion | None = None
        for agent in agents:
            agent.credentials.check(agent.path, agent.problem.name)
            _require_writable(agent.store)

    def setup(self, address: Address, coordinator: Address, startup_seconds: float, outage_seconds: float) -> HostSetup:
        agents = list(self.agents.values())
        assignments = [
            Assignment(
                [each.problem], each.store, each.fingerprint, each.credentials.voucher(self.name), each.admission
            )
            for each in agents
        ]
        revisions = sorted((revision for each in agents for revision in each.revisions), key=lambda each: each.step)
        return HostSetup(
            assignments=assignments,
            method=agents[0].method,
            method_label=agents[0].method_label,
            conditions=agents[0].conditions,
            startup_seconds=startup_seconds,
            address=address,
            coordinator=coordinator,
            revisions=revisions,
            listener=self._hear,
            outage_seconds=outage_seconds,
            own_faults=agents[0].own_faults,
        )

    def make_host(self, setup: HostSetup, world: World, instance: str) -> Host:
        for agent in self.agents.values():
            forget_answer(agent)
        self.host = Host(setup, world, instance)
        return self.host

    async def run(self, process: TcpProcess, listener: socket.socket) -> Stop:
        watching = asyncio.create_task(self._watch_files())
        try:
            await process.run(self.host, listener)
        finally:
            watching.cancel()
        ending = self.host.ending
        assert ending is not None
        for agent in self.agents.values() if not ending.resumable else ():
            agent.handed.clear()
        return ending

    def hand(self, agent: AgentFolder) -> None:
        """The same folder, with new data."""
        self.agents[agent.problem.name] = agent
        self.host.hand(agent.problem, agent.fingerprint)

    def _hear(self, conclusion: Conclusion, problems: Mapping[str, LocalProblem], current: bool) -> None:
        # It is told again after every break. Compared as text, since a NaN equals nothing.
        if repr(conclusion) != repr(self._last):
            self._last = conclusion
            for name, agent in self.agents.items():
                answer = answer_of(name, conclusion, problems.get(name), current)
                write_answer(agent, answer, problems.get(name))
                self._on_answer(answer)

    async def _watch_files(self) -> None:
        """A file is read when it has changed and then stayed the same, so not while it is being written."""
        read = seen = {name: agent.stamps for name, agent in self.agents.items()}
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            if self.host.stays:
                before, seen = seen, {name: agent.present_stamps() for name, agent in self.agents.items()}
                for name in [name for name in seen if read[name] != seen[name] == before[name]]:
                    read = read | {name: seen[name]}
                    self._read_again(self.agents[name])

    def _read_again(self, agent: AgentFolder) -> None:
        name = agent.problem.name
        try:
            newer = read_agent(agent.path)
            # Only a check, that the data fits the rows and the method of the run that is under way. `newer` is what
            # is handed on, since a restart reads the same files and must come to the same fingerprint.
            agent.with_data(newer.stated)
        except Exception as error:  # An owner's model.py can raise anything.
            log.warning("%s: its new data is refused, and the old stays in use: %s", name, error)
            return
        log.info("%s: it has new data", name)
        self.hand(newer)


def _require_writable(store: Store) -> None:
    try:
        store.save("trial", True)
        store.delete("trial")
    except RunError as error:
        raise InputError(str(error)) from None


def advertised(bound: Address, advertise: Address | None) -> Address:
    """Where neighbours are to dial. An empty host is filled in with the address that reached the coordinator."""
    host, port = advertise or (bound[0], 0)
    return "" if host in WILDCARDS else host, port or bound[1]
