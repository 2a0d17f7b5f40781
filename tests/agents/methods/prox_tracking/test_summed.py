"""prox-tracking over exact sums: its iterates, what travels, when it is chosen, and how it starts."""

import numpy as np
import pytest

from peeropt import Agent, Coupling, Function, LeastSquares, Problem, Quadratic, solve
from peeropt.agents.methods.prox_tracking.method import ProxTracking
from peeropt.agents.sums.parts import added, cut
from peeropt.agents.sums.summand import Summand
from peeropt.experiments.script import locals_of
from peeropt.problems.central.solve import solve_centrally
from peeropt.problems.local.problem import OwnWarmStart, warm_started
from support import problems
from support.prox_tracking import NETWORKS, lossy, pipeline, simulate, solved
from support.runs import averaging, dispatch

RING = "two-way-ring"


class Star:
    """The first agent is the root."""

    def __init__(self, locals_, **options):
        self.methods = [ProxTracking(**options)._over_sums(local, not row) for row, local in enumerate(locals_)]
        self.agents, self.sums = list(map(Summand, self.methods)), []

    def iterate(self, count):
        for _ in range(count):
            before = self.agents[0].state
            while self.agents[0].state is before:
                self.sums.append(parts := [agent.offer() for agent in self.agents])
                reply = self.agents[0].decide(added(parts))
                for row, (agent, part) in enumerate(zip(self.agents, parts, strict=True)):
                    agent.receive(cut(reply, part.rows.keys) if row else reply, not row)
        return [method.estimate(agent.state) for method, agent in zip(self.methods, self.agents, strict=True)]


def test_the_iterates_are_those_of_agents_that_all_hear_each_other():
    direct = simulate(pipeline(limit=2.0), "complete", algorithm={"rho": 0.7}, tolerance=0, max_rounds=9)
    summed = Star(locals_of(pipeline(limit=2.0)), rho=0.7).iterate(9)
    assert np.array([each.x for each in summed]) == pytest.approx(np.array(list(direct.x.values())), abs=1e-3)


def line_fit():
    """Its axes are rotated."""
    tables = [np.vander([2020.0 + k, 2020.5 + k], 2) for k in range(4)]
    return Problem("consensus", [Agent(f"a{k}", 2, [LeastSquares(A, [k, 1.0])]) for k, A in enumerate(tables)])


@pytest.mark.parametrize("form", ["coupled", "consensus"])
def test_parts_can_be_masked(form):
    problem = pipeline(slack_row=True) if form == "coupled" else line_fit()
    star = Star(locals_of(problem))
    star.iterate(12)
    for parts in star.sums:
        assert len({(len(part.sums), part.rows.values.shape[1]) for part in parts}) == 1
        for row, part in enumerate(parts):
            assert not (len(part.peaks) or len(part.entries.keys))
            assert np.isfinite(part.sums).all() and np.isfinite(part.rows.values).all()
            own = (
                [key for key in (row - 1, row) if 0 <= key < 5] if form == "coupled" else range(problem.agents[0].size)
            )
            assert not part.rows.values.shape[1] or part.rows.keys.tolist() == list(own)


@pytest.mark.parametrize("cold", [(), (0,), (1, 2)])
@pytest.mark.parametrize("build", [pipeline, lambda: averaging(6)[0]])
def test_agents_start_from_their_own_last_figures_or_cold(build, cold):
    locals_, none = locals_of(build()), np.zeros(0)
    answers = Star(locals_).iterate(60)
    starts = [
        OwnWarmStart(each.x, none if each.price is None else each.price, each.slope, each._tuning) for each in answers
    ]
    star = Star([each if row in cold else warm_started(each, starts[row]) for row, each in enumerate(locals_)])
    central = list(solve_centrally(build()).x.values())
    assert np.array([each.x for each in star.iterate(60 if cold else 1)]) == pytest.approx(np.array(central), abs=1e-5)


def test_a_message_does_not_grow_with_the_rows_of_others():
    def bytes_a_message(count):
        result = simulate(pipeline(count), "star", tolerance=0, max_rounds=14)
        return result.messages["bytes"] / result.messages["sent"]

    assert bytes_a_message(40) == pytest.approx(bytes_a_message(10), rel=0.1)


def test_an_agent_that_touches_no_row():
    idle = Agent("idle", 2, [Quadratic([1, 1], [1, 2])], coupling=Coupling(np.zeros((3, 2)), np.zeros(3)))
    assert solved(Problem("coupled", [*pipeline(4).agents, idle]), RING).x["idle"] == pytest.approx([-1, -2])


@pytest.mark.parametrize(
    ("problem", "network", "settings", "takes_sums"),
    [
        (pipeline(), RING, {}, True),
        (pipeline(30), "complete", {}, True),
        (pipeline(), "complete", {}, False),
        (pipeline(), RING, {"algorithm": {"q": 2}}, False),
        (pipeline(), RING, lossy(0.1), False),
        (pipeline(), RING, {"faults": [{"type": "quantize", "bits": 40}]}, False),
        (dispatch()[0], RING, {}, False),
    ],
)
def test_sums_are_taken_where_they_save_time(problem, network, settings, takes_sums, monkeypatch):
    over_sums, asked = ProxTracking._over_sums, []
    monkeypatch.setattr(ProxTracking, "_over_sums", lambda *given: asked.append(given) or over_sums(*given))
    simulate(problem, network, max_rounds=1, **settings)
    assert bool(asked) == takes_sums


def test_a_function_gets_sums_on_a_star_if_the_network_is_left_open():
    cost = Function(lambda x: float(x @ x), lambda x: 2 * x)
    plain = [Agent(f"a{k}", 2, [Quadratic([1, 1], [-3, 6])]) for k in range(4)]
    result = solve(Problem("consensus", [*plain, Agent("coded", 2, [cost])]), runtime="sim")
    assert result.x["coded"] == pytest.approx([2, -4], abs=1e-4)
    assert result.messages["sent"] == 4 * result.rounds


def test_a_later_stage_starts_warm(by_sums):
    problem, optimum = dispatch(8)
    demand = sum(agent.coupling.b[0] for agent in problem.agents)
    result = simulate(problem, "star", changes=[{"demand": 1.0001 * demand}, {"leave": ["g3"]}, {"join": ["g3"]}])
    assert [stage["status"] for stage in result.stages] == ["converged"] * 4
    assert result.stages[1]["rounds"] < result.stages[0]["rounds"]
    assert result.objective == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(3, 20))])
def test_random_problems_scales_and_schedules(seed, by_sums):
    rng = np.random.default_rng(seed)
    problem = problems.random_problem(rng, scale=10.0 ** (seed % 10 - 3))
    solved(problem, str(rng.choice(list(NETWORKS))), seed=seed)


def test_units_far_from_the_origin(by_sums):
    """Each has its limits about its own share of 1e9."""
    agents = [
        Agent(
            f"a{k}", 1, [Quadratic([1.0], [-1e9 - k])], 1e9 - 5, 1e9 + 5, coupling=Coupling([[1.0]], [3e9 * (k == 0)])
        )
        for k in range(3)
    ]
    result = simulate(Problem("coupled", agents), RING, tolerance=0, max_rounds=100)
    assert [x[0] - 1e9 for x in result.x.values()] == pytest.approx([-1, 0, 1], abs=1e-4)
