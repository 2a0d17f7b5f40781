"""Agents that are slow, or that sleep."""

import numpy as np
import pytest

from peeropt import InputError, solve
from support.runs import assert_right, assert_same, dispatch

PROBLEM, OPTIMUM = dispatch(8)
LOSSY = {"mode": "lossy"}
FIXED = {"algorithm": {"name": "ddgt", "step": 0.01}, "tolerance": 0, "runtime": "sim", "record": {"every": 1}}


@pytest.mark.parametrize("who", [{}, {"agents": ["g2"]}])
def test_on_reliable_links_a_slow_agent_costs_time_only(who):
    result = solve(PROBLEM, faults=[{"type": "slow", "ms": 300, **who}], runtime="sim", links={"patience_seconds": 2})
    assert_same(result, solve(PROBLEM, runtime="sim"))
    assert result.history["simulated_seconds"][-1] == pytest.approx(0.3 * result.rounds, rel=0.05)
    assert "g2" not in result.waits
    assert bool(result.waits) == bool(who)


@pytest.mark.parametrize("ending", [{"until_round": 30}, {"seconds": 1.95}])
def test_slowness_begins_and_ends(ending):
    result = solve(PROBLEM, faults=[{"type": "slow", "ms": 100, "at_round": 10, **ending}], max_rounds=40, **FIXED)
    assert np.flatnonzero(np.diff(result.history["simulated_seconds"]) > 0.09).tolist() == list(range(10, 30))
    assert [(event["event"], event["round"]) for event in result.events] == [("fault", 10), ("healed", 30)]


def test_a_replay_is_not_slow_again():
    crash = {"type": "crash", "agents": ["g1"], "at_round": 50, "restart_after": 1}
    result = solve(PROBLEM, faults=[{"type": "slow", "ms": 1000}, crash], max_rounds=60, **FIXED)
    assert 61 < result.history["simulated_seconds"][-1] < 70


@pytest.mark.parametrize("agents", [8, 24])
def test_on_lossy_links_nobody_waits_for_a_slow_agent(agents):
    problem, optimum = dispatch(agents)
    result = solve(problem, faults=[{"type": "slow", "agents": ["g2"], "ms": 60}], links=LOSSY, runtime="sim")
    assert_right(result, optimum)
    assert result.history["simulated_seconds"][-1] < 0.03 * result.rounds


@pytest.mark.parametrize("method", ["prox-tracking", "ddgt"])
def test_agents_that_sleep_still_find_the_answer(method):
    result = solve(
        PROBLEM, algorithm=method, faults=[{"type": "sleep", "probability": 0.4}], links=LOSSY, runtime="sim"
    )
    assert_right(result, OPTIMUM)


@pytest.mark.long
def test_a_sleeping_agent_sends_nothing_and_stands_still():
    def run(**more):
        return solve(
            PROBLEM, faults=[{"type": "sleep", "probability": 0.4}], links=LOSSY, max_rounds=100, **FIXED, **more
        )

    calm, result = solve(PROBLEM, links=LOSSY, max_rounds=100, **FIXED), run()
    assert result.messages["sent"] / calm.messages["sent"] == pytest.approx(0.6, abs=0.05)
    still = np.diff(list(result.traces.values())) == 0
    assert 0.35 < still[:, 2:].mean() < 0.5
    assert not (np.diff(list(calm.traces.values()))[:, 2:] == 0).any()
    assert run().messages == result.messages != run(seed=1).messages


def test_a_long_sleep_is_not_taken_for_a_stall():
    sleep = {"type": "sleep", "probability": 1, "at_round": 10, "until_round": 6000}
    problem, optimum = dispatch(2)
    assert_right(solve(problem, faults=[sleep], links=LOSSY, runtime="sim"), optimum)


def test_over_tcp():
    faults = [{"type": "sleep", "probability": 0.2}, {"type": "slow", "agents": ["g1"], "ms": 1}]
    assert_right(solve(PROBLEM, faults=faults, links=LOSSY, workers=2), OPTIMUM)


@pytest.mark.parametrize(
    ("fault", "said"),
    [({"type": "sleep", "probability": 0.5}, "lossy"), ({"type": "slow", "agents": ["g0"]}, "needs the key ms")],
)
def test_refusals(fault, said):
    with pytest.raises(InputError, match=said):
        solve(PROBLEM, faults=[fault])
