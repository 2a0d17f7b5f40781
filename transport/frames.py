"""Frames: a length, its check, a CRC-32 and a msgpack body. Bytes in, messages out, and no I/O."""

import struct
from collections.abc import Iterator
from typing import Any

import msgspec
from zlib_ng.zlib_ng import crc32  # The same CRC-32 as zlib's, over ten times as fast on long frames.

from ..base.errors import ProtocolError, RunError
from .messages import Message, Parcel

FRAME_LIMIT = 256 * 2**20

Frame = bytes | bytearray
_HEADER = struct.Struct("!III")
_HEADER_SIZE = _HEADER.size
# The length travels twice, once masked, so that a damaged one is seen at once and never waited for.
_MASK = 0x70656572
# Shorter pieces of an unfinished frame are merged, so that a trickle of bytes costs no more memory than they do.
_SHORT_PIECE_BYTES = 4096
_ENCODER = msgspec.msgpack.Encoder()
_encode, _encode_into, _pack, _unpack_from = _ENCODER.encode, _ENCODER.encode_into, _HEADER.pack, _HEADER.unpack_from
_MESSAGES: msgspec.msgpack.Decoder[Any] = msgspec.msgpack.Decoder(Message)


def encode(message: object) -> Frame:
    short = type(message) is Parcel and message.rows.nbytes < _SHORT_PIECE_BYTES
    # Copying a short body costs less than making room in front of it.
    if short and (size := len(body := _encode(message))) <= FRAME_LIMIT:
        return _pack(size, size ^ _MASK, crc32(body)) + body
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
        self._pieces: list[Frame | memoryview] = []
        self._held = self._needed = 0

    def feed(self, data: Frame) -> Iterator[Any]:
        """The messages that these bytes complete. A frame whose body is damaged comes out as None."""
        # Short bytes are cheaper to copy from than to view.
        view = self._gather(data) if self._pieces else data if len(data) < _SHORT_PIECE_BYTES else memoryview(data)
        if view is None:
            return
        start, end = 0, len(view)
        self._needed = _HEADER_SIZE
        while end - start >= _HEADER_SIZE:
            size, masked, checksum = _unpack_from(view, start)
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
            self._pieces, self._held = [view[start:]], end - start

    def _gather(self, data: Frame) -> memoryview | None:
        """Add to the unfinished frame, and give all that is held once that is enough. Long frames are copied once."""
        pieces = self._pieces
        pieces.append(b"".join((pieces.pop(), data)) if len(pieces[-1]) < _SHORT_PIECE_BYTES else data)
        self._held += len(data)
        if self._held < self._needed:
            return None
        self._pieces = []
        # A parcel ends with its numbers, which numpy reads faster at an address that is a multiple of 8.
        padding = -self._needed % 8
        return memoryview(b"".join((bytes(padding), *pieces)))[padding:]
