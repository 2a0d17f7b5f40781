"""`peeropt report --check`, and the report of a coordinator that ran alone."""

import json
import shutil
import signal
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from peeropt import InputError, Result, solve
from peeropt.api.cli.report import report
from peeropt.coordinator.plan import StageMethod
from peeropt.deploy.folders.coordinator import read_coordinator
from peeropt.experiments.results import late_check
from peeropt.experiments.results.late_check import LateCheck
from peeropt.experiments.results.run_folder import write_result
from peeropt.experiments.settings import to_toml
from peeropt.lab.reports.page import Page
from peeropt.lab.reports.plots import timeline
from peeropt.lab.reports.plots.lines import Lines
from peeropt.lab.reports.run_page import run_page
from peeropt.lab.sweeps import folder as sweep_folder
from peeropt.lab.sweeps.plan import plan_sweep
from support import deploy
from support.deploy import DEMAND, THREE, Services, split_run, until, write_problem
from support.lab import assert_draws, crash, plots_of, table_of
from support.runs import ROOT, averaging, command, dispatch, saved

FORMATS = ROOT / "tests/formats"
BEST = deploy.dispatch(THREE, DEMAND)
OPTIMUM = sum(c2 * BEST[name] ** 2 + c1 * BEST[name] for name, (c2, c1, _, _) in THREE.items())


def checked(folder, file=None):
    result = Result.load(folder)
    LateCheck(file and str(file)).add_to(result, folder)
    return result


@pytest.fixture
def pages(monkeypatch):
    """Those that the command makes. They are not drawn."""
    made = []
    monkeypatch.setattr(Page, "write", lambda page, *places: made.append(page))
    return made


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """A simulated run, kept as a coordinator alone keeps it."""
    home = tmp_path_factory.mktemp("alone")
    coordinator = read_coordinator(split_run(home) / "coordinator")
    result = solve(home / "experiment.toml", runtime="sim")
    stages, result.context = result.context.stages, coordinator.context(result.x, StageMethod())
    result.context.stages = stages
    (home / "run").mkdir()
    write_result(home / "run", result)
    (home / "run/experiment.toml").write_text(to_toml(coordinator.experiment))
    return home / "run"


@pytest.mark.parametrize(
    "arguments",
    [
        {"problem": averaging(4)[0], "max_rounds": 20},
        {"problem": dispatch(3)[0], "changes": [{"problem": dispatch(4, seed=3)[0], "join": ["g3"], "at_round": 7}]},
        {
            "problem": dispatch(4)[0],
            "changes": [{"demand": 150}, {"leave": ["g3"]}],
            "links": {"on_loss": "continue", "patience_seconds": 4},
            "faults": [crash("g1", 10, 99)],
        },
    ],
)
def test_a_check_afterwards_is_the_one_that_the_run_would_have_made(tmp_path, arguments):
    solve(**arguments, runtime="sim", out=tmp_path)
    kept = {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}
    late, own = checked(tmp_path), solve(**arguments, runtime="sim", check=True)
    np.testing.assert_allclose(late.history["error"], own.history["error"], rtol=1e-6, atol=1e-9)
    assert late.check == pytest.approx(own.check, abs=1e-9) and np.isfinite(late.history["error"]).all()
    assert all(path.read_bytes() == content for path, content in kept.items())


def test_runs_that_are_compared_share_one_central_solve(tmp_path, pages, monkeypatch):
    problem, optimum = dispatch(4)
    for name in ("ddgt", "prox-tracking"):
        solve(problem, algorithm=name, max_rounds=14, runtime="sim", out=tmp_path / name)
    solves, central = [], late_check.central_optimum
    monkeypatch.setattr(late_check, "central_optimum", lambda problem: solves.append(1) or central(problem))
    report(list(tmp_path.iterdir()), check=True)
    assert len(solves) == 1 and plots_of(pages[0])["by-rounds"].title == "Error by rounds"
    for row in table_of(pages[0], "Runs"):
        assert row["Cost error"] == f"{abs(Result.load(tmp_path / row['Run']).objective / optimum - 1):.1e}"


def test_a_problem_that_has_changed_or_gone_is_refused(tmp_path):
    file = tmp_path / "problem.json"
    write_problem(file, THREE, DEMAND)
    solve(file, runtime="sim", out=tmp_path / "run")
    kept = shutil.copy(file, tmp_path / "kept.json")
    write_problem(file, THREE | {"c": (0.01, 12, 10, 300)}, DEMAND)
    with pytest.raises(InputError, match="has changed since the run"):
        checked(tmp_path / "run")
    with pytest.raises(InputError, match="other limits"):
        checked(tmp_path / "run", file)
    file.unlink()
    with pytest.raises(InputError, match=r"cannot be read.*--problem FILE"):
        checked(tmp_path / "run")
    assert checked(tmp_path / "run", kept).check["objective"] == pytest.approx(OPTIMUM)


def test_a_coordinators_report_says_what_it_cannot_know(alone, pages):
    report([alone])
    plots = plots_of(pages[0])
    assert "does not know the limits" in plots["allocation"].caption
    assert plots["residuals"].caption.endswith("peeropt report FOLDER --check --problem FILE")
    with pytest.raises(InputError, match=r"a coordinator never sees the problem.*--problem FILE"):
        report([alone], check=True)


@pytest.mark.parametrize("name", ["experiment.toml", "problem.json", "units.csv"])
def test_a_coordinators_run_is_checked_against_a_named_file(alone, pages, name):
    rows = (",".join(map(str, (unit, 0, *figures))) for unit, figures in reversed(THREE.items()))
    (alone.parent / "units.csv").write_text("\n".join(["name,c0,c2,c1,pmin,pmax", *rows]))
    report([alone], problem=str(alone.parent / name))
    assert dict(pages[0].figures)["Central cost"] == f"{OPTIMUM:,.2f}"
    assert plots_of(pages[0])["allocation"].caption == "Of 3 variables, 0 at the lower limit and 1 at the upper."


@pytest.mark.parametrize(
    ("generators", "demand", "cause"),
    [
        (THREE, DEMAND + 0.01, "its demand or right-hand side is 180.01, and the run's was 180"),
        (THREE | {"a": (0.021, 10, 0, 100)}, DEMAND, "the run's last x costs"),
        (THREE | {"b": (0.05, 8, 0, 30)}, DEMAND, "the run's last x violates it"),
        (THREE | {"d": (1, 99, 0, 1)}, DEMAND, "the run had no agent d"),
        ({name: THREE[name] for name in "ac"}, DEMAND, "it has no agent b"),
    ],
)
def test_a_problem_that_does_not_fit_is_refused(alone, tmp_path, generators, demand, cause):
    write_problem(tmp_path / "other.json", generators, demand)
    with pytest.raises(InputError, match=f"other.json is not this run's problem, since {cause}"):
        checked(alone, tmp_path / "other.json")


def test_a_problem_of_another_form_or_size_is_refused(tmp_path):
    solve(dispatch(3)[0], runtime="sim", max_rounds=7, out=tmp_path / "run")
    for size, cause in ((1, "0 coupling row"), (2, "g0 has 2 variable")):
        with pytest.raises(InputError, match=cause):
            checked(tmp_path / "run", saved(averaging(3, size=size)[0], tmp_path))


@pytest.mark.parametrize(
    "name", [str(path.parent.relative_to(FORMATS)) for path in sorted(FORMATS.glob("*/*/result.json"))]
)
def test_a_folder_of_an_earlier_release_is_reported_and_checked(name):
    result = checked(FORMATS / name)
    assert result.check["status"] == "optimal" and np.isfinite(result.history["error"]).all()
    page = run_page(name, result)
    # Before format 5 no waits were measured, so a timeline would be false. The later runs had no faults to show.
    assert ("timeline" in plots_of(page)) == (Path(name).parts[0] == "5")
    assert {"residuals", "by-time"} <= set(plots_of(page))
    if name == "4/reliable":
        assert_draws(page)


def test_an_earlier_folder_refuses_another_demand(tmp_path):
    problem = json.loads((FORMATS / "1/problem.json").read_text())
    problem["agents"][0]["coupling"]["b"][0] += 20
    (tmp_path / "other.json").write_text(json.dumps(problem))
    with pytest.raises(InputError, match="violates it"):
        checked(FORMATS / "1/reliable", tmp_path / "other.json")


def test_a_sweep_is_checked_afterwards(pages, tmp_path):
    file = saved(dispatch(3)[0], tmp_path)
    sweep = plan_sweep(str(file), [], ["stop.max_rounds=14"], 1, "sim", check=False)
    with sweep_folder.claimed(tmp_path / "sweep", sweep):
        solve(file, runtime="sim", max_rounds=14, out=tmp_path / "sweep/runs/001-seed0")
    for check in (False, True):
        report([tmp_path / "sweep"], check=check)
    assert [plots_of(page)["by-rounds"].title for page in pages] == ["Residual by rounds", "Error by rounds"]


def test_a_sweep_keeps_the_gaps_of_a_history_that_it_thins():
    rounds = np.arange(5000)
    history = {"round": rounds, "seconds": rounds / 1e3 + 9 * (rounds > 3333), "skipped": (rounds == 4321).astype(int)}
    kept = sweep_folder._thinned(history)
    (after,) = np.flatnonzero(kept["skipped"])
    assert len(kept["round"]) <= 400 and {3333, 3334} <= set(kept["round"])
    assert kept["round"][after - 1] < 4321 <= kept["round"][after]


@pytest.mark.long
@pytest.mark.parametrize("name", ["examples/three-areas/experiment.toml", "examples/faults/noise.toml"])
def test_a_power_flow_and_a_model_are_checked_from_the_command_line(tmp_path, name):
    own = solve(ROOT / name, runtime="sim", check=True)
    solve(ROOT / name, runtime="sim", out=tmp_path)
    done = command("report", tmp_path, "--check")
    assert f"with a relative error of {own.check['error']:.1e}" in done.stdout, done.stderr


@pytest.mark.long
def test_the_report_of_services_that_were_paused_and_killed_by_hand(tmp_path):
    delay = {"type": "delay", "ms": 10}
    run, out = split_run(tmp_path, faults=[delay], stop={"tolerance": 0, "max_rounds": 10**6}), tmp_path / "out"

    def wait_for(kind, name):
        until(lambda: any((each["event"], each["agents"]) == (kind, [name]) for each in deploy.events(out)), kind)

    def wait_for_rows():
        size = (history := out / "checkpoints/history.frames").stat().st_size
        until(lambda: history.stat().st_size > size + 2000, "more rows")

    with closing(Services()) as services:
        coordinator = services.coordinator(run, "--out", out)
        agents = {name: services.agent(run, name, coordinator.port) for name in "abc"}
        until((out / "checkpoints/history.frames").exists, "the first row")
        wait_for_rows()
        agents["a"].process.send_signal(signal.SIGSTOP)
        wait_for("silent", "a")
        agents["a"].process.send_signal(signal.SIGCONT)
        wait_for("returned", "a")
        wait_for_rows()
        agents["b"].kill()
        wait_for("left", "b")
        services.agent(run, "b", coordinator.port)
        wait_for("restarted", "b")
        wait_for_rows()
        coordinator.process.send_signal(signal.SIGINT)
        assert coordinator.result()["status"] == "interrupted"
    result = checked(out, tmp_path / "experiment.toml")
    assert result.check["objective"] == pytest.approx(OPTIMUM)
    rows = {row["Fault"]: row for row in table_of(run_page("run", result), "What each fault cost")}
    assert float(rows["silence: a"]["Rounds held up by"].split()[0]) > 2.5 and "process lost: b" in rows
    states = {name: {each.state for each in spells} for name, spells in timeline.lanes(Lines(result)).items()}
    assert "paused" in states["a"] and "down" in states["b"] and "waiting" in states["c"]
    assert command("report", out, "--check", "--problem", tmp_path / "problem.json").returncode == 0
