"""The papers' examples run, with each method that examples/README.md compares on them."""

import re
import runpy
import subprocess
import sys

import pytest

import peeropt
from support.method_problems import EXAMPLES, ROOT

SWEEPS = re.findall(r"peeropt sweep (\S+) --vary algorithm\.name=(\S+)", (EXAMPLES / "README.md").read_text("utf-8"))
FILES = sorted(file for model in EXAMPLES.glob("*/model.py") for file in model.parent.glob("*.toml"))


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.name}")
def test_each_experiment_starts(file):
    assert peeropt.solve(file, runtime="sim", tolerance=0, max_rounds=15).status == "finished"


@pytest.mark.parametrize(("file", "name"), [(file, name) for file, names in SWEEPS for name in names.split(",")])
def test_each_compared_method_takes_the_experiment(file, name):
    assert peeropt.solve(ROOT / file, runtime="sim", algorithm=name, tolerance=0, max_rounds=1).status == "finished"


@pytest.mark.long
def test_the_comparison_finds_a_step_that_beats_its_neighbours(tmp_path):
    edges, figure = tmp_path / "links.edges", tmp_path / "new" / "figure.png"
    edges.write_text("a b\nb c\nc d\nd a\na c\n")
    script = EXAMPLES / "resource-allocation" / "compare.py"
    command = [sys.executable, script, "--edges", edges, "--rounds", "200", "--out", figure]
    done = subprocess.run(command, capture_output=True, text=True)
    assert len(re.findall(r" step \S+ ", done.stdout)) == 9, done.stderr
    assert figure.read_bytes().startswith(b"\x89PNG")

    best = float(re.search(r"quadratic +ddgt +step (\S+)", done.stdout)[1])
    problem = runpy.run_path(script.with_name("model.py"))["quadratic"]("abcd")
    settings = {"runtime": "sim", "network": edges, "tolerance": 1e-6, "max_rounds": 1000}
    rounds = [
        peeropt.solve(problem, algorithm={"name": "ddgt", "step": best * f}, **settings).rounds for f in (1, 2, 0.5)
    ]
    assert rounds[0] < min(rounds[1:])


def test_the_allocation_runs_on_any_edge_list(tmp_path):
    edges = tmp_path / "links.edges"
    edges.write_text("% who writes to whom\nann bob\nbob cy 3\ncy ann\nann cy\n")
    script = EXAMPLES / "resource-allocation" / "on_edge_list.py"
    done = subprocess.run([sys.executable, script, edges, "--cost", "boxed"], capture_output=True, text=True)
    assert re.match(r"converged after \S+ rounds with 3 agents", done.stdout), done.stderr
