"""prox-tracking on correlated and badly scaled data, against least squares in a good basis."""

import numpy as np
import pytest

from peeropt import L1, Agent, Coupling, LeastSquares, Problem, Quadratic
from peeropt.agents.methods.prox_tracking import conditioning
from peeropt.agents.methods.prox_tracking.consensus_passes import begin_consensus
from peeropt.problems.local.problem import LocalProblem
from support.prox_tracking import lossy, simulate, solved
from support.runs import assert_right, dispatch


def fit(times, degree, agents=5, **limits):
    """A polynomial through noisy samples, each agent holding one stretch of time."""
    unit = (times - times.mean()) / np.ptp(times)
    values = 20 + 5 * np.sin(3 * unit) + np.random.default_rng(0).normal(0, 0.1, len(times))
    best = np.linalg.lstsq(np.vander(unit, degree + 1), values, rcond=None)[1][0] / 2
    parts = zip(np.array_split(np.vander(times, degree + 1), agents), np.array_split(values, agents), strict=True)
    members = [Agent(f"a{i}", degree + 1, [LeastSquares(A, b)], **limits) for i, (A, b) in enumerate(parts)]
    return Problem("consensus", members), best


FITS = {
    "pressures": lambda: fit(np.linspace(101_000, 101_600, 40), 1),
    "clock times": lambda: fit(1.7e9 + np.linspace(0, 86_400, 40), 1),
    "degree 5": lambda: fit(np.linspace(1, 10, 60), 5),
    "in a loose box": lambda: fit(np.linspace(2020, 2025, 40), 1, lower=-1e4, upper=1e4),
    "one sample each": lambda: fit(np.linspace(2020, 2025, 8), 1, agents=8),
}


@pytest.mark.parametrize("network", ["pool", "ring"])
@pytest.mark.parametrize("name", FITS)
@pytest.mark.long
def test_correlated_data_needs_few_rounds(name, network):
    problem, best = FITS[name]()
    assert_right(simulate(problem, network, max_rounds=1500), best)


@pytest.mark.parametrize("name", FITS)
def test_sums_find_as_good_coordinates(name, by_sums):
    problem, best = FITS[name]()
    assert_right(simulate(problem, "star", max_rounds=200), best)


def test_agents_that_are_cut_off_while_they_choose_coordinates_agree_later():
    problem, best = FITS["pressures"]()
    settings = lossy(0.3)
    settings["faults"].append({"type": "partition", "agents": ["a0", "a3"], "until_round": 70})
    assert_right(simulate(problem, max_rounds=20_000, **settings), best)


def test_a_term_that_cannot_be_rotated_gets_the_metric_instead():
    agents = fit(np.linspace(90, 100, 40), 1)[0].agents
    assert solved(Problem("consensus", [Agent(a.name, 2, [*a.cost, L1(0.01)]) for a in agents])).rounds < 1500


@pytest.mark.parametrize("units", [(1e-8, 1e8), (1e8, 1.0), (1e-8, 1e-8)])
@pytest.mark.parametrize("sums", [False, True])
def test_coupling_rows_of_very_different_sizes(units, sums, request):
    if sums:
        request.getfixturevalue("by_sums")
    share = Coupling(np.diag(units), np.multiply(units, [1, 2]))
    agents = [Agent(f"a{k}", 2, [Quadratic([k, k], [0, 0])], -9, 9, coupling=share) for k in (1.0, 2.0)]
    assert_right(simulate(Problem("coupled", agents), max_rounds=300), (4 + 16) / 3)


def test_ordinary_coupled_data_loses_no_round():
    problem = dispatch(12)[0]
    assert simulate(problem).rounds == simulate(problem, algorithm={"precondition": False}).rounds


def test_no_matrix_travels_once_the_agents_have_agreed_or_if_that_is_switched_off():
    def numbers(rounds, **options):
        result = simulate(FITS["degree 5"]()[0], tolerance=0, max_rounds=rounds, algorithm=options)
        return np.array([result.messages["bytes"] / 8, result.messages["sent"]])

    late, off = numbers(200) - numbers(100), numbers(5, precondition=False)
    assert late[0] / late[1] == off[0] / off[1] == 4 * 6 + 8


def test_what_an_agent_shares_gives_its_curvature_only_roughly():
    local = LocalProblem(FITS["degree 5"]()[0], 0)
    second = conditioning.concluded(begin_consensus(local, 1), local, np.zeros(6), 2)
    shared, own = second.survey.reshape(2, 7, 7)[0, :, :-1], local.cost[0].A
    stretch = np.linalg.svd(shared @ np.linalg.inv(np.linalg.qr(own, mode="r")), compute_uv=False)
    assert 0.74 < stretch.min() < 0.98
    assert 1.02 < stretch.max() < 1.34
