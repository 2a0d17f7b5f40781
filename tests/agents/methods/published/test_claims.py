"""The papers' claims, as far as they hold on our examples. With `-s` this prints the figures of docs/algorithms.md."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

import peeropt
from peeropt.problems.central.solve import solve_centrally
from support.method_problems import EXAMPLES

pytestmark = pytest.mark.long

MODELS = {
    "resource-allocation/quadratic": "quadratic",
    "resource-allocation/quartic": "quartic",
    "resource-allocation/boxed": "boxed",
    "isotonic-lasso/fixed": "ten_agents",
    "isotonic-lasso/changing": "ten_agents",
    "isotonic-lasso/directed": "twelve_agents",
    "l1-in-boxes/experiment": "build",
    "rate-allocation/twenty-sources": "twenty_sources",
}


class Errors(NamedTuple):
    """The largest distance from the central answer, relative to that answer's largest entry."""

    last: float
    average: float


@cache
def errors(example, name, rounds, period=None, **options):
    file = EXAMPLES / f"{example}.toml"
    best = np.array(list(solve_centrally(peeropt.load_problem(f"{file.parent}/model.py:{MODELS[example]}")).x.values()))
    algorithm = {"name": name, **options}
    network = {"period": period}
    result = peeropt.solve(file, runtime="sim", algorithm=algorithm, network=network, tolerance=0, max_rounds=rounds)
    assert result.status == "finished", result.message
    iterates = (result.x, result.x_average or result.x)
    found = Errors(*(np.abs(list(x.values()) - best).max() / np.abs(best).max() for x in iterates))
    print(f"\n{example} {algorithm} {period=} {rounds=}: last {found.last:.1e}, average {found.average:.1e}")
    return found


def test_ddgt_converges_linearly():
    found = [errors("resource-allocation/quadratic", "ddgt", rounds, step=0.01).last for rounds in (200, 400, 600, 800)]
    digits_gained = -np.diff(np.log10(found))
    assert digits_gained.min() > 2
    assert np.ptp(digits_gained) < 0.3


@pytest.mark.parametrize(
    ("cost", "step", "surplus_step"), [("quadratic", 0.0526, 0.0442), ("quartic", 1.19, 1.41), ("boxed", 2, 8)]
)
def test_at_their_best_steps_ddgt_is_level_with_one_rival_and_beats_the_other(cost, step, surplus_step):
    """The steps are those that compare.py finds on the example's graph, where all degrees are equal."""
    ours, mirror, surplus = (
        errors(f"resource-allocation/{cost}", name, 80, step=its).last
        for name, its in [("ddgt", step), ("mirror-push-diging", step), ("nonnegative-surplus", surplus_step)]
    )
    assert mirror / 3 < ours < min(3 * mirror, surplus / 100)


@pytest.mark.parametrize(
    ("graph", "accelerated", "constant", "rounds"),
    [
        ("fixed", "dpda", "dpda-s", 1000),
        ("changing", "dpda-tv", "dpda-d", 30_000),
        ("directed", "dpda-tv", "dpda-d", 30_000),
    ],
)
def test_acceleration_beats_constant_steps(graph, accelerated, constant, rounds):
    fast, slow = (errors(f"isotonic-lasso/{graph}", name, rounds) for name in (accelerated, constant))
    assert fast.last < slow.last
    assert fast.average < slow.average


def l1_error(name, period, **options):
    return errors("l1-in-boxes/experiment", name, 4000, period, **options).last


@pytest.mark.parametrize("period", [5, 20])
def test_rfdgm_without_options_beats_projected_subgradient(period):
    rival = min(l1_error("projected-subgradient", period, step=step) for step in (0.03, 0.1, 0.3, 1))
    assert l1_error("rfdgm", period) < rival / 100


@pytest.mark.parametrize("options", [{}, {"gamma": 0.1, "kappa": 1e-4}])
def test_rfdgm_slows_as_the_edges_are_dealt_over_more_rounds(options):
    assert l1_error("rfdgm", 5, **options) < l1_error("rfdgm", 20, **options)


def test_drdga_beats_dual_subgradient_only_without_its_regulariser():
    example = "rate-allocation/twenty-sources"
    rival = errors(example, "dual-subgradient", 3000)
    assert errors(example, "drdga", 3000).average < rival.average < errors(example, "drdga", 3000, gamma=1, q=4).average
