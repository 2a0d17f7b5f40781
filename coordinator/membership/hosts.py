"""Who takes part: which host runs each group, where it listens, and how long it has been silent."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass

from ...transport.messages import Address, Directory, Join, Member, Refusal, Shape
from ...transport.tcp.addresses import is_loopback

Admits = Callable[[bytes, str], list[str] | None]
"""From an admission and a name, the newcomer's neighbours; None if that is no admission for this name."""
Vouches = Callable[[bytes, str, str], bool]


@dataclass
class _Host:
    address: Address | None
    groups: list[str]
    connected: bool = True
    silent_seconds: float = 0.0
    steady_seconds: float = 0.0
    """How long it has been in touch without a break."""
    listens: bool = False
    closed: bool = False
    ready_for: int | None = None


class HostTable:
    """`expected` is the shape that every group's problem must have; its `sizes` has the one size of a consensus."""

    def __init__(self, groups: dict[str, list[str]], expected: Shape, vouches: Vouches) -> None:
        self.hosts: dict[str, _Host] = {}
        self.host_of: dict[str, str] = {}
        self._groups = groups
        self._expected = expected
        self._vouches = vouches

    def admit(self, host: str, join: Join, origin: str, newcomers: Collection[str] = ()) -> Refusal | None:
        """Enter a host's groups, or say why not. `newcomers` may become agents of the run."""
        if not join.groups or join.groups[0].agents[0] != host:
            return Refusal(f"{host!r} is not the first of the agents that it brings")
        if len({member.agents[0] for member in join.groups}) < len(join.groups):
            return Refusal(f"{host!r} brings an agent twice")
        for member in join.groups:
            if reason := self._objection(host, member, member.agents[0] in newcomers):
                return Refusal(reason)
        if newcomers and (closed := [name for name, each in self.hosts.items() if each.closed]):
            return Refusal(f"{min(newcomers)!r} is not in the run's mark, to which {closed[0]!r} holds with --expect")
        self._groups |= {name: [name] for name in newcomers}
        names = [member.agents[0] for member in join.groups]
        for previous in {self.host_of[name] for name in names if name in self.host_of}:
            self._disband(previous)
        # A loopback address means nothing on another machine. Left empty, it stands for the coordinator's.
        reached_from = "" if is_loopback(origin) else origin
        address = join.address and (join.address[0] or reached_from, join.address[1])
        self.hosts[host] = _Host(address, names, listens=join.listens, closed=join.closed)
        for name in names[1:]:
            self.hosts.pop(name, None)
        self.host_of |= dict.fromkeys(names, host)
        return None

    def _disband(self, host: str) -> None:
        """Agents may come back in other company. Until then each stands alone, away for as long as its host was."""
        former = self.hosts.pop(host)
        for name in former.groups:
            self.hosts[name] = _Host(former.address, [name], False, former.silent_seconds)
            self.host_of[name] = name

    def _objection(self, host: str, member: Member, new: bool) -> str | None:
        name, shape, expected = member.agents[0], member.shape, self._expected
        agents = [name] if new else self._groups.get(name)
        if agents != member.agents or len(shape.sizes) != len(member.agents) or min(shape.sizes) < 1:
            return f"{name!r} is not an agent of this run"
        if not self._vouches(member.voucher, name, host):
            return f"{host!r} claims the name {name!r} without its key"
        current = self.host_of.get(name, host)
        if current != host and self.hosts[current].connected:
            return f"another copy of {name!r} is running, beside {current!r}"
        if shape.method != expected.method:
            return f"{name!r} runs {shape.method}, and this run uses {expected.method}"
        if _outline(shape) != _outline(expected):
            return f"the problem of {name!r} is {_outline(shape)}, and this run's is {_outline(expected)}"
        return None

    def count_beat(self, seconds: float) -> None:
        for host in self.hosts.values():
            steady = host.connected and host.silent_seconds <= 2 * seconds
            host.silent_seconds += seconds
            host.steady_seconds = host.steady_seconds + seconds if steady else 0.0

    def agents_of(self, host: str) -> list[str]:
        return [agent for name in self.hosts[host].groups for agent in self._groups[name]]

    def is_ready(self, group: str, stage: int) -> bool:
        return group in self.host_of and self.hosts[self.host_of[group]].ready_for == stage

    def have_been_steady(self, groups: Iterable[str], seconds: float) -> bool:
        return all(name in self.host_of and self.hosts[self.host_of[name]].steady_seconds >= seconds for name in groups)

    def connected(self) -> list[str]:
        return [name for name, host in self.hosts.items() if host.connected]

    def away(self, longer_than: float = -1.0, strangers: bool = True) -> list[str]:
        """The agents whose host has been gone or silent for longer than this, and any `strangers` that never joined."""
        groups = (agents for name, agents in self._groups.items() if self._is_away(name, longer_than, strangers))
        return [agent for agents in groups for agent in agents]

    def _is_away(self, group: str, longer_than: float, strangers: bool) -> bool:
        host = self.hosts.get(self.host_of.get(group, ""))
        if host is None:
            return strangers
        return not host.connected if longer_than < 0 else host.silent_seconds > longer_than

    def portless(self) -> set[str]:
        """The agents that cannot be dialled."""
        return {agent for name, host in self.hosts.items() if host.address is None for agent in self.agents_of(name)}

    def missing_link(self, neighbours: Mapping[str, Collection[str]], of: str | None = None) -> str | None:
        """Words for two groups that must talk, if neither can dial the other; `of` one host, or of any."""
        portless = {name: host for name, host in self.hosts.items() if host.address is None and host.connected}
        hosts = {group: name for name, host in portless.items() for group in host.groups}
        own = (group for group, name in hosts.items() if of in (None, name))
        pairs = ((group, other) for group in own for other in neighbours.get(group, ()) if other in hosts)
        pair = min((pair for pair in pairs if hosts[pair[0]] != hosts[pair[1]]), default=None)
        return pair and (
            f"{pair[0]!r} and {pair[1]!r} must talk to each other, and both have --listen none. Let one of them "
            "listen, or split again with a network in which they are not neighbours"
        )

    def directory(self, groups: Iterable[str]) -> Directory:
        hosts = {name: self.host_of[name] for name in sorted(groups) if name in self.host_of}
        return Directory({name: (host, self.hosts[host].address) for name, host in hosts.items()})


def _outline(shape: Shape) -> str:
    if shape.form != "coupled":
        return f"{shape.form} of size {' and '.join(map(str, sorted(set(shape.sizes))))}"
    senses = ["<=" if inequality else "==" for inequality in shape.inequality]
    return f"coupled with {len(senses)} row(s): {' '.join(senses if len(set(senses)) > 1 else senses[:1])}"


def newcomers_in(join: Join, names: list[str], admits: Admits) -> dict[str, list[str]]:
    """Those who are not among the `names` and have an admission, with their neighbours."""
    claims = {each.agents[0]: each.admission for each in join.groups if each.admission}
    known = set(names) if claims else ()
    found = {name: admits(admission, name) for name, admission in claims.items() if name not in known}
    return {name: neighbours for name, neighbours in found.items() if neighbours is not None}
