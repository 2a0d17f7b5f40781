"""interior-point in every runtime, through kills and stages, and in what a run leaves."""

from contextlib import closing

import numpy as np
import pytest

from peeropt import Problem, Result, Session
from peeropt.api.cli.report import report
from peeropt.experiments.setup import prepare_file
from support.deploy import Services, split_run
from support.interior_point import INTERIOR_POINT, NETWORKS, assert_central, chain, chain_table, simulated
from support.lab import Parsed, crash, links_of, views_of
from support.method_problems import fenced_lasso
from support.runs import assert_same_bits, saved
from support.simulated_services import SimulatedServices


@pytest.fixture(scope="module")
def calm():
    return simulated(chain())


@pytest.mark.parametrize("build", [chain, fenced_lasso])
@pytest.mark.parametrize("network", [None, pytest.param("pool", marks=pytest.mark.long)])
def test_a_killed_agent_root_or_coordinator_gives_the_calm_bits(build, network):
    run = {"network": NETWORKS.get(network), "algorithm": {"root": "a1"}}
    calm = simulated(build(), **run)
    faults = [crash("a3", 5, 0.1), crash("a1", 59, 0.1), crash("coordinator", 60, 0.1)]
    result = simulated(build(), faults=faults, workers=3, **run)
    assert_same_bits(result, calm)
    assert (result.algorithm, result.restarts) == (INTERIOR_POINT, 3)


@pytest.mark.long
@pytest.mark.parametrize(("workers", "faults"), [(1, []), (3, [crash("a0", 59, 0.1), crash("coordinator", 60, 0.1)])])
def test_tcp_gives_the_simulators_bits(calm, workers, faults):
    assert_same_bits(simulated(chain(), runtime="tcp", workers=workers, faults=faults), calm)


@pytest.mark.long
def test_services_give_the_simulators_bits(calm, tmp_path):
    run = split_run(tmp_path, problem=chain_table(tmp_path))
    with closing(Services()) as services:
        coordinator = services.coordinator(run, "--out", tmp_path / "out")
        for names in (["a0", "a3"], ["a1", "a2", "a4"]):
            services.agent(run, names, coordinator.port)
        assert coordinator.result()["notes"] == calm.notes
    assert_same_bits(Result.load(tmp_path / "out"), calm)


@pytest.mark.long
@np.errstate(all="ignore")
def test_services_that_stay_go_on_without_their_root_and_take_it_back(calm, tmp_path):
    links = {"on_loss": "continue", "patience_seconds": 1}
    services = SimulatedServices(
        split_run(tmp_path, problem=chain_table(tmp_path), links=links, algorithm={"root": "a0"})
    )
    services.start_all()
    np.testing.assert_equal(services.settle().x, dict(calm.x))
    services.kill("a0")
    services.go_on(10)
    assert list(services.settle().x) == chain().names[1:]
    services.start("a0")
    stage = services.settle()
    assert (stage.status, services.coordinator.memory.stage.method.root) == ("converged", "a0")
    np.testing.assert_allclose(list(stage.x.values()), list(calm.x.values()), atol=1e-5)
    assert services.result("a2")["current"]


def test_the_others_go_on_without_a_lost_root():
    problem, lost = fenced_lasso(), {"type": "crash", "agents": ["a0"], "at_round": 20}
    result = simulated(problem, algorithm={"root": "a0"}, faults=[lost], links={"on_loss": "continue"})
    assert_central(result, problem.subset(range(1, 6)))
    assert result.gone == ["a0"]


@pytest.mark.parametrize("runtime", ["sim", pytest.param("tcp", marks=pytest.mark.long)])
def test_a_session(runtime):
    problem, dearer = fenced_lasso(), fenced_lasso(cost=3).agents[2]
    changed = Problem("consensus", [*problem.agents[:2], dearer, *problem.agents[3:]])
    with Session(problem, runtime=runtime, workers=2) as session:
        assert_central(session.solve(), problem)
        assert_central(session.solve(leave="a0"), problem.subset(range(1, 6)))
        assert_central(session.solve(dearer, join="a0"), changed)


@pytest.mark.parametrize("rounds", [3, 56, 57])
def test_a_stopped_run_resumes_to_the_calm_bits(calm, tmp_path, rounds):
    stopped = simulated(chain(), algorithm=INTERIOR_POINT, max_rounds=rounds, out=tmp_path, workers=2)
    assert (stopped.status, stopped.rounds) == ("max_rounds", rounds)
    assert_same_bits(simulated(tmp_path / "experiment.toml", max_rounds=1000, out=tmp_path, resume=True), calm)


@pytest.mark.parametrize("network", [None, pytest.param("split", marks=pytest.mark.long)])
def test_the_experiment_of_a_run_folder_runs_again_the_same(tmp_path, network):
    first = simulated(chain(), network=NETWORKS.get(network), out=tmp_path)
    assert first.algorithm == Result.load(tmp_path).algorithm == INTERIOR_POINT
    assert_same_bits(simulated(tmp_path / "experiment.toml"), first)


@pytest.mark.long
def test_the_report_shows_the_method_and_the_star(tmp_path):
    simulated(chain(), out=tmp_path)
    report([tmp_path])
    text = " ".join(Parsed((tmp_path / "report.html").read_text()).texts)
    assert "The method is interior-point, as" in text
    assert "star" in text.replace('"', " ").split()
    assert "prox-tracking" not in text


def test_the_live_page_shows_the_method_and_the_star(tmp_path):
    view = views_of(prepare_file(saved(chain(), tmp_path), {"algorithm.root": "a2"}))[1][-1]
    assert view["run"]["title"] == "interior-point on 5 agents"
    assert set(map(frozenset, links_of(view))) == {frozenset(("a2", f"a{k}")) for k in (0, 1, 3, 4)}
