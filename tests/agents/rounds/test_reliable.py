"""On reliable links, faults cost time only."""

import json
import os
import signal
import sys
from functools import cache
from random import Random

import pytest

from peeropt import solve
from peeropt.coordinator.record.news import Progress
from peeropt.experiments.run import Options, run
from peeropt.experiments.setup import prepare_file
from peeropt.transport import reliable
from peeropt.transport.reliable import request_copies
from support.runs import IEEE118, assert_same, dispatch, workers_of

PROBLEM, _ = dispatch(8)


def faults_for(a, b, c):
    return {
        "drop": [{"type": "drop", "probability": 0.3, "burst": 3}],
        "delay": [{"type": "delay", "ms": 3, "jitter_ms": 3}],
        "duplicate": [{"type": "duplicate", "probability": 0.3}],
        "corrupt": [{"type": "corrupt", "probability": 0.05}],
        "bandwidth": [{"type": "bandwidth", "kbit_per_s": 200}],
        "reset": [{"type": "reset", "probability": 0.01}],
        "partition": [{"type": "partition", "agents": [a, b], "at_round": 20, "seconds": 0.5}],
        "pause": [{"type": "pause", "agents": [c], "at_round": 30, "seconds": 0.5}],
        "crash": [{"type": "crash", "agents": [a, b], "at_round": 60, "restart_after": 0.2}],
        "coordinator": [{"type": "crash", "agents": ["coordinator"], "at_round": 65, "restart_after": 0.2}],
    }


def chosen(kind, *names):
    table = faults_for(*names)
    return [fault for faults in table.values() for fault in faults] if kind == "all" else table[kind]


KINDS = [*faults_for(*"abc"), "all"]
RESTARTS = {"crash": 2, "coordinator": 1, "all": 3}
SMALL = {"tolerance": 1e-10, "network": {"graph": "ring", "schedule": "static"}}


@cache
def calm_small():
    return solve(PROBLEM, runtime="sim", **SMALL)


def assert_struck_and_survived(result, calm, kind, faults):
    assert_same(result, calm)
    assert result.restarts == RESTARTS.get(kind, 0)
    struck = {(event["fault"], event["round"]) for event in result.events if event["event"] == "fault"}
    assert struck == {(index, fault.get("at_round", 0)) for index, fault in enumerate(faults)}
    if kind in ("drop", "corrupt", "reset", "partition", "all"):
        assert min(result.messages["dropped"], result.messages["resent"]) > 0


@pytest.mark.parametrize(
    "fault", [{"type": "delay", "ms": 300, "jitter_ms": 200}, {"type": "bandwidth", "kbit_per_s": 20}]
)
def test_a_parcel_that_is_only_late_is_not_sent_again(fault):
    result = solve(PROBLEM, runtime="sim", faults=[fault], tolerance=0, max_rounds=20)
    assert result.history["simulated_seconds"][-1] > 0.5
    assert result.messages["resent"] == 0


@pytest.mark.parametrize(
    ("runtime", "kind"), [*(("sim", kind) for kind in KINDS), pytest.param("tcp", "all", marks=pytest.mark.long)]
)
def test_each_fault_gives_the_calm_answer(runtime, kind):
    faults = chosen(kind, "g1", "g2", "g5")
    run = SMALL | {"tolerance": 0, "max_rounds": 130}
    result = solve(PROBLEM, runtime=runtime, faults=faults, **run)
    assert_struck_and_survived(result, solve(PROBLEM, runtime="sim", **run), kind, faults)


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_ieee118_over_tcp_gives_the_calm_answer(kind):
    faults = chosen(kind, "gen5", "gen6", "gen40")
    assert_struck_and_survived(solve(IEEE118, faults=faults), solve(IEEE118, runtime="sim"), kind, faults)


def test_requests_come_in_no_copies_where_those_only_cut_more_connections():
    assert {request_copies(unanswered, drops=False, cuts=True) for unanswered in range(40)} == {1}
    assert [request_copies(unanswered, drops=True, cuts=False) for unanswered in (0, 2, 7, 9, 12)] == [1, 4, 8, 1, 8]


def test_a_seed_replays_a_run_exactly(tmp_path):
    faults = chosen("all", "g1", "g2", "g5")
    first, again, other = (
        solve(PROBLEM, runtime="sim", faults=faults, seed=seed, out=tmp_path / str(index), **SMALL)
        for index, seed in enumerate((4, 4, 5))
    )
    assert (first.events, first.messages) == (again.events, again.messages)
    assert first.messages != other.messages
    assert [json.loads(line) for line in (tmp_path / "0" / "events.jsonl").read_text().splitlines()] == first.events
    assert {"fault", "healed", "left", "restarted", "restored"} == {event["event"] for event in first.events}


def test_parcels_that_left_the_log_are_made_again(monkeypatch):
    monkeypatch.setattr(reliable, "LOG_LIMIT_BYTES", 0)
    faults = [{"type": "crash", "agents": ["g3"], "at_round": 100, "restart_after": 1}]
    assert_same(solve(PROBLEM, runtime="sim", workers="each", faults=faults, **SMALL), calm_small())


@pytest.mark.parametrize("runtime", ["sim", "tcp"])
@pytest.mark.parametrize(
    ("fault", "mode"),
    [
        ("crash", "reliable"),
        ("crash", "lossy"),
        ("partition", "reliable"),
        ("partition", "lossy"),
        ("pause", "reliable"),
    ],
)
@pytest.mark.long
def test_an_agent_that_stays_away_fails_the_run(runtime, fault, mode):
    faults = [{"type": fault, "agents": ["g3"], "at_round": 40} | ({"seconds": 1e6} if fault == "pause" else {})]
    links = {"mode": mode, "patience_seconds": 60 if runtime == "sim" else 3}
    result = solve(PROBLEM, runtime=runtime, faults=faults, links=links, **SMALL)
    assert result.status == "failed"
    assert "g3" in result.message
    assert "round" in result.message
    assert result.rounds >= 28
    assert list(result.x) == PROBLEM.names


@pytest.mark.parametrize("runtime", ["sim", "tcp"])
def test_a_coordinator_that_stays_away_fails_the_run(runtime):
    faults = [{"type": "crash", "agents": ["coordinator"], "at_round": 40}]
    result = solve(PROBLEM, runtime=runtime, faults=faults, links={"patience_seconds": 3}, **SMALL)
    assert (result.status, "coordinator" in result.message, len(result.x)) == ("failed", True, 8)


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_twenty_kills_from_outside_give_the_calm_answer():
    """The run is as long as it is so that the kills fit in, however far the agents run ahead of this watcher."""
    random, killed = Random(0), set()
    setup = prepare_file(IEEE118, {"stop.tolerance": 0, "stop.max_rounds": 4000})
    due = sorted((random.randrange(1, 1200) for _ in range(20)), reverse=True)

    def kill_when_due(news):
        while isinstance(news, Progress) and due and news.round >= due[-1]:
            alive = sorted(set(workers_of()) - killed)
            if not alive:
                return
            due.pop()
            killed.add(victim := random.choice(alive))
            os.kill(victim, signal.SIGKILL)

    result = run(setup, Options(workers=4, watcher=kill_when_due))
    assert (len(killed), result.restarts) == (20, 20)
    assert_same(result, run(setup, Options("sim")))
