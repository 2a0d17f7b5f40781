"""The limits of a listener, and how peers are found, with TLS networks in one event loop."""

import asyncio
import logging
import socket
from contextlib import AsyncExitStack

import pytest

from peeropt.base.errors import InputError
from peeropt.coordinator.membership.hosts import HostTable
from peeropt.deploy.services.station import advertised
from peeropt.transport.frames import FRAME_LIMIT, encode
from peeropt.transport.messages import COORDINATOR, Heartbeat, Join, Member, Shape
from peeropt.transport.tcp import network as tcp
from peeropt.transport.tcp.addresses import listening_socket, parse_address, parse_destination
from peeropt.transport.trust.authority import Authority
from peeropt.transport.trust.credentials import MutualTls
from peeropt.transport.trust.handshake import HANDSHAKE_FRAME_LIMIT, Identity
from support.deploy import PATIENCE, ROOT


class Peer:
    def __init__(self, name, trust, instance, listens):
        self.network = tcp.TcpNetwork(Identity(name, instance), trust)
        self.listener = listening_socket(("127.0.0.1", 0))
        self.address = self.listener.getsockname()
        self.news = asyncio.Queue()
        self.network.serve(self, self.listener if listens else None)

    def on_connect(self, peer):
        self.news.put_nowait(peer)

    def on_disconnect(self, peer):
        pass

    def on_message(self, peer, message):
        self.news.put_nowait(message)

    async def next(self):
        return await asyncio.wait_for(self.news.get(), PATIENCE)


@pytest.fixture
async def peer(tmp_path, caplog):
    caplog.set_level(logging.INFO, "peeropt")
    authority = Authority()
    async with AsyncExitStack() as stack:

        def make(name, instance="first", listens=True):
            authority.issue(name).write(tmp_path)
            made = Peer(name, MutualTls(tmp_path), instance, listens)
            stack.callback(made.listener.close)
            stack.push_async_callback(made.network.close)
            return made

        yield make


async def cut_off(reader):
    try:
        return await asyncio.wait_for(reader.read(), PATIENCE) == b""
    except ConnectionError:
        return True


async def logged(caplog, text):
    async with asyncio.timeout(PATIENCE):
        while text not in caplog.text:
            await asyncio.sleep(0.01)


async def test_a_peer_without_a_port_dials_unasked_and_again_after_every_break(peer):
    hidden, listener = peer("a", listens=False), peer("b")
    for _ in range(2):
        listener.network.locate("a", None)
        listener.network.send("a", encode(Heartbeat()))
        hidden.network.locate("b", listener.address)
        assert [await hidden.next(), await hidden.next(), await listener.next()] == ["b", Heartbeat(), "a"]
        listener.network.reset("a")
        assert [await hidden.next(), await listener.next()] == ["b", "a"]
        await listener.network.close()
        listener = peer("b", "moved")


async def test_a_silent_caller_is_cut_off(peer, monkeypatch, caplog):
    monkeypatch.setattr(tcp, "HANDSHAKE_SECONDS", 0.05)
    reader, writer = await asyncio.open_connection(*peer(COORDINATOR).address)
    assert await cut_off(reader)
    await logged(caplog, "turned away 127.0.0.1: no handshake within 0.05 seconds")
    writer.close()


async def test_idle_strangers_cannot_keep_a_member_out(peer, monkeypatch, caplog):
    monkeypatch.setattr(tcp, "HANDSHAKE_SECONDS", 10 * PATIENCE)
    coordinator = peer(COORDINATOR)
    idle = [await asyncio.open_connection(*coordinator.address) for _ in range(tcp.PENDING_LIMIT + 20)]
    for reader, _ in idle[:20]:
        assert await cut_off(reader)
    assert not any(reader.at_eof() for reader, _ in idle[20:])
    peer("a").network.locate(COORDINATOR, coordinator.address)
    assert await coordinator.next() == "a"
    assert caplog.text.count("over 128 are pending") == 1
    for _, writer in idle:
        writer.close()


async def test_a_name_that_resolves_late_is_waited_for(peer, monkeypatch, caplog):
    coordinator, agent, known, resolve = peer(COORDINATOR), peer("a"), {}, socket.getaddrinfo

    def look_up(host, *rest):
        if host not in known:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return resolve(known[host], *rest)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    agent.network.locate(COORDINATOR, ("hub.test", coordinator.address[1]))
    await logged(caplog, "waiting for 'coordinator' at hub.test")
    known["hub.test"] = "127.0.0.1"
    assert await coordinator.next() == "a"


async def test_a_member_cannot_pose_as_the_one_that_was_dialled(peer, caplog):
    dialler, impostor = peer("a"), peer("c")
    dialler.network.locate("b", impostor.address)
    dialler.network.send("b", encode(Heartbeat()))
    await logged(caplog, "'c' answered at the address of 'b'")
    real = peer("b")
    dialler.network.locate("b", real.address)
    assert [await real.next(), await real.next()] == ["a", Heartbeat()]
    assert Heartbeat() not in [impostor.news.get_nowait() for _ in range(impostor.news.qsize())]


async def test_an_abandoned_connection_that_is_admitted_late_does_not_strand_its_successor(peer):
    coordinator, agent = peer(COORDINATOR), peer("a")
    agent.network.locate(COORDINATOR, coordinator.address)
    assert [await agent.next(), await coordinator.next()] == [COORDINATOR, "a"]
    # The same instance again stands for an earlier attempt, whose handshake was held up on the way.
    late = peer("a")
    assert await late.network._connect(COORDINATOR, coordinator.address) is None
    await late.network.close()
    assert [await agent.next(), await coordinator.next(), await coordinator.next()] == [COORDINATOR, "a", "a"]
    coordinator.network.send("a", encode(Heartbeat()))
    assert await agent.next() == Heartbeat()


async def test_a_copy_replaces_one_that_died_without_closing_its_socket(peer, monkeypatch, caplog):
    monkeypatch.setattr(tcp, "BEAT_SECONDS", 10 * PATIENCE)
    frozen = peer("a")
    await asyncio.sleep(0)
    monkeypatch.setattr(tcp, "BEAT_SECONDS", 0.2)
    coordinator = peer(COORDINATOR)
    frozen.network.locate(COORDINATOR, coordinator.address)
    assert await frozen.next() == COORDINATOR
    # From here on it neither speaks nor finds the coordinator again.
    frozen.network._peers[COORDINATOR].address = None
    second = peer("a", "second")
    second.network.locate(COORDINATOR, coordinator.address)
    assert await second.next() == COORDINATOR


def test_the_documented_limits_are_those_in_force():
    text = (ROOT / "docs/security.md").read_text()
    for limit in (
        f"{FRAME_LIMIT >> 20} MiB",
        f"{HANDSHAKE_FRAME_LIMIT:,} bytes",
        f"| {tcp.HANDSHAKE_SECONDS:g} s |",
        f"| {tcp.PENDING_LIMIT} |",
        f"{tcp.QUEUE_LIMIT_BYTES >> 20} MiB",
    ):
        assert limit in text


@pytest.mark.parametrize(
    ("bound", "advertise", "expected"),
    [
        (("::", 9), None, ("", 9)),
        (("0.0.0.0", 9), None, ("", 9)),
        (("192.0.2.1", 9), None, ("192.0.2.1", 9)),
        (("::", 9), ("gate.test", 80), ("gate.test", 80)),
        (("::", 9), ("gate.test", 0), ("gate.test", 9)),
        (("192.0.2.1", 9), ("", 80), ("", 80)),
    ],
)
def test_the_advertised_address(bound, advertise, expected):
    assert advertised(bound, advertise) == expected


def test_addresses_in_text():
    assert parse_address("[2001:db8::1]:7000", "--listen") == ("2001:db8::1", 7000)
    for text in ("host", "::1:7000", "host:70000", "host:x", ":7000", "host:0"):
        with pytest.raises(InputError, match="--coordinator"):
            parse_destination(text, "--coordinator")


SHAPE = Shape("coupled", [1], [False], "method")


def join(members, names, origin, host=""):
    return members.admit(names[0], Join("i", (host, 9), [Member([name], SHAPE, b"") for name in names]), origin)


def test_an_agent_is_listed_where_others_can_reach_it():
    members = HostTable({name: [name] for name in "abcd"}, SHAPE, lambda *claim: True)
    for name, *place in [("a", "192.0.2.1"), ("b", "192.0.2.2", "gate.test"), ("c", "127.0.0.1"), ("d", "::1")]:
        join(members, name, *place)
    assert [address[0] for _, address in members.directory("abcd").hosts.values()] == ["192.0.2.1", "gate.test", "", ""]


def test_agents_left_behind_by_their_host_have_their_patience():
    members = HostTable({name: [name] for name in "abc"}, SHAPE, lambda *claim: True)
    assert "twice" in join(members, "aba", "192.0.2.1").reason
    join(members, "abc", "192.0.2.1")
    members.hosts["a"].connected, members.hosts["a"].silent_seconds = False, 5
    assert join(members, "a", "192.0.2.1") is None
    assert (members.away(), members.away(60), members.away(4)) == (["b", "c"], [], ["b", "c"])
    assert join(members, "cb", "192.0.2.2") is None
    assert (members.away(), members.connected(), members.host_of["b"]) == ([], ["a", "c"], "c")
