"""Generator tables with other words, fewer columns, and a status."""

import math
import tomllib

import numpy as np
import pytest
import tomli_w

from peeropt import InputError, Session, load_problem, solve
from peeropt.deploy.folders.agent import read_agent
from peeropt.experiments.setup import prepare_file
from peeropt.grids.demands.read import read_demands
from peeropt.problems.central.solve import solve_centrally
from support.deploy import split_run
from support.dispatch_tables import FILES, as_table, cost_at, demand_of
from support.power_flow import EXAMPLE
from support.runs import assert_right

OWN = "name,c2,c1,c0,pmin,pmax"
ROWS = ("north,0.02,11,600,10,200", "south,0.01,12,300,20,250")
EXPECTED = {"north": [0.02, 11, 600, 10, 200], "south": [0.01, 12, 300, 20, 250]}


@pytest.fixture
def write(tmp_path):
    def write(*lines, name="generators.csv", encoding="utf-8"):
        (tmp_path / name).write_text("\n".join(lines), encoding=encoding)
        return tmp_path / name

    return write


@pytest.fixture
def read(write):
    return lambda *lines, **options: load_problem(write(*lines), demand=220, **options)


def offered(refusal):
    return tomllib.loads(str(refusal.value).rpartition("[problem]: ")[2])["columns"]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Plant,Quadratic cost,Linear cost,No-load cost,Min output,Max output", None),
        ("GEN UID,cost_quad,marginal_cost,fixed_cost,PgMin,PgMax", None),
        ("name,cp2_eur_per_mw2,cp1_eur_per_mw,cp0_eur,min_p_mw,max_p_mw", None),
        ("Unit No.,c2,VarCost ($/MWh),constant,Minimum (MW),Capacity [MW]", None),
        ("Kraftwerk,c2,Grenzkosten in €/MWh,Fixkosten,Mindestleistung,Nennleistung", None),
        ("unit,a ($/MW²h),b ($/MWh),c ($/h),pmin,pmax", None),
        ("unit,gamma [$/MW^2h],beta [$/MWh],alpha,pmin,pmax", None),
        ("Power plant,a_quad,b_lin,c_const,PminMW,PmaxMW", None),
        ("Technology,cost_2,cost_1,cost_0,Min supply,Max supply", None),
        ("Centrale,c2,Coût marginal,Coût fixe,Puissance min (MW),Puissance max (MW)", None),
        ("agent,cost_sq,running cost,NLC,EcoMin,EcoMax", None),
        ("unit,c,b,a,pmin,pmax", {"c2": "c"}),
        ("unit,coef_a,coef_b,coef_c,pmin,Size (summer)", {"C0": "COEF C", "pmax": "size"}),
        ("who,c0,c1,c2,pmin,2030", {"name": "who", "c2": "c0", "c0": "c2", "pmax": 2030}),
    ],
)
def test_other_words(read, header, columns):
    assert as_table(read(header, *ROWS, columns=columns)) == EXPECTED


@pytest.mark.parametrize("separator", [", ", "\t", " ; "])
def test_headings_with_spaces_a_title_and_a_row_of_units(read, separator):
    lines = (
        "# plant,cost,capacity,min",
        "Plant,Marginal cost,Capacity (MW),Min output",
        "-,$/MWh,-,kW",
        "Unit 1,20,90,500",
    )
    assert as_table(read(*(line.replace(",", separator) for line in lines))) == {"Unit 1": [0, 20, 0, 0.5, 90]}


def test_units_count_under_any_words(read):
    problem = read("name,eur_per_kwh,size_kw", "a,0.04,1500", columns={"c1": "eur_per_kwh", "pmax": "size_kw"})
    assert as_table(problem) == as_table(read("name,cost_per_kwh,Capacity (GW)", "a,0.04,0.0015"))
    assert as_table(problem) == {"a": [0, 40, 0, 0, 1.5]}


def test_what_is_taken_for_granted_is_stated(read):
    problem = read("capacity,cost,min up time,capacity factor", "100,20,3,0.5", "200,30,1,0.9")
    assert as_table(problem) == {"gen1": [0, 20, 0, 0, 100], "gen2": [0, 30, 0, 0, 200]}
    notes = " ".join(problem.notes)
    assert all(part in notes for part in ("from gen1", "'cost' as c1", "none: c2, c0, pmin", "ignored: 'min up time'"))
    assert read(",c1,pmax", "x,1,1", "y,1,1").names == ["x", "y"]
    assert read(",name,c1,pmax", "0,,1,1", "1,,1,1").names == ["gen1", "gen2"]


@pytest.mark.parametrize("file", ["columns-abc.csv", "other-words.csv"])
def test_a_b_and_c_are_refused_with_the_line_that_reads_them(file, tmp_path):
    with pytest.raises(InputError, match=r"whether 'a' or 'c' is c2.*The header has .*'b', 'c'") as refusal:
        load_problem(FILES / file, demand=220)
    line = str(refusal.value).rpartition("[problem]: ")[2]
    (tmp_path / "e.toml").write_text(f"[problem]\nfile = '{FILES / file}'\ndemand = 220\n{line}")
    assert_right(solve(tmp_path / "e.toml", runtime="sim", out=tmp_path / "run"), 3781)
    assert_right(solve(tmp_path / "run/experiment.toml", runtime="sim"), 3781)


def test_two_letters_without_a_constant(read):
    row, expected = "x,0.02,11,200", {"x": [0.02, 11, 0, 0, 200]}
    assert as_table(read("unit,a ($/MW^2h),b ($/MWh),pmax", row)) == expected
    assert as_table(read("unit,b ($/MW^2h),a ($/MWh),pmax", row)) == expected
    assert as_table(read("unit,a,b,pmax", row, columns={"c2": "a"})) == expected
    assert as_table(read("unit,a,b,pmax", row, columns={"c0": "a"})) == {"x": [0, 11, 0.02, 0, 200]}
    with pytest.raises(InputError, match="whether 'b' is c2") as refusal:
        read("unit,b,a,pmax", row)
    assert offered(refusal) == {"c2": "b", "c1": "a"}


def test_numbered_columns_are_powers_only_on_their_own(read):
    for header in ("cost0,cost1,cost2,p0,pmax", "cost0,cost1,cost2,cost3,pmax"):
        with pytest.raises(InputError, match="no column is known as c1"):
            read(header, "1,2,3,4,5")


def test_the_header_of_numpy_savetxt(tmp_path):
    np.savetxt(tmp_path / "g.txt", list(EXPECTED.values()), header="c2 c1 c0 pmin pmax")
    assert list(as_table(load_problem(tmp_path / "g.txt", demand=220)).values()) == list(EXPECTED.values())


def test_a_status_in_unknown_words_is_pointed_out(read):
    problem = read(OWN + ",status", ROWS[0] + ",A", ROWS[1] + ",B")
    assert (as_table(problem), "so it switches no unit off" in problem.notes[0]) == (EXPECTED, True)


def test_a_table_without_names():
    assert solve_centrally(load_problem(FILES / "no-names.csv", demand=220)).objective == pytest.approx(3781)


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("name,Q,c1,c0,pmin,pmax", {"c2": "Q"}),
        ("name,c2,c1,c3,pmin,pmax", {"c0": "c3"}),
        ("name,c2,c1,c0,tech_minimum,pmax", {"pmin": "tech_minimum"}),
        ("name,c2,c1,c0,low,pmax", {"pmin": "low"}),
        ("name,c2,c1,c0,minimum_nominal,pmax", {"pmin": "minimum_nominal"}),
        ("name,slope,c1,offset,pmin,pmax", {"c2": "slope", "c0": "offset"}),
        ("name,c2,VarCost,c0,heat rate,pmax", {"c1": "VarCost"}),
        ("name,c2,c1,c0,Max output,max_power", {"pmax": "Max output"}),
        ("eins,zwei,drei,vier,fünf,sechs", {"c1": "...", "pmax": "..."}),
    ],
)
def test_a_column_that_may_matter_is_not_passed_over(read, header, line):
    with pytest.raises(
        InputError, match="line 1: .*The header has " + ", ".join(map(repr, header.split(",")))
    ) as error:
        read(header, *ROWS)
    assert offered(error) == line


def test_the_user_can_say_that_a_column_is_lacking(read):
    problem = read("name,Q,c1,c0,pmin,pmax", *ROWS, columns={"c2": "", "pmax": "", "name": ""})
    assert as_table(problem)["gen2"] == [0, 12, 300, 20, math.inf]


@pytest.mark.parametrize(
    ("lines", "columns", "cause"),
    [
        ((OWN, *ROWS), {"pmax": "pmaxx"}, "no column 'pmaxx'; did you mean 'pmax'"),
        ((OWN, *ROWS), {"pmx": "pmax"}, "columns.pmx: unknown key; did you mean 'pmax'"),
        ((OWN, *ROWS), {"c2": "c1", "c1": "c1"}, "as both"),
        ((OWN, *ROWS), ["c2"], "not a table"),
        (("cost,capacity,Min_Power", "20,400,0.4"), None, "may be a share"),
        (("cost,Capacity (p.u.)", "20,4"), None, "pmax has the unit"),
    ],
)
def test_bad_columns_are_refused(read, lines, columns, cause):
    with pytest.raises(InputError, match=cause):
        read(*lines, columns=columns)


def test_a_cubic_term_is_read_when_it_is_asked_for(read):
    lines = OWN + ",c3", ROWS[0] + ",1e-5"
    assert 'columns = { c3 = "c3" }' in " ".join(read(*lines).notes)
    (agent,) = read(*lines, columns={"c3": "c3"}).to_dict()["agents"]
    assert cost_at(agent, 100) == pytest.approx(10 + 200 + 1100 + 600)


def test_pypsa(read, write):
    write("snapshot,wind", name="generators-p_max_pu.csv")
    problem = read(
        "name,bus,p_nom,p_nom_extendable,p_nom_min,p_min_pu,p_max_pu,marginal_cost,marginal_cost_quadratic,sign,active",
        "gas,1,400.0,False,50,0.25,0.9,40,0.01,1,True",
        "wind,1,80.0,True,100,,,,,,",
        "old,1,80.0,False,0,0,1,5,0,1,False",
        "shed,1,1e6,False,0,0,1,3,0,0.001,True",
        "pump,1,50,False,0,0,1,-20,0,-1,True",
    )
    expected = [[0.01, 40, 0, 100, 360], [0, 0, 0, 0, 80], [0, 3000, 0, 0, 1000], [0, 20, 0, -50, 0]]
    assert problem.names == ["gas", "wind", "shed", "pump"]
    np.testing.assert_allclose(list(as_table(problem).values()), expected)
    assert all(part in " ".join(problem.notes) for part in ("not extended", "generators-p_max_pu.csv", "left out: old"))


def test_heat_rates_as_rts_gmlc_has_them(read):
    steam, wind = read(
        "GEN UID,Gen ID,PMax MW,PMin MW,Min Up Time Hr,Fuel Price $/MMBTU,"
        "Output_pct_0,Output_pct_1,Output_pct_2,Output_pct_3,HR_avg_0,HR_incr_1,HR_incr_2,HR_incr_3,VOM",
        "steam,1,100,40,8,2,0.4,0.7,1,NA,12000,8000,9000,NA,1",
        "wind,1,50,0,0,0,0,0,0,NA,0,0,0,NA,3",
    ).to_dict()["agents"]
    assert [cost_at(steam, p) for p in (40, 70, 100)] == pytest.approx([1000, 1510, 2080])
    assert (cost_at(wind, 10), wind["upper"]) == (30, [50])


@pytest.mark.parametrize(
    ("heading", "on", "off"),
    [
        ("status", "1", "0"),
        ("GEN_STATUS", "2.0", "0.0"),
        ("Status (1=on)", "1", "-1"),
        ("Status", "In service", "out-of-service"),
        ("Status", "", "OFF"),
        ("in_service", "True", "False"),
        ("Online?", "yes", "no"),
        ("In Betrieb", "WAHR", "FALSCH"),
        ("out of service", "0", "1"),
        ("offline", "", "x"),
        ("is_running", "1", "0"),
        ("Status code", "1", "0"),
        ("Unit Available", "Yes", "No"),
        ("commitment status", "1", "0"),
        ("gen_out_of_service", "0", "1"),
        ("Status", "✓", "✗"),
        ("Verfügbar", "ja", "nein"),
        ("Außer Betrieb", "0", "1"),
    ],
)
def test_a_unit_out_of_service_is_left_out(read, heading, on, off):
    problem = read(f"{OWN},{heading}", f"{ROWS[0]},{on}", f"east,n/a,1,0,0,999,{off}", f"{ROWS[1]},{on}")
    assert (as_table(problem), problem.notes) == (EXPECTED, ("Generators out of service are left out: east.",))


@pytest.mark.parametrize(
    ("heading", "cells", "columns"),
    [
        ("status", (8, -5), None),
        ("Initial status", (0, 1), None),
        ("availability", (0.9, 0), None),
        ("state", ("TX", "NY"), None),
        ("status", (0, 1), {"status": ""}),
    ],
)
def test_what_is_no_status_switches_nothing_off(read, heading, cells, columns):
    problem = read(f"{OWN},{heading}", *map("{},{}".format, ROWS, cells), columns=columns)
    assert as_table(problem) == EXPECTED
    assert f"ignored: {heading!r}" in problem.notes[-1]


@pytest.mark.parametrize(
    ("cells", "cause"), [((1, ""), "is empty"), (("on", "soon"), "'soon'"), ((0, 0), "no generator")]
)
def test_a_status_that_cannot_be_followed_is_refused(read, cells, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(OWN + ",status", *map("{},{}".format, ROWS, cells))
    assert offered(refusal) == {"status": ""}


def test_units_without_names_keep_their_rows(read):
    assert read("c1,pmax,runs", "1,9,0", "2,9,1", columns={"status": "runs"}).names == ["gen2"]


def test_new_data_stops_a_unit_and_starts_it_again(write, tmp_path):
    write("name,a,b,c,pmin,pmax", *ROWS)
    write("name,a,b,c,pmin,pmax,status", ROWS[0] + ",0", name="off.csv")
    write(OWN, ROWS[0], name="on.csv")
    lines = "[problem]", 'file = "generators.csv"', "demand = 220", 'columns = { c2 = "a" }'
    result = solve(
        write(*lines, name="e.toml"), runtime="sim", changes=[{"problem": f"{x}.csv"} for x in ("off", "on")]
    )
    alone = 0.01 * 220**2 + 12 * 220 + 300
    assert [stage["objective"] for stage in result.stages] == pytest.approx([3781, alone, 3781], rel=1e-5)
    with Session(tmp_path / "e.toml", runtime="sim") as session:
        session.solve()
        given = load_problem(write(OWN + ",active", ROWS[0] + ",no", ROWS[1] + ",yes", name="all.csv"), demand=220)
        assert_right(session.solve(given), alone)


def test_an_agents_own_table(tmp_path):
    folder = split_run(tmp_path) / "agents/a"
    settings = tomllib.loads((folder / "agent.toml").read_text())
    settings["problem"] = {"file": "own.csv", "demand": "60", "columns": {"pmax": "size"}}
    (folder / "agent.toml").write_text(tomli_w.dumps(settings))
    for status, numbers in (("on", [0, 20.5, 0, 0, 90]), ("off", [0] * 5)):
        (folder / "own.csv").write_text(f"marginal_cost;size;status\n20,5;90;{status}")
        stated = read_agent(folder).stated
        assert (as_table(stated), demand_of(stated)) == ({"a": numbers}, 60)


def test_a_case_may_have_demands_that_need_the_decimal_mark(write):
    write("demand", "1,500", "2,500", name="load.csv")
    keys = f"file = '{FILES / 'one-line.m'}'", "demand = 'load.csv'", "decimal = '.'"
    assert demand_of(prepare_file(write("[problem]", *keys, name="e.toml"), {}).problem) == 1500


def test_names_that_begin_like_comments(read, write):
    assert read(OWN, "#1,1,1,0,0,9", "gas,1,1,0,0,9", "# 2 coal,1,1,0,0,9").names == ["#1", "gas", "# 2 coal"]
    assert read(OWN, "1,1,1,0,0,9", "#2,1,1,0,0,9").names == ["1"]
    assert read(OWN, "#1,1,1,0,0,9", "101_CT,1,1,0,0,9", "#102_CT,1,1,0,0,9").names == ["#1", "101_CT"]
    assert read("c1,pmax", "-1,9", "#2,9").names == ["gen1"]
    lines = OWN, "#east,1,1,0,0,9", "gas,1,1,0,0,9"
    assert read(*lines).notes[1].endswith('columns = { name = "name" }')
    assert read(*lines, columns={"name": "name"}).names == ["#east", "gas"]
    assert read_demands(write("stage,demand", "base,5", "#1,6", "# peak", "#2,7"), None, None) == [5, 6, 7]
    areas = write("area,bus", *(f"#{1 + (bus > 4)},{bus}" for bus in range(1, 10)))
    assert load_problem(EXAMPLE / "grid.m", model="dcopf", areas=areas).names == ["#1", "#2"]


def test_a_western_european_excel(write):
    lines = "Name;c2;c1 (€/MWh);c0;Pmin;Pmax;Größe", "Süd;0,02;11,00 €;600;10;1\xa0200,5;groß", "Cœur;0;1;0;0;1;"
    problem = load_problem(write(*lines, encoding="cp1252"), demand=1)
    assert as_table(problem) == {"Süd": [0.02, 11, 600, 10, 1200.5], "Cœur": [0, 1, 0, 0, 1]}
    assert "read as cp1252, which gives 'Süd'" in problem.notes[0]
    assert read_demands(write("Zeit;Last (MW)", "März;1\xa0200,5", encoding="cp1252"), None, None) == [1200.5]
    areas = write("bus;area", *(f"{bus};{'Süd' if bus > 4 else 'Nord'}" for bus in range(1, 10)), encoding="cp1252")
    grid = load_problem(EXAMPLE / "grid.m", model="dcopf", areas=areas)
    assert (grid.names, "cp1252" in grid.notes[0]) == (["Nord", "Süd"], True)


def test_a_space_that_does_not_break_is_a_space(write):
    experiment = write("[problem]", "file = 'generators.csv'", "demand = 220", name="e.toml")
    write(OWN, "north\xa0hill" + ROWS[0][5:], "south\u202f2" + ROWS[1][5:])
    for leaver in ("north hill", "north\xa0hill"):
        result = solve(experiment, runtime="sim", changes=[{"leave": [leaver]}])
        assert [list(stage["x"]) for stage in result.stages] == [["north hill", "south 2"], ["south 2"]]


def test_areas_with_such_a_space_a_row_of_units_and_a_fence(write):
    rows = map("{},{}".format, "１23456789", ["a\xa0b", *"ccc", *["a b"] * 5])
    areas = write("```csv", "bus,area", "-,[name]", *rows, "```")
    assert load_problem(EXAMPLE / "grid.m", model="dcopf", areas=areas).names == ["a b", "c"]
