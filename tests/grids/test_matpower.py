import math

import numpy as np
import pytest

from peeropt.base.errors import InputError
from peeropt.experiments.problem_files import read_problem
from peeropt.files.matlab.assignments import CaseFile
from support.dispatch_tables import as_table, cost_at, demand_of

CASE = """function mpc = small
mpc.version = '2';
mpc.bus = [ % it's [in MW]
    1 3 100 20;
    2 1 50 10;
    9 4 7 0;
];
mpc.gen = [
    1 11 0 0 0 1 100 1 250 10;
    1 12 0 0 0 1 100 0 99 0;
    2 13 0 0 0 1 100 1 Inf -Inf;
    9 14 0 0 0 1 100 1 99 0;
];
mpc.gencost = [
    2 0 0 3 0.5 5 150;
    7 0 0 3 -1 0 0;
    2 0 0 2 30 4 0;
    2 0 0 3 1 1 1;
];
mpc.bus_name = {'50% ]; off'; 'it''s ... {'};
"""
EXPECTED = {"gen1": [0.5, 5, 150, 10, 250], "gen3": [0, 30, 4, -math.inf, math.inf]}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "case.m").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_problem(tmp_path / "case.m", **options)

    return read


def test_what_is_left_out_is_stated(read):
    problem = read(CASE + "mpc.dcline = [1 2 1]; mpc.gencost = [mpc.gencost; mpc.gencost * 2];", demand=90)
    assert (as_table(problem), demand_of(problem), problem.unit) == (EXPECTED, 90, "MW")
    notes = " ".join(problem.notes)
    for part in ("Lines", "150 MW", "service are left out: 1 of 4", "on isolated buses", "reactive", "DC", "line 21"):
        assert part in notes


@pytest.mark.parametrize(
    "content",
    [
        CASE,
        CASE.replace("\n", "\r\n").encode("utf-16"),
        CASE.replace("in MW", "Zürich").encode("cp1252"),
        CASE.replace("mpc", "grid") + "end\nfunction other\ngrid.gen = [];\n",
        CASE.replace("mpc = small", "[baseMVA, bus, gen, branch, areas, gencost] = small").replace("mpc.", ""),
        CASE.partition("\n")[2].replace(";\n", "\n"),
        CASE.replace("1 3 100 20;\n", "1, 3, ... the type\n 100, 20; "),
        CASE.replace("250 10", "500/2 12 - 2").replace("0.5 5", "5d-1 +5"),
        CASE.replace("    2 1 50", "%{\n3 1 77 0;\n%}\n% 4 1 88 0;\n    2 1 50"),
        CASE + "%{\n%{\n%}\nmpc.gen = [];\n%}\nreturn\nmpc.gen = [];",
        CASE + "mpc.branch = unknown(3); mpc.if.map = [1 2]; x = {1}; x{2} = 'a'; disp('done')",
        CASE + "if 0\n for k = 1:2\n anything(k)\n end\nelseif 2 < 1, mpc.gen = []; end",
    ],
    ids=range(12),
)
def test_cases_as_people_write_them(read, content):
    problem = read(content)
    assert (as_table(problem), demand_of(problem)) == (EXPECTED, 150)


@pytest.mark.parametrize(
    ("code", "demand"),
    [
        ("[PQ, PV, REF, NONE, ~, ~, ...\n PD, QD] = idx_bus;\nmpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / 1e3;", 0.15),
        ("define_constants; pf = 0.8; mpc.bus(:, PD) = mpc.bus(:, PD) * sin(acos(pf));", 90),
        ("mpc.bus(end, 2) = 1;", 157),
        ("mpc.bus(mpc.bus(:, 3) == 50, 3) = 0;", 100),
        ("mpc.bus(1:2, 3) = [1 2];", 3),
        ("old = mpc.bus; mpc.bus(:, 3) = 0; mpc.bus = old;", 150),
        ("if 0, k = 1; elseif 1, k = 2; if 0, k = 3; end, else, k = 4; end, mpc.bus(1, 3) = k;", 52),
        ("if []\n k = 1;\nelse\n k = 4;\nend\nmpc.bus(1, 3) = k;", 54),
    ],
)
def test_code_after_the_tables_is_applied(read, code, demand):
    assert demand_of(read(CASE + code)) == pytest.approx(demand)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", [[-4]]),
        ("2^3^2", [[64]]),
        ("2^-1*4", [[2]]),
        ("2^-1^2", [[0.25]]),
        ("8/2/2 - 1 - 1", [[0]]),
        ("[1 -2, 1 - 2, 1-2 (3 -1)]", [[1, -2, -1, -1, 2]]),
        ("[a (1)]", [[5, 6, 1]]),
        ("[a(1, end) -a(1, 1)]", [[6, -5]]),
        ("1./[2 4]'", [[0.5], [0.25]]),
        ("1:2+1", [[1, 2, 3]]),
        ("5:-2:0", [[5, 3, 1]]),
        ("~0 + true", [[2]]),
        ("1 | 0 & 0", [[1]]),
        ("find(a > 5)", [[2]]),
        ("ones(size(a, 2), 1)", [[1], [1]]),
    ],
)
def test_expressions_follow_matlab(expression, value):
    assert CaseFile(f"a = [5 6]; mpc.x = {expression};").table("x").tolist() == value


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc);",
        "mpc = loadcase('case9');",
        "[mpc.bus, mpc.gen] = scale_load(2, mpc.bus, mpc.gen);",
        "mpc.('bus')(1, 3) = 0;",
        "mpc(1).bus = [];",
        "mpc.bus(:, 3) *= 2;",
        "mpc.bus(7) = 0;",
        "mpc.bus(4, :) = [3 1 5 0];",
        "mpc.bus(:, 3) = rand(3, 1);",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 3);",
        "mpc.bus(:, 3) = 2i;",
        "k = mystery;\nmpc.gen(1, 9) = k;",
        "for k = 1:2, mpc.bus(k, 3) = 0; end",
        "if nargin > 0, mpc.bus(1, 3) = 0; end",
        "if 0, else if 0, end, mpc.bus(1, 3) = 0; end",
        "if 1",
        "x = eval('1');",
        "adjust_loads",
        "mpc.bus = zeros(1e6, 1e6);",
        "mpc.bus = " + "(" * 999 + "1" + ")" * 999,
        "mpc.bus = " + "-" * 999 + "1",
        "mpc.bus = " + "(1|1&1<1+1*" * 999 + "1" + ")" * 999,
        "mpc.extra = [1 2",
        "x = 'open",
    ],
    ids=lambda code: code[:30],
)
def test_code_that_is_not_understood_is_refused_by_its_line(read, code):
    with pytest.raises(InputError, match=r"case\.m: line 21: "):
        read(CASE + code)


def with_cost(cost, limits="250 10"):
    return f"mpc.bus = [1 3 100];\nmpc.gen = [1 0 0 0 0 1 100 1 {limits}];\nmpc.gencost = [{cost}];"


@pytest.mark.parametrize(
    ("cost", "limits", "values"),
    [
        ("2 0 0 0", "9 0", {3: 0}),
        ("2 0 0 1 7 99", "9 0", {3: 7}),
        ("2 0 0 5 0 0 1 2 3", "9 0", {2: 11}),
        ("2 0 0 5 2 -4 5 1 3", "9 0", {p: np.polyval([2, -4, 5, 1, 3], p) for p in range(5)}),
        ("2 0 0 4 -1 0 0 9", "2 2", {2: 1}),
        ("1 0 0 3 0 0 10 100 20 400 0 0", "30 -5", {-5: -50, 5: 50, 15: 250, 30: 700}),
        ("2 0 0 4 -1 30 2 9", "10 0", {0: 9, 10: 2029}),
        ("2 0 0 6 1 0 0 0 0 0", "Inf 0", {2: 32}),
        ("1 0 0 1 50 700", "50 50", {50: 700}),
        ("1 0 0 3 0 0 10 100 10 100", "10 0", {5: 50}),
        ("1 0 0 3 0 0 1 333.334 3 1000", "3 0", {1: 333.334, 3: 1000.002}),
    ],
)
def test_costs(read, cost, limits, values):
    (agent,) = read(with_cost(cost, limits)).to_dict()["agents"]
    assert {p: cost_at(agent, p) for p in values} == pytest.approx(values, rel=1e-12)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (with_cost("1 0 0 3 0 0 10 200 20 300"), "line 3, row 1 of mpc.gencost: .*not convex.*20, 10"),
        (with_cost("1 0 0 1 50 700"), "only the point at 50 MW"),
        (with_cost("1 0 0 2 10 0 0 5"), "must increase"),
        (with_cost("2 0 0 3 -1 0 0"), "not convex"),
        (with_cost("2 0 0 4 -1 300 0 0"), "degree 3, is not convex between 10 and 250.* at 250"),
        (with_cost("2 0 0 5 1 0 -1 0 0", "2 -2"), "degree 4.* falls at 0"),
        (with_cost("2 0 0 3 1 0"), "asks for 3 numbers"),
        (with_cost("3 0 0 1 0"), "cost model"),
        (with_cost("2 0 0 1 NaN"), "NaN"),
        (with_cost("2 0 0 1 0", "1 2"), "line 2, row 1 of mpc.gen: pmin"),
        (with_cost("2 0 0 1 0", "NaN 2"), "allow no output"),
        (with_cost("2 0 0 1 0", "1"), "9 columns"),
        (with_cost(""), "no generator costs"),
        (CASE.replace("    2 0 0 3 1 1 1;\n", ""), "3 rows for 4 generators"),
        (CASE.replace("0.5", "0,5"), "line 16: this row has 7 numbers"),
        (CASE.replace("1 50 10", "1 NaN 10"), "line 5, row 2 of mpc.bus: column 3"),
        (CASE.replace("2 13", "5 13"), "line 11.*no bus 5"),
        (CASE.replace("9 4 7", "2 4 7"), "line 6.*listed twice"),
        (CASE + "mpc.gen(:, 8) = 0;", "no generator is in service"),
        (CASE[:150], "line 8: this statement never ends"),
    ],
    ids=range(20),
)
def test_bad_cases_are_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
