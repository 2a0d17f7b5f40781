"""Six agents and a coordinator, each on a host of its own: a network namespace on a bridge with no route out."""

import os
import shutil
import subprocess
from contextlib import ExitStack

import pytest

from support.deploy import (
    CASE30,
    CASE30_DEMAND,
    assert_solves,
    can_unshare,
    events,
    matpower_case,
    need,
    pause,
    split_run,
)

pytestmark = pytest.mark.deploy

CUT = """
table inet cut {
    chain in  { type filter hook input priority 0;  ip saddr != 198.18.0.1 counter drop; }
    chain out { type filter hook output priority 0; ip daddr != 198.18.0.1 counter drop; }
}
"""
FIREWALL = """
table inet wall {
    chain in { type filter hook input priority 0; tcp flags & (syn | ack) == syn counter drop; }
}
"""


class Namespace:
    """Lasts as long as a process that waits on a pipe, so it cannot outlive the test."""

    def __init__(self, stack):
        holder = ["unshare", "--net", "--mount", "sh", "-c", "echo; exec cat"]
        process = stack.enter_context(subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        process.stdout.readline()
        self.pid = process.pid
        assert os.readlink(f"/proc/{self.pid}/ns/net") != os.readlink("/proc/self/ns/net")
        self.prefix = ["nsenter", "--target", str(self.pid), "--net", "--mount"]

    def run(self, *line, text=None):
        done = subprocess.run([*self.prefix, *map(str, line)], input=text, text=True, capture_output=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def ip(self, *lines):
        self.run("ip", "-batch", "-", text="\n".join(lines))


@pytest.fixture
def hosts(tmp_path):
    """Seven hosts, at 198.18.0.1 and up. They know only the names in tmp_path/hosts."""
    tools = all(map(shutil.which, ("ip", "nft", "nsenter")))
    need("namespaces", not (tools and can_unshare("--net", "--mount")) and "it needs root, iproute2 and nftables")
    (tmp_path / "hosts").write_text("")
    (tmp_path / "nsswitch.conf").write_text("hosts: files\n")
    with ExitStack() as stack:
        switch, *made = (Namespace(stack) for _ in range(8))
        switch.ip("link add name lan type bridge", "link set lan up")
        for number, host in enumerate(made, 1):
            switch.ip(
                f"link add port{number} type veth peer name eth0 netns {host.pid}",
                f"link set port{number} master lan up",
            )
            host.ip("link set lo up", f"address add 198.18.0.{number}/24 dev eth0", "link set eth0 up")
            for name in ("hosts", "nsswitch.conf"):
                host.run("mount", "--bind", tmp_path / name, f"/etc/{name}")
        yield made


class Testbed:
    __test__ = False

    def __init__(self, services, hosts, folder, **tables):
        self.out = folder / "out"
        self._services, self._hosts = services, dict(zip(["coordinator", *CASE30], hosts, strict=True))
        self._run = split_run(folder, problem={"file": matpower_case("case30")}, **tables)

    def __getitem__(self, name):
        return self._hosts[name]

    def agent(self, name, coordinator="hub:7000", on=None):
        folder = self._run / "agents" / name
        return self._services.start("agent", folder, "--coordinator", coordinator, prefix=self[on or name].prefix)

    def coordinator(self):
        return self._services.coordinator(
            self._run, "--out", self.out, listen=":7000", prefix=self["coordinator"].prefix
        )


def test_case30_gives_one_answer_through_a_partition_and_a_kill(services, hosts, tmp_path):
    calm = Testbed(services, hosts, tmp_path / "calm")
    agents = {}
    for name in reversed(CASE30):
        agents[name] = calm.agent(name)
        agents[name].says(r"waiting for 'coordinator' at hub:7000: \[Errno -\d+\]")
    coordinator = calm.coordinator()
    coordinator.says("^waiting for gen1, gen2, gen3, gen4, gen5, gen6$")
    (tmp_path / "hosts").write_text("198.18.0.1 hub\n")
    expected = coordinator.result()
    assert_solves(expected, CASE30, CASE30_DEMAND)
    assert [service.status() for service in (coordinator, *agents.values())] == [0] * 7

    rough = Testbed(services, hosts, tmp_path / "rough", faults=[pause("gen1", seconds=5)])
    agents = {name: rough.agent(name) for name in reversed(CASE30)}
    coordinator = rough.coordinator()
    coordinator.says("fault pause")
    rough["gen2"].run("nft", "-f", "-", text=CUT)
    agents["gen5"].kill()
    coordinator.says("left gen5")
    rough["gen5"].ip("address flush dev eth0", "address add 198.18.0.55/24 dev eth0")
    agents["gen5"] = rough.agent("gen5")
    coordinator.says("restarted gen5")
    # The partition lasts until it has cost gen2 its connections.
    agents["gen2"].says("has gone silent")
    assert coordinator.process.poll() is None
    rough["gen2"].run("nft", "delete", "table", "inet", "cut")
    result = coordinator.result()
    assert [result[key] for key in ("status", "x", "rounds")] == [expected[key] for key in ("status", "x", "rounds")]
    assert result["restarts"] == 1
    assert [service.status() for service in (coordinator, *agents.values())] == [0] * 7
    assert {"left", "restarted", "restored"} <= {event["event"] for event in events(rough.out)}


def test_agents_that_accept_no_connections_finish_a_run_through_a_kill(services, hosts, tmp_path):
    bed = Testbed(services, hosts, tmp_path, algorithm={"name": "interior-point"}, faults=[{"type": "delay", "ms": 60}])
    companies = {"gen1": ["gen1", "gen2"], "gen3": ["gen3", "gen4"], "gen5": ["gen5", "gen6"]}

    def start(host):
        folders = [tmp_path / "split/agents" / name for name in companies[host]]
        options = ["--coordinator", "198.18.0.1:7000", "--listen", ":0" if host == "gen5" else "none"]
        return services.start("agent", *folders, *options, prefix=bed[host].prefix)

    for host in ("gen1", "gen3"):
        bed[host].run("nft", "-f", "-", text=FIREWALL)
    coordinator, agents = bed.coordinator(), {host: start(host) for host in companies}
    agents["gen3"].says("running from round 0")
    assert [bool(bed[host].run("ss", "-Hltn")) for host in companies] == [False, False, True]
    agents["gen3"].kill()
    agents["gen3"] = start("gen3")
    result = coordinator.result()
    assert_solves(result, CASE30, CASE30_DEMAND)
    assert (result["restarts"], [agent.status() for agent in agents.values()]) == (1, [0] * 3)
    # Nobody has so much as tried to dial them.
    assert all("packets 0 " in bed[host].run("nft", "list", "ruleset") for host in ("gen1", "gen3"))


def test_an_agent_beside_the_coordinator_may_use_loopback(services, hosts, tmp_path):
    testbed = Testbed(services, hosts, tmp_path / "run")
    coordinator = testbed.coordinator()
    testbed.agent("gen1", "127.0.0.1:7000", on="coordinator")
    for name in list(CASE30)[1:]:
        testbed.agent(name, "198.18.0.1:7000")
    assert_solves(coordinator.result(), CASE30, CASE30_DEMAND)


def test_link_local_addresses_are_enough(services, hosts, tmp_path):
    """Each host has its own name for the link, and other links on which the same addresses lead nowhere."""
    bed = Testbed(services, hosts, tmp_path)
    for number, host in enumerate(hosts, 1):
        host.ip("address flush dev eth0", "link set eth0 down", f"link set eth0 name lan{number} addrgenmode none")
        host.ip("link add stub index 1000 type veth peer name end", "link set stub up", "link set end up")
        host.ip(f"link set lan{number} up", f"address add fe80::{number}/64 dev lan{number} nodad")
    coordinator = bed.coordinator()
    agents = [bed.agent(name, f"[fe80::1%lan{number}]:7000") for number, name in enumerate(list(CASE30)[:5], 2)]
    options = ["--coordinator", "[fe80::1%lan7]:7000", "--listen", "[fe80::7%lan7]:7001"]
    agents.append(services.start("agent", tmp_path / "split/agents/gen6", *options, prefix=bed["gen6"].prefix))
    assert_solves(coordinator.result(), CASE30, CASE30_DEMAND)
    assert [agent.status() for agent in agents] == [0] * 6
