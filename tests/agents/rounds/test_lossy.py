"""On lossy links nobody waits, and the running totals keep the answer right."""

import numpy as np
import pytest

from peeropt import solve
from peeropt.agents.rounds.ledger import Ledger
from support.runs import IEEE118, IEEE118_COST, assert_right, dispatch

PROBLEM, OPTIMUM = dispatch(8)
LOSS = [{"type": "drop", "probability": 0.3, "burst": 3}, {"type": "delay", "ms": 10, "jitter_ms": 20}]


def lossy(faults, runtime="sim", problem=PROBLEM, links=(), **arguments):
    return solve(problem, runtime=runtime, links={"mode": "lossy", **dict(links)}, faults=faults, **arguments)


@pytest.mark.parametrize("runtime", ["sim", "tcp"])
@pytest.mark.long
def test_loss_delay_and_a_crash(runtime):
    crash = {"type": "crash", "agents": ["g2"], "at_round": 70, "restart_after": 0.1}
    result = lossy([*LOSS, crash], runtime, tolerance=1e-5)
    assert_right(result, OPTIMUM, 1e-5)
    assert result.messages["dropped"] / result.messages["sent"] == pytest.approx(0.3, abs=0.1)
    assert result.restarts == 1


@pytest.mark.long
@pytest.mark.parametrize("loss", [0.3, 0.6])
def test_ieee118_over_tcp(loss):
    assert_right(lossy([LOSS[0] | {"probability": loss}, LOSS[1]], "tcp", IEEE118), IEEE118_COST)


@pytest.mark.parametrize(("graph", "seed"), [("ring", 157), ("complete", 103)])
def test_with_nothing_lost_agents_at_their_own_pace_have_the_iterates_of_reliable_links(graph, seed):
    problem, network = dispatch(7, seed)[0], {"graph": graph, "schedule": "static"}
    run = {"algorithm": {"name": "ddgt", "step": 0.001}, "tolerance": 0, "max_rounds": 50, "network": network}
    reliable, lossy = (solve(problem, runtime="sim", links={"mode": mode}, **run) for mode in ("reliable", "lossy"))
    np.testing.assert_allclose(list(lossy.x.values()), list(reliable.x.values()), rtol=1e-10)


def test_a_link_whose_sender_has_gone_back_on_its_totals_carries_nothing():
    ledger, link = Ledger.blank(1, 1, 0, 1), np.zeros(1, int)
    for share, weight in ((4.0, 0.5), (3.0, 0.25), (5.0, 0.75)):
        totals = np.array([[[share, weight]], [[0.0, 0.0]]])
        ledger.credit(link, link, totals, ledger.gains(link, totals))
        assert (ledger.kept.item(), ledger.weights.item()) == ((5.0, 1.75) if share == 5 else (4.0, 1.5))


@pytest.mark.long
def test_a_paused_agent_does_not_hold_the_others_up():
    pause = {"type": "pause", "agents": ["g2"], "at_round": 10, "seconds": 30}
    marker = {"type": "pause", "agents": ["g5"], "at_round": 1000, "seconds": 0.001}
    result = lossy([pause, marker])
    times = {(event["event"], event.get("fault")): event["time"] for event in result.events}
    assert times["fault", 1] < times["healed", 0]
    assert_right(result, OPTIMUM)


def test_agents_agree_on_the_options_left_out_however_late_the_news():
    crash = {"type": "crash", "agents": ["g2", "g3"], "at_round": 20, "restart_after": 0.1}
    assert_right(lossy([LOSS[0] | {"probability": 0.7, "until_round": 30}, crash], algorithm="ddgt"), OPTIMUM)


def test_without_running_totals_ddgt_misses_the_demand():
    result = lossy(LOSS[:1], problem=IEEE118, links={"running_totals": False}, algorithm="ddgt", max_rounds=3000)
    assert result.status == "stalled"
    assert "links.running_totals" in result.message
    assert abs(sum(x[0] for x in result.x.values()) - 4242) > 42
