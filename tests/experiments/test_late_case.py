"""A run is checked afterwards against a case, which does not say what the demand was."""

import pytest
from scipy.io import savemat

from peeropt import load_problem, solve
from peeropt.experiments.results.late_check import LateCheck
from support.power_flow import EXAMPLE, tables_of


def test_a_mat_case_is_given_the_runs_demand(tmp_path):
    tables = tables_of(EXAMPLE / "grid.m")
    savemat(tmp_path / "grid.mat", {name: table for name, table in tables.items() if name != "version"})
    problem = load_problem(tmp_path / "grid.mat", demand=0.9 * sum(row[2] for row in tables["bus"]))
    result = solve(problem, runtime="sim", out=tmp_path / "run")
    LateCheck(str(tmp_path / "grid.mat")).add_to(result, tmp_path / "run")
    assert result.check["objective"] == pytest.approx(result.objective, rel=1e-5)
