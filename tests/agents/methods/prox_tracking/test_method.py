"""The iteration, its options and the agents' agreement, on problems whose answers are known in closed form."""

import cvxpy as cp
import numpy as np
import pytest

from peeropt import solve
from peeropt.agents.methods.exchange import Inbox, Layout
from peeropt.agents.methods.prox_tracking.method import ProxTracking
from peeropt.base.errors import InputError
from peeropt.problems.local.noise import without_traces
from peeropt.problems.local.problem import LocalProblem
from peeropt.problems.model.problem import Agent, Constraint, Coupling, Problem
from peeropt.problems.parts.costs import Linear, Quadratic
from peeropt.problems.solvers.base import HINT
from peeropt.problems.solvers.conic import ConicSolver
from support import runs
from support.prox_tracking import simulate, solved


def centres(count):
    """Agent i pulls x towards (i, 1) with weight i + 1."""
    costs = [Quadratic((i + 1.0) * np.eye(2), [-(i + 1.0) * i, -(i + 1.0)]) for i in range(count)]
    return Problem("consensus", [Agent(f"a{i}", 2, [cost]) for i, cost in enumerate(costs)])


def merit_order(count, load=0.55):
    """Units of capacity 1 and price i + 1. Only one is marginal, which makes the bare iteration circle slowly."""
    share = Coupling([[1.0]], [load])
    units = [Agent(f"a{i}", 1, [Linear([i + 1.0])], [0], [1], coupling=share) for i in range(count)]
    return Problem("coupled", units)


def rounds_of(method, problem, count, hears):
    """The agents' states after each round. Shares go round a ring with one chord each; `hears` filters the copies."""
    locals_ = [LocalProblem(problem, i) for i in range(len(problem.agents))]
    states = [method.start(local) for local in locals_]
    layout = Layout(method.send(states[0]), two_way=False)
    last_heard = {}
    for now in range(count):
        sent = [layout.pack(method.send(state), 2) for state in states]
        for i, local in enumerate(locals_):
            heard = []
            for j in (i - 1, i - 4):
                if hears(now, i) or (i, j) not in last_heard:
                    last_heard[i, j] = sent[j][layout.shared_size :]
                heard.append(np.concatenate((sent[j][: layout.shared_size], last_heard[i, j])))
            states[i] = method.receive(states[i], Inbox(layout, sent[i], heard), local)
        yield states


def assert_tracked(states):
    z, t = (sum(values) for values in zip(*((state.mass[1], state.last.point[1]) for state in states), strict=True))
    assert z == pytest.approx(t, abs=1e-10)


def plans(states):
    return {state.plan.pack().tobytes() for state in states}


def test_agents_decide_alike_and_restarts_conserve_the_total():
    for states in rounds_of(ProxTracking(horizon=5), merit_order(12), 400, lambda now, i: True):
        assert_tracked(states)
        assert len(plans(states)) == 1
    assert states[0].plan.restarted > 0
    assert [state.last.solved[0] for state in states] == pytest.approx([-7.0] * 12, rel=1e-5)


def test_agents_that_miss_the_news_agree_again():
    rng = np.random.default_rng(0)
    method = ProxTracking(horizon=5, lossy_links=True)
    rifts = []
    for states in rounds_of(method, merit_order(12), 2500, lambda now, i: now > 300 or rng.random() < 0.03):
        assert_tracked(states)
        rifts.append(len({state.plan.rho[0] for state in states}) > 1)
    assert any(rifts[:300])
    assert not any(rifts[400:])
    assert [state.last.solved[0] for state in states] == pytest.approx([-7.0] * 12, rel=1e-5)


def test_with_exact_averages_the_bare_iteration_is_admm():
    rho, weights = 0.7, np.arange(1.0, 5.0)[:, None]
    targets = np.column_stack((np.arange(4.0), np.ones(4)))
    mean, duals = np.zeros(2), np.zeros((4, 2))
    for _ in range(12):
        x = (weights * targets + (mean - duals) / rho) / (weights + 1 / rho)
        mean = x.mean(axis=0)
        duals += x - mean
    result = simulate(centres(4), "complete", algorithm={"rho": rho, "q": 1}, tolerance=0, max_rounds=12)
    assert np.array(list(result.x.values())) == pytest.approx(x, rel=1e-12)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_very_few_agents(count):
    assert solved(merit_order(count)).price == pytest.approx([-np.ceil(0.55 * count)], rel=1e-4)
    assert solved(centres(count)).x["a0"] == pytest.approx([2 * (count - 1) / 3, 1], abs=1e-4)


@pytest.mark.parametrize("options", [{"rho": 0.25}, {"q": 7}, {"rho": 0.25, "q": 7}])
def test_options_stay_as_given(options):
    extras = solved(centres(8), algorithm=options).extras["a0"]
    assert {key: extras[key] for key in options} == pytest.approx(options)


@pytest.mark.parametrize("options", [{"rho": 0}, {"rho": float("inf")}, {"q": 0}, {"q": 1.5}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=f"algorithm.{next(iter(options))}"):
        simulate(centres(3), algorithm=options)


def test_the_answer_stays_put_long_after_it_is_found():
    result = simulate(merit_order(6), tolerance=0, max_rounds=5000)
    assert [x[0] for x in result.x.values()] == pytest.approx([1, 1, 1, 0.3, 0, 0], abs=1e-10)
    assert 1e-3 < result.extras["a0"]["rho"] < 1e3


@pytest.mark.parametrize("network", ["pool", "ring", "split"])
def test_infeasible_problems_are_found_out(network):
    assert simulate(merit_order(8, load=1.01), network).status == "infeasible"
    apart = [Agent(f"a{i}", 1, [Quadratic([[1.0]], [0.0])], [0.51 * i], [0.51 * i + 1]) for i in range(3)]
    assert simulate(Problem("consensus", apart), network).status == "infeasible"


@pytest.mark.parametrize(
    ("build", "agents", "seed", "graph", "schedule", "period"),
    [(runs.dispatch, 8, 506, "ring", "one-peer", 5), (runs.averaging, 9, 899, "star", "split", 6)],
)
def test_restarts_do_not_hide_a_mild_instability(build, agents, seed, graph, schedule, period):
    problem, optimum = build(agents, seed)
    network = {"graph": graph, "schedule": schedule, "period": period, "directed": False}
    result = solve(problem, runtime="sim", algorithm="prox-tracking", network=network, seed=seed, max_rounds=25_000)
    runs.assert_right(result, optimum)


def boxed_slopes(count, seed):
    """Linear costs of very different sizes, in boxes round one point. The best corner follows from their sum."""
    rng = np.random.default_rng(seed)
    slopes = rng.normal(size=(count, 2)) * 10 ** rng.uniform(-1.5, 1.5, (count, 1))
    lower, upper = (3 + sign * rng.random((count, 2)) * 10 ** rng.uniform(-1, 2, (count, 1)) for sign in (-1, 1))
    agents = [Agent(f"a{i}", 2, [Linear(slopes[i])], lower[i], upper[i]) for i in range(count)]
    total = slopes.sum(axis=0)
    return Problem("consensus", agents), total @ np.where(total > 0, lower.max(axis=0), upper.min(axis=0))


@pytest.mark.parametrize("schedule", ["static", "one-peer"])
@pytest.mark.parametrize("seed", range(6))
def test_agents_on_a_ring_are_not_pinned_to_their_corners(seed, schedule):
    problem, optimum = boxed_slopes(7 + seed, seed)
    network = {"graph": "ring", "schedule": schedule}
    result = solve(problem, runtime="sim", algorithm="prox-tracking", network=network, max_rounds=8000)
    runs.assert_right(result, optimum)


def test_a_solvers_traces_are_cleared_only_where_a_row_has_nothing_else():
    """The first two rows pass a trace on. The third holds within its terms."""
    A = [[1, 1, 0, 0, 0, 0], [0, 1, -1, 0, 0, 0], [0, 0, 0, 1, 1, -1]]
    rows = Constraint(A, np.zeros(3), "zero")
    local = LocalProblem(Problem("consensus", [Agent("a", 6, [], -9, 9, constraints=[rows])]), 0)
    x = np.array([0, 1e-11, 1e-11, 1e-11, 2, 2])
    assert without_traces(local, x).tolist() == [0, 0, 0, 1e-11, 2, 2]


def test_solves_are_rough_only_while_the_steps_are_long(monkeypatch):
    centres, x = np.random.default_rng(0).normal(size=(3, 100)), cp.Variable(100)
    agents = [Agent.from_cvxpy(f"a{i}", x, cp.norm1(x - centre)) for i, centre in enumerate(centres)]
    rough, real = [], ConicSolver.solve

    def noted(solver, H, g, centre, coercive, step, wanted):
        rough.extend([HINT.get().is_rough] * step)
        return real(solver, H, g, centre, coercive, step, wanted)

    monkeypatch.setattr(ConicSolver, "solve", noted)
    result = simulate(Problem("consensus", agents), "complete", tolerance=0, max_rounds=150)
    assert sum(rough) > 30
    assert not any(rough[-30:])
    assert result.x["a0"] == pytest.approx(np.median(centres, axis=0), abs=1e-11)
