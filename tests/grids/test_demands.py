import json

import openpyxl
import pytest

from peeropt import InputError, solve
from peeropt.grids.demands.read import read_demands
from support.dispatch_tables import FILES
from support.power_flow import EXAMPLE
from support.runs import command


@pytest.mark.parametrize(
    "text",
    [
        "4242\n4300.5\n",
        "demand\n4242\n\n4300.5",
        "\ufeffDemand\r\n4242,0\r\n4300,5\r\n\r\n",
        '# from the meter\ntime,MW\n00:00,"4,242.0"\n00:15,4300.5\nTotal,8542.5\n',
        ",load\n0,4242.0\n1,4300.5\n",
        "Stunde;Last [MW];Preis\n1;4.242,0;30\n2;4.300,5;31\n",
        "2026-01-01 00:00\t4242\n2026-01-01 00:15\t4300.5\n",
        "hour,load forecast,demand\n1,1,4242\n2,2,4300.5\n",
        "sep=;\nLoad report\n\ntime;demand\n00:00;4242\n  \n00:15;4300,5\n",
        "load_GW\n4.2420\n4.3005\n",
        "time,demand,price\nhh:mm,GW,€/MWh\n00:00,4.2420,30\n00:15,4.3005,31\n",
        "time;load\n;[kW]\n00:00;4242000\n00:15;4300500\n",
        "Load data, north\ndemand\nMW\n4242\n4300.5\n",
        "Load report,\ntime,ND\n00:00,4242\ntime,ND\n00:15,4300.5\n",
        "time,2030 load\n00:00,4242\n00:15,4300.5\n",
        "hour,north load,temperature\n1,4242,3\n2,4300.5,4\n",
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,wind\nN1,2026/01/01 00:05,4242,30,1\nN1,2026/01/01 00:10,4300.5,31,2\n",
        "hour,Load_W\nh,-\n1,4242e6\n2,4300.5e6\n",
        "time,demand (MW),demand (MWh)\n00:00,4242,1060\n00:15,4300.5,1075\n",
        "date,Day peak\n2026-01-01,4242\n2026-01-02,4300.5\n",
        "date,load\n2026-01-01,4242\n2026-01-01,4300.5\n",
    ],
)
def test_a_column_as_people_save_it(tmp_path, text):
    (tmp_path / "load.csv").write_bytes(text.encode())
    assert read_demands(tmp_path / "load.csv", None, None) == pytest.approx([4242, 4300.5])


def test_decimal_commas_without_a_header(tmp_path):
    (tmp_path / "load.csv").write_text("4242,5\n4300\n")
    assert read_demands(tmp_path / "load.csv", None, ",") == [4242.5, 4300]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (("hour", "Load (MW)"), (1, 4242), (2, 4300.5)):
        book.active.append(row)
    book.save(tmp_path / "load.xlsx")
    assert read_demands(tmp_path / "load.xlsx", None, None) == [4242, 4300.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("demand\n", "no demands follow"),
        ("1,4242\n2,4300\n", "there is no header"),
        ("hour,north,south\n1,2,3\n", "the header has 'hour', 'north', 'south'"),
        ("time,demand\n1,4242\n2,\n3,4300\n", "line 3: '' is not a demand"),
        ("demand\n4242\n#N/A\n", "line 3: '#N/A' is not a demand"),
        ("#N/A\n4242\n", "line 1"),
        ("demand\n4242 MW\n4300\n", "line 2"),
        ("nan\n4242\n", "line 1"),
        ("demand\n4242\ninf\n", "line 3"),
        ("time,demand\n1,4242,5\n", "more cells than the first row"),
        ("demand\n4,242\n", "may be 4242 or 4.242"),
        ("Load (MWh)\n1060\n", "is not a power"),
        ("time,load\n,MWh\n1,1060\n", "is not a power"),
        ("time,load (MW)\n,kW\n1,1060\n", "line 2: 'kW' is not the unit"),
        ("# in kW\nload\n1060\n", "line 1 speaks of kW"),
        ("time,load,unit\n1,1060,GW\n", "line 2 speaks of GW"),
        ("time,demand\n00:00,-\n00:15,4300\n", "line 2: '-' is not a demand"),
        ("demand\n-\n4300\n", "line 2: '-' is not a demand"),
        ("hour,ND\n1,n/a\n2,n/a\n", "not clear which column"),
        ("hour,north,south (MW)\n1,2,3\n", "not clear which column"),
        ("hour,load shed,total\n1,2,3\n", "not clear which column"),
        ("hour,k,load\n1,1,5\n1,2,6\n2,1,5\n2,2,6\n", "a row for each of '1', '2'"),
        ("bus,Pd\n1,20\n2,30\n", "a row for each of '1', '2'"),
        ("hour,who,load\n1,a,5\n2,a,6\n1,b,7\n2,b,8\n", "a row for each of 'a', 'b'"),
        ("00:00,a,5\n00:00,b,7\n00:15,a,6\n00:15,b,8\n", "a row for each of 'a', 'b'"),
        ("time,k,load\n00:00,1,5\n00:00,2,7\n00:15,1,6\n00:15,2,8\n", "only 2 different times"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    (tmp_path / "load.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_demands(tmp_path / "load.csv", None, None)


def test_times_may_come_again(tmp_path):
    autumn = "time,time zone,load\n" + "".join(f"2026-11-01 0{t}:00,{z},5\n" for t, z in ("0S", "1S", "1W", "2W"))
    for text in (autumn, "hour,load\n" + "1,5\n2,5\n" * 2, "day,hour,load\nMon,1,5\nMon,2,5\nTue,1,5\nTue,2,5\n"):
        (tmp_path / "load.csv").write_text(text)
        assert read_demands(tmp_path / "load.csv", None, None) == [5] * 4


def served(folder, load, line="", problem=f"file = '{FILES / 'fleet.csv'}'"):
    (folder / "e.toml").write_text(f"[problem]\n{problem}\ndemand = '{FILES / load}'\n{line}")
    return totals(solve(folder / "e.toml", runtime="sim").to_dict())


def totals(result):
    assert {stage["status"] for stage in result["stages"]} == {"converged"}
    return pytest.approx([sum(x for (x,) in stage["x"].values()) for stage in result["stages"]], rel=1e-5)


@pytest.mark.parametrize(
    ("load", "line", "demands"),
    [
        ("load-units-row.csv", "", [1423.5, 1306.25, 980, 2110.75]),
        ("load-regions.csv", "columns = { demand = [1, '2', 3] }", [3140.75, 3068.5]),
        ("load-forecast-actual.csv", "columns = { demand = 'actual total load', c2 = 'c2' }", [5212, 5034]),
        ("load-by-zone.csv", "columns = { demand = 'LAKES' }", [1620.25, 1625.25]),
    ],
)
def test_each_stage_serves_the_columns_that_are_named(tmp_path, load, line, demands):
    assert served(tmp_path, load, line) == demands


@pytest.mark.parametrize(
    ("load", "shown", "demands"),
    [
        ("load-national.csv", "'ND', 'TSD', 'ENGLAND_WALES_DEMAND'", [22410, 21980]),
        ("load-by-zone.csv", "'HILLS', 'LAKES', 'METRO'", [7580.75, 7595.75]),
        ("load-regions.csv", "'Period', '1', '2', '3'", [910.5, 905]),
    ],
)
def test_a_refusal_shows_the_line_that_reads_the_file(tmp_path, load, shown, demands):
    with pytest.raises(InputError, match=shown) as refusal:
        served(tmp_path, load)
    assert served(tmp_path, load, str(refusal.value).rpartition("[problem]: ")[2]) == demands


def test_the_columns_can_be_set_and_are_kept_with_the_run(tmp_path):
    words = "--set", f"problem.demand={FILES / 'load-regions.csv'}", "--set", "problem.columns.demand=[1,2]"
    done = command("run", FILES / "fleet.csv", *words, "--runtime", "sim", "--json", "--out", tmp_path / "run")
    assert totals(json.loads(done.stdout)) == [1950.75, 1916.5]
    assert totals(solve(tmp_path / "run/experiment.toml", runtime="sim").to_dict()) == [1950.75, 1916.5]


def test_a_case_takes_a_named_column_too(tmp_path):
    (tmp_path / "load.csv").write_text("hour,E,W,X (kW)\n1,100,50,2000\n2,90,40,1000\n")
    line, case = "columns = { demand = ['E', 'W', 'X'] }", f"file = '{EXAMPLE / 'grid.m'}'"
    assert served(tmp_path, tmp_path / "load.csv", line, case) == [152, 131]


@pytest.mark.parametrize(
    ("load", "named", "message"),
    [
        ("load-national.csv", "'TDS'", "no column 'TDS'; did you mean 'TSD'"),
        ("load-national.csv", "['ND', 'nd']", "names the column 'nd' twice"),
        ("load-national.csv", "[]", "give a heading"),
        ("load-by-zone.csv", "'Load'", "a row for each of"),
        ("load-by-zone.csv", "'HILL'", "no zone 'HILL'; did you mean 'HILLS'"),
    ],
)
def test_a_name_that_does_not_fit_is_refused(tmp_path, load, named, message):
    with pytest.raises(InputError, match=message):
        served(tmp_path, load, f"columns = {{ demand = {named} }}")


@pytest.mark.parametrize(("row", "message"), [("", "line 4: this time has no row for 'b'"), ("2,a,1", "already has")])
def test_each_zone_needs_one_row_for_each_time(tmp_path, row, message):
    (tmp_path / "load.csv").write_text(f"hour,zone,load\n1,a,5\n1,b,6\n2,a,7\n{row}")
    with pytest.raises(InputError, match=message):
        read_demands(tmp_path / "load.csv", None, None, ["a", "b"])


def test_a_named_column_needs_a_file(tmp_path):
    (tmp_path / "e.toml").write_text(f"[problem]\nfile = '{FILES / 'fleet.csv'}'\ndemand = 5\ncolumns.demand = 'ND'")
    with pytest.raises(InputError, match="is for a file of demands"):
        solve(tmp_path / "e.toml")
