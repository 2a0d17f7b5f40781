"""Every method, with no options, against a central solve."""

import re

import numpy as np
import pytest

import peeropt
from peeropt.agents.methods.registry import METHODS
from peeropt.experiments.methods import takes_lossy_links
from peeropt.problems.central.solve import solve_centrally
from support import method_problems as problems
from support.runs import command

# Methods with a shrinking step gain a digit for ten times the rounds.
EXACT, ROUGH = 1e-6, 1e-2
TABLE = {
    "auto": (EXACT, [problems.one_resource, problems.capped_allocation, problems.lasso]),
    "interior-point": (EXACT, [problems.one_resource, problems.linear_allocation, problems.in_a_ball]),
    "prox-tracking": (EXACT, [problems.capped_allocation, problems.lasso]),
    "drdga": (ROUGH, [problems.allocation, problems.capped_allocation, problems.open_allocation]),
    "ddgt": (EXACT, [problems.allocation, problems.open_allocation]),
    "dlpds": (ROUGH, [problems.budgeted, problems.in_a_ball, problems.semidefinite]),
    "dppds": (ROUGH, [problems.balanced, problems.budgeted]),
    "rfdgm": (EXACT, [problems.flat_lasso]),
    "dpda": (EXACT, [problems.fenced_lasso, problems.flat_lasso, problems.in_a_ball, problems.semidefinite]),
    "dpda-tv": (1e-4, [problems.fenced_lasso]),
    "dual-subgradient": (ROUGH, [problems.allocation, problems.capped_allocation]),
    "projected-subgradient": (ROUGH, [problems.budgeted]),
    "proximal-minimization": (ROUGH, [problems.lasso]),
    "fdgm": (EXACT, [problems.budgeted]),
    "dpda-s": (EXACT, [problems.flat_lasso]),
    "dpda-d": (1e-4, [problems.flat_lasso]),
    "subgradient-push": (ROUGH, [problems.lasso]),
    "push-pull": (EXACT, [problems.regression]),
    "push-diging": (EXACT, [problems.regression]),
    "nonnegative-surplus": (EXACT, [problems.one_resource]),
    "mirror-push-diging": (EXACT, [problems.allocation, problems.open_allocation]),
    "dykstra": (EXACT, [problems.lasso, problems.budgeted]),
    "extra": (EXACT, [problems.regression, problems.flat_lasso]),
    "nids": (EXACT, [problems.regression, problems.flat_lasso]),
    "admm": (EXACT, [problems.regression, problems.flat_lasso, problems.balanced]),
    "tracking-admm": (EXACT, [problems.allocation, problems.capped_allocation, problems.linear_allocation]),
}
PAPERS = [name for name in TABLE if name not in ("auto", "interior-point", "prox-tracking")]
TITLES = ("What each method can take", "Measured rounds")
LOSS = {"links": {"mode": "lossy"}, "faults": [{"type": "drop", "probability": 0.3}]}


def solve_and_verify(problem, algorithm, tolerance, max_rounds=20_000, **settings):
    """The run must converge, to within 10 × tolerance of the central objective and near the central x."""
    result = peeropt.solve(
        problem, runtime="sim", algorithm=algorithm, tolerance=tolerance, max_rounds=max_rounds, **settings
    )
    assert result.status == "converged", result.message
    central = solve_centrally(problem)
    assert result.objective == pytest.approx(central.objective, rel=10 * tolerance)
    best = np.array(list(central.x.values()))
    np.testing.assert_allclose(list(result.x.values()), best, rtol=0, atol=tolerance**0.5 * np.abs(best).max())
    if central.price is not None:
        np.testing.assert_allclose(result.price, central.price, rtol=tolerance**0.5)
    return result


@pytest.mark.parametrize("name", PAPERS)
def test_a_stage_starts_as_a_run_does(name):
    problem, settings = TABLE[name][1][0](), {"runtime": "sim", "algorithm": name, "tolerance": 0, "max_rounds": 40}
    last = problem.names[-1:]
    staged = peeropt.solve(problem, changes=[{"leave": last}, {"join": last}], **settings)
    assert [(stage["status"], len(stage["x"]) - len(problem.agents)) for stage in staged.stages] == [
        ("finished", gap) for gap in (0, -1, 0)
    ]
    np.testing.assert_equal(staged.x, peeropt.solve(problem, **settings).x)


@pytest.mark.long
@pytest.mark.parametrize("name", PAPERS)
def test_a_warm_start_is_taken_and_changes_nothing(name):
    problem, settings = TABLE[name][1][0](), {"runtime": "sim", "algorithm": name, "tolerance": 0, "max_rounds": 14}
    cold = peeropt.solve(problem, **settings)
    np.testing.assert_equal(peeropt.solve(problem, start=cold, **settings).x, cold.x)


def test_the_command_lists_every_method_once():
    lines = command("algorithms").stdout.splitlines()
    assert sorted(line.split()[0] for line in lines if re.match(r"  \S", line)) == sorted(METHODS)
    assert max(map(len, lines)) <= 100


def test_the_manual_has_two_rows_for_every_method():
    manual = (problems.ROOT / "docs/algorithms.md").read_text("utf-8")
    choice, measured = (manual.partition(f"## {title}\n")[2].partition("\n## ")[0] for title in TITLES)
    assert [name for name in METHODS if f"`{name}`" not in choice or f"| `{name}` |" not in measured] == []


def test_the_table_has_every_method():
    assert TABLE.keys() == METHODS.keys()


@pytest.mark.parametrize(("name", "build"), [(name, build) for name, (_, builds) in TABLE.items() for build in builds])
def test_the_defaults_find_the_optimum(name, build):
    solve_and_verify(build(), name, TABLE[name][0])


@pytest.mark.parametrize("name", PAPERS)
@pytest.mark.parametrize(("cost", "size"), [(1e6, 1e-3), (1e-3, 1e4)])
def test_the_defaults_do_not_depend_on_the_units(name, cost, size):
    build = TABLE[name][1][0]
    plain, scaled = (
        peeropt.solve(problem, runtime="sim", algorithm=name, tolerance=0, max_rounds=20)
        for problem in (build(), build(cost, size))
    )
    np.testing.assert_allclose(np.array(list(scaled.x.values())) / size, list(plain.x.values()), atol=1e-5)


@pytest.mark.parametrize("name", [name for name in PAPERS if takes_lossy_links(METHODS[name])])
@pytest.mark.long
def test_the_defaults_outlast_the_loss_of_three_messages_in_ten(name):
    tolerance, (build, *_) = TABLE[name]
    result = solve_and_verify(build(), name, tolerance, **LOSS)
    assert result.messages["dropped"] > 0.2 * result.messages["sent"]


@pytest.mark.parametrize(
    ("build", "algorithm", "tolerance"),
    [
        (problems.flat_lasso, {"name": "dpda", "alpha": 10, "mu": 1}, 1e-4),
        (problems.flat_lasso, {"name": "dpda-tv", "alpha": 10, "mu": 1, "mixing": 4}, 1e-3),
        (problems.flat_lasso, {"name": "dpda-tv", "alpha": 10, "mixing": 4, "weights": "metropolis"}, 1e-3),
        (problems.fenced_lasso, {"name": "dpda", "weights": "laplacian"}, EXACT),
        (problems.fenced_lasso, {"name": "dpda", "tau0": 0.03}, EXACT),
        (problems.fenced_lasso, {"name": "dpda-s", "gamma0": 10}, EXACT),
        (problems.flat_lasso, {"name": "rfdgm", "weights": "laplacian"}, EXACT),
        (problems.flat_lasso, {"name": "rfdgm", "gamma": 5, "recenter": 3}, EXACT),
        (problems.allocation, {"name": "dual-subgradient", "decay": 0.75}, ROUGH),
        (problems.lasso, {"name": "subgradient-push", "step": 0.02, "decay": 0.5}, ROUGH),
    ],
)
@pytest.mark.long
def test_options_find_the_optimum_too(build, algorithm, tolerance):
    solve_and_verify(build(), algorithm, tolerance)


@pytest.mark.parametrize("name", ["push-pull", "push-diging"])
def test_the_default_step_falls_until_a_directed_ring_bears_it(name):
    centres = np.random.default_rng(0).normal(1, 1, 10)
    agents = [peeropt.Agent(f"a{i}", 1, [peeropt.Quadratic([[1]], [-c])]) for i, c in enumerate(centres)]
    problem, ring = peeropt.Problem("consensus", agents), {"graph": "ring", "schedule": "static"}

    solve_and_verify(problem, name, 1e-4, network=ring)

    fixed = peeropt.solve(problem, runtime="sim", algorithm={"name": name, "adaptive": False}, network=ring)
    assert fixed.status == "diverged"


def test_the_default_step_rises_where_the_curvature_bound_is_loose():
    def agent(i):
        cost = [peeropt.Quadratic([[0.01]], [0]), peeropt.Quartic([1], [i / 4])]
        return peeropt.Agent(f"a{i}", 1, cost, coupling=peeropt.Coupling([[1]], [1]))

    problem = peeropt.Problem("coupled", [agent(i) for i in range(6)])
    adaptive, fixed = (solve_and_verify(problem, {"name": "ddgt", "adaptive": flag}, EXACT) for flag in (True, False))
    assert adaptive.rounds < fixed.rounds / 2
    assert len({extras["step"] for extras in adaptive.extras.values()}) == 1


@pytest.mark.parametrize(("count", "period"), [(2, 1), (2, 5), (2, 20), (3, 5), (4, 7)])
def test_recentring_is_stable_where_agents_with_flat_costs_seldom_meet(count, period):
    costs = [peeropt.Quadratic([[0.2]], [-1]), *[peeropt.Linear([0.1])] * (count - 1)]
    agents = [peeropt.Agent(f"a{i}", 1, [cost], [-9], [9]) for i, cost in enumerate(costs)]
    network = {"schedule": "split", "period": period}
    solve_and_verify(peeropt.Problem("consensus", agents), "rfdgm", EXACT, network=network)


def test_the_average_of_dual_subgradient_converges_on_linear_costs():
    problem = problems.linear_allocation()
    algorithm = {"name": "dual-subgradient", "decay": 0.5}
    result = peeropt.solve(problem, runtime="sim", algorithm=algorithm, tolerance=0, max_rounds=5000)
    np.testing.assert_allclose(np.ravel(list(result.x_average.values())), [1, 1, 0.4, 0, 0, 0], atol=0.02)
