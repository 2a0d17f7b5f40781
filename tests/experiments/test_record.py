"""The record of a run: its rows, its events and its clock."""

import json
from contextlib import closing

import numpy as np
import pytest

from peeropt import InputError, Result, Session, solve
from support.runs import IEEE118, averaging, dispatch

PROBLEM, OPTIMUM = dispatch(6)
FIGURES = ("messages", "objective", "violation", "disagreement", "gap")
LOSSY = {"mode": "lossy"}
DROP = {"type": "drop", "probability": 0.3}


def crash(who, at_round, seconds=2):
    return {"type": "crash", "agents": [who], "at_round": at_round, "restart_after": seconds}


def run(problem=PROBLEM, every=None, **arguments):
    return solve(problem, record={"every": every}, **{"runtime": "sim", **arguments})


def named(result):
    return [(event["event"], *event["agents"]) for event in result.events]


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"problem": averaging(8)[0], "workers": 3},
        {"algorithm": "ddgt", "faults": [crash("g2", 33), crash("coordinator", 64), DROP]},
        {"links": LOSSY, "faults": [DROP, crash("g1", 20, 0.5), crash("coordinator", 150)]},
        {"problem": dispatch(20)[0], "links": LOSSY, "faults": [DROP, {"type": "delay", "ms": 8, "jitter_ms": 8}]},
        {"changes": [{"demand": 300, "at_round": 31}, {"leave": ["g3"]}]},
    ],
)
@pytest.mark.long
def test_recording_every_round_does_not_change_the_run(arguments):
    plain, full = run(**arguments), run(every=1, **arguments)
    assert plain.status == "converged"
    for key in ("status", "rounds", "x", "price", "objective", "messages", "events", "certificate"):
        np.testing.assert_equal(getattr(full, key), getattr(plain, key), key)
    assert np.unique(full.history["round"]).tolist() == list(range(full.rounds + 1))
    assert "skipped" not in full.history
    assert (np.diff(full.history["simulated_seconds"]) >= 0).all()


def test_a_row_is_what_a_run_of_that_many_rounds_ends_with():
    history = run(every=1, tolerance=0, max_rounds=30, algorithm="ddgt").history
    for rounds in (9, 10, 23):
        short = run(tolerance=0, max_rounds=rounds, algorithm="ddgt")
        expected = short.messages["sent"], short.objective, short.violation, short.disagreement
        assert [history[key][rounds] for key in FIGURES[:4]] == list(expected)


@pytest.mark.parametrize("every", [3, 50, 10**6])
def test_rows_are_at_multiples_and_at_the_end(every):
    result = run(every=every)
    assert result.history["round"].tolist() == [*range(0, result.rounds, every), result.rounds]
    assert result.history["objective"][-1] == result.objective
    assert len(result.outputs["g0"]) == len(result.traces["g0"]) == len(result.history["round"])


def test_a_long_record_keeps_every_row():
    result = run(dispatch(2)[0], 1, tolerance=0, max_rounds=2500, algorithm="ddgt")
    assert result.history["round"].tolist() == list(range(2501))


def test_over_tcp_the_record_is_the_simulators():
    real, simulated = run(every=1, runtime="tcp", workers=2), run(every=1)
    for key in ("round", *FIGURES):
        np.testing.assert_array_equal(real.history[key], simulated.history[key])


@pytest.mark.parametrize("every", [0, -1, 1.5, "often"])
def test_a_bad_spacing_is_refused(every):
    with pytest.raises(InputError, match=r"record\.every"):
        run(every=every)


def test_on_lossy_links_the_rows_go_on_while_an_agent_is_down():
    calm = run(every=1, links=LOSSY)
    result = run(every=1, links=LOSSY, faults=[crash("g1", 20, 0.5)])
    # Nothing before the crash is affected by it, and the agent stands still until it is back.
    np.testing.assert_allclose(result.history["objective"][:21], calm.history["objective"][:21], rtol=1e-12)
    assert set(result.outputs["g1"][20:35]) == {calm.outputs["g1"][20]}
    assert len(set(result.traces["g0"][20:35])) > 1
    assert run(links=LOSSY, faults=[crash("g1", 20, 0.5)]).history["round"][:7].tolist() == list(range(0, 49, 7))


@pytest.mark.parametrize(
    "fault", [{"type": "pause", "agents": ["g1"], "at_round": 20, "seconds": 1}, crash("g1", 20, 1)]
)
def test_on_lossy_links_the_rounds_that_an_agent_makes_up_do_not_fill_earlier_rows(fault):
    result = run(every=1, links=LOSSY, faults=[fault])
    times, prices = result.history["simulated_seconds"], result.traces["g1"]
    during = (result.history["round"] >= 20) & (times < 1)
    assert during.sum() > 30 and set(prices[during]) == {prices[20]}
    assert len(set(prices[times > 1])) > 20


def test_events_tell_when_they_happened():
    result = run(links=LOSSY, faults=[crash("g1", 20, 0.5)])
    assert named(result) == [(kind, "g1") for kind in ("fault", "left", "restarted", "restored")]
    fault, left, restarted, restored = result.events
    assert 20 == fault["round"] <= left["round"] < restarted["round"] == restored["round"]
    assert restored["checkpoint"] == 0


@pytest.mark.parametrize("runtime", ["sim", "tcp"])
def test_the_clock_goes_on_while_the_coordinator_is_down(runtime):
    result = run(every=1, runtime=runtime, faults=[crash("coordinator", 64, 0.7)])
    history = result.history
    times = history.get("simulated_seconds", result.seconds["startup"] + history["seconds"])
    fault, restored = result.events
    assert (fault["round"], restored["round"], restored["event"]) == (64, 64, "restored")
    assert restored["time"] - fault["time"] >= 0.7
    assert history["round"].tolist() == list(range(result.rounds + 1))
    # The rounds before the fault were done before it, though the coordinator had not judged them.
    assert times[64] < restored["time"] - 0.5 < restored["time"] < times[-1]
    assert runtime == "sim" or result.seconds["rounds"] >= 0.7


def test_an_agent_that_falls_silent_is_seen_to_return():
    result = run(faults=[{"type": "pause", "agents": ["g4"], "at_round": 10, "seconds": 8}])
    assert named(result) == [(kind, "g4") for kind in ("fault", "silent", "returned", "healed")]
    assert result.events[2]["time"] == pytest.approx(8, abs=0.1)


def test_a_pause_on_lossy_links_ends_at_the_round_that_the_others_have_reached():
    fault, healed = run(links=LOSSY, faults=[{"type": "pause", "agents": ["g4"], "at_round": 10, "seconds": 1}]).events
    # The others wait out a deadline of 20 ms in most rounds, and report every 7.
    assert (fault["round"], healed["event"]) == (10, "healed")
    assert healed["round"] > 50


def test_waits_are_measured_and_kept(tmp_path):
    cut = {"type": "partition", "agents": ["g0"], "at_round": 10, "seconds": 2}
    result = run(faults=[cut], out=tmp_path / "run")
    assert set(result.waits) == set(PROBLEM.names)
    for spans in result.waits.values():
        assert sum(until - since for since, until in spans) == pytest.approx(2, abs=0.3)
    assert Result.load(tmp_path / "run").waits == result.waits
    assert run().waits == {}


def test_those_who_wait_to_the_end_are_on_record():
    result = run(faults=[{"type": "crash", "agents": ["g0"], "at_round": 10}], links={"patience_seconds": 20})
    assert result.status == "failed"
    assert "g0" not in result.waits
    assert result.waits["g1"][-1][1] > 18


def test_struck_agents_are_traced():
    assert "gen2" not in run(IEEE118, max_rounds=7).traces
    assert "gen2" in run(IEEE118, max_rounds=7, faults=[crash("gen2", 3)]).traces


def test_a_resumed_run_keeps_its_rows_and_events(tmp_path):
    arguments = {"every": 1, "faults": [crash("g2", 12)], "algorithm": "ddgt"}
    first = run(max_rounds=60, out=tmp_path / "run", **arguments)
    # A kill may leave half an entry.
    for name in ("events.jsonl", "checkpoints/history.frames"):
        with (tmp_path / "run" / name).open("ab") as file:
            file.write(b'{"for')
    resumed, whole = run(out=tmp_path / "run", resume=True, **arguments), run(**arguments)
    for key in ("round", *FIGURES):
        np.testing.assert_array_equal(resumed.history[key], whole.history[key])
    assert resumed.events[:4] == first.events
    assert Result.load(tmp_path / "run").events == json.loads(json.dumps(resumed.events))
    for clock in ("seconds", "simulated_seconds"):
        assert (np.diff(resumed.history[clock]) >= 0).all()
        np.testing.assert_array_equal(resumed.history[clock][:60], first.history[clock][:60])


def test_rows_that_are_lost_leave_a_marked_gap(tmp_path):
    arguments = {"every": 1, "algorithm": "ddgt", "out": tmp_path / "run"}
    run(max_rounds=60, **arguments)
    file = tmp_path / "run/checkpoints/history.frames"
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    history = run(resume=True, **arguments).history
    (after,) = np.flatnonzero(history["skipped"])
    assert history["round"][after - 1] < 40 < history["round"][after] == 61


def test_rounds_whose_only_witnesses_were_both_down_are_a_marked_gap():
    history = run(every=1, links=LOSSY, faults=[DROP, crash("g1", 20), crash("coordinator", 150)]).history
    np.testing.assert_array_equal(history["skipped"][1:], np.diff(history["round"]) > 1)
    assert history["skipped"].sum() == 1


def just_past_the_end(**keys):
    """Agents meet it before they hear that the first stage has converged."""
    return {"type": "slow", "ms": 50, "at_round": run().rounds + 2, **keys}


def test_a_fault_in_rounds_that_were_not_used_is_not_on_record(tmp_path):
    result = run(faults=[just_past_the_end(agents=["g1"], ms=0.001)], out=tmp_path)
    assert result.events == Result.load(tmp_path).events == []


@pytest.mark.parametrize("runtime", ["sim", "tcp"])
def test_a_fault_is_timed_in_the_stage_whose_rounds_it_struck(runtime):
    fault = just_past_the_end(agents=["g1"], ms=1)
    fault["until_round"] = fault["at_round"] + 2
    result = run(faults=[fault], changes=[{"demand": 350}], runtime=runtime)
    assert [(each["event"], each["round"]) for each in result.events] == [
        ("fault", fault["at_round"]),
        ("healed", fault["until_round"]),
    ]
    history = result.history
    times = history.get("simulated_seconds", history["seconds"] + result.seconds["startup"])
    assert result.events[0]["time"] > times[history["stage"] == 0].max()


def test_a_fault_that_ends_the_run_stays_on_record():
    cut = {"type": "partition", "agents": ["g1"], "at_round": 16}
    result = run(faults=[cut | {"seconds": 100}])
    assert (result.status, result.rounds, named(result)) == ("failed", 14, [("fault", "g1")])


def test_each_solve_of_a_session_tells_of_its_faults_by_its_own_rounds():
    calm = [stage["rounds"] for stage in run(changes=[{"demand": 350}]).stages]
    fault = DROP | {"at_round": calm[0] + 2, "until_round": sum(calm) + 3}
    with closing(Session(PROBLEM, runtime="sim", faults=[fault])) as session:
        results = [session.solve(demand=demand) for demand in (None, 350, 300, 320)]
    told = [[(each["event"], each["round"]) for each in result.events] for result in results]
    assert told == [[], [("fault", 2)], [("fault", 0), ("healed", 3)], []]


def test_each_solve_of_a_session_has_its_own_record():
    with closing(Session(PROBLEM, runtime="sim", record={"every": 1})) as session:
        for demand in (None, 350):
            result = session.solve(demand=demand)
            assert result.history["round"].tolist() == list(range(result.rounds + 1))
            assert result.history["messages"][[0, -1]].tolist() == [0, result.messages["sent"]]
