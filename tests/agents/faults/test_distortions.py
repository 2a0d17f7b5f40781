"""Faults that change the numbers that agents hear, and users' own."""

import shutil
import tomllib
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from peeropt import InputError, Outgoing, Result, solve
from peeropt.agents.methods.registry import METHODS
from support import own_code
from support.own_code import Broken, Jitter, Listener, Loss, Stamp
from support.runs import assert_right, assert_same, averaging, command, dispatch, saved

PROBLEM, OPTIMUM = dispatch(6)
RING = nx.cycle_graph([f"g{index}" for index in range(6)], nx.DiGraph)
LINKS = [{}, {"mode": "lossy"}, {"mode": "lossy", "running_totals": False}]
NOISE = {"type": "noise", "sigma": 1e-3}
FAULTS = [
    NOISE,
    {"type": "quantize", "bits": 12},
    {"type": "lie", "agents": ["g1"], "scale": 1.01},
    {"type": f"{own_code.__file__}:Jitter", "size": 1e-3},
]


def heard(faults, size=3, value=np.pi, **arguments):
    """For each agent of a ring, what it heard from the one before it in the last round."""
    arguments = {"tolerance": 0, "max_rounds": 5, "runtime": "sim", **arguments}
    result = solve(averaging(6, size=size)[0], network=RING, algorithm=Listener(value), faults=faults, **arguments)
    assert result.status == "finished", result.message
    return np.array(list(result.x.values()))


@pytest.mark.parametrize("links", LINKS)
def test_noise_is_gaussian_and_independent(links):
    faults = [{"type": "noise", "sigma": 0.5, "fields": ["value"]}]
    draws = [(heard(faults, 300, links=links, **each) - np.pi) / 0.5 for each in ({}, {"max_rounds": 6}, {"seed": 1})]
    assert stats.kstest(np.ravel(draws), "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(np.concatenate(draws)) - np.eye(18)).max() < 0.25


@pytest.mark.parametrize("value", [np.pi, -1e-3 / 7, 65000.1, 0.0])
def test_quantize_rounds_as_a_shorter_float_does(value):
    assert (heard([{"type": "quantize", "bits": 24}], value=value) == np.float32(value)).all()
    assert (heard([{"type": "quantize", "bits": 11}], value=value) == np.float16(value)).all()


@pytest.mark.parametrize("links", LINKS)
def test_a_liar_misleads_only_those_who_hear_it(links):
    lie = {"type": "lie", "agents": ["g2"], "scale": -2, "offset": 1}
    assert heard([lie], links=links)[:, 0].tolist() == [np.pi] * 3 + [1 - 2 * np.pi] + [np.pi] * 2
    assert (heard([lie | {"fields": "name"}], links=links) == np.pi).all()


@pytest.mark.parametrize(("keys", "struck"), [({"agents": ["g2"]}, [2, 3]), ({"links": [["g0", "g1"]]}, [1])])
def test_noise_strikes_the_named_links(keys, struck):
    assert np.flatnonzero(heard([NOISE | keys])[:, 0] != np.pi).tolist() == struck


@pytest.mark.parametrize(("rounds", "struck"), [(3, False), (4, True), (6, True), (7, False)])
def test_a_fault_keeps_to_its_rounds(rounds, struck):
    assert ((heard([NOISE | {"at_round": 3, "until_round": 6}], max_rounds=rounds) != np.pi) == struck).all()


@pytest.mark.parametrize("links", LINKS)
def test_an_own_fault_sees_the_link_and_the_round(links):
    assert heard([Stamp()], links=links, workers=2).tolist() == [[(to - 1) % 6, to, 4] for to in range(6)]


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.long
def test_a_run_replays_whatever_the_grouping_and_the_crashes(fault):
    arguments = {"algorithm": "ddgt", "tolerance": 0, "max_rounds": 80, "runtime": "sim"}
    problem, crash = dispatch(14)[0], {"type": "crash", "agents": ["g3"], "at_round": 70, "restart_after": 1}
    first = solve(problem, faults=[fault], **arguments)
    assert first.objective != solve(problem, **arguments).objective
    assert [(event["event"], event["type"]) for event in first.events] == [("fault", fault["type"].split("/")[-1])]
    for workers, more in ((2, []), ("each", []), (1, [crash, {"type": "drop", "probability": 0.1}])):
        np.testing.assert_equal(solve(problem, faults=[fault, *more], workers=workers, **arguments).x, first.x)


def test_over_tcp_the_numbers_are_the_simulators():
    arguments = {"faults": [*FAULTS, Jitter(1e-4)], "tolerance": 0, "max_rounds": 60}
    np.testing.assert_equal(solve(PROBLEM, workers=2, **arguments).x, solve(PROBLEM, runtime="sim", **arguments).x)


@pytest.mark.parametrize("network", ["complete", "ring"])
@pytest.mark.parametrize("links", LINKS[:2])
def test_the_default_method_bears_faint_faults(network, links):
    faults = [{"type": "noise", "sigma": 1e-11}, {"type": "quantize", "bits": 45}]
    assert_right(solve(PROBLEM, network=network, links=links, faults=faults, runtime="sim"), OPTIMUM)


def test_a_subclass_of_the_default_method_stays_itself_under_a_fault():
    @dataclass(frozen=True)
    class Marked(METHODS["prox-tracking"]):
        mark: float = 0.0

        def estimate(self, state, local):
            return replace(super().estimate(state, local), extras={"mark": self.mark})

    arguments = {"faults": [NOISE], "runtime": "sim", "max_rounds": 20}
    result = solve(PROBLEM, algorithm=Marked(mark=3), **arguments)
    assert result.extras["g0"] == {"mark": 3}
    np.testing.assert_equal(result.x, solve(PROBLEM, **arguments).x)


@pytest.mark.parametrize("fault", [{"type": "noise", "sigma": 1e-4}, {"type": "quantize", "bits": 8}])
@pytest.mark.long
def test_a_run_that_is_kept_from_the_answer_names_the_fault(fault):
    result = solve(PROBLEM, algorithm="ddgt", faults=[fault], max_rounds=3000, runtime="sim")
    assert result.status in ("stalled", "max_rounds")
    assert f"the fault {fault['type']} changes" in result.message


@pytest.mark.long
def test_no_verdict_of_a_standstill_while_a_fault_has_yet_to_end():
    problem, optimum = averaging(4)
    lie = {"type": "lie", "agents": ["g1"], "offset": 1, "fields": ["x"]}
    arguments = {"algorithm": "push-pull", "runtime": "sim"}
    stalled = solve(problem, faults=[lie], **arguments)
    assert stalled.status == "stalled"
    assert_right(solve(problem, faults=[lie | {"until_round": 2 * stalled.rounds}], **arguments), optimum)


@pytest.mark.parametrize("fault", FAULTS)
def test_interior_point_is_refused_and_auto_does_without_it(fault):
    run = {"faults": [fault], "runtime": "sim", "max_rounds": 1000}
    with pytest.raises(InputError, match="interior-point"):
        solve(PROBLEM, algorithm="interior-point", **run)
    assert "as faults change the numbers" in solve(PROBLEM, **run | {"max_rounds": 7}).notes[0]


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in METHODS if name != "interior-point"])
def test_no_distortion_makes_a_status_false(name):
    random, ran = np.random.default_rng(list(name.encode())), 0
    for seed in range(12):
        problem, optimum = (dispatch if seed % 2 else averaging)(int(random.integers(3, 9)), seed)
        size = 10.0 ** random.integers(-9, 12)
        fault = [
            {"type": "noise", "sigma": min(size, 10)},
            {"type": "quantize", "bits": int(random.integers(1, 40))},
            {"type": "lie", "agents": ["g0"], "scale": random.choice([-1, 0, 1, size]), "offset": size},
        ][seed % 3] | {"at_round": int(random.integers(40)), "until_round": random.choice([None, 45])}
        try:
            result = solve(problem, algorithm=name, faults=[fault], tolerance=1e-4, max_rounds=600, runtime="sim")
        except InputError:
            continue
        ran += 1
        assert result.status in ("converged", "stalled", "max_rounds", "diverged"), (fault, result.message)
        assert result.status != "converged" or abs(result.objective - optimum) <= 1e-3 * optimum, fault
    assert ran or name in ("dlpds", "dppds")


def test_an_own_fault_may_lose_messages_on_lossy_links():
    result = solve(PROBLEM, faults=[Loss(0.3)], links={"mode": "lossy"}, runtime="sim")
    assert_right(result, OPTIMUM)
    assert result.messages["dropped"] / result.messages["sent"] == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (Loss(1), 'set links.mode = "lossy"'),
        (Broken("field"), "the field 'other', which the message lacks"),
        (Broken("shape"), "shape (2,) for 'value'"),
        (Broken("none"), "gave None for 'value'; give real numbers"),
        (Broken("list"), "must return a dict"),
        (Broken(), "KeyError: '' (own_code.py, line"),
    ],
)
def test_an_own_fault_that_goes_wrong_is_named(fault, said):
    result = solve(averaging()[0], algorithm=Listener(), faults=[fault], runtime="sim")
    assert result.status == "failed"
    assert f"the fault own_code.py:{type(fault).__name__} failed" in result.message
    assert said in result.message


@pytest.mark.parametrize("links", LINKS[:2])
def test_a_fault_does_not_pass_over_a_share_that_has_the_name_of_a_copy(links):
    class Twice(Listener):
        def send(self, state):
            return Outgoing(share={"name": 1.0}, copy=super().send(state).copy)

    result = solve(averaging()[0], algorithm=Twice(), faults=[NOISE], links=links, runtime="sim", max_rounds=5)
    assert result.status == "failed"
    assert "sends 'name' both as a share and as a copy" in result.message


def test_an_own_fault_from_a_function_runs_in_the_simulator_only():
    class Zero:
        def strike(self, message):
            return {"value": 0}

    assert not heard([{"type": Zero(), "at_round": 2}]).any()
    events = solve(averaging()[0], algorithm=Listener(), faults=[Zero()], runtime="sim", max_rounds=1).events
    assert [event["type"] for event in events] == ["Zero"]
    with pytest.raises(InputError, match="cannot import Zero"):
        heard([Zero()], runtime="tcp")


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ({"type": "nois"}, "did you mean 'noise'"),
        ({"type": "noise"}, "needs the key sigma"),
        ({"type": "noise", "sigma": -1}, "faults.0.sigma"),
        (NOISE | {"seconds": 1}, "does not take seconds"),
        (NOISE | {"fields": ["price"]}, "'price' is not sent; the method's fields are mass"),
        (NOISE | {"fields": ["survey"]}, "keep in step"),
        (NOISE | {"fields": []}, "empty list"),
        (NOISE | {"agents": ["coordinator"]}, "can be paused or crashed"),
        ({"type": "quantize", "bits": 0}, "faults.0.bits"),
        ({"type": "lie", "scale": 2}, "needs the key agents"),
        ({"type": "lie", "agents": ["g0"]}, "scale or offset"),
        ({"type": "nowhere.py:Fault"}, "no such file"),
        ({"type": own_code.__file__}, "name the class too"),
        ({"type": f"{own_code.__file__}:Listener"}, "is not a fault"),
        ({"type": f"{own_code.__file__}:Jitter", "sise": 1}, "did you mean 'size'"),
        ({"type": f"{own_code.__file__}:Jitter", "size": "big"}, "faults.0.size"),
        ({"type": f"{own_code.__file__}:Loss"}, "faults.0.chance"),
        ({"type": f"{own_code.__file__}:Stamp", "size": 1}, "@dataclass"),
        (Jitter, "not the class itself"),
        ({"type": Jitter(), "size": 2}, "faults.0.size"),
    ],
)
def test_a_bad_fault_is_refused(fault, said):
    with pytest.raises(InputError, match=said):
        solve(PROBLEM, faults=[fault], runtime="sim")


def test_an_own_fault_goes_with_its_run_folder_and_with_split_folders(tmp_path):
    shutil.copy(own_code.__file__, tmp_path / "mine.py")
    saved(PROBLEM, tmp_path)
    file, out = tmp_path / "experiment.toml", tmp_path / "run"
    file.write_text('problem.file = "problem.json"\n[[faults]]\ntype = "mine.py:Jitter"\nsize = 1e-3\nprobability = 7')
    arguments = {"runtime": "sim", "max_rounds": 90}
    whole = solve(file, **arguments)
    solve(file, runtime="sim", max_rounds=60, out=out)
    kept = {"type": "../mine.py:Jitter", "size": 1e-3, "probability": 7}
    assert tomllib.loads((out / "experiment.toml").read_text())["faults"] == [kept]
    with pytest.raises(InputError, match="kind of faults"):
        solve(file, out=out, resume=True, seed=1, **arguments)
    assert_same(solve(out / "experiment.toml", out=out, resume=True, **arguments), whole)
    assert Result.load(out).events[0]["type"] == "mine.py:Jitter"

    from peeropt.deploy.folders.agent import read_agent

    assert command("split", file, "--out", tmp_path / "split").returncode == 0
    (tmp_path / "mine.py").unlink()
    assert vars(read_agent(tmp_path / "split/agents/g0").own_faults[0]) == {"size": 1e-3, "probability": 7}
