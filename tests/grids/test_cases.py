"""MATPOWER cases that are saved as .mat, have rarer costs, or have more than a dispatch takes."""

import shutil

import numpy as np
import pytest
from scipy.io import savemat

from peeropt import InputError, Problem, load_problem, solve
from peeropt.files.matlab.assignments import CaseFile
from peeropt.problems.central.solve import solve_centrally
from support.dispatch_tables import FILES, demand_of
from support.power_flow import EXAMPLE, case_file, tables_of
from support.runs import assert_right

SOLVED = FILES / "solved-format-1.m"
GRID = EXAMPLE / "grid.m"


@pytest.mark.parametrize(
    ("file", "model", "cost"),
    [
        ("fixed-unit.m", "dispatch", 2205),
        ("fixed-unit.m", "dcopf", 2205),
        ("cubic-cost.m", "dispatch", 3817.547),
        ("cubic-cost.m", "dcopf", 3817.547),
        ("one-line.m", "dcopf", 3600),
    ],
)
def test_known_optima(file, model, cost):
    problem = load_problem(FILES / file, model=model)
    assert_right(solve(problem, runtime="sim"), cost, tolerance=1e-7)
    assert solve_centrally(Problem.from_dict(problem.to_dict())).objective == pytest.approx(cost, abs=1e-3)


def test_islands_are_pooled_with_a_note_and_served_apart_in_a_power_flow():
    assert "2 islands" in " ".join(solve(FILES / "two-islands.m", runtime="sim").notes)
    assert "island" not in " ".join(load_problem(FILES / "one-line.m").notes)
    result = solve(load_problem(FILES / "two-islands.m", model="dcopf"), runtime="sim")
    assert_right(result, 4600)
    assert result.grid["lmp"] == pytest.approx({"1": 10, "2": 30}, rel=1e-5)


def test_nodal_prices_are_the_slopes_of_cubic_costs():
    grid = solve(load_problem(FILES / "cubic-cost.m", model="dcopf"), runtime="sim").grid
    slope = np.polyval([6e-5, 0.04, 11], grid["generation"]["gen1"])
    assert grid["lmp"] == pytest.approx({"1": slope, "2": slope}, rel=1e-4)


def test_shunts_are_left_out_with_a_note():
    problem, bus = load_problem(case_file("case145")), tables_of(case_file("case145"))["bus"]
    assert demand_of(problem) == pytest.approx(bus[:, 2].sum())
    assert f"Shunts (Gs) are left out: they draw {bus[:, 4].sum():,.6g} MW" in " ".join(problem.notes)


@pytest.mark.parametrize("name", ["case", "table"])
def test_a_run_that_stopped_before_these_notes_resumes(tmp_path, name):
    """The folders in stopped/ are of layout 2, whose fingerprint has the problem's notes. They must never change."""
    folder = shutil.copytree(FILES / "stopped", tmp_path / "stopped") / name
    result = solve(folder / "experiment.toml", runtime="sim", max_rounds=1000, out=folder, resume=True)
    assert_right(result, 0.1 * (160**2 + 60**2) + 10 * 160 + 30 * 60)


def octave_text(tables):
    text = f"# Created by Octave\n# name: mpc\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: {len(tables) + 1}\n"
    text += "# name: version\n# type: sq_string\n# elements: 1\n# length: 1\n2\n\n\n"
    for name, table in tables.items():
        rows = "".join(f" {' '.join(map(repr, row))}\n" for row in np.atleast_2d(table).tolist())
        kind = "matrix\n# rows: {}\n# columns: {}".format(*np.shape(table)) if np.ndim(table) else "scalar"
        text += f"# name: {name}\n# type: {kind}\n{rows}\n\n"
    return text


@pytest.mark.parametrize(
    "save",
    [
        lambda path, tables: savemat(path, {"mpc": tables | {"version": "2", "names": np.array(["a"], dtype=object)}}),
        lambda path, tables: savemat(path, {"grid": tables, "other": 1}, do_compression=True),
        lambda path, tables: savemat(path, tables, format="4"),
        lambda path, tables: path.write_text(octave_text(tables)),
    ],
    ids=["mpc", "compressed", "variables", "octave"],
)
def test_a_mat_case_is_the_same_as_its_m_file(tmp_path, save):
    save(tmp_path / "grid.mat", {name: table for name, table in tables_of(GRID).items() if name != "version"})
    for model in ("dispatch", "dcopf"):
        assert load_problem(tmp_path / "grid.mat", model=model).to_dict() == load_problem(GRID, model=model).to_dict()


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda path, tables: savemat(path, {"x": 1}), "no MATPOWER case, only x"),
        (lambda path, tables: savemat(path, {"a": tables, "b": tables}), "the cases a, b"),
        (lambda path, tables: savemat(path, {"mpc": tables | {"gen": "text"}}), "mpc.gen is not a matrix"),
        (
            lambda path, tables: savemat(path, {"mpc": tables | {"bus": tables["bus"][1:]}}),
            "row 1 of mpc.gen: there is no",
        ),
        (lambda path, tables: path.write_bytes(b"MATLAB 7.3 MAT-file"), "-v7"),
        (lambda path, tables: path.write_text(octave_text(tables)[:-9]), "ends too early"),
        (lambda path, tables: path.write_bytes(b""), "not a readable .mat file"),
    ],
)
def test_bad_mat_files_are_refused(tmp_path, save, cause):
    save(tmp_path / "grid.mat", tables_of(GRID))
    with pytest.raises(InputError, match=cause):
        load_problem(tmp_path / "grid.mat")


@pytest.mark.parametrize(
    ("version", "columns", "is_limited"),
    [(None, 17, False), (None, 15, False), ("1", 17, False), ("2", 17, True), (None, 13, True)],
)
def test_the_flows_of_a_solved_case_of_format_1_are_no_angle_limits(tmp_path, version, columns, is_limited):
    tables = {name: CaseFile(SOLVED.read_text()).table(name) for name in ("baseMVA", "bus", "gen", "branch", "gencost")}
    tables["branch"] = tables["branch"][:, :columns]
    lines = [f"mpc.{name} = [{'; '.join(' '.join(map(str, row)) for row in each)}];" for name, each in tables.items()]
    (tmp_path / "c.m").write_text("\n".join([*lines, f"mpc.version = '{version}';" if version else ""]))
    savemat(tmp_path / "c.mat", {"mpc": tables | ({"version": version} if version else {})})
    for file in ("c.m", "c.mat"):
        optimum = solve_centrally(load_problem(tmp_path / file, model="dcopf")).objective
        assert optimum == pytest.approx(3658.29 if is_limited else 1100, abs=0.01)


def test_a_solved_case_that_returns_its_tables_apart():
    assert solve_centrally(load_problem(SOLVED, model="dcopf")).objective == pytest.approx(1100)
