"""What makes a run fit to be broken by hand, as far as that needs no Docker."""

import re
import signal
import socket

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from peeropt import InputError, solve
from peeropt.api.cli.terminal import ProgressLine
from peeropt.deploy import small_image
from peeropt.deploy.compose import Containers, compose, published_at
from peeropt.deploy.services.metrics import Metrics
from peeropt.experiments.run import Options, run
from peeropt.experiments.setup import prepare_file
from peeropt.transport.messages import Event
from support.deploy import (
    ENDLESS,
    ROOT,
    command,
    events,
    experiment,
    free_port,
    page_shows,
    split_run,
    until,
)


def project(folder, containers, **tables):
    (folder / "out").mkdir()
    compose(prepare_file(experiment(folder, **tables), {}), folder / "out", containers)
    return yaml.safe_load((folder / "out/docker-compose.yml").read_text())


@pytest.mark.parametrize(
    ("asked", "ports", "flag"),
    [
        (("", 8123), "127.0.0.1:8123:8123", "--watch=:8123"),
        (("0.0.0.0", 8123), "127.0.0.1:8123:8123", "--watch=:8123"),
        (("localhost", 7000), "127.0.0.1:7000:7001", "--watch=:7001"),
        (("::1", 8123), "[::1]:8123:8123", "--watch=:8123"),
        (("127.0.0.1", 0), "127.0.0.1::7001", "--watch=:7001"),
    ],
)
def test_compose_publishes_the_page_on_loopback_only(tmp_path, monkeypatch, asked, ports, flag):
    monkeypatch.setattr(socket, "create_server", lambda *place, **options: socket.socket())
    written = project(tmp_path, Containers(image="any", watch=published_at(asked)))
    coordinator = written["services"].pop("coordinator")
    assert (coordinator["ports"], coordinator["command"][-1]) == ([ports], flag)
    assert written["networks"]["default"] == {"internal": True}
    assert not any("ports" in agent or "networks" in agent for agent in written["services"].values())


@pytest.mark.parametrize("host", ["192.0.2.1", "example.org", "127.example.org"])
def test_compose_refuses_any_other_address(host):
    with pytest.raises(InputError, match=r"on loopback only; give 127\.0\.0\.1:8000"):
        published_at((host, 8000))


@pytest.mark.parametrize("words", [["run"], ["compose"], ["coordinator", "--listen", "127.0.0.1:0"]])
def test_a_port_in_use_is_refused_before_anything_runs(tmp_path, words):
    given = split_run(tmp_path) / "coordinator" if "coordinator" in words else experiment(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        done = command(*words, given, "--out", tmp_path / "out", "--watch", address)
    assert done.returncode == 2
    assert re.fullmatch(rf"peeropt: --watch: .*{address}.*already in use.*Give a free port.*\n", done.stderr)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("code", "small"),
    [
        ("import numpy as np, math\nfrom scipy.linalg import solve\nfrom helper import x\nfrom . import y", True),
        ("def later():\n    import cvxpy as cp", False),
        ("from matplotlib.pyplot import plot", False),
        ("import numpy, osqp", False),
        ("from scipy import stats", False),
        ("import scipy\nscipy.integrate.quad", False),
        ("import importlib\nimportlib.import_module('cvx' + 'py')", False),
        ("import peeropt\npeeropt.Agent.from_cvxpy", False),
    ],
)
def test_the_small_image_serves_only_code_that_surely_needs_no_more(tmp_path, code, small):
    (tmp_path / "method").mkdir()
    (tmp_path / "method/mine.py").write_text("import helper")
    (tmp_path / "method/helper.py").write_text(code)
    assert small_image.serves(tmp_path) == small


def test_the_small_image_has_the_parts_of_scipy_that_agents_use():
    left_out = re.compile(rf"scipy(\.| import .*)({'|'.join(small_image._SCIPY_LEFT_OUT)})\b")
    files = [
        file for name in ("agents", "base", "problems", "transport", "verdict") for file in (ROOT / name).rglob("*.py")
    ]
    assert files and [file for file in files if left_out.search(file.read_text())] == []


def test_each_image_is_built_once(tmp_path):
    services = project(tmp_path, Containers())["services"]
    assert [each["image"].partition(":")[0] for each in services.values()] == ["peeropt", *["peeropt-agent"] * 3]
    builds = [each.get("build") for each in services.values()]
    assert builds == [{"context": "image"}, {"context": "image", "target": "agent"}, None, None]
    assert (tmp_path / "out/image/src/peeropt/lab/live/page.js").exists()


@pytest.mark.parametrize(("on_loss", "then"), [("fail", "the run fails"), ("continue", "the others go on without it")])
def test_the_terminal_says_who_is_missing_and_for_how_long(tmp_path, capsys, on_loss, then):
    crash = {"type": "crash", "agents": ["b"], "at_round": 10, "restart_after": 5}
    file = experiment(tmp_path, faults=[crash], links={"patience_seconds": 40, "on_loss": on_loss})
    assert run(prepare_file(file, {}), Options("sim", watcher=ProgressLine().show)).status == "converged"
    said = [line for line in capsys.readouterr().err.splitlines() if not line.startswith("round")]
    assert said == ["waiting for b", f"  unless b is here within 40 s, {then}", "no longer waiting"]


def test_the_metrics_count_silence_and_return():
    metrics = Metrics()
    for kind in ("silent", "returned", "silent", "made-up"):
        metrics.tell(Event(kind, 5, ["a"]))
    samples = [sample for family in text_string_to_metric_families(metrics.text(3, 0)) for sample in family.samples]
    assert {each.labels["event"]: each.value for each in samples if each.labels and each.value} == {
        "silent": 2,
        "returned": 1,
    }


def test_the_testbed_by_hand_can_do_without_any_one_agent():
    file = ROOT / "deploy/testbed/by-hand.toml"
    result = solve(file, runtime="sim", tolerance=1e-6, faults=[], changes=[{"leave": ["coal"]}])
    assert [stage["status"] for stage in result.stages] == ["converged"] * 2


@pytest.mark.long
def test_pauses_are_told_and_a_stopped_coordinator_writes_its_report(services, tmp_path):
    folders, out = split_run(tmp_path, **ENDLESS), tmp_path / "out"
    coordinator = services.coordinator(folders, "--supervised", "--out", out, "--watch", f"127.0.0.1:{free_port()}")
    services.agent(folders, "ab", coordinator.port)
    agent = services.agent(folders, "c", coordinator.port)
    page_shows(coordinator.url, "at round [1-9]")
    agent.process.send_signal(signal.SIGSTOP)
    coordinator.says(r"unless c is here within 29\d s, the run fails")
    assert ["c", "silent"] in page_shows(coordinator.url, r"Waiting for c, for 2\d\d s more")["run"]["agents"]
    agent.process.send_signal(signal.SIGCONT)
    coordinator.says("returned c$")
    coordinator.process.send_signal(signal.SIGSTOP)
    agent.says("'coordinator' has gone silent")
    coordinator.process.send_signal(signal.SIGCONT)
    page_shows(coordinator.url, "coordinator: back")
    silent, back = [each for each in events(out) if each["agents"] == ["coordinator"]][-2:]
    assert (silent["event"], back["event"], back["time"] - silent["time"] > 3) == ("silent", "returned", True)
    coordinator.process.terminate()
    until((out / "result.json").exists, "the result")
    assert (coordinator.result()["status"], coordinator.status()) == ("interrupted", 0)
    written = (out / "report.html").read_text()
    assert "was interrupted" in written
    # One that was killed while it wrote the report of a run that had ended makes up for that.
    (out / "report.html").unlink()
    (out / "result.json").write_text((out / "result.json").read_text().replace("interrupted", "failed"))
    assert services.coordinator(folders, "--supervised", "--out", out).status() == 0
    assert "failed after" in (out / "report.html").read_text()
