"""What the stored runs of tests/formats would survive without noticing."""

import math
from pathlib import Path

import msgspec
import numpy as np

from peeropt.agents.rounds.ledger import Ledger
from peeropt.agents.states import rebuild
from peeropt.base.migration import migrated
from peeropt.base.store import DiskStore
from peeropt.coordinator.stages.memory import Memory

FORMATS = Path(__file__).parents[1] / "formats"


def as_stored(path):
    return msgspec.msgpack.decode(path.read_bytes()[16:])


def test_renamed_keys_keep_their_values():
    folder = FORMATS / "4/reliable/checkpoints/coordinator"
    old, new = as_stored(folder / "round-000000234.checkpoint"), DiskStore(folder, False).newest(Memory, math.inf, None)
    before, trends = old["judged"]["trends"], new.judged.trends
    assert new.warm_start.price == old["lesson"][2] != b""
    assert trends.peaks.consensus == before["peaks"]["lead"] > 0
    assert migrated({"struck": [2]}, 5) == {"injected": [2]}


def test_a_ledger_that_was_kept_by_names_keeps_its_totals():
    old = as_stored(FORMATS / "6/lossy/checkpoints/group-0/round-000000056.checkpoint")
    before = {name: rebuild(field, None) for name, field in old["state"]["ledger"][1].items()}
    new = migrated(old, 6)["state"]
    ledger = rebuild(new["ledger"], Ledger.blank(1, 0, 0, 0))
    assert ledger.weights.tolist() == [before["weight"]] and before["sent"]
    for field, names in zip(("sent", "counted"), new["links"], strict=True):
        np.testing.assert_equal(dict(zip(names, getattr(ledger, field), strict=True)), before[field])
