"""On lossy links the many agents of a worker step together, and each link's faults are a mask."""

import numpy as np
import pytest

from peeropt import InputError, solve
from peeropt.experiments.runtimes.placement import place
from peeropt.transport.faults.link_faults import FaultTimes
from peeropt.transport.faults.link_masks import LinkMasks
from peeropt.transport.settings import Conditions, Fault, LinkSettings
from support.runs import assert_right, dispatch

PROBLEM, OPTIMUM = dispatch(36)
DROP = {"type": "drop", "probability": 0.3}


def lossy(faults, runtime="sim", links=(), **arguments):
    return solve(PROBLEM, runtime=runtime, links={"mode": "lossy", **dict(links)}, faults=faults, **arguments)


def struck(fault, rounds=1, seed=0, senders="abz", receivers="abc"):
    """For each round and each link from one of these to one of those, whether it is lost, and its delay."""
    ends = tuple(np.indices((len(senders), len(receivers))).reshape(2, -1))
    times = FaultTimes((fault,), lambda _: None)
    masks = LinkMasks(Conditions(seed=seed, faults=(fault,)), times, senders, receivers, ends)
    lost, delays = zip(*(masks.strike(np.arange(len(ends[0])), round, 0.0) for round in range(rounds)), strict=True)
    return np.array(lost), np.array(delays)


@pytest.mark.parametrize(("loss", "burst", "length"), [(0.3, 1, 1 / 0.7), (0.3, 5, 5), (0.6, 3, 3)])
def test_drops_have_the_stated_rate_and_burst_length(loss, burst, length):
    lost = struck(Fault(type="drop", probability=loss, burst=burst), 5000)[0]
    assert lost.mean() == pytest.approx(loss, abs=0.02)
    assert lost.sum() / (np.diff(lost.astype(int), axis=0) == 1).sum() == pytest.approx(length, rel=0.05)
    assert np.abs(np.corrcoef(lost.T) - np.eye(9)).max() < 0.12


def test_a_links_fate_follows_from_the_seed_and_its_names():
    fault = Fault(type="drop", probability=0.5, at_round=10, until_round=90)
    lost = struck(fault, 100)[0]
    assert np.array_equal(lost[:, 7], struck(fault, 100, senders="z", receivers="b")[0][:, 0])
    assert not np.array_equal(lost, struck(fault, 100, seed=1)[0])
    assert np.flatnonzero(lost.any(axis=1))[[0, -1]].tolist() == [10, 89]


def test_partitions_and_delays_keep_to_their_links():
    lost = struck(Fault(type="partition", agents=("a",), direction="out"))[0]
    assert lost.reshape(3, 3).tolist() == [[False, True, True], [False] * 3, [False] * 3]
    delays = struck(Fault(type="delay", ms=10, jitter_ms=4, links=(("z", "c"),)), 2000)[1]
    assert not delays[:, :-1].any()
    assert (delays[:, -1].min(), delays[:, -1].max()) == pytest.approx((0.006, 0.014), abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "workers", "simulated", "timeout", "groups"),
    [
        ("drop", 2, True, 20, 2),
        ("drop", 3, True, 20, 36),
        ("corrupt", 1, True, 20, 36),
        ("drop", 2, False, 20, 36),
        ("drop", 2, False, 3, 2),
    ],
)
def test_who_steps_together(kind, workers, simulated, timeout, groups):
    links = LinkSettings(mode="lossy", round_timeout_ms=timeout)
    conditions = Conditions(links=links, faults=(Fault(type=kind, probability=0.1),))
    assert sum(map(len, place(PROBLEM.names, workers, conditions, simulated))) == groups


@pytest.mark.parametrize(
    ("runtime", "algorithm"), [("sim", "prox-tracking"), ("sim", "ddgt"), ("tcp", "prox-tracking")]
)
@pytest.mark.long
def test_loss_delay_and_a_crash(runtime, algorithm):
    faults = [DROP, {"type": "delay", "ms": 1, "jitter_ms": 3}]
    faults.append({"type": "crash", "agents": ["g2"], "at_round": 70, "restart_after": 0.1})
    result = lossy(faults, runtime, {"round_timeout_ms": 3}, workers=2, algorithm=algorithm, tolerance=1e-5)
    assert_right(result, OPTIMUM, 1e-5)
    assert result.restarts == 1


def test_losses_are_counted_and_replay_from_the_seed():
    first, again = (lossy([DROP], tolerance=0, max_rounds=100) for _ in range(2))
    assert first.messages["dropped"] / first.messages["sent"] == pytest.approx(0.3, abs=0.02)
    assert first.messages["sent"] == 100 * 2 * 36
    assert np.array_equal(list(first.x.values()), list(again.x.values()))


@pytest.mark.parametrize(("fault", "seconds"), [(DROP, 0.020), ({"type": "delay", "ms": 7}, 0.007)])
def test_a_round_lasts_until_its_last_message_or_its_deadline(fault, seconds):
    history = lossy([fault], tolerance=0, max_rounds=100).history
    assert history["simulated_seconds"][-1] == pytest.approx(100 * seconds, rel=0.05)


def test_with_nothing_lost_it_is_the_run_on_reliable_links():
    run = {"algorithm": {"name": "ddgt", "step": 0.01}, "tolerance": 0, "max_rounds": 50}
    reliable = solve(PROBLEM, runtime="sim", **run)
    for totals in (True, False):
        result = lossy([], links={"running_totals": totals}, **run)
        np.testing.assert_allclose(list(result.x.values()), list(reliable.x.values()), rtol=1e-10)


def test_without_running_totals_the_demand_is_missed():
    result = lossy([DROP], links={"running_totals": False}, algorithm="ddgt", max_rounds=3000)
    assert result.status == "stalled"
    assert "links.running_totals" in result.message


def test_a_partition_that_heals_costs_time_and_one_that_does_not_is_named():
    cut = {"type": "partition", "agents": ["g7"], "at_round": 20}
    static = {"schedule": "static"}
    healed = lossy([cut | {"seconds": 8}], network=static)
    assert_right(healed, OPTIMUM)
    assert [event["event"] for event in healed.events] == ["fault", "healed"]
    failed = lossy([cut], links={"patience_seconds": 3}, network=static)
    assert failed.status == "failed"
    assert "has not heard from" in failed.message and "'g7'" in failed.message


def test_a_run_resumes(tmp_path):
    assert lossy([DROP], max_rounds=70, out=tmp_path / "run").status == "max_rounds"
    with pytest.raises(InputError, match="kind of faults"):
        lossy([DROP | {"type": "corrupt"}], out=tmp_path / "run", resume=True)
    resumed = lossy([DROP], out=tmp_path / "run", resume=True)
    assert 56 in {event["round"] for event in resumed.events if event["event"] == "restored"}
    assert_right(resumed, OPTIMUM)


@pytest.mark.parametrize("faults", [[], [DROP]])
@pytest.mark.long
def test_links_that_take_turns_converge_with_and_without_loss(faults):
    problem, optimum = dispatch(36, 250409)
    network = {"graph": "exponential", "schedule": "one-peer", "directed": False}
    result = solve(problem, runtime="sim", seed=250409, network=network, links={"mode": "lossy"}, faults=faults)
    assert_right(result, optimum)
