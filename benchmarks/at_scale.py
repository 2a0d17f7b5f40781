"""peeropt by itself: rounds, memory, growth with the number of agents, TLS and the coordinator's load."""

import json
import resource
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
from against_peers import PUSH_PULL, rate
from measuring import PEEROPT, REPEATS, children, in_turns, mebibytes, output_of, watched
from workloads import case, cheapest, circulant, generators, quadratics

from peeropt import load_problem, solve
from peeropt.coordinator.briefing import Briefing
from peeropt.coordinator.record.news import News, Progress
from peeropt.coordinator.service import Coordinator
from peeropt.experiments.run import Options, run
from peeropt.experiments.settings import to_experiment
from peeropt.experiments.setup import prepare
from peeropt.problems.central.solve import solve_centrally
from peeropt.transport.frames import encode


def rounds(peers: Path) -> Iterator[str]:
    problem = load_problem(case("case118"))
    default = solve(problem, runtime="sim").rounds
    tried = {
        step: solve(problem, runtime="sim", algorithm={"name": "ddgt", "step": step}, max_rounds=1000)
        for step in np.logspace(-3, 0, 25).tolist()
    }
    fewest, step = min((result.rounds, step) for step, result in tried.items() if result.status == "converged")
    yield f"IEEE 118: {default} rounds, ddgt {fewest} at step {step:.3g}: {default / fewest:.2f} ×"


def memory(peers: Path) -> Iterator[str]:
    tables = {"algorithm": PUSH_PULL, "stop": {"tolerance": 0, "max_rounds": 1_000_000}}
    seen: dict[int, float] = {}

    def look(news: News) -> None:
        if isinstance(news, Progress) and news.round // 100_000 not in seen:
            seen[news.round // 100_000] = max(mebibytes(pid, "VmHWM") for pid in children(running="worker"))

    result = run(prepare(to_experiment(tables), Path(), quadratics(3)), Options(workers="each", watcher=look))
    assert result.rounds == 1_000_000
    peaks = ", ".join(f"{seen[tenth]:.1f}" for tenth in range(1, 10))
    yield f"an agent's peak MiB at each 100,000 rounds: {peaks}"


def usa(peers: Path) -> Iterator[str]:
    """The whole command on two workers, under the usual limit on open files."""
    file = case("case_SyntheticUSA")
    few_files = partial(resource.setrlimit, resource.RLIMIT_NOFILE, (1024, 1024))
    words = [*PEEROPT, "run", file, "--workers", "2", "--json"]
    runs = [watched(words, preexec_fn=few_files) for _ in range(REPEATS)]
    wall, memory = (median(run[key] for run in runs) for key in ("wall", "mebibytes"))
    last = runs[-1]
    error = abs(last["objective"] / solve_centrally(load_problem(file)).objective - 1)
    yield (
        f"case_SyntheticUSA: {last['status']} in {last['rounds']:,} rounds, {wall:.1f} s, {memory:,.0f} MiB, "
        f"error {error:.0e}, violation {last['violation']:.0e}, disagreement {last['disagreement']:.0e}"
    )


def crowd(peers: Path) -> Iterator[str]:
    """Random dispatches over TCP on two workers, each to the end, against the optimum by bisection."""
    script, sizes = Path(__file__).with_name("one_solve.py"), (10_000, 100_000)
    turns = [[watched([sys.executable, script, size]) for size in sizes] for _ in range(REPEATS)]
    costs = []
    for size, runs in zip(sizes, zip(*turns, strict=True), strict=True):
        costs.append(median(1e6 * run["running"] / run["agent_rounds"] for run in runs))
        last, peak = runs[-1], max(run["mebibytes"] for run in runs)
        yield (
            f"{size:,} agents: {last['status']} in {last['rounds']:,} rounds, error "
            f"{abs(last['objective'] / cheapest(generators(size)) - 1):.0e}, {costs[-1]:.2f} µs an agent-round, "
            f"the call {median(run['call'] for run in runs):.1f} s, {peak:,.0f} MiB"
        )
    yield f"an agent-round of the larger costs {costs[1] / costs[0]:.2f} ×"


def tls(peers: Path) -> Iterator[str]:
    problem, edges, count = quadratics(8), circulant(8, (1, 3)), 6000
    settings = {"network.file": "links.edges", "stop.tolerance": 0, "stop.max_rounds": count}
    settings |= {f"algorithm.{key}": value for key, value in PUSH_PULL.items()}

    def with_tls() -> float:
        with TemporaryDirectory() as name, socket.create_server(("127.0.0.1", 0)) as free:
            folder, address = Path(name), f"127.0.0.1:{free.getsockname()[1]}"
            free.close()
            (folder / "problem.json").write_text(json.dumps(problem.to_dict()))
            (folder / "links.edges").write_text("".join(f"{a} {b}\n" for a, b in edges))
            flags = [f"--set={key}={value}" for key, value in settings.items()]
            subprocess.run(
                [*PEEROPT, "split", "problem.json", "--out", "run", *flags], cwd=folder, check=True, capture_output=True
            )
            joining = ["--coordinator", address, "--listen", "127.0.0.1:0"]
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            agents = [
                subprocess.Popen([*PEEROPT, "agent", own, *joining], **quiet)
                for own in (folder / "run/agents").iterdir()
            ]
            try:
                return (
                    count
                    / output_of([*PEEROPT, "coordinator", folder / "run/coordinator", "--listen", address, "--json"])[
                        "seconds"
                    ]["rounds"]
                )
            finally:
                for agent in agents:
                    agent.kill()
                    agent.wait()

    secure, plain = in_turns(with_tls, lambda: rate(problem, edges, PUSH_PULL, count))
    yield f"push-pull, 8 processes: {secure:,.0f} rounds/s with TLS, {plain:,.0f} without: {secure / plain:.0%}"


def coordinator(peers: Path, agents: int = 300, count: int = 500) -> Iterator[str]:
    """Its work for agents that each have a host, in the simulator, where that can be timed apart."""
    spent = {"seconds": 0.0, "bytes": 0, "reports": 0}
    on_message, grant = Coordinator.on_message, Briefing.grant

    def timed(node: Coordinator, peer: str, message: Any) -> None:
        report = type(message).__name__ == "Report"
        spent["reports"] += report
        spent["bytes"] += len(encode(message)) * report
        began = time.process_time()
        on_message(node, peer, message)
        spent["seconds"] += (time.process_time() - began) * report

    def counted(briefing: Briefing) -> None:
        """Every host gets the same acknowledgement."""
        spent["bytes"] += agents * len(encode(briefing.course.monitor.grant()))
        grant(briefing)

    with patch.object(Coordinator, "on_message", timed), patch.object(Briefing, "grant", counted):
        solve(generators(agents), runtime="sim", workers="each", tolerance=0, max_rounds=count)
    for unit, units in (("a report", spent["reports"]), (f"an agent-round, over {count} rounds", agents * count)):
        yield f"coordinator: {spent['bytes'] / units:.1f} bytes and {1e6 * spent['seconds'] / units:.2f} µs {unit}"
