"""Bad names and options, and problems or networks that break a method's assumptions, are refused before the run."""

import numpy as np
import pytest

import peeropt
from peeropt import InputError
from peeropt.agents.methods.registry import build_method
from support import method_problems as problems


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("pushpull", {}, "algorithm.name: .*did you mean 'push-pull'"),
        ("mine.py", {}, "name the class too"),
        ("ddgt", {"stepp": 1}, "algorithm.stepp: .*did you mean 'step'"),
        ("ddgt", {"horizon": 3}, "algorithm.horizon: ddgt has no such option"),
        ("ddgt", {"step": 0}, "algorithm.step: .*a number above 0"),
        ("ddgt", {"step": "big"}, "algorithm.step: 'big' .*a number"),
        ("ddgt", {"step": True}, "algorithm.step: .*a number"),
        ("ddgt", {"step": float("inf")}, "algorithm.step: .*finite"),
        ("ddgt", {"step": 10**400}, "algorithm.step"),
        ("ddgt", {"adaptive": 1}, "true or false"),
        ("drdga", {"decay": 2}, "at least 0 and at most 1"),
        ("dlpds", {"slater_point": 1}, "a list, each item a number"),
        ("dlpds", {"slater_point": [float("nan")]}, "finite"),
        ("rfdgm", {"recenter": 1.5}, "a whole number"),
        ("rfdgm", {"weights": "even"}, "'laplacian' or 'metropolis'"),
        ("rfdgm", {"epsilon": 1, "gamma": 1}, "either it or them"),
        ("rfdgm", {"dual_bound": 1}, "only with epsilon"),
        ("dpda", {"mu": 2, "tau0": 1}, "mu × tau0 must be below 1"),
        ("dpda-tv", {"mu": 2, "tau0": 1}, "mu × tau0 must be below 1"),
        ("dpda-s", {"mu": 1}, "no such option"),
        ("dykstra", {"step": 1}, "no such option"),
        ("admm", {"penalty": 0}, "algorithm.penalty: .*a number above 0"),
        ("tracking-admm", {"rho": 1}, "no such option.*penalty"),
    ],
)
def test_bad_options_are_refused_with_the_cure(name, options, words):
    with pytest.raises(InputError, match=words):
        build_method(name, options)


def test_options_may_be_whole_numbers_numpy_values_or_none():
    method = build_method("dlpds", {"step": 1, "decay": np.float32(0.5), "slater_point": np.ones(2), "max_step": None})
    assert (method.step, method.decay, method.slater_point, method.max_step) == (1.0, 0.5, (1.0, 1.0), None)


def open_linear_allocation():
    agents = [peeropt.Agent(n, 1, [peeropt.Linear([1])], [0], coupling=peeropt.Coupling([[1]], [1])) for n in "ab"]
    return peeropt.Problem("coupled", agents)


def one_cap():
    return peeropt.Problem("coupled", problems.one_resource().agents, sense="<=")


def open_quartics():
    return peeropt.Problem("consensus", [peeropt.Agent(name, 1, [peeropt.Quartic([1], [1])]) for name in "ab"])


@pytest.mark.parametrize(
    ("build", "algorithm", "settings", "words"),
    [
        (problems.lasso, "ddgt", {}, "coupled"),
        (problems.allocation, "rfdgm", {}, "consensus"),
        (problems.capped_allocation, "ddgt", {}, "`<=` rows"),
        (problems.linear_allocation, "ddgt", {}, "not strongly convex"),
        (problems.linear_allocation, "drdga", {}, "not strongly convex"),
        (open_linear_allocation, "dual-subgradient", {}, "lack a lower or an upper bound"),
        (problems.flat_lasso, "fdgm", {}, "not strongly convex"),
        (problems.flat_lasso, {"name": "rfdgm", "gamma": 0}, {}, "gamma is 0"),
        (open_quartics, {"name": "rfdgm", "epsilon": 1}, {}, "unbounded variables"),
        (problems.flat_lasso, {"name": "dpda", "mu": 1}, {}, "set alpha too"),
        (open_quartics, "dpda", {}, "Lipschitz"),
        (problems.balanced, "dlpds", {}, "an equality.*dppds"),
        (problems.budgeted, {"name": "dlpds", "slater_point": [1, 0, 1]}, {}, "strictly inside"),
        (problems.budgeted, {"name": "dlpds", "slater_point": [0]}, {}, "3 numbers"),
        (problems.lasso, "push-pull", {}, "not smooth"),
        (problems.budgeted, "push-diging", {}, "constraints"),
        (problems.fenced_lasso, "subgradient-push", {}, "constraints"),
        (problems.lasso, "rfdgm", {"network": {"directed": True}}, "two-way"),
        (problems.lasso, {"name": "dpda-d", "weights": "metropolis"}, {"network": {"directed": True}}, "two-way"),
        (problems.lasso, "dpda", {"network": {"schedule": "pool"}}, "same graph"),
        (problems.lasso, "dpda-tv", {"links": {"mode": "lossy"}}, "lost"),
        (problems.allocation, "dual-subgradient", {"links": {"mode": "lossy"}}, "lost"),
        (problems.allocation, "nonnegative-surplus", {}, "2 rows.*only one resource.*ddgt"),
        (one_cap, "nonnegative-surplus", {}, "`<=` rows.*drdga"),
        (problems.linear_allocation, "nonnegative-surplus", {}, "not strongly convex"),
        (problems.capped_allocation, "mirror-push-diging", {}, "`<=` rows"),
        (problems.linear_allocation, "mirror-push-diging", {}, "not strongly convex"),
        (problems.flat_lasso, "dykstra", {}, "not strongly convex.*rfdgm"),
        (problems.lasso, "dykstra", {"network": {"directed": True}}, "two-way"),
        (open_quartics, "extra", {}, "Lipschitz.*admm"),
        (open_quartics, "nids", {}, "Lipschitz"),
        (problems.lasso, "extra", {"network": {"schedule": "pool"}}, "same graph"),
        (problems.lasso, "nids", {"network": {"directed": True}}, "two-way"),
        (problems.lasso, "admm", {"links": {"mode": "lossy"}}, "lost"),
        (problems.allocation, "admm", {}, "consensus.*tracking-admm"),
        (problems.allocation, "tracking-admm", {"network": {"schedule": "split"}}, "same graph"),
    ],
)
def test_a_mismatch_is_refused_and_methods_that_fit_are_named(build, algorithm, settings, words):
    with pytest.raises(InputError, match=words) as refusal:
        peeropt.solve(build(), runtime="sim", algorithm=algorithm, **settings)
    assert "prox-tracking" in str(refusal.value)
