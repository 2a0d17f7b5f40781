"""How much work a run does, counted in solves and not in seconds."""

import cvxpy as cp
import numpy as np
import pytest

from peeropt import Agent, Logistic, Problem
from peeropt.agents.methods.prox_tracking import acceleration
from peeropt.problems.local.problem import LocalProblem
from peeropt.problems.solvers import newton
from peeropt.problems.solvers.active_set import ActiveSet
from support.prox_tracking import simulate, solved
from support.runs import assert_right


def counted(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: calls.append(given) or real(*given, **named))
    return calls


def classifiers(sites=3):
    random = np.random.default_rng(0)
    features = random.normal(size=(sites, 60, 8))
    labels = np.sign(features @ random.normal(size=8) + random.normal(size=(sites, 60)))
    return Problem("consensus", [Agent(f"a{i}", 8, [Logistic(features[i], labels[i])]) for i in range(sites)])


@pytest.mark.parametrize("workers", [1, 3])
def test_agents_with_solvers_do_not_run_far_past_the_report_that_passes(monkeypatch, workers):
    solves = counted(monkeypatch, LocalProblem, "prox")
    result = solved(classifiers(), "complete", workers=workers)
    assert len(solves) <= 3 * (result.rounds + 7)


def test_newtons_steps_start_from_the_last_iterate(monkeypatch):
    steps, solves = counted(monkeypatch, newton, "_step"), counted(monkeypatch, newton.Newton, "solve")
    simulate(classifiers(), "complete", tolerance=0, max_rounds=60)
    assert len(steps) < 3 * len(solves)


def test_the_agents_of_a_process_choose_each_leap_once(monkeypatch):
    asked, chosen = counted(monkeypatch, acceleration, "choose"), counted(monkeypatch, acceleration, "_chosen")
    solved(classifiers(), "complete")
    assert len(asked) == 3 * len(chosen) > 0


def test_an_agent_that_is_held_at_zero_needs_no_repair_of_its_solves(monkeypatch):
    random, w = np.random.default_rng(4), cp.Variable(8, name="w")
    root, returns = random.normal(size=(8, 8)), np.append(random.random(4), np.full(4, -9.0))
    risk = cp.quad_form(w, root.T @ root)
    model = cp.Problem(cp.Minimize(risk - returns @ w), [cp.sum(w) == 1, w >= 0])
    problem = Problem.from_cvxpy(model, {"office": [risk]} | {f"desk{i}": [w[2 * i : 2 * i + 2]] for i in range(4)})
    repairs = counted(monkeypatch, ActiveSet, "solve")
    result = simulate(problem, "complete")
    assert_right(result, model.solve("CLARABEL"))
    assert len(repairs) < result.rounds / 4
