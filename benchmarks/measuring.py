"""Timing in turns, running peers and commands, and watching memory. Linux only."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import median
from tempfile import NamedTemporaryFile, TemporaryFile
from typing import Any

REPEATS = int(os.environ.get("REPEATS", "3"))
PEEROPT = [sys.executable, "-m", "peeropt"]
_MPI = "--allow-run-as-root --oversubscribe --bind-to none --mca pml ob1 --mca btl self,sm --mca mpi_yield_when_idle 1"
_ONLY_LOOPBACK = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]


def in_turns(*measures: Callable[[], float], repeats: int = REPEATS) -> list[float]:
    """Each measure's median. Taking turns gives a slow spell of the machine to all alike."""
    turns = [[measure() for measure in measures] for _ in range(repeats)]
    return [median(column) for column in zip(*turns, strict=True)]


def output_of(words: Sequence[Any]) -> Any:
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=3600)
    if done.returncode:
        raise RuntimeError(f"{words} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def watched(words: Sequence[Any], **options: Any) -> dict[str, Any]:
    """A command's JSON output, with its `wall` seconds and the sum of its processes' peaks in `mebibytes`."""
    began, peaks = time.perf_counter(), dict[int, float]()
    with TemporaryFile() as out:
        command = subprocess.Popen(list(map(str, words)), stdout=out, stderr=subprocess.DEVNULL, **options)
        while command.poll() is None:
            for pid in (command.pid, *children(command.pid)):
                peaks[pid] = max(peaks.get(pid, 0), mebibytes(pid, "VmHWM"))
            time.sleep(0.05)
        wall = time.perf_counter() - began
        out.seek(0)
        return json.load(out) | {"wall": wall, "mebibytes": sum(peaks.values())}


def run_peer(peers: Path, script: str, task: dict[str, Any], ranks: int = 0) -> dict[str, Any]:
    """The peer's own figures, and the `wall` seconds of its whole command."""
    launcher = [*_ONLY_LOOPBACK, peers / "bin/mpirun", *_MPI.split(), "-n", ranks] if ranks else []
    with NamedTemporaryFile("w", suffix=".json") as file:
        json.dump(task, file)
        file.flush()
        began = time.perf_counter()
        figures = output_of([*launcher, peers / "bin/python", Path(__file__).parent / "peers" / script, file.name])
        return figures | {"wall": time.perf_counter() - began}


def mebibytes(pid: int, field: str = "VmRSS") -> float:
    with suppress(OSError):
        for line in Path(f"/proc/{pid}/status").read_text().splitlines():
            if line.startswith(field):
                return int(line.split()[1]) / 1024
    return 0.0


def children(pid: int | None = None, running: str = "") -> list[int]:
    found = []
    with suppress(OSError):
        for listing in Path(f"/proc/{pid or os.getpid()}/task").glob("*/children"):
            found += [
                int(child)
                for child in listing.read_text().split()
                if running in Path(f"/proc/{child}/cmdline").read_text()
            ]
    return found
