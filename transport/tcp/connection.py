"""One TCP connection: the handshake, then frames."""

import asyncio
import socket
import struct
from contextlib import suppress
from typing import Protocol, cast

from ...base.errors import ProtocolError
from ..frames import FRAME_LIMIT, Frame, FrameDecoder, encode
from ..messages import Message, Parcel, Refusal
from ..node import Node
from ..trust.handshake import HANDSHAKE_FRAME_LIMIT, Handshake, Identity, Refused, Trust

_WRITE_BUFFER_BYTES = 4 * 2**20


class Owner(Protocol):
    identity: Identity
    trust: Trust
    node: Node
    flush_is_due: bool

    def check(self, peer: Identity) -> None: ...

    def opened(self, connection: "Connection") -> None: ...

    def closed(self, connection: "Connection", error: ProtocolError | None) -> None: ...

    def received(self, connection: "Connection", message: Message | None) -> None: ...

    def flush(self) -> None: ...

    def drained(self, connection: "Connection") -> None: ...


class Connection(asyncio.Protocol):
    """`settled` gives None once the peer is admitted, or else the reason why not."""

    transport: asyncio.Transport
    peer: Identity
    _handshake: Handshake

    def __init__(self, owner: Owner, expected: str | None) -> None:
        self.settled: asyncio.Future[Exception | None] = asyncio.get_running_loop().create_future()
        self.open = False
        self.full = False
        self.silent_beats = 0
        self._owner = owner
        self._expected = expected
        self._decoder = FrameDecoder(HANDSHAKE_FRAME_LIMIT)

    @property
    def origin(self) -> str:
        return str(self.transport.get_extra_info("peername")[0]).removeprefix("::ffff:")

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.transport.set_write_buffer_limits(_WRITE_BUFFER_BYTES)
        self._set_option(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        owner, tls = self._owner, transport.get_extra_info("ssl_object")
        certificate = tls.getpeercert(True) if tls else b""
        self._handshake = Handshake(owner.identity, owner.trust, self._expected, certificate)
        if opening := self._handshake.opening():
            self.transport.write(encode(opening))

    def data_received(self, data: bytes) -> None:
        self.silent_beats = 0
        owner = self._owner
        # This promises a flush, which saves scheduling one.
        owner.flush_is_due = True
        try:
            for message in self._decoder.feed(data):
                if self.open and type(message) is Parcel:
                    owner.node.on_message(self.peer.name, message)
                elif self.open:
                    owner.received(self, message)
                elif not self.settled.done():
                    self._shake(message)
        except ProtocolError as error:
            self._turn_away(error)
        finally:
            owner.flush()

    def _shake(self, message: Message | None) -> None:
        reply = self._handshake.answer(message)
        peer = self._handshake.peer
        if peer is not None and self._expected is None:
            self._owner.check(peer)
        if reply is not None:
            self.transport.write(encode(reply))
        if peer is not None:
            self.peer, self.open = peer, True
            self._decoder.limit = FRAME_LIMIT
            self.settled.set_result(None)
            self._owner.opened(self)

    def _turn_away(self, error: ProtocolError) -> None:
        if isinstance(error, Refused) and self._expected is None and not self.transport.is_closing():
            self.transport.write(encode(Refusal(str(error), error.final)))
        self._end(error)
        self.transport.close()

    def _end(self, error: Exception | None) -> None:
        if not self.settled.done():
            self.settled.set_result(error or ConnectionResetError("it closed the connection during the handshake"))
        if self.open:
            self.open = False
            self._owner.closed(self, error if isinstance(error, ProtocolError) else None)

    def connection_lost(self, exc: Exception | None) -> None:
        self._end(exc)

    def pause_writing(self) -> None:
        self.full = True

    def resume_writing(self) -> None:
        self.full = False
        if self.open:
            self._owner.drained(self)

    def write(self, frames: list[Frame]) -> None:
        if not self.transport.is_closing():
            # A view, since uvloop would copy the part of a bytearray that the socket does not take at once.
            data = frames[0] if len(frames) == 1 else b"".join(frames)
            self.transport.write(data if type(data) is bytes else memoryview(data))

    def abort(self) -> None:
        """Close with a TCP reset, after what the kernel has been given."""
        self._end(None)
        if hasattr(self, "transport"):
            self._set_option(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            asyncio.get_running_loop().call_soon(self.transport.abort)

    def _set_option(self, level: int, option: int, value: int | bytes) -> None:
        # The peer may have closed the socket already.
        with suppress(OSError, AttributeError, ValueError):
            self.transport.get_extra_info("socket").setsockopt(level, option, value)
