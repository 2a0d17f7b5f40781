"""The closed forms by which a dispatch's units are examined give what any agent's own answers would."""

import numpy as np
import pytest

from peeropt import Agent, Coupling, Linear, Problem, Quadratic
from peeropt.problems.local.problem import LocalProblem
from peeropt.verdict import questions as q
from peeropt.verdict.answers import answerer
from support.hearings import Hearing


def drawn(count=300):
    """Units of any size and origin, with big numbers for limits, at a limit, inside, and now and then outside."""
    rng, agents, places = np.random.default_rng(0), [], []
    for i in range(count):
        scale, origin = 10.0 ** rng.integers(-6, 7), rng.choice([0, 0, 1, 1e6])
        low, width = scale * (origin + rng.normal()), scale * rng.choice([0, 1, 1, 1, 1e12])
        slope = rng.choice([0, 1, -1]) * rng.uniform(1, 9)
        cost = Quadratic([[1 / scale]], [slope - origin], scale * origin**2 / 2) if i % 2 else Linear([slope], 1.0)
        row = Coupling([[rng.choice([1, -2, 0])]], [low])
        agents.append(Agent(f"a{i}", 1, [cost], [low], [low + width], coupling=row))
        x = low + min(width, scale) * rng.choice([0, 0, 1, 0.3, 0.7, -1e-3])
        places.append([x, abs(x) * rng.choice([1, 3])])
    problem = Problem("coupled", agents)
    return [LocalProblem(problem, i) for i in range(count)], *np.array(places).T


def prices(*values):
    return [q.Price(np.array([value])) for value in values]


@pytest.mark.parametrize(
    ("query", "length"),
    [
        (q.Measure(), 8),
        (q.Need(), 1),
        (q.Inspect(np.array([4.0]), 1e-6), 3),
        (q.Bound(np.array([4.0]), 100.0, 1e4, *prices(0.0), prices(0.0, 2.0, -5.0)), 18),
        (q.Bound(np.array([np.nan]), 0.0, 20.0, *prices(1e-3), prices(1e-3)), 6),
        (q.Separate(prices(1.0, -3.0, 0.0)), 6),
    ],
)
@np.errstate(all="ignore")
def test_the_closed_forms_agree_with_the_general_answers(query, length, monkeypatch):
    problems, x, earlier = drawn()
    quick = Hearing(problems, [earlier, x])
    answers = quick.table(q.Asked(q.Subject(), query), length)
    assert len(quick.answerer._last[1]._examinees) < 0.4 * len(problems)
    monkeypatch.setattr(answerer, "is_unit", lambda local: False)
    general = Hearing(problems, [earlier, x]).table(q.Asked(q.Subject(), query), length)
    np.testing.assert_allclose(answers, general, rtol=1e-14, atol=0)
