from fractions import Fraction
from itertools import groupby, pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from peeropt.transport import reliable
from peeropt.transport.calendar import Calendar
from peeropt.transport.faults.link_faults import FaultTimes, LinkFaults
from peeropt.transport.messages import Parcel
from peeropt.transport.node import World
from peeropt.transport.reliable import Arrivals, SendLog, Sent
from peeropt.transport.settings import Conditions, Fault
from peeropt.transport.totals import add_share, gain_of


def parcel(round, receiver="b", size=8):
    return Parcel("a", receiver, round, memoryview(bytes([round % 256]) * size))


def test_a_parcel_is_handed_over_once():
    arrivals = Arrivals()
    for round in (3, 2, 3, 1, 10**9):
        arrivals.add(parcel(round), current_round=2)
    assert [len(arrivals.take(round)) for round in (1, 2, 3, 3, 10**9)] == [0, 1, 1, 0, 0]


def test_the_log_resends_only_the_receivers_overdue_parcels():
    log = SendLog(0)
    for round in range(6):
        log.add(round, {receiver: Sent(parcel(round, receiver), at=round) for receiver in "bc"}, 16)
    assert [(s.parcel.receiver, s.parcel.round) for s in log.overdue("b", 2, now=5, timeout=1)] == [
        ("b", r) for r in (2, 3, 4)
    ]


def test_the_log_stays_bounded_while_nothing_is_acknowledged():
    log = SendLog(0)
    for round in range(200):
        log.add(round, {"b": Sent(parcel(round, size=2**20), at=0)}, 2**20)
        assert log.size <= reliable.LOG_LIMIT_BYTES
    assert next(log.overdue("b", 0, 1, 0)).parcel.round == log.first > 0


def test_running_totals_keep_small_shares_beside_a_huge_total():
    total = counted = add_share(np.zeros((2, 2)), np.array([1e12, 1e6]))
    shares = np.random.default_rng(0).uniform(0, 1e-6, (1000, 2))
    for share in shares:
        total = add_share(total, share)
    exact = [float(sum(map(Fraction, column))) for column in shares.T]
    np.testing.assert_allclose(gain_of(total, counted), exact, rtol=1e-13)


@pytest.mark.parametrize("lossy", [False, True])
def test_checkpoints_fall_on_report_rounds(lossy):
    calendar, reports = Calendar(20_000, lossy), [0]
    while reports[-1] < 20_000:
        reports.append(calendar.report_after(reports[-1]))
    assert calendar.report_after(-1) == 0
    assert all(0 < b - a <= max(7, a // 16 + 1) for a, b in pairwise(reports))
    assert sorted({calendar.checkpoint_at(round) for round in range(20_000)}) == reports[:-1:8]
    assert calendar.checkpoint_at(reports[17], back=1) == reports[8]


def fates(fault, count=1, link=("a", "b"), seed=0):
    clock = SimpleNamespace(time=lambda: 0.0, call_later=lambda *_: None)
    network = SimpleNamespace(send=lambda *_: None, reset=lambda *_: None)
    times = FaultTimes((fault,), lambda _: None)
    faults = LinkFaults(Conditions(seed=seed, faults=(fault,)), World(clock, network, None), times)
    return [faults.send("host", link, round, bytes(125), True) for round in range(count)]


@pytest.mark.parametrize(("loss", "burst", "length"), [(0.3, 1, 1 / 0.7), (0.3, 5, 5), (0.6, 3, 3)])
def test_drops_have_the_stated_rate_and_burst_length(loss, burst, length):
    lost = [fate.lost for fate in fates(Fault(type="drop", probability=loss, burst=burst), 30_000)]
    assert np.mean(lost) == pytest.approx(loss, abs=0.02)
    assert np.mean([len(list(run)) for gone, run in groupby(lost) if gone]) == pytest.approx(length, rel=0.07)


def test_faults_follow_from_the_seed_and_keep_to_their_rounds():
    fault = Fault(type="drop", probability=0.5, at_round=10, until_round=60)
    first, again, other = ([fate.lost for fate in fates(fault, 100, seed=seed)] for seed in (1, 1, 2))
    assert first == again != other
    assert not any(first[:10] + first[60:])


@pytest.mark.parametrize(("direction", "cut"), [("both", {"ab", "ba"}), ("in", {"ba"}), ("out", {"ab"})])
def test_a_partition_cuts_only_links_that_cross_it(direction, cut):
    fault = Fault(type="partition", agents=("a", "z"), direction=direction)
    assert {link for link in ("ab", "ba", "az", "bc") if fates(fault, link=tuple(link))[0].lost} == cut


def test_a_throttled_link_queues_and_then_drops():
    sent = fates(Fault(type="bandwidth", kbit_per_s=10), 40)
    assert [fate.delay for fate in sent[:3]] == pytest.approx([0.1, 0.2, 0.3])
    assert sent[-1].lost
