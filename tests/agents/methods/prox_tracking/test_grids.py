"""Real power grids, with no option set."""

import pytest

from support.prox_tracking import NETWORKS, grid, lossy, simulate, solved

long = pytest.mark.long


def test_ieee_118_reaches_its_known_cost():
    result = solved(grid("case118"))
    assert result.objective == pytest.approx(125_947.88, abs=0.5)
    assert sum(x[0] for x in result.x.values()) == pytest.approx(4242, abs=0.01)
    assert result.rounds <= 300


@long
def test_ieee_118_takes_at_most_three_times_the_rounds_of_tuned_ddgt():
    steps = [0.02, 0.03, 0.04, 0.045, 0.05, 0.06, 0.08]
    runs = [simulate(grid("case118"), algorithm={"name": "ddgt", "step": step}, max_rounds=200) for step in steps]
    assert solved(grid("case118")).rounds <= 3 * min(run.rounds for run in runs if run.status == "converged")


@pytest.mark.parametrize("network", ["pool", "split", "split-3", "ring"])
@pytest.mark.parametrize(
    "case",
    ["case9", "case30", "case30pwl", "case39", *(pytest.param(c, marks=long) for c in ("case118", "case_ACTIVSg200"))],
)
def test_small_grids(case, network):
    solved(grid(case), network)


@long
@pytest.mark.parametrize("network", ["pool", "split"])
@pytest.mark.parametrize("case", ["case_RTS_GMLC", "case1354pegase", "case_ACTIVSg2000", "case2383wp"])
def test_large_grids(case, network):
    solved(grid(case), network)


@pytest.mark.parametrize("network", list(NETWORKS)[4:])
@pytest.mark.parametrize("case", ["case39", pytest.param("case_ACTIVSg200", marks=long)])
def test_other_graphs_and_schedules(case, network):
    solved(grid(case), network)


@pytest.mark.parametrize("case", ["case39", "case30pwl"])
def test_a_tight_tolerance_is_reached(case):
    solved(grid(case), tolerance=1e-9, promise=1e-7)


@pytest.mark.parametrize(
    ("case", "loss"),
    [
        ("case30", 0.3),
        pytest.param("case118", 0.3, marks=long),
        pytest.param("case118", 0.6, marks=long),
        pytest.param("case_ACTIVSg200", 0.3, marks=long),
    ],
)
def test_lossy_links(case, loss):
    assert solved(grid(case), **lossy(loss)).messages["dropped"] > 0
