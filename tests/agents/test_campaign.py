import numpy as np
import pytest

from peeropt.transport.messages import Parcel
from peeropt.transport.reliable import SendLog, Sent
from support import campaign, stage_campaign
from support.runs import assert_right, dispatch


@pytest.mark.parametrize(
    "seed",
    [*range(20), 145, 457, 513, 601, 1656, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(20, 140))],
)
def test_seed(seed):
    campaign.try_one_stage(seed)


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(8, 100))])
def test_seed_with_stages(seed):
    with np.errstate(all="ignore"):
        stage_campaign.try_stages(seed)


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(4, 28))])
def test_seed_of_interior_point(seed):
    campaign.try_sums(seed)


@pytest.mark.long
def test_an_agent_rejoins_a_private_run_whose_coordinator_lost_its_newest_checkpoint():
    campaign.try_seed(330213)


def test_a_link_that_loses_three_frames_in_four_is_not_taken_for_silent():
    campaign.try_seed(331145)


@pytest.mark.parametrize("seed", [310183, 310261])
def test_silence_that_the_loss_of_a_third_agent_causes_is_no_broken_link(seed):
    campaign.try_seed(seed)


@pytest.mark.long
def test_infeasibility_is_proved_at_the_last_report_if_there_were_few_before():
    campaign.try_seed(310471)


@pytest.mark.long
def test_an_agent_that_waits_for_a_verdict_still_has_its_report_for_a_restarted_coordinator():
    campaign.try_seed(330551)


def test_it_fails_when_a_share_is_not_taken_over(monkeypatch):
    monkeypatch.setattr("peeropt.agents.host.holdings.restated", lambda local, **data: local)
    with pytest.raises(AssertionError, match="converged"):
        for seed in range(16):
            stage_campaign.try_stages(seed)


def under_loss(mode):
    problem, optimum = dispatch()
    tables = {"links": {"mode": mode}, "faults": [{"type": "drop", "probability": 0.2, "until_round": 50}]}
    assert_right(campaign.simulate(problem, tables, 2), optimum)


def test_it_fails_when_nothing_is_resent(monkeypatch):
    monkeypatch.setattr(SendLog, "overdue", lambda *_: [])
    with pytest.raises(AssertionError, match="has not heard from"):
        under_loss("reliable")


def test_it_fails_when_the_wrong_parcel_is_resent(monkeypatch):
    overdue = SendLog.overdue

    def oldest_instead(log, receiver, round, *times):
        for sent in list(overdue(log, receiver, 0, *times))[:1]:
            yield Sent(Parcel(sent.parcel.sender, receiver, round, sent.parcel.rows), sent.at)

    monkeypatch.setattr(SendLog, "overdue", oldest_instead)
    with pytest.raises(AssertionError, match="not exactly once"):
        under_loss("reliable")


def test_it_fails_when_a_total_is_counted_twice(monkeypatch):
    monkeypatch.setattr("peeropt.agents.rounds.ledger.gain_of", lambda heard, counted: heard[0])
    with pytest.raises(AssertionError, match="not conserved"):
        under_loss("lossy")


def test_a_host_joins_although_a_connection_that_it_gave_up_arrives_after_the_next():
    campaign.try_one_stage(223738)
