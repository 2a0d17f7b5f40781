"""What a report says of the answer: stage by stage, on a grid, and by the user's own names."""

from functools import cache
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

from peeropt import Problem, Result, solve
from peeropt.experiments.setup import prepare_file
from peeropt.lab.reports.run_page import run_page
from peeropt.lab.reports.stage_table import causes
from support.deploy import CASE30, CASE30_DEMAND, experiment
from support.lab import axes_of, legend_of, plots_of, table_of, views_of

AREAS = Path(__file__).parents[2] / "examples/three-areas/experiment.toml"
CHANGES = [{"demand": 300}, {"demand": 3000}, {"demand": 400}]


@cache
def staged_page():
    return run_page("run", solve(AREAS, runtime="sim", changes=CHANGES))


def test_an_infeasible_stage_is_the_first_thing_that_a_report_says():
    page = staged_page()
    assert page.tone == "bad" and "Stage 2 ended infeasible" in page.verdict
    rows = table_of(page, page.sections[0].title)
    assert [(row["Status"], row["Change"]) for row in rows[1:3]] == [
        ("converged", "demand 300 MW"),
        ("infeasible", "demand 3,000 MW"),
    ]
    assert "stage 1: demand 300 MW" in legend_of(axes_of(page, "cost"))


def test_each_stage_of_a_power_flow_has_its_generation_congestion_and_nodal_prices():
    page, alone = staged_page(), solve(AREAS, runtime="sim").grid
    rows = table_of(page, "The grid in each stage that has an answer")
    assert [(row["Stage"], row["Generation MW"], row["Congested lines"]) for row in rows] == [
        ("0", "680.00", *alone["congested"]),
        ("1", "300.00", "none"),
        ("3", "400.00", *alone["congested"]),
    ]
    for name, area in alone["areas"].items():
        drawn = [legend_of(axes_of(page, plot))[name] for plot in ("stages", "stage-exchange", "stage-prices")]
        first = [
            next(line for line in axes_of(page, plot).lines if line.get_color() == mark.get_color()).get_ydata()[0]
            for plot, mark in zip(("stages", "stage-exchange", "stage-prices"), drawn, strict=True)
        ]
        price = np.mean([alone["lmp"][str(bus)] for bus in area["buses"]])
        assert first == pytest.approx([area["generation"], sum(area["export"].values()), price], rel=1e-5)


def test_an_infeasible_power_flow_shows_no_loads():
    page = run_page("run", solve(AREAS, runtime="sim", changes=CHANGES[1:2]))
    assert any("no operating point" in remark for remark in page.remarks)
    assert "Areas" not in [each.title for each in page.sections] and "exchange" not in plots_of(page)


def test_the_live_page_lists_the_stages_and_does_not_end_green_after_an_infeasible_one(tmp_path):
    changes = [{"demand": 9000}, {"demand": 150, "leave": ["gen2"]}, {"join": ["gen2"]}]
    result, views = views_of(prepare_file(experiment(tmp_path, CASE30, CASE30_DEMAND, changes=changes), {}))
    assert result.status == "converged" and views[-1]["tone"] == "bad"
    assert "Stage 1 ended infeasible." in views[-1]["headline"]
    assert [text for *_, text in views[-1]["run"]["events"] if text.startswith("stage")] == [
        "stage 0 ended: converged",
        "stage 1 began: demand 9,000",
        "stage 1 ended: infeasible",
        "stage 2 began: demand 150; gen2 left",
        "stage 2 ended: converged",
        "stage 3 began: gen2 joined",
    ]


def test_a_model_is_reported_by_its_own_names_with_the_rows_that_bind(tmp_path):
    power, spill = cp.Variable((2, 3), name="power"), cp.Variable(name="<spill>", nonneg=True)
    limits = [cp.sum(power, 0) + spill >= np.array([6, 9, -4.0]), cp.sum(power[0]) <= 2, cp.sum(power[1]) <= 50]
    model = cp.Problem(cp.Minimize(cp.sum_squares(power) + 9 * spill), limits)
    solve(Problem.from_cvxpy(model, {"a": [power[0], spill], "b": power[1]}), runtime="sim", out=tmp_path)
    page = run_page("run", Result.load(tmp_path))
    model.solve("CLARABEL")
    variables = {row["Variable"].strip(): row["Value"] for row in table_of(page, "Variables")}
    assert float(variables["<spill>"]) == pytest.approx(spill.value, rel=1e-5)
    assert list(map(float, variables["power"].split(";"))) == pytest.approx(power.value.ravel(), abs=1e-4)
    shared = sorted(table_of(page, "Shared rows"), key=lambda row: row["Row"])
    assert [float(row["Price"]) for row in shared] == pytest.approx(limits[0].dual_value, abs=1e-4)
    assert [row["State"].split()[0] for row in shared] == ["binds", "binds", "slack"]
    assert "power[1,2]" in [label.get_text() for label in axes_of(page, "allocation").get_xticklabels()]
    (own,) = table_of(page, "Own rows that bind")
    assert own["Agent"] == "a" and "1" in own["Row"] and limits[1].dual_value > 0.1


def test_a_bound_with_a_radius_is_explained():
    result = solve(AREAS, runtime="sim")
    result.certificate["radius"] = 4.9e6
    assert any("unless a variable there is over 4.9e+06 from" in remark for remark in run_page("run", result).remarks)


@pytest.mark.parametrize(
    ("demand", "first", "labels"),
    [
        ("[4, 6]", "", ["", "demand 6 MW", "demand 8 MW"]),
        ("4", '{ at_stage = 0, problem = "units.csv" },', ["", "demand 8 MW"]),
    ],
)
def test_a_stage_is_not_labelled_with_anothers_change(tmp_path, demand, first, labels):
    (tmp_path / "units.csv").write_text("name,c2,c1,pmax\na,1,1,9\nb,1,1,9\n")
    tables = f'changes = [{first} {{ demand = 8 }}]\n[problem]\nfile = "units.csv"\ndemand = {demand}\n'
    (tmp_path / "day.toml").write_text(tables)
    assert causes(solve(tmp_path / "day.toml", runtime="sim", tolerance=0, max_rounds=7)) == labels
