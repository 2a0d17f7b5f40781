import json
import shutil
import signal
import socket
import subprocess

import pytest

import peeropt
from peeropt import InputError
from peeropt.api.cli.report import report
from peeropt.files.documents import read_toml
from peeropt.lab.sweeps import folder, pool, worker
from peeropt.lab.sweeps.plan import plan_sweep, split_values
from support.lab import Parsed, awkward_dispatch, rows_of
from support.runs import COMMAND, averaging, command, saved

MODEL = """
import os, socket
from peeropt import Agent, Problem, Quadratic

def good():
    print("a model may print")
    return Problem("consensus", [Agent(name, 1, [Quadratic([[1]], [i])]) for i, name in enumerate("abc")])

def deadly():
    os.kill(os.getpid(), 9)

def stuck():
    line = socket.create_connection(("127.0.0.1", int(os.environ["TEST_PORT"])))
    line.recv(1)
"""


@pytest.fixture
def experiment(tmp_path):
    saved(awkward_dispatch()[0], tmp_path)
    (tmp_path / "model.py").write_text(MODEL)
    path = tmp_path / "experiment.toml"
    path.write_text('[problem]\nfile = "problem.json"\n[[faults]]\ntype = "drop"\nprobability = 0.1\n')
    return path


def plan(experiment, *vary, settings=(), seeds=None, runtime="sim"):
    return plan_sweep(str(experiment), vary, settings, seeds, runtime, False)


def complete(sweep, out):
    ended = []
    with folder.claimed(out, sweep):
        pool.run_cases(out, sweep, sweep.cases(), 1, lambda case, result: ended.append((case, result)))
        folder.write_tables(out, sweep, ended)
    return rows_of(out / "results.csv")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1, 1e-3,ring", ["0.1", "1e-3", "ring"]),
        ('["a","b"],[[1,2],[3]],{x=1,y=2}', ['["a","b"]', "[[1,2],[3]]", "{x=1,y=2}"]),
        (r'"a,]\"",' + "'b,c'", [r'"a,]\""', "'b,c'"]),
        ("o'hare.csv,d'or.csv", ["o'hare.csv", "d'or.csv"]),
    ],
)
def test_values_are_split_outside_brackets_and_quotes(text, values):
    assert split_values(text) == values


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        (["stop.tolerence=1e-3,1e-4"], "did you mean 'tolerance'"),
        (["faults.0.probabilty=0,0.1"], "did you mean 'probability'"),
        (["faults.3.probability=0,0.1"], "from 0 to 1"),
        (["algorithm.name=ddgt,prox-tracking", "algorithm.stpe=1,2"], "did you mean 'step'"),
        (["algorithm.name=ddgt,prox-tracking", "algorithm.ddgt.stpe=1,2"], "did you mean 'step'"),
        (["problem.file=a.json,b.json"], "a.json"),
        (["problem=1,2"], "must be a table"),
        (["stop.tolerance"], "not KEY=V1,V2"),
        (["stop.tolerance=1e-3,"], "empty"),
        (["network.graph=ring,'ring'"], "twice"),
        (["seed=1", "seed=2"], "varied twice"),
        (["seed=one"], "not accepted"),
        (['faults.0.agents=["a"'], "brackets"),
        ([f"{key}={','.join(map(str, range(101)))}" for key in ("seed", "stop.max_rounds")], "over the limit"),
        ([], "nothing to sweep"),
    ],
)
def test_a_slip_is_refused_before_anything_runs(experiment, vary, cause):
    with pytest.raises(InputError, match=cause):
        plan(experiment, *vary)


def test_seeds_count_from_the_experiments_own(experiment):
    assert plan(experiment, settings=["seed=5"], seeds=2).seeds == [5, 6]
    assert [case.name for case in plan(experiment, "seed=3,9").cases()] == ["001-seed3", "001-seed9"]


def test_a_folder_takes_its_own_sweep_only(experiment, tmp_path):
    def claim(*vary, out=tmp_path / "out", **options):
        with folder.claimed(out, plan(experiment, *vary, **options)):
            pass

    claim("network.period=2,3", seeds=2)
    claim("network.period=2,3", seeds=3)
    for vary, options, cause in [
        ("network.period=3,2", {"seeds": 3}, "made with --vary network.period=2,3"),
        ("network.period=2,3", {"seeds": 2}, "has seed 2"),
        ("network.period=2,3", {"seeds": 3, "settings": ["stop.max_rounds=9"]}, "no --set"),
        ("network.period=2,3", {"seeds": 3, "runtime": "tcp"}, "--runtime sim"),
    ]:
        with pytest.raises(InputError, match=cause):
            claim(vary, **options)
    saved(averaging()[0], tmp_path)
    with pytest.raises(InputError, match="before a change to a file"):
        claim("network.period=2,3", seeds=3)
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match=r"already holds results\.csv"):
        claim(seeds=1, out=tmp_path)


@pytest.mark.parametrize("edited", ["load.csv", "later.csv", "units-marginal_cost.csv"])
def test_a_folder_notices_each_file_that_its_runs_read(tmp_path, edited):
    units = "name,c2,c1,pmax\nnorth,0.02,11,200\nsouth,0.01,12,200\n"
    files = {
        "experiment.toml": '[problem]\nfile = "units.csv"\ndemand = "load.csv"\n[[changes]]\nproblem = "later.csv"\n',
        "units.csv": units,
        "later.csv": units,
        "load.csv": "demand\n110\n220\n",
        "units-marginal_cost.csv": "snapshot,north\n0,11\n",
    }

    def claim(**changed):
        for name, text in (files | changed).items():
            (tmp_path / name).write_text(text)
        with folder.claimed(tmp_path / "out", plan(tmp_path / "experiment.toml", seeds=1)):
            pass

    claim()
    claim(**{"units-notes.csv": "no,run\nreads,this\n"})
    with pytest.raises(InputError, match="before a change to a file"):
        claim(**{edited: files[edited].replace("11", "13")})


def test_a_sweep_whose_digest_left_out_the_demands_goes_on(tmp_path):
    (tmp_path / "units.csv").write_text("name,c2,c1,pmax\nnorth,0.02,11,200\n", newline="")
    (tmp_path / "load.csv").write_text("demand\n110\n")
    (experiment := tmp_path / "experiment.toml").write_text('[problem]\nfile = "units.csv"\ndemand = "load.csv"\n')
    earlier = plan(experiment, seeds=1)
    earlier.inputs = "b6b51987e586de97efcc20d27105f7ca533405eb5008de7954ea1f81a12837cd"
    for sweep in (earlier, plan(experiment, seeds=2)):
        with folder.claimed(tmp_path / "out", sweep):
            pass
    (tmp_path / "load.csv").write_text("demand\n120\n")
    with (
        pytest.raises(InputError, match="before a change"),
        folder.claimed(tmp_path / "out", plan(experiment, seeds=2)),
    ):
        pass


def test_owners_by_patterns_are_swept_and_their_order_counts(tmp_path):
    (tmp_path / "plan.lp").write_text("Minimize\n cost: x + 2 y\nSubject To\n both: x + y >= 1\nEnd\n")
    (experiment := tmp_path / "plan.toml").write_text('[problem]\nfile = "plan.lp"\nowners = { a = "x", b = "y" }\n')
    sweep, out = plan(experiment, seeds=1), tmp_path / "out"
    with folder.claimed(out, sweep):
        worker.work(pool.SweepJob(sweep, json.dumps(read_toml(experiment)), str(tmp_path), str(out), *sweep.cases()))
    assert [result.status for _, result in folder.read_runs(out, sweep)] == ["converged"]
    experiment.write_text('[problem]\nfile = "plan.lp"\nowners = { b = "y", a = "x" }\n')
    with pytest.raises(InputError, match="a different sweep"):
        complete(plan(experiment, seeds=1), out)


def test_bad_ends_are_rows_and_a_dead_worker_is_replaced(experiment, tmp_path):
    files = "problem.file=model.py:good,model.py:deadly,=1+1,problem.json"
    sweep = plan(experiment, files, "algorithm.step=0.1,50,-1", settings=["algorithm.name=push-pull"])
    rows = complete(sweep, tmp_path / "out")
    assert [row["status"] for row in rows] == ["converged", "diverged", "refused"] + 3 * ["failed"] + 6 * ["refused"]
    assert float(rows[0]["objective"]) == pytest.approx(-1.5, rel=1e-4)
    assert "ended by a signal" in rows[3]["message"]
    assert (rows[2]["algorithm.step"], rows[2]["rounds"], rows[6]["problem.file"]) == ("-1", "", "'=1+1")


@pytest.mark.long
def test_a_sweep_runs_over_tcp(experiment, tmp_path):
    (row,) = complete(plan(experiment, seeds=1, runtime="tcp"), tmp_path / "out")
    assert float(row["objective"]) == pytest.approx(awkward_dispatch()[1], rel=1e-4) and not row["simulated_seconds"]


@pytest.mark.long
def test_a_sweep_from_the_command_line_to_its_report(experiment, tmp_path):
    out, optimum = tmp_path / "out", awkward_dispatch()[1]
    vary = ["--vary", "faults.0.probability=0,0.3", "--vary", 'faults.0.agents=["=1+1","_hidden"],["<b>north & south"]']
    assert command("sweep", experiment, *vary, "--out", out).returncode == 0
    stamps = {path: path.stat().st_mtime_ns for path in out.glob("runs/*/result.json")}
    done = command("sweep", experiment, *vary, "--seeds", 2, "--out", out)
    assert done.returncode == 0 and "4 of 8 runs are done already" in done.stderr and "8 converged" in done.stdout
    assert len(stamps) == 4 and all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())
    rows = rows_of(out / "results.csv")
    assert [int(row["dropped"]) > 0 for row in rows] == 4 * [False] + 4 * [True]
    for row in rows:
        assert float(row["error"]) == pytest.approx(abs(float(row["objective"]) / optimum - 1), abs=1e-8)
    assert len(list(out.glob("optima/*.json"))) == 1
    again = peeropt.solve(out / "runs" / rows[-1]["run"] / "experiment.toml", runtime="sim")
    assert (again.objective, again.messages["dropped"]) == (float(rows[-1]["objective"]), int(rows[-1]["dropped"]))
    assert rows_of(out / "histories.csv")[-1]["round"] == rows[-1]["rounds"]
    moved = shutil.move(out, tmp_path / "moved")
    report([moved], out=tmp_path / "again.html")
    page = Parsed((tmp_path / "again.html").read_text())
    assert '["<b>north & south"]' in page.texts and "b" not in page.tags and "by-simulated-time" in page.ids
    assert (moved / "plots/by-rounds.pdf").exists()


@pytest.mark.parametrize(
    "number", [signal.SIGKILL, *(pytest.param(n, marks=pytest.mark.long) for n in (signal.SIGINT, signal.SIGTERM))]
)
def test_no_worker_outlives_the_sweep(experiment, tmp_path, monkeypatch, number):
    arguments = ["sweep", experiment, "--vary", "problem.file=model.py:good,model.py:stuck", "--no-check", "--jobs=1"]
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(300)
        monkeypatch.setenv("TEST_PORT", str(server.getsockname()[1]))
        as_in_the_background = ["sh", "-c", "trap '' INT; exec \"$@\"", "sh", *COMMAND, *arguments]
        with subprocess.Popen([*as_in_the_background, "--out", tmp_path / "out"], stderr=subprocess.PIPE) as sweep:
            try:
                line, _ = server.accept()
                assert any(b"[1/2]" in said for said in sweep.stderr)
                sweep.send_signal(number)
                with line:
                    line.settimeout(300)
                    # The stuck worker's end of this closes only when it dies.
                    assert line.recv(1) == b""
                said = sweep.stderr.read()
                assert sweep.wait() == (-number if number == signal.SIGKILL else 1) and b"Traceback" not in said
            finally:
                sweep.kill()
    assert [path.parent.name for path in tmp_path.glob("out/runs/*/result.json")] == ["001-seed0"]
    if number != signal.SIGKILL:
        assert len(rows_of(tmp_path / "out/results.csv")) == 1
