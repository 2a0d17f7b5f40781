"""When `auto` takes sums, what it says, and how prox-tracking takes over."""

import re

import numpy as np
import pytest

from peeropt import Agent, Coupling, Function, InputError, Problem, Quadratic
from peeropt.coordinator.stages import course, monitor
from peeropt.coordinator.stages.choice import factor_entries
from support.interior_point import INTERIOR_POINT, MOST_ITERATIONS, NETWORKS, assert_central, chain, simulated
from support.lab import crash
from support.runs import assert_same_bits, dispatch


def with_function():
    cost = Function(lambda x: float(x @ x), lambda x: 2 * x)
    return Problem("consensus", [Agent("plain", 2, [Quadratic([1, 1], [-3, 6])]), Agent("coded", 2, [cost])])


def assert_tracks(result, reason):
    assert result.algorithm == "prox-tracking"
    assert re.match(f"The method is prox-tracking, as .*{reason}", result.notes[-1]), result.notes


def test_agents_that_need_a_solver_take_sums():
    result = simulated(chain())
    assert result.notes == ["The method is interior-point, as the agents' own problems take a solver."]
    assert [set(result.extras[name]) for name in result.x] == [{"rho", "q"}] * 5


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"links": {"mode": "lossy"}}, "the links are lossy"),
        ({"faults": [{"type": "quantize", "bits": 40}]}, "faults change the numbers"),
        ({"tolerance": 0}, "rounds is set beforehand"),
        ({"network": NETWORKS["ring"]}, "a sum takes 8 rounds"),
    ],
)
def test_a_reason_for_prox_tracking(arguments, reason):
    assert_tracks(simulated(chain(), max_rounds=7, **arguments), reason)


def test_each_stage_has_its_own_choice():
    result = simulated(chain(), changes=[{"at_round": 7, "leave": ["a2"]}])
    assert ([stage["status"] for stage in result.stages], result.algorithm) == (
        ["interrupted", "converged"],
        INTERIOR_POINT,
    )
    timed = simulated(chain(), algorithm="prox-tracking", changes=[{"at_round": 7, "leave": ["a2"]}], max_rounds=7)
    np.testing.assert_equal(result.stages[0]["x"], timed.stages[0]["x"])


def test_closed_forms_gossip_with_the_bits_of_prox_tracking():
    result = simulated(dispatch()[0])
    assert_tracks(result, "has a closed form")
    assert_same_bits(result, simulated(dispatch()[0], algorithm="prox-tracking"))


def test_a_function_is_refused_by_name_and_is_tracked_under_auto():
    with pytest.raises(InputError, match=r"interior-point cannot take agent 'coded'.*Function.*fit: .*prox-tracking"):
        simulated(with_function(), algorithm=INTERIOR_POINT)
    result = simulated(with_function())
    assert_tracks(result, "no cone states the cost of agent 'coded'")
    assert result.x["coded"] == pytest.approx([1, -2], abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "refusal"),
    [
        ({"links": {"mode": "lossy"}}, "messages are lost"),
        ({"faults": [{"type": "quantize", "bits": 40}]}, "needs exact sums"),
        ({"algorithm": {"name": INTERIOR_POINT, "rho": 2}}, "rho"),
        ({"algorithm": {"root": "a9"}}, "algorithm.root: there is no agent 'a9'"),
    ],
)
def test_a_refusal(arguments, refusal):
    with pytest.raises(InputError, match=refusal):
        simulated(chain(), **{"algorithm": INTERIOR_POINT} | arguments)


@pytest.mark.parametrize("limit", ["_MOST_BORDER", "_MOST_MESSAGE_ENTRIES", "_MOST_FACTOR_ENTRIES"])
def test_a_border_that_is_too_large_is_seen_beforehand(monkeypatch, limit):
    monkeypatch.setattr(f"peeropt.coordinator.stages.choice.{limit}", 1)
    assert_tracks(simulated(chain(), max_rounds=7), "the 6 rows that the agents share are too many to factorise")
    result = simulated(chain(), algorithm=INTERIOR_POINT)
    assert (result.status, result.rounds) == ("failed", 0)
    assert "too many to factorise. Use prox-tracking" in result.message


def test_the_factors_of_a_chain_grow_with_its_length_and_those_of_a_clique_with_its_square():
    shuffled = (np.eye(1000, 1001) + np.eye(1000, 1001, 1) > 0)[np.random.default_rng(0).permutation(1000)]
    assert 3000 <= factor_entries(shuffled) <= 6000
    assert factor_entries(np.ones((3, 1000), bool)) == 1000**2


@pytest.mark.parametrize(("algorithm", "centre"), [({}, "wide"), ({"root": "a3"}, "a3")])
def test_the_root_is_the_agent_with_most_rows_unless_one_is_named(algorithm, centre):
    wide = Agent("wide", 1, [Quadratic([1], [0])], coupling=Coupling(np.ones((6, 1)), np.zeros(6)))
    picture = simulated(Problem("coupled", [*chain().agents, wide]), algorithm=algorithm).context.network
    assert len(picture.first) >= 5
    assert all(picture.names.index(centre) in link for link in picture.first)


@pytest.mark.parametrize("algorithm", [{"q": 2}, {"rho": 1.0}, {"precondition": False}, {"prox-tracking": {"q": 2}}])
def test_an_option_of_prox_tracking_chooses_it(algorithm):
    result = simulated(chain(), algorithm=algorithm, max_rounds=7)
    assert (result.algorithm, result.notes) == ("prox-tracking", [])


@pytest.fixture
def breakdown(monkeypatch):
    """Gives the calm run, and the round of its takeover."""
    monkeypatch.setattr(MOST_ITERATIONS, 2)
    result = simulated(chain(3))
    said = re.fullmatch(r"prox-tracking took over from interior-point in round (\d+): .+\.", result.notes[-1])
    return result, int(said[1])


def test_prox_tracking_takes_over_and_the_rounds_of_both_count(breakdown):
    result, round = breakdown
    assert_central(result, chain(3), "prox-tracking")
    assert 0 < round < result.rounds
    assert (np.diff(result.history["round"]) >= 0).all()
    for most in (round, round + 1, round + 10):
        short = simulated(chain(3), algorithm=INTERIOR_POINT, max_rounds=most)
        assert (short.status, short.rounds) == ("max_rounds", most)


@pytest.mark.parametrize("who", [pytest.param("coordinator", marks=pytest.mark.long), "a0"])
def test_a_kill_around_the_takeover_changes_nothing(breakdown, who):
    calm, round = breakdown
    for at_round in (round - 1, round, round + 1):
        result = simulated(chain(3), faults=[crash(who, at_round, 0.1)])
        assert_same_bits(result, calm)
        assert (result.notes, result.restarts) == (calm.notes, 1)


@pytest.mark.parametrize("after", [-3, *(pytest.param(after, marks=pytest.mark.long) for after in (0, 9))])
def test_a_run_resumes_across_the_takeover(breakdown, tmp_path, after):
    calm, round = breakdown
    simulated(chain(3), algorithm=INTERIOR_POINT, max_rounds=round + after, out=tmp_path)
    result = simulated(chain(3), algorithm=INTERIOR_POINT, out=tmp_path, resume=True)
    assert_central(result, chain(3), "prox-tracking")
    # A run that stops at the very report of the takeover leaves that to the next one.
    assert result.notes == [calm.notes[0].replace(f"round {round}", f"round {round + 7 * (after == 0)}")]


def test_a_takeover_that_begins_again_cold_still_keeps_the_limit_on_rounds(breakdown, monkeypatch):
    monkeypatch.setattr(course, "_NEAR_ENOUGH", np.inf)
    monkeypatch.setattr(monitor, "has_misled", lambda first_sizes, *_: bool(first_sizes))
    most = breakdown[1] + 20
    result = simulated(chain(3), algorithm=INTERIOR_POINT, max_rounds=most)
    assert (result.status, result.rounds) == ("max_rounds", most)
