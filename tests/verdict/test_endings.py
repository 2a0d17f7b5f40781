"""Each way in which a run can end, and that none is mistaken for `converged`."""

from dataclasses import dataclass
from unittest.mock import Mock

import numpy as np
import pytest

from peeropt import Agent, Algorithm, Constraint, Coupling, Estimate, Linear, Outgoing, Problem, Quadratic, solve
from peeropt.problems.solvers.base import Inaccurate
from peeropt.verdict.answers import least_value
from support.runs import assert_right, averaging, dispatch


def simulate(problem, **arguments):
    return solve(problem, runtime="sim", **arguments)


@pytest.mark.parametrize("algorithm", ["prox-tracking", "ddgt", "drdga", "dual-subgradient"])
def test_demand_one_percent_above_capacity_is_infeasible_soon(algorithm):
    result = simulate(dispatch(12, load=1.01)[0], algorithm=algorithm)
    assert result.status == "infeasible"
    assert "above the most that the agents can supply" in result.message
    assert result.rounds < 500


def test_demand_at_the_very_capacity_is_feasible():
    assert_right(simulate(dispatch(load=1 - 1e-12)[0]), dispatch(load=1 - 1e-12)[1])


def test_a_feasible_problem_whose_answer_is_far_off_is_not_called_infeasible():
    members = [Agent(name, 1, [Quadratic([[1]], [0])], coupling=Coupling([[1e-7]], [1])) for name in "abc"]
    assert_right(simulate(Problem("coupled", members)), 1.5e14)


def half_plane(name, sign):
    return Agent(
        name, 2, [Quadratic(np.eye(2), [1, 0])], constraints=[Constraint([[sign, 2 * sign]], [-1], "nonpositive")]
    )


def ball(name, centre):
    cone = Constraint([[0, 0], [1, 0], [0, 1]], [-1, *centre], "soc")
    return Agent(name, 2, [Quadratic(np.eye(2), [1, 0])], constraints=[cone])


FREE = Agent("free", 2, [Quadratic(np.eye(2), [0, 3])])
APART = {
    "boxes": [Agent("a", 2, [Linear([1, 1])], [0, 0], [1, 1]), Agent("b", 2, [Linear([1, 1])], [1.01, 0], [2, 1])],
    "half-planes": [half_plane("a", 1), half_plane("b", -1), FREE],
    "balls": [ball("a", [0, 0]), ball("b", [1.5, 1.5]), FREE],
}


@pytest.mark.parametrize("sets", APART)
def test_private_sets_that_do_not_meet_are_infeasible(sets):
    result = simulate(Problem("consensus", APART[sets]), max_rounds=3000)
    assert result.status == "infeasible", result.message


@pytest.mark.parametrize("is_lost", [False, True], ids=["plain", "the solver is lost in the set's own coordinates"])
def test_an_agent_whose_own_set_is_empty_is_infeasible_by_name(is_lost, monkeypatch):
    if is_lost:
        monkeypatch.setattr(least_value, "_own_point", Mock(side_effect=Inaccurate()))
    cramped = Agent("cramped", 2, [Linear([1, 1])], [0, 0], [1, 1], [Constraint([[1, 1]], [3], "nonnegative")])
    result = simulate(Problem("consensus", [FREE, cramped]))
    assert (result.status, "'cramped'" in result.message) == ("infeasible", True)


def test_rows_that_cannot_be_met_together_are_infeasible():
    members = [Agent(name, 1, [Linear([1])], [0], [10], coupling=Coupling([[1], [-1]], [1, -1.02])) for name in "abc"]
    assert simulate(Problem("coupled", members, "<="), max_rounds=3000).status == "infeasible"


def test_an_unbounded_problem_is_found_out():
    members = [Agent(name, 1, [Linear([cost])], coupling=Coupling([[1]], [1])) for name, cost in (("a", 1), ("b", 2))]
    assert simulate(Problem("coupled", members), max_rounds=3000).status == "unbounded"


@pytest.mark.parametrize(("problem", "name"), [(averaging()[0], "push-pull"), (dispatch()[0], "ddgt")])
def test_a_step_too_large_diverges_soon(problem, name):
    result = simulate(problem, algorithm={"name": name, "step": 5.0})
    assert (result.status, "algorithm.step" in result.message) == ("diverged", True)
    assert result.rounds < 2000


def test_a_step_too_small_runs_out_of_rounds():
    result = simulate(dispatch()[0], algorithm={"name": "ddgt", "step": 1e-6}, max_rounds=3000)
    assert (result.status, result.rounds) == ("max_rounds", 3000)


@pytest.mark.parametrize("rounds", [0, 1, 56, 100])
def test_tolerance_zero_runs_exactly_the_rounds(rounds):
    result = simulate(dispatch()[0], tolerance=0, max_rounds=rounds)
    assert (result.status, result.rounds, result.messages["sent"]) == ("finished", rounds, 12 * rounds)


@dataclass(frozen=True)
class Stubborn(Algorithm):
    """Agrees at once on a feasible point that is not the answer, and claims that all is balanced."""

    def start(self, local):
        return {"x": local.target if local.form == "coupled" else np.ones(local.size)}

    def send(self, state):
        return Outgoing(copy=state)

    def receive(self, state, inbox, local):
        return state

    def estimate(self, state, local):
        return Estimate(state["x"], price=np.array([-30.0]), slope=0 * state["x"])


@pytest.mark.parametrize("problem", [dispatch(load=0.3)[0], averaging()[0]])
def test_agreement_on_a_wrong_point_is_not_converged(problem):
    result = simulate(problem, algorithm=Stubborn())
    assert max(result.violation, result.disagreement) < 1e-12
    assert result.status == "stalled"


@pytest.mark.long
def test_a_tiny_difference_in_cost_over_a_wide_box_is_not_overlooked():
    costs = {"a": 1.0, "b": 1 + 1e-7}
    members = [
        Agent(name, 1, [Linear([c])], [-1e6], [1e6], coupling=Coupling([[1]], [0.5])) for name, c in costs.items()
    ]
    result = simulate(Problem("coupled", members), max_rounds=5000)
    assert result.status != "converged" or result.objective == pytest.approx(0.9, rel=1e-4)


def test_an_answer_of_zero_converges():
    members = [Agent(name, 2, [Quadratic(np.eye(2), [q, -q])]) for name, q in zip("abc", (1, 2, -3), strict=True)]
    result = simulate(Problem("consensus", members))
    assert result.status == "converged"
    assert np.abs(result.x["a"]).max() < 1e-6


def test_faint_faults_do_not_take_all_the_blame_for_too_long_a_step():
    faults = [{"type": "noise", "sigma": 1e-12}, {"type": "quantize", "bits": 50}]
    result = solve(averaging(4)[0], algorithm={"name": "push-pull", "step": 100}, faults=faults, runtime="sim")
    assert result.status == "diverged"
    assert "the faults noise and quantize change the" in result.message
    assert "lower algorithm.step" in result.message
