"""From a host's name to an open socket, when the name has several addresses and some lead nowhere."""

import asyncio
import ipaddress
import socket
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

from ..messages import Address

# As RFC 8305 advises.
STAGGER_SECONDS = 0.25


class Place(NamedTuple):
    """One address in numbers. An IPv6 link-local one holds only with its `scope`, an interface of this machine."""

    family: int
    host: str
    port: int
    scope: int = 0


def without_scope(host: str) -> str:
    return host.partition("%")[0]


class Places:
    """Looks up addresses, and offers first what has worked."""

    def __init__(self) -> None:
        self._good: dict[str, Place] = {}
        self._good_scope = 0

    async def of(self, peer: str, address: Address) -> list[Place]:
        found = await asyncio.get_running_loop().getaddrinfo(*address, type=socket.SOCK_STREAM)
        places = dict.fromkeys(place for family, *_, numbers in found for place in self._scoped(family, numbers))
        return sorted(places, key=lambda place: place != self._good.get(peer))

    def worked(self, peer: str, place: Place) -> None:
        self._good[peer] = place
        self._good_scope = place.scope or self._good_scope

    def _scoped(self, family: int, numbers: tuple[Any, ...]) -> list[Place]:
        """A link-local address without a scope is looked for on each interface."""
        place = Place(family, without_scope(numbers[0]), numbers[1], *numbers[3:])
        if family != socket.AF_INET6 or place.scope or not ipaddress.ip_address(place.host).is_link_local:
            return [place]
        scopes = sorted((index for index, _ in socket.if_nameindex()), key=lambda index: index != self._good_scope)
        return [place._replace(scope=scope) for scope in scopes]


async def first_to_answer(places: list[Place]) -> tuple[Place, socket.socket]:
    """Each place gets a head start on the next, which it loses by failing. The caller limits the wait."""
    waiting, tries = deque(places), dict[asyncio.Task[socket.socket], Place]()
    failure: BaseException = OSError("the name has no address")
    try:
        while waiting or tries:
            if waiting:
                place = waiting.popleft()
                tries[asyncio.create_task(_connected(place))] = place
            head_start = STAGGER_SECONDS if waiting else None
            done, _ = await asyncio.wait(tries, timeout=head_start, return_when=asyncio.FIRST_COMPLETED)
            for attempt in done:
                place = tries.pop(attempt)
                if (error := attempt.exception()) is None:
                    return place, attempt.result()
                failure = error
        raise failure
    finally:
        for attempt in tries:
            attempt.cancel()
            attempt.add_done_callback(_discard)


def _discard(attempt: asyncio.Task[socket.socket]) -> None:
    with suppress(asyncio.CancelledError, OSError):
        attempt.result().close()


async def _connected(place: Place) -> socket.socket:
    opened = socket.socket(place.family, socket.SOCK_STREAM)
    try:
        opened.setblocking(False)
        # uvloop looks the host up again, and keeps a scope only if it is written there.
        host = f"{place.host}%{place.scope}" if place.scope else place.host
        await asyncio.get_running_loop().sock_connect(opened, (host, place.port))
    except BaseException:
        opened.close()
        raise
    return opened
