"""Agents that open no port."""

import asyncio
from dataclasses import replace

import pytest

import peeropt
from peeropt.transport.messages import COORDINATOR
from support.deploy import DEMAND, PATIENCE, THREE, dispatch, free_port, solved, split_run, write_problem
from support.simulated_services import NOWHERE, SimulatedServices

SUMS = {"name": "interior-point"}
SLOW = [{"type": "delay", "ms": 100}]


def started(run, portless, stays=True):
    services = SimulatedServices(run)
    services.plan = replace(services.plan, stays=stays)
    services.start_coordinator()
    for name in THREE:
        services.start(name, address=None if name in portless else NOWHERE)
    return services


@pytest.mark.parametrize(("algorithm", "portless", "root"), [(SUMS, "", "a"), (SUMS, "a", "b"), ({}, "ab", "c")])
def test_the_root_falls_on_an_agent_that_listens(tmp_path, algorithm, portless, root):
    services = started(split_run(tmp_path, algorithm=algorithm), portless)
    assert (services.settle().status, services.coordinator.memory.stage.method.root) == ("converged", root)


@pytest.mark.parametrize("tables", [{"algorithm": SUMS | {"root": "b"}}, {"network": {"graph": "complete"}}])
def test_two_who_must_talk_are_refused_by_name_until_one_listens(tmp_path, tables):
    services = started(split_run(tmp_path, **tables), "bc")
    services.go_on(0.1)
    assert services.result("a")["status"] == "failed"
    assert "'b' and 'c' must talk to each other, and both have --listen none" in services.result("a")["message"]
    services.leave("b")
    services.start("b")
    assert services.settle().status == "converged"


def test_the_root_is_chosen_anew_after_a_refusal(tmp_path):
    run = split_run(tmp_path, algorithm=SUMS)
    for portless, status in (("abc", "failed"), ("ab", "converged")):
        services = started(run, portless, stays=False)
        services.settle()
        assert services.outcome.status == status


def test_one_who_comes_back_without_the_port_that_is_needed_is_turned_away_alone(tmp_path):
    services = started(split_run(tmp_path, algorithm=SUMS, faults=SLOW), "ab")
    services.go_on(0.5)
    services.kill("c")
    services.start("c", address=None)
    services.go_on(0.1)
    assert "'c' and 'a' must talk to each other" in services.result("c")["message"]
    assert [services.is_up(name) for name in (COORDINATOR, *THREE)] == [True, True, True, False]
    services.start("c")
    assert (services.settle().status, len(services.stages)) == ("converged", 1)


async def test_there_is_no_port_to_advertise(tmp_path):
    with pytest.raises(peeropt.InputError, match="advertise: with listen none there is no port"):
        async with peeropt.serve(tmp_path, "127.0.0.1:1", listen="none", advertise="127.0.0.1:2"):
            pass


@pytest.mark.long
@pytest.mark.parametrize("private", [False, True])
def test_they_are_reached_through_kills_of_everyone_and_across_stages(services, tmp_path, private):
    run, out, port = split_run(tmp_path, private=private, algorithm=SUMS, faults=SLOW), tmp_path / "out", free_port()
    with_x = "" if private else "abc"
    starts = {
        "a": lambda: services.agent(run, "a", port, listen="none"),
        "c": lambda: services.agent(run, "c", port),
        COORDINATOR: lambda: services.coordinator(run, "--stay", "--out", out, listen=f"127.0.0.1:{port}"),
    }

    def kill_each():
        up = {name: start() for name, start in starts.items()}
        for name, sign in (("a", "running from"), ("c", "running from"), (COORDINATOR, "listening")):
            up["a"].says("running from")
            up[name].kill()
            up[name] = starts[name]()
            up[name].says(sign)
        solved(out, with_x)
        write_problem(run / "agents/a/problem.json", {"a": THREE["c"]}, DEMAND / 3)
        return solved(out, with_x, after=0)

    async def main():
        async with peeropt.serve(run / "agents/b", f"127.0.0.1:{port}", listen="none") as agent:
            stage = await asyncio.to_thread(kill_each)
            return await anext(answer async for answer in agent if answer.stage == stage["stage"])

    answer = asyncio.run(asyncio.wait_for(main(), PATIENCE))
    assert answer.x == pytest.approx([dispatch(THREE | {"a": THREE["c"]}, DEMAND)["b"]], abs=1e-3)
