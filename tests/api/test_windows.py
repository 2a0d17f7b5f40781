"""The simulator, sweeps and reports need nothing that only POSIX has, and the rest is refused."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from support.lab import rows_of
from support.runs import IEEE118, IEEE118_COST, ROOT, command

SESSION = """
import asyncio, pathlib, sys
import peeropt
from peeropt.experiments.results.run_folder import held

with peeropt.Session(sys.argv[1], runtime="sim") as session:
    assert [session.solve(demand=demand).status for demand in (4000, 4100)] == ["converged"] * 2
assert asyncio.run(peeropt.solve_async(sys.argv[1], runtime="sim")).status == "converged"

async def serve():
    async with peeropt.serve("plant/agents/gen1", "127.0.0.1:1", listen="127.0.0.1:0"):
        pass

with held(pathlib.Path("busy")):
    for call in (
        lambda: peeropt.solve(sys.argv[1], runtime="sim", out="busy"),
        lambda: peeropt.solve(sys.argv[1]),
        lambda: peeropt.Session(sys.argv[1]),
        lambda: asyncio.run(serve()),
    ):
        try:
            call()
        except peeropt.InputError as error:
            print(error)
"""


@pytest.fixture
def windows(tmp_path):
    """Arguments for a process that runs in tmp_path."""
    (tmp_path / "site").mkdir()
    shutil.copy(ROOT / "tests/support/like_windows.py", tmp_path / "site/sitecustomize.py")
    settings = {"PYTHONPATH": str(tmp_path / "site"), "PYTHONWARNDEFAULTENCODING": "1", "PYTHONIOENCODING": "cp1252"}
    return {"cwd": tmp_path, "env": os.environ | settings, "encoding": "cp1252"}


def succeeds(*arguments, **options):
    done = command(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_simulator_keeps_a_run_with_crashes_and_pauses(windows, tmp_path):
    faults = '[{type="crash", agents=["gen1"], restart_after=1}, {type="pause", agents=["gen2"], seconds=1}]'
    succeeds("run", IEEE118, "--runtime", "sim", "--set", f"faults={faults}", "--out", "kept", **windows)
    result = json.loads((tmp_path / "kept/result.json").read_text())
    assert (result["objective"], result["restarts"]) == (pytest.approx(IEEE118_COST, rel=1e-5), 1)
    assert not list(tmp_path.glob("kept/.*"))


@pytest.mark.long
def test_a_run_is_resumed_and_reported(windows, tmp_path):
    run = ["run", IEEE118, "--runtime", "sim", "--out", "kept", "--check"]
    assert "max_rounds after" in command(*run, "--set", "stop.max_rounds=70", **windows).stdout
    assert "converged after" in succeeds(*run, "--resume", **windows)
    succeeds("report", "kept", "--plots", "plots", **windows)
    assert "<svg" in (tmp_path / "kept/report.html").read_text() and list(tmp_path.glob("plots/*.pdf"))


@pytest.mark.long
def test_a_sweep_of_a_power_flow(windows, tmp_path):
    grid = ROOT / "examples/three-areas/experiment.toml"
    succeeds("sweep", grid, "--vary", "problem.areas=2,3", "--seeds", 2, "--jobs", 2, "--out", "swept", **windows)
    rows = rows_of(tmp_path / "swept/results.csv")
    assert [(row["status"], float(row["error"]) < 1e-5) for row in rows] == [("converged", True)] * 4
    assert (tmp_path / "swept/report.html").exists()


@pytest.mark.long
def test_folders_for_other_machines_and_the_python_interface(windows):
    succeeds("split", IEEE118, "--out", "plant", "--keep-authority", **windows)
    succeeds("key", "wind", "--out", "wind", **windows)
    succeeds("admit", "plant", "wind", "--request", "wind", **windows)
    done = subprocess.run([sys.executable, "-c", SESSION, IEEE118], capture_output=True, **windows)
    busy, *refused = done.stdout.splitlines() or pytest.fail(done.stderr)
    assert "a run is going on in it" in busy
    assert ["WSL" in line for line in refused] == [True] * 3, done.stderr


@pytest.mark.long
@pytest.mark.parametrize(
    "arguments",
    [
        ["run", IEEE118, "--out", "out"],
        ["run", IEEE118, "--runtime", "ray"],
        ["sweep", IEEE118, "--seeds", 2, "--runtime", "tcp", "--out", "out"],
        ["coordinator", "plant/coordinator", "--listen", "127.0.0.1:0"],
        ["agent", "plant/agents/a", "--coordinator", "127.0.0.1:1"],
        ["compose", IEEE118, "--out", "out"],
    ],
)
def test_what_needs_posix_is_refused_before_anything_is_written(windows, tmp_path, arguments):
    done = command(*arguments, **windows)
    assert done.returncode == 2 and "WSL" in done.stderr, done.stderr
    assert ("--runtime sim" in done.stderr) == (arguments[0] in ("run", "sweep"))
    assert not (tmp_path / "out").exists()
