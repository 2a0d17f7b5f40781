"""Owners by patterns, from a .dec file and by number, for files and for CVXPY models."""

import sys

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from peeropt import InputError, Problem, load_problem, solve
from peeropt.problems.partition.cutting import cut
from peeropt.problems.partition.structure import NOBODY, sole_owners
from support.program_files import COST, LP, VALUES, edited, numbers, solved, written

DEC = "\\ by hour\nPRESOLVED\n0\nNBLOCKS\n2\nBLOCK 1\nday\nBLOCK 2\nnight\nMASTERCONSS\nfuel\n"


def owned(problem):
    return {agent.name: list(agent.variables) for agent in problem.agents}


def test_the_first_pattern_wins_and_only_a_star_is_special(tmp_path):
    text = edited(LP, "n_day", "n[1]", "n_night", "n1", "s_day", "s?", "25 s_night", "25 s_night + 3 ONE_VAR_CONSTANT")
    problem = load_problem(written(tmp_path, text), owners={"a": ["n[1]*", "s?*"], "b": ["n*", "s*t"]})
    assert owned(problem) == {"a": ["n[1]", "s?", "ONE_VAR_CONSTANT"], "b": ["n1", "s_night"]}


@pytest.mark.parametrize(
    ("owners", "message"),
    [
        (None, "does not say who owns what"),
        ({"a": "n_*", "b": "s_day"}, "no pattern matches the variable.s. 's_night'"),
        ({"a": ["n_*", "s_dya"], "b": "*"}, "owners.a: 's_dya' matches no variable; did you mean 's_day'"),
        ({"a": "*", "b": "s_*"}, "owners.b has no variable; earlier patterns take all"),
        ({}, "the table is empty"),
        ({"a": [3]}, "problem.owners: .* is not accepted"),
        (5, "there are 4 variable"),
        (0, "whole number from 1"),
        (2.5, "problem.owners: 2.5 is not accepted"),
        (True, "problem.owners: True is not accepted"),
        ("plan.dec", "plan.dec: there is no such file"),
    ],
)
def test_owners_that_are_refused(tmp_path, owners, message):
    with pytest.raises(InputError, match=message):
        load_problem(written(tmp_path, LP), owners=owners)


@pytest.mark.parametrize(
    ("text", "variables", "rows"),
    [
        (DEC, {"block1": ["n_day", "s_day"], "block2": ["n_night", "s_night"]}, {"fuel"}),
        (
            "nblocks 2\r\nblock 0\r\nday\r\nblock 1\r\nfuel\r\n",
            {"block0": ["n_day", "s_day"], "block1": ["n_night"], "master": ["s_night"]},
            {"night", "n_day@block1"},
        ),
    ],
)
def test_a_dec_file(tmp_path, text, variables, rows):
    (tmp_path / "plan.dec").write_bytes(text.encode("utf-8-sig"))
    problem = load_problem(written(tmp_path, LP), owners=tmp_path / "plan.dec")
    assert (owned(problem), set(problem.row_names)) == (variables, rows)
    assert numbers(solve(problem, runtime="sim", max_rounds=1000).values) == pytest.approx(VALUES, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (edited(DEC, "night", "nihgt"), "line 9: the model has no row 'nihgt'; did you mean 'night'"),
        (edited(DEC, "fuel", "day"), "line 11: 'day' is in line 7 too"),
        (edited(DEC, "PRESOLVED\n0", "PRESOLVED\n1"), "presolved"),
        (edited(DEC, "BLOCK 2", "BLOCK"), "line 8: BLOCK must be followed by a whole number"),
        (DEC[: DEC.index("BLOCK 2")], "NBLOCKS is 2, and it lists 1"),
        (DEC[: DEC.index("night")], "block2 has no variable"),
        ("0 1\n1 2\n", "line 1: '0' is not a keyword"),
        ("", "no BLOCK"),
    ],
)
def test_dec_files_that_are_refused(tmp_path, text, message):
    (tmp_path / "plan.dec").write_text(text)
    with pytest.raises(InputError, match=rf"plan\.dec: .*{message}"):
        load_problem(written(tmp_path, LP), owners=tmp_path / "plan.dec")


def hidden_blocks(seed, blocks=4, size=30, ties=5):
    random = np.random.default_rng(seed)
    own = sparse.block_diag([random.random((2 * size, size)) < 0.15 for _ in range(blocks)])
    incidence = sparse.csr_array(sparse.vstack([own, random.random((ties, blocks * size)) < 0.2]) != 0)
    return incidence[:, random.permutation(blocks * size)]


@pytest.mark.parametrize("seed", range(3))
def test_a_cut_finds_hidden_blocks(seed):
    found = cut(incidence := hidden_blocks(seed), 120, 4)
    assert (sole_owners(incidence, found.holders) == NOBODY).sum() == found.shared == 5
    assert np.bincount(found.holders).max() <= 37


@pytest.mark.parametrize("has_metis", [True, False])
@pytest.mark.parametrize("count", [1, 2, 7, 40, 120])
def test_a_cut_is_even_and_silent(count, has_metis, monkeypatch, capfd):
    if not has_metis:
        monkeypatch.setitem(sys.modules, "pymetis", None)
    sizes = np.bincount(cut(hidden_blocks(0), 120, count).holders, minlength=count)
    assert (sizes.min() > 0, sizes.max() <= 1.25 * 120 / count + 1) == (True, True)
    assert capfd.readouterr() == ("", "")


def test_a_variable_that_is_in_many_rows_is_copied(tmp_path):
    """A size must be chosen for 40 cases, with needs from 0 to 39. It pays to cover all but ten."""
    rows = "".join(f" need{case}: size + short{case} >= {case}\n" for case in range(40))
    cost = " + ".join(f"short{case}" for case in range(40))
    result = solved(tmp_path, f"min\n 10.5 size + {cost}\nst\n{rows}end", 4)
    assert [name.partition("@")[0] for name in result.row_names] == ["size"] * 3
    assert (result.status, result.values["size"]) == ("converged", pytest.approx(29))


def plan():
    power = cp.Variable((2, 2), nonneg=True, name="power")
    rows = [cp.sum(power, axis=0) >= [70, 40], cp.norm1(power[0]) <= 90]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(np.array([[10, 10], [30, 25]]), power))), rows)


@pytest.mark.parametrize(
    ("owners", "rows"),
    [
        ({"north": "power[0,*", "south": ["power"]}, {"constraint0[0]", "constraint0[1]"}),
        (2, {"constraint1"}),
        ("BLOCK 1\nconstraint0[0]\nBLOCK 2\nconstraint0[1]", {"constraint1"}),
        ("BLOCK 1\nconstraint1", {"constraint0[0]", "constraint0[1]"}),
        (9, set()),
    ],
)
def test_a_cvxpy_model_takes_each_kind(tmp_path, owners, rows):
    if isinstance(owners, str):
        (file := tmp_path / "plan.dec").write_text(owners)
        owners = file
    problem = Problem.from_cvxpy(plan(), owners)
    result = solve(problem, runtime="sim", max_rounds=1000)
    assert (set(problem.row_names), result.status, result.objective) == (rows, "converged", pytest.approx(COST))
    assert result.values["power"] == pytest.approx(np.array([[70, 20], [0, 20]]), abs=1e-4)
    assert " share " in problem.notes[-1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_cvxpy_model_takes_a_dec_file_in_any_encoding_that_a_program_does(tmp_path, encoding):
    (file := tmp_path / "plan.dec").write_bytes("\\ Süd\rBLOCK 1\rconstraint1\r".encode(encoding))
    assert set(Problem.from_cvxpy(plan(), file).row_names) == {"constraint0[0]", "constraint0[1]"}
    with pytest.raises(InputError, match=r"owners: .*plans\.dec: there is no such file; did you mean"):
        Problem.from_cvxpy(plan(), tmp_path / "plans.dec")


def test_only_a_cut_by_number_may_show_one_owner_anothers_entries():
    x = cp.Variable(4, name="x")
    model = cp.Problem(cp.Maximize(cp.geo_mean(x)), [x @ np.array([1, 2, 4, 8]) <= 4])
    with pytest.raises(InputError, match="side by side"):
        Problem.from_cvxpy(model, {"a": "x[0]", "b": "*"})
    result = solve(Problem.from_cvxpy(model, 2), runtime="sim", max_rounds=1000)
    assert result.values["x"] == pytest.approx([1, 1 / 2, 1 / 4, 1 / 8], rel=1e-3)


def test_a_fit_to_many_samples_becomes_a_consensus():
    random, w = np.random.default_rng(0), cp.Variable(5, name="w")
    A, b = random.normal(size=(90, 5)), random.normal(size=90)
    problem = Problem.from_cvxpy(cp.Problem(cp.Minimize(cp.sum_squares(A @ w - b))), 3)
    result = solve(problem, runtime="sim", max_rounds=1000)
    assert (problem.form, result.values["w"]) == ("consensus", pytest.approx(np.linalg.lstsq(A, b)[0], abs=1e-5))
