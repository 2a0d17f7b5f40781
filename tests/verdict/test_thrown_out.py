"""No status may be false because a fault has thrown prices or iterates far out."""

from dataclasses import dataclass

import numpy as np
import pytest

from peeropt import Agent, Algorithm, Coupling, Estimate, Linear, Outgoing, Problem, Quadratic, solve
from support import disguises, wild_faults
from support.runs import assert_right, averaging

SEEDS = {
    "huge slopes widen the allowance for rounding": 910043,
    "huge prices widen it": 910164,
    "huge slopes make a small cost look like 0": 910052,
    "a direction seems to separate, as its slopes no longer add up to 0": 910133,
    "from far along a line its tilt is lost": 912083,
    "from far along a plane its tilt is lost": 912100,
    "the fall of an unbounded cost is lost in rounding": 913041,
    "far out, sets that are apart seem to meet": 913875,
    "far out, a ray seems to start at a feasible point": 913314,
}


@pytest.mark.parametrize("trap", SEEDS)
@pytest.mark.long
def test_a_wild_fault_makes_no_status_false(trap):
    assert disguises.falsehood(*wild_faults.try_seed(SEEDS[trap])) is None


@dataclass(frozen=True)
class Scripted(Algorithm):
    """Reports the next x of a list in each round, stays at the last, and names one price throughout."""

    path: tuple = ()
    price: float = 0.0

    def start(self, local):
        return {"step": np.zeros(1)}

    def send(self, state):
        return Outgoing(copy=state)

    def receive(self, state, inbox, local):
        return {"step": np.minimum(state["step"] + 1, len(self.path) - 1)}

    def estimate(self, state, local):
        return Estimate(np.array([self.path[int(state["step"].item())]]), price=np.array([self.price]), exact=True)


def status(cost, lower, share, method, faults=()):
    """Of two units with a big number for their upper limit."""
    units = [Agent(name, 1, [cost], lower, 1e20, coupling=Coupling([[1]], [share])) for name in "ab"]
    return solve(Problem("coupled", units), algorithm=method, faults=faults, max_rounds=300, runtime="sim").status


@pytest.mark.parametrize(("last", "expected"), [(25.0, "converged"), (24.0, "max_rounds")])
def test_where_a_fault_has_thrown_x_is_no_measure_of_a_violation(last, expected):
    method = Scripted((1.0, *[1e12] * 20, last))
    assert status(Linear([0]), 0, 25, method, [{"type": "quantize", "bits": 52}]) == expected


@pytest.mark.parametrize("price", [0.0, 1e3, -1e3])
def test_a_wrong_price_does_not_hide_that_a_violation_is_costly(price):
    cost = Quadratic([1e-12], [1.0], -1e7)
    assert status(cost, 1e7, 1e7 + 1, Scripted((1e7,), price)) == "max_rounds"


def test_a_method_that_comes_back_from_far_out_has_converged():
    problem, optimum = averaging(4)
    lie = {"type": "lie", "agents": ["g1"], "offset": 1e6, "fields": ["x"], "until_round": 5}
    assert_right(solve(problem, algorithm="push-pull", faults=[lie], runtime="sim"), optimum)


def test_an_agent_that_fails_on_distorted_numbers_names_the_fault():
    class Brittle(Scripted):
        def receive(self, state, inbox, local):
            if state["step"].item() == 3:
                raise ValueError("it cannot go on")
            return super().receive(state, inbox, local)

    units = [Agent(name, 1, [Linear([1])], 0, 9, coupling=Coupling([[1]], [5])) for name in "ab"]
    lie = {"type": "lie", "agents": ["a"], "offset": 1e6}
    result = solve(Problem("coupled", units), algorithm=Brittle((1.0,) * 9), faults=[lie], runtime="sim")
    assert (result.status, "Note that the fault lie" in result.message) == ("failed", True)
