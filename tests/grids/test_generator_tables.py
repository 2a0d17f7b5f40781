import numpy as np
import pytest

from peeropt.base.errors import InputError
from peeropt.experiments.problem_files import read_problem
from support.dispatch_tables import as_table

HEADER = "name,c2,c1,c0,pmin,pmax\n"
BODY = "north,0.02,40,5,10,1500\nsouth,0,20.5,0,-30,100\n"
CLEAN = HEADER + BODY
EXPECTED = {"north": [0.02, 40, 5, 10, 1500], "south": [0, 20.5, 0, -30, 100]}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "units.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_problem("units.csv", base=tmp_path, **{"demand": 300} | options)

    return read


def test_a_table_is_a_dispatch(read):
    problem = read(CLEAN)
    assert (problem.form, problem.unit, problem.notes) == ("coupled", "MW", ())
    assert [agent["coupling"] for agent in problem.to_dict()["agents"]] == [{"A": [[1]], "b": [150]}] * 2


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500"),
        CLEAN.replace(",", "   ").replace("pmax", "pmax (MW)"),
        CLEAN.replace(",", " , ").replace("1500", '"1,500.00"').replace("-", "−"),
        CLEAN.replace("0.02", '"0,02"').replace("20.5", '"20,5"').replace("1500", "1\u202f500"),
        CLEAN.replace("40", "$40.00").replace("100", "100 MW").replace("0.02", "2E-02"),
        CLEAN.replace("\n", ",\n"),
        HEADER + BODY.replace("\n", ",\n"),
        '"Our" plants, 2024\n,,,\n\n' + CLEAN.replace("\n", "\n\n,,,,,\n") + "Source: survey\n",
        f"```csv\n{CLEAN}```\n",
        "# Zürich\n".encode("cp1252") + CLEAN.encode(),
        "# " + CLEAN + "#east,1,1,1,0,1\n# the end\n",
        CLEAN.replace("south", HEADER + "south") + "Total,,,,-20,1600\n",
        'PMAX (MW),Fuel,P_min [MW],C0 ($/h),Generator,"c1\n($/MWh)",c2 ($/MW²h),Pmax 2019\n'
        '1500,"gas,\noil",10,5,north,40,0.02,7\n100,,-30,0,south,20.5,0,7\n',
        "name,c2 (€/kW²h),c1 (EUR/kWh),c0 (€/h),pmin_kw,pmax in GW\n"
        "north,2e-8,0.04,5,10000,1.5\nsouth,0,0.0205,0,-30000,0.1\n",
        HEADER + ",$/(MWh)^2,$/MWh,$,MW,GW\n" + BODY.replace("1500", "1.5").replace("100", "0.1"),
        (HEADER.replace("c2", "c2 (€/MW²h)") + BODY).encode("cp1252"),
    ],
)
def test_tables_as_people_save_them(read, content):
    table = as_table(read(content))
    assert list(table) == list(EXPECTED)
    np.testing.assert_allclose(list(table.values()), list(EXPECTED.values()), rtol=1e-14)


@pytest.mark.parametrize("names", [["<b>north & south", "=1+1"], ["007", "1e3"], ["#1", "#2"], ["NA", "北"]])
def test_names_stay_text(read, names):
    assert list(read(HEADER + "".join(f"{name},1,1,0,0,inf\n" for name in names)).names) == names


def test_what_is_left_out_is_stated(read):
    notes = " ".join(read(HEADER.replace("\n", ",status\n") + BODY + "#east,1,1,1,0,1\nTotal,,,,0,1\n").notes)
    assert all(part in notes for part in ("'status'", "left out: line 4", "totals (line 5)"))


def test_ambiguity_is_settled_by_an_option(read):
    dotted = HEADER.replace(",", ";") + "a;1;2;0;0;1.500\n"
    with pytest.raises(InputError, match=r"line 2: '1.500' may be 1.5 or 1500.*problem.decimal"):
        read(dotted)
    assert [as_table(read(dotted, decimal=mark))["a"][-1] for mark in ".,"] == [1.5, 1500]
    legacy = CLEAN.replace("north", "Süd").encode("cp850")
    with pytest.raises(InputError, match=r"line 2.*problem.encoding"):
        read(legacy)
    assert read(legacy, encoding="cp850").names[0] == "Süd"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no header"),
        (BODY, "no header"),
        (HEADER, "no generators"),
        (CLEAN.replace("c1", "slope"), "line 1: no column is known as c1"),
        (CLEAN.replace("pmax", "pmax,Pmax (MW)"), "columns 6 and 7 are both pmax"),
        (CLEAN.replace("pmax", "pmax (kW)"), "speaks of kW"),
        (CLEAN.replace("c1", "c1 ($/kWh)"), "speaks of kW"),
        ("All values in GW\n" + CLEAN, "speaks of GW"),
        (HEADER.replace("\n", ",unit\n") + BODY.replace("\n", ",kW\n"), "speaks of kW"),
        (HEADER + "# in kW\n" + BODY, "speaks of kW"),
        (CLEAN.replace(",", " ").replace("pmax", "pmax kW"), "speaks of kW"),
        (CLEAN.replace("c1", "c1 (k$/MWh)"), "different money"),
        (HEADER.replace("\n", ",note\n") + "a,0,02,40,0,0,100,\n", "line 2: a number seems cut in two"),
        (CLEAN + "\neast,?,?,?,?,?\n", "line 5: c2 is"),
        (CLEAN.replace("pmax", "pmax (p.u.)"), "pmax has the unit"),
        (CLEAN.replace("c1", "c1 ($/MMBtu)"), "c1 has the unit"),
        (CLEAN.replace("c1,c0", "c1 (ct/MWh),c0 (€/h)"), "different money"),
        (CLEAN.replace("0.02", "0,02"), "line 2: the row has 7 cells"),
        (CLEAN.replace("0.02", '"0,02"'), "one decimal mark"),
        (CLEAN.replace("1500", "1500 kW"), "line 2: pmax is '1500 kW'"),
        (CLEAN.replace("1500", "10²"), "line 2: pmax is '10²'"),
        (CLEAN.replace("1500", "NaN"), "line 2: pmax is 'NaN'"),
        (CLEAN.replace("1500", ""), "line 2: pmax is empty"),
        (CLEAN.replace("1500", "5"), r"line 2: pmin \(10\) is above pmax \(5\)"),
        (CLEAN.replace("0.02", "-0.02"), "line 2: the cost is not convex"),
        (CLEAN.replace("40", "inf"), "line 2: the cost holds"),
        (CLEAN.replace("south", "north"), r"line 3: the name 'north' is already used \(line 2\)"),
        (CLEAN.replace("south", ""), "line 3: the name is empty"),
        (CLEAN + "east\n", "line 4: c2 is empty"),
        (HEADER.replace("\n", ",note\n") + BODY.replace("1500", '1500,"old'), "line 2.*quotes"),
    ],
)
def test_bad_tables_are_refused(read, content, cause):
    with pytest.raises(InputError, match=r"units\.csv: .*" + cause):
        read(content)


def test_a_table_needs_a_demand(read):
    with pytest.raises(InputError, match=r"problem.demand=.*-20 to 1,600 MW"):
        read(CLEAN, demand=None)
    assert len(read(CLEAN, demand=1e9).agents) == 2
