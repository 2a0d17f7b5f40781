"""What pandapower and PyPSA say about a unit beyond its limits and its cost, in the table and beside it."""

import openpyxl
import pytest

from peeropt import InputError, load_problem, solve
from peeropt.experiments.problem_files import read_problem
from support.dispatch_tables import FILES, as_table, cost_at
from support.runs import assert_right

PYPSA = "name,p_nom,marginal_cost"
PANDAPOWER = "name,min_p_mw,max_p_mw,cp1_eur_per_mw,p_mw"
TWO = f"{PYPSA}\na,120,10\nb,120,0"
CURVE = """breakpoint,attribute,b
0,p_pu,0
0,marginal_cost,0
1,p_pu,0.5
1,marginal_cost,50
2,p_pu,0.75
2,marginal_cost,80"""


@pytest.fixture(params=["files", "sheets"])
def export(request, tmp_path):
    """Saves the generators, and other tables by their names, in both of PyPSA's ways."""

    def export(generators, others):
        book = openpyxl.Workbook()
        for name, text in {"generators": generators, **others}.items():
            if request.param == "files":
                (tmp_path / f"{name}.csv").write_text(text)
            sheet = book.create_sheet(name[:31])
            sheet.sheet_state = "hidden" if name.endswith("p_set") else "visible"
            for line in text.split("\n"):
                sheet.append([float(cell) if cell[:1].isdigit() else cell for cell in line.split(",")])
        book.save(tmp_path / "network.xlsx")
        return load_problem(tmp_path / ("generators.csv" if request.param == "files" else "network.xlsx"), demand=100)

    return export


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "units.csv").write_text("\n".join(lines))
        return read_problem(tmp_path / "units.csv", demand=100, **options)

    return read


@pytest.mark.parametrize(
    ("file", "cost"), [("not-controllable.csv", 2636), ("set-point.csv", 2636), ("piecewise/generators.csv", 1000)]
)
def test_the_optimum_is_that_of_the_tool_that_wrote_the_table(file, cost):
    assert_right(solve(load_problem(FILES / file, demand=100), runtime="sim"), cost)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ((f"{PANDAPOWER},controllable,vm_pu,scaling", "a,0,120,10,5,,1,1", "b,,,,40,False,1,0.5"), [0, 0, 0, 40, 40]),
        ((f"{PANDAPOWER},controllable,q_mvar,scaling", "a,0,120,10,5,1,0,1", "b,0,9,3,40,,0,0.5"), [0, 3, 0, 20, 20]),
        ((f"{PYPSA},p_set", "a,120,10,NaN", "b,120,50,0"), [0, 50, 0, 0, 0]),
        ((f"{PYPSA},p_set,sign", "a,120,10,,1", "b,120,-50,40,-1"), [0, 50, 0, -40, -40]),
        ((f"{PYPSA},P set (kW)", "a,120,10,", "b,120,50,500"), [0, 50, 0, 0.5, 0.5]),
        ((f"{PYPSA},committable,stand_by_cost", "a,120,10,False,9", "b,120,50,True,7"), [0, 50, 7, 0, 120]),
        ((f"{PYPSA},e_sum_min,e_sum_max", "a,120,10,-inf,inf", "b,120,50,0,"), [0, 50, 0, 0, 120]),
    ],
)
def test_what_binds_a_unit_is_honoured(read, lines, expected):
    assert as_table(read(*lines)) == {"a": [0, 10, 0, 0, 120], "b": expected}


def test_pandapower_holds_every_sgen_by_default(read):
    problem = read(f"{PANDAPOWER},q_mvar", "a,0,120,10,5,0")
    assert (as_table(problem)["a"][3:], problem.notes[0]) == ([5, 5], "These units are held at their 'p_mw': a.")


def test_set_points_for_all_may_be_those_of_a_power_flow(read):
    lines = f"{PYPSA},p_set", "a,120,10,0", "b,120,50,40"
    with pytest.raises(InputError, match=r'nothing to dispatch.*pset = ""'):
        read(*lines)
    assert as_table(read(*lines, columns={"pset": ""}))["b"][3:] == [0, 120]
    assert as_table(read(*lines, columns={"pset": "p_set"}))["b"][3:] == [40, 40]
    assert as_table(read(lines[0], lines[2], members=["b"]))["b"][3:] == [40, 40]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ((f"{PYPSA},e_sum_min", "a,120,10,-inf", "b,120,50,40"), "line 3: e_sum_min binds"),
        ((f"{PYPSA},e_sum_max", "a,120,10,0"), "line 2: e_sum_max binds"),
        ((f"{PYPSA},p_init,ramp_limit_down", "a,120,10,100,0.1"), "p_init with a ramp limit"),
        ((f"{PYPSA},committable,down_time_before,min_down_time", "a,120,10,True,1,3"), "min_down_time binds"),
        ((f"{PYPSA},maintainable", "a,120,10,True"), "maintainable binds"),
        ((f"{PYPSA},p_nom_extendable,p_nom_set", "a,120,10,True,50"), "p_nom_set gives"),
        ((f"{PYPSA},p_set", "a,120,10,", "b,120,50,130"), "line 3: .*130 MW, outside its limits"),
        (("name,max_p_mw,cp1_eur_per_mw,controllable", "a,9,1,False"), "no column p_mw"),
        ((f"{PANDAPOWER},controllable", "a,0,9,1,4,maybe"), "controllable is 'maybe'"),
        ((f"{PANDAPOWER},controllable,scaling", "a,0,9,1,4,False,2"), "scaling counts for"),
        ((f"{PANDAPOWER},points", 'a,0,9,0,4,"[[0, 9, 30]]"'), "piecewise-linear costs of pandapower"),
    ],
)
def test_what_cannot_be_honoured_is_refused(read, lines, cause):
    with pytest.raises(InputError, match=cause):
        read(*lines)


def test_a_variable_cost_beside_an_efficiency_may_lack_the_fuel():
    with pytest.raises(InputError, match="whether 'variable_cost' includes the fuel, since there is also 'efficiency'"):
        load_problem(FILES / "fuel-and-efficiency.csv", demand=100)


def test_a_cost_curve_gives_the_cost_and_ends_the_output(export):
    _, b = export(TWO, {"generators-marginal_cost-pw": CURVE}).to_dict()["agents"]
    assert ([cost_at(b, p) for p in (0, 60, 90)], b["upper"]) == ([0, 3000, 5400], [90])


def test_series_that_do_not_change_are_honoured_and_others_noted(export):
    series = {"marginal_cost": 50, "marginal_cost_quadratic": 0.5, "p_set": 40, "p_max_pu": 0.9, "p": 7}
    tables = {f"generators-{name}": f",b,other\n0,{value},1\n1,{value},2" for name, value in series.items()}
    problem = export(TWO, tables | {"storage_units": f"{PYPSA}\nc,5,1"})
    assert as_table(problem) == {"a": [0, 10, 0, 0, 120], "b": [0.5, 50, 0, 40, 40]}
    (unread,) = (note for note in problem.notes if "not read" in note)
    assert (unread.count(","), "p_max_pu" in unread, "storage_units" in unread) == (2, True, True)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("generators-marginal_cost", ",b\n0,50\n1,60", "'b' changes with time"),
        ("generators-p_set", ",b\n0,\n1,40", "'b' changes with time"),
        ("generators-marginal_cost", ",b\n0,dear", "'dear' is not a number"),
        ("generators-p_min_pu", ",b\n0,0\n1,1", "holds 'b' at its greatest output"),
        ("generators-marginal_cost-pw", CURVE.replace("80", "20"), "not convex"),
        ("generators-marginal_cost-pw", ",b\n0,1", "not a cost curve"),
    ],
)
def test_a_series_that_cannot_be_honoured_is_refused_by_its_name(export, name, text, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        export(TWO, {name: text})


def test_the_curves_of_pandapower_are_refused(export):
    with pytest.raises(InputError, match=r"pwl_cost.*to_mpc"):
        export(f"{PANDAPOWER}\na,0,120,0,0", {"pwl_cost": "element,et,points\n0,gen,[[0 9 30]]"})
