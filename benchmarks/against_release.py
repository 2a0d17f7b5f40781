"""peeropt beside its first release, which `make bench` installs among the peers. Each run is a fresh process."""

import json
import os
import resource
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from against_peers import PUSH_PULL
from measuring import PEEROPT, REPEATS, output_of, watched
from workloads import case

from peeropt import load_problem
from peeropt.problems.central.solve import solve_centrally

Figures = dict[str, Any]


def solved(task: dict[str, Any], environment: dict[str, str] | None = None) -> Figures:
    return output_of([sys.executable, Path(__file__).with_name("one_solve.py"), json.dumps(task)], environment)


def _both(peers: Path, run: Callable[[int, dict[str, str] | None], Figures], repeats: int = REPEATS) -> list[Figures]:
    """The medians of today's runs and of the release's, taken in turns. `run` gets the turn's number."""
    release = os.environ | {"PYTHONPATH": str(peers / "release")}
    turns = [[run(turn, environment) for environment in (None, release)] for turn in range(repeats)]
    assert len({each["status"] for turn in turns for each in turn}) == 1, turns
    keys = [key for key, value in turns[0][0].items() if isinstance(value, int | float)]
    return [{key: median(each[key] for each in side) for key in keys} for side in zip(*turns, strict=True)]


def _compared(ours: Figures, release: Figures) -> str:
    cost, before = (1e6 * each["running"] / each["agent_rounds"] for each in (ours, release))
    return (
        f"the call {ours['call']:.2f} s for {ours['rounds']:,.0f} rounds, the release {release['call']:.2f} s for "
        f"{release['rounds']:,.0f}: {release['call'] / ours['call']:.2f} ×; an agent-round {cost:.2f} µs, the release "
        f"{before:.2f}: {before / cost:.2f} ×"
    )


def grid(peers: Path) -> Iterator[str]:
    task = {"problem": ["case", "case_ACTIVSg10k"], "runtime": "sim", "max_rounds": 300}
    ours, release = _both(peers, lambda turn, environment: solved(task, environment))
    assert abs(ours["objective"] / release["objective"] - 1) < 1e-6
    yield f"case_ACTIVSg10k: {_compared(ours, release)}"


def lossy(peers: Path) -> Iterator[str]:
    task = {"problem": ["case", "case300"], "runtime": "sim", "links": {"mode": "lossy"}}
    task["faults"] = [{"type": "drop", "probability": 0.3}]
    ours, release = _both(peers, lambda turn, environment: solved(task | {"seed": turn}, environment), 5)
    assert abs(ours["objective"] / release["objective"] - 1) < 1e-4
    yield f"case300 at 30% loss: {_compared(ours, release)}"


def usa(peers: Path) -> Iterator[str]:
    file = case("case_SyntheticUSA")
    few_files = partial(resource.setrlimit, resource.RLIMIT_NOFILE, (1024, 1024))
    words = [*PEEROPT, "run", file, "--workers", "2", "--json"]
    ours, release = _both(peers, lambda turn, environment: watched(words, env=environment, preexec_fn=few_files))
    error = abs(ours["objective"] / solve_centrally(load_problem(file)).objective - 1)
    yield (
        f"case_SyntheticUSA: {ours['wall']:.1f} s, the release {release['wall']:.1f} s: "
        f"{release['wall'] / ours['wall']:.1f} ×; {ours['rounds']:,.0f} rounds, {ours['mebibytes']:,.0f} MiB, "
        f"error {error:.0e}, violation {ours['violation']:.0e}, disagreement {ours['disagreement']:.0e}"
    )


def lone(peers: Path) -> Iterator[str]:
    """A process for each agent, over TCP."""
    run = {"workers": "each", "tolerance": 0}
    tasks = {
        "push-pull, 2 agents": {"problem": ["quadratics", 2], "algorithm": PUSH_PULL, "max_rounds": 20_000},
        "push-pull, 8 agents": {"problem": ["quadratics", 8], "algorithm": PUSH_PULL, "max_rounds": 6000},
        "the default, 8 agents": {"problem": ["generators", 8], "max_rounds": 4000},
    }
    for name, task in tasks.items():
        ours, release = _both(peers, lambda turn, environment, task=task: solved(task | run, environment), 3 * REPEATS)
        rate, before = (each["rounds"] / each["running"] for each in (ours, release))
        yield f"{name}: {rate:,.0f} rounds/s, the release {before:,.0f}: {rate / before:.2f} ×"
