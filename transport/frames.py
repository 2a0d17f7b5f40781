"""Frames: a length, its check, a CRC-32 and a msgpack body. Bytes in, messages out, and no I/O."""

import struct
from collections.abc import Iterator
from typing import Any

import msgspec
from zlib_ng.zlib_ng import crc32  # The same CRC-32 as zlib's, over ten times as fast on long frames.

from peeropt.transport.errors import ProtocolError, RunError
from peeropt.transport.messages import Message

FRAME_LIMIT = 256 * 2**20

Frame = bytes | bytearray
_HEADER = struct.Struct("!III")
_HEADER_SIZE = _HEADER.size
# The length travels twice, once masked, so that a damaged one is seen at once and never waited for.
_MASK = 0x70656572
_encode_into = msgspec.msgpack.Encoder().encode_into
_MESSAGES: msgspec.msgpack.Decoder[Any] = msgspec.msgpack.Decoder(Message)


def encode(message: object) -> bytearray:
    frame = bytearray(_HEADER_SIZE)
    _encode_into(message, frame, _HEADER_SIZE)
    size = len(frame) - _HEADER_SIZE
    if size > FRAME_LIMIT:
        raise RunError(f"a frame of {size:,} bytes is over the limit of {FRAME_LIMIT:,}; use more workers")
    _HEADER.pack_into(frame, 0, size, size ^ _MASK, crc32(memoryview(frame)[_HEADER_SIZE:]))
    return frame


class FrameDecoder:
    """Turns a stream, cut anywhere, into messages. It holds at most one unfinished frame."""

    def __init__(self, limit: int = FRAME_LIMIT, decoder: msgspec.msgpack.Decoder[Any] = _MESSAGES) -> None:
        self.limit = limit
        self._decode = decoder.decode
        self._partial = bytearray()
        self._needed = _HEADER_SIZE

    def feed(self, data: Frame) -> Iterator[Any]:
        """The messages that these bytes complete. A frame whose body is damaged comes out as None."""
        if self._partial:
            self._partial += data
            if len(self._partial) < self._needed:
                return
            data, self._partial = self._partial, bytearray()
        view = memoryview(data)
        start, end = 0, len(view)
        self._needed = _HEADER_SIZE
        while end - start >= _HEADER_SIZE:
            size, masked, checksum = _HEADER.unpack_from(view, start)
            if size ^ _MASK != masked:
                raise ProtocolError("the bytes are not a peeropt frame")
            if size > self.limit:
                raise ProtocolError(f"a frame of {size:,} bytes is over the limit of {self.limit:,}")
            stop = start + _HEADER_SIZE + size
            if stop > end:
                self._needed = _HEADER_SIZE + size
                break
            body = view[start + _HEADER_SIZE : stop]
            start = stop
            try:
                message = self._decode(body) if crc32(body) == checksum else None
            except (msgspec.DecodeError, ValueError, RecursionError) as error:
                raise ProtocolError(f"a frame is malformed: {error}") from None
            yield message
        if start < end:
            self._partial = bytearray(view[start:])
