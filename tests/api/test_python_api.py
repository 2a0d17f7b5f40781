import asyncio
import re
import sys
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import peeropt
from peeropt import Algorithm, Estimate, InputError, Outgoing, solve, solve_async
from peeropt.coordinator.schedules.cycles import SCHEDULES
from peeropt.coordinator.schedules.graphs import GRAPHS
from support.runs import IEEE118, assert_right, assert_same, averaging, dispatch, workers_of

PROBLEM, OPTIMUM = dispatch()


def test_every_public_name_exists():
    assert all(getattr(peeropt, name).__name__ == name for name in peeropt.__all__)


@pytest.mark.parametrize("agents", [1, 2, 6])
def test_a_process_each_gives_the_simulators_answer(agents):
    problem, optimum = dispatch(agents)
    result = solve(problem, workers="each")
    assert_right(result, optimum)
    assert_same(result, solve(problem, runtime="sim"))


async def test_both_forms_work_inside_a_running_loop():
    assert_right(solve(PROBLEM), OPTIMUM)
    for result in await asyncio.gather(solve_async(PROBLEM), solve_async(PROBLEM, runtime="sim")):
        assert_right(result, OPTIMUM)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
async def test_cancelling_ends_the_processes():
    running = asyncio.create_task(solve_async(PROBLEM, tolerance=0, max_rounds=10**9))
    while not workers_of():
        await asyncio.sleep(0.01)
    running.cancel()
    with pytest.raises(asyncio.CancelledError):
        await running
    assert not workers_of()


def test_networkx_graphs_are_networks(tmp_path):
    ring = nx.cycle_graph(PROBLEM.names, create_using=nx.DiGraph)
    halves = [nx.DiGraph(list(ring.edges)[turn::2]) for turn in (0, 1)]
    for network, links in (
        (ring, 6),
        (halves, 3),
        (ring.to_undirected(), 12),
        ({"graph": ring, "schedule": "split", "period": 6}, 1),
    ):
        result = solve(PROBLEM, network=network, runtime="sim", out=tmp_path / str(links))
        assert_right(result, OPTIMUM)
        assert result.messages["sent"] == links * result.rounds
        assert_same(solve(tmp_path / str(links) / "experiment.toml", runtime="sim"), result)


@dataclass(frozen=True)
class Passing(Algorithm):
    """Only passes shares around, until the round in which agent g2 raises."""

    fails_in: int = -1

    def start(self, local):
        return {"x": local.subgradient(local.start()), "round": 0}

    def send(self, state):
        return Outgoing(share={"x": state["x"]})

    def receive(self, state, inbox, local):
        if (local.name, state["round"]) == ("g2", self.fails_in):
            raise KeyError("the cause")
        return {"x": inbox.total("x"), "round": state["round"] + 1}

    def estimate(self, state, local):
        return Estimate(state["x"])


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    st.integers(1, 12),
    st.sampled_from(list(GRAPHS)),
    st.sampled_from(list(SCHEDULES)),
    st.integers(1, 6),
    st.booleans(),
    st.integers(0, 40),
    st.integers(1, 4),
)
def test_shared_totals_are_conserved_on_any_schedule(agents, graph, schedule, period, directed, rounds, workers):
    problem, _ = averaging(agents)
    network = {"graph": graph, "schedule": schedule, "period": period, "directed": directed}
    result = solve(
        problem, network=network, algorithm=Passing(), runtime="sim", workers=workers, tolerance=0, max_rounds=rounds
    )
    total = sum(agent.cost[0].q for agent in problem.agents)
    np.testing.assert_allclose(sum(result.x.values()), total, rtol=0, atol=1e-11)


@pytest.mark.parametrize("runtime", ["sim", "tcp"])
def test_an_agents_exception_ends_the_run_with_its_name_and_the_cause(runtime):
    result = solve(averaging()[0], algorithm=Passing(fails_in=30), runtime=runtime, workers=3)
    assert (result.status, result.rounds) == ("failed", 28)
    assert re.fullmatch(r"agent 'g2': KeyError: 'the cause' \(\w+\.py, line \d+\) \(in round 30\)", result.message)


def test_a_method_that_workers_cannot_import_is_refused_with_the_cure():
    class Local(Passing):
        pass

    with pytest.raises(InputError, match="Move the class to a file of its own"):
        solve(averaging()[0], algorithm=Local())


@pytest.mark.parametrize(
    "keys",
    [
        {"changes": [{"leave": [np.str_("gen5")]}]},
        {"faults": [{"type": "slow", "ms": 1, "agents": [np.str_("gen5")]}]},
        {"algorithm": np.str_("ddgt")},
        {"runtime": np.str_("sim")},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_a_name_may_be_drawn_from_a_numpy_array(tmp_path, keys):
    result = solve(IEEE118, **{"runtime": "sim", **keys}, tolerance=1e-3, out=tmp_path)
    assert result.status == peeropt.Result.load(tmp_path).status == "converged"


@pytest.mark.parametrize(
    "keys",
    [{"sense": np.array(["=="])}, {"unit": np.str_("MW")}, {"notes": np.array(["A note."])}],
    ids=lambda keys: next(iter(keys)),
)
def test_the_texts_of_a_problem_may_be_numpy_s(tmp_path, keys):
    problem, optimum = dispatch()
    assert_right(solve(replace(problem, **keys), workers=1, out=tmp_path), optimum)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: peeropt.solve(averaging(2)[0], out=5), "out: give a path"),
        (lambda: peeropt.load_problem(None), "file: give a path"),
        (lambda: peeropt.Result.load(None), "folder: give a path"),
        (lambda: peeropt.solve(averaging(2)[0], algorithm="~draft.py:Mine"), "~draft.py: there is no such file"),
    ],
)
def test_what_is_no_path_is_refused_by_name(call, message):
    with pytest.raises(peeropt.InputError, match=message):
        call()
