"""`--runtime ray`, on clusters that live in namespaces of their own."""

import csv
import importlib.util
import json
import shutil
import subprocess
import sys
from tempfile import TemporaryDirectory

import pytest

from peeropt.base.errors import InputError
from peeropt.experiments.runtimes import ray_cluster
from support.deploy import (
    PATIENCE,
    ROOT,
    THREE,
    assert_solves,
    can_unshare,
    experiment,
    matpower_case,
    need,
    pause,
    write_problem,
)
from support.held_cost import HeldCost
from support.interior_point import assert_bits_of_chain, struck_chain

NAMESPACES = ("--net", "--pid", "--fork", "--mount-proc", "--kill-child")


def on_ray(cluster, victims, *arguments):
    no_ray = not importlib.util.find_spec("ray") and "Ray is not installed"
    need("ray", no_ray or (not (shutil.which("ip") and can_unshare(*NAMESPACES)) and "it needs root and iproute2"))
    # Ray's sockets need a short path.
    with TemporaryDirectory(dir="/tmp") as folder:
        line = [
            "unshare",
            *NAMESPACES,
            sys.executable,
            "-P",
            ROOT / "tests/support/deploy_ray.py",
            folder,
            cluster,
            victims,
        ]
        done = subprocess.run(list(map(str, [*line, *arguments])), stdout=subprocess.PIPE, timeout=2.5 * PATIENCE)
    assert done.returncode == 0
    return json.loads(done.stdout)


@pytest.mark.deploy
def test_two_nodes_solve_ieee118_with_a_worker_killed(tmp_path):
    file = experiment(tmp_path, problem={"file": matpower_case("case118")}, faults=[pause("gen1", seconds=5)])
    seen = on_ray("own-disks", "worker", file)
    with (ROOT / "examples/ieee118.csv").open() as table:
        rows = csv.DictReader(line for line in table if not line.startswith("#"))
        generators = {row["name"]: (row["c2"], row["c1"], row["pmin"], row["pmax"]) for row in rows}
    assert_solves(seen["result"], generators, 4242)
    assert (seen["status"], seen["result"]["restarts"]) == (0, 1)
    assert set(seen["nodes"]) == {0, 1}


@pytest.mark.deploy
def test_a_local_cluster_is_started_and_the_experiments_faults_work(tmp_path):
    crash = {"type": "crash", "at_round": 20, "restart_after": 0.5}
    faults = [crash | {"agents": ["c"]}, crash | {"agents": ["coordinator"]}, {"type": "drop", "probability": 0.1}]
    seen = on_ray("none", "", experiment(tmp_path, faults=faults), "--workers", 1)
    assert_solves(seen["result"])
    assert (seen["status"], seen["result"]["restarts"]) == (0, 2)


@pytest.mark.deploy
def test_a_local_cluster_needs_no_file_of_the_users_to_keep_it_from_asking_for_cloud_metadata(tmp_path):
    (tmp_path / "home.py").write_text(
        "import os, sys\n"
        "from peeropt import Agent, Function, Problem\n"
        "def build():\n"
        f"    print(os.path.expanduser('~'), file=open({str(tmp_path / 'homes')!r}, 'a'), flush=True)\n"
        "    cost = Function(lambda x: float(x @ x), lambda x: 2 * x)\n"
        "    return Problem('consensus', [Agent(name, 1, [cost], [1], [2]) for name in 'ab'])\n"
    )
    seen = on_ray("none", "", f"{tmp_path / 'home.py'}:build", "--workers", 1)
    assert seen["result"]["status"] == "converged"
    ((found, folder),) = seen["looked_up"]
    assert found == "True" and folder != seen["home"]
    assert (tmp_path / "homes").read_text().splitlines() == [seen["home"]] * 2


@pytest.mark.deploy
def test_interior_point_gives_the_simulators_bits_through_crashes(tmp_path):
    result = on_ray("none", "", struck_chain(tmp_path), "--workers", 2)["result"]
    assert_bits_of_chain(result)


@pytest.mark.deploy
def test_workers_keep_off_a_full_node(tmp_path):
    seen = on_ray("one-full", "nobody", experiment(tmp_path, faults=[pause("a")]), "--workers", 2)
    assert_solves(seen["result"])
    assert seen["nodes"] == [1]


@pytest.mark.deploy
def test_a_full_cluster_is_refused(tmp_path):
    seen = on_ray("both-full", "", experiment(tmp_path))
    assert seen["status"] == 2
    assert "no free CPU, of 2 in all" in seen["log"]


@pytest.mark.deploy
def test_changes_and_a_loss(tmp_path):
    write_problem(tmp_path / "new.json", {"b": (0.01, 5, 0, 90)}, 40)
    changes, faults = [{"problem": "new.json", "at_round": 200}], [{"type": "crash", "agents": ["a"], "at_round": 210}]
    file = experiment(tmp_path, changes=changes, faults=faults, links={"on_loss": "continue", "patience_seconds": 15})
    result = on_ray("none", "", file, "--workers", 1)["result"]
    assert_solves(result["stages"][0])
    assert_solves(result, {"b": (0.01, 5, 0, 90), "c": THREE["c"]}, 160)


@pytest.mark.deploy
@pytest.mark.parametrize("cluster", ["none", "shared-disk"])
def test_ctrl_c_gives_the_result_so_far_while_an_agent_computes(tmp_path, monkeypatch, cluster):
    monkeypatch.setenv("INTERRUPT_AT", str(tmp_path / "entered"))
    seen = on_ray(cluster, "", HeldCost(tmp_path).write(), "--workers", 2)
    print(f"the command ended {seen['stop'][0]:.1f} seconds after Ctrl-C")
    assert seen["result"]["status"] == "interrupted"
    assert seen["result"]["x"]["a"] == pytest.approx([4], abs=1e-3)


def long_run(folder):
    """Two pauses, both so late that an agent cannot replay from round 0."""
    faults = [pause("a", seconds=5) | {"at_round": at} for at in (200, 400)]
    return experiment(folder, stop={"tolerance": 0, "max_rounds": 700}, faults=faults)


@pytest.mark.deploy
def test_a_worker_moves_to_another_node_if_its_checkpoints_are_shared(tmp_path):
    result = on_ray("shared-disk", "node", long_run(tmp_path), "--workers", 2, "--out", tmp_path / "out")["result"]
    assert (result["status"], result["rounds"]) == ("finished", 700)
    assert result["restarts"] >= 1
    assert_solves(result | {"status": "converged"})


@pytest.mark.deploy
def test_a_nodes_own_disk_survives_a_killed_worker_but_not_the_loss_of_the_node(tmp_path):
    result = on_ray("own-disks", "worker,node", long_run(tmp_path), "--workers", 2)["result"]
    assert result["status"] == "failed"
    assert "no whole checkpoint" in result["message"]
    assert result["rounds"] > 300


def test_without_ray_the_cure_is_told(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    with pytest.raises(InputError, match=r"Ray is not installed.*\[ray\]"):
        ray_cluster.default_workers()
