"""Which agents may work on their host's event loop."""

import numpy as np
import pytest

from peeropt import Agent, Constraint, Logistic, Problem, Quadratic
from peeropt.agents.methods.kinds import are_brief
from peeropt.experiments.script import locals_of


def dense(size):
    return Quadratic(np.eye(size) + 1, np.ones(size))


@pytest.mark.parametrize(
    ("count", "size", "fields", "brief"),
    [
        (2, 10, {"cost": [dense(10)]}, True),
        (500, 1000, {"cost": [Quadratic(np.ones(1000), np.ones(1000))]}, True),
        (50, 10, {"cost": [dense(10)]}, False),
        (1, 300, {"cost": [dense(300)]}, False),
        (1, 2, {"cost": [dense(2)], "constraints": [Constraint([[1, 1]], [1], "zero")]}, False),
        (1, 2, {"cost": [Logistic([[1, 2]], [1])]}, False),
    ],
)
def test_only_closed_forms_and_a_few_small_quadratics_are_brief(count, size, fields, brief):
    assert are_brief(locals_of(Problem("consensus", [Agent(f"a{k}", size, **fields) for k in range(count)]))) == brief
