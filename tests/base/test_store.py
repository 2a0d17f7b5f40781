import os
import struct
import zlib

import pytest

from peeropt.base.errors import RunError
from peeropt.base.store import DiskStore, round_name


@pytest.fixture
def store(tmp_path):
    store = DiskStore(tmp_path / "checkpoints", durable=True)
    store.save_round(5, "older")
    store.save_round(10, "newer")
    return store


def test_any_tear_or_damage_falls_back_to_the_one_before(store):
    whole = store.read(round_name(10))
    torn = [whole[:cut] for cut in range(len(whole))]
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(len(whole))]
    for content in torn + flipped:
        store.write(round_name(10), content)
        damaged = []
        assert (store.newest(str, 99, damaged.append), damaged) == ("older", [10])


def test_a_newer_format_is_refused_and_kept(store):
    store.write(round_name(20), b"peeropt\n" + struct.pack("!II", 99, zlib.crc32(b"x", 99)) + b"x")
    with pytest.raises(RunError, match="format 99; upgrade"):
        store.newest(str, 99, print)
    assert store.rounds() == [5, 10, 20]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_told_and_loses_nothing(store):
    (store.folder / f"{round_name(10)}.checkpoint.draft").symlink_to("/dev/full")
    with pytest.raises(RunError, match="No space left on device"):
        store.save_round(10, "newest")
    assert store.newest(str, 99, print) == "newer"


def test_forgetting_keeps_a_way_to_the_floor(store):
    store.save_round(15, "newest")
    store.forget_before(12)
    assert store.rounds() == [10, 15]
