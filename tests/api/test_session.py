import asyncio
import copy
import gc
import multiprocessing
import os
import pickle
import runpy
import signal
import threading
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

from peeropt import Agent, Coupling, Function, InputError, Problem, Session
from peeropt.agents.host.group import Group
from support import session_campaign
from support.runs import IEEE118, ROOT, assert_right, children_of, dispatch, workers_of


def test_the_processes_stay_up_and_one_that_is_killed_gets_the_newest_data():
    (first, _), (second, optimum), (third, last) = (dispatch(seed=seed) for seed in range(3))
    with Session(first, workers=2) as session:
        session.solve()
        workers = workers_of()
        assert_right(session.solve(second), optimum)
        assert workers_of() == workers and len(workers) == 2
        for child in children_of(os.getpid()):
            if child == workers[0] or "runtimes.coordinator" in children_of(os.getpid()).get(child, ""):
                os.kill(child, signal.SIGKILL)
        assert_right(session.solve(), optimum)
        assert_right(session.solve(third), last)
    assert workers_of() == []
    with pytest.raises(InputError, match="cannot solve again"):
        session.solve()


def test_names_may_come_in_any_collection_and_anything_else_is_refused():
    with Session(IEEE118, runtime="sim", tolerance=1e-3) as session:
        for names in (5, None):
            with pytest.raises(InputError, match=f"leave: {names} is not accepted"):
                session.solve(leave=names)
        assert len(session.solve(leave=np.array(["gen5", "gen6"])).x) == 52
        assert len(session.solve(join=iter(["gen5"])).x) == 53


def test_changes_and_refusals():
    with Session(IEEE118, runtime="sim", check=True) as session:
        tripped = session.solve(leave="gen5")
        assert (tripped.objective, tripped.stages) == (pytest.approx(130_431.43, rel=3e-6), None)
        for keys, message in (({"join": ["gen1"]}, "takes part already"), ({"problem": dispatch()[0]}, "cannot gain")):
            with pytest.raises(InputError, match=message):
                session.solve(**keys, demand=1)
        assert session.solve(demand=1e6).status == "infeasible"
        result = session.solve(join="gen5", demand=4242)
        assert (result.objective, result.check["error"] < 3e-6) == (pytest.approx(125_947.88, rel=3e-6), True)
        assert result.history["round"][[0, -1]].tolist() == [0, result.rounds]


def test_the_async_form_leaves_the_loop_free():
    async def main():
        async with Session(dispatch()[0], runtime="sim") as session:
            solving = asyncio.create_task(session.solve_async())
            await asyncio.sleep(0)
            assert not solving.done()
            await solving
            return await session.solve_async(dispatch(seed=1)[0])

    assert_right(asyncio.run(main()), dispatch(seed=1)[1])


def test_closing_ends_a_solve_that_is_under_way():
    begun = threading.Event()

    def value(x):
        begun.set() if threading.current_thread().name == "peeropt work" else None
        return x @ x

    agents = [Agent(name, 1, [Function(value, lambda x: 2 * x)], coupling=Coupling([[1]], [1])) for name in "ab"]
    session = Session(Problem("coupled", agents), runtime="sim", tolerance=0, max_rounds=10**12)
    threading.Thread(target=lambda: begun.wait() and session.close()).start()
    assert session.solve().status == "interrupted"


def test_a_run_that_ends_is_told_and_a_loss_is_named():
    faults, links = [{"type": "crash", "agents": ["g1"], "at_round": 9}], {"patience_seconds": 1}
    with Session(dispatch()[0], runtime="sim", faults=faults, links=links) as session:
        assert "no word from g1" in session.solve().message
        with pytest.raises(InputError, match="its run has ended failed"):
            session.solve()
    with Session(dispatch()[0], runtime="sim", faults=faults, links=links | {"on_loss": "continue"}) as session:
        assert [(each.status, each.gone) for each in (session.solve(), session.solve())] == [("converged", ["g1"])] * 2


@pytest.mark.long
def test_memory_stays_flat(monkeypatch):
    monkeypatch.setattr("peeropt.coordinator.stages.memory._MOST_KEPT_STAGES", 5)
    monkeypatch.setattr("peeropt.coordinator.record.news._MOST_ROWS", 64)
    problems = [dispatch(3, seed)[0] for seed in range(2)]
    with Session(problems[0], runtime="sim", tolerance=1e-3) as session:
        gc.collect()
        tracemalloc.start()
        sizes = []
        for _ in range(2):
            for turn in range(100):
                session.solve(problems[turn % 2])
            assert sum(type(each) is Group for each in gc.get_objects()) <= 1
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 30_000


@pytest.fixture
def compilations(monkeypatch):
    calls, apply = [], SolvingChain.apply
    monkeypatch.setattr(SolvingChain, "apply", lambda *given, **keys: calls.append(1) or apply(*given, **keys))
    return calls


def storage():
    """Parameters in a price, a weight, a limit, a right-hand side and a coupling row."""
    parameters = price, weight, most, start, load = (
        cp.Parameter(4, value=[1.0, 2, 3, 1]),
        cp.Parameter(nonneg=True, value=1.0),
        cp.Parameter(value=3.0),
        cp.Parameter(value=2.0),
        cp.Parameter(4, value=[1.0, 2, 2, 1]),
    )
    bought, level = cp.Variable(4, name="bought"), cp.Variable(5, name="level")
    parts = {
        "grid": ([bought], price @ bought + weight * cp.sum_squares(bought), [cp.abs(bought) <= most]),
        "store": ([level], cp.norm1(level - start), [level[0] == start, level >= 0]),
    }
    rows = {"grid": bought - load, "store": -cp.diff(level)}
    constraints = [*parts["grid"][2], *parts["store"][2], rows["grid"] + rows["store"] == 0]
    return parameters, parts, rows, cp.Problem(cp.Minimize(parts["grid"][1] + parts["store"][1]), constraints)


@pytest.mark.parametrize("whole", [False, True], ids=["agents", "whole model"])
def test_parameters_are_followed_without_compiling_again(whole, compilations):
    (parameters, parts, rows, model), random = storage(), np.random.default_rng(0)
    if whole:
        problem = Problem.from_cvxpy(model, {name: part[0] for name, part in parts.items()})
    else:
        problem = Problem("coupled", [Agent.from_cvxpy(name, *parts[name], {"power": rows[name]}) for name in parts])
    with Session(problem, runtime="sim") as session:
        for turn in range(4):
            for parameter in parameters:
                parameter.value = parameter.value * random.uniform(0.8, 1.2, parameter.shape)
            compilations.clear()
            result = session.solve()
            # An owner's share of a whole model is compiled once more, when it is first seen what varies in it.
            assert not compilations or (whole and turn == 0)
            assert_right(result, model.solve(cp.CLARABEL))
            assert result.values["bought"] == pytest.approx(parts["grid"][0][0].value, abs=1e-2)


def test_parameters_that_cvxpy_cannot_keep_are_followed_too():
    matrix, scale, limit = cp.Parameter((2, 2), PSD=True), cp.Parameter(pos=True), cp.Parameter(2)
    x, y = cp.Variable(2, name="x"), cp.Variable(2, name="y")
    costs = cp.quad_form(x, matrix), cp.sum_squares(y / scale - limit)
    model = cp.Problem(cp.Minimize(sum(costs)), [x <= limit, x + y == 3])
    matrix.value, scale.value, limit.value = np.eye(2), 1.0, np.ones(2)
    owners = [
        Agent.from_cvxpy("a", x, costs[0], [x <= limit], {"sum": x - 3}),
        Agent.from_cvxpy("b", y, costs[1], [], {"sum": y}),
    ]
    for problem in (Problem("coupled", owners), Problem.from_cvxpy(model, {"a": [x], "b": [y]})):
        with Session(problem, runtime="sim") as session:
            for values in ((np.diag([2.0, 5]), 2.0, [-1.0, 0]), (np.ones((2, 2)) + np.eye(2), 0.5, [0.0, 4])):
                matrix.value, scale.value, limit.value = map(np.array, values)
                assert_right(session.solve(), model.solve(cp.CLARABEL, ignore_dpp=True))


def test_an_agent_with_parameters_is_still_plain_data():
    _, parts, rows, _ = storage()
    agent = Agent.from_cvxpy("grid", *parts["grid"], {"power": rows["grid"]})
    assert b"cvxpy" not in pickle.dumps(agent)
    assert copy.deepcopy(agent).size == agent.size


@pytest.mark.parametrize(("steps", "runtime"), [(3, "sim"), pytest.param(24, "tcp", marks=pytest.mark.long)])
def test_every_step_of_the_rooms_matches_a_central_solve(steps, runtime):
    found = list(runpy.run_path(str(ROOT / "examples/rooms/model.py"))["control"](steps, runtime=runtime))
    assert len(found) == steps
    for result, central, _ in found:
        assert (result.status, result.objective) == ("converged", pytest.approx(central, rel=1e-5))
    assert found[-1][1] < found[0][1]


def shared_load(cost, load):
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    return Problem.from_cvxpy(cp.Problem(cp.Minimize(cost(x) + y**2), [x + y == load]), {"a": [x], "b": [y]})


def supplied(result):
    return round(float(sum(result.values.values())), 2)


def test_a_parameter_outside_an_atoms_arguments_is_followed():
    width = cp.Parameter(value=1.0, nonneg=True)
    with Session(shared_load(lambda x: cp.huber(x, width), 10), runtime="sim") as session:
        assert_right(session.solve(), 18)
        width.value = 4.0
        assert_right(session.solve(), 48)


def test_a_parameter_outside_a_cones_arguments_is_followed():
    share, x = cp.Parameter(value=0.5, pos=True), cp.Variable(name="x")
    agents = [Agent.from_cvxpy(name, x, -x, [cp.PowCone3D(x * 0 + 16, x * 0 + 1, x, share)]) for name in "ab"]
    with Session(Problem("consensus", agents), runtime="sim") as session:
        assert_right(session.solve(), -8)
        share.value = 0.25
        assert_right(session.solve(), -4)


def test_calls_made_at_once_keep_their_own_values_and_cancelled_ones_stand():
    load = cp.Parameter(value=100.0)

    async def main(session):
        calls = [session.solve_async() for load.value in (100.0, 200.0, 300.0)]
        found = [supplied(result) for result in reversed(await asyncio.gather(*reversed(calls)))]
        for demand in range(1, 13):
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(session.solve_async(demand=demand), 0)
        return [*found, supplied(await session.solve_async())]

    with Session(shared_load(cp.square, load), runtime="sim") as session:
        assert asyncio.run(main(session)) == [100, 200, 300, 12]


def test_a_demand_outlasts_a_change_of_a_cost_but_not_one_of_the_load():
    load, price = cp.Parameter(value=100.0), cp.Parameter(value=1.0)
    with Session(problem := shared_load(lambda x: x**2 + price * x, load), runtime="sim") as session:
        session.solve(demand=40)
        price.value = 2.0
        assert supplied(session.solve()) == 40
        load.value = 60.0
        assert supplied(session.solve()) == 60
        load.value = 80.0
        assert supplied(session.solve(problem)) == 80


def test_changes_that_wait_have_a_limit_and_end_with_the_session(monkeypatch):
    monkeypatch.setattr("peeropt.experiments.standing.MOST_UNANSWERED", 2)

    async def main():
        async with Session(dispatch()[0], runtime="sim", tolerance=0, max_rounds=10**12) as session:
            calls = [session.solve_async() for _ in range(3)]
        return await asyncio.gather(*calls, return_exceptions=True)

    first, second, third = asyncio.run(main())
    assert first.status == "interrupted"
    assert "cannot solve again" in str(second) and "still to be solved" in str(third)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_is_refused_and_leaves_the_session_alone():
    problem, optimum = dispatch()

    def in_the_child():
        with session, pytest.raises(InputError, match="forked"):
            session.solve()

    with Session(problem, runtime="sim") as session:
        session.solve()
        child = multiprocessing.get_context("fork").Process(target=in_the_child, daemon=True)
        child.start()
        child.join(60)
        assert child.exitcode == 0
        assert_right(session.solve(), optimum)


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(4, 24))])
def test_random_changes_refusals_cancellations_and_restarts(seed):
    session_campaign.try_session(seed)
