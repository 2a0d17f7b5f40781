"""What the stored runs of tests/formats would survive without noticing."""

import math
from pathlib import Path

import msgspec
import numpy as np

from peeropt import load_problem
from peeropt.agents.methods.exchange import Layout
from peeropt.agents.methods.prox_tracking.method import ProxTracking
from peeropt.agents.states import flatten, rebuild
from peeropt.base.migration import migrated
from peeropt.base.store import DiskStore
from peeropt.coordinator.stages.memory import Memory
from peeropt.experiments.script import locals_of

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


def test_a_half_sent_message_of_format_1_gets_the_fields_that_travel_now():
    old = as_stored(FORMATS / "1/lossy/checkpoints/group-0/round-000000056.checkpoint")
    fields = old["state"]["agents"][0][2][1]
    sent = [fields[name] for name in ("mass", "held", "survey", "clock")] + list(fields["plan"][1].values())
    old["state"]["ledger"][1]["kept"] = flatten(np.hstack([rebuild(each, None) for each in sent]))

    new, method = migrated(old, 1)["state"], ProxTracking(lossy_links=True)
    first = method.start(locals_of(load_problem(FORMATS / "1/problem.json"))[0])
    outgoing = method.send(rebuild(new["lone"][0][1], first))
    np.testing.assert_array_equal(rebuild(new["ledger"][1]["kept"], None), Layout(outgoing, False).pack(outgoing, 0))
