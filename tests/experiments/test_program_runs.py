"""A problem from an MPS or LP file goes wherever any other does."""

import json
from contextlib import closing

import pytest
import tomli_w

from peeropt import InputError, Problem, Result, load_problem, solve
from peeropt.deploy.folders.common import fresh_folder
from peeropt.deploy.split import split
from peeropt.experiments.setup import prepare_file
from support.deploy import Services, content, until
from support.program_files import COST, LP, OWNERS, VALUES, edited, numbers, solved, written
from support.runs import assert_same_bits, command

CONFLICT = edited(LP, "Bounds", " least: n_day + 2 n_night >= 200\nBounds")


def experiment(folder, text=LP, owners=OWNERS, **tables):
    problem = {"file": written(folder, text).name, "owners": owners}
    (folder / "plan.toml").write_text(tomli_w.dumps({"problem": problem, **tables}))
    return folder / "plan.toml"


def split_folder(folder, text=LP):
    with fresh_folder(folder / "split"):
        split(prepare_file(experiment(folder, text), {}), folder / "split")
    return folder / "split"


@pytest.mark.parametrize("owners", [{"south": "s_*", "north": "*"}, "plan.dec", 2])
def test_a_run_resumes_from_its_own_folder(tmp_path, owners):
    (tmp_path / "plan.dec").write_text("BLOCK 1\nday\nBLOCK 2\nnight\n")
    file, run = experiment(tmp_path, owners=owners, algorithm={"name": "interior-point"}), tmp_path / "run"
    assert solve(file, runtime="sim", out=run, max_rounds=30).status == "max_rounds"
    result = solve(run / "experiment.toml", runtime="sim", out=run, resume=True, max_rounds=1000, check=True)
    assert_same_bits(result, solve(file, runtime="sim", max_rounds=1000))
    assert result.check["objective"] == pytest.approx(COST)
    kept = Result.load(run)
    assert (numbers(kept.values), kept.row_names) == (pytest.approx(VALUES, abs=1e-5), result.row_names)
    assert sorted(kept.context.variables.labels) == sorted(VALUES)


def test_a_later_stage_reads_its_file_with_the_same_owners(tmp_path):
    (tmp_path / "later.lp").write_text(edited(LP, "70", "80", "90", "100"))
    result = solve(experiment(tmp_path, changes=[{"problem": "later.lp"}]), runtime="sim", max_rounds=1000)
    assert [stage["objective"] for stage in result.stages] == pytest.approx([COST, COST + 100])
    assert result.row_names == ["day", "night"]


def test_a_model_file_may_leave_its_owners_to_the_experiment(tmp_path):
    model = "x = cp.Variable(4, name='x')\n    return cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) == 4])"
    (file := tmp_path / "model.py").write_text(f"import cvxpy as cp\ndef build():\n    {model}\n")
    assert load_problem(file, owners={"a": "x[0]", "b": "*"}).names == ["a", "b"]
    with pytest.raises(InputError, match=r"if problem\.owners is set"):
        load_problem(file)


@pytest.mark.parametrize(("key", "value"), [("owners", 2), ("relax", True)])
def test_other_files_take_neither_key(key, value):
    with pytest.raises(InputError, match=f"problem.{key} is only for MPS and LP files"):
        load_problem("case.m", **{key: value})


def test_messages_name_the_files_rows(tmp_path):
    stored = load_problem(written(tmp_path, CONFLICT), owners=OWNERS).to_dict()
    result = solve(Problem.from_dict(json.loads(json.dumps(stored))), runtime="sim", max_rounds=1000)
    assert (stored["format"], result.status) == (4, "infeasible")
    assert all(name in result.message for name in ("'north'", "least", "fuel", "n_day")), result.message
    result = solved(tmp_path, edited(LP, "70", "170"))
    assert (result.status, " day" in result.message) == ("infeasible", True), result.message


def test_a_shortage_in_the_one_shared_row_is_called_that(tmp_path):
    result = solved(tmp_path, "min\n x + y\nst\n need: x + y >= 5\nbounds\n x <= 1\n y <= 1\nend", 2)
    assert result.message.startswith("in need the demand is 3 above the most that the agents can supply")


def test_a_folder_has_only_its_owners_part(tmp_path):
    folder = split_folder(tmp_path, edited(LP, "30 s_day", "3141 s_day", "90", "2718"))
    secrets = {"agents/north": ["n_day", "fuel", "2718"], "agents/south": ["s_day", "3141"], "coordinator": []}
    for place, own in secrets.items():
        files = [file for file in (folder / place).iterdir() if file.suffix in (".json", ".toml")]
        text = "".join(file.read_text() for file in files)
        assert [word for words in secrets.values() for word in words if word in text] == own


@pytest.mark.long
def test_each_owner_gets_its_answer_by_name(tmp_path):
    folder = split_folder(tmp_path)
    with closing(Services()) as services:
        coordinator = services.coordinator(folder)
        services.agent(folder, OWNERS, coordinator.port)
        assert coordinator.result()["objective"] == pytest.approx(COST)
        own = until(lambda: content(folder / "agents/north/result.json"), "the owner's result")
    assert own["values"] == pytest.approx({"n_day": 70, "n_night": 20})


@pytest.mark.long
def test_the_commands_speak_in_the_files_names(tmp_path):
    file = written(tmp_path, edited(LP, "s_night", "s[<b>]"))
    done = command("run", file, "--set", "problem.owners=2", "--out", tmp_path / "run")
    assert (done.returncode, done.stderr.partition(".")[0]) == (0, "The owners share 1 row (fuel)")
    assert {("n_day", "70"), ("fuel", "15")} <= {tuple(line.split()) for line in done.stdout.splitlines()}
    assert command("report", tmp_path / "run", "--check").returncode == 0
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert ("s[&lt;b&gt;]" in page, ">fuel<" in page, "<b>]" in page) == (True, True, False)
