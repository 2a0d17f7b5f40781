"""Ctrl-Z and `fg`, and a laptop that sleeps: the time for which a run stood still counts against nobody."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from peeropt import solve
from peeropt.transport.sim import Simulator
from peeropt.transport.tcp import network as tcp
from support.deploy import PATIENCE, until
from support.lab import rows_of
from support.runs import COMMAND, IEEE118, assert_right, children_of, dispatch, is_stopped

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
ROUNDS = 1200
SETTINGS = [
    *("--set", "links.patience_seconds=5", "--set", "record.every=1"),
    *("--set", "stop.tolerance=0", "--set", f"stop.max_rounds={ROUNDS}"),
    *("--set", 'faults=[{type="pause", agents=["gen1"], at_round=50, seconds=1}]'),
]
LONGER_THAN_EVERY_WAIT = max(tcp.HANDSHAKE_SECONDS, tcp.SILENT_BEATS * tcp.BEAT_SECONDS) + 3


@pytest.mark.parametrize(("mode", "agents"), [("reliable", 6), ("lossy", 6), ("lossy", 20)])
def test_a_machine_that_sleeps_while_a_link_is_down(monkeypatch, mode, agents):
    step, slept = Simulator.step, []

    def step_or_sleep(simulator):
        if simulator.now > 2 and not slept:
            slept.append(simulator.now)
            for process in simulator.processes.values():
                process.pause(3600)
        return step(simulator)

    monkeypatch.setattr(Simulator, "step", step_or_sleep)
    problem, optimum = dispatch(agents)
    cut = {"type": "partition", "agents": ["g0"], "at_round": 5} | (
        {"until_round": 200} if mode == "lossy" else {"seconds": 5}
    )
    network = {"graph": "complete", "schedule": "static"}
    result = solve(problem, runtime="sim", network=network, links={"mode": mode}, faults=[cut])
    assert slept
    assert_right(result, optimum)


def family_of(pid):
    return [pid, *(each for child in children_of(pid) for each in family_of(child))]


@contextmanager
def job(*arguments):
    """As a shell starts one: in a process group of its own."""
    line, pipes = [*COMMAND, *map(str, arguments)], dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(line, **pipes, text=True, process_group=0) as started:
        try:
            yield started
        finally:
            started.kill()


def suspend(groups, number, stopped):
    for group in groups:
        os.killpg(group, number)
    until(lambda: all(map(is_stopped, stopped)), "all to stop")
    time.sleep(LONGER_THAN_EVERY_WAIT)
    for group in groups:
        os.killpg(group, signal.SIGCONT)


@pytest.fixture(scope="module")
def calm():
    return solve(IEEE118, runtime="sim", tolerance=0, max_rounds=ROUNDS).to_dict()


@linux_only
@pytest.mark.long
@pytest.mark.parametrize("how", ["ctrl-z", "the launcher alone", "the whole machine"])
def test_a_tcp_run_goes_on_as_if_nothing_had_happened(calm, how):
    with job("run", IEEE118, *SETTINGS, "--json", "--workers", 1) as run:
        assert any("fault pause" in line for line in run.stderr)
        children = list(children_of(run.pid))
        assert len(children) == 3
        groups = [run.pid, *children] if how == "the whole machine" else [run.pid]
        stopped = [run.pid] if how == "the launcher alone" else [run.pid, *children]
        suspend(groups, signal.SIGTSTP if how == "ctrl-z" else signal.SIGSTOP, stopped)
        result = json.loads(run.communicate(timeout=PATIENCE)[0])
    assert (result["status"], result["restarts"]) == ("finished", 0), result["message"]
    assert result["x"] == calm["x"]
    assert not {"left", "lost"} & {event["event"] for event in result.get("events", [])}


@linux_only
@pytest.mark.long
@pytest.mark.parametrize("runtime", ["sim", "tcp"])
def test_a_sweep_stops_its_workers_and_goes_on(calm, tmp_path, runtime):
    options = ["--seeds", 2, "--jobs", 1, "--no-check", "--runtime", runtime, "--out", tmp_path]
    with job("sweep", IEEE118, *SETTINGS, *options) as sweep:
        assert any("[1/2]" in line for line in sweep.stderr)
        # The second run has its worker, and over TCP a coordinator, two workers and the waker of the paused one.
        until(lambda: len(family_of(sweep.pid)) >= (6 if runtime == "tcp" else 2), "the second run")
        suspend([sweep.pid], signal.SIGTSTP, [sweep.pid, *children_of(sweep.pid)])
        assert sweep.wait(PATIENCE) == 0
    rows = rows_of(tmp_path / "results.csv")
    assert [(row["status"], row["restarts"]) for row in rows] == [("finished", "0")] * 2
    assert [float(row["objective"]) for row in rows] == pytest.approx([calm["objective"]] * 2, rel=1e-9)


@linux_only
@pytest.mark.long
def test_nothing_is_left_of_a_run_that_is_killed_while_suspended(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with job("run", IEEE118, *SETTINGS) as run:
        assert any("fault pause" in line for line in run.stderr)
        os.killpg(run.pid, signal.SIGTSTP)
        until(lambda: is_stopped(run.pid), "it to stop")
        run.kill()
        # Every child holds standard error open, so its end means that all are gone.
        run.communicate(timeout=PATIENCE)
    assert not list(tmp_path.iterdir())
