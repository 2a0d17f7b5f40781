"""Lasting TCP connections to named peers: dialled when needed, watched by heartbeats, and redialled with backoff."""

import asyncio
import logging
import socket
import ssl
import time
from collections.abc import Coroutine
from dataclasses import dataclass, field
from random import uniform
from typing import Any

from ...base.errors import ProtocolError
from ..frames import FRAME_LIMIT, Frame, encode
from ..messages import COORDINATOR, Address, Message, Ping, Refusal
from ..node import Node
from ..trust.handshake import Identity, Refused, Trust
from .addresses import format_address
from .connection import Connection
from .dialling import Places, first_to_answer, without_scope

log = logging.getLogger("peeropt")

HANDSHAKE_SECONDS = 10.0
PENDING_LIMIT = 128
QUEUE_LIMIT_BYTES = 16 * 2**20
BEAT_SECONDS = 1.0
# Counted in our own beats, so that a process which was itself frozen does not blame its peers.
SILENT_BEATS = 10
_BACKOFF_SECONDS = (0.002, 1.0)
_REMEMBERED_COMPLAINTS = 1024
_PING = encode(Ping())
# OpenSSL's codes for a certificate that is in order but for its dates.
_OUT_OF_DATE = {9: "is not valid yet", 10: "has expired"}


def _cause(error: Exception) -> str:
    if isinstance(error, ssl.SSLError):
        return f"it did not complete mutual TLS ({error.reason or error})"
    if isinstance(error, ConnectionResetError) and not error.errno:
        return "it hung up in the handshake; it may have stopped, hold the keys of another run, or have a wrong clock"
    return str(error) or type(error).__name__


def _objection(error: ssl.SSLCertVerificationError) -> str:
    if error.verify_code not in _OUT_OF_DATE:
        return f"its certificate is not of this run ({error.verify_message})"
    now = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime())
    return (
        f"its certificate {_OUT_OF_DATE[error.verify_code]} by this machine's clock, which says {now}; check the clocks"
    )


@dataclass(eq=False)
class _Peer:
    name: str
    address: Address | None = None
    connection: Connection | None = None
    dialling: asyncio.Task[None] | None = None
    queue: list[Frame] = field(default_factory=list)
    queued_bytes: int = 0
    rival: tuple[str, int] = ("", 0)
    """The instance of a second copy, and the beat at which it first knocked."""

    def take_queue(self) -> list[Frame]:
        frames, self.queue, self.queued_bytes = self.queue, [], 0
        return frames


class TcpNetwork:
    """The network of one node. Frames sent to a peer during one callback leave in one write.

    A node without a listener cannot be dialled, so it keeps a connection to every peer whose address it knows.
    """

    node: Node

    def __init__(self, identity: Identity, trust: Trust) -> None:
        self.identity = identity
        self.trust = trust
        self._loop = asyncio.get_running_loop()
        self._peers: dict[str, _Peer] = {}
        self._places = Places()
        self._connections: set[Connection] = set()
        self._pending: dict[asyncio.Task[None], None] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._dirty: list[_Peer] = []
        self.flush_is_due = False
        self._has_port = True
        self._beats = 0
        self._complaints: dict[str, None] = {}

    def serve(self, node: Node, listener: socket.socket | None) -> None:
        self.node, self._has_port = node, listener is not None
        if listener is not None:
            listener.setblocking(False)
            self._spawn(self._accept_all(listener))
        self._spawn(self._beat())

    async def close(self) -> None:
        self.flush()
        self._peers.clear()
        for task in self._tasks:
            task.cancel()
        for connection in self._connections:
            connection.open = False
            connection.transport.close()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    # What the node calls.

    def locate(self, peer: str, address: Address | None) -> None:
        known = self._peer(peer)
        if address and peer != COORDINATOR:
            # A scope names an interface of the machine that wrote it.
            address = (without_scope(address[0]), address[1])
        if address and not address[0] and (coordinator := self._peer(COORDINATOR).address):
            # The peer shares the coordinator's machine, and is reached as that is.
            address = (coordinator[0], address[1])
        moved = known.address not in (None, address)
        known.address = address
        if moved:
            if known.dialling is not None:
                known.dialling.cancel()
                known.dialling = None
            self._abort_all(peer)
        self._dial_if_needed(known)

    def origin(self, peer: str) -> str:
        connection = self._peer(peer).connection
        return connection.origin if connection else ""

    def send(self, peer: str, frame: Frame) -> None:
        known = self._peers.get(peer) or self._peer(peer)
        if known.queued_bytes > QUEUE_LIMIT_BYTES:
            # A parcel will be asked for again. A control frame will not, so there the two sides must start afresh.
            if not self._is_control(peer):
                return
            if known.queued_bytes > FRAME_LIMIT:
                self._abort_all(peer)
                return
        if not known.queue:
            self._dirty.append(known)
        known.queue.append(frame)
        known.queued_bytes += len(frame)
        if not self.flush_is_due:
            self.flush_is_due = True
            self._loop.call_soon(self.flush)

    def send_aside(self, peer: str, frame: Frame) -> None:
        if self._peer(peer).queued_bytes <= QUEUE_LIMIT_BYTES:
            self.send(peer, frame)

    def reset(self, peer: str, last_bytes: Frame = b"") -> None:
        known = self._peer(peer)
        if known.connection is not None:
            known.connection.write([*known.take_queue(), last_bytes])
            known.connection.abort()

    # What connections call.

    def flush(self) -> None:
        self.flush_is_due = False
        while self._dirty:
            known = self._dirty.pop()
            if known.connection is None:
                self._dial_if_needed(known)
            elif known.queue and not known.connection.full:
                frames, known.queue, known.queued_bytes = known.queue, [], 0
                known.connection.write(frames)

    def drained(self, connection: Connection) -> None:
        self._dirty.append(self._peer(connection.peer.name))
        self._loop.call_soon(self.flush)

    def check(self, peer: Identity) -> None:
        if peer.name == COORDINATOR == self.identity.name:
            raise Refused("it claims to be the coordinator")
        known = self._peer(peer.name)
        current = known.connection
        if current is not None and current.peer.instance != peer.instance:
            if known.rival[0] != peer.instance:
                known.rival = (peer.instance, self._beats)
            # The first copy may have died without closing its socket. It has not, if it spoke after the second came.
            alive = self._beats - current.silent_beats > known.rival[1] + 1
            raise Refused(f"another copy of {peer.name!r} is running", final=alive)

    def opened(self, connection: Connection) -> None:
        self._connections.add(connection)
        known = self._peer(connection.peer.name)
        replaced, known.connection = known.connection, connection
        if self._is_control(known.name):
            known.take_queue()
            # Handshakes can end out of order. A host that still uses the replaced connection must learn to dial again.
            if replaced is not None:
                replaced.abort()
        self._dirty.append(known)
        self.node.on_connect(known.name)

    def closed(self, connection: Connection, error: ProtocolError | None) -> None:
        self._connections.discard(connection)
        known = self._peer(connection.peer.name)
        if error is not None:
            self._complain(logging.INFO, f"cut the connection of {known.name!r}: {error}")
        if known.connection is connection:
            known.connection = None
            known.take_queue()
            self.node.on_disconnect(known.name)
            self._dial_if_needed(known)

    def received(self, connection: Connection, message: Message | None) -> None:
        if message is None:
            if self._is_control(connection.peer.name):
                raise ProtocolError("a control frame is damaged")
        elif type(message) is not Ping:
            self.node.on_message(connection.peer.name, message)

    # Making and watching connections.

    def _dial_if_needed(self, known: _Peer) -> None:
        wanted = known.queue or known.name == COORDINATOR or not self._has_port
        if wanted and known.address and known.connection is None and known.dialling is None:
            known.dialling = self._spawn(self._dial(known, known.address))

    async def _dial(self, known: _Peer, address: Address) -> None:
        pause, longest = _BACKOFF_SECONDS
        refused_since: int | None = None
        while known.connection is None:
            error = await self._connect(known.name, address)
            if error is not None:
                self._complain(
                    logging.INFO, f"waiting for {known.name!r} at {format_address(address)}: {_cause(error)}"
                )
            if known.name == COORDINATOR and isinstance(error, Refused):
                # A copy that died without closing its socket is given up within SILENT_BEATS.
                refused_since = self._beats if refused_since is None else refused_since
                if error.final or self._beats - refused_since > 3 * SILENT_BEATS:
                    self.node.on_message(COORDINATOR, Refusal(str(error)))
                    return
            if known.connection is None:
                await asyncio.sleep(pause * uniform(0.5, 1.0))
                pause = min(2 * pause, longest)
        known.dialling = None

    async def _connect(self, peer: str, address: Address) -> Exception | None:
        """Try every place that the address stands for. What a listener has said tells more than a closed port."""
        errors: list[Exception] = []
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                places = await self._places.of(peer, address)
            while places:
                async with asyncio.timeout(HANDSHAKE_SECONDS):
                    place, opened = await first_to_answer(places)
                if (error := await self._greet(peer, opened, without_scope(address[0]))) is None:
                    self._places.worked(peer, place)
                    return None
                errors.append(error)
                places.remove(place)
        except TimeoutError:
            errors.append(TimeoutError(f"no answer within {HANDSHAKE_SECONDS:g} seconds"))
        except (OSError, UnicodeError) as error:
            errors.append(error)
        return min(errors, key=lambda error: not isinstance(error, Refused))

    async def _greet(self, peer: str, opened: socket.socket, host: str) -> Exception | None:
        connection, context = Connection(self, peer), self.trust.context(False)
        name = host if context else None
        opening = self._loop.create_connection(lambda: connection, sock=opened, ssl=context, server_hostname=name)
        return await self._establish(connection, opening)

    async def _accept_all(self, listener: socket.socket) -> None:
        while True:
            try:
                accepted, origin = await self._loop.sock_accept(listener)
            except OSError as error:
                self._complain(logging.WARNING, f"cannot accept a connection: {error}")
                await asyncio.sleep(0.1)
                continue
            if len(self._pending) >= PENDING_LIMIT:
                # The oldest goes, so that idle strangers cannot keep a member out.
                oldest = next(iter(self._pending))
                del self._pending[oldest]
                oldest.cancel()
                self._complain(logging.WARNING, f"turned away a connection: over {PENDING_LIMIT} are pending")
            task = self._spawn(self._accept(accepted, str(origin[0])))
            self._pending[task] = None
            task.add_done_callback(lambda done: self._pending.pop(done, None))
            await asyncio.sleep(0)

    async def _accept(self, accepted: socket.socket, origin: str) -> None:
        connection = Connection(self, None)
        opening = self._loop.connect_accepted_socket(lambda: connection, accepted, ssl=self.trust.context(True))
        error = await self._establish(connection, opening)
        if error is not None:
            # A member that dies in mid-handshake is no news.
            level = logging.INFO if isinstance(error, ConnectionError) else logging.WARNING
            self._complain(level, f"turned away {origin}: {_cause(error)}")

    async def _establish(self, connection: Connection, opening: Coroutine[Any, Any, object]) -> Exception | None:
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                await opening
                return await asyncio.shield(connection.settled)
        except TimeoutError:
            return TimeoutError(f"no handshake within {HANDSHAKE_SECONDS:g} seconds")
        except ssl.SSLCertVerificationError as error:
            return Refused(_objection(error))
        except (OSError, UnicodeError) as error:
            return error
        finally:
            if not connection.settled.done():
                connection.abort()

    async def _beat(self) -> None:
        while True:
            await asyncio.sleep(BEAT_SECONDS)
            self._beats += 1
            for connection in list(self._connections):
                connection.silent_beats += 1
                if connection.silent_beats > SILENT_BEATS:
                    log.info("%r has gone silent", connection.peer.name)
                    connection.abort()
                elif not connection.full:
                    connection.write([_PING])

    def _abort_all(self, peer: str) -> None:
        for connection in [each for each in self._connections if each.peer.name == peer]:
            connection.abort()

    def _is_control(self, peer: str) -> bool:
        return COORDINATOR in (peer, self.identity.name)

    def _peer(self, name: str) -> _Peer:
        if name not in self._peers:
            self._peers[name] = _Peer(name)
        return self._peers[name]

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def _complain(self, level: int, text: str) -> None:
        """Log a text once, so that a peer that keeps trying cannot flood the log."""
        if text not in self._complaints:
            log.log(level, "%s", text)
            self._complaints[text] = None
            if len(self._complaints) > _REMEMBERED_COMPLAINTS:
                del self._complaints[next(iter(self._complaints))]
