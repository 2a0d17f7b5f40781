"""A few agents flood their parts, and each acts as the root."""

import numpy as np
import pytest

from peeropt import solve
from peeropt.agents.rounds.flooding import FloodRounds
from peeropt.coordinator.stages import choice
from support import problems
from support.lab import crash
from support.prox_tracking import NETWORKS, pipeline, simulate, solved
from support.runs import assert_same_bits

LONG = pytest.mark.long
EXACTING = {"tolerance": 0, "max_rounds": 120}


@pytest.fixture
def floods(monkeypatch):
    """Those that a run has made."""
    made, real = [], FloodRounds.__init__
    monkeypatch.setattr(FloodRounds, "__init__", lambda rounds, *given: made.append(rounds) or real(rounds, *given))
    return made


@pytest.mark.parametrize(
    ("agents", "network", "settings", "flooded"),
    [
        (4, "pool", {}, True),
        (5, "ring", {}, True),
        (6, "pool", {}, False),
        (4, "star", {}, False),
        (4, "pool", {"private": True}, False),
    ],
)
def test_only_a_few_agents_flood_and_only_where_that_takes_fewer_rounds(agents, network, settings, flooded, floods):
    simulate(pipeline(agents), network, max_rounds=1, **settings)
    assert bool(floods) == flooded


def test_a_flood_takes_fewer_rounds_than_trees(monkeypatch):
    flooded = solved(pipeline(4, limit=2.0), "pool")
    monkeypatch.setattr(choice, "_MOST_FLOODING", 0)
    by_trees = solved(pipeline(4, limit=2.0), "pool")
    assert flooded.rounds < 0.8 * by_trees.rounds


def test_all_agents_hold_the_same_plan_and_means(floods):
    simulate(pipeline(5, "<=", limit=2.0), "pool", workers=1, **EXACTING)
    states = [agent.state for agent in floods[0]._agents]
    assert len({(state.plan.pack().tobytes(), state.last.mixed.tobytes()) for state in states}) == 1
    assert len(states) == 5 and states[0].iterations > 30


@pytest.mark.parametrize("who", ["a0", "a2", pytest.param("coordinator", marks=LONG)])
def test_a_kill_in_any_round_of_a_sum_changes_nothing(who, floods):
    calm = simulate(pipeline(4, limit=2.0), "ring", **EXACTING)
    for at_round in (57, 58, 59):
        assert_same_bits(simulate(pipeline(4, limit=2.0), "ring", faults=[crash(who, at_round, 0.1)], **EXACTING), calm)
    assert floods


def test_a_later_stage_floods_among_those_that_are_left(floods):
    cheapest = solved(pipeline(6, "<=", limit=2.0), "pool").objective
    result = simulate(pipeline(6, "<=", limit=2.0), "pool", changes=[{"leave": ["a5"]}, {"join": ["a5"]}])
    assert [stage["status"] for stage in result.stages] == ["converged"] * 3
    assert result.objective == pytest.approx(cheapest, rel=1e-4)
    assert floods


@LONG
def test_processes_give_the_simulators_bits():
    settings = {"network": NETWORKS["pool"], "algorithm": "prox-tracking"} | EXACTING
    assert_same_bits(*(solve(pipeline(4), runtime=runtime, workers=3, **settings) for runtime in ("tcp", "sim")))


@pytest.mark.parametrize("seed", [*range(2), *(pytest.param(seed, marks=LONG) for seed in range(2, 20))])
def test_random_problems_and_scales(seed, monkeypatch):
    for rule in ("_sums_save_time", "_flood_saves_time"):
        monkeypatch.setattr(choice, rule, lambda *outlines: True)
    rng = np.random.default_rng([seed, 1])
    solved(problems.random_problem(rng, scale=10.0 ** (seed % 10 - 3)), str(rng.choice(list(NETWORKS))), seed=seed)
