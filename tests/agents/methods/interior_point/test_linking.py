"""A sparse Schur complement takes a solve for each colour, and not for each row."""

import cvxpy as cp
import numpy as np
import pytest

from peeropt import Problem, solve
from peeropt.agents.methods.interior_point import linking, system
from support.runs import assert_right


@pytest.mark.parametrize("seed", range(5))
def test_no_row_has_two_columns_of_one_colour(seed):
    linked = np.triu(np.random.default_rng(seed).random((200, 200)) < 0.01 * seed) | np.eye(200, dtype=bool)
    colours = linking.colours(*np.nonzero(linked), 200)
    assert colours.max() < 100
    for row in linked | linked.T:
        assert len(set(colours[row])) == row.sum()


def test_hours_that_are_tied_only_to_their_neighbours_take_the_same_steps_with_a_few_solves(monkeypatch):
    random, x = np.random.default_rng(0), cp.Variable((3, 120), name="x")
    cost = cp.sum(cp.multiply(random.uniform(1, 3, x.shape), cp.square(x)))
    rows = [cp.sum(x, axis=0) == random.uniform(2, 4, 120), x >= 0, cp.abs(x[:, ::2] - x[:, 1::2]) <= 0.7]
    model, counts = cp.Problem(cp.Minimize(cost), rows), []
    problem = Problem.from_cvxpy(model, {name: [x[index]] for index, name in enumerate("abc")})
    monkeypatch.setattr(system, "colours", lambda *given: counts.append(found := linking.colours(*given)) or found)
    coloured = solve(problem, runtime="sim")
    monkeypatch.setattr(system, "colours", lambda i, j, count: np.arange(count))
    plain = solve(problem, runtime="sim")
    assert [each.max() + 1 for each in counts] == [2, 2]
    assert (coloured.algorithm, coloured.rounds) == ("interior-point", plain.rounds)
    assert_right(coloured, model.solve("CLARABEL"))
