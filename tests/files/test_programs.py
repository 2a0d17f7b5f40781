"""MPS and LP files, as tools write them and as people save them."""

import gzip
import re

import numpy as np
import pytest

from peeropt import InputError, load_problem, solve
from peeropt.base.text import MAX_BYTES, read_text
from support.outside_problems.netlib import SAMPLES
from support.program_files import COST, LP, MPS, OWNERS, PRICES, VALUES, edited, numbers, solved, written

MAXIMISED = edited(MPS, "cost      ", "cost      -")
INTEGER = edited(LP, "End", "General\n s_day n_night\nEnd")


def stated(file, **keys):
    return load_problem(file, owners=OWNERS, **keys).to_dict() | {"notes": None}


@pytest.mark.parametrize("text", [MPS, LP], ids=["mps", "lp"])
def test_the_answer_comes_by_the_files_own_names(tmp_path, text):
    result = solved(tmp_path, text)
    assert (result.status, result.objective) == ("converged", pytest.approx(COST))
    assert numbers(result.values) == pytest.approx(VALUES, abs=1e-5)
    assert dict(zip(result.row_names, result.price, strict=True)) == pytest.approx(PRICES)
    assert "The owners share 2 rows (day, night). Of the variables, north has 2, south has 2." in result.notes


@pytest.mark.parametrize("text", [MPS, LP], ids=["mps", "lp"])
@pytest.mark.parametrize(
    ("ending", "save"),
    [
        ("", lambda text: text.replace("\n", "\r\n").encode("utf-8-sig")),
        ("", lambda text: text.replace("\n", "\r").rstrip().encode("utf-16")),
        ("", lambda text: text.replace("    ", "\t").encode() + b"\n\n\x1a"),
        ("", lambda text: text.replace(" ", "\N{NO-BREAK SPACE}").encode()),
        (".GZ", lambda text: gzip.compress(text.encode("utf-8-sig"))),
        (".gz", str.encode),
    ],
)
def test_a_file_may_be_saved_in_any_way(tmp_path, text, ending, save):
    clean = written(tmp_path, text)
    (other := tmp_path / f"Other{clean.suffix.upper()}{ending}").write_bytes(save(text))
    assert stated(other) == stated(clean)


@pytest.mark.parametrize(
    "text",
    [
        *(edited(MAXIMISED, "ROWS", f"OBJSENSE{sense}\nROWS") for sense in ("\n    MAX", " MAXIMIZE", "\n* c\n max")),
        "OBJSENSE\n MAX\n" + MAXIMISED,
        "*SENSE:Maximize\n" + MAXIMISED,
        "*SENSE:Maximize\n" + edited(MAXIMISED, "90", "9.000000000000e+01"),
        "*SENSE:Maximize\n" + edited(MPS, "90", "9.000000000000e1"),
        "*SENSE:Maximize\nOBJSENSE\n MIN\n" + MPS,
        edited(MPS, "ROWS", "OBJNAME\n cost\nROWS\n N  other", "n_day     fuel      1", "n_day fuel 1 other 5"),
        edited(
            MPS, " L  fuel", " L  fuel\n N  free", "n_day     fuel      1", "n_day fuel 1 free 5", "90", "90 free 3"
        ),
        edited(MPS, "n_day     fuel      1", "n_day fuel 1.0D0 $ a remark"),
        edited(MPS, "    rhs    ", "           ", " bnd ", "     "),
        edited(MPS, "fuel      90", "fuel 90"),
        edited(MPS, "fuel      90", "fuel      90.000000000000000000000"),
        MPS + "NAME\nQUADOBJ\n n_day n_day 1\nENDATA\n",
        edited(LP, "Minimize", "Maximize", ": 10", ": -10", "+ 10", "- 10", "+ 30", "- 30", "+ 25", "- 25"),
        edited(LP, "Bounds", " free: n_day + s_night <= +inf\n empty: 0 s_day >= -1\nBounds", "End", "end \\ at last"),
    ],
)
def test_other_spellings_state_the_same_problem(tmp_path, text):
    clean = stated(written(tmp_path, MPS))
    assert stated(written(tmp_path, text)) == clean


@pytest.mark.parametrize(
    ("text", "name"),
    [(LP, name) for name in ("n[1,a-b]", "n(2020-01-01T00:00,é)#3", "n.x_{1}")]
    + [(MPS, name) for name in ("n[1,a-b]", "n 1")],
)
def test_names_are_kept(tmp_path, text, name):
    problem = load_problem(written(tmp_path, edited(text, "n_day", f"{name:5}")), owners={"a": name, "b": "*"})
    assert list(problem.agents[0].variables) == [name]


def test_the_fixed_format_may_have_spaces_in_its_names(tmp_path):
    text = edited(MPS, "n_day", "n day", "fuel", "fu l", "ENDATA", " BV bnd       s_night\nENDATA")
    result = solved(tmp_path, edited(text, "40", "20.5"), 2, relax=True)
    assert (result.values["n day"], result.row_names, result.objective) == (
        pytest.approx(70),
        ["fu l"],
        pytest.approx(912.5),
    )
    with pytest.raises(InputError, match="'s_night' are integer"):
        solved(tmp_path, text)


def test_rows_get_names_that_tell_them_apart(tmp_path):
    text = edited(LP, " night:", " day:", " fuel:", " day[1]:", "Bounds", " n_day + s_night >= 1\nBounds")
    owners = {name: name for name in VALUES}
    assert set(load_problem(written(tmp_path, text), owners=owners).row_names) == {"day#1", "day#2", "day[1]", "R3"}


@pytest.mark.parametrize("owners", [1, {name: name for name in VALUES}], ids=["own", "shared"])
@pytest.mark.parametrize(("sign", "cost"), [("", COST - 7), ("-", -30 * 50 - 10 * 25 - 25 * 45 - 7)])
def test_ranges_and_a_constant(tmp_path, owners, sign, cost):
    """With the costs negated, the day has 75 and the night 45, and the fuel may fall to 25."""
    ranges = "    rhs cost 7\nRANGES\n r day 5 night -5\n r fuel 65\nBOUNDS"
    result = solved(tmp_path, edited(MPS, "BOUNDS", ranges, "cost      ", f"cost      {sign}"), owners)
    assert (result.status, result.objective) == ("converged", pytest.approx(cost))


@pytest.mark.parametrize(
    ("P", "copies"),
    [([[2, -1, 0], [-1, 2, -1], [0, -1, 2]], [1, 1, 0]), ([[3, 2, 2], [2, 3, 2], [2, 2, 3]], [2, 0, 0])],
)
def test_products_across_owners(tmp_path, P, copies):
    products = " ".join(f"{-P[i][j] * (1 + (i < j)):+} x{i} * x{j}" for i in range(3) for j in range(i, 3))
    result = solved(tmp_path, f"max\n 4 x0 + 5 x1 + 6 x2 + [ {products} ] / 2\nbounds\n x0 free\nend", 3)
    best = np.linalg.solve(P, [4, 5, 6])
    assert result.status == "converged"
    assert list(numbers(result.values).values()) == pytest.approx(best, abs=1e-5)
    assert result.objective == pytest.approx(-best @ [4, 5, 6] / 2)
    assert [len(x) - 1 for x in result.x.values()] == copies
    assert {"The file maximises", "Quadratic terms ac"} <= {note[:18] for note in result.notes}


def test_a_relaxed_run_says_so(tmp_path):
    text = edited(INTEGER, "s_day <= 50", "5 <= s_day <= 50", "General\n s_day", "Semi-continuous\n s_day\nGeneral\n")
    result = solved(tmp_path, edited(text, "90", "90.5"), relax=True)
    assert (result.status, result.objective) == ("converged", pytest.approx(COST - 7.5))
    assert "are relaxed to continuous ones" in result.notes[0]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (edited(MPS, "bnd       s_day", "bnd       s_dya"), "are in no row and have no cost: 's_dya'"),
        (edited(LP, "fuel: ", "fuel: 1e-13 s_day + "), "at most 1e-12 are read as 0"),
        (MPS + "QUADOBJ\n", "after its ENDATA"),
    ],
)
def test_what_may_be_a_slip_gets_a_note(tmp_path, text, note):
    assert note in load_problem(written(tmp_path, text), owners=2).notes[0]


def test_a_small_coefficient_is_kept(tmp_path):
    problem = load_problem(written(tmp_path, edited(LP, "fuel: n_day", "fuel: 1e-10 n_day")), owners=OWNERS)
    assert problem.agents[0].constraints[0].A.tolist() == [[1e-10, 1]]


@pytest.mark.parametrize("text", [MPS, LP], ids=["mps", "lp"])
def test_a_file_that_is_cut_short_anywhere_is_refused(tmp_path, text):
    file, packed = written(tmp_path, text), gzip.compress(text.encode())
    cases = [(file, text.encode()[:end]) for end in range(0, len(text) - 1, 3)]
    for path, data in cases + [(tmp_path / f"{file.name}.gz", packed[:end]) for end in (2, 40, -1)]:
        path.write_bytes(data)
        with pytest.raises(InputError, match=r"cut short|is empty"):
            load_problem(path, owners=2)


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "plan.lp").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="above the limit of 256 MiB"):
        load_problem(tmp_path / "plan.lp", owners=2)
    (tmp_path / "plan.lp.gz").write_bytes(gzip.compress(b" " * (2**20 + 1)))
    with pytest.raises(InputError, match="unpacked, the file is above the limit of 1 MiB"):
        read_text(tmp_path / "plan.lp.gz", limit=2**20)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (INTEGER, "'n_night', 's_day' are integer.*problem.relax = true"),
        (edited(MPS, " UP ", " SC "), "'s_day' are semi-continuous"),
        (edited(MPS, "rhs       fuel", "rhs       fule"), '"fule" in RHS section is not defined'),
        (edited(MPS, "n_day     fuel", "n_day     fule"), "fule"),
        (re.sub(" +", " ", edited(MPS, "s_day     cost", "s cots")), "cots"),
        (edited(MPS, "n_day     fuel", "n_day     day "), '"n_day" has duplicate'),
        (edited(MPS, "RHS\n", "    n_day     night     1\nRHS\n"), 'the same name "n_day"'),
        (edited(MPS, "ENDATA", " UP bnd s_day 60\nENDATA"), '"s_day" in BOUNDS section has duplicate'),
        (edited(MPS, "30", "30,5"), r"\(30,5\)"),
        (edited(MPS, "30  ", "30,5", "n_day", "n 123"), "30,5"),
        (edited(MPS, "s_day     cost      30 ", "s_day cost 1e30"), "the cost of 's_day' is 1e20 or more"),
        (edited(MPS, "50", "-50"), "'s_day' must be at least 0 and at most -50; a lower bound is 0 unless"),
        (edited(MPS, "COLUMNS", "LAZYCONS\n L  late\nCOLUMNS"), "line 7: the section 'LAZYCONS' is not supported"),
        (edited(MPS, "s_night", "name"), "line 13: the name 'name' would be read as a section"),
        (edited(MPS, "ROWS", "OBJSENSE\n BEST\nROWS"), "write MIN or MAX"),
        (edited(MPS, "ENDATA", "QCMATRIX fuel\n n_day n_day 1\nENDATA"), "Quadratic rows not supported"),
        (edited(LP, "n_night <=", "n_night + 5 <="), "line 6: .*a constant on the left.*move the constant"),
        (edited(LP, ">= 40", ">= n_day"), "line 5: 'night: .*expected a number"),
        (edited(LP, ">= 40", ">= inf"), "night"),
        (edited(LP, "25 s_night", "25 s_night - [ s_day ^ 2 ] / 2"), "not convex.*the square of 's_day'"),
        (edited(LP, "25 s_night", "25 s_night + [ s_day * n_day ] / 2"), "not convex.*products"),
        ("max: 3x + 2y;\nc1: x + y <= 4;\n", "lp_solve's"),
        ("Minimize\nEnd\n", "no variables"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, text, message, capfd):
    with pytest.raises(InputError, match=rf"^\S+plan\.(mps|lp): .*{message}"):
        load_problem(written(tmp_path, text), owners=2)
    assert capfd.readouterr() == ("", "")


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("afiro", -464.75314286),
        ("brandy", 1518.5098965),
        ("finnis", 172791.06560),
        ("galenet", None),
        ("wedding_16", 0),
    ],
)
def test_the_samples_of_netlib_and_coin(name, optimum):
    if not SAMPLES.is_dir():
        pytest.skip("they come with the Debian package coinor-libcoinutils-dev, which is not installed")
    result = solve(load_problem(SAMPLES / f"{name}.mps", owners=4, relax=True), runtime="sim", max_rounds=600)
    assert (result.status, result.algorithm) == ("infeasible" if optimum is None else "converged", "interior-point")
    assert optimum is None or result.objective == pytest.approx(optimum, rel=1e-6)
