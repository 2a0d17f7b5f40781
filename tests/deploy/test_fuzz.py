"""Any bytes give messages or a protocol error, in bounded memory."""

import random
import struct
import tracemalloc
import typing
from zlib import crc32

import msgspec
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from peeropt.base.errors import ProtocolError
from peeropt.transport import messages as m
from peeropt.transport.frames import FrameDecoder

LIMIT = 2**16
KINDS = typing.get_args(m.Message)
ROUTE = m.Route(bytes(4), [("b", bytes(4))], [("b", 1)], bytes(4), bytes(8))
SAMPLES = [
    m.Hello(1, "a", "i", b"n", b"p"),
    m.Parcel("a", "b", 3, memoryview(bytes(16))),
    m.Join("i", ("h", 1), [m.Member(["a"], m.Shape("coupled", [1], [False], "m"), b"v")]),
    m.Report("a", 7, *[bytes(8)] * 7, {"k": [1.0]}, m.Traffic()),
    m.Event("fault", 1, ["a"], "drop", 0),
    m.Block("a", 0, [ROUTE, ROUTE]),
    m.Directory({"a": ("a", ("h", 1))}),
    m.Welcome("s", 3, 2, 100, 1e-6, m.Grant(-1, 7)),
    m.Trees("a", 2, 0, [(1, 2)], [m.Hop(0, True, "b", 0, "a", 0), m.Hop(1, False, "a", 0, "b", 0, bytes(4))]),
    m.Question("a", 7, 0, bytes(8), 1, [bytes(8)]),
    m.Answer("a", 7, bytes(8)),
]
BODIES = [msgspec.msgpack.encode(sample) for sample in SAMPLES]
# The heads of an array, a map, bytes, text and an extension that claim to be huge.
CLAIMS = [bytes([head]) + size for head in b"\xdd\xdf\xc6\xdb\xc9" for size in (b"\x01\0\0\0", b"\xff" * 4)]

unhurried = settings(deadline=None, max_examples=200, suppress_health_check=[HealthCheck.too_slow])
scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary()
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=2), max_leaves=4
)


def framed(body):
    """A frame with a right length and checksum, whatever its body."""
    return struct.pack("!III", len(body), len(body) ^ 0x70656572, crc32(body)) + body


def decode(stream, piece=2**20, limit=LIMIT):
    """The messages, or the protocol error. Any other exception fails the test."""
    decoder, found = FrameDecoder(limit), []
    try:
        for start in range(0, len(stream), piece):
            found += decoder.feed(stream[start : start + piece])
    except ProtocolError as error:
        return error
    assert all(message is None or isinstance(message, KINDS) for message in found)
    return found


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_the_fuzzers_frames_reach_the_body_decoder():
    assert decode(b"".join(map(framed, BODIES)), piece=7) == SAMPLES


@unhurried
@given(st.lists(st.binary() | st.binary().map(framed) | st.sampled_from(BODIES).map(framed)), st.integers(1, 64))
def test_any_stream_in_any_pieces(parts, piece):
    whole, cut = decode(b"".join(parts)), decode(b"".join(parts), piece)
    assert str(whole) == str(cut) if isinstance(whole, ProtocolError) else whole == cut


@unhurried
@given(st.integers(0, len(KINDS)), st.lists(values, max_size=6))
def test_any_msgpack_under_a_known_tag(tag, fields):
    decode(framed(msgspec.msgpack.encode([tag, *fields])))


@pytest.mark.parametrize("count", [20_000, pytest.param(2_000_000, marks=pytest.mark.long)])
def test_mutated_messages_with_right_checksums(count):
    draw, decoded = random.Random(count), 0
    for _ in range(count):
        body = bytearray(draw.choice(BODIES))
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(body) + 1)
            body[at : at + draw.randint(0, 2)] = draw.randbytes(draw.randint(0, 2))
        decoded += isinstance(decode(framed(body)), list)
    assert 0 < decoded < count


def test_a_claimed_length_allocates_nothing():
    def claim_everywhere():
        for body in BODIES:
            for at in range(len(body)):
                for claim in CLAIMS:
                    decode(framed(body[:at] + claim + body[at + 1 :]))

    assert peak_bytes(claim_everywhere) < LIMIT
    header = struct.pack("!III", 2**27, 2**27 ^ 0x70656572, 0)
    assert peak_bytes(lambda: decode(header + bytes(100), limit=2**28)) < LIMIT


@pytest.mark.parametrize("depth", [10, 50_000])
@pytest.mark.parametrize("opening", [b"\x91", b"\x81\xa1k"], ids=["array", "map"])
def test_nesting_is_refused_wherever_it_is_put(depth, opening):
    nest = opening * depth + b"\xc0"
    for body in BODIES:
        extra_field = bytes([body[0] + 1]) + body[1:] + nest
        for nested in (extra_field, *(body[:at] + nest for at in range(0, len(body), 3))):
            error = decode(framed(nested), limit=2**20)
            assert isinstance(error, ProtocolError)
            assert "recursion" not in str(error)


def test_the_densest_frame_grows_by_a_bounded_factor():
    body = msgspec.msgpack.encode(m.Block("a", 0, [m.Route(b"", [("", b"")] * 15_000, [], b"", b"")]))
    assert peak_bytes(lambda: decode(framed(body))) < 100 * len(body)


def test_a_long_stream_is_not_kept():
    decoder, frame = FrameDecoder(LIMIT), framed(msgspec.msgpack.encode(m.Challenge(bytes(1000))))

    def stream():
        list(decoder.feed(frame[:500]))
        for _ in range(5000):
            assert len(list(decoder.feed(frame[500:] + frame[:500]))) == 1

    assert peak_bytes(stream) < LIMIT
