"""What the live page is told, and what its server lets a client do."""

import json
import math
import re
import socket
import urllib.error
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

import msgspec
import pytest

from peeropt import InputError
from peeropt.coordinator.record.news import Lineup, Progress, Sampled, Taken, Waiting
from peeropt.deploy import web
from peeropt.experiments.results.history import HistoryRow
from peeropt.experiments.results.journal import Journal
from peeropt.experiments.run import Options, run
from peeropt.experiments.setup import prepare_file
from peeropt.lab.live import server
from peeropt.lab.live.curves import MOST_POINTS, Curves
from peeropt.lab.live.network import network_of
from peeropt.lab.live.situation import Situation
from peeropt.lab.live.view import view_of
from peeropt.transport.messages import Event
from support.deploy import CASE30, CASE30_DEMAND, PATIENCE, THREE, experiment, fetch, page_shows
from support.lab import links_of, views_of

RING = {"graph": "ring", "schedule": "static"}


def set_up(folder, generators=CASE30, **tables):
    return prepare_file(experiment(folder, generators, CASE30_DEMAND, **tables), {})


def states_of(views, name):
    states = [dict(view["run"]["agents"])[name] for view in views]
    return [state for before, state in zip([None, *states], states, strict=False) if state != before]


def test_a_crash_a_pause_and_an_outage_show_while_they_last(tmp_path):
    faults = [
        {"type": "crash", "agents": ["gen2"], "at_round": 10, "restart_after": 5},
        {"type": "pause", "agents": ["gen4"], "at_round": 20, "seconds": 20},
        {"type": "crash", "agents": ["coordinator"], "at_round": 30, "restart_after": 2},
    ]
    result, views = views_of(set_up(tmp_path, faults=faults, links={"patience_seconds": 40}))
    assert states_of(views, "gen2") == ["awaited", "up", "down", "up", "awaited", "up"]
    assert states_of(views, "gen4") == ["awaited", "up", "paused", "up", "awaited", "up"]
    said = {(view["headline"], view["remark"]) for view in views}
    assert ("Waiting for gen2, for 40 s more.", "After that the run fails.") in said
    assert ("The coordinator is down.", "The agents wait at least 40 s for it.") in said
    last = views[-1]["run"]
    assert [event[:2] for event in last["events"]] == [(each["round"], each["time"]) for each in result.events]
    assert [point.violation for point in last["whole"]] == result.history["violation"].tolist()
    assert views[-1]["headline"] == f"The run is at round {result.rounds}."


def test_the_network_is_that_of_the_present_stage(tmp_path):
    crash = {"type": "crash", "agents": ["gen5"], "at_round": 10}
    links = {"patience_seconds": 8, "on_loss": "continue"}
    setup = set_up(tmp_path, network=RING, faults=[crash], links=links, changes=[{"leave": ["gen6"]}])
    _, views = views_of(setup)
    assert links_of(views[0]) == {(f"gen{each}", f"gen{each % 6 + 1}") for each in range(1, 7)}
    assert links_of(views[-1]) == {(f"gen{each}", f"gen{each % 4 + 1}") for each in range(1, 5)}
    assert (states_of(views, "gen5")[-2:], states_of(views, "gen6")[-2:]) == (["down", "lost"], ["up", "left"])
    assert views[-1]["remark"] == "It goes on without gen5."
    newcomer = network_of(setup.plan([], 0.0), Lineup(set(), set(), {"new": ["gen1"]}))
    assert (newcomer.labels[-1], len(newcomer.links)) == ("new", 7)


def test_a_partition_cuts_its_links_until_it_heals(tmp_path):
    fault = {"type": "partition", "agents": ["gen1", "gen2"], "at_round": 10, "seconds": 2}
    _, views = views_of(set_up(tmp_path, network=RING, faults=[fault]))
    network = next(view for view in views if view["remark"] == "Injected faults in force: partition.")["run"]["network"]
    assert {network["links"][place][:2] for place in network["cut"]} == {(1, 2), (5, 0)}
    assert (views[-1]["run"]["network"]["cut"], views[-1]["remark"]) == ([], "")


def test_a_resumed_run_shows_its_past(tmp_path):
    faults = [{"type": "noise", "sigma": 1e-12}]
    views_of(set_up(tmp_path, faults=faults, stop={"max_rounds": 21}), out=tmp_path / "out")
    _, views = views_of(set_up(tmp_path, faults=faults, stop={"max_rounds": 28}), out=tmp_path / "out", resume=True)
    assert [point.round for point in views[0]["run"]["whole"]] == [0, 7, 14, 21]
    assert views[-1]["remark"] == "Injected faults in force: noise."


def row(round, value=1.0):
    return Progress(round, 0.0, 0, 1.0, value, value, math.nan, [])


@pytest.mark.parametrize("count", [1, MOST_POINTS + 1, 2 * MOST_POINTS + 2, 5000])
def test_a_thinned_curve_keeps_its_ends_and_its_gaps(count):
    curves = Curves()
    curves.catch_up([HistoryRow(row(round), round, skipped=round == 301) for round in range(count)])
    whole = curves.whole
    assert (whole[0].round, whole[-1].round, len(whole) <= MOST_POINTS + 1) == (0, count - 1, True)
    assert [each for each in whole if each.skipped] == [each for each in whole if each.round >= 301][:1]


@pytest.mark.parametrize("agents", [120, 3000])
def test_the_state_stays_small_whatever_happens(tmp_path, agents):
    names = [f"{index}{'😀' * 190}" for index in range(agents)]
    plan = set_up(tmp_path, dict.fromkeys(names, THREE["a"])).plan([], 0.0)
    journal = Journal(0.0, watcher=lambda news: situation.tell(news))
    situation = Situation(plan, journal)
    journal.tell(Sampled([Taken(row(round, math.pi), 0.0, 1) for round in range(5000)]))
    for name in names[100:]:
        journal.tell(Event("left", 7, [name]))
    for _ in range(200):
        journal.tell(Event("restored", 7, names[:100]))
    journal.tell(Waiting(names[100:], 60))
    view = view_of(situation, network_of(plan, situation.lineup), None)
    assert len(msgspec.json.encode(view)) < 200_000
    assert view["run"]["counts"] == [("down", agents - 100), ("up", 100)]
    assert re.search(rf"and {agents - 103:,} more, for \d+ s more", view["headline"])
    states = view["run"]["network"]["states"]
    assert (states[0], states[-1]) == ("up", "down")


@pytest.fixture
def page(monkeypatch):
    monkeypatch.setattr(server, "_LINGER_SECONDS", 0.1)
    with server.live_page(("127.0.0.1", 0)) as page:
        yield page


def connect(page):
    return socket.create_connection(("127.0.0.1", urlsplit(page.url).port), timeout=PATIENCE)


def is_closed(connection):
    with suppress(ConnectionResetError):
        return connection.recv(1) == b""
    return True


def test_the_page_may_load_nothing_from_outside(page):
    for path in ("", "page.js", "drawing.js", "page.css", "state.json"):
        with fetch(page.url + path) as response:
            policy = response.headers["Content-Security-Policy"]
            assert policy.startswith("default-src 'none';")
            assert set(re.findall(r"(?<!;) ([^ ;]+)", policy)) == {"'none'", "'self'", "data:"}
            assert response.read()


@pytest.mark.parametrize(
    ("path", "options", "status"),
    [
        ("state.json", {"data": b"stop"}, 405),
        ("../server.py", {}, 404),
        ("server.py", {}, 404),
        ("state.json", {"headers": {"Host": "other.test:8000"}}, 403),
    ],
)
def test_the_server_gives_nothing_else(page, path, options, status):
    with pytest.raises(urllib.error.HTTPError, match=str(status)):
        fetch(page.url + path, **options)


@pytest.mark.parametrize("host", ["localhost:9000", "[::1]:9000", "LOCALHOST"])
def test_the_page_can_be_reached_through_a_tunnel(page, host):
    with fetch(page.url + "state.json", headers={"Host": host}) as response:
        assert json.load(response)["headline"] == "Preparing the run."


def test_requests_are_limited_in_size_time_and_number(page, monkeypatch):
    with connect(page) as long:
        long.sendall(b"GET /" + b"a" * web.REQUEST_BYTES + b" HTTP/1.1\r\n\r\n")
        assert is_closed(long)
    monkeypatch.setattr(web, "REQUEST_SECONDS", 0.01)
    with connect(page) as slow:
        assert is_closed(slow)
    monkeypatch.setattr(web, "REQUEST_SECONDS", 2 * PATIENCE)
    with ExitStack() as stack:
        idle = [stack.enter_context(connect(page)) for _ in range(web.MOST_CLIENTS + 1)]
        assert is_closed(idle[0])
        page_shows(page.url, "Preparing")


def test_clients_that_stall_neither_hold_up_a_run_nor_change_it(page, monkeypatch, tmp_path):
    monkeypatch.setattr(web, "REQUEST_SECONDS", 2 * PATIENCE)
    setup = set_up(tmp_path, faults=[{"type": "drop", "probability": 0.2}])
    with ExitStack() as stack:

        def tell(news):
            page.tell(news)
            if isinstance(news, Progress):
                for request in (b"GET /state.json HTTP/1.0\r\n\r\n", b"GET /sta"):
                    stack.enter_context(connect(page)).sendall(request)

        watched = run(setup, Options("sim", watcher=tell, reader=lambda each: page.follow(setup.plan([], 0.0), each)))
        page.end(watched)
        assert page_shows(page.url, f"has ended: converged after {watched.rounds} rounds")["ended"]
    alone = run(setup, Options("sim"))
    assert (watched.to_dict()["x"], watched.messages, watched.events) == (
        alone.to_dict()["x"],
        alone.messages,
        alone.events,
    )


def test_input_that_is_refused_is_the_ending(monkeypatch):
    seen = []
    monkeypatch.setattr(server.LivePage, "linger", lambda page: seen.append(page_shows(page.url, "has ended")))
    with pytest.raises(InputError), server.live_page(("127.0.0.1", 0)):
        raise InputError("there is no such file")
    assert (seen[0]["headline"], seen[0]["remark"]) == ("The run has ended: failed.", "There is no such file.")
