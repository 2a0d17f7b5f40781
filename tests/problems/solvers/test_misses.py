"""A solve that misses its accuracy hands over its best point, in the form that was asked for."""

from unittest.mock import Mock

import clarabel
import numpy as np
import pytest

from peeropt.problems.local.problem import LocalProblem
from peeropt.problems.model.problem import Agent, Constraint, Coupling, Problem
from peeropt.problems.parts.costs import Logistic, Quadratic, Quartic
from peeropt.problems.parts.functions import Function
from peeropt.problems.solvers import newton, qp, splitting, wide
from peeropt.problems.solvers.base import Inaccurate

BALL = Constraint([[0, 0], [1, 0], [0, 1]], [-1, 0, 0], "soc")
KINK = Function(lambda x: np.abs(x).sum(), prox=lambda v, step: v - np.clip(v, -step, step))
NEVER = {"CURVED_ACCURACY": -1.0}
CASES = {
    "conic": (2, [Quadratic([1, 1], [3, -4])], [BALL], qp, NEVER),
    "conic inside newton": (2, [Logistic([[1, 2]], [1]), Quadratic([1, 1], [3, -4])], [BALL], qp, NEVER),
    "newton": (2, [Logistic([[1, 2]], [1]), Quadratic([1, 1], 0)], [], newton, {"TOLERANCE": -1.0, "_STEPS": 30}),
    "splitting": (2, [KINK, Quadratic([1, 2], [3, -4])], [], splitting, {"_TOLERANCE": -1.0, "_STEPS": 100}),
    "wide": (600, [Quadratic(np.ones(600), 1)], [Constraint(np.ones(600), [1], "zero")], wide, {"_ROUNDS": 0}),
}


@pytest.mark.parametrize("name", CASES)
def test_a_miss_carries_the_best_point_and_the_local_problem_returns_it(name, monkeypatch):
    size, cost, constraints, module, limits = CASES[name]
    agent = Agent("a", size, cost, constraints=constraints, coupling=Coupling(np.ones(size), [1]))
    local = LocalProblem(Problem("coupled", [agent]), 0)
    calls = {"prox": (np.ones(size), 2.0), "prox_price": (np.ones(1), 2.0), "best_response": (np.ones(1),)}
    exact = {method: np.hstack(getattr(local, method)(*arguments)) for method, arguments in calls.items()}
    for key, value in limits.items():
        monkeypatch.setattr(module, key, value)
    for method, arguments in calls.items():
        with pytest.raises(Inaccurate) as miss:
            getattr(local._set_up(), method)(*arguments)
        best = np.hstack(miss.value.best)
        assert isinstance(miss.value.best, tuple) == (method == "prox_price")
        assert best.shape == exact[method].shape
        assert miss.value.error == np.inf if name == "wide" else best == pytest.approx(exact[method], abs=1e-4)
        assert np.array_equal(np.hstack(getattr(local, method)(*arguments)), best)


@pytest.mark.parametrize("size", [1, 2])
def test_a_proximal_step_is_never_unbounded(size):
    local = LocalProblem(Problem("consensus", [Agent("a", size, [Quartic(1e-300, 0), Quadratic([0] * size, 0)])]), 0)
    assert np.isfinite(local.prox(np.full(size, 1e200), 1e-100)).all()


def test_a_panic_in_clarabel_is_one_more_miss(monkeypatch):
    broken, honest = (
        [Mock(solve=Mock(side_effect=type("PanicException", (BaseException,), {})))],
        clarabel.DefaultSolver,
    )
    monkeypatch.setattr(clarabel, "DefaultSolver", lambda *data: broken.pop() if broken else honest(*data))
    local = LocalProblem(Problem("consensus", [Agent("a", 2, constraints=[BALL])]), 0)
    assert local.project(np.array([3.0, 4.0])) == pytest.approx([0.6, 0.8], abs=1e-5)
    assert not broken
