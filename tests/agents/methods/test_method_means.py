"""What a user's method may do beyond sending and receiving: stay silent, draw, ask who spoke, and fail."""

import inspect
import re
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest

from peeropt import Agent, Function, InputError, Linear, Outgoing, Problem, solve
from support import own_code
from support.own_code import Faulty, Gossip, Listener, Walker
from support.runs import averaging, command

CRASH = {"type": "crash", "agents": ["g3"], "at_round": 65, "restart_after": 1}
DROP = {"type": "drop", "probability": 0.2}
LOSSY = {"mode": "lossy"}


def run(method, agents=14, rounds=70, **arguments):
    arguments = {"runtime": "sim", "tolerance": 0, "max_rounds": rounds, **arguments}
    result = solve(averaging(agents)[0], algorithm=method, **arguments)
    assert result.status == "finished", result.message
    return result


def line_of(function, word):
    lines, first = inspect.getsourcelines(function)
    return first + next(place for place, line in enumerate(lines) if word in line)


@pytest.mark.parametrize(
    "arguments",
    [
        {"workers": 2},
        pytest.param({"links": LOSSY, "faults": [DROP], "workers": "each"}, marks=pytest.mark.long),
        {"links": LOSSY, "faults": [DROP]},
        {"links": LOSSY | {"running_totals": False}},
    ],
)
def test_silence_is_no_message_and_loses_no_share(arguments):
    result, spoken = (run(Gossip(every), 16, 390, network="exponential", **arguments) for every in (3, 1))
    # After losses an agent may sit a round out, which shifts its turn.
    for key in ("sent", "bytes"):
        assert 3 * result.messages[key] == pytest.approx(spoken.messages[key], rel=0.01 * ("faults" in arguments))
    mean = np.mean(list(run(Gossip(), 16, 0).x.values()), axis=0)
    np.testing.assert_allclose(list(result.x.values()), [mean] * 16, rtol=1e-7)


@pytest.mark.parametrize("method", [Gossip(), Walker()])
def test_a_run_repeats_whatever_the_grouping_the_record_and_the_crashes(method):
    first = run(method)
    for arguments in ({"workers": "each"}, {"workers": 2, "faults": [CRASH]}, {"record": {"every": 1}}):
        result = run(method, **arguments)
        np.testing.assert_equal((result.x, result.extras), (first.x, first.extras))
        assert result.messages["sent"] == first.messages["sent"]


@pytest.mark.parametrize("method", [Gossip(), Walker(), Listener()])
def test_over_tcp_it_is_the_same(method):
    real, simulated = run(method, runtime="tcp", workers=2), run(method)
    np.testing.assert_equal((real.x, real.extras), (simulated.x, simulated.extras))


@pytest.mark.parametrize("links", [{}, LOSSY])
def test_draws_differ_by_agent_round_and_seed(links):
    def draws(rounds, seed):
        # On a complete graph the mean is the same for all, so what is left is the round's draw.
        x = np.array(list(run(Walker(), 16, rounds, network="complete", seed=seed, links=links).x.values()))
        return (x - x.mean(axis=0)).ravel()

    samples = [draws(0, 0), draws(1, 0), draws(2, 0), draws(2, 1)]
    assert np.std(samples) == pytest.approx(1, abs=0.2)
    assert np.abs(np.corrcoef(samples) - np.eye(4)).max() < 0.5


@pytest.mark.parametrize("workers", [1, 3, "each"])
@pytest.mark.parametrize("links", [{}, LOSSY])
def test_senders_are_in_the_order_of_their_values(workers, links):
    graph = nx.relabel_nodes(nx.gnp_random_graph(20, 0.3, seed=1, directed=True), "g{}".format)
    extras = run(Listener(), 20, 3, network=graph, workers=workers, links=links).extras
    for name in graph:
        heard = {sender: value for sender, value in extras[name].items() if not np.isnan(value)}
        assert heard == {sender: float(sender[1:]) for sender in graph.predecessors(name)}


@pytest.mark.parametrize("links", [{}, LOSSY])
@pytest.mark.parametrize(
    ("kept", "said"), [(np.random.default_rng(0), "Generator"), ({np.int64(1): 0}, "int64"), (2**70, "ints")]
)
def test_a_state_that_cannot_be_checkpointed_ends_the_run(kept, said, links):
    @dataclass(frozen=True)
    class Hoarder(Listener):
        def start(self, local):
            return super().start(local) | {"kept": kept}

    result = solve(averaging(3)[0], algorithm=Hoarder(), links=links, runtime="sim", tolerance=0, max_rounds=70)
    assert result.status == "failed"
    assert "its state cannot be checkpointed" in result.message
    assert said in result.message


@pytest.mark.parametrize(
    ("message", "said"),
    [
        (None, "must return a peeropt.Outgoing, not None. To say nothing in a round"),
        (Outgoing(silent=True), "gave no numbers"),
        (Outgoing(copy={"x": np.zeros(0)}, silent=True), "gave no numbers"),
        (Outgoing(copy={"x": 1.0}), "no field 'x' of this kind; inbox.total reads share fields"),
    ],
)
def test_a_slip_in_a_message_is_named(message, said):
    class Slip(Listener):
        def send(self, state):
            return message

        def receive(self, state, inbox, local):
            return state | {"x": inbox.total("x")}

    result = solve(averaging(3)[0], algorithm=Slip(), runtime="sim")
    assert result.status == "failed"
    assert said in result.message


def test_an_estimate_that_fails_after_a_jump_ends_the_run():
    class Counter(Listener):
        def receive(self, state, inbox, local):
            return state | {"x": state["x"] + 1}

        def estimate(self, state, local):
            if local.name == "g1" and state["x"][0] >= 9:
                raise KeyError("late")
            return super().estimate(state, local)

    slow = {"type": "slow", "agents": ["g1"], "ms": 500}
    result = solve(averaging(3)[0], algorithm=Counter(), links=LOSSY, faults=[slow], runtime="sim", tolerance=0)
    assert result.status == "failed"
    assert "agent 'g1': KeyError: 'late'" in result.message


@pytest.mark.parametrize("runtime", ["sim", "tcp"])
def test_an_exception_in_a_method_shows_where_it_arose(runtime, capfd, caplog):
    result = solve(averaging(8)[0], algorithm=Faulty(), runtime=runtime, workers=1)
    line = line_of(Faulty.helper, "misspelt")
    assert result.status == "failed"
    assert re.search(rf"KeyError: .* field 'misspelt'.* \(own_code\.py, line {line}\)", result.message)
    assert "inbox.mean" not in result.message
    shown = capfd.readouterr().err + caplog.text
    assert shown.count("Traceback") == 1
    assert f'{own_code.__file__}", line {line}, in helper\n    return inbox.mean("misspelt")' in shown


def test_an_exception_in_a_cost_shows_where_it_arose(caplog):
    def problem(lower):
        cost = Function(own_code.cost, own_code.slope)
        return Problem("consensus", [Agent("a", 1, [cost], [lower]), Agent("b", 1, [Linear([-400])])])

    place = f"(own_code.py, line {line_of(own_code.slope, '//')})"
    result = solve(problem(0), runtime="sim")
    assert result.status == "failed"
    assert place in result.message
    assert "1 // 0" in caplog.text
    with pytest.raises(InputError) as refusal:
        solve(problem(60), runtime="sim")
    assert place in str(refusal.value)


@pytest.mark.long
def test_the_command_shows_the_traceback_of_a_model_that_is_refused(tmp_path):
    (tmp_path / "model.py").write_text("def size():\n    return {}['size']\n\ndef build():\n    return size()\n")
    done = command("run", tmp_path / "model.py:build")
    assert done.returncode == 2
    assert "line 5, in build" in done.stderr
    assert done.stderr.endswith("model.py, line 2: KeyError: 'size'\n")
