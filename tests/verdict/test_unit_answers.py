"""The closed forms by which a dispatch's units are examined give what any agent's own answers would."""

import numpy as np
import pytest

from peeropt import Agent, Coupling, Linear, Problem, Quadratic
from peeropt.agents.agent import AgentFailure
from peeropt.problems.local.problem import LocalProblem
from peeropt.transport.messages import Question
from peeropt.verdict.answers import units as unit_answers
from peeropt.verdict.answers.answerer import Answerer
from peeropt.verdict.questions import Topic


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
        places.append([np.array([x]), np.array([abs(x) * rng.choice([1, 3])])])
    problem = Problem("coupled", agents)
    return [LocalProblem(problem, i) for i in range(count)], places


@pytest.mark.parametrize(
    ("topic", "arguments"),
    [
        (Topic.MEASURE, []),
        (Topic.INSPECT, [[4.0], [1e-6], []]),
        (Topic.BOUND, [[4.0], [100.0, 1e4], [0.0, 2.0, -5.0]]),
        (Topic.BOUND, [[np.nan], [0.0, 20.0], [1e-3]]),
        (Topic.SEPARATE, [[1.0, -3.0, 0.0]]),
    ],
)
@np.errstate(all="ignore")
def test_the_closed_forms_agree_with_the_general_answers(topic, arguments, monkeypatch):
    problems, places = drawn()
    question = Question("a0", 0, topic, [[np.array(part).tobytes() for part in (*own, *arguments)] for own in places])
    quick = Answerer(problems, AgentFailure)
    answers = [np.frombuffer(part) for part in quick.answer(question).parts]
    assert len(quick._candidates) < 0.4 * len(problems)
    monkeypatch.setattr(unit_answers, "is_unit", lambda local: False)
    general = [np.frombuffer(part) for part in Answerer(problems, AgentFailure).answer(question).parts]
    np.testing.assert_allclose(answers, general, rtol=1e-14, atol=0)
