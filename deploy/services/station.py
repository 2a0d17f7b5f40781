"""The agents of some folders at work in this process: their host, their new data, and their answers."""

import logging
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

from ...agents.host.holdings import Assignment
from ...agents.host.host import Host
from ...agents.host.setup import HostSetup
from ...base.errors import InputError, RunError
from ...base.store import Store
from ...experiments.runtimes.hosting import Hosting
from ...problems.local.problem import LocalProblem
from ...problems.model.problem import Agent, Problem
from ...transport.messages import Address, Conclusion, Stop
from ...transport.node import Clock
from ...transport.tcp.addresses import WILDCARDS, listening_socket
from ...transport.tcp.process import TcpProcess
from ...transport.trust.credentials import MutualTls
from ...transport.trust.members import Members
from ..folders.agent import AgentFolder
from ..folders.answers import Answers, OwnResult, forget_answer, outdating_on_refusal
from ..folders.fingerprints import Stamp
from ..folders.kept_data import forget_kept
from .disclosure import disclosure, mark_in_words

log = logging.getLogger("peeropt")

_LOOK_SECONDS = 0.25
_REFUSED = "%s: its new data is refused, and the old stays in use: %s"
_UNCHANGED = "its own problem is as it was, so the data that a program handed it stays in use"


class Station:
    """Making one refuses whatever would later end everyone's run. `on_answer` gets each agent's, stage by stage."""

    host: Host

    def __init__(self, agents: list[AgentFolder], on_answer: Callable[[OwnResult], None] = lambda answer: None) -> None:
        self.agents = {agent.problem.name: agent for agent in agents}
        self.name, self.store = agents[0].problem.name, agents[0].store
        self.trust = MutualTls(agents[0].path, agents[0].mark, agents[0].closed)
        self.answers = {name: Answers(agent) for name, agent in self.agents.items()}
        self._on_answer = on_answer
        self._last: Conclusion | None = None
        self._seen: dict[str, list[Stamp]] = {}
        with outdating_on_refusal(*(agent.path for agent in agents)):
            for agent in agents:
                agent.check_keys()
                _require_writable(agent.store)

    def setup(
        self, address: Address | None, coordinator: Address, startup_seconds: float, outage_seconds: float
    ) -> HostSetup:
        agents = list(self.agents.values())
        assignments = [
            Assignment(
                [each.problem],
                each.store,
                each.fingerprint,
                each.credentials.voucher(self.name),
                each.admission,
                each.credentials.secret(),
            )
            for each in agents
        ]
        revisions = sorted((revision for each in agents for revision in each.revisions), key=lambda each: each.step)
        keys, mark = {name: each.credentials.private_key for name, each in self.agents.items()}, agents[0].mark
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
            marked=Members(mark, keys, agents[0].closed) if mark else None,
        )

    def make_hosting(self, setup: HostSetup, process: TcpProcess) -> Hosting:
        self._open(setup, process.world.clock)
        hosting = Hosting(setup, process)
        self.host, self._hand = hosting.host, hosting.hand
        return hosting

    def _open(self, setup: HostSetup, clock: Clock) -> None:
        if setup.marked:
            log.info("%s", mark_in_words(setup.marked.mark))
        # Warnings, since a program that has not set up logging shows no less.
        for line in disclosure(*self.agents.values()):
            log.warning("%s", line)
        for agent in self.agents.values():
            forget_answer(agent.path)
            if agent.kept.source != "first file":
                _keep(agent)
            if agent.refusal:
                log.warning(_REFUSED, agent.problem.name, agent.refusal)
        self._clock = clock
        clock.call_later(_LOOK_SECONDS, self._watch_files)

    async def run(self, hosting: Hosting, listener: socket.socket | None) -> Stop:
        try:
            ending = await hosting.run(listener)
        except BaseException as error:
            self.close(Stop("failed", repr(error), resumable=True))
            raise
        self.close(ending)
        return ending

    def close(self, ending: Stop) -> None:
        """The host has ended."""
        for name, agent in self.agents.items():
            self.answers[name].end(ending)
            if not ending.resumable and agent.kept.source != "program":
                with suppress(RunError):
                    forget_kept(agent.path)

    def hand(self, name: str, data: Agent | Problem) -> None:
        """A program's new data. A file that was written just before it must not count as newer."""
        if (stamps := self.agents[name].present_stamps()) != self.agents[name].stamps:
            self._read_again(self.agents[name], stamps)
        try:
            _keep(newer := self.agents[name].with_data(data))
        except Exception as error:
            self._refuse(self.agents[name].refusing_data(str(error)))
            raise
        self._use(newer)

    def _use(self, agent: AgentFolder) -> None:
        name = agent.problem.name
        self.agents[name] = agent
        self.answers[name].supersede()
        self._hand(agent.problem, agent.fingerprint)

    def _refuse(self, agent: AgentFolder) -> None:
        self.agents[agent.problem.name] = agent
        self.answers[agent.problem.name].outdate()
        _keep_if_possible(agent)

    def _hear(self, conclusion: Conclusion, problems: Mapping[str, LocalProblem], used_newest: bool) -> None:
        # It is told again after every break. Compared as text, since a NaN equals nothing.
        if repr(conclusion) == repr(self._last):
            return
        self._last = conclusion
        for name, agent in self.agents.items():
            self._on_answer(self.answers[name].add(agent, conclusion, problems.get(name), used_newest))

    def _watch_files(self) -> None:
        """A file is read when it has changed and then stayed the same, so not while it is being written."""
        if self.host.ending is not None:
            return
        for name, agent in self.agents.items():
            stamps = agent.present_stamps()
            if stamps != agent.stamps:
                self.answers[name].outdate()
            if self.host.stays:
                before, self._seen[name] = self._seen.get(name), stamps
                if before is None:
                    # A later life tells by this whether the files have changed meanwhile.
                    _keep_if_possible(agent)
                elif agent.stamps != stamps == before:
                    self._read_again(agent, stamps)
        self._clock.call_later(_LOOK_SECONDS, self._watch_files)

    def _read_again(self, agent: AgentFolder, stamps: list[Stamp]) -> None:
        try:
            _keep(newer := agent.read_again())
        except Exception as error:  # An owner's model.py can raise anything.
            self._refuse(agent.refusing_files(str(error) or repr(error), stamps))
            log.warning(_REFUSED, agent.problem.name, error)
            return
        log.info("%s: %s", agent.problem.name, _UNCHANGED if newer.kept.source == "program" else "it has new data")
        self._use(newer)


def _keep(agent: AgentFolder) -> None:
    """New data that cannot be kept is refused, since a restart might not go on with it."""
    try:
        agent.keep_data()
    except RunError as error:
        raise InputError(str(error)) from None


def _keep_if_possible(agent: AgentFolder) -> None:
    try:
        agent.keep_data()
    except RunError as error:
        log.warning("%s: %s", agent.problem.name, error)


def _require_writable(store: Store) -> None:
    try:
        store.save("trial", True)
        store.delete("trial")
    except RunError as error:
        raise InputError(str(error)) from None


@contextmanager
def own_port(
    listen: Address | None, advertise: Address | None
) -> Iterator[tuple[socket.socket | None, Address | None]]:
    """The listening socket, and where neighbours are to dial; neither for an agent that opens no port."""
    if listen is None:
        yield None, None
        return
    with listening_socket(listen) as listener:
        yield listener, advertised(listener.getsockname()[:2], advertise)


def advertised(bound: Address, advertise: Address | None) -> Address:
    """Where neighbours are to dial. An empty host is filled in with the address that reached the coordinator."""
    host, port = advertise or (bound[0], 0)
    return "" if host in WILDCARDS else host, port or bound[1]
