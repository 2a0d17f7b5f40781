"""`peeropt coordinator` and `peeropt agent` as processes on loopback, with TLS."""

import json
import shutil
import signal
import socket
import tomllib
import urllib.error

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from peeropt import Agent, Problem, Quadratic
from peeropt.base.process import lift_downtime
from peeropt.base.store import DiskStore
from support.deploy import (
    CASE30,
    DEMAND,
    THREE,
    assert_solves,
    command,
    events,
    fetch,
    matpower_case,
    pause,
    split_run,
    until,
    write_problem,
)
from support.runs import saved


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


def test_services_give_the_very_answer_of_a_local_run(services, tmp_path):
    run, out = split_run(tmp_path), tmp_path / "out"
    # Bound and not listening, this keeps the port for the coordinator, which comes last.
    with socket.socket() as reserved:
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        first = services.agent(run, "ab", port)
        first.says("waiting for 'coordinator'")
        coordinator = services.coordinator(run, "--out", out, listen=f"127.0.0.1:{port}")
        coordinator.says("^waiting for c$")
    last = services.agent(run, "c", port)
    result = coordinator.result()
    assert [each.status() for each in (coordinator, first, last)] == [0, 0, 0]
    assert_solves(result)
    local = json.loads(
        command("run", tmp_path / "experiment.toml", "--runtime=sim", "--json", "--out", out / "sim").stdout
    )
    assert (result["x"], result["rounds"], result.keys()) == (local["x"], local["rounds"], local.keys())
    # Whether anyone had to wait depends on the machine.
    files, simulated = ({path.name for path in each.iterdir()} - {"waits.csv"} for each in (out, out / "sim"))
    assert files == simulated | {"sim"}
    assert json.loads((out / "result.json").read_text()) == result
    assert tomllib.loads((out / "experiment.toml").read_text())["stop"]["tolerance"] == 1e-6
    assert not list(run.rglob("*.checkpoint"))
    again = services.coordinator(run, "--out", out)
    assert again.status() == 2
    assert "already holds result.json" in again.log


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6 loopback")
def test_ipv6_with_a_problem_that_nobody_else_saw(services, tmp_path):
    run, secret = split_run(tmp_path), (0.031, 7.5, 5, 90)
    write_problem(run / "agents/c/problem.json", {"c": secret}, DEMAND / 3)
    coordinator = services.coordinator(run, listen="[::1]:0")
    for names in ("ab", "c"):
        folders = [run / "agents" / name for name in names]
        services.start("agent", *folders, "--coordinator", f"[::1]:{coordinator.port}")
    assert_solves(coordinator.result(), THREE | {"c": secret})
    assert not (run / "coordinator/checkpoints").exists()


@pytest.mark.long
def test_an_owner_may_state_the_cost_in_python(services, tmp_path):
    run = split_run(tmp_path)
    folder = run / "agents/c"
    (folder / "model.py").write_text(
        "from peeropt import Agent, Coupling, Function, Problem\n"
        "def build():\n"
        "    cost = Function(lambda x: 0.03 * x[0] ** 2 + 7 * x[0], lambda x: 0.06 * x + 7)\n"
        "    return Problem('coupled', [Agent('c', 1, [cost], [5], [90], coupling=Coupling([[1]], [60]))])\n"
    )
    (folder / "agent.toml").write_text((folder / "agent.toml").read_text().replace("problem.json", "model.py:build"))
    coordinator = services.coordinator(run)
    services.agent(run, "abc", coordinator.port)
    assert_solves(coordinator.result(), THREE | {"c": (0.03, 7, 5, 90)})


@pytest.mark.long
def test_a_users_method_travels_in_the_folders(services, tmp_path):
    (tmp_path / "parent.py").write_text("from peeropt.agents.methods.registry import METHODS\n")
    (tmp_path / "mine.py").write_text("from parent import METHODS\nclass Mine(METHODS['prox-tracking']): pass\n")
    run = split_run(tmp_path, algorithm={"name": "mine.py:Mine"})
    for name in ("parent.py", "mine.py"):
        (tmp_path / name).unlink()
    coordinator = services.coordinator(run)
    services.agent(run, "abc", coordinator.port)
    result = coordinator.result()
    assert_solves(result)
    assert result["algorithm"] == "mine.py:Mine"


@pytest.mark.parametrize("number", [signal.SIGTERM, pytest.param(signal.SIGKILL, marks=pytest.mark.long)])
def test_agents_rejoin_from_another_place_and_in_other_company(services, tmp_path, number):
    run = split_run(tmp_path, faults=[pause("c")])
    coordinator = services.coordinator(run)
    pair = services.agent(run, "ab", coordinator.port)
    services.agent(run, "c", coordinator.port)
    coordinator.says("fault pause")
    pair.process.send_signal(number)
    assert pair.status() == (1 if number == signal.SIGTERM else -number)
    moved = tmp_path / "moved"
    for name in "ab":
        shutil.copytree(run / "agents" / name, moved / "agents" / name)
    first = services.agent(moved, "a", coordinator.port, listen="127.0.0.2:0")
    resumed_at = int(first.says(r"running from round (\d+)")[1])
    coordinator.says("^waiting for b$")
    services.agent(moved, "b", coordinator.port, "--advertise", "127.0.0.3:0", listen=":0")
    result = coordinator.result()
    assert_solves(result)
    assert result["restarts"] == 1
    if number == signal.SIGTERM:
        assert "start it again to rejoin" in pair.log
        assert resumed_at > 0


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("keeps", [True, False])
def test_the_coordinator_survives_its_restart(services, tmp_path, number, keeps):
    run = split_run(tmp_path, faults=[pause("c")])
    options = ["--out", tmp_path / "out"] if keeps else []
    coordinator = services.coordinator(run, *options)
    agents = [services.agent(run, names, coordinator.port) for names in ("ab", "c")]
    coordinator.says("fault pause")
    coordinator.process.send_signal(number)
    if number == signal.SIGTERM:
        assert (coordinator.result()["status"], coordinator.status()) == ("interrupted", 1)
    coordinator.status()
    result = services.coordinator(run, *options, listen=f"127.0.0.1:{coordinator.port}").result()
    assert_solves(result)
    assert result["restarts"] == 1
    assert [agent.status() for agent in agents] == [0, 0]
    if keeps:
        assert {"fault", "restored"} <= {event["event"] for event in events(tmp_path / "out")}
        assert command("report", tmp_path / "out", "--out", tmp_path / "report.html").returncode == 0


@pytest.mark.long
def test_ctrl_c_ends_the_run_for_all_and_it_can_be_continued(services, tmp_path):
    run = split_run(tmp_path, faults=[pause("c")])
    coordinator = services.coordinator(run)
    agents = [services.agent(run, names, coordinator.port) for names in ("ab", "c")]
    coordinator.says("fault pause")
    coordinator.process.send_signal(signal.SIGINT)
    assert [each.status() for each in (coordinator, *agents)] == [1, 1, 1]
    coordinator = services.coordinator(run)
    services.agent(run, "abc", coordinator.port)
    assert_solves(coordinator.result())


@pytest.mark.long
def test_an_injected_crash_keeps_a_restarted_agent_away(services, tmp_path):
    crash = {"type": "crash", "agents": ["c"]}
    run = split_run(tmp_path, faults=[crash | {"at_round": 10, "restart_after": 9999}, crash | {"at_round": 30}])
    coordinator = services.coordinator(run)
    services.agent(run, "ab", coordinator.port)
    assert services.agent(run, "c", coordinator.port).status() == -signal.SIGKILL
    second = services.agent(run, "c", coordinator.port)
    second.says("keeps this process away for 9")
    second.process.terminate()
    assert second.status() == 1
    lift_downtime(DiskStore(run / "agents/c/checkpoints", durable=False))
    assert services.agent(run, "c", coordinator.port).status() == -signal.SIGKILL
    third = services.agent(run, "c", coordinator.port)
    assert third.status() == 1
    assert "has no restart_after" in third.log
    services.agent(run, "c", coordinator.port)
    assert_solves(coordinator.result())


@pytest.mark.long
@pytest.mark.parametrize(("status", "demand", "rounds"), [("max_rounds", DEMAND, 5), ("infeasible", 999, 10**5)])
def test_supervised_services_end_for_good(services, tmp_path, status, demand, rounds):
    run, out = split_run(tmp_path, THREE, demand, stop={"max_rounds": rounds}), tmp_path / "out"
    coordinator = services.coordinator(run, "--supervised", "--out", out)
    agent = services.agent(run, "abc", coordinator.port, "--supervised", "--pulse", tmp_path / "pulse")
    assert (coordinator.result()["status"], coordinator.status(), agent.status()) == (status, 0, 0)
    assert (tmp_path / "pulse").exists()
    written = [(out / name).stat().st_mtime_ns for name in ("result.json", "report.html")]
    again = services.coordinator(run, "--supervised", "--out", out), services.agent(run, "abc", 1, "--supervised")
    for service in again:
        assert service.status() == 0
        assert "the run has ended" in service.log
    assert [(out / name).stat().st_mtime_ns for name in ("result.json", "report.html")] == written


def test_the_summary_has_the_problems_unit(services, tmp_path):
    run = split_run(tmp_path, problem={"file": matpower_case("case30")})
    coordinator = services.start("coordinator", run / "coordinator", "--listen", "127.0.0.1:0")
    services.agent(run, CASE30, coordinator.port)
    assert coordinator.status() == 0
    summary = coordinator.printed()
    assert "189.20 MW" in summary
    assert "Lines, their limits and their losses are ignored" in summary


def test_waiting_has_an_end(services, tmp_path):
    coordinator = services.coordinator(split_run(tmp_path), "--wait", "0.5")
    assert "no word from a, b, c" in coordinator.result()["message"]
    assert coordinator.status() == 1
    assert "metrics" not in coordinator.log


def test_metrics_and_health(services, tmp_path):
    run = split_run(tmp_path, stop={"tolerance": 0, "max_rounds": 10**12})
    coordinator = services.coordinator(run, "--metrics", "127.0.0.1:0")
    port = int(coordinator.says(r"metrics: listening on \S+:(\d+)")[1])

    def get(path):
        with fetch(f"http://127.0.0.1:{port}{path}") as response:
            return response.read().decode()

    def figures():
        families = text_string_to_metric_families(get("/metrics"))
        return {sample.name: sample.value for family in families for sample in family.samples}

    idle = [socket.create_connection(("127.0.0.1", port)) for _ in range(80)]
    idle[-1].sendall(b"\xff" * 40_000)
    assert get("/health") == "ok\n"
    for each in idle:
        each.close()
    with pytest.raises(urllib.error.HTTPError, match="404"):
        get("/")
    assert (figures()["peeropt_agents"], figures()["peeropt_agents_missing"]) == (3, 3)
    services.agent(run, "abc", coordinator.port)
    until(lambda: figures().get("peeropt_round", 0) > 500, "round 500")
    late = figures()
    assert late["peeropt_agents_missing"] == 0
    assert late["peeropt_violation"] < 1e-6
    assert late["peeropt_messages_total"] >= 3 * late["peeropt_round"]
    coordinator.process.terminate()
    assert coordinator.status() == 1


@pytest.mark.long
def test_frames_far_longer_than_a_socket_buffer(services, tmp_path):
    targets = np.random.default_rng(0).normal(size=(2, 50_000))
    agents = [Agent(name, len(t), [Quadratic(np.ones(len(t)), -t)]) for name, t in zip("ab", targets, strict=True)]
    run = tmp_path / "run"
    assert command("split", saved(Problem("consensus", agents), tmp_path), "--out", run).returncode == 0
    coordinator = services.coordinator(run)
    for name in "ab":
        services.agent(run, name, coordinator.port)
    result = coordinator.result()
    assert result["status"] == "converged"
    np.testing.assert_allclose(result["x"]["a"], targets.mean(axis=0), atol=1e-4)
