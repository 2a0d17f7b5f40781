import openpyxl
import pytest

from peeropt import InputError
from peeropt.grids.demands import read_demands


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
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    (tmp_path / "load.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_demands(tmp_path / "load.csv", None, None)
