import dataclasses
import math
from pathlib import Path

import numpy as np
import pytest

import peeropt
from peeropt import InputError, Result
from peeropt.api.cli.report import report
from peeropt.coordinator.record.news import Outcome, Progress, record
from peeropt.experiments.results.record import from_outcome
from peeropt.experiments.results.run_folder import write_result
from peeropt.lab.reports.comparison_page import comparison_page, run_names
from peeropt.lab.reports.measures import common_measures
from peeropt.lab.reports.plots import drawing
from peeropt.lab.reports.plots.curves import band
from peeropt.lab.reports.run_page import run_page
from peeropt.lab.reports.sweep_page import SweepGrid, sweep_page
from support.lab import NAMES, Parsed, assert_draws, awkward_dispatch, plots_of
from support.runs import dispatch

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def alone(rows, status="finished", x=1.0):
    """As a stand-alone coordinator has it: with no limits, network or settings."""
    return from_outcome(Outcome(status, "why", rows, ["a"], {"a": [x], "b": [2.0]}, price=[x]), "ddgt", 0.0)


@pytest.fixture(scope="module")
def result():
    return peeropt.solve(dispatch()[0], runtime="sim")


def test_a_report_is_one_file_in_which_names_stay_text(tmp_path):
    folder, crash = tmp_path / "<i>run", {"type": "crash", "agents": NAMES[:1], "at_round": 9, "restart_after": 1}
    peeropt.solve(awkward_dispatch()[0], runtime="sim", faults=[crash], out=folder)
    report([folder], plots=tmp_path / "plots")
    page = Parsed((folder / "report.html").read_text())
    assert page.ids == [
        "by-time",
        "timeline",
        "residuals",
        "outputs",
        "agents",
        "cost",
        "allocation",
        "network",
        "traffic",
    ]
    assert not page.addresses and not page.tags & {"b", "i", "u", "script"}
    # Each is on the timeline, in two legends, under the allocation, and on the network.
    assert all(page.texts.count(name) >= 5 for name in NAMES)
    assert "x ($<u>$)" in page.texts
    assert (tmp_path / "plots/network.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "plots/network.png").read_bytes().startswith(b"\x89PNG")


def test_only_a_report_is_overwritten(tmp_path):
    write_result(tmp_path, alone([], "failed"))
    for _ in range(2):
        report([tmp_path], plots=tmp_path)
    (tmp_path / "allocation.png").write_text("mine")
    kept = (tmp_path / "result.json").read_text()
    for options in ({"out": tmp_path / "result.json"}, {"plots": tmp_path}):
        with pytest.raises(InputError, match="no peeropt report wrote it"):
            report([tmp_path], **options)
    with pytest.raises(InputError, match="this is a folder"):
        report([tmp_path], out=tmp_path)
    assert ((tmp_path / "result.json").read_text(), (tmp_path / "allocation.png").read_text()) == (kept, "mine")


def test_a_run_that_never_began_says_so(tmp_path):
    write_result(tmp_path, from_outcome(Outcome("failed", "no word from <a>"), "ddgt", 0.0))
    page = Parsed(run_page("run", Result.load(tmp_path)).html())
    assert {"The run of ddgt failed before round 0.", "No word from <a>."} <= set(page.texts) and not page.ids


@pytest.mark.parametrize("value", [0.0, 1e308, math.inf, math.nan])
def test_any_numbers_can_be_drawn(tmp_path, value):
    rows = [Progress(round, round, round, value, value, value, value, [value]) for round in (0, 7)]
    write_result(tmp_path, alone(rows, "diverged", value))
    page = run_page("run", Result.load(tmp_path))
    assert "does not know the limits" in plots_of(page)["allocation"].caption
    assert_draws(page)


def test_a_million_rounds_go_on_a_log_axis():
    rows = []
    for round in range(0, 1_000_001, 250):
        record(rows, Progress(round, round, round, 1.0, *[1 / (round + 1)] * 3, [1.0]))
    with drawing.styled():
        ax = plots_of(run_page("run", alone(rows)))["residuals"].figure().axes[0]
    assert ax.get_xscale() == "log" and ax.get_xlim()[0] <= 250 and ax.get_xlim()[1] >= 1e6


def test_runs_are_compared_by_rounds_messages_and_time(result):
    slow = peeropt.solve(dispatch()[0], runtime="sim", network={"graph": "ring", "schedule": "split", "period": 3})
    never = from_outcome(Outcome("failed", "no word"), "ddgt", 0.0)
    page = comparison_page({"_fast": result, "slow": slow, "never": never})
    assert page.verdict == f"Of 3 runs, 2 converged, 1 failed; _fast took the fewest rounds, {result.rounds}."
    plots = plots_of(page)
    assert list(plots)[:3] == ["by-rounds", "by-messages", "by-time"]
    with drawing.styled():
        ax = plots["by-messages"].figure().axes[0]
    assert [line.get_xdata()[-1] for line in ax.lines] == [result.messages["sent"], slow.messages["sent"]]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_fast", "slow"]


def test_after_a_fixed_number_of_rounds_the_smallest_residual_wins():
    def ending(residual, rounds=7):
        return alone([Progress(rounds, 1, 1, 1.0, residual, 0.0, 0.0, [1.0])])

    page = comparison_page({"lost": ending(math.nan), "far": ending(0.1), "near": ending(0.002)})
    assert page.verdict.endswith("; near ended with the smallest residual, 2.0e-03.")
    assert comparison_page({"short": ending(0.1), "long": ending(0.002, 70)}).verdict == "Of 2 runs, 2 finished."


def test_runs_with_other_tolerances_are_not_ranked(result):
    page = comparison_page({"a": result, "b": peeropt.solve(dispatch()[0], runtime="sim", tolerance=1e-2)})
    assert "fewest" not in page.verdict and "same tolerance" in page.remarks[0]


def test_the_true_error_is_used_only_if_every_run_has_it(result):
    checked = dataclasses.replace(result, history=result.history | {"error": result.history["gap"]})
    assert common_measures([checked, checked])[0] == "error"
    assert common_measures([checked, result])[0] == "gap"


def test_folders_of_one_name_are_told_apart():
    assert run_names([Path("a/x/run"), Path("a/y/run")]) == ["x/run", "y/run"]


def test_a_band_spans_the_seeds_and_its_median_ends_with_half_of_them():
    x = np.arange(4.0)
    made = band([(x[:2], np.array([1, 0.1])), (x[:3], np.array([1, 0.5, 0.2])), (x, np.array([1, 2, 4, 8]))])
    np.testing.assert_allclose(made.median, [1, 0.5, 0.2, np.nan])
    np.testing.assert_allclose([made.low, made.high], [[1, 0.1, 0.1, 0.1], [1, 2, 4, 8]])


def test_a_seed_that_blew_up_counts_against_the_median():
    x = np.arange(2.0)
    assert band([(x, np.array([1, last])) for last in (0.1, 0.3, np.nan)]).median[-1] == pytest.approx(0.3)


def test_a_large_grid_is_dealt_over_panels(result):
    cells = {(name, step): [result] for name in "abcdefg" for step in ("0.1", "10")}
    page = sweep_page("sweep", SweepGrid(["algorithm.name", "algorithm.step"], cells), 15)
    titles = [plot.title for plot in plots_of(page).values()]
    assert titles == ["Rounds to converge, by algorithm.step", "By rounds: step = 0.1", "By rounds: step = 10"]
    assert "1 more" in page.remarks[0]
    assert_draws(page)
