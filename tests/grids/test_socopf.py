"""The cone relaxation. On a feeder it is exact, and PYPOWER's AC solvers judge it; on meshes, pglib's gaps do."""

import numpy as np
import pytest

import peeropt
from peeropt.lab.reports.run_page import run_page
from support.power_flow import FEEDER, add, baseline, case_file, put, pypower_ac, tables_of, write_case

# Columns, from 0. Row 2 of branch is the tie line to the town, and row 3 is inside it.
LOAD, QD, GS, BS, VM, VMAX, VMIN, LMP = 2, 3, 4, 5, 7, 11, 12, 13
PG, QG, QMAX, QMIN, PMAX = 1, 2, 3, 4, 8
R, X, B, RATING, TAP, SHIFT, ANGMIN, ANGMAX, PF, PT = 2, 3, 4, 5, 8, 9, 11, 12, 13, 15


def feeder(*changes):
    tables = tables_of(FEEDER / "grid.m")
    for change in changes:
        change(tables)
    return tables


def branch(start, end, r, x, tap=0, shift=0, rating=9, angles=(-360, 360)):
    return add("branch", [start, end, r, x, 0.002, rating, 0, 0, tap, shift, 1, *angles])


def solve(path, **options):
    return peeropt.solve(peeropt.load_problem(path, model="socopf", **options), runtime="sim", max_rounds=400)


@pytest.fixture
def solved(tmp_path):
    return lambda tables, **options: solve(write_case(tmp_path / "case.m", tables), **options)


def values(grid, key):
    return list(grid[key].values())


def assert_is_the_state(grid, reference):
    assert grid["relaxation"]["exact"] is True
    assert values(grid, "voltage") == pytest.approx(reference["bus"][:, VM], abs=1e-6)
    assert values(grid, "generation") == pytest.approx(reference["gen"][:, PG], abs=1e-4)
    assert values(grid, "reactive") == pytest.approx(reference["gen"][:, QG], abs=1e-3)
    assert values(grid, "flow") == pytest.approx(reference["branch"][:, PF], abs=1e-4)
    assert grid["losses"] == pytest.approx(reference["branch"][:, [PF, PT]].sum(), abs=1e-5)


TURNED = put("branch", [[2], [3]], [0, 1], [[4, 3], [5, 4]])
FEATURES = {
    "plain": ([], []),
    "taps, shifts and charging": (
        [put("branch", [[2], [3]], [B, TAP, SHIFT], [[0.02, 0.99, 30], [0.01, 1.01, -5]])],
        [],
    ),
    "the same against the flow": ([TURNED, put("branch", [[2], [3]], [B, TAP, SHIFT], [0.02, 0.998, 3])], []),
    "shunts": ([put("bus", [[3], [8]], [GS, BS], [[0.2, -0.1], [0.1, 0.4]])], []),
    "a rating at the start of a tie line": ([put("branch", 2, RATING, 4)], ["branch3"]),
    "a rating at its end": ([TURNED, put("branch", 2, RATING, 4)], ["branch3"]),
    "parallel lines": ([branch(3, 4, 0.2, 0.3, 1.002, 0.1), branch(5, 4, 0.02, 0.05, 0.999, -0.1)], []),
    "a parallel tie line the other way": ([branch(4, 3, 0.02, 0.06, 0.998, 0.2, rating=2)], ["branch10"]),
}


@pytest.mark.long
@pytest.mark.parametrize(("changes", "congested"), FEATURES.values(), ids=FEATURES)
def test_on_a_feeder_it_is_the_ac_optimum(solved, changes, congested):
    result, reference = solved(feeder(*changes)), pypower_ac(feeder(*changes))
    assert result.status == "converged" and result.objective == pytest.approx(reference["f"], rel=1e-6)
    assert_is_the_state(result.grid, reference)
    assert values(result.grid, "lmp") == pytest.approx(reference["bus"][:, LMP], rel=1e-3)
    assert list(result.grid["congested"]) == congested


def test_an_angle_limit_of_a_parallel_line_holds_beside_its_shift(solved):
    tables = feeder(put("branch", 2, SHIFT, 10), branch(4, 3, 0.4, 0.4, shift=-10, angles=(-10.5, 360)))
    grid = solved(tables).grid
    tables["gen"][:, [PG, QG]] = np.transpose([values(grid, "generation"), values(grid, "reactive")])
    tables["bus"][1:, 1], tables["bus"][3:7, 8] = 1, -10
    state = pypower_ac(tables, optimal=False)
    assert_is_the_state(grid, state)
    assert state["bus"][3, 8] - state["bus"][2, 8] == pytest.approx(-10.5, abs=1e-5)
    assert list(grid["congested"]) == ["branch10"]


def test_a_branch_without_impedance_makes_its_buses_one(solved):
    grid = solved(feeder(put("branch", [[2], [3]], [R, X], 0), branch(3, 4, 0, 0))).grid
    near = pypower_ac(feeder(put("branch", [[2], [3]], [R, X], 1e-6), branch(3, 4, 1e-6, 1e-6)))
    assert grid["relaxation"]["exact"] and values(grid, "voltage") == pytest.approx(near["bus"][:, VM], abs=1e-5)


def test_reactive_costs_dispatchable_loads_and_dc_lines(solved):
    load = add("gen", [9, 0, 0, 0, -0.2, 1, 10, 1, 0, -0.5]), add("gencost", [2, 0, 0, 3, 0, 500, 0])
    costs = add("gencost", *[[2, 0, 0, 3, 0, price, 0] for price in (3, 0, 0, 0)])
    line = add("dcline", [10, 7, 1, 0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0.25, 0.25, 0.01, 0.02])
    result = solved(feeder(*load, costs, line))
    # The same with the load and the line as fixed loads, and the substation's reactive power priced by hand.
    tables = feeder(put("bus", [[6], [8], [9]], [LOAD, QD], [[0.03, 0.15], [0.7, 0.3], [1.1, 0]]))
    tables["gen"][:, [PG, QG]] = np.transpose([values(result.grid, "generation"), values(result.grid, "reactive")])[:3]
    tables["bus"][1:, 1] = 1
    state = pypower_ac(tables, optimal=False)
    assert values(result.grid, "voltage") == pytest.approx(state["bus"][:, VM], abs=1e-6)
    active = sum(map(np.polyval, tables["gencost"][:, 4:], state["gen"][:, PG]))
    assert result.objective == pytest.approx(active - 250 + 3 * state["gen"][0, QG], rel=1e-6)
    assert not any("reactive" in note for note in result.notes)


def test_case33bw_is_pypower_s_power_flow():
    tables = tables_of(case_file("case33bw"))
    # The file's own code turns its ohms and kW into these units.
    tables["branch"][:, [R, X]] /= 12.66**2 / 10
    tables["bus"][:, [LOAD, QD]] /= 1e3
    tables["branch"] = tables["branch"][:32]
    grid = solve(case_file("case33bw")).grid
    assert_is_the_state(grid, pypower_ac(tables, optimal=False))
    assert grid["losses"] == pytest.approx(0.2027, abs=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("name", ["3_lmbd", "5_pjm", "14_ieee__sad", "30_as__sad", "89_pegase", "197_snem", "300_ieee"])
def test_the_gap_is_pglib_s(name):
    result, (_, ac_cost, gap) = solve(case_file(name)), baseline()[name]
    assert (result.status, result.algorithm) == ("converged", "interior-point")
    assert 100 * (1 - result.objective / ac_cost) == pytest.approx(gap, abs=0.02)
    assert result.grid["relaxation"]["exact"] is False


def test_tight_cones_on_a_mesh_are_only_a_bound(solved):
    tables = feeder(branch(7, 10, 0.02, 0.2))
    result = solved(tables)
    found = result.grid["relaxation"]
    assert found["cone_gap"] < 1e-6 and found["cycle_gap"] > 0.1 and found["exact"] is False
    assert result.objective < pypower_ac(tables)["f"] - 0.1
    assert "only a lower bound" in run_page("run", result).remarks[1]


def test_power_that_is_burnt_in_a_loose_cone_is_only_a_bound(solved):
    found = solved(feeder(put("gencost", 0, 5, -60))).grid["relaxation"]
    assert found["cone_gap"] > 1 and found["cycle_gap"] == 0 and found["exact"] is False


def test_a_run_that_is_cut_short_claims_nothing():
    result = peeropt.solve(FEEDER / "experiment.toml", algorithm="interior-point", runtime="sim", max_rounds=60)
    assert result.status == "max_rounds" and result.grid["relaxation"]["exact"] is None


@pytest.mark.long
def test_a_demand_scales_reactive_loads_too_and_the_result_is_kept(tmp_path):
    result = peeropt.solve(
        FEEDER / "experiment.toml", changes=[{"demand": 6}], runtime="sim", check=True, out=tmp_path / "run"
    )
    tables = feeder()
    tables["bus"][:, [LOAD, QD]] *= 0.8
    assert_is_the_state(result.grid, pypower_ac(tables))
    assert result.check["error"] < 1e-6 and peeropt.Result.load(tmp_path / "run").grid == result.grid


def test_a_voltage_that_cannot_be_held_is_infeasible(solved):
    assert solved(feeder(put("gen", 1, PMAX, 0))).status == "infeasible"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (put("bus", 3, VMIN, 1.2), r"bus.*no voltage is at least 1.2 \(column 13\)"),
        (put("bus", 3, [VMIN, VMAX], 0), "the highest voltage"),
        (put("gen", 1, QMIN, 2), r"gen.*no reactive power is at least 2 \(column 5\)"),
        (put("branch", 1, R, np.inf), "column 3 is not finite"),
        (add("bus", [11, 1, 0, 1, 0, 0, 3, 1, 0, 20, 1, 1.1, 0.9]), "reactive load at bus 11"),
    ],
)
def test_what_only_this_model_reads_is_checked(solved, change, cause):
    with pytest.raises(peeropt.InputError, match=cause):
        solved(feeder(change))
