"""Stating a problem: what is refused, and what survives the way through JSON."""

import json
import subprocess
import sys

import numpy as np
import pytest

from peeropt.base.errors import InputError
from peeropt.problems.local.problem import LocalProblem
from peeropt.problems.model.problem import Agent, Constraint, Problem
from peeropt.problems.parts.costs import Linear, Quadratic
from support.problems import LINEAR_CONES, random_problem

NAN = float("nan")


def document(top=None, **changes):
    coupling = {"A": [[1, 1]], "b": [1]}
    plain = {"name": "south", "size": 2, "cost": [{"type": "linear", "q": [1, 2]}], "coupling": coupling}
    return {"format": 1, "form": "coupled", "agents": [plain, plain | {"name": "north"} | changes]} | (top or {})


def cost(kind, **keys):
    return {"cost": [{"type": kind, **keys}]}


def constraint(A, b, cone):
    return {"constraints": [{"A": A, "b": b, "cone": cone}]}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (cost("quadratic", P=[[1, 2], [2, 1]], q=[0, 0]), "not convex"),
        (cost("quadratic", P=[[1e12, 2], [2, 1e-12]], q=[0, 0]), "not convex"),
        (cost("quadratic", P=[[0, 1], [1, 0]], q=[0, 0]), "not convex"),
        (cost("quadratic", P=[1, -1e-9], q=[0, 0]), "not convex"),
        (cost("quadratic", P=[[2, 1], [0, 2]], q=[0, 0]), "not symmetric"),
        (cost("quadratic", P=[[1]], q=[0, 0]), "P has shape"),
        (cost("quadratic", P=[1, 1]), "'q' is missing"),
        (cost("l1", weight=-1), "not convex"),
        (cost("l1", weight=[1, 2, 3]), "length 2"),
        (cost("sqrt_utility", weight=[1, -1]), "not convex"),
        (cost("quartic", weight=[1, 1], centre=[0, 0]), "did you mean 'center'"),
        (cost("logistic", A=[[1, 1]], y=[0]), "-1 or 1"),
        (cost("linear", q=[1, NAN]), "q holds NaN"),
        (cost("linear", q=[1, float("inf")]), "finite"),
        (cost("linear", q=[1, 10**400]), "must hold numbers"),
        (cost("linear", q=["1", "two"]), "real numbers"),
        (cost("linear", q=[1, None]), "real numbers"),
        (cost("linear", q=[1, 2, 3]), "length 2"),
        (cost("least_squares", A=[[1, 2], [3]], b=[0, 0]), "equal length"),
        (cost("quadratik"), "did you mean 'quadratic'"),
        (cost("function", value={"module": "math", "name": "fsum"}), "allow_code"),
        (cost("log_utility", weight=[1, 1], offset=0) | {"upper": [0, 1]}, "not defined"),
        ({"cost": {"type": "linear"}}, "must be a list"),
        ({"lower": [0, 2], "upper": [1, 1]}, r"lower\[1\] = 2 is above"),
        ({"lower": [0, NAN]}, "NaN"),
        ({"lower": [0, float("inf")]}, "no x can meet"),
        ({"uper": [1, 1]}, "did you mean 'upper'"),
        ({"size": 2.5}, "whole number"),
        ({"coupling": None}, "needs each agent's coupling"),
        ({"coupling": {"A": [[1, 1], [1, 0]], "b": [1, 1]}}, "2 rows"),
        (constraint([[1, 1]], [0], "positive"), "unknown cone"),
        (constraint([[1, 1]] * 3, [0] * 3, "psd"), "n² rows"),
        (constraint([[1, 0], [0, 1], [0, 0], [1, 0]], [0] * 4, "psd"), "not symmetric"),
    ],
)
def test_a_faulty_agent_is_refused_by_name(changes, cause):
    with pytest.raises(InputError, match=f"agent 'north': .*{cause}"):
        Problem.from_dict(document(**changes))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (document(name="south"), "two agents"),
        (document(name=" "), r"agents\[1\]: name"),
        (document(name="coordinator"), "reserved"),
        (document(name="a\nb"), "control characters"),
        (document({"format": 99, "novelty": 1}), "unknown format 99"),
        (document({"form": "couple"}), "did you mean 'coupled'"),
        (document({"form": "consensus"}), "has no coupling"),
        (document({"sense": "=>"}), "unknown sense"),
        (document({"sense": ["==", "<="]}), "one a row"),
        (document({"agents": []}), "no agents"),
        (document({"shared_constraint": []}), "did you mean 'shared_constraints'"),
        (document({"shared_constraints": [{"A": [[1, 1]], "b": [0], "cone": "zero"}]}), "belong to consensus"),
        ([], "expected an object"),
    ],
)
def test_a_faulty_problem_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        Problem.from_dict(data)


def test_python_terms_are_refused_by_the_agents_name_too():
    with pytest.raises(InputError, match=r"agent 'a': cost\[0\] \(quadratic\): P holds NaN"):
        Agent("a", 1, [Quadratic([[NAN]], [0])])
    with pytest.raises(InputError, match=r"agent 'b'.*same x"):
        Problem("consensus", [Agent("a", 1), Agent("b", 2)])


@pytest.mark.parametrize("seed", range(20))
def test_json_keeps_every_bit(seed):
    problem = random_problem(np.random.default_rng(seed), cones=(*LINEAR_CONES, "soc", "psd"))
    copy = Problem.from_dict(json.loads(json.dumps(problem.to_dict(), allow_nan=False)))
    assert copy.to_dict() == problem.to_dict()
    original, restored = LocalProblem(problem, 1), LocalProblem(copy.subset([1]), 0)
    assert np.array_equal(original.prox(np.ones(original.size), 0.7), restored.prox(np.ones(original.size), 0.7))


def test_notes_unit_and_infinite_bounds_are_stored():
    problem = Problem("consensus", [Agent("a", 2, lower=[None, 0], upper=np.inf)], notes=["Lossless."], unit="MW")
    data = problem.to_dict()
    assert data["agents"] == [{"name": "a", "size": 2, "cost": [], "lower": [None, 0.0]}]
    assert (Problem.from_dict(data).notes, Problem.from_dict(data).unit) == (("Lossless.",), "MW")


def test_changing_an_array_later_does_not_change_the_agent():
    q = np.ones(2)
    agent = Agent("a", 2, [Linear(q)])
    q[0] = NAN
    assert agent.cost[0].value(np.ones(2)) == 2


@pytest.mark.parametrize(
    ("cone", "rows"), [("zero", 3), ("nonpositive", 3), ("nonnegative", 3), ("soc", 4), ("psd", 9)]
)
def test_projections_split_a_point_into_orthogonal_parts(cone, rows):
    rng, cone = np.random.default_rng(0), Constraint(None, None, cone)
    for e, other in rng.normal(size=(20, 2, rows)):
        inside, polar = cone.project(e), cone.project_polar(e)
        assert inside @ polar == pytest.approx(0, abs=1e-12)
        assert cone.project(inside) == pytest.approx(inside)
        assert polar @ cone.project(other) <= 1e-12


def test_a_quadratic_agent_loads_neither_scipy_nor_cvxpy():
    data = document(**cost("quadratic", P=[[2, 1], [1, 2]], q=[1, 0]), **constraint([[1, -1]], [-1], "nonpositive"))
    script = f"""
import sys, numpy as np
from peeropt.problems.local.problem import LocalProblem, Problem
local = LocalProblem(Problem.from_dict({data!r}), 1)
x, _ = local.prox_price(np.ones(1), 1.0)
local.project(x + 1), local.violation(x), local.lowest(x, 10.0), local.smoothness
print(sorted({{"scipy", "cvxpy", "clarabel", "daqp"}} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "['daqp']"
