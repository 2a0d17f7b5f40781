"""Runs `peeropt run --runtime ray` as the first process of new network and PID namespaces, so that Ray has no route
out, every process in sight is ours, and all end with this one:  deploy_ray.py FOLDER NODES [ARGUMENTS OF run]

With two nodes, the worker on the second is killed when a fault is announced. Prints what it saw, as JSON.
"""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

HEAD = "127.0.0.1:6379"


def start_cluster():
    ray = [sys.executable, "-m", "ray.scripts.scripts", "start", "--num-cpus=1", "--object-store-memory=100000000"]
    head = ["--head", "--port=6379", "--include-dashboard=false", "--disable-usage-stats"]
    for node, (options, ports) in enumerate([(head, 20000), ([f"--address={HEAD}"], 21000)]):
        ports = [f"--min-worker-port={ports}", f"--max-worker-port={ports + 500}"]
        subprocess.run([*ray, *options, *ports], env=os.environ | {"NODE": str(node)}, stdout=sys.stderr, check=True)
    os.environ["RAY_ADDRESS"] = HEAD


def workers():
    """The process of each worker, with the node whose environment it has."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "cmdline").read_bytes().startswith(b"ray::work_on_ray"):
                parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
                found[int(process.name)] = int(b"NODE=1" in Path(f"/proc/{parent}/environ").read_bytes().split(b"\0"))
    return found


def main(folder, nodes, *arguments):
    assert os.getpid() == 1
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # Without this file Ray asks the clouds' metadata addresses where it runs, even with its usage statistics off.
    Path(folder, "ray_bootstrap_config.yaml").write_text("max_workers: 0\n")
    # The last keeps Ray on loopback, where it would otherwise look for a route to a public address.
    os.environ.update(
        HOME=folder, RAY_TMPDIR=folder, RAY_USAGE_STATS_ENABLED="0", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0"
    )
    os.environ.pop("RAY_ADDRESS", None)
    if nodes == "2":
        start_cluster()
    line = [sys.executable, "-m", "peeropt", "run", "--runtime", "ray", "--json", *arguments]
    seen = {}
    with (
        Path(folder, "stdout").open("w") as output,
        subprocess.Popen(line, stdout=output, stderr=subprocess.PIPE, text=True) as run,
    ):
        for said in run.stderr:
            print(said, end="", file=sys.stderr)
            if nodes == "2" and "fault pause" in said:
                seen = workers()
                os.kill(next(pid for pid, node in seen.items() if node == 1), signal.SIGKILL)
    result = json.loads(Path(folder, "stdout").read_text())
    print(json.dumps({"status": run.returncode, "result": result, "nodes": sorted(seen.values())}))


if __name__ == "__main__":
    main(*sys.argv[1:])
