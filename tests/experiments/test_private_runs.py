"""What the coordinator and the root of a private run are sent, and what they can make of it."""

import itertools
import logging
from collections import defaultdict
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest.mock import patch

import cvxpy as cp
import msgspec
import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric import x25519

from peeropt import Agent, Coupling, Function, InputError, Problem, Quadratic, Result, Session, solve
from peeropt.agents.host.host import Host
from peeropt.agents.host.privacy import Privacy
from peeropt.agents.sums.parts import unpacked
from peeropt.coordinator.plan import StageMethod
from peeropt.coordinator.service import Coordinator
from peeropt.lab.reports.run_page import run_page
from peeropt.transport import messages
from peeropt.transport.privacy.integers import LIMB, STEPS, TALLIES, Integers
from peeropt.transport.privacy.masks import Circle, Masks
from peeropt.verdict.questions import Asked, Bound
from peeropt.verdict.records import decoded
from support.lab import assert_draws, crash, plots_of
from support.runs import dispatch

METHODS = ["interior-point", "prox-tracking"]
RING = {"graph": "ring", "schedule": "static", "directed": True}
AREAS = Path(__file__).parents[2] / "examples/three-areas/experiment.toml"
# A plant's c2, c1, c0 and load.
PLANTS = [
    (0.031, 17.3, 251.7, 311.9),
    (0.052, 14.1, 97.3, 123.4),
    (0.023, 19.7, 403.1, 87.6),
    (0.044, 15.9, 7.7, 204.3),
]


def plants(data=PLANTS, unit=1.0):
    return Problem(
        "coupled",
        [
            Agent(
                f"p{at}",
                1,
                [Quadratic([[2 * c2 * unit]], [c1 * unit], c0 * unit)],
                0,
                500,
                coupling=Coupling([[1]], [b]),
            )
            for at, (c2, c1, c0, b) in enumerate(data)
        ],
    )


def optimum(data, demand):
    """No limit binds, so all run at one marginal cost."""
    c2, c1, c0, _ = np.array(data).T
    x = ((demand + (c1 / c2).sum() / 2) / (0.5 / c2).sum() - c1) / (2 * c2)
    return x, float((c2 * x**2 + c1 * x + c0).sum())


def run(problem=None, **settings):
    return solve(problem or plants(), **{"runtime": "sim", "workers": "each", "private": True} | settings)


@contextmanager
def listening():
    """Gives all that the coordinator and each host receive, by name."""
    heard, coordinator, host = defaultdict(list), Coordinator.on_message, Host.on_message

    def at_coordinator(self, peer, message):
        heard["coordinator"].append(msgspec.msgpack.decode(msgspec.msgpack.encode(message), type=type(message)))
        coordinator(self, peer, message)

    def at_host(self, peer, message):
        heard[self._setup.name].append(message)
        host(self, peer, message)

    with patch.object(Coordinator, "on_message", at_coordinator), patch.object(Host, "on_message", at_host):
        yield heard


@cache
def overheard(algorithm, private):
    with listening() as heard:
        result = run(algorithm=algorithm, private=private)
    assert result.status == "converged"
    return result, heard


def readings(content):
    """Every number that these bytes could be: as doubles at any place, and as either kind of wide integer."""
    content = bytes(content)
    found = [np.frombuffer(content, "<f8", (len(content) - start) // 8, start) for start in range(min(8, len(content)))]
    for integers, start in itertools.product((STEPS, TALLIES), range(min(4, len(content)))):
        limbs = np.frombuffer(content, LIMB, (len(content) - start) // 4, start)
        if len(limbs) >= integers.width:
            found.append(integers.decode(np.lib.stride_tricks.sliding_window_view(limbs, integers.width)))
    return np.concatenate([*found, []])


def numbers_in(heard):
    with np.errstate(all="ignore"):
        numbers = np.concatenate([np.abs(readings(msgspec.msgpack.encode(message))) for message in heard])
        return numbers[np.isfinite(numbers)]


def holds(numbers, value):
    return bool((np.abs(numbers - value) <= 1e-9 * value).any())


def cost_curve(heard, group):
    """Through the points that a group's reports give, read as the coordinator of an open run does."""
    reports = [each for each in heard if isinstance(each, messages.Report) and each.group == group and each.x]
    points = {np.frombuffer(each.x)[0]: np.frombuffer(each.parts)[0] for each in reports}
    return np.polyfit(list(points), list(points.values()), 2) if len(points) > 2 else None


@pytest.mark.parametrize("algorithm", METHODS)
def test_the_coordinator_of_an_open_run_learns_each_cost_curve_and_load(algorithm):
    heard = overheard(algorithm, False)[1]["coordinator"]
    numbers = numbers_in(heard)
    for at, (*curve, load) in enumerate(PLANTS):
        assert cost_curve(heard, f"p{at}") == pytest.approx(curve, rel=1e-5) and holds(numbers, load)


def test_the_root_of_an_open_run_learns_each_load():
    parcels = [each for each in overheard("interior-point", False)[1]["p0"] if isinstance(each, messages.Parcel)]
    first = {}
    for parcel in parcels:
        (part,) = unpacked(parcel.rows)
        if len(part.entries.keys):
            first.setdefault(parcel.sender, part.rows.values[0, 3])
    # The method starts from x = 0, where a row's residual is the load, in the units that all have agreed on.
    loads = np.array([first[f"p{at}"] for at in (1, 2, 3)])
    assert loads / loads[0] == pytest.approx([load / PLANTS[1][3] for *_, load in PLANTS[1:]])


@pytest.mark.parametrize("algorithm", METHODS)
def test_in_a_private_run_neither_learns_anything_of_a_single_plant(algorithm):
    result, heard = overheard(algorithm, True)
    x, cost = optimum(PLANTS, sum(load for *_, load in PLANTS))
    assert result.objective == pytest.approx(cost, rel=1e-6) and np.hstack([*result.x.values()]) == pytest.approx(
        x, 1e-3
    )
    numbers = numbers_in([*heard["coordinator"], *heard["p0"]])
    for at, (c2, c1, c0, load) in enumerate(PLANTS):
        (own,) = result.x[f"p{at}"]
        secrets = (c2, 2 * c2, c1, c0, load, own, abs(own - load), c2 * own**2 + c1 * own + c0)
        assert cost_curve(heard["coordinator"], f"p{at}") is None and not any(holds(numbers, each) for each in secrets)
    parts = [unpacked(each.rows)[0] for each in heard["p0"] if isinstance(each, messages.Parcel)]
    masked = [np.concatenate((part.sums, part.rows.values, part.entries.values), axis=None) for part in parts]
    masked += [each.parts[8:] for each in heard["coordinator"] if isinstance(each, messages.Report | messages.Answer)]
    counts = np.bincount(np.frombuffer(b"".join(map(bytes, masked)), np.uint8), minlength=256)
    # χ² with 255 degrees of freedom passes 450 once in 1e12.
    assert len(parts) > 30 and ((counts - counts.mean()) ** 2 / counts.mean()).sum() < 450


@pytest.mark.parametrize("algorithm", METHODS)
def test_data_with_the_same_totals_gives_the_same_unmasked_values(algorithm):
    def unmasked(data):
        values, decode = [], Integers.decode

        def noted(integers, limbs):
            values.append((integers.width, limbs.tobytes()))
            return decode(integers, limbs)

        with patch.object(Integers, "decode", noted):
            assert run(plants(data), algorithm=algorithm).status == "converged"
        return sorted(values)

    first, *others = PLANTS
    assert unmasked([first, *others[::-1]]) == (seen := unmasked(PLANTS)) and len(seen) > 20
    assert unmasked([first, *others[:2], (*others[2][:3], 204.4)]) != seen


def wavering():
    """Its cost wavers in its last digits, so a replay has other numbers."""
    calls = itertools.count()
    term = Function(lambda x: x @ x / 4, lambda x: x / 2 + 1e-13 * next(calls))
    return Problem("coupled", [*plants().agents, Agent("w", 1, [term], 0, 500, coupling=Coupling([[1]], [50]))])


def masks_with_two_numbers(folder):
    """A mask is known by its first limbs, and the numbers are those for which its nonce was given."""
    covered, numbers, nonce, mask = defaultdict(set), [], Masks.nonce, Circle.mask

    def noting_numbers(masks, round, topic, given):
        numbers[:] = [masks.place, given.tobytes()]
        return nonce(masks, round, topic, given)

    def noting_masks(circle, count, given):
        for stream in circle.streams:
            covered[mask(Circle([stream], np.ones(1)), 4, given).tobytes(), numbers[0]].add(numbers[1])
        return mask(circle, count, given)

    faults = [crash("p0", 20, 1), crash("w", 45, 1), crash("coordinator", 50, 1)]
    with patch.object(Masks, "nonce", noting_numbers), patch.object(Circle, "mask", noting_masks):
        first = run(wavering(), network=RING, faults=faults, max_rounds=57, out=folder)
        second = run(wavering(), network=RING, faults=faults, out=folder, resume=True)
    assert len(covered) > 200
    return (first.status, first.restarts, second.status), sum(len(numbers) > 1 for numbers in covered.values())


def test_no_mask_covers_two_numbers_across_kills_and_a_resumption(tmp_path):
    assert masks_with_two_numbers(tmp_path) == (("max_rounds", 3, "converged"), 0)


def test_that_would_not_hold_if_a_new_life_had_the_old_keys(tmp_path):
    lasting, begin = defaultdict(x25519.X25519PrivateKey.generate), Privacy.__init__

    def with_old_keys(privacy, setup, *others):
        with patch.object(x25519.X25519PrivateKey, "generate", lambda key=lasting[setup.name]: key):
            begin(privacy, setup, *others)

    with patch.object(Privacy, "__init__", with_old_keys):
        assert masks_with_two_numbers(tmp_path)[1] > 0


@pytest.mark.long
@pytest.mark.parametrize("algorithm", METHODS)
def test_kills_and_lost_frames_leave_the_calm_runs_bits(algorithm):
    calm = run(network=RING, algorithm=algorithm, tolerance=1e-9)
    faults = [crash(who, calm.rounds * (at + 2) // 6 + 1, 1) for at, who in enumerate(("p0", "p2", "coordinator"))]
    struck = run(
        network=RING, algorithm=algorithm, tolerance=1e-9, faults=[*faults, {"type": "drop", "probability": 0.1}]
    )
    assert (struck.status, struck.rounds, struck.restarts) == ("converged", calm.rounds, 3)
    np.testing.assert_equal(struck.x, calm.x)


@pytest.mark.parametrize("algorithm", METHODS)
def test_the_load_of_one_who_is_away_stays_while_the_others_change_theirs(algorithm):
    more = [*PLANTS[:2], (*PLANTS[2][:3], 187.6), PLANTS[3]]
    changes = [{"leave": ["p1"], "problem": [plants(more).agents[2]]}, {"demand": 900}, {"join": ["p1"]}]
    result, whole = run(algorithm=algorithm, changes=changes, workers=2), sum(load for *_, load in PLANTS)
    rest = [PLANTS[0], *PLANTS[2:]]
    truths = [optimum(PLANTS, whole), optimum(rest, whole + 100), optimum(rest, 900), optimum(PLANTS, 900)]
    for stage, (x, cost) in zip(result.stages, truths, strict=True):
        assert stage["objective"] == pytest.approx(cost, rel=2e-6)
        assert np.hstack(list(stage["x"].values())) == pytest.approx(x, rel=2e-3)


def test_the_others_go_on_without_a_lost_root_and_serve_its_load():
    fault, links = {"type": "crash", "agents": ["p0"], "at_round": 9}, {"on_loss": "continue", "patience_seconds": 2}
    result = run(faults=[fault], links=links)
    assert (result.status, result.gone) == ("converged", ["p0"])
    assert result.objective == pytest.approx(optimum(PLANTS[1:], sum(load for *_, load in PLANTS))[1], rel=2e-6)


@pytest.mark.long
def test_a_warm_start_saves_rounds_and_the_coordinator_cannot_read_it():
    problem = dispatch(12)[0]
    cold, demand = run(problem, algorithm="prox-tracking"), sum(agent.coupling.b[0] for agent in problem.agents)
    with (
        listening() as heard,
        Session(problem, runtime="sim", algorithm="prox-tracking", private=True, start=cold) as session,
    ):
        again, later = session.solve(), session.solve(demand=1.001 * demand)
    assert again.rounds < cold.rounds > later.rounds and sum(later.x.values()) == pytest.approx(1.001 * demand, 2e-6)
    openings = [each for each in heard["g0"] if isinstance(each, messages.Opening)]
    assert len(openings) == 2 and not any(holds(numbers_in(openings), x[0]) for x in cold.x.values() if x[0])


def test_an_agent_is_asked_with_the_prices_of_its_own_rows_only():
    with listening() as heard:
        private = run(AREAS)
    plain = run(AREAS, private=False)
    assert private.status == "converged" and private.objective == pytest.approx(plain.objective, rel=1e-6)
    assert private.grid["lmp"] == pytest.approx(plain.grid["lmp"], rel=1e-5)
    questions = (decoded(each.content, Asked).query for each in heard["south"] if isinstance(each, messages.Question))
    prices = [query.first.rows for query in questions if isinstance(query, Bound)]
    assert prices and all(0 < np.count_nonzero(each) < np.count_nonzero(private.price) for each in prices)


@pytest.mark.long
def test_a_cvxpy_model_over_tcp_has_its_values_and_its_report_the_totals(tmp_path):
    x = cp.Variable((3, 4), name="x")
    model = cp.Problem(
        cp.Maximize(cp.sum(cp.multiply([[1], [2], [3], [4]], cp.log(x)))), [cp.sum(x, 0) <= 6, x[0] <= 1]
    )
    problem = Problem.from_cvxpy(model, {f"u{at}": x[at] for at in range(3)})
    assert solve(problem, private=True, workers=2, check=True, out=tmp_path).check["error"] < 1e-6
    result = Result.load(tmp_path)
    assert result.values["x"] == pytest.approx(np.repeat([[1], [2.5], [2.5]], 4, axis=1), rel=1e-4)
    assert not (result.traces or result.outputs) and "private = true" in (tmp_path / "experiment.toml").read_text()
    page = run_page("run", result)
    assert_draws(page)
    assert {"residuals", "cost"} <= set(plots_of(page)) and "agents" not in plots_of(page)


def test_an_exceptions_text_stays_with_its_owner(caplog):
    armed = []

    def cost(x):
        if armed:
            raise ValueError("the contract with Acme is void")
        return x[0]

    problem = Problem(
        "coupled", [*plants().agents, Agent("w", 1, [Function(cost, np.ones_like)], 0, 9, coupling=Coupling([[1]]))]
    )
    with listening() as heard, caplog.at_level(logging.ERROR, "peeropt"):
        armed.append(True)
        result = run(problem)
    assert result.status == "failed" and "agent 'w'" in result.message and "Acme" in caplog.text
    assert b"Acme" not in msgspec.msgpack.encode([*heard.values(), result.message])


@pytest.mark.parametrize("algorithm", METHODS)
@pytest.mark.parametrize("unit", [pytest.param(1e-70, marks=pytest.mark.long), 1e-20, 1e20, 1e70])
def test_numbers_beyond_the_integers_end_the_run_with_that_cause_and_never_with_a_wrong_answer(algorithm, unit):
    result = run(plants(unit=unit), algorithm=algorithm, workers=1, max_rounds=400)
    if 1e-30 < unit < 1e30 or result.status == "converged":
        assert result.objective == pytest.approx(unit * optimum(PLANTS, 727.2)[1], rel=2e-6, abs=0), result.message
    else:
        assert result.status == "failed" and "the range of its integers" in result.message


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"algorithm": "ddgt"}, "ddgt gossips"),
        ({"algorithm": {"q": 2}}, "algorithm.q: it sets rounds of gossip"),
        ({"links": {"mode": "lossy"}}, "only if every part arrives"),
        ({"faults": [{"type": "noise", "sigma": 1}]}, "faults.0: a noise fault"),
        ({"record": {"every": 1}}, "traces single agents"),
    ],
)
def test_what_would_reveal_more_is_refused_with_the_reason(settings, reason):
    with pytest.raises(InputError, match=reason):
        run(**settings)


def test_an_agent_refuses_a_coordinator_that_would_have_it_gossip():
    choose = "peeropt.coordinator.stages.course.choose"
    with patch(choose, lambda *_: StageMethod()), listening() as heard:
        result = run()
    assert result.status == "failed" and "without masked sums" in result.message
    assert not any(isinstance(each, messages.Parcel | messages.Report) for told in heard.values() for each in told)
