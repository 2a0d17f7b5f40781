"""What really travels between agents that take sums."""

import numpy as np
import pytest

from peeropt.agents.rounds.summing import SumRounds
from peeropt.agents.sums.parts import unpacked
from peeropt.experiments.networks import build_network
from support.interior_point import NETWORKS, assert_central, chain, simulated


@pytest.fixture
def sent(monkeypatch):
    parcels, begin = [], SumRounds.begin

    def noting(rounds):
        parcels.extend(leaving := begin(rounds))
        return leaving

    monkeypatch.setattr(SumRounds, "begin", noting)
    return parcels


@pytest.fixture
def networks(monkeypatch):
    built = []

    def noting(*arguments, **options):
        built.append(build_network(*arguments, **options))
        return built[-1]

    monkeypatch.setattr("peeropt.experiments.setup.build_network", noting)
    return built


@pytest.mark.parametrize("network", NETWORKS)
def test_parcels_use_only_the_links_of_their_round(network, sent, networks):
    problem = chain()
    assert_central(simulated(problem, network=NETWORKS[network], workers=5), problem)
    cycle = networks[0].cycle
    assert {parcel.sender for parcel in sent} == set(problem.names)
    for parcel in sent:
        link = [problem.names.index(parcel.sender), problem.names.index(parcel.receiver)]
        assert link in cycle[parcel.round % len(cycle)].tolist()


def rows_by_link(sent):
    rows = {}
    for parcel in sent:
        (part,) = unpacked(parcel.rows)
        if len(part.rows.keys):
            rows.setdefault((parcel.sender, parcel.receiver), set()).add(tuple(part.rows.keys.tolist()))
    return rows


def test_on_a_star_an_agent_sends_and_hears_its_own_rows_only(sent):
    simulated(chain(), algorithm={"root": "a2"}, workers=5)
    links = [(k, link) for k in (0, 1, 3, 4) for link in ((f"a{k}", "a2"), ("a2", f"a{k}"))]
    assert rows_by_link(sent) == {link: {(k, k + 1)} for k, link in links}


def test_on_a_directed_ring_a_part_has_the_rows_behind_it_and_a_reply_those_ahead(sent):
    simulated(chain(), algorithm={"root": "a0"}, network=np.roll(np.eye(5), 1, axis=1), workers=5)
    parts = {k: {tuple(range(1, k + 2))} if k > 0 else set() for k in range(5)}
    replies = {k: {tuple(range(k + 1, 6))} if k < 4 else set() for k in range(5)}
    assert rows_by_link(sent) == {(f"a{k}", f"a{(k + 1) % 5}"): parts[k] | replies[k] for k in range(5)}
