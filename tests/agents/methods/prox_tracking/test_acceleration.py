"""Row weights and acceleration, on a pipeline whose every row has only two agents in it."""

import numpy as np
import pytest

from peeropt import Agent, Linear, Problem, Quadratic
from peeropt.agents.agent import RunningAgent
from peeropt.agents.methods.prox_tracking import acceleration
from peeropt.agents.methods.prox_tracking.acceleration import AndersonMemory, Solve
from peeropt.agents.methods.prox_tracking.method import ProxTracking
from peeropt.agents.states import flatten, rebuild
from peeropt.base.migration import migrated
from peeropt.problems.central.solve import solve_centrally
from peeropt.problems.local.problem import LocalProblem
from support.prox_tracking import lossy, pipeline, simulate, solved
from support.runs import assert_same, averaging

RING = "two-way-ring"


def agents_of(problem, method):
    problems = [LocalProblem(problem, i) for i in range(len(problem.agents))]
    return [RunningAgent(i, local, method, method.start(local)) for i, local in enumerate(problems)]


def hear_all(agents):
    sent = [agent.send(len(agents) - 1) for agent in agents]
    for i, agent in enumerate(agents):
        agent.receive(sent[i], sent[:i] + sent[i + 1 :])


def test_a_row_is_averaged_over_the_agents_that_touch_it():
    problem, rho = pipeline(), 0.7
    parts = [(agent.cost[0].P, agent.cost[0].q, agent.coupling.A) for agent in problem.agents]
    price, used = np.zeros(5), np.zeros((6, 5))
    for _ in range(10):
        aims = price - rho * (used - used.sum(axis=0) / 2)
        x = [
            np.linalg.solve(np.diag(P) + rho * A.T @ A, -q - A.T @ aim)
            for (P, q, A), aim in zip(parts, aims, strict=True)
        ]
        used = np.array([A @ own for (_, _, A), own in zip(parts, x, strict=True)])
        price = price + rho * used.sum(axis=0) / 2
    result = simulate(problem, "complete", algorithm={"rho": rho, "q": 1}, tolerance=0, max_rounds=10)
    assert np.array(list(result.x.values())) == pytest.approx(np.array(x), abs=1e-3)


def test_leaps_find_the_fixed_point_of_an_affine_map():
    """It takes no more steps than the map has dimensions, provided that the pooled inner products are right."""
    rng = np.random.default_rng(0)
    weights, slopes, lowest = rng.uniform(0.3, 1, (3, 3, 2))
    rho, v, centre, memories = np.array([0.5, 3.0]), np.zeros((3, 2)), np.zeros(2), [AndersonMemory()] * 3
    for _ in range(8):
        w = (v + rho * slopes * lowest) / (1 + rho * slopes)
        t = (v - w) / rho
        solves = [Solve(*own, centre, rho, weight) for *own, weight in zip(w, t, weights, strict=True)]
        products = np.mean(list(map(acceleration.own_products, memories, solves)), axis=0)
        mass = np.hstack((weights * w, weights * t, weights)).mean(axis=0)
        steps = []
        for memory, solve in zip(memories, solves, strict=True):
            past = acceleration.remembered(memory, solve, mass[:2] / mass[4:], mass[2:4] / mass[4:])
            steps.append(
                acceleration.take(acceleration.choose(memory, past, solve, mass[4:], products), past, solve, 20)
            )
        v, centre, memories = np.array([step.v for step in steps]), steps[0].centre, [step.memory for step in steps]
    answer = (weights * slopes * lowest).sum(axis=0) / (weights * slopes).sum(axis=0)
    assert w == pytest.approx(np.tile(answer, (3, 1)), abs=1e-7)


def test_agents_decide_alike_although_their_linear_algebra_rounds_differently(monkeypatch):
    rng, solve = np.random.default_rng(0), np.linalg.solve
    monkeypatch.setattr(np.linalg, "solve", lambda A, b: solve(A, b) * (1 + 1e-12 * rng.normal()))
    agents = agents_of(pipeline(limit=2.0), ProxTracking())
    leaps = 0
    for _ in range(40):
        hear_all(agents)
        states = [agent.state for agent in agents]
        assert len({(state.last.mixed.tobytes(), len(state.memory.past)) for state in states}) == 1
        leaps += states[0].memory.leap > 0
    assert leaps > 20


def test_acceleration_saves_most_rounds():
    problem = averaging(5, size=8)[0]
    plain = solved(problem, "complete", algorithm={"q": 1}, tolerance=1e-9)
    assert solved(problem, "complete", tolerance=1e-9).rounds <= 0.6 * plain.rounds


@pytest.mark.parametrize("network", ["complete", RING])
def test_a_crash_gives_the_calm_answer(network):
    run = {"tolerance": 0, "max_rounds": 70}
    faults = [{"type": "crash", "agents": ["a2"], "at_round": 62, "restart_after": 0.2}]
    result = simulate(pipeline(4, limit=2.0), network, faults=faults, **run)
    assert result.restarts == 1
    assert_same(result, simulate(pipeline(4, limit=2.0), network, **run))


@pytest.mark.long
@pytest.mark.parametrize("sense", ["==", "<="])
@pytest.mark.parametrize(
    ("network", "settings"), [("complete", {}), (RING, {}), (RING, {"algorithm": {"q": 2}}), (RING, lossy(0.2))]
)
def test_every_kind_of_link_with_a_row_that_nobody_touches(network, settings, sense):
    solved(pipeline(4, sense, slack_row=True), network, **settings)


@pytest.mark.parametrize("network", [pytest.param("complete", marks=pytest.mark.long), RING])
def test_leaps_do_not_hide_that_there_is_no_answer(network):
    agents = pipeline(4, limit=1.0).agents
    last = agents[-1]
    thirsty = Agent("thirsty", 2, last.cost, [2, -1], [3, 1], coupling=last.coupling)
    assert simulate(Problem("coupled", [*agents[:-1], thirsty]), network, max_rounds=200).status == "infeasible"
    traders = [Agent(each.name, 2, [Linear([1.0, 0.0])], [-np.inf] * 2, coupling=each.coupling) for each in agents]
    assert simulate(Problem("coupled", traders), network, max_rounds=1000).status == "unbounded"


def test_a_state_from_before_the_weights_goes_on():
    agents = []
    for agent in agents_of(pipeline(3), ProxTracking(rho=1.0)):
        saved = flatten(agent.state)
        fields = saved[1]
        for name in ("conditioning", "coordinates", "weights", "memory"):
            del fields[name]
        fields["mass"] = ["array", "<f8", (5,), np.array([0, 0, 0, 0, 1.0]).tobytes()]
        fields["clock"] = 1
        migrated({"state": {"agents": [(0, [], saved)]}}, 1)
        agents.append(RunningAgent(agent.row, agent.local, agent.method, rebuild(saved, agent.state)))
    for _ in range(30):
        hear_all(agents)
    assert [agent.estimate().x[0] for agent in agents] == pytest.approx([0, 1, 3], abs=1e-6)


def test_a_state_that_was_being_relayed_goes_on_by_gossip():
    """It is that of a complete graph, whose weights would keep a price from those who only pass it on."""
    direct, agents = agents_of(pipeline(5), ProxTracking()), agents_of(pipeline(5), ProxTracking(horizon=4))
    for _ in range(5):
        hear_all(direct)
    for agent, old in zip(agents, direct, strict=True):
        saved = flatten(old.state)
        saved[1]["relay"] = ["record", {"table": flatten(np.ones((5, 3))), "rounds": 1}]
        migrated({"state": {"lone": [[0, saved]]}}, 6)
        agent.state = rebuild(saved, agent.state)
    for _ in range(600):
        sent = [agent.send(1) for agent in agents]
        for i, agent in enumerate(agents):
            agent.receive(sent[i], [sent[i - 1]])
    central = list(solve_centrally(pipeline(5)).x.values())
    assert np.array([agent.estimate().x for agent in agents]) == pytest.approx(np.array(central), abs=1e-4)


@pytest.mark.parametrize(("size", "accelerated"), [(20_000, True), (100_000, False)])
def test_long_vectors_are_remembered_for_less_long(size, accelerated):
    costs = {name: Quadratic(np.ones(size), np.full(size, q)) for name, q in (("a", 1.0), ("b", 2.0))}
    problem = Problem("consensus", [Agent(name, size, [cost]) for name, cost in costs.items()])
    agents = agents_of(problem, ProxTracking(precondition=False))
    for _ in range(16):
        hear_all(agents)
    assert accelerated == (agents[0].state.memory.past.size > 0)
    assert agents[0].state.memory.past.nbytes <= 6.4e6
    assert np.abs(agents[0].estimate().x + 1.5).max() < 1e-3
