from itertools import product

import networkx as nx
import numpy as np
import pytest

from peeropt import InputError
from peeropt.coordinator.record.news import Progress, record
from peeropt.coordinator.schedules import reach
from peeropt.coordinator.schedules.cycles import SCHEDULES, Recipe, build_cycle
from peeropt.coordinator.schedules.graphs import GRAPHS


def cycle_of(graph, schedule, agents, directed=True, period=3):
    return build_cycle(schedule, Recipe(agents, graph, directed, period, 0.5), seed=1)


def links(edges):
    return set(map(tuple, edges.tolist()))


def flooding_rounds(cycle, agents):
    """The horizon by plain matrix products."""
    longest = 1
    for start in range(len(cycle)):
        known, rounds = np.eye(agents), 0
        while not known.all():
            step = np.eye(agents)
            step[tuple(cycle[(start + rounds) % len(cycle)].T)] = 1
            known, rounds = np.sign(known @ step), rounds + 1
        longest = max(longest, rounds)
    return longest


@pytest.mark.parametrize(("graph", "schedule"), list(product(GRAPHS, SCHEDULES)))
def test_every_schedule_is_connected_and_knows_its_horizon(graph, schedule):
    for agents, directed in product((1, 2, 3, 11), (True, False)):
        cycle = cycle_of(graph, schedule, agents, directed)
        union = nx.DiGraph(np.concatenate(cycle).tolist())
        union.add_nodes_from(range(agents))
        assert nx.is_strongly_connected(union)
        assert nx.number_of_selfloops(union) == 0
        assert directed or all(links(edges) == links(edges[:, ::-1]) for edges in cycle)
    exact = flooding_rounds(cycle, agents)
    assert reach.horizon(cycle, agents) == exact
    assert exact <= reach._relayed_horizon(cycle, agents) <= 2 * exact + len(cycle) // 20 + 1


def test_split_deals_each_link_once_and_sample_covers_each_period():
    whole = links(cycle_of("exponential", "static", 9)[0])
    assert sorted(map(tuple, np.concatenate(cycle_of("exponential", "split", 9)).tolist())) == sorted(whole)
    sample = cycle_of("exponential", "sample", 9)
    assert all(links(np.concatenate(sample[at : at + 3])) == whole for at in range(0, len(sample), 3))
    assert len(sample[0]) == len(whole) / 2


@pytest.mark.parametrize("directed", [True, False])
def test_one_peer_sends_to_one_agent_a_round(directed):
    assert all(np.bincount(edges[:, 0]).max() == 1 for edges in cycle_of("grid", "one-peer", 12, directed))


def test_the_pool_changes_every_round_and_random_has_out_degree_two():
    pool = cycle_of("random", "pool", 30, period=20)
    assert len({edges.tobytes() for edges in pool}) == 20
    assert all((np.bincount(edges[:, 0]) == 2).all() for edges in pool)


def test_agents_that_are_cut_off_are_named():
    triangle = [[1, 2], [2, 3], [3, 1], [2, 1], [1, 3]]
    with pytest.raises(InputError, match="a cannot be reached from b"):
        reach.check_connected([np.array([*triangle, [0, 1]])], list("abcd"))
    with pytest.raises(InputError, match="a cannot reach b"):
        reach.check_connected([np.array(triangle), np.array([[1, 0]])], list("abcd"))


def test_a_schedule_too_large_to_hold_is_refused_at_once():
    with pytest.raises(InputError, match="over the limit"):
        cycle_of("complete", "pool", 10_000)


def test_the_history_stays_short_and_spans_the_run():
    history = []
    for round in range(0, 1_000_000, 25):
        record(history, Progress(round, 0, 0, 0, 0, 0, 0, []))
    rounds = [row.round for row in history]
    assert len(rounds) <= 2048
    assert (rounds[0], rounds[-1]) == (0, 999_975)
    assert 0 < np.diff(rounds).min() <= np.diff(rounds).max() < 5000
