"""A real job for each library beyond those of the main job. `.ci/versions` runs these at the libraries' floors."""

from contextlib import closing

import cvxpy as cp
import networkx
import numpy as np
import openpyxl
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from peeropt import InputError, Problem, load_problem, solve
from peeropt.agents.methods.interior_point.factors import Pattern
from peeropt.transport.frames import FrameDecoder, encode
from peeropt.transport.messages import Parcel
from support.deploy import DEMAND, THREE, Services, assert_solves, experiment, fetch, matpower_case, split_run
from support.program_files import solved
from support.runs import command

pytestmark = pytest.mark.long


def test_msgspec_and_zlib_give_a_parcel_back():
    parcel = Parcel("a", "b", 1, memoryview(b"12345678"))
    assert list(FrameDecoder().feed(bytes(encode(parcel)))) == [parcel]


def test_qdldl_factorises_one_pattern_again_and_again():
    each = np.arange(200)
    rows, columns = np.r_[each, each[1:], each[:-1]], np.r_[each, each[:-1], each[1:]]
    pattern, sides = Pattern(rows, columns, 200), np.random.default_rng(0).normal(size=(200, 2))
    for diagonal in (3.0, -5.0):
        solve = pattern._unpivoted(np.where(pattern._rows == pattern._columns, diagonal, 1.0))
        matrix = diagonal * np.eye(200) + np.eye(200, k=1) + np.eye(200, k=-1)
        assert matrix @ solve(sides) == pytest.approx(sides)


def test_openpyxl_and_networkx_read_a_workbook_and_a_graph(tmp_path):
    book = openpyxl.Workbook()
    for row in [("name", "c2", "c1", "pmin", "pmax", "c0"), *((name, *unit, 0) for name, unit in THREE.items())]:
        book.active.append(row)
    book.save(tmp_path / "units.xlsx")
    networkx.write_graphml(networkx.cycle_graph(THREE), tmp_path / "ring.graphml")
    file = experiment(tmp_path, problem={"file": "units.xlsx", "demand": DEMAND}, network={"file": "ring.graphml"})
    assert_solves(solve(file, runtime="sim").to_dict())


def test_cvxpy_and_the_solvers_agree_on_a_model():
    x, points = cp.Variable((3, 2)), np.array([[1.0, 2], [3, -1], [0, 4]])
    cost = sum(cp.sum_squares(x[i] - points[i]) + cp.norm(x[i]) for i in range(3))
    model = cp.Problem(cp.Minimize(cost), [cp.sum(x, axis=0) == 1, x >= -1])
    result = solve(Problem.from_cvxpy(model, {f"a{i}": [x[i]] for i in range(3)}), runtime="sim")
    assert (result.status, result.objective) == ("converged", pytest.approx(model.solve(cp.CLARABEL), rel=1e-5))


def test_metis_and_scipy_solve_a_grid_in_sparse_areas(tmp_path):
    file = experiment(tmp_path, problem={"file": matpower_case("case300"), "model": "dcopf", "areas": 2})
    result = solve(file, runtime="sim", check=True)
    assert (result.status, result.check["error"] < 1e-5) == ("converged", True), result.message


def test_highs_reads_a_program_that_metis_cuts(tmp_path):
    rows = "".join(f" x[{i}] + x[{(i + 1) % 20}] >= 2\n" for i in range(20))
    text = f"min\n {' + '.join(f'x[{i}]' for i in range(20))}\nst\n{rows}end"
    result = solved(tmp_path, text, 2)
    assert (result.objective, len(result.price)) == (pytest.approx(20), 2)
    with pytest.raises(InputError, match="a constant on the left"):
        solved(tmp_path, text.replace(">=", "+ 1 >="), 2)


def test_rich_matplotlib_and_pillow_make_a_sweeps_report_without_a_warning(tmp_path):
    done = command("sweep", experiment(tmp_path), "--seeds", 1, "--no-check", "--out", tmp_path / "out")
    assert (done.returncode, "Warning" in done.stderr) == (0, False), done.stderr
    assert list(tmp_path.glob("out/plots/*.png"))


def test_cryptography_and_yaml_make_a_project_whose_services_run(tmp_path):
    project = tmp_path / "project"
    assert command("compose", experiment(tmp_path), "--out", project).returncode == 0
    assert "coordinator" in yaml.safe_load(next(project.glob("*.y*ml")).read_text())["services"]
    with closing(Services()) as services:
        coordinator = services.coordinator(project)
        services.agent(project, THREE, coordinator.port)
        assert_solves(coordinator.result())


@pytest.mark.parametrize("codec", ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"])
def test_charset_normalizer_reads_a_table(tmp_path, codec):
    (tmp_path / "units.csv").write_text("name,c1,pmax\nÅÄÖ,1,9\n北,2,9\n", encoding=codec)
    assert load_problem(tmp_path / "units.csv", demand=1).names == ["ÅÄÖ", "北"]


def test_jinja2_and_markupsafe_keep_a_note_as_text(tmp_path):
    (tmp_path / "units.csv").write_text("name,c1,pmax,<em>\na,1,9,x\nb,2,9,x\n")
    view = solve(load_problem(tmp_path / "units.csv", demand=1), runtime="sim")._repr_html_()
    assert ("&lt;em&gt;" in view, "<em>" in view) == (True, False)


def test_h11_and_prometheus_client_serve_the_metrics(tmp_path):
    with closing(Services()) as services:
        coordinator = services.coordinator(split_run(tmp_path), "--metrics", "127.0.0.1:0")
        port = coordinator.says(r"metrics: listening on \S+:(\d+)")[1]
        with fetch(f"http://127.0.0.1:{port}/metrics") as response:
            families = text_string_to_metric_families(response.read().decode())
    assert {family.name: family.samples[0].value for family in families}["peeropt_agents_missing"] == 3
