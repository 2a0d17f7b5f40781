"""A name may have several addresses, of which any may lead nowhere."""

import asyncio
import errno
import socket
from contextlib import ExitStack
from unittest.mock import Mock

import pytest

from peeropt.base.errors import InputError
from peeropt.transport.messages import COORDINATOR
from peeropt.transport.tcp import dialling
from peeropt.transport.tcp import network as tcp
from peeropt.transport.tcp.addresses import listening_socket
from peeropt.transport.trust.handshake import Identity, SharedSecret
from support.deploy import PATIENCE


def answers(places):
    return [(socket.AF_INET6 if ":" in each[0] else socket.AF_INET, socket.SOCK_STREAM, 6, "", each) for each in places]


class Bench:
    """Networks and dead ends on loopback."""

    def __init__(self, stack):
        self._stack, self.networks = stack, []

    def network(self, name, secret=b"ours"):
        network, connected = tcp.TcpNetwork(Identity(name, "first"), SharedSecret(secret)), asyncio.Event()
        listener = self._stack.enter_context(listening_socket(("127.0.0.1", 0)))
        network.serve(Mock(on_connect=lambda peer: connected.set()), listener)
        self.networks.append(network)
        return network, listener.getsockname(), connected

    def closed(self):
        bound = self._stack.enter_context(socket.socket())
        bound.bind(("127.0.0.1", 0))
        return bound.getsockname()

    def mute(self, backlog=8):
        """The kernel accepts connections, and nobody speaks on them."""
        return self._stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=backlog)).getsockname()

    def silent(self):
        """A listener whose queue is full ignores callers, as a firewall does."""
        address = self.mute(backlog=0)
        self._stack.enter_context(socket.create_connection(address))
        return address

    def of_another_run(self):
        return self.network(COORDINATOR, b"theirs")[1]


@pytest.fixture
async def bench():
    with ExitStack() as stack:
        yield (made := Bench(stack))
        for network in made.networks:
            await network.close()


def resolve_to(monkeypatch, places):
    async def getaddrinfo(host, port, **options):
        return answers(places)

    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", getaddrinfo)


@pytest.mark.parametrize("ends", [["silent"], ["closed"], ["mute"], ["of_another_run"], ["silent", "closed", "silent"]])
async def test_the_open_address_is_found_behind_dead_ends(bench, monkeypatch, ends):
    # A silent address must be passed without waiting for any timeout.
    monkeypatch.setattr(tcp, "HANDSHAKE_SECONDS", 0.5 if "mute" in ends else 10 * PATIENCE)
    resolve_to(monkeypatch, [*(getattr(bench, end)() for end in ends), bench.network(COORDINATOR)[1]])
    network, _, connected = bench.network("a")
    network.locate(COORDINATOR, ("localhost", 7000))
    await asyncio.wait_for(connected.wait(), PATIENCE)
    network.node.on_message.assert_not_called()


async def test_a_refusal_is_told_though_another_address_is_only_closed(bench, monkeypatch):
    resolve_to(monkeypatch, [bench.of_another_run(), bench.closed()])
    network, told = bench.network("a")[0], asyncio.Queue()
    network.node.on_message = lambda peer, message: told.put_nowait(message)
    network.locate(COORDINATOR, ("localhost", 7000))
    assert "does not hold this run's secret" in (await asyncio.wait_for(told.get(), PATIENCE)).reason


async def test_the_tries_that_lose_are_closed(bench, monkeypatch):
    places = [dialling.Place(socket.AF_INET, *address) for address in (bench.silent(), bench.mute())]
    made, real = [], socket.socket
    monkeypatch.setattr(socket, "socket", lambda *kind: made.append(real(*kind)) or made[-1])
    place, opened = await dialling.first_to_answer(places)
    with opened:
        async with asyncio.timeout(PATIENCE):
            while made[0].fileno() >= 0:
                await asyncio.sleep(0)
        assert (place, opened) == (places[1], made[1])


async def test_a_scope_is_kept_and_a_missing_one_is_sought_first_where_another_worked(monkeypatch):
    monkeypatch.setattr(socket, "if_nameindex", lambda: [(1, "lo"), (2, "eth0"), (3, "wlan0")])
    places = dialling.Places()
    resolve_to(monkeypatch, [("fe80::1", 7000, 0, 3)])
    (hub,) = await places.of(COORDINATOR, ("fe80::1%wlan0", 7000))
    assert hub.scope == 3
    places.worked(COORDINATOR, hub)
    resolve_to(monkeypatch, [("fe80::2", 7001, 0, 0), ("::1", 7001, 0, 0)])
    assert [place.scope for place in await places.of("b", ("b", 7001))] == [3, 1, 2, 0]


def test_listening_passes_an_address_that_is_not_here_but_not_a_port_that_is_taken(monkeypatch):
    real = socket.create_server

    def create_server(place, **options):
        if place[0] == "::1":
            raise OSError(errno.EADDRNOTAVAIL, "IPv6 is switched off")
        return real(place, **options)

    def resolve(host, port, **options):
        return answers([("::1", port, 0, 0), ("127.0.0.1", port), ("127.0.0.2", port)])

    monkeypatch.setattr(socket, "create_server", create_server)
    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    with listening_socket(("localhost", 0)) as first:
        assert first.getsockname()[0] == "127.0.0.1"
        with pytest.raises(InputError, match="cannot listen on localhost"):
            listening_socket(("localhost", first.getsockname()[1]))
