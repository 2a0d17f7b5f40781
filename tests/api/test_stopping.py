"""Stopping a run, and keeping it alive, while an agent computes. Unless a test says so, that never ends."""

import asyncio
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import cvxpy as cp
import numpy as np
import pytest

import peeropt
from peeropt import Agent, Coupling, Function, Problem, Quadratic, Session
from peeropt.experiments.run import Options, run
from peeropt.experiments.runtimes.hosting import Hosting
from peeropt.experiments.setup import prepare_file
from peeropt.problems.cvxpy import agent as single
from peeropt.problems.cvxpy.whole import share
from peeropt.transport.settings import LinkSettings
from peeropt.verdict.answers.answerer import Answerer
from support.deploy import PATIENCE, Services, content, experiment, free_port, until
from support.held_cost import HeldCost

LONG = pytest.mark.long
RUNTIMES = ["sim", pytest.param("tcp", marks=LONG)]


@pytest.fixture
def held(tmp_path):
    yield (cost := HeldCost(tmp_path))
    cost.release()


@pytest.fixture
def services():
    yield (started := Services())
    started.close()


@pytest.fixture
def gate():
    """`block` sets `entered`, and waits for `opened`."""
    gate = threading.Event()
    gate.entered, gate.opened = threading.Event(), threading.Event()
    gate.block = lambda *_: (gate.entered.set(), gate.opened.wait(PATIENCE))
    yield gate
    gate.opened.set()


def assert_so_far(result):
    assert (result["status"], list(result["x"])) == ("interrupted", ["a", "b0", "b1"])
    assert result["x"]["a"] == pytest.approx([4], abs=1e-3)


@pytest.mark.parametrize(
    ("runtime", "number"), [("sim", signal.SIGINT), pytest.param("tcp", signal.SIGTERM, marks=LONG)]
)
def test_a_signal_gives_the_result_so_far(held, services, runtime, number):
    running = services.start("run", held.write(), "--runtime", runtime, "--json")
    held.await_entry()
    running.process.send_signal(number)
    assert_so_far(running.result())


@pytest.mark.parametrize("runtime", RUNTIMES)
async def test_cancelling_keeps_the_result_so_far_and_ends_the_work(held, runtime):
    before = set(threading.enumerate())
    running = asyncio.create_task(peeropt.solve_async(held.write(), runtime=runtime, out=held.folder / "out"))
    await asyncio.to_thread(held.await_entry)
    running.cancel()
    with pytest.raises(asyncio.CancelledError):
        await asyncio.wait_for(running, PATIENCE)
    assert_so_far(content(held.folder / "out/result.json"))
    for thread in set(threading.enumerate()) - before:
        if thread.name.startswith("peeropt"):
            until(lambda thread=thread: held.release() or not thread.is_alive(), "the abandoned work to end")


async def test_closing_a_session_gives_the_result_so_far(held):
    async with Session(held.write(), runtime="sim") as session:
        running = asyncio.create_task(session.solve_async())
        await asyncio.to_thread(held.await_entry)
    assert_so_far((await running).to_dict())


def stopped_at(gate, setup, **options):
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, setup, Options("sim", stop=stop, **options))
        assert gate.entered.wait(PATIENCE)
        stop.set()
        return running.result(PATIENCE / 2)


def test_an_examination_is_given_up(tmp_path, gate, monkeypatch):
    monkeypatch.setattr(Answerer, "answer", gate.block)
    result = stopped_at(gate, prepare_file(experiment(tmp_path), {}))
    assert (result.status, len(result.x)) == ("interrupted", 3)


def test_the_central_check_is_given_up_and_the_result_stands(tmp_path, gate):
    result = stopped_at(gate, prepare_file(experiment(tmp_path), {}), check=True, optimum=gate.block)
    assert (result.status, result.check["status"]) == ("converged", "interrupted")


async def test_cancelling_does_not_wait_for_the_problem_to_be_read(gate, monkeypatch):
    monkeypatch.setattr("peeropt.api.solving.read_tables", gate.block)
    running = asyncio.create_task(peeropt.solve_async("slow.toml"))
    await asyncio.to_thread(gate.entered.wait, PATIENCE)
    running.cancel()
    with pytest.raises(asyncio.CancelledError):
        await asyncio.wait_for(running, PATIENCE / 2)


def test_a_cost_that_exits_the_program_does_so_from_the_simulator_too():
    def leave(x):
        if threading.current_thread() is not threading.main_thread():
            raise SystemExit(7)
        return x

    agents = [Agent("a", 1, [Function(lambda x: x @ x / 2, leave)]), Agent("b", 1, [Quadratic([1.0], [1.0])])]
    with pytest.raises(SystemExit, match="7"):
        peeropt.solve(Problem("consensus", agents), runtime="sim")


@LONG
def test_ctrl_c_at_the_coordinator_ends_an_agent_that_computes(held, services):
    folder = held.split()
    coordinator = services.coordinator(folder)
    agents = [services.agent(folder, names, coordinator.port) for names in (["a"], ["b0", "b1"])]
    held.await_entry()
    coordinator.process.send_signal(signal.SIGINT)
    assert_so_far(coordinator.result())
    assert [each.status() for each in agents] == [1, 1]
    own = content(folder / "agents/a/result.json")
    assert (own["status"], own["x"]) == ("interrupted", coordinator.result()["x"]["a"])


@LONG
def test_an_agent_that_is_stopped_while_it_computes_rejoins(held, services):
    stop = {"tolerance": 0, "max_rounds": 300}
    coordinator = services.coordinator(folder := held.split(stop=stop))
    first, _ = (services.agent(folder, names, coordinator.port) for names in (["a"], ["b0", "b1"]))
    held.await_entry()
    first.process.send_signal(signal.SIGTERM)
    assert (first.status(), "start it again to rejoin" in first.log) == (1, True)
    services.agent(folder, ["a"], coordinator.port)
    assert coordinator.result()["x"] == peeropt.solve(held.write(stop=stop), runtime="sim").to_dict()["x"]


LOSSY = {"mode": "lossy", "round_timeout_ms": 40}


@LONG
@pytest.mark.parametrize(
    ("links", "others", "call"),
    [({}, 2, 450), (None, 2, 220), (LOSSY, 2, 450), (LOSSY, 40, 200)],
    ids=["reliable", "private", "lossy", "lockstep"],
)
def test_an_agent_that_computes_beyond_the_patience_is_not_lost(held, services, links, others, call):
    tables = {"stop": {"tolerance": 0, "max_rounds": 600}, "links": {"patience_seconds": 2.5} | (links or {})}
    tables |= {"private": True} if links is None else {}
    running = services.start("run", held.write(call=call, others=others, **tables), "--workers", 2, "--json")
    running.says("a has been computing for 5 seconds")
    held.release()
    result = running.result()
    assert (result["status"], result["rounds"], len(result["x"])) == ("finished", 600, others + 1), result["message"]


def test_a_cost_that_never_returns_is_not_waited_for_for_ever():
    links, sent = LinkSettings(patience_seconds=8), []
    hosting = Mock(_setup=Mock(conditions=Mock(links=links)), _must_join=False, _busy_looks=0, _links=set())
    hosting.process.network.send = lambda peer, frame: sent.append(frame)
    for _ in range(3 * 8 * 150):
        Hosting._speak_for_host(hosting)
    assert len(sent) == 8 * 100 + 1


@LONG
def test_a_coordinator_that_restarts_finds_an_agent_that_computes(held, services):
    folder = held.split(stop={"tolerance": 0, "max_rounds": 300})
    coordinator = services.coordinator(folder, listen=(address := f"127.0.0.1:{(port := free_port())}"))
    services.agent(folder, ["a"], port)
    others = services.agent(folder, ["b0", "b1"], port)
    held.await_entry()
    for each in (coordinator, others):
        each.kill()
    coordinator = services.coordinator(folder, listen=address)
    coordinator.says("^waiting for b0")
    held.release()
    services.agent(folder, ["b0", "b1"], port)
    assert coordinator.result()["status"] == "finished"


@LONG
async def test_serve_leaves_the_loop_free_and_ends_with_its_block(held, services):
    coordinator = services.coordinator(folder := held.split())
    services.agent(folder, ["b0", "b1"], coordinator.port)
    async with peeropt.serve(folder / "agents/a", f"127.0.0.1:{coordinator.port}", listen="127.0.0.1:0") as agent:
        await asyncio.to_thread(held.await_entry)
    assert agent.status == "interrupted"


def whole_model(load):
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    own = cp.sum(load) * cp.square(y) / 100
    model = cp.Problem(cp.Minimize(cp.square(x) + own), [x + y == cp.sum(load)])
    return Problem.from_cvxpy(model, {"a": [x], "b": [y, own]})


def single_agents(load):
    x = cp.Variable()
    first = Agent.from_cvxpy("a", x, cp.square(x), coupling={"balance": x - cp.sum(load)})
    return Problem(
        "coupled", [first, Agent("b", 1, [Quadratic([2.0], [0.0])], coupling=Coupling([[1]], 0, ["balance"]))]
    )


@pytest.mark.parametrize(
    ("stated", "least"), [(whole_model, lambda d: d**3 / (d + 100)), (single_agents, lambda d: d * d / 2)]
)
async def test_a_session_compiles_off_the_loop_with_the_values_of_each_call(gate, monkeypatch, stated, least):
    load, loads = cp.Parameter(2, nonneg=True, value=np.array([50.0, 50.0])), (200, 300, 300, 100)
    async with Session(stated(load), runtime="sim") as session:
        for module in (share, single):
            real = module.fields_of
            monkeypatch.setattr(module, "fields_of", lambda *given, real=real: gate.block() and real(*given))
        calls = []
        for each in loads:
            load.value[:] = each / 2
            calls.append(asyncio.create_task(session.solve_async()))
        load.value = np.array([1.0, 1.0])
        assert await asyncio.to_thread(gate.entered.wait, PATIENCE) and not any(call.done() for call in calls)
        gate.opened.set()
        found = [result.objective for result in (*await asyncio.gather(*calls), session.solve())]
    assert found == pytest.approx([least(each) for each in (*loads, 2)], rel=1e-5)


async def test_a_parameter_that_cvxpy_keeps_beside_the_arguments_is_read_in_the_call():
    x, kink = cp.Variable(), cp.Parameter(nonneg=True, value=1.0)
    agents = [Agent.from_cvxpy("a", x, cp.huber(x, kink)), Agent("b", 1, lower=[10], upper=[10])]
    async with Session(Problem("consensus", agents), runtime="sim") as session:
        calls = [asyncio.create_task(session.solve_async()) for kink.value in (2.0, 3.0)]
        assert [each.objective for each in await asyncio.gather(*calls)] == pytest.approx([36, 51], rel=1e-5)
