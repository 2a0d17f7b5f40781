"""A verdict names what the user wrote: the constraint and its entry, or the line or the bus."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest

from peeropt import Agent, Constraint, Coupling, InputError, Linear, Problem, Session, load_problem, solve
from peeropt.deploy.folders.agent import read_agent
from peeropt.deploy.folders.answers import Answers
from peeropt.deploy.folders.common import fresh_folder
from peeropt.deploy.split import split
from peeropt.experiments.setup import prepare_file
from peeropt.transport.messages import Conclusion
from support.power_flow import EXAMPLE, tables_of, write_case
from support.runs import command, saved

x, y = cp.Variable(3, name="x", nonneg=True), cp.Variable((2, 2), name="y")


def why(problem, **arguments):
    result = solve(problem, runtime="sim", **arguments)
    assert result.status == "infeasible", result.message
    return result.message


def whole(*constraints):
    rows = [cp.sum(x) + cp.sum(y) <= 100, *constraints]
    return Problem.from_cvxpy(cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum_squares(y)), rows), {"a": x, "b": y})


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        ([y + x[0] >= np.array([[0, 0], [9, 0]]), x <= 1, y <= 1], "above all constraint1[1,0], which ties a, b."),
        ([cp.norm(x[:2] + y[0]) <= 1, y[0, 0] >= 4], "above all helper0[0] of constraint1,"),
        ([x[1:] + x[:2] >= np.array([1, 9]), x <= 2], "conflict: constraint1[1], constraint2[1], constraint2[2]"),
        ([cp.abs(x) <= 1, x[0] + x[2] >= 3], "constraint1[2]"),
        ([x[2] == 1, x[0] + x[2] <= 0.5], "constraint1"),
        ([x[0] + x[1] <= -1], "conflict: constraint1, a bound of x[0], a bound of x[1]"),
    ],
)
def test_a_whole_model(constraints, words):
    assert words in why(whole(*constraints))


def test_bounds_that_cross_are_refused_by_name():
    with pytest.raises(
        InputError, match=r"x\[2\] must be at least 3 by constraint1\[2\], and at most 2 by constraint2"
    ):
        whole(x >= np.array([0, 0, 3]), x <= 2)


def test_a_consensus():
    def problem(*limits):
        return Problem(
            "consensus", [Agent.from_cvxpy(n, [y], cp.sum_squares(y), c) for n, c in zip("ab", limits, strict=True)]
        )

    assert "above all in y[0,1]." in why(problem([y[0, 1] <= 1], [y[0, 1] >= 2]))
    own = problem([y <= 1, y + y.T >= np.array([[0, 5], [0, 0]])], [])
    assert why(own).endswith("conflict: constraint1[0,1], constraint0[0,1], constraint0[1,0]")
    # With other constraints, an agent no longer answers to the names of those that it was compiled from.
    other = dataclasses.replace(own.agents[0], constraints=[Constraint(np.eye(4), [0, 0, 0, 2], "nonnegative")])
    assert why(Problem("consensus", [other])).endswith("conflict: constraints[0][3], the upper bound of y[1,1]")


def markets(*rows):
    agents = [
        Agent(name, 2, [Linear([1, 2])], 0, 1, coupling=Coupling(np.eye(2)[-len(rows) :], 0, rows)) for name in "ab"
    ]
    return Problem("coupled", agents, total=dict.fromkeys(rows, 1) | {"power": 5})


def test_named_rows_in_every_stage_and_on_the_terminal(tmp_path):
    assert why(markets("power")).startswith("in power the demand is 3 above")
    result = solve(markets("heat", "power"), runtime="sim", changes=[{}])
    assert ["above all power, which ties a, b" in stage["message"] for stage in result.stages] == [True, True]
    assert "above all power," in command("run", saved(markets("heat", "power"), tmp_path), "--runtime", "sim").stdout
    with Session(markets("heat", "power"), runtime="sim") as session:
        assert "above all power," in session.solve().message


def test_a_tie_line():
    """The south has too little, and both its tie lines are full."""
    message = why(load_problem(EXAMPLE / "grid.m", model="dcopf", demand=1110))
    assert "of branch12 (bus 6 to 9)" in message or "of branch11 (bus 3 to 7)" in message


@pytest.fixture
def weak_lines(tmp_path):
    """Bus 3 needs 60 MW, and its three lines can bring 5 each."""
    tables = tables_of(EXAMPLE / "grid.m")
    tables["branch"][[1, 2, 10], 5] = 5
    return write_case(tmp_path / "weak.m", tables)


def test_a_bus(weak_lines):
    message = why(load_problem(weak_lines, model="dcopf"))
    assert "bus 3 lacks 45 MW" in message and "branch11 (bus 3 to 7)" in message


def test_after_a_split_an_owner_adds_the_names_that_it_has(weak_lines, tmp_path):
    with fresh_folder(out := tmp_path / "split"):
        split(setup := prepare_file(EXAMPLE / "experiment.toml", {"problem.file": str(weak_lines)}), out)

    def heard_by(name, message):
        agent = read_agent(out / "agents" / name)
        return (
            Answers(agent).add(agent, Conclusion(0, 0, "infeasible", message, 0, {}, None), agent.problem, True).message
        )

    row = f"above all row {setup.problem.row_names.index('flow[branch12]')} (from 0)"
    assert (heard_by("south", row), heard_by("north", row)) == ("above all the flow of branch12 (bus 6 to 9)", row)
    empty = "agent 'north': no point meets its bounds and constraints together; loosen them (in round 0)"
    assert "bus 3 lacks 45 MW" in heard_by("north", empty) and heard_by("south", empty) == empty


def test_there_is_no_gap_while_every_cost_is_still_zero():
    model = cp.Problem(cp.Minimize(cp.norm1(x)), [cp.sum(x) == 1])
    problem = Problem.from_cvxpy(model, {"a": x[:1], "b": x[1:]})
    gaps = solve(problem, runtime="sim", algorithm="prox-tracking").history["gap"]
    assert np.isnan(gaps[0]) and np.nanmax(gaps) < 1e15
