"""Services that stay up: new data, embedded agents, losses and newcomers."""

import asyncio
import json
import os
import shutil
import signal

import cvxpy as cp
import pytest

import peeropt
from peeropt import Agent, Coupling, InputError, Problem, Quadratic
from peeropt.transport.trust.authority import Authority
from peeropt.transport.trust.credentials import MutualTls
from support.deploy import (
    DEMAND,
    PATIENCE,
    THREE,
    assert_solves,
    command,
    content,
    dispatch,
    experiment,
    solved,
    split_run,
    until,
    write_problem,
)
from support.runs import saved

CHEAP = (0.01, 5, 0, 70)
CONTINUE = {"on_loss": "continue", "patience_seconds": 5}


def split_by_command(folder, *options, **tables):
    done = command("split", experiment(folder, **tables), "--out", folder / "split", *options)
    assert done.returncode == 0, done.stderr
    return folder / "split"


def test_an_experiments_changes_run_as_services(services, tmp_path):
    write_problem(tmp_path / "new.json", {"b": (0.0123, 5, 0, 70), "d": CHEAP}, 120)
    changes = [{"demand": 150}, {"problem": "new.json", "join": ["d"], "leave": ["a"], "demand": 160}]
    run = split_run(tmp_path, changes=changes)
    assert [path.parent.name for path in run.rglob("*.json") if "0.0246" in path.read_text()] == ["b"]
    coordinator = services.coordinator(run)
    agents = [services.agent(run, names, coordinator.port) for names in ("ab", "cd")]
    result = coordinator.result()
    assert_solves(result, {"b": (0.0123, 5, 0, 70), "c": THREE["c"], "d": CHEAP}, 160)
    assert (
        result["stages"] == json.loads(peeropt.solve(tmp_path / "experiment.toml", runtime="sim").to_json())["stages"]
    )
    assert [agent.status() for agent in agents] == [0, 0]
    own = content(run / "agents/d/result.json")
    assert (own["stage"], own["status"], own["x"], own["price"]) == (2, "converged", result["x"]["d"], result["price"])
    assert content(run / "agents/a/result.json")["x"] is None


@pytest.mark.long
def test_a_changed_file_begins_a_stage_and_restarts_lose_nothing(services, tmp_path):
    run, out = split_run(tmp_path), tmp_path / "out"
    coordinator = services.coordinator(run, "--stay", "--gather", 0, "--out", out)
    port = coordinator.port
    first, last = services.agent(run, "ab", port), services.agent(run, "c", port)
    assert_solves(stage := solved(out, "abc"))
    (run / "agents/b/problem.json").write_text("{")
    first.says("b: its new data is refused, and the old stays in use")
    write_problem(run / "agents/b/problem.json", {"b": CHEAP}, 80)
    assert_solves(stage := solved(out, "abc", stage["stage"]), THREE | {"b": CHEAP}, 200)
    until(lambda: content(run / "agents/b/result.json").get("x") == stage["x"]["b"], "the agent's own result")
    coordinator.kill()
    last.kill()
    write_problem(run / "agents/c/problem.json", {"c": CHEAP}, 10)
    coordinator = services.coordinator(run, "--stay", "--out", out, listen=f"127.0.0.1:{port}")
    last = services.agent(run, "c", port)
    assert_solves(solved(out, "abc", stage["stage"]), THREE | {"b": CHEAP, "c": CHEAP}, 150)
    coordinator.process.send_signal(signal.SIGINT)
    assert [stage["status"] for stage in coordinator.result()["stages"]] == ["converged"] * 3
    assert [each.status() for each in (coordinator, first, last)] == [0, 0, 0]


@pytest.mark.long
def test_one_is_lost_a_newcomer_with_its_own_key_joins_and_the_first_returns(services, tmp_path):
    home = {name: tmp_path / "owners/agents" / name for name in "cd"}
    for name, folder in home.items():
        assert command("key", name, "--out", folder).returncode == 0
    run = split_by_command(tmp_path, "--keep-authority", "--request", home["c"] / "request.json", links=CONTINUE)
    shutil.copytree(run / "agents/c", home["c"], dirs_exist_ok=True)
    out = tmp_path / "out"
    coordinator = services.coordinator(run, "--stay", "--out", out)
    port = coordinator.port
    stayers = [services.agent(run, "a", port), services.agent(tmp_path / "owners", "c", port)]
    victim = services.agent(run, "b", port)
    solved(out, "abc")
    victim.kill()
    assert_solves(stage := solved(out, "ac"), {name: THREE[name] for name in "ac"})
    assert stage["gone"] == ["b"]

    assert command("admit", run, "d", "--request", home["d"] / "request.json").returncode == 0
    assert sorted(path.parent.name for path in run.rglob("key.pem")) == ["a", "authority", "b", "coordinator"]
    shutil.copytree(run / "agents/d", home["d"], dirs_exist_ok=True)
    write_problem(home["d"] / "problem.json", {"d": CHEAP}, 0)
    admission = (home["d"] / "admission.json").read_bytes()
    (home["d"] / "admission.json").write_bytes(Authority().admission("d", []))
    refused = services.agent(tmp_path / "owners", "d", port)
    assert (refused.status(), "'d' is not an agent of this run" in refused.log) == (1, True)
    (home["d"] / "admission.json").write_bytes(admission)
    services.agent(tmp_path / "owners", "d", port)
    assert_solves(solved(out, "acd"), {"a": THREE["a"], "c": THREE["c"], "d": CHEAP})
    services.agent(run, "b", port)
    assert_solves(solved(out, "abcd"), THREE | {"d": CHEAP})
    assert [each.process.poll() for each in stayers] == [None, None]


@pytest.mark.long
def test_one_that_never_shows_up_leaves_its_share_and_a_given_network_takes_a_newcomer(services, tmp_path):
    tmp_path.joinpath("links.edges").write_text("a c\nc a\nb c\nc b\n")
    tmp_path.joinpath("d.csv").write_text("name,c2,c1,c0,pmin,pmax\nd,0.01,5,0,0,70\n")
    run, out = (
        split_by_command(tmp_path, "--keep-authority", links=CONTINUE, network={"file": "links.edges"}),
        tmp_path / "out",
    )
    assert "--neighbour" in command("admit", run, "d").stderr
    assert command("admit", run, "d", "--neighbour", "a", "--problem", tmp_path / "d.csv").returncode == 0
    coordinator = services.coordinator(run, "--stay", "--out", out, "--wait", 1)
    services.agent(run, "acd", coordinator.port)
    assert_solves(solved(out, "acd"), {"a": THREE["a"], "c": THREE["c"], "d": CHEAP})


@pytest.mark.long
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_the_others_go_on_without_an_agent_whose_disk_is_full(services, tmp_path):
    run = split_run(tmp_path, links=CONTINUE | {"patience_seconds": PATIENCE})
    (run / "agents/b/checkpoints").mkdir()
    (run / "agents/b/checkpoints/notes.checkpoint.draft").symlink_to("/dev/full")
    coordinator = services.coordinator(run)
    others, victim = (services.agent(run, names, coordinator.port) for names in ("ac", "b"))
    assert_solves(result := coordinator.result(), {name: THREE[name] for name in "ac"})
    assert (result["gone"], others.status(), victim.status()) == (["b"], 0, 1)
    assert "agent 'b': cannot write a checkpoint" in coordinator.log
    assert content(run / "agents/b/result.json")["status"] == "failed"


def test_admissions_that_are_refused(tmp_path):
    from peeropt.deploy.admission import admit, make_key
    from peeropt.deploy.compose import Containers, add_service, compose
    from peeropt.deploy.split import Keys
    from peeropt.experiments.setup import prepare_file

    with pytest.raises(InputError, match="split with --keep-authority"):
        admit(split_run(tmp_path), "d", None, None, [])
    (run := tmp_path / "project").mkdir()
    compose(prepare_file(tmp_path / "experiment.toml", {}), run, Containers(image="any"), Keys(keep_authority=True))
    for arguments, message in (
        (("a", None, None, []), "is a member already"),
        (("coordinator", None, None, []), "reserved"),
        (("d", make_key(tmp_path / "e", "e"), None, []), "asks for the name 'e'"),
        (("d", None, tmp_path / "problem.json", []), "has no agent 'd'"),
        (("d", None, None, ["a"]), "draws this run's links"),
    ):
        with pytest.raises(InputError, match=message):
            admit(run, *arguments)
    folder = admit(run, "../$HOME", None, None, [])
    assert (folder.parent, add_service(run, folder, "../$HOME")) == (run / "agents", "agent-home")
    trust, admission = MutualTls(run / "coordinator"), (folder / "admission.json").read_bytes()
    assert [trust.admits(admission, name) for name in ("../$HOME", "d")] == [[], None]
    assert trust.admits(admission.replace(b"../$HOME", b"d"), "d") is None


def generator(name, c2, c1, low, high):
    return Agent(name, 1, [Quadratic([[2 * c2]], [c1])], [low], [high], coupling=Coupling([[1]], [DEMAND / 3]))


def test_a_program_serves_its_agent_and_hands_it_new_data(services, tmp_path):
    run = split_run(tmp_path)
    coordinator = services.coordinator(run, "--stay", "--gather", 0)
    services.agent(run, "ab", coordinator.port)
    options = {"coordinator": f"127.0.0.1:{coordinator.port}", "listen": "127.0.0.1:0"}
    expected = dispatch(THREE | {"c": CHEAP}, DEMAND)

    async def main():
        async with peeropt.serve(run / "agents/c", **options) as agent:
            assert (await agent.solve()).x == pytest.approx([dispatch(THREE, DEMAND)["c"]], abs=0.02)
            for wrong in (generator("b", *CHEAP), Agent("c", 1, coupling=Coupling([[1], [1]])), "file"):
                with pytest.raises(InputError):
                    agent.update(wrong)
            assert (await agent.solve(generator("c", 1, 1, 0, 1))).status == "infeasible"
            answer = await agent.solve(generator("c", *CHEAP))
            assert (answer.status, answer.x) == ("converged", pytest.approx([expected["c"]], abs=0.02))
            assert answer.price == pytest.approx([-(2 * 0.02 * expected["a"] + 10)], abs=1e-3)
            assert asyncio.get_running_loop().get_exception_handler() is None
        # A program that starts again does not fall back on the folder's first data.
        async with peeropt.serve(run / "agents/c", **options) as agent:
            assert (await agent.solve()).x == pytest.approx(answer.x, abs=0.02)
            coordinator.process.send_signal(signal.SIGINT)
            assert [each.stage async for each in agent] == [2, 3]
            assert (agent.status, (await agent.solve(generator("c", *CHEAP))).x) == ("converged", None)

    asyncio.run(asyncio.wait_for(main(), PATIENCE))


@pytest.mark.long
def test_after_ctrl_c_the_same_commands_go_on_with_the_data_that_was_handed_over(services, tmp_path):
    run, out = split_run(tmp_path), tmp_path / "out"
    coordinator = services.coordinator(run, "--stay", "--gather", 0, "--out", out)
    others = services.agent(run, "ab", coordinator.port)

    async def main():
        async with peeropt.serve(run / "agents/c", f"127.0.0.1:{coordinator.port}", listen="127.0.0.1:0") as agent:
            await agent.solve()
            answer = await agent.solve(generator("c", *CHEAP))
            coordinator.process.send_signal(signal.SIGINT)
            return [answer, *[each async for each in agent]][-1]

    last = asyncio.run(asyncio.wait_for(main(), PATIENCE))
    assert (coordinator.status(), others.status()) == (0, 0)
    coordinator = services.coordinator(run, "--stay", "--gather", 0, "--out", out)
    services.agent(run, "abc", coordinator.port)
    assert_solves(solved(out, "abc", last.stage), THREE | {"c": CHEAP})
    coordinator.process.send_signal(signal.SIGINT)
    assert [stage["stage"] for stage in coordinator.result()["stages"]] == [0, 1, 2]


@pytest.mark.long
def test_owners_state_their_rows_by_name_and_move_together(services, tmp_path):
    def plant(name, cost):
        p = cp.Variable(name="p")
        rows = {"smoke": p, "power": p} if name == "a" and cost != 1 else {"power": p, "smoke": p * (name == "a")}
        return Agent.from_cvxpy(name, p, cost * cp.square(p), [], rows)

    saved(Problem("coupled", [plant(name, 1) for name in "ab"], {"power": ">=", "smoke": "<="}, total=[6, 4]), tmp_path)
    assert command("split", tmp_path / "problem.json", "--out", tmp_path / "run").returncode == 0
    coordinator = services.coordinator(tmp_path / "run", "--stay", "--gather", PATIENCE)

    async def own(name, costs):
        address = f"127.0.0.1:{coordinator.port}"
        async with peeropt.serve(tmp_path / "run/agents" / name, address, listen="127.0.0.1:0") as agent:
            answers = [await agent.solve(), *[await agent.solve(plant(name, cost)) for cost in costs]]
        return [(answer.stage, round(float(answer.values["p"]), 2)) for answer in answers]

    async def main():
        return await asyncio.gather(own("a", [2, 0.1]), own("b", [1, 5]))

    assert asyncio.run(asyncio.wait_for(main(), PATIENCE)) == [[(0, 3), (1, 2), (2, 4)], [(0, 3), (1, 4), (2, 2)]]
