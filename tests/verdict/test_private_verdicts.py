"""The coordinator of a private run reaches the verdicts of an open one, with no agent's own numbers."""

import numpy as np
import pytest

from peeropt import Agent, Coupling, Linear, Problem, Quadratic, solve
from support.runs import ROOT, averaging, dispatch

VANISHING = Problem(
    "consensus", [Agent(name, 2, [Quadratic([w, w], [0, 0])], -1, 3) for name, w in (("a", 1), ("b", 2))]
)
PROBLEMS = {
    "dispatch": dispatch()[0],
    "averaging": averaging()[0],
    "short supply": dispatch(load=1.01)[0],
    "valley": ROOT / "tests/cases/answers/line-fit-days.json",
    "answer of 0": VANISHING,
}


@pytest.mark.parametrize("algorithm", ["interior-point", "prox-tracking"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_private_run_ends_as_an_open_one(name, algorithm):
    settings = {"runtime": "sim", "algorithm": algorithm, "tolerance": 1e-8, "max_rounds": 5000}
    private, plain = (solve(PROBLEMS[name], private=each, workers=2, **settings) for each in (True, False))
    assert private.status == plain.status == ("infeasible" if name == "short supply" else "converged")
    if plain.status == "converged":
        assert private.objective == pytest.approx(plain.objective, rel=1e-6, abs=0)
        for agent, x in plain.x.items():
            np.testing.assert_allclose(private.x[agent], x, rtol=1e-4, atol=1e-6 * np.abs(x).max())
        assert private.price is plain.price is None or private.price == pytest.approx(plain.price, rel=1e-5)


@pytest.mark.parametrize("algorithm", ["interior-point", "prox-tracking"])
def test_a_ray_ends_the_run_with_what_is_suspected(algorithm):
    members = [Agent(name, 1, [Linear([cost])], coupling=Coupling([[1]], [1])) for name, cost in (("a", 1), ("b", 2))]
    result = solve(Problem("coupled", members), runtime="sim", algorithm=algorithm, max_rounds=600, private=True)
    assert result.status == "stalled" and "unbounded if it is feasible" in result.message
