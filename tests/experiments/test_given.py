"""What is given beside an experiment file: paths, and objects whose options must reach workers and run folders."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from peeropt import InputError, solve
from peeropt.experiments.results.context import settings_of
from peeropt.experiments.settings import parse_assignments, read_experiment, to_experiment
from support import own_code
from support.runs import assert_same, averaging, dispatch, saved

PROBLEM = dispatch(3)[0]
SHORT = {"runtime": "sim", "tolerance": 0, "max_rounds": 20}
OWN_METHOD = "from peeropt.agents.methods.registry import METHODS\nclass Mine(METHODS['ddgt']): pass\n"


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """An experiment in another folder than the current one, which holds own.py."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(own_code.__file__, "own.py")
    (tmp_path / "study").mkdir()
    file = tmp_path / "study/experiment.toml"
    file.write_text(f'[problem]\nfile = "{saved(PROBLEM, tmp_path / "study").name}"\n')
    return file


@pytest.mark.parametrize("key", ["problem.file", "network.file", "algorithm.name"])
def test_a_path_may_begin_at_home(elsewhere, monkeypatch, key):
    monkeypatch.setenv("HOME", str(elsewhere.parent))
    (elsewhere.parent / "ring.edges").write_text("g0 g1\ng1 g2\ng2 g0\n")
    (elsewhere.parent / "mine.py").write_text(OWN_METHOD)
    keys = {"problem.file": "problem.json", "network.file": "ring.edges", "algorithm.name": "mine.py:Mine"}
    elsewhere.write_text("".join(f'{each} = "{"~/" * (each == key)}{name}"\n' for each, name in keys.items()))
    first = solve(elsewhere, out="first", **SHORT)
    assert_same(solve("first/experiment.toml", **SHORT), first)


def test_a_name_that_only_begins_with_a_tilde_is_a_file(tmp_path):
    (tmp_path / "units.csv").write_text("name,c2,c1,pmax\na,1,1,9\nb,1,1,9\n")
    (tmp_path / "~the load.csv").write_text("demand\n4\n")
    (file := tmp_path / "day.toml").write_text('[problem]\nfile = "units.csv"\ndemand = "~the load.csv"\n')
    assert solve(file, **SHORT).stages[0]["total"].tolist() == [4]


def test_a_report_is_not_told_the_folder_of_a_file_of_areas():
    experiment = to_experiment({"problem": {"areas": "/home/ann/areas.csv"}})
    assert settings_of(experiment)["problem.areas"] == "areas.csv"


def test_a_faults_file_is_found_in_the_current_folder(elsewhere):
    result = solve(elsewhere, faults=[{"type": "own.py:Jitter", "size": 0.1}], **SHORT)
    assert result.objective == solve(PROBLEM, faults=[own_code.Jitter(0.1)], **SHORT).objective


@pytest.mark.parametrize(
    "assignment",
    [
        'faults.0={type="own.py:Jitter"}',
        'faults=[{type="own.py:Jitter"}]',
        'changes=[{problem="own.py:build"}]',
        'algorithm={name="own.py:Listener"}',
        'problem={file="own.py:build"}',
    ],
)
def test_so_is_any_path_within_a_table_that_is_set(elsewhere, assignment):
    experiment, _ = read_experiment(elsewhere, parse_assignments([assignment]))
    assert str(elsewhere.parents[1] / "own.py") in repr(experiment)


@pytest.mark.parametrize("value", [abs, Path("data.csv"), {1: 2.0}, [None]])
def test_an_option_that_no_file_can_hold_is_refused_and_leaves_the_folder_free(tmp_path, value):
    with pytest.raises(InputError, match=r"faults\.0\.probability: a run folder cannot take"):
        solve(PROBLEM, faults=[own_code.Jitter(0.1, value)], out=tmp_path, **SHORT)
    assert solve(PROBLEM, out=tmp_path, **SHORT).status == "finished"


def test_so_is_one_that_cannot_travel_to_a_worker():
    with pytest.raises(InputError, match=r"faults\.0\.size: worker processes cannot take"):
        solve(PROBLEM, faults=[own_code.Jitter(abs)])
    with pytest.raises(InputError, match=r"algorithm\.value: worker processes cannot take"):
        solve(averaging()[0], algorithm=own_code.Listener(abs))


def test_a_list_of_numpys_numbers_is_kept(tmp_path):
    solve(PROBLEM, faults=[own_code.Jitter(0.1, list(np.linspace(0, 1, 3)))], out=tmp_path, **SHORT)
    assert read_experiment(tmp_path / "experiment.toml", {})[0].faults[0].options["probability"] == [0, 0.5, 1]


def test_a_none_that_would_become_the_default_is_pointed_out(tmp_path, caplog):
    solve(PROBLEM, faults=[own_code.Jitter(0.1, None)], out=tmp_path, **SHORT)
    assert "faults.0.probability: to a run folder, None means the default" in caplog.text


def test_a_fault_that_no_file_holds_cannot_be_run_again_and_says_so(tmp_path):
    class Nothing:
        def strike(self, message):
            return {}

    solve(PROBLEM, faults=[Nothing()], out=tmp_path, **SHORT)
    with pytest.raises(InputError, match=r'no file is on record for it; .* "file\.py:Nothing"'):
        solve(tmp_path / "experiment.toml", runtime="sim")
