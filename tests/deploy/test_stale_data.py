"""A run that stays up answers for the data that its owners last gave, or says that it does not."""

import asyncio
import errno
import json
from dataclasses import replace
from unittest.mock import patch

import pytest

from peeropt import Agent, Coupling, InputError, Quadratic
from peeropt.api.serving import serve
from peeropt.base.store import DiskStore
from peeropt.deploy.folders.agent import read_agent
from peeropt.deploy.services.agent import AgentOptions, serve_agents
from peeropt.transport.messages import COORDINATOR, Answer
from support.deploy import DEMAND, THREE, dispatch, split_run, write_problem
from support.simulated_services import SimulatedServices, broken_disk
from support.staying_campaign import try_seed

CHEAP, DEAR, ROOMY = (0.01, 5, 0, 70), (0.2, 11.5, 0, 100), (0.03, 9, 0, 300)
SHARE = DEMAND / 3


def generator(name, c2, c1, low, high):
    return Agent(name, 1, [Quadratic([[2 * c2]], [c1])], [low], [high], coupling=Coupling([[1]], [SHARE]))


def started(folder, on_loss="continue", **tables):
    services = SimulatedServices(split_run(folder, links={"on_loss": on_loss, "patience_seconds": 30}, **tables))
    services.start_all()
    services.settle()
    return services


@pytest.fixture
def services(tmp_path):
    return started(tmp_path)


def put(services, name, data):
    write_problem(services.folder(name) / "problem.json", {name: data}, SHARE)


def assert_settles_on(services, **newer):
    stage, generators = services.settle(), {name: data for name, data in (THREE | newer).items() if data}
    assert stage.status == "converged"
    assert {name: x for name, (x,) in stage.x.items()} == pytest.approx(dispatch(generators, DEMAND), abs=0.02)


def state(services, name):
    return services.result(name)["status"], services.result(name)["current"]


def restart(services, name):
    services.kill(name)
    services.start(name)


def test_handed_data_outlasts_ctrl_c_on_an_idle_coordinator(services):
    services.served["c"].update(generator("c", *CHEAP))
    services.settle()
    services.coordinator.interrupt()
    services.go_on(6)
    assert (services.outcome.status, services.served) == ("converged", {})
    services.start_all()
    assert_settles_on(services, c=CHEAP)
    assert [stage.number for stage in services.stages] == [0, 1, 2]


def test_handed_data_outlasts_the_end_of_a_run_and_a_change_of_method(services):
    services.served["c"].update(generator("c", *CHEAP))
    services.kill(COORDINATOR)
    services.plan = replace(services.plan, stays=False)
    services.start_coordinator()
    services.settle()
    assert (services.outcome.status, services.served) == ("converged", {})
    settings = services.folder("c") / "agent.toml"
    settings.write_text(settings.read_text().replace("[algorithm]", "[algorithm]\nq = 2"))
    assert read_agent(services.folder("c")).problem.upper == [70]


def test_data_that_an_earlier_release_kept_is_still_used(tmp_path):
    folder = split_run(tmp_path) / "agents/c"
    agent = read_agent(folder)
    data = json.dumps(agent.with_data(generator("c", *CHEAP)).stated.to_dict())
    with patch("peeropt.base.store.FORMAT", 5):
        agent.store.part("handed").save("problem", (agent.fingerprint, data))
    assert read_agent(folder).problem.upper == [70]


def test_damaged_kept_data_is_not_passed_over(services):
    services.served["c"].update(generator("c", *CHEAP))
    DiskStore(services.folder("c") / "checkpoints/handed", False).write("problem", b"torn")
    with pytest.raises(InputError, match=r"is damaged\. Give it to serve"):
        read_agent(services.folder("c"))
    assert read_agent(services.folder("c"), generator("c", *DEAR)).problem.upper == [100]


def test_handed_data_does_not_come_back_with_an_old_file(services):
    first = (services.folder("c") / "problem.json").read_bytes()
    services.served["c"].update(generator("c", *CHEAP))
    put(services, "c", DEAR)
    assert_settles_on(services, c=DEAR)
    (services.folder("c") / "problem.json").write_bytes(first)
    assert_settles_on(services)


def test_handed_data_counts_before_a_file_that_was_written_a_moment_earlier(services):
    put(services, "c", DEAR)
    services.served["c"].update(generator("c", *CHEAP))
    assert_settles_on(services, c=CHEAP)


def test_after_a_restart_a_new_file_still_counts_before_the_experiments_changes(tmp_path):
    write_problem(tmp_path / "later.json", {"b": DEAR}, SHARE)
    services = started(tmp_path, changes=[{"problem": "later.json"}])
    assert_settles_on(services, b=DEAR)
    put(services, "b", CHEAP)
    services.settle()
    restart(services, "b")
    assert_settles_on(services, b=CHEAP)


def test_an_agent_that_restarts_with_other_data_as_its_stage_ends_gets_another(tmp_path):
    def hold_answer(folder, number):
        """Run until the coordinator would have had so many answers from c."""
        services, answers = started(folder), []
        deliver = services.coordinator.on_message

        def on_message(peer, message):
            if peer == "c" and isinstance(message, Answer):
                answers.append(message)
                if len(answers) == number:
                    return
            deliver(peer, message)

        services.coordinator.on_message = on_message
        services.served["a"].update(generator("a", *DEAR))
        services.go_on(0.5)
        return services, answers, deliver

    services, answers, deliver = hold_answer(tmp_path / "held", len(hold_answer(tmp_path / "counted", None)[1]))
    put(services, "b", CHEAP)
    restart(services, "b")
    while not services.served["b"]._station.host._data:
        services.simulator.step()
    deliver("c", answers[-1])
    assert services.stages[-1].status == "converged"
    assert_settles_on(services, a=DEAR, b=CHEAP)


def test_an_answer_is_not_current_once_newer_data_has_come(services):
    services.kill(COORDINATOR)
    assert state(services, "b") == state(services, "c") == ("converged", True)
    put(services, "b", CHEAP)
    services.served["c"].update(generator("c", *DEAR))
    assert state(services, "c") == ("converged", False)
    services.go_on(0.3)
    assert (state(services, "a"), state(services, "b")) == (("converged", True), ("converged", False))
    services.start_coordinator()
    assert_settles_on(services, b=CHEAP, c=DEAR)
    assert state(services, "b") == state(services, "c") == ("converged", True)


def test_solve_waits_for_the_answer_to_a_new_file(services):
    async def main():
        put(services, "c", CHEAP)
        services.kill(COORDINATOR)
        services.go_on(1)
        solving = asyncio.create_task(services.served["c"].solve())
        await asyncio.sleep(0)
        services.start_coordinator()
        services.settle()
        return await solving

    assert asyncio.run(main()).x == pytest.approx([dispatch(THREE | {"c": CHEAP}, DEMAND)["c"]], abs=0.02)


def two_rows(services):
    """Sound by itself, but not for this run."""
    data = json.loads((services.folder("b") / "problem.json").read_text())
    data["agents"][0]["coupling"] = {"A": [[1], [1]], "b": [1, 1]}
    (services.folder("b") / "problem.json").write_text(json.dumps(data))


def bad_update(services):
    with pytest.raises(InputError):
        services.served["b"].update(Agent("b", 1, coupling=Coupling([[1], [1]])))


@pytest.mark.parametrize(
    "refused",
    [
        lambda services: (services.folder("b") / "problem.json").write_text("{"),
        lambda services: (services.folder("b") / "problem.json").unlink(),
        two_rows,
        bad_update,
    ],
)
def test_after_a_refusal_the_last_good_data_stays_in_use_and_no_answer_is_current(services, refused):
    put(services, "b", CHEAP)
    services.settle()
    refused(services)
    services.settle()
    assert state(services, "b") == ("converged", False)
    restart(services, "b")
    services.served["a"].update(generator("a", *DEAR))
    assert_settles_on(services, a=DEAR, b=CHEAP)
    assert (state(services, "a"), state(services, "b")) == (("converged", True), ("converged", False))
    assert not asyncio.run(services.served["b"].solve()).current
    put(services, "b", THREE["b"])
    assert_settles_on(services, a=DEAR)
    assert state(services, "b") == ("converged", True)


async def enter(folder):
    async with serve(folder, "127.0.0.1:1", listen="127.0.0.1:0"):
        pass


@pytest.mark.parametrize(
    "start",
    [
        lambda folder: serve_agents([folder], AgentOptions(("127.0.0.1", 1), ("127.0.0.1", 0), wait=0.1)),
        lambda folder: asyncio.run(enter(folder)),
    ],
)
def test_a_file_that_went_bad_while_the_agent_was_down_is_refused_at_its_start(services, start):
    services.kill("b")
    (services.folder("b") / "problem.json").write_text("{")
    with pytest.raises(InputError, match=r"problem\.json"):
        start(services.folder("b"))
    assert state(services, "b") == ("converged", False)


def test_the_answer_of_an_agent_that_has_stopped_or_failed_says_so(tmp_path):
    services = started(tmp_path, "fail")
    services.leave("a")
    assert state(services, "a") == ("converged", False)
    services.go_on(40)
    assert (state(services, "b"), services.result("b")["x"]) == (("failed", False), None)
    assert "no word from a" in services.result("b")["message"]


@pytest.mark.parametrize("fault", [errno.ENOSPC, errno.EROFS])
def test_a_broken_disk_is_the_loss_of_its_agent(services, fault):
    served, began = services.served["b"], services.simulator.now
    with broken_disk(services.folder("b"), fault):
        services.served["c"].update(generator("c", *ROOMY))
        assert_settles_on(services, b=None, c=ROOMY)
    assert services.simulator.now - began < services.plan.conditions.links.patience_seconds
    assert (services.stages[-1].gone, served.status) == (["b"], "failed")
    assert served.message.startswith("agent 'b': cannot")
    assert services.stages[-2].message.startswith("agent 'b': cannot")
    assert fault == errno.EROFS or not services.result("b")
    services.start("b")
    assert_settles_on(services, c=ROOMY)


def test_a_broken_disk_that_ends_the_run_names_its_agent(tmp_path):
    services = started(tmp_path, "fail")
    with broken_disk(services.folder("b")):
        services.served["c"].update(generator("c", *CHEAP))
        services.settle()
    assert services.outcome.status == "failed"
    assert services.outcome.message.startswith("agent 'b': cannot write a checkpoint")


@pytest.mark.parametrize("seed", [3, 4, 9, 12])
def test_random_changes_cancellations_refusals_and_restarts(seed):
    try_seed(seed)


def test_the_campaign_notices_data_that_is_not_kept():
    with patch("peeropt.deploy.folders.agent.write_kept"), pytest.raises((AssertionError, InputError)):
        for seed in range(10):
            try_seed(seed)
