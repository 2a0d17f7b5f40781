"""A private run after `split`: what the coordinator holds, and what each owner gets."""

import errno
import json

import pytest

import peeropt
from peeropt import Agent, Coupling, Function
from support.deploy import DEMAND, THREE, dispatch, split_run, told, write_problem
from support.power_flow import EXAMPLE
from support.simulated_services import SimulatedServices, broken_disk


def test_the_coordinators_folder_is_the_same_whatever_the_owners_data(tmp_path):
    tables = {"private": True, "links": {"on_loss": "continue"}}
    other = {name: [2 * each for each in data] for name, data in THREE.items()}
    first, second = split_run(tmp_path / "first", **tables), split_run(tmp_path / "second", other, 77, **tables)
    assert told(first / "coordinator") == told(second / "coordinator")


def test_each_owner_alone_has_its_x_through_a_kill_and_new_data(tmp_path):
    services = SimulatedServices(split_run(tmp_path, private=True, algorithm={}, faults=[{"type": "delay", "ms": 5}]))
    services.start_all()
    services.go_on(0.1)
    services.kill("b")
    services.start("b", address=None)
    for data in (THREE, THREE | {"a": THREE["c"]}):
        if data != THREE:
            write_problem(services.folder("a") / "problem.json", {"a": data["a"]}, DEMAND / 3)
        stage = services.settle()
        assert (stage.status, stage.x) == ("converged", {})
        assert {name: services.result(name)["x"][0] for name in data} == pytest.approx(dispatch(data, DEMAND), abs=0.02)


def test_an_area_has_its_nodal_prices_and_those_of_its_own_rows_only(tmp_path):
    problem = {"file": str(EXAMPLE / "grid.m"), "model": "dcopf", "areas": str(EXAMPLE / "areas.csv")}
    services = SimulatedServices(split_run(tmp_path, private=True, problem=problem))
    services.start_all()
    assert services.settle().status == "converged"
    whole = peeropt.solve(EXAMPLE / "experiment.toml", runtime="sim")
    for name, area in whole.grid["areas"].items():
        own = json.loads((services.folder(name) / "grid.json").read_text())["lmp"]
        assert own == pytest.approx({str(bus): whole.grid["lmp"][str(bus)] for bus in area["buses"]}, rel=1e-4)
        assert services.result(name)["price"].count(None) == 2


def test_no_error_of_an_owner_is_passed_on(tmp_path, caplog):
    def cost(x):
        if services.simulator.now:
            raise ValueError("the contract with Acme")
        return x @ x

    services = SimulatedServices(split_run(tmp_path, private=True))
    services.start("a", Agent("a", 1, [Function(cost, lambda x: 2 * x)], [0], [9], coupling=Coupling([[1]], [60])))
    services.start_all()
    failed = services.settle().message
    with broken_disk(services.folder("b") / "checkpoints/notes.checkpoint", errno.ENOSPC):
        services.served["a"].update(Agent("a", 1, [], [0], [9], coupling=Coupling([[1]], [60])))
        services.settle()
    assert "agent 'a'" in failed and "agent 'b'" in services.outcome.message
    for secret in ("Acme", str(tmp_path)):
        assert secret in caplog.text and secret not in failed + services.outcome.message
