"""Workbooks, above all those whose formulas no spreadsheet has computed."""

import re
import zipfile

import openpyxl
import pytest
from openpyxl.worksheet.formula import ArrayFormula

from peeropt import InputError, load_problem
from peeropt.files.networks.read import read_network
from peeropt.files.tables import workbooks
from peeropt.grids.demands.read import read_demands
from peeropt.problems.central.solve import solve_centrally
from support.dispatch_tables import FILES, as_table
from support.power_flow import EXAMPLE

HEADER = ["name", "c2", "c1", "c0", "pmin", "pmax"]
NORTH = ["north", 0.02, 40, 5, 10, 1500]
SHEET = [["Plants"], [], [None, *HEADER], [None, *NORTH], [None, 7, 0, "20,5", 0, -30, 1.125]]
LOOKUP = "=VLOOKUP(1,A1:B2,2)"
# What is saved as a formula's value, and whether the workbook asks to be computed when it is opened.
WRITERS = {"openpyxl": ("", True), "xlsxwriter": ("0", True), "spreadsheet": ("0", False)}


@pytest.fixture
def write(tmp_path):
    def write(*sheets, writer="openpyxl"):
        book, (value, unfinished) = openpyxl.Workbook(), WRITERS[writer]
        for rows in sheets:
            sheet = book.create_sheet()
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "plain.xlsx")
        with zipfile.ZipFile(tmp_path / "plain.xlsx") as old, zipfile.ZipFile(tmp_path / "a.XLSX", "w") as new:
            for name in old.namelist():
                text = re.sub(r"<v ?/>|<v></v>", f"<v>{value}</v>", old.read(name).decode())
                new.writestr(name, text if unfinished else text.replace('fullCalcOnLoad="1"', ""))
        return tmp_path / "a.XLSX"

    return write


def table(path):
    return as_table(load_problem(path, demand=1))


def test_the_one_sheet_with_generators_is_read(write):
    assert table(write([["Read me"]], SHEET)) == {"north": NORTH[1:], "7": [0, 20.5, 0, -30, 1.125]}


def test_files_that_pandas_wrote():
    assert solve_centrally(load_problem(FILES / "formula-not-computed.xlsx", demand=150)).objective == pytest.approx(
        2375
    )
    units = table(FILES / "row-of-formulas.xlsx")
    assert (list(units), units["hydro 2"]) == (["hydro", "hydro 2", "gas"], units["hydro"])


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("=1-1", 0),
        ("=-2^2", 4),
        ("=2^3^2", 64),
        ("= 8/2/2 - (1 - 3) * 50%", 3),
        ("=$C$2*1.5e1+Z9", 600),
        ("=SUM(A2:D2,1)-MAX(D2,E2)+min(3,2*2)", 39.02),
        ("=AVERAGE(C2:D2)", 22.5),
        ("='Sheet2'!A1+Sheet2!B1", 21),
    ],
)
def test_plain_formulas_are_computed_as_a_spreadsheet_does(write, formula, value):
    path = write([HEADER, NORTH, ["south", 0, formula, 0, 0, 1]], [["=B1*2", 7]], writer="xlsxwriter")
    assert table(path)["south"][1] == pytest.approx(value)


@pytest.mark.parametrize("writer", ["openpyxl", "xlsxwriter"])
@pytest.mark.parametrize("formula", [LOOKUP, "=G3+1", "=C3", "=1/0", "=A2*2", "=Nowhere!A1", "=SUM(A:A)", "=1>0"])
def test_any_other_formula_is_refused_by_name(write, formula, writer):
    with pytest.raises(InputError, match=f"row 3: the formula {re.escape(formula)} was saved without being computed"):
        table(write([HEADER, NORTH, ["south", 0, formula, 0, 0, 1, LOOKUP]], writer=writer))


@pytest.mark.parametrize(
    "rows",
    [
        [HEADER, [LOOKUP] * 6, NORTH],
        [HEADER, NORTH, [], [LOOKUP] * 6],
        [HEADER, [LOOKUP, *NORTH[1:]]],
        [[*HEADER[:3], LOOKUP, *HEADER[4:]], NORTH],
        [[*HEADER, "status"], [*NORTH, LOOKUP]],
        [[*HEADER[::-1], "x"], [*NORTH[::-1], 0], [1, 0, 0, ArrayFormula("D3:E3", "=D2:E2*2"), 0, "south"]],
    ],
    ids=["first", "last", "name", "heading", "status", "array"],
)
def test_no_row_or_column_of_formulas_vanishes(write, rows):
    with pytest.raises(InputError, match="saved without being computed"):
        table(write(rows))


def test_formulas_that_are_not_used_do_no_harm(write):
    assert table(write([[*HEADER, "x"], [*NORTH, LOOKUP], ["Total", *[LOOKUP] * 5]])) == {"north": NORTH[1:]}


def test_a_zero_that_a_spreadsheet_computed_stands(write):
    path = write([HEADER, ["north", "=0.3-0.2-0.1", 40, LOOKUP, "=D2*2", 9]], writer="spreadsheet")
    assert table(path) == {"north": [0, 40, 0, 0, 9]}


def test_a_zero_that_a_spreadsheet_only_saved_again_does_not(write):
    assert table(write([HEADER, ["north", 0, "=8*7.5", 0, 0, 9]], writer="spreadsheet"))["north"][1] == 60
    with pytest.raises(InputError, match="VLOOKUP"):
        table(write([HEADER, ["north", 0, "=8*7.5", LOOKUP, 0, 9]], writer="spreadsheet"))


@pytest.mark.parametrize("writer", ["openpyxl", "xlsxwriter"])
def test_formulas_in_demands_areas_and_networks(write, writer):
    def demands(*rows):
        return read_demands(write(rows, writer=writer), None, None)

    def areas(last):
        path = write([["bus", "area"], [1, "a"], *([f"=A{k}+1", "a"] for k in range(2, 9)), [9, last]], writer=writer)
        return load_problem(EXAMPLE / "grid.m", model="dcopf", areas=path).names

    def links(last):
        return read_network(write([["a", "b"], ["=B1", "c"], ["c", last]], writer=writer), "abc").rounds[0].tolist()

    assert demands(["=50*2"], *([f"=A{k}+1"] for k in range(1, 500))) == list(range(100, 600))
    assert areas('=B2&"b"') == ["a", "ab"]
    assert links("=A1") == [[0, 1], [1, 2], [2, 0]]
    for read in (lambda last: demands([1], [last]), lambda first: demands([first], [1]), areas, links):
        with pytest.raises(InputError, match=r"VLOOKUP.* was saved without being computed"):
            read(LOOKUP)


def test_a_gap_in_the_demands_is_refused(write):
    with pytest.raises(InputError, match="row 3: '' is not a demand"):
        read_demands(write([["demand"], [1], [""], [2]]), None, None)


def test_bad_workbooks_are_refused(write, monkeypatch):
    def refused(path, cause):
        with pytest.raises(InputError, match=cause):
            table(path)

    refused(write(SHEET, SHEET), "each hold generators")
    refused(write([HEADER, NORTH, ["#REF!"] * 6]), "row 3: the name is #REF!")
    monkeypatch.setattr(workbooks, "MAX_CELLS", 10)
    refused(path := write(SHEET), "cells, which is the limit")
    path.write_text("name,c2")
    refused(path, "not a readable workbook")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(workbooks.MAX_UNPACKED_BYTES + 1))
    refused(path, "unpacks to over 64 MiB")


def test_a_strict_workbook_is_read(tmp_path):
    book = openpyxl.Workbook()
    for row in (("name", "c1", "pmax"), ("a", 3, "=2*4")):
        book.active.append(row)
    book.save(tmp_path / "usual.xlsx")
    usual, strict = b"http://schemas.openxmlformats.org/", b"http://purl.oclc.org/ooxml/"
    with zipfile.ZipFile(tmp_path / "usual.xlsx") as old, zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"<workbook ", b'<workbook conformance="strict" ')
            for kind in (b"spreadsheetml", b"officeDocument", b"drawingml"):
                part = part.replace(usual + kind + b"/2006", strict + kind)
            new.writestr(name, part)
    assert as_table(load_problem(tmp_path / "strict.xlsx", demand=1)) == {"a": [0, 3, 0, 0, 8]}
