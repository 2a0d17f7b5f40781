"""Agents that step as a stack get the very bits that each gets alone, so none reads another's row."""

import logging
import shutil
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

from peeropt import L1, Agent, Algorithm, Coupling, Linear, Outgoing, PiecewiseLinear, Problem, Quadratic, solve
from peeropt.agents.methods.registry import METHODS
from peeropt.agents.stacks import stacking
from peeropt.agents.stacks.stack import Stack
from support import method_problems as problems
from support.runs import ROOT

long = pytest.mark.long


@pytest.fixture
def stacked_steps(monkeypatch, caplog):
    """The sizes of the stacks that ended a round. No stack may have failed."""
    sizes, receive = [], Stack.receive

    def counted(stack, *arguments):
        receive(stack, *arguments)
        sizes.append(len(stack.rows))

    monkeypatch.setattr(Stack, "receive", counted)
    yield sizes
    assert not [record.message for record in caplog.get_records("call") if record.levelno >= logging.WARNING]


def bits(result):
    parts = [*result.x.values(), *(result.x_average or {}).values(), [] if result.price is None else result.price]
    parts += [list(extras.values()) for extras in result.extras.values()]
    parts += [result.history[key] for key in ("round", "objective", "violation", "disagreement", "gap")]
    # Which of the many NaNs it is carries no meaning.
    numbers = np.nan_to_num(np.concatenate(parts, axis=None, dtype=float), nan=-1.2345)
    return result.status, result.certificate, numbers.tobytes()


def stacked_and_alone(problem, monkeypatch, **settings):
    """Both in one group, so that lossy links do the same to both."""
    settings = {"runtime": "sim", "algorithm": "prox-tracking", "tolerance": 1e-12, "max_rounds": 100} | settings
    stacked = solve(problem, **settings)
    monkeypatch.setattr(stacking, "FEWEST_STACKED", 10**9)
    assert bits(stacked) == bits(solve(problem, **settings))
    return stacked


def units(count=20, sense="==", origin=0.0, scale=1.0, flat=True):
    """Linear and quadratic costs, a fixed unit and coefficients of either sign."""
    rng, agents = np.random.default_rng(0), []
    for i in range(count):
        bend, c = rng.uniform(0.1, 1) / scale**2, rng.choice([1.0, 2.0, -0.5])
        slope = rng.uniform(-9, 9) / scale
        cost = Linear([slope], 3.0) if flat and i % 3 == 0 else Quadratic([[bend]], [slope - bend * origin], 1.0)
        low = origin + scale * rng.uniform(-5, 1)
        high = low + scale * rng.uniform(1, 9) * (i != 4)
        agents.append(Agent(f"a{i}", 1, [cost], [low], [high], coupling=Coupling([[c]], [c * (low + high) / 2])))
    return Problem("coupled", agents, sense)


def scalars():
    return Problem("consensus", [Agent(f"a{i}", 1, [Quadratic([1.0 + i], [-i])], [-9], [2 + i]) for i in range(7)])


def diagonal(bounded=True):
    rng, box = np.random.default_rng(0), ([-1, 0, -9], [9, 9, 0.1]) if bounded else ()
    costs = [Quadratic(rng.uniform(1, 3, 3), rng.normal(size=3), 2.0) for _ in range(7)]
    return Problem("consensus", [Agent(f"a{i}", 3, [cost], *box) for i, cost in enumerate(costs)])


def dense(count=7):
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(count, 5, 5))
    costs = [Quadratic(root @ root.T + np.eye(5), rng.normal(size=5)) for root in roots]
    return Problem("consensus", [Agent(f"a{i}", 5, [cost]) for i, cost in enumerate(costs)])


def skewed():
    """Nearly collinear data far from the origin, for which prox-tracking turns its axes."""
    return problems.regression(private=lambda i: {}, size=1e7, cost=1e-3, rows=3)


def motley():
    """Closed forms, costs with kinks, two variables, and one agent that is like no other."""
    row, agents = Coupling([[1.0]], [1.0]), list(units(14).agents)
    agents += [
        Agent(f"k{i}", 1, [PiecewiseLinear([[1.0], [3.0 + i]], [0, -2.0])], [0], [4], coupling=row) for i in range(6)
    ]
    for i in range(7):
        size = 2 if i else 3
        cost = [Quadratic(np.ones(size) + i, np.arange(size)), L1(0.1)]
        agents.append(Agent(f"w{i}", size, cost, -2.0, 2.0, coupling=Coupling(np.ones((1, size)), [0.5])))
    return Problem("coupled", [agents[i] for i in np.random.default_rng(0).permutation(len(agents))])


def some_kinks():
    """One stack of smooth agents and of those with an l1 term."""
    limit = problems.budgeted().shared_constraints
    halves = zip(problems.regression().agents, problems.fenced_lasso().agents, strict=True)
    return Problem("consensus", [pair[i % 2] for i, pair in enumerate(halves)], shared_constraints=limit)


def curved_units():
    return units(flat=False)


def open_diagonal():
    return diagonal(bounded=False)


CONSENSUS = [scalars, diagonal, problems.fenced_lasso]
TABLE = {
    "auto": [units],
    "prox-tracking": [units, motley, dense, skewed, problems.capped_allocation, *CONSENSUS],
    "drdga": [curved_units, problems.capped_allocation],
    "ddgt": [curved_units, problems.allocation],
    "dlpds": [problems.budgeted, problems.in_a_ball, diagonal],
    "dppds": [problems.balanced],
    "rfdgm": [*CONSENSUS, problems.flat_lasso],
    "dpda": CONSENSUS,
    "dpda-tv": CONSENSUS,
    "dual-subgradient": [units, motley, problems.allocation],
    "projected-subgradient": CONSENSUS,
    "proximal-minimization": CONSENSUS,
    "fdgm": [diagonal, problems.budgeted],
    "dpda-s": [dense, problems.in_a_ball],
    "dpda-d": [dense],
    "subgradient-push": [dense, problems.lasso],
    "push-pull": [dense, open_diagonal, problems.regression],
    "push-diging": [dense],
    "nonnegative-surplus": [curved_units, problems.one_resource],
    "mirror-push-diging": [curved_units, problems.allocation],
    "dykstra": CONSENSUS,
    "extra": [dense, some_kinks, *CONSENSUS],
    "nids": [dense, some_kinks, *CONSENSUS],
    "admm": CONSENSUS,
    "tracking-admm": [units, problems.capped_allocation, motley],
}


def test_the_table_has_every_method_that_takes_steps_in_rounds():
    assert TABLE.keys() == METHODS.keys() - {"interior-point"}


@pytest.mark.parametrize(
    ("name", "build"),
    [pytest.param(name, build, marks=[long] * (i > 1)) for name, each in TABLE.items() for i, build in enumerate(each)],
)
def test_every_method_gives_the_same_bits_stacked_and_alone(name, build, monkeypatch, stacked_steps):
    result = stacked_and_alone(build(), monkeypatch, algorithm=name)
    assert len(stacked_steps) > 0.6 * result.rounds - 15


@pytest.mark.parametrize(
    ("build", "settings"),
    [
        (units, {"network": {"graph": "complete"}}),
        (dense, {"network": {"graph": "complete"}}),
        (skewed, {"network": {"graph": "complete"}}),
        (units, {"network": {"schedule": "split", "period": 3}, "max_rounds": 300}),
        (units, {"network": {"graph": "ring", "schedule": "static"}, "max_rounds": 400}),
        (lambda: units(sense="<="), {}),
        (lambda: units(origin=1e6), {}),
        (lambda: units(scale=1e-6), {}),
        (lambda: units(300), {"max_rounds": 60}),
        (lambda: dense(60), {"network": {"graph": "star", "schedule": "static"}, "algorithm": "push-pull"}),
        (dense, {"algorithm": {"name": "dpda-tv", "alpha": 2, "radius": 0.1, "weights": "metropolis"}}),
        (dense, {"algorithm": {"name": "dpda", "weights": "laplacian"}}),
        (dense, {"algorithm": {"name": "rfdgm", "epsilon": 0.1, "weights": "laplacian"}}),
        (dense, {"algorithm": {"name": "push-pull", "step": 5.0}}),
        (units, {"algorithm": "tracking-admm", "network": {"graph": "star"}}),
        (curved_units, {"algorithm": {"name": "nonnegative-surplus", "step": 0.05}}),
        (dense, {"algorithm": "dykstra", "network": {"schedule": "split", "period": 3}}),
    ],
)
@pytest.mark.long
def test_other_networks_units_and_options(build, settings, monkeypatch, stacked_steps):
    result = stacked_and_alone(build(), monkeypatch, **settings)
    assert len(stacked_steps) > 0.6 * result.rounds - 15


@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("prox-tracking", units),
        pytest.param("prox-tracking", motley, marks=long),
        pytest.param("prox-tracking", lambda: units(origin=1e6), marks=long),
        pytest.param("prox-tracking", lambda: dense(16), marks=long),
        ("ddgt", curved_units),
        ("nonnegative-surplus", curved_units),
        pytest.param("mirror-push-diging", curved_units, marks=long),
        ({"name": "drdga", "decay": 0.7}, curved_units),
        ("push-diging", lambda: dense(16)),
        ("subgradient-push", lambda: dense(16)),
    ],
)
@pytest.mark.long
def test_on_lossy_links_too(name, build, monkeypatch, stacked_steps):
    faults = [{"type": "drop", "probability": 0.6, "burst": 3}, {"type": "delay", "ms": 10, "jitter_ms": 20}]
    stacked_and_alone(build(), monkeypatch, algorithm=name, links={"mode": "lossy"}, faults=faults, max_rounds=250)
    assert len(stacked_steps) > 150


def test_agents_of_several_shapes_make_a_stack_each(stacked_steps):
    solve(motley(), runtime="sim", tolerance=0, max_rounds=1)
    assert sorted(stacked_steps) == [6, 6, 14]


@pytest.mark.parametrize("name", ["prox-tracking", "interior-point"])
@pytest.mark.parametrize(("runtime", "workers"), [("sim", 3), ("sim", "each"), ("tcp", 2)])
def test_the_workers_change_no_bit(runtime, workers, name):
    together = solve(motley(), runtime="sim", algorithm=name)
    assert together.status == "converged"
    assert bits(solve(motley(), runtime=runtime, workers=workers, algorithm=name)) == bits(together)


@pytest.mark.parametrize(("build", "network"), [(motley, {}), (skewed, {}), (units, {"graph": "complete"})])
def test_a_stack_resumes_from_its_checkpoint(build, network, tmp_path, stacked_steps):
    run = {"runtime": "sim", "algorithm": "prox-tracking", "tolerance": 1e-30, "network": network}
    solve(build(), max_rounds=60, out=tmp_path / "run", **run)
    stacked_steps.clear()
    resumed = solve(build(), max_rounds=90, out=tmp_path / "run", resume=True, **run)
    assert len(stacked_steps) >= 30
    assert 56 in {event["round"] for event in resumed.events if event["event"] == "restored"}
    # A run that is down to rounding stalls after a few reports, and the resumed one has had one more, in round 60.
    calm = solve(build(), max_rounds=resumed.rounds, **run)
    assert resumed.rounds == calm.rounds > 70
    assert np.array_equal(*(np.concatenate(list(each.x.values())) for each in (resumed, calm)))


@dataclass(frozen=True)
class Averaging(Algorithm):
    stackable = True

    def start(self, local):
        return {"x": local.minimize(np.zeros(local.size)), "weight": 1.0, "rounds": 0}

    def send(self, state):
        return Outgoing(share={"x": state["x"] * state["weight"], "weight": state["weight"]})

    def receive(self, state, inbox, local):
        weight = inbox.total("weight")
        return {"x": inbox.total("x") / weight, "weight": weight, "rounds": state["rounds"] + 1}


class Cautious(Averaging):
    """Its `if` serves one agent only."""

    def receive(self, state, inbox, local):
        after = super().receive(state, inbox, local)
        return after if state["rounds"] < 5 or after["weight"] > 0 else state


class Boastful(Cautious):
    stackable = True


def test_a_users_method_is_stacked_only_if_its_own_class_says_so(stacked_steps):
    run = {"runtime": "sim", "tolerance": 0, "max_rounds": 20}
    alone = solve(scalars(), algorithm=Cautious(), **run)
    assert not stacked_steps
    assert bits(solve(scalars(), algorithm=Averaging(), **run)) == bits(alone)
    assert stacked_steps == [7] * 20


@pytest.mark.stack_fails
def test_a_method_that_fails_on_a_stack_goes_on_one_by_one_and_says_so(caplog):
    run = {"runtime": "sim", "tolerance": 0, "max_rounds": 20}
    assert bits(solve(scalars(), algorithm=Boastful(), **run)) == bits(solve(scalars(), algorithm=Cautious(), **run))
    (warning,) = caplog.messages
    assert "one by one" in warning and "truth value" in warning


def test_an_error_in_a_stack_names_its_agent():
    agents = [Agent(f"a{i}", 1, [Quadratic([float(i != 5)], [1.0])]) for i in range(8)]
    result = solve(Problem("consensus", agents), runtime="sim", algorithm=Averaging())
    assert result.status == "failed"
    assert "agent 'a5': its local problem is unbounded" in result.message


BROKEN_STACK = """
from peeropt import solve
from support.runs import dispatch

def test_that_passes_but_for_its_stack():
    assert solve(dispatch(8)[0], runtime={!r}, workers=1, algorithm={!r}).status == "converged"
"""
FAILS_ON_A_STACK = """
from peeropt.agents.methods.prox_tracking.method import ProxTracking

class Broken(ProxTracking):
    stackable = True

    def receive(self, state, inbox, local):
        assert state.mass.ndim == 1
        return super().receive(state, inbox, local)
"""


@long
@pytest.mark.parametrize("runtime", ["sim", "tcp"])
def test_a_stack_that_raises_fails_any_other_test(tmp_path, runtime):
    shutil.copy(ROOT / "tests" / "conftest.py", tmp_path)
    (tmp_path / "broken.py").write_text(FAILS_ON_A_STACK)
    (tmp_path / "test_it.py").write_text(BROKEN_STACK.format(runtime, f"{tmp_path / 'broken.py'}:Broken"))
    pytest_there = [sys.executable, "-m", "pytest", "-q", "-o", f"pythonpath={ROOT / 'tests'}"]
    said = subprocess.run(pytest_there, cwd=tmp_path, capture_output=True, text=True, timeout=300).stdout
    assert "1 failed" in said and stacking.STACK_FAILED in said and "assert solve" not in said
