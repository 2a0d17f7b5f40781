"""Named rows, `>=`, totals, and the graph of shared rows."""

import json

import numpy as np
import pytest

from peeropt import L1, Agent, Coupling, InputError, Problem, Quadratic, solve
from peeropt.coordinator.schedules.graphs import sharing_rows
from peeropt.problems.central.solve import solve_centrally


def plant(name, curvature, *rows):
    return Agent(name, 1, [Quadratic(curvature, 0.0)], coupling=Coupling(np.ones((len(rows), 1)), rows=rows))


def plants(**keys):
    """a + b = 6 and b + c ≥ 9 at the cost (a² + b² + c²)/2 give 1, 5 and 4, with prices −1 and 4."""
    idle = Agent("idle", 1, [Quadratic(1.0, -2.0)])
    agents = [plant("a", 1, "heat"), plant("b", 1, "power", "heat"), plant("c", 1, "power"), idle]
    keys = {"sense": {"heat": "==", "power": ">="}, "total": {"heat": 6, "power": 9}} | keys
    return Problem("coupled", agents, **keys)


@pytest.mark.parametrize(
    "options",
    [{"runtime": "sim"}, {"runtime": "sim", "network": "coupling"}, {"runtime": "tcp", "workers": 2}],
    ids=str,
)
def test_named_rows_with_totals(options):
    problem = Problem.from_dict(json.loads(json.dumps(plants().to_dict())))
    result = solve(problem, **options)
    assert result.status == "converged"
    assert np.concatenate(list(result.x.values())) == pytest.approx([1, 5, 4, 2], abs=1e-3)
    assert dict(zip(problem.row_names, result.price, strict=True)) == pytest.approx({"heat": -1, "power": 4}, abs=1e-3)


def test_the_central_check_reads_named_rows():
    assert solve_centrally(plants()).objective == pytest.approx(21 - 2)


def test_a_row_that_is_more_than_met_has_no_price():
    result = solve(plants(total={"heat": 6, "power": 2}), runtime="sim")
    assert result.price == pytest.approx([-3, 0], abs=1e-3)


def test_rows_by_place_take_a_total_and_at_least():
    agents = [Agent(name, 1, [Quadratic(bend, 0.0)], coupling=Coupling([[1.0]])) for name, bend in (("a", 1), ("b", 2))]
    result = solve(Problem("coupled", agents, sense=">=", total=3), runtime="sim")
    assert (result.x["a"], result.x["b"]) == pytest.approx((2, 1), abs=1e-3)


def test_a_list_of_totals_goes_by_the_index_in_the_name():
    agents = [plant("late", 1, "load[1]"), plant("early", 1, "load[0]")]
    result = solve(Problem("coupled", agents, sense={"load": "=="}, total={"load": [10, 20]}), runtime="sim")
    assert (result.x["early"], result.x["late"]) == pytest.approx((10, 20), abs=1e-3)


def test_a_total_that_nobody_can_meet_is_infeasible():
    agents = [plant("a", 1, "heat"), Agent("b", 1, [Quadratic(1.0, 0.0)], coupling=Coupling([[0.0]], rows=["steam"]))]
    assert solve(Problem("coupled", agents, total={"steam": 1}), runtime="sim").status == "infeasible"


def test_a_worker_is_not_told_the_names_of_other_rows():
    assert "power" not in json.dumps(plants().subset([0]).to_dict())


def test_only_what_is_new_needs_format_2():
    plain = Agent("a", 2, [L1(1.0)], coupling=Coupling([[1, 1]], [1]))
    weighted = Agent("a", 2, [L1([1, 2])], coupling=Coupling([[1, 1]], [1]))
    problems = [Problem("coupled", [plain], "<="), Problem("coupled", [plain], [">="]), Problem("coupled", [weighted])]
    assert [problem.to_dict()["format"] for problem in (*problems, plants())] == [1, 2, 2, 2]


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: plants(sense={"heat": "==", "powr": ">="}), "did you mean 'power'"),
        (lambda: plants(sense={"heat": "=="}), "nothing of the row 'power'"),
        (lambda: plants(sense={"heat": "==", "power": ">"}), "unknown sense"),
        (lambda: plants(total={"heat": "six"}), "total of 'heat'"),
        (lambda: plants(total={"heat": [1, 2]}), "does not match"),
        (lambda: plants(total=[1, 2, 3]), "length 2"),
        (lambda: plant("a", 1, "heat", "heat"), "two rows are named 'heat'"),
        (lambda: Agent("a", 1, coupling=Coupling([[1]], rows=["x", "y"])), "2 names for the 1 rows"),
        (lambda: Problem("coupled", [plant("a", 1, "heat"), plant("b", 1, "heat[0]")]), "one shape"),
        (lambda: Problem("coupled", [plant("a", 1, "heat"), Agent("b", 1, coupling=Coupling(1))]), "name them all"),
        (lambda: Problem("coupled", [Agent("b", 1, coupling=Coupling(1))], total={"heat": 1}), "they have none"),
        (lambda: Problem("consensus", [Agent("b", 1)], total=1), "belongs to coupled"),
        (lambda: solve(Problem("consensus", [Agent("b", 1)]), network="coupling"), "no coupling rows"),
    ],
)
def test_refusals(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_the_coupling_graph_links_those_who_share_a_row_and_joins_the_rest():
    edges, added = sharing_rows([np.array(rows, dtype=np.intp) for rows in ([0], [0, 1], [1], [])])
    assert (edges.tolist(), added) == ([[0, 1], [0, 3], [1, 0], [1, 2], [2, 1], [3, 0]], 1)


@pytest.mark.parametrize("tied", [False, True])
def test_an_l1_weight_for_each_coordinate(tied):
    """Soft thresholding, with a matrix that ties the coordinates too slightly to matter."""
    P = np.eye(3) + 1e-9 * tied
    agents = [
        Agent("data", 3, [Quadratic(P, [-3.0, -3.0, 3.0]), L1([0.0, 1.0, 2.0])]),
        Agent("more", 3, [L1([0, 0, 2])]),
    ]
    problem = Problem("consensus", agents)
    assert solve(problem, runtime="sim").x["data"] == pytest.approx([3, 2, 0], abs=1e-3)
    assert solve_centrally(problem).objective == pytest.approx(-6.5)
