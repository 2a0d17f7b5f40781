"""Agents that move, and hear those within range."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from peeropt import InputError, solve
from peeropt.coordinator.schedules.moving import positions, within_range
from support.runs import assert_right, assert_same, averaging, dispatch


def test_agents_keep_their_speed_inside_the_square():
    way = positions(50, 0.03, seed=4)
    assert ((way >= 0) & (way <= 1)).all()
    steps = np.linalg.norm(np.diff(way, axis=0), axis=2)
    # A step that meets a wall ends nearer.
    assert steps.max() <= 0.03 + 1e-12
    assert np.isclose(steps, 0.03).mean() > 0.9


def test_links_are_those_within_range_there_and_back():
    way = positions(12, 0.1, seed=1)
    for edges, points in zip(within_range(way, 0.3), [*way, *way[-2:0:-1]], strict=True):
        assert edges.tolist() == np.argwhere((cdist(points, points) <= 0.3) & ~np.eye(12, dtype=bool)).tolist()


@pytest.mark.parametrize("keys", [{}, {"speed": 0}, {"range": 0.15, "speed": 0.1}])
@pytest.mark.parametrize("make", [dispatch, averaging])
def test_moving_agents_find_the_answer(make, keys):
    problem, optimum = make(20)
    assert_right(solve(problem, network={"graph": "moving", **keys}, runtime="sim"), optimum)


def test_a_kept_run_draws_the_same_moves(tmp_path):
    changes = [{"leave": ["g2"]}]
    result = solve(dispatch(9)[0], network="moving", changes=changes, seed=3, out=tmp_path, runtime="sim")
    assert result.status == "converged"
    assert_same(solve(tmp_path / "experiment.toml", runtime="sim"), result)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"range": 0.001}, "network.range: .* raise it"),
        ({"speed": 1e-9}, "network.speed"),
        ({"directed": True}, "network.directed"),
        ({"schedule": "pool"}, "network.schedule"),
        ({"graph": "ring", "range": 1}, 'are for graph = "moving"'),
    ],
)
def test_refusals(keys, said):
    with pytest.raises(InputError, match=said):
        solve(dispatch()[0], network={"graph": "moving", **keys})


def test_a_kept_run_can_be_made_again_on_another_graph(tmp_path):
    problem, arguments = dispatch()[0], {"runtime": "sim", "max_rounds": 20}
    solve(problem, network="moving", out=tmp_path, **arguments)
    ring = {"graph": "ring", "directed": False, "schedule": "static"}
    assert_same(
        solve(tmp_path / "experiment.toml", network="ring", **arguments), solve(problem, network=ring, **arguments)
    )


def test_a_method_for_one_graph_is_told_that_this_one_moves():
    with pytest.raises(InputError, match="on one graph that does not move"):
        solve(dispatch(9)[0], network="moving", algorithm="tracking-admm")
