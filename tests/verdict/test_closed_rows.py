"""The coordinator reaches its verdicts, and the figures of the history, with no agent's own numbers."""

import dataclasses
from contextlib import contextmanager
from unittest.mock import patch

import msgspec
import numpy as np
import pytest

from peeropt import Agent, Coupling, Linear, Problem, Quadratic, solve
from peeropt.agents.host.group import Group
from peeropt.coordinator.plan import StagePlan
from peeropt.coordinator.stages import course, monitor
from support.runs import ROOT, averaging, dispatch

ANSWERS = ROOT / "tests/cases/answers"
ROW = dict.fromkeys(("x", "x_average", "price", "dual", "used", "residual", "tuning"), b"") | {"extras": {}}
FIGURES = ("round", "objective", "violation", "disagreement", "gap")


@contextmanager
def rows_closed():
    """Gives the outcomes and the groups. Reports are emptied, and each total is of parts in another order."""
    seen = {"outcomes": [], "groups": {}}
    measured, answer, total = Group._measured, Group.answer, monitor.total

    def emptied(group, *arguments, **more):
        seen["groups"][group.name] = group
        return msgspec.structs.replace(measured(group, *arguments, **more), **ROW)

    def common(group, question):
        assert not question.own
        return answer(group, question)

    class Done(BaseException):
        pass

    def ended(self, verdict):
        seen["outcomes"].append(self.stage_outcome(verdict))
        raise Done

    with (
        patch.object(Group, "_measured", emptied),
        patch.object(Group, "answer", common),
        patch.object(course, "StagePlan", lambda *fields: dataclasses.replace(StagePlan(*fields), open_rows=False)),
        patch.object(course.Course, "run_outcome", ended),
        patch.object(monitor, "total", lambda parts, length: total(parts[::-1], length)),
        pytest.raises(Done),
    ):
        yield seen


def closed(problem, **settings):
    with rows_closed() as seen:
        solve(problem, runtime="sim", **settings)
    (outcome,) = seen["outcomes"]
    round = outcome.history[-1].round
    points = {
        local.name: x
        for group in seen["groups"].values()
        for local, x in zip(group.problems, group.dossier.points(round, outcome.subject), strict=True)
    }
    return outcome, points


VANISHING = Problem(
    "consensus", [Agent(name, 2, [Quadratic([w, w], [0, 0])], -1, 3) for name, w in (("a", 1), ("b", 2))]
)
PROBLEMS = {
    "dispatch": dispatch()[0],
    "averaging": averaging()[0],
    "short supply": dispatch(load=1.01)[0],
    "valley": ANSWERS / "line-fit-days.json",
    "answer of 0": VANISHING,
}


@pytest.mark.parametrize("algorithm", ["interior-point", "prox-tracking"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_closed_rows_change_nothing(name, algorithm):
    result = solve(PROBLEMS[name], runtime="sim", algorithm=algorithm)
    if result.algorithm != algorithm:
        result = solve(PROBLEMS[name], runtime="sim", algorithm=(algorithm := "prox-tracking"))
    outcome, points = closed(PROBLEMS[name], algorithm=algorithm)
    assert (outcome.status, outcome.x) == (result.status, {})
    assert outcome.status in ("converged", "infeasible")
    for key in FIGURES:
        np.testing.assert_array_equal([getattr(row, key) for row in outcome.history], result.history[key])
    np.testing.assert_equal(points, dict(result.x))
    assert outcome.price is None if result.price is None else outcome.price == pytest.approx(result.price, rel=1e-14)


def test_a_ray_is_then_only_suspected():
    members = [Agent(name, 1, [Linear([cost])], coupling=Coupling([[1]], [1])) for name, cost in (("a", 1), ("b", 2))]
    outcome, _ = closed(Problem("coupled", members), algorithm="prox-tracking", max_rounds=600)
    assert outcome.status != "unbounded"
    assert "unbounded if it is feasible; that is not proved" in outcome.message
