import json
import subprocess
import sys

import pytest

from peeropt.base.errors import InputError
from peeropt.experiments.problem_files import read_problem

AGENT = {"name": "Süd", "size": 1, "cost": [{"type": "linear", "q": [2]}], "lower": [1]}
PROBLEM = {"format": 1, "form": "consensus", "agents": [AGENT]}
MODEL = f"""from peeropt.problems.model.problem import Problem
def build():
    return Problem.from_dict({PROBLEM!a})
"""


@pytest.fixture
def folder(tmp_path):
    text = json.dumps(PROBLEM, indent=1, ensure_ascii=False)
    (tmp_path / "p.json").write_text(text, encoding="utf-8-sig", newline="\r\n")
    (tmp_path / "bad.json").write_text(text.replace('"size": 1', '"size": 0'), encoding="utf-8")
    (tmp_path / "model.py").write_text(MODEL)
    return tmp_path


@pytest.mark.parametrize("file", ["p.json", "model.py:build", "model.py"])
def test_files_are_found_beside_the_experiment(folder, file):
    (agent,) = read_problem(file, base=folder).agents
    assert (agent.name, list(agent.lower)) == ("Süd", [1])


@pytest.mark.parametrize(
    ("file", "options", "cause"),
    [
        ("bad.json", {}, "Süd.*size"),
        ("p.json", {"demand": 1}, "problem.demand is only for"),
        ("model.py:build", {"demand": 1}, "problem.demand is only for"),
        ("p.json", {"decimal": ","}, "problem.decimal is only for"),
        ("t.csv", {"decimal": ";"}, "problem.decimal is ';'"),
        ("t.csv", {"demand": float("nan")}, "finite"),
        ("t.csv", {}, "no such file"),
        ("model.py:biuld", {}, "biuld"),
        ("t.xls", {}, "use .json, .m"),
    ],
)
def test_refusals_begin_with_the_file(folder, file, options, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read_problem(file, base=folder, **options)
    path = str(folder / file.partition(":")[0])
    assert str(refusal.value).startswith(path)
    assert str(refusal.value).count(path) == 1


def test_plain_files_need_no_heavy_library(tmp_path):
    (tmp_path / "c.m").write_text("mpc.bus = [1 3 9]; mpc.gen = [1 0 0 0 0 1 9 1 9 0]; mpc.gencost = [2 0 0 3 1 1 1];")
    (tmp_path / "t.csv").write_text("name,c2,c1,c0,pmin,pmax\na,1,1,1,0,9")
    (tmp_path / "n.edges").write_text("a b")
    script = """
import sys
from peeropt.experiments import problem_files as problems
from peeropt.files.networks import read as networks
problems.read_problem("c.m"), problems.read_problem("t.csv", demand=1), networks.read_network("n.edges", ["a", "b"])
print(sorted({"cvxpy", "networkx", "openpyxl", "scipy"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"
