"""What users have stored opens in every release. The files in the numbered folders must never change.

Those in 1/ were written in format 1. Those in 2/ have a problem and checkpoints of format 2, and those in 3/ have
checkpoints of a stack beside a lone agent. Those in 4/ are of a run with stages, and of its split folders. Those in 5/
have a problem of format 3, and a run that was recorded in full, with moving agents and faults that change the numbers.
Those in 5-defaults/ name no method and no network, from when prox-tracking was the default, and data has been handed
to an agent. Those in 6/ have checkpoints of format 6, some of interior-point, and an agent that does without a row.
Those in 7/ have a problem of format 4 and checkpoints of format 7, some private, and a private split with a mark.
Those in 8/ have checkpoints of format 8, in the midst of a flood.
"""

import shutil
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from peeropt import Agent, Coupling, InputError, Problem, Quadratic, Result, load_problem, solve
from peeropt.agents.stacks.stack import Stack
from peeropt.deploy.folders.agent import read_agent
from peeropt.lab.sweeps.folder import claimed
from peeropt.lab.sweeps.plan import plan_sweep
from peeropt.problems.central.solve import solve_centrally
from peeropt.transport.trust.authority import Authority
from support.deploy import Services, remark
from support.runs import command
from support.simulated_services import SimulatedServices


def copied(name, tmp_path):
    return Path(shutil.copytree(Path(__file__).parent / name, tmp_path / name))


@pytest.fixture
def stored(tmp_path):
    return copied("1", tmp_path)


def with_keys(run):
    """Those of a split run are not kept in the repository, so its folders get new ones. Gives their authority."""
    authority = Authority()
    for folder in (run / "coordinator", *(run / "agents").iterdir()):
        authority.issue(folder.name).write(folder)
    return authority


def assert_answer(status, x):
    assert status == "converged"
    np.testing.assert_allclose([x[name][0] for name in "abc"], [100, 50, 50], atol=1e-2)


def test_an_experiment_with_its_problem_and_network(stored):
    result = solve(stored / "experiment.toml", runtime="sim")
    assert_answer(result.status, result.x)


@pytest.mark.parametrize("name", ["reliable", "lossy"])
def test_a_run_folder_loads_and_resumes_from_its_checkpoints(stored, name):
    kept = Result.load(stored / name)
    assert (kept.status, kept.rounds, kept.history["round"][-1], list(kept.x)) == ("max_rounds", 60, 60, list("abc"))
    result = solve(stored / name / "experiment.toml", runtime="sim", max_rounds=100_000, out=stored / name, resume=True)
    assert_answer(result.status, result.x)
    assert {event["round"] for event in result.events if event["event"] == "restored"} == {56, 60}


@pytest.mark.long
def test_a_sweep_is_reported(stored):
    assert "1 max_rounds" in command("report", stored / "sweep").stdout


def test_a_sweep_can_go_on(stored):
    vary, settings = ["algorithm.name=prox-tracking"], ["stop.max_rounds=30"]
    with claimed(stored / "sweep", plan_sweep(str(stored / "experiment.toml"), vary, settings, 2, "sim", True)):
        pass


def test_the_folders_of_a_split_run(stored):
    with_keys(run := stored / "split")
    with closing(Services()) as services:
        coordinator = services.coordinator(run)
        services.agent(run, "abc", coordinator.port)
        result = coordinator.result()
    assert_answer(result["status"], result["x"])


@pytest.mark.parametrize("name", ["reliable", "lossy"])
def test_checkpoints_of_format_2_resume_in_the_coordinates_that_were_chosen(tmp_path, name):
    folder = copied("2", tmp_path) / name
    result = solve(folder / "experiment.toml", runtime="sim", max_rounds=2000, out=folder, resume=True)
    assert result.status == "converged"
    assert {event["round"] for event in result.events if event["event"] == "restored"} == {56, 60}
    assert result.x["a"] == pytest.approx(np.polyfit(np.arange(2020, 2026), [1, 3, 2, 5, 4, 6], 1), rel=1e-4)


def test_a_problem_of_format_2():
    result = solve(Path(__file__).parent / "2/named-rows.json", runtime="sim")
    assert result.status == "converged"
    assert result.values["boiler"] == pytest.approx(1, abs=1e-3)
    assert result.values["output"] == pytest.approx([5, 4], abs=1e-3)


@pytest.mark.parametrize("name", ["reliable", "lossy"])
def test_checkpoints_of_format_3_resume(tmp_path, name):
    folder = copied("3", tmp_path) / name
    result = solve(folder / "experiment.toml", runtime="sim", max_rounds=5000, tolerance=1e-8, out=folder, resume=True)
    assert result.status == "converged"
    assert {event["round"] for event in result.events if event["event"] == "restored"} == {56, 60}
    assert np.concatenate(list(result.x.values())) == pytest.approx(27.5 - np.array([*range(16), 7, 8]), abs=1e-4)


def test_agents_that_were_stored_one_by_one_resume_as_a_stack(stored, monkeypatch):
    run = {"runtime": "sim", "max_rounds": 100_000, "resume": True}
    copy = shutil.copytree(stored / "reliable", stored / "copy")
    alone = solve(copy / "experiment.toml", out=copy, **run)
    monkeypatch.setattr("peeropt.agents.stacks.stacking.FEWEST_STACKED", 2)
    with patch.object(Stack, "receive", autospec=True, side_effect=Stack.receive) as receive:
        stacked = solve(stored / "reliable/experiment.toml", out=stored / "reliable", **run)
    assert stacked.status == "converged", stacked.message
    assert receive.call_count >= stacked.rounds - 56
    assert np.array_equal(list(stacked.x.values()), list(alone.x.values()))


def test_a_run_with_stages_loads_and_resumes_in_its_third(tmp_path):
    folder = copied("4", tmp_path) / "reliable"
    kept = Result.load(folder)
    assert ([stage["status"] for stage in kept.stages], kept.gone) == (
        ["converged", "interrupted", "max_rounds"],
        ["c"],
    )
    assert solve(folder.parent / "problem.json", runtime="sim", start=kept).status == "converged"
    result = solve(folder / "experiment.toml", runtime="sim", max_rounds=1000, tolerance=1e-8, out=folder, resume=True)
    np.testing.assert_equal(result.stages[:2], kept.stages[:2])
    # The agent that was lost is started again with the others, and joins.
    assert np.concatenate(list(result.x.values())) == pytest.approx([160 / 3, 160 / 3, 130 / 3], abs=1e-3)


@pytest.mark.long
def test_split_folders_with_changes_and_an_authority(tmp_path):
    run = copied("4/split", tmp_path)
    with_keys(run).write(run / "authority")
    assert command("admit", run, "e", "--request", Path(__file__).parent / "4/owner/request.json").returncode == 0
    with closing(Services()) as services:
        coordinator = services.coordinator(run)
        services.agent(run, "abcd", coordinator.port)
        result = coordinator.result()
    assert [x for (x,) in result["x"].values()] == pytest.approx([160 / 3, 160 / 3, 130 / 3], abs=1e-2)


def test_a_recorded_run_with_distortions_loads_and_resumes(tmp_path):
    folder = copied("5", tmp_path) / "reliable"
    kept = Result.load(folder)
    assert (kept.history["round"].tolist(), list(kept.waits)) == (list(range(61)), ["a", "c"])
    result = solve(folder / "experiment.toml", runtime="sim", max_rounds=5000, out=folder, resume=True)
    assert_answer(result.status, result.x)
    assert result.events[: len(kept.events)] == kept.events
    assert result.history["round"].tolist() == list(range(result.rounds + 1))
    np.testing.assert_array_equal(result.history["objective"][:61], kept.history["objective"])


@pytest.mark.long
def test_split_folders_with_a_fault_of_the_users_own(tmp_path):
    with_keys(run := copied("5/split", tmp_path))
    with closing(Services()) as services:
        coordinator = services.coordinator(run, "--out", tmp_path / "out")
        services.agent(run, "abc", coordinator.port)
        result = coordinator.result()
    assert_answer(result["status"], result["x"])
    assert "nudge.py:Nudge" in [event.get("type") for event in Result.load(tmp_path / "out").events]


@pytest.mark.parametrize("version", ["1", "5", "5-defaults"])
def test_a_run_of_the_earlier_default_resumes_with_its_own_experiment_and_keeps_its_method(tmp_path, version):
    folder = copied(version, tmp_path)
    result = solve(folder / "experiment.toml", runtime="sim", out=folder / "reliable", resume=True)
    assert_answer(result.status, result.x)
    assert result.algorithm == "prox-tracking"
    assert {event["round"] for event in result.events if event["event"] == "restored"} == {56, 60}


@pytest.mark.parametrize(
    ("name", "method"),
    [("sums", "interior-point"), ("star", "interior-point"), ("reliable", "prox-tracking"), ("lossy", "prox-tracking")],
)
def test_checkpoints_of_format_6_resume(tmp_path, name, method):
    folder = copied("6", tmp_path) / name
    assert Result.load(folder).algorithm == method
    result = solve(folder / "experiment.toml", runtime="sim", max_rounds=5000, tolerance=1e-6, out=folder, resume=True)
    assert_answer(result.status, result.x)
    assert result.algorithm == method
    assert {event["round"] for event in result.events if event["event"] == "restored"} == {56, 60}


@pytest.mark.parametrize(("version", "root"), [("5-defaults", None), ("6", "a")])
@np.errstate(all="ignore")
def test_split_folders_go_on_with_the_data_that_an_agent_was_handed(tmp_path, version, root):
    """c's own file has it make 50."""
    with_keys(run := copied(f"{version}/split", tmp_path))
    services = SimulatedServices(run)
    services.start_all()
    stage = services.settle()
    assert (stage.status, services.coordinator.memory.stage.method.root) == ("converged", root)
    assert [x[0] for x in stage.x.values()] == pytest.approx([80, 40, 80], abs=1e-2)


def test_an_agents_folder_of_format_6_knows_its_unit_and_its_agreed_rows(tmp_path):
    def without_heat(name):
        return Agent(name, 1, [Quadratic([1], [0])], coupling=Coupling([[1]], [70], ["power"]))

    with_keys(run := copied("6/split", tmp_path))
    assert read_agent(run / "agents/c", without_heat("c")).problem.size == 1
    with pytest.raises(InputError, match=r"no part in the row\(s\) 'heat'"):
        read_agent(run / "agents/b", without_heat("b"))
    with pytest.raises(InputError, match="kW"):
        read_agent(run / "agents/c", Problem("coupled", [without_heat("c")], unit="kW"))


@pytest.mark.parametrize("name", ["sums", "private", "tracking", "reliable", "lossy"])
def test_checkpoints_of_format_7_resume(tmp_path, name):
    folder = copied("7", tmp_path) / name
    stopped = Result.load(folder)
    result = solve(folder / "experiment.toml", runtime="sim", max_rounds=5000, tolerance=1e-6, out=folder, resume=True)
    assert_answer(result.status, result.x)
    assert (result.algorithm, list(stopped.x)) == (stopped.algorithm, ["a", "b", "c"])
    assert 60 in {event["round"] for event in result.events if event["event"] == "restored"}


@np.errstate(all="ignore")
def test_a_private_split_of_format_7_runs(tmp_path):
    with_keys(run := copied("7/split", tmp_path))
    remark(run)
    services = SimulatedServices(run)
    services.start_all()
    stage = services.settle()
    assert (stage.status, stage.x) == ("converged", {}) and stage.objective == pytest.approx(10150, rel=1e-6)


def test_checkpoints_of_format_8_resume_in_the_midst_of_a_flood(tmp_path):
    folder = copied("8", tmp_path)
    kept = folder / "flooded"
    result = solve(kept / "experiment.toml", runtime="sim", max_rounds=5000, tolerance=1e-6, out=kept, resume=True)
    assert result.status == "converged"
    assert {event["round"] for event in result.events if event["event"] == "restored"} == {56, 60}
    assert result.objective == pytest.approx(solve_centrally(load_problem(folder / "problem.json")).objective, rel=1e-5)
