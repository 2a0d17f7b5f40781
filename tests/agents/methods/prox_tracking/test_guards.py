"""What each guard against a rare trap is for. Every scenario runs with its guard, and must fail without it."""

import math

import numpy as np
import pytest

from peeropt import solve
from peeropt.agents.methods.exchange import Inbox, Layout
from peeropt.agents.methods.prox_tracking import method, rules
from peeropt.agents.methods.prox_tracking.gossip import Gossip
from peeropt.agents.methods.prox_tracking.lossy_gossip import LossyGossip
from peeropt.agents.rounds import ledger
from peeropt.problems.local.problem import LocalProblem
from support.runs import assert_right, averaging, dispatch

LOSSY = {"mode": "lossy"}


def needs_its_guard(monkeypatch, guard, problem, optimum, **settings):
    """`guard` says what to patch to take it out."""
    assert_right(solve(problem, runtime="sim", algorithm="prox-tracking", **settings), optimum)
    monkeypatch.setattr(*guard)
    assert solve(problem, runtime="sim", algorithm="prox-tracking", **settings).status in ("max_rounds", "stalled")


@pytest.mark.long
def test_the_last_resort_overcomes_an_instability_that_restarts_hide(monkeypatch):
    """The hub of a star talks to one of its ten leaves at a time."""
    run = {"network": {"graph": "star", "schedule": "one-peer", "directed": False}, "max_rounds": 15_000}
    needs_its_guard(monkeypatch, (rules, "_PATIENCE_ITERATIONS", math.inf), *averaging(11, 1), **run)


@pytest.mark.long
def test_a_step_that_shrinks_only_as_rho_grows_is_no_fruit_of_a_restart(monkeypatch):
    """Links take turns and nothing is lost, so agents in lockstep fall into step with the schedule."""
    rescale = rules.rescale
    guard = rules, "rescale", lambda tuning, change: rescale(tuning, change)._replace(record=tuning.record)
    network = {"graph": "exponential", "schedule": "one-peer", "directed": False}
    needs_its_guard(monkeypatch, guard, *dispatch(36, 250409), network=network, links=LOSSY, max_rounds=8000)


@pytest.mark.long
def test_an_agent_that_sits_out_every_other_round_still_uses_all_its_links(monkeypatch):
    """In even rounds g0 gives nearly all its weight away, so it sleeps in odd ones. Only then can it reach g1."""
    even, odd = np.zeros((2, 36, 36))
    even[0, 2:] = odd[0, 1] = odd[1, 2] = odd[2, 0] = 1
    odd[2:, 2:] = np.roll(np.eye(34), 1, 1) + np.roll(np.eye(34), 5, 1)
    guard = ledger, "bars_waking", lambda round, period: False
    needs_its_guard(monkeypatch, guard, *averaging(36), network=[even, odd], links=LOSSY, max_rounds=3000)


def error_after_shares_are_taken_back():
    """Three agents hear each other. In one round g1, as after a restart, has all the weight of g0 but for rounding."""
    problem, optimum = averaging(3)
    tracking = method.ProxTracking(rho=1.0, q=1, lossy_links=True)
    locals_ = [LocalProblem(problem, index) for index in range(3)]
    states = [tracking.start(local) for local in locals_]
    layout = Layout(tracking.send(states[0]), two_way=False)
    weight = len(states[0].mass) - 1
    for now in range(200):
        sent = [layout.pack(tracking.send(state), 2) for state in states]
        kept = [each.copy() for each in sent]
        if now == 3:
            taken = sum(each[weight] for each in sent) - 1e-15
            kept[0][weight] -= taken
            kept[1][weight] += taken
        inboxes = [Inbox(layout, kept[index], sent[:index] + sent[index + 1 :]) for index in range(3)]
        states = list(map(tracking.receive, states, inboxes, locals_))
    return abs(sum(local.value(states[0].last.x) for local in locals_) / optimum - 1)


def test_weight_that_a_restart_cancels_but_for_rounding_is_not_divided_by(monkeypatch):
    assert error_after_shares_are_taken_back() < 1e-12
    monkeypatch.setattr(LossyGossip, "least_weight", Gossip.least_weight)
    assert error_after_shares_are_taken_back() > 1e-6
