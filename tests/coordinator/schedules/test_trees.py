from itertools import product

import numpy as np
import pytest

from peeropt.coordinator.schedules.cycles import SCHEDULES, Recipe, build_cycle
from peeropt.coordinator.schedules.trees import flooding, star_about, timetable


def links(edges):
    return set(map(tuple, edges.tolist()))


def assert_sums(tour, agents, root):
    """Each agent's part reaches the root exactly once, and the reply reaches each agent exactly once."""
    held = np.eye(agents, dtype=int)
    for edges in tour.up:
        before = held.copy()
        held[edges[:, 0]] = 0
        np.add.at(held, edges[:, 1], before[edges[:, 0]])
    assert held[root].tolist() == [1] * agents
    told = [root]
    for edges in tour.down:
        assert set(edges[:, 0].tolist()) <= set(told)
        told += edges[:, 1].tolist()
    assert sorted(told) == list(range(agents))


@pytest.mark.parametrize(("graph", "schedule"), list(product(("ring", "random", "star"), SCHEDULES)))
def test_a_sum_counts_all_once_and_uses_only_the_links_of_its_rounds(graph, schedule):
    for agents, directed in product((1, 2, 3, 11), (True, False)):
        cycle, root = build_cycle(schedule, Recipe(agents, graph, directed, 3, 0.5), seed=1), agents // 2
        table, free = timetable(cycle, agents, root), 0
        for tour in table.tours:
            assert_sums(tour, agents, root)
            assert free <= tour.start < (free := tour.end) <= table.length
            for round, edges in enumerate((*tour.up, *tour.down), tour.start):
                assert links(edges) <= links(cycle[round % len(cycle)]) & links(
                    cycle[(round + table.length) % len(cycle)]
                )


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_where_sums_overlap_an_agent_sends_only_after_it_has_the_last_reply(schedule):
    for agents in (1, 2, 7):
        cycle = build_cycle(schedule, Recipe(agents, "random", True, 3, 0.5), seed=1)
        table, told = timetable(cycle, agents, 0, overlap=True), np.full(agents, -1)
        for tour in table.tours:
            assert_sums(tour, agents, 0)
            for round, edges in enumerate((*tour.up, *tour.down), tour.start):
                assert links(edges) <= links(cycle[round % len(cycle)]) and round < table.length
                if round < tour.start + len(tour.up):
                    assert (told[edges[:, 0]] < round).all()
                else:
                    told[edges[:, 1]] = round


def test_a_sum_takes_two_rounds_on_a_star_and_two_turns_on_a_directed_ring():
    assert timetable(star_about(4, 9), 9, 4).rounds_a_sum == 2
    assert timetable([np.array([(k, (k + 1) % 9) for k in range(9)])], 9, 4).rounds_a_sum == 16
    assert timetable([np.array([(k, (k + 1) % 9) for k in range(9)])], 9, 4, overlap=True).rounds_a_sum < 10


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_a_flood_brings_each_part_to_each_agent_once_over_the_links_of_its_rounds(schedule):
    for agents, directed in product((2, 3, 5), (True, False)):
        cycle = build_cycle(schedule, Recipe(agents, "random", directed, 3, 0.5), seed=1)
        table, free = flooding(cycle, agents), 0
        assert table.length % len(cycle) == 0
        for tour in table.tours:
            assert free == tour.start < (free := tour.end) <= table.length
            held = np.eye(agents, dtype=int)
            for round, hops in enumerate(tour.down, tour.start):
                senders, receivers, origins = hops.T
                assert links(hops[:, :2]) <= links(cycle[round % len(cycle)]) and held[senders, origins].all()
                np.add.at(held, (receivers, origins), 1)
            assert (held == 1).all()
