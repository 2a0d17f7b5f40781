"""peeropt beside DISROPT, tvopt and the bare machine."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bare
import numpy as np
from measuring import PEEROPT, in_turns, output_of, run_peer
from tuning import Dispatch
from workloads import Edges, case, circulant, generators, graph_of, minimiser, quadratics

from peeropt import Problem, load_problem, solve

PUSH_PULL = {"name": "push-pull", "step": 0.02}


def rate(problem: Problem, edges: Edges, algorithm: dict[str, Any], rounds: int, **arguments: Any) -> float:
    """Our rounds a second, with a process for each agent unless said otherwise."""
    arguments = {"workers": "each"} | arguments
    result = solve(problem, network=graph_of(edges), algorithm=algorithm, tolerance=0, max_rounds=rounds, **arguments)
    assert result.status == "finished", result.message
    return rounds / result.seconds["rounds"]


def _beside_disropt(peers: Path, problem: Problem, edges: Edges, algorithm: dict[str, Any]) -> str:
    agents, name = len(problem.agents), algorithm["name"]
    task = {"problem": problem.to_dict(), "edges": edges, "method": name, "step": algorithm["step"]}
    task |= {"decay": 0 if name == "push-pull" else 1, "rounds": 300}

    def theirs() -> float:
        figures = run_peer(peers, "run_disropt.py", task, agents)
        if name == "push-pull":
            np.testing.assert_allclose(figures["x"][0], minimiser(problem), atol=1e-3)
        else:
            np.testing.assert_allclose(np.sum(figures["x"]), 50 * agents, rtol=0.05)
        return task["rounds"] / figures["seconds"]

    ours, other = in_turns(lambda: rate(problem, edges, algorithm, 6000), theirs)
    return f"{name}, {agents} processes: {ours:,.0f} rounds/s, DISROPT {other:,.0f}: {ours / other:.1f} ×"


def disropt(peers: Path) -> Iterator[str]:
    for agents in (8, 16):
        yield _beside_disropt(peers, quadratics(agents), circulant(agents, (1, 3)), PUSH_PULL)
        yield _beside_disropt(
            peers, generators(agents), circulant(agents, (1, -1)), {"name": "dual-subgradient", "step": 0.3}
        )


def exchange(peers: Path) -> Iterator[str]:
    for agents in (8, 16):
        problem, edges = quadratics(agents), circulant(agents, (1, 3))
        ours, other = in_turns(
            lambda p=problem, e=edges: rate(p, e, PUSH_PULL, 6000),
            lambda e=edges: bare.exchange_rounds_a_second(e, 6000),
        )
        yield f"push-pull, {agents} processes: {ours:,.0f} rounds/s, bare {other:,.0f}: {ours / other:.0%}"


def tvopt(peers: Path) -> Iterator[str]:
    problem, edges, rounds = quadratics(100), circulant(100, (1, -1, 10, -10)), 2000
    task = {"problem": problem.to_dict(), "edges": edges, "step": PUSH_PULL["step"], "rounds": rounds}

    def theirs() -> float:
        figures = run_peer(peers, "run_tvopt.py", task)
        np.testing.assert_allclose(figures["x"][0], minimiser(problem), atol=1e-3)
        return 100 * rounds / figures["seconds"]

    ours, other, plain = in_turns(
        lambda: 100 * rate(problem, edges, PUSH_PULL, rounds, runtime="sim", workers=1),
        theirs,
        lambda: 100 * bare.push_pull_rounds_a_second(problem, edges, PUSH_PULL["step"], rounds),
    )
    yield f"simulator: {ours:,.0f} agent-rounds/s, tvopt {other:,.0f}: {ours / other:.1f} ×"
    yield f"a plain stacked numpy loop {plain:,.0f}: {ours / plain:.0%}"


def case39(peers: Path) -> Iterator[str]:
    problem, edges = load_problem(case("case39")), circulant(10, (1, -1, 3, -3))
    model = Dispatch(problem, solve(problem, runtime="sim", check=True).check["objective"], edges)
    best = model.best(1e-4)
    yield f"DISROPT's best: {best}"

    def ours() -> float:
        began = time.perf_counter()
        result = output_of([*PEEROPT, "run", case("case39"), "--json"])
        seconds = time.perf_counter() - began
        assert model.error(np.ravel(list(result["x"].values()))) <= 1e-4
        return seconds

    def theirs() -> float:
        figures = run_peer(peers, "run_disropt.py", best | {"problem": problem.to_dict(), "edges": edges}, 10)
        assert model.error(np.ravel(figures["x"])) <= 1.5e-4, model.error(np.ravel(figures["x"]))
        return figures["wall"]

    mine, other = in_turns(ours, theirs)
    yield f"case39, whole command: {mine:.2f} s, DISROPT {other:.2f} s: {other / mine:.1f} ×"


def vectors(peers: Path) -> Iterator[str]:
    problem, size, rounds = quadratics(2, 100_000), 2 * 8 * 100_000, 1000
    ours, other = in_turns(
        lambda: 2 * size * rate(problem, [[0, 1], [1, 0]], PUSH_PULL, rounds),
        lambda: bare.socket_bytes_a_second(size, rounds),
    )
    yield f"100,000 numbers: {ours / 1e6:,.0f} MB/s, socket {other / 1e6:,.0f}: {ours / other:.0%}"
