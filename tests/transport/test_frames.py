import struct
from itertools import pairwise

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peeropt.base.errors import ProtocolError, RunError
from peeropt.transport import frames
from peeropt.transport.frames import FrameDecoder, encode
from peeropt.transport.messages import Event, Grant, Parcel, Ping, Want

names, rounds = st.text(max_size=8), st.integers(0, 2**40)
messages = st.one_of(
    st.builds(Parcel, names, names, rounds, st.binary(max_size=300).map(memoryview)),
    st.builds(Want, names, names, rounds),
    st.builds(Grant, rounds, rounds),
    st.builds(Event, names, rounds, st.lists(names, max_size=3)),
    st.just(Ping()),
)
seeded = settings(derandomize=True, deadline=None, database=None)


def decode(*pieces):
    decoder = FrameDecoder()
    return [message for piece in pieces for message in decoder.feed(bytes(piece))]


@seeded
@given(st.lists(messages, min_size=1, max_size=4))
def test_frames_survive_a_cut_at_any_byte(sent):
    stream = b"".join(map(encode, sent))
    for cut in range(len(stream) + 1):
        assert decode(stream[:cut], stream[cut:]) == sent


@seeded
@given(st.lists(messages, max_size=8), st.data())
def test_frames_survive_many_cuts(sent, data):
    stream = b"".join(map(encode, sent))
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)))))
    assert decode(*(stream[a:b] for a, b in pairwise([0, *cuts, len(stream)]))) == sent


def test_no_damaged_byte_goes_unnoticed():
    frame = encode(Parcel("a", "b", 7, np.arange(5.0).data))
    for place in range(len(frame)):
        damaged = bytearray(frame)
        damaged[place] ^= 0x10
        if place < 8:
            with pytest.raises(ProtocolError):
                decode(damaged)
        else:
            assert decode(damaged, encode(Ping())) == [None, Ping()]


def test_the_body_is_plain_msgpack_with_arrays_as_raw_bytes():
    numbers = np.array([1.5, -2.0])
    frame = encode(Parcel("a", "b", 3, numbers.data))
    assert struct.unpack("!I", frame[:4])[0] == len(frame) - 12
    assert msgpack.unpackb(frame[12:]) == [5, "a", "b", 3, struct.pack("<2d", 1.5, -2.0), 0]


def test_a_frame_over_the_limit_is_refused_from_its_header_alone(monkeypatch):
    parcel = Parcel("a", "b", 0, memoryview(bytes(200)))
    with pytest.raises(ProtocolError, match="over the limit"):
        list(FrameDecoder(limit=100).feed(encode(parcel)[:12]))
    monkeypatch.setattr(frames, "FRAME_LIMIT", 100)
    with pytest.raises(RunError, match="over the limit"):
        encode(parcel)
