"""Every kind of problem, with no option set."""

from functools import partial

import numpy as np
import pytest

from peeropt.experiments.problem_files import read_problem
from support import problems
from support.prox_tracking import NETWORKS, lossy, solved
from support.runs import ROOT

long = pytest.mark.long
CASES = ROOT / "tests" / "cases"


@pytest.mark.parametrize("case", ["dlpds", "dpda", "dpda-tv", "dppds", "drdga", pytest.param("rfdgm", marks=long)])
def test_the_papers_problems(case):
    solved(read_problem(CASES / case / "problem.json"))


@long
def test_the_problem_of_the_email_network():
    file = ROOT.parent / "shared" / "cases" / "ddgt" / "problem.json"
    if not file.exists():
        pytest.skip("this case is kept outside the repository, in ../shared")
    solved(read_problem(file))


@pytest.mark.parametrize(
    "build",
    [
        pytest.param(problems.abilene, id="abilene"),
        pytest.param(problems.diabetes_lasso, id="lasso"),
        pytest.param(partial(problems.diabetes_lasso, raw=True), id="raw-lasso"),
        pytest.param(problems.soc_problem, id="soc"),
        pytest.param(problems.psd_problem, id="psd", marks=long),
        pytest.param(problems.breast_cancer_logistic, id="logistic", marks=long),
        pytest.param(problems.cvxpy_problem, id="cvxpy", marks=long),
        pytest.param(problems.car_charging, id="cars", marks=long),
    ],
)
@pytest.mark.long
def test_applications(build):
    solved(build())


@long
def test_a_lasso_on_lossy_links():
    assert solved(problems.diabetes_lasso(), **lossy(0.3)).messages["dropped"] > 0


@pytest.mark.parametrize("seed", [*range(10), *(pytest.param(seed, marks=long) for seed in range(10, 60))])
@pytest.mark.long
def test_random_problems_scales_and_schedules(seed):
    rng = np.random.default_rng(seed)
    problem = problems.random_problem(rng, scale=10.0 ** (seed % 10 - 3))
    solved(problem, str(rng.choice(list(NETWORKS))), seed=seed)
