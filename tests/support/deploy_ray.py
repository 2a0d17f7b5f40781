"""Runs `peeropt run --runtime ray` as the first process of new network and PID namespaces, so that Ray has no route
out, every process in sight is ours, and all end with this one:  deploy_ray.py FOLDER CLUSTER VICTIMS [ARGUMENT]...

CLUSTER is none, or two nodes: with a shared-disk or own-disks, or of which another job fills the first (one-full) or
both (both-full). At each pause of the experiment the next of the VICTIMS is killed: nobody, a worker on the second
node, or that node. If the file that INTERRUPT_AT names comes to be, the run gets Ctrl-C. Prints what it saw, as JSON.
"""

import ctypes
import json
import os
import secrets
import signal
import subprocess
import sys
import threading
import time
from contextlib import redirect_stdout, suppress
from pathlib import Path

CLONE_NEWNS = 0x20000
FULL_NODES = {"one-full": 1, "both-full": 2}
# Every Python process notes where it looks for the file that keeps Ray from asking for cloud metadata.
WATCHER = """
import os, sys
def note(event, arguments):
    if event == "open" and str(arguments[0]).endswith("ray_bootstrap_config.yaml") and arguments[1] == "r":
        with open(os.path.join(os.path.dirname(__file__), "looked-up"), "a") as file:
            print(os.path.exists(arguments[0]), os.path.dirname(arguments[0]), file=file)
sys.addaudithook(note)
"""


def change_disk():
    """Processes started from now on have a temporary folder that earlier ones cannot see."""
    assert ctypes.CDLL(None).unshare(CLONE_NEWNS) == 0
    subprocess.run(["mount", "-t", "tmpfs", "own", os.environ["TMPDIR"]], check=True)


def start_cluster(own_disks):
    from ray.cluster_utils import Cluster

    cluster = Cluster(shutdown_at_exit=False)
    for node in range(2):
        os.environ["NODE"] = str(node)
        cluster.add_node(num_cpus=1, include_dashboard=False, node_ip_address=f"127.0.0.{2 + node}", wait=False)
        if own_disks:
            change_disk()
    cluster.wait_for_nodes(timeout=300)
    os.environ["RAY_ADDRESS"] = cluster.address
    return cluster


def fill(nodes):
    """Another job takes the CPU of so many nodes, for as long as the actors that this gives are kept."""
    import ray

    ray.init()
    actor = ray.remote(num_cpus=1)(type("OtherJob", (), {"start": lambda self: None}))
    actors = [actor.options(resources={f"node:127.0.0.{2 + node}": 0.001}).remote() for node in range(nodes)]
    ray.get([each.start.remote() for each in actors])
    while ray.available_resources().get("CPU", 0) > 2 - nodes:
        time.sleep(0.05)
    return actors


def workers():
    """For each node, its own process and then those of its workers."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
            if (process / "cmdline").read_bytes().startswith(b"ray::work_on_ray"):
                node = int(b"NODE=1" in Path(f"/proc/{parent}/environ").read_bytes().split(b"\0"))
                found.setdefault(node, [int(parent)]).append(int(process.name))
    return found


def interrupt(run, sign, moments):
    while run.poll() is None and not sign.exists():
        time.sleep(0.01)
    moments.append(time.monotonic())
    run.send_signal(signal.SIGINT)


def confine(folder):
    assert os.getpid() == 1
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # Without this file Ray asks the clouds' metadata addresses where it runs, even with its usage statistics off.
    (folder / "ray_bootstrap_config.yaml").write_text("max_workers: 0\n")
    (folder / "disk").mkdir()
    (folder / "watch").mkdir()
    (folder / "watch/sitecustomize.py").write_text(WATCHER)
    (folder / "watch/looked-up").touch()
    os.environ.pop("RAY_ADDRESS", None)
    os.environ.update(
        HOME=str(folder),
        PYTHONPATH=str(folder / "watch"),
        TMPDIR=str(folder / "disk"),
        RAY_TMPDIR=str(folder),
        RAY_AUTH_TOKEN=secrets.token_hex(32),
        RAY_USAGE_STATS_ENABLED="0",
        # Keeps Ray on loopback, where it would otherwise look for a route to a public address.
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    )


def main(folder, cluster, victims, *arguments):
    confine(Path(folder))
    with redirect_stdout(sys.stderr):
        _cluster = cluster != "none" and start_cluster(cluster == "own-disks")
        _other_job = cluster in FULL_NODES and fill(FULL_NODES[cluster])
    line = [sys.executable, "-m", "peeropt", "run", "--runtime", "ray", "--json", *arguments]
    victims, seen, log, interrupted = list(filter(None, victims.split(","))), {}, "", []
    with (
        Path(folder, "stdout").open("w") as output,
        subprocess.Popen(line, stdout=output, stderr=subprocess.PIPE, text=True) as run,
    ):
        if sign := os.environ.get("INTERRUPT_AT"):
            threading.Thread(target=interrupt, args=(run, Path(sign), interrupted), daemon=True).start()
        for said in run.stderr:
            print(said, end="", file=sys.stderr)
            log += said
            if victims and "fault pause" in said:
                seen = workers()
                for pid in {"nobody": [], "worker": seen[1][1:2], "node": seen[1]}[victims.pop(0)]:
                    os.kill(pid, signal.SIGKILL)
    assert not victims
    seconds_to_stop = [time.monotonic() - moment for moment in interrupted]
    result = json.loads(Path(folder, "stdout").read_text() or "null")
    looked_up = Path(folder, "watch/looked-up").read_text().splitlines()
    facts = {"status": run.returncode, "result": result, "nodes": sorted(seen), "log": log, "stop": seconds_to_stop}
    print(json.dumps(facts | {"home": folder, "looked_up": [each.split(" ", 1) for each in looked_up]}))


if __name__ == "__main__":
    main(*sys.argv[1:])
